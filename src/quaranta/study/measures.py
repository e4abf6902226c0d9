"""This module builds a study's measures, calendars, moves, imports and caution."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.priors import ResolvedUnknown
from quaranta.keys import Key
from quaranta.models.model import Model
from quaranta.policy.calendar import Calendar, Level, grades_of
from quaranta.policy.caution import NUMBERS as CAUTION_NUMBERS
from quaranta.policy.caution import Caution
from quaranta.policy.extents import Order
from quaranta.policy.links import ERROR_PRIOR, followers
from quaranta.policy.measure import Measure
from quaranta.policy.orders import Orders, read_orders
from quaranta.policy.review import Review
from quaranta.policy.section import CalendarKeys, CautionSection, EffectKeys, MeasureSection
from quaranta.policy.transfers import Import, Move
from quaranta.schema import DateEstimate, Estimate
from quaranta.study.setup import Setup
from quaranta.study.tables import closed_shares
from quaranta.study.values import ValueReader, require
from quaranta.tables.source import TableSource


def measure_of(section: MeasureSection, model: Model | None, reader: ValueReader) -> Measure:
    """Builds a section's measure or calendar. A faulty value is noted, and left out of it."""
    part = f"measures.{section.name}"
    given = _effects(section, part, model, reader)
    given["open"] = reader.rates(f"{part}.open", section.open, lambda _: 1.0)
    if section.review:
        load = {
            capacity: reader.rates(f"{part}.review.load.{capacity}", shares, lambda _: None)
            for capacity, shares in section.review.load.items()
        }
        given["review"] = Review(**dict[str, Any](section.review, load=load))
    own = {key: given.pop(key) for key in CalendarKeys.model_fields}
    if section.calendar is None:
        for key in (key for key in own if own[key]):
            reader.problems.add(
                f"{part}.{key}: it goes with a `calendar`. Add one, or remove this."
            )
        return Measure(**given)
    levels = {
        name: Level(name, **_effects(level, f"{part}.levels.{name}", model, reader))
        for name, level in section.levels.items()
    }
    own |= {"levels": levels, "then": [Order(**dict(order)) for order in section.then]}
    if table := own.pop("continued_by"):
        with reader.problems.at(f"{part}.continued_by"):
            own["continued_by"] = _orders(section.name, table, levels, reader)
    with reader.problems.at(f"{part}.calendar"):
        own["calendar"] = _orders(section.name, section.calendar, levels, reader)
        return Calendar(**given, **own)
    return Measure(**given)


def _orders(
    name: str, table: str | TableSource, levels: Mapping[str, Level], reader: ValueReader
) -> Orders:
    """Reads a calendar. One that is cut at a date keeps the orders of that date from then on."""
    sources, formulas = reader.sources, grades_of(levels)
    finder = sources.as_of(None) if sources.until and name in sources.known_ahead else sources
    source, cut = finder.table(table, reader.setup.geography.dataset), finder.cut_on(table)

    def read() -> Orders:
        orders = read_orders(source, reader.geography, formulas)
        return orders.frozen_on(cut) if cut else orders

    return sources.once((read_orders, repr((table, formulas)), reader.geography, cut), read)


def _effects(
    section: EffectKeys, part: str, model: Model | None, reader: ValueReader
) -> dict[str, Any]:
    """Returns the fields of a measure or a level, with its values read and without priors."""
    given, totals = dict(section), model.total_parameters if model else ()
    given["scale"] = reader.rates(f"{part}.scale", section.scale, lambda _: 1.0)
    rates = {name: value for name, value in section.set.items() if name not in totals}
    given["set"] = reader.rates(f"{part}.set", rates, lambda _: np.nan)
    for name in (name for name in section.set if name in totals):
        with reader.problems.at(f"{part}.set.{name}"):  # the measure splits a total by its aim
            given["set"][name] = reader.value(f"{part}.set.{name}", section.set[name])
    given |= reader.rates(part, {"back_to_work": given.pop("back_to_work")}, lambda _: 0.0)
    for name in ("start", "until", "ramp", "half_life"):
        if isinstance(estimate := given.get(name), Estimate | DateEstimate):
            given[name] = MeasureSection.model_fields[name].default
            with reader.problems.at(f"{part}.{name}"):
                if not isinstance(estimate.value, float | dt.date | None):
                    raise InputError("give a number of days as its `value`.")
                given[name] = reader.value(f"{part}.{name}", estimate)
    given["close"] = 0.0
    with reader.problems.at(f"{part}.close"):
        given["close"] = shares_by_sector(section.close, f"{part}.close", reader)
    given["demand"] = {}
    for buyers, shares in (pair for pair in section.demand if pair[1]):
        with reader.problems.at(key := f"{part}.demand.{buyers}"):
            given["demand"][buyers] = shares_by_sector(shares, key, reader)
    return given


def shares_by_sector(given: Any, key: str, reader: ValueReader) -> float | Mapping[str, float]:
    """Reads one share for all sectors, shares by sector, or a table of them."""
    if isinstance(given, Estimate) and not isinstance(given.value, float):
        raise InputError("with a prior, give one share for all sectors as `value`.")
    value = reader.value(key, given)
    if isinstance(given, str | TableSource):
        return reader.sources.once((repr(given), reader.geography), partial(closed_shares, value))
    return value


def with_links_of(usual: Simulation, measures: Sequence[Measure]) -> Iterator[Measure]:
    """Gives a scenario the study's links, since mobility was measured under the study's orders."""
    links = {(each.name, each.link.leader): each.link for each in followers(usual.measures)}
    for each in measures:
        if isinstance(each, Calendar) and (each.name, each.follows) in links:
            yield each.changed(follows=links[each.name, str(each.follows)])
        else:
            yield each


def errors_of_links(simulation: Simulation) -> Iterator[ResolvedUnknown]:
    """Yields the errors in the responses of mobility to orders, which every run draws."""
    for each in followers(simulation.measures):
        for path in (Key(("measures", each.name, "errors", name)) for name in each.errors):
            yield ResolvedUnknown(str(path), ERROR_PRIOR, path=path)


def caution_of(reader: ValueReader) -> Caution | Literal[False] | None:
    if not isinstance(section := reader.setup.caution, CautionSection):
        return section
    given = {name: getattr(section, name) for name in CAUTION_NUMBERS}
    numbers = reader.rates("caution", given, lambda _: None)
    if len(numbers) < len(given):
        return None
    return Caution(series=section.series, **numbers)


def with_default_caution(setup: Setup) -> Setup:
    """Adds caution to a fitted calendar, since a fit would take it for the orders' effect."""
    effects = (
        value
        for measure in setup.measures
        if measure.calendar is not None
        for part in list[EffectKeys]((measure, *measure.levels.values()))
        for value in (*part.scale.values(), *part.set.values())
    )
    if setup.caution is None and any(
        isinstance(v, Estimate) and v.prior and v.fit for v in effects
    ):
        return setup.model_copy(update={"caution": CautionSection()})
    return setup


def moves_of(reader: ValueReader) -> list[Move]:
    needed = ("date", "origin", "to", "share")
    return [
        Move(**dict(section))
        for section in reader.setup.moves
        if require(section, needed, reader.problems, f"moves.{section.name}.")
    ]


def imports_of(reader: ValueReader) -> list[Import]:
    imports = []
    for section in reader.setup.imports:
        part = f"imports.{section.name}"
        if require(section, ("compartment", "count"), reader.problems, f"{part}."):
            with reader.problems.at(f"{part}.count"):
                count = reader.value(f"{part}.count", section.count)
                date = reader.value(f"{part}.date", section.date)
                imports.append(Import(**dict(section) | {"count": count, "date": date}))
    return imports
