"""The model's forecast: refit the last weeks by Gauss-Newton, then let transmission walk on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from quaranta.arrays import Array
from quaranta.distributions import Prior, number_or_prior, parse_prior
from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting.smoother import Hyperparameters, Linearised, Solution
from quaranta.features.forecasting.window import WEEKS, ForecastWindow, Trajectory, without_rules
from quaranta.geography.geography import Grouping
from quaranta.inference.priors import Drift
from quaranta.inference.scoring import quantiles_of
from quaranta.observations.data import Observed
from quaranta.observations.likelihoods import NB1
from quaranta.observations.model import ObservationModel

OBSERVATION_PRIORS = {
    "ascertainment_step": "halfnormal(0.1)",
    "linear": "lognormal(1, 1.5)",
    "quadratic": "halfnormal(0.1)",
}
START = Hyperparameters(overall=0.15, local=0.05, ascertainment_step=0.05, linear=1, quadratic=0.1)
MOST_GROUPS = 60
MOST_ROUNDS = 20
CLOSE_ENOUGH = 0.5  # in log density
LONGEST_MOVE = 1.5
DRAWS = 4_000
DRAWS_IN_ALL_AREAS = 2_000_000


@dataclass(frozen=True, eq=False)
class DataAsOf:
    """All that a forecast may use.

    Attributes:
        simulation: its values after the forecast's date are never read.
        weekly: from `in_weeks`; its last date is the forecast's.
        estimates: those of the observation model, by key.
    """

    simulation: Simulation
    weekly: Observed
    estimates: Mapping[str, Array] = field(default_factory=dict)
    drift: Drift = field(default_factory=Drift)

    @property
    def people(self) -> Array:
        """[area]: no count can be higher."""
        residents = self.simulation.geography.residents
        return np.array([residents[places].sum() for places in self.weekly.areas.values()])


def follow(data: DataAsOf, before: Trajectory | None = None) -> Trajectory:
    """The states in the last weeks that agree best with the counts.

    `before` is such a trajectory from at most eight weeks earlier. Without one, the weeks before
    the window are taken to have gone as in the simulation.
    """
    window = _window(data, before)
    return window.run(_solve(window, data.drift).linearised.point)[0]


def forecast(data: DataAsOf, before: Trajectory | None = None, seed: int = 0) -> Array:
    """Quantiles [horizon, area, level] of the counts in the next four weeks."""
    window = _window(data, before)
    solution, rng = _solve(window, data.drift), np.random.default_rng([seed, window.today])
    people = data.people
    draws = min(DRAWS, DRAWS_IN_ALL_AREAS // len(people))
    means = np.clip(solution.means(rng, draws), 1e-9, people)
    counts = NB1().sample(rng, means, solution.hyper.dispersion(means))
    return quantiles_of(np.minimum(counts, people))


def _window(data: DataAsOf, before: Trajectory | None) -> ForecastWindow:
    simulation = without_rules(data.simulation)
    if before is None:
        before = Trajectory(0, dict(run(simulation, simulation.model.compartments).series))
    model = ObservationModel(data.weekly, data.estimates)
    return ForecastWindow(simulation, model, _groups(data), before)


def _groups(data: DataAsOf) -> Grouping:
    """Unless the drift says otherwise, the finest that the counts can tell apart."""
    geography = data.simulation.geography
    if data.drift.by:
        return geography.grouping(data.drift.by)
    most = min(len(data.weekly.areas), MOST_GROUPS)
    if len(geography.ids) <= most:
        return geography.grouping("place")
    several = geography.regions and most > 1 and len(set(geography.regions)) <= MOST_GROUPS
    return geography.grouping("region" if several else "all")


def _priors(drift: Drift) -> dict[str, float | Prior]:
    steps = {"overall": number_or_prior(drift.overall), "local": number_or_prior(drift.local)}
    return steps | {name: parse_prior(text) for name, text in OBSERVATION_PRIORS.items()}


def _solve(window: ForecastWindow, drift: Drift) -> Solution:
    """Gauss-Newton steps, with the hyperparameters estimated whenever those have settled."""
    point, hyper, estimates = _first_guess(window), START, 0
    for _ in range(MOST_ROUNDS):
        _, expected, log_rt = window.run(point)
        jacobian, counts = window.jacobian(point), window.counts.T
        linearised = Linearised(point, jacobian, expected.T, log_rt, counts, window.share_of_record)
        solution = Solution(linearised, hyper)
        if solution.gain < np.sqrt(point.size) and estimates < 2:
            hyper, estimates = linearised.best_hyperparameters(_priors(drift), hyper), estimates + 1
            solution = Solution(linearised, hyper)
        if estimates and solution.gain < CLOSE_ENOUGH:
            break
        point = _stepped(window, solution)
    return solution


def _first_guess(window: ForecastWindow) -> Array:
    """A level epidemic of the size that was counted."""
    point, seen = np.zeros((1 + WEEKS, len(window.groups.labels))), np.isfinite(window.counts)
    members = window.groups.members
    within = np.array(
        [members[:, places].sum(axis=1) > 0 for places in window.weekly.areas.values()]
    )
    point[1:] = -2  # from below: an epidemic that has burnt out says nothing of its Rt
    for number in range(4):
        _, expected, log_rt = window.run(point)
        point[1:] -= log_rt
        counted, modelled = (
            np.where(seen, table, 0).sum(axis=0) @ within
            for table in (window.counts + 0.1, expected)
        )
        point[0] += np.log((counted + 1e-9) / (modelled + 1e-9)) * (number > 0)
    return point


def _stepped(window: ForecastWindow, solution: Solution) -> Array:
    """The best of a whole step and parts of it."""
    point = solution.linearised.point
    move = solution.move.reshape(point.shape) / max(1, np.abs(solution.move).max() / LONGEST_MOVE)
    points = point + np.array([1, 0.7, 0.5, 0.25, 0.1, 0.02])[:, None, None] * move
    pairs = zip(points, window.expected(points), strict=True)
    potentials = [solution.potential(each, expected.T) for each, expected in pairs]
    return points[np.nan_to_num(potentials, nan=np.inf).argmin()]
