"""The dates over which headline figures are counted, in the report and on the live page alike."""

from dataclasses import replace

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.metrics.context import MetricSettings
from quaranta.metrics.metric import Metric, OverDates
from quaranta.metrics.series import later_name


def counted_after(simulation: Simulation, settings: MetricSettings) -> np.datetime64 | None:
    """Give the date after which headlines count, or None if they cover the whole run.

    That is the `as_of` date, if the run goes on after it: no decision can change what came before.
    """
    as_of = settings.as_of
    return as_of if as_of is not None and as_of < simulation.dates[-1] else None


def as_counted(metric: Metric, simulation: Simulation, settings: MetricSettings) -> Metric:
    """Restrict a total or a peak to the dates that headlines cover, as `later_total_deaths` is."""
    can_be_cut = metric.over_dates not in (OverDates.NONE, OverDates.LAST) and not metric.is_later
    if not can_be_cut or counted_after(simulation, settings) is None:
        return metric
    return replace(metric, name=later_name(metric.name), is_later=True)
