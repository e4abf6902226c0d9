"""This module defines the families of feedback policies that `policy_search` explores.

A policy is a weekly `Review`: a table from an area's reported load (rows) and its growth (columns)
to a tier. A family maps each point of a five-dimensional unit cube to a table, so one search serves
every family. The origin must give the table that always closes. The plans `threshold` and
`safe threshold` are of the family `on_off`, and `adaptive` is the best table of either family.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.constants import (
    DEAD_BAND_STRETCH,
    GROWTH_BANDS,
    LOAD_EDGE_RANGE,
    LONGEST_LOOKAHEAD,
    LOOSEST_TIER_STRETCH,
    MIDPOINT_RANGE,
    ON_OFF_EASE_RANGE,
    ON_OFF_TIGHTEN_RANGE,
    TABLE_ROWS,
    WIDTH_RANGE,
)
from quaranta.features.planning.problem import PlanningProblem
from quaranta.policy.review import SAME, Review

DIMENSIONS = 5
Point = NDArray[np.float64]
Family = Callable[[PlanningProblem, Point], Review]


def graded(problem: PlanningProblem, point: Point) -> Review:
    """Return a table whose tiers fall evenly with the logarithm of the projected load.

    This is proportional-derivative control of log load. For the load L and weekly growth g of a
    cell,

        ease = (closed_at - log L - weeks ahead × log(1 + g)) / width.

    The cell is closed where ease ≤ 0, and reaches the loosest tier at ease = 1. In a dead band next
    to closed, an area keeps its tier. The fullest row is always closed. The point's coordinates
    choose the load at ease = ½, the width, the weeks ahead, the loosest tier and the dead band.
    """
    midpoint, spread, lookahead, top_tier, dead_band = point
    width = _log_interpolated(WIDTH_RANGE, spread)
    closed_at = np.log(_log_interpolated(MIDPOINT_RANGE, midpoint)) + width / 2
    projected_rise = LONGEST_LOOKAHEAD * lookahead**2 * _middles(np.log1p(GROWTH_BANDS))  # [column]

    # The rows span the loads at which tiers change, in all but the two outer columns.
    lowest, highest = np.log(LOAD_EDGE_RANGE)
    top = min(closed_at - projected_rise[1], highest)
    bottom = np.clip(closed_at - width - projected_rise[-2], lowest, top - 1)
    bands = [_two_digits(edge) for edge in np.exp(np.linspace(bottom, top, TABLE_ROWS - 1))]
    ease = (closed_at - _middles(np.log(bands))[:, None] - projected_rise) / width  # [row, column]

    names = _tiers_from_closed(problem)
    loosest = 0  # The origin is the table that always closes.
    if point.any():
        loosest = 1 + _index_at(len(names) - 1, min(LOOSEST_TIER_STRETCH * top_tier, 1))
    table = np.array(names, dtype=object)[np.ceil(ease * loosest).clip(0, loosest).astype(int)]
    if loosest:
        table[(ease > 0) & (ease < min(DEAD_BAND_STRETCH * dead_band - 1, 1))] = SAME
    table[-1] = names[0]
    return problem.review(table.tolist(), bands, GROWTH_BANDS)


def on_off(problem: PlanningProblem, point: Point) -> Review:
    """Return a table with a tight tier above one load and a usual tier below a lower one.

    Between the two loads an area keeps its tier. The table ignores growth.
    """
    threshold, gap, tight_tier, usual_tier, _ = point
    tighten_at = _two_digits(_log_interpolated(ON_OFF_TIGHTEN_RANGE, threshold))
    ease_at = _two_digits(tighten_at * _log_interpolated(ON_OFF_EASE_RANGE, gap))
    names = _tiers_from_closed(problem)
    usual = _index_at(len(names), usual_tier)
    tight = _index_at(usual + 1, tight_tier**2)
    if tight == usual:
        return problem.review([[names[usual]]])
    return problem.review([[names[usual]], [SAME], [names[tight]]], (ease_at, tighten_at))


def padded(review: Review) -> Review:
    """Return the same policy in a table of the largest shape, so that one program runs any."""
    rows, columns = TABLE_ROWS - len(review.table), len(GROWTH_BANDS) - len(review.growth_bands)
    # The last row and column are repeated, so it does not matter where the spare bands begin.
    table = np.pad(np.array(review.table, dtype=object), [(0, rows), (0, columns)], mode="edge")
    return replace(
        review,
        table=table.tolist(),
        load_bands=[*review.load_bands, *np.linspace(2, 3, rows).tolist()],
        growth_bands=[*review.growth_bands, *np.linspace(2, 3, columns).tolist()],
    )


def compact(review: Review) -> Review:
    """Return the same policy with equal neighbouring rows and columns merged."""
    table = np.array(review.table, dtype=object)
    rows = np.flatnonzero((table[1:] != table[:-1]).any(axis=1))
    columns = np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))
    return replace(
        review,
        table=table[np.ix_([0, *rows + 1], [0, *columns + 1])].tolist(),
        load_bands=[review.load_bands[row] for row in rows.tolist()],
        growth_bands=[review.growth_bands[column] for column in columns.tolist()],
    )


def key_of(review: Review) -> str:
    """Return a key that two policies share if their tables and bands are equal."""
    return repr((review.table, review.load_bands, review.growth_bands))


def _tiers_from_closed(problem: PlanningProblem) -> list[str]:
    return sorted(problem.review_tiers, key=problem.review_tiers.__getitem__)


def _log_interpolated(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** share)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _index_at(count: int, share: float) -> int:
    """Return the position that lies a share of the way through so many choices."""
    return min(int(share * count), count - 1)


def _middles(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the middle of each band. The outer two count as wide as their neighbours."""
    wider = np.pad(edges, 1, mode="reflect", reflect_type="odd")
    return (wider[1:] + wider[:-1]) / 2
