"""Time ten million origin-destination records, from a CSV file to flows and network measures.

python benchmarks/mobility.py [RECORDS]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from quaranta.geography.mobility import average_flows, local_mobility, read_trips
from quaranta.geography.network import network_correlation, network_measures

TOWNS = np.array([f"{town:06d}" for town in range(7904)])
DISTRICTS = {str(name): f"{town // 74:03d}" for town, name in enumerate(TOWNS)}
DAYS = np.arange("2020-02-24", "2020-03-24", dtype="datetime64[D]")
BEFORE, DURING = ("2020-02-24", "2020-03-08"), ("2020-03-10", "2020-03-23")


def write_records(path: Path, records: int) -> None:
    """Mostly short trips, in no order, and few of them on the same day and pair."""
    random = np.random.default_rng(0)
    origin = random.integers(len(TOWNS), size=records)
    destination = (origin + random.laplace(0, 30, records).astype(int)) % len(TOWNS)
    table = {
        "date": random.choice(DAYS, records),
        "origin": pa.array(TOWNS).take(origin),
        "destination": pa.array(TOWNS).take(destination),
        "count": random.integers(10, 200, records),
    }
    csv.write_csv(pa.table(table), path, csv.WriteOptions(quoting_style="none"))


def analyse(path: Path) -> None:
    trips = read_trips(path)
    before, during = (average_flows(trips, days, within=DISTRICTS) for days in (BEFORE, DURING))
    local_mobility(trips, BEFORE, DURING, within=DISTRICTS)
    network_measures(trips)
    network_correlation(before, during)


def main() -> None:
    records = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "records.csv"
        # Another process writes the file, so that the peak memory is that of the analysis.
        writer = multiprocessing.Process(target=write_records, args=(path, records))
        writer.start()
        writer.join()
        wall, cpu = time.perf_counter(), time.process_time()
        analyse(path)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{records:,} records: {wall:.1f} s ({cpu:.1f} s of CPU), peak memory {peak:.2f} GB")


if __name__ == "__main__":
    main()
