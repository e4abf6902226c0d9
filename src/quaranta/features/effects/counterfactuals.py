"""What each level averted and cost: the baseline beside the same draws without that level.

Each counterfactual keeps its draw's drift, and has the caution that its own epidemic brings. The
other orders keep their dates, although a larger epidemic might have brought stricter ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.economy.losses import CLOSURE, FULL_COST, LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.batch import map_runs
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.fitting.posteriors import FitResult, draws_of, runs_for
from quaranta.features.scenarios.assumed import economy_under, prices_apart
from quaranta.features.scenarios.differences import LEVELS, ROUND_OFF
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.features.scenarios.task import draws_for
from quaranta.inference.effects import constants
from quaranta.inference.effects.contrasts import TOGETHER, has_levels
from quaranta.inference.effects.factors import ON
from quaranta.jobs.workers import Workers
from quaranta.metrics.catalogue import required_series
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Metric
from quaranta.policy.calendar import Calendar
from quaranta.policy.orders import NONE

AVERTED, COST, COST_PER = "averted", "cost", "cost per averted"
COLUMNS = ["measure", "level", "against", "kind", "figure", "value", "lower", "upper", "draws"]


def outcomes_of(baseline: ScenarioResult, counted: Sequence[str]) -> list[Metric]:
    """Chooses what a level may avert: the counted events, then other events, then peaks."""
    model = baseline.run.simulation.model
    named = dict.fromkeys((*counted, *model.leading, model.deaths, "infections"))
    series = [name for name in named if name in model.series]
    series.sort(key=lambda name: (not model.is_incidence(name), name not in counted))
    return [baseline.headline(name) for name in series]


def costs_of(baseline: ScenarioResult) -> list[Metric]:
    names = [LOSS, CLOSURE, FULL_COST] if has_loss(baseline.scenario.economy) else []
    if names and baseline.has(VALUE_ADDED_LOST):
        names.append(VALUE_ADDED_LOST)
    return [baseline.metrics[name] for name in names if name in baseline.metrics]


def averted_by(
    calendar: Calendar, against: str, fit: FitResult, outcomes: Sequence[Metric], workers: Workers
) -> list[tuple[Any, ...]]:
    """Returns the rows of what each stricter level averted and cost, and all of them together."""
    study, baseline = fit.scenarios.study, fit.scenarios.baseline
    simulation, costs = baseline.scenario.simulation, costs_of(baseline)
    changes = dict(_without_each(calendar, against, simulation))
    if not changes:
        return []
    afforded = max(constants.RUNS_IN_ALL // (len(changes) + 1), constants.FEWEST_DRAWS)
    chosen = draws_of(study, fit.posterior, min(runs_for(study, fit.posterior), afforded))
    each = draws_for(study, baseline.scenario, chosen)[1]
    prices, draws = zip(*map(prices_apart, each), strict=True)
    reducer = _Reducer([*outcomes, *costs], baseline.settings, prices)
    values = [draw | change for change in ({}, *changes.values()) for draw in draws]
    series = required_series(reducer.metrics, simulation)
    label = f"Runs without each level of {calendar.name}"
    runs = map_runs(simulation, values, reducer, series=series, workers=workers, label=label)
    actual, *others = np.reshape(list(runs), (len(changes) + 1, len(draws), -1))
    return [
        (calendar.name, level, against, *row, len(draws))
        for level, without in zip(changes, others, strict=True)
        for row in _differences(actual, without, outcomes, costs, baseline)
    ]


@dataclass(frozen=True, eq=False)
class _Reducer:
    """This reduces a run to its metrics over all places, at the prices of its own draw."""

    metrics: Sequence[Metric]
    settings: MetricSettings
    prices: Sequence[Mapping[str, Any]]

    def __call__(self, run: Run, number: int) -> list[float]:
        settings, prices = self.settings, self.prices[number % len(self.prices)]
        if prices and settings.economy:
            settings = replace(settings, economy=economy_under(settings.economy, prices))
        context = RunContext(run, settings)
        return [float(metric.value(context)[0]) for metric in self.metrics]


def _without_each(
    calendar: Calendar, against: str, simulation: Simulation
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yields each stricter level that the run has, with the values that read it as `against`."""
    key = f"measures.{calendar.name}"
    extents = calendar.extents(simulation.dates, simulation.geography)
    stricter = list(extents)[list(extents).index(against) + 1 :] if against in extents else extents
    levels = [name for name in stricter if extents[name].any()]
    if not calendar.levels:
        yield from ((ON, {f"{key}.strength": 0.0}) for _ in levels)
        return
    dropped = {level: [level] for level in levels} | ({TOGETHER: levels} if levels[1:] else {})
    for label, names in dropped.items():
        read_as = {name: calendar.replace.get(name, name) for name in (*calendar.levels, NONE)}
        milder = {name: against if to in names else to for name, to in read_as.items()}
        lifted: dict[str, Any] = {"level": against} if has_levels(calendar) else {"grade": 0.0}
        then = [replace(o, **lifted) if o.level in names else o for o in calendar.then]
        yield label, {f"{key}.replace": milder, f"{key}.then": then}


def _differences(
    actual: Array,
    without: Array,
    outcomes: Sequence[Metric],
    costs: Sequence[Metric],
    baseline: ScenarioResult,
) -> Iterator[tuple[Any, ...]]:
    """Yields a kind, a metric's name, and the median and interval of its paired differences."""
    gaps = np.where(np.abs(without - actual) > ROUND_OFF * np.abs(actual), without - actual, 0.0)
    averted, spent = gaps.T[: len(outcomes)], 0.0 - gaps.T[len(outcomes) :]
    for kind, metrics, table in ((AVERTED, outcomes, averted), (COST, costs, spent)):
        for metric, draws in zip(metrics, table, strict=True):
            yield kind, metric.name, *np.quantile(draws, LEVELS)
    model = baseline.run.simulation.model
    for metric, draws in zip(outcomes, averted, strict=True) if costs else ():
        if model.is_incidence(str(metric.series)):
            # A draw in which nothing was averted has no price, and counts as the dearest.
            each = np.divide(spent[0], draws, out=np.full(len(draws), np.inf), where=draws > 0)
            yield COST_PER, metric.name, *np.quantile(each, LEVELS, method="nearest")
