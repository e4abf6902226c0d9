"""The designs of a sweep, and the sensitivity indices that go with them.

A grid takes every combination of the axes' values. A Latin hypercube is analysed by partial rank
correlation, which measures how steadily a metric moves with one axis. Saltelli's design on a Sobol
sequence gives Sobol indices, which share a metric's variance out among the axes.
"""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.arrays import Array, safe_divide
from quaranta.time_units import ONE_DAY

Design: TypeAlias = Literal["grid", "latin", "sobol"]
CONFIDENCE = 0.95
RESAMPLES = 100
COLUMNS = ["value", "lower", "upper"]
NOTHING_LEFT = 1e-9  # of the spread of ranks: what remains is rounding


@dataclass(frozen=True)
class Listed:
    """A listed axis takes the given values, which are numbers, dates or text."""

    values: tuple[Any, ...]

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def extremes(self) -> list[Any]:
        """List the values that stand for all in a check."""
        is_ordered = not any(isinstance(value, str) for value in self.values)
        return [min(self.values), max(self.values)] if is_ordered else list(self.values)

    def levels(self) -> Array:
        is_numeric = all(type(value) in (int, float) for value in self.values)
        return np.array(self.values, dtype=None if is_numeric else object)

    def at(self, fractions: Array) -> Array:
        return self.levels()[np.minimum((fractions * self.size).astype(int), self.size - 1)]


@dataclass(frozen=True)
class Span:
    """A span is an axis between two numbers or two dates. On a grid it has `size` steps."""

    low: Any
    high: Any
    size: int
    log: bool = False
    whole: bool = False

    @property
    def extremes(self) -> list[Any]:
        return self.at(np.array([0.0, 1.0])).tolist()

    def levels(self) -> Array:
        return pd.unique(self.at(np.linspace(0, 1, self.size)))

    def at(self, fractions: Array) -> Array:
        if isinstance(self.low, dt.date):
            days = np.round(fractions * (self.high - self.low).days).astype(int)
            return (np.datetime64(self.low) + days * ONE_DAY).astype(object)
        if self.log:
            values = self.low * (self.high / self.low) ** fractions
        else:
            values = self.low + (self.high - self.low) * fractions
        if self.whole:
            return np.round(values).astype(int)
        # 0.3, not 0.30000000000000004
        return np.array([float(f"{value:.12g}") for value in values])


Axis: TypeAlias = Listed | Span


def count_points(axes: Sequence[Axis], design: Design, samples: int) -> int:
    """Count a design's points, and refuse too many before any is laid out."""
    counts = {
        "grid": math.prod(axis.size for axis in axes),
        "latin": samples,
        "sobol": _sobol_base(samples) * (len(axes) + 2),
    }
    mend = "Take fewer steps or samples."
    limits.require_at_most(counts[design], limits.SWEEP_POINTS, "points", mend)
    return counts[design]


def design_points(axes: dict[str, Axis], design: Design, samples: int, seed: int) -> pd.DataFrame:
    """Lay out a row for each point and a column for each axis. A grid's last runs fastest."""
    count_points(list(axes.values()), design, samples)
    if design == "grid":
        levels = [axis.levels() for axis in axes.values()]
        positions = np.indices([len(values) for values in levels]).reshape(len(axes), -1)
        columns = [values[position] for values, position in zip(levels, positions, strict=True)]
    else:
        cube = (_latin if design == "latin" else _sobol)(len(axes), samples, seed)
        columns = [axis.at(side) for axis, side in zip(axes.values(), cube.T, strict=True)]
    return pd.DataFrame(dict(zip(axes, columns, strict=True)))


def _latin(dimensions: int, samples: int, seed: int) -> Array:
    from scipy.stats.qmc import LatinHypercube

    return LatinHypercube(dimensions, rng=seed).random(samples)


def _sobol(dimensions: int, samples: int, seed: int) -> Array:
    """Give Saltelli's blocks: a point of A, then with each coordinate in turn from B, then B's."""
    from scipy.stats.qmc import Sobol

    # `rng` would scramble differently, and so change the points of a seed.
    pairs = Sobol(2 * dimensions, seed=seed).random(_sobol_base(samples))
    from_b = np.vstack([np.zeros(dimensions), np.eye(dimensions), np.ones(dimensions)])
    return np.where(from_b, pairs[:, None, dimensions:], pairs[:, None, :dimensions]).reshape(
        -1, dimensions
    )


def _sobol_base(samples: int) -> int:
    """Round up to a power of two, since only then is a Sobol sequence balanced."""
    return 2 ** (samples - 1).bit_length()


def partial_rank_correlation(inputs: pd.DataFrame, output: Array) -> pd.DataFrame:
    """Correlate each input's ranks with the output's, with the other inputs regressed out.

    The result has `value`, and a 95 % interval from `lower` to `upper`.
    Points without an output are left out. An input that does not vary, or that is left nothing
    to explain, gets NaN. The interval is Fisher's, with Bonett and Wright's variance for ranks.
    """
    known = np.isfinite(output)
    ranks = inputs[known].rank().to_numpy()
    target = pd.Series(np.asarray(output)[known]).rank().to_numpy()
    freedom = len(target) - 3 - (ranks.shape[1] - 1)
    if freedom < 1:
        return pd.DataFrame(np.nan, inputs.columns, COLUMNS)
    values = np.array([_partial(ranks, target, column) for column in range(ranks.shape[1])])
    margin = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.sqrt((1 + values**2 / 2) / freedom)
    with np.errstate(divide="ignore"):
        ends = np.tanh(np.arctanh(values) + np.array([[-1], [1]]) * margin)
    return pd.DataFrame(np.column_stack([values, *ends]), inputs.columns, COLUMNS)


def _partial(ranks: Array, target: Array, column: int) -> float:
    others = np.column_stack([np.delete(ranks, column, axis=1), np.ones(len(target))])
    pair = np.column_stack([ranks[:, column], target])
    left = pair - others @ np.linalg.lstsq(others, pair)[0]
    if left.std(axis=0).min() < NOTHING_LEFT * len(target):
        return np.nan
    return np.corrcoef(left.T)[0, 1]


def sobol_indices(names: list[str], output: Array, seed: int) -> dict[str, pd.DataFrame]:
    """Give each input's share of the variance, alone (`first`) and with interactions (`total`).

    `output` is at the points of the design `sobol`. An interval is the normal one, with the
    standard error over resampled blocks. An output that is constant, or missing at any point, gets
    NaN.
    """
    if not np.isfinite(output).all() or np.ptp(output) == 0:
        return dict.fromkeys(("first", "total"), pd.DataFrame(np.nan, names, COLUMNS))
    blocks = np.reshape((output - np.mean(output)) / np.std(output), (-1, len(names) + 2))
    resamples = np.random.default_rng(seed + 1).integers(len(blocks), size=(len(blocks), RESAMPLES))
    errors = np.std([_saltelli(blocks[rows]) for rows in resamples.T], axis=0, ddof=1)
    ends = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * np.array([0, -1, 1])
    tables = _saltelli(blocks)[..., None] + errors[..., None] * ends
    return {
        order: pd.DataFrame(table, names, COLUMNS)
        for order, table in zip(("first", "total"), tables, strict=True)
    }


def _saltelli(blocks: Array) -> Array:
    """Estimate the indices [first or total, input] from the outputs [block, point].

    These are the estimators (b) and (f) of Saltelli et al. (2010), table 2, and they agree with
    SALib's. `scipy.stats.sobol_indices` centres the outputs differently, so its first-order indices
    differ a little, and arranging the blocks for it takes more lines than these.
    """
    a, mixed, b = blocks[:, :1], blocks[:, 1:-1], blocks[:, -1:]
    parts = np.array([b * (mixed - a), (mixed - a) ** 2 / 2]).mean(axis=1)
    return safe_divide(parts, np.var([a, b]))
