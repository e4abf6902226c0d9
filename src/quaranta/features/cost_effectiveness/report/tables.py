"""The options side by side, from the cheapest."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from quaranta.features.cost_effectiveness.decision import Status
from quaranta.features.cost_effectiveness.metrics import (
    COST,
    HEALTH,
    Valuation,
    cost_name,
    health_name,
)
from quaranta.features.cost_effectiveness.report.wording import gained, money, name, per_unit
from quaranta.features.cost_effectiveness.task import Appraisal
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import TextTable

MOST_IN_BRIEF = 5
MEANINGS = {
    "QALY": "A QALY (quality-adjusted life year) is a year of life in full health.",
    "DALY": "A DALY (disability-adjusted life year) is a year of healthy life that is lost.",
}


def incremental(appraisal: Appraisal) -> TextTable:
    """Tabulate each option against the baseline, with its ICER and its net benefit."""
    in_money, table = partial(money, appraisal), appraisal.table
    columns = {
        "Scenario": appraisal.titles(table),
        "Cost added": _with_range(table, "cost_added", in_money),
        _health(appraisal): _with_range(table, "health_gained", words.number),
        "ICER": _icers(appraisal),
        "Net benefit": _with_range(table, "net_benefit", in_money),
    }
    if appraisal.is_uncertain:
        columns["Chance that it is best"] = table["chance_best"].map(words.percent)
    return TextTable(pd.DataFrame(columns), _caption(appraisal))


def in_brief(appraisal: Appraisal) -> TextTable:
    """Tabulate the means of the options with the highest net benefits."""
    table = appraisal.table
    columns = {
        "Scenario": appraisal.titles(table),
        "Cost added": table["cost_added"].map(partial(money, appraisal)),
        _health(appraisal): table["health_gained"].map(words.number),
        "ICER": _icers(appraisal),
    }
    is_shown = table["net_benefit"].rank(method="first", ascending=False) <= MOST_IN_BRIEF
    caption = f"{MEANINGS[appraisal.section.unit]} {_caption(appraisal)}"
    return TextTable(pd.DataFrame(columns)[is_shown], caption)


def averted(appraisal: Appraisal) -> TextTable:
    """Tabulate what each option averts, and at what cost for each."""
    table = appraisal.table.drop(index=0)

    def cost_per(column: str) -> list[str]:
        return ["saves money" if each < 0 else money(appraisal, each) for each in table[column]]

    columns = {"Scenario": list(appraisal.titles(table))}
    for kind in ("case", "death") if appraisal.valuation.deaths else ("case",):
        columns[f"{capitalised(kind)}s averted"] = list(table[f"{kind}s_averted"].map(words.number))
        columns[f"Cost per {kind} averted"] = cost_per(f"cost_per_{kind}_averted")
    columns[f"Cost {per_unit(appraisal)}"] = cost_per("cost_per_health_gained")
    cases = appraisal.options[0].run.simulation.model.label(appraisal.section.cases)
    return TextTable(pd.DataFrame(columns), f"Each against the baseline. Cases are {cases}.")


def parts(appraisal: Appraisal) -> TextTable:
    """Tabulate the mean of each part of the cost and of the health lost, by option."""
    section, study, unit = appraisal.section, appraisal.scenarios.study, appraisal.section.unit
    valuations = [Valuation.of(section, study, option.scenario) for option in appraisal.options]
    headings = {cost_name(n): f"Cost of {n}" for each in valuations for n in each.costs()}
    headings[COST] = "Cost in all"
    headings |= {
        health_name(unit, n): f"{unit}s lost to {n}" for each in valuations for n in each.health()
    }
    headings[HEALTH[unit]] = f"{unit}s lost in all"
    rows = {
        option.label: [
            option.metrics[name].unit.write(option.means[name][0, 0]) if option.has(name) else ""
            for name in headings
        ]
        for option in appraisal.options
    }
    frame = pd.DataFrame(rows, [heading.replace("_", " ") for heading in headings.values()])
    frame = frame.reset_index(names="Part", allow_duplicates=True)
    return TextTable(frame, "What the costs and the health are made of", folded=True)


def _health(appraisal: Appraisal) -> str:
    return f"{appraisal.section.unit}s {gained(appraisal)}"


def _caption(appraisal: Appraisal) -> str:
    opening = "Means against" if appraisal.is_uncertain else "Against"
    return (
        f"{opening} {name(appraisal, 0)}, from the cheapest. The ICER is the extra cost "
        f"{per_unit(appraisal)} over the scenario that is named with it. A scenario is dominated "
        "if others give as much health for less."
    )


def _icers(appraisal: Appraisal) -> pd.Series:
    def cell(row: pd.Series) -> str:
        if row["status"] != Status.EFFICIENT:
            return str(row["status"])
        if not row["comparator"]:
            return "cheapest"
        comparator = name(appraisal, appraisal.names.index(row["comparator"]))
        return f"{money(appraisal, row['icer'])} over {comparator}"

    return appraisal.table.apply(cell, axis=1)


def _with_range(table: pd.DataFrame, column: str, write: Callable[[float], str]) -> pd.Series:
    ends = table[[column, f"{column}_lower", f"{column}_upper"]].itertuples(index=False)
    return pd.Series(
        [words.interval(mean, low, high, write) for mean, low, high in ends], table.index
    )
