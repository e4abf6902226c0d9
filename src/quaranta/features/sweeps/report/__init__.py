"""A chapter for each sweep, which opens with what it found."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.economy.losses import LOSS
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.sweeps.report.grids import grid_figure, grid_finding, point_names
from quaranta.features.sweeps.report.labels import axis_label, axis_title, level, position, quantity
from quaranta.features.sweeps.result import SweepResult, SweepResults
from quaranta.features.sweeps.section import UNNAMED
from quaranta.geography.geography import ALL
from quaranta.report import frames, titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.rows import bars, intervals
from quaranta.report.frames import MOST_PANELS, area_names, money_unit, panels
from quaranta.report.page import (
    Block,
    Brief,
    Bullets,
    Chapter,
    Figure,
    Part,
    Parts,
    Rank,
    Row,
    Text,
    TextTable,
)

QUESTION = "Which dates and values matter?"
MOST_CHARTED = 8
MOST_NAMED = 3
SMALLEST_SHARE = 0.01
INDICES = {"sobol_total": "With its interactions", "sobol_first": "By itself"}
METHODS = {
    "latin": (
        "A partial rank correlation near 1 or −1 means that the figure steadily rises or falls "
        "with a value once the others are allowed for. It says how steadily, not by how much."
    ),
    "sobol": "A Sobol index is the share of a figure's variance that is due to one value.",
}


def parts(results: SweepResults) -> Parts:
    """Write a chapter and the tables for each sweep."""
    rank = Rank.ANSWER if results.leading else Rank.ANALYSIS
    own = [_part(result, results) for result in results.each]
    return [(rank, part) for part in (*own, Part(warnings=list(results.left_out)))]


def _part(result: SweepResult, results: SweepResults) -> Part:
    """Write one sweep's part. The first of `quaranta sweep` is sweep.csv; others are named."""
    sweep, warnings = result.sweep, []
    suffix = "" if results.leading and result is results.each[0] else f"-{sweep.name}"
    tables = {f"sweep{suffix}.csv": result.table}
    if not result.sensitivity.empty:
        tables[f"sensitivity{suffix}.csv"] = result.sensitivity
    if result.contour:
        tables[f"contour{suffix}.csv"] = result.contour.by_area()
    elif sweep.section.contour:
        warnings = [f"The sweep {sweep.name} has no contour at that level of {sweep.leading.name}."]
    title = "" if results.leading and len(results.each) == 1 else f"{_title(result)}: "
    findings = [title + finding for finding in _findings(result)[:1]]
    chapter = _chapter(result, results.scenarios)
    brief = Brief(QUESTION, "".join(findings), figure=next(iter(chapter.figures), None))
    return Part(
        [chapter], findings, warnings, tables=tables, brief=brief if results.leading else None
    )


def _title(result: SweepResult) -> str:
    sweep = result.sweep
    return sweep.section.title or ("The sweep" if sweep.name == UNNAMED else sweep.name)


def _findings(result: SweepResult) -> list[str]:
    tell = grid_finding if result.sweep.section.design == "grid" else sample_finding
    return [tell(result, *output) for output in result.outputs[:MOST_CHARTED]]


def _chapter(result: SweepResult, scenarios: StudyResults) -> Chapter:
    sweep, points = result.sweep, result.points
    draw = grid_figure if sweep.section.design == "grid" else sample_figure
    figures = [f for output in result.outputs[:MOST_CHARTED] if (f := draw(result, *output))]
    has_panels = sweep.section.design == "grid" and len(sweep.axes) > 2
    blocks: list[Block] = [
        Bullets(_findings(result) or ["None of the figures applies at any point."]),
        Text(method_in_words(result, scenarios)),
        *(figures if has_panels else _in_pairs(figures)),
    ]
    if sweep.curves:
        names = [position(sweep, point, sweep.axes) for point in points.to_dict("records")]
        blocks += daily_figures(result, names, sweep.areas)
    if result.contour:
        blocks += contour_blocks(result.contour)
    return Chapter(_title(result), blocks)


def _in_pairs(figures: list[Figure]) -> list[Block]:
    pairs = (figures[first : first + 2] for first in range(0, len(figures), 2))
    return [Row(pair) if pair[1:] else pair[0] for pair in pairs]


def method_in_words(result: SweepResult, scenarios: StudyResults) -> str:
    section = result.sweep.section
    designs = {"grid": "A grid", "latin": "A Latin hypercube", "sobol": "A Sobol sample"}
    sentences = [
        section.description,
        f"{designs[section.design]} of {len(result.points):,} points around {section.scenario}.",
        METHODS.get(section.design, ""),
    ]
    if any(metric.unit.is_money for metric in result.sweep.metrics.values()):
        period = words.period(*result.sweep.dates[[0, -1]])
        sentences.append(f"The runs, and so their costs, cover the dates {period}.")
    if result.sweep.estimates:
        sentences.append("It starts from the fit's best estimates, without their uncertainty.")
        if runs := len(result.sweep.estimates.chances):
            sentences.append(f"Each point is the median of {runs} runs that go on from the counts.")
    elif any(each.draws for each in scenarios.results.values()):
        sentences.append("It starts from the study file's values, without their uncertainty.")
    if scenarios.study.keys(ScenarioKeys).chance:
        sentences.append("Its runs leave chance out.")
    if len(result.outputs) > MOST_CHARTED:
        sentences.append(f"Its table has {len(result.outputs) - MOST_CHARTED:,} more figures.")
    return " ".join(filter(None, sentences))


def _ranked(result: SweepResult, metric: str, area: str) -> pd.DataFrame:
    """List the sensitivity indices of one metric and area, the strongest first."""
    table = result.sensitivity
    table = table[(table["figure"] == metric) & (table["place"] == area)].dropna()
    labels = [axis_label(result.sweep, axis) for axis in table["axis"]]
    table = table.assign(label=labels, strength=table["value"].abs())
    return table.sort_values(["index", "strength"], ascending=False)


def sample_finding(result: SweepResult, metric: str, area: str) -> str:
    """Tell the spread of a metric over a sample, and the axes that matter most."""
    values = result.metric(metric, area)
    shown, table = quantity(result.sweep, metric, values, area), _ranked(result, metric, area)
    low, high = map(shown.style, np.nanquantile(values, [0.025, 0.975]))
    if np.nanmin(values) == np.nanmax(values):
        return f"{shown.title} is {low} throughout."
    spread = f"{shown.title} lies between {low} and {high} at 95 % of the points."
    if result.sweep.section.design == "latin":
        clear = table[table["lower"] * table["upper"] > 0].head(MOST_NAMED)
        told = [
            f"{'rises' if value > 0 else 'falls'} with {label} at {_correlation(value)}"
            for label, value in zip(clear["label"], clear["value"], strict=True)
        ]
        lead = "By partial rank correlation, it"
    else:
        is_total = table["index"] == "sobol_total"
        clear = table[is_total & (table["value"] >= SMALLEST_SHARE)].head(MOST_NAMED)
        told = [
            f"{label} ({words.percent(value)})"
            for label, value in zip(clear["label"], clear["value"], strict=True)
        ]
        lead = "With interactions, its variance is due most to"
    return f"{spread} {lead} {words.listing(told)}." if told else f"{spread} No value stands out."


def _correlation(value: float) -> str:
    return f"{value:.2f}".replace("-", "−")


def sample_figure(result: SweepResult, metric: str, area: str) -> Figure | None:
    """Draw the sensitivity indices of a metric, if it has any."""
    table = _ranked(result, metric, area)
    if table.empty:
        return None
    if result.sweep.section.design == "latin":
        chart = intervals(table, x_title="Partial rank correlation", reference=0)
    else:
        by_index = table.assign(series=table["index"].map(INDICES))
        chart = intervals(by_index, x_title="Share of the variance", reference=0)
    title = quantity(result.sweep, metric, result.metric(metric, area), area).title
    title += (
        f" depends most on {table['label'].iloc[0]}"
        if _is_clear(table)
        else ": no value stands out"
    )
    return Figure(f"{result.sweep.name}-{metric}-{area}", title, chart, "With 95 % intervals.")


def _is_clear(ranked: pd.DataFrame) -> bool:
    return bool(ranked["lower"].iloc[0] * ranked["upper"].iloc[0] > 0)


def daily_figures(
    result: SweepResult, names: Sequence[str], areas: Sequence[str]
) -> Iterator[Figure]:
    """Draw each curve, with a line for each point and a panel for each area."""
    sweep, economy = result.sweep, result.sweep.probes[0].economy
    for curve in sweep.curves:
        rows = result.curve(curve)
        rows = rows[rows["place"].isin(areas[:MOST_PANELS])]
        if curve == LOSS and economy:
            size, unit = money_unit(rows["value"].max(), economy.currency)
            title = f"Loss per day ({unit})"
        else:
            size, title = 1.0, frames.axis_title(sweep.longest.model, curve)
        columns = {
            "x": rows["date"],
            "series": np.array(names)[rows["point"]],
            "panel": rows["place"].map(area_names(sweep.longest.geography)),
            "value": rows["value"] / size,
        }
        frame = pd.DataFrame(columns)
        if len(areas) > 1:
            chart = small_multiples(frame, y_title=title, independent=True)
            found = titles.by_label(
                f"{title}, at each point", frame.drop(columns="series"), "panel"
            )
        else:
            chart = curves(frame, y_title=title)
            found = titles.over_time(f"{title}, at each point", frame)
        yield Figure(f"{sweep.name}-{curve}-by-date", found, chart)


def contour_blocks(contour: SweepResult) -> list[Block]:
    """Compare the points of a contour, which agree overall, area by area."""
    sweep, names = contour.sweep, point_names(contour)
    by, areas = panels(sweep.longest.geography)
    blocks: list[Block] = [Text(_contour_finding(contour, areas)), _contour_table(contour)]
    if areas:
        blocks.append(_by_area(contour, by, areas))
    return [*blocks, *daily_figures(contour, names, areas or [ALL])]


def _contour_finding(contour: SweepResult, areas: list[str]) -> str:
    sweep = contour.sweep
    metric, area = sweep.leading.name, sweep.areas[0]
    values = contour.metric(metric, area)
    shown = quantity(sweep, metric, values, area)
    told = (
        f"{shown.title} is about {shown.style(np.median(values))} at each of the "
        f"{len(values)} marked points."
    )
    gaps = pd.Series({name: np.ptp(contour.metric(metric, name)) for name in areas}).dropna()
    if gaps.empty:
        return told
    widest = str(gaps.idxmax())
    own = contour.metric(metric, widest)
    return (
        f"{told} Among them it differs most in {area_names(sweep.longest.geography)[widest]}: "
        f"{shown.style(own.min())} at point {own.argmin() + 1}, and "
        f"{shown.style(own.max())} at point {own.argmax() + 1}."
    )


def _contour_table(contour: SweepResult) -> TextTable:
    sweep = contour.sweep
    columns = {"Point": list(map(words.number, range(1, len(contour.points) + 1)))}
    for axis, values in contour.points.items():
        columns[axis_title(sweep, str(axis))] = list(map(level, values))
    for metric in sweep.metrics:
        values = contour.metric(metric, sweep.areas[0])
        shown = quantity(sweep, metric, values, sweep.areas[0])
        columns[shown.title] = list(map(shown.style, values))
    return TextTable(pd.DataFrame(columns), "Points on one contour, each run anew.")


def _by_area(contour: SweepResult, by: str, areas: list[str]) -> Figure:
    sweep, metric = contour.sweep, contour.sweep.leading.name
    table = pd.DataFrame({a: contour.metric(metric, a) for a in areas}, point_names(contour))
    shown = quantity(sweep, metric, table.to_numpy())
    table = table[table.mean().sort_values(ascending=False).index] / shown.size
    rows = table.rename(columns=area_names(sweep.longest.geography)).unstack()
    frame = rows.rename_axis(["label", "series"]).reset_index(name="value")
    chart = bars(frame, x_title=shown.axis)
    title = titles.by_label(
        f"{shown.title}, by {by}", frame, style=lambda x: shown.style(x * shown.size)
    )
    return Figure(f"{sweep.name}-contour-by-{by}", title, chart)
