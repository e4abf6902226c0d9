"""Modelled commuting beside three censuses: `python benchmarks/travel.py ../shared/data`.

Each country in turn is left out. The offset is fitted to the other two, on the log of the number
who cross a border at each level, and the left-out country is then modelled with it. The share of
far trips is measured in the US, so it is zero when the US is left out. Last, the travel that
`init --country` gives is set beside counts that had no part in choosing the rule.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import quaranta as q
from quaranta.datasets.countries import people
from quaranta.geography.commuting import Trips, commuting_blocks
from quaranta.geography.constants import COMMUTING_SHARE
from quaranta.geography.extents import as_discs, extents_of
from quaranta.geography.merge import merge

FAR_KM = 500  # nobody commutes this far by land
ONLY_DAILY_TRIPS = {"Italy"}  # the other censuses count a workplace however seldom it is visited
NORTH_WEST = ["Piemonte", "Valle d'Aosta", "Liguria", "Lombardia"]
NORTH_EAST = ["Trentino-Alto Adige", "Veneto", "Friuli-Venezia Giulia", "Emilia-Romagna"]
CENTRE, ISLANDS = ["Toscana", "Umbria", "Marche", "Lazio"], ["Sicilia", "Sardegna"]
PUBLISHED = {  # workers whose workplace is in another first-level area
    "Germany": 3.4e6,  # insured employees in 2019, by the Federal Employment Agency
    "Japan": 0.088 * 59_612_000,  # the census of 2010
}


def censuses(data: Path) -> dict[tuple[str, str], q.Geography]:
    """Read each country's places with their measured flows, at two levels."""
    italy = q.load_dataset("italy-2020").geography
    belgium = q.read_geography(
        data / "belgium/places.csv",
        flows=data / "belgium/flows.csv",
        boundaries=data / "belgium/provinces.geojson",
    )
    flows = pd.read_csv(data / "us/flows.csv", dtype={"origin": str, "destination": str})
    counties = q.read_geography(data / "us/places.csv", flows=flows)
    states = merge(counties, "region")
    known = people.areas("US").reset_index().set_index("name").loc[list(states.ids)]
    states = replace(
        states,
        coordinates=known[["lat", "lon"]].to_numpy(),
        area_km2=known["area_km2"].to_numpy(),
        neighbours=people.neighbours("US", pd.Index(known["index"])),
    )
    return {
        ("Italy", "provinces"): italy,
        ("Italy", "regions"): merge(italy, "region"),
        ("Belgium", "provinces"): belgium,
        ("Belgium", "regions"): merge(belgium, "region"),
        ("US", "counties"): counties,
        ("US", "states"): states,
    }


class Level:
    """One level of a country holds its census, and its places as discs of three kinds."""

    def __init__(self, country: str, geography: q.Geography) -> None:
        self.country, self.residents, centres = country, geography.residents, geography.coordinates
        self.regions = np.array(geography.regions)
        self.census = _crossing(geography.flows.toarray())
        self.commuting_share = geography.flows.sum() / self.residents.sum()
        self.known = as_discs(centres, *extents_of(geography))
        self.spaced = as_discs(centres)
        self.points = as_discs(centres, np.zeros(len(centres)))

    def modelled(self, trips: Trips, discs=None) -> np.ndarray:
        blocks = commuting_blocks(self.residents, discs or self.known, trips)
        return _crossing(np.vstack([rows for _, rows in blocks]))

    def ratio(self, trips: Trips, discs=None) -> float:
        return self.modelled(trips, discs).sum() / self.census.sum()

    def like_for_like(self, trips: Trips) -> float:
        """Give the ratio with the census's own share of commuters, and its kinds of trip."""
        if self.country in ONLY_DAILY_TRIPS:
            trips = replace(trips, far_share=0.0)
        return self.ratio(trips) * self.commuting_share / COMMUTING_SHARE

    def between_regions(self, trips: Trips) -> float:
        """Sum the modelled flows that cross a region's border."""
        return self.modelled(trips)[self.regions[:, None] != self.regions].sum()

    def in_common(self, trips: Trips) -> float:
        """Give Sørensen's index of the modelled and the measured flows."""
        flows = self.modelled(trips)
        return 2 * np.minimum(flows, self.census).sum() / (flows + self.census).sum()


def _crossing(flows: np.ndarray) -> np.ndarray:
    return flows - np.diag(flows.diagonal())


def far_share(counties: Level) -> float:
    """Find the share of commuters at which far trips are as many as in the census."""
    is_far = counties.points.distances_from(np.arange(len(counties.residents))) > FAR_KM
    if_all_were = counties.modelled(Trips(far_share=1))
    return counties.census[is_far].sum() / if_all_were[is_far].sum()


def fitted(levels: list[Level], far: float, ratio=Level.ratio) -> Trips:
    def misfit(log_offset: float) -> float:
        return sum(np.log(ratio(each, Trips(np.exp(log_offset), far))) ** 2 for each in levels)

    found = minimize_scalar(misfit, bounds=np.log([1, 10]), options={"xatol": 0.02})
    return Trips(float(np.exp(found.x)), far)


def from_init(geographies: dict[tuple[str, str], q.Geography]) -> dict[str, float]:
    """Divide the travel between a country's first-level areas by a count of it."""
    groups = {"NW": NORTH_WEST, "NE": NORTH_EAST, "C": CENTRE, "I": ISLANDS}
    counted = PUBLISHED | {
        "Italy": _all_crossing(merge(geographies["Italy", "provinces"], groups, rest="S")),
        "Belgium": _all_crossing(geographies["Belgium", "regions"]),
    }
    return {
        country: _all_crossing(q.load_dataset(f"country:{country}").geography) / count
        for country, count in counted.items()
    }


def _all_crossing(geography: q.Geography) -> float:
    return geography.flows.sum() - geography.flows.trace()


def main(data: Path) -> None:
    geographies = censuses(data)
    levels = {key: Level(key[0], geography) for key, geography in geographies.items()}
    far, rows = far_share(levels["US", "counties"]), []
    for country in dict.fromkeys(country for country, _ in levels):
        others = [level for key, level in levels.items() if key[0] != country]
        trips = fitted(others, 0.0 if country == "US" else far)
        alike = fitted(others, trips.far_share, Level.like_for_like)
        rows += [
            {
                "left out": " ".join(key),
                "offset": trips.offset_km,
                "census": round(level.census.sum()),
                "ratio": level.ratio(trips),
                "like for like": level.like_for_like(alike),
                "in common": level.in_common(trips),
                "from coordinates": level.ratio(trips, level.spaced),
                "defaults": level.ratio(Trips()),
            }
            for key, level in levels.items()
            if key[0] == country
        ]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
    print("Fitted to all three:", fitted(list(levels.values()), far))
    fine, coarse = list(levels.values())[::2], list(levels.values())[1::2]
    for places, regions in zip(fine, coarse, strict=True):
        ratio = regions.modelled(Trips()).sum() / places.between_regions(Trips())
        print(f"{places.country}: regions modelled whole, over their places summed: {ratio:.2f}")
    for country, ratio in from_init(geographies).items():
        print(f"{country}: the travel of `init --country`, over the count: {ratio:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
