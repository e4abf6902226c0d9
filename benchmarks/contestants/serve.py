"""One contestant in a process of its own, which needs nothing but NumPy and its own package.

Its module's `ways(job)` yields a name and a function for each way to solve the job. The fastest
that is accurate enough is then timed whenever a line arrives.
"""

import importlib
import json
import sys
import time

import numpy as np


def seconds(solve, repeats, now=time.perf_counter):
    times = []
    for _ in range(repeats):
        began = now()
        solve()
        times.append(now() - began)
    return min(times)


def error(found, reference):
    """Both [compartment, day, place]. Errors count against the peak of their own curve."""
    return float((np.abs(np.asarray(found) - reference) / reference.max(1, keepdims=True)).max())


def main(module, path):
    job = dict(np.load(path))
    accurate = []
    for name, solve in importlib.import_module(module).ways(job):
        if (found := error(solve(), job["reference"])) <= job["error"]:
            accurate.append((name, found, solve))
    if not accurate:
        raise SystemExit(f"{module} never comes within {job['error']:.0e} of the reference.")
    # By processor time, which other work on the machine disturbs least.
    name, found, solve = min(accurate, key=lambda way: seconds(way[-1], 3, time.process_time))
    print(json.dumps([name, found]), flush=True)
    for _ in sys.stdin:
        print(seconds(solve, 3), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
