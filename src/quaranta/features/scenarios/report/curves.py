"""The epidemic over time and space: national curves, a map, and a panel for each region."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.features.scenarios.calendars import calendars_of
from quaranta.features.scenarios.result import CURVE, ScenarioResult, StudyResults
from quaranta.metrics.epidemic import RT
from quaranta.observations.data import Observed
from quaranta.policy.calendar import Calendar
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.data import thinned
from quaranta.report.charts.place_map import MOST_VALUES, can_map, place_map
from quaranta.report.frames import area_names, axis_title, capitalised, panels
from quaranta.report.page import Block, Chapter, Figure, Part, Row
from quaranta.time_units import ONE_DAY

BANDS = "Lines are medians; the bands hold 50 % and 95 % of the draws."
DOTS = "Dots are the data."
MOST_MARKS = 12
SIDES = {-1: "below 1", 0: "too near 1 to tell the side", 1: "above 1"}


def epidemic_curves(scenarios: StudyResults) -> Part:
    """Write the chapters that show the epidemic over time and place by place."""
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
    """Draw the leading series, the derived series and Rt, for all places together."""
    model, marks = results[0].run.simulation.model, measure_dates(results)
    figures = []
    for series in dict.fromkeys([*model.leading, *model.derived]):
        title = axis_title(model, series)
        counts = observed_totals(observed, series)
        frame = scenario_curves(results, series)
        chart = curves(
            frame,
            y_title=title,
            observed=counts,
            measures=marks,
            reference=capacity_of(results[0], series),
        )
        figures.append(
            Figure(
                f"{prefix}{series}",
                titles.over_time(*on_common_dates(title, frame, results)),
                chart,
                curve_caption(results[0], counts),
            )
        )
    numbers = scenario_curves(results, RT)
    reproduction = curves(
        numbers,
        y_title="Infections caused per infection",
        measures=marks,
        reference=("", 1.0),
    )
    caption = "Above the level line at 1, the epidemic grows."
    figures.append(
        Figure(
            f"{prefix}reproduction",
            _growth(*on_common_dates("The reproduction number", numbers, results)),
            reproduction,
            caption,
        )
    )
    first = figures[: len(figures) % 2]
    pairs = range(len(first), len(figures), 2)
    return [*first, *(Row(figures[index : index + 2]) for index in pairs)]


def curve_caption(result: ScenarioResult, counts: pd.DataFrame | None) -> str:
    """Explain the bands and the dots of a chart, as far as it has them."""
    notes = [BANDS] if result.draws else []
    if counts is not None and len(counts):
        notes.append(DOTS)
    return " ".join(notes)


def on_common_dates(
    subject: str, frame: pd.DataFrame, results: Sequence[ScenarioResult], column: str = "x"
) -> tuple[str, pd.DataFrame]:
    """Cut a chart's rows to the dates of every scenario, and say so in its subject."""
    if not any(result.period for result in results):
        return subject, frame
    first = max(result.run.simulation.dates[0] for result in results)
    last = min(result.run.simulation.dates[-1] for result in results)
    if last < first:
        return f"{subject} (baseline)", frame[frame["series"] == results[0].scenario.title]
    span = f"{words.day(first)} to {words.day(last)}"
    return f"{subject} ({span})", frame[frame[column].between(first, last)]


def capacity_of(result: ScenarioResult, series: str) -> tuple[str, float] | None:
    """Give the name and the total of the capacity that a series fills, if any."""
    name = next((name for name, load in result.loads.items() if load == (series,)), None)
    capacities = result.run.simulation.capacities
    return (name.replace("_", " "), float(capacities[name].sum())) if name else None


def _growth(subject: str, numbers: pd.DataFrame) -> str:
    """Tell on which side of 1 each scenario ends, and claim none if its interval holds 1."""
    sides: dict[str, list[str]] = {}
    for name, last in numbers.groupby("series", sort=False).last().iterrows():
        excess = [last.get(end, np.nan) - 1 for end in ("value", "lower", "upper")]
        sides.setdefault(SIDES[words.sign_of(*excess)], []).append(str(name))
    if not sides:
        return f"{subject} is not defined"
    if len(sides) == 1:
        ((side, names),) = sides.items()
        return f"{subject} ends {side}{' in every scenario' if names[1:] else ''}"
    told = (f"{side} in {words.listing(names, 3)}" for side, names in sides.items())
    return f"{subject} ends {'; '.join(told)}"


def by_panel(results: Sequence[ScenarioResult], prefix: str = "") -> list[Block]:
    """Draw the leading series with a panel for each region or place."""
    simulation = results[0].run.simulation
    level, areas = panels(simulation.geography)
    if not areas:
        return []
    series = simulation.model.leading[0]
    title = axis_title(simulation.model, series)
    frame = scenario_curves(results, series, areas)
    chart = small_multiples(frame, y_title=title, independent=True)
    found = titles.by_label(*on_common_dates(f"{title}, by {level}", frame, results), "panel")
    return [Figure(f"{prefix}by-{level}", found, chart, "Each panel has its own scale.")]


def _map(results: Sequence[ScenarioResult]) -> list[Block]:
    simulation = results[0].run.simulation
    if not can_map(simulation.geography) or len(simulation.geography.ids) < 2:
        return []
    model = simulation.model
    counts = [name for name in model.leading if not simulation.share(name)]
    series = next((n for n in counts if not model.is_incidence(n)), [*counts, "infections"][0])
    label = capitalised(model.label(series))
    geography, frame = simulation.geography, per_100k(results, series)
    chart = place_map(geography, frame, value_title="Per 100,000 residents", scale="sqrt")
    style = titles.roughly if results[0].draws else titles.amount
    subject = f"{label} per 100,000, at each place's peak"
    subject, shared = on_common_dates(subject, frame, results, "date")
    found = titles.by_place_in_each(subject, geography, shared, style)
    return [Figure.of_several("map", found, chart, "Move the slider to change the date.")]


def scenario_curves(
    results: Sequence[ScenarioResult], name: str, areas: list[str] | None = None
) -> pd.DataFrame:
    """Join a curve's tables, with a `series` for each scenario and a `panel` for each area."""
    frame = pd.concat(
        result.curve(name, areas).assign(series=result.scenario.title)
        for result in results
        if (CURVE, name) in result.quantiles
    )
    names = area_names(results[0].geography)
    return frame.assign(panel=frame["area"].map(names)).drop(columns="area")


def observed_totals(observed: Sequence[Observed], series: str) -> pd.DataFrame | None:
    """Give `x` and `value` per day, if observations count a whole series in every place."""
    for each in observed:
        source = each.source
        is_plain = source.reported == 1 and not (source.reported_drift or source.is_survey)
        is_whole = is_plain and not (source.running_total or len(source.ages) or each.is_by_age)
        if source.series == series and is_whole:
            total = each.summed("all")
            if len(total.areas["all"]) == len(each.geography.ids):
                middles = total.dates + (total.shift - total.spans[:, 0] // 2) * ONE_DAY
                days = total.spans[:, 0] if total.of_events else 1
                return pd.DataFrame({"x": middles, "value": total.counts[:, 0] / days}).dropna()
    return None


def measure_dates(results: Sequence[ScenarioResult]) -> pd.DataFrame:
    """List the dates on which measures start or end everywhere that they apply."""
    marks = pd.concat(result.switches.assign(scenario=result.scenario.title) for result in results)
    found: dict[pd.Timestamp, list[str]] = {}
    first = results[0].run.simulation.dates[0]
    for calendar in calendars_of(results[0].run.simulation):
        marks = marks[marks["measure"] != calendar.name] if calendar.levels else marks
        for date, label in _changes_everywhere(calendar, results):
            found.setdefault(date, []).append(label)
        marks = marks[~marks["measure"].str.startswith(f"{calendar.name}: ")]
    for (measure, switch), rows in marks.dropna().groupby(["measure", "switch"], sort=False):
        if rows["date"].nunique() == 1 and rows["date"].iloc[0] > first:
            label = str(measure) if switch == "on" else f"end of “{measure}”"
            found.setdefault(rows["date"].iloc[0], []).append(label)
    dates = sorted(found)[:MOST_MARKS]
    return pd.DataFrame({"x": dates, "label": ["; ".join(found[date]) for date in dates]})


def _changes_everywhere(
    calendar: Calendar, results: Sequence[ScenarioResult]
) -> Iterator[tuple[pd.Timestamp, str]]:
    """Yield the dates on which a level comes to hold in every place, in the baseline."""
    simulation = results[0].run.simulation
    whose = " in the baseline" if results[1:] else ""
    for name, share in calendar.shares_under(simulation.dates, simulation.geography).items():
        is_everywhere = (share > 0).all(axis=1)
        for date in simulation.dates[1:][is_everywhere[1:] & ~is_everywhere[:-1]]:
            yield pd.Timestamp(date), f"{name} everywhere{whose}"


def per_100k(results: Sequence[ScenarioResult], series: str) -> pd.DataFrame:
    """Tabulate a series per 100,000 residents by scenario, date and place, for a map."""
    results = [result for result in results if series in result.run.series]
    geography, frames = results[0].geography, []
    dates = np.unique(np.concatenate([result.run.simulation.dates for result in results]))
    dates = dates[thinned(len(dates), MOST_VALUES // (len(geography.ids) * len(results)))]
    for result in results:
        simulation = result.run.simulation
        shown = np.isin(simulation.dates, dates)
        people = result.run.series[series][shown].sum(axis=-1)
        rates = 1e5 * people / np.maximum(geography.residents, 1e-9)
        day, place = np.indices(rates.shape).reshape(2, -1)
        columns = {
            "series": result.scenario.title,
            "date": simulation.dates[shown][day],
            "place": pd.Categorical.from_codes(place, geography.ids),
            "value": rates.ravel(),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
