"""Dated counts side by side: their calendar, their gaps and their running totals.

Gaps are settled in each part, then parts are summed, and only then are falls settled: a patient
who is moved from one part to another leaves the sum as it was.
"""

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.errors import InputError
from quaranta.tables.source import TableSource
from quaranta.tables.table import Table
from quaranta.tables.wording import counted, first_problems
from quaranta.time_units import ONE_DAY

DAYS = "days covered"
FILLING = ("zero", "interpolate")


def calendar(dates: pd.Series, *, fill: bool, step: int | None = None) -> pd.DatetimeIndex:
    """The dates that the table has, and those missing from its rhythm.

    If gaps are to be filled, a table that is not by week or by month is by day. `step` is the
    days between rows, if that is known.
    """
    known = pd.DatetimeIndex(dates.unique(), name="date").sort_values()
    steps = np.diff(known.to_numpy()) // ONE_DAY
    if not len(steps):
        return known
    limits.require_at_most(int(steps.sum()), limits.DAYS, "days", "Look for a mistyped year.")
    usual = step or np.bincount(steps).argmax()
    if step != 1 and (known.is_month_end.all() or known.is_month_start.all()):
        rhythm = "ME" if known[0].is_month_end else "MS"
    elif fill and not step:
        rhythm = "D" if (steps % 7).any() else "7D" if (steps % usual).any() else f"{usual}D"
    elif (steps % usual).any():
        return known
    else:
        rhythm = f"{usual}D"
    return pd.date_range(known[0], known[-1], freq=rhythm, name="date", unit=known.unit)


def settle_gaps(counts: pd.DataFrame, name: str, table: Table, rules: TableSource) -> pd.DataFrame:
    gaps, rule = counts.isna(), rules.gaps or "skip"
    if not gaps.to_numpy().any():
        return counts
    if rule == "error":
        _refuse(gaps, f"gap in {name}", "Fill it in, or choose another `gaps`.", table)
    settled = counts
    if rule == "interpolate":
        settled = counts.interpolate(method="time", limit_area="inside")
    if rule == "zero":
        settled = (counts.ffill() if rules.cumulative else counts).fillna(0.0)
    left = settled.isna().to_numpy().sum() if rule in FILLING else 0
    told = f'{counted(gaps.to_numpy().sum() - left, "gap")} in {name}, settled by gaps = "{rule}"'
    table.note(f"{told}; {left:,} at the ends are skipped" if left else told)
    return settled


def rises(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the rise of each running total since the last known one, however long ago."""
    return totals.ffill().diff().where(totals.notna())


def settle_falls(counts: pd.DataFrame, name: str, table: Table, rules: TableSource) -> pd.DataFrame:
    """Counts [date, area], or the `rises` of running totals, by the stated rule on falls."""
    changes = rises(counts) if rules.cumulative else counts
    falls = changes < 0
    fault = "falling total" if rules.cumulative else "negative count"
    if rules.falling == "error":
        _refuse(falls, f"{fault} of {name}", "Mend it, or choose another `falling`.", table)
    rule = rules.falling if rules.cumulative or rules.falling == "keep" else "gap"
    if count := falls.to_numpy().sum():
        size, first = -changes[falls].sum().sum(), _cell(falls, *np.argwhere(falls.to_numpy())[0])
        table.note(
            f"{counted(count, fault)} of {name} ({size:,.0f} in all, the first {first}), "
            f'settled by falling = "{rule}"'
        )
    if rule == "hold":
        return rises(counts.cummax())
    if rule == "revise":
        return rises(counts[::-1].cummin()[::-1])
    return changes.mask(falls) if rule == "gap" else changes


def _cell(cells: pd.DataFrame, day: int, column: int) -> str:
    label = cells.columns[column]
    area = ", ".join(filter(None, label)) if isinstance(label, tuple) else label
    return f"for {area!r} on {cells.index[day].date()}"


def _refuse(wrong: pd.DataFrame, fault: str, hint: str, table: Table) -> None:
    found = np.argwhere(wrong.to_numpy())
    problems = (f"{table.name}: a {fault} {_cell(wrong, *cell)}. {hint}" for cell in found)
    if len(found):
        raise InputError(*first_problems(table.name, problems, len(found)))
