"""Finding the places that a table's labels stand for, on a merged geography too."""

import difflib
import json
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import safe_divide
from quaranta.errors import InputError
from quaranta.geography.geography import ALL, Geography, Kind
from quaranta.tables.cells import looked_up
from quaranta.tables.constants import NOTABLE_LOSS
from quaranta.tables.headings import is_unknown
from quaranta.tables.labels import fold
from quaranta.tables.read import Column, Table
from quaranta.tables.subtotals import names_a_sum
from quaranta.tables.wording import counted, first_problems, some

PLACE_HEADERS = ("id", "place_id", "code", "fips", "province", "county", "district", "area")
DATE = Column("date", "date", also=("day", "datum", "fecha", "data"))


def place_column(geography: Geography, *, required: bool, blanks: bool = False) -> Column:
    def recognise(text: str) -> bool:
        return bool(geography.fits(text) or original(geography)[0].fits(text))

    also = (*PLACE_HEADERS, "location", "name", "region")
    return Column("place", "text", required, also, blanks=blanks, recognise=recognise)


def original(geography: Geography) -> tuple[Geography, NDArray[np.intp]]:
    """The places before any merging, and where each one went."""
    return geography.merged_from or (geography, geography.merging.index)


class Areas:
    """The areas that some spellings stand for, each as a set of the original places."""

    def __init__(self, geography: Geography, texts: Iterable[str], prefer: Kind | None = None):
        self.geography = geography
        self.fine, self.index = original(geography)
        self.labels: dict[str, str] = {}  # by spelling
        self.members: dict[str, NDArray[np.intp]] = {}  # by label
        self.missed: dict[str, Geography] = {}  # by spelling: where it is unknown or ambiguous
        self.ambiguous: set[str] = set()
        texts = list(texts)
        self._groups = geography.merging.members
        order = [geography]
        if self.fine is not geography:
            # A group may bear the name of one of its places. The other spellings tell which.
            of_places = any(self.fine.fits(text) and not geography.fits(text) for text in texts)
            order = [self.fine, geography] if of_places else [geography, self.fine]
        prefer = prefer or _usual_kind(order[0], texts)
        for text in texts:
            self._find(text, order, prefer)

    def _find(self, text: str, order: list[Geography], prefer: Kind | None) -> None:
        within = order[0] if len(order) == 1 or order[0].fits(text) else order[1]
        fits = within.fits(text, prefer)
        if len(fits) != 1:
            self.missed[text] = within
            self.ambiguous.update([text] if fits else [])
            return
        label, members = fits[0], within.areas[fits[0]]
        if within is not self.fine:
            members = np.sort(self._groups[members].indices)
            if not np.array_equal(members, self.fine.areas.get(label, members)):
                label = f"{label} (merged)"
        self.labels[text], self.members[label] = label, members

    def explain(self, text: str) -> str:
        """Why a spelling was missed."""
        return str(self.missed[text].mismatch(text))

    def widest_first(self) -> list[str]:
        """Order the labels so that a place overrides its region, and a region overrides `all`."""
        places = set(self.fine.ids)
        return sorted(
            self.members,
            key=lambda label: (label != ALL, -len(self.members[label]), label in places, label),
        )

    def summed(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum values [original place, ...] over merged places, to [place, ...]."""
        return self._groups @ values

    def averaged(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average values [..., original place] over merged places, weighted by population."""
        if self.fine is self.geography:
            return values
        weights = shares_within(self.fine.residents, self.index)
        # Averaging departures from one member keeps a value shared by all of them exact.
        first = values[..., self._groups.indices[self._groups.indptr[:-1]]]
        first = np.where(np.isfinite(first), first, 0.0)
        return first + self.summed(((values - first[..., self.index]) * weights).T).T


def shares_within(sizes: NDArray[np.float64], groups: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return each member's share of its group. Those of an empty group have equal shares."""
    sizes = np.where(np.bincount(groups, sizes)[groups] > 0, sizes, 1.0)
    return safe_divide(sizes, np.bincount(groups, sizes)[groups])


def _usual_kind(geography: Geography, texts: Sequence[str]) -> Kind | None:
    """Whether the spellings that are clear are all of places, or all of regions."""
    if not (geography.regions and texts):
        return None
    regions = set(geography.regions)
    readings = ({*geography.fits(text, "place"), *geography.fits(text, "region")} for text in texts)
    kinds = {fits <= regions for fits in readings if len(fits) == 1 and ALL not in fits}
    return None if len(kinds) != 1 else "region" if kinds.pop() else "place"


def match_places(
    table: Table,
    geography: Geography,
    columns: Sequence[str] = ("place",),
    *,
    prefer: Kind | None = None,
    lenient: bool = False,
) -> Areas:
    """Put labels of `Areas` in place of a table's spellings, and settle its unknown places.

    Unless the source says otherwise they are an error, or if `lenient` left out and counted.
    The table is left with its known rows either way, so that checking can go on.
    """
    if "place" in columns and "place" not in table.frame:
        table.frame["place"] = ALL
    if fold(table.headers.get(columns[0], "")).startswith("region"):
        prefer = prefer or "region"
    frame = table.frame
    texts = sorted({text for column in columns for text in frame[column].unique().tolist()})
    areas = Areas(geography, texts, prefer)
    numbers = {text: number for number, text in enumerate(areas.labels)}
    found = {column: looked_up(frame[column], numbers) for column in columns}
    known = np.min(list(found.values()), axis=0) >= 0
    labels = pd.array(list(areas.labels.values()), dtype="str")
    table.frame = frame[known].assign(**{c: labels.take(found[c][known]) for c in columns})
    if known.all():
        return areas

    lost = pd.concat([frame[c][found[c] < 0] for c in columns]).sort_index(kind="stable")
    lost = lost.drop_duplicates()
    own = "" if all(map(str.isascii, lost)) else table.reading.encoding_doubt
    doubts = list(filter(None, [own, areas.fine.encoding_doubt]))
    rule = table.source.unknown_places or ("skip" if lenient and known.mean() >= 0.5 else "error")
    if rule == "skip" and areas.ambiguous:
        lost = lost[[text in areas.ambiguous for text in lost]]
    elif rule == "skip" and known.any():
        rows = counted(frame.index[~known].nunique(), "row")
        told = f"left out {rows} for unknown places: {some(lost)}"
        table.note(". ".join([told, *doubts]))
        if table.source.unknown_places is None:
            _doubt_spellings(table, areas, lost, doubts)
        return areas
    problems = (table.problem(row, areas.explain(text)) for row, text in lost.items())
    hint = f'{table.name}: respell labels with `rename`, or give unknown_places = "skip".'
    hints = filter(None, [own, hint if rule == "error" else ""])
    raise InputError(*first_problems(table.name, problems, len(lost)), *hints)


def _doubt_spellings(table: Table, areas: Areas, lost: pd.Series, doubts: list[str]) -> None:
    """Rows without a place, beside a place without rows, are likely the same.

    Reading stops if the two are spelt alike, or if the places without rows hold many of the people.
    """
    fine, has_rows = areas.fine, np.zeros(len(areas.index), dtype=bool)
    for label in areas.members.keys() - {ALL}:
        has_rows[areas.members[label]] = True
    named = lost[[not (is_unknown(text) or names_a_sum(text)) for text in lost]]
    bare = np.flatnonzero(~has_rows)
    if not (len(named) and len(bare) and has_rows.any()):
        return
    names = {fold(fine.names[place]): place for place in bare}
    alike = (
        (row, names[name])
        for row, text in named.items()
        if not text.isdecimal()  # codes are all alike
        for name in difflib.get_close_matches(fold(text), names, n=1, cutoff=0.8)
    )
    found = next(alike, None)
    row, place = found or (named.index[0], bare[fine.residents[bare].argmax()])
    spellings = (named.loc[[row]].iloc[0], fine.ids[place])
    pair = " = ".join(json.dumps(text, ensure_ascii=False) for text in spellings)
    told = (
        f"the rows of {some(named)} fit no place, while there are none for "
        f"{name_places(fine, bare)}. If they are the same, respell them as in "
        f'rename = {{ {pair} }}; if not, give unknown_places = "skip".'
    )
    told = " ".join([told, *doubts])
    is_large = fine.residents[bare].sum() > NOTABLE_LOSS * fine.residents.sum()
    if table.source.file and (found or is_large):  # a data frame takes no keys to choose with
        raise InputError(table.problem(row, told))
    table.warn(told)


def name_places(geography: Geography, positions: Iterable[int]) -> str:
    return some(describe_place(geography, position) for position in positions)


def describe_place(geography: Geography, position: int) -> str:
    place, name = geography.ids[position], geography.names[position]
    return place if name == place else f"{place} ({name})"
