"""The model of nuts_race.py, fitted by Quaranta with its defaults."""

import numpy as np
import pandas as pd

import quaranta as q

START = pd.Timestamp("2020-01-01")
LOCKDOWN = "measures.lockdown.scale.transmission"


def simulation(job, days):
    people, ids = job["people"], [f"{n:03d}" for n in range(len(job["people"]))]
    pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
    flows = pd.DataFrame({"count": (people[:, None] * job["mixing"]).ravel()}, pairs).reset_index()
    change = START + pd.Timedelta(days=int(job["lockdown_day"]))
    return q.Simulation(
        q.builtin_model("seir"),
        q.read_geography(dict(zip(ids, people, strict=True)), flows=flows),
        start=START,
        end=START + pd.Timedelta(days=days),
        parameters={"beta": 0.5, "sigma": float(job["sigma"]), "gamma": float(job["gamma"])},
        initial={"E": dict.fromkeys(ids, 30)},
        measures=[q.Measure("lockdown", start=change, scale={"transmission": 0.5})],
        coupling="exposure",
    )


def sample(job):
    guess = simulation(job, len(job["counts"]))
    cells = pd.MultiIndex.from_product([guess.dates[1:], guess.geography.ids])
    table = pd.DataFrame({"infections": job["counts"].ravel()}, cells)
    table = table.reset_index(names=["date", "place"])
    unknowns = [
        q.Unknown("parameters.beta", "lognormal(0.5, 0.5)"),
        q.Unknown(LOCKDOWN, "uniform(0, 1)"),
        q.Unknown("initial.E", "lognormal(30, 1)", by="place"),
    ]
    counts = q.Observations("infections", table, likelihood="nb2", noise="lognormal(20, 2)")
    draws = q.fit(guess, unknowns, counts, draws=int(job["draws"])).draws
    return np.dstack(
        [draws[n] for n in ("beta", LOCKDOWN, "initial.E", "observations.infections.k")]
    )


if __name__ == "__main__":
    np.savez("found.npz", draws=sample(dict(np.load("job.npz"))))
