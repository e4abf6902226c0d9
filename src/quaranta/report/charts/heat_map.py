"""A value over a grid of two others."""

from collections.abc import Sequence

import altair as alt
import numpy as np
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.contours import contour_lines, round_levels
from quaranta.report.charts.data import coded, dataset, is_date, positions
from quaranta.report.charts.marked_points import haloed, marked_points
from quaranta.report.charts.theme import Chart, Panels, panelled, single, themed


@themed
def heat_map(
    frame: pd.DataFrame,
    *,
    x_title: str,
    y_title: str,
    value_title: str,
    contours: bool | Sequence[float] = False,
    marked: pd.DataFrame | None = None,
    independent: bool = False,
    log: Sequence[str] = (),
) -> Chart:
    """A coloured cell around each point of a grid, which need not be evenly spaced.

    frame: `x`, `y` (numbers or dates), `value`, one row a point; optionally `panel`.
    contours: True for labelled contours at round values, or the values to draw them at.
    marked: `x`, `y`, `label`; a few special points, named in every panel.
    independent: each panel has its own colour scale.
    log: which of "x" and "y" are logarithmic.
    """
    grid = frame.filter(["panel", "value"]).assign(x=positions(frame["x"]), y=positions(frame["y"]))
    grid, panels = coded(grid.reset_index(drop=True), "panel")
    edges = {side: _log_edges if side in log else _edges for side in "xy"}
    sides = edges["x"](grid["x"], "left", "right") | edges["y"](grid["y"], "foot", "head")
    parts = [grid.assign(**sides)]
    if contours is not False:
        for code, own in grid.groupby("panel"):
            values = (own if independent else grid)["value"]
            levels = round_levels(values) if contours is True else contours
            parts += [line.assign(panel=code) for line in contour_lines(own, levels)]
    scale = {"zero": False, "nice": False}
    kinds: dict = {side: {"type": "log"} if side in log else {} for side in "xy"}
    x = guides.position("x", grid["x"], x_title, **scale, **kinds["x"])
    y = guides.position("y", grid["y"], y_title, **scale, **kinds["y"])
    where = [
        guides.titled(x_title, guides.shown_position("x", grid["x"])),
        guides.titled(y_title, guides.shown_position("y", grid["y"])),
    ]
    tip = guides.tooltip(*where, guides.titled(value_title, guides.shown("datum.value")))
    cells = (
        alt.Chart()
        .transform_filter("isValid(datum.value)")
        # Cells overlap by half a pixel, or the page would show through their seams.
        .mark_rect(x2Offset=0.5, y2Offset=-0.5, tooltip=tip)
        .encode(
            x=alt.X(**guides.along(x, "left")),
            x2=alt.X2("right"),
            y=alt.Y(**guides.along(y, "foot")),
            y2=alt.Y2("head"),
            color=guides.ramp(
                value_title, domain=None if independent else guides.extent(grid["value"])
            ),
        )
    )
    layers = [cells, *(_contour_layers(alt.X(**x), alt.Y(**y)) if len(parts) > 1 else [])]
    layers += marked_points(marked, alt.X(**x), alt.Y(**y), where)
    data = dataset(pd.concat(parts, ignore_index=True))
    if "panel" not in frame:
        return single(layers, 340, data=data)
    resolve = {
        "scale": {"color": "independent" if independent else "shared"},
        "axis": {"x": "independent", "y": "independent"},
    }
    layout = Panels(len(panels), most=3, narrowest=290, margin=76)
    return panelled(layers, 230, layout, panels.name(), data=data, resolve=resolve)


def _edges(centres: pd.Series, low: str, high: str) -> dict[str, np.ndarray]:
    """Each cell reaches halfway to its neighbours, and as far again at the ends."""
    points = centres.drop_duplicates().sort_values()
    gaps = points.diff()
    alone = pd.Timedelta(days=1) if is_date(centres) else 1.0
    lows = points - gaps.bfill().fillna(alone) / 2
    highs = points + gaps.shift(-1).ffill().fillna(alone) / 2
    index = np.searchsorted(points, centres)
    return {low: lows.to_numpy()[index], high: highs.to_numpy()[index]}


def _log_edges(centres: pd.Series, low: str, high: str) -> dict[str, np.ndarray]:
    return {name: np.exp(edge) for name, edge in _edges(centres.map(np.log), low, high).items()}


def _contour_layers(x: alt.X, y: alt.Y) -> list[alt.Chart]:
    base = alt.Chart().encode(x=x, y=y)
    lines = base.transform_filter("isValid(datum.line)").encode(
        detail=alt.Detail("line:N"), order=alt.Order("step:Q")
    )
    names = base.transform_filter("isValid(datum.level)")
    return [
        lines.mark_line(color="black", opacity=0.3, strokeWidth=2.5),
        lines.mark_line(color="white", strokeWidth=1.2),
        *haloed(names, guides.shown("datum.level")),
    ]
