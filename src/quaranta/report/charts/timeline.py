"""When each measure was in force."""

import altair as alt
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset, positions
from quaranta.report.charts.theme import Chart, single, themed


@themed
def timeline(frame: pd.DataFrame, *, x_title: str) -> Chart:
    """Spans in a row for each label, from the top in order of first appearance.

    frame: `label` (the row), `start` and `end` (dates or numbers, none missing); optionally
        `series` (the measure), which gives the colour and a lane of its own within the row.
    """
    spans = frame.filter(["label", "series"]).assign(
        x=positions(frame["start"]), x2=positions(frame["end"])
    )
    table, labels = coded(spans, "label")
    table, series = coded(table, "series")
    table["lane"] = table.groupby("label")["series"].rank(method="dense")
    ends = pd.concat([table["x"], table["x2"]])
    period = f"{guides.shown_position('x', ends)} + ' to ' + {guides.shown_position('x2', ends)}"
    tip = guides.tooltip(labels.name("label"), series.name("series"), period)
    x = guides.position("x", ends, x_title, ticks=7, zero=False)
    x["axis"]["grid"] = True
    key = guides.legend(series, guides.row_indent(labels), symbolType="square")
    layer = (
        alt.Chart(dataset(table))
        .mark_bar(cornerRadius=2, stroke=guides.SERIES_COLOUR, tooltip=tip)
        .encode(
            x=alt.X(**x),
            x2=alt.X2("x2"),
            y=guides.rows(labels, paddingInner=0.3),
            yOffset=alt.YOffset("lane:O"),
            color=guides.colour(series, key),
        )
    )
    return single([layer], max(20, 8 * table["lane"].nunique() + 6) * max(len(labels), 2))
