"""Which scenario the counts have followed since the fit."""

import pandas as pd

from quaranta.features.tracking.task import ABOVE, BELOW, INSIDE, TrackingResult, latest
from quaranta.geography.geography import ALL
from quaranta.report import words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.frames import MOST_PANELS, area_names, capitalised
from quaranta.report.page import Block, Brief, Chapter, Figure, Part, Parts, Rank, Text, TextTable
from quaranta.study.build import BASELINE

METHOD = (
    "The fit did not see these counts. Each band holds 95 % of the counts that its scenario "
    "expected, with their noise. The nearest scenario has the lowest mean weighted interval score, "
    "in logarithms, over the weeks so far. That does not show that its measures were taken."
)
MOST_OUTSIDE = 0.25  # of the weeks, for counts that follow a scenario
CAPTION = "Grey dots are the counts; lines are medians, with their 95 % bands."


def parts(result: TrackingResult) -> Parts:
    """Write the chapter on which scenario the counts follow, and tracking.csv."""
    rows = result.table
    simulation, series = result.simulation, rows["series"].iloc[0]
    label = simulation.model.label(series)
    counted = f"weekly {label}" if simulation.model.is_incidence(series) else label
    rows = rows.assign(panel=rows["place"].map(area_names(simulation.geography)))
    now = latest(rows)
    whole, areas = rows[rows["place"] == ALL], rows[rows["place"] != ALL]
    findings = [*overall_finding(whole, counted), *_by_area(areas)]
    blocks = [Text(METHOD), *_charts(rows, capitalised(counted)), _table(now)]
    chapter = Chapter("Which scenario is coming true", blocks)
    news = (
        Brief("The counts since the fit", findings[0], detail=" ".join(findings[1:]))
        if findings
        else None
    )
    return [
        (Rank.ANSWER, Part([chapter], findings, tables={"tracking.csv": result.table}, news=news))
    ]


def overall_finding(weeks: pd.DataFrame, counted: str) -> list[str]:
    """Tell which scenario the total follows, from its rows of tracking.csv if there are any."""
    if weeks.empty:
        return []
    name, sides = latest(weeks)["following"].iloc[0], _sides(weeks, "scenario")
    own = weeks[weeks["scenario"] == name]
    tally, last = own["position"].value_counts(), own.iloc[-1]
    outside = [f"{side} it in {tally[side]}" for side in (ABOVE, BELOW) if side in tally]
    record = words.listing(
        [f"inside its band in {tally.get(INSIDE, 0)} of {len(own)} weeks", *outside]
    )
    verb = "follow" if sides[name] == INSIDE else "follow no scenario well, but are nearest to"
    expected = words.interval(last["value"], last["lower"], last["upper"], words.people)
    others = sides.index[sides == INSIDE].drop(name, errors="ignore")
    told = (
        f"Since the fit, {counted} {verb} the scenario {name}: {record}. In the week to "
        f"{words.day(last['date'])} it was {words.people(last['observed'])}, against {expected}."
    )
    return [told + (f" They also fit {words.listing(others, 4)}." if len(others) else "")]


def _sides(weeks: pd.DataFrame, by: str) -> pd.Series:
    """Call a group inside its band if most weeks and the last were; else give its commoner side."""

    def side(positions: pd.Series) -> str:
        outside = positions[positions != INSIDE]
        if len(outside) <= MOST_OUTSIDE * len(positions) and positions.iloc[-1] == INSIDE:
            return INSIDE
        return str(outside.mode().iloc[0])

    return weeks.groupby(by, sort=False)["position"].agg(side)


def _by_area(weeks: pd.DataFrame) -> list[str]:
    baseline = weeks[weeks["scenario"] == BASELINE]
    if baseline.empty:
        return []
    followed, sides = latest(baseline)["following"].value_counts(), _sides(baseline, "place")
    nearest = words.listing((f"{name} in {count}" for name, count in followed.items()), 4)
    panels = baseline.groupby("place", sort=False)["panel"].first()
    flags = [
        f"{side} it in {words.listing(names, 5)}"
        for side in (ABOVE, BELOW)
        if len(names := panels[sides == side])
    ]
    left = f"Counts have left the baseline's band: {'; '.join(flags)}."
    return [
        f"Of {len(sides)} areas, the nearest scenario is {nearest}. "
        + (left if flags else "All have kept to the baseline's band.")
    ]


def _table(now: pd.DataFrame) -> TextTable:
    baseline = now[now["scenario"] == BASELINE].set_index("place")
    nearest = now[now["scenario"] == now["following"]].set_index("place")
    outside = ("; " + nearest["position"] + " its band").where(nearest["position"] != INSIDE, "")
    ends = baseline[["value", "lower", "upper"]].itertuples(index=False)
    columns = {
        "Area": baseline["panel"],
        "Nearest scenario": nearest["scenario"] + outside,
        "Counted": baseline["observed"].map(words.people),
        "Baseline": [words.interval(e.value, e.lower, e.upper, words.people) for e in ends],
        "Left its band": baseline["position"].replace(INSIDE, "no"),
    }
    return TextTable(pd.DataFrame(columns), "Each area's last week", folded=len(baseline) > 30)


def _charts(rows: pd.DataFrame, title: str) -> list[Block]:
    rows = rows.assign(x=rows["date"], series=rows["scenario"])
    whole, areas = rows[rows["place"] == ALL], rows[rows["place"] != ALL]
    largest = areas.groupby("place")["observed"].sum().nlargest(MOST_PANELS).index
    areas = areas[areas["place"].isin(largest)]
    figures: list[Block] = []
    if len(whole):
        dots = _counts(whole).drop(columns="panel")
        chart = curves(_expected(whole), y_title=title, observed=dots)
        found = f"{title} since the fit: nearest to {latest(whole)['following'].iloc[0]}"
        figures.append(Figure("tracking", found, chart, CAPTION))
    if len(areas):
        chart = small_multiples(
            _expected(areas),
            y_title=title,
            observed=_counts(areas),
            independent=True,
        )
        followed = latest(areas).groupby("place")["following"].first().value_counts()
        found = f"{followed.iloc[0]} of {followed.sum()} areas are nearest to {followed.index[0]}"
        figures.append(Figure("tracking-by-area", found, chart, CAPTION))
    return figures


def _expected(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["panel", "series", "x", "value", "lower", "upper"]]


def _counts(rows: pd.DataFrame) -> pd.DataFrame:
    own = rows[rows["scenario"] == BASELINE]
    return own[["panel", "x"]].assign(value=own["observed"])
