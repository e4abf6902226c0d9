"""The next-generation matrix of any model, with places and ages, applied but never formed.

R0 is the spectral radius of F V⁻¹ and the growth rate the rightmost eigenvalue of F − V (Diekmann,
Heesterbeek and Roberts, 2010). Both are found by Arnoldi's method.
"""

import hashlib
import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import and_
from typing import Self

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from quaranta.analysis.constants import MOST_WRITTEN_OUT, RESIDUAL
from quaranta.arrays import Array, is_jax, namespace
from quaranta.engine.dynamics import Dynamics, Forces
from quaranta.engine.rates import State
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.models.sojourn import exit_rates, expected_days, expected_remaining, grown_older


@dataclass(frozen=True, eq=False)
class NextGenerationOperator:
    """The operator passes infection on as if the state and values of one date stayed as they are.

    Where people leave home and return, they count as spread over places as on an average day.
    """

    dynamics: Dynamics
    residents: State  # [place, age]

    @classmethod
    def of(cls, dynamics: Dynamics, residents: State) -> Self:
        """Make the operator of these equations in this state."""
        return cls(dynamics.linearised(residents), residents)

    @classmethod
    def on(cls, run: Run, t: int) -> Self:
        """Make the operator of day `t` of a run."""
        return cls.of(run.dynamics(t), run.state(t))

    @classmethod
    def disease_free(cls, simulation: Simulation) -> Self:
        """Make the operator of R0, in which nobody is infected or immune and no measure acts."""
        structure, inputs, model = simulation.structure, simulation.inputs, simulation.model
        disease = simulation.disease
        if not simulation.states_r0:  # then no parameter is known to be a measure
            disease = disease._replace(described=replace(disease.described, parameters={}))
        values = disease.values({})
        dynamics = Dynamics(structure, inputs.network, inputs.contacts, values)
        if structure.is_watched or model.kinds_of_susceptible != (model.susceptible,):
            return cls.of(dynamics, disease.susceptible(r0_population(simulation)))
        people = simulation.geography.population
        return cls(
            dynamics, {name: people * (name == model.susceptible) for name in model.compartments}
        )

    @cached_property
    def cells(self) -> State:
        return self.dynamics.settled(self.residents)

    @cached_property
    def effective_population(self) -> Array:
        return self.dynamics.effective_population(self.cells)

    @cached_property
    def infections_per_day(self) -> State:
        return self.dynamics.infections_per_day(self.cells)

    @cached_property
    def newly_infected(self) -> State:
        return self.dynamics.newly_infected(self.cells)

    @cached_property
    def ends(self) -> Array:
        """Tell whether every infection ends. If not, reproduction numbers are infinite."""
        model = self.dynamics.model
        with np.errstate(all="ignore"):
            daily = dict.fromkeys(model.spreading, 1.0)
            days = expected_remaining(model, self.dynamics.passage_rates, daily)
        are_finite = [namespace(each).all((each >= 0) & (each < np.inf)) for each in days.values()]
        return reduce(and_, are_finite, np.True_)

    @property
    def has_finite_slope(self) -> bool:
        """Tell whether infection has a finite slope in this state. If not, there is no R0."""
        return all(np.isfinite(factor).all() for factor in self.dynamics.factors)

    @cached_property
    def _days_of(self) -> Callable[[State], State]:
        return expected_days(self.dynamics.model, self.dynamics.passage_rates)

    def infectious_days(self, infected: State) -> State:
        """Return the days that these people have yet to spend in each infectious compartment."""
        model, zeros = self.dynamics.model, 0.0 * self.residents[self.dynamics.model.susceptible]
        days = self._days_of(infected)
        return {name: zeros + days[name] for name in model.spreading}

    def force(self, infectious: State, only: Collection[str] | None = None) -> Forces:
        """Return the forces of infection that these infectious residents exert."""
        cells = self.dynamics.settled(infectious)
        return self.dynamics.force(cells, self.effective_population, only)

    def infected_by(self, infectious: State, only: Collection[str] | None = None) -> State:
        """Return the infections a day that these people cause, by the compartment entered."""
        return self.dynamics.infections(self.cells, self.force(infectious, only))

    def dominant_number(self, only: Collection[str] | None = None) -> tuple[Array, State]:
        """Return the next-generation matrix's spectral radius, and who makes up a generation.

        It counts every pathway, or `only` some.
        """
        entries = [name for name in self.newly_infected if name in self.dynamics.model.infected]
        if not entries:
            return 0.0, self.newly_infected
        if not (is_jax(self.ends) or self.ends):
            return np.inf, self.newly_infected
        number, generation = self._leading(
            lambda new: self.infected_by(self.infectious_days(new), only), entries
        )
        return namespace(number, self.ends).where(self.ends, number, np.inf)[()], generation

    def growth_rate(self) -> Array:
        """Return the daily growth rate, which is the rightmost eigenvalue of F − V."""
        model, rates = self.dynamics.model, self.dynamics.passage_rates
        exits = exit_rates(model, rates)
        xp = namespace(*exits.values())
        # With this shift, no entry of the matrix is negative.
        shift = 1 + xp.array([xp.max(exits[name]) for name in model.infected]).max()
        staying = {name: shift - exits[name] for name in model.infected}
        among = [
            (source, target, kind, rate)
            for (source, target, _, kind), rate in zip(model.passages, rates, strict=True)
            if source in staying and target and target in staying
        ]

        def change(infected: State) -> State:
            new = self.infected_by({name: infected[name] for name in model.spreading})
            net = {n: staying[n] * infected[n] + new.get(n, 0.0) for n in infected}
            for source, target, kind, rate in among:
                flux = rate * infected[source]
                net[target] = net[target] + (grown_older(flux) if kind == "ageing" else flux)
            return net

        return self._leading(change, list(model.infected))[0] - shift

    def _leading(self, operator: Callable[[State], State], names: list[str]) -> tuple[Array, State]:
        people: Array = sum(self.residents.values())
        shape, occupied = (len(names), *people.shape), people > 0

        def product(vector: Array) -> Array:
            result = operator(dict(zip(names, vector.reshape(shape), strict=True)))
            rows = [result.get(name, 0.0) * occupied for name in names]
            return namespace(*rows).concatenate(rows).ravel()

        value, vector = _perron(product, namespace(people).broadcast_to(people, shape).ravel())
        return value, dict(zip(names, vector.reshape(shape), strict=True))


def disease_free_key(simulation: Simulation) -> tuple[object, ...]:
    """Return a key that is equal for simulations which have the same disease-free operator.

    Those that differ only by their measures do, so their R0 need be found only once.
    """
    digest = hashlib.sha256()
    first = {name: table[0] for name, table in simulation.parameter_tables.items()}
    if simulation.states_r0:
        first |= {name: np.asarray(v) for name, v in simulation.disease.values({}).items()}
    for name, table in (*first.items(), *simulation.initial_state.items()):
        digest.update(f"{name} {table.shape} {table.dtype.str}".encode() + table.tobytes())
    equations = simulation.structure._replace(rules=(), n_days=0)
    return equations, r0_population(simulation), weakref.ref(simulation.geography), digest.digest()


def r0_population(simulation: Simulation) -> tuple[str, ...]:
    """Name the kinds of susceptible that R0 describes: those stated, or else the baseline's."""
    if told := simulation.disease.population():
        return told
    kinds = simulation.model.susceptible_people
    if len(kinds) == 1:
        return kinds
    if (baseline := simulation.baseline or simulation).model.susceptible_people != kinds:
        return kinds
    state = baseline.disease.susceptible(None)
    return tuple(kind for kind in kinds if state[kind].any())


def _perron(product: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """Find the largest eigenvalue of a non-negative matrix, and its eigenvector."""
    size, once = len(guess), product(guess)
    if is_jax(once):
        from quaranta.analysis.arnoldi import arnoldi

        return arnoldi(product, guess)
    if not np.isfinite(once).all():
        return np.nan, guess
    if not once.any() or not product(once).any():
        return 0.0, guess
    if size <= MOST_WRITTEN_OUT:
        values, vectors = np.linalg.eig(np.stack([product(unit) for unit in np.eye(size)], axis=1))
    else:
        operator = LinearOperator((size, size), product, dtype=np.float64)
        try:
            values, vectors = eigs(operator, k=1, which="LR", v0=guess, tol=RESIDUAL, maxiter=300)
        except ArpackNoConvergence:
            return np.nan, guess
    largest = values.real.argmax()
    return float(values[largest].real), np.abs(vectors[:, largest])
