"""The first screen: the question, its answer, a small table and one chart."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from quaranta.economy.losses import has_loss
from quaranta.features.scenarios.report import choice
from quaranta.features.scenarios.report.comparison import overview, since
from quaranta.features.scenarios.report.curves import (
    capacity_of,
    curve_caption,
    observed_totals,
    on_common_dates,
    scenario_curves,
)
from quaranta.features.scenarios.report.peaks import has_a_past
from quaranta.features.scenarios.report.stochastic import large_outbreaks
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.features.scenarios.unfitted import named, not_estimated, unfitted_effects
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves
from quaranta.report.frames import axis_title
from quaranta.report.page import Brief, Figure, Part, Trust

MOST_ROWS = 5
UNFITTED = Trust(
    "Not checked against counts.",
    "These results only follow from the values that the study assumes.",
    "unchecked",
)
FROM_PRIORS = Trust("Do not act on these figures.", "They come from priors alone.", "unsound")


def brief(scenarios: StudyResults) -> Part:
    """Write the first screen, unless another feature has the findings."""
    if scenarios.is_aside:
        return Part(trust=UNFITTED)
    study, results = scenarios.study, scenarios.of_variant()
    shown, trust = results[:MOST_ROWS], UNFITTED
    columns, warnings = choice.columns(shown), list(about_the_deaths(results[0]))
    answer, detail = _answer(shown, columns), " ".join(_detail(shown, columns))
    if results[0].informed is None and (effects := unfitted_effects(study, study.baseline)):
        answer = f"There is no answer yet: the effects of {named(effects)} have only priors."
        detail = "The figures below show what those allow, and quaranta fit estimates them."
        trust, warnings = FROM_PRIORS, [*not_estimated(study), *warnings]
    question = study.file.question or _question(shown)
    table = choice.table(shown, columns, len(results))
    return Part(
        warnings=warnings,
        brief=Brief(question, answer, table, _chart(scenarios), detail),
        trust=trust,
    )


def _question(results: Sequence[ScenarioResult]) -> str:
    label = results[0].run.simulation.model.label(choice.leading_flow(results))
    if results[1:]:
        incomes = " and incomes" if has_loss(results[0].scenario.economy) else ""
        return f"What does each scenario do to {label}{incomes}?"
    return f"How many {label} are there, and when?"


def _answer(results: Sequence[ScenarioResult], columns: Sequence[choice.Column]) -> str:
    names = [each.scenario.in_a_sentence for each in results]
    range_of = "95 % range of that average" if results[0].is_stochastic else "95 % range"
    return (choice.sentence(names, columns, range_of) if columns else "") or overview(results[:1])


def _detail(results: Sequence[ScenarioResult], columns: Sequence[choice.Column]) -> Iterator[str]:
    """Say what the answer covers and leaves out, and how near the scenarios come to a limit."""
    if columns and any(each.differences for each in results):
        usual = f"{choice.cell(columns[0], 0)} {columns[0].subject}"
        name = results[0].scenario.in_a_sentence
        yield f"That is {choice.period(results[0])}, when {name} has {usual}."
    if not any(each.draws for each in results):
        yield "Every value is taken as known, so nothing here shows how sure this is."
    yield from large_outbreaks(results)
    for name in list(results[0].days_over)[:1]:
        yield _running_out(name, [each for each in results if name in each.days_over])


def _running_out(name: str, results: Sequence[ScenarioResult]) -> str:
    """Tell in which scenarios the total of a capacity is passed, and whether a part of it is."""
    chances = {each: np.isfinite(each.days_over[name]).mean(axis=0) for each in results}
    passed = {each.scenario.in_a_sentence: own[0] for each, own in chances.items() if own[0]}
    subject = f"total of {name.replace('_', ' ')}"
    if not passed:
        told = f"The {subject} is not exceeded{' in any simulation' if results[0].draws else ''}"
    elif all(chance == 1 for chance in passed.values()):
        told = f"The {subject} is exceeded in {words.listing(passed)}"
    else:
        shares = (f"{words.percent(chance)} in {where}" for where, chance in passed.items())
        told = f"The chance of exceeding the {subject} is {words.listing(shares)}"
    geography = results[0].run.simulation.geography
    level = geography.default_level
    wider = slice(1, 1 + len(geography.grouping(level).labels))
    kinds = {f"some {level}s": wider, "some places, but no whole region,": slice(None)}
    for parts, areas in kinds.items():
        is_local = {each: own[0] < 0.5 <= own[areas].max() for each, own in chances.items()}
        if local := [each.scenario.in_a_sentence for each in results if is_local[each]]:
            likely = " probably" if results[0].draws else ""
            where = "every scenario" if len(local) == len(results) > 1 else words.listing(local, 3)
            return f"{told}; {parts}{likely} exceed their own in {where}."
    return f"{told}."


def about_the_deaths(baseline: ScenarioResult) -> Iterator[str]:
    """Warn if the deaths of the baseline's past are far from those that the study states."""
    if apart := choice.deaths_far_from_reported(baseline):
        modelled, reported = map(words.people, apart)
        yield (
            f"Do not quote this study's deaths: it has {modelled} by {words.day(baseline.as_of)}, "
            f"where {reported} were reported. Only their ratios between scenarios may hold."
        )


def _chart(scenarios: StudyResults) -> Figure:
    results = scenarios.of_variant()[:MOST_ROWS]
    series = choice.leading_stock(results[0]) or choice.leading_flow(results)
    frame = scenario_curves(results, series)
    counts = observed_totals(scenarios.study.observed, series)
    reference = capacity_of(results[0], series)
    subject = axis_title(results[0].run.simulation.model, series)
    chart = curves(frame, y_title=subject, observed=counts, reference=reference, height=170)
    return Figure(
        "brief", _title(subject, frame, results), chart, curve_caption(results[0], counts)
    )


def _title(subject: str, frame: pd.DataFrame, results: Sequence[ScenarioResult]) -> str:
    """State the chart's finding over the dates of the table beside it, so that the two agree."""
    if has_a_past(results[0]):
        subject, frame = subject + since(results[0]), frame[frame["x"] >= results[0].as_of]
    subject, frame = on_common_dates(subject, frame, results)
    names = {each.scenario.title: each.scenario.in_a_sentence for each in results}
    return titles.over_time(subject, frame.assign(series=frame["series"].map(names)))
