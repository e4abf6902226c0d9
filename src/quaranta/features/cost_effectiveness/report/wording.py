"""The choice among the options, in sentences."""

from collections.abc import Iterator

import numpy as np

from quaranta.features.cost_effectiveness.decision import Status
from quaranta.features.cost_effectiveness.metrics import OUTPUT, WAGES
from quaranta.features.cost_effectiveness.task import Appraisal
from quaranta.features.scenarios.constants import NOBODY
from quaranta.features.scenarios.differences import mean_interval
from quaranta.features.scenarios.result import CURVE, UPPER
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.time_units import WEEK

MOST_NAMED = 4
ENDED = 0.01  # of their peak: with fewer infections a day than this, an epidemic counts as over
PAYERS = {"health service": "the health service", "society": "society"}


def money(appraisal: Appraisal, amount: float) -> str:
    """Write an amount in the study's currency."""
    return words.money(amount, appraisal.valuation.currency)


def per_unit(appraisal: Appraisal) -> str:
    """Write "per QALY gained" or "per DALY averted"."""
    return f"per {appraisal.section.unit} {gained(appraisal)}"


def gained(appraisal: Appraisal) -> str:
    """Give the verb for better health in the study's unit."""
    return "gained" if appraisal.section.unit == "QALY" else "averted"


def name(appraisal: Appraisal, option: int) -> str:
    """Name an option within a sentence."""
    return appraisal.options[option].scenario.in_a_sentence


def choice(appraisal: Appraisal) -> str:
    """Tell the choice in one sentence."""
    section = appraisal.section
    chosen = name(appraisal, appraisal.decision.choice(section.threshold))
    return (
        f"If {PAYERS[section.perspective]} will pay up to {money(appraisal, section.threshold)} "
        f"{per_unit(appraisal)}, the best choice is {chosen}."
    )


def answer(appraisal: Appraisal) -> str:
    """Tell in one sentence the choice, what it gains and costs, and how sure it is."""
    sure = f"is {_how_often(appraisal)}"
    if not appraisal.is_uncertain:
        sure = "nothing here shows how sure that is"
    return f"{choice(appraisal).removesuffix('.')}: {_balance(appraisal)}, and {sure}."


def _balance(appraisal: Appraisal) -> str:
    decision, unit = appraisal.decision, appraisal.section.unit
    chosen = decision.choice(appraisal.section.threshold)
    if not chosen:
        return "it has the highest net benefit"
    cost, gain = decision.cost[chosen], decision.gain[chosen]
    verb = "gains" if unit == "QALY" else "averts"
    if gain < 0:
        verb = "loses" if unit == "QALY" else "adds"
    on_average = " on average" if appraisal.is_uncertain else ""
    return (
        f"against {name(appraisal, 0)}, it {'saves' if cost < 0 else 'costs'} "
        f"{money(appraisal, abs(cost))} and {verb} {words.number(abs(gain))} {unit}s{on_average}"
    )


def _how_often(appraisal: Appraisal) -> str:
    decision, threshold = appraisal.decision, appraisal.section.threshold
    chance = decision.chances_best(threshold)[decision.choice(threshold)]
    return f"best in {words.percent(chance)} of simulations"


def reasons(appraisal: Appraisal) -> Iterator[str]:
    """Tell what the choice costs and gains, and why each other option is not chosen."""
    decision = appraisal.decision
    chosen = decision.choice(appraisal.section.threshold)
    yield f"{capitalised(_balance(appraisal))}."
    for option, before in decision.comparators.items():
        if chosen in (option, before):
            yield (
                f"Moving from {name(appraisal, before)} to {name(appraisal, option)} costs "
                f"{money(appraisal, decision.icer(before, option))} {per_unit(appraisal)}."
            )
    betters = {
        Status.DOMINATED: "another scenario gives as much health or more, for no more money",
        Status.EXTENDEDLY_DOMINATED: "a mix of two others would give as much health for less",
    }
    for status, reason in betters.items():
        if out := [name(appraisal, at) for at in decision.by_cost if decision.status(at) is status]:
            verb = "are" if out[1:] else "is"
            yield f"{capitalised(words.listing(out, MOST_NAMED))} {verb} {status}: {reason}."


def doubt(appraisal: Appraisal) -> list[str]:
    """Tell how often the choice is right, and what it would be worth to know."""
    if not appraisal.is_uncertain:
        return []
    decision, threshold = appraisal.decision, appraisal.section.threshold
    chances, chosen = decision.chances_best(threshold), decision.choice(threshold)
    told = f"The choice is {_how_often(appraisal)}"
    if chances.max() > chances[chosen]:
        rival = name(appraisal, int(chances.argmax()))
        told += f"; {rival} is best more often, but has a lower net benefit on average"
    worth = money(appraisal, decision.evpi(threshold))
    if appraisal.options[0].is_stochastic:
        return [
            f"{told}.",
            f"Perfect information would be worth {worth}, but that includes foreseeing chance, "
            "which no research can.",
        ]
    return [f"{told}.", f"Perfect information before choosing would be worth {worth}."]


def method(appraisal: Appraisal) -> Iterator[str]:
    """Tell what is counted, over which dates, and at which rates."""
    section, valuation = appraisal.section, appraisal.valuation
    dates, costs = appraisal.options[0].run.simulation.dates, valuation.costs()
    yield (
        f"Costs are those to {PAYERS[section.perspective]}, from {words.day(dates[0])} to "
        f"{words.day(dates[-1])}. Lives that are lost in that time, and lasting illness, count "
        "for all their years."
    )
    if others := [each for each in section.costs if each not in costs]:
        yield f"Costs that fall on others are left out: {words.listing(others)}."
    if WAGES in costs:
        yield "The economy's lost work is counted as wages. Deaths have no price beside that."
    if OUTPUT in costs:
        yield "The economy's lost work is counted as output, which holds the lost wages."
    as_of = appraisal.options[0].as_of
    yield (
        f"Costs are discounted at {words.percent(section.discount)} a year, and health, cases and "
        f"deaths at {words.percent(valuation.health_discount)}, to "
        f"{words.day(dates[0] if as_of is None else as_of)}."
    )
    if appraisal.is_uncertain:
        yield (
            f"Figures are means over {appraisal.decision.costs.shape[1]:,} paired draws, and "
            "ratios are ratios of those means. Brackets hold 95 % of the draws."
        )
    else:
        yield "No value has a prior, so nothing here shows how sure the choice is."


def warnings(appraisal: Appraisal) -> Iterator[str]:
    """Warn of a choice that the draws cannot settle, and of a run that ends too soon."""
    decision, threshold = appraisal.decision, appraisal.section.threshold
    benefits = decision.net_benefits(threshold)
    chosen = decision.choice(threshold)
    _, lower, upper = mean_interval((benefits[chosen] - benefits).T)
    if close := [name(appraisal, at) for at in decision.by_cost if lower[at] < 0 < upper[at]]:
        yield (
            f"The draws are too few to tell {name(appraisal, chosen)} from "
            f"{words.listing(close, MOST_NAMED)}. The gap in mean net benefit is within its Monte "
            "Carlo error."
        )
    if going := [name(appraisal, at) for at in decision.by_cost if _goes_on(appraisal, at)]:
        yield (
            f"Infections may still be going on at the end in {words.listing(going, MOST_NAMED)}. "
            "Cost-effectiveness takes any that are only postponed as averted: try a later `end`."
        )


def _goes_on(appraisal: Appraisal, option: int) -> bool:
    bands = appraisal.options[option].quantiles[CURVE, "infections"][:, 1:, 0]
    daily = bands[UPPER] if appraisal.options[option].draws else np.nanmax(bands, axis=0)
    last_week = daily[-WEEK:]
    return bool(last_week.sum() > NOBODY and last_week.mean() > ENDED * daily.max())
