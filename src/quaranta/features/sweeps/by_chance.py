"""Sweeps over a fit by particles, whose counts no deterministic run follows.

Each point is run by chance from the same particles, and has the median of those runs.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.features.sweeps.check import RUN, Sweep
from quaranta.features.sweeps.result import SweepResult


def at_each_point(
    sweep: Sweep, points: pd.DataFrame, run: Callable[[Sweep, pd.DataFrame], SweepResult]
) -> SweepResult:
    """Run each point once, or after a fit by particles as often as the estimates have runs."""
    count = len(sweep.estimates.chances) if sweep.estimates else 0
    if not count:
        return run(sweep, points)

    def medians(table: NDArray[np.float64]) -> NDArray[np.float64]:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all NaN
            return np.nanmedian(table.reshape(len(points), count, *table.shape[1:]), axis=1)

    found = run(sweep, points.merge(pd.DataFrame({RUN: range(count)}), how="cross"))
    return replace(found, points=points, values=medians(found.values), curves=medians(found.curves))
