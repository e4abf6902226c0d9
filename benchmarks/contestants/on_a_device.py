"""One job of devices.py, on the device that is named, in a process of its own."""

import sys
import time
from pathlib import Path

import numpy as np

import quaranta as q
from quaranta.engine.compiling import jax

sys.path.append(str(Path(__file__).parents[1]))


def sepia():
    return q.load_study("reopening").baseline.simulation


def one(_):
    simulation = sepia()
    return lambda: q.simulate(simulation, series=["admissions"])["admissions"]


def gradient(_):
    simulation = sepia()

    def admitted(beta):
        return q.simulate(simulation.with_values({"parameters.beta": beta}))[
            "admissions"
        ].data.sum()

    slope = jax.jit(jax.grad(admitted))
    return lambda: slope(1.1)


def draws(count):
    simulation, over = sepia(), {"parameters.beta": np.linspace(1.0, 1.2, count)}
    return lambda: q.simulate(simulation, over=over, series=["admissions"])["admissions"]


def runs(count):
    simulation = sepia()
    return lambda: q.simulate(simulation, runs=count, series=["admissions"])["admissions"]


def particles(count):
    from particle_filter import daily_counts, outbreak

    simulation = outbreak(None)
    counts = [daily_counts(simulation, delay=False).read(simulation)]
    return lambda: q.particle_filter(simulation, counts, particles=count).log_likelihood


def places(count):
    from sizes import outbreak, ring

    simulation = outbreak(ring(count, min(50, count - 1)))
    return lambda: q.simulate(simulation, series=["I"])["I"]


def main(name, device):
    job = np.load("job.npz")
    q.use_device(device)
    work, seconds, results = globals()[name](int(job["size"])), [], []
    # Long jobs are repeated once, and short ones until the time is sure.
    while len(seconds) < 2 or sum(seconds[1:]) < job["least_seconds"]:
        began = time.perf_counter()
        result = np.asarray(work())
        seconds.append(time.perf_counter() - began)
        results = [*results[:1], result]
    first, last = results
    by_date = first.sum(axis=-1) if first.ndim > 2 else first  # a batch is too large to keep
    repeats = np.array_equal(first, last, equal_nan=True)
    np.savez("found.npz", seconds=seconds, result=by_date, repeats=repeats)


if __name__ == "__main__":
    main(*sys.argv[1:])
