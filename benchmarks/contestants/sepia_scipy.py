import itertools
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp


def equations(job):
    """Bertuzzo et al.'s eq. 1 on a given day, with the same three products as Quaranta's."""
    outward, progress, shape = job["outward"], job["progress"], job["start"].shape
    inward, leaving = outward.T.copy(), outward.sum(axis=1)
    beta_p, beta_i, beta_a = job["betas"]

    def change(day, flat):
        state = flat.reshape(shape)
        s, e, p, i, a, _, _, r, _ = state
        factor, away = job["transmission"][day], job["away"][day]
        staying = 1 - away * leaving
        shedding, mixing = factor * (beta_p * p + beta_a * a), s + e + p + a + r
        shed = staying * shedding + inward @ (away * shedding) + factor * beta_i * i
        prevalence = shed / (staying * mixing + inward @ (away * mixing) + i)
        caught = s * (staying * prevalence + away * (outward @ prevalence))
        slope = progress @ state
        slope[0] -= caught
        slope[1] += caught
        return slope.ravel()

    return change


def day_by_day(job, method, rtol, atol):
    """Starts afresh each day, since the values in force jump at midnight."""
    change, rows = equations(job), [job["start"].ravel()]
    for day in range(len(job["away"]) - 1):
        options = {"rtol": rtol, "atol": atol, "first_step": 1}
        today = solve_ivp(lambda _, y, day=day: change(day, y), (0, 1), rows[-1], method, **options)
        rows.append(today.y[:, -1])
    return np.reshape(rows, (-1, *job["start"].shape)).swapaxes(0, 1)


def straight_through(job, method, rtol, atol):
    change, days = equations(job), np.arange(len(job["away"]))
    options = {"t_eval": days, "rtol": rtol, "atol": atol}
    start = job["start"]
    found = solve_ivp(
        lambda t, y: change(int(t), y), days[[0, -1]], start.ravel(), method, **options
    )
    return found.y.reshape(*start.shape, -1).swapaxes(1, 2)


def ways(job):
    choices = [day_by_day, straight_through], ["RK23", "RK45"], [1e-2, 1e-3, 1e-4, 1e-5]
    for solve, method, rtol in itertools.product(*choices):
        name = f"{method} {solve.__name__.replace('_', ' ')}, rtol {rtol:.0e}"
        yield name, partial(solve, job, method, rtol, 1e-3)
