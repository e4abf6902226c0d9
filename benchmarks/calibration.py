"""Simulation-based calibration (Talts et al. 2018) of a small spatial model with a drift.

    python benchmarks/calibration.py [METHOD] [REPEATS]    # by default, nuts 50

Each repeat draws the unknowns from their priors, makes counts from them, and fits those. If the
method is right, the share of the draws that lie below the true value is uniform over the repeats.
The drift, the observation errors and the counts are drawn here, with none of the fit's own code.
The exit status is 1 if any quantity's ranks are not uniform, at a level of 1 % over all of them.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

import quaranta as q
from quaranta.inference.methods import DEFAULT_METHOD, METHODS
from quaranta.inference.predictive import predict
from quaranta.policy.values import Timeline

START, FITTED, WEEKS = np.datetime64("2020-03-01"), 6, 8
DATES = START + np.timedelta64(7, "D") * np.arange(WEEKS + 1)
PLACES = {"a": 900_000, "b": 400_000, "c": 200_000}
FLOWS = {"origin": ["a", "b", "c"], "destination": ["b", "a", "a"], "flow": [3e4, 4e4, 1e4]}
SIMULATION = q.Simulation(
    q.builtin_model("sir"),
    q.read_geography(PLACES, flows=pd.DataFrame(FLOWS)),
    start=START,
    end=DATES[-1],
    parameters={"beta": 0.25, "gamma": 0.2},
    initial={"I": {place: people / 5000 for place, people in PLACES.items()}},
    substeps=1,
)
UNKNOWNS = [q.Unknown("parameters.beta", "lognormal(0.25, 0.15)"), q.Drift()]
OWN = "observations.infections"
PRIORS = {  # all but the first and the last are the defaults
    "beta": stats.lognorm(0.15, scale=0.25),
    "drift.overall": stats.halfnorm(0, 0.1),
    "drift.local": stats.halfnorm(0, 0.1),
    "drift.overall.half_life": stats.lognorm(0.7, scale=28),
    "drift.local.half_life": stats.lognorm(0.7, scale=28),
    f"{OWN}.overall_errors": stats.halfnorm(0, 0.1),
    f"{OWN}.overall_errors.half_life": stats.lognorm(1, scale=14),
    f"{OWN}.local_errors": stats.halfnorm(0, 0.3),
    f"{OWN}.local_errors.half_life": stats.lognorm(1, scale=56),
    f"{OWN}.k": stats.lognorm(0.7, scale=100),
}


def autoregression(
    rng: np.random.Generator, size: float, half_life: float, columns: int, *, stationary: bool
) -> np.ndarray:
    """[week after the first, column]"""
    kept = 0.5 ** (7 / half_life)
    step, levels = size * np.sqrt(1 - stationary * kept**2), [rng.normal(0, size, columns)]
    while len(levels) < WEEKS - 1:
        levels.append(rng.normal(kept * levels[-1], step))
    return np.array(levels)


def simulated(seed: int) -> tuple[dict[str, float], q.Observations]:
    rng = np.random.default_rng(seed)
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}

    def process(name: str, columns: int) -> np.ndarray:
        half_life = truth[f"{name}.half_life"]
        return autoregression(rng, truth[name], half_life, columns, stationary=OWN in name)

    drift = process("drift.overall", 1) + process("drift.local", 3)
    errors = process(f"{OWN}.overall_errors", 1) + process(f"{OWN}.local_errors", 3)
    factor = Timeline(DATES[:-1], np.exp(np.vstack([np.zeros(3), drift])), steps=True)
    simulation = SIMULATION.with_values({"parameters.beta": truth["beta"]})
    daily = q.simulate(simulation.adding(q.Measure("truth", scale={"transmission": factor})))
    weekly = daily["infections"].to_numpy()[1:].reshape(WEEKS, 7, 3).sum(axis=1)
    mean, k = weekly * np.exp(np.vstack([errors[0], errors])), truth[f"{OWN}.k"]
    counts = rng.negative_binomial(k, k / (k + mean))
    table = pd.DataFrame(counts, pd.Index(DATES[1:], name="date"), pd.Index(PLACES, name="place"))
    truth |= {"last drift": drift[FITTED - 2, 0], "place ahead": counts[-1, 2]}
    truth |= {"total next": counts[FITTED].sum(), "total ahead": counts[-1].sum()}
    rows = table.stack().rename("infections").reset_index()
    return truth, q.Observations(
        "infections", rows, period="week ending", likelihood="nb2", noise="lognormal(100, 0.7)"
    )


def ranks(method: str, repeats: int, **options: int) -> pd.DataFrame:
    """[repeat, quantity]: the share of the draws below the truth, and whether the fit warned."""
    fitter, rows = q.Fitter(SIMULATION, UNKNOWNS, simulated(0)[1]), []
    for seed in range(repeats):
        truth, observations = simulated(seed)
        fit = fitter.fit([observations], until=DATES[FITTED], method=method, seed=seed, **options)
        (prediction,) = predict(fit, SIMULATION, [observations.read(SIMULATION)], 200)
        counts = prediction.predictive_draws
        draws = {name: fit[name] for name in PRIORS} | {
            "last drift": fit["drift.overall.levels"][:, -1] + fit["drift.local.levels"][:, -1, 0],
            "place ahead": counts[:, -1, 2],
            "total next": counts[:, FITTED].sum(axis=1),
            "total ahead": counts[:, -1].sum(axis=1),
        }
        below = {
            n: stats.percentileofscore(own, truth[n], "mean") / 100 for n, own in draws.items()
        }
        rows.append(below | {"warned": bool(fit.problems)})
    return pd.DataFrame(rows)


def summary(shares: pd.DataFrame) -> pd.DataFrame:
    distances = (shares - 0.5).abs()
    return pd.DataFrame(
        {
            "mean rank": shares.mean(),
            "in 50 %": (distances < 0.25).mean(),
            "in 95 %": (distances < 0.475).mean(),
            "p of uniform": shares.apply(lambda own: stats.kstest(own, "uniform").pvalue),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("method", nargs="?", default=DEFAULT_METHOD, choices=METHODS)
    parser.add_argument("repeats", nargs="?", default=50, type=int)
    found = ranks(**vars(parser.parse_args()))
    print(f"{found.pop('warned').sum()} fits warned; {time.process_time():.0f} s of processor time")
    table = summary(found)
    print(table.round(3).to_string())
    sys.exit(int(table["p of uniform"].min() < 0.01 / len(table)))
