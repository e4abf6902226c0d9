"""The drift, the observation errors and the marginal posterior, against textbook forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import day, five_places
from scipy import stats
from scipy.optimize import brentq

import quaranta as q
from quaranta.engine.batch import run
from quaranta.engine.compiling import jax, jnp
from quaranta.features.fitting.prior_check import draw_estimates
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.approximation.importance import CheckedDraws, smoothed_weights
from quaranta.inference.approximation.marginal import Marginal
from quaranta.inference.approximation.mode import find_mode
from quaranta.inference.approximation.noncentring import SCALE_OFFSETS, Noncentring, SiteNoncentring
from quaranta.inference.confounders import with_caution_for_a_drift
from quaranta.inference.methods.laplace import approximation_verdict
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.predictive import predict
from quaranta.inference.priors import DRIFT_KEY, drifting
from quaranta.inference.processes import Autoregression, DriftProcess
from quaranta.inference.sampler.coordinates import Whitened
from quaranta.jobs.workers import Workers
from quaranta.policy.values import Timeline

SIR = q.Simulation(
    q.builtin_model("sir"),
    five_places(),
    start=day(0),
    end=day(56),
    parameters={"beta": 0.13, "gamma": 0.1},
    initial={"I": 2000},
    coupling="none",
)


def test_a_stationary_autoregression_has_its_textbook_covariance():
    process, estimates = Autoregression("x", 7, True), {"x": 0.3, "x.half_life": 14.0}
    exact = 0.3**2 * 0.5 ** (np.abs(np.subtract.outer(range(5), range(5))) / 2)
    whitening = process.whitening(5, estimates)
    assert np.linalg.inv(whitening.T @ whitening) == pytest.approx(exact)
    drawn = process.continued(5, estimates | {"x.levels": np.zeros((0, 40_000))}, [0])
    assert np.cov(drawn) == pytest.approx(exact, abs=0.002)


def test_a_fitted_error_is_replicated_from_its_neighbours_alone():
    levels = np.tile([[0.3], [5.0], [-0.1]], 20_000)
    estimates = {"e": 0.2, "e.half_life": 7.0, "e.levels": levels}
    first, middle, _ = Autoregression("e", 7, stationary=True).replicated(estimates, [0])
    # The textbook's conditionals of an AR(1) process whose coefficient is a half.
    assert middle.mean() == pytest.approx(0.5 * (0.3 - 0.1) / 1.25, abs=0.005)
    assert middle.std() == pytest.approx(0.2 * np.sqrt(0.75 / 1.25), rel=0.02)
    assert (first.mean(), first.std()) == pytest.approx((2.5, 0.2 * np.sqrt(0.75)), rel=0.02)


def test_a_departure_halves_in_its_half_life_and_a_random_walk_keeps_it():
    group, known = np.zeros(1, dtype=int), {"drift.overall": 0.1, "drift.overall.half_life": 14}
    for fades, site, later in [(True, "levels", 2), (False, "steps", 4)]:
        drift = DriftProcess(day(7), 7, group, fades)
        estimates = drift.continued(known | {f"drift.overall.{site}": np.log([4])}, day(30), None)
        dates = np.array([day(6), day(7), day(21)])
        assert drift.factor(estimates).on(dates).ravel() == pytest.approx([1, 4, later])


def test_a_drift_brings_caution_to_estimate_unless_that_is_refused():
    simulation, unknowns = with_caution_for_a_drift(SIR, [q.Drift()])
    assert "caution.strength" in ParameterSpace(drifting(simulation), unknowns, []).sites
    assert with_caution_for_a_drift(replace(SIR, caution=False), [q.Drift()])[1] == [q.Drift()]
    assert with_caution_for_a_drift(SIR, []) == (SIR, [])


def test_what_a_scale_pools_follows_it_as_in_a_normal_model():
    """x ~ N(0, s²) and y = 2 ~ N(x, 1). At s = 1 the posterior is N(1, 1/2); at 2, N(8/5, 4/5)."""
    site = SiteNoncentring(0, SCALE_OFFSETS, np.ones(1), np.full(1, 0.5))
    moved, log_jacobian, _ = site(np.array([[0.0], [1.0]]), np.log([[2], [2]]))
    assert 1 + 0.5**0.5 * moved[:, 0] == pytest.approx([1.6, 1.6 + 0.8**0.5])
    assert np.exp(log_jacobian) == pytest.approx((0.8 / 0.5) ** 0.5)


def test_weights_correct_a_proposal_that_is_near_and_condemn_one_that_is_far_too_narrow():
    x = np.random.default_rng(0).normal(size=4000)
    weights, shape = smoothed_weights(stats.norm.logpdf(x, 0.5, 0.9) - stats.norm.logpdf(x))
    assert shape < 0.7
    assert weights @ x == pytest.approx(0.5, abs=0.05)
    assert smoothed_weights(stats.norm.logpdf(x, 0, 10) - stats.norm.logpdf(x))[1] > 0.7


@pytest.mark.parametrize(
    ("unknowns", "misfit", "is_problem", "told"),
    [
        (400, 0.1, False, "are approximate"),
        (400, 2, True, "fit worse"),
        (4, 0.1, True, "too narrow"),
    ],
)
def test_failed_weights_are_harmless_only_among_many_estimates(unknowns, misfit, is_problem, told):
    checked = CheckedDraws(None, None, 2.0, 0.005, False, misfit, unknowns)
    problems, remarks = approximation_verdict(checked)
    assert told in (problems if is_problem else remarks)[0]
    assert len(problems + remarks) == 1


def fitter_of(truth, *unknowns):
    """Weekly counts, all of which are 20 % too high or too low in turn."""
    daily = q.simulate(truth)["infections"].to_numpy()[1:]
    mean = daily.reshape(8, 7, 5).sum(axis=1) * np.exp(0.2 * (-1) ** np.arange(8))[:, None]
    dates = pd.Index([day(7 * week) for week in range(1, 9)], name="date")
    places = pd.Index(SIR.geography.ids, name="place")
    table = pd.DataFrame(np.random.default_rng(0).poisson(mean), dates, places)
    rows = table.stack().rename("infections").reset_index()
    counts = q.Observations("infections", rows, period="week ending")
    beta = q.Unknown("parameters.beta", "uniform(0, 0.3)")
    return q.Fitter(truth, [beta, *unknowns, q.Drift()], counts)


@pytest.fixture(scope="module")
def fitter():
    return fitter_of(SIR)


@pytest.mark.slow
def test_the_hessian_is_fishers_and_the_marginal_gradient_that_of_differences(fitter):
    density = fitter.density
    data, point = density.data(density.observed, day(56), {}), density.space.start()
    linearised = Linearised.at(density, data, point)
    move = 1e-5 * np.random.default_rng(0).normal(size=len(point)) * linearised.moving
    change = np.log(density.evaluate((point + move)[None], data).expected[0] / linearised.expected)
    assert linearised.jacobian @ move[linearised.moving] == pytest.approx(change, abs=1e-8)
    move, hessian = 100 * move, linearised.hessian(point)
    prior = [density.space.log_prior(point + side * move, data.active) for side in (-1, 0, 1)]
    exact = linearised.scores(point).information @ (100 * change) ** 2 - np.diff(prior, 2)[0]
    standardised = np.linalg.solve(hessian.cov_factor, move[linearised.moving])
    assert standardised @ standardised == pytest.approx(exact, 1e-3)
    marginal = Marginal(linearised, density.value_and_grad(point, data)[1])
    steps, at = 0.01 * np.eye(len(marginal.start)), marginal.start + 0.3
    slopes = [(marginal.potential(at + d) - marginal.potential(at - d)) / 0.02 for d in steps]
    assert marginal.value_and_grad(at)[1] == pytest.approx(slopes, abs=0.02, rel=0.01)


@pytest.mark.slow
def test_a_site_keeps_its_priors_width_at_a_tiny_scale_whatever_the_other_scales_do(fitter):
    """The counts then say nothing of it. Were it wider, its scale could not reach zero."""
    density, space = fitter.density, fitter.density.space
    mode = find_mode(density, density.data(density.observed, day(56), {}), space.start())
    normals = np.random.default_rng(0).normal(size=(2000, mode.directions.shape[1]))
    offsets = normals @ mode.directions.T
    offsets[:, space.positions["drift.overall"]] = -9
    offsets[:, space.positions["drift.local"]] = 1
    points = mode.point + Noncentring.of(mode, for_nuts=True)(offsets)[0]
    first = space.estimates(points[0])
    levels = space.estimates(points)["drift.overall.levels"][:, :7]
    standard = levels @ space.whitening("drift.overall.levels", 7, first).T
    assert standard.T @ standard / len(standard) == pytest.approx(np.eye(7), abs=0.15)


@pytest.mark.slow
def test_an_error_that_all_areas_share_is_found_stored_and_covers_their_total(fitter, tmp_path):
    fitter.fit(method="map", until=day(42)).save(tmp_path / "posterior.nc")
    posterior = q.Posterior.load(tmp_path)
    assert not posterior.problems
    assert 0.1 < np.median(posterior["observations.infections.overall_errors"]) < 0.3
    (prediction,) = predict(posterior, SIR, fitter.density.observed, 200)
    (lower, upper), total = prediction.bands("all", [0.025, 0.975]), prediction.totals("all")[1]
    assert ((lower < total) & (total < upper)).all()
    assert dict(posterior.log_likelihood.sizes) == {"chain": 1, "draw": 1000, "count": 30}


@pytest.mark.slow
def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(fitter):
    def draws_on(cores):
        return fitter.fit(method="map", draws=300, workers=Workers(cores)).draws

    assert draws_on(1).identical(draws_on(5))


@pytest.mark.slow
def test_nuts_samples_the_posterior_itself_after_a_change_of_variables():
    """Its density is the posterior's times the determinant of a Jacobian taken by differences."""
    seeded = replace(SIR, coupling="commuting", initial={"I": np.array([2000.0, 1, 2000, 1, 2000])})
    density = fitter_of(seeded, q.Unknown("initial.I", "lognormal(20, 3)", by="place")).density
    data = density.data([each.until(day(42)) for each in density.observed], day(42), {})
    mode = find_mode(density, data, density.space.start())
    whitened = Whitened.at(mode)
    assert whitened.factors.sharpness.max() > 1
    assert whitened.factors.follow.any()
    sites = whitened.transport.noncentring.sites
    assert len(sites) > 1
    assert any(site.half_life_scaling for site in sites)
    assert any(scale.of_half_life.any() for scale in whitened.scales)
    assert whitened.seeds.among.any()
    assert whitened.n_transported < whitened.size == data.active.sum() < len(data.active)
    potential = jax.jit(lambda normals: jax.device_put(whitened).potential(normals, density, data))
    gaps, steps = [], 1e-6 * np.eye(whitened.size)
    for normals in np.random.default_rng(0).normal(size=(4, whitened.size)):
        value, z = map(np.asarray, potential(normals))
        up, down = (np.array([potential(normals + d)[1] for d in s]) for s in (steps, -steps))
        sign, volume = np.linalg.slogdet((up - down)[:, data.active])
        gaps.append((sign, value + volume - density.value_and_grad(z, data)[0]))
    assert np.ptp(gaps, axis=0) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_nuts_fits_a_drift_that_has_taken_no_step_by_the_last_count(fitter):
    posterior = fitter.fit(until=day(7), warmup=20, draws=200)
    assert posterior.draws.sizes["step"] == 0

    def first_week(beta):
        """Infections for each first case, while the susceptible are not yet depleted."""
        return beta * np.expm1(7 * (beta - 0.1)) / (beta - 0.1)

    # The first counts are too high by a factor of exp(0.2), which beta alone must explain.
    right = brentq(lambda beta: first_week(beta) - np.exp(0.2) * first_week(0.13), 0.11, 0.3)
    low, high = np.quantile(posterior["parameters.beta"], [0.025, 0.975])
    assert 0.9 * right < low < right < high < 1.1 * right


def test_a_drift_can_be_the_only_value_that_jax_traces():
    simulation = drifting(SIR)

    def infections(factor):
        timeline = Timeline(SIR.dates[:1], factor * jnp.ones((1, 1)), steps=True)
        return run(simulation.with_values({DRIFT_KEY: timeline})).series["I"][-1].sum()

    doubled = q.simulate(SIR.with_values({"parameters.beta": 0.26}))["I"][-1].sum()
    assert jax.jit(infections)(2.0) == pytest.approx(float(doubled), rel=1e-5)


def test_a_spread_that_is_a_number_is_held_and_drawn_from():
    pooled = q.Unknown("initial.I", "lognormal(2000, 0.01)", by="place", spread=2.5)
    space = ParameterSpace(SIR, [pooled], [])
    assert list(space.sites) == ["initial.I.mean", "initial.I"]
    drawn = np.log([own["initial.I"] for own in draw_estimates(space, 400, 0)])
    assert drawn.std() == pytest.approx(2.5, rel=0.02)
    here, moved = space.start(), space.start()
    here[1:], moved[1:] = here[0], here[0] + 100
    logs = [np.log(space.estimates(z)["initial.I"] / 2000) for z in (here, moved)]
    fall = np.subtract(*(space.log_prior(z, np.ones(6)) for z in (here, moved)))
    mean = np.log(space.estimates(here)["initial.I.mean"] / 2000)
    assert fall == pytest.approx(
        np.subtract(*(stats.norm.logpdf(x, mean, 2.5).sum() for x in logs))
    )


def test_a_fit_until_a_date_takes_the_counts_as_they_then_stood(fitter, monkeypatch):
    def version(published, count):
        dates = [day(7), day(14)]
        return pd.DataFrame({"date": dates, "infections": count, "as_of": day(published)})

    def seen(density, observed, *_):
        raise LookupError(observed[0].counts.ravel().tolist())

    table = pd.concat([version(15, 100), version(30, 150)]).assign(place=SIR.geography.ids[0])
    counts = q.Observations("infections", table, period="week ending", incomplete=[])
    monkeypatch.setattr(type(fitter.density), "data", seen)
    for until, known in ((20, 100.0), (30, 150.0)):
        with pytest.raises(LookupError) as found:
            fitter.fit([counts], until=day(until))
        assert found.value.args == ([known, known],)
    with pytest.raises(q.InputError, match="nothing was observed by"):
        fitter.fit([counts], until=day(14))
