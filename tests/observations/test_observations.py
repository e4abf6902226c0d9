import numpy as np
import pandas as pd
import pytest
from examples import day, five_places

import quaranta as q
from quaranta.engine.batch import run
from quaranta.observations.model import ObservationModel
from quaranta.tables.source import TableSource

SIMULATION = q.Simulation(
    q.builtin_model("sir"), five_places(), start=day(0), end=day(30), initial={"I": 50}
)


@pytest.fixture(scope="module")
def daily():
    """Infections and people in I, as a user would take them from the results."""
    frame = q.simulate(SIMULATION)[["infections", "I"]].to_dataframe().reset_index()
    return frame[["date", "place", "region", "infections", "I"]]


def agreeing(series, table, **options):
    """The observations as read, once it is seen that the run gives back each count."""
    observed = q.Observations(series, table, **options).read(SIMULATION)
    seen = np.isfinite(observed.counts)
    expected = ObservationModel(observed).expected(run(SIMULATION).series)
    assert seen.any()
    assert expected[seen] == pytest.approx(observed.counts[seen])
    return observed


def by_week(daily):
    weeks = daily.dropna().groupby(["place", pd.Grouper(key="date", freq="W-WED")])["infections"]
    return weeks.sum(min_count=7).dropna().reset_index()


def test_rows_by_place_with_gaps(daily):
    observed = agreeing("infections", daily.drop(columns="region").drop([20, 21, 47]))
    assert np.isnan(observed.counts).sum() == 3


def test_rows_by_region_and_overall(daily):
    regions = daily.groupby(["date", "region"], as_index=False)["I"].sum()
    assert list(agreeing("I", regions).areas) == ["north", "south"]
    assert list(agreeing("I", daily.groupby("date", as_index=False)["I"].sum()).areas) == ["all"]


def test_a_sum_covers_only_the_places_that_have_rows(daily):
    observed = agreeing("I", daily.drop(columns="region").query("place != 'd'"), by="region")
    assert list(observed.areas["south"]) == [2, 4]


def test_a_total_beside_all_its_parts_is_not_counted_twice(daily):
    total = daily.groupby("date", as_index=False)["I"].sum().assign(place="all")
    observed = agreeing("I", pd.concat([daily[["date", "place", "I"]], total]))
    assert "all" not in observed.areas
    assert "31 counts" in observed.notes[0]


def test_weekly_rows_are_compared_with_the_weeks_sum(daily):
    weeks = by_week(daily)
    assert agreeing("infections", weeks).days == 7
    early = weeks.assign(
        date=weeks["date"] - pd.Timedelta(days=7)
    )  # the day of the row's first events
    assert len(agreeing("infections", early, period="week starting").dates) == 4


def test_daily_rows_are_summed_to_whole_weeks_that_end_on_the_last_date(daily):
    observed = agreeing("infections", daily.drop(columns="region"), weekly=True, end=day(25))
    assert list(observed.dates) == [day(11), day(18), day(25)]


def test_people_counted_once_a_week_are_not_summed(daily):
    assert agreeing("I", daily.drop(columns="region")[daily["date"].dt.day_of_week == 0]).days == 1


def test_running_totals_as_they_stand_or_as_daily_counts(daily, tmp_path):
    totals = daily.assign(infections=daily.fillna(0).groupby("place")["infections"].cumsum())
    totals.drop(columns="region").to_csv(tmp_path / "totals.csv", index=False)
    source = TableSource(file=str(tmp_path / "totals.csv"), cumulative=True)
    assert agreeing("infections", source, running_total=True).counts[-1].sum() == pytest.approx(
        agreeing("infections", source).counts.sum()
    )


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"series": "infection"}, "Did you mean 'infections'"),
        ({"start": day(200)}, "no count lies within"),
        ({"series": "I", "running_total": True}, "people, not events"),
        ({"period": "week ending"}, "weekly = true"),
        ({"likelihood": "poisson", "noise": 2}, "none to set"),
        ({"noise": 0.5}, "above 1"),
    ],
)
def test_wrong_observations_say_what_to_mend(daily, options, told):
    given = {"series": "infections", "table": daily.drop(columns="region"), **options}
    with pytest.raises(q.InputError, match=told):
        q.Observations(**given).read(SIMULATION)


def test_rows_of_events_at_an_odd_rhythm_need_their_period(daily):
    table = daily.drop(columns="region")[daily["date"].dt.day % 3 == 0]
    with pytest.raises(q.InputError, match="3 days apart"):
        q.Observations("infections", table).read(SIMULATION)
    agreeing("infections", table, period="day")
