"""Running many draws of one simulation, and keeping only a few small tables of each."""

import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cache, partial
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from quaranta.engine.batch import chunk_sizes, in_chunks, run_many, with_errors
from quaranta.engine.constants import DRAWS_TO_COMPILE, DRAWS_TO_TRACE
from quaranta.engine.drawn import Batch, Draw, Reduce, Template
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.engine.traced import UNTRACEABLE, Program, Tables
from quaranta.engine.varied import Varied
from quaranta.errors import InputError
from quaranta.jobs.workers import Workers


class Reduction(NamedTuple):
    """A reduction says what is kept of the runs.

    Attributes:
        function: what gives the tables of one run.
        draws: the numbers of the draws whose runs it reduces.
        is_traceable: whether to try to compile it. If not, or if JAX fails, it runs on NumPy.
    """

    function: Reduce
    draws: range = range(sys.maxsize)
    is_traceable: bool = True


def repays_tracing(draws: int) -> bool:
    """Tell whether compiling makes so many draws faster, if little but their series is wanted."""
    return draws > DRAWS_TO_TRACE


def repays_compiling(draws: int, jobs: int = 1) -> bool:
    """Tell whether it does if metrics are wanted too, in so many jobs that share programs."""
    return jobs * (draws - DRAWS_TO_TRACE) >= DRAWS_TO_COMPILE


def reduce_draws(
    simulation: Simulation,
    values: Sequence[Mapping[Any, Any]],
    reductions: Sequence[Reduction],
    *,
    series: Sequence[str],
    compiled: bool,
    given: Sequence[Any] | None = None,
    workers: Workers | None = None,
    label: str = "Running",
) -> Iterator[Tables]:
    """Yield the reductions' tables in blocks [draw, ...]. Each key's blocks come in order.

    Draws that differ only in numbers can go through compiled programs, which begin to compile at
    once. Any others are made and reduced one by one, with the same results but for rounding.

    Args:
        simulation: the simulation that the draws change.
        values: for each draw, what `Simulation.with_values` takes.
        reductions: what is kept. For a cluster they must be picklable.
        series: the series that they read. If there are none, nothing is stepped.
        compiled: whether there are enough draws to repay compiling.
        given: for each draw, the second argument of the reductions, such as its prices.
        workers: where the draws run.
        label: what the progress calls the job.
    """
    draws = list(map(Draw, values, given or [None] * len(values)))
    varied, workers = Varied.of(draws) if compiled else None, workers or Workers()
    size, held = chunk_sizes(simulation, series, len(draws))
    wanted = [each for each in reductions if each.draws.start < min(each.draws.stop, len(draws))]
    job = _Job(simulation, varied, wanted, series, size, held)
    if not workers.scheduler:
        job.programs()
    return in_chunks(job, varied or draws, held, workers, label)


def draw_by_draw(blocks: Iterable[Tables]) -> Iterator[Tables]:
    """Yield the tables of each draw, from the blocks of one reduction."""
    for block in blocks:
        yield from (dict(zip(block, own, strict=True)) for own in zip(*block.values(), strict=True))


def joined(blocks: Iterable[Tables]) -> dict[Any, Any]:
    """Join the blocks of each key into one table."""
    found: dict[Any, list[Any]] = {}
    for key, table in chain.from_iterable(block.items() for block in blocks):
        found.setdefault(key, []).append(table)
    return {key: np.concatenate(tables) for key, tables in found.items()}


@dataclass(eq=False)
class _Job:
    """A job reduces any chunk of its draws. Each worker of a cluster compiles its own programs."""

    simulation: Simulation
    varied: Varied | None
    reductions: Sequence[Reduction]
    series: Sequence[str]
    size: int
    held: int
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)
    _programs: tuple[Template | None, list[Program | None]] | None = field(default=None, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def programs(self) -> tuple[Template | None, list[Program | None]]:
        """Return the template and each reduction's program, where they can be had."""
        with self._lock:
            if self._programs is None:
                template = self._template()
                programs = [
                    template.program(each.function) if template and each.is_traceable else None
                    for each in self.reductions
                ]
                self._programs = template, programs
            return self._programs

    def __call__(self, chunk: tuple[int, Any]) -> list[Tables]:
        (first, draws), (template, programs) = chunk, self.programs()
        if not (template and (batches := template.batches(draws))):
            return self._one_by_one(first, list(draws))
        return [
            block
            for at, batch in zip(range(0, len(draws), self.size), batches, strict=True)
            for block in self._together(first + at, draws[at : at + self.size], batch, programs)
        ]

    def _template(self) -> Template | None:
        with suppress(InputError, *UNTRACEABLE):  # a wrong draw says so when it is made by itself
            if self.varied:
                return Template(self.simulation, self.varied, self.series, self.size, self.held)
        return None

    def _one_by_one(self, first: int, draws: Sequence[Draw]) -> list[Tables]:
        runs = self._runs(draws, self.size)
        return [
            _as_block(each.function(run, draw.given))
            for number, (run, draw) in enumerate(zip(runs, draws, strict=True), first)
            for each in self.reductions
            if number in each.draws
        ]

    def _together(
        self, first: int, draws: Varied, batch: Batch, programs: Sequence[Program | None]
    ) -> Iterator[Tables]:
        """Reduce a batch by the programs, and on NumPy whatever those cannot do."""
        plainly = cache(partial(self._plainly, draws, batch))
        for reduction, program in zip(self.reductions, programs, strict=True):
            rows = [row for row in range(len(draws)) if first + row in reduction.draws]
            tables = program(batch.arrays) if program and rows else {}
            for is_done, stretch in groupby(rows, (batch.is_sound & bool(tables)).__getitem__):
                own = list(stretch)
                if is_done:
                    yield {key: table[own[0] : own[-1] + 1] for key, table in tables.items()}
                else:
                    yield from (_as_block(reduction.function(*plainly(row))) for row in own)

    def _plainly(self, draws: Varied, batch: Batch, row: int) -> tuple[Run, Any]:
        """Return one draw of a batch as an ordinary run, with what its reductions are given."""
        (draw,) = draws[row : row + 1]
        if not batch.is_sound[row]:
            return self._runs([draw], 1)[0], draw.given
        simulation = self.simulation.with_values(draw.values)
        return with_errors(Run.of(simulation, batch.record_of(row))), draw.given

    def _runs(self, draws: Sequence[Draw], size: int) -> list[Run]:
        simulations = [self.simulation.with_values(each.values) for each in draws]
        if not self.series:
            return [Run(simulation, {}) for simulation in simulations]
        n_days = len(self.simulation.dates)
        return run_many(simulations, self.series, batch_size=size, n_days=n_days)


def _as_block(tables: Tables) -> Tables:
    return {key: np.asarray(table)[None] for key, table in tables.items()}
