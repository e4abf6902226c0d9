"""One metric of several scenarios, rounded together so that the figures add up as they are shown.

Rounded one by one, 5,460 and 5,240 more would read as 5,500 and 5,200 more, but 11,000 in all. So
every figure of a column is rounded to one step, and each change is taken between rounded figures.
"""

import math
from collections.abc import Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from quaranta.features.scenarios.constants import MOST_DIGITS, NEGLIGIBLE
from quaranta.features.scenarios.result import Interval
from quaranta.metrics.metric import Metric, OverDates
from quaranta.metrics.units import SHARE, Unit
from quaranta.report import words
from quaranta.report.words import Worded

RARE = "nearly always none"  # in the place of a change's range, if that is from 0 to 0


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

    def change_in_words(self, unit: Unit) -> Worded:
        """Write the change as "500 more (200 to 900)", or as one without a direction."""
        if self.change not in (Change.RISE, Change.FALL):
            return Worded(self.change.value if self.change else "", self.size.range)
        return Worded(f"{self.size.value} {unit.ways[self.change is Change.RISE]}", self.size.range)


def keeps_its_median(metric: Metric) -> bool:
    """Tell whether a metric is shown as a median even where its draws are skewed.

    The mean of a total is what to expect. That of a peak or of a last count is neither likely nor
    the risk of passing a capacity, and lies on no curve.
    """
    return metric.over_dates in (OverDates.MAX, OverDates.LAST)


def rounded_together(
    figures: Sequence[Interval],
    gaps: Sequence[Interval | None],
    unit: Unit,
    *,
    ranges: bool = True,
    coarsest: float = math.inf,
) -> list[Entry]:
    """Write the scenarios' figures, the baseline's first, each with its gap from the baseline's.

    A gap's value must be the difference between the two figures' values. `coarsest` is the step of
    any other figures with which these must agree.
    """
    step = min(common_step(figures, gaps, unit), coarsest)
    usual, entries = _rounded(figures[0].value, step), []
    for figure, gap in zip(figures, gaps, strict=True):
        is_slight = gap is not None and _is_negligible(gap, figures[0].value)
        shown = usual if is_slight else _rounded(figure.value, step)
        if gap and not is_slight and abs(gap.value) < 10 * step and abs(usual) >= 100 * step:
            # A change's only digit must be right, and a figure's third can better take the slack.
            shown = _rounded(usual + _rounded(gap.value, step), step)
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


def common_step(figures: Sequence[Interval], gaps: Sequence[Interval | None], unit: Unit) -> float:
    """Choose the coarsest power of ten that leaves two digits of each figure and shows each change.

    A narrow interval asks for more digits.
    """
    sizes, usual = [abs(each.value) for each in figures], figures[0].value
    finest = max(unit.least, max(sizes) / 10 ** (MOST_DIGITS - 1))
    steps = [size / 10 for size in sizes] + [_reach(each) for each in figures]
    steps += [_step_for(gap, usual) for gap in gaps if gap and not _is_negligible(gap, usual)]
    step = max(min(filter(None, steps), default=1.0), finest)
    return float(10.0 ** math.floor(math.log10(step)))


def _step_for(gap: Interval, usual: float) -> float:
    """Give the coarsest step that shows a change.

    It keeps two digits, but only one if the second is lost in its interval, or would give the
    baseline a fourth. One that may be zero need not show at all.
    """
    size, blur = abs(gap.value), _reach(gap) / 10
    first_digit = words.significant(size, 1)
    if gap.lower <= 0 <= gap.upper:
        return max(size / 10, blur, min(first_digit, abs(usual) / 100))
    return max(size / 10, min(size, blur), min(first_digit, abs(usual) / 100))


def _rounded(value: float, step: float) -> float:
    return words.significant(round(value / step) * step, 12)


def _written(rounded: float, unit: Unit) -> str:
    if unit == SHARE:
        return f"{words.exactly(words.significant(100 * rounded, 12))} %"
    return unit.exactly(rounded)


def _end(end: float, reach: float, unit: Unit) -> float:
    """Round an end of an interval to the digits that its width supports."""
    end = words.supported(end, reach)
    return _rounded(end, unit.least) if unit.least else end


def _worded(shown: float, amount: Interval, unit: Unit) -> Worded:
    """Write a rounded amount with its range, out of which rounding must not take it."""
    if not (reach := _reach(amount)):
        return Worded(_written(shown, unit))
    low, high = _end(amount.lower, reach, unit), _end(amount.upper, reach, unit)
    if amount.lower <= amount.value <= amount.upper:  # the mean of skewed draws may not be
        low, high = min(low, shown), max(high, shown)
    write = partial(_written, unit=unit)
    return Worded(write(shown), words.ends(low, high, write) if low < high else "")


def _change(shown: float, gap: Interval, unit: Unit) -> tuple[Change, Worded]:
    """Tell which way a change goes, and write its size."""
    low, high = min(gap.value, gap.lower), max(gap.value, gap.upper)  # a NaN end gives way
    less, more = unit.ways
    fall, rise = (_end(max(end, 0), (high - low) / 2, unit) for end in (-low, high))
    if shown and not words.spans_zero(low, high):
        size = _worded(abs(shown), gap.size, unit)
        if gap.lower == gap.upper == 0:  # a mean that a few draws make must not look certain
            size = Worded(size.value, RARE)
        return Change.RISE if shown > 0 else Change.FALL, size
    if shown or (fall and rise):
        both = f"{_written(fall, unit)} {less} to {_written(rise, unit)} {more}"
        return Change.UNCLEAR, Worded("", both)
    if _reach(gap) and (fall or rise):
        most = f"up to {_written(fall or rise, unit)} {less if fall else more}"
        return Change.SELDOM, Worded("", most)
    return Change.SLIGHT, Worded("")
