"""The order in which the epidemic arrived, beside the order that commuting predicts."""

from quaranta.features.scenarios.result import StudyResults
from quaranta.report import words
from quaranta.report.charts.intervals import intervals
from quaranta.report.frames import area_names
from quaranta.report.page import Chapter, Figure, Part, Text

KINDS = {"delay": "Observed", "predicted_delay": "Predicted by the model"}
MOST_AREAS = 60


def delays(outcome: StudyResults) -> Part:
    table, section = outcome.tables.get("delays.csv"), outcome.study.file.delays
    if table is None or section is None:
        return Part()
    geography = outcome.study.cases[section.scenario].simulation.geography
    table = table.assign(label=table["place"].map(area_names(geography)))
    frame = (
        table[:MOST_AREAS]
        .rename(columns=KINDS)
        .melt("label", list(KINDS.values()), "series")
        .dropna()
    )
    if frame.empty:
        return Part()
    first = table.dropna(subset="predicted_delay").sort_values("predicted_delay")["label"][:4]
    told = f"In the model, the epidemic reaches {words.listing(first)} first."
    if len(table.dropna()) > 2:
        agreement = table["delay"].rank().corr(table["predicted_delay"].rank())
        told += f" Its order and the observed one have a rank correlation of {agreement:.2f}."
    elif table["delay"].isna().all():
        told += " No observed counts were given to compare it with."
    chart = intervals(frame, x_title="Days behind the first")
    return Part([Chapter("The order of arrival", [Text(told), Figure("delays", "Delays", chart)])])
