"""Differences between scenarios, capacities, uncertain assumptions and the priors' predictions."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import SMALL, quaranta, read_output, write_study

import quaranta as q
from quaranta.distributions import parse_prior
from quaranta.features.scenarios.assumed import assumed_in, drawn
from quaranta.features.scenarios.capacities import loads_of
from quaranta.features.scenarios.report.assumptions import assumptions
from quaranta.features.scenarios.report.comparison import comparison
from quaranta.features.scenarios.task import Draws, Runner, draws_for
from quaranta.features.tracking.report import overall_finding
from quaranta.jobs.workers import Workers

# Nobody is infected anew, and the ill leave at the rate `leaving`: I(t) = 1000 exp(-leaving t).
DECAY = """\
start = 2020-01-01
end = 2020-01-21
draws = 100
limits = { beds = "H" }

[geography]
places = { town = 100_000 }

[model]
compartments = ["S", "I", "H"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "I", rate = "infection" },
  { from = "I", to = "H", rate = "leaving", name = "admissions" },
]

[parameters]
beta = 0
leaving = { value = 0.05, prior = "uniform(0.02, 0.08)" }

[initial]
I = 1000

[capacities]
beds = 700

[economy]
workers = 1000
income = 36500
cannot_work = []
remote = { value = 0.3, prior = "uniform(0.2, 0.6)" }

[scenarios.faster]
measures = [{ name = "haste", scale = { leaving = 1.1 } }]

[scenarios.closed]
measures = [{ name = "closure", close = 0.5 }]
"""
LEVELS = np.array([0.5, 0.025, 0.975])
ENDS = ["value", "lower", "upper"]


@pytest.fixture(scope="module")
def decay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decay")
    return folder / "out", quaranta("run", write_study(folder, DECAY), "--out", folder / "out")


def row(folder, name, **keys):
    table = read_output(folder, name).query("place == 'all'")
    return table.set_index(list(keys)).loc[tuple(keys.values())]


def test_a_prior_that_no_data_inform_is_carried_into_the_bands(decay):
    found = row(decay[0], "summary.csv", scenario="baseline", figure="total_admissions")
    rates = 0.02 + 0.06 * LEVELS
    assert list(found[ENDS]) == pytest.approx(1000 * (1 - np.exp(-20 * rates)), rel=0.015)
    assert "from the priors on economy.remote and leaving" in decay[1]


def test_a_mean_comes_with_its_monte_carlo_error(decay):
    found = row(decay[0], "summary.csv", scenario="baseline", figure="total_admissions")
    totals = 1000 * (1 - np.exp(-20 * np.linspace(0.02, 0.08, 10_001)))
    assert found["mean"] == pytest.approx(totals.mean(), rel=1e-3)
    reach = stats.t.ppf(0.975, 99) * totals.std() / 10
    assert found["mean_upper"] - found["mean"] == pytest.approx(reach, rel=0.01)
    assert "On average" not in decay[1]


def test_a_skewed_outcome_is_told_by_its_mean_with_the_interval_of_its_draws(tmp_path):
    text = DECAY.replace("uniform(0.02, 0.08)", "lognormal(0.002, 1.5)")
    told = " ".join(quaranta("run", write_study(tmp_path, text), "--out", tmp_path / "o").split())
    totals = 1000 * -np.expm1(-20 * stats.lognorm.ppf((np.arange(100) + 0.5) / 100, 1.5, 0, 0.002))
    found = re.search(r"On average there are (\d+) \((\d+) to (\d+)\) admissions", told)
    expected = [totals.mean(), *np.quantile(totals, LEVELS[1:])]
    assert list(map(float, found.groups())) == pytest.approx(expected, rel=0.05, abs=0.5)
    assert f"with a median of {np.median(totals):.0f}" in told


def test_more_draws_than_are_kept_still_span_the_prior_and_every_chain(tmp_path):
    study = q.load_study(write_study(tmp_path, DECAY), {"draws": 4000})
    rates = [each["parameters.leaving"] for each in draws_for(study, study.baseline, None)[1]]
    middles = 0.02 + 0.06 * (np.arange(1000) + 0.5) / 1000
    np.testing.assert_allclose(np.sort(np.ravel(rates)), middles, rtol=1e-4)
    chains = [{"parameters.beta": chain} for chain in np.arange(4).repeat(1000)]
    _, kept = draws_for(study, study.baseline, Draws(chains[0], chains))
    assert np.bincount([each["parameters.beta"] for each in kept]).tolist() == [250] * 4


def test_a_difference_is_taken_draw_by_draw(decay):
    found = row(decay[0], "differences.csv", scenario="faster", figure="total_admissions")
    rates = np.linspace(0.02, 0.08, 10_001)
    gaps = 1000 * (np.exp(-20 * rates) - np.exp(-22 * rates))
    assert list(found[ENDS]) == pytest.approx(np.quantile(gaps, LEVELS), rel=0.01)
    assert found["chance_higher"] == 1
    same = row(decay[0], "differences.csv", scenario="closed", figure="total_admissions")
    assert not same[[*ENDS, "chance_higher"]].any()


def test_the_cost_added_has_the_doubt_of_the_economy(decay):
    found = row(decay[0], "differences.csv", scenario="closed", figure="loss")
    on_site = 0.4 + 0.4 * LEVELS
    assert list(found[ENDS]) == pytest.approx(20 * 1000 * 100 * 0.5 * on_site, rel=0.01)


def test_the_chance_and_date_of_passing_a_capacity(decay):
    found = row(decay[0], "capacities.csv", scenario="baseline", capacity="beds")
    least = -np.log(0.3) / 20
    assert found["chance"] == pytest.approx((0.08 - least) / 0.06, abs=0.011)
    day = np.ceil(-np.log(0.3) / ((least + 0.08) / 2))
    assert pd.Timestamp(found["date"]) == pd.Timestamp("2020-01-01") + pd.Timedelta(days=day)


@pytest.mark.parametrize(
    ("text", "load"),
    [
        ("[capacities]\nI_beds = 5", {"I_beds": ("I",)}),
        ("[capacities]\nroom = 5", {}),
        (
            '[[measures]]\nstart = "E > 0.5 * room and I > 1"\nscale = { transmission = 0.5 }\n'
            "[capacities]\nroom = 5",
            {"room": ("E",)},
        ),
    ],
)
def test_what_a_capacity_limits_is_read_from_the_study(tmp_path, text, load):
    study = q.load_study(write_study(tmp_path, SMALL + text))
    assert loads_of(study, study.baseline) == load


def test_run_keeps_the_value_of_a_prior_that_is_there_to_be_fitted(tmp_path):
    text = SMALL.replace("beta = 0.4", 'beta = { value = 0.4, prior = "uniform(0, 1)" }') + (
        '[[observations]]\nseries = "I"\ntable = "counts.csv"\n[scenarios.up]\n'
        'parameters.gamma = { value = 0.2, prior = "normal(0.2, 0.01)" }'
    )
    study = q.load_study(write_study(tmp_path, text))
    assert assumed_in(study, study.baseline) == []
    assert [each.key for each in assumed_in(study, study.scenarios["up"])] == ["parameters.gamma"]
    unfitted = q.load_study(study.path, {"parameters.beta.fit": False})
    assert [each.name for each in assumed_in(unfitted, unfitted.baseline)] == ["beta"]


@pytest.mark.parametrize(
    "key",
    [
        *(f"economy.{name}" for name in ("workers", "income", "ward_cost", "ward.I")),
        *(f"measures.lockdown.{name}" for name in ("close", "back_to_work")),
    ],
)
def test_any_number_of_the_economy_takes_a_prior(tmp_path, key):
    path = write_study(tmp_path, SMALL + "[economy]\nworkers = 100\nincome = 100")
    study = q.load_study(path, {key: {"value": 0.1, "prior": "uniform(0.5, 1)"}})
    draws = drawn(study.baseline, assumed_in(study, study.baseline), 2, 0)
    assert sorted(np.sum(each[key]) for each in draws) == pytest.approx([0.625, 0.875], rel=1e-3)


@pytest.mark.parametrize(
    ("setting", "mend"),
    [('economy.remote.prior="lognormal(0.3, 1)"', "it is a share"), ("limits.beds=ICU", "'ICU'")],
)
def test_a_wrong_prior_or_limit_is_refused(tmp_path, setting, mend):
    assert mend in quaranta("check", write_study(tmp_path, DECAY), "--set", setting, status=2)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(1.2, 0.01, 0, inf)", stats.norm(1.2, 0.01)),
        ("beta(0.5, 3)", stats.beta(0.5, 3)),
        ("lognormal(500, 2)", stats.lognorm(2, scale=500)),
        ("gamma(2, 4)", stats.gamma(2, scale=0.25)),
        ("cauchy(1, 2)", stats.cauchy(1, 2)),
    ],
)
def test_a_priors_quantiles(text, reference):
    assert parse_prior(text).quantile(LEVELS) == pytest.approx(reference.ppf(LEVELS), rel=2e-3)


BOARDING_SCHOOL = """\
start = 1978-01-21
end = 1978-02-04
draws = 4000
geography.places = { school = 763 }
model.name = "sir"
initial.I = 1
parameters.beta = { value = 2, prior = "normal(2, 1, 0, inf)" }
parameters.gamma = { value = 0.4, prior = "normal(0.4, 0.5, 0, inf)" }
observations = [{ series = "I", table = "bed.csv" }]
"""


@pytest.mark.slow
def test_what_the_priors_alone_imply_for_the_boarding_school(tmp_path):
    """The chances are by quadrature, for the priors of Grinsztajn et al. (2021)."""
    (tmp_path / "bed.csv").write_text("date,I\n1978-01-28,258\n1978-02-04,4\n")
    study = write_study(tmp_path, BOARDING_SCHOOL)
    told = quaranta("check", study, "--prior", "--out", tmp_path / "out")
    numbers = read_output(tmp_path / "out", "prior_draws.csv")["R0"]
    assert (numbers > 1).mean() == pytest.approx(0.9279, abs=0.015)
    assert (numbers > 10).mean() == pytest.approx(0.1766, abs=0.02)
    assert "The highest was 258" in told


def test_trackings_headline_weighs_every_week():
    weeks = pd.DataFrame(
        {
            "date": pd.date_range("2020-05-08", periods=8, freq="7D"),
            "position": ["below"] * 5 + ["inside"] * 3,
        }
    ).assign(place="all", scenario="baseline", following="baseline", observed=9)
    (told,) = overall_finding(weeks.assign(value=10, lower=5, upper=20), "cases")
    assert "follow no scenario well" in told
    assert "inside its band in 3 of 8 weeks and below it in 5" in told


SECOND_WAVE = """\
start = 2020-01-01
end = 2020-07-01
draws = 40
geography.places = { large = 100_000, small = 1000 }
model.name = "sir"
initial.I = 100
parameters = { R0 = { large = 2, small = 3 }, gamma = 0.2 }
measures = [{ name = "lockdown", start = 2020-01-20, scale.transmission = 0.3 }]
figures.as_of = 2020-03-01

[[scenarios.open.measures]]
name = "reopening"
start = 2020-03-01
scale.transmission = { value = 2, prior = "uniform(1, 4)" }
"""


@pytest.mark.slow
def test_a_report_agrees_with_itself(tmp_path):
    """Some draws of `open` have a second, higher peak; the first is the baseline's all the same."""
    study = q.load_study(write_study(tmp_path, SECOND_WAVE))
    results = Runner(Workers()).study(study)
    usual, reopened = results.of_variant()
    assert reopened.estimate("peak_I").upper > 1.5 * usual.estimate("peak_I").value
    table = comparison([usual, reopened]).frame.set_index("Scenario").filter(like="so far", axis=0)
    assert len(table) == 2
    assert list(table["open"]) == list(table["baseline"])
    told = " ".join(assumptions(study, results.results).chapters[0].blocks[0].items)
    assert "causes 3 more (R0)" in told
    assert "it is 2 to 3, and 2.01 for the average resident" in told
