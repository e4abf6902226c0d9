"""What the page is sent: a study's controls and charts, and the numbers for one choice."""

import time
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from quaranta.arrays import Array
from quaranta.errors import InputError, unknown
from quaranta.features.scenarios.report.curves import observed_totals
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.serving import charts
from quaranta.features.serving.caveats import estimated_effects
from quaranta.features.serving.description import changes_in_words, description_of
from quaranta.features.serving.explorer import Choice, Explorer, Outcome, Readings, Start
from quaranta.features.serving.headlines import Pair, as_shown, gist, headlines, period_of
from quaranta.features.serving.maps import mapped
from quaranta.features.serving.ordering import orderings
from quaranta.features.serving.panels import Panel
from quaranta.features.serving.worth import unpriced, worth
from quaranta.geography.geography import ALL
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Kind
from quaranta.metrics.period import counted_after
from quaranta.report.frames import QUANTILES, area_names

SLICE = 0.6  # seconds of draws between two updates of the bands
FEWEST_DRAWS = 10  # behind a band
ROUND_OFF, SOLVER_ERROR = 1e-7, 1e-2  # how far equal pasts may differ, with one step and with two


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
        "notes": study.file.notes,
        "opening": explorer.opening,
        "effects": estimated_effects(study, explorer.posterior),
        "drawn": "runs by chance" if is_random else "simulations",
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
    area, choices = explorer.areas[question.area], [question.choice]
    if question.pinned and question.pinned != question.choice:
        choices.insert(0, question.pinned)  # first, so that the cache never lets go of it
    changes = [explorer.changes(choice)[1] for choice in choices][-1]
    try:
        outcomes = [explorer.outcome(choice) for choice in choices][::-1]
        if question.more:
            _draw_for_a_while(explorer, outcomes, area, is_wanted)
    except InputError as error:
        return {"problems": error.problems}
    own, pinned = outcomes[0], outcomes[1] if len(outcomes) > 1 else None
    count, total = _progress(outcomes, area)
    stacks = [_stacked(outcome, area, count) for outcome in outcomes]
    shown, *others = (
        headlines(outcome, draws, area, explorer.fitted)
        for outcome, draws in zip(outcomes, stacks, strict=True)
    )
    written = explorer.written() if area == ALL else []
    pairs = [
        Pair(
            each,
            others[0].get(name) if others else None,
            [amounts[name] for amounts in written or () if name in amounts],
        )
        for name, each in shown.items()
    ]
    warnings = [explorer.doubt_about_deaths, *own.warnings, *unpriced(explorer.study, changes)]
    doubtful = [own.run.simulation.model.deaths] if explorer.doubt_about_deaths else []
    is_counterfactual = _changes_the_past(own, explorer.as_fitted)
    leaves_out_a_change = any(_changes_the_past(own, other) for other in outcomes[1:])
    return {
        "description": description_of(own.start.scenario, changes) if changes else "",
        "moved": changes_in_words(own.start.scenario, changes),
        "warnings": list(filter(None, warnings)),
        "isCounterfactual": is_counterfactual,
        "period": period_of(own),
        "gist": gist(pairs, doubtful),
        "worth": worth(explorer.study, pairs),
        "calendars": own.cells,
        "draws": count,
        "total": total,
        "finished": count == total and written is not None,
        "figures": [as_shown(pair, with_whole=leaves_out_a_change) for pair in pairs],
        "first": str(own.run.simulation.dates[0]),
        "pinnedFirst": str(outcomes[-1].run.simulation.dates[0]),
        "curves": [
            _curve(panel, own, area, stacks[0].curves, stacks[1].curves if pinned else {})
            for panel in own.start.display.panels
        ],
        "map": mapped(own, pinned, question.mapped, question.day, against=question.against),
    }


def _draw_for_a_while(
    explorer: Explorer, outcomes: list[Outcome], area: str, is_wanted: Callable[[], bool]
) -> None:
    """Run the draws that are shown, and then those of the scenarios that decide their digits."""
    until = time.monotonic() + SLICE

    def go_on() -> bool:
        return is_wanted() and time.monotonic() < until

    explorer.draw_more(outcomes, area, go_on)
    if area == ALL:
        explorer.draw_written(go_on)


def _progress(outcomes: list[Outcome], area: str) -> tuple[int, int | None]:
    """Count the draws to show, and those that there will be, which is None until it is known."""
    samples = [outcome.sample for outcome in outcomes if outcome.sample is not None]
    if len(samples) < len(outcomes):
        return 0, None
    total = max(len(sample.values) for sample in samples)
    uncertain = (each for each, sample in zip(outcomes, samples, strict=True) if sample.values)
    done = min((len(outcome.draws(area)) for outcome in uncertain), default=0)
    return (done if done >= min(FEWEST_DRAWS, total) else 0), total


def _changes_the_past(own: Outcome, usual: Outcome) -> bool:
    """Tell whether two central runs have parted by the `as_of` date."""
    if own is usual or own.start.settings.as_of is None:
        return False
    runs = (own.run.simulation, usual.run.simulation)
    if runs[0].dates[0] != runs[1].dates[0]:
        return True
    today = min(own.context.as_of_day, len(runs[1].dates) - 1)
    tolerance = ROUND_OFF if runs[0].steps_needed == runs[1].steps_needed else SOLVER_ERROR
    others = {panel.name: panel for panel in usual.start.display.panels}
    for panel in (panel for panel in own.start.display.panels if panel.name in others):
        # What starts on a date shows at once in that date's costs and its Rt.
        until = today if panel.metric.kind is Kind.ACCRUAL or panel.name == RT else today + 1
        one = panel.metric.curve(own.context)[:until]
        other = others[panel.name].metric.curve(usual.context)[:until]
        if not np.allclose(one, other, rtol=tolerance, atol=tolerance, equal_nan=True):
            return True
    return False


def _scenario(start: Start) -> dict[str, Any]:
    scenario, today = start.scenario, start.settings.as_of
    return {
        "name": scenario.label,
        "title": scenario.title,
        "inASentence": scenario.in_a_sentence,
        "description": scenario.description,
        "today": None if today is None else str(today),
        "hasFuture": counted_after(start.central, start.settings) is not None,
        "controls": [control.described() for control in start.controls.values()],
        "orderings": orderings(scenario, start.controls),
        "grids": [grid.described(start.central) for grid in start.grids],
    }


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
        "levels": {name: charts.listed(level) for name, level in levels.items()},
        "pinned": charts.listed(np.median(pinned[panel.name], axis=0))
        if panel.name in pinned
        else [],
        "reference": 1 if panel.name == RT else capacity,
    }
