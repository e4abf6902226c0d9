"""The natural history of an infection: expected sojourn times in each infected compartment.

They are the entries of V⁻¹, with V the transition matrix of the infected (van den Driessche and
Watmough, 2002).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.models.expression import evaluate
from quaranta.models.model import Model


def passage_rates(model: Model, values: Mapping[str, Array]) -> list[Array]:
    """Evaluate the rate per person of each of the model's passages."""
    return [evaluate(passage.rate, values) for passage in model.passages]


def exit_rates(model: Model, rates: Sequence[Array]) -> dict[str, Array]:
    """Sum the rates at which people leave each compartment, infection aside."""
    exits: dict[str, Array] = dict.fromkeys(model.compartments, np.float64(0))
    for passage, rate in zip(model.passages, rates, strict=True):
        if passage.kind != "shedding":
            exits[passage.source] = exits[passage.source] + rate
    return exits


def expected_remaining(
    model: Model,
    rates: Sequence[Array],
    daily: Mapping[str, Array],
    removal: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Return what one person in each infected compartment will yield, at `daily` a day in each.

    This is bᵀV⁻¹, with any further `removal` added to V.
    """
    rows, ageing = _matrix(model, rates, removal or {}, model.infected)
    solved = _solver(rows)
    ahead = solved(daily)
    for _ in range(_bands(ageing) - 1):  # each round is right for one band more
        later = {name: rate * _shifted(ahead[name], -1) for name, rate in ageing.items()}
        ahead = solved({n: daily.get(n, 0.0) + later.get(n, 0.0) for n in rows})
    return ahead


def expected_days(
    model: Model,
    rates: Sequence[Array],
    removal: Mapping[str, Array] | None = None,
    among: Sequence[str] | None = None,
) -> Callable[[Mapping[str, Array]], dict[str, Array]]:
    """Return the map V⁻¹ from people to the days they have yet to spend in each compartment.

    V covers the infected, or the compartments `among`, and has any further `removal` added.
    """
    rows, ageing = _matrix(model, rates, removal or {}, among or model.infected)
    columns: dict[str, dict[str, Array]] = {name: {} for name in rows}
    for name, row in rows.items():
        for column, entry in row.items():
            columns[column][name] = entry
    solved = _solver(columns)

    def days_of(people: Mapping[str, Array]) -> dict[str, Array]:
        days = solved(people)
        for _ in range(_bands(ageing) - 1):
            older = {name: grown_older(rate * days[name]) for name, rate in ageing.items()}
            days = solved({n: people.get(n, 0.0) + older.get(n, 0.0) for n in rows})
        return days

    return days_of


def expected_total(
    model: Model,
    rates: Sequence[Array],
    people: Iterable[tuple[str, Array]],
    daily: Mapping[str, Array],
    removal: Mapping[str, Array] | None = None,
) -> Array:
    """Sum `expected_remaining` over so many `people` in each of some compartments."""
    ahead = expected_remaining(model, rates, daily, removal)
    return sum(count * ahead.get(name, 0.0) for name, count in people)


def grown_older(leaving: Array) -> Array:
    """Move those who leave each band into the next. Nobody leaves the last."""
    return _shifted(leaving, 1)


def _shifted(by_age: Array, bands: int) -> Array:
    return namespace(by_age).roll(by_age, bands, axis=-1)


def _bands(ageing: Mapping[str, Array]) -> int:
    return max((np.shape(rate)[-1] for rate in ageing.values()), default=1)


def _matrix(
    model: Model, rates: Sequence[Array], removal: Mapping[str, Array], among: Sequence[str]
) -> tuple[dict[str, dict[str, Array]], dict[str, Array]]:
    """Return Vᵀ within a band, by row and column, and the rates of passing to the next band."""
    exits = exit_rates(model, rates)
    rows = {name: {name: exits[name] + removal.get(name, 0.0)} for name in among}
    ageing = {}
    for (source, target, _, kind), rate in zip(model.passages, rates, strict=True):
        if source in rows and kind == "ageing":
            ageing[source] = rate
        elif source in rows and target in rows:
            rows[source][target] = rows[source].get(target, 0.0) - rate
    return rows, ageing


def _solver(
    matrix: Mapping[str, Mapping[str, Array]],
) -> Callable[[Mapping[str, Array]], dict[str, Array]]:
    """Factorise by elimination, entry by entry, so that rates of any shape broadcast.

    V is an M-matrix and needs no pivoting.
    """
    rows = {name: dict(row) for name, row in matrix.items()}
    steps = []
    for pivot in reversed(rows):
        for name, row in rows.items():
            if name != pivot and pivot in row:
                ratio = row.pop(pivot) / rows[pivot][pivot]
                steps.append((name, ratio, pivot))
                for column, entry in rows[pivot].items():
                    if column != pivot:
                        row[column] = row.get(column, 0.0) - ratio * entry

    def solved(right: Mapping[str, Array]) -> dict[str, Array]:
        totals = {name: right.get(name, 0.0) for name in rows}
        for name, ratio, pivot in steps:
            totals[name] = totals[name] - ratio * totals[pivot]
        return {name: totals[name] / rows[name][name] for name in rows}

    return solved
