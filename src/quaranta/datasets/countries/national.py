"""A country's hospital beds, jobs and value added, from the files of `daedalus.data`."""

import re

import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.datasets import sources
from quaranta.datasets.countries import people
from quaranta.datasets.downloads import Download
from quaranta.errors import InputError
from quaranta.geography.geography import ALL
from quaranta.tables.files import start_reading
from quaranta.time_units import DAYS_IN_A_YEAR

WAGE_SHARE = 0.5  # of value added; a round assumption, since the sources have no wages
MILLION = 1e6


class LackingError(InputError):
    """The sources have no figures of some kind for a country."""

    def __init__(self, country: str, what: str, table: str) -> None:
        super().__init__(
            f"the sources have no {what} for {country}. Give your own, or borrow another "
            f'country\'s with "country:NAME/{table}".'
        )


def beds(country: str) -> pd.DataFrame:
    """Give the hospital beds of all kinds, as place and value, and the year of their count."""
    row = _row(sources.COUNTRY_BEDS, country)
    if pd.isna(row.get("Capacity")):
        raise LackingError(country, "hospital beds", "beds")
    count = float(row["Capacity"]) / 1000 * people.residents(country)
    return pd.DataFrame({"place": [ALL], "value": count, "year": int(row["Year"])})


def workers(country: str) -> pd.DataFrame:
    """Give the jobs, as place, sector and workers."""
    jobs = _by_sector(country, "NNs")
    if jobs is None:
        raise LackingError(country, "jobs by sector", "workers")
    return jobs.reset_index(name="workers").assign(place=ALL)[["place", "sector", "workers"]]


def value_added(country: str) -> pd.DataFrame:
    """Give the US dollars of value added in a year, as sector and value."""
    daily = _by_sector(country, "obj")
    if daily is None:
        raise LackingError(country, "value added by sector", "value_added")
    return (daily * MILLION * DAYS_IN_A_YEAR).reset_index(name="value")


def income(country: str) -> pd.DataFrame:
    """Give a worker's yearly wages in US dollars, as sector and value, from value added."""
    jobs, added = workers(country), value_added(country)
    per_job = safe_divide(added["value"].to_numpy(), jobs["workers"].to_numpy())
    return added.assign(value=WAGE_SHARE * per_job.clip(min=0))  # a sector may run at a loss


def mean_income(country: str) -> pd.DataFrame:
    """Give the mean of those wages, as place and value, from gross national income."""
    per_head = _row(sources.COUNTRY_ECONOMIES, country).get("gnipc")
    if pd.isna(per_head):
        raise LackingError(country, "national income", "mean_income")
    per_job = float(per_head) * people.residents(country) / workers(country)["workers"].sum()
    return pd.DataFrame({"place": [ALL], "value": WAGE_SHARE * per_job})


def _by_sector(country: str, stem: str) -> pd.Series | None:
    """Read the country's numbered columns with this stem, if they hold anything."""
    values = _row(sources.COUNTRY_ECONOMIES, country).filter(regex=rf"^{stem}\d+$").astype(float)
    if not (values > 0).any():
        return None
    return values.set_axis(_read(sources.COUNTRY_SECTORS).index.rename("sector"))


def _row(download: Download, country: str) -> pd.Series:
    """Find a country's row by name. It is empty if there is none."""
    table = _read(download)
    for position, name in enumerate(table.index):
        if _plain(name) == _plain(country) or people.recognised(name) == country:
            return table.iloc[position]
    return pd.Series(index=pd.Index([], dtype=str), dtype=float)


def _plain(name: str) -> str:
    return re.sub(r"^St ", "Saint ", name).replace(" the ", " ")


def _read(download: Download) -> pd.DataFrame:
    path = download.fetch()
    reading = start_reading(path)
    table = pd.read_csv(path, index_col=0)
    table = table[table.index.notna()]
    reading.how, reading.rows = "CSV", len(table)
    return table
