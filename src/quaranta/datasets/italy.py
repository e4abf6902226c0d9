"""The dataset `italy`: offline, with modelled commuting and national or regional figures."""

import pandas as pd

from quaranta.datasets import provinces
from quaranta.datasets.dataset import (
    Attribution,
    Dataset,
    Recipe,
    by_date_and_place,
    by_place,
    up_to,
)
from quaranta.geography.geography import Geography

SECTORS = ("A", "B-E", "F", "G-I", "J", "K", "L", "M_N", "O-Q", "R-U")
THOUSANDS_OF_JOBS = (904, 4207, 1558, 6302, 633, 630, 181, 3174, 4817, 2540)
SHARES_CLOSED = (0, 0.63, 0.59, 0.50, 0, 0, 1.00, 0.29, 0, 0.97)
# Pichler et al.'s shocks for 54 sectors, weighted by Italy's final sales of 2016.
HOUSEHOLD_DEMAND_LOST = (0.1, 0.08, 0.1, 0.4, 0, 0, 0, 0, -0.09, 0.05)
OTHER_DEMAND_LOST = (0.14, 0.15, 0.15, 0.15, 0.13, 0.15, 0.15, 0.15, 0.01, 0.08)
INCOME = {
    "Piemonte": 21_400,
    "Valle d'Aosta": 20_900,
    "Lombardia": 23_800,
    "Trentino-Alto Adige": 21_900,
    "Veneto": 21_100,
    "Friuli-Venezia Giulia": 21_100,
    "Liguria": 20_800,
    "Emilia-Romagna": 22_000,
    "Toscana": 20_500,
    "Umbria": 19_000,
    "Marche": 18_900,
    "Lazio": 21_600,
    "Abruzzo": 17_200,
    "Molise": 15_500,
    "Campania": 16_400,
    "Puglia": 15_700,
    "Basilicata": 15_700,
    "Calabria": 14_700,
    "Sicilia": 15_800,
    "Sardegna": 17_100,
}
TRAVEL = {"2020-01-01": 1.0, "2020-03-08": 1.0, "2020-03-11": 0.27, "2020-12-31": 0.27}
INTENSIVE_CARE_BEDS = 5179


def geography() -> Geography:
    return provinces.province_geography(provinces.residents_by_age(), provinces.modelled_flows())


def mobility(until: pd.Timestamp | None) -> pd.DataFrame:
    factors = pd.Series(TRAVEL.values(), pd.to_datetime(list(TRAVEL)))
    everywhere = pd.DataFrame(dict.fromkeys(provinces.read_provinces().index, factors))
    return up_to(by_date_and_place(everywhere, "value"), until)


def workers() -> pd.DataFrame:
    working_age = provinces.residents_by_age().loc[:, "15-19":"60-64"].sum(axis=1)
    shares = working_age / working_age.sum()
    jobs = zip(SECTORS, THOUSANDS_OF_JOBS, strict=True)
    table = pd.DataFrame({sector: 1000 * thousands * shares for sector, thousands in jobs})
    return table.rename_axis(index="place", columns="sector").stack().reset_index(name="workers")


def intensive_care_beds() -> pd.DataFrame:
    residents = provinces.residents_by_age().sum(axis=1)
    return by_place(INTENSIVE_CARE_BEDS * residents / residents.sum())


def national(value: float, credit: str, approximation: str) -> Recipe:
    return Recipe(
        lambda _: by_place(pd.Series(value, provinces.REGIONS)),
        Attribution((credit,), approximation),
    )


CLOSED = Recipe(
    lambda _: pd.DataFrame({"sector": SECTORS, "value": SHARES_CLOSED}),
    Attribution(
        (
            "Sectors closed on 25 March 2020: summed from Reissl et al., "
            "“Assessing the economic effects of lockdowns in Italy”.",
        ),
        "The shares of sectors closed are national and cover private firms only, so they "
        "overstate arts and other services. Agriculture is assumed to stay open.",
    ),
)


def demand_lost(shares: tuple[float, ...]) -> Recipe:
    return Recipe(
        lambda _: pd.DataFrame({"sector": SECTORS, "value": shares}),
        Attribution(
            ("Falls in demand under lockdown: summed from the shocks of Pichler et al. (2022).",),
            "The falls in demand are assumptions that were made for the United Kingdom.",
        ),
    )


DEMAND = {
    "household_demand_lost": demand_lost(HOUSEHOLD_DEMAND_LOST),
    "other_demand_lost": demand_lost(OTHER_DEMAND_LOST),
}
BEDS = Recipe(
    lambda _: intensive_care_beds(),
    Attribution(
        ("Intensive-care beds before the pandemic: Il Sole 24 Ore.",),
        "Intensive-care beds are approximate: Italy's 5,179, spread by population.",
    ),
)
CARE_CREDIT = "Shares of cases in hospital: after the Dipartimento della Protezione Civile."
CARE_APPROXIMATION = (
    "The shares of cases in wards (27 %) and in intensive care (3 %) are approximate, "
    "and the same everywhere."
)

ITALY = Dataset(
    name="italy",
    make_geography=geography,
    provenance=Attribution(
        (provinces.CREDIT,),
        "Commuting is modelled from the sizes of municipalities and the distances between them, "
        "not measured.",
    ),
    recipes={
        "mobility": Recipe(
            mobility,
            Attribution(
                ("Fall in travel between regions under lockdown: Scala et al. (2020).",),
                "The fall in travel is approximate: 73 % in every province, "
                "between 8 and 11 March 2020.",
            ),
        ),
        "workers": Recipe(
            lambda _: workers(),
            Attribution(
                ("National jobs by sector in 2020: Eurostat.",),
                "Jobs are approximate: each sector's national total, spread over the provinces "
                "by their population aged 15 to 64.",
            ),
        ),
        "income": Recipe(
            lambda _: by_place(pd.Series(INCOME)),
            Attribution(
                ("Taxable income by region in 2019: Ministry of Economy and Finance.",),
                "Incomes are approximate: every worker earns the region's mean taxable income.",
            ),
        ),
        "closed": CLOSED,
        **DEMAND,
        "ward_share": national(0.27, CARE_CREDIT, CARE_APPROXIMATION),
        "intensive_care_share": national(0.03, CARE_CREDIT, CARE_APPROXIMATION),
        "R0": national(
            2.7,
            "Reproduction number before the lockdown: Quaranta's own estimate, from the early "
            "growth of the cases that the Dipartimento della Protezione Civile reported.",
            "The reproduction number before the lockdown is approximate: 2.7, the regions' mean, "
            "is assumed everywhere.",
        ),
        "local_mobility": national(
            0.276,
            "Mean fall in visits to shops and leisure: Google COVID-19 Community Mobility Reports.",
            "Local movement under lockdown is approximate: 27.6 % of its usual level everywhere.",
        ),
        "intensive_care_beds": BEDS,
    },
)
