"""The same curves for each of many panels."""

from collections.abc import Mapping

import altair as alt
import pandas as pd

from quaranta.report.charts.data import dataset, is_date, padded
from quaranta.report.charts.guides import position
from quaranta.report.charts.lines import gather, level_axis, line_layers
from quaranta.report.charts.measure_marks import measure_marks
from quaranta.report.charts.theme import Chart, Panels, panelled, themed


@themed
def small_multiples(
    frame: pd.DataFrame,
    *,
    x_title: str,
    y_title: str,
    observed: pd.DataFrame | None = None,
    measures: pd.DataFrame | None = None,
    reference: tuple[str, float | Mapping[str, float]] | None = None,
    log: bool = False,
    log_x: bool = False,
    independent: bool = False,
) -> Chart:
    """`curves` for each of up to about 60 panels, in order of first appearance.

    frame: `panel`, `x` (dates or numbers), `value`; optionally `series`, `lower` and `upper`
        (95 %), `lower50` and `upper50`. Large frames lose some dates, but no curve's peak.
    observed: `panel`, `x`, `value`; drawn as dots.
    measures: `x`, `label`; unnumbered rules, the same in every panel.
    reference: the name of a horizontal line, and its level: one for all, or one by panel.
    independent: each panel has its own y scale.
    """
    name, level = reference or ("", None)
    table, series, panels = gather(frame, observed, level, log)
    dated = is_date(table["x"])
    across = None if dated else x_title
    scale: dict = {"zero": False, "nice": False, **({"type": "log"} if log_x else {})}
    x = alt.X(**position("x", table["x"], across, ticks=3, **scale))
    y = level_axis(table, None, log, 3)
    for axis in (x["axis"], y["axis"]):
        axis |= {"labelFontSize": 10, "labelFlush": True}
    layers = line_layers(table, series, x, y, name, weight=1.5)
    layers += measure_marks(measures, table["x"], x, numbered=False).layers
    heading = f"{y_title}, by {x_title[:1].lower()}{x_title[1:]}" if dated and x_title else y_title
    return panelled(
        layers,
        100 if len(panels) > 6 else 160,
        Panels(len(panels), most=5, narrowest=165, margin=54),
        panels.name(),
        data=dataset(table),
        title=alt.Title(padded(heading), limit=alt.ExprRef("room")),
        resolve={
            "scale": {"y": "independent" if independent else "shared"},
            "axis": {"x": "independent", "y": "independent"},
        },
    )
