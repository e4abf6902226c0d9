"""The epidemic over time and space: national curves, a map, and a panel for each region."""

from collections.abc import Sequence

from quaranta.features.scenarios.report.frames import (
    measure_dates,
    observed_totals,
    per_100k,
    scenario_curves,
)
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.observations.data import Observed
from quaranta.report.charts.curves import curves
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.small_multiples import small_multiples
from quaranta.report.frames import axis_title, capitalised, panels
from quaranta.report.page import Block, Chapter, Figure, Row
from quaranta.report.part import Part

BANDS = "Lines are medians; the bands hold 50 % and 95 % of the draws."
DOTS = "Dots are the data."


def epidemic_curves(scenarios: StudyResults) -> Part:
    results = scenarios.of_variant()
    return Part(
        [
            Chapter("Over time", overall_curves(results, observed=scenarios.study.observed)),
            Chapter("Place by place", [*_map(results), *by_panel(results)]),
        ]
    )


def overall_curves(
    results: Sequence[ScenarioResult], prefix: str = "", observed: Sequence[Observed] = ()
) -> list[Block]:
    model, marks = results[0].run.simulation.model, measure_dates(results)
    capacities = results[0].run.simulation.capacities
    figures = []
    for series in dict.fromkeys([*model.leading, *model.derived]):
        title = axis_title(model, series)
        beds = capacities.get(f"{series}_beds")
        counts = observed_totals(observed, series)
        chart = curves(
            scenario_curves(results, series),
            x_title="Date",
            y_title=title,
            observed=counts,
            measures=marks,
            reference=None if beds is None else ("beds", float(beds.sum())),
        )
        notes = [BANDS] * bool(results[0].draws) + [DOTS] * (counts is not None and len(counts) > 0)
        figures.append(Figure(f"{prefix}{series}", title, chart, " ".join(notes)))
    reproduction = curves(
        scenario_curves(results, "Rt"),
        x_title="Date",
        y_title="Infections caused per infection",
        measures=marks,
        reference=("", 1.0),
    )
    caption = "Above the level line at 1, the epidemic grows."
    figures.append(
        Figure(f"{prefix}reproduction", "The reproduction number", reproduction, caption)
    )
    first = figures[: len(figures) % 2]
    pairs = range(len(first), len(figures), 2)
    return [*first, *(Row(figures[index : index + 2]) for index in pairs)]


def by_panel(results: Sequence[ScenarioResult], prefix: str = "") -> list[Block]:
    simulation = results[0].run.simulation
    level, areas = panels(simulation.geography)
    if not areas:
        return []
    series = simulation.model.leading[0]
    title = axis_title(simulation.model, series)
    chart = small_multiples(
        scenario_curves(results, series, areas), x_title="Date", y_title=title, independent=True
    )
    return [
        Figure(
            f"{prefix}by-{level}", f"{title}, by {level}", chart, "Each panel has its own scale."
        )
    ]


def _map(results: Sequence[ScenarioResult]) -> list[Block]:
    simulation = results[0].run.simulation
    if not can_map(simulation.geography) or len(simulation.geography.ids) < 2:
        return []
    model = simulation.model
    series = next(
        (name for name in model.leading if not model.is_incidence(name)), model.leading[0]
    )
    label = capitalised(model.label(series))
    chart = place_map(
        simulation.geography,
        per_100k(results, series),
        value_title="Per 100,000 residents",
        scale="sqrt",
    )
    return [
        Figure("map", f"{label}, by place and date", chart, "Move the slider to change the date.")
    ]
