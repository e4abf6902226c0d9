"""The first screen: the question, its answer, a small table and one chart."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.economy.losses import LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.report.comparison import overview, projected, since, totals
from quaranta.features.scenarios.report.curves import (
    capacity_of,
    curve_caption,
    observed_totals,
    on_common_dates,
    scenario_curves,
)
from quaranta.features.scenarios.report.stochastic import large_outbreaks
from quaranta.features.scenarios.report.uncertainty import (
    MARK,
    about,
    difference_in_words,
    in_words,
    is_assumed,
    marked,
    worded,
)
from quaranta.features.scenarios.result import Interval, ScenarioResult, StudyResults, comparable
from quaranta.features.scenarios.unfitted import named, not_estimated, unfitted_effects
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves
from quaranta.report.frames import axis_title, capitalised
from quaranta.report.page import Brief, Figure, Part, TextTable, Trust

MOST_ROWS = 5
MOST_DESCRIBED = 4
UNFITTED = Trust(
    "Not checked against counts.",
    "These results follow from the study's own values; quaranta fit sets them beside data.",
    "unchecked",
)
FROM_PRIORS = Trust("Do not act on these figures.", "They come from priors alone.", "unsound")


def brief(scenarios: StudyResults) -> Part:
    """Write the first screen, unless another feature has the findings."""
    if scenarios.is_aside:
        return Part(trust=UNFITTED)
    study, results = scenarios.study, scenarios.of_variant()
    question = study.file.question or _question(results)
    answer, trust, warnings = _answer(results), UNFITTED, []
    if results[0].informed is None and (effects := unfitted_effects(study, study.baseline)):
        answer = (
            f"There is no answer yet: the effects of {named(effects)} have only priors. "
            "The figures below show what those allow, and quaranta fit estimates them."
        )
        trust, warnings = FROM_PRIORS, list(not_estimated(study))
    shown = Brief(question, answer, _table(results), _chart(scenarios))
    return Part(warnings=warnings, brief=shown, trust=trust)


def _events(baseline: ScenarioResult) -> str:
    """Choose the flow to report: the model's leading one, or else deaths, or else infections."""
    model = baseline.run.simulation.model
    named = (name for name in (*model.leading, model.deaths) if name in model.series)
    return next(filter(model.is_incidence, named), "infections")


def _load(baseline: ScenarioResult) -> str | None:
    """Choose the stock to report, and prefer one that has a capacity."""
    model = baseline.run.simulation.model
    held = [name for name in model.leading if not model.is_incidence(name)]
    return min(held, key=lambda name: (name,) not in baseline.loads.values(), default=None)


def _question(results: Sequence[ScenarioResult]) -> str:
    label = results[0].run.simulation.model.label(_events(results[0]))
    if results[1:]:
        incomes = " and incomes" if has_loss(results[0].scenario.economy) else ""
        return f"What does each scenario do to {label}{incomes}?"
    return f"How many {label} are there, and when?"


def _answer(results: Sequence[ScenarioResult]) -> str:
    if not results[1:]:
        return overview(results) + "".join(_running_out(results))
    told = totals(results[:MOST_ROWS], _events(results[0]))
    told += "".join(f" {each}" for each in large_outbreaks(results[:MOST_ROWS]))
    told += "".join(_running_out(results[:MOST_ROWS]))
    costed = [result for result in comparable(results) if has_loss(result.scenario.economy)]
    name, subject = LOSS, "Lost wages and care are"
    if costed and all(result.has(VALUE_ADDED_LOST) for result in costed):
        name, subject = VALUE_ADDED_LOST, "Lost output is"
    cheapest = min(costed, key=lambda result: result.leading(name).value, default=results[0])
    if name in cheapest.differences and (gap := cheapest.gap(name)).sign < 0:
        saving = in_words(cheapest, name, gap.size, results[0])
        told += f" {subject} least in {cheapest.scenario.title}, by {saving}."
    return told


def _running_out(results: Sequence[ScenarioResult]) -> Iterator[str]:
    """Tell in which scenarios the total of the first capacity is passed."""
    for name in list(results[0].days_over)[:1]:
        chances = {
            result.label: np.isfinite(result.days_over[name][:, 0]).mean()
            for result in results
            if name in result.days_over
        }
        passed = [label for label, chance in chances.items() if chance]
        subject = f"the total of {name.replace('_', ' ')}"
        if not passed:
            yield f" {capitalised(subject)} is not passed{since(results[0])}."
        elif all(chances[label] == 1 for label in passed):
            where = words.listing(passed)
            yield f" {capitalised(subject)} is passed{since(results[0])} in {where}."
        else:
            shares = (f"{words.percent(chance)} in {label}" for label, chance in chances.items())
            yield f" The chance of passing {subject} is {words.listing(shares)}."


def _columns(baseline: ScenarioResult) -> Iterator[tuple[str, str]]:
    """Give the heading of each column of the table, and the name of its metric."""
    for series in filter(None, (_events(baseline), _load(baseline))):
        metric = projected(baseline, series)
        heading = marked(metric.heading, series, baseline) + since(baseline)
        yield _heading(heading, metric.name, baseline), metric.name
    if has_loss(baseline.scenario.economy):
        name = VALUE_ADDED_LOST if baseline.has(VALUE_ADDED_LOST) else LOSS
        yield _heading(baseline.metrics[name].heading, name, baseline), name


def _heading(text: str, name: str, baseline: ScenarioResult) -> str:
    """Mark a column of means, unless all are means and the caption says so."""
    is_exception = baseline.is_told_by_mean(name) and not baseline.is_stochastic
    return f"{text}, on average" if is_exception else text


def _cell(result: ScenarioResult, name: str) -> str:
    """Write a metric and, on the lines below it, its difference from the baseline."""
    if not result.has(name):
        return words.MISSING
    amount = result.leading(name)
    if name not in result.differences:
        return in_words(result, name, amount)
    lines = [about(name, result) + worded(result, name, amount).value]
    gap = result.gap(name)
    change = worded(result, name, gap)
    if change == worded(result, name, Interval(0, 0, 0)):
        return "\n".join([*lines, "no change"])
    if gap.is_unclear:
        return "\n".join([*lines, words.UNCLEAR, f"({difference_in_words(result, name, gap)})"])
    lines.append(f"+{change.value}" if gap.value > 0 else change.value)
    if change.range:
        lines.append(f"({change.range})")
    return "\n".join(lines)


def _table(results: Sequence[ScenarioResult]) -> TextTable:
    baseline, shown = results[0], results[:MOST_ROWS]
    is_described = len(shown) <= MOST_DESCRIBED
    names = [
        f"{each.label}\n{each.scenario.description}".strip() if is_described else each.label
        for each in shown
    ]
    is_compared = any(each.differences for each in shown)
    cells = {
        heading: [_cell(result, name) for result in shown] for heading, name in _columns(baseline)
    }
    notes = {
        "Under each figure is its difference from the baseline.": is_compared,
        "Figures and differences are means over the runs.": baseline.is_stochastic,
        f"Costs are counted {baseline.dates_in_words}.": has_loss(baseline.scenario.economy),
        "Output is value added: wages and profits.": baseline.has(VALUE_ADDED_LOST),
        "A scenario with other dates is not compared.": any(each.period for each in shown),
        "Brackets hold 95 % intervals.": any(result.draws for result in shown)
        and (is_compared or not baseline.is_stochastic),
        f"{MARK} Rests on assumptions: no such counts were fitted.": any(
            is_assumed(series, baseline)
            for series in (_events(baseline), _load(baseline))
            if series
        ),
        f"The sections below have all {len(results):,} scenarios.": results[MOST_ROWS:],
    }
    caption = " ".join(note for note, applies in notes.items() if applies)
    return TextTable(pd.DataFrame({"Scenario": names, **cells}), caption)


def _chart(scenarios: StudyResults) -> Figure:
    results = scenarios.of_variant()[:MOST_ROWS]
    series = _load(results[0]) or _events(results[0])
    frame = scenario_curves(results, series)
    counts = observed_totals(scenarios.study.observed, series)
    reference = capacity_of(results[0], series)
    chart = curves(frame, x_title="", y_title="", observed=counts, reference=reference, height=210)
    subject = axis_title(results[0].run.simulation.model, series)
    title = titles.over_time(*on_common_dates(subject, frame, results))
    return Figure("brief", title, chart, curve_caption(results[0], counts))
