"""Different points of a grid that come to the same figure."""

import datetime as dt

import numpy as np
import pandas as pd

from quaranta.arrays import Array


def along_contour(points: pd.DataFrame, values: Array, level: float, count: int) -> pd.DataFrame:
    """`count` points evenly spaced from end to end of the longest contour at `level`.

    `points` is a grid of two axes. The result is empty if no contour has that level.
    """
    from contourpy import contour_generator

    across, up = points.columns
    surface = pd.Series(values, pd.MultiIndex.from_frame(points)).unstack(across)
    if min(surface.shape) < 2:
        return points.iloc[:0]
    # Traced in cell numbers, so that both axes weigh the same in a distance.
    tracer = contour_generator(z=np.ma.masked_invalid(surface.to_numpy()), line_type="Separate")
    lines = [np.asarray(line) for line in tracer.lines(level)]
    if not lines:
        return points.iloc[:0]
    line = max(lines, key=lambda line: _distances(line)[-1])
    line = line if tuple(line[0]) <= tuple(line[-1]) else line[::-1]
    distances = _distances(line)
    is_loop = np.array_equal(line[0], line[-1])
    stops = np.linspace(0, distances[-1], count, endpoint=not is_loop)
    x, y = (np.interp(stops, distances, side) for side in line.T)
    return pd.DataFrame({across: _between(surface.columns, x), up: _between(surface.index, y)})


def _distances(line: Array) -> Array:
    return np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())


def _between(levels: pd.Index, cells: Array) -> Array:
    known = np.arange(len(levels))
    if isinstance(levels[0], dt.date):
        days = np.interp(cells, known, [day.toordinal() for day in levels])
        return np.array([dt.date.fromordinal(round(day)) for day in days])
    values = np.interp(cells, known, levels)
    return values.round().astype(int) if levels.dtype.kind == "i" else values
