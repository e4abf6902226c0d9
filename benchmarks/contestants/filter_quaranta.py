import pandas as pd

import quaranta as q

START = pd.Timestamp("2024-01-01")


def simulation_of(job, weeks):
    people, ids = job["people"], [f"{n:03d}" for n in range(len(job["people"]))]
    pairs = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"])
    flows = pd.DataFrame({"count": (people[:, None] * job["mixing"]).ravel()}, pairs).reset_index()
    return q.Simulation(
        q.builtin_model("seir"),
        q.read_geography(dict(zip(ids, people, strict=True)), flows=flows),
        start=START,
        end=START + pd.Timedelta(weeks=weeks),
        parameters={name: float(job[name]) for name in ("beta", "sigma", "gamma")},
        initial={"E": dict(zip(ids, job["exposed"], strict=True))},
        coupling="exposure",
        substeps=int(job["steps"]),
    )


def filter_of(job):
    simulation = simulation_of(job, len(job["counts"]))
    cells = pd.MultiIndex.from_product([simulation.dates[7::7], simulation.geography.ids])
    table = pd.DataFrame({"infections": job["counts"].ravel()}, cells)
    counts = q.Observations(
        "infections",
        table.reset_index(names=["date", "place"]),
        period="week ending",
        likelihood="nb2",
        noise=float(job["k"]),
        reported=float(job["reported"]),
    )

    def one_pass(seed):
        found = q.particle_filter(simulation, counts, particles=int(job["particles"]), seed=seed)
        if found.degenerate_on:
            raise SystemExit("The filter degenerates. Give more particles, or fewer towns.")
        return found.log_likelihood

    return one_pass
