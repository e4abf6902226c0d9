"""The table of places, and the table that puts them in regions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.errors import InputError, Problems
from quaranta.geography.constants import FEWEST_PEOPLE
from quaranta.geography.geography import ALL, Geography
from quaranta.geography.matching import PLACE_HEADERS, match_places, name_places, place_column
from quaranta.geography.summed_places import settle_subtotals
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.wording import counted

PLACE_COLUMNS = (
    Column("id", "text", required=False, also=("place", *PLACE_HEADERS), blanks=True),
    Column("name", "text", required=False, blanks=True),
    Column("region", "text", required=False, blanks=True),
    Column("latitude", "number", required=False, also=("lat",), blanks=True, amount=False),
    Column(
        "longitude",
        "number",
        required=False,
        also=("lon", "long", "lng"),
        blanks=True,
        amount=False,
    ),
    Column(
        "area_km2",
        "number",
        required=False,
        also=("km2", "area_sqkm"),
        minimum=0,
        blanks=True,
        amount=False,
    ),
    Column("population", "number", also=("pop", "residents", "inhabitants"), people=True),
)
WORLD_POPULATION = 9e9
LARGEST_COUNTRY = 1.6e9


def read_places(source: TableLike | Mapping[str, float], problems: Problems) -> Geography:
    """Problems that leave a usable geography go to `problems`, so that checking can go on."""
    if isinstance(source, Mapping):
        source = pd.DataFrame({"id": list(source), "population": list(source.values())})
    table = read_table(source, PLACE_COLUMNS)
    limits.require_at_most(
        len(table.frame), limits.PLACES, f"places in {table.name}", "Merge some."
    )
    nameless = (table.frame.reindex(columns=["name"]) == "").to_numpy()[:, 0]
    _fill_labels(table)
    with problems.at():
        settle_subtotals(table, nameless)
    with problems.at():
        table.settle_duplicates(["id"], ["population"])
    table.frame = table.frame.drop_duplicates("id")
    _check_places(table, problems)

    frame = table.frame[~table.frame["id"].isin([ALL, ""])].sort_values("id")
    if frame.empty:
        raise InputError(*problems.found)
    _doubt_population(table)
    located = frame.reindex(columns=["latitude", "longitude"]).to_numpy(dtype=np.float64)
    complete = not np.isnan(located).any()
    if not complete and not np.isnan(located).all():
        lacking = counted(np.isnan(located).any(axis=1).sum(), "place")
        table.note(f"coordinates are not used, since they are missing for {lacking}")
    geography = Geography(
        ids=tuple(frame["id"]),
        names=tuple(frame["name"]),
        population=frame[["population"]].to_numpy(dtype=np.float64).clip(min=0),
        regions=tuple(frame.get("region", ())),
        coordinates=located if complete else None,
        encoding_doubt=table.reading.encoding_doubt,
        area_km2=frame["area_km2"].to_numpy(dtype=np.float64) if "area_km2" in frame else None,
    )
    regions = f" in {counted(len(set(geography.regions)), 'region')}" if geography.regions else ""
    people = geography.population.sum()
    table.reading.remark(f"{counted(len(frame), 'place')}{regions}, {people:,.0f} people")
    return geography


def _fill_labels(table: Table) -> None:
    """Ids and names stand in for each other."""
    frame = table.frame
    if "region" in frame and (frame["region"] == "").all():
        del frame["region"]
    if "region" in frame:
        table.unify_spellings("region")
    if "id" not in frame:
        stand_in = next((name for name in ("name", "region") if name in frame), None)
        if stand_in is None:
            raise InputError(
                f"{table.name}: there is no column 'id'. "
                'Name its header with columns = { id = "..." }.'
            )
        frame["id"] = frame[stand_in]
        table.reading.remark(f"there is no column 'id', so each place's {stand_in} is its id")
    if frame["id"].str.fullmatch(r"\d+\.0").all():
        frame["id"] = frame["id"].str.removesuffix(".0")
        table.reading.remark("the ids are read without their ending '.0'")
    names = frame.get("name", frame["id"])
    frame["name"] = names.where(names != "", frame["id"])


def _check_places(table: Table, problems: Problems) -> None:
    frame = table.frame
    ids = frame["id"]
    faults = [
        (ids == "", "the id is missing. Fill it in."),
        (ids.str.casefold() == ALL, "the id {id!r} stands for all places together. Change it."),
        (frame["population"] < 0, "the population of {id!r} is negative: {population:g}."),
    ]
    if "region" in frame:
        regions = frame["region"]
        clashing = regions.isin(ids) & (regions != ids)
        faults += [
            (regions == "", "{id!r} has no region, and other places have. Fill it in."),
            (regions.str.casefold() == ALL, "a region cannot be called {region!r}. Change it."),
            (clashing, "region {region!r} is also the id of another place. Change one of them."),
        ]
    for name, limit in (("latitude", 90), ("longitude", 360)):
        if name in frame:
            fault = f"{name} {{{name}:g}} is not between -{limit} and {limit} degrees."
            faults.append((frame[name].abs() > limit, fault))
    for wrong, text in faults:
        with problems.at():
            table.refuse(wrong, text.format_map)


def _doubt_population(table: Table) -> None:
    people = table.frame["population"]
    total, largest = people.sum(), table.frame.iloc[people.to_numpy().argmax()]
    if not table.reading.sha256 or table.source.scale:
        return
    if total > WORLD_POPULATION or (len(people) > 1 and people.max() > LARGEST_COUNTRY):
        table.warn(
            f"there are {total:,.0f} people, {people.max():,.0f} of them in row {largest.name} "
            f"({largest['id']!r}), which is more than is possible. Check `decimal` and `columns`, "
            "or give `scale`."
        )
    elif total < FEWEST_PEOPLE or ((people % 1 > 0).any() and people.median() < FEWEST_PEOPLE):
        table.warn(
            f"there are only {total:,.6g} people, and {people.iloc[0]:,.6g} in row "
            f"{people.index[0]}. If they are thousands, give scale = 1000; if not, scale = 1."
        )


def with_regions(geography: Geography, source: TableLike) -> Geography:
    """Assign regions from a table of place and region.

    A row for one of the present regions moves all of its places.
    """
    region = Column("region", "text", also=("region_name", "state", "region_code"))
    table = read_table(source, [region, place_column(geography, required=True)])
    if table.source.unknown_places is None:  # such a table often lists a whole country
        table.source = table.source.model_copy(update={"unknown_places": "skip"})
    table.unify_spellings("region")
    areas = match_places(table, geography, prefer="place")
    table.frame = table.frame.drop_duplicates()
    if table.source.duplicates not in ("first", "last"):
        fault = "{place!r} is in two regions. Remove a row, or choose rows with `where`."
        table.refuse(table.frame["place"].duplicated(), fault.format_map)
    table.settle_duplicates(["place"], [])
    given = dict(zip(table.frame["place"], table.frame["region"], strict=True))
    regions = np.full(len(geography.ids), "", dtype=object)
    for label in filter(given.__contains__, areas.widest_first()):
        regions[areas.members[label]] = given[label]
    if len(absent := np.flatnonzero(regions == "")):
        raise InputError(
            f"{table.name}: there is no region for {counted(len(absent), 'place')}: "
            f"{name_places(geography, absent)}. Add rows for them, or respell with `rename`."
        )
    ids = set(geography.ids)
    taken = {r for r, place in zip(regions, geography.ids, strict=True) if r in ids and r != place}
    table.refuse(
        table.frame["region"].isin(taken) | (table.frame["region"].str.casefold() == ALL),
        "region {region!r} is also the id of another place, or of all. Choose a column of names "
        "with `columns`.".format_map,
    )
    table.reading.remark(counted(len(set(regions)), "region"))
    return replace(geography, regions=tuple(regions))
