"""What each scenario means, in sentences and in one table."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Block, Bullets, Section, Table
from quaranta.report.part import Part
from quaranta.report.sections.cautions import cautions
from quaranta.study.results.outcome import Outcome, Result

MOST_FINDINGS = 6
NOTICEABLE = 0.005  # a smaller difference from the baseline is called none


def scenarios(outcome: Outcome) -> Part:
    results = outcome.of_variant()
    if not results:
        return Part()
    told = [sentence(result, results[0]) for result in results]
    table = comparison(results)
    on_top = 0 if outcome.plans else MOST_FINDINGS  # plans are told over their own period
    blocks: list[Block] = [Bullets(told[on_top:])] if told[on_top:] else []
    section = Section(
        "The scenarios compared" if results[1:] else "Headline figures", [*blocks, table]
    )
    warnings = cautions([result.case for result in results])
    return Part([section], told[:on_top], warnings, headline=table)


def sentence(result: Result, baseline: Result) -> str:
    model = result.run.simulation.model
    description = f" {result.case.description}" if result.case.description else ""
    told = [f"{capitalised(result.case.scenario)}:{description}"]
    since = _since(result)
    for series in model.leading[:2]:
        label = model.label(series)
        if model.is_flow(series):
            name = f"{_later(result)}total_{series}"
            amount = words.interval(*result.figure(name), words.people)
            told.append(
                f"There are {amount} {label}{since or ' in all'}{_against(result, baseline, name)}."
            )
        else:
            told.append(_course_of(result, baseline, series))
    if result.has("loss"):
        told.append(_cost_of(result, baseline))
    return " ".join(told)


def comparison(results: Sequence[Result]) -> Table:
    rows = [dict(_cells(result)) for result in results]
    frame = pd.DataFrame(rows).fillna("")
    ranges = " Medians, with 95 % intervals in brackets." if results[0].draws else ""
    return Table(frame, f"Totals over all places.{ranges}")


def _later(result: Result) -> str:
    as_of = result.figures.as_of
    return "later_" if as_of is not None and as_of < result.run.simulation.dates[-1] else ""


def _since(result: Result) -> str:
    return f" after {words.day(result.figures.as_of, year=False)}" if _later(result) else ""


def _peak_date(result: Result, series: str) -> str:
    return words.day(result.run.simulation.dates[round(result.figure(f"peak_day_{series}").value)])


def _against(result: Result, baseline: Result, figure: str) -> str:
    if result is baseline or not baseline.has(figure) or baseline.figure(figure).value < 0.5:
        return ""
    ratio = result.figure(figure).value / baseline.figure(figure).value
    if abs(ratio - 1) < NOTICEABLE:
        return ", about as in the baseline"
    if ratio >= 2:
        return f", {words.number(ratio, 2)} times the baseline's"
    return (
        f", {words.percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'} than in the baseline"
    )


def _course_of(result: Result, baseline: Result, series: str) -> str:
    simulation = result.run.simulation
    subject = f"The number of {simulation.model.label(series)}"
    curve = result.curve(series)["value"].to_numpy()
    last = words.people(curve[-1])
    if curve.max() < 0.5:
        return f"{subject} stays at zero."
    if curve.min() == curve.max():
        return f"{subject} stays at {last}."
    if curve.argmax() == len(curve) - 1:
        return f"{subject} is still rising at the end, at {last}."
    is_rising = curve[-1] > curve[-2] and curve[-1] >= 0.5
    ending = (
        f"is rising again at the end, at {last}" if is_rising else f"falls to {last} by the end"
    )
    peak = f"peak_{series}"
    if (
        result is not baseline
        and baseline.has(peak)
        and baseline.figure(peak).value == result.figure(peak).value
    ):
        return f"{subject} {ending}."
    date = words.day(simulation.dates[curve.argmax()])
    return f"{subject} peaks at {words.people(curve.max())} on {date} and {ending}."


def _cost_of(result: Result, baseline: Result) -> str:
    economy = result.case.economy
    assert economy
    loss = result.figure("loss").value
    told = f"Lost income and care cost {words.money(loss, economy.currency)}"
    gap = loss - baseline.figure("loss").value if baseline.has("loss") else 0
    if abs(gap) <= NOTICEABLE * loss:
        return f"{told}, {words.percent(result.figure('loss_share').value)} of the period's income."
    return f"{told}, {words.money(abs(gap), economy.currency)} {'more' if gap > 0 else 'less'}."


def _cells(result: Result) -> Iterator[tuple[str, str]]:
    def cell(figure: str, style: Callable[[float], str]) -> str:
        return words.interval(*result.figure(figure), style)

    model = result.run.simulation.model
    yield "Scenario", result.case.scenario
    for series in model.leading[:2]:
        label = capitalised(model.label(series))
        if model.is_flow(series):
            yield f"{label}{_since(result)}", cell(f"{_later(result)}total_{series}", words.people)
        else:
            yield f"{label} at the peak", cell(f"peak_{series}", words.people)
            yield "Date of the peak", _peak_date(result, series)
    yield "Infections in all", cell("total_infections", words.people)
    if result.has("Rt"):
        yield "R at the end", cell("Rt", lambda value: f"{value:.2f}")
    if economy := result.case.economy:
        yield (
            "Income lost and care",
            cell("loss", lambda value: words.money(value, economy.currency)),
        )
