"""`simulate`, which gives a run, or a batch of them, as a labelled dataset."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from quaranta import limits
from quaranta.engine.batch import run
from quaranta.engine.inputs import holds_jax
from quaranta.engine.reductions import Reduction, reduce_draws, repays_tracing
from quaranta.engine.results import Run, labelled
from quaranta.engine.simulation import Simulation
from quaranta.engine.traced import Tables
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
    """Simulate each compartment and named transition, by date, place and (with ages) age.

    A date holds the state at its start, and the incidence since the date before.
    If the simulation holds JAX values, so does the result: take `.data` and differentiate it.

    Args:
        simulation: one, or scenarios by name, which add the dimension `scenario`.
        over: lists of equal length by dotted key, as in `{"parameters.beta": [0.2, 0.3]}`.
            They are run in batches and add the dimension `run`.
        runs: how many stochastic runs to make, in whole people. It adds the dimension `run`.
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
    result = run(simulation, names)
    if not holds_jax(result.steps_wanted) and result.too_coarse:
        warnings.warn(result.too_coarse, stacklevel=2)
    return labelled(simulation, {name: result.series[name] for name in names})


def _simulate_batch(
    simulation: Simulation,
    over: Mapping[str, Sequence[Any]],
    names: tuple[str, ...],
    workers: Workers,
) -> xr.Dataset:
    lengths = {len(values) for values in over.values()}
    if len(lengths) != 1 or 0 in lengths or {"start", "end"} & set(map(str, over)):
        raise InputError(
            "over: give lists of one length, that of any `runs`, for any values but start and end."
        )
    (count,) = lengths
    shape = (count, len(simulation.dates), *simulation.geography.population.shape)
    limits.require_memory(8.0 * len(names) * np.prod(shape), "This batch", "Keep fewer series.")
    tables = {name: np.empty(shape) for name in names}
    points = [{key: values[i] for key, values in over.items()} for i in range(count)]
    kept, filled = [Reduction(partial(_series, names))], 0
    compiled = repays_tracing(count)
    for block in reduce_draws(
        simulation, points, kept, series=names, compiled=compiled, workers=workers
    ):
        first, filled = filled, filled + len(block[names[0]])
        for name in names:
            tables[name][first:filled] = block[name]
    plain = {str(key): ("run", list(v)) for key, v in over.items() if _is_single(v[0])}
    return labelled(simulation, tables, {"run": range(count)}).assign_coords(plain)


def _is_single(value: Any) -> bool:
    return not isinstance(value, tuple) and np.ndim(value) == 0


def _series(names: Sequence[str], result: Run, _: None) -> Tables:
    return {name: result.series[name] for name in names}
