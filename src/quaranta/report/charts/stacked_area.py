"""Parts of a total over time."""

import altair as alt
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset, positions
from quaranta.report.charts.lines import readout
from quaranta.report.charts.measure_marks import measure_marks
from quaranta.report.charts.theme import Chart, single, themed


@themed
def stacked_area(
    frame: pd.DataFrame, *, x_title: str, y_title: str, measures: pd.DataFrame | None = None
) -> Chart:
    """Areas stacked from the bottom in order of first appearance.

    frame: `x` (dates or numbers), `series`, `value`.
    measures: `x`, `label`; numbered vertical rules, with a key under the chart.
    """
    table, series = coded(frame[["x", "series", "value"]].assign(x=positions(frame["x"])), "series")
    x = alt.X(**guides.position("x", table["x"], x_title, ticks=7, zero=False, nice=False))
    marks = measure_marks(measures, table["x"], x)
    key = guides.legend(series, symbolType="square", offset=10 + marks.headroom)
    areas = (
        alt.Chart()
        .mark_area(opacity=0.9, stroke="white", strokeWidth=0.5)
        .encode(
            x=x,
            y=alt.Y(**guides.position("value", table["value"], y_title), stack="zero"),
            color=guides.colour(series, key),
            order=alt.Order("series:O"),
        )
    )
    layers = [areas, readout(table, series, x), *marks.layers]
    return single(layers, 290, data=dataset(table))
