"""This module runs whole simulations, singly or in batches, with as few compilations as can be."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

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
from quaranta.engine.inputs import Inputs, holds_jax
from quaranta.engine.integrate import integrate
from quaranta.engine.programs import in_batches, is_sparse, singly
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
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
    inputs = simulation.inputs
    if not (traced or holds_jax((inputs.initial, inputs.schedule))):
        return run_many([simulation], wanted)[0]
    names = recorded_series([simulation], wanted)
    # Gradients need a loop of known length.
    recorded = _fixed(simulation.structure, names, inputs, _substeps(simulation))
    return with_errors(Run(simulation, *recorded))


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
        names = recorded_series(group, wanted)
        runs.update(zip(positions, _run_finely(group, names, batch_size, n_days)[0], strict=True))
    return [with_errors(runs[position]) for position in range(len(simulations))]


def sharing_a_program(simulations: Sequence[Simulation]) -> list[list[int]]:
    """Group the positions of those simulations that one compiled program can run."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for position, simulation in enumerate(simulations):
        alike[simulation.compilation_key].append(position)
    return list(alike.values())


def recorded_series(group: Sequence[Simulation], wanted: Sequence[str] | None) -> tuple[str, ...]:
    """Name what alike simulations must record to give the `wanted` series, or all."""
    everything = group[0].model.series
    has_errors = any(each.series_errors for each in group)  # they reach the series' parts too
    return group[0].structure.with_parts(
        [*(everything if has_errors else ()), *(wanted or everything)]
    )


def with_errors(result: Run) -> Run:
    """Lay a fit's errors on a run's series, if its simulation has any."""
    errors = result.simulation.series_errors
    return replace(result, series=errors.added_to(result)) if errors and result.series else result


def map_runs(
    simulation: Simulation,
    values: Sequence[Any],
    reducer: Callable[[Run, int], Reduced],
    *,
    series: Sequence[str] | None = None,
    workers: Workers | None = None,
    label: str = "Running",
    build: Callable[[Any], Simulation] | None = None,
) -> Iterator[Reduced]:
    """Yield `reducer(run, position)` for each of `values`, in order, holding few runs at a time.

    Each value becomes a simulation through `build`, or else as by `simulation.with_values`. Shorter
    runs share the program that steps `simulation`. For a cluster, all must be picklable. If only
    numbers differ and only arrays are kept, `reductions.reduce_draws` is faster.
    """
    size, held = chunk_sizes(simulation, series, len(values))
    run_batch = partial(run_many, wanted=series, batch_size=size, n_days=len(simulation.dates))
    job = partial(_reduced, build or simulation.with_values, run_batch, reducer)
    return in_chunks(job, values, held, workers or Workers(), label)


def in_chunks(
    job: Callable[[Any], list[Reduced]], values: Any, held: int, workers: Workers, label: str
) -> Iterator[Reduced]:
    """Yield all that `job` lists for each pair of a position and the `held` values from there."""
    chunks = [(first, values[first : first + held]) for first in range(0, len(values), held)]
    threads = FEEDING_THREADS if is_wide() else None
    return chain.from_iterable(workers.map(job, chunks, label=label, threads=threads))


def _reduced(
    build: Callable[[Any], Simulation],
    run_batch: Callable[[list[Simulation]], list[Run]],
    reducer: Callable[[Run, int], Reduced],
    chunk: tuple[int, Sequence[Any]],
) -> list[Reduced]:
    first, values = chunk
    runs = run_batch([build(value) for value in values])
    return [reducer(result, position) for position, result in enumerate(runs, start=first)]


def chunk_sizes(simulation: Simulation, series: Sequence[str] | None, runs: int) -> tuple[int, int]:
    """Choose how many of so many runs are stepped together, and how many a worker holds."""
    cells, model = simulation.geography.population.size, simulation.model
    tables = sum(table.nbytes for table in jax.tree.leaves(simulation.inputs.schedule))
    each = tables + 8 * cells * len(simulation.dates) * len(series or model.series)
    fitting = min(BYTES_IN_A_BATCH / each, LARGEST_BATCH) * (WIDER if is_wide() else 1)
    most = min(2 ** int(np.log2(max(fitting, 1))), 1 << (runs - 1).bit_length())
    is_large = cells * len(model.compartments) > LARGEST_STATE_IN_A_BATCH
    if not is_wide() and (is_large or is_sparse(simulation.inputs.network)):
        return 1, max(1, min(most, runs // FEWEST_CHUNKS))
    return most, most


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
        for at in again:
            steps[at] = finer_steps(steps[at], runs[at].steps_wanted[0])
        redone = _run_alike([group[at] for at in again], steps[again], wanted, batch_size, n_days)
        for at, result in zip(again, redone, strict=True):
            runs[at] = result
    for result in runs:
        _require_finite(result)
    return runs, steps


def finer_steps(steps: Array, wanted: Array) -> Array:
    """Raise the steps a day of each run that `wanted` [date, ...] more on some date."""
    asked = np.nan_to_num(wanted[:-1], nan=np.inf).max(axis=0, initial=0)
    finer = np.minimum(np.ceil(np.clip(asked, 2 * steps, 8 * steps)), limits.SUBSTEPS)
    return np.where(asked > 0, finer, steps).astype(int)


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
