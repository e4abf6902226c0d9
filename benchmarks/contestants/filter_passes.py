"""Times the passes of one particle filter, which its module's `filter_of` makes."""

import importlib
import sys
import time

import numpy as np


def main(module, *way):
    job, filter_of = dict(np.load("job.npz")), importlib.import_module(module).filter_of
    clocks = [(time.perf_counter(), time.process_time())]
    one_pass, log_likelihoods = filter_of(job, *way), []
    for seed in range(int(job["passes"])):
        log_likelihoods.append(one_pass(seed))
        clocks.append((time.perf_counter(), time.process_time()))
    wall, cpu = np.diff(clocks, axis=0).T
    np.savez("found.npz", log_likelihoods=log_likelihoods, wall=wall, cpu=cpu)


if __name__ == "__main__":
    main(*sys.argv[1:])
