"""Estimated effects, their doubts and their costs, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from quaranta.economy.losses import LOSS
from quaranta.features.effects.counterfactuals import AVERTED, COST, COST_PER
from quaranta.features.effects.estimates import Basis
from quaranta.features.effects.task import EffectsResult
from quaranta.features.scenarios.report.uncertainty import (
    difference_in_words,
    in_words,
    marked,
    worded,
)
from quaranta.features.scenarios.result import Interval, ScenarioResult
from quaranta.inference.effects import constants
from quaranta.inference.effects.contrasts import TOGETHER
from quaranta.inference.effects.factors import ON
from quaranta.inference.effects.placebos import COUNTS, ELSEWHERE, LEAD, Placebo
from quaranta.inference.posterior import Posterior
from quaranta.metrics.metric import Metric
from quaranta.policy.orders import NONE
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Trust

MOST_NAMED = 4  # levels in one sentence
PLACEBOS = {
    COUNTS: "mock orders that follow earlier counts",
    LEAD: f"the orders of {constants.LEAD_DAYS} days later",
    ELSEWHERE: "other places' orders",
}
MEANINGS = {
    COUNTS: "Something else changes when counts are high, and the orders get the credit or the "
    "blame.",
    LEAD: "Transmission fell before the orders came.",
    ELSEWHERE: "Places change together in ways that the model lacks, so the intervals are too "
    "narrow.",
}
FAILED_A_PLACEBO = Trust(
    "Do not rely on these effects.",
    "The fit follows the counts, but it finds an effect where there can be none.",
    "unsound",
)


def ratio(row: Any) -> str:
    """Writes a factor with its interval, as in "0.80 (0.75 to 0.86)"."""
    return f"{row.value:.2f} ({row.lower:.2f} to {row.upper:.2f})"


def subject(row: Any, result: EffectsResult) -> str:
    """Names a row's level, or its measure if that has no levels."""
    if row.measure in result.measured and row.level != ON:
        steps = "one step of each" if row.level == TOGETHER else f"each step of “{row.level}”"
        return f"{steps} in {row.measure}"
    return {ON: row.measure, TOGETHER: f"{row.measure} {TOGETHER}"}.get(row.level, row.level)


def order(level: str) -> str:
    return "no order" if level == NONE else level


def pair(row: Any, result: EffectsResult) -> str:
    """Names a contrast. Only a level, which has others to be set against, says `no order`."""
    own = result.effects[result.effects["measure"] == row.measure]
    if (own["against"] == NONE).all():
        return subject(row, result)
    return f"{subject(row, result)} against {order(row.against)}"


def leading(result: EffectsResult, calendar: str) -> pd.DataFrame:
    """Returns the estimates of a calendar's levels against its reference."""
    table = result.effects[result.effects["basis"] != Basis.ASSUMED]
    return table[(table["measure"] == calendar) & (table["against"] == result.references[calendar])]


def answer(result: EffectsResult, calendar: str) -> str:
    """Says what a calendar's levels did, with any doubt in the same breath."""
    rows, lead = leading(result, calendar), []
    told = []
    if any(each.measure == calendar for each in failed(result)) or Basis.FAILED in {*rows["basis"]}:
        told.append(f"The estimates for {calendar} failed a placebo check: do not act on them.")
        lead.append("as fitted")
    if calendar not in result.measured:
        lead.append(f"against {order(result.references[calendar])}")
    for _, own in rows.groupby("target", sort=False):
        named = own[own["level"] != TOGETHER]
        if len(named) > MOST_NAMED:
            named = named.nsmallest(MOST_NAMED - 1, "upper")
        shown = pd.concat([named, own[own["level"] == TOGETHER]])
        clauses = [_did(row, result) for row in shown.itertuples()]
        if others := len(own) - len(shown):
            clauses.append(f"the chart has {others} more")
        told.append(capitalised(", ".join([*lead, "; ".join(clauses)])) + ".")
    return " ".join(told)


def _did(row: Any, result: EffectsResult) -> str:
    target = result.fit.scenarios.baseline.run.simulation.model.label(row.target)
    name = subject(row, result)
    if row.basis == Basis.PRIOR_ONLY:
        return f"the counts say nothing of {name}, whose factor is prior only"
    if row.basis == Basis.TREND:
        found = f"{name} has a factor of {ratio(row)} on {target}"
        return f"{found}, which cannot be told from a nationwide trend"
    value, lower, upper = (100 * (each - 1) for each in (row.value, row.lower, row.upper))
    if upper < 0:
        told = f"cut {target} by {-value:.0f} % ({-upper:.0f} to {-lower:.0f} %)"
    elif lower > 0:
        told = f"raised {target} by {value:.0f} % ({lower:.0f} to {upper:.0f} %)"
    else:
        told = f"had no clear effect on {target} ({-lower:.0f} % less to {upper:.0f} % more)"
    doubt = ", mostly by its prior" if row.basis == Basis.MOSTLY_PRIOR else ""
    return f"{name} {told}{doubt}"


def failed(result: EffectsResult) -> list[Placebo]:
    return [each for each in result.placebos or () if not each.passed]


def moved(placebo: Placebo, result: EffectsResult) -> str:
    """Tells what a placebo does to the contrast that it moves most."""
    keys = ["measure", "level", "against", "target"]
    values = result.effects.set_index(keys)["value"]
    before = values.get(tuple(getattr(placebo, key) for key in keys), np.nan)
    return f"{pair(placebo, result)} from {before:.2f} to {placebo.moved_to:.2f}"


def advice(check: str, posterior: Posterior, *, has_caution: bool) -> str:
    """Says what to try after a failed check, given what the fit allows for already."""
    if check == LEAD:
        return (
            "Add what came first as a measure, or give the calendar the dates of the announcements."
        )
    if check == ELSEWHERE:
        if posterior.drift:
            return "The fit has a drift already. Widen its priors, or add the cause as a measure."
        return "The fit has no drift. Add a [drift], in place of any `drift = false`."
    if not has_caution:
        return "The fit has no caution. Add [caution], in place of any `caution = false`."
    if not any(key.startswith("caution.") for key in posterior.value_maps):
        return "The fit's caution is fixed. Give its numbers priors, so that they are estimated."
    return (
        "The fit estimates caution already. Give it another `series` or wider priors, or add the "
        "cause as a measure."
    )


def warnings(result: EffectsResult) -> Iterator[str]:
    """Yields a warning for each failed check, and for each kind of weak estimate."""
    has_caution = bool(result.fit.scenarios.baseline.run.simulation.caution)
    for each in failed(result):
        if each.check == ELSEWHERE:
            found = f"are typically {each.score:.1f} standard errors from having no effect"
        else:
            found = f"get a factor of {ratio(each)}, and move {moved(each, result)}"
        yield (
            f"The effects of {each.measure} failed a placebo check. "
            f"{capitalised(PLACEBOS[each.check])} {found}. {MEANINGS[each.check]} "
            f"{advice(each.check, result.fit.posterior, has_caution=has_caution)}"
        )
    if result.placebos is None:
        yield "This fit has no record of placebo checks. Run quaranta fit to make them."
    yield from _weak_comparisons(result)


def _weak_comparisons(result: EffectsResult) -> Iterator[str]:
    """Names each kind of weak comparison, and says at once if the headline rests on none."""
    leads = pd.concat([leading(result, name) for name in result.references])
    some, opening = "Some comparisons", ": "
    if set(leads["basis"]) == {Basis.COUNTS}:
        against = words.listing(dict.fromkeys(map(order, leads["against"])))
        some, opening = (
            f"The estimates against {against} rest on the counts, but other comparisons, on "
            "which a scenario may rely,",
            ". They are ",
        )
    reasons = {
        Basis.PRIOR_ONLY: "{} are prior only{}. A level that never occurred in the "
        "fitted days keeps its prior, and the counts add nothing.",
        Basis.TREND: "{} may only reflect a nationwide trend{}. Places had "
        "them on much the same dates, so whatever else changed then is counted as their effect.",
        Basis.MOSTLY_PRIOR: "{} owe more to their priors than to the counts{}.",
    }
    for basis, reason in reasons.items():
        rows = result.effects[result.effects["basis"] == basis]
        if names := dict.fromkeys(pair(row, result) for row in rows.itertuples()):
            yield reason.format(some, opening + words.listing(names, MOST_NAMED))


class Tally:
    """A tally puts in words what one level, or all together, averted and cost."""

    def __init__(self, result: EffectsResult, rows: pd.DataFrame) -> None:
        self.result, self.baseline = result, result.fit.scenarios.baseline
        self.first = next(rows.itertuples())
        self._amounts = {
            (row.kind, row.figure): Interval(row.value, row.lower, row.upper)
            for row in rows.itertuples()
        }

    @property
    def has_cost(self) -> bool:
        return (COST, LOSS) in self._amounts

    @property
    def name(self) -> str:
        """This names what the runs went without."""
        row, averted = self.first, self.result.averted
        levels = averted[averted["measure"] == row.measure]["level"].unique()
        if row.measure in self.result.measured:
            is_whole = row.level == TOGETHER or len(levels) == 1
            return f"the measured change in {row.measure if is_whole else f'“{row.level}”'}"
        if row.level == TOGETHER and len(levels) <= MOST_NAMED:
            return f"{words.listing(levels[:-1])} together"
        return subject(row, self.result)

    def label(self, metric: Metric) -> str:
        return outcome_label(metric, self.baseline)

    def averted(self, metric: Metric) -> str:
        amount = self._amounts[AVERTED, metric.name]
        told = worded(self.baseline, metric.name, amount)
        return f"unclear ({told.range})" if amount.is_unclear else str(told)

    def cost(self, name: str = LOSS) -> str:
        amount = self._amounts[COST, name]
        told = (difference_in_words if amount.is_unclear else in_words)(self.baseline, name, amount)
        return told.removeprefix("about ")

    def price(self, metric: Metric) -> str:
        """Writes the cost of each event averted, which has no bound if there may be none."""
        value, lower, upper = self._amounts[COST_PER, metric.name]
        roughly = self.baseline.metrics[LOSS].unit.roughly
        if not np.isfinite(upper):
            return "none clearly averted"
        if upper <= 0:
            return "saved money"
        return f"{roughly(value)} ({roughly(lower)} to {roughly(upper)})"

    def priced(self) -> list[Metric]:
        return [each for each in self.result.outcomes if (COST_PER, each.name) in self._amounts]

    def sentence(self) -> str:
        chief, row = self.result.outcomes[0], self.first
        amount, label = self._amounts[AVERTED, chief.name], self.label(chief)
        write, is_clear = chief.unit.roughly, amount.lower > 0
        if is_clear:
            told = f"averted an estimated {self.averted(chief)} {label}"
        elif amount.upper < 0:
            told = f"added an estimated {in_words(self.baseline, chief.name, amount.size)} {label}"
        elif amount.lower == amount.upper:
            told = f"made no difference to {label}"
        else:
            ends = words.difference(amount, write, ("more", "fewer"))
            told = f"made no clear difference to {label} ({ends})"
        if self.has_cost:
            net = self._amounts[COST, LOSS]
            money = in_words(self.baseline, LOSS, net.size)
            cost = f"{'cost' if net.value >= 0 else 'saved'} {money}"
            if net.is_unclear:
                cost = f"cost {difference_in_words(self.baseline, LOSS, net)}"
            told += f", and {cost} in wages and care"
            if is_clear and net.sign > 0 and chief in self.priced():
                told += f", or {self.price(chief)} for each one averted"
        is_measured = row.measure in self.result.measured
        aside = "whatever its cause" if is_measured else f"in place of {order(row.against)}"
        return f"{capitalised(self.name)}, {aside}, {told}.{self._doubt()}"

    def basis(self) -> Basis:
        """Returns the weakest basis among the contrasts that these amounts follow from."""
        table, row = self.result.effects, self.first
        own = table[(table["measure"] == row.measure) & (table["against"] == row.against)]
        if row.level != TOGETHER:
            own = own[own["level"] == row.level]
        else:  # a level that the run never has adds nothing to the sum
            averted = self.result.averted
            own = own[own["level"].isin(averted[averted["measure"] == row.measure]["level"])]
        found = set(own["basis"]) - {Basis.ASSUMED}
        return next((each for each in Basis if each in found), Basis.ASSUMED)

    def _doubt(self) -> str:
        doubts = {
            Basis.ASSUMED: " This rests on an effect that is assumed.",
            Basis.PRIOR_ONLY: " This rests on a prior alone.",
            Basis.FAILED: " This rests on estimates that failed a check.",
            Basis.TREND: " This may be the work of a nationwide trend.",
            Basis.MOSTLY_PRIOR: " This rests mostly on a prior.",
        }
        return doubts.get(self.basis(), "")


def scenarios(result: EffectsResult) -> list[str]:
    """Sets the study's own scenarios against the baseline, by the chief outcome on all dates."""
    (baseline, *others), chief = result.fit.scenarios.of_variant(), result.outcomes[0]
    label, clauses = outcome_label(chief, baseline), []
    for each in [each for each in others if chief.name in each.differences][:MOST_NAMED]:
        gap = each.gap(chief.name)
        if gap.sign:
            change = difference_in_words(each, chief.name, gap, baseline)
            has = "has on average" if each.is_told_by_mean(chief.name) else "has"
            clauses.append(f"{each.scenario.in_a_sentence} {has} {change} {label}")
        else:
            clauses.append(f"{each.scenario.in_a_sentence} has no clear change in {label}")
    return [f"Against {baseline.scenario.in_a_sentence}, {'; '.join(clauses)}."] if clauses else []


def outcome_label(metric: Metric, baseline: ScenarioResult) -> str:
    model, series = baseline.run.simulation.model, str(metric.series)
    label = marked(model.label(series), series, baseline)
    return label if model.is_incidence(series) else f"{label} at the peak"


def tallies(result: EffectsResult) -> list[Tally]:
    groups = result.averted.groupby(["measure", "level"], sort=False)
    return [Tally(result, rows) for _, rows in groups]
