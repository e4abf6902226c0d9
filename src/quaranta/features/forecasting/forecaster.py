"""The model's forecast: refit the last weeks, then let transmission drift on."""

from dataclasses import dataclass, field

import numpy as np

from quaranta.arrays import Array
from quaranta.distributions import Prior, number_or_prior, parse_prior
from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting.smoother import Linear, Sizes, Solution
from quaranta.features.forecasting.window import WEEKS, ForecastWindow, Trajectory, without_rules
from quaranta.geography.geography import Grouping
from quaranta.inference.priors import Drift
from quaranta.inference.scoring import quantiles_of
from quaranta.observations.data import Observed

NOISE_PRIORS = {
    "reporting": "halfnormal(0.1)",
    "clumping": "lognormal(1, 1.5)",
    "scatter": "halfnormal(0.1)",
}
FIRST_SIZES = Sizes(overall=0.15, local=0.05, reporting=0.05, clumping=1.0, scatter=0.1)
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
        reported: the share of the model's series that is counted.
    """

    simulation: Simulation
    weekly: Observed
    reported: float = 1.0
    drift: Drift = field(default_factory=Drift)

    @property
    def people(self) -> Array:
        """[area]: no count can be higher."""
        residents = self.simulation.geography.residents
        return np.array([residents[places].sum() for places in self.weekly.areas.values()])


def follow(known: DataAsOf, before: Trajectory | None = None) -> Trajectory:
    """The states in the last weeks that agree best with the counts.

    `before` is such a course from at most eight weeks earlier. Without one, the weeks before the
    window are taken to have gone as in the simulation.
    """
    window = _window(known, before)
    return window.run(_solve(window, known).linear.point)[0]


def forecast(known: DataAsOf, before: Trajectory | None = None, seed: int = 0) -> Array:
    """Quantiles [horizon, area, level] of the counts in the next four weeks."""
    window = _window(known, before)
    solution, rng = _solve(window, known), np.random.default_rng([seed, window.today])
    people = known.people
    draws = min(DRAWS, DRAWS_IN_ALL_AREAS // len(people))
    means = np.clip(solution.means(rng, draws), 1e-9, people)
    excess = solution.sizes.clumping + solution.sizes.scatter**2 * means
    counts = rng.poisson(rng.gamma(means / excess, excess))
    return quantiles_of(np.minimum(counts, people))


def _window(known: DataAsOf, before: Trajectory | None) -> ForecastWindow:
    simulation = without_rules(known.simulation)
    if before is None:
        before = Trajectory(0, dict(run(simulation, simulation.model.compartments).series))
    return ForecastWindow(simulation, known.weekly, _groups(known), before)


def _groups(known: DataAsOf) -> Grouping:
    """Unless the drift says otherwise, the finest that the counts can tell apart."""
    geography = known.simulation.geography
    if known.drift.by:
        return geography.grouping(known.drift.by)
    most = min(len(known.weekly.areas), MOST_GROUPS)
    if len(geography.ids) <= most:
        return geography.grouping("place")
    several = geography.regions and most > 1 and len(set(geography.regions)) <= MOST_GROUPS
    return geography.grouping("region" if several else "all")


def _priors(drift: Drift) -> dict[str, float | Prior]:
    steps = {"overall": number_or_prior(drift.overall), "local": number_or_prior(drift.local)}
    return steps | {name: parse_prior(text) for name, text in NOISE_PRIORS.items()}


def _solve(window: ForecastWindow, known: DataAsOf) -> Solution:
    """Gauss-Newton steps, with the sizes estimated whenever those have settled."""
    point, sizes, estimates = _first_guess(window, known.reported), FIRST_SIZES, 0
    for _ in range(MOST_ROUNDS):
        _, expected, log_rt = window.run(point)
        expected, slopes = known.reported * expected.T, window.slopes(point)
        linear = Linear(point, slopes, expected, log_rt, window.counts.T, window.strain)
        solution = Solution(linear, sizes)
        if solution.gain < np.sqrt(point.size) and estimates < 2:
            sizes, estimates = linear.likeliest(_priors(known.drift), sizes), estimates + 1
            solution = Solution(linear, sizes)
        if estimates and solution.gain < CLOSE_ENOUGH:
            break
        point = _stepped(window, solution, known.reported)
    return solution


def _first_guess(window: ForecastWindow, reported: float) -> Array:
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
            for table in (window.counts + 0.1, reported * expected)
        )
        point[0] += np.log((counted + 1e-9) / (modelled + 1e-9)) * (number > 0)
    return point


def _stepped(window: ForecastWindow, solution: Solution, reported: float) -> Array:
    """The best of a whole step and parts of it."""
    point = solution.linear.point
    move = solution.move.reshape(point.shape) / max(1, np.abs(solution.move).max() / LONGEST_MOVE)
    points = point + np.array([1, 0.7, 0.5, 0.25, 0.1, 0.02])[:, None, None] * move
    pairs = zip(points, window.expected(points), strict=True)
    misfits = [solution.misfit(each, reported * expected.T) for each, expected in pairs]
    return points[np.nan_to_num(misfits, nan=np.inf).argmin()]
