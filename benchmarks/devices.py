"""Time the same jobs on the CPU and on a GPU, and compare their results.

    python benchmarks/devices.py [JOB ...] [--devices cpu gpu] [--size 10000]

Each job has a new process and an empty cache on each device, so its first time counts compiling.
A difference is the largest from the first device's result, as a share of that result's largest
number. For a command, it is the largest in any column of its CSV files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from contestants.serve import seconds
from timing import afresh, shown

JOBS = {
    "one": "one run of SEPIA",
    "gradient": "its gradient",
    "draws": "{size:,} draws of it",
    "runs": "{size:,} stochastic runs of it",
    "particles": "a filter of {size:,} particles",
    "places": "one run of SEIR in {size:,} places",
}
COMMANDS = {
    "run": "run first-wave",
    "sweep": "sweep reopening --vary parameters.beta=1:1.2:{size}",
}
LEAST_SECONDS = 1


class Found(NamedTuple):
    seconds: np.ndarray  # the first time, and the later ones
    results: list[np.ndarray]
    repeats: bool  # whether the last results were the first to the bit


def job_on(device, name, size):
    job = {"size": size, "least_seconds": LEAST_SECONDS}
    *_, found = afresh(job, sys.executable, "on_a_device.py", name, device)
    return Found(found["seconds"], [found["result"]], bool(found["repeats"]))


def command_on(device, text):
    program = [sys.executable, "-m", "quaranta", *text.split(), "--device", device]
    with tempfile.TemporaryDirectory() as folder:

        def call(out):
            command = [*program, "--out", out]
            environment = os.environ | {"QUARANTA_CACHE": folder}
            subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)

        outs = [Path(folder) / name for name in ("first", "again")]
        times = [seconds(lambda out=out: call(out), 1) for out in outs]
        first, again = map(columns_in, outs)
    repeats = all(np.array_equal(*pair, equal_nan=True) for pair in zip(first, again, strict=True))
    return Found(np.array(times), first, repeats)


def columns_in(folder):
    tables = (pd.read_csv(path, low_memory=False) for path in sorted(folder.rglob("*.csv")))
    return [x.to_numpy(float) for each in tables for _, x in each.select_dtypes("number").items()]


def difference(found, reference):
    """It is infinite if a number is missing from only one of them."""
    gaps = [0.0]
    for own, other in zip(found.results, reference.results, strict=True):
        if not np.array_equal(np.isfinite(own), np.isfinite(other)):
            return np.inf
        own, other = own[np.isfinite(other)], other[np.isfinite(other)]
        gaps.append(np.abs(own - other).max(initial=0) / np.abs(other).max(initial=1e-300))
    return max(gaps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS | COMMANDS)}, or a command")
    parser.add_argument("--devices", nargs="+", choices=("cpu", "gpu"), default=["cpu", "gpu"])
    parser.add_argument("--size", type=int, default=10_000)
    options = parser.parse_args()
    size = options.size
    print("| job | device | first | again | difference | same again |\n|---|---|---|---|---|---|")
    for name in options.jobs or JOBS | COMMANDS:
        command, reference = COMMANDS.get(name, name).format(size=size), None
        what = JOBS[name].format(size=size) if name in JOBS else f"`quaranta {command}`"
        for device in options.devices:
            found = job_on(device, name, size) if name in JOBS else command_on(device, command)
            reference = reference or found
            gap = f"{difference(found, reference):.1g}"
            cells = what, device, shown(found.seconds[0]), shown(found.seconds[1:]), gap
            print(f"| {' | '.join(cells)} | {'yes' if found.repeats else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
