"""A plan for two towns that never meet, and the same SIR written out by hand."""

import numpy as np
from examples import day, simulation

import quaranta as q

PEOPLE, SEEDS, BEDS = np.array([1e5, 3e5]), np.array([400.0, 300]), np.array([100.0, 170])
BETA, GAMMA, CLOSED, CLOSE, IN_WARD, INCOME = 0.4, 0.2, 0.25, 0.6, 0.1, 36_500
WEEKS, MAX_CHANGE, LEVELS, GRID = 3, 0.5, np.linspace(0, 1, 5), np.linspace(0, 1, 61)


def posed(keys, **options):
    """The problem with these keys, on a simulation with these further options."""
    geography = q.read_geography(dict(zip("ab", PEOPLE, strict=True)))
    outbreak = simulation(
        "sir",
        geography,
        days=7,
        parameters={"beta": BETA, "gamma": GAMMA},
        initial={"I": dict(zip("ab", SEEDS, strict=True))},
        capacities={"beds": dict(zip("ab", BEDS, strict=True))},
        substeps=1,
        **options,
    )
    economy = q.Economy(
        geography, workers=PEOPLE.sum() / 2, income=INCOME, cannot_work=["I"], ward={"I": IN_WARD}
    )
    usual = {"start": day(0), "hold_weeks": 1, "capacity": {"ward": "beds"}}
    return q.PlanningProblem(outbreak, economy, **usual | keys)


def two_towns(**changes):
    keys = {
        "weeks": WEEKS,
        "closed": {"transmission": CLOSED},
        "close": CLOSE,
        "openness_before": 0.5,
        "max_change": MAX_CHANGE,
    }
    return posed(keys | changes)


def by_hand(plans):
    """[plan, town] twice, for plans [plan, week, town]: the cost, and whether it is allowed."""
    openness = by_day(plans)
    cost, allowed = stepped(CLOSED + (1 - CLOSED) * openness, CLOSE * (1 - openness))
    is_gradual = (abs(np.diff(plans, axis=1, prepend=0.5)) <= MAX_CHANGE + 1e-9).all(axis=1)
    return cost, allowed & is_gradual


def by_day(plans):
    """[day, plan, town], with the last week held for one more."""
    return np.concatenate([plans, plans[:, -1:]], axis=1).swapaxes(0, 1).repeat(7, axis=0)


def stepped(factors, closures):
    """The cost and whether the limits hold, for daily factors and shares of work closed."""

    def slope(state, rate):
        infections = rate * state[0] * state[1] / PEOPLE
        return np.array([-infections, infections - GAMMA * state[1]])

    state = np.array([PEOPLE - SEEDS, SEEDS])[:, None] + np.zeros((factors.shape[1], 1))
    cost, allowed = 0, True
    for today, (factor, closed) in enumerate(zip(factors, closures, strict=True)):
        rate, sick = BETA * factor, state[1] / PEOPLE
        if today == len(factors) - 7:
            allowed &= rate / GAMMA * state[0] / PEOPLE <= 1
        lost = sick + (1 - sick) * closed
        cost = cost + lost * PEOPLE / 2 * INCOME / 365 + 500 * IN_WARD * state[1]
        k1 = slope(state, rate)
        k2 = slope(state + k1 / 2, rate)
        k3 = slope(state + k2 / 2, rate)
        state = state + (k1 + 2 * k2 + 2 * k3 + slope(state + k3, rate)) / 6
        allowed &= IN_WARD * state[1] <= BEDS
    return cost, allowed
