"""A line list has a row for each patient or dose, and is read as counts by date.

Each row adds one to its date, in the version of the table that its date of report begins. So a list
is cut at a date, and its last days are completed, as any table of versions is.

A missing onset is imputed by hot deck: the row takes the delay of one
that was reported on the same day. That assumes that onsets are missing at random.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from quaranta.errors import InputError
from quaranta.tables.cells import distinct
from quaranta.tables.constants import LONGEST_LAG, NOTABLE_LOSS
from quaranta.tables.grid import Grid
from quaranta.tables.headings import says
from quaranta.tables.line_columns import OF_EVERY_CASE, LineColumns, event_of
from quaranta.tables.source import TableSource
from quaranta.tables.table import FIRST_DAY, Column, Table
from quaranta.tables.versions import AS_OF, reported_by_lag
from quaranta.time_units import ONE_DAY

ONSET = "onset"
GOLDEN = (5**0.5 - 1) / 2  # whose multiples cover the unit interval evenly
AGE = re.compile(r"(\d{1,3}(?:[.,]\d+)?) ?([^\W\d_]*)\.?(?: old)?")
IN_A_YEAR = {"m mo mos month* mes* mois monat*": 12, "w wk* week*": 52, "d day* dia* jour*": 365}


def prepared(found: LineColumns, *, has_ages: bool) -> tuple[Grid, TableSource, list[Column]]:
    """Return the grid, the keys and the columns with which a line list is read."""
    source, counts, headers = found.source, found.counts, found.grid.headers
    if found.event == "dose" or event_of(headers[found.counted]) == "dose":
        found.refuse_mixed_doses()
    if found.count is None or set(found.samples[found.count]) == {"1"}:
        found.refuse_rows_ruled_out()
    roles = {"date": found.counted, "place": found.place, counts.name: found.count}
    columns = [c for c in found.columns if c.name != counts.name or found.count is not None]
    if has_ages and "age" in (column.name for column in columns):
        roles["age"] = found.age
    if found.reported != found.counted:
        roles[AS_OF] = found.reported
    elif (onset := found.date_of(ONSET)) not in (None, found.counted):
        roles[ONSET] = onset
        columns.append(Column(ONSET, "date"))
    used = {name: position for name, position in roles.items() if position is not None}
    grid = found.with_plain_dates([used[name] for name in ("date", AS_OF, ONSET) if name in used])
    if found.id is not None and headers[found.id] not in (*source.where, *source.exclude):
        # Under such a header as `id` or `name` it would be taken for the places.
        grid = replace(grid, headers=[*headers[: found.id], "", *headers[found.id + 1 :]])
    columns = [replace(c, blanks=True, ranges=False, limits=False) for c in columns]
    keys = {
        "columns": source.columns | {name: headers[position] for name, position in used.items()},
        "line_list": True,
        "layout": "long",
        "cumulative": False,
        "gaps": source.gaps or "zero",
        "versions": "additions",
    }
    return grid, source.model_copy(update=keys), columns


def tally(table: Table, found: LineColumns) -> None:
    """Give each row of a converted line list its count, its date and its date of report."""
    name, header = found.counts.name, table.headers["date"]
    table.frame[name] = table.frame[name].fillna(0.0) if name in table.frame else 1.0
    reported = f", and known from {table.headers[AS_OF]!r}" if AS_OF in table.frame else ""
    table.note(
        f"read as a line list: each of {len(table.frame):,} rows is counted on {header!r}"
        f"{reported}, and a day without a row has none"
    )
    if AS_OF in table.frame and table.frame[AS_OF].nunique() <= 1:  # the day of the download
        table.frame = table.frame.drop(columns=AS_OF)
    if found.id is not None and table.source.duplicates is None:
        _without_repeated_patients(table, found.grid.cells[found.id])
    event = event_of(header)
    if event is None or event in OF_EVERY_CASE:
        _settle_missing_dates(table, name)
    elif count := table.frame["date"].isna().sum():
        table.note(f"{_share(count, table)} have no {header!r}, and are taken to have no {event}")
    table.frame = frame = table.frame.dropna(subset="date")
    if not len(frame):
        raise InputError(f"{table.name}: no row has a {header!r}. Choose another in `columns`.")
    if AS_OF in frame:
        _settle_reports(table)
    steps = np.diff(np.sort(frame["date"].unique())) // ONE_DAY
    is_weekly = len(steps) >= 3 and not (steps % 7).any()
    if event not in (None, "report") and FIRST_DAY not in frame and not is_weekly:
        table.frame[FIRST_DAY] = frame["date"]  # which says that it is the day of the event


def years_in(text: str) -> float | None:
    """Read an age such as 34, 34.5, "34 years" or "8 months"."""
    if not (found := AGE.fullmatch(text)):
        return None
    parts = next((n for words, n in IN_A_YEAR.items() if says(found[2], words)), 1)
    return float(found[1].replace(",", ".")) / parts


def add_up(table: Table, keys: Sequence[str], name: str) -> None:
    """Count the rows. Every place has every age, so that an age without a row has zeros."""
    if ONSET in table.frame:
        table.delay = _delay_to_report(table.frame, name)
    frame = table.frame.assign(row=table.frame.index)
    others = dict.fromkeys(frame.columns.intersection([FIRST_DAY, "age"]).difference(keys), "first")
    frame = frame.groupby(list(keys), as_index=False).agg({name: "sum", "row": "min"} | others)
    if "age" in keys:
        ages = frame[["age"]].drop_duplicates()
        zeros = frame.drop_duplicates("place").drop(columns="age").merge(ages, how="cross")
        frame = pd.concat([frame, zeros.assign(**{name: 0.0})]).drop_duplicates(list(keys))
    table.frame = frame.set_index("row").rename_axis(None)


def with_quiet_days(known: pd.DataFrame, whole: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    """Add a zero for the days before a cut on which nothing was reported, as the list goes on."""
    reports = known[AS_OF if AS_OF in known else "date"]
    is_daily = FIRST_DAY not in known or (known[FIRST_DAY] == known["date"]).all()
    is_daily = is_daily and known["date"].dt.day_of_week.nunique() > 1
    last = min(cut - (reports - known["date"]).min(), whole["date"].max())
    if reports.max() >= cut or last <= known["date"].max() or not is_daily:
        return known
    zero = known[known["place"] == known["place"].mode()[0]] if "place" in known else known
    values = {"date": last, FIRST_DAY: last, AS_OF: cut, ONSET: pd.NaT}
    values |= dict.fromkeys(known.select_dtypes("float"), 0.0)
    zero = zero.iloc[:1].assign(**{key: value for key, value in values.items() if key in known})
    return pd.concat([known, zero.astype(known.dtypes)])


def _delay_to_report(frame: pd.DataFrame, name: str) -> list[float]:
    """Estimate the shares that are reported 0, 1, 2... days after their onset."""
    rows = frame[frame[ONSET] <= frame["date"]]
    rows = pd.DataFrame({"date": rows[ONSET], AS_OF: rows["date"], name: rows[name]})
    shares = reported_by_lag(rows, name) if len(rows) else pd.Series()
    every_day = shares.reindex(range(max(shares.index, default=-1) + 1)).ffill().fillna(0.0)
    return np.trim_zeros(np.diff(every_day, prepend=0.0), "b").tolist()


def _without_repeated_patients(table: Table, ids: pd.Series) -> None:
    codes, values = distinct(ids)
    if len(values) == len(ids):
        return
    frame = table.frame.sort_values(AS_OF, kind="stable") if AS_OF in table.frame else table.frame
    codes = pd.Series(codes, ids.index).mask(ids.isna() | (ids == ""))
    keys = frame.filter(["date", "place", "age"]).assign(id=codes)
    repeats = keys.duplicated() & keys["id"].notna()
    if repeats.any():
        table.note(
            f"left out {_share(repeats.sum(), table)} with the id, the date and the place of "
            f'another, such as row {repeats.idxmax()}. If each counts, give duplicates = "sum".'
        )
        table.frame = frame[~repeats].sort_index()


def _settle_missing_dates(table: Table, name: str) -> None:
    frame, header = table.frame, table.headers["date"]
    if AS_OF in frame and (wanted := frame["date"].isna() & frame[AS_OF].notna()).any():
        table.note(
            f"{_share(wanted.sum(), table)} have no {header!r}. Each is dated by the delay of "
            "another row that was reported on the same day."
        )
        frame.loc[wanted, "date"] = frame[AS_OF][wanted] - _borrowed_delays(frame, wanted, AS_OF)
    if (lost := frame["date"].isna()).any():
        tell = table.warn if lost.mean() > NOTABLE_LOSS else table.note
        tell(
            f"left out {_share(lost.sum(), table)} with no {header!r} and no date of report, such "
            f"as row {lost.idxmax()}. Name a date that they have with columns = {{ as_of = ... }}, "
            "or allow for them in `reported`."
        )


def _settle_reports(table: Table) -> None:
    """Give every row a date of report, which is never before the date that it is counted on."""
    frame, header = table.frame, table.headers[AS_OF]
    # One mistyped year would make a list that is still filling look complete.
    last = frame["date"].max()
    is_far = frame[AS_OF] > last + pd.Timedelta(days=LONGEST_LAG)
    if (
        frame[AS_OF][~is_far].max() <= last + (frame[AS_OF] - frame["date"]).median()
        and is_far.mean() < 0.01
    ):
        table.refuse(
            is_far.to_numpy(),
            lambda row: (
                f"{header} {row[AS_OF].date()} is long after all the others. Mend it, or "
                "leave the row out with `exclude`."
            ),
        )
    if (wanted := frame[AS_OF].isna()).any():
        table.note(
            f"{_share(wanted.sum(), table)} have no {header!r}. Each takes the delay of another "
            "row that was reported on its date."
        )
        reports = frame["date"][wanted] + _borrowed_delays(frame, wanted, "date")
        frame.loc[wanted, AS_OF] = reports.clip(upper=frame[AS_OF].max())
    frame[AS_OF] = frame[AS_OF].where(frame[AS_OF] >= frame["date"], frame["date"])


def _borrowed_delays(frame: pd.DataFrame, wanted: pd.Series, on: str) -> pd.Series:
    """Lend each wanted row the delay of a row reported on its date `on`, or else last before it.

    No later row is a donor, so that a list which is cut at a date is filled in the same way.
    """
    donors = pd.DataFrame({"day": frame[AS_OF], "delay": frame[AS_OF] - frame["date"]}).dropna()
    donors = donors.sort_values(["day", "delay"])
    takers = frame[wanted].sort_values(list(frame.columns.intersection(["place", "age"])) or on)
    days = donors["day"].to_numpy()
    ends = np.searchsorted(days, takers[on].to_numpy(), side="right")
    delays = pd.Series(pd.Timedelta(0), takers.index, dtype="timedelta64[s]")
    if not len(days):
        return delays
    starts = np.searchsorted(days, days[np.maximum(ends - 1, 0)])
    turns = takers.groupby(on).cumcount() + takers[on].dt.day_of_year
    chosen = starts + ((turns.to_numpy() * GOLDEN) % 1 * (ends - starts)).astype(int)
    return delays.mask(ends > 0, donors["delay"].to_numpy()[chosen]).clip(lower=pd.Timedelta(0))


def _share(count: int, table: Table) -> str:
    return f"{count:,} of {len(table.frame):,} rows ({count / len(table.frame):.1%})"
