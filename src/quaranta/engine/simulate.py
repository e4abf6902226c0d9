"""The engine's one entry point."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.results import labelled
from quaranta.engine.running import best_width, run, run_many
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, unknown
from quaranta.jobs.workers import Workers


def simulate(
    simulation: Simulation | Mapping[str, Simulation],
    *,
    over: Mapping[str, Sequence[Any]] | None = None,
    runs: int | None = None,
    seed: int = 0,
    series: Sequence[str] | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Each compartment and named transition, by date, place and (with ages) age.

    A date's row holds the state at the start of that date, and the events since the row before.
    If the simulation holds JAX values, so does the result: take `.data` and differentiate it.

    Args:
        simulation: one, or scenarios by name, which add the dimension `scenario`.
        over: lists of equal length by dotted key, as in `{"parameters.beta": [0.2, 0.3]}`.
            They are run side by side and add the dimension `run`.
        runs: how many times to follow whole people by chance. It adds the dimension `run`.
        seed: decides those runs. Each depends only on it and on its own number.
        series: the series to keep. By default, all.
        workers: where a batch runs. By default, on every local core.
    """
    if isinstance(simulation, Mapping):
        results = [
            simulate(each, over=over, runs=runs, seed=seed, series=series, workers=workers)
            for each in simulation.values()
        ]
        scenarios = xr.Variable("scenario", np.array(list(simulation), dtype=object))
        return xr.concat(results, scenarios, join="outer", coords="minimal", compat="override")
    names = tuple(series or simulation.model.series)
    for name in names:
        if name not in simulation.model.series:
            raise unknown("series", name, simulation.model.series)
    if runs is not None:
        if not 1 <= runs <= limits.RUNS:
            raise InputError(f"runs: give a whole number from 1 to {limits.RUNS:,}.")
        over = {**(over or {}), "chance": [(seed, number) for number in range(runs)]}
    if over is not None:
        return _simulate_batch(simulation, over, names, workers or Workers())
    recorded = run(simulation, names).series
    return labelled(simulation, {name: recorded[name] for name in names})


def _simulate_batch(
    simulation: Simulation,
    over: Mapping[str, Sequence[Any]],
    names: tuple[str, ...],
    workers: Workers,
) -> xr.Dataset:
    lengths = {len(values) for values in over.values()}
    if len(lengths) != 1 or 0 in lengths or {"start", "end"} & set(over):
        raise InputError(
            "over: give lists of one length, that of any `runs`, for any values but start and end."
        )
    (count,) = lengths
    shape = (count, len(simulation.dates), *simulation.geography.population.shape)
    limits.require_memory(8.0 * len(names) * np.prod(shape), "This batch", "Keep fewer series.")
    tables = {name: np.empty(shape) for name in names}
    width = min(best_width(simulation), 1 << (count - 1).bit_length())
    points = [{key: values[i] for key, values in over.items()} for i in range(count)]
    pieces = [points[first : first + width] for first in range(0, count, width)]
    job = partial(_recorded, simulation, names, width)
    for position, recorded in enumerate(
        chain.from_iterable(workers.map(job, pieces, label="Running"))
    ):
        for name in names:
            tables[name][position] = recorded[name]
    plain = {key: ("run", list(v)) for key, v in over.items() if np.ndim(v[0]) == 0}
    return labelled(simulation, tables, {"run": range(count)}).assign_coords(plain)


def _recorded(
    simulation: Simulation, names: tuple[str, ...], width: int, points: list[dict[str, Any]]
) -> list[Mapping[str, Array]]:
    members = [simulation.with_values(point) for point in points]
    return [result.series for result in run_many(members, names, width=width)]
