"""The two default members, on counts whose future is known."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from quaranta.features.forecasting.members.learned.forecaster import learned_paths
from quaranta.features.forecasting.members.learned.network import (
    LEVELS,
    growth_quantiles,
    trained_weights,
)
from quaranta.features.forecasting.members.learned.predictors import predictors, with_total
from quaranta.features.forecasting.members.regression.forecaster import regression_paths
from quaranta.features.forecasting.members.regression.robust import regress

SIMULATED = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "simulated_epidemics.py"))
LAST = np.datetime64("2020-06-06")


def learned(counts, supporting=()):
    people = np.full(counts.shape[1], 1e6)
    return learned_paths(counts, people, LAST, np.random.default_rng(0), 600, supporting)


def learned_medians(counts, supporting=()):
    return np.median(learned(counts, supporting).counts, axis=0)


def regression_medians(counts, supporting=()):
    return np.median(regression_paths(counts, np.random.default_rng(0), 2000, supporting), axis=0)


EITHER = pytest.mark.parametrize("medians", [learned_medians, regression_medians])


@pytest.mark.parametrize("kind", ["seasonal", "emerging"])
def test_the_stored_network_is_calibrated_on_new_simulations(kind):
    """This fails if the predictors or the simulations change and the network is not retrained."""
    tables, week = SIMULATED[kind](np.random.default_rng(1), 75, 500, 3), 70
    quantiles = growth_quantiles(trained_weights(), predictors(*tables[:4], slice(week, week + 1)))
    level = np.log1p(with_total(tables.counts))[week:]
    growth = np.stack([tables.growth[week], *(level[1:] - level[0])], axis=-1)
    is_below = (growth[..., None] < quantiles[0])[(level[0] > 3) & (level[0] < 15)]
    assert is_below.mean(axis=0) == pytest.approx(np.tile(LEVELS, (5, 1)), abs=0.06)


def test_a_weeks_predictors_use_no_later_week():
    tables = SIMULATED["seasonal"](np.random.default_rng(0), 120, 4, 3)
    whole = predictors(*tables[:4], slice(None))
    for weeks in (2, 9, 70):
        counts, calendar, other = (x[:weeks] for x in (tables[0], tables[2], tables[3][0]))
        cut = predictors(counts, tables.people, calendar, [other], slice(-1, None))
        np.testing.assert_allclose(cut[0], whole[weeks - 1], atol=1e-5)


def test_the_growth_of_infections_is_found_in_each_area():
    counts = np.random.default_rng(0).poisson(900 * np.exp(np.outer(range(10), [0.2, -0.1])))
    assert np.median(learned(1.0 * counts).growth, axis=0) == pytest.approx([0.2, -0.1], abs=0.07)


def test_the_sum_of_many_areas_is_about_as_uncertain_as_their_total_alone():
    wave = 300 * np.exp(2 * np.sin(np.arange(30) / 5))
    counts = 1.0 * np.random.default_rng(0).poisson(wave[:, None], (30, 40))
    summed, alone = (learned(x).counts.sum(axis=2) for x in (counts, counts.sum(axis=1)[:, None]))
    assert np.log(summed).std(axis=0) == pytest.approx(np.log(alone).std(axis=0), rel=0.4)


def test_both_follow_other_counts_that_have_led():
    growth = np.random.default_rng(1).normal(0, 0.1, 45)
    growth[-2:] = 0, 0.3
    cases = 1e4 * np.exp(growth.cumsum())[:, None]
    admissions = cases[:-1] / 10  # a week behind
    by_network, by_regression = (
        np.log(medians(admissions, [cases[1:]]) / medians(admissions))[0, 0]
        for medians in (learned_medians, regression_medians)
    )
    assert 0.03 < by_network < by_regression == pytest.approx(0.3, abs=0.12)


@EITHER
def test_a_season_is_learned_from_earlier_years(medians):
    weeks = np.arange(300)
    counts = 100 * np.exp(2 * np.maximum(np.sin(2 * np.pi * weeks / 52.18), 0))[:, None] * [1, 3]
    before_the_rise = 5 * 52
    later, counts = counts[before_the_rise + 4], 1.0 * np.random.default_rng(0).poisson(counts)
    with_years, without = (medians(counts[first : before_the_rise + 1])[-1] for first in (0, 240))
    assert (abs(np.log(with_years / later)) < 0.7 * abs(np.log(without / later))).all()


@EITHER
def test_no_cases_at_all_give_a_forecast_of_next_to_none(medians):
    assert (medians(np.zeros((7, 2))) < 1).all()


@EITHER
@pytest.mark.parametrize("weeks", [2, 3, 5])
def test_a_short_series_with_gaps_is_forecast(medians, weeks):
    counts = np.tile([100.0, 0, np.nan, 40], (weeks, 1))
    counts[-1, -1] = np.nan
    assert medians(counts)[0] == pytest.approx([100, 0, 0, 40], rel=0.2, abs=1)


@EITHER
def test_empty_weeks_before_the_first_count_change_nothing(medians):
    counts = np.array([[50.0], [120], [260]])
    assert medians(np.vstack([np.full((6, 1), np.nan), counts])) == pytest.approx(medians(counts))


def test_a_regression_with_vague_priors_is_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 2))
    y = x @ [0.5, -2] + 0.1 * rng.standard_t(5, 4000)
    fitted = regress(x, y, np.ones(4000), (np.zeros(2), np.full(2, 100.0)), 0.2)
    assert fitted.mean == pytest.approx(np.linalg.lstsq(x, y)[0], abs=0.005)
    assert fitted.sd == pytest.approx(0.1, rel=0.05)


def test_counts_at_their_peak_slow_a_fast_wave_more_than_a_slow_one():
    def slowing(rate):
        """In a week's growth, from there having been no higher count long ago."""
        wave = 1e3 * np.exp(rate * np.arange(6))
        pasts = (np.r_[first, np.full(12, 1e3), wave][:, None] for first in (1e6, 1e3))
        return np.log(np.divide(*(regression_medians(each)[0, 0] for each in pasts)))

    assert 0 < 3 * slowing(0.1) < slowing(0.6)


def test_many_areas_with_tiny_counts_do_not_all_rise_together():
    counts = np.random.default_rng(0).poisson(0.2, (30, 100)).astype(float)
    totals = learned(counts).counts[:, 0].round().sum(axis=-1)
    assert 10 < np.median(totals) < 40  # the true mean is 20
    assert np.quantile(totals, 0.975) < 80
