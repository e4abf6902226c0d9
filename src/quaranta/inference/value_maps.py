"""Where an unknown sits in a simulation, and how its estimates become a value by place and age."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace, safe_divide
from quaranta.distributions import positive_prior
from quaranta.engine import parameters
from quaranta.engine.inputs import on_day, values_in_force
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, unknown
from quaranta.geography.geography import ALL
from quaranta.inference.priors import Unknown
from quaranta.policy.values import Timeline, Value


@dataclass(frozen=True, eq=False)
class ValueMap:
    """A value is `weights` times the estimate of each place's group, plus what is `fixed`.

    Both are [place or 1, age or 1]; with `dates`, [date, place or 1]; or a single number.
    """

    labels: tuple[str, ...]
    group: NDArray[np.intp]  # [place or 1]
    weights: NDArray[np.float64]
    fixed: NDArray[np.float64]
    dates: NDArray[np.datetime64] | None = None
    steps: bool = False

    def value(self, estimates: Array) -> Value:
        by_place = namespace(estimates).reshape(estimates, -1)[self.group]
        if self.dates is not None:
            return Timeline(self.dates, self.weights * by_place + self.fixed, self.steps)
        value = self.weights * by_place[:, None] + self.fixed
        return value[0, 0] if self.weights.ndim == 0 else value


class Own(NamedTuple):
    value: Value
    counts_people: bool = False
    where: Array = 1.0  # [place or 1, age or 1], one where it has any effect


def value_map_of(wanted: Unknown, simulation: Simulation) -> tuple[ValueMap, NDArray[np.float64]]:
    """An unknown's pattern, and the estimates that give back the simulation's own value."""
    own = _own(wanted.key, simulation)
    if not wanted.key.startswith("parameters.") and ".set." not in wanted.key:
        positive_prior(wanted.prior)
    if not isinstance(own.value, Timeline) and np.ndim(own.value) == 0:
        if wanted.by:
            raise InputError(f"it cannot differ by {wanted.by}. Remove `by`.")
        single = ValueMap((ALL,), np.zeros(1, dtype=np.intp), np.array(1.0), np.array(0.0))
        return single, np.array([float(own.value)])
    if isinstance(own.value, Timeline):
        by_date = own._replace(
            value=own.value.values.T, where=np.max(own.where * np.ones((1, 1)), 1)
        )
        people = simulation.geography.residents[:, None] * by_date.where[:, None]
        pattern, start = _by_group(wanted, simulation, by_date, people)
        turned = replace(pattern, weights=pattern.weights.T, fixed=pattern.fixed.T)
        return replace(turned, dates=own.value.dates, steps=own.value.steps), start
    return _by_group(wanted, simulation, own, simulation.geography.population * own.where)


def _by_group(
    wanted: Unknown, simulation: Simulation, own: Own, people: Array
) -> tuple[ValueMap, NDArray[np.float64]]:
    grouping = simulation.geography.grouping(wanted.by or "all")
    table, people = np.broadcast_arrays(own.value, people)
    people = np.where(np.isnan(table), 0.0, people)  # where a measure sets nothing
    known = np.nan_to_num(table)

    def summed(cells: Array) -> Array:
        return grouping.members @ cells.sum(axis=1)

    sizes = summed(people)
    present = np.flatnonzero(sizes > 0)
    if not len(present):
        raise InputError("it applies to nobody, so there is nothing to estimate.")
    start = summed(known) if own.counts_people else safe_divide(summed(known * people), sizes)
    of_group, size = start[grouping.index, None], sizes[grouping.index, None]
    evenly = safe_divide(people, size) if own.counts_people else 1.0
    weights = np.where(of_group != 0, known / np.where(of_group != 0, of_group, 1.0), evenly)
    estimated = (size > 0) & ~np.isnan(table)
    group = np.searchsorted(present, grouping.index).clip(max=len(present) - 1)
    weights, fixed = weights * estimated, np.where(estimated, 0.0, table)
    if np.size(own.value) == 1 and not own.counts_people and not wanted.by:
        group, weights, fixed = group[:1], np.ones((1, 1)), np.zeros((1, 1))
    elif np.shape(own.value)[1] == 1 and not own.counts_people:
        weights, fixed = weights[:, :1], fixed[:, :1]
    labels = tuple(grouping.labels[position] for position in present)
    return ValueMap(labels, group, weights, fixed), start[present]


def _own(key: str, simulation: Simulation) -> Own:
    part, _, rest = key.partition(".")
    if part == "parameters":
        return Own(_parameter(rest, simulation))
    if part == "initial":
        if rest not in simulation.model.compartments[1:]:
            raise unknown("compartment to seed called", rest, simulation.model.compartments[1:])
        return Own(simulation.inputs.initial[rest], counts_people=True)
    options = _in_items(simulation)
    if key not in options:
        others = ["parameters.NAME", "initial.NAME"]
        raise unknown("value that can be estimated called", key, [*options, *others])
    return options[key]


def _in_items(simulation: Simulation) -> dict[str, Own]:
    """What can be estimated in measures, imports and moves. Dates cannot: they have no slope."""
    options = {}
    for measure in simulation.measures:
        for part in ("scale", "set"):
            for target, value in getattr(measure, part).items():
                own = Own(value, where=measure.mask(simulation.geography))
                options[f"measures.{measure.name}.{part}.{target}"] = own
    for arrival in simulation.imports:
        options[f"imports.{arrival.name}.count"] = Own(arrival.count, counts_people=True)
    for move in simulation.moves:
        shares: Any = move.share
        parts = (
            {f".{k}": v for k, v in shares.items()} if hasattr(shares, "items") else {"": shares}
        )
        options |= {f"moves.{move.name}.share{name}": Own(part) for name, part in parts.items()}
    return options


def _parameter(name: str, simulation: Simulation) -> Value:
    given = simulation.parameters.get(name)
    if given is not None and not isinstance(given, str):
        return given
    before_measures = simulation.inputs.schedule._replace(effects={}, rule_effects=())
    values = values_in_force(simulation.structure, on_day(before_measures, 0), [])
    if name == parameters.R0:
        return parameters.local_r0(simulation.model, simulation.geography, values)[:, None]
    known = [*before_measures.parameters, *dict(simulation.structure.formulas), parameters.R0]
    if name not in known:
        raise unknown("parameter", name, known)
    return np.atleast_2d(values[name])
