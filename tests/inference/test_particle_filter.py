from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import quaranta as q
from quaranta.engine.system import Chance
from quaranta.inference.particle_filter import Filter
from quaranta.inference.particles import filtered
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.model import ObservationModel

pytestmark = pytest.mark.filterwarnings("ignore:.*1 gap in")

START, DAY = np.datetime64("2024-01-01"), np.timedelta64(1, "D")
PEOPLE, SIGMA, GAMMA = 7, 0.9, 0.3
INFECTIONS, ILL = {2: 1, 4: 2, 6: 0}, {0: 1, 2: 1, 6: 3}  # in the two days before; and on the day
STATES = [each for each in product(range(PEOPLE + 1), repeat=3) if sum(each) <= PEOPLE]


def table(series, counts):
    return pd.DataFrame({"date": [START + t * DAY for t in counts], series: counts.values()})


def household():
    """Seven people, with one step a day, of whom one is ill and another may be infected."""
    simulation = q.Simulation(
        q.builtin_model("seir"),
        q.read_geography({"home": PEOPLE}),
        start=START,
        end=START + 6 * DAY,
        parameters={"beta": 0.8, "sigma": SIGMA, "gamma": GAMMA},
        initial={"I": 1, "E": 0.25},
        substeps=1,
    )
    infections = table("infections", {0: 0, **INFECTIONS})
    return simulation, [
        q.Observations(
            "infections",
            infections,
            period="since previous",
            reported=0.7,
            likelihood="poisson",
        ),
        q.Observations("I", table("I", ILL), likelihood="nb2", noise=5.0),
    ]


def enumerated(beta):
    """Sum over every path. A day is half of its infections, progression, and the other half."""
    infect, progress = np.zeros((2, len(STATES), len(STATES)))
    at, pmf = {each: n for n, each in enumerate(STATES)}, stats.binom.pmf
    falls_ill, recovers = 1 - np.exp(-SIGMA), 1 - np.exp(-GAMMA)
    for s, e, i in STATES:
        for new, p in enumerate(pmf(range(s + 1), s, 1 - np.exp(-beta * i / PEOPLE / 2))):
            infect[at[s, e, i], at[s - new, e + new, i]] += p
        for ill, p in enumerate(pmf(range(e + 1), e, falls_ill)):
            old, fresh = (
                pmf(range(i + 1), i, recovers),
                pmf(range(ill + 1), ill, 1 - recovers / GAMMA),
            )
            for well, r in enumerate(np.convolve(old, fresh)):
                progress[at[s, e, i], at[s, e - ill, i + ill - well]] += p * r
    two_days = np.linalg.matrix_power(infect @ progress @ infect, 2)
    susceptible, _, ill = np.transpose(STATES)
    reported = 0.7 * (susceptible[:, None] - susceptible).clip(0) + LEAST_EXPECTED
    forward = np.zeros(len(STATES))
    forward[[at[6, 0, 1], at[5, 1, 1]]] = 0.75, 0.25
    for t in (0, 2, 4, 6):
        if t:
            forward = forward @ (two_days * stats.poisson.pmf(INFECTIONS[t], reported))
        if t in ILL:
            forward *= stats.nbinom.pmf(ILL[t], 5, 5 / (5 + ill + LEAST_EXPECTED))
    return forward.sum()


def test_the_likelihood_is_unbiased_for_that_of_exact_enumeration():
    """So few particles are resampled often, which is where a bias would come in."""
    simulation, observations = household()
    method = Filter([each.read(simulation) for each in observations], 200)
    found = np.exp([filtered(method, simulation, {}, [seed]).log_likelihood for seed in range(200)])
    assert stats.sem(found) < 0.01 * found.mean()
    assert found.mean() == pytest.approx(enumerated(0.8), abs=3 * stats.sem(found))


@pytest.mark.slow
def test_the_method_particle_samples_the_exact_posterior_and_is_stored(tmp_path):
    simulation, observations = household()
    unknown = q.Unknown("parameters.beta", "lognormal(2, 1)")
    posterior = q.fit(simulation, [unknown], observations, method="particle", draws=6000)
    assert not posterior.problems

    logs = np.log(2) + np.linspace(-4.5, 4.5, 25)
    weights = stats.norm.pdf(logs, np.log(2), 1) * [enumerated(np.exp(each)) for each in logs]
    mean = np.average(logs, weights=weights)
    sd = np.average((logs - mean) ** 2, weights=weights) ** 0.5
    draws, effective = np.log(posterior["beta"]), posterior.parameters["ess"][0]
    assert draws.mean() == pytest.approx(mean, abs=3 * sd / effective**0.5)
    assert draws.std() == pytest.approx(sd, rel=3 / (2 * effective) ** 0.5)

    posterior.save(tmp_path / "posterior.nc")
    again = q.Posterior.load(tmp_path)
    assert (again.method, again.digest) == ("particle", posterior.digest)
    assert again.approximation["particles"] >= 128


def test_the_method_particle_refuses_a_drift():
    simulation, observations = household()
    with pytest.raises(q.InputError, match="cannot estimate a drift"):
        q.fit(simulation, [q.Drift(days=2)], observations, method="particle")


@pytest.mark.slow
def test_a_particle_is_a_run_that_a_simulation_repeats_and_an_observation_model_scores():
    """With one particle the filter's likelihood is that of its whole run, whatever is observed."""
    flows = pd.DataFrame({"origin": ["a", "b"], "destination": ["b", "a"], "flow": [300, 200]})
    rule = q.Measure("shut", start="total(infections) > 40", scale={"transmission": 0.6})
    simulation = q.Simulation(
        q.builtin_model("sir"),
        q.read_geography({"a": 2000, "b": 1000}, flows=flows),
        start=START,
        end=START + 40 * DAY,
        parameters={"R0": 2.5, "offspring_dispersion": 0.5},
        initial={"I": 10.5},
        measures=[rule],
        imports=[q.Import("I", 4.5, date=START + 5 * DAY, days=3)],
        moves=[q.Move(date=START + 7 * DAY, origin="a", to="b", share=0.2)],
    )
    weeks = pd.DataFrame(
        {
            "date": np.repeat(START + 7 * np.arange(1, 5) * DAY, 2),
            "place": ["a", "b"] * 4,
            "infections": [3, 1, 9, np.nan, 20, 7, 25, 12],
        }
    )
    delay = {"mean": 3, "sd": 2}
    observed = q.Observations(
        "infections", weeks, period="week ending", reported=0.5, delay=delay, noise=4.0
    ).read(simulation)
    found = q.particle_filter(simulation, [observed], particles=1)
    runs = q.simulate(simulation, over=found.over(2))["infections"].fillna(0).to_numpy()

    model, last = ObservationModel(observed), observed.t[-1]
    expected = model.expected({"infections": runs[0, ..., None]}) + LEAST_EXPECTED
    each = model.log_likelihood(observed.counts, observed.widths, expected, observed.rows)
    assert found.log_likelihood == pytest.approx(np.nansum(each))
    assert runs[0, :last].sum() > 40
    assert (runs[0, : last + 1] == runs[1, : last + 1]).all()
    assert (runs[0, last + 1 :] != runs[1, last + 1 :]).any()


def test_a_delayed_count_meets_each_particles_own_history_after_resampling():
    simulation = household()[0]
    counts = table("infections", {0: 0, 1: 1, 2: 2, 3: 3, 4: 2, 5: 0, 6: 1})
    observed = q.Observations(
        "infections", counts, delay={"mean": 2, "sd": 1}, likelihood="poisson"
    ).read(simulation)
    found = q.particle_filter(simulation, [observed], particles=32)
    over = {"chance": [Chance(0, 0, keys) for keys in found.keys]}
    runs = q.simulate(simulation, over=over)["infections"].fillna(0).to_numpy()

    model = ObservationModel(observed)
    expected = [model.expected({"infections": run[..., None]}) + LEAST_EXPECTED for run in runs]
    resampled_after = np.flatnonzero(found.effective.iloc[:-1] < 16)[-1]
    fits = stats.poisson.logpmf(observed.counts, expected)[:, observed.t > resampled_after]
    np.testing.assert_allclose(found.weights, special.softmax(fits.sum(axis=(1, 2))), atol=1e-8)


def test_filters_share_a_program_only_if_their_counts_are_read_alike():
    simulation, (counts, _) = household()

    def method(observations=counts, particles=10, **values):
        return Filter([observations.read(simulation.with_values(values))], particles)

    assert len({method(), method(), method(**{"parameters.beta": 0.1})}) == 1
    changes = {"reported": 0.5}, {"delay": {"mean": 2, "sd": 1}}, {"end": "2024-01-05"}
    assert method() not in [method(particles=11), *(method(counts.changed(**c)) for c in changes)]


def extinction(stages, k):
    """Solve s = G(s) for R0 = 2, where G is the generating function of a case's offspring."""
    burst = 2 * (1 / k - 1 / stages) if k else 0

    def offspring(s):
        pressure = np.log1p(burst * (1 - s)) / burst if burst > 0 else 1 - s
        return (1 + 2 * pressure / stages) ** -stages

    return optimize.brentq(lambda s: offspring(s) - s, 0, 0.99)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stages", "dispersions"), [(1, [None]), (1, [0.1, 0.5, 3]), (3, [0.2, 1])]
)
def test_the_chance_of_extinction_is_that_of_a_branching_process(stages, dispersions):
    """The likelihood of finding nobody ill, long after one case, is the chance that it died out."""
    steps = [q.Transition("S", "I", "infection"), q.Transition("I", "R", "0.5")]
    model = q.Model(["S", "I", "R"], steps, infectious={"I": "beta"}, stages={"I": stages})
    town, particles = q.read_geography({"town": 1e12}), 6000
    simulation = q.Simulation(
        model, town, start=START, end=START + 20 * DAY, parameters={"beta": 1.0}, initial={"I": 1}
    )
    nobody = q.Observations("I", table("I", {20: 0}), likelihood="poisson")
    method = Filter([nobody.read(simulation)], particles)
    for k in dispersions:
        values = {"substeps": 4} | ({"parameters.offspring_dispersion": k} if k else {})
        found = np.exp(filtered(method, simulation.with_values(values), {}, [0]).log_likelihood)
        chance = extinction(stages, k)
        assert found == pytest.approx(chance, abs=3 * (chance * (1 - chance) / particles) ** 0.5)


def test_a_filter_says_when_no_particle_comes_near_the_counts():
    simulation, _ = household()
    counts = q.Observations("I", table("I", {2: 1, 4: 60}), likelihood="poisson")
    over = simulation.with_values({"parameters.beta": 0.0})
    assert q.particle_filter(over, counts).degenerate_on == START + 4 * DAY


def test_the_dispersion_of_offspring_must_be_positive():
    with pytest.raises(q.InputError, match="offspring_dispersion: give a number above zero"):
        household()[0].with_values({"parameters.offspring_dispersion": 0})
