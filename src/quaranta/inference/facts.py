"""Named facts about a simulation's past, in a form that can be stored and compared.

A fact is declared, never solved, and holds only what bears on the days up to a date. Titles, file
names, the economy and all that happens later leave no trace. Keys at their defaults are left out,
so that a release may add keys. Stored posteriors hold these digests, which are thus a format.
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.engine.underway import AMOUNTS, FACTORS
from quaranta.inference.fingerprint import expression_text
from quaranta.keys import R0, R0_FOR, Key, parameter_key, with_parameters
from quaranta.models.expression import names_in, parse
from quaranta.policy.calendar import Calendar
from quaranta.policy.condition import Condition
from quaranta.policy.dates import as_moment
from quaranta.policy.measure import Measure
from quaranta.policy.section import MeasureKeys, WaningKeys
from quaranta.policy.values import Timeline, daily
from quaranta.time_units import ONE_DAY

Days = NDArray[np.datetime64]
LONGEST_TEXT = 60
OVERRIDES = "overrides"
EFFECTS = ("scale", "set", "open")


class Fact(NamedTuple):
    """One value that shaped a fit.

    `digest` is what is compared. `text` is for a message, and is empty if the value is too long.
    """

    text: str
    digest: str
    is_estimated: bool = False


Facts = dict[Key, Fact]


def fact_of(value: Any, text: str | None = None) -> Fact:
    """Makes a fact from numbers, text, or lists and mappings of those."""
    if isinstance(value, np.ndarray | np.floating | float | int) and not isinstance(value, bool):
        table = _collapsed(np.asarray(value, dtype=float))
        # Single precision forgives the last digits, which differ between machines.
        numbers = (np.where(np.isnan(table), np.inf, table) + 0.0).astype("<f4")
        content = f"{table.squeeze().shape}".encode() + numbers.tobytes()
        own = f"{table.item():.7g}" if table.size == 1 else ""
    elif isinstance(value, Mapping):
        parts = {str(name): fact_of(value[name]) for name in sorted(value)}
        content = " ".join(f"{name} {part.digest}" for name, part in parts.items()).encode()
        own = ", ".join(f"{name} = {part.text or '...'}" for name, part in parts.items())
    elif isinstance(value, list | tuple):
        items = [fact_of(item) for item in value]
        content = " ".join(item.digest for item in items).encode()
        own = ", ".join(item.text or "..." for item in items)
    else:
        own, content = str(value), str(value).encode()
    text = own if text is None else text
    return Fact(text if len(text) <= LONGEST_TEXT else "", hashlib.sha256(content).hexdigest()[:12])


def stated_fields(item: Any, skipped: Collection[str]) -> dict[str, Any]:
    """Returns the fields of a dataclass that are not at their defaults."""
    return _stated(item, {each.name: each.default for each in fields(item)}, skipped)


def _stated(item: Any, defaults: Mapping[str, Any], skipped: Collection[str]) -> dict[str, Any]:
    stated = {}
    for name, default in defaults.items():
        if name in skipped:
            continue
        value = getattr(item, name, default)
        is_empty = isinstance(value, list | tuple | Mapping) and not value
        if not is_empty and (default is MISSING or fact_of(value) != fact_of(default)):
            stated[name] = value
    return stated


def simulation_facts(
    simulation: Simulation,
    days: Days,
    last: np.datetime64,
    estimated: Collection[Key],
    counted: Sequence[str],
) -> Facts:
    """Returns what shaped a run on these `days`, and its `counted` series up to the date `last`."""
    measures = [each for each in simulation.measures if _acts(each, days, estimated)]
    facts = {
        Key(("initial", name)): fact_of(people, f"{people.sum():,.7g} in all")
        for name, people in simulation.initial.items()
        if people.any()
    }
    if underway := simulation.underway:  # a posterior brings its own of what the counts gave
        for name in (*AMOUNTS, *FACTORS):
            value = "from the counts" if name in underway.from_counts else getattr(underway, name)
            facts[Key(("underway", name))] = fact_of(value)
    read = [*counted, *simulation.model.mentioned, *simulation.coupling_class.parameters]
    for at, measure in enumerate(measures):
        own = _of_a_measure(measure, measures[:at], simulation, days, estimated)
        facts |= {Key(("measures", measure.name, *parts)): fact for parts, fact in own}
        read += [*measure.needs, *names_in(*(each.test for each in measure.conditions))]
        read += [*measure.review.series, *measure.review.load] if measure.review else []
    if caution := simulation.caution:
        facts |= {Key(("caution", name)): fact_of(v) for name, v in caution._asdict().items()}
        read.append(caution.series)
    facts |= _of_names(read, simulation, days) | dict(_of_a_stated_r0(simulation, days))
    return facts | dict(_of_transfers(simulation, days, last, estimated))


def _of_a_stated_r0(simulation: Simulation, days: Days) -> Iterator[tuple[Key, Fact]]:
    if not simulation.states_r0:
        return
    described, model = simulation.r0_for, simulation.model
    if described.population:
        yield Key((R0_FOR, "population")), fact_of(", ".join(simulation.disease.population() or ()))
    if described.each_place:
        yield Key((R0_FOR, "each_place")), fact_of("true")
    for name, value in described.held(model).items():
        if np.any(value) or model.parameters.get(name) != 0:
            yield Key((R0_FOR, *parameter_key(name))), _of_a_value(value, days)


def _collapsed(table: Array) -> Array:
    """Shortens to one each axis along which nothing varies, however the value was written."""
    for axis in range(table.ndim if table.size else 0):
        first = table.take([0], axis=axis)
        if np.array_equal(table, np.broadcast_to(first, table.shape), equal_nan=True):
            table = first
    return table


def _of_a_value(value: Any, days: Days, aim: Array = 1.0) -> Fact:
    if isinstance(value, str):
        return fact_of(expression_text(parse(value)), value)
    if np.isscalar(value):
        return fact_of(value)
    table = _collapsed(daily(value, days))
    if table[0].size > 1 and not np.all(aim):
        table, is_aimed = np.broadcast_arrays(table, aim > 0)
        table = table[:, is_aimed[0]]
    return fact_of(table)


def _of_names(read: Sequence[str], simulation: Simulation, days: Days) -> Facts:
    """Returns the parameters, capacities and series that are read, directly or through others."""
    model, facts, pending = simulation.model, Facts(), {*read, R0}
    defaults = {**simulation.coupling_class.parameters, **model.parameters}
    parameters, seen = with_parameters(defaults, simulation.parameters), set()
    while pending:
        seen.add(name := pending.pop())
        if name in parameters:
            facts[parameter_key(name)] = _of_a_value(value := parameters[name], days)
            pending |= set(names_in(parse(value)) if isinstance(value, str) else ()) - seen
        elif name in simulation.capacities:
            facts[Key(("capacities", name))] = fact_of(simulation.capacities[name])
        elif name in model.named_transitions:
            steps = [model.transitions[at] for at in model.named_transitions[name]]
            facts[Key(("model", "transitions", name))] = fact_of(
                [f"{step.source} to {step.target}" for step in steps]
            )
        elif name in model.equations.meanings:
            formula = model.equations.meanings[name]
            text = model.derived.get(name, "")
            facts[Key(("model", "derived", name))] = fact_of(expression_text(formula), text)
            pending |= set(names_in(formula)) - seen
    return facts


def _in_force(measure: Measure, days: Days, estimated: Collection[Key]) -> NDArray[np.bool_]:
    """Returns a mask [day] of when a measure may have been in force."""
    if any(Key(("measures", measure.name, edge)) in estimated for edge in ("start", "until")):
        return np.ones(len(days), dtype=bool)
    if not measure.conditions:
        return measure.dated_span(days)
    first = measure.earliest if isinstance(measure.starts, Condition) else measure.starts
    return days >= (days[0] if first is None else as_moment(first))


def _acts(measure: Measure, days: Days, estimated: Collection[Key]) -> bool:
    """Says whether a measure bears on these days. One that only closes workplaces does not."""
    has_effects = measure.opens or any(part.scale or part.set for part in measure.parts.values())
    return has_effects and bool(_in_force(measure, days, estimated).any())


def _of_a_measure(
    measure: Measure,
    earlier: Sequence[Measure],
    simulation: Simulation,
    days: Days,
    estimated: Collection[Key],
) -> Iterator[tuple[tuple[str, ...], Fact]]:
    in_force, aim = _in_force(measure, days, estimated), measure.mask(simulation.geography)
    if isinstance(measure, Calendar):
        yield from _of_a_calendar(measure, simulation, days)
    for part in EFFECTS:
        for target, value in getattr(measure, part).items():
            yield (part, target), _of_a_value(value, days[in_force], aim)
    if measure.opens:
        yield ("back_to_work",), _of_a_value(measure.back_to_work, days[in_force], aim)
    for name, edge in (("start", measure.starts), ("until", measure.ends)):
        if isinstance(edge, Condition):
            test = [expression_text(edge.test), *edge.numbers]
            yield (name,), fact_of(test, getattr(measure, name))
        elif edge is not None and edge < days[-1] + ONE_DAY:
            yield (name,), fact_of(edge)
    if measure.review and as_moment(measure.review.start or days[0]) <= days[-1]:
        yield ("review",), fact_of(stated_fields(measure.review, ()))
    told = ("name", *EFFECTS, "start", "until", "review", "close", "demand", "back_to_work")
    # A calendar's other keys, and a level's grade, show in where each level was in force.
    keys = MeasureKeys.model_fields | WaningKeys.model_fields
    for name, value in _stated(measure, {k: v.default for k, v in keys.items()}, told).items():
        yield (name,), fact_of(sorted(value) if isinstance(value, list) else value)
    # Order matters only where two measures set one value at once: the later holds.
    if overridden := [
        other.name
        for other in earlier
        if set(other.set) & set(measure.set)
        and (_in_force(other, days, estimated) & in_force).any()
        and (other.mask(simulation.geography) * aim).any()
    ]:
        yield (OVERRIDES,), fact_of(len(overridden), ", ".join(overridden))


def _of_a_calendar(
    calendar: Calendar, simulation: Simulation, days: Days
) -> Iterator[tuple[tuple[str, ...], Fact]]:
    """Yields where each level was in force on these days, and what it does. Later rows are free."""
    extents = calendar.extents(days, simulation.geography)
    acting = {name: level for name, level in calendar.levels.items() if level.scale or level.set}
    acting = {name: level for name, level in acting.items() if extents[name].any()}
    names = sorted(acting) if calendar.levels else list(extents)
    in_force = np.array([extents[name] for name in names])
    history = calendar.felt_history(days, simulation.geography)
    yield ("calendar",), fact_of([in_force, history] if history else in_force, "")
    for name, level in acting.items():
        for parts, fact in _of_a_measure(level, (), simulation, days, ()):
            yield ("levels", name, *parts), fact


def _of_transfers(
    simulation: Simulation, days: Days, last: np.datetime64, estimated: Collection[Key]
) -> Iterator[tuple[Key, Fact]]:
    for at, arrival in enumerate(simulation.imports):
        key = Key(("imports", arrival.name or str(at)))
        stated, arrived = (
            stated_fields(arrival, ["name"]),
            arrival.table(simulation.geography, days),
        )
        if isinstance(arrival.count, Timeline):
            stated["count"] = arrived
        if arrived.any() or any(each.is_within(key) for each in estimated):
            facts = {key / name: fact_of(value) for name, value in stated.items()}
            people = f"{np.sum(stated['count']):,.7g} in all"
            yield from (facts | {key / "count": fact_of(stated["count"], people)}).items()
    for at, move in enumerate(simulation.moves):
        if as_moment(move.date) <= last:  # people move before their day is recorded
            key, stated = Key(("moves", move.name or str(at))), stated_fields(move, ["name"])
            stated["from"] = sorted(np.atleast_1d(stated.pop("origin")).tolist())
            if isinstance(move.share, Mapping):
                shares = stated.pop("share").items()
                yield from ((key / "share" / name, fact_of(share)) for name, share in shares)
            yield from ((key / name, fact_of(value)) for name, value in stated.items())
