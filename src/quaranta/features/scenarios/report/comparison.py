"""The scenarios compared, in sentences and in one table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.economy.losses import LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.constants import NOBODY, NOTICEABLE
from quaranta.features.scenarios.report.cautions import about_the_run, cautions
from quaranta.features.scenarios.report.peaks import has_a_past, is_split, later_peak, peak
from quaranta.features.scenarios.report.uncertainty import (
    difference_in_words,
    in_words,
    marked,
    writer_of,
)
from quaranta.features.scenarios.result import Interval, ScenarioResult, StudyResults, comparable
from quaranta.metrics import units
from quaranta.metrics.costs import LOSS_SHARE
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Metric, OverDates
from quaranta.metrics.production import VALUE_ADDED_LOST_SHARE
from quaranta.metrics.series import curve_metric, metric_name
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Block, Bullets, Chapter, Part, TextTable
from quaranta.study.build import BASELINE

MOST_FINDINGS = 4
MOST_COLUMNS = 4
MOST_NAMED = 4


def compared(scenarios: StudyResults) -> Part:
    """Write the chapter that compares the scenarios. A few of them are each a finding."""
    results = scenarios.of_variant()
    sentences = [sentence(result, results[0]) for result in results]
    table = comparison(results)
    if scenarios.is_aside:
        findings = []
    elif len(results) > MOST_FINDINGS or len(scenarios.results) > len(results):
        findings = [f"{_described(results[0])} {overview(results)}"]
    else:
        findings, sentences = sentences, []
    blocks: list[Block] = [Bullets(sentences), table] if sentences else [table]
    chapter = Chapter("The scenarios compared" if results[1:] else "Headline figures", blocks)
    warnings = cautions([result.scenario for result in results])
    warnings += dict.fromkeys(text for result in results for text in about_the_run(result.run))
    return Part([chapter], findings, warnings, headline=table)


def sentence(result: ScenarioResult, baseline: ScenarioResult) -> str:
    """Tell what happens in one scenario: to its leading series, to deaths and to incomes."""
    model = result.run.simulation.model
    told = [_described(result)]
    for series in model.leading[:2]:
        if model.is_incidence(series):
            told.append(_total_of(result, baseline, series))
        elif is_split(result):
            told.append(_past_and_future(result, baseline, series))
        else:
            told.append(_course_of(result, baseline, series))
    if model.is_incidence(model.deaths) and model.deaths not in model.leading[:2]:
        told.append(_change_in_deaths(result, baseline))
    if has_loss(result.scenario.economy):
        told.append(_cost_of(result, baseline))
    return " ".join(filter(None, told))


def overview(results: Sequence[ScenarioResult]) -> str:
    """Tell of several scenarios at once, where a sentence for each would be too much."""
    model = results[0].run.simulation.model
    leading = model.leading[:2]
    summed = [totals(results, series) for series in leading if model.is_incidence(series)]
    peaks = [_peaks(results, series) for series in leading if not model.is_incidence(series)]
    return " ".join(summed + peaks)


def comparison(results: Sequence[ScenarioResult]) -> TextTable:
    """Tabulate the scenarios, with a column for each or, if they are many, a row."""
    frame = pd.DataFrame([dict(_cells(result, results[0])) for result in results]).fillna("")
    frame.index = pd.Index([result.label for result in results])
    if len(results) <= MOST_COLUMNS:
        frame = frame.T
    frame = frame.reset_index(names="Scenario", allow_duplicates=True)
    ranges = " Medians, with 95 % intervals in brackets." if results[0].draws else ""
    return TextTable(frame, f"Totals over all places.{ranges}")


def totals(results: Sequence[ScenarioResult], series: str) -> str:
    """Tell the baseline's total of a series, and how the other scenarios differ from it."""
    baseline = results[0]
    metric = projected(baseline, series)
    name, write = metric.name, metric.unit.write
    alike: dict[str, list[str]] = {}
    for result in (result for result in results[1:] if result.has(name)):
        if name in result.differences and result.gap(name).is_unclear:
            change = words.UNCLEAR
        elif _typical(baseline, name) >= NOBODY and not result.period:
            change, _ = _change(_ratio(result, baseline, name))
        else:
            change = write(_typical(result, name))
        alike.setdefault(change, []).append(result.label)
    others = [f"{change} in {words.listing(names, MOST_NAMED)}" for change, names in alike.items()]
    what = marked(metric.short_label, series, baseline) + since(baseline)
    told = _there_are(baseline, name, what)
    if others:
        return f"{told} in {baseline.scenario.in_a_sentence}; {'; '.join(others)}."
    return f"{told}{_and_the_median(baseline, name)}."


def projected(result: ScenarioResult, series: str) -> Metric:
    """Choose the headline metric of a series over the time ahead, or the whole run if all is."""
    return result.headline(series, later=has_a_past(result))


def since(result: ScenarioResult) -> str:
    """Write " after 4 May" for the metrics of `projected`, or nothing for a run without a past."""
    return f" after {words.day(result.as_of, year=False)}" if has_a_past(result) else ""


def _described(result: ScenarioResult) -> str:
    role = (
        " (the baseline)"
        if result.scenario.stated_title and result.scenario.label == BASELINE
        else ""
    )
    return f"{capitalised(result.label)}{role}: {result.scenario.description or ''}".strip()


def _subject(series: str, result: ScenarioResult) -> str:
    simulation = result.run.simulation
    label = marked(simulation.model.label(series), series, result)
    return f"The {label}" if simulation.share(series) else f"The number of {label}"


def _typical(result: ScenarioResult, name: str) -> float:
    return result.leading(name).value


def _there_are(result: ScenarioResult, name: str, what: str) -> str:
    opening = "On average there are" if result.is_told_by_mean(name) else "There are"
    return f"{opening} {in_words(result, name, result.leading(name))} {what}"


def _and_the_median(result: ScenarioResult, name: str) -> str:
    """Write the clause that follows a mean. The interval comes once, here or with the mean."""
    if not result.is_told_by_mean(name):
        return ""
    median = result.estimate(name)
    if not result.is_stochastic:
        median = Interval(median.value, np.nan, np.nan)
    return f", with a median of {in_words(result, name, median)}"


def _ratio(result: ScenarioResult, baseline: ScenarioResult, name: str) -> float:
    """Divide a metric by the baseline's: draw by draw if possible, unless it is told by means."""
    if not result.is_told_by_mean(name) and name in result.differences:
        paired = result.differences[name].ratio[0]
        if paired >= 0:
            return paired
    return _typical(result, name) / _typical(baseline, name)


def _change(ratio: float) -> tuple[str, str]:
    """Put a ratio in words, and give the conjunction that goes with them."""
    if abs(ratio - 1) < NOTICEABLE:
        return "about as many", "as"
    if ratio >= 2:
        return f"{words.number(ratio, 2)} times as many", "as"
    return f"{words.percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'}", "than"


def _paired_change(result: ScenarioResult, name: str) -> str:
    """Tell the difference from the baseline with its interval, if there are draws and any."""
    if not (result.draws and name in result.differences and any(gap := result.gap(name))):
        return ""
    is_mean = result.is_told_by_mean(name) and (result.is_stochastic or not gap.is_unclear)
    mean = "a mean of " if is_mean else ""
    return f"{mean}{difference_in_words(result, name, gap)} than in the baseline"


def _relative_change(result: ScenarioResult, baseline: ScenarioResult, name: str) -> str:
    """Tell a metric in proportion to the baseline's, if the two can be compared."""
    is_comparable = result is not baseline and not result.period and baseline.has(name)
    if not is_comparable or _typical(baseline, name) < NOBODY:
        return ""
    change, conjunction = _change(_ratio(result, baseline, name))
    return f"{change} {conjunction} in the baseline"


def _total_of(result: ScenarioResult, baseline: ScenarioResult, series: str) -> str:
    metric = projected(result, series)
    name, label = metric.name, marked(metric.short_label, series, result)
    told = _there_are(result, name, label + (since(result) or " in all"))
    told += _and_the_median(result, name)
    if change := _paired_change(result, name):
        return f"{told}: {change}."
    if change := _relative_change(result, baseline, name):
        return f"{told}, {change}."
    return f"{told}."


def _change_in_deaths(result: ScenarioResult, baseline: ScenarioResult) -> str:
    series = result.run.simulation.model.deaths
    metric = result.headline(series)
    if metric.name not in result.differences:
        return ""
    change = _paired_change(result, metric.name) or _relative_change(result, baseline, metric.name)
    return f"{marked(metric.heading, series, result)} in all: {change}." if change else ""


def _peaks(results: Sequence[ScenarioResult], series: str) -> str:
    """Tell the lowest and the highest peak of a stock among the scenarios."""
    baseline, heights = results[0], {}
    for result in comparable(results):
        if not result.has(metric_name(series, OverDates.MAX)):
            continue
        if is_split(result):
            heights[result.scenario.title] = result.estimate(projected(result, series).name)
        else:
            heights[result.scenario.title] = peak(result, baseline, series).height
    if not heights:
        return ""
    subject = _subject(series, baseline) + (since(baseline) if is_split(baseline) else "")
    peaks = {label: _median(baseline, series, height) for label, height in heights.items()}
    low, high = (end(heights, key=lambda each: heights[each].value) for end in (min, max))
    if peaks[low] != peaks[high]:
        return f"{subject} peaks at between {peaks[low]} ({low}) and {peaks[high]} ({high})."
    where = " in each" if len(peaks) > 1 else ""
    if any(result.period for result in results):
        where = f" in {words.listing(peaks, MOST_NAMED)}"
    return f"{subject} peaks at {peaks[low]}{where}."


def _median(result: ScenarioResult, series: str, amount: Interval) -> str:
    """Write an amount of a series without its interval, in the digits that the latter supports."""
    reach = (amount.upper - amount.lower) / 2
    return writer_of(series, result)(words.supported(amount.value, reach))


def _past_and_future(result: ScenarioResult, baseline: ScenarioResult, series: str) -> str:
    """Tell a stock's peak so far, unless it is the baseline's, then any later one, then its end."""
    name = curve_metric(result.metrics, series).name
    past, told = peak(result, baseline, series), []
    is_new = result is baseline or not baseline.has(name)
    if is_new or not np.allclose(past.height, peak(baseline, baseline, series).height):
        verb = "stood" if past.date == words.day(result.as_of) else "peaked"
        told.append(f"{verb} at {in_words(result, name, past.height)} on {past.date}")
    last = result.estimate(metric_name(series, OverDates.LAST))
    second, ending = later_peak(result, series), "is"
    if second and second.height.value <= last.value:
        ending = "is still rising, at"
    elif second:
        height = in_words(result, name, second.height)
        told.append(f"has a later peak of {height} on {second.date}")
    told.append(f"at the end {ending} {in_words(result, name, last)}")
    return f"{_subject(series, result)} {words.listing(told)}."


def _course_of(result: ScenarioResult, baseline: ScenarioResult, series: str) -> str:
    """Tell how a stock rises and falls over the whole run. The baseline's peak is not repeated."""
    subject, metric = _subject(series, result), curve_metric(result.metrics, series)
    curve, write = result.curve(series)["value"].to_numpy(), metric.unit.write
    last = _median(result, series, result.estimate(metric_name(series, OverDates.LAST)))
    if write(abs(curve).max()) == write(0):
        return f"{subject} stays at zero."
    if curve.min() == curve.max():
        return f"{subject} stays at {last}."
    if curve.argmax() == len(curve) - 1:
        return f"{subject} is still rising at the end, at {last}."
    ending = f"falls to {last} by the end"
    if curve[-1] > curve[-2] and write(curve[-1]) != write(0):
        ending = f"is rising again at the end, at {last}"
    height, date = peak(result, baseline, series)
    is_other = result is not baseline and baseline.has(metric.name)
    usual = peak(baseline, baseline, series).height if is_other else None
    if usual and (usual == height if result.is_stochastic else usual.value == height.value):
        return f"{subject} {ending}."
    return f"{subject} peaks at {in_words(result, metric.name, height)} on {date} and {ending}."


def _cost_of(result: ScenarioResult, baseline: ScenarioResult) -> str:
    heading, dates = result.metrics[LOSS].heading, result.dates_in_words
    told = f"{heading} cost {_beside_baseline(result, baseline, LOSS, LOSS_SHARE, 'wages')}"
    if result.has(VALUE_ADDED_LOST):
        names = (VALUE_ADDED_LOST, VALUE_ADDED_LOST_SHARE)
        told += f" Lost output is {_beside_baseline(result, baseline, *names, 'output')}"
    return f"{told} Costs are counted {dates}." if result is baseline or result.period else told


def _beside_baseline(
    result: ScenarioResult, baseline: ScenarioResult, name: str, share_name: str, whole: str
) -> str:
    """Write a cost with its difference from the baseline's, or if there is none, with its share."""
    gap = result.gap(name) if name in result.differences else Interval(0, 0, 0)
    told = in_words(result, name, result.leading(name))
    if result.is_told_by_mean(name):
        told += " on average"
    if abs(gap.value) <= NOTICEABLE * abs(_typical(result, name)):
        return f"{told}, {units.SHARE.write(_typical(result, share_name))} of the period's {whole}."
    return f"{told}, {difference_in_words(result, name, gap, baseline)}."


def _cells(result: ScenarioResult, baseline: ScenarioResult) -> Iterator[tuple[str, str]]:
    """Give the headings and texts of one scenario's entries in the table."""
    model = result.run.simulation.model
    deaths = [model.deaths] if model.is_incidence(model.deaths) else []
    for series in dict.fromkeys([*model.leading[:2], *deaths]):
        ahead = projected(result, series)
        if model.is_incidence(series):
            heading = marked(ahead.heading, series, result) + (since(result) or " in all")
            yield heading, in_words(result, ahead.name)
            continue
        label = marked(capitalised(model.label(series)), series, result)
        height, date = peak(result, baseline, series)
        so_far = " so far" if is_split(result) else ""
        yield f"{label} at the peak{so_far}", in_words(result, ahead.name, height)
        yield f"{label}, date of the peak{so_far}", date
        if is_split(result):
            yield f"{label}, most{since(result)}", in_words(result, ahead.name)
    infections, label = result.headline("infections"), marked("Infections", "infections", result)
    yield f"{label} in all", in_words(result, infections.name)
    if result.is_told_by_mean(infections.name):
        yield f"{label}, on average", infections.unit.write(_typical(result, infections.name))
    if result.has(RT):
        last = in_words(result, RT) if result.draws else f"{result.estimate(RT).value:.2f}"
        yield result.metrics[RT].heading, last
    if has_loss(result.scenario.economy):
        yield f"{result.metrics[LOSS].heading} in all", in_words(result, LOSS)
    if result.has(VALUE_ADDED_LOST):
        yield (
            f"{result.metrics[VALUE_ADDED_LOST].heading} in all",
            in_words(result, VALUE_ADDED_LOST),
        )
