"""Families of review tables, each with a member at every point of a unit cube."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quaranta.features.planning.problem import PlanningProblem
from quaranta.policy.review import SAME, Review

LOAD_BANDS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.8)
GROWTH_BANDS = (-0.25, -0.1, 0.0, 0.1, 0.25, 0.5)
DIMENSIONS = 4
CLOSED_AT = (0.003, 3.0)  # the steady load, as a share of capacity, at which all is closed
WIDTHS = (0.7, 12.0)  # e-folds of load from the strictest tier to the loosest
MOST_GAIN = 4.0  # how far through the tiers one e-fold of growth in a week moves an area


def graded(problem: PlanningProblem, point: NDArray[np.float64]) -> Review:
    """Tiers fall evenly with log load and with its weekly change, up to a loosest tier.

    This is proportional-derivative control of log load. The fullest row is always closed.
    """
    closed_at, width = _between(CLOSED_AT, point[0]), _between(WIDTHS, point[1])
    loads, growth = _middles(np.log(LOAD_BANDS)), _middles(np.log1p(GROWTH_BANDS))
    ease = (np.log(closed_at) - loads[:, None]) / width - MOST_GAIN * point[2] ** 2 * growth
    names = _names(problem)
    loosest = _one_of(len(names), min(1.5 * point[3], 1))
    ranks = np.clip(np.rint(ease * (len(names) - 1)), 0, loosest).astype(int)
    ranks[-1] = 0
    return problem.review(
        [[names[rank] for rank in row] for row in ranks], LOAD_BANDS, GROWTH_BANDS
    )


def on_off(problem: PlanningProblem, point: NDArray[np.float64]) -> Review:
    """One tier above a load, and another below a lower one. It ignores growth and `max_change`."""
    tighten_at = float(f"{_between((0.003, 1.0), point[0]):.2g}")
    ease_at = float(f"{tighten_at * _between((0.1, 0.9), point[1]):.2g}")
    names = _names(problem)
    usual = _one_of(len(names), point[3])
    tight = names[_one_of(usual + 1, point[2] ** 2)]
    spare = len(LOAD_BANDS) - 2  # so that it shares the graded tables' compiled program
    bands = (ease_at, tighten_at, *np.linspace(2, 3, spare).tolist())
    rows = [
        [name] * (len(GROWTH_BANDS) + 1) for name in [names[usual], SAME, *[tight] * (spare + 1)]
    ]
    return replace(problem.review(rows, bands, GROWTH_BANDS), max_change=1.0)


def compact(review: Review) -> Review:
    """The same review, with equal neighbouring rows and columns merged."""
    table = np.array(review.table, dtype=object)
    rows = np.flatnonzero((table[1:] != table[:-1]).any(axis=1))
    columns = np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0))
    return replace(
        review,
        table=table[np.ix_([0, *rows + 1], [0, *columns + 1])].tolist(),
        load_bands=[review.load_bands[row] for row in rows.tolist()],
        growth_bands=[review.growth_bands[column] for column in columns.tolist()],
    )


def _names(problem: PlanningProblem) -> list[str]:
    return sorted(problem.review_tiers, key=problem.review_tiers.__getitem__)


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** share)


def _one_of(count: int, share: float) -> int:
    return min(int(share * count), count - 1)


def _middles(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of each band. The outer two count as wide as their neighbours."""
    wider = np.pad(edges, 1, mode="reflect", reflect_type="odd")
    return (wider[1:] + wider[:-1]) / 2
