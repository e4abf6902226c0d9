"""This module continues a forecast's paths to the end of a season, for a hub that asks its peak.

It is the method of analogues. Each path follows its area's counts in an earlier year, moved by some
weeks. Analogues are drawn with more weight the less they are moved, and the nearer their level and
growth are to the path's last ones. The path's ratio to its analogue then wanders, and fades
to a random one, since a season may be larger or smaller than any before it.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import WEEKS_AHEAD

WEEKS_IN_A_YEAR = 52

# These were set by hand, as round guesses at how seasons differ. None was tuned.
SHIFT_SD, LONGEST_SHIFT = 5, 12  # weeks by which a season comes earlier or later
LEVEL_SD, GROWTH_SD = 0.7, 0.5  # between like seasons: in logarithms, and their change in 4 weeks
RATIO_HALF_LIFE = 12  # weeks
WANDER_SD = 0.1  # of the weekly step in the logarithm of the ratio
SMOOTHING = 3  # weeks, so that an earlier year's noise is not taken for its shape


def continued(
    paths: NDArray[np.float64], history: NDArray[np.float64], weeks: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return so many more `weeks` of paths [draw, week, area].

    `history` [week, area] holds at least a year of counts, and ends `WEEKS_AHEAD` before the paths.
    """
    past = np.log1p(pd.DataFrame(history).rolling(SMOOTHING, 1, center=True).mean().to_numpy())
    shifts = np.arange(-LONGEST_SHIFT, LONGEST_SHIFT + 1)
    years = np.arange(1, len(past) // WEEKS_IN_A_YEAR + 1)[:, None]
    starts = len(past) - 1 + WEEKS_AHEAD - WEEKS_IN_A_YEAR * years + shifts
    is_counted = starts >= 0
    starts, moved = starts[is_counted], np.broadcast_to(shifts, starts.shape)[is_counted]
    level = np.log1p(paths[:, -1])
    growth = level - np.log1p(paths[:, -1 - WEEKS_AHEAD])
    past_growth = past[starts] - past[np.maximum(starts - WEEKS_AHEAD, 0)]
    distances = (
        (moved[:, None] / SHIFT_SD) ** 2
        + ((level[:, None] - past[starts]) / LEVEL_SD) ** 2
        + ((growth[:, None] - past_growth) / GROWTH_SD) ** 2
    )  # [draw, analogue, area]
    # The largest of log weights plus Gumbel noise is a draw in proportion to the weights.
    chosen = starts[np.argmax(rng.gumbel(size=distances.shape) - distances / 2, axis=1)]
    areas, ahead = np.arange(past.shape[1]), np.arange(1, weeks + 1)[:, None]
    rows = chosen[:, None] + ahead
    analogues = past[np.where(rows < len(past), rows, rows - WEEKS_IN_A_YEAR), areas]
    kept, sizes = 0.5 ** (ahead / RATIO_HALF_LIFE), rng.normal(0, LEVEL_SD, level.shape)
    ratios = kept * (level - past[chosen, areas])[:, None] + np.sqrt(1 - kept**2) * sizes[:, None]
    wander = rng.normal(0, WANDER_SD, analogues.shape).cumsum(axis=1)
    return rng.poisson(np.expm1(analogues + ratios + wander).clip(min=0)).astype(float)
