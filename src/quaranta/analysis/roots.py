"""A root finder for the Euler-Lotka equation, in every area at once.

Secants of the function's logarithm, from zero, are kept within a bracket by bisection (Dekker,
1969). The logarithm is nearly straight, so a few evaluations suffice.

SciPy's `elementwise.find_root` gives the same roots, but each draw of a posterior comes here, and
JAX can trace this one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quaranta.analysis.constants import CLOSE_TO_ONE, FIRST_STEP, HALVINGS, MOST_SECANTS
from quaranta.arrays import Array, namespace, repeat_while


class _Search(NamedTuple):
    turn: Array
    x: Array
    lower: Array
    upper: Array
    before: Array  # the last x
    gap_before: Array  # the function's logarithm there
    goes_on: Array


def crossing_of_one(falling: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find where a falling function passes one, for a whole array of problems at once.

    A function that does not pass one between `low` and `high` gives the nearer end. If JAX traces
    the function, it must hold `low` too.
    """
    xp, tolerance = namespace(low), (high - low) / 2**HALVINGS
    first, last = low + tolerance / 2, high - tolerance / 2  # `low` itself may be a pole

    def narrowed(search: _Search) -> _Search:
        turn, x, lower, upper, before, gap_before, _ = search
        value = falling(x)
        gap = xp.log(value)
        above = (value > 1) | (value < -1e-9)  # it is negative short of a pole
        lower, upper = xp.where(above, x, lower), xp.where(above, upper, x)
        is_found = (abs(gap) < CLOSE_TO_ONE) | (upper - lower <= tolerance)
        secant = x + gap * xp.where(turn > 0, (before - x) / (gap - gap_before), FIRST_STEP)
        # A function of zero has no logarithm, and is likely to be zero throughout.
        secant = xp.where(gap == -np.inf, first, xp.minimum(xp.maximum(secant, first), last))
        is_safe = (lower < secant) & (secant < upper) & (turn < MOST_SECANTS)
        ahead = xp.where(is_found, x, xp.where(is_safe, secant, (lower + upper) / 2))
        goes_on = ~is_found.all() & (turn + 1 < MOST_SECANTS + HALVINGS)
        return _Search(turn + 1, ahead, lower, upper, x, gap, goes_on)

    start = _Search(0, xp.maximum(first, 0.0), low, high + 0 * low, low, low, np.True_)
    with np.errstate(all="ignore"):
        return repeat_while(lambda search: search.goes_on, narrowed, start).x
