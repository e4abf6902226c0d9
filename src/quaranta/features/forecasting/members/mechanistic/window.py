"""This module defines the window's log posterior: that of `fit`, with another forward model.

Every date's window is laid on one calendar of twelve weeks, and all that differs between dates is
an argument, the `Window`. So the log posterior is compiled once for a whole backtest.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.distributions import number_or_prior, parse_prior
from quaranta.engine.simulation import Simulation
from quaranta.engine.system import PackedSystem, Recording
from quaranta.features.forecasting.constants import (
    FEEDBACK_PRIOR,
    FITTED_WEEKS,
    GROUP_SIZE_PRIOR,
    INITIAL_LOG_RT_PRIOR,
    INITIAL_SIZE_PRIOR,
    LOCAL_FEEDBACK_PRIOR,
    LOCAL_RT_HALF_LIFE,
    RT_HALF_LIFE,
    SUPPORTING_SHARE_PRIOR,
    WEEKS_AHEAD,
    WINDOW_LIKELIHOOD,
)
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.priors import Drift
from quaranta.inference.problem import Data, LogPosterior
from quaranta.inference.processes import (
    LOCAL,
    OVERALL,
    STEP,
    Autoregression,
    half_life_of,
    levels_of,
)
from quaranta.inference.sites import Site
from quaranta.observations.data import Observed
from quaranta.observations.model import ObservationModel
from quaranta.policy.measure import TRANSMISSION
from quaranta.time_units import ONE_WEEK, WEEK

WINDOW_WEEKS = FITTED_WEEKS + WEEKS_AHEAD
WINDOW_DAYS = WEEK * WINDOW_WEEKS + 1
WEEK_OF_DAY = np.minimum(np.arange(WINDOW_DAYS) // WEEK, WINDOW_WEEKS - 1)
LAST_FITTED = FITTED_WEEKS - 1  # the position of the last week with counts
WEEKLY_PERSISTENCE = 0.5 ** (WEEK / RT_HALF_LIFE)

# The names of the estimates, beside those of the drift and the observation model.
SIZE, GROUP_SIZE, INITIAL_LOG_RT = "window.size", "window.size.by_group", "window.log_rt"
FEEDBACK, LOCAL_FEEDBACK = "feedback", "feedback.local"
SCALAR_PRIORS = {
    SIZE: INITIAL_SIZE_PRIOR,
    INITIAL_LOG_RT: INITIAL_LOG_RT_PRIOR,
    FEEDBACK: FEEDBACK_PRIOR,
    LOCAL_FEEDBACK: LOCAL_FEEDBACK_PRIOR,
}


class Window(NamedTuple):
    """A window holds all that distinguishes one date's fit from another's, apart from the counts.

    Attributes:
        system: the window's run, with transmission rescaled to an Rt of one.
        infected: by compartment, the people [place, age] whom the first counts imply.
        is_active: [week], false where Rt is held at one because the counts began much later.
        fading: [week], the share of the initial log Rt that is left.
        burden: [2, week, group], the shared and the local burden of `feedback.py`, scaled.
        burden_scale: that scale, which turns the feedback on the growth rate into one on log Rt.
        scales: for each set of counts, the factor [week, column] from the run to the counts.
        accumulated: for each set, the people [column] whom it held before the window began.
    """

    system: PackedSystem
    infected: dict[str, Array]
    is_active: Array
    fading: Array
    burden: Array
    burden_scale: float
    scales: tuple[Array, ...]
    accumulated: tuple[Array, ...]


class WindowSpace(ParameterSpace):
    """These are the window's estimates. Unlike a fit's, its drift starts in mid-epidemic."""

    def _add_drift(self, drift: Drift, simulation: Simulation) -> None:
        labels, steps = drift.grouping(simulation.geography).labels, {STEP: drift.dates(simulation)}
        self._add_autoregression(OVERALL, drift.overall, RT_HALF_LIFE, steps)
        for name, prior in SCALAR_PRIORS.items():
            self._add_scalar(name, parse_prior(prior))
        if len(labels) > 1:
            groups: dict[str, Any] = {"group": list(labels)}
            self._add_autoregression(LOCAL, drift.local, LOCAL_RT_HALF_LIFE, steps | groups)
            by_group = parse_prior(GROUP_SIZE_PRIOR)
            self.sites[GROUP_SIZE] = Site(by_group, np.zeros(len(labels)), groups)

    def _add_autoregression(
        self, name: str, size: float | str, half_life: float, coords: Mapping[str, Any]
    ) -> None:
        self._add_scalar(name, number_or_prior(size))
        self._add_scalar(half_life_of(name), half_life)
        process = Autoregression(name, WEEK, stationary=name == LOCAL)
        self._add_about_zero(levels_of(name), name, coords, process)


@dataclass(frozen=True, eq=False)
class WindowPosterior(LogPosterior):
    """This log posterior runs the `Window` that it finds in `data.given`."""

    group: Array  # [place]: the number of each place's group

    def expectations(self, estimates: Mapping[str, Array], data: Data) -> list[Array]:
        window, size = data.given, estimates[SIZE]
        if GROUP_SIZE in estimates:
            size = size * estimates[GROUP_SIZE][self.group, None]
        infected = {name: size * people for name, people in window.infected.items()}
        log_factor = log_transmission_factor(estimates, window)[WEEK_OF_DAY]
        factor = namespace(log_factor).exp(log_factor)[:, self.group, None]
        series = run_window(window.system, infected, factor).series
        return [
            accumulated + scale * ObservationModel(each, estimates).expected(series, counts.rows)
            for each, counts, scale, accumulated in zip(
                self.observed, data.counts, window.scales, window.accumulated, strict=True
            )
        ]


def log_transmission_factor(estimates: Mapping[str, Array], window: Window) -> Array:
    """Return the estimated terms of log Rt, by [week, group]: all but the measures' changes."""
    shared = estimates[levels_of(OVERALL)] + estimates[INITIAL_LOG_RT] * window.fading
    shared_burden, local_burden = window.burden
    feedback = estimates[FEEDBACK] * shared_burden + estimates[LOCAL_FEEDBACK] * local_burden
    local = estimates.get(levels_of(LOCAL), 0.0) - feedback
    return (shared[:, None] + local) * window.is_active[:, None]


def run_window(packed: PackedSystem, infected: Mapping[str, Array], factor: Array) -> Recording:
    """Run the window from these infected people, with a factor [day, place, 1] on transmission."""
    system = packed.unpacked().with_factor(TRANSMISSION, factor)
    return system.advance(system.start(infected))[1]


def on_window_calendar(weekly: Observed, first: np.datetime64, is_supporting: bool) -> Observed:
    """Move the last weeks of counts to a window that begins on `first`, with gaps for those ahead.

    The study's likelihood and reporting are set aside: the counts are complete by now, and
    `Window.scales` carries the share that is reported.
    """
    counts = np.full((WINDOW_WEEKS, len(weekly.columns)), np.nan)
    latest = weekly.counts[-FITTED_WEEKS:]
    counts[FITTED_WEEKS - len(latest) : FITTED_WEEKS] = latest
    source = weekly.source.changed(
        likelihood=WINDOW_LIKELIHOOD,
        noise=None,
        reported=SUPPORTING_SHARE_PRIOR if is_supporting else 1.0,
        fit=True,
        weekday=None,
        reported_drift=None,
        incomplete=None,
    )
    zeros = np.zeros(counts.shape)
    return Observed(
        source,
        weekly.geography,
        first,
        first + ONE_WEEK * np.arange(1, WINDOW_WEEKS + 1),
        weekly.columns,
        counts,
        widths=zeros,
        tested=zeros,
        spans=np.full(counts.shape, weekly.days),
        of_events=weekly.of_events,
    )
