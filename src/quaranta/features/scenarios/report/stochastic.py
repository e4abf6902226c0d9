"""Over stochastic runs: how often the outbreak dies out, and where it arrives."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.features.scenarios.outbreaks import (
    ARRIVAL_CHANCE,
    ARRIVAL_DAY,
    EXTINCTION_CHANCE,
    LARGE_OUTBREAK_CHANCE,
    size_metrics,
)
from quaranta.features.scenarios.result import ScenarioResult, StudyResults, comparable
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.report import words
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import intervals
from quaranta.report.frames import area_names, capitalised
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text, TextTable

MOST_ROWS = 20
MOST_DEGENERATE = 0.01  # of the runs; a smaller share moves no chance by more than a point
ARRIVAL = {
    ARRIVAL_CHANCE: ("Chance that it arrives", "Per cent of runs", 100),
    ARRIVAL_DAY: ("When it arrives, if it does", "Days from the start", 1),
}


def stochastic(scenarios: StudyResults) -> Part:
    """Write the chapter on stochastic runs, if the study has them."""
    results, section = scenarios.of_variant(), scenarios.study.keys(ScenarioKeys).chance
    if section is None or not results[0].has(ARRIVAL_CHANCE):
        return Part()
    method = (
        f"Each scenario was run {section.runs:,} times in whole people, each of whom is infected, "
        "falls ill and moves by chance. The outbreak has arrived in a place once a resident is "
        "infected. It has died out if nobody is infected on the last date, and no place had over "
        f"{words.percent(section.major_share)} of its residents infected; if one had, it was "
        "large. The ranges of these chances are 95 % intervals, and narrow with more runs."
    )
    sizes = [metric.name for metric in size_metrics(section, results[0].run.simulation.model)]
    table = pd.DataFrame([_row(result, sizes) for result in results]).fillna("")
    blocks: list[Block] = [Text(method), Text(_origin(results[0])), TextTable(table)]
    if len(results[0].geography.ids) > 1:
        blocks.append(Row([_arrival(comparable(results), metric) for metric in ARRIVAL]))
    findings = [*_findings(results[0], section.runs), *large_outbreaks(results)]
    findings += [text for name in sizes for text in _chances(results, name, least=1)]
    return Part([Chapter("By chance", blocks)], findings, list(_doubts(results)))


def _origin(baseline: ScenarioResult) -> str:
    if not baseline.pasts:
        return "Every run starts from the study's initial state, and follows no counts."
    return (
        f"Up to {words.day(baseline.pasts.until)}, each run follows a course that agrees with the "
        f"counts, which a filter of {baseline.pasts.particles:,} particles chose. From there it "
        "goes on by its own luck. A scenario that differs from the baseline before that date has "
        "the same luck under its own conditions, and so shows what might have been."
    )


def _doubts(results: Sequence[ScenarioResult]) -> Iterator[str]:
    """Warn of runs that should have followed the counts, and could not."""
    if not (pasts := results[0].pasts):
        return
    failed = np.sort(pasts.degenerate_on[~np.isnat(pasts.degenerate_on)])
    if (share := len(failed) / len(pasts.keys)) > MOST_DEGENERATE:
        yield (
            f"The particle filter degenerated for {words.percent(share)} of the runs, typically on "
            f"{words.day(failed[len(failed) // 2])}: hardly any of its {pasts.particles:,} "
            "particles came near the counts. Those runs may not agree with them, so the chances "
            "and the bands cannot be trusted. Fit the study, raise chance.particles, or give "
            "counts by week or for wider areas. Large counts need no stochastic runs."
        )
    if apart := [result.label for result in results if not result.pasts]:
        yield (
            f"The runs of {words.listing(apart, 3)} do not follow the counts, as the baseline's "
            "do, because their model, places or start differ. They cannot be compared with it."
        )


def large_outbreaks(results: Sequence[ScenarioResult]) -> list[str]:
    """Tell the chance of a large outbreak, if it differs between the scenarios."""
    return _chances(results, LARGE_OUTBREAK_CHANCE, least=2)


def _chances(results: Sequence[ScenarioResult], name: str, least: int) -> list[str]:
    """Tell a chance in each scenario, if it has at `least` so many different values."""
    alike: dict[str, list[str]] = {}
    for result in (each for each in comparable(results) if each.has(name)):
        alike.setdefault(words.percent(result.estimate(name).value), []).append(result.label)
    if len(alike) < least:
        return []
    chances = (f"{chance} in {words.listing(names, 3)}" for chance, names in alike.items())
    return [f"{capitalised(results[0].metrics[name].label)} is {'; '.join(chances)}."]


def _findings(baseline: ScenarioResult, runs: int) -> list[str]:
    if not baseline.has(EXTINCTION_CHANCE):
        return []
    share = baseline.estimate(EXTINCTION_CHANCE).value
    how_often = words.percent(share) if share else "none"
    told = f"In the baseline, the outbreak dies out by chance in {how_often} of {runs:,} runs"
    if baseline.pasts:
        told += f", which go on from the counts up to {words.day(baseline.pasts.until)}"
    return [f"{told}."]


def _row(result: ScenarioResult, sizes: Sequence[str]) -> dict[str, str]:
    places = list(result.geography.ids)
    reached = result.by_area(ARRIVAL_CHANCE)["value"][places].sum()
    return {
        "Scenario": result.label,
        **{
            metric.heading: words.interval(*result.estimate(name), metric.unit.write)
            for name in (EXTINCTION_CHANCE, LARGE_OUTBREAK_CHANCE, *sizes)
            if (metric := result.metrics.get(name))
        },
        "Places reached, on average": f"{words.number(reached)} of {len(places):,}",
    }


def _arrival(results: Sequence[ScenarioResult], metric: str) -> Figure:
    """Draw a map or, failing that, the places that the baseline reaches most often."""
    title, unit, factor = ARRIVAL[metric]
    geography = results[0].geography
    on_map = can_map(geography)
    places = list(geography.ids)
    if not on_map:
        often = results[0].by_area(ARRIVAL_CHANCE)["value"][places]
        places = list(often.nlargest(MOST_ROWS).index)
    frame = pd.concat(
        (factor * result.by_area(metric).loc[places]).assign(
            place=places, series=result.scenario.title
        )
        for result in results
    ).reset_index(drop=True)
    if on_map:
        domain = (0.0, 100.0) if metric == ARRIVAL_CHANCE else None
        chart = place_map(geography, frame, value_title=unit, domain=domain)
    else:
        chart = intervals(
            frame.assign(label=frame["place"].map(area_names(geography))), x_title=unit
        )
    each = frame.groupby("series", sort=False)
    found = [
        _found(f"{title}, in {name}" if len(each) > 1 else title, metric, own, results[0])
        for name, own in each
    ]
    caption = "summary.csv has every place."
    return Figure.of_several(
        metric.replace("_", "-"), found[: None if on_map else 1], chart, caption
    )


def _found(title: str, metric: str, frame: pd.DataFrame, baseline: ScenarioResult) -> str:
    own = frame.dropna(subset="value")
    if metric == ARRIVAL_CHANCE:
        return f"{title}: at least even in {(own['value'] >= 50).sum():,} of {len(own):,} places"
    if own.empty:
        return f"{title}: nowhere"
    last = own.loc[own["value"].idxmax()]
    name = area_names(baseline.geography)[last["place"]]
    return f"{title}: last in {name}, on day {last['value']:.0f}"
