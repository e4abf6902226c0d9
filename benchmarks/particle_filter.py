"""Time the particle filter: 1,000 particles over 20 places and 100 days of daily counts.

    python benchmarks/particle_filter.py [--particles 1000] [--dispersion 0.3] [--delay]

The first pass includes compiling, unless JAX's cache on disk holds the program already.
"""

import argparse
import time

import numpy as np
import pandas as pd

import quaranta as q
from quaranta.inference.particle_filter import Filter
from quaranta.inference.particles import filtered

PLACES, DAYS = 20, 100


def outbreak(dispersion):
    """Return an SEIR outbreak in a ring of commuting towns."""
    towns = [f"town {number}" for number in range(PLACES)]
    flows = pd.DataFrame({"origin": towns, "destination": np.roll(towns, 1), "flow": 1000})
    return q.Simulation(
        q.builtin_model("seir"),
        q.read_geography(dict.fromkeys(towns, 20_000), flows=flows),
        start="2024-01-01",
        end=np.datetime64("2024-01-01") + np.timedelta64(DAYS, "D"),
        parameters={"R0": 1.4} | ({"offspring_dispersion": dispersion} if dispersion else {}),
        initial={"E": 40},
    )


def daily_counts(simulation, delay):
    """Report a third of the infections of one stochastic run, in every place on every day."""
    table = q.simulate(simulation, runs=1)["infections"].isel(run=0, date=slice(1, None))
    rows = table.to_dataframe().reset_index()[["date", "place", "infections"]]
    rows["infections"] = np.random.default_rng(0).poisson(rows["infections"] / 3)
    late = {"mean": 2, "sd": 2} if delay else None
    return q.Observations("infections", rows, reported=1 / 3, noise=2.0, delay=late)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=1000)
    parser.add_argument("--dispersion", type=float)
    parser.add_argument("--delay", action="store_true")
    options = parser.parse_args()
    simulation = outbreak(options.dispersion)
    method = Filter([daily_counts(simulation, options.delay).read(simulation)], options.particles)
    for seed, name in enumerate(("first pass", "second pass")):
        wall, cpu = time.perf_counter(), time.process_time()
        found = filtered(method, simulation, {}, [seed])
        print(
            f"{name}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU;"
            f" log-likelihood {found.log_likelihood:.1f}, degenerate on {found.degenerate_on}"
        )


if __name__ == "__main__":
    main()
