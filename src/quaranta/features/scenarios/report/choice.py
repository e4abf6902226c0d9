"""The choice among the scenarios, in one sentence and in the table from which it is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quaranta.economy.losses import LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.constants import FAR_FROM_REPORTED, MANY_DEATHS, NEGLIGIBLE, NOBODY
from quaranta.features.scenarios.report.comparison import projected, since
from quaranta.features.scenarios.report.peaks import is_told_by_its_end
from quaranta.features.scenarios.report.rounding import (
    RARE,
    Change,
    Entry,
    keeps_its_median,
    rounded_together,
)
from quaranta.features.scenarios.report.switches import triggered
from quaranta.features.scenarios.report.uncertainty import MARK, is_assumed, is_rough, marked
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.metrics.metric import Metric, OverDates
from quaranta.metrics.period import as_counted, counted_after
from quaranta.metrics.series import metric_name
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import TextTable

MOST_COLUMNS = 3
MOST_DESCRIBED = 4
MOST_TOLD = 2  # scenarios in the sentence, besides the baseline
# In order of preference.
COSTS = {VALUE_ADDED_LOST: "output", LOSS: "wages and hospital costs combined"}
NO_DIRECTION = {
    Change.NONE: "leaves {} unchanged",
    Change.SLIGHT: "leaves {} about the same",
    Change.SELDOM: "probably leaves {} the same",
    Change.UNCLEAR: "has no clear effect on {}",
}


@dataclass(frozen=True)
class Column:
    """A column holds one metric of each scenario, or None for a scenario that lacks it."""

    metric: Metric
    subject: str  # what a sentence says is added or saved
    entries: Sequence[Entry | None]
    is_mean: bool = False
    is_rough: bool = False


def deaths_far_from_reported(baseline: ScenarioResult) -> tuple[float, float] | None:
    """Give the model's deaths so far and those that the study states, if they are far apart."""
    simulation, stated = baseline.run.simulation, baseline.scenario.reported_deaths
    series = simulation.model.deaths
    if stated is None or baseline.as_of is None or not simulation.model.is_incidence(series):
        return None
    modelled = baseline.run.series[series][1 : simulation.day_of(baseline.as_of) + 1].sum()
    both = float(modelled), float(np.sum(stated))
    return both if max(both) > max(FAR_FROM_REPORTED * min(both), MANY_DEATHS) else None


def leading_flow(results: Sequence[ScenarioResult]) -> str:
    """Choose the events to lead with: any credible deaths, or else the model's own choice."""
    model = results[0].run.simulation.model
    if model.is_incidence(model.deaths) and not deaths_far_from_reported(results[0]):
        name = projected(results[0], model.deaths).name
        if any(each.has(name) and each.leading(name).value >= NOBODY for each in results):
            return model.deaths
    return next(filter(model.is_incidence, model.leading), "infections")


def leading_stock(baseline: ScenarioResult) -> str | None:
    """Choose the stock to report, and prefer one that has a capacity."""
    model = baseline.run.simulation.model
    held = [name for name in model.leading if not model.is_incidence(name)]
    return min(held, key=lambda name: (name,) not in baseline.loads.values(), default=None)


def period(baseline: ScenarioResult) -> str:
    """Say over which dates every figure of the first screen is counted."""
    simulation = baseline.run.simulation
    if (since := counted_after(simulation, baseline.settings)) is None:
        return baseline.dates_in_words
    return words.period(since, simulation.dates[-1])


def columns(results: Sequence[ScenarioResult]) -> list[Column]:
    """Choose and round what the first screen shows: events first, then a peak, then the cost."""
    baseline, costs = results[0], []
    simulation, model = baseline.run.simulation, baseline.run.simulation.model
    if has_loss(baseline.scenario.economy):
        whole = baseline.metrics[next(filter(baseline.has, COSTS), LOSS)]
        costs = [(as_counted(whole, simulation, baseline.settings), COSTS[whole.name])]
    named = [leading_flow(results), leading_stock(baseline), *model.leading[:2], model.deaths]
    chosen = [name for name in dict.fromkeys(named) if name and name in model.series]
    metrics = {name: _outcome(results, name) for name in chosen}
    outcomes = [
        (metric, marked(metric.short_label, name, baseline))
        for name, metric in metrics.items()
        if baseline.has(metric.name)
    ]
    shown = [*outcomes[: MOST_COLUMNS - len(costs)], *costs]
    return [_column(results, *each) for each in shown if baseline.has(each[0].name)]


def _outcome(results: Sequence[ScenarioResult], series: str) -> Metric:
    """Choose a series' total or peak over the time ahead, or else the count at the end."""
    baseline = results[0]
    model, end = baseline.run.simulation.model, baseline.run.simulation.dates[-1]
    if model.is_incidence(series) or not is_told_by_its_end(results, series):
        return projected(baseline, series)
    label = f"{model.label(series)} on {words.day(end, year=False)}"
    return replace(baseline.metrics[metric_name(series, OverDates.LAST)], short_label=label)


def _column(results: Sequence[ScenarioResult], metric: Metric, subject: str) -> Column:
    name = metric.name
    if keeps_its_median(metric):
        results = [replace(each, skewed=frozenset()) for each in results]
    having = [each for each in results if each.has(name)]
    figures = [each.leading(name) for each in having]
    gaps = [each.gap(name) if name in each.differences else None for each in having]
    rough = is_rough(name, *having)
    rounded = rounded_together(figures, gaps, metric.unit, ranges=not rough)
    entries = list(map(dict(zip(having, rounded, strict=True)).get, results))
    return Column(metric, subject, entries, results[0].is_told_by_mean(name), rough)


def sentence(names: Sequence[str], shown: Sequence[Column], range_of: str = "95 % range") -> str:
    """Tell what the first scenarios gain and cost against the baseline, and how sure that is.

    `range_of` explains the first range. The result is empty if no scenario is compared.
    """
    events, costs = shown[0], [each for each in shown[1:] if each.metric.unit.is_money]
    compared = [row for row, entry in enumerate(events.entries) if entry and entry.change]
    told, is_explained = list[str](), False
    for row in compared[:MOST_TOLD]:
        entry = events.entries[row]
        assert entry
        effect = _effect(events, entry, ("averts", "adds"), f" {events.subject}")
        if entry.size.range == RARE:
            effect += f" ({RARE})"
        elif entry.size.range:
            effect += f" ({'' if is_explained else f'{range_of}: '}{entry.size.range})"
            is_explained = True
        clauses = [(entry.change, effect)]
        for column in costs:
            if (cost := column.entries[row]) and cost.change:
                what = " more" if cost.change is Change.RISE else ""
                what += "" if told else f" in {column.subject}"
                clauses.append((cost.change, _effect(column, cost, ("saves", "costs"), what)))
        clauses.sort(key=lambda clause: clause[0] is not Change.FALL)  # the gain comes first
        is_a_trade = {change for change, _ in clauses} == {Change.FALL, Change.RISE}
        joined = (" but " if is_a_trade else " and ").join(text for _, text in clauses)
        told.append(f"{names[row]} {joined}")
    return f"Compared with {names[0]}, {'; '.join(told)}." if told else ""


def _effect(column: Column, entry: Entry, verbs: tuple[str, str], what: str) -> str:
    if entry.change in NO_DIRECTION:
        return NO_DIRECTION[entry.change].format(column.subject)
    told = f"{verbs[entry.change is Change.RISE]} {_about(column)}{entry.size.value}{what}"
    return f"{told} on average" if column.is_mean else told


def _about(column: Column) -> str:
    return "about " if column.is_rough else ""


def cell(column: Column, row: int) -> str:
    """Write a figure and, on the line below it, its change. Each has its own range."""
    if (entry := column.entries[row]) is None:
        return words.MISSING
    figure = f"{_about(column)}{entry.figure}"
    if entry.change is None:
        return figure
    return f"{figure}\n{entry.change_in_words(column.metric.unit)}"


def table(results: Sequence[ScenarioResult], shown: Sequence[Column], count: int) -> TextTable:
    """Tabulate some of `count` scenarios, under the one period that all the columns cover."""
    baseline = results[0]
    labels = ["\n".join(filter(None, [each.label, triggered(each)])) for each in results]
    cells = {capitalised(period(baseline)): labels}
    for column in shown:
        heading = column.metric.heading if column.metric.unit.is_money else column.subject
        if column.metric.over_dates is OverDates.MAX:  # the chart beside it may show an earlier one
            heading += since(baseline)
        if column.is_mean and not baseline.is_stochastic:
            heading += ", on average"
        cells[capitalised(heading)] = [cell(column, row) for row in range(len(results))]
    notes = list(_notes(results, shown))
    if count > len(results):
        notes.append(f"The report's later sections have all {count:,} scenarios.")
    described = [each.scenario.description for each in results]
    is_described = len(results) <= MOST_DESCRIBED
    return TextTable(
        pd.DataFrame(cells), " ".join(notes), glosses=described if is_described else ()
    )


def _notes(results: Sequence[ScenarioResult], shown: Sequence[Column]) -> Iterator[str]:
    baseline = results[0]
    if any(each.differences for each in results):
        yield f"Under each figure is its change from {baseline.scenario.in_a_sentence}."
    if baseline.is_stochastic:
        yield "Figures are averages over the runs, and brackets hold the 95 % range of an average."
    elif any(each.draws for each in results):
        yield "Brackets hold the 95 % range of the number before them."
    if any(column.is_rough for column in shown):
        yield "Money has no range, since the study takes its prices as known."
    if baseline.has(VALUE_ADDED_LOST):
        yield "Output is value added: wages and profits."
    if any(each.period for each in results):
        yield "A scenario with other dates is not compared."
    if earlier := [each.scenario.in_a_sentence for each in results if _parts_earlier(each)]:
        yield f"Differences before these dates are left out, for {words.listing(earlier, 3)}."
    if any(each.metric.series and is_assumed(each.metric.series, baseline) for each in shown):
        yield f"{MARK} Rests on assumptions: no such counts were fitted."


def _parts_earlier(result: ScenarioResult) -> bool:
    """Tell whether a scenario differs from the baseline before the dates that are counted."""
    whole, later = result.headline("infections").name, projected(result, "infections").name
    if whole not in result.differences or later not in result.differences:
        return False
    before = result.differences[whole].mean[0, 0] - result.differences[later].mean[0, 0]
    return bool(abs(before) > max(NOBODY, NEGLIGIBLE * result.estimate(whole).value))
