"""Lines over time, or over any number."""

import altair as alt
import pandas as pd

from quaranta.report.charts.data import dataset
from quaranta.report.charts.guides import position
from quaranta.report.charts.lines import gather, level_axis, line_layers
from quaranta.report.charts.measure_marks import measure_marks
from quaranta.report.charts.theme import Chart, single, themed


@themed
def curves(
    frame: pd.DataFrame,
    *,
    x_title: str,
    y_title: str,
    observed: pd.DataFrame | None = None,
    measures: pd.DataFrame | None = None,
    reference: tuple[str, float] | None = None,
    log: bool = False,
    log_x: bool = False,
) -> Chart:
    """A line for each series, coloured and dashed in order of first appearance.

    frame: `x` (dates or numbers), `value`; optionally `series`, the 95 % band `lower` and
        `upper`, and the 50 % band `lower50` and `upper50`.
    observed: `x`, `value`; drawn as dots.
    measures: `x`, `label`; numbered vertical rules, with a key under the chart.
    reference: the name and level of a horizontal line, such as a capacity.
    log: a logarithmic y axis, on which zeros are gaps.
    log_x: a logarithmic x axis.
    """
    name, level = reference or ("", None)
    table, series, _ = gather(frame.drop(columns="panel", errors="ignore"), observed, level, log)
    scale: dict = {"zero": False, "nice": False, **({"type": "log"} if log_x else {})}
    x = alt.X(**position("x", table["x"], x_title, ticks=7, **scale))
    y = level_axis(table, y_title, log, 5)
    marks = measure_marks(measures, table["x"], x)
    layers = line_layers(table, series, x, y, name, weight=2, headroom=marks.headroom)
    return single(layers + marks.layers, 290, data=dataset(table.drop(columns="panel")))
