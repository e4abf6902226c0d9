"""Weekly reports that came a day or two off their usual weekday, as after a holiday."""

import numpy as np
import pandas as pd

from quaranta.tables.inquiry import Inquiry
from quaranta.tables.rhythm import WEEKLY, steps_of
from quaranta.tables.wording import counted
from quaranta.time_units import WEEK

FARTHEST = 2  # days from its weekday, at which a report is still clearly of that week
ON_TIME = 0.75  # the least share of the reports that make a weekday the usual one


def keep_to_the_weekday(inquiry: Inquiry) -> None:
    """Date each stray report of a weekly table by its week's usual day, which has no report."""
    table, rules = inquiry.table, inquiry.rules
    if rules.cumulative or rules.period not in (None, *WEEKLY):
        return  # the exact date then says what a row covers
    reports = table.frame[["date", "place"]].drop_duplicates()
    usual = np.bincount(reports["date"].dt.day_of_week).argmax()

    def days_late(dates: pd.Series) -> pd.Series:
        return pd.to_timedelta((dates.dt.day_of_week - usual + 3) % WEEK - 3, unit="D")

    late = days_late(reports["date"])
    is_off = late.dt.days != 0
    if not 0 < is_off.mean() <= 1 - ON_TIME or late.dt.days.abs().max() > FARTHEST:
        return
    moved = reports.assign(date=reports["date"] - late)
    if moved.duplicated().any() or WEEK not in steps_of(np.unique(moved["date"])):
        return
    first, meant = (each["date"][is_off].min() for each in (reports, moved))
    table.frame["date"] -= days_late(table.frame["date"])
    table.note(
        f"its dates are {meant:%A}s, so the report of {first.date()} is read as that of "
        f"{meant.date()} ({counted(reports['date'][is_off].nunique(), 'date')} like this)"
    )
