"""NUTS in Quaranta, beside the same model written plainly in NumPyro with diffrax.

The model is SEIR in Italy's ten largest provinces, with a lockdown, and the counts are simulated.
Each contestant draws 2,000 times in a new process with an empty cache, so compiling counts. Its
score is the least effective sample size of the 13 unknowns, over the seconds from start to end.
"""

import sys
from importlib.metadata import version

import numpy as np
from arviz_stats.base import array_stats
from contestants import posterior_quaranta
from races import seir_job
from timing import Row, afresh, environment_of

import quaranta as q

PEER = "diffrax==0.7.2"
PLACES, DAYS, DRAWS = 10, 56, 2000


def posterior_job():
    italy, rng = seir_job(), np.random.default_rng(0)
    people = italy["start"].sum(axis=0)
    largest = np.argsort(-people)[:PLACES]
    mixing = italy["mixing"][np.ix_(largest, largest)]
    job = {"people": people[largest], "mixing": mixing / mixing.sum(axis=1, keepdims=True)}
    job |= {"sigma": 0.2, "gamma": 0.1, "lockdown_day": DAYS // 2, "draws": DRAWS}
    truth = {
        "parameters.beta": 0.45,
        posterior_quaranta.LOCKDOWN: 0.2,
        "initial.E": rng.lognormal(np.log(30), 1, (PLACES, 1)),
    }
    simulation = posterior_quaranta.simulation(job, DAYS).with_values(truth)
    expected = q.simulate(simulation)["infections"].to_numpy()[1:]
    return job | {"counts": rng.negative_binomial(10, 10 / (10 + expected))}


def sampled(job, python, script, *arguments):
    """The seconds that it took, and its draws [unknown, chain, draw]."""
    seconds, _, found = afresh(job, python, script, *arguments)
    return seconds, found["draws"].transpose(2, 0, 1)


def scored(seconds, draws):
    """Effective draws a second; and in words."""
    least, r_hat = array_stats.ess(draws).min(), array_stats.rhat(draws).max()
    told = f"{least / seconds:.1f} effective draws a second: {least:,.0f} in {seconds:.0f} s"
    return least / seconds, f"{told}, R-hat {r_hat:.3f}"


def disagreement(draws, others):
    """The largest difference between two means, in Monte Carlo standard errors."""
    errors = np.hypot(*(array_stats.mcse(each) for each in (draws, others)))
    return np.max(np.abs(draws.mean(axis=(1, 2)) - others.mean(axis=(1, 2))) / errors)


def race():
    alike = (f"{name}=={version(name)}" for name in ("jax", "numpyro"))
    job, python = posterior_job(), environment_of(PEER, *alike)
    seconds, draws = sampled(job, sys.executable, "posterior_quaranta.py")
    own, told = scored(seconds, draws)
    yield Row("NUTS: Quaranta", told, None, "1")
    for mass in ("diagonal", "dense"):
        seconds, others = sampled(job, python, "posterior_numpyro.py", mass)
        theirs, told = scored(seconds, others)
        told += f"; means within {disagreement(draws, others):.1f} standard errors of Quaranta's"
        what = f"NUTS: NumPyro with diffrax, {mass} mass matrix"
        yield Row(what, told, None, f"{own / theirs:.1f}")
