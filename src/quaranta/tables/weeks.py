"""Numbered weeks: how they are counted, which year they belong to, and their days.

ISO 8601 weeks run from Monday and MMWR weeks from Sunday. In both, week 1 holds 4 January. The
weeks of strftime's %U and %W start on the year's first Sunday or Monday, after a short week 0.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from quaranta.errors import InputError, Problem
from quaranta.tables.wording import quoted
from quaranta.time_units import WEEK

FROM_SUNDAY = ("mmwr", "%U")
WITH_WEEK_ZERO = ("%U", "%W")
YEAR_ENDS = (1, 52, 53)  # the numbers that a week which spans New Year can have
FAR_APART = timedelta(weeks=4)  # the least gap that marks a week as a stray, or a season's end
WHICH_WEEKS = (
    'Give the table weeks = "iso" for ISO weeks, Monday to Sunday, or weeks = "mmwr" for MMWR '
    "weeks, Sunday to Saturday."
)
WHICH_WEEK_ZERO = (
    'Give the table weeks = "%U" if week 1 starts on the first Sunday of the year, or '
    'weeks = "%W" if on the first Monday.'
)


class CellError(InputError):
    """A fault that shows in one cell, whose row the caller can find from its `text`."""

    def __init__(self, text: str, complaint: str, *, setting: str = "") -> None:
        super().__init__(Problem(f"{quoted(text)} {complaint}", setting=setting))
        self.text = text


class Week(NamedTuple):
    year: int
    number: int
    kind: str

    @property
    def start(self) -> date:
        """The first of its seven days, which may lie in the year before."""
        anchor = date(self.year, 1, 7 if self.kind in WITH_WEEK_ZERO else 4)
        first = anchor - timedelta((anchor.weekday() + (self.kind in FROM_SUNDAY)) % 7)
        return first + timedelta(weeks=self.number - 1)

    @property
    def end(self) -> date:
        return self.start + timedelta(days=6)

    @property
    def exists(self) -> bool:
        if self.kind in WITH_WEEK_ZERO:
            return self.year in (self.start.year, self.end.year)
        return self.number >= 1 and self.start < Week(self.year + 1, 1, self.kind).start

    def across_new_year(self) -> "Week | None":
        """Return the other week that this label means, if its year is that of the calendar."""
        if self.kind in WITH_WEEK_ZERO or self.number not in YEAR_ENDS:
            return None
        other = self._replace(year=self.year + (1 if self.number == 1 else -1))
        return other if other.exists and self.year in (other.start.year, other.end.year) else None


def days_of_weeks(weeks: Mapping[str, Week], week_year: str | None) -> dict[str, tuple[date, date]]:
    """Return the first and last day of each of a table's weeks, by the text that names it."""
    inner = sorted({week.start for week in weeks.values() if week.number not in YEAR_ENDS})
    meant = {text: _meant(text, week, inner, week_year) for text, week in weeks.items()}
    parts = {(meant[text].start, week.year) for text, week in weeks.items()}
    days = {}
    for text, week in meant.items():
        is_cut = week_year == "calendar" or week.kind in WITH_WEEK_ZERO
        days[text] = _part(week, weeks[text].year, parts) if is_cut else (week.start, week.end)
    return days


def _meant(text: str, week: Week, inner: Sequence[date], week_year: str | None) -> Week:
    """Return the week that a label means, given the starts of those that are beyond doubt."""
    other = None if week_year == "week" else week.across_new_year()
    if other and week.exists and not (inner and _distance(other, inner) <= timedelta(weeks=3)):
        other = None
    if other and week_year == "calendar":
        if week.exists and _distance(week, inner) <= timedelta(weeks=2):
            raise CellError(
                text,
                f"holds days of both January and December {week.year}, as its year is the "
                "calendar's. Date these rows by the first and last day that they cover.",
            )
        return other
    mend = 'If its year is that of the calendar, give the table week_year = "calendar".'
    if not week.exists:
        if week.number == 0 and week.kind not in WITH_WEEK_ZERO:
            raise CellError(text, f"is a week 0, which {week.kind} weeks lack. {WHICH_WEEK_ZERO}")
        absent = f"is no week: {week.year} has no {week.kind.upper()} week {week.number}. Mend it."
        which = f'{WHICH_WEEKS} For those of strftime, give "%U" or "%W".'
        raise CellError(text, " ".join([absent, *([mend] if other else []), which]))
    usual_gap = max((after - before for before, after in pairwise(inner)), default=timedelta(WEEK))
    is_outside = inner and not inner[0] < week.start < inner[-1]
    if other and is_outside and _distance(week, inner) > max(FAR_APART, 2 * usual_gap):
        raise CellError(
            text,
            f"is the week that ends on {week.end}, {_distance(week, inner).days // WEEK} weeks "
            f"from all the others. It may hold days of the week that ends on {other.end}. {mend} "
            'If the week is right, give week_year = "week".',
        )
    return week


def _distance(week: Week, starts: Sequence[date]) -> timedelta:
    return min((abs(week.start - start) for start in starts), default=timedelta.max)


def _part(week: Week, year: int, parts: Collection[tuple[date, int]]) -> tuple[date, date]:
    """Return a week's days within `year`, or all seven if the table passes over its other part."""
    if week.start.year == week.end.year:
        return week.start, week.end
    is_first_part = year == week.start.year
    other_year = year + (1 if is_first_part else -1)
    beyond = week.start + timedelta(weeks=1 if is_first_part else -1)
    if (week.start, other_year) not in parts and (beyond, other_year) in parts:
        return week.start, week.end
    return max(week.start, date(year, 1, 1)), min(week.end, date(year, 12, 31))


def years_of(numbers: Sequence[int], first_year: int, last_number: int) -> dict[int, int]:
    """Return the year of each week or month, from their numbers in the order of the table.

    A table that passes from the end of a year to its start is a season, which spans two years.
    """
    order = list(dict.fromkeys(numbers))
    if sum(after < before for before, after in pairwise(order)) > len(order) / 2:
        order.reverse()  # the newest is first
    turns = any(before - after > 0.75 * last_number for before, after in pairwise(order))
    gaps = [(after - before, after) for before, after in pairwise(sorted(order))]
    widest, resumes = max(gaps, default=(1, 0))
    # Without a gap, the turn may only be where the rows of a place with an earlier start begin.
    opening = resumes if widest > 1 else order[0] if order[0] > last_number / 2 else 0
    return {number: first_year + (turns and number < opening) for number in order}
