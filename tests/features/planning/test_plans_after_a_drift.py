"""A plan holds to its capacities the loads that join the counts, and not the model's own."""

import numpy as np
import pytest
from towns import two_towns

from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.rollouts import Rollouts, ScheduleRollout
from quaranta.features.planning.trajectories import shifted
from quaranta.inference.observation_errors import Counted
from quaranta.inference.series_errors import DrawnErrors, ErrorPath

pytestmark = pytest.mark.unoptimised

FACTORS = np.array([1.5, 0.5])
OPENNESS = np.full((3, 2), 0.25)


def test_searches_and_ordinary_runs_see_the_same_loads():
    plain, counted = two_towns(), Counted("I", np.array([[0], [1]]), 0, False)
    errors = DrawnErrors([ErrorPath(counted, np.log([FACTORS]), np.array([0]), 0)], 0)
    problem = plain.changed(simulation=plain.simulation.with_values({"series_errors": errors}))
    own, joined = (Evaluator(p).central.score([p.measure(OPENNESS)]) for p in (plain, problem))
    assert joined.loads == pytest.approx(FACTORS * own.loads)
    assert joined.reproduction == pytest.approx(own.reproduction)
    assert np.asarray(ScheduleRollout(problem).score(OPENNESS).loads) == pytest.approx(joined.loads)

    trajectory = shifted(problem, 1.0, 0)
    rollouts = Rollouts(problem)
    (start,) = rollouts.starts([trajectory])
    allowed = trajectory.draw.limits * trajectory.allowance
    assert np.asarray(start.limits) * FACTORS == pytest.approx(allowed)
