"""How many must be isolated each day to offset a rise in transmission."""

from quaranta.features.scenarios.result import QUANTILES, ScenarioResult, StudyResults
from quaranta.report import words
from quaranta.report.charts.curves import curves
from quaranta.report.charts.small_multiples import small_multiples
from quaranta.report.frames import area_names, panels
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text

RISE = "Rise in transmission (%)"


def isolation(outcome: StudyResults) -> Part:
    table, results = outcome.tables.get("isolation.csv"), outcome.of_variant()
    if table is None:
        return Part()
    geography = results[0].run.simulation.geography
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
    blocks: list[Block] = [
        Text(
            "Isolating infected people early can offset a rise in transmission. These are the "
            "daily efforts that keep the baseline's growth rate, by date of reopening. Traceable "
            "is the most that following up every contact of each day's new cases could find."
        ),
        Row(
            [
                Figure("isolation-rate", "The share to isolate", shares),
                Figure("isolation-count", "The head count", counts),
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
        blocks.append(Figure(f"isolation-by-{level}", f"The head count, by {level}", chart))
    findings = [_finding(result) for result in results if result.has("isolation_rate")]
    return Part([Chapter("What isolation would take", blocks)], findings[-1:])


def _finding(result: ScenarioResult) -> str:
    assert result.figures.rise
    model = result.run.simulation.model
    whom = words.listing(map(model.label, result.figures.rise.compartments))
    rate = words.interval(*result.figure("isolation_rate"), words.percent)
    count = words.people(result.figure("isolation_count").value)
    return (
        f"To offset {result.case.scenario}, {rate} of {whom} would have to be isolated each day: "
        f"{count} at first."
    )
