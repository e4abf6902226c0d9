"""Simulation-based calibration (Talts et al. 2018) of the method `particle`.

    python benchmarks/particle_calibration.py [REPEATS]    # by default, 60

Each repeat draws the unknowns from their priors, makes an outbreak and its counts from them, and
fits those. If the method is right, the share of the draws that lie below the true value is uniform
over the repeats. The outbreak is drawn here in NumPy, with none of the engine's code. The exit
status is 1 if any quantity's ranks are not uniform, at a level of 1 % over all of them.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

import quaranta as q

PEOPLE, FIRST_CASES, SIGMA, GAMMA = 150, 4, 0.8, 0.4
START, PERIOD, COUNTS = np.datetime64("2024-01-01"), 3, 5
DATES = START + np.timedelta64(PERIOD, "D") * np.arange(COUNTS + 1)
SIMULATION = q.Simulation(
    q.builtin_model("seir"),
    q.read_geography({"school": PEOPLE}),
    start=START,
    end=DATES[-1],
    parameters={"beta": 0.8, "sigma": SIGMA, "gamma": GAMMA, "offspring_dispersion": 0.4},
    initial={"I": FIRST_CASES},
    substeps=1,
)
UNKNOWNS = [
    q.Unknown("parameters.beta", "lognormal(0.8, 0.5)"),
    q.Unknown("parameters.offspring_dispersion", "loguniform(0.1, 1)"),
]
REPORTED = "observations.infections.reported"
PRIORS = {
    "beta": stats.lognorm(0.5, scale=0.8),
    "offspring_dispersion": stats.loguniform(0.1, 1),
    REPORTED: stats.beta(4, 4),
}


def daily_infections(rng, beta, k):
    """Draw the chain-binomial model of docs/methods/simulation.md, with one step a day."""
    s, e, i = PEOPLE - FIRST_CASES, 0, FIRST_CASES
    burst, recovers, left = (1 / k - 1) / GAMMA, 1 - np.exp(-GAMMA), [s]
    for _ in range(PERIOD * COUNTS):
        for half in range(2):
            if half:
                ill = rng.binomial(e, 1 - np.exp(-SIGMA))
                well = rng.binomial(i, recovers) + rng.binomial(ill, 1 - recovers / GAMMA)
                e, i = e - ill, i + ill - well
            person_days = rng.gamma(i / 2 / burst, burst)
            new = rng.binomial(s, 1 - np.exp(-beta * person_days / PEOPLE))
            s, e = s - new, e + new
        left.append(s)
    return -np.diff(left)


def simulated(seed):
    rng = np.random.default_rng(seed)
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    daily = daily_infections(rng, truth["beta"], truth["offspring_dispersion"])
    counts = rng.poisson(truth[REPORTED] * daily.reshape(COUNTS, PERIOD).sum(axis=1))
    table = pd.DataFrame({"date": DATES, "infections": [0, *counts]})
    keys = {"period": "since previous", "reported": "beta(4, 4)", "likelihood": "poisson"}
    return truth, q.Observations("infections", table, **keys).read(SIMULATION)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("repeats", nargs="?", type=int, default=60)
    repeats, began = parser.parse_args().repeats, time.process_time()
    fitter, rows = q.Fitter(SIMULATION, UNKNOWNS, [simulated(0)[1]]), []
    for seed in range(repeats):
        truth, observed = simulated(seed)
        options = {"method": "particle", "seed": seed, "draws": 1200, "warmup": 60}
        posterior = fitter.fit([observed], workers=q.Workers(1), **options)
        rows.append({name: np.mean(posterior[name] < value) for name, value in truth.items()})
        least, particles = posterior.parameters["ess"].min(), posterior.approximation["particles"]
        print(f"{seed}: least ESS {least:.0f}, with {particles} particles", flush=True)
    ranks = pd.DataFrame(rows)
    table = pd.DataFrame(
        {
            "in 50 %": ((ranks - 0.5).abs() <= 0.25).mean(),
            "in 95 %": ((ranks - 0.5).abs() <= 0.475).mean(),
            "mean rank": ranks.mean(),
            "p of uniform": ranks.apply(lambda each: stats.kstest(each, "uniform").pvalue),
        }
    )
    print(
        table.round(2), f"{repeats} repeats, {time.process_time() - began:.0f} s of CPU", sep="\n"
    )
    return int(table["p of uniform"].min() < 0.01 / len(PRIORS))


if __name__ == "__main__":
    sys.exit(main())
