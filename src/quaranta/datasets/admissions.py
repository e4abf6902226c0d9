"""Hospital admissions reconstructed from occupancy and deaths, after Bertuzzo et al. (2020).

Every frame has one row for each of a run of consecutive days, and one column for each area.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.time_units import ONE_DAY


def reconstruct_admissions(
    hospitalised: pd.DataFrame,
    total_deaths: pd.DataFrame,
    *,
    days_to_death: float = 7.0,
    days_to_discharge: float = 14.0,
    variation: float = 0.5,
) -> pd.DataFrame:
    """Admissions since the day before, from the second day on.

    They are the rise in occupancy, plus deaths, plus the discharges expected of earlier
    admissions. All deaths are taken to be in hospital, and everyone counted on the first day
    to have come in that day. Stays are gamma distributed, with the given means and coefficient
    of variation, and rounded up to whole days.

    Dating the dead's admissions backward blurs them, which matters where many die after stays
    that are long beside the wave.

    A correction to the counts can make a day negative. Leave it so until after `smooth`:
    clipping each day would bias the total upward.
    """
    _require_daily(hospitalised, "hospitalised")
    _require_daily(total_deaths, "total_deaths")
    same_areas = set(hospitalised.columns) == set(total_deaths.columns)
    if not (same_areas and hospitalised.index.equals(total_deaths.index)):
        raise InputError("hospitalised and total_deaths must have the same days and areas.")
    if not min(days_to_death, days_to_discharge, variation) > 0:
        raise InputError("the lengths of stay and their variation must be above zero.")

    days = len(hospitalised)
    dies_after = _stay(days_to_death, variation, days)
    leaves_after = _stay(days_to_discharge, variation, days)
    deaths = np.diff(total_deaths[hospitalised.columns].to_numpy(float), axis=0, prepend=0)
    admitted = np.diff(hospitalised.to_numpy(float), axis=0, prepend=0) + deaths
    will_die = np.array([dies_after[: days - day] @ deaths[day:] for day in range(days)])
    will_die[0] += deaths.sum(axis=0) - will_die.sum(axis=0)  # those who came in earlier
    for day in range(1, days):
        admitted[day] += leaves_after[day:0:-1] @ (admitted[:day] - will_die[:day])
    return pd.DataFrame(admitted, hospitalised.index, hospitalised.columns).iloc[1:]


def smooth(daily: pd.DataFrame, *, days: int = 7) -> pd.DataFrame:
    """A centred moving average, over fewer days at the two ends, and never below zero."""
    return daily.rolling(days, center=True, min_periods=1).mean().clip(lower=0)


def downscale(
    by_region: pd.DataFrame, total_cases: pd.DataFrame, regions: Mapping[str, str]
) -> pd.DataFrame:
    """Share each region's counts among its places, by their smoothed new cases.

    `total_cases` has a column for each place, and `regions` gives each place's region. On a day
    when a region has no new cases its places share by cases so far, or else equally.
    """
    _require_daily(total_cases, "total_cases")
    homeless = [place for place in total_cases if regions.get(place) not in by_region.columns]
    if homeless:
        raise InputError(f"the place {homeless[0]!r} is in none of the regions to be shared out.")
    region = total_cases.columns.map(regions)
    if not (by_region.columns.isin(region).all() and by_region.index.isin(total_cases.index).all()):
        raise InputError("total_cases must cover every day and region that is to be shared out.")

    def shares(weights: pd.DataFrame) -> pd.DataFrame:
        return weights / weights.T.groupby(region).transform("sum").T

    # Rounding clears the moving average's residue, which would pass for cases.
    recent = shares(smooth(total_cases.diff()).round(9))
    share = recent.fillna(shares(total_cases)).fillna(shares(total_cases * 0 + 1))
    return share.loc[by_region.index] * by_region[region].to_numpy()


def _stay(mean: float, variation: float, days: int) -> NDArray[np.float64]:
    """The probability of a stay of 0, 1, ... `days` - 1 days."""
    from scipy.special import gammainc

    shape = variation**-2
    return np.diff(gammainc(shape, np.arange(days) * shape / mean), prepend=0)


def _require_daily(counts: pd.DataFrame, name: str) -> None:
    dates = pd.DatetimeIndex(counts.index)
    if len(dates) < 2:
        raise InputError(f"{name} needs at least two days.")
    breaks = dates[:-1][np.diff(dates) != ONE_DAY]
    if len(breaks):
        raise InputError(f"{name} needs a row a day, in order: see the one after {breaks[0]:%F}.")
    for row, column in np.argwhere(counts.isna().to_numpy())[:1]:
        raise InputError(
            f"{name} has no value for {counts.columns[column]!r} on {dates[row]:%F}. Fill the gap."
        )
