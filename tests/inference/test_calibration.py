"""Whether intervals are the right ones: against quadrature, and by simulation from the priors."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quaranta as q

pytestmark = pytest.mark.slow

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # BMJ, 4 March 1978


@pytest.fixture(scope="module")
def school():
    """The model and the priors of Grinsztajn et al. (2021), where 1 / k is exponential."""
    dates = pd.date_range("1978-01-21", periods=15)
    simulation = q.Simulation(
        q.builtin_model("sir"),
        q.read_geography({"school": 763}),
        start=dates[0],
        end=dates[-1],
        parameters={"beta": 2, "gamma": 0.4},
        initial={"I": 1},
    )
    unknowns = [
        q.Unknown("parameters.beta", "truncated_normal(2, 1, 0, inf)"),
        q.Unknown("parameters.gamma", "normal(0.4, 0.5, 0, inf)"),
    ]
    table = pd.DataFrame({"date": dates[1:], "place": "school", "I": IN_BED})
    counts = q.Observations("I", table, likelihood="nb2", noise="inverse_gamma(1, 5)")
    return q.Fitter(simulation, unknowns, counts)


@pytest.mark.parametrize("method", ["map", "nuts"])
def test_influenza_in_a_boarding_school_is_as_by_quadrature(school, method):
    posterior = school.fit(method=method)
    beta, gamma = posterior["beta"], posterior["gamma"]
    assert not posterior.problems
    for draws, mean, within, sd in [
        (beta, 1.735, 0.01, 0.0529),
        (gamma, 0.542, 0.01, 0.0454),
        (beta / gamma, 3.222, 0.04, 0.276),
        (1 / posterior["observations.I.k"], 0.137, 0.015, 0.075),
    ]:
        assert draws.mean() == pytest.approx(mean, abs=within)
        assert draws.std() == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    ("method", "repeats", "options"), [("map", 12, {"draws": 200}), ("nuts", 3, {"draws": 200})]
)
def test_true_values_rank_uniformly_among_a_drifts_draws(method, repeats, options):
    calibration = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "calibration.py")
    ranks = calibration["ranks"](method, repeats, **options).drop(columns="warned")
    assert calibration["summary"](ranks)["p of uniform"].min() > 0.01 / len(ranks.columns)
    assert stats.kstest(np.ravel(ranks), "uniform").pvalue > 0.01
