import numpy as np
import pytest
from examples import PEOPLE, day, five_places
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import quaranta as q
from quaranta.distributions import parse_prior
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.value_maps import value_map_of
from quaranta.observations.likelihoods import LIKELIHOODS, log_gamma

PRIORS = {
    "normal(1, 2)": stats.norm(1, 2),
    "normal(0.5, 0.2, 0, 1)": stats.truncnorm(-2.5, 2.5, 0.5, 0.2),
    "normal(1, 2, 0, inf)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "normal(1, 2, -inf, 3)": stats.truncnorm(-np.inf, 1, 1, 2),
    "halfnormal(0.3)": stats.halfnorm(0, 0.3),
    "lognormal(1.2, 0.5)": stats.lognorm(0.5, scale=1.2),
    "uniform(2, 5)": stats.uniform(2, 3),
    "loguniform(0.01, 10)": stats.loguniform(0.01, 10),
    "beta(2, 5)": stats.beta(2, 5),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "Exponential(5)": stats.expon(scale=0.2),
    "student_t(4, 1, 2)": stats.t(4, 1, 2),
    "cauchy(1, 2, 0, inf)": stats.truncate(stats.make_distribution(stats.cauchy)() * 2 + 1, lb=0),
    "half_cauchy(0.3)": stats.halfcauchy(0, 0.3),
    "InverseGamma(3, 2)": stats.invgamma(3, scale=2),
    "weibull(4, 1.5)": stats.weibull_min(1.5, scale=4),
    "laplace(1, 2)": stats.laplace(1, 2),
    "logistic(1, 2)": stats.logistic(1, 2),
    "gumbel(1, 2)": stats.gumbel_r(1, 2),
    "chi2(3)": stats.chi2(3),
    "pareto(2, 3)": stats.pareto(3, scale=2),
    "TruncatedNormal(0.5, 0.2, 0, 1)": stats.truncnorm(-2.5, 2.5, 0.5, 0.2),
}


def simulation(**changes):
    closure = q.Measure(
        "closure", start=day(5), places="south", set={"gamma": {"c": 0.3, "d": 0.2}}
    )
    given = {
        "parameters": {"beta": {"north": 0.4, "south": 0.2}},
        "initial": {"I": {"a": 6, "b": 2}},
    }
    given = {"start": day(0), "end": day(30), "measures": [closure], **given, **changes}
    return q.Simulation(q.builtin_model("sir"), five_places(), **given)


@pytest.mark.parametrize("text", PRIORS)
def test_a_prior_in_unconstrained_space_is_scipys_distribution(text):
    prior, z = parse_prior(text), np.linspace(-15, 15, 60_001)
    with np.errstate(all="ignore"):
        mass = np.exp(prior.log_density(prior.value(z)) + prior.log_jacobian(z))
    assert np.cumsum(mass) / mass.sum() == pytest.approx(PRIORS[text].cdf(prior.value(z)), abs=1e-3)
    assert prior.unconstrained(prior.value(np.array([-3.0, 0.5]))) == pytest.approx([-3, 0.5])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("lognormle(1, 1)", "Did you mean 'lognormal'"),
        ("lognormal(0, 1)", "median"),
        ("uniform(1, 0)", "lowest, highest"),
        ("normal(1)", "mean, sd"),
        ("normal(nan, 1)", "mean, sd"),
        ("1.2", "not a prior"),
    ],
)
def test_a_wrong_prior_says_how_to_write_it(text, told):
    with pytest.raises(q.InputError, match=told):
        q.Unknown("parameters.beta", text)


@given(
    st.text() | st.from_regex(r"(normal|beta|gamma|uniform)\([-\d., einf]{0,12}\)", fullmatch=True)
)
def test_any_text_is_a_prior_or_a_clear_error(text):
    try:
        low, high = parse_prior(text).bounds
    except q.InputError:
        return
    assert low < high


def test_log_gamma_is_scipys():
    x = np.geomspace(1e-14, 1e9, 500)
    assert log_gamma(x) == pytest.approx(special.gammaln(x), rel=1e-13, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("poisson", stats.poisson(7.5)),
        ("nb1", stats.nbinom(7.5 / 1.5, 1 / 2.5)),
        ("nb2", stats.nbinom(2.5, 2.5 / 10)),
    ],
)
def test_count_likelihoods_are_scipys(name, exact):
    counts, likelihood = np.arange(40.0), LIKELIHOODS[name]
    assert likelihood.log_density(counts, np.full(40, 7.5), 2.5) == pytest.approx(
        exact.logpmf(counts)
    )
    sample = likelihood.sample(np.random.default_rng(0), np.full(100_000, 7.5), 2.5)
    assert (sample.mean(), sample.var()) == pytest.approx(exact.stats(), rel=0.03)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_scale_of_residuals_can_be_undone(name):
    counts, likelihood = np.array([0.0, 0.5, 300]), LIKELIHOODS[name]
    assert likelihood.unstabilise(likelihood.stabilise(counts, 2.5), 2.5) == pytest.approx(counts)


def test_a_shared_rate_is_the_mean_over_residents_and_keeps_the_tables_proportions():
    pattern, start = value_map_of(q.Unknown("parameters.beta", "uniform(0, 1)"), simulation())
    own = np.array([0.4, 0.4, 0.2, 0.2, 0.2])
    assert start == pytest.approx([np.average(own, weights=PEOPLE)])
    assert pattern.value(2 * start)[:, 0] == pytest.approx(2 * own)


def test_a_regions_count_keeps_its_proportions_or_else_goes_by_population():
    pattern, start = value_map_of(
        q.Unknown("initial.I", "lognormal(5, 1)", by="region"), simulation()
    )
    assert (pattern.labels, list(start)) == (("north", "south"), [8, 0])
    expected = [12, 4, *(33 * PEOPLE[2:] / PEOPLE[2:].sum())]
    assert pattern.value(np.array([16.0, 33]))[:, 0] == pytest.approx(expected)


def test_only_the_places_where_a_measure_acts_are_estimated():
    wanted = q.Unknown("measures.closure.set.gamma", "uniform(0, 1)", by="place")
    pattern, start = value_map_of(wanted, simulation())
    assert (pattern.labels, list(start)) == (("c", "d"), pytest.approx([0.3, 0.2]))
    value = pattern.value(np.array([0.5, 0.6]))[:, 0]
    assert value == pytest.approx([np.nan, np.nan, 0.5, 0.6, np.nan], nan_ok=True)


def test_r0_starts_from_the_simulations_beta():
    own = simulation(parameters={"beta": 0.5, "gamma": 0.2})
    assert value_map_of(q.Unknown("parameters.R0", "uniform(1, 5)"), own)[1] == pytest.approx([2.5])


def test_pooled_estimates_are_normal_within_the_priors_bounds():
    wanted = q.Unknown("parameters.beta", "uniform(0, 1)", by="region", spread="halfnormal(0.2)")
    space = ParameterSpace(simulation(), [wanted], [])

    def exact(z):
        mean, spread, each = space.estimates(z).values()
        pooled = stats.truncnorm.logpdf(each, -mean / spread, (1 - mean) / spread, mean, spread)
        slopes = np.log([mean * (1 - mean), spread, *(each * (1 - each))])
        return pooled.sum() + stats.halfnorm.logpdf(spread, 0, 0.2) + slopes.sum()

    points = np.random.default_rng(0).normal(size=(5, 4))
    gaps = [space.log_prior(z, np.ones(4)) - exact(z) for z in points]
    assert np.ptp(gaps) < 1e-9


def test_unknowns_that_cannot_be_estimated_are_refused_together():
    wrong = ["parameters.gama", "measures.closure.lag", "initial.S"]
    unknowns = [q.Unknown(key, "uniform(0, 1)") for key in wrong]
    with pytest.raises(q.InputError) as error:
        ParameterSpace(simulation(), [*unknowns, q.Unknown("initial.I", "normal(5, 5)")], [])
    assert [text.split(":")[0] for text in error.value.problems] == [*wrong, "initial.I"]
