"""Years of life and days of school lost in each scenario, and the full cost at their prices."""

from collections.abc import Sequence

import pandas as pd

from quaranta.economy.losses import (
    COST_OF_DEATHS,
    COST_OF_SCHOOLING,
    COST_OF_SICKNESS,
    FULL_COST,
    LIFE_YEARS,
    LOSS,
    SCHOOL_DAYS,
    SICKNESS,
    has_loss,
)
from quaranta.features.scenarios.report.uncertainty import in_words
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.report import words
from quaranta.report.charts.rows import bars
from quaranta.report.frames import money_unit
from quaranta.report.page import Block, Chapter, Figure, Part, Text, TextTable

COUNTS = (LIFE_YEARS, SCHOOL_DAYS)
COSTS = (LOSS, COST_OF_DEATHS, COST_OF_SCHOOLING)  # the parts of the full cost


def lives(scenarios: StudyResults) -> Part:
    """Write the chapter on the costs that stand beside the loss, if the economy gives any."""
    results = [result for result in scenarios.of_variant() if result.scenario.economy]
    told = (*COUNTS, COST_OF_SICKNESS, FULL_COST)
    if not any(result.has(name) for result in results for name in told):
        return Part()
    economy = results[0].scenario.economy
    assert economy
    priced = [result for result in results if result.has(FULL_COST)]
    findings = [_finding(priced)] if priced else []
    blocks: list[Block] = [*map(Text, findings)]
    if priced or any(result.has(name) for result in results for name in COUNTS):
        blocks.append(_table(results))
    if priced:
        blocks.append(_chart(priced, economy.currency))
    blocks += [Text(_sickness(result)) for result in results if result.has(COST_OF_SICKNESS)]
    return Part([Chapter("Lives, schooling and sickness", blocks)], findings)


def _finding(results: Sequence[ScenarioResult]) -> str:
    prices_deaths, prices_schooling = (
        results[0].has(COST_OF_DEATHS),
        results[0].has(COST_OF_SCHOOLING),
    )
    if prices_deaths and prices_schooling:
        opening = "With deaths and lost schooling at the study's prices"
    elif prices_deaths:
        opening = "With deaths at the study's price"
    else:
        opening = "With lost schooling at the study's price"
    ranked = sorted(results, key=lambda result: result.estimate(FULL_COST).value)
    least, most = ranked[0], ranked[-1]
    low, high = in_words(least, FULL_COST), in_words(most, FULL_COST)
    told = f"is {low}"
    if low != high:
        told = f"runs from {low} in {least.scenario.title} to {high} in {most.scenario.title}"
    caveat = "" if prices_deaths else " It puts no price on deaths."
    counted = f"It counts wages, not output, {results[0].dates_in_words}."
    return f"{opening}, the full cost {told}.{caveat} {counted}"


def _sickness(result: ScenarioResult) -> str:
    own, counted = in_words(result, COST_OF_SICKNESS), in_words(result, SICKNESS)
    told = f"In {result.scenario.title}, sickness at the workers' own ages costs {own} in earnings."
    if result.scenario.economy and result.scenario.economy.employment is None:
        told += f" That is at ages 20 to 64; the loss counts {counted}, as for all residents."
    return told


def _table(results: Sequence[ScenarioResult]) -> TextTable:
    columns = {"Scenario": [result.scenario.title for result in results]}
    for name in (*COUNTS, *COSTS, FULL_COST):
        having = [result for result in results if result.has(name)]
        if name == LOSS:
            having = [result for result in having if has_loss(result.scenario.economy)]
        if having:
            columns[having[0].metrics[name].heading] = [
                in_words(result, name) if result.has(name) else words.MISSING for result in results
            ]
    caption = ""
    if any(result.has(SCHOOL_DAYS) for result in results):
        caption = "A school day is one pupil kept from school for one calendar day."
    return TextTable(pd.DataFrame(columns), caption)


def _chart(results: Sequence[ScenarioResult], currency: str) -> Figure:
    rows = [
        (result.scenario.title, result.metrics[name].heading, result.estimate(name).value)
        for result in results
        for name in COSTS
        if result.has(name) and result.estimate(name).value
    ] or [(result.scenario.title, result.metrics[LOSS].heading, 0.0) for result in results]
    frame = pd.DataFrame(rows, columns=["label", "series", "value"])
    size, unit = money_unit(frame["value"].max(), currency)
    chart = bars(frame.assign(value=frame["value"] / size), x_title=f"Cost ({unit})", stacked=True)
    least = frame.groupby("label")["value"].sum().idxmin()
    largest = str(frame.groupby("series")["value"].sum().idxmax()).lower()
    title = (
        f"The full cost is least in {least}" if results[1:] else f"The largest cost is {largest}"
    )
    (cheapest,) = (result for result in results if result.scenario.title == least)
    rivals = results if cheapest is results[0] else [cheapest]
    if any(FULL_COST in each.differences and each.gap(FULL_COST).is_unclear for each in rivals):
        title = "No scenario clearly has the least full cost"
    return Figure("full-cost", title, chart)
