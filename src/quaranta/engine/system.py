"""Runs that start from any state and advance in pieces, singly or in batches.

A `System` holds the equations and their daily inputs, and a `SystemState` holds all that one day
hands to the next. Both are JAX pytrees, so they pass through `jit`, `vmap` and `grad`. Either may
have a first axis of runs. The division follows dust (FitzJohn et al., 2021), on which a particle
filter only has to advance, compare and reorder.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from quaranta.arrays import (
    ByDatePlace,
    NumpyOrJax,
    is_jax,
    namespace,
)
from quaranta.engine.advance import Program, Run, advance
from quaranta.engine.batch import in_one_shape, sufficient_steps
from quaranta.engine.compiling import configure_jax, jax
from quaranta.engine.inputs import Inputs, ReviewStructure, Structure, map_tables
from quaranta.engine.integrate import REPRODUCTION, Carry, Recording, Stepper
from quaranta.engine.lower_rules import review_choices
from quaranta.engine.simulation import Simulation
from quaranta.engine.state import STATIC, SystemState, common_size, runs_in, selected, stacked
from quaranta.engine.step_size import steps_by_day
from quaranta.engine.whole_people import Chance, Fractions
from quaranta.errors import InputError, unknown
from quaranta.models.equations import TIME
from quaranta.policy.effects import combine

__all__ = [
    "REPRODUCTION",
    "Chance",
    "PackedSystem",
    "Recording",
    "System",
    "SystemState",
    "review_choices",
]


@dataclass(frozen=True, eq=False)
class SharedNetwork:
    """All runs of a batch share the coupling's arrays, which are compared by identity."""

    arrays: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SharedNetwork) and self.arrays is other.arrays

    def __hash__(self) -> int:
        return id(self.arrays)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A system is a simulation, or a batch, that can start from any state and advance in pieces.

    Make one with `System.of` or `System.stack`. Days are numbered from zero, as by
    `Simulation.day_of`. The methods that change a system take a single one, and its values may be
    traced. They keep its `substeps`, so give enough for the fastest rates that will be tried.
    """

    _inputs: Inputs  # without the network
    _prescribed: dict[int, ByDatePlace]  # by position, the levels that replace reviews
    _structure: Structure = field(metadata=STATIC)
    _network: SharedNetwork = field(metadata=STATIC)
    series: tuple[str, ...] = field(metadata=STATIC)
    substeps: int = field(metadata=STATIC)
    _fractions: Fractions | None = None  # if it was made `for_particles`

    @classmethod
    def of(
        cls,
        simulation: Simulation,
        series: Sequence[str] | None = None,
        substeps: int | None = None,
    ) -> Self:
        """Make the system of one simulation, which is stochastic if that has a `chance`.

        Args:
            simulation: it may hold JAX values.
            series: the series to record, which may include "Rt". By default, all of the model's.
            substeps: Runge-Kutta steps a day. By default, as many as the simulation needs.
                A stochastic system takes its steps from the simulation alone.
        """
        configure_jax()
        structure, inputs, known = simulation.structure, simulation.inputs, simulation.model.series
        names = structure.with_parts(known if series is None else series)
        for name in set(names) - {*structure.with_parts(known), REPRODUCTION}:
            raise unknown("series", name, known)
        bare, network = inputs._replace(network=None), SharedNetwork(inputs.network)
        return cls(bare, {}, structure, network, names, substeps or sufficient_steps(simulation))

    @classmethod
    def stack(
        cls,
        simulations: Sequence[Simulation],
        series: Sequence[str] | None = None,
        substeps: int | None = None,
    ) -> Self:
        """Make a batch of simulations that differ only in their numbers and dated measures."""
        if len({(each.compilation_key, len(each.dates)) for each in simulations}) != 1:
            raise InputError(
                "simulations: give one or more, with the same model, geography, number of days, "
                "rules, moves and imports, and either all or none with a `chance`."
            )
        first = cls.of(simulations[0], series, substeps or max(map(sufficient_steps, simulations)))
        bare = [each.inputs._replace(network=None) for each in simulations]
        return replace(first, _inputs=stacked(in_one_shape(bare, first.n_days)))

    @classmethod
    def for_particles(cls, simulation: Simulation, series: Sequence[str] | None = None) -> Self:
        """Make the stochastic system that `with_past` gives its luck. It has no other.

        The simulation may hold JAX values, and then its `substeps` are the stochastic ones.
        """
        if simulation.chance is not None:
            simulation = simulation.with_values({"chance": None})
        system = cls.of(simulation, series, substeps=1)
        fractions = Fractions.of(simulation, simulation.inputs.initial)
        return replace(system._with_schedule(steps=steps_by_day(simulation)), _fractions=fractions)

    def __repr__(self) -> str:
        runs = "one run" if self.runs is None else f"{self.runs:,} runs"
        return f"System({self._structure.model.name}, {self.n_days} days, {runs})"

    @property
    def n_days(self) -> int:
        """Count the days for which the system has inputs."""
        return self._structure.n_days

    @property
    def runs(self) -> int | None:
        """Count the runs in the batch, or return None for a single system."""
        return runs_in(self._inputs.initial[self._structure.model.susceptible])

    @property
    def nbytes(self) -> int:
        """Count the bytes that the system's own tables take."""
        return sum(8 * np.size(table) for table in jax.tree.leaves(self))

    def select(self, positions: ArrayLike) -> Self:
        """Pick systems of a batch, in any order and with repeats. One number picks one system."""
        return selected(self, self.runs, positions)

    def start(
        self, compartments: Mapping[str, NumpyOrJax] | None = None, day: int = 0
    ) -> SystemState:
        """Return a state in which everyone is at home and no rule has come into force.

        Args:
            compartments: people [place, age] in place of the simulation's initial ones. Those
                not named stay as they were, even the susceptible. With [run, place, age] the
                result is a batch.
            day: the day at whose start the state stands.
        """
        if not 0 <= day < self.n_days:
            raise InputError(f"day: give a day from 0 to {self.n_days - 1}.")
        given = self._checked(compartments or {})
        runs = common_size(self.runs, *map(runs_in, given.values()))
        if runs is None:
            return SystemState(_first_carry(self, given), day)
        axes = _axis(self.runs), {name: _axis(runs_in(x)) for name, x in given.items()}
        return SystemState(jax.vmap(_first_carry, axes)(self, given), day)

    def advance(
        self, state: SystemState, until: int | None = None
    ) -> tuple[SystemState, Recording]:
        """Return the state at the start of day `until`, and a record of the days before that.

        The record has a row for each day from `state.day`, with the people at the day's start and
        the incidence since the day before. By default the run goes on to the system's last day.

        The state may come from another system with the same model, places and rules. Random
        streams belong to the positions in a batch, so copies of a stochastic state diverge.
        """
        until = self.n_days if until is None else until
        if not state.day <= until <= self.n_days:
            raise InputError(f"until: give a day from {state.day} to {self.n_days}.")
        common_size(self.runs, state.runs)
        program = Program(self._structure, self.series, self.substeps, until - state.day)
        run = Run(self._inputs, self._prescribed)
        carry, recorded = advance(program, run, self._network.arrays, state._carry, state.day)
        return SystemState(carry, until), recorded

    def step(self, state: SystemState, day: int | NumpyOrJax) -> tuple[SystemState, Recording]:
        """Advance through one day whose number may be traced, as in a scan of the caller's.

        The caller keeps count of the days, so `state.day` is neither read nor changed.
        """
        program = Program(self._structure, self.series, self.substeps, 1)
        run = Run(self._inputs, self._prescribed)
        carry, recorded = advance(program, run, self._network.arrays, state._carry, day)
        return SystemState(carry, state.day), recorded

    def compartments(self, state: SystemState) -> dict[str, NumpyOrJax]:
        """Return the residents [place, age] by compartment, wherever they are at the moment."""
        if common_size(self.runs, state.runs) is None:
            return self._stepper().residents(state._carry)
        return jax.vmap(System.compartments, (_axis(self.runs), _axis(state.runs)))(self, state)

    def with_initial(self, compartments: Mapping[str, NumpyOrJax]) -> Self:
        """Replace these compartments, each [place, age], of the state that `start` gives."""
        return self._with(initial=self._inputs.initial | self._checked(compartments))

    def with_past(self, keys: NumpyOrJax) -> Self:
        """Give a system `for_particles` a random key for each date, as in `Chance.past`."""
        if self._fractions is None:
            raise InputError("Only a system from `System.for_particles` takes a past.")
        whole = self._fractions.made_whole(self._structure.model, self._inputs, np.uint64(0), keys)
        return replace(self, _inputs=whole)

    def with_factor(self, target: str, factor: NumpyOrJax | float) -> Self:
        """Multiply transmission, mobility or a parameter by a factor [date, place, age]."""
        if target not in self._structure.targets(self._inputs.schedule):
            raise unknown("parameter", target, self._structure.targets(self._inputs.schedule))
        table = namespace(factor).asarray(factor) * np.ones((1, 1, 1))
        if len(table) not in (1, self.n_days):
            raise InputError(f"factor: give one row, or one for each of the {self.n_days} days.")
        effects = combine([self._inputs.schedule.effects, {("scale", target): table}])
        return self._with_schedule(effects=effects)

    def with_imports_times(self, factor: NumpyOrJax | float) -> Self:
        """Multiply every import of cases."""
        imports = self._inputs.schedule.imports
        return self._with_schedule(imports={name: factor * x for name, x in imports.items()})

    def with_measures_held(self, day: int) -> Self:
        """Keep the effects of all dated measures as they are on this day. Rules go on."""
        held = np.minimum(np.arange(self.n_days), day)
        effects = map_tables(lambda x: x[held] if len(x) > 1 else x, self._inputs.schedule.effects)
        return self._with_schedule(effects=effects)

    def with_review(self, choices: Mapping[str, NumpyOrJax], rule: int = -1) -> Self:
        """Give the review at this position among the rules other `review_choices`."""
        rules: list[Any] = list(self._inputs.rules)
        position = self._position_of_review(rule)
        rules[position] = rules[position]._replace(**choices)
        return self._with(rules=tuple(rules))

    def with_prescribed_level(self, level: NumpyOrJax, rule: int = -1) -> Self:
        """Replace the decisions of a review by a level [date, place]: one less openness."""
        return replace(self, _prescribed=self._prescribed | {self._position_of_review(rule): level})

    def window(self, first_day: int, n_days: int, *, last_known: int | None = None) -> Self:
        """Return the system of `n_days` days whose day zero is this system's `first_day`.

        Before day zero and after `last_known`, by default the last day, every value is held and
        nobody moves or is imported. Only the clock goes on, so that the seasons do.
        """
        if self._structure.rules:
            raise InputError("measures: a window cannot hold rules. Leave them out.")
        days = first_day + np.arange(n_days)
        held = days.clip(0, self.n_days - 1 if last_known is None else last_known)
        is_known = (days == held)[:, None, None]
        schedule = map_tables(lambda x: x[held] if len(x) > 1 else x, self._inputs.schedule)
        leaving, imports = map_tables(lambda x: x * is_known, (schedule.leaving, schedule.imports))
        parameters = dict(schedule.parameters)
        if TIME in self._structure.varying:
            parameters[TIME] = days[:, None, None] * 1.0
        schedule = schedule._replace(parameters=parameters, leaving=leaving, imports=imports)
        structure = self._structure._replace(n_days=n_days)
        return replace(self._with(schedule=schedule), _structure=structure)

    def packed(self) -> "PackedSystem":
        """Returns the form in which a caller's `jit` takes the network as an argument.

        A system's own network is compiled in, so each new one would need a new program.
        """
        return PackedSystem(replace(self, _network=SharedNetwork(None)), self._network.arrays)

    def _with(self, **inputs: Any) -> Self:
        if self.runs is not None:
            raise InputError("Change each system by itself, or under `jax.vmap`, not the batch.")
        return replace(self, _inputs=self._inputs._replace(**inputs))

    def _with_schedule(self, **tables: Any) -> Self:
        return self._with(schedule=self._inputs.schedule._replace(**tables))

    def _position_of_review(self, rule: int) -> int:
        rules = self._structure.rules
        if not (-len(rules) <= rule < len(rules) and isinstance(rules[rule], ReviewStructure)):
            raise InputError(f"rule: the rule at position {rule} is not a review.")
        return rule % len(rules)

    def _checked(self, compartments: Mapping[str, NumpyOrJax]) -> dict[str, NumpyOrJax]:
        """Return the given people as floats. Traced values can be checked only for shape."""
        model, checked = self._structure.model, {}
        shape = self._inputs.initial[model.susceptible].shape[-2:]
        for name, given in compartments.items():
            if name not in model.compartments:
                raise unknown("compartment", name, model.compartments)
            checked[name] = people = namespace(given).asarray(given, dtype=float)
            if people.shape[-2:] != shape or people.ndim > 3:
                raise InputError(f"{name}: give people by place and age, in the shape {shape}.")
            if is_jax(people):
                continue
            if not (np.isfinite(people) & (people >= 0)).all():
                raise InputError(f"{name}: a count cannot be negative or missing.")
            if self._inputs.key is not None and name not in model.continuous and (people % 1).any():
                raise InputError(f"{name}: a stochastic run needs whole people.")
        return checked

    def _stepper(self) -> Stepper:
        inputs = self._inputs._replace(network=self._network.arrays)
        return Stepper(self._structure, self.series, inputs, self.substeps)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PackedSystem:
    """A system whose network is traced with its other arrays. Take one from `System.packed`."""

    _bare: System
    _network: Any

    def unpacked(self) -> System:
        """Returns the system, ready to start and advance."""
        return replace(self._bare, _network=SharedNetwork(self._network))


def _first_carry(system: System, compartments: dict[str, NumpyOrJax]) -> Carry:
    return system._with(initial=system._inputs.initial | compartments)._stepper().first_carry()


def _axis(runs: int | None) -> int | None:
    return None if runs is None else 0
