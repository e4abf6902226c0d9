"""The prior of all estimates together, against SciPy's densities site by site."""

import numpy as np
import pytest
from scipy import stats

from quaranta.distributions import parse_prior
from quaranta.engine.compiling import configure_jax, jax
from quaranta.inference.joint_prior import JointPrior
from quaranta.inference.processes import Autoregression
from quaranta.inference.sites import STEP_PRIOR, Site

KNOWN = {"e": 0.3, "d.half_life": 21.0}
SITES = {
    "mean": Site(parse_prior("normal(1, 2, 0, 3)"), np.zeros(())),
    "d": Site(parse_prior("halfnormal(0.5)"), np.zeros(())),
    "e.levels": Site(
        STEP_PRIOR, np.zeros((4, 2)), spread="e", process=Autoregression("e", 7, True)
    ),
    "above": Site(parse_prior("normal(2, 1, 1, inf)"), np.zeros(2)),
    "each": Site(parse_prior("normal(1, 2, 0, 3)"), np.zeros(3), spread="scale", mean="mean"),
    "below": Site(parse_prior("normal(0, 3, -inf, 1)"), np.zeros(())),
    "scale": Site(parse_prior("halfnormal(2)"), np.zeros(())),
    "d.levels": Site(STEP_PRIOR, np.zeros(3), spread="d", process=Autoregression("d", 7)),
    "e.half_life": Site(parse_prior("lognormal(14, 0.5)"), np.zeros(())),
}
ENDS = np.cumsum([site.start.size for site in SITES.values()])
POSITIONS = {
    name: np.arange(end - site.start.size, end).reshape(site.start.shape)
    for (name, site), end in zip(SITES.items(), ENDS, strict=True)
}
PRIOR = JointPrior(SITES, POSITIONS, KNOWN)
POINTS = np.random.default_rng(0).normal(size=(5, ENDS[-1]))


def values(z):
    return {name: site.prior.value(z[POSITIONS[name]]) for name, site in SITES.items()}


def flat(z):
    return np.concatenate([np.ravel(each) for each in values(z).values()])


def exact(z, active, steps):
    """The log density of the values, and the logarithm of their slopes in z by differences."""
    x, lags = values(z), np.subtract.outer(range(steps), range(steps))
    errors = KNOWN["e"] ** 2 * 0.5 ** (7 * np.abs(lags) / x["e.half_life"])
    drift, ends = x["d.levels"], (np.array([0, 3]) - x["mean"]) / x["scale"]
    parts = [
        stats.norm(1, 2).logpdf(x["mean"]),
        stats.halfnorm(0, 0.5).logpdf(x["d"]),
        stats.multivariate_normal(cov=errors).logpdf(x["e.levels"][:steps].T),
        stats.norm(2, 1).logpdf(x["above"]),
        stats.truncnorm(*ends, x["mean"], x["scale"]).logpdf(x["each"]),
        stats.norm(0, 3).logpdf(x["below"]),
        stats.halfnorm(0, 2).logpdf(x["scale"]),
        stats.norm(0.5 ** (7 / 21) * np.array([0, *drift[:-1]]), x["d"]).logpdf(drift),
        stats.lognorm(0.5, scale=14).logpdf(x["e.half_life"]),
        np.log(flat(z + 1e-5) - flat(z - 1e-5))[active],
    ]
    return sum(map(np.sum, parts))


def test_each_estimate_has_the_value_that_its_own_prior_gives_it():
    assert PRIOR.values(POINTS) == pytest.approx(np.array([*map(flat, POINTS)]))


@pytest.mark.parametrize("steps", [4, 2])
def test_the_density_is_scipys_without_the_steps_after_the_last_count(steps):
    configure_jax()
    active = ~np.isin(np.arange(ENDS[-1]), POSITIONS["e.levels"][steps:])
    found = PRIOR.log_density(POINTS, active)
    assert np.ptp(found - [exact(z, active, steps) for z in POINTS]) < 1e-7
    assert jax.jit(PRIOR.log_density)(POINTS[0], active) == pytest.approx(found[0])
