"""Special points, named on the chart."""

import altair as alt
import numpy as np
import pandas as pd

from quaranta.report.charts.data import coded, dataset, positions
from quaranta.report.charts.guides import tooltip
from quaranta.report.charts.theme import INK


def marked_points(
    points: pd.DataFrame | None, x: alt.X, y: alt.Y, where: list[str]
) -> list[alt.Chart]:
    """Layers for `points` (x, y, label); `where` holds the lines of their tooltip."""
    if points is None or points.empty:
        return []
    table = points[["label"]].assign(x=positions(points["x"]), y=positions(points["y"]))
    table, labels = coded(table.sort_values("y", ascending=False), "label")
    # Names go above and below by turns, so that neighbours do not collide.
    table["dy"] = np.resize([-11, 12], len(table))
    base = alt.Chart(dataset(table)).encode(x=x, y=y)
    name = labels.name("label")
    diamonds = base.mark_point(
        shape="diamond",
        size=150,
        fill=INK,
        stroke="white",
        opacity=1,
        tooltip=tooltip(name, *where),
    )
    leftward = "scale('x', datum.x) > span(range('x')) / 2"
    align = alt.ExprRef(f"{leftward} ? 'right' : 'left'")
    return [diamonds, *haloed(base, name, align=align, dy=alt.ExprRef("datum.dy"))]


def haloed(base: alt.Chart, text: str, **style: alt.ExprRef) -> list[alt.Chart]:
    """The expression `text` as writing that can be read on any background."""
    shared: dict = {"text": alt.ExprRef(text), "fontWeight": "bold", **style}
    halo = base.mark_text(stroke="white", strokeWidth=3, strokeJoin="round", **shared)
    return [halo, base.mark_text(**shared)]
