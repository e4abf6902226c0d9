"""When the measures that follow rules or calendars were in force."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.features.scenarios.calendars import calendars_of
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.geography.areas import area_means
from quaranta.policy.condition import Condition
from quaranta.policy.measure import Measure
from quaranta.report import words
from quaranta.report.charts.rows import calendar, timeline
from quaranta.report.frames import area_names
from quaranta.report.page import Block, Bullets, Chapter, Figure, Part

MOST_ROWS = 60


def measures_in_force(scenarios: StudyResults) -> Part:
    """Write the chapter on when rules were in force, and warn of those that never start."""
    warnings = [
        f"In {result.scenario.stated_title or result.scenario.name}, the measure “{rule.name}” "
        f"never starts: {rule.start} never holds."
        for result in scenarios.results.values()
        for rule in result.run.simulation.rules
        if rule.conditions and not result.run.in_force(rule).any()
    ]
    blocks = [*_calendars(scenarios.baseline), *timelines(scenarios.of_variant())]
    return Part([Chapter("When measures were in force", blocks)], warnings=warnings)


def triggered(result: ScenarioResult) -> str:
    """Give the date that a scenario's rule comes to, if a condition on totals is met just once."""
    rules = result.run.simulation.rules
    if len(rules) != 1 or rules[0].review or rules[0].judged != "all" or result.is_stochastic:
        return ""
    rule, found = rules[0], result.switches
    edges = {"on": rule.starts, "off": rule.ends}
    by_condition = [switch for switch, edge in edges.items() if isinstance(edge, Condition)]
    found = found[(found["measure"] == rule.name) & found["switch"].isin(by_condition)]
    if found["date"].nunique() != 1:
        return ""
    verb = "starts" if found["switch"].iloc[0] == "on" else "ends"
    when = "around" if result.draws else "on"
    return f"“{rule.name}” {verb} {when} {words.day(found['date'].iloc[0])}"


def _calendars(result: ScenarioResult) -> Iterator[Figure]:
    """Draw each calendar's level, or its number of measures, by area and week."""
    geography, dates = result.geography, result.run.simulation.dates
    level = "place" if len(geography.ids) <= MOST_ROWS else geography.default_level
    areas, names = geography.grouping(level).labels[:MOST_ROWS], area_names(geography)
    for each in calendars_of(result.run.simulation):
        if not (shares := each.shares_under(dates, geography)):
            continue
        ranks, meaning = [1] * len(shares), "Measures in force"
        caption = "Each cell is a week's mean. switches.csv has every date, for every place."
        if each.orders.exclusive:
            ranks, meaning = list(range(1, len(shares) + 1)), "Level"
            key = ", ".join(f"{rank} {name}" for rank, name in zip(ranks, shares, strict=True))
            caption = f"The levels are {key}, and 0 for no order. {caption}"
        table = sum(rank * share for rank, share in zip(ranks, shares.values(), strict=True))
        daily = pd.DataFrame(area_means(geography, table), dates, list(geography.areas))
        weekly = daily[list(areas)].resample("7D").mean().rename(columns=names).rename_axis("x")
        frame = weekly.melt(var_name="label", ignore_index=False).reset_index()
        days = {n: area_means(geography, own[:-1].sum(axis=0))[0] for n, own in shares.items()}
        longest = max(days, key=days.__getitem__)
        title = (
            f"“{each.name}” in the baseline: longest {longest}, for {days[longest]:,.0f} days "
            "of the average resident"
        )
        chart = calendar(frame, x_title="Date", value_title=meaning)
        yield Figure(f"calendar-{each.name}", title, chart, caption)


def timelines(results: Sequence[ScenarioResult], prefix: str = "") -> list[Block]:
    """Draw one chart for rules judged on totals, and one for each scenario with local rules."""
    ruled = [result for result in results if result.run.simulation.rules]
    local = [r for r in ruled if any(rule.judged != "all" for rule in r.run.simulation.rules)]
    charts = {"": [span for result in ruled if result not in local for span in _spans(result)]}
    charts |= {result.scenario.title: list(_spans(result)) for result in local}
    blocks: list[Block] = []
    for scenario, spans in charts.items():
        if spans:
            frame = pd.DataFrame(spans, columns=["label", "series", "start", "end"])
            shown = frame["label"].unique()[:MOST_ROWS]
            caption = "switches.csv has every date, for every place."
            if results[0].draws:
                caption = f"At the central values, without uncertainty. {caption}"
            title = f"Measures in force{f' in {scenario}' if scenario else ''}"
            days = (frame["end"] - frame["start"]).dt.days.groupby(
                [frame["label"], frame["series"]]
            )
            (label, measure), longest = days.sum().idxmax(), days.sum().max()
            if scenario or not any(result.period for result in ruled):
                title += f": longest “{measure}” in {label}, for {longest:,} days"
            chart = timeline(frame[frame["label"].isin(shown)], x_title="Date")
            blocks.append(Figure(f"{prefix}timeline-{scenario}".strip("-"), title, chart, caption))
    unlifted = [
        f"In {result.scenario.title}, “{rule.name}” is never lifted: {rule.until} is not reached."
        for result in ruled
        for rule in result.run.simulation.rules
        if _is_never_lifted(result, rule)
    ]
    return [*blocks, Bullets(unlifted)] if unlifted else blocks


def _is_never_lifted(result: ScenarioResult, rule: Measure) -> bool:
    own = result.switches[result.switches["measure"] == rule.name]
    return not rule.review and isinstance(rule.until, str) and set(own["switch"]) == {"on"}


def _spans(result: ScenarioResult) -> Iterator[tuple[str, str, np.datetime64, np.datetime64]]:
    simulation = result.run.simulation
    geography, dates = simulation.geography, simulation.dates
    level = min((rule.judged for rule in simulation.rules), key=["place", "region", "all"].index)
    names = area_names(geography) | {"all": result.scenario.title}
    in_force = {rule.name: result.run.in_force(rule) for rule in simulation.rules}
    for area in geography.grouping(level).labels:
        for measure, table in in_force.items():
            on = table[:, geography.areas[area]].any(axis=1)
            edges = np.flatnonzero(np.diff(on, prepend=False, append=False))
            for start, end in dates[np.minimum(edges, len(dates) - 1)].reshape(-1, 2):
                yield names[area], measure, start, end
