"""A value as a user gives it, turned into an array by place and age, or into a timeline."""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax
from quaranta.errors import InputError, Problems
from quaranta.geography.ages import locate_ages
from quaranta.geography.bands import is_band
from quaranta.geography.dated_values import read_dated_values
from quaranta.geography.geography import Geography
from quaranta.geography.matching import match_places, original, place_column
from quaranta.geography.paces import read_paces
from quaranta.geography.series_columns import LAST_DAY
from quaranta.geography.values import (
    by_place,
    by_place_and_age,
)
from quaranta.tables.inquiry import Holds, Unsaid
from quaranta.tables.labels import fold
from quaranta.tables.ledger import Provenance, unrecorded
from quaranta.tables.read import Column, Table, read_table
from quaranta.tables.source import OF_DATED_COUNTS, TableSource
from quaranta.tables.table import FIRST_DAY
from quaranta.time_units import ONE_DAY

Value: TypeAlias = Any
"""A number; a mapping by place, region or age; a table; an array by place; or a `Timeline`."""

DateLike: TypeAlias = dt.date | str | np.datetime64
TABLES = (TableSource, Path, pd.DataFrame, str)
WORKBOOKS = (".xlsx", ".xls", ".xlsm", ".xlsb", ".ods")
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".nc", *WORKBOOKS}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A timeline has values by date: linear between the dates, or in steps, and flat outside.

    Attributes:
        unsaid: the dates for which its table has no value to go by.
        reading: how its table was read, if that is one of people a day.
    """

    dates: NDArray[np.datetime64]
    values: Array  # [date, place or 1], and perhaps an axis of ages
    steps: bool = False
    _: KW_ONLY
    unsaid: Unsaid | None = None
    reading: Provenance | None = None

    def on(self, dates: NDArray[np.datetime64]) -> Array:
        """[date, place or 1, age or 1]"""
        knots = np.arange(len(self.dates))
        position = np.interp(
            days_between(dates[0], dates), days_between(dates[0], self.dates), knots
        )
        before = np.floor(position).astype(int)
        table = self.values if self.values.ndim == 3 else self.values[:, :, None]
        if self.steps:
            return table[before]
        rise = table[np.minimum(before + 1, knots[-1])] - table[before]
        return table[before] + (position - before)[:, None, None] * rise


def as_day(day: DateLike) -> np.datetime64:
    try:
        parsed: Any = dt.date.fromisoformat(day) if isinstance(day, str) else day
        return np.datetime64(parsed, "D")
    except (ValueError, TypeError):
        raise InputError(f"{day!r} is not a date. Write it as 2020-03-09.") from None


def days_between(first: Array, last: Array) -> Array:
    return (last - first) / ONE_DAY


def daily(value: Array | Timeline, dates: NDArray[np.datetime64]) -> Array:
    """A value that has been read, as [date or 1, place or 1, age or 1]."""
    return value.on(dates) if isinstance(value, Timeline) else value[None]


def numbers_in(value: Array | Timeline) -> NDArray[np.float64]:
    """The numbers to check. JAX's are left out: under a trace they have no value yet."""
    array = value.values if isinstance(value, Timeline) else value
    return np.empty(0) if is_jax(array) else array


def read_rate(value: Value, geography: Geography, default: float | None) -> Array | Timeline:
    """[place or 1, age or 1], or a timeline. A region's number holds for each of its places."""
    if isinstance(value, Timeline):
        return value
    if isinstance(value, TABLES):
        keys = _labels(value, geography).frame
        if "date" in keys:
            by_age = bool(geography.ages) and "age" in keys and varies_by("age", value, geography)
            read = read_dated_values(geography, value, default=default, by_age=by_age)
            values = read.values if by_age else read.values[..., 0]
            return Timeline(read.dates, values, read.holds, unsaid=read.unsaid)
        if "age" not in keys:
            return by_place(geography, value, counts=False, default=default)[:, None]
        value = _nested_by_age(value, geography)
    if isinstance(value, Mapping):
        return _rates_from_mapping(value, geography, default)
    return _shaped(value, geography)


def read_count(value: Value, geography: Geography) -> Array:
    """[place, age]. People given for a wider area or age range are split by population."""
    if isinstance(value, TABLES):
        if "age" in _labels(value, geography).frame:
            value = _nested_by_age(value, geography)
        else:
            value = by_place(geography, value, counts=True, default=0.0)
    if isinstance(value, Mapping):
        return _counts_from_mapping(value, geography)
    return _split(_shaped(value, geography), geography)


def read_daily_count(
    value: Value, geography: Geography, among: Array | None = None
) -> Array | Timeline:
    """People a day, as [place, age] or by date. A date without a row in the table has none.

    With `among`, a mask of places and ages, each total is split among those alone.
    """
    if isinstance(value, TABLES) and varies_by("date", value, geography):
        rows = read_dated_counts(value, geography, among, holds="doses")
        dates = np.arange(rows.dates[0] - ONE_DAY, rows.dates[-1] + 2 * ONE_DAY)
        counts = np.zeros((len(dates), *geography.population.shape))
        counts[np.searchsorted(dates, rows.dates)] = rows.values
        return replace(rows, dates=dates, values=counts, steps=True)
    if isinstance(value, Timeline):
        table = value.values if value.values.ndim == 3 else value.values[:, :, None]
        return replace(value, values=_split(table, geography, among))
    if among is None or isinstance(value, (*TABLES, Mapping)):
        return read_count(value, _only(geography, among))
    return _split(_shaped(value, geography), geography, among)


def read_dated_counts(
    source: Value, geography: Geography, among: Array | None = None, *, holds: Holds = "imports"
) -> Timeline:
    """Read people a day as [date, place, age], on each date that a row covers."""
    paces, within = read_paces(geography, source, holds), _only(geography, among)
    labels = paces.counts.columns.to_frame(index=False)
    labels = labels if labels["age"].any() else labels.drop(columns="age")
    # A schedule holds for days on end, and is then split among places and ages once.
    schedules, days = np.unique(paces.counts.fillna(-1.0), axis=0, return_inverse=True)
    rows = (labels.assign(value=each)[each >= 0] for each in schedules)
    counts = np.stack([read_count(as_mapping(r, "value", geography), within) for r in rows])[days]
    dates = paces.counts.index.to_numpy("datetime64[D]")
    told = f"{counts.sum():,.0f} people from {dates[0]} to {dates[-1]}"
    if empty := int(days_between(dates[0], dates[-1])) + 1 - len(dates):
        told += f"; none on the {empty:,} dates between with no row"
    paces.reading.remark(told)
    return Timeline(dates, counts, unsaid=paces.unsaid, reading=paces.reading)


def _only(geography: Geography, among: Array | None) -> Geography:
    if among is None or among.all():
        return geography
    among = np.broadcast_to(among, geography.population.shape)
    merged = geography.merged_from
    merged = merged and (_only(merged[0], among[merged[1]]), merged[1])
    return replace(geography, population=geography.population * among, merged_from=merged)


def _split(counts: Array, geography: Geography, among: Array | None = None) -> Array:
    """[..., place, age], by population along each of the two axes that has length one."""
    population = geography.population * (1.0 if among is None else among)
    if counts.shape[-2:] == population.shape:
        return counts
    # An empty place keeps its count, so that seeding one is refused and not lost.
    weights = np.where(population.sum(axis=1, keepdims=True) > 0, population, 1e-30)
    spread = tuple(axis for axis in (-2, -1) if counts.shape[axis] == 1)
    return counts * weights / weights.sum(axis=spread, keepdims=True)


def is_formula(value: Value) -> bool:
    """Text is a formula, unless it names a file."""
    return isinstance(value, str) and PurePath(value).suffix.lower() not in TABLE_SUFFIXES


def place_mask(places: tuple[str, ...], geography: Geography) -> NDArray[np.float64]:
    """[place or 1, 1]: one where a measure applies."""
    if not places:
        return np.ones((1, 1))
    mask = np.zeros((len(geography.ids), 1))
    for place in places:
        mask[geography.locate(place)] = 1.0
    return mask


def age_mask(ages: tuple[str, ...], geography: Geography) -> NDArray[np.float64]:
    """[1, age or 1]: one for those to whom a measure applies."""
    if not ages:
        return np.ones((1, 1))
    mask = np.zeros((1, len(geography.ages)))
    for band in ages:
        mask[:, locate_ages(geography, band)] = 1.0
    return mask


def _shaped(value: Value, geography: Geography) -> Array:
    if not is_jax(value):
        if isinstance(value, bool) or not isinstance(value, Real | np.ndarray | list | tuple):
            raise InputError(f"{value!r} is not a number, nor a table of numbers by place.")
        value = np.asarray(value, dtype=np.float64)
    array = value.reshape(-1, 1) if value.ndim < 2 else value
    places, ages = geography.population.shape
    if array.ndim > 2 or array.shape[0] not in (1, places) or array.shape[1] not in (1, ages):
        raise InputError(
            f"an array of shape {value.shape} does not fit {places} places and {ages} age bands."
        )
    return array


def varies_by(column: str, source: Value, geography: Geography) -> bool:
    """Whether a table has a column `date` or `age`, on which `where` has made no choice."""
    table = _labels(source, geography)
    chosen = map(fold, table.source.where)
    return column in table.frame and fold(table.headers.get(column, column)) not in chosen


def _labels(table: Value, geography: Geography) -> Table:
    if isinstance(table, TableSource):
        table = type(table)(**table.stated(without=OF_DATED_COUNTS))
    columns = [
        replace(LAST_DAY, required=False),
        Column(FIRST_DAY, "date", required=False, periods=True),
        Column("age", "text", required=False, blanks=True),
        place_column(geography, required=False),
        Column("value", "number", required=False, blanks=True, shares=True),
    ]
    with unrecorded():  # it is read again once its kind is known
        found = read_table(table, columns, wide=("date", "value"))
        keys = found.frame.columns.intersection(["place", "age"]).tolist()
        if "date" in found.frame or (keys and not found.frame.duplicated(keys).any()):
            return found
        # Only dates can tell these rows apart, so they are looked for under any header.
        with suppress(InputError):
            return read_table(table, [LAST_DAY, *columns[1:]], wide=("date", "value"))
        return found


def _nested_by_age(source: Value, geography: Geography) -> dict[str, Any]:
    place = place_column(geography, required=False)
    table = read_table(source, [place, Column("age", "text"), Column("value", "number")])
    match_places(table, geography)
    table.settle_duplicates(["place", "age"], ["value"])
    return as_mapping(table.frame, "value", geography)


def as_mapping(frame: pd.DataFrame, column: str, geography: Geography) -> dict[str, Any]:
    """A matched table's numbers by place, and within each by age if it has ages."""
    fine, _ = original(geography)
    # A place may bear its region's name, and the table has settled which of the two it means.
    regions = {name: f"region:{name}" for name in set(fine.regions) - set(fine.ids)}
    places = [regions.get(label, label) for label in frame["place"]]
    if "age" not in frame:
        return dict(zip(places, frame[column], strict=True))
    groups = frame.assign(place=places).groupby("place")
    return {str(key): dict(zip(rows["age"], rows[column], strict=True)) for key, rows in groups}


def _is_by_age(values: Mapping[str, Any], geography: Geography) -> bool:
    keys = [key for key in values if key != "default"]
    return bool(geography.ages) and any(
        key not in geography.areas
        and (key in geography.ages if key.isdigit() else is_band(key))  # a bare number may be an id
        for key in keys
    )


def _rates_by_age(values: Value, geography: Geography, default: float | None) -> Array:
    if not isinstance(values, Mapping):
        return np.full(geography.population.shape[1], values, dtype=np.float64)
    fallback = values.get("default", default)
    rates = np.full(geography.population.shape[1], fallback, dtype=np.float64)
    given = np.zeros(len(rates), dtype=int)
    for band, rate in values.items():
        if band != "default":
            positions = locate_ages(geography, band)
            rates[positions] = rate
            given[positions] += 1
    for band, times in zip(geography.ages, given, strict=False):
        if times > 1 or (times == 0 and fallback is None):
            raise InputError(f"ages {band} are given {times} times. Give each band one value.")
    return rates


def _rates_from_mapping(
    values: Mapping[str, Any], geography: Geography, default: float | None
) -> Array:
    if _is_by_age(values, geography):
        return _rates_by_age(values, geography, default)[None]
    if not any(isinstance(entry, Mapping) for entry in values.values()):
        return by_place(geography, values, counts=False, default=default)[:, None]
    rows = {place: _rates_by_age(entry, geography, np.nan) for place, entry in values.items()}
    by_place(geography, dict.fromkeys(rows, 0.0), counts=False, default=0.0)  # unknown ones, once
    columns = []
    with Problems() as problems:
        for age, band in enumerate(geography.ages or ("all",)):
            # An age that a place leaves out falls to its region, and only then to the default.
            given = {key: row[age] for key, row in rows.items() if not np.isnan(row[age])}
            with problems.at(f"ages {band}"):
                columns.append(by_place(geography, given, counts=False, default=default))
    return np.stack(columns, axis=1)


def _counts_from_mapping(values: Mapping[str, Any], geography: Geography) -> Array:
    if _is_by_age(values, geography):
        values = {"all": values}
    if not any(isinstance(entry, Mapping) for entry in values.values()):
        return read_count(by_place(geography, values, counts=True, default=0.0), geography)
    return by_place_and_age(geography, values)
