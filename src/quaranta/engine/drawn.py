"""The draws of a batch go into compiled programs as arrays, and their summaries come out.

A run of many draws has three compiled stages: lowering the values to daily tables, stepping, and
reducing each run. They are kept apart because stepping is by far the slowest to compile, and so all
scenarios share it. None holds the interpreter, so threads run them side by side.

The code that is traced is the code that runs on NumPy for a single run. Where JAX cannot trace it,
as when a draw decides a shape or a branch, it runs on NumPy for each draw too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np

from quaranta.arrays import NumpyOrJax, is_jax
from quaranta.engine.compiling import jax
from quaranta.engine.constants import DRAWS_TO_COMPILE, DRAWS_TO_TRACE
from quaranta.engine.inputs import Inputs
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.engine.step_size import check_rates
from quaranta.engine.traced import Program
from quaranta.errors import InputError
from quaranta.keys import R0_FOR, Key
from quaranta.policy.values import Timeline

Values: TypeAlias = Mapping[Any, Any]
"""One draw's values by key, as `Simulation.with_values` takes them."""
Numbers: TypeAlias = list[NumpyOrJax]
"""The numbers in those values, in the order of `Template.varied`."""
Summary = TypeVar("Summary")

ERRORS = "series_errors"  # this value is no number, but is lowered only for rules to read


def repays_tracing(draws: int) -> bool:
    """Tell whether a template makes so many draws faster, if only their series are wanted."""
    return draws > DRAWS_TO_TRACE


def repays_compiling(draws: int, batches: int = 1) -> bool:
    """Tell whether it does if metrics are wanted too, from so many batches that share programs."""
    return batches * (draws - DRAWS_TO_TRACE) >= DRAWS_TO_COMPILE


class Template:
    """A template makes the simulations of draws that differ only in the numbers of some values."""

    def __init__(self, simulation: Simulation, first: Values, varied: Sequence[Any]) -> None:
        self.simulation, self.first, self.varied = simulation, first, varied
        self.example = simulation.with_values(first)
        redrawn = {Key.parse(key, simulation)[0] for key in varied}
        if self.example.states_r0:
            redrawn |= {"baseline", R0_FOR}
        names = ("dates", *(each.name for each in fields(Simulation)))
        self.shared = {name: vars(self.example)[name] for name in names if name not in redrawn}
        self.shared["states_r0"] = self.example.states_r0
        self._leaves, self._layout = _flattened(self.example)
        self._program = Program()

    @classmethod
    def of(cls, simulation: Simulation, draws: Sequence[Values]) -> Self | None:
        """Make the template of these draws, or return None if each must be made by itself."""
        first = draws[0]
        if simulation.chance or any(each.keys() != first.keys() for each in draws):
            return None
        varied = [key for key in first if any(each[key] is not first[key] for each in draws)]
        varied = [key for key in varied if key != ERRORS or simulation.rules]
        if not all(_are_alike(each[key], first[key]) for key in varied for each in draws):
            return None
        try:
            template = cls(simulation, first, varied)
            # Traced numbers escape the checks of their range, so its two ends are checked here.
            for end in (np.min, np.max):
                template.at([end(table, axis=0) for table in template.stacked(draws)])
        except InputError:  # which draw is at fault, if any, shows when each is made
            return None
        return template if varied and not template.example.chance else None

    def stacked(self, draws: Sequence[Values]) -> Numbers:
        """Gather the numbers of these draws, each with a first axis of draws."""
        return [np.array([_numbers(each[key]) for each in draws]) for key in self.varied]

    def at(self, numbers: Numbers) -> Simulation:
        """Make the simulation that has these numbers, which may be traced."""
        values = dict(self.first)
        for key, own in zip(self.varied, numbers, strict=True):
            is_dated = isinstance(values[key], Timeline)
            values[key] = replace(values[key], values=own) if is_dated else own
        return self.simulation.with_values(values)

    def simulations(self, draws: Sequence[Values], size: int) -> list[Simulation]:
        """Make the simulations of up to `size` draws. Every call must give the same `size`."""
        numbers = self.stacked([*draws, *[draws[-1]] * (size - len(draws))])
        tables = self._program(jax.vmap(self._tables), numbers)
        steps = None if tables is None else self._steps(tables, size)
        made: list[Simulation] = []
        for row, values in enumerate(draws):
            # Zero may mean "none", as a ramp's does, and traced code takes the other branch.
            if steps is None or any(x[row].size == 1 and not x[row].any() for x in numbers):
                made.append(self.simulation.with_values(values))
                continue
            draw = _Draw(self, values, [table[row] for table in numbers])
            inputs = self._inputs({at: table[row] for at, table in tables.items()})
            made.append(Drawn.of(draw, inputs, int(steps[row])))
        return made

    def _steps(self, tables: Mapping[int, NumpyOrJax], size: int) -> NumpyOrJax | None:
        """Check the rates of all the draws at once, and return the steps a day of each."""
        inputs = self._inputs(tables)._replace(rules=self.example.inputs.rules)
        try:
            return check_rates(self.example._unchecked(inputs=inputs), (size,))
        except InputError:  # which draw is at fault shows when each is made
            return None

    def _inputs(self, tables: Mapping[int, NumpyOrJax]) -> Inputs:
        """Return the example's inputs, with these tables at their positions."""
        leaves = [tables.get(at, leaf) for at, leaf in enumerate(self._leaves)]
        inputs: Inputs = jax.tree.unflatten(self._layout, leaves)
        return inputs._replace(network=self.example.inputs.network)

    def _tables(self, numbers: Numbers) -> dict[int, NumpyOrJax]:
        """Lower one draw, and return by position those of its tables that depend on it."""
        traced = self.at(numbers)
        leaves, layout = _flattened(traced)
        if (traced.structure, layout) != (self.example.structure, self._layout):
            raise TypeError("The draws decide which equations or tables there are.")
        return {at: leaf for at, leaf in enumerate(leaves) if is_jax(leaf)}


def run_alike(one: Simulation, other: Simulation) -> bool:
    """Tell whether two simulations have the same equations and, to rounding, the same tables."""
    if one.compilation_key != other.compilation_key:
        return False
    (tables, layout), (others, other_layout) = _flattened(one), _flattened(other)
    return layout == other_layout and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
        for a, b in zip(tables, others, strict=True)
    )


def _flattened(simulation: Simulation) -> tuple[list[Any], Any]:
    """List the inputs but for the network, which runs must share to be stepped together."""
    return jax.tree.flatten(simulation.inputs._replace(network=None))


def _numbers(value: Any) -> Any:
    return value.values if isinstance(value, Timeline) else value


def _are_alike(value: Any, first: Any) -> bool:
    """Tell whether two values are floating-point numbers of one shape, on the same dates if any."""
    if isinstance(first, Timeline):
        is_dated_alike = isinstance(value, Timeline) and value.steps == first.steps
        if not (is_dated_alike and np.array_equal(value.dates, first.dates)):
            return False
        value, first = value.values, first.values
    if isinstance(value, np.ndarray):
        return value.dtype == float and value.shape == np.shape(first)
    return isinstance(value, float) and isinstance(first, float)


@dataclass(frozen=True, eq=False)
class _Draw:
    template: Template
    values: Values
    numbers: Numbers

    @cached_property
    def simulation(self) -> Simulation:
        return self.template.simulation.with_values(self.values)


class _Declared:
    """This stands for a field that the draw changes, and reads the draw when it is asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, simulation: "Drawn", owner: type) -> Any:
        return getattr(simulation.draw.simulation, self.name)


class Drawn(Simulation):
    """A drawn simulation has its daily tables from a template, and is otherwise like any other.

    Stepping and most metrics need only those tables. Reading the draw's values into measures and
    parameters takes far longer, and so it waits until something asks for them.
    """

    draw: _Draw
    parameters: Any = _Declared()
    initial: Any = _Declared()
    underway: Any = _Declared()
    measures: Any = _Declared()
    moves: Any = _Declared()
    imports: Any = _Declared()
    capacities: Any = _Declared()
    caution: Any = _Declared()
    r0_for: Any = _Declared()
    baseline: Any = _Declared()

    @classmethod
    def of(cls, draw: _Draw, inputs: Inputs, steps: int) -> Self:
        """Make the simulation of a draw whose rates have been checked."""
        drawn = object.__new__(cls)
        vars(drawn).update(draw.template.shared, draw=draw, inputs=inputs, steps_needed=steps)
        if ERRORS in draw.values:
            vars(drawn)[ERRORS] = draw.values[ERRORS]
        return drawn


class Reduction(Generic[Summary]):
    """A reduction turns a run into a small summary, in a compiled program if the run is a draw.

    Its function takes a run and any further numbers by key, such as the draw's prices, and returns
    arrays. One reduction serves the runs of one call of `map_runs`.
    """

    def __init__(self, function: Callable[[Run, Values], Summary]) -> None:
        self.function = function
        self._program = Program()

    def __call__(self, run: Run, more: Values) -> Summary:
        simulation, summary = run.simulation, None
        if isinstance(simulation, Drawn):
            draw = simulation.draw

            def traced(numbers: Numbers, inputs: Inputs, recorded: Any, more: Values) -> Summary:
                own = draw.template.at(numbers)._unchecked(inputs=inputs)
                return self.function(Run.of(own, recorded), more)

            recorded = dict(run.series), run.days_in_force, run.rt_terms, (), run.caution
            summary = self._program(traced, draw.numbers, simulation.inputs, recorded, dict(more))
        return self.function(run, more) if summary is None else summary
