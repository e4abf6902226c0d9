"""This module turns a calendar's rows into spells, and decides which holds where several meet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import ByDatePlace
from quaranta.errors import InputError
from quaranta.geography.matching import Areas
from quaranta.tables.read import Table
from quaranta.time_units import ONE_DAY

FOR_GOOD = pd.Timestamp("9999-12-31")
FEWEST_GAPS = 3  # of one day each, which are then no accident


def as_spells(table: Table, rows: pd.DataFrame, areas: Areas) -> pd.DataFrame:
    """Gives each row of one measure, or of all levels, its end, and refuses any that overlap."""
    said = ["place", "part", "start", "until", "label", "grade", "share", "strictness"]
    rows = rows[said].reset_index(names="row")
    rows = rows.assign(is_whole=(rows["share"] == 1) & (rows["part"] == ""))
    rows = rows.assign(is_open=rows["until"].isna())
    # Two unnamed parts of a place may be under orders at once, so only their sum is checked.
    is_distinct = rows["is_whole"] | (rows["part"] != "")
    rows = rows[~(is_distinct & rows.duplicated(said))]
    rows = rows.sort_values(["place", "part", "start"], kind="stable")
    rows["until"] = rows["until"].fillna(_next_start(rows))
    distinct = rows[is_distinct[rows.index]]
    _refuse_overlaps(table, distinct)
    if "until" in table.headers:
        _refuse_last_days(table, distinct)
    return _without_repeats(rows, areas)


def extents_of(
    table: Table, spells: pd.DataFrame, areas: Areas, dates: NDArray[np.datetime64]
) -> dict[str, ByDatePlace]:
    """Returns each label's extent, as [date, original place].

    The later order holds, or the narrower of two that start together. But a local order with a
    stated end gives way to a wider one only if that is at least as strict, as a lockdown is.
    """
    labels, codes = np.unique(spells["label"].to_numpy(str), return_inverse=True)
    narrowness = {label: position for position, label in enumerate(areas.widest_first())}
    first, last = (
        np.searchsorted(dates, spells[edge].to_numpy().astype("datetime64[D]"))
        for edge in ("start", "until")
    )
    spells = spells.assign(code=codes, first=first, last=last)
    spells = spells.assign(narrowness=spells["place"].map(narrowness))
    wholes = spells[spells["is_whole"]].sort_values(["first", "narrowness"], kind="stable")
    # A last entry stands for no order at all, which is what the position -1 then finds.
    of_wholes = {
        key: np.append(wholes[key].to_numpy(float), -1)
        for key in ("code", "grade", "first", "narrowness", "strictness", "is_open")
    }
    holding = np.full((len(dates), len(areas.fine.ids)), -1)
    for position, row in enumerate(wholes.itertuples()):
        cells = _cells(row, areas)
        held = holding[cells]
        is_local = (of_wholes["narrowness"][held] > row.narrowness) & (held >= 0)
        stands = (of_wholes["is_open"][held] == 0) & (
            of_wholes["strictness"][held] > row.strictness
        )
        holding[cells] = np.where(is_local & stands, held, position)
    in_force = {key: values[holding] for key, values in of_wholes.items()}
    whole = (in_force["code"] == np.arange(len(labels))[:, None, None]) * in_force["grade"]
    parts, covered = np.zeros_like(whole), np.zeros(holding.shape)
    for row in spells[~spells["is_whole"]].itertuples():
        cells = _cells(row, areas)
        gives_way = row.is_open | (in_force["strictness"][cells] >= row.strictness)
        share = np.where((in_force["first"][cells] > row.first) & gives_way, 0.0, row.share)
        parts[row.code][cells] += share * row.grade
        covered[cells] += share
        if (covered[cells] > 1 + 1e-6).any():
            text = f"with other rows, it covers more than all the people of {row.place}."
            raise InputError(table.problem(row.row, f"{text} Mend the shares or the dates."))
    return dict(zip(map(str, labels), whole * (1 - covered) + parts, strict=True))


def _cells(spell: Any, areas: Areas) -> tuple[slice, NDArray[np.intp]]:
    return slice(spell.first, spell.last), areas.members[spell.place]


def _without_repeats(rows: pd.DataFrame, areas: Areas) -> pd.DataFrame:
    """Joins daily rows into spells, if no row could replace one of another area."""
    is_disjoint = np.bincount(np.concatenate(list(areas.members.values()))).max() == 1
    if not (is_disjoint and (rows["is_open"] & rows["is_whole"]).all()):
        return rows
    said = rows[["place", "label", "grade"]]
    is_new = (said != said.shift()).any(axis="columns")
    return rows[is_new].assign(until=rows["until"].groupby(is_new.cumsum()).max().to_numpy())


def _next_start(rows: pd.DataFrame) -> pd.Series:
    """Finds each row's successor: the next order for its whole place, or for its own part."""

    def following(candidates: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
        later = candidates[[*keys, "start"]].assign(next=candidates["start"]).sort_values("start")
        own = rows[[*keys, "start"]].sort_values("start")
        found = pd.merge_asof(
            own, later, on="start", by=list(keys), direction="forward", allow_exact_matches=False
        )
        return found["next"].set_axis(own.index).fillna(FOR_GOOD).reindex(rows.index)

    of_the_place = following(rows[rows["is_whole"]], ["place"])
    of_the_part = following(rows[~rows["is_whole"]], ["place", "part"])
    return of_the_place.where(rows["is_whole"], np.minimum(of_the_place, of_the_part))


def _with_previous(rows: pd.DataFrame) -> pd.DataFrame:
    earlier = rows.groupby(["place", "part"])[["row", "until"]].shift()
    return rows.assign(previous=earlier["row"], free_from=earlier["until"]).set_index("row")


def _refuse_overlaps(table: Table, rows: pd.DataFrame) -> None:
    def explain(row: pd.Series) -> str:
        is_one_day = "end" in table.headers and row["free_from"] - row["start"] == ONE_DAY
        mend = (
            "`end` is the last day in force. If it is the first day without, head it `until`."
            if is_one_day
            else "Mend the dates, or give `share` if each order is for a part of the place."
        )
        return (
            f"it overlaps row {row['previous']:.0f}, in {row['place']} on {row['start'].date()}. "
            f"{mend}"
        )

    rows = _with_previous(rows).sort_index()
    replace(table, frame=rows).refuse(rows["start"] < rows["free_from"], explain)


def _refuse_last_days(table: Table, rows: pd.DataFrame) -> None:
    """Refuses a day's gap between all spells, which shows that `until` holds their last days."""
    rows = _with_previous(rows)
    gaps = rows["start"] - rows["free_from"]
    is_gap = gaps == ONE_DAY
    if is_gap.sum() >= FEWEST_GAPS and not (gaps == 0 * ONE_DAY).any():
        raise InputError(
            table.problem(
                gaps.index[is_gap].min(),
                "it starts a day after the `until` of the row before, and so on throughout. "
                "`until` is the first day without an order. If it is the last one, head it `end`.",
            )
        )
