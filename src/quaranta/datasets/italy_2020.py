"""The dataset `italy-2020`: measured inputs, downloaded on first use."""

from functools import partial

import pandas as pd

from quaranta.datasets import bertuzzo_files, provinces, publishers, sources, surveillance
from quaranta.datasets.dataset import (
    Attribution,
    Dataset,
    Recipe,
    by_date_and_place,
    by_place,
    up_to,
)
from quaranta.datasets.downloads import Download
from quaranta.datasets.figaro import read_figaro
from quaranta.datasets.italy import BEDS, CLOSED, DEMAND, SECTORS
from quaranta.errors import InputError
from quaranta.geography.geography import ALL, Geography

FORTNIGHT_BEFORE = ("2020-02-24", "2020-03-08")
FORTNIGHT_OF_LOCKDOWN = ("2020-03-10", "2020-03-23")
SURVEY_PUBLISHED = pd.Timestamp("2020-08-03")
SURVEY_STANDS_FOR = pd.Timestamp("2020-05-01")
SURVEY_TESTED, SURVEY_SHARE = 64_660, 0.025


def geography() -> Geography:
    residents, commuters = bertuzzo_files.read_census(sources.CENSUS.fetch())
    ages = provinces.residents_by_age()
    return provinces.province_geography(ages.mul(residents / ages.sum(axis=1), axis=0), commuters)


def mobility(until: pd.Timestamp | None) -> pd.DataFrame:
    factors = bertuzzo_files.read_mobility(sources.MOBILITY.fetch())
    return up_to(by_date_and_place(factors, "value"), until)


def authors_admissions(until: pd.Timestamp | None) -> pd.DataFrame:
    admissions = bertuzzo_files.read_admissions(sources.ADMISSIONS.fetch())
    if until is not None and until < admissions.index[-1]:
        raise InputError(
            f"'admissions-authors' was made from data up to {admissions.index[-1]:%F}, so it "
            f"cannot be had as it stood on {until:%F}. Use the table 'admissions'."
        )
    return by_date_and_place(admissions, "admissions")


def workers() -> pd.DataFrame:
    nuts = publishers.read_nuts_codes(sources.CODES.fetch())
    return publishers.read_jobs(sources.JOBS.fetch(), nuts, SECTORS)


def local_mobility(until: pd.Timestamp | None) -> pd.DataFrame:
    """Spelta et al.'s α (eq. 10), with Google's visits in place of Facebook's trips."""
    path = sources.GOOGLE.fetch()
    visits = up_to(publishers.read_visits(path), until)
    before, during = (
        visits[visits["date"].between(*days)].groupby("place")["value"].mean()
        for days in (FORTNIGHT_BEFORE, FORTNIGHT_OF_LOCKDOWN)
    )
    ratios = (during / before).reindex(provinces.read_provinces().index)
    if ratios.isna().any():
        raise InputError(
            f"{path.name}: province {ratios.isna().idxmax()} needs visits both before and after "
            f"9 March 2020{f', and up to {until:%F} it has not' if until else ''}. "
            "Use Google's report for 2020, and a date from 10 March on."
        )
    return by_place(ratios)


def antibodies(until: pd.Timestamp | None) -> pd.DataFrame:
    """The national survey's headline. It is dated by what it measures, and cut by when it came."""
    if until is not None and until < SURVEY_PUBLISHED:
        raise InputError(f"the antibody survey was published on {SURVEY_PUBLISHED:%F}.")
    counts = {"positive": round(SURVEY_SHARE * SURVEY_TESTED), "tested": SURVEY_TESTED}
    return pd.DataFrame([{"date": SURVEY_STANDS_FOR, "place": ALL, **counts}])


def _from(*files: Download, approximation: str = "") -> Attribution:
    return Attribution(tuple(file.credit for file in files), approximation)


RECONSTRUCTED = (
    "Hospital admissions were not reported. They are reconstructed from each region's occupancy "
    "and deaths, shared among its provinces by their cases, and smoothed over seven days."
)
AS_PUBLISHED = _from(
    sources.REGIONS,
    approximation="Counts are dated by their report, not by the event, and include corrections.",
)
OF_2016 = _from(
    sources.FIGARO,
    approximation="Output is that of 2016, at its prices, in ten sectors. Each product's share of "
    "imports is taken to be the same for all buyers.",
)

ITALY_2020 = Dataset(
    name="italy-2020",
    make_geography=geography,
    provenance=Attribution(
        (sources.CENSUS.credit, provinces.CREDIT),
        "Commuting patterns are those of the 2011 census and age shares those of 2022, "
        "both applied to the population of 2019.",
    ),
    recipes={
        "mobility": Recipe(mobility, _from(sources.MOBILITY)),
        "workers": Recipe(
            lambda _: workers(),
            _from(
                sources.JOBS,
                sources.CODES,
                approximation="Jobs are counted in the province of work, "
                "which stands for the province where the worker lives.",
            ),
        ),
        "income": Recipe(
            lambda _: by_place(publishers.read_income(sources.INCOME.fetch())),
            _from(
                sources.INCOME,
                approximation="Every worker is taken to earn the province's mean taxable income.",
            ),
        ),
        "closed": CLOSED,
        **DEMAND,
        "production_flows": Recipe(lambda _: read_figaro(sources.FIGARO.fetch())[0], OF_2016),
        "production_accounts": Recipe(lambda _: read_figaro(sources.FIGARO.fetch())[1], OF_2016),
        "ward_share": Recipe(
            partial(surveillance.share_of_positive, "ward"), _from(sources.REGIONS)
        ),
        "intensive_care_share": Recipe(
            partial(surveillance.share_of_positive, "intensive_care"), _from(sources.REGIONS)
        ),
        "R0": Recipe(
            surveillance.reproduction_numbers,
            _from(
                sources.REGIONS,
                approximation="Each region's reproduction number is estimated from the early "
                "growth of its reported cases, with a 10-day infectious period.",
            ),
        ),
        "local_mobility": Recipe(
            local_mobility,
            _from(
                sources.GOOGLE,
                approximation="Visits to shops and leisure stand for all local movement.",
            ),
        ),
        "intensive_care_beds": BEDS,
        "admissions": Recipe(
            surveillance.admissions,
            _from(sources.REGIONS, sources.PROVINCES, approximation=RECONSTRUCTED),
        ),
        "admissions-authors": Recipe(
            authors_admissions, _from(sources.ADMISSIONS, approximation=RECONSTRUCTED)
        ),
        "surveillance": Recipe(surveillance.by_region, AS_PUBLISHED),
        "surveillance-21": Recipe(surveillance.by_reporting_area, AS_PUBLISHED),
        "cases": Recipe(surveillance.cases, AS_PUBLISHED),
        "antibodies": Recipe(
            antibodies,
            Attribution(
                ("National antibody survey of 2020: ISTAT and the Ministry of Health.",),
                "The antibody survey took blood from 25 May to 15 July. Its 2.5 % stands for "
                "those infected by 1 May, since few were infected later.",
            ),
        ),
    },
)
