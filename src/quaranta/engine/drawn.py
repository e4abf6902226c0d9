"""The compiled way through many draws: arrays of their numbers go in, and summaries come out.

There are three stages: lowering the numbers to daily tables, stepping, and reducing. They are
compiled apart so that a study's scenarios can share the last two. None holds the interpreter, so
threads run them side by side. What is traced is the code that serves a single run on NumPy.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from quaranta.arrays import Array, is_jax
from quaranta.engine.batch import finer_steps, recorded_series, with_errors
from quaranta.engine.compiling import configure_jax, jax
from quaranta.engine.inputs import Inputs
from quaranta.engine.integrate import Recording
from quaranta.engine.programs import Stepping
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.engine.step_size import check_rates
from quaranta.engine.traced import UNTRACEABLE, Program, Tables
from quaranta.engine.varied import Varied
from quaranta.errors import InputError

Reduce: TypeAlias = Callable[[Run, Any], Tables]
"""From a run, and whatever else its draw is given, to the tables that are kept of it."""


class Draw(NamedTuple):
    """A draw has values for `Simulation.with_values`, and what its reductions are given."""

    values: Any
    given: Any


class Batch(NamedTuple):
    """A batch holds draws that were stepped together.

    Attributes:
        is_sound: for each draw, whether its record holds. One that has a zero among its values, or
            whose run did not stay finite, must be run by itself.
    """

    numbers: list[Array]
    tables: list[Array]  # the leaves of `Inputs`
    recorded: Recording
    is_sound: Array

    @property
    def arrays(self) -> list[Array]:
        """List what the programs that reduce it take."""
        return [*self.numbers, *self.tables, *jax.tree.leaves(self.recorded)]

    def record_of(self, row: int) -> Recording:
        """Return one draw's record, as NumPy's arrays."""
        own = np.s_[:, row] if len(self.is_sound) > 1 else np.s_[:]
        recorded: Recording = jax.tree.map(lambda table: np.asarray(table)[own], self.recorded)
        return recorded


class Template:
    """A template holds the programs that lower and step the draws of one simulation.

    Args:
        simulation: the simulation whose values the draws change.
        draws: all of them, each a `Draw`.
        series: the series to record. If there are none, nothing is stepped.
        size: the number of draws that are stepped and reduced together.
        held: the number that are lowered together, which is a multiple of `size`.

    Raises:
        InputError: if some draw may be wrong.
        TypeError: or another of `UNTRACEABLE`, if a draw decides a shape or a branch.
    """

    def __init__(
        self, simulation: Simulation, draws: Varied, series: Sequence[str], size: int, held: int
    ) -> None:
        configure_jax()
        self.simulation, self.draws, self.size, self.held = simulation, draws, size, held
        # Traced numbers escape the checks of their range, so its two ends are checked here.
        for end in (np.min, np.max):
            self._made([end(table, axis=0) for table in draws.tables])
        usual = self._are_usual(draws.tables).argmax()
        self.example = self._made([table[usual] for table in draws.tables])
        if self.example.chance:
            raise TypeError("Stochastic runs are rounded to whole people one by one.")
        self._tables, self._layout = jax.tree.flatten(self.example.inputs)
        self._on_device = jax.device_put(self._tables)

        numbers = [table[[usual] * held] for table in draws.tables]
        self._lowering = Program(self._lowered, numbers, [0] * len(numbers), held)
        lowered = self._lowering(numbers)
        for at, table in lowered.items():
            if not np.allclose(table[0], self._tables[at], rtol=1e-11, atol=1e-14, equal_nan=True):
                raise TypeError("Traced numbers were not read as plain ones are.")
        self._axes = tuple(0 if at in lowered else None for at in range(len(self._tables)))
        wanted = recorded_series([self.example], series) if series else ()
        axes = self._axes if size > 1 else ()  # a batch of one shares the program of single runs
        self._stepping = Stepping(self.example.structure, wanted, axes, size)
        numbers, tables = self._rows(numbers, lowered, 0)
        self._shapes = numbers, tables, self._stepping.shapes(self._inputs(tables))

    def program(self, reduce: Reduce) -> Program | None:
        """Compile a reduction for these batches, or return None if JAX cannot trace it."""
        example, layout = jax.tree.flatten(self._shapes)

        def traced(arrays: list[Array]) -> Tables:
            numbers, tables, recorded = jax.tree.unflatten(layout, arrays)
            own = self._made(numbers)._unchecked(inputs=self._inputs(tables))
            return reduce(with_errors(Run.of(own, recorded)), self.draws.at(numbers).given)

        numbers, _, recorded = self._shapes
        axes = [*(0 for _ in numbers), *self._axes, *(1 for _ in jax.tree.leaves(recorded))]
        try:
            return Program(traced, example, [a if self.size > 1 else None for a in axes], self.size)
        except UNTRACEABLE:
            return None

    def batches(self, draws: Varied) -> Iterator[Batch] | None:
        """Step up to `held` draws. Return None if one is wrong, which shows when each is made."""
        rows = np.minimum(np.arange(self.held), len(draws) - 1)
        numbers = [table[rows] for table in draws.tables]
        lowered = self._lowering(numbers)
        inputs = self._inputs([lowered.get(at, table) for at, table in enumerate(self._tables)])
        together = self.example._unchecked(inputs=inputs._replace(rules=self.example.inputs.rules))
        try:
            needed: Array = check_rates(together, (self.held,))
        except InputError:
            return None
        steps = np.full(self.held, self.example.substeps or needed, dtype=int)
        starts = range(0, len(draws), self.size)
        return (self._stepped(numbers, lowered, steps, first) for first in starts)

    def _stepped(self, numbers: list[Array], lowered: Tables, steps: Array, first: int) -> Batch:
        """Step one batch, and again while a step that the user did not choose proves too coarse."""
        own = np.s_[first : first + self.size]
        steps, is_sound = steps[own], self._are_usual(numbers)[own]
        numbers, tables = self._rows(numbers, lowered, first)
        while (recorded := self._stepping(self._inputs(tables), steps)).steps_wanted:
            wanted = np.reshape(np.asarray(recorded.steps_wanted[0]), (-1, self.size))
            if self.example.substeps or np.array_equal(finer := finer_steps(steps, wanted), steps):
                is_sound = is_sound & ~np.isnan(wanted[:-1]).any(axis=0)
                break
            steps = finer
        return Batch(numbers, tables, recorded, is_sound)

    def _rows(self, numbers: list[Array], lowered: Tables, first: int) -> tuple[list[Array], ...]:
        """Take one batch's numbers and tables. A batch of one has no axis of draws."""
        own = np.s_[first : first + self.size] if self.size > 1 else first
        tables = [lowered[at][own] if at in lowered else x for at, x in enumerate(self._on_device)]
        return [table[own] for table in numbers], tables

    def _are_usual(self, numbers: Sequence[Array]) -> Array:
        """Mark the draws that have no zero, which may mean "none" and so take another branch."""
        pairs = zip(self.draws.paths, numbers, strict=True)
        single = [x.ravel() for path, x in pairs if path[0] == "values" and x[0].size == 1]
        return np.all([np.ones(len(numbers[0])), *single], axis=0)

    def _made(self, numbers: Sequence[Array]) -> Simulation:
        return self.simulation.with_values(self.draws.at(numbers).values)

    def _inputs(self, tables: Sequence[Array]) -> Inputs:
        inputs: Inputs = jax.tree.unflatten(self._layout, tables)
        return inputs

    def _lowered(self, numbers: list[Array]) -> Tables:
        """Lower one draw, and return by position those of its tables that depend on it."""
        traced = self._made(numbers)
        tables, layout = jax.tree.flatten(traced.inputs)
        if (traced.structure, layout) != (self.example.structure, self._layout):
            raise TypeError("The draws decide which equations or tables there are.")
        return {at: table for at, table in enumerate(tables) if is_jax(table)}
