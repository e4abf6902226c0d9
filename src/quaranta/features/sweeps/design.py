"""Which points a sweep visits: a grid, a Latin hypercube, or the sample behind Sobol indices."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.arrays import Array

Design: TypeAlias = Literal["grid", "latin", "sobol"]


@dataclass(frozen=True)
class Listed:
    """An axis with these values: numbers, dates or text."""

    values: tuple[Any, ...]

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def extremes(self) -> list[Any]:
        """Those that stand for all in a check."""
        is_ordered = not any(isinstance(value, str) for value in self.values)
        return [min(self.values), max(self.values)] if is_ordered else list(self.values)

    def levels(self) -> Array:
        return _column(self.values)

    def at(self, fractions: Array) -> Array:
        return self.levels()[_bins(fractions, self.size)]


@dataclass(frozen=True)
class Span:
    """An axis between two numbers or two dates. `size` is its number of steps on a grid."""

    low: Any
    high: Any
    size: int
    log: bool = False
    whole: bool = False

    @property
    def extremes(self) -> list[Any]:
        return self._between(np.array([0.0, 1.0])).tolist()

    def levels(self) -> Array:
        return pd.unique(self._between(np.linspace(0, 1, self.size)))

    def at(self, fractions: Array) -> Array:
        return self._between(fractions)

    def _between(self, fractions: Array) -> Array:
        if isinstance(self.low, dt.date):
            days = np.round(fractions * (self.high - self.low).days).astype(int)
            return (np.datetime64(self.low) + days).astype(object)
        if self.log:
            values = self.low * (self.high / self.low) ** fractions
        else:
            values = self.low + (self.high - self.low) * fractions
        if self.whole:
            return np.round(values).astype(int)
        return np.array(
            [float(f"{value:.12g}") for value in values]
        )  # 0.3, not 0.30000000000000004


Axis: TypeAlias = Listed | Span


def count_points(axes: Sequence[Axis], design: Design, samples: int) -> int:
    """Refuses a sweep that is too large before any of it is laid out."""
    counts = {
        "grid": math.prod(axis.size for axis in axes),
        "latin": samples,
        "sobol": _sobol_base(samples) * (len(axes) + 2),
    }
    mend = "Take fewer steps or samples."
    limits.require_at_most(counts[design], limits.SWEEP_POINTS, "points", mend)
    return counts[design]


def design_points(axes: dict[str, Axis], design: Design, samples: int, seed: int) -> pd.DataFrame:
    """A row for each point and a column for each axis. On a grid the last axis runs fastest."""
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
    from SALib.sample.sobol import sample

    cube = {"num_vars": dimensions, "names": range(dimensions), "bounds": [(0, 1)] * dimensions}
    return sample(cube, _sobol_base(samples), calc_second_order=False, seed=seed)


def _sobol_base(samples: int) -> int:
    """The sequence is balanced only at a power of two."""
    return 2 ** (samples - 1).bit_length()


def _bins(fractions: Array, count: int) -> Array:
    return np.minimum((fractions * count).astype(int), count - 1)


def _column(values: Sequence[Any]) -> Array:
    is_numeric = all(type(value) in (int, float) for value in values)
    return np.array(values, dtype=None if is_numeric else object)
