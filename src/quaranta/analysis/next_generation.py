"""The next-generation matrix of any model, with places and ages, applied but never formed.

R0 is the spectral radius of F V⁻¹ and the growth rate the rightmost eigenvalue of F − V (Diekmann,
Heesterbeek and Roberts, 2010). Both are found by Arnoldi's method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from quaranta.arrays import Array
from quaranta.engine.dynamics import Dynamics, State
from quaranta.engine.inputs import on_day, values_in_force
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.models.sojourn import exit_rates, expected_remaining

MOST_WRITTEN_OUT = 12  # Arnoldi's method needs a few dimensions to work in


@dataclass(frozen=True, eq=False)
class NextGenerationOperator:
    """How infection passes on, if the state and the values of one date stayed as they are.

    Where people leave home and return, they count as spread over places as on an average day.
    """

    dynamics: Dynamics
    residents: State  # [place, age]

    @classmethod
    def on(cls, run: Run, t: int) -> Self:
        return cls(run.dynamics(t), run.state(t))

    @classmethod
    def at_the_outset(cls, simulation: Simulation) -> Self:
        """Everyone susceptible, and no measure in force."""
        structure, inputs, model = simulation.structure, simulation.inputs, simulation.model
        schedule = on_day(inputs.schedule._replace(effects={}, rule_effects=()), 0)
        dynamics = Dynamics(
            structure, inputs.network, inputs.contacts, values_in_force(structure, schedule, ())
        )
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
    def days_ahead(self) -> dict[str, State]:
        """By infectious compartment, the days ahead there for someone in each infected one."""
        model, rates = self.dynamics.model, self.dynamics.rates
        with np.errstate(all="ignore"):
            return {
                name: expected_remaining(model, rates, {name: 1.0}) for name in model.infectious
            }

    @cached_property
    def ends(self) -> bool:
        """Whether every infection ends; if not, reproduction numbers are infinite."""
        return all(np.isfinite(d).all() for days in self.days_ahead.values() for d in days.values())

    def infectious_days(self, infected: State) -> State:
        """The person-days that these people have yet to spend in each infectious compartment."""
        return {
            name: sum(days[held] * people for held, people in infected.items() if held in days)
            for name, days in self.days_ahead.items()
        }

    def force(self, infectious: State) -> State:
        return self.dynamics.force(self.dynamics.settled(infectious), self.effective_population)

    def infected_by(self, infectious: State) -> State:
        """Infections per day, by the compartment entered, that these infectious people cause."""
        return self.dynamics.infections(self.cells, self.force(infectious))

    def dominant_number(self) -> tuple[float, State]:
        """The spectral radius of the next-generation matrix, and who makes up a generation."""
        entries = [name for name in self.newly_infected if name in self.dynamics.model.infected]
        if not (self.ends and entries):
            return np.inf if entries else 0.0, self.newly_infected
        return self._leading(lambda new: self.infected_by(self.infectious_days(new)), entries)

    def growth_rate(self) -> float:
        """Per day: the rightmost eigenvalue of the equations of the infected."""
        model, rates = self.dynamics.model, self.dynamics.rates
        exits = exit_rates(model, rates)
        shift = 1 + max(np.max(rate) for rate in exits.values())  # makes every entry positive

        def change(infected: State) -> State:
            new = self.infected_by({name: infected[name] for name in model.infectious})
            net = {n: (shift - exits[n]) * infected[n] + new.get(n, 0.0) for n in infected}
            for step, rate in zip(model.transitions, rates, strict=True):
                if step.source in net and step.target in net:
                    net[step.target] = net[step.target] + rate * infected[step.source]
            return net

        return self._leading(change, list(model.infected))[0] - shift

    def _leading(self, operator: Callable[[State], State], names: list[str]) -> tuple[float, State]:
        people: Array = sum(self.residents.values())
        shape = (len(names), *people.shape)

        def product(vector: Array) -> Array:
            result = operator(dict(zip(names, vector.reshape(shape), strict=True)))
            return np.stack([result[name] * (people > 0) for name in names]).ravel()

        value, vector = _perron(product, np.broadcast_to(people, shape).ravel())
        return value, dict(zip(names, vector.reshape(shape), strict=True))


def _perron(product: Callable[[Array], Array], guess: Array) -> tuple[float, Array]:
    """The largest eigenvalue of a non-negative matrix, and its eigenvector."""
    size = len(guess)
    if not product(guess).any():
        return 0.0, guess
    if size <= MOST_WRITTEN_OUT:
        values, vectors = np.linalg.eig(np.stack([product(unit) for unit in np.eye(size)], axis=1))
    else:
        operator = LinearOperator((size, size), product, dtype=np.float64)
        try:
            values, vectors = eigs(operator, k=1, which="LR", v0=guess, tol=1e-6, maxiter=300)
        except ArpackNoConvergence:
            return np.nan, guess
    largest = values.real.argmax()
    return float(values[largest].real), np.abs(vectors[:, largest])
