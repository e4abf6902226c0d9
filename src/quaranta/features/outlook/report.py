"""The chapter that sets the baseline beside the forecast, and the warning if they disagree."""

import pandas as pd

from quaranta.features.outlook.task import FORECAST, Outlook
from quaranta.report import words
from quaranta.report.charts.curves import curves
from quaranta.report.frames import capitalised
from quaranta.report.page import Chapter, Figure, Part, Parts, Rank, Text
from quaranta.study.build import BASELINE

WEEKS_SHOWN = 10
METHOD = (
    "The forecast is that of quaranta forecast, from the same counts. It follows their latest "
    "weeks, and knows no later measure. The baseline follows the whole fit and the study's "
    "measures. Both are of the counts as they will be reported."
)
CAPTION = "Grey dots are the counts; lines are medians, with their 95 % bands."


def parts(result: Outlook) -> Parts:
    """Writes the chapter and outlook.csv. A disagreement is a warning, at the top of the report."""
    rows, counts = result.table, result.counts
    apart = rows[rows["disagree"] == 1]
    shown = apart if len(apart) else rows
    week = shown[shown["date"] == shown["date"].max()].set_index("source")
    baseline, forecast = (
        words.interval(row["value"], row["lower"], row["upper"], words.people)
        for row in (week.loc[BASELINE], week.loc[FORECAST])
    )
    subject, day = counts.source.name.replace("_", " "), words.day(shown["date"].max())
    when = f"in the week to {day}" if counts.of_events else f"on {day}"
    told = f"For {subject} {when}, the baseline gives {baseline} and the forecast {forecast}."
    verdict = f"The baseline and the forecast {'disagree' if len(apart) else 'agree'}"
    seen = pd.DataFrame({"x": counts.dates, "value": counts.counts[:, 0]}).tail(WEEKS_SHOWN)
    frame = rows.rename(columns={"date": "x", "source": "series"})
    chart = curves(frame, y_title=capitalised(subject), observed=seen.dropna())
    figure = Figure("outlook", verdict, chart, CAPTION)
    chapter = Chapter("The baseline beside the forecast", [Text(f"{told} {METHOD}"), figure])
    found = [(Rank.ANALYSIS, Part([chapter], tables={"outlook.csv": rows}))]
    if len(apart):
        found.append((Rank.ALERT, Part(warnings=[f"{verdict}. {told} {_advice(result)}"])))
    return found


def _advice(result: Outlook) -> str:
    if result.changing:
        measures = words.listing((f"“{name}”" for name in result.changing), 3)
        return f"Only the baseline knows of the changes in {measures}, which may be the reason."
    return "No measure changes in those weeks, so do not rely on the scenarios' levels."
