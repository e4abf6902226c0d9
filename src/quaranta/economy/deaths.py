"""The deaths that the disease causes in a run, apart from all others.

They are read from a compartment or a named transition that holds nothing else. Where the run has
neither, they are the disease's death rate times the people under it, by the trapezoidal rule.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quaranta.arrays import Array, ByDatePlaceAge, namespace
from quaranta.economy.roles import Roles, roles_of
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.models.expression import evaluate
from quaranta.models.model import Model


@dataclass(frozen=True, eq=False)
class DeathToll:
    """A toll counts the people whom some transitions, given by position, kill during a run."""

    simulation: Simulation
    roles: Roles
    positions: Collection[int]

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        """List the compartments that only these deaths fill, and where nobody moves or ages."""
        model = self.simulation.model
        restless = {*model.who_ages, *(model.travelling if self.simulation.moves else ())}
        restless |= {step.source for step in model.transitions}
        return tuple(
            name
            for name in self.roles.dead
            if name not in restless and self._are_pure(self._entering(name))
        )

    @cached_property
    def events(self) -> tuple[str, ...]:
        """List the named transitions that count only these deaths, and none of `compartments`."""
        named = self.simulation.model.named_transitions
        stocked = {position for name in self.compartments for position in self._entering(name)}
        return tuple(n for n, own in named.items() if self._are_pure(own) and not stocked & {*own})

    @cached_property
    def unrecorded(self) -> list[int]:
        """List the transitions that no series of the run counts apart."""
        named = self.simulation.model.named_transitions
        recorded = {position for name in self.compartments for position in self._entering(name)}
        recorded |= {position for name in self.events for position in named[name]}
        return [position for position in self.positions if position not in recorded]

    @property
    def series(self) -> tuple[str, ...]:
        """List the series that a run must record."""
        state = self.simulation.model.compartments if self.unrecorded else ()
        return (*self.compartments, *self.events, *state)

    def so_far(self, run: Run) -> ByDatePlaceAge:
        """Count the deaths since the run's first date."""
        first = self.simulation.initial_state
        if run.simulation.series_errors:  # which scale those who are dead at the start too
            first = {name: run.series[name][0] for name in self.compartments}
        parts = [run.series[name] - first[name] for name in self.compartments]
        daily = [*(run.series[name] for name in self.events), *self._by_their_rates(run)]
        if daily:
            parts.append(sum(daily[1:], daily[0]).cumsum(axis=0))
        if not parts:
            return np.zeros((len(run.simulation.dates), *run.simulation.geography.population.shape))
        return sum(parts[1:], parts[0])

    def _by_their_rates(self, run: Run) -> Iterator[ByDatePlaceAge]:
        if not self.unrecorded:
            return
        model = self.simulation.model
        state = {name: run.series[name] for name in model.compartments}
        values = run.values_with_state()
        for position in self.unrecorded:
            law, people = model.equations.laws[position], state[model.transitions[position].source]
            pace = evaluate(law.own, values)
            xp = namespace(pace, people)
            if not law.is_count and (background := self.roles.other_causes(position)) is not None:
                pace = pace - evaluate(background, values)
            pace = xp.broadcast_to(xp.maximum(pace, 0.0), people.shape)[:-1]
            present = (people[:-1] + people[1:]) / 2
            deaths = xp.minimum(pace, present) if law.is_count else pace * present
            yield xp.concatenate([xp.zeros_like(people[:1]), deaths])

    def _entering(self, name: str) -> list[int]:
        steps = self.simulation.model.transitions
        return [position for position, step in enumerate(steps) if step.target == name]

    def _are_pure(self, positions: Collection[int]) -> bool:
        return bool(positions) and all(
            position in self.positions and self.roles.other_causes(position) is None
            for position in positions
        )


def daily_deaths(run: Run, series: str) -> Array:
    """Give the disease's own part of a series that counts deaths, as [day, place, age]."""
    toll = _toll_within(run.simulation, series)
    table = toll.so_far(run) if toll else run.series[series]
    is_daily = toll is None and run.simulation.model.is_incidence(series)
    return table[1:] if is_daily else table[1:] - table[:-1]


def series_behind_deaths(simulation: Simulation, series: str) -> tuple[str, ...]:
    """List the series that a run must record for `daily_deaths`."""
    toll = _toll_within(simulation, series)
    return toll.series if toll else (series,)


def counts_disease_deaths(model: Model, series: str) -> bool:
    """Tell whether a model has this series, and some of the deaths in it are the disease's."""
    if series not in model.series:
        return False
    roles = roles_of(model, series)
    return bool(_own_deaths(roles)) or not roles.counted_deaths  # a formula is taken at its word


def counts_other_deaths(model: Model, series: str) -> bool:
    """Tell whether a series holds deaths from other causes than the disease."""
    roles = roles_of(model, series)
    own = _own_deaths(roles)
    return len(own) < len(roles.counted_deaths) or any(map(roles.other_causes, own))


def _own_deaths(roles: Roles) -> list[int]:
    return [position for position in roles.counted_deaths if position in roles.disease_deaths]


def _toll_within(simulation: Simulation, series: str) -> DeathToll | None:
    """Give the disease's toll, or None if the series holds just that and can be read as it is."""
    model = simulation.model
    roles = roles_of(model, series)
    toll = DeathToll(simulation, roles, _own_deaths(roles))
    is_stock = bool(toll.positions) and not model.is_incidence(series)
    must_derive = counts_other_deaths(model, series) or (is_stock and not toll.compartments)
    return toll if must_derive else None
