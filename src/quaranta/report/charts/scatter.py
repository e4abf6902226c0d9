"""A scatter plot of one quantity against another."""

from collections.abc import Sequence

import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset, positions
from quaranta.report.charts.heat_map import marked_points
from quaranta.report.charts.spec import Chart, Layer, field
from quaranta.report.charts.theme import DASHES, INK, saved, single


def scatter(
    frame: pd.DataFrame,
    *,
    x_title: str,
    y_title: str,
    connect: bool = False,
    marked: pd.DataFrame | None = None,
    lines: Sequence[pd.DataFrame] = (),
) -> Chart:
    """A dot for each row.

    frame: `x`, `y` (numbers or dates); optionally `label` (for the tooltip) and `series`.
    connect: join each series' dots in order of x, as for a frontier.
    marked: `x`, `y`, `label`; a few special points, named on the chart.
    lines: each `x`, `y`; lines to judge the dots by. The first is solid, and the others dashed.
    """
    table = frame.filter(["label", "series"]).assign(
        x=positions(frame["x"]), y=positions(frame["y"])
    )
    table, labels = coded(table, "label")
    table, series = coded(table, "series")
    scale: dict = {"zero": False, "nice": False, "padding": 18}
    x = guides.position("x", table["x"], x_title, **scale)
    y = guides.position("y", table["y"], y_title, **scale)
    where = [
        guides.titled(x_title, guides.shown_position("x", table["x"])),
        guides.titled(y_title, guides.shown_position("y", table["y"])),
    ]
    base = Layer().encode(x=x, y=y)
    layers = []
    if connect:
        layers.append(
            base.mark("line", color=guides.SERIES_COLOUR, strokeWidth=1.5).encode(
                detail=field("series:N")
            )
        )
    tip = guides.tooltip(labels.name("label"), series.name("series"), *where)
    dots = base.mark(
        "point", filled=True, size=55 if len(table) < 200 else 18, opacity=0.8, tooltip=tip
    )
    layers.append(dots.encode(**guides.symbols(series, guides.legend(series))))
    about = saved({"x": x_title, "y": y_title}, label=labels, series=series)
    for line, dash in zip(lines, DASHES, strict=False):
        drawn = Layer(data=dataset(line[["x", "y"]])).encode(x=x, y=y)
        layers.append(drawn.mark("line", color=INK, strokeWidth=1.2, strokeDash=dash))
    layers += marked_points(marked, x, y, where)
    return single(layers, 320, data=dataset(table), usermeta=about)
