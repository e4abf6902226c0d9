"""The table of places, and the table that puts them in regions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.errors import InputError, Problems
from quaranta.geography.geography import ALL, Geography
from quaranta.geography.matching import PLACE_HEADERS, match_places, name_places, place_column
from quaranta.tables.labels import fold, is_total
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.subtotals import (
    ROUNDING,
    Mask,
    find_sums,
    names_a_sum,
    repeats_the_rest,
    settle_sums,
)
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
    Column("population", "number", also=("pop", "residents", "inhabitants"), people=True),
)
WORLD_POPULATION = 9e9
LARGEST_COUNTRY = 1.6e9
FEWEST_PEOPLE = 1000  # in a whole table, or in the usual place if its people are fractions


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
        _settle_subtotals(table, nameless)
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
    )
    regions = f" in {counted(len(set(geography.regions)), 'region')}" * bool(geography.regions)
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


def _settle_subtotals(table: Table, nameless: Mask) -> None:
    frame = table.frame
    ids, people = frame["id"], frame["population"].to_numpy()
    worded = (ids.map(names_a_sum) | frame["name"].map(names_a_sum)).to_numpy(dtype=bool)
    blank = (frame.reindex(columns=["id", "region"]) == "").any(axis="columns").to_numpy()
    lettered = ~ids.str.contains(r"\d").to_numpy()
    unlocated = frame.reindex(columns=["latitude"]).isna().to_numpy()[:, 0]
    # A sign that nearly every row has sets none apart.
    signs = [sign for sign in (nameless, blank, lettered, unlocated) if sign.mean() <= 0.6]
    sums = find_sums(people, [worded, *signs], _sums_of_members(frame))
    lengths = ids.str.len().to_numpy()
    if not sums.any() and repeats_the_rest(people, lengths < lengths.max(), 1e-6):
        sums = lengths < lengths.max()
    is_plain = (ids.map(is_total) | frame["name"].map(is_total)).to_numpy(dtype=bool)
    sums |= is_plain & (len(frame) > 1) & (2 * people >= 0.99 * people.sum())
    faulty = (
        is_plain
        | blank
        | (ids.duplicated(keep=False) | ids.isin(frame.get("region", ()))).to_numpy()
    )
    settle_sums(table, sums, "id", "population", refuse=bool((sums & faulty).any()))


def _sums_of_members(frame: pd.DataFrame) -> Mask:
    """Rows that sum the places of a region, or those whose ids begin with theirs, in any order."""
    people = frame["population"].to_numpy()
    sums = _sums_by_prefix(frame["id"].tolist(), people)
    if "region" not in frame:
        return sums
    regions = frame["region"].map(fold)
    parts = frame["population"].mask(sums, 0).groupby(regions.to_numpy())
    totals, sizes = parts.sum(), parts.size()
    for labels in (frame["id"].map(fold), frame["name"].map(fold)):
        inside = (labels == regions).to_numpy()
        others = labels.map(totals).to_numpy(dtype=np.float64) - people * inside
        several = labels.map(sizes).to_numpy(dtype=np.float64) - inside > 1
        sums |= (abs(others - people) <= ROUNDING * people * several) & (people > 0)
    halves = 2 * people == regions.map(totals).to_numpy()
    halves &= (regions.map(sizes).to_numpy() > 2) & (people > 0)
    # One in a small region may be chance; one in most regions is not.
    return sums | (halves & (halves.sum() > max(1, len(sizes) / 2)))


def _sums_by_prefix(ids: list[str], people: np.ndarray) -> Mask:
    """As in NUTS (FR, FR1, FR10), or in FIPS, whose state 01000 holds 01001, 01003 and so on."""
    stems = [place.rstrip("0") if place.endswith("00") else place for place in ids]
    below: dict[str, list[float]] = {stem: [] for stem in stems if stem}
    sums = np.zeros(len(ids), dtype=bool)
    for row in sorted(range(len(ids)), key=lambda row: -len(stems[row])):
        parts = below.get(stems[row], [])
        gap = abs(sum(parts) - people[row])
        # Among plain numbers, 1 begins 10 and 11 by chance.
        slack = 0 if ids[row].isdecimal() and len(parts) < 3 else min(ROUNDING * people[row], 1e3)
        is_chance = len(parts) == 1 and people[row] % 100 == 0
        if parts and people[row] > 0 and gap <= slack and not is_chance:
            sums[row] = True
            continue
        for end in range(1, len(ids[row])):
            if ids[row][:end] in below and ids[row][:end] != stems[row]:
                below[ids[row][:end]].append(people[row])
    return sums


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
    """From a table of place and region. A row for one of the present regions moves all of it."""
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
