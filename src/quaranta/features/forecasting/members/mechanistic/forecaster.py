"""This module fits the window, draws from its Laplace approximation, and runs the draws on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting.constants import (
    FEEDBACK_ROUNDS,
    FITTED_WEEKS,
    MECHANISTIC_PRIOR_WEIGHT,
    MOST_GROUPS,
    MOST_GROUPS_WITH_ERRORS,
    OPTIMISER_ROUNDS,
    WEEKS_AHEAD,
)
from quaranta.features.forecasting.members.mechanistic.feedback import (
    burden,
    membership_of,
    people_in,
)
from quaranta.features.forecasting.members.mechanistic.initial_conditions import initial_conditions
from quaranta.features.forecasting.members.mechanistic.steady_state import steady_state
from quaranta.features.forecasting.members.mechanistic.window import (
    LAST_FITTED,
    WINDOW_DAYS,
    WINDOW_WEEKS,
    WindowPosterior,
    WindowSpace,
    log_transmission_factor,
    on_window_calendar,
)
from quaranta.features.forecasting.protocol import MECHANISTIC, ForecastInputs, Paths
from quaranta.geography.geography import Level
from quaranta.inference.approximation.mode import find_mode
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.priors import Drift, drifting
from quaranta.inference.problem import Data
from quaranta.observations.data import Observed
from quaranta.observations.model import ObservationModel
from quaranta.time_units import ONE_DAY, WEEK


@dataclass(frozen=True, eq=False)
class Mechanistic:
    """This forecaster supplies the `mechanistic` member.

    Attributes:
        drift: the study's `[drift]`, which gives the groups and the priors on the drift's sizes.
    """

    drift: Drift = field(default_factory=Drift)
    _compiled: dict[tuple, WindowPosterior] = field(default_factory=dict)

    @property
    def prior_weights(self) -> Mapping[str, float]:
        return {MECHANISTIC: MECHANISTIC_PRIOR_WEIGHT}

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        simulation, weekly = inputs.known.simulation, [inputs.target, *inputs.supporting]
        try:
            return {
                MECHANISTIC: self.paths(simulation, weekly, rng, inputs.draws, inputs.steadiness)
            }
        except np.linalg.LinAlgError:  # No run comes near the counts. The report says so.
            return {}

    def paths(
        self,
        simulation: Simulation,
        weekly: Sequence[Observed],
        rng: np.random.Generator,
        draws: int,
        steadiness: float = 0,
    ) -> Paths:
        """Forecast the first of the `weekly` sets, which all end in the same week.

        Nothing that the simulation says of later days is read. Measures with a condition or review
        are left out. So is `[caution]`, the behavioural response, which the feedback replaces.
        """
        dated = [measure for measure in simulation.measures if not measure.is_rule]
        simulation = replace(simulation, measures=dated, caution=None)
        target, level = weekly[0], self.drift.by or _finest_level(weekly[0])
        groups = simulation.geography.grouping(level)
        membership = membership_of(target, groups)
        windowed = [
            on_window_calendar(each, simulation.dates[0], is_supporting=number > 0)
            for number, each in enumerate(weekly)
        ]

        steady = steady_state(simulation, weekly, groups)
        window = initial_conditions(simulation, steady, weekly, windowed, groups, steadiness)
        density = self._log_posterior(simulation, windowed, level)
        data = density.data(windowed, windowed[0].dates[LAST_FITTED], {})._replace(given=window)
        space = density.space
        mode = find_mode(density, data, space.start(), OPTIMISER_ROUNDS)

        # `directions` is a square root of the covariance. It is not unique, so a change of rounding
        # in the fit can give other draws of the same distribution.
        # The draws are antithetic: they lie in pairs, on either side of the mode.
        offsets = rng.standard_normal((draws // 2, mode.directions.shape[1])) @ mode.directions.T
        points = _with_future_drift(space, mode.point + np.concatenate([offsets, -offsets]), rng)

        # Future feedback depends on future counts. All draws share that of the central path.
        central = _with_future_drift(space, mode.point[None], rng=None)
        for _ in range(FEEDBACK_ROUNDS):
            ahead = _expected_counts(density, data, central)[0, 1:]
            future_burden = window.burden_scale * burden(target, membership, ahead)
            data = data._replace(given=window._replace(burden=future_burden))

        expected = np.nan_to_num(_corrected_for_curvature(density, data, mode.point, points))
        observation = ObservationModel(windowed[0], space.estimates(mode.point))
        counts = observation.sample(rng, np.minimum(expected, people_in(target)))
        return Paths(counts, _latest_rt(density, data, points, steady.log_rt) @ membership)

    def _log_posterior(
        self, simulation: Simulation, windowed: Sequence[Observed], level: Level
    ) -> WindowPosterior:
        """Return the log posterior, which is compiled once for all dates with the same areas."""
        key = level, *((each.source.key, *each.areas) for each in windowed)
        if key not in self._compiled:
            first, groups = simulation.dates[0], simulation.geography.grouping(level)
            last = first + (WINDOW_DAYS - 1) * ONE_DAY
            calendar = drifting(simulation.with_values({"end": last}))
            drift = replace(self.drift, by=level, days=WEEK, start=first)
            if len(windowed) == 1:
                # An observation error that all areas share could not be told from a change in Rt.
                drift = replace(drift, overall_errors=0)
                if len(groups.labels) >= len(windowed[0].columns) > MOST_GROUPS_WITH_ERRORS:
                    drift = replace(drift, local_errors=0)  # each area's drift stands in for them
            space = WindowSpace(calendar, [drift], windowed)
            self._compiled[key] = WindowPosterior(calendar, space, windowed, groups.index)
        return self._compiled[key]


def _finest_level(target: Observed) -> Level:
    """Return the finest level of places that the counts can tell apart, within `MOST_GROUPS`."""
    geography, most = target.geography, min(len(target.columns), MOST_GROUPS)
    if len(geography.ids) <= most:
        return "place"
    if geography.regions and most > 1 and len(set(geography.regions)) <= MOST_GROUPS:
        return "region"
    return "all"


def _with_future_drift(
    space: ParameterSpace, points: Array, rng: np.random.Generator | None
) -> Array:
    """Continue every autoregression of the points [point, coordinate] into the weeks ahead.

    Those are the drift and the autocorrelated observation errors. They take random steps, or
    without an `rng` their expected ones. All points use the first one's step sizes.
    """
    points, estimates = points.copy(), space.estimates(points[0])
    for name, site in space.sites.items():
        if process := site.process:
            positions, unit = space.positions[name], site.prior.value(1.0)
            fitted = estimates | {name: unit * points[:, positions[:FITTED_WEEKS]].swapaxes(0, 1)}
            if rng:
                levels = process.continued(WINDOW_WEEKS, fitted, rng)
            else:
                levels = process.faded(WINDOW_WEEKS, fitted)
            points[:, positions[FITTED_WEEKS:]] = levels[FITTED_WEEKS:].swapaxes(0, 1) / unit
    return points


def _expected_counts(density: WindowPosterior, data: Data, points: Array) -> Array:
    """Return the target's expected counts [point, week, column], from the last fitted week on."""
    # `evaluate` returns the cells that are marked as seen, so exactly these are marked.
    wanted = [np.zeros_like(each.seen) for each in data.counts]
    wanted[0][LAST_FITTED:] = True
    counts = tuple(
        own._replace(rows=each.rows, seen=seen)
        for each, own, seen in zip(density.observed, data.counts, wanted, strict=True)
    )
    expected = density.evaluate(points, data._replace(counts=counts)).expected
    return expected.reshape(len(points), 1 + WEEKS_AHEAD, -1)


def _corrected_for_curvature(
    density: WindowPosterior, data: Data, mode: Array, points: Array
) -> Array:
    """Return the expected counts [point, week ahead, column] of antithetic points, less a bias.

    The posterior is a curved ridge, which draws from a normal approximation leave. If it were
    straight, a pair's mean log count in the last fitted week would be the mode's. The difference
    is taken out of both of the pair's forecasts.
    """
    logs = np.log(_expected_counts(density, data, np.vstack([mode, points])))
    last_by_pair = logs[1:, :1].reshape(2, -1, 1, logs.shape[-1])
    bias = last_by_pair.mean(axis=0) - logs[0, 0]
    return np.exp(logs[1:, 1:] - np.concatenate([bias, bias]))


def _latest_rt(density: WindowPosterior, data: Data, points: Array, log_rt: Array) -> Array:
    """Return Rt [point, group] in the middle of the last fitted week.

    `log_rt` [day, place] is the part that recent changes of measures make.
    """
    estimates = map(density.space.estimates, points)
    estimated = [log_transmission_factor(each, data.given)[LAST_FITTED] for each in estimates]
    a_place_in_each_group = np.unique(density.group, return_index=True)[1]
    of_measures = log_rt[WEEK * FITTED_WEEKS - WEEK // 2, a_place_in_each_group]
    return np.exp(np.array(estimated) + of_measures)
