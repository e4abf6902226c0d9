"""The vector field of a metapopulation model under one day's values, on NumPy and JAX alike.

A transition carries rate × source people a day, times the force λ if it infects. With the
residence-time matrix C and contacts c, λ = C c (Cᵀ βI / Cᵀ N) (Sattenspiel and Dietz, 1995).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

from quaranta.arrays import Array, ByCellAge, ByPlace, ByPlaceAge, namespace, safe_divide
from quaranta.engine.couplings.base import ResidenceMatrix
from quaranta.engine.inputs import Structure
from quaranta.models.sojourn import expected_total, infectiousness, transition_rates
from quaranta.policy.effects import contacts_in
from quaranta.policy.measure import TRANSMISSION

State: TypeAlias = dict[str, ByCellAge]
"""People by compartment."""


class Dynamics:
    def __init__(
        self,
        structure: Structure,
        network: Any,
        contacts: Mapping[str, Array],
        values: Mapping[str, Array],
    ) -> None:
        self.model = structure.model
        self.values = values
        self.coupling = structure.coupling(network, values)
        self.rates = transition_rates(self.model, values)
        self.infectiousness = {
            name: self.coupling.by_presence(rate * values[TRANSMISSION])
            for name, rate in infectiousness(self.model, values).items()
        }
        self.pooled = not contacts
        self.contacts = _contacts_in_force(contacts, values)

    @cached_property
    def cell_rates(self) -> list[ByCellAge]:
        return [self.coupling.by_home(rate) for rate in self.rates]

    def effective_population(self, state: State) -> ByPlaceAge:
        """The people among whom a contact is drawn."""
        mixing = {name: state[name] for name in state if name not in self.model.absent}
        people = self._gather(mixing, self.coupling.spreading)
        return people.sum(axis=-1, keepdims=True) if self.pooled else people

    def force(self, infectious: State, denominator: ByPlaceAge) -> State:
        """The force of infection on each compartment at risk. It is linear in `infectious`."""
        shedding = {name: rate * infectious[name] for name, rate in self.infectiousness.items()}
        prevalence = safe_divide(self._gather(shedding, self.coupling.spreading), denominator)
        by_place = self._through_contacts(prevalence, "...ab,...b->...a")
        return {
            name: self._residence_matrix(name, self.coupling.catching).average(by_place)
            for name in self.model.at_risk
        }

    def fluxes(self, state: State, denominator: ByPlaceAge) -> list[ByCellAge]:
        """People per day along each transition."""
        force = self.force(state, denominator)
        return [
            rate * state[step.source] * force[step.source]
            if step.infects
            else rate * state[step.source]
            for step, rate in zip(self.model.transitions, self.cell_rates, strict=True)
        ]

    def derivative(self, state: State, fluxes: list[ByCellAge]) -> State:
        """People per day into each compartment, net."""
        derivative = {
            name: self.coupling.travel(people, may_leave=name in self.model.travelling)
            for name, people in state.items()
        }
        for step, flux in zip(self.model.transitions, fluxes, strict=True):
            derivative[step.source] = derivative[step.source] - flux
            derivative[step.target] = derivative[step.target] + flux
        return derivative

    def settled(self, residents: State) -> State:
        """Residents spread over their cells as they are on an average day."""
        return {
            name: self.coupling.settled(people)
            if name in self.model.travelling
            else self.coupling.at_home(people)
            for name, people in residents.items()
        }

    def infections_per_day(self, state: State) -> dict[str, ByPlaceAge]:
        """By one resident in each infectious compartment: the column sums of F.

        This is `force` run backwards, from the susceptible to the infectious.
        """
        exposed: State = {}
        for index, step in self.model.infections.items():
            weighted = self.cell_rates[index] * state[step.source]
            exposed[step.source] = exposed.get(step.source, 0.0) + weighted
        targets = self._gather(exposed, self.coupling.catching)
        by_place = safe_divide(
            self._through_contacts(targets, "...ab,...a->...b"), self.effective_population(state)
        )
        one = namespace(targets).ones_like(targets)
        return {
            name: self.coupling.residents(
                cells
                * self.infectiousness[name]
                * self._residence_matrix(name, self.coupling.spreading).average(by_place)
            )
            for name, cells in self.settled(dict.fromkeys(self.infectiousness, one)).items()
        }

    def infections(self, state: State, force: State) -> dict[str, ByPlaceAge]:
        """Infections per day under this force, by the compartment entered."""
        entering: State = {}
        for index, step in self.model.infections.items():
            flux = self.cell_rates[index] * state[step.source] * force[step.source]
            entering[step.target] = entering.get(step.target, 0.0) + self.coupling.residents(flux)
        return entering

    def newly_infected(self, state: State) -> State:
        """Today's `infections`. Where there are none, those at risk stand in as weights."""
        force = self.force(state, self.effective_population(state))
        return self.infections(state, {name: each + 1e-100 for name, each in force.items()})

    def rt_terms(self, state: State) -> tuple[ByPlace, ByPlace]:
        """The infections that today's newly infected will cause, and their number.

        The ratio, over any group of places, is its effective reproduction number.
        """
        entering, daily = self.newly_infected(state), self.infections_per_day(state)
        caused = expected_total(self.model, self.rates, entering.items(), daily)
        infected: Array = sum(entering.values())
        return caused.sum(axis=-1), infected.sum(axis=-1)

    def _residence_matrix(
        self, compartment: str, of_travellers: ResidenceMatrix
    ) -> ResidenceMatrix:
        return of_travellers if compartment in self.model.travelling else self.coupling.homebound

    def _gather(self, people: State, of_travellers: ResidenceMatrix) -> Array:
        # Compartments that move alike are summed first: the product is the costly part.
        travelling = [people[name] for name in people if name in self.model.travelling]
        staying = [people[name] for name in people if name not in self.model.travelling]
        groups = ((of_travellers, travelling), (self.coupling.homebound, staying))
        parts = [where.gather(sum(group[1:], group[0])) for where, group in groups if group]
        return sum(parts[1:], parts[0])

    def _through_contacts(self, by_age: Array, direction: str) -> Array:
        if self.contacts is None:
            return by_age if by_age.shape[-1] == 1 else by_age.sum(axis=-1, keepdims=True)
        return namespace(self.contacts, by_age).einsum(direction, self.contacts, by_age)


def _contacts_in_force(matrices: Mapping[str, Array], values: Mapping[str, Array]) -> Array | None:
    """[age, contact_age], by place if a measure is. Of two ages' factors, the smaller holds."""
    total = None
    for setting, matrix in (matrices or {"all": None}).items():
        factor = values.get(contacts_in(setting))
        if factor is not None:
            xp = namespace(factor)
            factor = xp.minimum(factor[..., :, None], factor[..., None, :])
            matrix = factor if matrix is None else matrix * factor
        total = matrix if total is None else total + matrix
    return total
