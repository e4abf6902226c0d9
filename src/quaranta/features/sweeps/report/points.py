"""A few points of a sweep in detail: day by day, and region by region."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.features.sweeps.check import LOSS
from quaranta.features.sweeps.report import labels
from quaranta.features.sweeps.report.grids import point_names
from quaranta.features.sweeps.result import SweepResult
from quaranta.geography.geography import ALL
from quaranta.report import words
from quaranta.report.charts.bars import bars
from quaranta.report.charts.curves import curves
from quaranta.report.charts.small_multiples import small_multiples
from quaranta.report.frames import MOST_PANELS, area_names, axis_title, money_unit, panels
from quaranta.report.page import Block, Figure, Text, TextTable


def daily_figures(
    result: SweepResult, names: Sequence[str], areas: Sequence[str]
) -> Iterator[Figure]:
    """For each curve, a line for each point under its name, and a panel for each area."""
    sweep, economy = result.sweep, result.sweep.probes[0].economy
    for curve in sweep.curves:
        rows = result.curve(curve)
        rows = rows[rows["place"].isin(areas[:MOST_PANELS])]
        if curve == LOSS and economy:
            size, unit = money_unit(rows["value"].max(), economy.currency)
            title = f"Loss per day ({unit})"
        else:
            size, title = 1.0, axis_title(sweep.longest.model, curve)
        columns = {
            "x": rows["date"],
            "series": np.array(names)[rows["point"]],
            "panel": rows["place"].map(area_names(sweep.longest.geography)),
            "value": rows["value"] / size,
        }
        frame = pd.DataFrame(columns)
        if len(areas) > 1:
            chart = small_multiples(frame, x_title="Date", y_title=title, independent=True)
        else:
            chart = curves(frame, x_title="Date", y_title=title)
        yield Figure(f"{sweep.name}-{curve}-by-date", f"{title}, at each point", chart)


def contour_blocks(contour: SweepResult) -> list[Block]:
    sweep, names = contour.sweep, point_names(contour)
    level, areas = panels(sweep.longest.geography)
    blocks: list[Block] = [Text(_contour_finding(contour, areas)), _contour_table(contour)]
    if areas:
        blocks.append(_by_area(contour, level, areas))
    return [*blocks, *daily_figures(contour, names, areas or [ALL])]


def _contour_finding(contour: SweepResult, areas: list[str]) -> str:
    sweep = contour.sweep
    figure, area = sweep.figures[0], sweep.areas[0]
    values = contour.figure(figure, area)
    shown = labels.quantity(sweep, figure, values, area)
    told = (
        f"{shown.title} is about {shown.style(np.median(values))} at each of the "
        f"{len(values)} marked points."
    )
    gaps = pd.Series({name: np.ptp(contour.figure(figure, name)) for name in areas}).dropna()
    if gaps.empty:
        return told
    widest = str(gaps.idxmax())
    own = contour.figure(figure, widest)
    return (
        f"{told} Among them it differs most in {area_names(sweep.longest.geography)[widest]}: "
        f"{shown.style(own.min())} at point {own.argmin() + 1}, and "
        f"{shown.style(own.max())} at point {own.argmax() + 1}."
    )


def _contour_table(contour: SweepResult) -> TextTable:
    sweep = contour.sweep
    columns = {"Point": list(map(words.number, range(1, len(contour.points) + 1)))}
    for axis, values in contour.points.items():
        columns[labels.axis_title(sweep, str(axis))] = list(map(labels.level, values))
    for figure in sweep.figures:
        values = contour.figure(figure, sweep.areas[0])
        shown = labels.quantity(sweep, figure, values, sweep.areas[0])
        columns[shown.title] = list(map(shown.style, values))
    return TextTable(pd.DataFrame(columns), "Points on one contour, each run anew.")


def _by_area(contour: SweepResult, level: str, areas: list[str]) -> Figure:
    sweep, figure = contour.sweep, contour.sweep.figures[0]
    table = pd.DataFrame({a: contour.figure(figure, a) for a in areas}, point_names(contour))
    shown = labels.quantity(sweep, figure, table.to_numpy())
    table = table[table.mean().sort_values(ascending=False).index] / shown.size
    rows = table.rename(columns=area_names(sweep.longest.geography)).unstack()
    frame = rows.rename_axis(["label", "series"]).reset_index(name="value")
    chart = bars(frame, x_title=shown.axis)
    return Figure(f"{sweep.name}-contour-by-{level}", f"{shown.title}, by {level}", chart)
