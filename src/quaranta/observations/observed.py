"""Counts laid on a run: each with its area, its ages, its own days and, if censored, its range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.engine.inputs import Share
from quaranta.errors import InputError
from quaranta.geography.geography import Geography, Level
from quaranta.observations.declaration import Declaration, earliest
from quaranta.policy.values import DateLike, as_day, days_between
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

ADDITIVE = ("counts", "widths", "tested")


class Column(NamedTuple):
    area: str
    age: str  # empty unless the table is by age
    places: NDArray[np.intp]
    ages: NDArray[np.float64]  # [age or 1], one for those who are counted

    @property
    def label(self) -> str:
        return f"{self.area}, {self.age}" if self.age else self.area


class Rows(NamedTuple):
    """The arrays of a table that the observation model passes to a compiled program."""

    t: Array  # [date]: the last row of the run that each count covers
    spans: Array  # [date, column]
    tested: Array  # [date, column]
    latest: Array  # the run's row for the table's last date
    complete: Array  # the share that is in, by the days before that


@dataclass(frozen=True, eq=False)
class Observed:
    """Observations that have been read: a count for each date and column, or NaN.

    Attributes:
        origin: the run's first date.
        dates: the last day of each row, as the table has it.
        shift: 1 if those are the days of the events, which the run's next row holds; else 0.
        of_events: whether a count is of events, or of the people in a state.
        counts: [date, column]. A censored one is the middle of its range.
        widths: [date, column], of that range; 0 for a count that is known.
        tested: [date, column], for a survey; else 0.
        spans: [date, column]: the days that a count covers, up to its date.
        latest: the table's last date, if its last rows are as they were first reported.
        complete: the share that is in, by the days before `latest`.
        shares: [date of the run or 1, place or 1]: how the reported share is stated to vary.
        falls: the label and date of each count that was negative as reported.
        warnings: likely misreadings, each with its mend.
        versions: the dates on which the table was published, if it has a column `as_of`.
        has_unit: whether the table's keys or header say if its numbers are people or rates.
        ratio: the series' parts, if it is a share such as a concentration and so cannot be summed.
        parts_of_events: those of its parts that count events.
        earlier_growth: [place], the weekly growth before the run, if an epidemic was underway.
    """

    source: Declaration
    geography: Geography
    origin: np.datetime64
    dates: NDArray[np.datetime64]
    columns: Sequence[Column]
    counts: NDArray[np.float64]
    widths: NDArray[np.float64]
    tested: NDArray[np.float64]
    spans: NDArray[np.intp]
    of_events: bool
    shift: int = 0
    latest: np.datetime64 | None = None
    complete: Sequence[float] = ()
    shares: Array = 1.0
    falls: frozenset[tuple[str, np.datetime64]] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    versions: Sequence[np.datetime64] = ()
    has_unit: bool = False
    ratio: Share | None = None
    parts_of_events: frozenset[str] = frozenset()
    earlier_growth: NDArray[np.float64] | None = None

    @property
    def areas(self) -> dict[str, NDArray[np.intp]]:
        """The places that each column counts."""
        return {column.label: column.places for column in self.columns}

    @property
    def is_by_age(self) -> bool:
        return any(column.age for column in self.columns)

    @property
    def noun(self) -> str:
        """What one cell is called in a report."""
        return "sample" if self.ratio or self.is_under_limit.any() else "count"

    @property
    def people(self) -> NDArray[np.float64]:
        """The residents that each column stands for."""
        population = self.geography.population
        return np.array([(population[c.places] * c.ages).sum() for c in self.columns])

    @property
    def is_under_limit(self) -> NDArray[np.bool_]:
        """[date, column]: true for a measurement that is known only to be under `widths`."""
        return self.source.is_continuous & (self.widths > 0) & (2 * self.counts <= self.widths)

    @property
    def t(self) -> NDArray[np.intp]:
        """The last row of the run that the counts of each date cover."""
        return days_between(self.origin, self.dates).astype(np.intp) + self.shift

    @property
    def days(self) -> int:
        """The days that most counts cover."""
        seen = np.isfinite(self.counts)
        return int(np.bincount(self.spans[seen] if seen.any() else self.spans.ravel()).argmax())

    @property
    def rows(self) -> Rows:
        latest = -1 if self.latest is None else days_between(self.origin, self.latest) + self.shift
        complete = np.array([*self.complete, 1.0])
        return Rows(self.t, self.spans, np.nan_to_num(self.tested), np.intp(latest), complete)

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def warning(self, *texts: str) -> Self:
        return replace(self, warnings=(*self.warnings, *texts))

    def on(self, kept: NDArray[Any] | np.bool_ | slice) -> Self:
        """Keep only some of the dates."""
        tables = {name: getattr(self, name)[kept] for name in (*ADDITIVE, "spans", "dates")}
        return replace(self, **tables)

    def until(self, date: DateLike) -> Self:
        """The counts up to a date, as they stand now. `source.known_on` has them as they stood."""
        source = self.source.changed(end=earliest(date, self.source.end))
        return replace(self, source=source).on(self.dates <= as_day(date))

    def without(self, gaps: Array) -> Self:
        return replace(self, counts=np.where(gaps, np.nan, self.counts))

    def trimmed(self) -> Self:
        """Drop the dates and the columns that have no count."""
        seen = np.isfinite(self.counts)
        kept = np.flatnonzero(seen.any(axis=0))
        tables = {name: getattr(self, name)[:, kept] for name in (*ADDITIVE, "spans")}
        return replace(self, columns=[self.columns[c] for c in kept.tolist()], **tables).on(
            seen.any(axis=1)
        )

    def columns_in(self, level: Level) -> dict[str, list[int]]:
        """Find, for each area of a level, the columns within it, none overlapping another."""
        grouping = self.geography.grouping(level)
        taken = {column.age: np.zeros(len(grouping.index), dtype=bool) for column in self.columns}
        found: dict[int, list[int]] = {}
        for position, column in sorted(enumerate(self.columns), key=lambda c: -len(c[1].places)):
            groups = np.unique(grouping.index[column.places])
            if len(groups) == 1 and not taken[column.age][column.places].any():
                found.setdefault(int(groups[0]), []).append(position)
                taken[column.age][column.places] = True
        return {grouping.labels[group]: found[group] for group in sorted(found)}

    def joined(self, tables: Array, own: Sequence[int], seen: Array = True) -> Array:
        """Join some columns of a table [..., date, column] into one, taking those that are `seen`.

        Counts add up. Shares are averaged, weighted by the people that each stands for.
        """
        seen = np.broadcast_to(seen, self.counts.shape)[:, own]
        parts = np.where(seen, tables[..., own], 0.0)
        if not self.ratio:
            return parts.sum(axis=-1)
        weights = seen * self.people[list(own)]
        return (parts * safe_divide(weights, weights.sum(axis=-1, keepdims=True))).sum(axis=-1)

    def summed(self, level: Level, *, by_age: bool = False) -> Self:
        """Sum the places that have rows to the areas of a level. A gap in a part is a gap."""
        groups: dict[tuple[str, str], list[int]] = {}
        for area, positions in self.columns_in(level).items():
            for position in positions:
                groups.setdefault((area, self.columns[position].age * by_age), []).append(position)
        if not groups:
            raise InputError(f"its rows are for wider areas than a {level}. Remove `by`.")
        summed = self._in_groups(groups)
        before, after = (np.isfinite(each.counts).any(axis=1).sum() for each in (self, summed))
        if lost := before - after:
            return summed.noting(f"{counted(lost, 'date')} with gaps cannot be summed by {level}")
        return summed

    def of_all_ages(self) -> Self:
        groups: dict[tuple[str, str], list[int]] = {}
        for position, column in enumerate(self.columns):
            groups.setdefault((column.area, ""), []).append(position)
        return self._in_groups(groups) if self.is_by_age else self

    def week_ends(self, last: np.datetime64) -> NDArray[np.datetime64]:
        """List `last`, and the same weekday of each earlier week since the run began."""
        return np.arange(last, self.origin - self.shift * ONE_DAY, -ONE_WEEK)[::-1]

    def by_week(self, tables: Array, ends: NDArray[np.datetime64]) -> Array:
        """Gather a table [..., date, column] into the weeks that end on `ends`.

        A week's value is the sum of its events or its tests, or else the count on its last day.
        It is NaN unless the counts cover it exactly. For a share it is the mean of the week's
        samples. `tables` may be draws of the counts.
        """
        seen, dates = np.isfinite(self.counts), self.dates
        before = days_between(dates, ends[:, None])  # [week, date]

        def over(weeks: Array, counted: Array = seen) -> Array:
            return (weeks * 1.0) @ np.where(counted, tables, 0.0)

        if self.source.running_total:
            whole = ((before == 0) @ seen) & ((before == WEEK) @ seen)
            return np.where(whole, over(before == 0) - over(before == WEEK), np.nan)
        week = (before >= 0) & (before < WEEK)
        if self.ratio:
            samples = (week * 1.0) @ seen
            return np.where(samples > 0, over(week) / np.maximum(samples, 1), np.nan)
        if not (self.of_events or self.source.is_survey):
            return np.where((before == 0) @ seen, over(before == 0), np.nan)
        inside = seen & (self.spans <= WEEK - (before * week).sum(axis=0)[:, None])
        covered = (week * 1.0) @ (self.spans * inside)
        whole = covered == WEEK if self.of_events else covered > 0
        return np.where(whole, over(week, inside), np.nan)

    def in_weeks(self, last: np.datetime64) -> Self:
        """The counts as `by_week` gives them, in the weeks up to `last`."""
        ends = self.week_ends(last)
        tables = {name: self.by_week(getattr(self, name), ends) for name in ADDITIVE}
        tables |= {name: np.abs(np.nan_to_num(tables[name])) for name in ("widths", "tested")}
        days = WEEK if self.of_events or self.source.is_survey or self.ratio else 1
        source = self.source.changed(running_total=False)
        spans = np.full(tables["counts"].shape, days)
        return replace(self, source=source, dates=ends, spans=spans, **tables)

    def frame(self, **tables: Array) -> pd.DataFrame:
        """A row for each date and column, with its count and the cells of other such tables."""
        labels = {"place": [column.area for column in self.columns]}
        labels |= {"age": [column.age for column in self.columns]} if self.is_by_age else {}
        is_range = self.widths > 0
        known = np.where(self.is_under_limit, self.widths, np.where(is_range, np.nan, self.counts))
        cells = {"observed": known, **tables, "days": self.spans}
        if is_range.any():
            cells["at_least"] = np.where(is_range, self.counts - self.widths / 2, np.nan)
            cells["at_most"] = np.where(is_range, self.counts + self.widths / 2, np.nan)
        cells |= {"tested": self.tested} if self.source.is_survey else {}
        return pd.DataFrame(
            {"date": self.dates.repeat(len(self.columns))}
            | {name: np.tile(texts, len(self.dates)) for name, texts in labels.items()}
            | {name: np.ravel(table) for name, table in cells.items()}
        )

    def _in_groups(self, groups: dict[tuple[str, str], list[int]]) -> Self:
        def reduced(table: Array, how: np.ufunc) -> Array:
            return np.stack([how.reduce(table[:, own], axis=1) for own in groups.values()], axis=1)

        columns = [
            Column(
                *labels,
                np.unique(np.concatenate([self.columns[c].places for c in own])),
                np.max([self.columns[c].ages for c in own], axis=0),
            )
            for labels, own in groups.items()
        ]
        tables: dict[str, Array] = {
            name: np.stack([self.joined(getattr(self, name), own) for own in groups.values()], 1)
            for name in ADDITIVE
        }
        spans = reduced(self.spans, np.maximum)
        summed = replace(self, columns=columns, spans=spans, **tables)
        return summed.without(spans != reduced(self.spans, np.minimum))
