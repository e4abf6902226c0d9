"""A geography from a user's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from quaranta import limits
from quaranta.errors import InputError, Problems
from quaranta.geography.ages import read_contacts, with_ages
from quaranta.geography.boundaries import BoundariesLike, read_boundaries
from quaranta.geography.geography import ALL, Geography
from quaranta.geography.matching import PLACE_HEADERS, describe_place, match_places
from quaranta.tables.cells import looked_up
from quaranta.tables.labels import is_total
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.wording import counted, first_problems

PLACE_COLUMNS = (
    Column("id", "text", required=False, also=("place", *PLACE_HEADERS)),
    Column("name", "text", required=False, blanks=True),
    Column("region", "text", required=False, blanks=True),
    Column("latitude", "number", required=False, also=("lat",), blanks=True),
    Column("longitude", "number", required=False, also=("lon", "long", "lng"), blanks=True),
    Column("population", "number", also=("pop", "residents", "inhabitants"), people=True),
)
ORIGIN = Column("origin", "text", also=("from",))
DESTINATION = Column("destination", "text", also=("to",))
COUNT = Column("count", "number", also=("commuters", "flow", "value"), people=True)


def read_geography(
    places: TableLike | Mapping[str, float],
    *,
    flows: TableLike | None = None,
    ages: TableLike | None = None,
    contacts: TableLike | None = None,
    boundaries: BoundariesLike | None = None,
    age_bands: Sequence[str] | None = None,
    reciprocal: bool = False,
    aliases: Mapping[str, str] | None = None,
) -> Geography:
    """Read and check a geography, reporting all its problems together.

    `places` may be a plain mapping of id to population. `flows="modelled"` models commuting from
    the places' coordinates. `aliases` gives other spellings of places and regions.
    """
    geography = None
    with Problems() as problems:
        with problems.at():
            geography = _read_places(places, problems)
        if geography is None:
            _check_alone(flows, contacts, problems)
            raise InputError(*problems.found)
        with problems.at():
            geography = with_aliases(geography, aliases or {})
        if flows is not None:
            with problems.at():
                geography = replace(geography, flows=read_flows(geography, flows))
        with problems.at():
            geography = with_ages(
                geography, ages=ages, contacts=contacts, age_bands=age_bands, reciprocal=reciprocal
            )
        if boundaries is not None:
            geography = replace(geography, boundaries=read_boundaries(geography, boundaries))
    return geography


def _check_alone(flows: TableLike | None, contacts: TableLike | None, problems: Problems) -> None:
    """What can be found wrong in the other tables when there are no places to match them to."""
    if flows is not None and not _is_modelled(flows):
        with problems.at():
            columns = [ORIGIN, DESTINATION, replace(COUNT, minimum=0)]
            read_table(flows, columns, wide=("destination", "count"))
    if contacts is not None:
        with problems.at():
            read_contacts(contacts)


def with_aliases(geography: Geography, aliases: Mapping[str, str]) -> Geography:
    labels = dict(geography.aliases)
    with Problems() as problems:
        for alias, text in aliases.items():
            with problems.at(f"alias {alias!r}"):
                labels[alias] = geography.label(text)
    return replace(geography, aliases=labels) if aliases else geography


def _read_places(source: TableLike | Mapping[str, float], problems: Problems) -> Geography:
    """Problems that leave a usable geography go to `problems`, so that checking can go on."""
    if isinstance(source, Mapping):
        source = pd.DataFrame({"id": list(source), "population": list(source.values())})
    table = read_table(source, PLACE_COLUMNS)
    limits.require_at_most(
        len(table.frame), limits.PLACES, f"places in {table.name}", "Merge some."
    )
    _fill_labels(table)
    with problems.at():
        table.settle_duplicates(["id"], ["population"])
    table.frame = table.frame.drop_duplicates("id")
    _check_places(table, problems)

    frame = table.frame[table.frame["id"] != ALL].sort_values("id")
    if frame.empty:
        raise InputError(*problems.found)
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
    sums = 2 * frame["population"] >= 0.99 * frame["population"].sum()
    faults = [
        (ids == "", "the id is missing. Fill it in."),
        (ids.str.casefold() == ALL, "the id {id!r} stands for all places together. Change it."),
        (frame["population"] < 0, "the population of {id!r} is negative: {population:g}."),
        (
            (len(frame) > 1) & sums & (ids.map(is_total) | frame["name"].map(is_total)),
            "{name!r} looks like the sum of the other rows. Remove it.",
        ),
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


def _is_modelled(flows: TableLike) -> bool:
    return isinstance(flows, str) and flows == "modelled"


def read_flows(geography: Geography, source: TableLike) -> csr_array:
    """[origin, destination], from a list of pairs, from a square matrix, or "modelled"."""
    if _is_modelled(source):
        return _modelled_flows(geography)
    destination = replace(DESTINATION, recognise=lambda text: bool(geography.fits(text)))
    table = read_table(source, [ORIGIN, destination, COUNT], wide=("destination", "count"))
    ends = ["origin", "destination"]
    positions = {label: places[0] for label, places in geography.areas.items() if len(places) == 1}
    with Problems() as problems:
        with problems.at():
            fault = "the count from {origin!r} to {destination!r} is negative: {count:g}."
            table.refuse(table.frame["count"] < 0, fault.format_map)
        with problems.at():
            match_places(table, replace(geography, merged_from=None), ends, prefer="place")
        single = np.min([looked_up(table.frame[end], positions) for end in ends], axis=0) >= 0
        with problems.at():
            fault = "flows run between places, and {origin!r} or {destination!r} is a region."
            table.refuse(~single, fault.format_map)
        table.frame = table.frame[single]
        with problems.at():
            table.settle_duplicates(ends, ["count"])
        frame = table.frame.drop_duplicates(ends)
        pairs = tuple(looked_up(frame[end], positions).astype(np.int32) for end in ends)
        flows = csr_array((frame["count"].to_numpy(), pairs), shape=(len(geography.ids),) * 2)
        flows.eliminate_zeros()
        _check_leaving(flows, geography, table)
    return flows


def _check_leaving(flows: csr_array, geography: Geography, table: Table) -> None:
    leaving = flows.sum(axis=1) - flows.diagonal()
    crowded = np.flatnonzero(leaving > geography.residents * (1 + 1e-9) + 1e-9 * flows.diagonal())
    problems = (
        f"{table.name}: more people leave {describe_place(geography, place)} than live there: "
        f"{leaving[place]:,.10g} against a population of {geography.residents[place]:,.10g}. "
        "Counts are residents of the origin who spend the day in the destination."
        for place in crowded.tolist()
    )
    if len(crowded):
        raise InputError(*first_problems(table.name, problems, len(crowded)))
    table.reading.remark(f"{counted(flows.nnz, 'flow')}, {leaving.sum():,.0f} people leaving home")


def _modelled_flows(geography: Geography) -> csr_array:
    from quaranta.geography.commuting import modelled_commuting

    if geography.coordinates is None:
        raise InputError('flows = "modelled" needs a latitude and a longitude for every place.')
    return modelled_commuting(geography.residents, geography.coordinates)
