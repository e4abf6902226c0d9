"""This module reduces a target's draws to the hub's output types, and lays out the file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from quaranta.errors import InputError, found_at
from quaranta.report.hubverse.quantities import DRAW, Trajectories, values_of
from quaranta.report.hubverse.requests import Request, week_end
from quaranta.report.hubverse.tasks import END_DATES, HORIZON, LOCATION, OutputType

TYPE, ID, VALUE = "output_type", "output_type_id", "value"


def rows_of(
    requests: Sequence[Request], trajectories: Mapping[str, Trajectories], samples: int
) -> pd.DataFrame:
    """Return a round's file, with as near to so many `samples` as each task allows."""
    frames, numbers = [], dict[tuple[Any, ...], int]()
    for request in requests:
        with found_at(f'targets."{request.task.target}"'):
            values = values_of(request, trajectories[request.task.target])
            for output in request.outputs:
                frame = _frame(request, output, _reduced(request, output, values, samples))
                if output.name == "sample":
                    frame[ID] = _sample_ids(request, output, frame, numbers)
                frames.append(frame)
    rows = _joined(frames, [*requests[0].submission.round.columns, TYPE, ID, VALUE])
    return rows.astype({VALUE: int}) if (rows[VALUE] % 1 == 0).all() else rows


def _reduced(
    request: Request, output: OutputType, values: xr.DataArray, samples: int
) -> xr.DataArray:
    """Replace the last dimension, of draws, by one of the output type's ids."""
    draws = values.to_numpy()
    ids: Sequence[Any] = output.ids
    if output.name in ("pmf", "cdf"):
        table = _probabilities(request, output, values)
    else:
        if output.name == "sample":
            chosen = _chosen(output, draws.shape[-1], samples)
            ids, table = range(len(chosen)), draws[..., chosen]
        elif output.name == "quantile":
            ids = sorted(ids)
            table = np.moveaxis(np.quantile(draws, ids, axis=-1), 0, -1)
        else:
            average = np.mean if output.name == "mean" else np.median
            ids, table = [None], average(draws, axis=-1, keepdims=True)
        _check_scale(output, draws)
        is_whole = output.is_integer or not (draws % 1).any()
        table = np.clip(table.round() if is_whole else table, *output.bounds)
    coords = {name: values[name].to_numpy() for name in values.dims if name != DRAW}
    return xr.DataArray(table, [*coords.items(), (ID, list(ids))])


def _chosen(output: OutputType, draws: int, wanted: int) -> NDArray[np.intp]:
    fewest, most = output.samples
    if draws < fewest:
        raise InputError(
            f"the hub needs {fewest:,} samples, and there are {draws:,} draws. "
            "Fit with a larger `fit.draws`, and use `run --hub`."
        )
    count = min(max(wanted, fewest), most, draws)
    return np.linspace(0, draws, count, endpoint=False, dtype=np.intp)


def _check_scale(output: OutputType, draws: NDArray[np.float64]) -> None:
    """Tails are cut at the hub's bounds, but a median beyond them is on the wrong scale."""
    medians, (least, most) = np.median(draws, axis=-1), output.bounds
    if (outside := medians[(medians.round(6) < least) | (medians.round(6) > most)]).size:
        raise InputError(
            f"a median is {outside[0]:.4g}, and the hub allows {least:g} to {most:g}. "
            "Mend `per` or `out_of`."
        )


def _probabilities(request: Request, output: OutputType, values: xr.DataArray) -> NDArray[Any]:
    """Return the share of draws at each id of a pmf, or up to each of a cdf."""
    draws, levels = values.to_numpy(), list(output.ids)
    if request.quantity == "peak_week":
        levels = [request.submission.horizon_of(week_end(label)) for label in levels]
    elif output.name == "pmf":
        draws = _categories(request, values)
        levels = [list(request.stated.categories or ()).index(str(label)) for label in levels]
    compare = np.equal if output.name == "pmf" else np.less_equal
    return np.stack([compare(draws, level).mean(axis=-1) for level in levels], axis=-1)


def _categories(request: Request, values: xr.DataArray) -> NDArray[np.intp]:
    """Number each draw's category. A value at a threshold takes the one further from zero."""
    given = request.stated.thresholds
    lists = [given[horizon] for horizon in request.horizons] if isinstance(given, dict) else [given]
    cuts, draws = np.array(lists)[:, None, :], values.to_numpy()[..., None]
    return np.where(cuts < 0, draws > cuts, draws >= cuts).sum(axis=-1).reshape(values.shape)


def _frame(request: Request, output: OutputType, table: xr.DataArray) -> pd.DataFrame:
    """Lay a table out in rows. Columns are categorical, since there may be millions of rows."""
    positions = dict(zip(table.dims, np.indices(table.shape, np.int32), strict=True))
    labels = {name: [each or None for each in own] for name, own in request.labels.items()}
    cells = {name: _coded(own, positions[name].ravel()) for name, own in labels.items()}
    if request.horizons:
        at = positions[HORIZON].ravel()
        cells[HORIZON] = _coded(request.horizons, at)
        ends = [request.submission.end_of(horizon) for horizon in request.horizons]
        cells |= {name: _coded(ends, at) for name in END_DATES if request.task.values(name).allowed}
    same = np.zeros(table.size, np.int8)
    constants = request.constants | {TYPE: output.name}
    cells |= {name: _coded([value], same) for name, value in constants.items()}
    cells[ID] = _coded(table[ID].to_numpy().tolist(), positions[ID].ravel())
    return pd.DataFrame({**cells, VALUE: table.to_numpy().ravel()})


def _coded(labels: Sequence[Any], positions: NDArray[Any]) -> pd.Categorical:
    texts = np.array([None if label is None else str(label) for label in labels], dtype=object)
    codes, categories = pd.factorize(texts)
    return pd.Categorical.from_codes(codes[positions], pd.Index(categories, dtype=object))


def _sample_ids(
    request: Request, output: OutputType, frame: pd.DataFrame, numbers: dict[tuple[Any, ...], int]
) -> pd.Categorical:
    """Number the samples, so that each spans one value of every task id in the compound set.

    `numbers` holds the first number of each such unit so far. A unit may span several targets, but
    never two model tasks. If the hub states no set, a sample is one location's trajectory.
    """
    compound = [LOCATION, *request.task.keys] if output.compound is None else output.compound
    columns = [TYPE, *(name for name in compound if name in frame)]
    groups = frame.groupby(columns, observed=True, dropna=False, sort=False).ngroup().to_numpy()
    first_rows = np.unique(groups, return_index=True)[1]
    units = frame[columns].iloc[first_rows].astype(object).fillna("").itertuples(index=False)
    draws, count = frame[ID].cat.codes.to_numpy(), len(frame[ID].cat.categories)
    labels: list[int] = []
    for unit in units:
        key = (request.task.model_task, *unit)
        if key not in numbers:
            numbers[key] = numbers.get((), 1)
            numbers[()] = numbers[key] + count  # the empty key holds the next free number
        labels += range(numbers[key], numbers[key] + count)
    return _coded(labels, groups * count + draws)


def _joined(frames: Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    def column(name: str) -> Any:
        if name == VALUE:
            return np.concatenate([frame[name] for frame in frames])
        parts = [f[name] if name in f else _coded([None], np.zeros(len(f), int)) for f in frames]
        joined = pd.api.types.union_categoricals(parts)
        if name != HORIZON:
            return joined
        return pd.array(joined.categories.astype(int), "Int32").take(joined.codes, allow_fill=True)

    return pd.DataFrame({name: column(name) for name in columns})
