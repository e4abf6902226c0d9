"""The values that a page may change. Nothing that is not listed here reaches a study."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any, Literal

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.features.serving.section import ServeSection
from quaranta.geography.geography import Geography
from quaranta.keys import ALIASES, Key, parameter_key, with_parameters
from quaranta.policy.condition import Condition
from quaranta.policy.measure import MOBILITY, TRANSMISSION, Measure
from quaranta.policy.orders import NONE
from quaranta.policy.section import EffectKeys, MeasureSection
from quaranta.report.frames import capitalised
from quaranta.schema import Estimate
from quaranta.study.build import Scenario
from quaranta.study.named_dates import is_named

MEASURES = "measures"
MOST_DAYS_SHIFTED = 28
NEW_MEASURES = 4
MOST_PLACES = 200  # named by one measure
DEMAND = {"households": "Households' demand", "other": "Other demand"}
FACTORS = {TRANSMISSION: "Transmission", MOBILITY: "Travel"}
Kind = Literal["switch", "date", "end", "factor", "share", "number", "places", "choice"]


@dataclass(frozen=True)
class Control:
    """A control offers one value of a study. Dates are ISO text, and an `end` may be None."""

    key: Key
    kind: Kind
    label: str
    value: Any
    low: Any = None
    high: Any = None
    step: float = 0.01
    is_new: bool = False  # of a measure that the study does not have, and that starts off
    note: str = ""
    options: tuple[str, ...] = ()  # of a choice

    @property
    def measure(self) -> str | None:
        return self.key[1] if self.key[0] == MEASURES else None

    def checked(self, value: Any, areas: frozenset[str]) -> Any:
        """Check a value from the page, and give it as a study file would hold it."""
        match self.kind, value:
            case ("switch", bool()) | ("end", None):
                return value
            case "date" | "end", str() if self.low <= value <= self.high:
                with suppress(ValueError):
                    return dt.date.fromisoformat(value)
            case "choice", str() if value in self.options:
                return value
            case "places", list() if len(value) <= MOST_PLACES:
                if all(isinstance(area, str) and area in areas for area in value):
                    return list(dict.fromkeys(value))
            case "factor" | "share" | "number", int() | float() if self.low <= value <= self.high:
                return float(value)
        span = "" if self.low is None else f" Give one from {self.low} to {self.high}."
        raise InputError(f"{self.key}: the page does not offer this value.{span}")


def spelling(geography: Geography, area: str) -> str:
    """Spell an area as a study file must, where a place may bear its region's name."""
    return area if geography.fits(area) == [area] or area in geography.ids else f"region:{area}"


def controls_of(
    scenario: Scenario, central: Simulation, is_drawn: Callable[[Key], bool], section: ServeSection
) -> dict[str, Control]:
    """List a scenario's controls by key. `central` has the best estimates of drawn values."""
    read = {measure.name: measure for measure in central.measures}
    found = list(_of_named_dates(scenario))
    found += [
        control
        for written in scenario.setup.measures
        for control in _of_measure(written, read[written.name], scenario, is_drawn)
    ]
    found += _of_parameters(scenario, central, is_drawn)
    if section.controls is not None:
        listed = [Key.parse(text, scenario.setup) for text in section.controls]
        found = [control for control in found if any(map(control.key.is_within, listed))]
    for text, (low, high) in section.ranges.items():
        key = Key.parse(text, scenario.setup)
        found = [_between(each, low, high) if each.key == key else each for each in found]
    if section.new_measures:
        found += _of_new_measures(scenario, central)
    return {str(control.key): control for control in found}


def _of_named_dates(scenario: Scenario) -> Iterator[Control]:
    dates = scenario.setup.dates
    for name, given in dates.items():
        if not isinstance(given, str):  # one that follows another moves with it
            label = capitalised(name.replace("_", " "))
            yield _date(Key(("dates", name)), "date", label, given, scenario.simulation)


def _of_measure(
    written: MeasureSection, measure: Measure, scenario: Scenario, is_drawn: Callable[[Key], bool]
) -> Iterator[Control]:
    key, simulation = Key((MEASURES, measure.name)), scenario.simulation
    tests = [("Starts", written.start), ("Ends", written.until)]
    note = " ".join(
        f"{verb} with the date “{text}”." if is_named(text) else f"{verb} when {text}."
        for verb, text in tests
        if isinstance(text, str)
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
        yield _date(key / "earliest", "date", "Not before", measure.earliest or first, simulation)
    else:
        start = first if measure.starts is None else measure.starts
        yield _date(key / "start", "date", "From", start, simulation)
    if not isinstance(measure.ends, Condition):
        yield _date(key / "until", "end", "Until", measure.ends, simulation)


def _effects(key: Key, written: EffectKeys, scenario: Scenario) -> Iterator[Control | None]:
    """Offer each effect of a measure, and give None for one that is not a single number."""
    label_of = scenario.simulation.model.label
    for part in ("scale", "set"):
        for target, given in getattr(written, part).items():
            value = given.value if isinstance(given, Estimate) else given
            if not isinstance(value, float):
                yield None
            elif part == "set":
                yield _number(key / part / target, f"Sets {label_of(target)} to", value, 0.0)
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


def _of_new_measures(scenario: Scenario, simulation: Simulation) -> Iterator[Control]:
    taken = {measure.name.replace("_", " ") for measure in simulation.measures}
    names = (f"new measure {number}" for number in count(1))
    dates, as_of = simulation.dates, scenario.setup.figures.as_of
    start = as_of if as_of and np.datetime64(as_of) < dates[-1] else dates[len(dates) // 4]
    for name in islice((name for name in names if name not in taken), NEW_MEASURES):
        key = Key((MEASURES, name))
        controls = [
            Control(key, "switch", capitalised(name), False),
            _date(key / "start", "date", "From", start, simulation),
            _date(key / "until", "end", "Until", None, simulation),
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
            control = _number(key, capitalised(central.model.label(name)), number, number / 4)
            if 0 < number <= 1 and name not in ALIASES:  # it may be a share
                control = replace(control, high=min(control.high, 1))
            yield replace(control, note="Uncertain; moving it fixes it." if is_drawn(key) else "")


def _number(key: Key, label: str, value: float, low: float) -> Control:
    low, high = sorted((low, 2 * value or 1.0))
    return _between(Control(key, "number", label, value), low, high)


def _between(control: Control, low: float, high: float) -> Control:
    """Give a slider 100 to 1,000 round steps, over a range that holds the study's own value."""
    if control.kind not in ("factor", "share", "number"):
        raise InputError(f"serve.ranges: {control.key} is not a number. Remove it.")
    low, high = min(low, control.value), max(high, control.value)
    step = 10.0 ** math.floor(math.log10((high - low) / 100))
    ends = (math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9))
    low, high = (float(f"{steps * step:.12g}") for steps in ends)
    return replace(control, low=low, high=high, step=step)


def _date(key: Key, kind: Kind, label: str, when: Any, simulation: Simulation) -> Control:
    first, last = (str(simulation.dates[at]) for at in (0, -1))
    day = None if when is None else str(np.datetime64(when, "D"))
    return Control(key, kind, label, day, min(first, day or first), max(last, day or last))


def _places(key: Key, places: Any, geography: Geography) -> Iterator[Control]:
    if len(geography.ids) > 1:
        areas = [spelling(geography, geography.label(place)) for place in places]
        yield Control(key / "places", "places", "Where", [] if "all" in areas else areas)
