"""How far a measured quantity, such as visits to shops, moves when orders change.

The change in a place's weekly mean y is regressed on the change in its weekly mean orders x:

    Δy[week, place] = Δx[week, place] · β + shared[week] + own[week, place]

Weekly changes leave out weekdays, each place's own level and slow trends. Both errors are random
effects, so places that differ within a week and weeks that differ from one another each count by
their precision (the within and between estimators of panel data). An order that comes everywhere
at once is thus estimated too, but more loosely, since holidays and news also come that way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, ByDatePlace
from quaranta.time_units import WEEK

LEAST_SPARE = 3  # observations beyond the coefficients, from which a variance is estimated
LEAST_NOISE = 1e-4  # of the quantity's range, so that an exact fit has a finite precision


class Response(NamedTuple):
    """A response is a normal posterior of the change that each level makes to a quantity."""

    mean: Array  # [level]
    root: Array  # [level, level]: a draw is the mean, plus this times standard normals

    def at(self, errors: Array) -> Array:
        """Returns the changes [..., level] under standard normal errors [..., level]."""
        return self.mean + errors @ self.root.T


def estimate_response(
    measured: ByDatePlace, seen: NDArray[np.bool_], orders: Array, *, in_steps: bool
) -> Response | None:
    """Estimates the response to `orders` [date, place, level], or None from too few weeks.

    Each coefficient has a normal prior about zero, as wide as the quantity's range. With
    `in_steps`, they are the steps from each level to the next, so that a level which was never
    seen is centred on its neighbours.
    """
    count = orders.shape[-1]
    summing = np.tri(count) if in_steps else np.eye(count)
    whole = _by_week(seen) == 1
    used = whole[1:] & whole[:-1]
    y, x = (np.diff(_by_week(table), axis=0) for table in (measured, orders @ summing))
    y, x, used = (table[used.any(axis=1)] for table in (y, x, used))
    if not used.any():
        return None
    places = used.sum(axis=1, keepdims=True)
    shared_y = (y * used).sum(axis=1, keepdims=True) / places
    shared_x = (x * used[..., None]).sum(axis=1, keepdims=True) / places[..., None]
    within = ((x - shared_x)[used], (y - shared_y)[used], used.sum() - len(y))
    between = (shared_x[:, 0], shared_y[:, 0], len(y))
    width = np.ptp(measured[seen]) or 1.0
    precision, weighted, is_informed = np.eye(count) / width**2, np.zeros(count), False
    for design, values, free in (within, between):
        fitted, _, rank, _ = np.linalg.lstsq(design, values, rcond=None)
        if free - rank >= LEAST_SPARE:
            variance = np.sum((values - design @ fitted) ** 2) / (free - rank)
            variance = max(variance, (LEAST_NOISE * width) ** 2)
            precision = precision + design.T @ design / variance
            weighted, is_informed = weighted + design.T @ values / variance, True
    if not is_informed:
        return None
    sizes, axes = np.linalg.eigh(precision)
    root = axes / np.sqrt(sizes) @ axes.T
    return Response(summing @ root @ root @ weighted, summing @ root)


def _by_week(table: Array) -> Array:
    weeks = len(table) // WEEK
    return table[: weeks * WEEK].reshape(weeks, WEEK, *table.shape[1:]).mean(axis=1)
