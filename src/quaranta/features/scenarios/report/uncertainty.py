"""How the report writes intervals, and what it says that they hold and leave out."""

from collections.abc import Callable, Iterator

from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.result import Interval, ScenarioResult, StudyResults
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.metrics.series import curve_metric, later_name
from quaranta.policy.links import is_link_error
from quaranta.report import words
from quaranta.study.values import is_in_the_economy

MARK = "*"


def is_assumed(series: str, result: ScenarioResult) -> bool:
    """Tell whether a series comes from a fit that had no counts of it."""
    return result.informed is not None and series not in result.informed


def marked(label: str, series: str, result: ScenarioResult) -> str:
    """Add to a label that the data count only part of its series, or that none were fitted."""
    if series in result.partly_counted and result.run.simulation.model.is_incidence(series):
        label += " (reported or not)"
    return label + MARK if is_assumed(series, result) else label


def writer_of(series: str, result: ScenarioResult) -> Callable[[float], str]:
    """Give the function that writes amounts of a series in its unit."""
    return curve_metric(result.metrics, series).unit.write


def worded(
    result: ScenarioResult, name: str, amount: Interval | None = None, *others: ScenarioResult
) -> words.Worded:
    """Write a metric's estimate, or another amount of it, in the metric's unit.

    A difference also names the scenarios that it is taken from, as `others`.
    """
    unit, rough = result.metrics[name].unit, is_rough(name, result, *others)
    return unit.in_words(*(amount or result.estimate(name)), rough=rough)


def in_words(
    result: ScenarioResult, name: str, amount: Interval | None = None, *others: ScenarioResult
) -> str:
    """Write what `worded` gives as running text, in which a rough amount opens with "about"."""
    return about(name, result, *others) + str(worded(result, name, amount, *others))


def difference_in_words(
    result: ScenarioResult, name: str, gap: Interval, *others: ScenarioResult
) -> str:
    """Write a difference in a metric as "500 (200 to 900) fewer", or as one without a sign."""
    unit, size = result.metrics[name].unit, in_words(result, name, gap.size, *others)
    return words.difference(gap, unit.write, unit.ways, size=size)


def about(name: str, result: ScenarioResult, *others: ScenarioResult) -> str:
    """Give the word that goes before a rough amount of a metric, and nothing for others."""
    return "about " if is_rough(name, result, *others) else ""


def is_rough(name: str, result: ScenarioResult, *others: ScenarioResult) -> bool:
    """Tell whether an interval would mislead: money is most uncertain in prices with no prior."""
    has_priors = any(_has_uncertain_prices(each, name) for each in (result, *others))
    return result.metrics[name].unit.is_money and bool(result.draws) and not has_priors


def about_the_intervals(scenarios: StudyResults) -> list[str]:
    """Say what the intervals hold, and which series rest on assumptions alone."""
    results = scenarios.of_variant()
    if not any(result.draws for result in results):
        return []
    model = results[0].run.simulation.model
    told = [
        f"Intervals hold 95 % of the uncertainty from {words.listing(_held(scenarios))}. "
        f"They leave out {words.listing(_left_out(scenarios))}."
    ]
    shown = dict.fromkeys([*model.leading[:2], "infections", model.deaths])
    assumed = [model.label(s) for s in shown if s in model.series and is_assumed(s, results[0])]
    if assumed:
        told.append(
            f"{MARK} No counts of {words.listing(assumed)} were fitted. These figures rest on "
            "assumptions, and may be far outside their intervals."
        )
    return told


def _has_uncertain_prices(result: ScenarioResult, name: str) -> bool:
    """Tell whether a prior bears on a cost. Those of production bear on output alone."""
    keys = [each.path for each in result.assumed if is_in_the_economy(each.path)]
    is_output = name.startswith((VALUE_ADDED_LOST, later_name(VALUE_ADDED_LOST)))
    return any(is_output or key[:2] != ("economy", "production") for key in keys)


def _held(scenarios: StudyResults) -> Iterator[str]:
    if scenarios.baseline.informed is not None:
        yield "the fitted values"
    if scenarios.baseline.has_drift:
        yield "drift in transmission"
    assumed = [each for result in scenarios.of_variant() for each in result.assumed]
    if any(is_link_error(each.path) for each in assumed):
        yield "the response of mobility to orders"
    if names := dict.fromkeys(each.name for each in assumed if not is_link_error(each.path)):
        priors = "priors" if len(names) > 1 else "prior"
        yield f"the {priors} on {words.listing(names, 3)}"
    if scenarios.study.keys(ScenarioKeys).chance:
        yield "chance"


def _left_out(scenarios: StudyResults) -> Iterator[str]:
    baseline, *others = scenarios.of_variant()
    to_be_fitted = set(baseline.scenario.unknowns) - set(baseline.assumed)
    if baseline.informed is None and to_be_fitted:
        yield "the values that have yet to be fitted"
    if not scenarios.baseline.has_drift:
        yield "any change in transmission that the study does not state"
    adds_none = others and all(set(each.assumed) <= set(baseline.assumed) for each in others)
    if adds_none and not any(is_link_error(each.path) for each in baseline.assumed):
        yield "the size of the scenarios' changes"
    yield "every value that has no prior"
