"""Who lives where, who travels where and who meets whom."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from quaranta.errors import InputError, unknown
from quaranta.tables.joined import are_alike, plain_split, splits
from quaranta.tables.labels import Matcher, without_footnote
from quaranta.tables.wording import some

ALL = "all"
Level = Literal["all", "region", "place"]
Kind = Literal["place", "region"]


@dataclass(frozen=True, eq=False)
class Grouping:
    """A partition of the places: everything together, the regions, or each place alone."""

    labels: tuple[str, ...]
    index: NDArray[np.intp]  # [place], the group that each place is in

    @cached_property
    def members(self) -> csr_array:
        """A matrix [group, place] that is one where the place is in the group."""
        places = np.arange(len(self.index))
        shape = (len(self.labels), len(places))
        return csr_array((np.ones(len(places)), (self.index, places)), shape=shape)


@dataclass(frozen=True, eq=False, repr=False)
class Geography:
    """Places in the order of their ids, so that the order of rows in a table changes nothing.

    Build one with `read_geography`, which checks it, or take one from a dataset.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    population: NDArray[np.float64]  # [place, age]; one column without ages
    regions: tuple[str, ...] = ()  # the region of each place; empty without regions
    ages: tuple[str, ...] = ()  # bands from youngest to oldest; empty without ages
    flows: csr_array | None = None  # [origin, destination], residents who spend the day there
    contacts: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    """By setting, [age, contact_age]: the daily contacts of one person of `age`."""
    coordinates: NDArray[np.float64] | None = None  # [place, (latitude, longitude)]
    boundaries: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # GeoJSON geometry
    aliases: Mapping[str, str] = field(default_factory=dict)  # other spelling: id or region
    merged_from: "tuple[Geography, NDArray[np.intp]] | None" = None
    """After `merge`: the original places, and the position here of each."""
    encoding_doubt: str = ""  # told when a name fits no place, since these may be the misspelt ones
    area_km2: NDArray[np.float64] | None = None  # [place], as stated; NaN where it is not
    neighbours: csr_array | None = None  # [place, place], true where a border is stated

    def __repr__(self) -> str:
        parts = [f"{len(self.ids):,} places", f"{self.population.sum():,.0f} people"]
        if self.regions:
            parts.append(f"{len(set(self.regions))} regions")
        if self.ages:
            parts.append(f"{len(self.ages)} age bands")
        if self.flows is not None:
            parts.append(f"{self.flows.nnz:,} flows")
        return f"Geography({', '.join(parts)})"

    @cached_property
    def residents(self) -> NDArray[np.float64]:
        """The population of each place, all ages together."""
        return self.population.sum(axis=1)

    @property
    def default_level(self) -> Kind:
        """The areas to work by when none are chosen: the regions, or else the places."""
        return "region" if self.regions else "place"

    def grouping(self, level: Level) -> Grouping:
        if level not in self._groupings:
            if level == "region":
                raise InputError("the places have no regions. Add a column 'region' to them.")
            raise unknown("level", level, self._groupings)
        return self._groupings[level]

    @cached_property
    def _groupings(self) -> dict[str, Grouping]:
        count = len(self.ids)
        groupings = {ALL: Grouping((ALL,), np.zeros(count, dtype=np.intp))}
        if self.regions:
            labels, index = np.unique(np.array(self.regions, dtype=object), return_inverse=True)
            groupings["region"] = Grouping(tuple(labels), index)
        return groupings | {"place": Grouping(self.ids, np.arange(count))}

    @cached_property
    def merging(self) -> Grouping:
        """The original places are grouped into these. Without a merge, each is its own group."""
        if self.merged_from is None:
            return self._groupings["place"]
        return Grouping(self.ids, self.merged_from[1])

    @cached_property
    def areas(self) -> dict[str, NDArray[np.intp]]:
        """The places in `all`, in each region and in each place, by label and in that order."""
        return {
            label: members
            for grouping in self._groupings.values()
            for label, members in zip(
                grouping.labels,
                np.split(grouping.members.indices, grouping.members.indptr[1:-1]),
                strict=True,
            )
        }

    def label(self, text: str, prefer: Kind | None = None) -> str:
        """The key of `areas` that a user's spelling of a place or region stands for."""
        fits = self.fits(text, prefer)
        if len(fits) != 1:
            raise self.mismatch(text)
        return fits[0]

    def mismatch(self, text: str) -> InputError:
        """The error for a spelling that fits nothing, or several things."""
        fits = self.fits(text)
        if (
            not fits
            and (parts := plain_split(text))
            and (ids := self._matchers["id"].fits(parts[0]))
        ):
            name = self._names[ids[0]]
            return InputError(f"{text!r} has the id of {name!r}, but another name. Mend one.")
        if not fits:
            error = unknown("place or region", text, (*self.areas, *self.names, *self.aliases))
            return InputError(f"{error} {self.encoding_doubt}") if self.encoding_doubt else error
        regions = [f", or 'region:{fit}' for the region" for fit in fits if fit in self.regions]
        return InputError(
            f"{text!r} is ambiguous: it fits {some(fits)}. Write the place's id{''.join(regions)}."
        )

    def fits(self, text: str, prefer: Kind | None = None) -> list[str]:
        """Every key of `areas` that a spelling may stand for, one for each set of places."""
        if text == ALL or text in self._matchers["id"].exact:
            return [text]
        if text.startswith("region:"):
            return self._matchers["region"].fits(text.removeprefix("region:"))
        regions = self._matchers["region"].fits(text)
        places = self._matchers["place"].fits(text)
        if not regions and not places:
            regions, places = self._fits_joined(text)
        if regions and places and prefer:
            return regions if prefer == "region" else places
        by_members = {self.areas[fit].tobytes(): fit for fit in (*regions, *places)}
        return list(by_members.values()) or ([ALL] if text.strip().casefold() == ALL else [])

    def _fits_joined(self, text: str) -> tuple[list[str], list[str]]:
        """Regions and places, where the label or their own joins a name to an id or a footnote."""
        find = {kind: matcher.fits for kind, matcher in (self._matchers | self._halves).items()}
        regions, places = find["half region"](text), find["half place"](text)
        if not (regions or places) and (bare := without_footnote(text)) != text:
            regions, places = find["region"](bare), find["place"](bare)
        if regions or places:
            return regions, places
        for code, name, _ in splits(text):
            named = [*find["place"](name), *find["half place"](name)]
            for place in (*find["id"](code), *find["half place"](code)):
                if place in named or (not named and are_alike(name, self._names[place])):
                    places.append(place)
        if places or not (parts := plain_split(text)):
            return [], list(dict.fromkeys(places))
        # One half is enough where the geography has nothing that could contradict the other.
        regions = [*find["region"](parts[1]), *find["half region"](parts[1])]
        places = [p for p in (*find["id"](parts[0]), *find["id"](parts[1])) if self._names[p] == p]
        places = [p for p in places if plain_split(p) is None]
        return regions or ([] if places else find["region"](parts[0])), places

    @cached_property
    def _names(self) -> dict[str, str]:
        return dict(zip(self.ids, self.names, strict=True))

    @cached_property
    def _halves(self) -> dict[str, Matcher]:
        places = {*self._names.items(), *zip(self.ids, self.ids, strict=True)}
        labels = {"place": sorted(places), "region": [(r, r) for r in sorted(set(self.regions))]}
        return {
            f"half {kind}": Matcher(
                (half, label)
                for label, text in pairs
                for half in plain_split(text) or {without_footnote(text)} - {text}
            )
            for kind, pairs in labels.items()
        }

    @cached_property
    def _matchers(self) -> dict[str, Matcher]:
        ids = [(place, place) for place in self.ids]
        names = list(zip(self.names, self.ids, strict=True))
        regions = [(region, region) for region in sorted(set(self.regions))]
        for alias, label in self.aliases.items():
            if label in self.areas:
                (regions if label in self.regions else names).append((alias, label))
        return {"id": Matcher(ids), "place": Matcher(ids + names), "region": Matcher(regions)}

    def locate(self, text: str) -> NDArray[np.intp]:
        """The positions of the places that a user's spelling stands for."""
        return self.areas[self.label(text)]
