"""A scenario less its baseline, draw by draw, so that their shared uncertainty cancels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from quaranta.arrays import Array
from quaranta.features.scenarios.constants import NOBODY, ROUND_OFF, SKEWED

LEVELS = (0.5, 0.025, 0.975)
MEAN_COLUMNS = ["mean", "mean_lower", "mean_upper"]


class Difference(NamedTuple):
    """A difference sets one metric against the baseline's. Intervals are a median and 95 % ends."""

    gap: Array  # [3, area]
    chance_higher: Array  # [area]
    ratio: Array  # [3], over all places; NaN if the baseline may have next to none
    mean: Array  # [3, area]: the mean gap, and the 95 % confidence interval of that mean
    between_medians: float  # over all places: its median less the baseline's


def differences(own: Mapping[str, Array], usual: Mapping[str, Array]) -> dict[str, Difference]:
    """Subtract the baseline's metrics [draw, area]. A side with one draw is the same in all."""
    found = {}
    for name in (name for name in own if name in usual):
        gaps = gaps_between(own[name], usual[name])
        base, ratio = usual[name][:, 0], np.full(3, np.nan)
        if (base >= NOBODY).all():
            ratio = np.quantile(own[name][:, 0] / base, LEVELS)
        quantiles, higher = np.quantile(gaps, LEVELS, axis=0), (gaps > 0).mean(axis=0)
        apart = float(gaps_between(np.median(own[name][:, 0]), np.median(base)))
        found[name] = Difference(quantiles, higher, ratio, mean_interval(gaps), apart)
    return found


def gaps_between(own: Array, usual: Array) -> Array:
    """Subtract the baseline's draws, and take what is only round-off as no difference."""
    gaps = own - usual
    return np.where(np.abs(gaps) > ROUND_OFF * np.abs(usual), gaps, 0.0)


def mean_interval(draws: Array) -> Array:
    """Give the mean of [draw, ...] and the ends of its 95 % interval by Student's t: [3, ...].

    Where most outbreaks die out, the median run shows no effect of any measure. The mean does.
    """
    mean, count = draws.mean(axis=0), len(draws)
    if count < 2:
        return np.stack([mean, mean, mean])
    with np.errstate(invalid="ignore"):  # a metric such as a doubling time may be infinite
        reach = stdtrit(count - 1, LEVELS[-1]) * draws.std(axis=0, ddof=1) / np.sqrt(count)
    return np.stack([mean, mean - reach, mean + reach])


def is_skewed(median: float, mean: float, lower: float, upper: float) -> bool:
    """Tell whether a median is far from the mean, and beyond that mean's Monte Carlo error.

    Draws that are split in two are found too, since their median lies in one of the halves.
    """
    is_far = abs(mean - median) > SKEWED * max(abs(mean), abs(median))
    return bool(is_far and not lower <= median <= upper)
