"""The shared estimates' marginal mode and skew, against differences, SciPy and NUTS."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import quaranta as q
from quaranta.inference import tuning
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.mode import find_mode
from quaranta.inference.approximation.shared import Profile, marginal_mode

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

STUDY = Path(__file__).parents[1] / "faults" / "map-intervals" / "study.toml"
RIDGE = ("initial.E", "observations.infections.reported")


@pytest.fixture(scope="module")
def study():
    return q.load_study(STUDY)


@pytest.fixture(scope="module")
def joint(study):
    """The joint mode under a drift of known size, with people's caution the one shared unknown."""
    simulation = replace(study.baseline.simulation, caution=q.Caution(0.5, 100.0, 7.0))
    counts = q.Observations(
        "infections", STUDY.with_name("cases.csv"), column="cases", reported=0.03, noise=2.0
    )
    drift = q.Drift(overall=0.3, local=0.3, half_life=28, overall_errors=0, local_errors=0)
    unknowns = [q.Unknown("caution.strength", "lognormal(0.5, 1)"), drift]
    density = q.Fitter(simulation, unknowns, counts).density
    data = density.data(density.observed, density.observed[0].dates[-1], {})
    return find_mode(density, data, density.space.start())


def test_the_marginal_mode_is_where_scipy_finds_the_least_marginal_potential(joint, monkeypatch):
    monkeypatch.setattr(tuning, "SHARED_TOLERANCE", 0.01)
    monkeypatch.setattr(tuning, "PROFILE_TOLERANCE", 0.001)
    is_shared = joint.space.mask(["caution.strength"])
    profile, (first,) = Profile(joint.linearised, is_shared), joint.point[is_shared]
    best = minimize_scalar(
        lambda z: profile.moved_to(np.array([z])).potential, bounds=(first - 1, first + 2)
    )
    (found,) = marginal_mode(joint).point[is_shared]
    # Caution damps the drift, so the joint mode has too little of it.
    assert best.x > first + 0.1
    assert found - first == pytest.approx(best.x - first, rel=0.2)


def test_the_marginal_potentials_gradient_is_its_slope_though_the_counts_have_errors(study):
    simulation = replace(study.baseline.simulation, caution=q.Caution(0.5, 100.0, 7.0))
    unknowns = [q.Unknown("caution.strength", "lognormal(0.5, 1)"), q.Drift(overall=0.3)]
    counts = q.Observations(
        "infections", STUDY.with_name("cases.csv"), column="cases", reported=0.03, noise=2.0
    )
    density = q.Fitter(simulation, unknowns, counts).density
    data = density.data(density.observed, density.observed[0].dates[-1], {})
    mode = find_mode(density, data, density.space.start())
    is_shared = density.space.mask(["caution.strength"])
    profile = Profile(mode.linearised, is_shared)
    width = np.sqrt(profile.covariance[0])
    down, up = (
        Profile(Linearised.at(density, data, mode.point + profile.follow @ step), is_shared)
        for step in (-0.05 * width, 0.05 * width)
    )
    slope = (up.potential - down.potential) / 0.1
    assert profile.gradient @ width == pytest.approx(slope, abs=0.02)


@pytest.mark.parametrize("drift", [[], [q.Drift()]], ids=["plain", "drift"])
def test_map_follows_a_curved_ridge_as_far_as_nuts_does(study, drift):
    """Counts tell only the product of the first infections and the share that is reported."""
    fitter = q.Fitter(study.baseline.simulation, [*study.baseline.unknowns, *drift], study.observed)
    # With fewer draws, the sampler's own error at the ends is as large as the tolerance.
    quick, exact = fitter.fit(method="map"), fitter.fit(method="nuts", draws=1500)
    assert not quick.approximation["reweighted"]  # few draws land on the ridge's far end
    for name in RIDGE:
        ends, right = (np.quantile(np.log(fit[name]), [0.025, 0.975]) for fit in (quick, exact))
        assert ends == pytest.approx(right, abs=0.15 * np.ptp(right))


def test_an_estimate_that_no_count_informs_keeps_its_priors_median_and_upper_end(study):
    """The half-normal's mode in logarithms is at its scale, half as high again as its median."""
    later = q.Measure("later", start="2020-06-01", scale={"transmission": 0.5})
    unknowns = [q.Unknown("measures.later.scale.transmission", "halfnormal(0.5)")]
    unknowns += [*study.baseline.unknowns, q.Drift()]
    fit = q.fit(study.baseline.simulation.adding(later), unknowns, study.observed, method="map")
    found = np.quantile(fit["measures.later.scale.transmission"], [0.5, 0.975])
    assert found == pytest.approx(stats.halfnorm(0, 0.5).ppf([0.5, 0.975]), rel=0.15)
