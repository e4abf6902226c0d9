"""The natural history of an infection: expected sojourn times in each infected compartment.

They are the entries of V⁻¹, with V the transition matrix of the infected (van den Driessche and
Watmough, 2002).
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from quaranta.arrays import Array
from quaranta.models.expression import evaluate
from quaranta.models.model import INFECTION, Model


def transition_rates(model: Model, values: Mapping[str, Array]) -> list[Array]:
    """The rate of each transition; for an infection, its factor on the force of infection."""
    values = {**values, INFECTION: 1.0}
    return [evaluate(step.expression, values) for step in model.transitions]


def infectiousness(model: Model, values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: evaluate(rate, values) for name, rate in model.infectiousness.items()}


def exit_rates(model: Model, rates: Sequence[Array]) -> dict[str, Array]:
    """The rate at which people leave each compartment, infection aside."""
    exits: dict[str, Array] = dict.fromkeys(model.compartments, np.float64(0))
    for step, rate in zip(model.transitions, rates, strict=True):
        if not step.infects:
            exits[step.source] = exits[step.source] + rate
    return exits


def expected_remaining(
    model: Model,
    rates: Sequence[Array],
    daily: Mapping[str, Array],
    removal: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """What one person now in each infected compartment will yield, at `daily` per day in each.

    This is bᵀV⁻¹, with V the transition matrix of the infected plus any further `removal`. It is
    solved by elimination, entry by entry, so that rates of any shape broadcast and JAX can fuse
    the result into the daily step. V is an M-matrix and needs no pivoting.
    """
    names = model.infected
    exits = exit_rates(model, rates)
    rows = {name: {name: exits[name] + (removal or {}).get(name, 0.0)} for name in names}
    for step, rate in zip(model.transitions, rates, strict=True):
        if step.source in rows and step.target in rows:
            row = rows[step.source]
            row[step.target] = row.get(step.target, 0.0) - rate
    totals = {name: daily.get(name, 0.0) for name in names}
    for pivot in reversed(names):
        for name in names:
            if name != pivot and pivot in rows[name]:
                ratio = rows[name].pop(pivot) / rows[pivot][pivot]
                totals[name] = totals[name] - ratio * totals[pivot]
                for column, entry in rows[pivot].items():
                    if column != pivot:
                        rows[name][column] = rows[name].get(column, 0.0) - ratio * entry
    return {name: totals[name] / rows[name][name] for name in names}


def expected_total(
    model: Model,
    rates: Sequence[Array],
    people: Iterable[tuple[str, Array]],
    daily: Mapping[str, Array],
    removal: Mapping[str, Array] | None = None,
) -> Array:
    """`expected_remaining`, summed over so many `people` in each of some compartments."""
    ahead = expected_remaining(model, rates, daily, removal)
    return sum(count * ahead.get(name, 0.0) for name, count in people)
