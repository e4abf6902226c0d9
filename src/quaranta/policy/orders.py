"""This module reads a table of orders into what was in force in each place from each date on.

Agencies keep such tables as spells, as logs of changes or as daily rows. All are read as spells:
a row without an end holds until its place's next row. A table names either one `level` for each
row, of which a place has one at a time, or several measures, each with a grade of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import ByDatePlace
from quaranta.errors import InputError
from quaranta.geography.geography import Geography
from quaranta.geography.matching import Areas, match_places
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.policy.order_table import read_order_table
from quaranta.policy.spells import FOR_GOOD, as_spells, extents_of
from quaranta.policy.values import DateLike, as_day
from quaranta.tables.cells import NUMERIC
from quaranta.tables.labels import fold
from quaranta.tables.read import Table, TableLike
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY

NONE = "none"
"""This is the level of a place that is under no order."""


@dataclass(frozen=True, eq=False)
class Orders:
    """Orders say how far each level or measure is in force in each place, from their first date.

    Attributes:
        name: the table's, for messages.
        dates: those on which anything changes.
        extents: by label, [date, place] from that date on. For a level it is the share of the
            place's people who are under it, and for a measure its mean grade among them.
        exclusive: whether the labels are levels, of which nobody is under two at once.
        rows: the first row of each label in the table.
        listed: by measure, each place's first date with a row, and the first date after its rows.
    """

    name: str
    dates: NDArray[np.datetime64]
    extents: Mapping[str, ByDatePlace]
    exclusive: bool
    rows: Mapping[str, int]
    listed: Mapping[str, NDArray[np.datetime64]]  # [2, place]

    def on(self, label: str, dates: NDArray[np.datetime64]) -> ByDatePlace:
        """Returns a label's extent on these dates."""
        position = np.searchsorted(self.dates, dates, side="right") - 1
        return self.extents[label][position] * (position >= 0)[:, None]

    def frozen_on(self, date: DateLike) -> "Orders":
        """Returns the orders up to a date, after which those of that date stay in force."""
        known = max(int(np.searchsorted(self.dates, as_day(date), side="right")), 1)
        has_begun = self.dates[0] <= as_day(date)
        extents = {label: table[:known] * has_begun for label, table in self.extents.items()}
        return replace(self, dates=self.dates[:known], extents=extents)

    def is_listed(self, label: str, dates: NDArray[np.datetime64]) -> NDArray[np.bool_]:
        """Tells by date and place whether the date lies within the place's rows of a measure."""
        first, until = self.listed[label]
        return (first <= dates[:, None]) & (dates[:, None] < until)


def label_of_level(text: str) -> str:
    """Returns the spelling by which a level is matched. Symbols such as + and - are kept."""
    label = text.strip().casefold()
    return label.removesuffix(".0") if NUMERIC.fullmatch(label) else label


def read_orders(
    source: TableLike, geography: Geography, formulas: Mapping[str, Expression]
) -> Orders:
    """Reads a calendar for the levels that `formulas` lists, from the mildest to the strictest.

    If the table has a column for each measure, their formulas give the grades.
    """
    wanted = names_in(*formulas.values())
    table = read_order_table(source, geography, list(formulas), wanted)
    areas = match_places(table, geography)
    _set_shares(table, areas)
    _set_ends(table)
    is_exclusive = "level" in table.headers or not {"measure", *wanted} & set(table.headers)
    if is_exclusive:
        levels = list(map(label_of_level, formulas))
        layers = [_of_levels(table, levels)]
        _refuse_lists_of_days(table, layers[0], next(iter(levels), None))
    elif "measure" in table.frame:
        layers = list(_of_named_measures(table))
    else:
        layers = list(_of_columns(table, formulas))
    listed = {} if is_exclusive else {r["label"].iloc[0]: _listed(r, areas) for r in layers}
    layers = [as_spells(table, rows, areas) for rows in layers]
    edges = np.concatenate(
        [rows[edge].to_numpy() for rows in layers for edge in ("start", "until")]
    )
    dates = np.unique(edges[edges < FOR_GOOD].astype("datetime64[D]"))
    extents = {
        label: areas.averaged(extent)
        for rows in layers
        for label, extent in extents_of(table, rows, areas, dates).items()
    }
    first_rows = {
        str(label): int(own["row"].min()) for rows in layers for label, own in rows.groupby("label")
    }
    ends = ", with `end` included" if "end" in table.headers else ""
    table.reading.remark(
        f"{counted(len(extents), 'level' if is_exclusive else 'measure')}, changing on "
        f"{counted(len(dates), 'date')} from {dates[0]} to {dates[-1]}{ends}"
    )
    return Orders(table.name, dates, extents, is_exclusive, first_rows, listed)


def _listed(rows: pd.DataFrame, areas: Areas) -> NDArray[np.datetime64]:
    """Returns the dates [2, place] that the rows span. An open row lasts as long as is usual."""
    gaps = rows["start"].drop_duplicates().sort_values().diff().dropna()
    until = rows["until"].fillna(rows["start"] + (gaps.median() if len(gaps) else ONE_DAY))
    spans = rows.assign(until=until).groupby("place").agg({"start": "min", "until": "max"})
    edges = spans.to_numpy("datetime64[D]")
    found = np.array([[edges.max()], [edges.min()]]).repeat(len(areas.geography.ids), axis=1)
    for place, (first, last) in zip(spans.index, edges, strict=True):
        own = areas.index[areas.members[place]]
        found[:, own] = np.minimum(found[0, own], first), np.maximum(found[1, own], last)
    return found


def _set_shares(table: Table, areas: Areas) -> None:
    """Gives each row the share of its area's people that it covers, by default all of them."""
    frame = table.frame
    share = frame["share"] if "share" in frame else pd.Series(np.nan, frame.index)
    if table.source.unit == "percent":
        share = share / 100
    if "people" in frame:
        sizes = {label: areas.fine.residents[own].sum() for label, own in areas.members.items()}
        share = share.fillna(frame["people"] / frame["place"].map(sizes).astype(float))
    if "part" in frame:
        table.refuse(
            share.isna() & (frame["part"] != ""),
            lambda row: f"give the `share` or the `people` of {row['part']}, in {row['place']}.",
        )
    table.frame = frame.assign(share=share.fillna(1.0), part=frame.get("part", ""))
    table.refuse(
        table.frame["share"] > 1 + 1e-9,
        lambda row: (
            f"it covers {row['share']:.3g} times the people of {row['place']}. Give a share from 0 "
            'to 1, or add unit = "percent".'
        ),
    )


def _set_ends(table: Table) -> None:
    """Gives each row its `until`, the first date without it, if the table tells."""
    frame = table.frame
    if {"end", "until"} <= set(frame):
        raise InputError(f"{table.name}: it has both `end` and `until`. Keep one of the two.")
    if "end" in frame:
        frame["until"] = frame["end"] + ONE_DAY
    elif "until" not in frame:
        frame["until"] = pd.Series(pd.NaT, frame.index, frame["start"].dtype)
    table.refuse(
        frame.get("end", frame["until"]) < frame["start"],
        lambda row: f"it ends before its start on {row['start'].date()}. Swap or mend the dates.",
    )
    table.refuse(
        frame["until"] == frame["start"],
        lambda _: (
            "it is never in force, since `until` is the first day without an order. If that column "
            "holds the last days, head it `end`."
        ),
    )


def _of_levels(table: Table, levels: list[str]) -> pd.DataFrame:
    """Labels each row with its level. Without that column, it switches one measure on or off."""
    frame = table.frame
    if "level" not in frame:
        table.frame = frame = frame.assign(value=frame.get("value", 1.0))
        table.refuse(
            ~frame["value"].isin([0, 1]),
            lambda row: f"{row['value']:g} is neither 0 nor 1. Head a column of levels `level`.",
        )
        labels = np.where(frame["value"] > 0, "", NONE)
        return frame.assign(label=labels, grade=1.0, strictness=frame["value"])
    ranks = {label: rank for rank, label in enumerate(levels, start=1)} | {NONE: 0}
    frame = frame.assign(label=frame["level"].map(label_of_level).replace("", NONE), grade=1.0)
    return frame.assign(strictness=frame["label"].map(ranks).fillna(0))


def _of_named_measures(table: Table) -> Iterator[pd.DataFrame]:
    frame = table.frame
    frame = frame.assign(label=frame["measure"].map(fold), grade=frame.get("value", 1.0))
    table.refuse(frame["grade"].isna(), lambda _: "its value is empty. Give 0 to lift a measure.")
    return (rows for _, rows in frame.assign(strictness=frame["grade"].abs()).groupby("label"))


def _of_columns(table: Table, formulas: Mapping[str, Expression]) -> Iterator[pd.DataFrame]:
    for label, formula in formulas.items():
        names = names_in(formula)
        if absent := [name for name in names if name not in table.frame]:
            raise InputError(
                f"{table.name}: there is no column {absent[0]!r} for the measure {label!r}. Name "
                "the measure after its column, or give its `grade` as a formula of columns."
            )
        is_blank = table.frame[names].isna().any(axis="columns")
        table.refuse(
            is_blank & table.frame["until"].notna(),
            lambda _, label=label: f"a cell of {label} is empty. Give 0 if it was not in force.",  # type: ignore[misc]
        )
        if is_blank.any():
            table.note(f"in {counted(is_blank.sum(), 'row')}, {label} is empty and stays as it was")
        rows = table.frame[~is_blank]
        with np.errstate(all="ignore"):
            grades = evaluate(formula, {name: rows[name].to_numpy(float) for name in names})
        rows = rows.assign(label=fold(label), grade=grades * 1.0)
        if rows.empty or not np.isfinite(rows["grade"]).all():
            raise InputError(f"{table.name}: the grade of {label!r} is not a number in every row.")
        yield rows.assign(strictness=rows["grade"].abs())


def _refuse_lists_of_days(table: Table, rows: pd.DataFrame, mildest: str | None) -> None:
    """Refuses rows without ends that never ease an order, and so seem to list its days in force."""
    if rows["until"].notna().any() or rows["label"].isin([NONE, mildest]).any():
        return
    rows = rows[rows["share"] == 1].drop_duplicates(["place", "start"]).sort_values("start")
    following = rows.groupby("place")[["start", "label"]].shift(-1)
    is_repeated = following["label"] == rows["label"]
    is_unbroken = following["start"] - rows["start"] == ONE_DAY
    is_daily = (is_repeated & is_unbroken).sum() > len(rows) / 2
    if mildest is None:  # without levels, a second row can say nothing that the first did not
        is_doubtful = is_repeated
    else:
        is_doubtful = is_daily & ~is_unbroken & (rows["start"] < rows["start"].max())
    if is_doubtful.any():
        number, header = rows.index[is_doubtful][0], table.headers["start"]
        raise InputError(
            table.problem(
                number,
                "it would hold until its place's next row or for good, and no row lifts an order. "
                f'If each row is one day in force, give columns = {{ start = "{header}", end = '
                f'"{header}" }}. Otherwise add a column `end`, or say where an order is lifted '
                "with the `level` none or the `value` 0.",
            )
        )
