"""How many must be isolated each day to offset a rise in transmission."""

import pandas as pd

from quaranta.features.isolation.task import IsolationResult, isolated_in
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.metrics.names import ISOLATION_COUNT, ISOLATION_RATE
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.frames import QUANTILES, area_names, panels
from quaranta.report.page import Block, Chapter, Figure, Part, Parts, Rank, Row, Text
from quaranta.study.study import Study

RISE = "Rise in transmission (%)"


def parts(isolation: IsolationResult) -> Parts:
    """Write the chapter on isolation, and isolation.csv."""
    table, results = isolation.table, isolation.scenarios.of_variant()
    geography = results[0].geography
    frame = table.assign(x=100 * table["rise"], panel=table["place"].map(area_names(geography)))
    frame = frame.dropna(subset="value").dropna(axis="columns")
    days = frame["date"].map({date: words.day(date, year=False) for date in frame["date"].unique()})
    kinds = frame["figure"].map({"rate": "", "count": "Needed on ", "traceable": "Traceable on "})
    frame = frame.assign(series=kinds + days)
    overall, is_rate = frame["place"] == "all", frame["figure"] == "rate"

    rates = frame[overall & is_rate]
    rates = rates.assign(**{key: 100 * rates[key] for key in QUANTILES if key in rates})
    shares = curves(rates, x_title=RISE, y_title="Isolated per day (% of those targeted)")
    counts = curves(frame[overall & ~is_rate], x_title=RISE, y_title="People isolated per day")
    needed = frame[overall & (frame["figure"] == "count")]
    blocks: list[Block] = [
        Text(
            "Isolating infected people early can offset a rise in transmission. These are the "
            "daily efforts that keep the baseline's growth rate, by date of reopening. Traceable "
            "is the most that following up every contact of each day's new cases could find."
        ),
        Row(
            [
                Figure(
                    "isolation-rate",
                    _at_most("The share to isolate", rates, titles.per_cent),
                    shares,
                ),
                Figure("isolation-count", _at_most("The head count", needed, words.people), counts),
            ]
        ),
    ]
    level, areas = panels(geography)
    if areas:
        first = frame[
            frame["place"].isin(areas) & ~is_rate & (frame["date"] == frame["date"].min())
        ]
        chart = small_multiples(
            first, x_title=RISE, y_title="People isolated per day", independent=True
        )
        counted = first[first["figure"] == "count"].drop(columns="series")
        title = titles.by_label(f"The head count, by {level}", counted, "panel")
        blocks.append(Figure(f"isolation-by-{level}", title, chart))
    findings = [
        _finding(isolation.scenarios.study, result)
        for result in results
        if result.has(ISOLATION_RATE)
    ]
    chapter = Chapter("What isolation would take", blocks)
    return [(Rank.ANALYSIS, Part([chapter], findings[-1:], tables={"isolation.csv": table}))]


def _at_most(subject: str, rows: pd.DataFrame, style: titles.Style) -> str:
    if rows.empty:
        return f"{subject}: no effort offsets the rise"
    most = rows.iloc[rows["value"].argmax()]
    amount = style(words.significant(most["value"], 2))
    return f"{subject}: up to {amount} a day, for a rise of {titles.per_cent(most['x'])}"


def _finding(study: Study, result: ScenarioResult) -> str:
    model = result.run.simulation.model
    whom = words.listing(map(model.label, isolated_in(study, result.scenario)))
    rate = words.interval(
        *result.estimate(ISOLATION_RATE), result.metrics[ISOLATION_RATE].unit.write
    )
    count = result.metrics[ISOLATION_COUNT].unit.write(result.estimate(ISOLATION_COUNT).value)
    return (
        f"To offset {result.scenario.title}, {rate} of {whom} would have to be isolated each day: "
        f"{count} at first."
    )
