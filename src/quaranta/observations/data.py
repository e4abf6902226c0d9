"""What was observed: tables of counts, read and laid on a run's dates and places."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.distributions import Prior, number_or_prior
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography, Level
from quaranta.geography.series import read_series
from quaranta.observations.likelihoods import DEFAULT_LIKELIHOOD, LIKELIHOODS
from quaranta.policy.values import DateLike, age_mask, as_day, days_between
from quaranta.tables.read import TableLike
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted

WEEK = 7


@dataclass(frozen=True, eq=False)
class Observations:
    """A table of date, place and counts, and the series of the model that they measure.

    Rows may be for places, regions or `all`, with gaps. A date is compared with the run's row
    of that date, and a week of events with the sum of its seven rows.

    Attributes:
        series: a compartment, a named transition or a derived series.
        column: the table's column of counts. By default it is named after the series.
        name: tells two sets of observations of one series apart.
        likelihood: the distribution of each count, by its name in `likelihoods.LIKELIHOODS`.
        noise: the likelihood's dispersion, as a number or a prior. By default it is estimated.
        reported: ascertainment, the share of the series that the table counts: a number or a prior.
        by: the level to which rows are summed before they are compared.
        ages: the ages that the table counts. By default, all.
        period: what one row of events covers: a `day`, the `week ending` on its date or the
            `week starting` on it. By default a day, or a week ending if dates are a week apart.
        weekly: sum daily rows to weeks, the last of which ends on the last date.
        running_total: the table holds running totals, to compare with the run's since its start.
        start, end: the first and the last date to use.
        fit: if false, the counts are shown and used for figures, but not fitted.
    """

    series: str
    table: TableLike
    _: KW_ONLY
    column: str | None = None
    name: str = ""
    likelihood: str = DEFAULT_LIKELIHOOD
    noise: float | str | None = None
    reported: float | str = 1.0
    by: Level | None = None
    ages: Sequence[str] = ()
    period: Literal["day", "week ending", "week starting"] | None = None
    weekly: bool = False
    running_total: bool = False
    start: DateLike | None = None
    end: DateLike | None = None
    fit: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.series)
        with Problems() as problems:
            if self.period not in (None, *(periods := ("day", "week ending", "week starting"))):
                problems.add(f"{self.key}.period: {unknown('period', str(self.period), periods)}")
            with problems.at(f"{self.key}.reported"):
                number_or_prior(self.reported)
            with problems.at(f"{self.key}.likelihood"):
                if self.likelihood not in LIKELIHOODS:
                    raise unknown("likelihood", self.likelihood, LIKELIHOODS)
                with problems.at(f"{self.key}.noise"):
                    self._check_dispersion()

    @property
    def key(self) -> str:
        return f"observations.{self.name}"

    @property
    def noise_key(self) -> str:
        return f"{self.key}.{LIKELIHOODS[self.likelihood].dispersion_name}"

    @property
    def reported_key(self) -> str:
        return f"{self.key}.reported"

    @cached_property
    def amounts(self) -> dict[str, float | Prior]:
        """The dispersion and the ascertainment, by key."""
        likelihood = LIKELIHOODS[self.likelihood]
        default = likelihood.dispersion_prior if likelihood.dispersion_name else 1.0
        dispersion = number_or_prior(default if self.noise is None else self.noise)
        return {self.noise_key: dispersion, self.reported_key: number_or_prior(self.reported)}

    def read(self, simulation: Simulation) -> "Observed":
        """The counts that fall within the window and the run, laid on the simulation's places."""
        with Problems() as problems, problems.at(self.key):
            model = simulation.model
            if self.series not in model.series:
                raise unknown("series", self.series, model.series)
            is_incidence = model.is_incidence(self.series) and not self.running_total
            if self.running_total and not model.is_incidence(self.series):
                raise InputError(f"{self.series} counts people, not events. Remove running_total.")
            counts = self._counts(simulation.geography, is_incidence)
            days = self._days_covered(counts.index) if is_incidence else 1
            if self.period == "week starting":
                counts.index += pd.Timedelta(days=days - 1)
            counts = counts.loc[_stamp(self.start) : _stamp(self.end)].dropna(how="all")
            if self.weekly and days == 1 and len(counts):
                counts, days = _weekly(counts, summed=is_incidence), WEEK if is_incidence else 1
            earliest = simulation.dates[0] + days * is_incidence
            inside = counts.loc[_stamp(earliest) : _stamp(simulation.dates[-1])].dropna(how="all")
            if inside.empty:
                raise InputError(
                    f"no count lies within its window and the run, {earliest} to "
                    f"{simulation.dates[-1]}. Look at the table's dates, and at `start` and `end`."
                )
            observed = _laid_out(self, simulation, inside.dropna(axis=1, how="all"), days)
            if outside := int(counts.count().sum() - inside.count().sum()):
                observed = observed.noting(f"left out {counted(outside, 'count')} outside the run")
            observed = observed.summed(self.by) if self.by else observed
            ages = (self.ages,) if isinstance(self.ages, str) else tuple(self.ages)
            return replace(observed, ages=age_mask(ages, simulation.geography)[0])

    def _check_dispersion(self) -> None:
        likelihood = LIKELIHOODS[self.likelihood]
        if self.noise is None:
            return
        if not likelihood.dispersion_name:
            raise InputError(f"{self.likelihood} has none to set. Remove it.")
        given, least = number_or_prior(self.noise), likelihood.least_dispersion
        if given.bounds[0] < least if isinstance(given, Prior) else given <= least:
            raise InputError(f"{likelihood.dispersion_name} must stay above {least:g}.")

    def _counts(self, geography: Geography, is_incidence: bool) -> pd.DataFrame:
        source, column = self.table, self.column or self.series
        if isinstance(source, TableSource) and not is_incidence:
            source = source.model_copy(update={"cumulative": False})  # compared as they stand
        rows = read_series(geography, source, [column])
        counts = rows.pivot(index="date", columns="place", values=column)
        signed = [name for name, each in LIKELIHOODS.items() if each.takes_negative_counts]
        if self.fit and self.likelihood not in signed and (counts < 0).any(axis=None):
            raise InputError(
                f'some counts are negative. Choose another `falling`, or "{signed[0]}".'
            )
        return counts

    def _days_covered(self, dates: pd.Index) -> int:
        gaps = set(np.diff(dates.to_numpy()) // np.timedelta64(1, "D"))
        if self.period == "day" or (self.period is None and (not gaps or 1 in gaps)):
            return 1
        if self.period is None and gaps != {WEEK}:
            raise InputError(
                f"its dates are {min(gaps)} days apart. Say what one row covers: "
                'period = "day", "week ending" or "week starting".'
            )
        if gaps and min(gaps) < WEEK:
            raise InputError("its rows are less than a week apart. To sum them, use weekly = true.")
        return WEEK


@dataclass(frozen=True, eq=False)
class Observed:
    """Observations that have been read: a count for each date and area, or NaN."""

    source: Observations
    geography: Geography
    origin: np.datetime64  # the run's first date
    dates: NDArray[np.datetime64]
    days: int  # of the run, that each count sums
    areas: dict[str, NDArray[np.intp]]  # the places that each column counts
    counts: NDArray[np.float64]  # [date, area]
    ages: Array = 1.0  # [age], one for those who are counted
    notes: tuple[str, ...] = ()

    @property
    def t(self) -> NDArray[np.intp]:
        """[date]: days since the run began."""
        return days_between(self.origin, self.dates).astype(np.intp)

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def until(self, date: DateLike) -> Self:
        kept = self.dates <= as_day(date)
        return replace(self, dates=self.dates[kept], counts=self.counts[kept])

    def columns_in(self, level: Level) -> dict[str, list[int]]:
        """For each area of a level, the columns that lie within it, none overlapping another."""
        grouping = self.geography.grouping(level)
        taken = np.zeros(len(grouping.index), dtype=bool)
        columns: dict[int, list[int]] = {}
        for column, places in sorted(enumerate(self.areas.values()), key=lambda c: -len(c[1])):
            groups = np.unique(grouping.index[places])
            if len(groups) == 1 and not taken[places].any():
                columns.setdefault(int(groups[0]), []).append(column)
                taken[places] = True
        return {grouping.labels[group]: columns[group] for group in sorted(columns)}

    def summed(self, level: Level) -> Self:
        """By the areas of a level, over the places that have rows. A gap in a part is a gap."""
        columns, members = self.columns_in(level), list(self.areas.values())
        if not columns:
            raise InputError(f"its rows are for wider areas than a {level}. Remove `by`.")
        areas = {label: np.concatenate([members[c] for c in own]) for label, own in columns.items()}
        counts = np.stack([self.counts[:, own].sum(axis=1) for own in columns.values()], axis=1)
        summed = replace(self, areas=areas, counts=counts)
        before, after = (np.isfinite(each).any(axis=1).sum() for each in (self.counts, counts))
        if lost := before - after:
            return summed.noting(f"{counted(lost, 'date')} with gaps cannot be summed by {level}")
        return summed


def read_observations(
    observations: "Sequence[Observations | Observed]", simulation: Simulation
) -> list[Observed]:
    read = []
    with Problems() as problems:
        for each in observations:
            with problems.at():
                read.append(each if isinstance(each, Observed) else each.read(simulation))
        keys = [each.source.key for each in read]
        for key in {key for key in keys if keys.count(key) > 1}:
            problems.add(f"{key}: two sets of observations have this name. Give each a `name`.")
    return read


def _stamp(day: DateLike | None) -> pd.Timestamp | None:
    return None if day is None else pd.Timestamp(as_day(day))


def _weekly(daily: pd.DataFrame, *, summed: bool) -> pd.DataFrame:
    """Every seventh day back from the last: its own value, or the sum of the week that it ends."""
    daily = daily.asfreq("D")
    return (daily.rolling(WEEK).sum().round(9) if summed else daily).iloc[::-WEEK].iloc[::-1]


def _laid_out(
    source: Observations, simulation: Simulation, counts: pd.DataFrame, days: int
) -> Observed:
    """Without the counts that only repeat the sum of finer ones on their date."""
    geography = simulation.geography
    areas = {label: places for label, places in geography.areas.items() if label in counts}
    table = counts[list(areas)].to_numpy(dtype=np.float64, copy=True)
    covered = np.zeros((len(table), len(geography.ids)), dtype=bool)
    repeats = 0
    for column, places in reversed(list(enumerate(areas.values()))):
        repeated = covered[:, places].all(axis=1) & np.isfinite(table[:, column])
        repeats += int(repeated.sum())
        table[repeated, column] = np.nan
        covered[:, places] |= np.isfinite(table[:, [column]])
    kept = np.isfinite(table).any(axis=0)
    areas = {label: areas[label] for label, keep in zip(areas, kept, strict=True) if keep}
    dates = counts.index.to_numpy().astype("datetime64[D]")
    observed = Observed(source, geography, simulation.dates[0], dates, days, areas, table[:, kept])
    note = f"left out {counted(repeats, 'count')} for areas whose places all have their own"
    return observed.noting(note) if repeats else observed


def in_weeks(observed: Observed, last: np.datetime64, *, events: bool) -> Observed:
    """The weeks that end on `last` and on the same weekday before it, since the run began.

    A week's value is the sum of its `events`, or else the count on its last day. A week that
    lacks a day is a gap.
    """
    days = pd.date_range(observed.origin, last)
    counts = pd.DataFrame(observed.counts, pd.DatetimeIndex(observed.dates)).reindex(days)
    if observed.source.running_total:
        counts = counts.diff(WEEK)
    is_daily = events and observed.days == 1 and not observed.source.running_total
    weeks = _weekly(counts, summed=is_daily).drop(days[0], errors="ignore").clip(lower=0)
    return replace(
        observed,
        source=replace(observed.source, running_total=False),
        dates=weeks.index.to_numpy().astype("datetime64[D]"),
        days=WEEK if events else 1,
        counts=weeks.to_numpy(dtype=np.float64),
    )
