from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting import smoother
from quaranta.features.forecasting.forecaster import DataAsOf, follow, forecast
from quaranta.features.forecasting.window import PAST, WEEKS
from quaranta.features.tracking.task import compare
from quaranta.geography.read import read_geography
from quaranta.inference.priors import Drift
from quaranta.inference.scoring import covers
from quaranta.models.builtin import builtin_model
from quaranta.models.model import Transition
from quaranta.observations.data import Observations, in_weeks
from quaranta.policy.measure import Measure
from quaranta.policy.transfers import Import

START = np.datetime64("2020-03-01")


@pytest.fixture(scope="module")
def truth():
    return Simulation(
        builtin_model("sir"),
        read_geography({"a": 4e6, "b": 1e6}),
        start=START,
        end=START + 140,
        parameters={"beta": {"a": 0.215, "b": 0.19}, "gamma": 0.2},
        initial={"I": {"a": 1500, "b": 2500}},
    )


def counted(simulation, series="infections", share=1.0, **options):
    table = share * run(simulation).series[series][..., 0]
    rows = pd.DataFrame(table, simulation.dates, simulation.geography.ids)
    rows = rows.rename_axis(index="date", columns="place").stack().reset_index(name=series)
    return Observations(series, rows, **options).read(simulation)


def test_weeks_sum_events_and_sample_people(truth):
    series = run(truth).series
    events = in_weeks(counted(truth), START + 17)
    assert events.dates.tolist() == (START + np.array([3, 10, 17])).tolist()
    assert np.isnan(events.counts[0]).all()
    assert events.counts[2] == pytest.approx(series["infections"][11:18, :, 0].sum(axis=0))
    people = in_weeks(counted(truth, "I"), START + 17)
    assert people.counts == pytest.approx(series["I"][[3, 10, 17], :, 0])


def test_running_totals_give_the_same_weeks_as_daily_events(truth):
    daily = counted(truth)
    source = replace(daily.source, running_total=True)
    totals = replace(daily, source=source, counts=daily.counts.cumsum(axis=0))
    first, second = (in_weeks(each, START + 30) for each in (daily, totals))
    assert second.counts[1:] == pytest.approx(first.counts[1:])


def test_the_state_is_recovered_from_wrong_transmission_and_seeds(truth):
    wrong = truth.with_values({"parameters.beta": 0.3, "initial.I": {"a": 10}})
    weekly = in_weeks(counted(truth, share=0.5), START + 49)
    found, real = (
        follow(DataAsOf(wrong, weekly, {"observations.infections.reported": 0.5})).states["I"],
        run(truth).series["I"],
    )
    assert found[[14, 42]] == pytest.approx(real[[14, 42]], rel=0.15)


def test_a_slow_epidemic_is_forecast_closely_and_less_surely_further_ahead(truth):
    observed = counted(truth)
    quantiles = forecast(DataAsOf(truth, in_weeks(observed, START + 98)))
    later = in_weeks(observed, START + 126).counts[-4:]
    assert quantiles[0, :, 11] == pytest.approx(later[0], rel=0.15)
    assert covers(quantiles, later, 0.98).all()
    assert (np.diff(np.log(quantiles[..., -3] / quantiles[..., 2]), axis=0) > 0).all()


def test_what_the_simulation_says_of_later_days_is_not_read(truth):
    weekly, later = in_weeks(counted(truth), START + 49), START + 50
    hindsight = replace(
        truth,
        measures=[Measure("lockdown", start=later, scale={"transmission": 0.2})],
        imports=[Import(compartment="I", count={"a": 1e5}, date=later)],
    )
    assert forecast(DataAsOf(hindsight, weekly)) == pytest.approx(forecast(DataAsOf(truth, weekly)))


def test_a_measure_that_has_just_begun_lowers_the_forecast(truth):
    weekly = in_weeks(counted(truth), START + 49)
    closed = truth.adding(Measure("lockdown", start=START + 49, scale={"transmission": 0.5}))
    with_it, without = (forecast(DataAsOf(each, weekly))[0, :, 11] for each in (closed, truth))
    assert (with_it < 0.5 * without).all()


def growth_ahead(truth, beta, infected):
    """[week ahead, area]: the change in the logarithm of the median, from the last count on."""
    steady = truth.with_values({"parameters.beta": beta, "initial.I": infected})
    weekly = in_weeks(counted(steady), START + 49)
    medians = forecast(DataAsOf(steady, weekly, drift=Drift(overall=0.2, local=0.1)))[..., 11]
    return np.diff(np.log([weekly.counts[-1], *medians]), axis=0)


def test_a_fall_is_forecast_to_level_off_as_rt_reverts_to_one(truth):
    growth = growth_ahead(truth, {"a": 0.14, "b": 0.14}, {"a": 2e4, "b": 5e3})
    so_far = 7 * (0.14 - 0.2)
    assert (growth[0] < so_far / 2).all()
    assert ((so_far / 2 < growth[-1]) & (growth[-1] < 0)).all()


def test_areas_that_have_drawn_apart_are_forecast_to_grow_alike(truth):
    growth = growth_ahead(truth, {"a": 0.2, "b": 0.14}, {"a": 1e3, "b": 5e3})
    assert 0 < growth[-1, 0] - growth[-1, 1] < 7 * (0.2 - 0.14) / 3


def test_counts_that_stand_at_their_record_are_forecast_to_fall(truth):
    growth = growth_ahead(truth, {"a": 0.2, "b": 0.2}, {"a": 1e3, "b": 250})
    assert (growth.sum(axis=0) < np.log(0.7)).all()


def test_the_immune_are_not_scaled_with_the_ill(truth):
    doses = replace(
        truth.model,
        compartments=[*truth.model.compartments, "V", "W"],
        transitions=[*truth.model.transitions, Transition("V", "W", 0.01)],
    )
    vaccinated = replace(truth, model=doses).with_values({"initial.V": {"a": 1e5, "b": 1e5}})
    weekly = in_weeks(counted(vaccinated), START + 49)
    states = follow(DataAsOf(vaccinated.with_values({"initial.I": 500}), weekly)).states
    assert states["V"][49] == pytest.approx(1e5 * np.exp(-0.49), rel=1e-6)
    assert states["I"][42] == pytest.approx(run(vaccinated).series["I"][42], rel=0.15)


def test_no_cases_at_all_give_a_forecast_of_next_to_none(truth):
    weekly = in_weeks(counted(truth, share=0.0), START + 49)
    assert (forecast(DataAsOf(truth, weekly))[..., 11] <= 1).all()


def test_the_smoother_agrees_with_a_dense_normal_distribution():
    rng, areas, groups = np.random.default_rng(0), 3, 2
    point, huge = np.zeros((1 + WEEKS, groups)), np.full((areas, WEEKS), 1e9)
    jacobian, errors = (
        rng.normal(0, 0.3, (areas, WEEKS, point.size)),
        rng.normal(0, 0.4, huge.shape),
    )
    linearised = smoother.Linearised(
        point, jacobian, huge, point[1:], huge * np.exp(errors), share_of_record=0.0
    )
    past = np.tile(np.arange(WEEKS) < PAST, areas)

    def dense(hyper):
        prior = np.linalg.inv(smoother._prior_precision(hyper, groups)[0])
        weeks, flat = np.arange(WEEKS), jacobian.reshape(-1, point.size)
        own = smoother.LEVEL_IN_GROUP**2 + hyper.ascertainment_step**2 * np.minimum.outer(
            weeks, weeks
        )
        joint = flat @ prior @ flat.T + np.kron(np.eye(areas), own)
        seen = joint[past][:, past] + hyper.quadratic**2 * np.eye(past.sum())
        target = errors.ravel()[past] + hyper.quadratic**2 / 2
        gain = joint[~past][:, past] @ np.linalg.inv(seen)
        spread = np.sqrt(np.diag(joint[~past][:, ~past] - gain @ joint[past][:, ~past]))
        return -multivariate_normal(cov=seen).logpdf(target), gain @ target, spread

    one, other = (
        smoother.Hyperparameters(0.2, 0.1, 0.05, 1, 0.2),
        smoother.Hyperparameters(0.1, 0.3, 0.2, 1, 0.1),
    )
    solution, (neg_log_marginal, mean, spread) = smoother.Solution(linearised, one), dense(one)
    change = solution.neg_log_marginal - smoother.Solution(linearised, other).neg_log_marginal
    assert change == pytest.approx(neg_log_marginal - dense(other)[0], abs=1e-3)
    logs = np.log(solution.means(rng, 40_000) / 1e9).T.reshape(-1, 40_000)
    assert logs.mean(axis=1) == pytest.approx(mean, abs=0.02)
    assert logs.std(axis=1) == pytest.approx(spread, rel=0.02)


def test_each_area_follows_the_scenario_that_made_its_counts(truth):
    weekly = in_weeks(counted(truth), START + 21)
    rising = 100 * np.array([1, 1.5, 2.5])
    weekly = replace(weekly, counts=np.column_stack([[100, np.nan, 100], rising]))
    rng = np.random.default_rng(0)
    draws = {
        "baseline": rng.poisson(100, (500, 3, 2)),
        "rising": rng.poisson(rising[:, None], (500, 3, 2)),
    }
    rows = compare(weekly, draws).query("scenario == 'baseline'")
    assert rows["place"].tolist() == ["a", "a", "b", "b", "b"]
    assert rows["following"].tolist() == ["baseline"] * 3 + ["rising"] * 2
    assert rows["position"].tolist() == ["inside", "inside", "inside", "above", "above"]
    assert rows["left_baseline"].tolist() == [0, 0, 0, 1, 1]
