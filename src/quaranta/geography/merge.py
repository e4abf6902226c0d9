"""Merging places into groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from quaranta.errors import InputError, Problems
from quaranta.geography.boundaries import union
from quaranta.geography.geography import ALL, Geography, Grouping
from quaranta.geography.matching import name_places, original, shares_within

TOTAL = "total"


def merge(
    geography: Geography,
    groups: Mapping[str, Sequence[str]] | Literal["region", "all"],
    rest: str | None = None,
) -> Geography:
    """Merge each group into one place. Places in no group join `rest`, or else stay apart.

    Tables of the original places or regions can still be read onto the result.
    """
    labels, index = np.unique(_assign(geography, groups, rest), return_inverse=True)
    ids = tuple(labels.tolist())
    members = Grouping(ids, index).members
    parts = np.split(members.indices, members.indptr[1:-1])
    names = tuple(
        geography.names[part[0]] if [geography.ids[p] for p in part] == [place] else place
        for place, part in zip(ids, parts, strict=True)
    )
    shapes = {
        place: [
            geography.boundaries[i] for p in part if (i := geography.ids[p]) in geography.boundaries
        ]
        for place, part in zip(ids, parts, strict=True)
    }
    flows, coordinates = geography.flows, geography.coordinates
    if flows is not None:
        flows = csr_array(members @ flows @ members.T).sorted_indices()
    if coordinates is not None:
        coordinates = members @ (coordinates * shares_within(geography.residents, index)[:, None])
    fine, earlier = original(geography)
    merged = replace(
        geography,
        ids=ids,
        names=names,
        population=members @ geography.population,
        regions=_regions(geography, ids, parts) if isinstance(groups, Mapping) else (),
        flows=flows,
        coordinates=coordinates,
        boundaries={place: union(found) for place, found in shapes.items() if found},
        merged_from=(fine, index[earlier]),
        area_km2=None,  # flows are modelled before places are merged
        neighbours=None,
    )
    aliases = {alias: to for alias, to in geography.aliases.items() if to in merged.areas}
    return replace(merged, aliases=aliases)


def _assign(
    geography: Geography, groups: Mapping[str, Sequence[str]] | str, rest: str | None
) -> NDArray[np.object_]:
    """The id of the merged place, for each place."""
    if groups == ALL:
        return np.full(len(geography.ids), TOTAL, dtype=object)
    if groups == "region":
        regions = geography.grouping("region")
        return np.array(regions.labels, dtype=object)[regions.index]
    if isinstance(groups, str):
        raise InputError(
            f'places are merged by "region", as "all" or in groups, not by {groups!r}.'
        )
    assigned = np.full(len(geography.ids), "", dtype=object)
    with Problems() as problems:
        for name in (*groups, rest):
            if name is not None and name.strip().casefold() in (ALL, ""):
                problems.add(f"a group cannot be called {name!r}. Call it {TOTAL!r}, say.")
        for name, texts in groups.items():
            if not texts:
                problems.add(f"group {name!r} is empty. List its places or regions.")
            for text in [texts] if isinstance(texts, str) else texts:
                with problems.at(f"group {name!r}"):
                    _join(assigned, name, text, geography)
        free = assigned == ""
        alone = np.array(geography.ids, dtype=object)[free]
        for name in sorted(set(groups).intersection(alone)) if rest is None else ():
            problems.add(f"group {name!r} has the id of a place outside it. Rename the group.")
    assigned[free] = alone if rest is None else rest
    return assigned


def _join(assigned: NDArray[np.object_], name: str, text: str, geography: Geography) -> None:
    places = geography.locate(text)
    if taken := [place for place in places if assigned[place] not in ("", name)]:
        raise InputError(
            f"{name_places(geography, taken)} is in group {assigned[taken[0]]!r} too. "
            "A place can be in one group only."
        )
    assigned[places] = name


def _regions(
    geography: Geography, ids: tuple[str, ...], parts: Sequence[NDArray[np.intp]]
) -> tuple[str, ...]:
    """Regions survive if no group crosses one's border or takes its name for a part of it."""
    if not geography.regions:
        return ()
    spanned = [{geography.regions[place] for place in part} for part in parts]
    if any(len(regions) > 1 for regions in spanned):
        return ()
    regions = tuple(regions.pop() for regions in spanned)
    named_alike = set(ids).intersection(regions)
    pairs = zip(ids, regions, strict=True)
    clash = any(place != region and named_alike & {place, region} for place, region in pairs)
    return () if clash else regions
