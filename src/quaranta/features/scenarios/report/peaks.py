"""Peaks over draws, told so that scenarios with one past agree about it.

The median of each draw's highest point mixes a first wave with a second that only some draws have.
So a peak in the past is read off the curve, and what follows is told apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quaranta.features.scenarios.result import CURVE, LOWER, MEDIAN, UPPER, Interval, ScenarioResult
from quaranta.metrics.metric import OverDates
from quaranta.metrics.period import counted_after
from quaranta.metrics.series import metric_name
from quaranta.report import words


class Peak(NamedTuple):
    """A peak has a height, and a date in words."""

    height: Interval
    date: str


def has_a_past(result: ScenarioResult) -> bool:
    """Tell whether a run has an `as_of` date, and goes on after it."""
    return counted_after(result.run.simulation, result.settings) is not None


def is_split(result: ScenarioResult) -> bool:
    """Tell whether the peaks before and after `as_of` are reported apart."""
    return bool(result.draws) and has_a_past(result)


def peak(result: ScenarioResult, baseline: ScenarioResult, series: str) -> Peak:
    """Give the peak of the past if the result `is_split`, and otherwise of the whole run."""
    simulation, bands = result.run.simulation, result.quantiles[CURVE, series][:, :, 0]
    if is_split(result):
        t = int(bands[MEDIAN, : _today(result) + 1].argmax())
        return Peak(Interval(*bands[[MEDIAN, LOWER, UPPER], t]), words.day(simulation.dates[t]))
    return _of_draws(baseline if _shares_its_peak(result, baseline, series) else result, series)


def later_peak(result: ScenarioResult, series: str) -> Peak | None:
    """Give the peak after `as_of`, or None if most draws never pass their level on that date."""
    day = result.estimate(metric_name(series, OverDates.DAY_OF_MAX, later=True))
    return _of_draws(result, series, later=True) if day.value > _today(result) else None


def is_told_by_its_end(results: Sequence[ScenarioResult], series: str) -> bool:
    """Tell whether the last count of a stock sets the scenarios apart better than its later peak.

    If the baseline falls from the `as_of` date on, so may a scenario with many times its patients,
    and they then share a peak. The last count hides nothing unless one of them peaks in between.
    """
    name = metric_name(series, OverDates.DAY_OF_MAX, later=True)
    if not (results[1:] and all(has_a_past(each) and each.has(name) for each in results)):
        return False
    days = [each.estimate(name).value for each in results]
    ends = _today(results[0]), len(results[0].run.simulation.dates) - 1
    return days[0] == ends[0] and set(days) <= set(ends) and not any(e.period for e in results)


def _today(result: ScenarioResult) -> int:
    assert result.as_of is not None
    return result.run.simulation.day_of(result.as_of)


def _shares_its_peak(result: ScenarioResult, baseline: ScenarioResult, series: str) -> bool:
    """Tell whether a scenario has the baseline's bands up to the highest median of each.

    That says nothing of stochastic runs: the median run may die out before any measure starts.
    """
    is_paired = result.draws and not (result.is_stochastic or result.period)
    if not (is_paired and (CURVE, series) in baseline.quantiles):
        return False
    own, usual = (each.quantiles[CURVE, series][:, :, 0] for each in (result, baseline))
    t = own[MEDIAN].argmax()
    return bool(t == usual[MEDIAN].argmax() and np.allclose(own[:, : t + 1], usual[:, : t + 1]))


def _of_draws(result: ScenarioResult, series: str, *, later: bool = False) -> Peak:
    """Give the median of each draw's own peak, and of its date."""
    height = result.estimate(metric_name(series, OverDates.MAX, later=later))
    day = result.estimate(metric_name(series, OverDates.DAY_OF_MAX, later=later))
    dates = [result.run.simulation.dates[round(t if np.isfinite(t) else day.value)] for t in day]
    return Peak(height, words.days(*dates))
