"""What a study's scenarios come to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.features.scenarios.assumed import economy_under
from quaranta.features.scenarios.differences import (
    MEAN_COLUMNS,
    Difference,
    is_skewed,
)
from quaranta.features.scenarios.switches import switches
from quaranta.geography.areas import charted_areas
from quaranta.geography.geography import ALL, Geography
from quaranta.inference.priors import ResolvedUnknown
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Metric
from quaranta.metrics.series import headline_metric
from quaranta.models.expression import evaluate
from quaranta.policy.measure import TRANSMISSION
from quaranta.report import words
from quaranta.report.frames import QUANTILES
from quaranta.study.build import BASELINE, Scenario
from quaranta.study.study import Study

if TYPE_CHECKING:  # the filter imports JAX, which checking a study does without
    from quaranta.inference.particles import Pasts

RunSummary: TypeAlias = dict[tuple[str, str], Array]
"""A summary holds tables by kind and name. The kinds are those below, or a feature's own."""
Extension: TypeAlias = Callable[[Run], RunSummary]
"""An extension adds to the summary of a run. It may be slow, so only the first draws have it."""
METRIC = "metric"  # [area]
CURVE = "curve"  # [date, charted area]
OVER = "over"  # [area]: the first day over a capacity. It is kept for every draw.
SAMPLE = "sample"  # [draw, area]: a metric that is compared with the baseline's
MEAN = "mean"  # [3, area]: a metric's mean over the draws, and the 95 % interval of that mean
INDICATOR = "indicator"  # ones and zeros, which are summed over all stochastic runs
LOWER, MEDIAN, UPPER = 0, 2, 4  # positions in `QUANTILES`


def settings_under(settings: MetricSettings, prices: Mapping[str, Any]) -> MetricSettings:
    """Give the settings of a draw that has its own prices."""
    economy = settings.economy and economy_under(settings.economy, prices)
    return replace(settings, economy=economy, prices=prices)


def as_median(table: Array) -> Array:
    """Give a table a first axis for `QUANTILES`, of which only the median is known."""
    quantiles = np.full((len(QUANTILES), *np.shape(table)), np.nan)
    quantiles[MEDIAN] = table
    return quantiles


def transmission(run: Run) -> Array:
    """Sum a run's transmission rates under the measures in force, as [date, place]."""
    values, simulation = run.values_with_state(), run.simulation
    written = simulation.model.equations
    by_hand = [e.factor for e in written.exposures if e.pathway not in written.forces]
    rates: Array = sum(evaluate(rate, values) for rate in (*written.transmission_rates, *by_hand))
    rates = rates * values[TRANSMISSION]
    return np.broadcast_to(
        rates.mean(axis=-1), (len(simulation.dates), len(simulation.geography.ids))
    )


class Interval(NamedTuple):
    """An interval is a value between its 95 % ends, which are NaN where there are no draws."""

    value: float
    lower: float
    upper: float

    @property
    def sign(self) -> int:
        """Give the sign of a difference, which is 0 if its interval spans zero."""
        return words.sign_of(*self)

    @property
    def is_unclear(self) -> bool:
        """Tell whether a difference may go either way."""
        return words.spans_zero(self.lower, self.upper)

    @property
    def size(self) -> "Interval":
        """Give the magnitude of a difference, by turning it round if it is a fall."""
        is_fall = self.value < 0 or (self.value == 0 and self.lower < 0)
        return Interval(-self.value, -self.upper, -self.lower) if is_fall else self


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """A result holds one scenario, summarised over all its draws."""

    scenario: Scenario
    metrics: dict[str, Metric]
    settings: MetricSettings
    run: Run  # with draws: the median of each series, and the switches at the central values
    quantiles: RunSummary  # each with a first axis for `QUANTILES`
    draws: int  # zero for a plain run
    assumed: Sequence[ResolvedUnknown] = ()  # drawn from their priors
    loads: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # what fills each capacity
    days_over: Mapping[str, Array] = field(default_factory=dict)  # by capacity, [draw, area]
    differences: Mapping[str, Difference] = field(default_factory=dict)  # from its baseline
    informed: frozenset[str] | None = None  # after a fit, the series that its counts bear out
    has_drift: bool = False
    partly_counted: frozenset[str] = frozenset()  # series of which the data hold only a share
    means: Mapping[str, Array] = field(default_factory=dict)  # by metric, as `MEAN` has them
    samples: Mapping[str, Array] = field(default_factory=dict)  # [draw], in all places together
    is_stochastic: bool = False
    skewed: frozenset[str] = frozenset()  # the metrics that are so in any scenario beside it
    pasts: "Pasts | None" = None  # from which its stochastic runs went on after the counts
    period: str = ""  # its dates in words, if they are not its baseline's; it is then not compared

    @property
    def label(self) -> str:
        """Name the scenario, with its period if that is not the baseline's."""
        return f"{self.scenario.title} ({self.period})" if self.period else self.scenario.title

    @property
    def dates_in_words(self) -> str:
        """Say over which dates its costs are counted."""
        return words.period(*self.run.simulation.dates[[0, -1]])

    @property
    def geography(self) -> Geography:
        return self.run.simulation.geography

    @property
    def as_of(self) -> np.datetime64 | None:
        """Give the date that divides the past from the projection, if there is one."""
        return self.settings.as_of

    def headline(self, series: str, *, later: bool = False) -> Metric:
        """Choose the metric by which the report tells of a series."""
        return headline_metric(self.metrics, self.run.simulation.model, series, later=later)

    def add(self, metric: Metric) -> None:
        """Add a metric that is worked out once, from the median run, and so has no interval."""
        self.metrics[metric.name] = metric
        value = metric.value(RunContext(self.run, self.settings))
        self.quantiles[METRIC, metric.name] = as_median(value)

    def has(self, name: str) -> bool:
        """Tell whether a metric was worked out, and applies to all places together."""
        return (METRIC, name) in self.quantiles and np.isfinite(self.estimate(name).value)

    def estimate(self, name: str, area: str = ALL) -> Interval:
        """Give a metric's median over the draws, with its 95 % interval."""
        position = list(self.geography.areas).index(area)
        return Interval(*self.quantiles[METRIC, name][[MEDIAN, LOWER, UPPER], position])

    def is_told_by_mean(self, name: str) -> bool:
        """Tell whether the report leads with a metric's mean, because a median would mislead."""
        return name in self.samples and (self.is_stochastic or name in self.skewed)

    def leading(self, name: str) -> Interval:
        """Give the amount that the report leads with, over all places.

        A mean keeps the 95 % interval of the draws, unless those are stochastic runs.
        """
        if not self.is_told_by_mean(name):
            return self.estimate(name)
        ends = (np.nan, np.nan) if self.is_stochastic else self.estimate(name)[1:]
        return Interval(self.means[name][0, 0], *ends)

    def gap(self, name: str) -> Interval:
        """Give what the report leads with less the baseline's, over all places, so the two add up.

        The interval is that of the paired draws, but for stochastic runs that of their mean.
        """
        difference = self.differences[name]
        mean, paired = (Interval(*table[:, 0]) for table in (difference.mean, difference.gap))
        if self.is_stochastic:
            return mean
        if self.is_told_by_mean(name):
            return paired._replace(value=mean.value)
        value = difference.between_medians
        return Interval(value, min(paired.lower, value), max(paired.upper, value))

    def by_area(self, name: str) -> pd.DataFrame:
        """Tabulate a metric's `value`, `lower` and `upper` by area."""
        table = self.quantiles[METRIC, name][[MEDIAN, LOWER, UPPER]].T
        return pd.DataFrame(table, list(self.geography.areas), Interval._fields)

    def curve(self, name: str, areas: list[str] | None = None) -> pd.DataFrame:
        """Tabulate a curve as `area` (by default `all`), `x` (the date), `value` and any bands."""
        simulation, areas = self.run.simulation, areas or ["all"]
        positions = list(map(charted_areas(simulation.geography).index, areas))
        table = self.quantiles[CURVE, name][:, :, positions]
        columns = {
            key: values.T.ravel()
            for key, values in zip(QUANTILES, table, strict=True)
            if self.draws or key == "value"
        }
        dates = np.tile(simulation.dates, len(areas))
        frame = pd.DataFrame(
            {"area": np.repeat(areas, len(simulation.dates)), "x": dates, **columns}
        )
        return frame.dropna(subset="value")

    @property
    def summary(self) -> pd.DataFrame:
        """Give the rows of summary.csv."""
        names = [name for kind, name in self.quantiles if kind == METRIC]
        areas = list(self.geography.areas)
        ends = np.hstack([self.quantiles[METRIC, name] for name in names])[[MEDIAN, LOWER, UPPER]]
        keys = {
            "scenario": self.scenario.name,
            "place": areas * len(names),
            "figure": np.repeat(names, len(areas)),
        }
        rows = [*ends, *np.hstack([self._mean_of(name) for name in names])]
        columns = dict(zip([*Interval._fields, *MEAN_COLUMNS], rows, strict=True))
        frame = pd.DataFrame(keys | columns)
        return frame[np.isfinite(frame["value"])]

    def _mean_of(self, name: str) -> Array:
        """Give a metric's `MEAN_COLUMNS`, as [3, area]."""
        ends = self.quantiles[METRIC, name][[MEDIAN, LOWER, UPPER]]
        if not self.draws:  # its one value, with no interval
            return ends
        return self.means.get(name, np.full(ends.shape, np.nan))

    @cached_property
    def switches(self) -> pd.DataFrame:
        return switches(self.run)


def with_skewness(results: Sequence[ScenarioResult]) -> list[ScenarioResult]:
    """Mark the metrics that are skewed in any scenario or difference, so all are told alike."""
    skewed = set()
    for result in results:
        pairs = [(n, result.estimate(n).value, result.means[n]) for n in result.samples]
        pairs += [(n, each.gap[0, 0], each.mean) for n, each in result.differences.items()]
        skewed |= {name for name, median, mean in pairs if is_skewed(median, *mean[:, 0])}
    return [replace(result, skewed=frozenset(skewed)) for result in results]


def comparable(results: Sequence[ScenarioResult]) -> list[ScenarioResult]:
    """Keep the results that run over their baseline's dates, and so can be ranked."""
    return [result for result in results if not result.period]


@dataclass(frozen=True, eq=False)
class StudyResults:
    """These results hold every scenario of a study and of its variants."""

    study: Study
    results: Mapping[str, ScenarioResult]  # by the scenario's name
    is_aside: bool = False  # another feature tells the findings

    @property
    def baseline(self) -> ScenarioResult:
        return self.results[BASELINE]

    def of_variant(self, variant: str = "") -> list[ScenarioResult]:
        """List the scenarios of a variant, or of the study itself, with the baseline first."""
        names = (scenario.name for scenario in self.study.of_variant(variant))
        return [self.results[name] for name in names if name in self.results]

    def comparable(self) -> "StudyResults":
        """Leave out the scenarios that run over other dates than their baseline."""
        kept = comparable(list(self.results.values()))
        return replace(self, results={result.scenario.name: result for result in kept})
