"""What is kept of each run: its metrics, its curves and when it first passes each capacity."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from quaranta.arrays import safe_divide
from quaranta.economy.losses import CAUSES, LOSS
from quaranta.economy.value_added import VALUE_ADDED_LOST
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
        intrinsic: the metrics that need no run, and that scenarios can share.
        common: the traceable metrics of the catalogue, which are worked out with the curves.
        added: the traceable metrics that features add. Only some scenarios have them, so they are
            compiled apart, and the scenarios can share the program for the rest.
        untraceable: the other metrics.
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
        self.intrinsic = {name: each for name, each in self.metrics.items() if each.is_intrinsic}
        of_runs = [name for name in self.metrics if name not in self.intrinsic]
        self.untraceable = [name for name in of_runs if not self.metrics[name].is_traceable]
        self.added = [name for name in of_runs if name in added and name not in self.untraceable]
        self.common = [name for name in of_runs if name not in (*added, *self.untraceable)]
        self._drawn = {name: curve_metric(metrics, name) for name in simulation.model.series}
        others = (LOSS, *CAUSES, VALUE_ADDED_LOST, RT)
        self._drawn |= {name: metrics[name] for name in others if name in metrics}
        self.curves = (*self._drawn, SUSCEPTIBLE_SHARE)

    def __call__(self, run: Run) -> RunSummary:
        """Reduce a run that is no draw."""
        others = [*self.intrinsic, *self.added, *self.untraceable]
        found = self.curves_and_common(run, {}) | self.values(others, run, {})
        return self.in_order(found | self.extended(run, {}))

    def values(self, names: Iterable[str], run: Run, prices: Prices) -> RunSummary:
        """Work out some metrics of a run, at the prices of its draw."""
        return self._values(names, self._context(run, prices))

    def extended(self, run: Run, _: Prices) -> RunSummary:
        """Give what features add to a run's summary."""
        return {key: table for more in self.extensions for key, table in more(run).items()}

    def in_order(self, summary: RunSummary) -> RunSummary:
        """Put a summary's tables in the order in which files list them."""
        kinds = {OVER: self.loads, METRIC: self.metrics, CURVE: self.curves}
        listed = [(kind, name) for kind, names in kinds.items() for name in names]
        return {key: summary[key] for key in (*listed, *summary)}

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

    def curves_and_common(self, run: Run, prices: Prices) -> RunSummary:
        """Give the curves, the first days over capacity and the `common` metrics."""
        context, model = self._context(run, prices), run.simulation.model
        since = 0 if self.settings.as_of is None else context.as_of_day
        charted = np.s_[:, : len(charted_areas(run.simulation.geography))]
        curves = {name: each.curve(context)[charted].copy() for name, each in self._drawn.items()}
        susceptible = sum(curves[name] for name in model.susceptible_people)
        curves[SUSCEPTIBLE_SHARE] = safe_divide(susceptible, sum(map(curves.get, model.people)))
        kinds = {OVER: first_days_over(context, self.loads, since), CURVE: curves}
        summary = {(kind, name): table for kind in kinds for name, table in kinds[kind].items()}
        return summary | self._values(self.common, context)
