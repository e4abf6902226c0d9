"""The tables of `italy-2020` that come from the Protezione Civile's daily counts."""

import numpy as np
import pandas as pd

from quaranta.datasets import sources
from quaranta.datasets.admissions import downscale, reconstruct_admissions, smooth
from quaranta.datasets.dataset import by_date_and_place, by_place, up_to
from quaranta.datasets.provinces import BOLZANO, TRENTINO, TRENTO, read_provinces
from quaranta.datasets.publishers import read_provincial_cases, read_regional_counts
from quaranta.errors import InputError

LAST_DAY_OF_LOCKDOWN = pd.Timestamp("2020-05-03")
INFECTIOUS_DAYS = 10
GROWTH_FROM_CASES = 20
GROWTH_DAYS = 14


def by_reporting_area(until: pd.Timestamp | None) -> pd.DataFrame:
    """19 regions, and the provinces of Bolzano and Trento."""
    counts = up_to(read_regional_counts(sources.REGIONS.fetch()), until)
    places = counts.groupby("place")
    return counts.assign(cases=places["total_cases"].diff(), deaths=places["total_deaths"].diff())


def by_region(until: pd.Timestamp | None) -> pd.DataFrame:
    counts = by_reporting_area(until).replace({"place": {BOLZANO: TRENTINO, TRENTO: TRENTINO}})
    return counts.groupby(["date", "place"], as_index=False).sum(min_count=1)


def cases(until: pd.Timestamp | None) -> pd.DataFrame:
    counts = up_to(read_provincial_cases(sources.PROVINCES.fetch()), until)
    return counts.assign(cases=counts.groupby("place")["total_cases"].diff())


def admissions(until: pd.Timestamp | None) -> pd.DataFrame:
    counts = by_reporting_area(until).pivot(index="date", columns="place")
    total_cases = cases(until).pivot(index="date", columns="place", values="total_cases")
    counts = counts.loc[: total_cases.index[-1]]
    regional = smooth(reconstruct_admissions(counts["hospitalised"], counts["total_deaths"]))
    areas = read_provinces()["region"].to_dict() | {BOLZANO: BOLZANO, TRENTO: TRENTO}
    return by_date_and_place(downscale(regional, total_cases, areas), "admissions")


def share_of_positive(column: str, until: pd.Timestamp | None) -> pd.DataFrame:
    """Days spent in `column` over days spent positive, to the end of the first lockdown."""
    counts = up_to(by_region(until), LAST_DAY_OF_LOCKDOWN)
    days = counts.groupby("place")[[column, "positive"]].sum()
    national = days[column].sum() / days["positive"].sum()  # for a region with no case yet
    return by_place((days[column] / days["positive"]).fillna(national))


def reproduction_numbers(until: pd.Timestamp | None) -> pd.DataFrame:
    """R0 = 1 + growth rate × infectious period, as in an SIR model."""
    totals = by_region(until).pivot(index="date", columns="place", values="total_cases")
    return by_place(1 + INFECTIOUS_DAYS * totals.apply(_early_growth))


def growth_rate(daily_cases: np.ndarray) -> float:
    """The daily rate of the exponential that fits best under a Poisson likelihood."""
    from scipy.optimize import brentq

    days = np.arange(len(daily_cases))
    # At the best fit, the curve and the counts have the same mean date.
    observed = np.average(days, weights=daily_cases)
    return brentq(lambda rate: np.average(days, weights=np.exp(rate * days)) - observed, -5, 5)


def _early_growth(total_cases: pd.Series) -> float:
    under_way = total_cases[total_cases.cummax() >= GROWTH_FROM_CASES]
    daily = under_way.diff().iloc[1 : GROWTH_DAYS + 1].clip(lower=0)
    if len(daily) < GROWTH_DAYS:
        raise InputError(
            f"R0 in {total_cases.name} needs {GROWTH_DAYS} days after its first "
            f"{GROWTH_FROM_CASES} cases, and the counts end on {total_cases.index[-1]:%F}. "
            "Choose a later date, or give R0 as a number."
        )
    return growth_rate(daily.to_numpy())
