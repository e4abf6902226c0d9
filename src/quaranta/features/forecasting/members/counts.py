"""This module holds the operations on tables of weekly counts that the members share."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import LOG_OFFSET

YEAR = 365.25 / 7  # weeks


def since_the_first(counts: NDArray) -> NDArray:
    """Drop the weeks of counts [week, area] before any area has one."""
    return counts[np.isfinite(counts).any(axis=1).argmax() :]


def without_gaps(counts: NDArray) -> NDArray:
    """Fill the gaps in counts [week, area], so that an area follows the others through its gap.

    A log count is split into a level that the week's counted areas share and the area's own offset.
    Each of the two is interpolated over the weeks. A negative count is read as zero.
    """
    counts = counts.clip(0)
    seen, sizes = np.isfinite(counts), np.nansum(counts, axis=0) + LOG_OFFSET
    with np.errstate(invalid="ignore", divide="ignore"):
        shared = np.log((np.nansum(counts, axis=1) + LOG_OFFSET) / (seen @ sizes))
    shared = _interpolated(np.where(seen.any(axis=1), shared, np.nan)[:, None])
    offsets = np.nan_to_num(_interpolated(np.log1p(counts) - shared), nan=-np.inf)
    return np.where(seen, counts, np.expm1(offsets + shared).clip(0))


def last_totals(counts: NDArray, weeks: int) -> NDArray:
    """Return the totals of so many last weeks, with NaN where no area has a count."""
    total = np.where(np.isfinite(counts).any(axis=1), without_gaps(counts).sum(axis=1), np.nan)
    return np.append(np.full(weeks, np.nan), total)[-weeks:]


def lagged(table: NDArray, weeks: int) -> NDArray:
    """Return each week's value of some weeks before, or the first value if there is none."""
    return table[np.maximum(np.arange(len(table)) - weeks, 0)]


def within_the_year(weeks: NDArray) -> NDArray:
    """Return the weeks less the nearest whole number of years."""
    return (weeks + YEAR / 2) % YEAR - YEAR / 2


def _interpolated(table: NDArray) -> NDArray:
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()
