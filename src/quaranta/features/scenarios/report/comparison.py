"""What each scenario means, in sentences and in one table."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from quaranta.features.scenarios.report.cautions import about_the_run, cautions
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Block, Bullets, Chapter, Part, TextTable

MOST_FINDINGS = 4
MOST_COLUMNS = 4
MOST_NAMED = 4
NOTICEABLE = 0.005  # a smaller difference from the baseline is called none


def compared(scenarios: StudyResults) -> Part:
    results = scenarios.of_variant()
    told = [sentence(result, results[0]) for result in results]
    table = comparison(results)
    if scenarios.is_aside:
        findings = []
    elif len(results) > MOST_FINDINGS or len(scenarios.results) > len(results):
        findings = [f"{_described(results[0])} {overview(results)}"]
    else:
        findings, told = told, []
    blocks: list[Block] = [Bullets(told)] if told else []
    chapter = Chapter(
        "The scenarios compared" if results[1:] else "Headline figures", [*blocks, table]
    )
    warnings = cautions([result.scenario for result in results])
    warnings += dict.fromkeys(told for result in results for told in about_the_run(result.run))
    return Part([chapter], findings, warnings, headline=table)


def sentence(result: ScenarioResult, baseline: ScenarioResult) -> str:
    model = result.run.simulation.model
    told = [_described(result)]
    since = _since(result)
    for series in model.leading[:2]:
        label = model.label(series)
        if model.is_incidence(series):
            name = f"{_later(result)}total_{series}"
            amount = words.interval(*result.figure(name), words.people)
            told.append(
                f"There are {amount} {label}{since or ' in all'}{_against(result, baseline, name)}."
            )
        else:
            told.append(_prevalence_of(result, baseline, series))
    if result.has("loss"):
        told.append(_cost_of(result, baseline))
    return " ".join(told)


def overview(results: Sequence[ScenarioResult]) -> str:
    """Several scenarios at once, where a sentence for each would be too much."""
    model = results[0].run.simulation.model
    totals = [
        _totals(results, series) for series in model.leading[:2] if model.is_incidence(series)
    ]
    peaks = [
        _peaks(results, series) for series in model.leading[:2] if not model.is_incidence(series)
    ]
    return " ".join(totals + peaks)


def comparison(results: Sequence[ScenarioResult]) -> TextTable:
    """A column for each scenario, or a row for each if they are many."""
    frame = pd.DataFrame([dict(_cells(result)) for result in results]).fillna("")
    frame.index = pd.Index([result.scenario.label for result in results])
    if len(results) <= MOST_COLUMNS:
        frame = frame.T
    frame = frame.reset_index(names="Scenario", allow_duplicates=True)
    ranges = " Medians, with 95 % intervals in brackets." if results[0].draws else ""
    return TextTable(frame, f"Totals over all places.{ranges}")


def _described(result: ScenarioResult) -> str:
    return f"{capitalised(result.scenario.label)}: {result.scenario.description or ''}".strip()


def _totals(results: Sequence[ScenarioResult], series: str) -> str:
    baseline = results[0]
    name, label = f"{_later(baseline)}total_{series}", baseline.run.simulation.model.label(series)
    total = baseline.figure(name).value
    alike: dict[str, list[str]] = {}
    for result in (result for result in results[1:] if result.has(name)):
        own = result.figure(name).value
        change = _change(own / total) if total >= 0.5 else words.people(own)
        alike.setdefault(change, []).append(result.scenario.label)
    others = [f"{change} in {words.listing(names, MOST_NAMED)}" for change, names in alike.items()]
    amount = words.interval(*baseline.figure(name), words.people)
    told = f"There are {amount} {label}{_since(baseline)}"
    return f"{told} in the baseline; {'; '.join(others)}." if others else f"{told}."


def _change(ratio: float) -> str:
    if abs(ratio - 1) < NOTICEABLE:
        return "about as many"
    if ratio >= 2:
        return f"{words.number(ratio, 2)} times as many"
    return f"{words.percent(abs(ratio - 1))} {'more' if ratio > 1 else 'fewer'}"


def _peaks(results: Sequence[ScenarioResult], series: str) -> str:
    name, label = f"peak_{series}", results[0].run.simulation.model.label(series)
    peaks = {r.scenario.label: words.people(r.figure(name).value) for r in results if r.has(name)}
    if not peaks:
        return ""
    ranked = sorted((r for r in results if r.has(name)), key=lambda r: r.figure(name).value)
    low, high = ranked[0].scenario.label, ranked[-1].scenario.label
    if peaks[low] == peaks[high]:
        return f"The number of {label} peaks at {peaks[low]}{' in each' * (len(peaks) > 1)}."
    return (
        f"The number of {label} peaks at between {peaks[low]} ({low}) and {peaks[high]} ({high})."
    )


def _later(result: ScenarioResult) -> str:
    as_of = result.metrics.as_of
    return "later_" if as_of is not None and as_of < result.run.simulation.dates[-1] else ""


def _since(result: ScenarioResult) -> str:
    return f" after {words.day(result.metrics.as_of, year=False)}" if _later(result) else ""


def _peak_date(result: ScenarioResult, series: str) -> str:
    return words.day(result.run.simulation.dates[round(result.figure(f"peak_day_{series}").value)])


def _against(result: ScenarioResult, baseline: ScenarioResult, figure: str) -> str:
    if result is baseline or not baseline.has(figure) or baseline.figure(figure).value < 0.5:
        return ""
    ratio = result.figure(figure).value / baseline.figure(figure).value
    change = _change(ratio)
    return f", {change} {'as' if change.endswith('many') else 'than'} in the baseline"


def _prevalence_of(result: ScenarioResult, baseline: ScenarioResult, series: str) -> str:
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
    height = words.people(result.figure(peak).value)
    return f"{subject} peaks at {height} on {_peak_date(result, series)} and {ending}."


def _cost_of(result: ScenarioResult, baseline: ScenarioResult) -> str:
    economy = result.scenario.economy
    assert economy
    loss = result.figure("loss").value
    told = f"Lost income and care cost {words.money(loss, economy.currency)}"
    gap = loss - baseline.figure("loss").value if baseline.has("loss") else 0
    if abs(gap) <= NOTICEABLE * loss:
        return f"{told}, {words.percent(result.figure('loss_share').value)} of the period's income."
    return f"{told}, {words.money(abs(gap), economy.currency)} {'more' if gap > 0 else 'less'}."


def _cells(result: ScenarioResult) -> Iterator[tuple[str, str]]:
    def cell(figure: str, style: Callable[[float], str]) -> str:
        return words.interval(*result.figure(figure), style)

    model = result.run.simulation.model
    for series in model.leading[:2]:
        label = capitalised(model.label(series))
        if model.is_incidence(series):
            total = cell(f"{_later(result)}total_{series}", words.people)
            yield f"{label}{_since(result) or ' in all'}", total
        else:
            yield f"{label} at the peak", cell(f"peak_{series}", words.people)
            yield "Date of the peak", _peak_date(result, series)
    yield "Infections in all", cell("total_infections", words.people)
    if result.has("Rt"):
        yield "R at the end", cell("Rt", lambda value: f"{value:.2f}")
    if economy := result.scenario.economy:
        yield (
            "Lost income and care",
            cell("loss", lambda value: words.money(value, economy.currency)),
        )
