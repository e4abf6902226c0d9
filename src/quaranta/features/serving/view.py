"""What the page is sent: a study's controls and charts, and the numbers for one choice."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from quaranta.arrays import Array
from quaranta.errors import InputError, unknown
from quaranta.features.scenarios.report.curves import observed_totals
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.serving import charts
from quaranta.features.serving.explorer import Choice, Curves, Explorer, Outcome, Start
from quaranta.features.serving.figures import as_shown, headlines
from quaranta.features.serving.gauges import RT, Gauge
from quaranta.report import words
from quaranta.report.frames import QUANTILES, area_names, capitalised

SLICE = 0.6  # seconds of draws between two updates of the bands
FEWEST_DRAWS = 10  # behind a band
PER_HEAD = {"money": (1, "Per resident"), "events": (1e5, "Per 100,000 residents a day")}


class Question(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    page: Annotated[str, Field(max_length=40)] = ""
    turn: Annotated[int, Field(ge=0, lt=2**53)] = 0
    version: str | None = None  # of the study that the page shows
    choice: Choice = Choice()
    pinned: Choice | None = None
    area: str = "all"
    mapped: str | None = None  # a gauge's name
    against: bool = False  # the map shows the difference from the pinned scenario
    day: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    more: bool = False  # run further draws first


def described(explorer: Explorer) -> dict[str, Any]:
    study, geography = explorer.study, explorer.geography
    names = area_names(geography)
    gauges = {g.name: (g, start) for start in explorer.starts.values() for g in start.gauges}
    is_random = study.keys(ScenarioKeys).chance
    return {
        "title": study.title,
        "drawn": "runs by chance" if is_random else "draws",
        "areas": [
            {"id": text, "name": names[area], "places": geography.areas[area].tolist()}
            for text, area in explorer.areas.items()
        ],
        "scenarios": [_scenario(start) for start in explorer.starts.values()],
        "charts": [
            {
                "name": name,
                "title": gauge.title,
                "spec": charts.curve(gauge, start.central.dates, len(gauges)),
                "observed": _observed(explorer, name),
            }
            for name, (gauge, start) in gauges.items()
        ],
        "map": charts.outlines(geography),
    }


def answer(explorer: Explorer, question: Question, is_wanted: Callable[[], bool]) -> dict[str, Any]:
    """A choice that the page offers but that cannot be run is answered with its problems."""
    if question.area not in explorer.areas:
        raise unknown("area", question.area[:100], explorer.areas)
    area, listed = explorer.areas[question.area], [question.choice]
    if question.pinned and question.pinned != question.choice:
        listed.insert(0, question.pinned)  # first, so that the cache never lets go of it
    for choice in listed:
        explorer.changes(choice)
    try:
        outcomes = [explorer.outcome(choice) for choice in listed][::-1]
        if question.more:
            until = time.monotonic() + SLICE
            explorer.draw_more(outcomes, area, lambda: is_wanted() and time.monotonic() < until)
    except InputError as error:
        return {"problems": error.problems}
    own, pinned = outcomes[0], outcomes[1] if len(outcomes) > 1 else None
    count, total = _progress(outcomes, area)
    stacks = [_stacked(outcome, area, count) for outcome in outcomes]
    return {
        "draws": count,
        "total": total,
        "finished": count == total,
        "figures": _figures(explorer, outcomes, stacks, area),
        "first": str(own.run.simulation.dates[0]),
        "pinnedFirst": str(outcomes[-1].run.simulation.dates[0]),
        "curves": [
            _curve(gauge, own, area, stacks[0], stacks[1] if pinned else {})
            for gauge in own.start.gauges
        ],
        "map": _map(question, own, pinned),
    }


def _progress(outcomes: list[Outcome], area: str) -> tuple[int, int | None]:
    """The draws to show, and how many there will be: None until that is known."""
    samples = [outcome.sample for outcome in outcomes if outcome.sample is not None]
    if len(samples) < len(outcomes):
        return 0, None
    total = max(len(sample.values) for sample in samples)
    uncertain = (each for each, sample in zip(outcomes, samples, strict=True) if sample.values)
    done = min((len(outcome.draws(area)) for outcome in uncertain), default=0)
    return done * (done >= min(FEWEST_DRAWS, total)), total


def _figures(
    explorer: Explorer, outcomes: list[Outcome], stacks: list[Curves], area: str
) -> list[dict[str, Any]]:
    fitted = explorer.fitted
    own, *others = (
        list(headlines(outcome, curves, area, fitted))
        for outcome, curves in zip(outcomes, stacks, strict=True)
    )
    pinned = {each.name: each for other in others for each in other}
    return [as_shown(each, pinned.get(each.name)) for each in own]


def _scenario(start: Start) -> dict[str, Any]:
    controls = [
        asdict(control) | {"key": key, "measure": control.measure}
        for key, control in start.controls.items()
    ]
    scenario = start.scenario
    return {"name": scenario.label, "description": scenario.description, "controls": controls}


def _observed(explorer: Explorer, series: str) -> list[tuple[str, float]]:
    counts = observed_totals(explorer.study.observed, series)
    return [] if counts is None else [(str(x.date()), float(y)) for x, y in counts.to_numpy()]


def _stacked(outcome: Outcome, area: str, count: int) -> Curves:
    draws = outcome.draws(area)[:count] or [outcome.curves(area)]
    return {name: np.stack([each[name] for each in draws]) for name in draws[0]}


def _curve(
    gauge: Gauge, outcome: Outcome, area: str, own: Curves, pinned: Curves
) -> dict[str, Any]:
    draws, places = own[gauge.name], outcome.run.simulation.geography.areas[area]
    levels = {"value": draws[0]}
    if len(draws) > 1:
        levels = dict(
            zip(QUANTILES, np.quantile(draws, list(QUANTILES.values()), axis=0), strict=True)
        )
    capacity = None if gauge.capacity is None else float(gauge.capacity[places].sum())
    return {
        "name": gauge.name,
        "levels": {name: _listed(level) for name, level in levels.items()},
        "pinned": _listed(np.median(pinned[gauge.name], axis=0)) if gauge.name in pinned else [],
        "reference": 1 if gauge.name == RT else capacity,
    }


def _map(question: Question, own: Outcome, pinned: Outcome | None) -> dict[str, Any]:
    """Of the central run, on one date, with a scale that serves every date."""
    gauges, simulation = own.start.gauges, own.run.simulation
    gauge = next((each for each in gauges if each.name == question.mapped), None)
    gauge = gauge or min(gauges, key=lambda each: each.kind != "people")
    table, per, unit = own.table(gauge), np.ones(1), capitalised(gauge.label)
    if gauge.adds_up:
        size, unit = PER_HEAD.get(gauge.kind, (1e5, "Per 100,000 residents"))
        per = size / np.maximum(simulation.geography.residents, 1e-9)
    other = pinned and next((g for g in pinned.start.gauges if g.name == gauge.name), None)
    dates = simulation.dates
    can_compare = bool(pinned and other and np.array_equal(pinned.run.simulation.dates, dates))
    busiest = int(np.nan_to_num(table.sum(axis=1)).argmax())
    if is_against := (question.against and can_compare):
        assert pinned and other
        table = table - pinned.table(other)
    day = min(busiest if question.day is None else question.day, len(dates) - 1)
    top = float(np.nanmax(np.fmax.reduce(abs(table), axis=0) * per, initial=0)) or 1.0
    return {
        "name": gauge.name,
        "unit": unit,
        "day": day,
        "days": len(dates),
        "date": words.day(dates[day]),
        "canCompare": can_compare,
        "values": _listed(table[day] * per),
        "ends": [-top * is_against, top],
    }


def _listed(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
