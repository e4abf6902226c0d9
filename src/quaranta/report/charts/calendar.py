"""A value for each row and week."""

import altair as alt
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import coded, dataset, is_date, positions
from quaranta.report.charts.theme import Chart, single, themed


@themed
def calendar(
    frame: pd.DataFrame,
    *,
    x_title: str,
    value_title: str,
    domain: tuple[float, float] | None = None,
) -> Chart:
    """Coloured cells, in a row for each label from the top in order of first appearance.

    frame: `label` (the row), `x` (the date or number at which the cell starts), `value`.
        A cell lasts until the next one starts, and the last as long as the one before it.
    domain: the values at the ends of the colour scale; by default the least and the greatest.
    """
    table, labels = coded(frame[["label", "value"]].assign(x=positions(frame["x"])), "label")
    starts = table["x"].drop_duplicates().sort_values()
    week = pd.Timedelta(weeks=1) if is_date(starts) else 1
    lengths = starts.diff().shift(-1).ffill().fillna(week)
    table["x2"] = table["x"].map(dict(zip(starts, starts + lengths, strict=True)))
    tip = guides.tooltip(
        labels.name("label"),
        f"'From ' + {guides.shown_position('x', starts)}",
        guides.titled(value_title, guides.shown("datum.value")),
    )
    layer = (
        alt.Chart(dataset(table))
        .mark_rect(stroke="white", strokeWidth=0.7, tooltip=tip)
        .encode(
            x=alt.X(**guides.position("x", starts, x_title, ticks=7, zero=False, nice=False)),
            x2=alt.X2("x2"),
            y=guides.rows(labels),
            color=guides.ramp(value_title, domain=domain or guides.extent(table["value"])),
        )
    )
    return single([layer], 19 * max(len(labels), 2))
