"""Small geographies and simulations that many tests share."""

import numpy as np
import pandas as pd

import quaranta as q

START = np.datetime64("2020-01-01")
IDS = ["a", "b", "c", "d", "e"]
PEOPLE = np.array([50_000.0, 120_000, 8_000, 300_000, 22_000])
REGIONS = ["north", "north", "south", "south", "south"]
FLOWS = np.array(
    [
        [900.0, 6_000, 0, 1_500, 0],
        [2_000, 0, 300, 9_000, 0],
        [0, 1_200, 0, 2_000, 100],
        [700, 5_000, 400, 0, 0],
        [0, 0, 50, 4_000, 70],
    ]
)
BANDS = ["0-19", "20-69", "70+"]
AGE_SHARES = np.array(
    [[0.2, 0.6, 0.2], [0.3, 0.6, 0.1], [0.1, 0.5, 0.4], [0.2, 0.7, 0.1], [0.25, 0.5, 0.25]]
)
CONTACTS = {
    "home": np.array([[1.5, 1.0, 0.1], [0.4, 1.2, 0.2], [0.1, 0.7, 0.8]]),
    "school": np.array([[3.0, 0.4, 0.0], [0.1, 0.1, 0.0], [0.0, 0.0, 0.0]]),
}


def day(number):
    return START + np.timedelta64(number, "D")


def long_table(matrix, rows, columns, names):
    frame = pd.DataFrame(matrix, pd.Index(rows, name=names[0]), pd.Index(columns, name=names[1]))
    return frame.stack().rename(names[2]).reset_index()


def places_table(people=PEOPLE):
    return pd.DataFrame({"id": IDS, "region": REGIONS, "population": people})


def flows_table(flows=FLOWS, ids=IDS):
    return long_table(flows, ids, ids, ["origin", "destination", "count"]).query("count > 0")


def ages_table(shares=AGE_SHARES):
    return long_table(PEOPLE[:, None] * shares, IDS, BANDS, ["place", "age", "population"])


def contacts_table(contacts=CONTACTS):
    names = ["age", "contact_age", "contacts"]
    return pd.concat(
        long_table(m, BANDS, BANDS, names).assign(setting=s) for s, m in contacts.items()
    )


def five_places(*, ages=False):
    by_age = {"ages": ages_table(), "contacts": contacts_table()} if ages else {}
    return q.read_geography(places_table(), flows=flows_table(), **by_age)


def one_place(people=1e6):
    return q.read_geography({"here": people})


def simulation(model="sir", geography=None, days=100, **options):
    model = q.builtin_model(model) if isinstance(model, str) else model
    geography = geography or five_places()
    options.setdefault("initial", {model.infected[0]: {geography.ids[0]: 10}})
    return q.Simulation(model, geography, start=day(0), end=day(days), **options)


def presence(time_away=0.5):
    """Bertuzzo's matrix C for the five places, written out."""
    away = time_away * (FLOWS - np.diag(np.diag(FLOWS))) / PEOPLE[:, None]
    return away + np.diag(1 - away.sum(axis=1))


def solve(change, start, days):
    """[day, *shape of start], by SciPy at a tight tolerance."""
    from scipy.integrate import solve_ivp

    start = np.asarray(start, dtype=float)
    solution = solve_ivp(
        lambda _, flat: np.ravel(change(flat.reshape(start.shape))),
        (0, days),
        start.ravel(),
        t_eval=np.arange(days + 1),
        method="DOP853",
        rtol=1e-11,
        atol=1e-11,
    )
    return solution.y.T.reshape(days + 1, *start.shape)
