"""This module samples the trajectories over which plans are chosen and tested in stage 2.

Each takes one posterior draw, if there is a posterior, and multiplies transmission from the plan's
first day by

    (1 + e) exp(x[week] + y[week, area]).

The error e in the assumed effect of openness is uniform, up to the study's key `link_error`. The
shared drift x and the local drift y are AR(1) processes from zero, left out if the draw has a drift
of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.constants import DRIFT_HALF_LIFE, TOLERATED_OVERLOAD
from quaranta.features.planning.evaluation import Draw
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.setting import ERROR
from quaranta.inference.priors import DRIFT_KEY
from quaranta.inference.processes import OVERALL, Autoregression, half_life_of, levels_of
from quaranta.policy.measure import TRANSMISSION, Measure
from quaranta.policy.values import Timeline
from quaranta.time_units import ONE_WEEK, WEEK

EXEMPT = 1e6  # No load reaches this multiple of its limit.


@dataclass(frozen=True, eq=False)
class SampledTrajectory:
    """A sampled trajectory fixes all that is uncertain, so that any plan can be run in it.

    Attributes:
        values: a draw of the parameters, by dotted key.
        factor: the factor on transmission, [week, area], from the plan's start.
        seed: decides the noise in the reports that a feedback policy reads.
        excuses: whether overflows that no plan could avoid are excused, by the `allowance`.
    """

    problem: PlanningProblem
    values: Mapping[str, Any]
    factor: NDArray[np.float64]
    seed: int
    excuses: bool = True

    @cached_property
    def error(self) -> Measure:
        """This measure applies `factor` to transmission."""
        problem = self.problem
        weeks = problem.week_starts[0] + ONE_WEEK * np.arange(len(self.factor))
        factor = Timeline(weeks, self.factor[:, problem.areas.index], steps=True)
        return Measure(ERROR, start=weeks[0], scale={TRANSMISSION: factor})

    @cached_property
    def draw(self) -> Draw:
        """This is the study in this trajectory, ready for a plan to be added."""
        return Draw.of(self.problem, self.values, self.error)

    @cached_property
    def allowance(self) -> NDArray[np.float64]:
        """This factor on the limits, [load, 1, area], excuses overflows that no plan could avoid.

        Where even the strictest plan exceeds a limit, the limit rises to `TOLERATED_OVERLOAD` times
        itself. If the strictest plan exceeds that too, the area is exempt.
        """
        peak = (self.draw.strictest.loads / self.draw.limits).max(axis=1, keepdims=True)
        if not self.excuses:
            return np.ones_like(peak)
        return np.select([peak > TOLERATED_OVERLOAD, peak > 1], [EXEMPT, TOLERATED_OVERLOAD], 1.0)


def shifted(problem: PlanningProblem, factor: float, seed: int) -> SampledTrajectory:
    """Return the trajectory at the central values, with transmission multiplied by `factor`."""
    return SampledTrajectory(problem, {}, np.full((1, len(problem.areas.labels)), factor), seed)


def sample_trajectories(
    problem: PlanningProblem,
    draws: Sequence[Mapping[str, Any]],
    count: int,
    rng: np.random.Generator,
) -> list[SampledTrajectory]:
    """Sample `count` trajectories, which take the draws in turn.

    The error is stratified: its range is cut into `count` equal slices, with one trajectory in
    each.
    """
    slices = (rng.permutation(count) + rng.random(count)) / count
    trajectories = []
    for number, error in enumerate(problem.link_error * (2 * slices - 1)):
        values = draws[number % len(draws)] if draws else {}
        drift = _drift(problem, 0.0 if DRIFT_KEY in values else problem.drift, rng)
        trajectories.append(
            SampledTrajectory(problem, values, (1 + error) * drift, int(rng.integers(2**31)))
        )
    return trajectories


def _drift(problem: PlanningProblem, step: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """Sample the drift's factor on transmission, [week, area], with this sd of a weekly step."""
    weeks = int((problem.end - problem.week_starts[0]) / ONE_WEEK) + 1
    # The first process is shared, and each of the others belongs to one area. None has a past.
    no_past = np.zeros((0, 1 + len(problem.areas.labels)))
    values = {OVERALL: step, half_life_of(OVERALL): DRIFT_HALF_LIFE, levels_of(OVERALL): no_past}
    levels = Autoregression(OVERALL, WEEK).continued(weeks, values, rng)
    return np.exp(levels[:, :1] + levels[:, 1:])
