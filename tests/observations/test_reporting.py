"""Delays, shares, censoring, surveys and ages, against SciPy and published cases."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import quaranta as q
from quaranta.engine.batch import run
from quaranta.observations.delays import Delay
from quaranta.observations.model import ObservationModel

pytestmark = pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning")

AGES = pd.DataFrame({"age": ["0-19", "20-59", "60+"], "population": [2, 5, 3]})
TOWNS = q.read_geography({"north": 200_000, "south": 100_000}, ages=AGES)
SIMULATION = q.Simulation(
    q.builtin_model("sir"),
    TOWNS,
    start="2020-03-01",
    end="2020-05-10",
    parameters={"beta": 0.25, "gamma": 0.1},
    initial={"I": 300},
)
DATES = SIMULATION.dates[1:]
ONES = {"infections": np.ones((71, 2, 3))}


def by_town(counts):
    return pd.DataFrame(counts, DATES, ["north", "south"]).reset_index(names="date")


def log_likelihood(observed, expected, estimates={}):  # noqa: B006
    model = ObservationModel(observed, estimates)
    return model.log_likelihood(observed.counts, observed.widths, expected, observed.rows)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("gamma", stats.gamma(4, scale=1.5)),
        ("lognormal", stats.lognorm(np.log(1.25) ** 0.5, scale=6 / 1.25**0.5)),
    ],
)
def test_a_delay_starts_anywhere_within_the_day(name, exact):
    weights = Delay(distribution=name, mean=6, sd=3, longest=150).weights({"mean": 6, "sd": 3})
    for late in (0, 1, 5, 12):
        share = integrate.quad(lambda u, k=late: exact.cdf(k + 1 - u) - exact.cdf(k - u), 0, 1)[0]
        assert weights[late] == pytest.approx(share, abs=1e-8)
    assert weights @ np.arange(151) == pytest.approx(6, abs=1e-3)


def test_a_censored_cell_has_the_chance_of_its_range():
    table = pd.DataFrame({"date": DATES[:4], "infections": ["<5", "7", "<=2", "1-4"]})
    observed = q.Observations("infections", table, likelihood="poisson").read(SIMULATION)
    exact = stats.poisson(3)
    chances = [exact.cdf(4), exact.pmf(7), exact.cdf(2), exact.cdf(4) - exact.pmf(0)]
    assert np.exp(log_likelihood(observed, np.full((4, 1), 3.0)))[:, 0] == pytest.approx(chances)


def test_positivity_allows_for_the_tests_errors_and_for_clusters():
    table = pd.DataFrame({"date": DATES[:1], "positive": 30, "tests": 200})
    observed = q.Observations(
        "I",
        table,
        column="positive",
        tested="tests",
        likelihood="beta-binomial",
        noise=40,
        sensitivity=0.8,
        specificity=0.95,
    ).read(SIMULATION)
    expected = ObservationModel(observed).expected({"I": np.full((71, 2, 3), 5000.0)})
    share = 0.8 * 0.1 + 0.05 * 0.9
    assert expected.item() == pytest.approx(200 * share)
    exact = stats.betabinom(200, 40 * share, 40 * (1 - share))
    assert log_likelihood(observed, expected).item() == pytest.approx(exact.logpmf(30))
    draws = ObservationModel(observed).sample(np.random.default_rng(0), expected.repeat(20_000, 0))
    assert (draws.mean(), draws.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.02)


def test_more_positives_than_tests_are_refused():
    table = pd.DataFrame({"date": DATES[:1], "I": 30, "tests": 20})
    with pytest.raises(q.InputError, match="30 positive of 20 tested"):
        q.Observations("I", table, tested="tests").read(SIMULATION)


def test_counts_by_age_are_joined_to_the_models_bands():
    ages = {"0-9": 1, "10-19": 2, "20 to 59": 4, "60+": 8, "Total": 15}
    rows = [(d, "north", age, n) for d in DATES[:2] for age, n in ages.items()]
    table = pd.DataFrame(rows, columns=["date", "place", "age_group", "infections"])
    observed = q.Observations("infections", table).read(SIMULATION)
    assert observed.frame()["age"].tolist()[:3] == ["0-19", "20-59", "60+"]
    series = {"infections": ONES["infections"] * [3, 4, 8]}
    assert ObservationModel(observed).expected(series) == pytest.approx(observed.counts)
    assert observed.summed("all").counts.tolist() == [[15], [15]]


def test_ages_that_cut_a_band_are_refused():
    table = pd.DataFrame({"date": DATES[0], "age": ["0-24", "25-44"], "infections": [1, 2]})
    with pytest.raises(q.InputError, match=r"'0-24'.*whole bands"):
        q.Observations("infections", table).read(SIMULATION)


@pytest.mark.parametrize(
    ("reported", "right"),
    [
        ({"north": 0.5, "south": 0.25}, [0.5, 0.25]),
        ({"2020-03-01": 0.1, "2020-03-21": 0.5}, [0.3, 0.3]),
    ],
)
def test_a_stated_share_by_place_or_date(reported, right):
    observed = q.Observations("infections", by_town(1), reported=reported).read(SIMULATION)
    assert ObservationModel(observed).expected(ONES)[9] / 3 == pytest.approx(right)


@pytest.mark.slow
def test_shares_by_place_their_drift_and_a_delay_are_recovered():
    events = run(SIMULATION).series["infections"].sum(axis=-1)
    rng, days = np.random.default_rng(0), np.arange(71)
    counts = np.zeros((200, 2))
    for (day, town), mean in np.ndenumerate(events):
        when = day + rng.random(rng.poisson(mean))
        np.add.at(counts[:, town], (when + rng.gamma(4, 1.25, len(when))).astype(int), 1)
    counts = rng.binomial(counts[:71].astype(int), np.exp(days / 200)[:, None] * [0.4, 0.2])
    observations = q.Observations(
        "infections",
        by_town(counts[1:]),
        likelihood="poisson",
        reported={"prior": "beta(2, 2)", "by": "place"},
        reported_drift=0.05,
        delay={"mean": "lognormal(3, 0.5)", "shape": 4},
    )
    # The true delay lies near its interval's end, which `map` places too roughly for this test.
    posterior = q.fit(SIMULATION, [], observations, method="nuts")
    found = posterior.parameters
    assert found["place"].tolist() == ["north", "south", "all"]
    assert found["value"][0] / found["value"][1] == pytest.approx(2, rel=0.03)
    assert 3.5 < found["lower"][2] < 5 < found["upper"][2] < 8  # the share's drift blurs it
    rises = posterior["observations.infections.reported_drift.steps"].sum(axis=1)
    low, middle, high = np.quantile(rises, [0.025, 0.5, 0.975])
    assert middle > 0
    assert low < 70 / 200 < high


@pytest.fixture(scope="module")
def swiss():
    """An SEIR with a smooth fall in transmission, after Grinsztajn et al. (2021)."""
    simulation = q.Simulation(
        q.builtin_model("seir"),
        q.read_geography({"town": 1e6}),
        start="2024-01-01",
        end="2024-04-30",
        parameters={
            "beta": "0.6 * (0.25 + 0.75 / (1 + exp(0.8 * (t - 45.5))))",
            "sigma": 1 / 3,
            "gamma": 0.2,
        },
        initial={"E": 10, "I": 10},
    )
    series = run(simulation).series
    onsets = np.diff(series["I"] + series["R"], axis=0, prepend=series["I"][:1])
    return simulation, {"R": series["R"], "infections": onsets}


def test_a_survey_of_antibodies_over_four_days(swiss):
    simulation, series = swiss
    days = {"first_day": simulation.dates[95], "last_day": simulation.dates[98]}
    table = pd.DataFrame([days | {"R": 120, "tested": 800}])
    observed = q.Observations("R", table, tested="tested").read(simulation)
    expected = ObservationModel(observed).expected(series)
    assert expected.item() / 800 == pytest.approx(0.24117, rel=1e-3)
    assert log_likelihood(observed, expected).item() == pytest.approx(-23.398, abs=0.1)


def test_late_reports_with_weekday_effects(swiss):
    simulation, series = swiss
    observed = q.Observations(
        "infections",
        pd.DataFrame({"date": simulation.dates[1:], "infections": 0}),
        reported=0.3,
        delay={"mean": 6, "shape": 4, "longest": 30, "rounding": "down"},
        weekday=[1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6],
    ).read(simulation)
    reports = pd.Series(ObservationModel(observed).expected(series)[:, 0], observed.t)
    assert reports.idxmax() == 49
    assert reports[[49, 55]].tolist() == pytest.approx([3355.2, 1552.0], rel=5e-3)
    assert reports.sum() == pytest.approx(74_862, rel=1e-3)
