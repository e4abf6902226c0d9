"""Lines of equal value through a grid."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd

from quaranta.report.charts.data import is_date
from quaranta.report.charts.guides import extent

MOST_LEVELS = 7
LABEL_PLACES = (0.5, 0.25, 0.75)  # along a line, in turn, so that neighbours' labels stay apart


def round_levels(values: pd.Series) -> list[float]:
    """A few round numbers strictly within the range of the values."""
    low, high = extent(values)
    if high - low <= 1e-9 * abs(high):
        return []
    power = 10 ** np.floor(np.log10((high - low) / MOST_LEVELS))
    step = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= MOST_LEVELS)
    return (np.arange(np.floor(low / step) + 1, np.ceil(high / step)) * step).tolist()


def contour_lines(grid: pd.DataFrame, levels: Sequence[float]) -> list[pd.DataFrame]:
    """From `grid` (x, y, value), a frame (line, step, x, y, level) for each contour.

    `level` is given only on the row where the label goes: on a level's longest line.
    """
    from contourpy import contour_generator

    surface = grid.pivot_table(index="y", columns="x", values="value", dropna=False)
    if min(surface.shape) < 2:
        return []
    # Traced in cell numbers, so that dates need no arithmetic of their own.
    tracer = contour_generator(
        z=np.ma.masked_invalid(surface.to_numpy(float)), line_type="Separate"
    )
    lines: list[pd.DataFrame] = []
    for level, place in zip(levels, cycle(LABEL_PLACES)):
        traced = sorted(map(np.asarray, tracer.lines(level)), key=len, reverse=True)
        for rank, points in enumerate(traced):
            steps = np.arange(len(points))
            columns = {
                "line": len(lines),
                "step": steps,
                "x": _between(surface.columns, points[:, 0]),
                "y": _between(surface.index, points[:, 1]),
                "level": np.where((steps == int(place * len(steps))) & (rank == 0), level, np.nan),
            }
            lines.append(pd.DataFrame(columns))
    return lines


def _between(axis: pd.Index, cells: np.ndarray) -> np.ndarray:
    known = np.arange(len(axis))
    if is_date(axis):
        seconds = np.interp(cells, known, axis.as_unit("s").astype("int64"))
        return seconds.astype("int64").astype("datetime64[s]")
    return np.interp(cells, known, axis)
