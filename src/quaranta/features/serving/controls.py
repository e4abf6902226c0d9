"""The values that a page may change. Nothing that is not listed here reaches a study."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.features.serving.control import (
    MEASURES,
    Control,
    Group,
    between,
    date_control,
    number_control,
    spelling,
)
from quaranta.features.serving.section import ServeSection
from quaranta.features.serving.thresholds import thresholds_of
from quaranta.features.serving.weeks import Grid
from quaranta.geography.geography import Geography
from quaranta.keys import ALIASES, Key, parameter_key, with_parameters
from quaranta.policy.calendar import Calendar
from quaranta.policy.condition import Condition
from quaranta.policy.measure import MOBILITY, TRANSMISSION, Measure
from quaranta.policy.orders import NONE
from quaranta.policy.section import EffectKeys, MeasureSection
from quaranta.report.frames import capitalised
from quaranta.schema import DateEstimate, Estimate
from quaranta.study.build import Scenario
from quaranta.study.named_dates import is_named, keys_that_follow, origin_of
from quaranta.time_units import ONE_DAY

MOST_DAYS_SHIFTED = 28
NEW_MEASURES = 4
DEMAND = {"households": "Households' demand", "other": "Other demand"}
FACTORS = {TRANSMISSION: "Transmission", MOBILITY: "Travel"}
Today = np.datetime64 | None
"""The date of the last count, or else `figures.as_of`, if the study has either."""


def controls_of(
    scenario: Scenario,
    central: Simulation,
    is_drawn: Callable[[Key], bool],
    section: ServeSection,
    today: Today,
) -> dict[str, Control]:
    """List a scenario's controls by key. `central` has the best estimates of drawn values."""
    read = {measure.name: measure for measure in central.measures}
    found = list(_of_named_dates(scenario, today))
    for written in scenario.setup.measures:
        measure = read[written.name]
        own = list(_of_measure(written, measure, scenario, is_drawn))
        if isinstance(measure, Calendar) and (grid := Grid.of(measure, central, today)):
            own.append(grid.control(written, measure))
        found += [replace(each, group=_group_of(written, measure, today)) for each in own]
    found += [
        replace(each, group="disease") for each in _of_parameters(scenario, central, is_drawn)
    ]
    if section.controls is not None:
        listed = [Key.parse(text, scenario.setup) for text in section.controls]
        found = [control for control in found if any(map(control.key.is_within, listed))]
    for text, (low, high) in section.ranges.items():
        key = Key.parse(text, scenario.setup)
        found = [between(each, low, high) if each.key == key else each for each in found]
    if section.new_measures:
        found += _of_new_measures(scenario, central, today)
    return {str(control.key): control for control in found}


def _of_named_dates(scenario: Scenario, today: Today) -> Iterator[Control]:
    """Offer the dates that something follows. One that follows another date moves with it."""
    setup, simulation = scenario.setup, scenario.simulation
    estimated = {
        origin_of(edge.value, setup.dates)[0]
        for measure in setup.measures
        for edge in (measure.start, measure.until)
        if isinstance(edge, DateEstimate) and isinstance(edge.value, str)
    }
    for name, given in setup.dates.items():
        if not isinstance(given, str) and (
            name in estimated or any(keys_that_follow(setup, [name]))
        ):
            label = capitalised(name.replace("_", " "))
            control = date_control(Key(("dates", name)), "date", label, given, simulation)
            # A study that ends with its counts has only past decisions to ask about.
            is_past = today is not None and np.datetime64(given) < today < simulation.dates[-1]
            yield replace(control, group="past" if is_past else "decision")


def _group_of(written: MeasureSection, measure: Measure, today: Today) -> Group:
    """Lead with calendars of orders, and set aside what has no date of its own still to come."""
    if isinstance(measure, Calendar) and measure.follows is None:
        return "decision"
    if today is None or measure.is_rule:
        return "measure"
    edges = (measure.starts, None if is_named(written.until) else measure.ends)
    is_ahead = any(isinstance(edge, np.datetime64) and edge >= today for edge in edges)
    return "measure" if is_ahead else "past"


def _of_measure(
    written: MeasureSection, measure: Measure, scenario: Scenario, is_drawn: Callable[[Key], bool]
) -> Iterator[Control]:
    key, simulation = Key((MEASURES, measure.name)), scenario.simulation
    edges_given = (("Starts", written.start), ("Ends", written.until))
    note = " ".join(
        f"{verb} with the date “{text}”." for verb, text in edges_given if is_named(text)
    )
    yield Control(key, "switch", capitalised(measure.name), True, note=note)
    if written.calendar is None:
        edges = _edges(key, measure, simulation)
        # Moving one of these alone would part a decision's effect from its cost.
        yield from (each for each in edges if not is_named(getattr(written, each.key[-1])))
    else:
        reach = max(MOST_DAYS_SHIFTED, abs(written.shift))
        yield Control(key / "shift", "number", "Days later", written.shift, -reach, reach, step=1)
        options = tuple(dict.fromkeys([*written.levels, NONE]))
        for name in written.levels:
            label, now = f"Read {name} as", written.replace.get(name, name)
            yield Control(key / "replace" / name, "choice", label, now, options=options)
    yield from thresholds_of(key, written)
    effects = list(_effects(key, written, scenario))
    for name, level in written.levels.items():
        own = _effects(key / "levels" / name, level, scenario)
        effects += [
            each and replace(each, label=f"{capitalised(name)}: {each.label.lower()}")
            for each in own
        ]
    plain = [each for each in effects if each and not is_drawn(each.key)]
    yield from plain
    # A table or an estimate has no one number to move, and this way it keeps its uncertainty.
    if len(plain) < len(effects) or measure.strength != 1:
        strength = measure.strength
        yield Control(key / "strength", "share", "Strength", strength, 0, max(2, strength))
    yield from _places(key, measure.places, simulation.geography)


def _edges(key: Key, measure: Measure, simulation: Simulation) -> Iterator[Control]:
    first = simulation.dates[0]
    if isinstance(measure.starts, Condition):
        yield date_control(
            key / "earliest", "date", "Not before", measure.earliest or first, simulation
        )
    else:
        start = first if measure.starts is None else measure.starts
        yield date_control(key / "start", "date", "From", start, simulation)
    if not isinstance(measure.ends, Condition):
        yield date_control(key / "until", "end", "Until", measure.ends, simulation)


def _effects(key: Key, written: EffectKeys, scenario: Scenario) -> Iterator[Control | None]:
    """Offer each effect of a measure, and give None for one that is not a single number."""
    label_of = scenario.simulation.model.label
    for part in ("scale", "set"):
        for target, given in getattr(written, part).items():
            value = given.value if isinstance(given, Estimate) else given
            if not isinstance(value, float):
                yield None
            elif part == "set":
                yield number_control(key / part / target, f"Sets {label_of(target)} to", value, 0.0)
            else:
                label = FACTORS.get(target) or capitalised(label_of(target))
                yield Control(key / part / target, "factor", label, value, 0, max(2, 2 * value))
    if written.close and scenario.economy:
        is_plain = isinstance(written.close, float)
        yield (
            Control(key / "close", "share", "Work closed", written.close, 0, 1)
            if is_plain
            else None
        )
        if isinstance(resumed := written.back_to_work, float) and resumed:
            yield Control(key / "back_to_work", "share", "Back at work", resumed, 0, 1)
    for buyers, lost in written.demand if scenario.economy and scenario.economy.production else ():
        if lost:
            is_plain = isinstance(lost, float) and lost > 0
            label = f"{DEMAND[buyers]} lost"
            yield Control(key / "demand" / buyers, "share", label, lost, 0, 1) if is_plain else None


def _of_new_measures(scenario: Scenario, simulation: Simulation, today: Today) -> Iterator[Control]:
    taken = {measure.name.replace("_", " ") for measure in simulation.measures}
    names = (f"new measure {number}" for number in count(1))
    dates = simulation.dates
    start = today + ONE_DAY if today is not None and today < dates[-1] else dates[len(dates) // 4]
    for name in islice((name for name in names if name not in taken), NEW_MEASURES):
        key = Key((MEASURES, name))
        controls = [
            Control(key, "switch", capitalised(name), False),
            date_control(key / "start", "date", "From", start, simulation),
            date_control(key / "until", "end", "Until", None, simulation),
            Control(key / "scale" / TRANSMISSION, "factor", FACTORS[TRANSMISSION], 0.7, 0, 2),
        ]
        if simulation.coupling_class.needs_flows:
            controls.append(Control(key / "scale" / MOBILITY, "factor", FACTORS[MOBILITY], 1, 0, 1))
        if scenario.economy:
            controls.append(Control(key / "close", "share", "Work closed", 0, 0, 1))
        controls += _places(key, (), simulation.geography)
        yield from (replace(control, is_new=True) for control in controls)


def _of_parameters(
    scenario: Scenario, central: Simulation, is_drawn: Callable[[Key], bool]
) -> Iterator[Control]:
    """Offer the parameters that are one number: the study's own first, then the model's."""
    values = with_parameters(central.model.parameters, central.parameters)
    for name in dict.fromkeys([*scenario.setup.parameters, *values]):
        key, value = parameter_key(name), values.get(name)
        is_total = name in central.model.total_parameters  # read as a table, by population
        value = scenario.setup.parameters.get(name, value) if is_total else value
        if isinstance(value, int | float | np.ndarray) and np.size(value) == 1:
            number = float(np.ravel(value)[0])
            control = number_control(
                key, capitalised(central.model.label(name)), number, number / 4
            )
            if 0 < number <= 1 and name not in ALIASES:  # it may be a share
                control = replace(control, high=min(control.high, 1))
            yield replace(control, note="Uncertain; moving it fixes it." if is_drawn(key) else "")


def _places(key: Key, places: Any, geography: Geography) -> Iterator[Control]:
    if len(geography.ids) > 1:
        areas = [spelling(geography, geography.label(place)) for place in places]
        yield Control(key / "places", "places", "Where", [] if "all" in areas else areas)
