"""This module runs whole simulations, singly or in batches, with as few compilations as can be."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.compiling import configure_jax, is_wide, jax
from quaranta.engine.constants import (
    BYTES_IN_A_BATCH,
    FEEDING_THREADS,
    FEWEST_CHUNKS,
    LARGEST_BATCH,
    LARGEST_STATE_IN_A_BATCH,
    WIDER,
)
from quaranta.engine.drawn import Template, repays_compiling, repays_tracing
from quaranta.engine.inputs import Inputs, holds_jax
from quaranta.engine.integrate import integrate
from quaranta.engine.programs import in_batches, is_sparse, singly
from quaranta.engine.results import Run, labelled
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, unknown
from quaranta.jobs.workers import Workers
from quaranta.policy.effects import NEUTRAL

Reduced = TypeVar("Reduced")


def run(
    simulation: Simulation, wanted: Sequence[str] | None = None, *, traced: bool = False
) -> Run:
    """Run one simulation, recording the `wanted` series (which may include "Rt"), or all.

    If the simulation holds JAX values, so does the result, and it can be differentiated.
    Within a compiled program it must be `traced`, even if it holds none.
    """
    configure_jax()
    names = simulation.structure.with_parts(wanted or simulation.model.series)
    inputs = simulation.inputs
    if not (traced or holds_jax((inputs.initial, inputs.schedule))):
        return run_many([simulation], names)[0]
    if simulation.series_errors:  # an error reaches the series' parts too
        names = simulation.structure.with_parts((*simulation.model.series, *names))
    # Gradients need a loop of known length.
    recorded = _fixed(simulation.structure, names, inputs, _substeps(simulation))
    return _with_errors(Run(simulation, *recorded))


def run_many(
    simulations: Sequence[Simulation],
    wanted: Sequence[str] | None = None,
    *,
    batch_size: int = 1,
    n_days: int = 0,
) -> list[Run]:
    """Run simulations `batch_size` at a time, in one compiled program for all that are alike.

    Calls with the same `batch_size` and `n_days`, the most dates of any run, share programs.
    """
    runs: dict[int, Run] = {}
    for positions in sharing_a_program(simulations):
        group = [simulations[position] for position in positions]
        names = tuple(wanted or group[0].model.series)
        if any(each.series_errors for each in group):  # an error reaches the series' parts too
            names = tuple(dict.fromkeys((*group[0].model.series, *names)))
        names = group[0].structure.with_parts(names)
        runs.update(zip(positions, _run_finely(group, names, batch_size, n_days)[0], strict=True))
    return [_with_errors(runs[position]) for position in range(len(simulations))]


def sharing_a_program(simulations: Sequence[Simulation]) -> list[list[int]]:
    """Group the positions of those simulations that one compiled program can run."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for position, simulation in enumerate(simulations):
        alike[simulation.compilation_key].append(position)
    return list(alike.values())


def _with_errors(result: Run) -> Run:
    errors = result.simulation.series_errors
    return replace(result, series=errors.added_to(result)) if errors else result


def map_runs(
    simulation: Simulation,
    values: Sequence[Any],
    reducer: Callable[[Run, int], Reduced],
    *,
    series: Sequence[str] | None = None,
    workers: Workers | None = None,
    label: str = "Running",
    build: Callable[[Any], Simulation] | None = None,
    batch_size: int | None = None,
    templated: bool | None = None,
) -> Iterator[Reduced]:
    """Yield `reducer(run, position)` for each of `values`, in order, holding few runs at a time.

    Each value becomes a simulation through `build`, or else as by `simulation.with_values`. In that
    case the draws may be `templated`, as `drawn.py` describes; by default they are if so many repay
    compiling their metrics. Shorter runs share the program that steps `simulation`. For a cluster,
    all must be picklable.
    """
    size = batch_size or best_batch_size(simulation, series, len(values))
    run_batch = partial(run_many, wanted=series, batch_size=size, n_days=len(simulation.dates))
    tables = sum(table.nbytes for table in jax.tree.leaves(simulation.inputs.schedule))
    held = min(_most_held(simulation, series, tables), len(values) // FEWEST_CHUNKS)
    step = max(size, held // size * size)
    build_all = partial(_one_by_one, build or simulation.with_values)
    templated = repays_compiling(len(values)) if templated is None else templated
    if templated and not build and (template := Template.of(simulation, values)):
        build_all = partial(template.simulations, size=step)
    job = partial(_reduced, build_all, run_batch, reducer)
    chunks = [(first, values[first : first + step]) for first in range(0, len(values), step)]
    threads = FEEDING_THREADS if is_wide() else None
    return chain.from_iterable(
        (workers or Workers()).map(job, chunks, label=label, threads=threads)
    )


def _one_by_one(build: Callable[[Any], Simulation], values: Sequence[Any]) -> list[Simulation]:
    return [build(value) for value in values]


def _reduced(
    build_all: Callable[[Sequence[Any]], list[Simulation]],
    run_batch: Callable[[list[Simulation]], list[Run]],
    reducer: Callable[[Run, int], Reduced],
    chunk: tuple[int, Sequence[Any]],
) -> list[Reduced]:
    first, values = chunk
    runs = run_batch(build_all(values))
    return [reducer(result, position) for position, result in enumerate(runs, start=first)]


def best_batch_size(
    simulation: Simulation, series: Sequence[str] | None = None, runs: int = limits.RUNS
) -> int:
    """Choose how many of so many runs like this one to step in one batch."""
    if is_wide():
        tables = sum(table.nbytes for table in jax.tree.leaves(simulation.inputs.schedule))
        return min(_most_held(simulation, series, tables, WIDER), 1 << (runs - 1).bit_length())
    if is_sparse(simulation.inputs.network):
        return 1  # sparse products gain nothing from it
    state = simulation.geography.population.size * len(simulation.model.compartments)
    return 1 if state > LARGEST_STATE_IN_A_BATCH else _most_held(simulation)


def _most_held(
    simulation: Simulation, series: Sequence[str] | None = None, more: int = 0, wider: int = 1
) -> int:
    """Count the runs whose series a worker may hold at a time, with `more` bytes for each."""
    cells = simulation.geography.population.size
    recorded = 8 * cells * len(simulation.dates) * len(series or simulation.model.series)
    fitting = wider * min(BYTES_IN_A_BATCH / (recorded + more), LARGEST_BATCH)
    return 2 ** int(np.log2(max(fitting, 1)))


_fixed = jax.jit(integrate, static_argnums=(0, 1, 3))


def _substeps(simulation: Simulation) -> int:
    steps = simulation.substeps or simulation.steps_needed
    if steps is None:
        raise InputError(
            "substeps: it cannot be chosen from values that JAX is tracing. Give it to the "
            "Simulation, or start from one with plain numbers and use `with_values`."
        )
    return steps


def sufficient_steps(simulation: Simulation) -> int:
    """Return the steps a day that a run needs. If rates follow the state, run it to find out."""
    is_traced = holds_jax((simulation.inputs.initial, simulation.inputs.schedule))
    if is_traced or simulation.chance or not simulation.structure.is_watched:
        return _substeps(simulation)
    return int(_run_finely([simulation], (simulation.model.susceptible,), 1, 0)[1][0])


def _run_finely(
    group: list[Simulation], wanted: tuple[str, ...], batch_size: int, n_days: int
) -> tuple[list[Run], Array]:
    """Run a group, and repeat each run whose step proves too coarse, unless the user chose it."""
    configure_jax()
    steps = np.array([_substeps(simulation) for simulation in group])
    runs = _run_alike(group, steps, wanted, batch_size, n_days)
    while again := [
        at
        for at, result in enumerate(runs)
        if result.too_coarse
        and steps[at] < limits.SUBSTEPS
        and not (group[at].substeps or group[at].chance)
    ]:
        asked = [np.nan_to_num(runs[at].steps_wanted[0][:-1], nan=np.inf).max() for at in again]
        finer = np.ceil(np.clip(asked, 2 * steps[again], 8 * steps[again]))
        steps[again] = np.minimum(finer, limits.SUBSTEPS)
        redone = _run_alike([group[at] for at in again], steps[again], wanted, batch_size, n_days)
        for at, result in zip(again, redone, strict=True):
            runs[at] = result
    for result in runs:
        _require_finite(result)
    return runs, steps


def _require_finite(result: Run) -> None:
    days = np.flatnonzero(np.isnan(result.steps_wanted[0][:-1] if result.steps_wanted else []))
    if len(days):
        raise InputError(
            f"model: on {result.simulation.dates[days[0]]} a rate is no longer a finite number. "
            "Look for a root or logarithm of a negative, growth without bound, or too few substeps."
        )


def _run_alike(
    group: list[Simulation], steps: Array, wanted: tuple[str, ...], batch_size: int, n_days: int
) -> list[Run]:
    n_days = max(n_days, *(len(simulation.dates) for simulation in group))
    structure = group[0].structure._replace(n_days=n_days)
    members = [simulation.inputs for simulation in group]
    if len(group) > 1 or n_days > len(group[0].dates):
        members = in_one_shape(members, n_days)
    # How long a draw takes differs by run, which a CPU can turn to account.
    if batch_size == 1 or (group[0].chance is not None and not is_wide()):
        recorded = singly(structure, wanted, members, steps)
    else:
        recorded = in_batches(structure, wanted, members, steps, batch_size)
    return [
        Run(simulation, *jax.tree.map(itemgetter(slice(len(simulation.dates))), result))
        for simulation, result in zip(group, recorded, strict=False)
    ]


def in_one_shape(members: list[Inputs], n_days: int) -> list[Inputs]:
    """Give all the inputs every table that any of them has, each in its largest shape."""
    keys = {key for inputs in members for key in inputs.schedule.effects}
    neutral = {key: np.full((1, 1, 1), NEUTRAL[key[0]]) for key in keys}
    schedules = [m.schedule._replace(effects=neutral | m.schedule.effects) for m in members]
    layout = jax.tree.structure(schedules[0])
    columns = []
    for tables in zip(*map(jax.tree.leaves, schedules), strict=True):
        tables = tuple(_lengthened(table, n_days) for table in tables)
        shapes = {table.shape for table in tables}
        shape = np.broadcast_shapes(*shapes)
        columns.append(
            [np.broadcast_to(table, shape) for table in tables] if len(shapes) > 1 else tables
        )
    return [
        inputs._replace(schedule=jax.tree.unflatten(layout, tables))
        for inputs, tables in zip(members, zip(*columns, strict=True), strict=True)
    ]


def _lengthened(table: Array, n_days: int) -> Array:
    if len(table) in (1, n_days):
        return table
    return np.pad(table, ((0, n_days - len(table)), (0, 0), (0, 0)), mode="edge")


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
    size = min(best_batch_size(simulation, names), 1 << (count - 1).bit_length())
    run_all = partial(map_runs, workers=workers, batch_size=size, templated=repays_tracing(count))
    results = run_all(simulation, points, _series, series=names)
    for position, recorded in enumerate(results):
        for name in names:
            tables[name][position] = recorded[name]
    plain = {str(key): ("run", list(v)) for key, v in over.items() if _is_single(v[0])}
    return labelled(simulation, tables, {"run": range(count)}).assign_coords(plain)


def _is_single(value: Any) -> bool:
    return not isinstance(value, tuple) and np.ndim(value) == 0


def _series(result: Run, position: int) -> Mapping[str, Array]:
    return result.series
