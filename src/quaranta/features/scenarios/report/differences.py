"""Each scenario against the baseline, and against each capacity."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.economy.loads import name_of
from quaranta.economy.losses import LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.differences import MEAN_COLUMNS
from quaranta.features.scenarios.report.uncertainty import difference_in_words, in_words, marked
from quaranta.features.scenarios.result import Interval, ScenarioResult, StudyResults
from quaranta.geography.areas import area_totals
from quaranta.report import words
from quaranta.report.frames import area_names, capitalised
from quaranta.report.page import Block, Bullets, Chapter, Part, Text, TextTable
from quaranta.time_units import ONE_DAY

MOST_TOLD = 4
PAIRED = (
    "Each draw of a scenario is set against the same draw of the baseline, so these intervals "
    "are those of the difference itself. Before each is the difference between the two medians."
)
MEANS = (
    "Each run of a scenario is set against the same run of the baseline. These are the mean "
    "differences, with 95 % intervals that narrow with more runs."
)


def against_the_baseline(scenarios: StudyResults) -> Part:
    """Write the chapter on the differences from the baseline, and differences.csv."""
    compared = [result for result in scenarios.results.values() if result.differences]
    if not compared:
        return Part()
    rows = [dict(_cells(result, scenarios)) for result in scenarios.comparable().of_variant()[1:]]
    blocks: list[Block] = []
    if any(result.draws for result in compared):
        blocks.append(Text(MEANS if scenarios.baseline.is_stochastic else PAIRED))
    blocks.append(TextTable(pd.DataFrame(rows).fillna(""), "Over all places and the whole run"))
    chapter = Chapter("Against the baseline", blocks if rows else [])
    return Part([chapter], tables={"differences.csv": pd.concat(map(_differences, compared))})


def _cells(result: ScenarioResult, scenarios: StudyResults) -> Iterator[tuple[str, str]]:
    model = result.run.simulation.model
    yield "Scenario", result.scenario.title
    for series in dict.fromkeys([*model.leading[:2], "infections", model.deaths]):
        metric = result.headline(series) if series in model.series else None
        if metric and metric.name in result.differences:
            label = metric.heading
            if not model.is_incidence(series):
                label = f"{capitalised(model.label(series))} at the peak"
            gap = _gap(result, metric.name)
            yield f"{marked(label, series, result)}, change", gap
    if LOSS in result.differences and has_loss(result.scenario.economy):
        yield "Lost wages and care, change", _gap(result, LOSS, scenarios.baseline)
    if VALUE_ADDED_LOST in result.differences:
        yield "Lost output, change", _gap(result, VALUE_ADDED_LOST, scenarios.baseline)


def _gap(result: ScenarioResult, name: str, *others: ScenarioResult) -> str:
    gap = result.gap(name)
    told = (difference_in_words if gap.is_unclear else in_words)(result, name, gap, *others)
    is_exception = result.is_told_by_mean(name) and not (result.is_stochastic or gap.is_unclear)
    return f"{told}\nmean" if is_exception else told


def _differences(result: ScenarioResult) -> pd.DataFrame:
    scenario, areas = result.scenario, list(result.geography.areas)
    frames = {
        name: pd.DataFrame(each.gap.T, areas, Interval._fields).assign(
            chance_higher=each.chance_higher, **dict(zip(MEAN_COLUMNS, each.mean, strict=True))
        )
        for name, each in result.differences.items()
    }
    table = pd.concat(frames, names=["figure", "place"]).reset_index()
    if not result.draws:
        table[["lower", "upper", "chance_higher", *MEAN_COLUMNS[1:]]] = np.nan
    table = table.assign(scenario=scenario.name)
    return table[["scenario", "place", "figure", *Interval._fields, "chance_higher", *MEAN_COLUMNS]]


def against_the_capacities(scenarios: StudyResults) -> Part:
    """Write the chapter on when capacities are passed, and capacities.csv."""
    tables = {r: _exceedances(r) for r in scenarios.results.values() if r.days_over}
    if not tables:
        return Part()
    own = [result for result in scenarios.of_variant() if result in tables]
    told = [
        _capacity_finding(name, own, tables)
        for name in dict.fromkeys(n for r in own for n in r.days_over)
    ]
    by_area = [_by_area(result, tables[result]) for result in own if len(result.geography.ids) > 1]
    blocks: list[Block] = [Bullets(told)] if told else []
    if by_area and len(rows := pd.concat(by_area)):
        blocks.append(TextTable(rows, "The areas that pass their own", folded=len(rows) > 12))
    findings = [] if scenarios.is_aside else told
    table = pd.concat(tables.values())
    return Part([Chapter("Against capacity", blocks)], findings, tables={"capacities.csv": table})


def _exceedances(result: ScenarioResult) -> pd.DataFrame:
    """Give the rows of capacities.csv. The dates are among the draws that pass a capacity."""
    simulation, frames = result.run.simulation, []
    for name, days in result.days_over.items():
        passed = np.isfinite(days).sum(axis=0)
        columns = {
            "scenario": result.scenario.name,
            "place": list(result.geography.areas),
            "capacity": name,
            "limits": name_of(result.loads[name]),
            "amount": area_totals(result.geography, simulation.capacities[name].sum(axis=1)),
            "chance": passed / len(days),
        }
        for column, level in {"date": 0.5, "date_lower": 0.025, "date_upper": 0.975}.items():
            columns[column] = _dates(np.sort(days, axis=0), passed, level, simulation.dates[0])
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames)


def _dates(ordered: Array, passed: Array, level: float, first: np.datetime64) -> Array:
    days = ordered[(level * passed).astype(int), np.arange(len(passed))]
    return first + np.where(passed > 0, days, np.nan) * ONE_DAY


def _when(row: pd.Series, result: ScenarioResult) -> str:
    if not row["chance"]:
        return "in no draw" if result.draws > 1 else "never"
    dates = words.days(row["date"], row["date_lower"], row["date_upper"])
    as_of = result.as_of
    if as_of is not None and row["date_upper"] == as_of:
        dates = f"{words.day(as_of)} already"
    if result.draws <= 1:
        return f"on {dates}"
    share = "every draw" if row["chance"] == 1 else f"{words.percent(row['chance'])} of draws"
    return f"in {share}, {'on' if row['date_lower'] == row['date_upper'] else 'around'} {dates}"


def _capacity_finding(
    name: str, results: Sequence[ScenarioResult], tables: dict[ScenarioResult, pd.DataFrame]
) -> str:
    alike: dict[str, list[str]] = {}
    for result in (result for result in results if name in result.days_over):
        rows = tables[result][tables[result]["capacity"] == name].set_index("place")
        geography = result.geography
        level = geography.default_level
        parts = rows.loc[list(geography.grouping(level).labels), "chance"]
        when = _when(rows.iloc[0], result)
        if len(parts) > 1 and (count := int((parts >= 0.5).sum())):
            likely = "probably " if result.draws > 1 else ""
            when += f"; a {level}'s own is {likely}passed in {count} of {len(parts)}"
        alike.setdefault(when, []).append(result.label)
    as_of = results[0].as_of
    since = "" if as_of is None else f" from {words.day(as_of, year=False)} on"
    cases = [f"{words.listing(names, 3)}: {when}" for when, names in alike.items()]
    more = " capacities.csv has the rest." if len(cases) > MOST_TOLD else ""
    return (
        f"When is the total of {name.replace('_', ' ')} passed{since}? "
        f"{' '.join(f'{capitalised(case)}.' for case in cases[:MOST_TOLD])}{more}"
    )


def _by_area(result: ScenarioResult, table: pd.DataFrame) -> pd.DataFrame:
    geography = result.geography
    areas = geography.grouping(geography.default_level).labels
    rows = table[table["place"].isin(areas) & (table["chance"] > 0)].nlargest(30, "chance")
    return pd.DataFrame(
        {
            "Scenario": result.label,
            "Capacity": rows["capacity"],
            "Area": rows["place"].map(area_names(geography)),
            "Passed": [_when(row, result) for _, row in rows.iterrows()],
        }
    )
