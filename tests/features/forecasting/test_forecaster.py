"""Weekly counts, the nowcast, Rt from growth, and the comparison of scores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting.nowcast import Nowcast, revisions
from quaranta.features.forecasting.reproduction import rt_at
from quaranta.features.tracking.task import compare
from quaranta.geography.read import read_geography
from quaranta.inference.scoring import ratio_interval
from quaranta.models.builtin import builtin_model
from quaranta.observations.data import Observations, in_weeks

START = np.datetime64("2020-03-01")


def day(number):
    return START + number * np.timedelta64(1, "D")


@pytest.fixture(scope="module")
def truth():
    return Simulation(
        builtin_model("sir"),
        read_geography({"a": 4e6, "b": 1e6}),
        start=START,
        end=day(140),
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
    events = in_weeks(counted(truth), day(17))
    assert events.dates.tolist() == (day(np.array([3, 10, 17]))).tolist()
    assert np.isnan(events.counts[0]).all()
    assert events.counts[2] == pytest.approx(series["infections"][11:18, :, 0].sum(axis=0))
    people = in_weeks(counted(truth, "I"), day(17))
    assert people.counts == pytest.approx(series["I"][[3, 10, 17], :, 0])


def test_running_totals_give_the_same_weeks_as_daily_events(truth):
    daily = counted(truth)
    source = daily.source.changed(running_total=True)
    totals = replace(daily, source=source, counts=daily.counts.cumsum(axis=0))
    first, second = (in_weeks(each, day(30)) for each in (daily, totals))
    assert second.counts[1:] == pytest.approx(first.counts[1:])


def test_stated_late_reports_are_added(truth):
    whole = in_weeks(counted(truth), day(140))
    late = counted(truth, incomplete=[0.5] * 7)
    late = replace(late, counts=late.counts * np.where(late.dates > day(133), 0.5, 1)[:, None])
    nowcast = Nowcast(in_weeks(late, day(140)))
    assert nowcast.weekly.counts[1:] == pytest.approx(whole.counts[1:])
    draws = nowcast.paths(np.random.default_rng(0), 500)
    assert draws.mean(axis=0) == pytest.approx(whole.counts[-4:], rel=0.02)
    assert (draws[:, -1].std(axis=0) > 1).all()
    assert draws[:, :-1].std(axis=0).max() < 1e-6


def test_an_area_that_has_always_been_revised_up_is_corrected(truth):
    final = counted(truth)

    def first_reported(date):
        weekly = in_weeks(final, date)
        weekly.counts[-1, 0] *= 0.7
        return weekly

    earlier = [first_reported(day(98 - 7 * weeks)) for weeks in range(2, 10)]
    today = first_reported(day(98))
    raised = Nowcast(today, revisions(final, day(98), earlier)).weekly.counts[-1] / today.counts[-1]
    assert 1.2 < raised[0] < 1 / 0.7
    assert raised[1] == pytest.approx(1)


def test_a_count_that_was_a_mistake_says_nothing_of_late_reports(truth):
    weeks = pd.date_range(day(7), periods=8, freq="7D")
    rows = pd.DataFrame(
        (published, week, place, 80 if week == published else 100)
        for published in weeks
        for week in weeks[weeks <= published]
        for place in "ab"
    ).set_axis(["as_of", "date", "place", "infections"], axis="columns")
    rows.loc[(rows["as_of"] == weeks[1]) & (rows["place"] == "b"), "infections"] = 900
    weekly = in_weeks(Observations("infections", rows).read(truth), day(56))
    assert Nowcast(weekly).weekly.counts[-1] == pytest.approx([100, 100])


def test_rt_follows_from_growth_as_in_the_closed_forms(truth):
    growth = np.array([-0.4, 0, 0.35, 1.2])
    assert rt_at(growth, truth) == pytest.approx(1 + growth / 7 / 0.2, rel=0.02)
    rates = {"beta": 3.0, "sigma": 0.25, "gamma": 0.2}  # a transmission that is far off
    seir = replace(truth, model=builtin_model("seir"), parameters=rates)
    expected = (1 + growth / 7 / 0.25) * (1 + growth / 7 / 0.2)
    assert rt_at(growth, seir) == pytest.approx(expected, rel=0.02)


def test_the_interval_of_a_ratio_is_that_of_a_mean_and_wider_for_runs():
    scores, ones = np.random.default_rng(0).normal(1, 0.2, 100), np.ones(100)
    expected = scores.mean() + np.array([-1.96, 1.96]) * scores.std() / 10
    assert ratio_interval(scores, ones) == pytest.approx(expected, abs=0.004)
    runs = scores[:25].repeat(4)
    assert np.ptp(ratio_interval(runs, ones, 4)) > 1.4 * np.ptp(ratio_interval(runs, ones))
    assert np.isnan(ratio_interval(scores[:5], ones[:5], 2)).all()


def test_each_area_follows_the_scenario_that_made_its_counts(truth):
    weekly = in_weeks(counted(truth), day(21))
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
