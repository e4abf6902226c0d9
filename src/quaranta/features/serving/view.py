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
from quaranta.features.serving.explorer import Choice, Explorer, Outcome, Readings, Start
from quaranta.features.serving.headlines import as_shown, headlines
from quaranta.features.serving.panels import Panel
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Kind
from quaranta.report import words
from quaranta.report.frames import QUANTILES, area_names, capitalised

SLICE = 0.6  # seconds of draws between two updates of the bands
FEWEST_DRAWS = 10  # behind a band


class Question(BaseModel):
    """A question asks for all that the page shows of one choice, in one area."""

    model_config = ConfigDict(extra="forbid", strict=True)
    page: Annotated[str, Field(max_length=40)] = ""
    turn: Annotated[int, Field(ge=0, lt=2**53)] = 0
    version: str | None = None  # of the study that the page shows
    choice: Choice = Choice()
    pinned: Choice | None = None
    area: str = "all"
    mapped: str | None = None  # a panel's name
    against: bool = False  # the map shows the difference from the pinned scenario
    day: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    more: bool = False  # run further draws first


def described(explorer: Explorer) -> dict[str, Any]:
    """Describe what never changes with a choice: the areas, the controls and the charts."""
    study, geography = explorer.study, explorer.geography
    names = area_names(geography)
    starts = explorer.starts.values()
    panels = {panel.name: (panel, start) for start in starts for panel in start.display.panels}
    is_random = study.keys(ScenarioKeys).chance
    return {
        "title": study.title,
        "drawn": "runs by chance" if is_random else "draws",
        "areas": [
            {"id": text, "name": names[area], "places": geography.areas[area].tolist()}
            for text, area in explorer.areas.items()
        ],
        "scenarios": [_scenario(start) for start in starts],
        "charts": [
            {
                "name": name,
                "title": panel.title,
                "hasPlaces": panel.has_places,
                "spec": charts.curve(panel, start.central.dates, len(panels)),
                "observed": _observed(explorer, name),
            }
            for name, (panel, start) in panels.items()
        ],
        "map": charts.outlines(geography),
    }


def answer(explorer: Explorer, question: Question, is_wanted: Callable[[], bool]) -> dict[str, Any]:
    """Give the numbers for one choice or, if it cannot be run, its problems."""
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
        "figures": _tiles(explorer, outcomes, stacks, area),
        "first": str(own.run.simulation.dates[0]),
        "pinnedFirst": str(outcomes[-1].run.simulation.dates[0]),
        "curves": [
            _curve(panel, own, area, stacks[0].curves, stacks[1].curves if pinned else {})
            for panel in own.start.display.panels
        ],
        "map": _map(question, own, pinned),
    }


def _progress(outcomes: list[Outcome], area: str) -> tuple[int, int | None]:
    """Count the draws to show, and those that there will be, which is None until it is known."""
    samples = [outcome.sample for outcome in outcomes if outcome.sample is not None]
    if len(samples) < len(outcomes):
        return 0, None
    total = max(len(sample.values) for sample in samples)
    uncertain = (each for each, sample in zip(outcomes, samples, strict=True) if sample.values)
    done = min((len(outcome.draws(area)) for outcome in uncertain), default=0)
    return (done if done >= min(FEWEST_DRAWS, total) else 0), total


def _tiles(
    explorer: Explorer, outcomes: list[Outcome], stacks: list[Readings], area: str
) -> list[dict[str, Any]]:
    own, *others = (
        headlines(outcome, draws, area, explorer.fitted)
        for outcome, draws in zip(outcomes, stacks, strict=True)
    )
    pinned = others[0] if others else {}
    return [as_shown(headline, pinned.get(name)) for name, headline in own.items()]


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


def _stacked(outcome: Outcome, area: str, count: int) -> Readings:
    """Stack the first `count` draws or, while there are none, the central run alone."""
    return Readings.stack(outcome.draws(area)[:count] or [outcome.central_readings(area)])


def _curve(
    panel: Panel, outcome: Outcome, area: str, own: dict[str, Array], pinned: dict[str, Array]
) -> dict[str, Any]:
    draws, at = own[panel.name], list(outcome.run.simulation.geography.areas).index(area)
    levels = {"value": draws[0]}
    if len(draws) > 1:
        levels = dict(
            zip(QUANTILES, np.quantile(draws, list(QUANTILES.values()), axis=0), strict=True)
        )
    capacity = None if panel.capacity is None else float(panel.capacity[at])
    return {
        "name": panel.name,
        "levels": {name: _listed(level) for name, level in levels.items()},
        "pinned": _listed(np.median(pinned[panel.name], axis=0)) if panel.name in pinned else [],
        "reference": 1 if panel.name == RT else capacity,
    }


def _map(question: Question, own: Outcome, pinned: Outcome | None) -> dict[str, Any]:
    """Map one panel of the central run on one date, with a scale that serves every date."""
    panel, simulation = _mapped(own, question.mapped), own.run.simulation
    table, dates = own.by_place(panel), simulation.dates
    factors, unit = _per_head(panel, simulation.geography.residents)
    busiest = int(np.nan_to_num(table.sum(axis=1)).argmax())
    day = min(busiest if question.day is None else question.day, len(dates) - 1)
    usual = _pinned_table(pinned, panel.name, dates) if pinned else None
    is_difference = question.against and usual is not None
    if is_difference:
        table = table - usual
    top = float(np.nanmax(np.fmax.reduce(abs(table), axis=0) * factors, initial=0)) or 1.0
    return {
        "name": panel.name,
        "unit": unit,
        "day": day,
        "days": len(dates),
        "date": words.day(dates[day]),
        "canCompare": usual is not None,
        "values": _listed(table[day] * factors),
        "ends": [-top if is_difference else 0.0, top],
    }


def _mapped(outcome: Outcome, name: str | None) -> Panel:
    """Find the panel that is asked for, or else the first that counts a stock of people."""
    panels = [panel for panel in outcome.start.display.panels if panel.has_places]
    asked = [panel for panel in panels if panel.name == name]
    stocks = [panel for panel in panels if panel.adds_up and panel.metric.kind is Kind.STOCK]
    return (asked or stocks or panels)[0]


def _per_head(panel: Panel, residents: Array) -> tuple[Array, str]:
    """Give the factors that make places of different sizes comparable, and the map's unit."""
    if not panel.adds_up:
        return np.ones(1), capitalised(panel.label)
    per_resident = 1 / np.maximum(residents, 1e-9)
    if panel.metric.unit.is_money:
        return per_resident, "Per resident"
    if panel.metric.kind is Kind.STOCK:
        return 1e5 * per_resident, "Per 100,000 residents"
    return 1e5 * per_resident, "Per 100,000 residents a day"


def _pinned_table(pinned: Outcome, name: str, dates: Array) -> Array | None:
    """Give the pinned scenario's panel by date and place, if it has one over the same dates."""
    panel = next((each for each in pinned.start.display.panels if each.name == name), None)
    if panel is None or not np.array_equal(pinned.run.simulation.dates, dates):
        return None
    return pinned.by_place(panel)


def _listed(values: Array) -> list[float | None]:
    """List values for JSON, which has null in place of NaN."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
