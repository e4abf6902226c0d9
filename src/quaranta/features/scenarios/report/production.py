"""The output that each scenario loses: by cause, date and sector, and in production.csv."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from quaranta.economy.losses import Accounts
from quaranta.economy.value_added import OUTPUT_CAUSES, VALUE_ADDED_LOST
from quaranta.features.scenarios.constants import MOST_SECTORS_CHARTED
from quaranta.features.scenarios.report.curves import curve_caption, measure_dates, scenario_curves
from quaranta.features.scenarios.report.economy import in_money_units
from quaranta.features.scenarios.report.uncertainty import in_words
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.metrics.production import VALUE_ADDED_LOST_SHARE, sector_output_name
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves
from quaranta.report.charts.rows import bars
from quaranta.report.csv import write_csv
from quaranta.report.frames import sector_names
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text, TextTable

COLUMNS = ["scenario", "date", "sector", "normal", "value_added"]
MEANING = (
    "Output is value added, which is wages and profits together. It overlaps with lost wages, so "
    "the two must not be added. It is worked out for all places together."
)
KNOCK_ON = (
    "Knock-on effects are orders that other sectors cancel, spending that follows lost wages, and "
    "the time that it takes to hire again."
)


def production(scenarios: StudyResults) -> Part:
    """Write the chapter on lost output, and list production.csv."""
    everyone = [result for result in scenarios.results.values() if result.has(VALUE_ADDED_LOST)]
    if not everyone:
        return Part()
    files = {"production.csv": partial(write_csv, frames=map(_days, everyone), columns=COLUMNS)}
    results = [result for result in scenarios.comparable().of_variant() if result in everyone]
    if not results:
        return Part(files=files)
    blocks: list[Block] = [
        Text(" ".join([MEANING, *_left_out(results)])),
        _table(results),
        Text(KNOCK_ON),
        Row([_by_cause(results), _over_time(results)]),
        _by_sector(results),
    ]
    return Part([Chapter("What it costs in output", blocks)], files=files)


def _days(result: ScenarioResult) -> pd.DataFrame:
    """Tabulate each sector's value added by day, at the central values of the economy."""
    assert result.scenario.economy
    found = Accounts(result.run, result.scenario.economy).value_added
    axes = [[result.scenario.name], result.run.simulation.dates[:-1], found.production.sectors]
    amounts = {
        "normal": np.tile(found.normal, len(found.lost)),
        "value_added": (found.normal - found.lost).ravel(),
    }
    return pd.DataFrame(amounts, pd.MultiIndex.from_product(axes, names=COLUMNS[:3])).reset_index()


def _left_out(results: Sequence[ScenarioResult]) -> Iterator[str]:
    economy = results[0].scenario.economy
    if economy and economy.production and not economy.production.fear.any():
        yield (
            "Households are taken not to spend less for fear of the disease, which flatters "
            "staying open."
        )
    if results[0].draws:
        yield "The intervals take closures and falls in demand as known, unless they have priors."


def _table(results: Sequence[ScenarioResult]) -> TextTable:
    names = (VALUE_ADDED_LOST, VALUE_ADDED_LOST_SHARE, *OUTPUT_CAUSES)
    cells = {
        results[0].metrics[name].heading: [in_words(result, name) for result in results]
        for name in names
    }
    caption = f"Output lost {results[0].dates_in_words}, and its four causes."
    if results[0].draws:
        caption += " The causes add up in each draw, but their medians need not."
    return TextTable(pd.DataFrame({"Scenario": [r.label for r in results], **cells}), caption)


def _currency(results: Sequence[ScenarioResult]) -> str:
    return results[0].metrics[VALUE_ADDED_LOST].unit.name


def _by_cause(results: Sequence[ScenarioResult]) -> Figure:
    rows = [
        (result.label, result.metrics[name].heading, result.estimate(name).value)
        for result in results
        for name in OUTPUT_CAUSES
    ]
    lost = pd.DataFrame(rows, columns=["label", "series", "value"])
    frame, unit = in_money_units(lost, _currency(results))
    totals = lost.groupby("series")["value"].sum()
    title = "Output lost, by cause"
    if totals.min() >= 0 and totals.max() > 0:
        share = words.percent(totals.max() / totals.sum())
        title += f": {share} is from {str(totals.idxmax()).lower()}"
        if results[1:]:
            title += ", over all scenarios"
    chart = bars(frame, x_title=f"Output lost ({unit})", stacked=True)
    return Figure("output-by-cause", title, chart, f"Output lost {results[0].dates_in_words}.")


def _over_time(results: Sequence[ScenarioResult]) -> Figure:
    lost = scenario_curves(results, VALUE_ADDED_LOST)
    frame, unit = in_money_units(lost, _currency(results))
    chart = curves(frame, y_title=f"Output lost per day ({unit})", measures=measure_dates(results))
    style = results[0].metrics[VALUE_ADDED_LOST].unit.roughly
    title = titles.over_time("Output lost per day", lost, style)
    return Figure("output-by-date", title, chart, curve_caption(results[0], None))


def _by_sector(results: Sequence[ScenarioResult]) -> Figure:
    assert results[0].scenario.economy
    lost = pd.DataFrame(
        {"label": name, "series": result.label, **result.estimate(metric)._asdict()}
        for sector, name in sector_names(results[0].scenario.economy.sectors).items()
        for result in results
        if result.has(metric := sector_output_name(sector))
    ).dropna(axis="columns")
    largest = lost.groupby("label")["value"].max().nlargest(MOST_SECTORS_CHARTED).index
    frame, unit = in_money_units(
        lost.set_index("label").loc[largest].reset_index(), _currency(results)
    )
    caption = f"Output lost {results[0].dates_in_words}."
    if len(largest) < lost["label"].nunique():
        caption += f" These {len(largest)} sectors lose most, and summary.csv has all."
    style = results[0].metrics[VALUE_ADDED_LOST].unit.roughly
    title = titles.by_label("Output lost, by sector", lost, style=style)
    return Figure("output-by-sector", title, bars(frame, x_title=f"Output lost ({unit})"), caption)
