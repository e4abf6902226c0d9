"""What is kept of each run: its metrics, its curves and when it first passes each capacity."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from quaranta.arrays import safe_divide
from quaranta.economy.losses import CAUSES, LOSS
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.drawn import Reduction
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.capacities import first_days_over
from quaranta.features.scenarios.differences import mean_interval
from quaranta.features.scenarios.result import (
    CURVE,
    MEAN,
    METRIC,
    OVER,
    SAMPLE,
    Extension,
    RunSummary,
    settings_under,
)
from quaranta.geography.areas import charted_areas
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Metric
from quaranta.metrics.series import curve_metric

SUSCEPTIBLE_SHARE = "susceptible_share"
Prices: TypeAlias = Mapping[str, Any]
"""One draw's prices and weights, by key."""


class Reducer:
    """A reducer turns each run of one scenario into the small summary that is kept of it.

    Attributes:
        loads: what fills each capacity.
        curves: the names of the curves in each summary.
        added: the metrics that features add. Only some scenarios have them, so they are compiled
            apart, and the scenarios can share the program for the rest.
    """

    def __init__(
        self,
        simulation: Simulation,
        metrics: Mapping[str, Metric],
        settings: MetricSettings,
        extensions: Sequence[Extension] = (),
        loads: Mapping[str, tuple[str, ...]] = {},
        added: Collection[str] = (),
    ) -> None:
        self.metrics = {name: metric for name, metric in metrics.items() if metric.in_summary}
        self.settings, self.extensions, self.loads = settings, extensions, loads
        self._compared = {name for name, metric in self.metrics.items() if metric.is_compared}
        traceable = [name for name, metric in self.metrics.items() if metric.is_traceable]
        self._of_catalogue = [name for name in traceable if name not in added]
        self._of_features = [name for name in traceable if name in added]
        self._drawn = {name: curve_metric(metrics, name) for name in simulation.model.series}
        others = (LOSS, *CAUSES, VALUE_ADDED_LOST, RT)
        self._drawn |= {name: metrics[name] for name in others if name in metrics}
        self.curves = (*self._drawn, SUSCEPTIBLE_SHARE)
        self._programs = [Reduction(self._shared_part)]
        if self._of_features:
            self._programs.append(Reduction(self._added_part))

    def __call__(self, run: Run, prices: Prices, *, thorough: bool = False) -> RunSummary:
        """Reduce a run at the prices of its draw. Extensions do slow work only if `thorough`."""
        found = {key: table for part in self._programs for key, table in part(run, prices).items()}
        rest = [name for name in self.metrics if (METRIC, name) not in found]
        found |= self._values(rest, self._context(run, prices))
        kinds = {OVER: self.loads, METRIC: self.metrics, CURVE: self.curves}
        summary = {(kind, name): found[kind, name] for kind in kinds for name in kinds[kind]}
        for extension in self.extensions:
            summary |= extension(run, thorough)
        return summary

    def metrics_alone(self, run: Run, prices: Prices) -> RunSummary:
        """Reduce a run to its metrics, which take far less memory than its curves."""
        return self._values(self.metrics, self._context(run, prices))

    def draw_by_draw(self, kept: RunSummary) -> RunSummary:
        """From tables [draw, ...], keep those that quantiles cannot stand for, and the means."""
        means = {
            (MEAN, name): mean_interval(tables)
            for (kind, name), tables in kept.items()
            if kind == METRIC
        }
        return means | {
            (OVER if kind == OVER else SAMPLE, name): tables
            for (kind, name), tables in kept.items()
            if kind == OVER or (kind == METRIC and name in self._compared)
        }

    def _context(self, run: Run, prices: Prices) -> RunContext:
        return RunContext(run, settings_under(self.settings, prices) if prices else self.settings)

    def _values(self, names: Iterable[str], context: RunContext) -> RunSummary:
        return {(METRIC, name): self.metrics[name].value(context) for name in names}

    def _added_part(self, run: Run, prices: Prices) -> RunSummary:
        return self._values(self._of_features, self._context(run, prices))

    def _shared_part(self, run: Run, prices: Prices) -> RunSummary:
        context, model = self._context(run, prices), run.simulation.model
        since = 0 if self.settings.as_of is None else context.as_of_day
        charted = np.s_[:, : len(charted_areas(run.simulation.geography))]
        curves = {name: each.curve(context)[charted].copy() for name, each in self._drawn.items()}
        susceptible = sum(curves[name] for name in model.susceptible_people)
        curves[SUSCEPTIBLE_SHARE] = safe_divide(susceptible, sum(map(curves.get, model.people)))
        kinds = {OVER: first_days_over(context, self.loads, since), CURVE: curves}
        summary = {(kind, name): table for kind in kinds for name, table in kinds[kind].items()}
        return summary | self._values(self._of_catalogue, context)
