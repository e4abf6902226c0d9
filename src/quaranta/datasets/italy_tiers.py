"""The dataset `italy-tiers`: the 21 areas that had tiers, from August 2020 to July 2021."""

from dataclasses import replace

import pandas as pd

from quaranta.datasets import provinces, publishers, sources
from quaranta.datasets.dataset import (
    Attribution,
    Dataset,
    Recipe,
    by_date_and_place,
    by_place,
    up_to,
)
from quaranta.datasets.italy_2020 import ITALY_2020
from quaranta.geography.geography import Geography
from quaranta.geography.merge import merge

DAYS = pd.date_range("2020-08-01", "2021-07-31")
AUTONOMOUS = {provinces.BOLZANO: "Bolzano", provinces.TRENTO: "Trento"}
DAILY_COUNTS = {
    "cases": "nuovi_positivi",
    "intensive_care_admissions": "ingressi_terapia_intensiva",
}
# The source keeps Sardinia orange on these days, though its order had lapsed on 7 February.
SARDINIA_YELLOW = ("2021-02-08", "2021-02-28")
DAYS_TO_PROTECTION = 14  # an assumption


def area_of_each_province() -> pd.Series:
    return pd.Series(provinces.read_provinces()["region"].to_dict() | AUTONOMOUS)


def geography() -> Geography:
    fine = provinces.province_geography(provinces.residents_by_age(), provinces.modelled_flows())
    areas = area_of_each_province()
    merged = merge(
        fine, {str(area): list(ids) for area, ids in areas.groupby(areas).groups.items()}
    )
    spellings = pd.Series(provinces.SPELLINGS).replace(AUTONOMOUS)
    aliases = spellings[spellings.isin(merged.ids)].to_dict()
    return replace(merged, regions=(), aliases=aliases, merged_from=None)


def workers() -> pd.DataFrame:
    jobs = ITALY_2020.table("workers")
    jobs["place"] = jobs["place"].map(area_of_each_province())
    return jobs.groupby(["place", "sector"], as_index=False).sum()


def income() -> pd.DataFrame:
    """The provinces are weighted by their jobs, so that each area earns what they do together."""
    jobs = ITALY_2020.table("workers").groupby("place")["workers"].sum()
    earnings = jobs * ITALY_2020.table("income").set_index("place")["value"]
    areas = area_of_each_province()
    return by_place(earnings.groupby(areas).sum() / jobs.groupby(areas).sum())


def surveillance(until: pd.Timestamp | None) -> pd.DataFrame:
    counts = publishers.read_regional_counts(sources.REGIONS_2021.fetch(), DAILY_COUNTS)
    counts["deaths"] = counts.groupby("place")["total_deaths"].diff()
    return _of_the_year(counts, until)


def tiers(until: pd.Timestamp | None) -> pd.DataFrame:
    """A log of changes, in which every area starts at the level `none`."""
    daily = publishers.read_tiers(sources.TIERS.fetch())
    is_lapsed = (daily["place"] == "Sardegna") & daily["date"].between(*SARDINIA_YELLOW)
    daily.loc[is_lapsed, "level"] = "yellow"
    before = pd.DataFrame({"date": DAYS[0], "place": daily["place"].unique(), "level": "none"})
    daily = _of_the_year(pd.concat([before, daily]), until)
    is_change = daily["level"] != daily.groupby("place")["level"].shift()
    return daily[is_change].reset_index(drop=True)


def doses(until: pd.Timestamp | None) -> pd.DataFrame:
    """The publisher leaves out the days without a dose, which are zeros here."""
    given = publishers.read_doses(sources.DOSES.fetch()).groupby(["date", "place"]).sum()
    areas = sorted(publishers.REPORTING_AREAS.values())
    every_day = pd.MultiIndex.from_product([DAYS, areas], names=["date", "place"])
    return _of_the_year(given.reindex(every_day, fill_value=0.0).reset_index(), until)


def vaccinated(until: pd.Timestamp | None) -> pd.DataFrame:
    """The share of residents whose first or only dose has had time to protect them.

    The doses up to `until` decide it for that much longer.
    """
    daily = doses(until).pivot(index="date", columns="place")
    people = (daily["first"] + daily["after_infection"]).cumsum()
    residents = provinces.residents_by_age().sum(axis=1).groupby(area_of_each_province()).sum()
    last = people.index[-1] + pd.Timedelta(days=DAYS_TO_PROTECTION)
    shares = (people / residents).reindex(DAYS[last >= DAYS])
    return by_date_and_place(shares.shift(DAYS_TO_PROTECTION, fill_value=0.0), "value")


def _of_the_year(table: pd.DataFrame, until: pd.Timestamp | None) -> pd.DataFrame:
    rows = table[table["date"].isin(DAYS)].replace({"place": AUTONOMOUS})
    return up_to(rows, until).reset_index(drop=True)


ITALY_TIERS = Dataset(
    name="italy-tiers",
    make_geography=geography,
    provenance=Attribution(
        (provinces.CREDIT,), "Populations are those of 1 January 2022, about 1 % below 2020's."
    ),
    recipes={
        "surveillance": Recipe(
            surveillance,
            Attribution(
                (sources.REGIONS_2021.credit,),
                "Counts are dated by their report, and include corrections and backlogs. Cases "
                "include rapid antigen tests from January 2021.",
            ),
        ),
        "tiers": Recipe(
            tiers,
            Attribution(
                (sources.TIERS.credit,),
                "Only national orders are recorded: local red zones, Bolzano's own lockdown and "
                "regional school closures are missing. Some changes may be a day out. Sardinia "
                "is corrected to yellow from 8 to 28 February 2021.",
            ),
        ),
        "doses": Recipe(doses, Attribution((sources.DOSES.credit,))),
        "vaccinated": Recipe(
            vaccinated,
            Attribution(
                (sources.DOSES.credit,),
                f"People count as vaccinated {DAYS_TO_PROTECTION} days after their first dose, "
                "in the region that gave it.",
            ),
        ),
        "workers": replace(ITALY_2020.recipes["workers"], make=lambda _: workers()),
        "income": replace(ITALY_2020.recipes["income"], make=lambda _: income()),
        "production_flows": ITALY_2020.recipes["production_flows"],
        "production_accounts": ITALY_2020.recipes["production_accounts"],
    },
)
