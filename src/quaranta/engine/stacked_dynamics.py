"""The equations of `Dynamics` for a large model, on all compartments and transitions at once.

Strata, variants and stages multiply a model's compartments. Here each flux is a row of hazards
times a row of sources, and the derivative sums the fluxes by their ends. The program that steps
them is as long for a hundred strata as for ten, but for the rates that are written differently.
"""

from collections.abc import Collection, Iterable
from operator import add, mul, sub

import numpy as np

from quaranta.arrays import Array, ByPlaceAge, safe_divide
from quaranta.engine.compiling import jnp
from quaranta.engine.couplings.base import ResidenceMatrix
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.stack import Stack, Table, grouped, in_rows, mapped, regrouped, stacked
from quaranta.models.equations import AGEING
from quaranta.models.sojourn import grown_older


class StackedDynamics(Dynamics):
    """These dynamics keep the state, the hazards and the fluxes in stacks."""

    def held(self, table: Table) -> Table:
        return stacked(table) if table else table

    def effective_population(self, state: Table) -> ByPlaceAge:
        model, absent = self.model, set(self.model.absent)
        mixing = [name for name in model.people if name not in absent]
        people = sum(
            where.gather(in_rows(state, names).sum(axis=0))
            for where, names in self._by_matrix(mixing, self.coupling.spreading)
        )
        return jnp.sum(people, axis=-1, keepdims=True) if self.pooled else people

    def own_hazards(self, positions: Iterable[int]) -> Table:
        rates = self.held({at: self.rates[at] for at in positions})
        return mapped(self.coupling.by_home, rates)

    def hazards(self, state: Table, denominator: ByPlaceAge) -> Table:
        own = self.own_hazards(at for at, law in enumerate(self.equations.laws) if not law.is_count)
        return mapped(add, own, self._forced(state, denominator, own)) if own else own

    def forced_hazards(
        self, infectious: Table, denominator: ByPlaceAge, positions: Collection[int]
    ) -> Table:
        forced = self._forced(infectious, denominator, positions)
        if not self.equations.by_hand:
            return forced
        written = self.equations.pathways.keys() - self.equations.forces.keys()
        hazards = self.infection_hazards(self.force(infectious, denominator, written))
        return mapped(add, forced, {at: hazards.get(at, 0.0) for at in positions})

    def _forced(
        self, infectious: Table, denominator: ByPlaceAge, positions: Iterable[int]
    ) -> Stack:
        """Return the rate per person at which the declared forces drive these transitions."""
        steps, equations = self.model.transitions, self.equations
        total = stacked(dict.fromkeys(positions, 0.0))
        exposures = {
            at: each
            for at, each in enumerate(equations.exposures)
            if each.pathway in equations.forces and each.position in total
        }
        if not exposures:
            return total
        by_place = self._by_place(stacked(infectious), denominator)
        exposed = grouped((steps[each.position].source, at) for at, each in exposures.items())
        for where, sources in self._by_matrix(exposed, self.coupling.catching):
            own = [at for source in sources for at in exposed[source]]
            felt = mapped(where.average, by_place)
            forces = regrouped(felt, {at: [exposures[at].pathway] for at in own})
            factors = mapped(self.coupling.by_home, stacked({at: self.factors[at] for at in own}))
            parts = grouped(((exposures[at].position, at) for at in own), total)
            total = mapped(add, total, regrouped(mapped(mul, factors, forces), parts))
        return total

    def _by_place(self, infectious: Stack, denominator: ByPlaceAge) -> Stack:
        """Return each declared force on those who are present in a place."""
        forces = [name for name in self.equations.forces if name in self.weights]
        spreading = grouped((name, force) for force in forces for name in self.weights[force])
        present = stacked(dict.fromkeys(forces, 0.0))
        for where, names in self._by_matrix(spreading, self.coupling.spreading):
            pairs = [(force, name) for name in names for force in spreading[name]]
            weights = stacked({(force, name): self.weights[force][name] for force, name in pairs})
            people = regrouped(infectious, {pair: [pair[1]] for pair in pairs})
            by_force = grouped(((pair[0], pair) for pair in pairs), forces)
            shedding = regrouped(mapped(mul, weights, people), by_force)
            present = mapped(add, present, mapped(where.gather, shedding))
        return mapped(lambda each: self._through_contacts(safe_divide(each, denominator)), present)

    def fluxes(self, state: Table, denominator: ByPlaceAge) -> Table:
        steps, laws = dict(enumerate(self.model.transitions)), self.equations.laws
        sources = regrouped(state, {at: [s.source] if s.source else [] for at, s in steps.items()})
        counts = {at: self.counted(at, state) for at in steps if laws[at].is_count}
        own = stacked({at: 0.0 if at in counts else self.rates[at] for at in steps})
        forced = self._forced(state, denominator, steps)
        fluxes = mapped(mul, mapped(add, mapped(self.coupling.by_home, own), forced), sources)
        return mapped(add, fluxes, dict.fromkeys(steps, 0.0) | counts) if counts else fluxes

    def derivative(self, state: Table, fluxes: Table) -> Table:
        steps, fluxes = list(enumerate(self.model.transitions)), stacked(fluxes)
        entering = regrouped(
            fluxes, grouped(((s.target, at) for at, s in steps if s.target), state)
        )
        leaving = regrouped(fluxes, grouped(((s.source, at) for at, s in steps if s.source), state))
        change = mapped(sub, entering, leaving)
        if self.coupling.tracks_presence:
            change = mapped(self._with_travel, change, state, _among(self.model.travelling, state))
        if self.model.who_ages:
            change = mapped(self._with_ageing, change, state, _among(self.model.who_ages, state))
        return change

    def _with_travel(self, change: Array, people: Array, may_leave: Array) -> Array:
        moving, staying = (self.coupling.travel(people, may_leave=each) for each in (True, False))
        return change + jnp.where(may_leave, moving, staying)

    def _with_ageing(self, change: Array, people: Array, ages: Array) -> Array:
        leaving = jnp.where(ages, self.coupling.by_home(self.values[AGEING]) * people, 0.0)
        return change - leaving + grown_older(leaving)

    def _gather(self, people: Table, of_travellers: ResidenceMatrix) -> Array:
        # XLA would repeat a chain of additions in everything that reads it, but not a reduction.
        return sum(
            where.gather(stacked({name: people[name] for name in names}).array.sum(axis=0))
            for where, names in self._by_matrix(people, of_travellers)
        )

    def _by_matrix(
        self, names: Iterable[str], of_travellers: ResidenceMatrix
    ) -> list[tuple[ResidenceMatrix, list[str]]]:
        """Part the compartments that travel from the others, each with their residence matrix."""
        travelling = set(self.model.travelling)
        kinds = grouped((name in travelling, name) for name in names)
        matrices = {True: of_travellers, False: self.coupling.homebound}
        return [(matrices[travels], own) for travels, own in kinds.items()]


def _among(names: Iterable[str], state: Stack) -> Stack:
    return Stack(state, np.isin(state.names, list(names)))
