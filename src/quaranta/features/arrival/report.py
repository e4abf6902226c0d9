"""The order in which the epidemic arrived, beside the order that commuting predicts."""

from quaranta.features.arrival.task import DELAY, PREDICTED_DELAY, ArrivalResult
from quaranta.report import words
from quaranta.report.charts.rows import intervals
from quaranta.report.frames import area_names
from quaranta.report.page import Chapter, Figure, Part, Parts, Rank, Text

KINDS = {DELAY: "Observed", PREDICTED_DELAY: "Predicted by the model"}
MOST_AREAS = 60


def parts(result: ArrivalResult) -> Parts:
    """Write the chapter on the order of arrival, and delays.csv."""
    return [(Rank.ANALYSIS, Part(_chapters(result), tables={"delays.csv": result.table}))]


def _chapters(result: ArrivalResult) -> list[Chapter]:
    table = result.table.assign(label=result.table["place"].map(area_names(result.geography)))
    frame = (
        table[:MOST_AREAS]
        .rename(columns=KINDS)
        .melt("label", list(KINDS.values()), "series")
        .dropna()
    )
    if frame.empty:
        return []
    first = table.dropna(subset=PREDICTED_DELAY).sort_values(PREDICTED_DELAY)["label"][:4]
    told = f"In the model, the epidemic reaches {words.listing(first)} first."
    if len(table.dropna()) > 2:
        agreement = table[DELAY].rank().corr(table[PREDICTED_DELAY].rank())
        told += f" Its order and the observed one have a rank correlation of {agreement:.2f}."
    elif table[DELAY].isna().all():
        told += " No observed counts were given to compare it with."
    chart = intervals(frame, x_title="Days behind the first")
    last = frame.iloc[frame["value"].argmax()]
    title = f"Delays: the longest is {words.number(last['value'], 2)} days, in {last['label']}"
    return [Chapter("The order of arrival", [Text(told), Figure("delays", title, chart)])]
