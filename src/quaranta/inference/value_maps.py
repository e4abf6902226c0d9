"""The affine map from an unknown's estimates to its value by place and age, or by date."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.distributions import Prior, date_prior, parse_prior, positive_prior
from quaranta.engine.r0 import for_the_average_resident
from quaranta.engine.simulation import Simulation
from quaranta.engine.underway import AMOUNTS, FACTORS
from quaranta.errors import InputError, unknown
from quaranta.geography.geography import ALL
from quaranta.inference.priors import DRIFT_KEY, Unknown
from quaranta.inference.processes import DriftProcess
from quaranta.keys import BETA, PARAMETERS, R0, Estimated, Key, label_of
from quaranta.policy.caution import NUMBERS as CAUTION_NUMBERS
from quaranta.policy.dates import Smoothed, days_from
from quaranta.policy.links import is_link_error
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline, Value, numbers_in, read_daily_count

EDGES = ("start", "until")


@dataclass(frozen=True, eq=False)
class ValueMap:
    """A value is `weights` times the estimate of each place's group, plus what is `fixed`.

    Both are [place or 1, age or 1]; with `dates`, shaped as a timeline; or a single number.
    """

    labels: tuple[str, ...]
    group: NDArray[np.intp]  # [place or 1]
    weights: NDArray[np.float64]
    fixed: NDArray[np.float64]
    dates: NDArray[np.datetime64] | None = None
    steps: bool = False
    is_date: bool = False  # the estimate is in days from the run's start

    def value(self, estimates: Array) -> Value:
        """Returns the value that these estimates, one for each label, stand for."""
        by_place = namespace(estimates).reshape(estimates, -1)[self.group]
        if self.dates is not None:
            by_place = by_place[:, None] if self.weights.ndim == 3 else by_place
            return Timeline(self.dates, self.weights * by_place + self.fixed, self.steps)
        value = self.weights * by_place[:, None] + self.fixed
        if self.is_date and is_jax(value):
            return Smoothed(value[0, 0])
        return value[0, 0] if self.weights.ndim == 0 else value


class CurrentValue(NamedTuple):
    """The simulation's own value of an unknown, and how it is summarised over a group of places.

    The summary is a total if it `counts_people`, and otherwise a mean over residents.
    """

    value: Value
    counts_people: bool = False
    where: Array = 1.0  # [place or 1, age or 1], one where it has any effect
    is_date: bool = False


def values_of(
    estimates: Mapping[str, Array], value_maps: Mapping[str, ValueMap], drift: DriftProcess | None
) -> dict[str, Any]:
    """Turns estimates by name into values by key, for `Simulation.with_values`."""
    values = {
        Estimated(key): each.value(estimates[label_of(key)]) for key, each in value_maps.items()
    }
    return values | ({DRIFT_KEY: drift.factor(estimates)} if drift else {})


def value_map_of(
    wanted: Unknown, simulation: Simulation, current: CurrentValue | None = None
) -> tuple[ValueMap, NDArray[np.float64]]:
    """Returns an unknown's map, and the estimates that give back the simulation's own value."""
    key = wanted.resolved(simulation).path
    current = current or _current(key, simulation)
    if is_total(key, simulation) and (wanted.by or np.size(numbers_in(current.value)) > 1):
        split = read_daily_count(current.value, simulation.geography)
        current = current._replace(value=split, counts_people=True)
    if not (key.parameter or key[-2] == "set" or current.is_date or is_link_error(key)):
        positive_prior(wanted.prior)
    if not isinstance(current.value, Timeline) and np.ndim(current.value) == 0:
        if wanted.by:
            raise InputError(f"it cannot differ by {wanted.by}. Remove `by`.")
        single = ValueMap((ALL,), np.zeros(1, dtype=np.intp), np.array(1.0), np.array(0.0))
        return replace(single, is_date=current.is_date), np.array([float(current.value)])
    if isinstance(current.value, Timeline):
        return _by_date(wanted, simulation, current)
    return _by_group(wanted, simulation, current, simulation.geography.population * current.where)


def is_total(key: Key, simulation: Simulation) -> bool:
    """Says whether a key is a parameter in people a day, or what a measure sets one to."""
    return key[-1] in simulation.model.total_parameters and key[-2] in (PARAMETERS, "set")


def prior_of(wanted: Unknown, value_map: ValueMap, simulation: Simulation) -> Prior:
    """Returns an unknown's prior. That of a date is in days from the run's start.

    Nobody can be imported before the start, so the prior of an import's date is cut there.
    """
    if not value_map.is_date:
        return parse_prior(wanted.prior)
    prior = date_prior(wanted.prior, simulation.dates[0])
    low, high = prior.bounds
    if wanted.resolved(simulation).path[0] != "imports" or low >= 0:
        return prior
    if np.isfinite(low) or high <= 0:
        raise InputError(
            f"its prior reaches before the start, {simulation.dates[0]}. Start the run earlier."
        )
    return Prior("normal", (*prior.numbers[:2], 0.0, high))


def _by_date(
    wanted: Unknown, simulation: Simulation, current: CurrentValue
) -> tuple[ValueMap, NDArray[np.float64]]:
    """Maps a value by date, by laying each place's dates side by side as if they were ages."""
    timeline, geography = current.value, simulation.geography
    where, values = current.where * np.ones((1, 1)), np.moveaxis(timeline.values, 0, 1)
    if values.ndim == 3:
        people = np.tile(geography.population * where, len(timeline.dates))
        values = np.broadcast_to(values, (*values.shape[:2], geography.population.shape[1]))
    else:
        people = geography.residents[:, None] * where.max(axis=1, keepdims=True)
    flat = current._replace(value=values.reshape(len(values), -1))
    value_map, start = _by_group(wanted, simulation, flat, people)
    weights, fixed = (
        np.moveaxis(table.reshape(-1, *values.shape[1:]), 1, 0)
        for table in (value_map.weights, value_map.fixed)
    )
    dated = replace(value_map, dates=timeline.dates, steps=timeline.steps)
    return replace(dated, weights=weights, fixed=fixed), start


def _by_group(
    wanted: Unknown, simulation: Simulation, current: CurrentValue, people: Array
) -> tuple[ValueMap, NDArray[np.float64]]:
    """Maps a value by place and age, with one estimate for each group that has `people`."""
    grouping = simulation.geography.grouping(wanted.by or "all")
    table, people = np.broadcast_arrays(current.value, people)
    people = np.where(np.isnan(table), 0.0, people)  # where a measure sets nothing
    known = np.nan_to_num(table)

    def summed(cells: Array) -> Array:
        return grouping.members @ cells.sum(axis=1)

    sizes = summed(people)
    present = np.flatnonzero(sizes > 0)
    if not len(present):
        raise InputError("it applies to nobody, so there is nothing to estimate.")
    start = summed(known) if current.counts_people else safe_divide(summed(known * people), sizes)
    of_group, size = start[grouping.index, None], sizes[grouping.index, None]
    by_population = safe_divide(people, size) if current.counts_people else 1.0
    # A cell keeps its proportion to its group's value. If that is zero, there is none to keep.
    weights = np.where(of_group != 0, known / np.where(of_group != 0, of_group, 1.0), by_population)
    estimated = (size > 0) & ~np.isnan(table)
    group = np.searchsorted(present, grouping.index).clip(max=len(present) - 1)
    weights, fixed = weights * estimated, np.where(estimated, 0.0, table)
    # A value that does not differ by place or by age keeps that shape, which runs faster.
    if np.size(current.value) == 1 and not current.counts_people and not wanted.by:
        group, weights, fixed = group[:1], np.ones((1, 1)), np.zeros((1, 1))
    elif np.shape(current.value)[1] == 1 and not current.counts_people:
        weights, fixed = weights[:, :1], fixed[:, :1]
    labels = tuple(grouping.labels[position] for position in present)
    return ValueMap(labels, group, weights, fixed), start[present]


def _current(key: Key, simulation: Simulation) -> CurrentValue:
    """Looks up the value at a key, and refuses a key that cannot be estimated."""
    match key:
        case ("parameters", name):
            return CurrentValue(_parameter(name, simulation))
        case ("caution", name) if simulation.caution and name in CAUTION_NUMBERS:
            return CurrentValue(np.atleast_2d(getattr(simulation.caution, name)))
        case ("underway", name) if simulation.underway and name in (*AMOUNTS, *FACTORS):
            return CurrentValue(getattr(simulation.underway, name), name == "infections")
        case ("initial", name):
            seeded = [c for c in simulation.model.compartments if c != simulation.model.susceptible]
            if simulation.model.members(name)[0] not in seeded:
                raise unknown("compartment to seed called", name, seeded)
            return CurrentValue(
                simulation.initial.get(name, 0 * simulation.geography.population), True
            )
    options = {Key(parts): value for parts, value in _in_items(simulation)}
    if key[:2] in [("measures", rule.name) for rule in simulation.rules] and key[-1] in EDGES:
        raise InputError(
            "a measure with a condition switches on whole dates, which cannot be estimated. "
            "Give dates for both `start` and `until`."
        )
    if key not in options:
        known = [*map(str, options), "parameters.NAME", "initial.NAME"]
        raise unknown("value that can be estimated called", str(key), known)
    return options[key]


def _in_items(simulation: Simulation) -> Iterator[tuple[tuple[str, ...], CurrentValue]]:
    """Yields all that can be estimated in measures, imports and moves."""

    def day(when: Value) -> CurrentValue:
        return CurrentValue(days_from(simulation.dates[0], when), is_date=True)

    for measure in simulation.measures:
        for path, part in {(): measure, **measure.parts}.items():
            yield from _in_a_measure(("measures", measure.name, *path), part, simulation)
        for name, error in getattr(measure, "errors", {}).items():
            yield ("measures", measure.name, "errors", name), CurrentValue(error)
        for edge in () if measure.is_rule else EDGES:
            if (when := getattr(measure, edge)) is not None:
                yield ("measures", measure.name, edge), day(when)
    for at, arrival in enumerate(simulation.imports):
        yield ("imports", arrival.name or str(at), "count"), CurrentValue(arrival.count, True)
        if arrival.date is not None:
            yield ("imports", arrival.name or str(at), "date"), day(arrival.date)
    for at, move in enumerate(simulation.moves):
        key = ("moves", move.name or str(at), "share")
        if isinstance(move.share, Mapping):
            yield from (((*key, name), CurrentValue(part)) for name, part in move.share.items())
        else:
            yield key, CurrentValue(move.share)


def _in_a_measure(
    key: tuple[str, ...], measure: Measure, simulation: Simulation
) -> Iterator[tuple[tuple[str, ...], CurrentValue]]:
    """Yields the effects of a measure or a level, and the days over which they come and go."""
    where = measure.mask(simulation.geography)
    for kind in ("scale", "set"):
        for target, value in getattr(measure, kind).items():
            if (kind, target) not in measure.formulas:
                yield (*key, kind, target), CurrentValue(value, where=where)
    for days in ("ramp", "half_life"):
        if getattr(measure, days, None) is not None:
            yield (*key, days), CurrentValue(getattr(measure, days))


def _parameter(name: str, simulation: Simulation) -> Value:
    """Returns a parameter's value before any measure, whether it is given or derived."""
    given = simulation.parameters.get(name)
    if given is not None and not isinstance(given, str):
        return given
    values = simulation.values_before_measures()
    if name == R0:
        disease = simulation.disease
        by_place = disease.local_r0(disease.values({}), disease.population())
        is_one_beta = np.shape(values.get(BETA, 1.0))[:1] in ((), (1,))
        if is_one_beta:
            return np.reshape(for_the_average_resident(by_place, simulation.geography), (1, 1))
        return by_place[:, None]
    known = [*simulation.parameter_tables, *simulation.parameter_formulas, R0]
    if name not in known:
        raise unknown("parameter", name, known)
    return np.atleast_2d(values[name])
