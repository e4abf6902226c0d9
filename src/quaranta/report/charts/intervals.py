"""Estimates with their uncertainty."""

import altair as alt
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset
from quaranta.report.charts.theme import MUTED, Chart, single, themed


@themed
def intervals(frame: pd.DataFrame, *, x_title: str, reference: float | None = None) -> Chart:
    """A dot and whisker for each label, from the top in order of first appearance.

    frame: `label`, `value` (numbers); optionally `lower` and `upper`, and `series`.
    reference: where to draw a vertical line, such as 0 for correlations or 1 for R.
    """
    table, labels = coded(frame.reindex(columns=["label", "value", "lower", "upper"]), "label")
    table, series = coded(table.assign(**frame.filter(["series"])), "series")
    x = guides.position("value", table["value"].astype(float), x_title, zero=False, padding=8)
    key = guides.legend(series, guides.row_indent(labels))
    ends = f"{guides.shown('datum.lower')} + ' to ' + {guides.shown('datum.upper')}"
    tip = guides.tooltip(
        labels.name("label"),
        series.name("series"),
        guides.titled(x_title, guides.shown("datum.value")),
        f"isValid(datum.lower) ? {ends} : ''",
    )
    base = alt.Chart(dataset(table)).encode(
        y=guides.rows(labels, paddingInner=0.3), yOffset=alt.YOffset("series:O")
    )
    whiskers = base.transform_filter("isValid(datum.lower)").mark_rule(
        color=guides.SERIES_COLOUR, strokeWidth=2, tooltip=tip
    )
    layers = [
        whiskers.encode(
            x=alt.X(**guides.along(x, "lower")),
            x2=alt.X2("upper:Q"),
        ),
        base.mark_point(filled=True, size=60, opacity=1, tooltip=tip).encode(
            x=alt.X(**x),
            **guides.symbols(series, key),
        ),
    ]
    if reference is not None:
        level = alt.Chart(dataset(pd.DataFrame({"value": [reference]})))
        layers.insert(0, level.mark_rule(color=MUTED, strokeDash=[4, 3]).encode(x=alt.X(**x)))
    return single(layers, max(22, 11 * len(series) + 8) * max(len(labels), 2))
