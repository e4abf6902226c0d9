"""Horizontal bars."""

import altair as alt
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset
from quaranta.report.charts.theme import INK, Chart, single, themed


@themed
def bars(frame: pd.DataFrame, *, x_title: str, stacked: bool = False) -> Chart:
    """A row of bars for each label, from the top in order of first appearance.

    frame: `label`, `value`; optionally `series` (side by side, or end to end if `stacked`), and
        `lower` and `upper` (whiskers, unless stacked).
    """
    table, labels = coded(frame.filter(["label", "series", "value", "lower", "upper"]), "label")
    table, series = coded(table, "series")
    x = guides.position("value", table["value"].astype(float), x_title)
    base = alt.Chart().encode(y=guides.rows(labels, paddingInner=0.25))
    if not stacked:
        base = base.encode(yOffset=alt.YOffset("series:O"))
    value = guides.titled(x_title, guides.shown("datum.value"))
    key = guides.legend(series, guides.row_indent(labels), symbolType="square")
    tip = guides.tooltip(labels.name("label"), series.name("series"), value)
    layers = [
        base.mark_bar(tooltip=tip, stroke="white", strokeWidth=0.5).encode(
            x=alt.X(**x, stack="zero" if stacked else None),
            color=guides.colour(series, key),
            order=alt.Order("series:O"),
        )
    ]
    if not stacked and "lower" in table and "upper" in table:
        whiskers = base.mark_rule(color=INK).transform_filter("isValid(datum.lower)")
        layers.append(whiskers.encode(x=alt.X(**guides.along(x, "lower")), x2=alt.X2("upper:Q")))
    row = 24 if stacked else max(24, 13 * len(series) + 8)
    return single(layers, row * max(len(labels), 2), data=dataset(table))
