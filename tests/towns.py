"""A plan for two towns that never meet, and the same SIR written out by hand."""

import numpy as np
from examples import day, simulation

import quaranta as q

PEOPLE, SEEDS, BEDS = np.array([1e5, 3e5]), np.array([400.0, 300]), np.array([100.0, 170])
BETA, GAMMA, CLOSED, CLOSE, IN_WARD, INCOME = 0.4, 0.2, 0.25, 0.6, 0.1, 36_500
WEEKS, MAX_CHANGE, LEVELS, GRID = 3, 0.5, np.linspace(0, 1, 5), np.linspace(0, 1, 61)


def two_towns(**changes):
    geography = q.read_geography(dict(zip("ab", PEOPLE, strict=True)))
    outbreak = simulation(
        "sir",
        geography,
        days=7,
        parameters={"beta": BETA, "gamma": GAMMA},
        initial={"I": dict(zip("ab", SEEDS, strict=True))},
        capacities={"beds": dict(zip("ab", BEDS, strict=True))},
        substeps=1,
    )
    economy = q.Economy(
        geography, workers=PEOPLE.sum() / 2, income=INCOME, cannot_work=["I"], ward={"I": IN_WARD}
    )
    keys = {
        "start": day(0),
        "weeks": WEEKS,
        "hold_weeks": 1,
        "closed": {"transmission": CLOSED},
        "close": CLOSE,
        "capacity": {"ward": "beds"},
        "openness_before": 0.5,
        "max_change": MAX_CHANGE,
    }
    return q.PlanningProblem(outbreak, economy, **keys | changes)


def by_hand(plans):
    """[plan, town] twice, for plans [plan, week, town]: the cost, and whether it is allowed."""

    def slope(state, rate):
        infections = rate * state[0] * state[1] / PEOPLE
        return np.array([-infections, infections - GAMMA * state[1]])

    state = np.array([PEOPLE - SEEDS, SEEDS])[:, None] + np.zeros((len(plans), 1))
    allowed = (abs(np.diff(plans, axis=1, prepend=0.5)) <= MAX_CHANGE + 1e-9).all(axis=1)
    cost = 0
    for today in range(7 * (WEEKS + 1)):
        openness = plans[:, min(today // 7, WEEKS - 1)]
        rate, sick = BETA * (CLOSED + (1 - CLOSED) * openness), state[1] / PEOPLE
        if today == 7 * WEEKS:
            allowed &= rate / GAMMA * state[0] / PEOPLE <= 1
        lost = sick + (1 - sick) * CLOSE * (1 - openness)
        cost = cost + lost * PEOPLE / 2 * INCOME / 365 + 500 * IN_WARD * state[1]
        k1 = slope(state, rate)
        k2 = slope(state + k1 / 2, rate)
        k3 = slope(state + k2 / 2, rate)
        state = state + (k1 + 2 * k2 + 2 * k3 + slope(state + k3, rate)) / 6
        allowed &= IN_WARD * state[1] <= BEDS
    return cost, allowed
