import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from quaranta.datasets.admissions import downscale, reconstruct_admissions, smooth
from quaranta.errors import InputError

DAYS = 120


def daily(**columns):
    table = pd.DataFrame(columns, dtype=float)
    return table.set_axis(pd.date_range("2020-02-24", periods=len(table)))


def simulated_hospital(dying, days_to_discharge):
    """Patient by patient."""
    random = np.random.default_rng(1)
    admitted = random.poisson(3000 * np.exp(-(((np.arange(DAYS) - 45) / 15) ** 2)))
    entry = np.repeat(np.arange(DAYS), admitted)
    dies = random.random(len(entry)) < dying
    stay = random.gamma(4, np.where(dies, 7, days_to_discharge) / 4)
    leaving = entry + np.ceil(stay).astype(int)
    hospitalised = admitted.cumsum() - np.bincount(leaving, minlength=DAYS)[:DAYS].cumsum()
    deaths = np.bincount(leaving[dies], minlength=DAYS)[:DAYS].cumsum()
    return daily(ward=admitted).iloc[1:], daily(ward=hospitalised), daily(ward=deaths)


def relative_error(found, known):
    return (smooth(found) - smooth(known)).abs().sum().item() / known.sum().item()


@pytest.mark.parametrize(("dying", "discharge"), [(0.2, 14), (0, 6)])
def test_known_admissions_are_recovered(dying, discharge):
    known, hospitalised, deaths = simulated_hospital(dying, discharge)
    found = reconstruct_admissions(hospitalised, deaths, days_to_discharge=discharge)
    assert found.sum().item() == pytest.approx(known.sum().item(), rel=0.01)
    assert relative_error(found, known) < 0.02


def test_a_steady_hospital_obeys_littles_law():
    found = reconstruct_admissions(daily(ward=[1450] * 200), daily(ward=[0] * 200))
    # Rounding up adds half a day to the mean stay of 14.
    assert found["ward"].iloc[-1] == pytest.approx(100, rel=1e-3)


def test_smoothing_lets_a_correction_cancel_and_only_then_clips():
    assert smooth(daily(a=[7, 7, 7, 77, -63, 7, 7, 7]))["a"].iloc[3:5].tolist() == [7, 7]
    assert smooth(daily(a=[0, -5, 0]))["a"].tolist() == [0, 0, 0]


def test_places_share_by_new_cases_then_by_cases_so_far_then_equally():
    new = np.r_[np.zeros(10), np.ones(10), np.zeros(10)]
    cases = daily(a=(3 * new).cumsum(), b=np.r_[np.zeros(20), np.full(10, 10)], c=np.zeros(30))
    shares = downscale(daily(r=[8] * 30, s=[2] * 30), cases, {"a": "r", "b": "r", "c": "s"})
    assert shares.iloc[[2, 12, 28]].to_numpy().tolist() == [[4, 4, 2], [8, 0, 2], [6, 2, 2]]


@given(arrays(int, (12, 3), elements=st.integers(0, 50)))
def test_downscaling_conserves_each_region_even_when_totals_fall(cases):
    regional = daily(r=np.arange(12), s=np.ones(12))
    cases = daily(**dict(zip("abc", cases.T, strict=True)))
    shares = downscale(regional, cases, {"a": "r", "b": "s", "c": "r"})
    np.testing.assert_allclose(shares["a"] + shares["c"], regional["r"])
    np.testing.assert_allclose(shares["b"], regional["s"])
    assert (shares >= 0).all(axis=None)


@pytest.mark.parametrize(
    ("hospitalised", "message"),
    [
        (daily(a=[1, 2, 3]).iloc[[0, 2]], "after 2020-02-24"),
        (daily(a=[1, None, 3]), "'a' on 2020-02-25"),
        (daily(b=[1, 2, 3]), "same days and areas"),
        (daily(a=[1]), "two days"),
    ],
)
def test_gaps_and_mismatches_are_refused(hospitalised, message):
    with pytest.raises(InputError, match=message):
        reconstruct_admissions(hospitalised, daily(a=[0, 0, 0]))


def test_a_place_without_a_region_is_refused():
    with pytest.raises(InputError, match="'b' is in none"):
        downscale(daily(r=[1, 1]), daily(a=[1, 2], b=[1, 2]), {"a": "r"})
