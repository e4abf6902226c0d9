"""One metric of several scenarios, rounded together so that the figures add up as they are shown.

Rounded one by one, 5,460 and 5,240 more would read as 5,500 and 5,200 more, but 11,000 in all. So
every figure of a column is rounded to one step, and each change is taken between rounded figures.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from quaranta.features.scenarios.constants import MOST_DIGITS, NEGLIGIBLE
from quaranta.features.scenarios.result import Interval
from quaranta.metrics.units import Unit
from quaranta.report import words
from quaranta.report.words import Worded


class Change(Enum):
    """A change is how a figure differs from the baseline's. Those without a size are words."""

    RISE = "rise"
    FALL = "fall"
    NONE = "no change"
    SLIGHT = "about the same"
    SELDOM = "probably the same"
    UNCLEAR = "could go either way"


class Entry(NamedTuple):
    """An entry is one scenario's figure, and its change if it is compared with the baseline's."""

    figure: Worded
    change: Change | None = None
    size: Worded = Worded("")  # of the change; one without a direction has at most a range


def rounded_together(
    figures: Sequence[Interval], gaps: Sequence[Interval | None], unit: Unit, *, ranges: bool = True
) -> list[Entry]:
    """Write the scenarios' figures, the baseline's first, each with its gap from the baseline's.

    A gap's value must be the difference between the two figures' values.
    """
    slight = [gap is not None and _is_negligible(gap, figures[0].value) for gap in gaps]
    telling = [gap for gap, is_slight in zip(gaps, slight, strict=True) if gap and not is_slight]
    step = _common_step(figures, telling, unit)
    usual, entries = _rounded(figures[0].value, step), []
    for figure, gap, is_slight in zip(figures, gaps, slight, strict=True):
        shown = usual if is_slight else _rounded(figure.value, step)
        entry = Entry(_worded(shown, figure, unit))
        if gap and is_slight:
            entry = entry._replace(change=Change.SLIGHT if gap.value else Change.NONE)
        elif gap:
            entry = Entry(entry.figure, *_change(_rounded(shown - usual, step), gap, unit))
        if not ranges:
            entry = Entry(Worded(entry.figure.value), entry.change, Worded(entry.size.value))
        entries.append(entry)
    return entries


def _is_negligible(gap: Interval, usual: float) -> bool:
    return not any(abs(end) > NEGLIGIBLE * abs(usual) for end in gap)


def _reach(amount: Interval) -> float:
    """Give half the width of an interval, or zero if it has none to speak of."""
    reach = (amount.upper - amount.lower) / 2
    return reach if NEGLIGIBLE * abs(amount.value) < reach < math.inf else 0.0


def _common_step(figures: Sequence[Interval], gaps: Sequence[Interval], unit: Unit) -> float:
    """Choose the coarsest power of ten that leaves two digits of each figure and of each change.

    A narrow interval asks for more, and a change that is lost in its own interval for fewer.
    """
    sizes = [abs(each.value) for each in figures]
    finest = max(unit.least, max(sizes) / 10 ** (MOST_DIGITS - 1))
    sizes += [max(abs(gap.value), _reach(gap) / 3) for gap in gaps]
    steps = [size / 10 for size in sizes] + [_reach(each) for each in figures]
    step = max(min(filter(None, steps), default=1.0), finest)
    return float(10.0 ** math.floor(math.log10(step)))


def _rounded(value: float, step: float) -> float:
    return words.significant(round(value / step) * step, 12)


def _end(end: float, reach: float, unit: Unit) -> float:
    """Round an end of an interval to the digits that its width supports."""
    end = words.supported(end, reach)
    return _rounded(end, unit.least) if unit.least else end


def _worded(shown: float, amount: Interval, unit: Unit) -> Worded:
    """Write a rounded amount with its range, out of which rounding must not take it."""
    if not (reach := _reach(amount)):
        return Worded(unit.exactly(shown))
    low, high = _end(amount.lower, reach, unit), _end(amount.upper, reach, unit)
    if amount.lower <= amount.value <= amount.upper:  # the mean of skewed draws may not be
        low, high = min(low, shown), max(high, shown)
    return Worded(unit.exactly(shown), words.ends(low, high, unit.exactly) if low < high else "")


def _change(shown: float, gap: Interval, unit: Unit) -> tuple[Change, Worded]:
    """Tell which way a change goes, and write its size."""
    low, high = min(gap.value, gap.lower), max(gap.value, gap.upper)  # a NaN end gives way
    less, more = unit.ways
    fall, rise = (_end(max(end, 0), (high - low) / 2, unit) for end in (-low, high))
    if shown and not words.spans_zero(low, high):
        size = _worded(abs(shown), gap.size, unit)
        if gap.lower == gap.upper == 0:  # a mean that a few draws make must not look certain
            size = Worded(size.value, "most likely 0")
        return Change.RISE if shown > 0 else Change.FALL, size
    if shown or (fall and rise):
        both = f"{unit.exactly(fall)} {less} to {unit.exactly(rise)} {more}"
        return Change.UNCLEAR, Worded("", both)
    if _reach(gap) and (fall or rise):
        most = f"up to {unit.exactly(fall or rise)} {less if fall else more}"
        return Change.SELDOM, Worded("", most)
    return Change.SLIGHT, Worded("")
