import itertools
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp


def solve(job, method, rtol, atol):
    start, days = job["start"], int(job["days"])
    force = job["beta"] * job["mixing"] / start.sum(axis=0)
    sigma, gamma = float(job["sigma"]), float(job["gamma"])

    def change(_, flat):
        s, e, i, _ = flat.reshape(start.shape)
        caught, ill, recovered = s * (force @ i), sigma * e, gamma * i
        return np.concatenate([-caught, caught - ill, ill - recovered, recovered])

    rows = np.arange(days + 1)
    found = solve_ivp(change, (0, days), start.ravel(), method, rows, rtol=rtol, atol=atol)
    return found.y.reshape(*start.shape, -1).swapaxes(1, 2)


def ways(job):
    for method, rtol in itertools.product(["RK45", "DOP853"], [1e-3, 1e-4, 3e-5, 1e-5, 1e-6]):
        yield f"{method}, rtol {rtol:.0e}", partial(solve, job, method, rtol, 1e-6)
