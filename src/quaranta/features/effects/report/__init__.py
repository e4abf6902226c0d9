"""What estimated effects add to a report, which they lead."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from quaranta.economy.losses import CLOSURE, LOSS
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.effects.estimates import Basis
from quaranta.features.effects.report import wording
from quaranta.features.effects.report.wording import Tally, pair, ratio, subject
from quaranta.features.effects.task import EffectsResult
from quaranta.features.fitting.report.checks import trust
from quaranta.features.scenarios.report.uncertainty import is_rough
from quaranta.inference.effects.placebos import LEAD, Placebo
from quaranta.policy.measure import TRANSMISSION
from quaranta.policy.orders import NONE
from quaranta.report import words
from quaranta.report.charts.rows import intervals
from quaranta.report.frames import capitalised
from quaranta.report.page import (
    Block,
    Brief,
    Chapter,
    Figure,
    Part,
    Parts,
    Rank,
    Text,
    TextTable,
    Trust,
)
from quaranta.tables.wording import counted

MOST_ROWS = 5  # of the first screen's table
BASES = (
    "The prior's share is how much of the prior's variance the counts have left. “Within dates” is "
    "the part of the comparison that comes from places under different orders on the same day. The "
    "rest sets earlier days against later ones."
)
PLACEBO_METHOD = (
    "Each placebo is a term that can have had no effect, added to the fit. It fails if it gets one "
    "that matters. Orders follow rises, so later orders are expected to get a factor above 1. "
    "Passing does not rule out another change that came with the orders, in the same places."
)


def parts(result: EffectsResult) -> Parts:
    tables = {"effects.csv": result.effects}
    if not result.references:  # the fit's own chapter shows the effects of plain measures
        return [(Rank.EVIDENCE, Part(tables=tables))]
    tables["averted.csv"] = result.averted
    tallies = wording.tallies(result)
    every = _forest("effects", _estimated(result), result, "")
    chapters = [
        Chapter("What each measure did", [every, _contrasts(result), Text(BASES), *_links(result)]),
        Chapter("What each level averted and cost", _averted(result, tallies)),
        Chapter("Placebo checks", _placebos(result)),
    ]
    findings = [wording.answer(result, name) for name in result.references]
    findings += [each.sentence() for each in _few(tallies)]
    if result.placebos:
        tables["placebos.csv"] = result.fit.posterior.placebos
    if result.placebos and not wording.failed(result):
        findings.append(f"The effects passed {counted(len(result.placebos), 'placebo check')}.")
    brief = _brief(result, tallies)
    return [
        (Rank.ALERT, Part(warnings=list(wording.warnings(result)), trust=_trust(result))),
        (Rank.ANSWER, Part(chapters, findings, tables=tables, brief=brief)),
    ]


def _brief(result: EffectsResult, tallies: list[Tally]) -> Brief:
    """Leads with the orders. What acts through mobility is already counted in their effects."""
    names = [name for name in result.references if name not in result.measured]
    names = names or list(result.references)
    tallies = [each for each in tallies if each.first.measure in names]
    question = result.fit.scenarios.study.file.question or f"What did {words.listing(names)} do?"
    # What was averted, and at what cost, is the answer. The factors on transmission lead to it.
    told = [each.sentence() for each in _wholes(tallies)]
    told += [wording.answer(result, name) for name in names] + wording.scenarios(result)
    rows = _labelled(pd.concat([wording.leading(result, name) for name in names]), subject, result)
    against = words.listing(dict.fromkeys(wording.order(result.references[n]) for n in names))
    note = f"Each is against {against}"
    figure = _forest("brief", rows, result, f" {note}.") if len(rows) else None
    table = _summary(result, _few(tallies), note)
    detail = [result.fit.scenarios.baseline.scenario.description, *told[1:]]
    return Brief(question, told[0], table, figure, detail=" ".join(filter(None, detail)))


def _wholes(tallies: list[Tally]) -> list[Tally]:
    """Returns each calendar's last tally, which is of all its levels together or of the one."""
    return list({each.first.measure: each for each in tallies}.values())


def _few(tallies: list[Tally]) -> list[Tally]:
    return tallies if len(tallies) <= MOST_ROWS else _wholes(tallies)


def _trust(result: EffectsResult) -> Trust | None:
    """Overrules the fit's own verdict if a placebo fails, unless that is as bad already."""
    fit = result.fit
    if wording.failed(result) and trust(fit.posterior, fit.warnings, fit.check).level != "unsound":
        return wording.FAILED_A_PLACEBO
    return None


def _estimated(result: EffectsResult) -> pd.DataFrame:
    """Returns the rows that hold an estimate, with those against each reference first."""
    rows = result.effects[result.effects["basis"] != Basis.ASSUMED]
    by_measure = rows.groupby("measure", sort=False).ngroup()
    return _labelled(rows.iloc[np.lexsort([~_leads(rows, result), by_measure])], pair, result)


def _leads(rows: pd.DataFrame, result: EffectsResult) -> pd.Series:
    """Tells which rows are against their measure's reference."""
    return rows["against"] == [result.references.get(name, NONE) for name in rows["measure"]]


def _labelled(
    rows: pd.DataFrame, name: Callable[[Any, EffectsResult], str], result: EffectsResult
) -> pd.DataFrame:
    """Gives each row a label that no other has."""
    labels = pd.Series([name(row, result) for row in rows.itertuples()], rows.index, dtype=object)
    if rows["target"].nunique() > 1:
        labels = labels.mask(rows["target"] != TRANSMISSION, labels + ": " + rows["target"])
    labels = labels.mask(labels.duplicated(keep=False), rows["measure"] + ": " + labels)
    return rows.assign(label=labels)


def _forest(name: str, rows: pd.DataFrame, result: EffectsResult, note: str) -> Figure:
    if (rows["basis"] != Basis.COUNTS).any():
        rows = rows.assign(series=rows["basis"].replace({Basis.COUNTS: "from the counts"}))
    targets = " or ".join(rows["target"].unique())
    clear = rows[(rows["upper"] < 1) & (rows["basis"] == Basis.COUNTS) & _leads(rows, result)]
    title = f"No cut in {targets} can be clearly put down to a measure"
    if wording.failed(result):
        title = f"Factors on {targets}, of which some failed a placebo check"
    elif len(clear):
        best = next(clear.nsmallest(1, "value").itertuples())
        title = (
            f"The largest clear cut is {words.percent(1 - best.value)}, for {pair(best, result)}"
        )
    chart = intervals(rows, x_title=f"Factor on {targets}", reference=1.0)
    return Figure(name, title, chart, f"Left of 1 is a cut. Lines are 95 % intervals.{note}")


def _contrasts(result: EffectsResult) -> TextTable:
    def share(value: float) -> str:
        return f"{100 * value:.0f} %" if np.isfinite(value) else words.MISSING

    columns = ["Effect", "Factor", "Prior's share", "Within dates", "Basis"]
    rows = [
        (row.label, ratio(row), share(row.prior_share), share(row.within_dates), row.basis)
        for row in _estimated(result).itertuples()
    ]
    return TextTable(pd.DataFrame(rows, columns=columns))


def _links(result: EffectsResult) -> list[Text]:
    return [
        Text(
            f"The effects of “{leader}” include what its levels did through "
            f"“{name}”, with the uncertainty of both steps. So the two overlap, and neither "
            "their factors nor what they averted can be combined."
        )
        for name, leader in result.measured.items()
        if leader in result.references
    ]


def _by_level(tallies: list[Tally], cells: Callable[[Tally], dict[str, str]]) -> pd.DataFrame:
    def heading(each: Tally) -> str:
        doubt = "" if each.basis() == Basis.COUNTS else f"\n{each.basis()}"
        return capitalised(each.name) + doubt

    return pd.DataFrame([{"Level": heading(each), **cells(each)} for each in tallies])


def _benefits(each: Tally, most: int | None = None) -> dict[str, str]:
    return {
        f"{capitalised(each.label(metric))} averted": each.averted(metric)
        for metric in each.result.outcomes[:most]
    }


def _costs(each: Tally) -> dict[str, str]:
    prices = {f"For each of the {each.label(m)} averted": each.price(m) for m in each.priced()[:2]}
    costs = {"Wages lost to closures": each.cost(CLOSURE), "Net cost": each.cost(), **prices}
    if each.baseline.has(VALUE_ADDED_LOST):
        costs["Output lost"] = each.cost(VALUE_ADDED_LOST)
    return costs


def _meaning_of_costs(each: Tally) -> str:
    return (
        "The net cost is the wages lost to closures, less what was saved in sickness and care, "
        f"{each.baseline.dates_in_words}."
    )


def _summary(result: EffectsResult, tallies: list[Tally], note: str) -> TextTable | None:
    """Tabulates the chief outcome and its cost, for the first screen."""

    def cells(each: Tally) -> dict[str, str]:
        found = _benefits(each, 1) | ({"Net cost": each.cost()} if each.has_cost else {})
        if (chief := result.outcomes[0]) in each.priced():
            found["Cost for each averted"] = each.price(chief)
        return found

    if not tallies:
        return None
    caption = f"{note} on the same days. Brackets hold 95 % ranges."
    if tallies[1:]:
        caption += " Each row is a run of its own, so the rows need not add up."
    if tallies[0].has_cost:
        caption += f" {_meaning_of_costs(tallies[0])}"
        if is_rough(LOSS, tallies[0].baseline):
            caption += " It has no range, since the study takes its prices as known."
    return TextTable(_by_level(tallies, cells), caption)


def _averted(result: EffectsResult, tallies: list[Tally]) -> list[Block]:
    if not tallies:
        return []
    end = result.fit.scenarios.baseline.run.simulation.dates[-1]
    told = (
        f"The baseline was run again up to {words.day(end)}, without each level, in "
        f"{result.averted['draws'].min()} paired draws. Each run has the caution that its own "
        "epidemic brings, if the study has any. All other orders keep their dates, although a "
        "larger epidemic might have brought stricter ones. The levels' amounts need not add up."
    )
    if end > (seen := result.fit.posterior.last_observed) + np.timedelta64(1, "W"):
        told += f" The days after {words.day(seen)} are projected."
    blocks: list[Block] = [Text(told), TextTable(_by_level(tallies, _benefits), "What it averted")]
    if tallies[0].has_cost:
        costs = TextTable(_by_level(tallies, _costs), "What it cost")
        blocks += [costs, Text(_meaning_of_costs(tallies[0]))]
    return blocks


def _placebos(result: EffectsResult) -> list[Block]:
    def outcome(each: Placebo) -> str:
        if each.passed and each.check == LEAD and each.lower > 1:
            return "passed: a rise is expected"
        if each.passed and not each.lower <= 1 <= each.upper:
            return "passed: too weak or too slight to fail"
        return "passed" if each.passed else "FAILED"

    columns = ["Placebo", "Its factor", "The effect that it moves most", "Outcome"]
    rows = [
        (
            f"{capitalised(wording.PLACEBOS[each.check])}\n{each.measure}",
            ratio(each),
            wording.moved(each, result),
            outcome(each),
        )
        for each in result.placebos or ()
    ]
    return [Text(PLACEBO_METHOD), TextTable(pd.DataFrame(rows, columns=columns))] if rows else []
