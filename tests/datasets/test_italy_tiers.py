from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from quaranta.datasets import publishers, sources
from quaranta.datasets.catalogue import load_dataset
from quaranta.errors import InputError

pytestmark = pytest.mark.realdata

DATASET = load_dataset("italy-tiers")
table = cache(DATASET.table)


@pytest.fixture(scope="module")
def tidy(shared_data):
    """Reads a table that was prepared apart from the dataset, with our ids for its places."""
    folder, geography = shared_data / "italy-tiers", DATASET.geography
    names = pd.read_csv(folder / "places.csv", index_col="place")["name"]
    names = names.map(geography.label)
    assert sorted(names) == sorted(geography.ids)

    def read(name, *dates):
        rows = pd.read_csv(folder / name, parse_dates=list(dates))
        return rows.assign(place=rows["place"].map(names))

    return read


def test_the_areas_have_about_their_residents_of_2020(tidy):
    residents = tidy("places.csv").set_index("place")["population"]
    geography = DATASET.geography
    np.testing.assert_allclose(geography.residents, residents[list(geography.ids)], rtol=0.03)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("cases", "cases"),
        ("deaths", "deaths"),
        ("ward", "ward"),
        ("intensive_care", "icu"),
        ("hospitalised", "hospital"),
        ("intensive_care_admissions", "icu_admissions"),
    ],
)
def test_the_counts_are_the_published_ones(tidy, ours, theirs):
    expected = tidy("counts.csv", "date").pivot(index="date", columns="place", values=theirs)
    found = table("surveillance").pivot(index="date", columns="place", values=ours)
    np.testing.assert_array_equal(found, expected)


def test_the_tiers_change_as_the_corrected_spells_do(tidy):
    spells = tidy("measures.csv", "start")[["start", "place", "level"]]
    assert sorted(map(tuple, table("tiers").to_numpy())) == sorted(map(tuple, spells.to_numpy()))


def test_the_doses_sum_to_the_published_weeks(tidy):
    expected = tidy("doses.csv", "week_ending").set_index(["week_ending", "place"])
    expected = expected[expected.index.get_level_values(0) < "2021-08-01"]  # a whole week
    weeks = table("doses").groupby([pd.Grouper(key="date", freq="W-SUN"), "place"]).sum()
    np.testing.assert_array_equal(weeks.loc[expected.index], expected)


def test_the_vaccinated_are_those_with_a_dose_two_weeks_before(tidy):
    doses = tidy("doses.csv", "week_ending").query("week_ending <= '2021-05-02'")
    people = doses.groupby("place")[["first", "after_infection"]].sum().sum(axis=1)
    shares = table("vaccinated").pivot(index="date", columns="place", values="value")
    ids, residents = list(DATASET.geography.ids), DATASET.geography.residents
    np.testing.assert_allclose(shares.loc["2021-05-16", ids] * residents, people[ids])
    assert not shares[:"2021-01-09"].any(axis=None)


@pytest.mark.parametrize("name", ["surveillance", "tiers", "doses", "vaccinated"])
def test_a_table_up_to_a_date_is_the_start_of_the_whole(name):
    whole = table(name)
    earlier = table(name, until=date(2021, 2, 14))
    last = "2021-02-28" if name == "vaccinated" else "2021-02-14"  # which earlier doses decide
    pd.testing.assert_frame_equal(earlier, whole[whole["date"] <= last])


def test_the_areas_earn_what_their_provinces_do():
    def earnings(table):
        jobs = table("workers").groupby("place")["workers"].sum()
        return jobs * table("income").set_index("place")["value"]

    areas, provinces = earnings(table), earnings(load_dataset("italy-2020").table)
    assert areas.sum() == pytest.approx(provinces.sum())
    assert areas["Bolzano"] == pytest.approx(provinces["021"])
    assert areas["Umbria"] == pytest.approx(provinces[["054", "055"]].sum())


def test_two_versions_of_one_file_are_both_kept():
    assert sources.REGIONS.fetch() != sources.REGIONS_2021.fetch()


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("2020-11-07,Abruzzo,viola", "row 3: 'viola' is none of bianco"),
        ("2020-11-07,Atlantide,giallo", "row 3: there is no region 'Atlantide'"),
        ("2020-11-06,Abruzzo,rosso", "tiers are repeated for '2020-11-06 Abruzzo"),
    ],
)
def test_a_damaged_file_of_tiers_is_refused(tmp_path, row, told):
    path = tmp_path / "tiers.csv"
    path.write_text(sources.TIERS.fetch().read_text().replace("2020-11-07,Abruzzo,giallo", row))
    with pytest.raises(InputError, match=told):
        publishers.read_tiers(path)
