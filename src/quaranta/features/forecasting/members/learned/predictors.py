"""This module describes each week of a table of counts by the predictors that the network reads.

Counts are [week, ..., area], without gaps, so that many simulated tables can be described at once.
A week's predictors use no later week. Nearly all are ratios of counts, in logarithms, and every one
is bounded, so no count, however odd, takes the network far from what it was trained on.
The factors and offsets only bring each to a size near one: training finds what it is worth.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import WEEKS_AHEAD
from quaranta.features.forecasting.members.counts import YEAR, lagged, within_the_year

LAGS = (0, 1, 2, 3, 4, 5, 6, 8, 11, 16)  # growth is measured between each and the next
BOUND = 4.0


def predictors(
    counts: NDArray,
    people: NDArray,
    week_of_year: NDArray,
    supporting: Sequence[NDArray],
    origins: slice,
) -> NDArray:
    """Return the predictors [week, ..., area, predictor]. A last area is added for the total.

    Args:
        people: the residents [..., area].
        week_of_year: [week, ..., 1], the weeks from 1 January to the end of each week.
        supporting: the totals [week, ..., 1] of other sets of counts, with NaN for gaps.
        origins: the weeks that are wanted.
    """
    counts, people = with_total(counts), with_total(people + 1.0)
    own = _shape_of_the_curve(counts)
    total = counts[..., -1:]
    weeks = _age(counts)
    to_new_year = within_the_year(week_of_year)
    columns = [
        *own,
        *(each[..., -1:] for each in own),
        *_among_the_areas(counts, people),
        *_earlier_years(np.log1p(counts)),
        *_lead(np.log1p(total), supporting),
        *(np.maximum(1 - np.abs(to_new_year - week), 0) for week in range(-WEEKS_AHEAD, 4)),
        np.log1p(np.minimum(weeks, 3 * YEAR)) - 3,
        2 / (1 + weeks),
    ]
    wanted = np.broadcast_arrays(*(each[origins] for each in columns))
    return np.stack(wanted, axis=-1, dtype=np.float32).clip(-BOUND, BOUND)


def with_total(table: NDArray) -> NDArray:
    return np.concatenate([table, table.sum(axis=-1, keepdims=True)], axis=-1)


def _shape_of_the_curve(counts: NDArray) -> list[NDArray]:
    """Describe each series alone: its growth, its noise, and its height beside earlier waves."""
    level = np.log1p(counts)
    growth = [
        (lagged(level, near) - lagged(level, far)) / np.clip(_age(level) - near, 1, far - near)
        for near, far in pairwise(LAGS)
    ]
    bend = np.abs(growth[0] - growth[1]) * (_age(level) > 1)
    peak, burden = np.maximum.accumulate(level), np.log1p(_smoothed(counts, 12))
    earlier = round(YEAR / 3)  # weeks ago, which is before the present wave
    return [
        *(3 * each for each in growth),
        np.minimum(level, 10) / 2 - 2,
        *(np.log(_smoothed(bend, weeks) + 0.02) + 2 for weeks in (4, 26)),
        (level - peak) / 2,
        2 * np.exp(level - peak),
        (level - lagged(peak, earlier)) / 2,
        level - burden,
        level - _smoothed(level, 26),
        3 * np.sqrt(_smoothed(growth[0] ** 2, 26)) - 1,
        _reversion(level, growth[0]),
        *_evenness(growth[0]),
        burden - np.maximum.accumulate(burden),
        (burden - lagged(np.maximum.accumulate(burden), earlier)) / 2,
    ]


def _evenness(growth: NDArray) -> list[NDArray]:
    """Say how even growth has been for some weeks, alone and times that growth."""
    growth = np.concatenate([growth[1:2], growth[1:]])  # the first week has none
    mean = _smoothed(growth, 5)
    # The guess stands for the weeks before the first, so a short series is not called even.
    variance = np.abs(_smoothed(growth**2, 5) - mean**2) + 0.02 * np.exp(-_age(growth) / 3)
    evenness = np.exp(-np.sqrt(variance) / 0.06)
    return [3 * evenness, 10 * evenness * mean]


def _reversion(level: NDArray, growth: NDArray) -> NDArray:
    """Return the change in growth that the level's distance from its mean has foretold so far."""
    distance = level - _smoothed(level, 12)
    before, change = lagged(distance, 2), growth - lagged(growth, 2)
    slope = _smoothed(before * change, YEAR) / (_smoothed(before**2, YEAR) + 0.02)
    return 5 * slope * distance


def _among_the_areas(counts: NDArray, people: NDArray) -> list[NDArray]:
    """Compare each area with the total, and say how the typical area has grown."""

    def excess(table: NDArray, sizes: NDArray) -> NDArray:
        return np.log1p(table) - np.log1p(table[..., -1:] * sizes / sizes[..., -1:])

    so_far, level = counts.cumsum(axis=0) + 1, np.log1p(counts)
    recent = _smoothed(counts, 12)
    growth, weights = (level - lagged(level, 1))[..., :-1], np.sqrt(so_far[..., :-1])
    typical = np.average(growth.clip(-1, 1), axis=-1, weights=weights, keepdims=True)
    return [
        *(excess(table, sizes) for table in (counts, recent) for sizes in (so_far, people)),
        np.log(so_far / so_far[..., -1:]) / 2,
        3 * typical,
        3 * lagged(typical, 1),
    ]


def _earlier_years(level: NDArray) -> list[NDArray]:
    """Say what followed this week of the year before, and how well that has foretold growth."""
    weeks, total = np.arange(len(level)), level[..., -1:]
    apart = np.subtract.outer(weeks, weeks)

    def years_ago(values: NDArray, ahead: int, width: float) -> NDArray:
        """Average the weeks of earlier years that lie within `width` of the one `ahead`."""
        in_the_year = within_the_year(apart + ahead)
        kernel = np.maximum(1 - np.abs(in_the_year) / width, 0) * (apart > YEAR / 2) * (weeks > 0)
        kernel /= np.maximum(kernel.sum(axis=1, keepdims=True), width)
        return np.tensordot(kernel, values, 1)

    growth = (level - lagged(level, 1)).clip(-1, 1)
    of_total, is_known = growth[..., -1:], years_ago(np.ones_like(total), 0, 5)
    usual, actual = years_ago(of_total, -2, 5), _smoothed(of_total, 3) * is_known
    agreement = (usual * actual).cumsum(axis=0) / (0.2 + (usual**2 + actual**2).cumsum(axis=0))
    return [
        *(3 * years_ago(of_total, ahead, 1) for ahead in range(-1, WEEKS_AHEAD + 1)),
        *(5 * years_ago(of_total, ahead, 5) for ahead in (-7, -2, 3, 8)),
        5 * years_ago(growth, 3, 5),
        years_ago(total, 0, 5) - is_known * total,
        years_ago(total, 6, 5) - years_ago(np.ones_like(total), 6, 5) * total,
        years_ago(level, 2, 5) - years_ago(np.ones_like(total), 2, 5) * level,
        is_known,
        4 * agreement,
    ]


def _lead(total: NDArray, supporting: Sequence[NDArray]) -> list[NDArray]:
    """Say how much faster other counts have grown, alone and times what that has foretold."""
    growth = total - lagged(total, 1)
    gaps, foretold = [], []
    for other in map(np.log1p, supporting):
        gap = np.nan_to_num(other - lagged(other, 1) - growth).clip(-1, 1)
        before, change = lagged(gap, 1), (growth - lagged(growth, 1)).clip(-1, 1)
        slope = (before * change).cumsum(axis=0) / (0.1 + (before**2).cumsum(axis=0))
        gaps.append(gap)
        foretold.append(slope * gap)
    gap, lead = (np.mean(each or [0 * growth], axis=0) for each in (gaps, foretold))
    return [3 * gap, 3 * lagged(gap, 1), 3 * lead]


def _age(table: NDArray) -> NDArray:
    """Return the number of weeks before each, in a shape that broadcasts with the table."""
    return np.arange(len(table)).reshape(-1, *[1] * (table.ndim - 1))


def _smoothed(table: NDArray, weeks: float) -> NDArray:
    """Return an exponential moving average, whose memory is so many weeks."""
    from scipy.signal import lfilter  # which is slow to import, and needless until a forecast

    kept = np.exp(-1 / weeks)
    return lfilter([1 - kept], [1, -kept], table, axis=0) / (1 - kept ** (_age(table) + 1))
