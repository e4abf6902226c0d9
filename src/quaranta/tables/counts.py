"""Dated counts side by side: their calendar, their gaps and their running totals."""

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.errors import InputError
from quaranta.tables.source import TableSource
from quaranta.tables.table import Table
from quaranta.tables.wording import counted, first_problems


def calendar(dates: pd.Series) -> pd.DatetimeIndex:
    """The dates that the table has, and those missing from its daily or weekly rhythm."""
    known = pd.DatetimeIndex(dates.unique(), name="date").sort_values()
    steps = np.diff(known.to_numpy()) // np.timedelta64(1, "D")
    if not len(steps):
        return known
    limits.require_at_most(int(steps.sum()), limits.DAYS, "days", "Look for a mistyped year.")
    usual = np.bincount(steps).argmax()
    if (steps % usual).any():
        return known
    return pd.date_range(known[0], known[-1], freq=f"{usual}D", name="date", unit=known.unit)


def clean_counts(counts: pd.DataFrame, name: str, table: Table, rules: TableSource) -> pd.DataFrame:
    """Counts [date, place] since the date before, by the stated rules on gaps and falls."""
    counts = _settle_gaps(counts, name, table, rules)
    changes = counts.ffill().diff().where(counts.notna()) if rules.cumulative else counts
    falls = changes < 0
    fault = "falling total" if rules.cumulative else "negative count"
    if rules.falling == "error":
        _refuse(falls, f"{fault} of {name}", "Mend it, or choose another `falling`.", table)
    rule = rules.falling if rules.cumulative or rules.falling == "keep" else "gap"
    if count := falls.to_numpy().sum():
        size = -changes[falls].sum().sum()
        table.note(
            f'{counted(count, fault)} of {name} ({size:,.0f} in all), settled by falling = "{rule}"'
        )
    if rules.cumulative:
        if rule == "hold":
            counts = counts.cummax()
        elif rule == "revise":
            counts = counts[::-1].cummin()[::-1]
        counts = counts.diff()
    return counts.mask(falls) if rule == "gap" else counts


def _settle_gaps(counts: pd.DataFrame, name: str, table: Table, rules: TableSource) -> pd.DataFrame:
    gaps, rule = counts.isna(), rules.gaps or "skip"
    if not gaps.to_numpy().any():
        return counts
    if rule == "error":
        _refuse(gaps, f"gap in {name}", "Fill it in, or choose another `gaps`.", table)
    table.note(f'{counted(gaps.to_numpy().sum(), "gap")} in {name}, settled by gaps = "{rule}"')
    if rule == "interpolate":
        return counts.interpolate(method="time", limit_area="inside")
    if rule == "zero":
        return counts.ffill() if rules.cumulative else counts.fillna(0.0)
    return counts


def _refuse(wrong: pd.DataFrame, fault: str, hint: str, table: Table) -> None:
    found = np.argwhere(wrong.to_numpy())
    problems = (
        f"{table.name}: a {fault} for {wrong.columns[place]!r} on {wrong.index[day].date()}. {hint}"
        for day, place in found
    )
    if len(found):
        raise InputError(*first_problems(table.name, problems, len(found)))
