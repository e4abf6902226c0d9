"""The vector field of a metapopulation model under one day's values, on NumPy and JAX alike.

A transition carries rate × source people a day, where the rate may hold forces λ. With the
residence-time matrix C and contacts c, λ = C c (Cᵀ βI / Cᵀ N) (Sattenspiel and Dietz, 1995).
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

from quaranta.arrays import Array, ByCellAge, ByPlace, ByPlaceAge, is_jax, namespace, safe_divide
from quaranta.engine.constants import FEW_COLUMNS
from quaranta.engine.couplings.base import ResidenceMatrix
from quaranta.engine.rates import Rates, State
from quaranta.models.equations import AGEING, TRACE
from quaranta.models.sojourn import expected_total, grown_older

Forces: TypeAlias = dict[tuple[str, str | None], ByCellAge]
"""By pathway, and by the compartment on which it acts."""


class Dynamics(Rates):
    """The dynamics give the flows of people under one day's rates."""

    def at_home(self, residents: State) -> State:
        """Return the state in which nobody is away."""
        return {name: self.coupling.at_home(people) for name, people in residents.items()}

    def held(self, table: Any) -> Any:
        """Return a table in the form in which it is stepped. See `stacked_dynamics.py`."""
        return table

    def factored(self, state: State) -> tuple[State, dict[str, Any]]:
        """Split off the tables that a step moves in factors. Only `margins.py` has any."""
        return state, {}

    def multiplied_out(self, away: Mapping[str, Any]) -> State:
        """Turn the factors from `factored` back into tables, once the step is done."""
        return {}

    def effective_population(self, state: State) -> ByPlaceAge:
        """Count the people present in each place, among whom a contact is drawn."""
        mixing = [
            name for name in state if name in self.model.people and name not in self.model.absent
        ]
        people = self._gather({name: state[name] for name in mixing}, self.coupling.spreading)
        return people.sum(axis=-1, keepdims=True) if self.pooled else people

    def force(
        self, infectious: State, denominator: ByPlaceAge, only: Collection[str] | None = None
    ) -> Forces:
        """Return the force along every pathway, or `only` some. It is linear in `infectious`."""
        forces: Forces = {}
        for name, pathway in self.equations.pathways.items():
            if only is not None and name not in only:
                continue
            weights, exposed = self.weights[name], self.equations.exposed_to(name)
            if pathway.reach == "mixing":
                shedding = {each: rate * infectious[each] for each, rate in weights.items()}
                prevalence = safe_divide(
                    self._gather(shedding, self.coupling.spreading), denominator
                )
                by_place = self._through_contacts(prevalence)
                felt: dict[bool, ByCellAge] = {}  # by whether the exposed travel
                for source in exposed:
                    if (travels := source in self.model.travelling) not in felt:
                        where = self._residence_matrix(source, self.coupling.catching)
                        felt[travels] = where.average(by_place)
                    forces[name, source] = felt[travels]
            else:
                local = sum(w * self.coupling.residents(infectious[n]) for n, w in weights.items())
                by_cell = self.coupling.by_home(_within(pathway.reach, local))
                forces |= {(name, source): by_cell for source in exposed}
        return forces

    def own_hazards(self, positions: Iterable[int]) -> dict[int, ByCellAge]:
        """Return the rate per person of these transitions, without the forces."""
        return {at: self.coupling.by_home(self.rates[at]) for at in positions}

    def forced_hazards(
        self, infectious: State, denominator: ByPlaceAge, positions: Collection[int]
    ) -> dict[int, ByCellAge]:
        """Return the rate per person at which the `infectious` drive these infections."""
        hazards = self.infection_hazards(self.force(infectious, denominator))
        return {at: hazard for at, hazard in hazards.items() if at in positions}

    def hazards(self, state: State, denominator: ByPlaceAge) -> dict[int, ByCellAge]:
        """Return the rate per person of each transition that has one, by its position."""
        force = self.force(state, denominator, self.equations.forces)
        laws = enumerate(self.equations.laws)
        hazards = self.own_hazards(at for at, law in laws if not law.is_count)
        for (position, pathway, _), factor in self._cell_factors:
            if pathway in self.equations.forces:
                source = self.model.transitions[position].source
                hazards[position] = hazards[position] + factor * force[pathway, source]
        return hazards

    def fluxes(self, state: State, denominator: ByPlaceAge) -> dict[int, ByCellAge]:
        """Return the people a day along each transition, even if its source has too few."""
        force = self.force(state, denominator, self.equations.forces)
        terms: list[list[Array]] = [[] for _ in self.model.transitions]
        for position, (step, law) in enumerate(
            zip(self.model.transitions, self.equations.laws, strict=True)
        ):
            if law.is_count:
                terms[position].append(self.counted(position, state))
            elif law.own != 0.0 or not law.forces:
                terms[position].append(
                    self.coupling.by_home(self.rates[position]) * state[step.source]
                )
        for (position, pathway, _), factor in self._cell_factors:
            if pathway in self.equations.forces:
                source = self.model.transitions[position].source
                terms[position].append(self.met(factor * force[pathway, source], source, state))
        return {position: sum(own[1:], own[0]) for position, own in enumerate(terms)}

    def met(self, hazard: ByCellAge, source: str | None, state: State) -> ByCellAge:
        """Count the people a day who are infected at this rate per person."""
        return hazard * self._source(source, state)

    def counted(self, position: int, state: State) -> ByCellAge:
        """Spread a transition's count of people a day over the cells that its source is in."""
        step, coupling = self.model.transitions[position], self.coupling
        ones = self._ones(state)
        count = self.rates[position] * ones
        if step.source is None:
            return coupling.at_home(self._as_born(position, count))
        if not coupling.tracks_presence:
            return count
        cells = abs(state[step.source]) + coupling.at_home(TRACE * ones)
        return cells * coupling.by_home(count / coupling.residents(cells))

    def _as_born(self, position: int, count: ByPlaceAge) -> ByPlaceAge:
        """Put the births of every band into the youngest, if the model has ageing."""
        if (
            not self.model.ageing
            or self.model.transitions[position].target in self.model.reservoirs
        ):
            return count
        is_youngest = namespace(count).arange(count.shape[-1]) == 0
        if position in self.equations.of_all_ages:
            return count * is_youngest
        return count.sum(axis=-1, keepdims=True) * is_youngest

    def derivative(self, state: State, fluxes: Mapping[int, ByCellAge]) -> State:
        """Return the net flow of people a day into each compartment."""
        derivative = {
            name: self.coupling.travel(people, may_leave=name in self.model.travelling)
            for name, people in state.items()
        }
        for position, flux in fluxes.items():
            step = self.model.transitions[position]
            if step.source:
                derivative[step.source] = derivative[step.source] - flux
            if step.target:
                derivative[step.target] = derivative[step.target] + flux
        for name in self.model.who_ages:
            leaving = self.coupling.by_home(self.values[AGEING]) * state[name]
            derivative[name] = derivative[name] - leaving + grown_older(leaving)
        return derivative

    def settled(self, residents: State) -> State:
        """Spread residents over their cells as they are on an average day."""
        return {
            name: self.coupling.settled(people)
            if name in self.model.travelling
            else self.coupling.at_home(people)
            for name, people in residents.items()
        }

    def infections_per_day(
        self, state: State, entering: Collection[str] | None = None
    ) -> dict[str, ByPlaceAge]:
        """Return the infections a day by one resident of each compartment: F's column sums.

        This is `force` run backwards, from the susceptible to the infectious. It counts every
        infection, or those `entering` some compartments.
        """
        exposed: dict[str, dict[Any, Array]] = {}
        for (position, pathway, _), factor in self._cell_factors:
            step = self.model.transitions[position]
            if entering is None or step.target in entering:
                own, weighted = (
                    exposed.setdefault(pathway, {}),
                    factor * self._source(step.source, state),
                )
                own[step.source] = own.get(step.source, 0.0) + weighted
        daily: dict[str, Array] = {}
        for pathway, people in exposed.items():
            for name, caused in self._caused_along(pathway, people, state).items():
                daily[name] = daily[name] + caused if name in daily else caused
        return daily

    def _caused_along(self, pathway: str, exposed: State, state: State) -> dict[str, ByPlaceAge]:
        weights, reach = self.weights[pathway], self.equations.pathways[pathway].reach
        if reach != "mixing":
            local = _within(reach, self.coupling.residents(sum(exposed.values())))
            return {name: weight * local for name, weight in weights.items()}
        targets = self._gather(exposed, self.coupling.catching)
        by_place = safe_divide(
            self._through_contacts(targets, backwards=True), self.effective_population(state)
        )
        by_place = by_place * namespace(targets).ones_like(targets)
        return {name: self._caused_by(name, weight, by_place) for name, weight in weights.items()}

    def _caused_by(self, name: str, weight: ByCellAge, by_place: ByPlaceAge) -> ByPlaceAge:
        """Count the infections by one resident, from those by a unit of shedding in each place."""
        cells = self.settled({name: namespace(by_place).ones_like(by_place)})[name]
        met = self._residence_matrix(name, self.coupling.spreading).average(by_place)
        return self.coupling.residents(cells * weight * met)

    def infection_hazards(self, force: Forces) -> dict[int, ByCellAge]:
        """Return each transition's rate per person under these forces alone, by its position."""
        hazards: dict[int, Array] = {}
        for (position, pathway, _), factor in self._cell_factors:
            if (key := (pathway, self.model.transitions[position].source)) in force:
                part = factor * force[key]
                hazards[position] = hazards[position] + part if position in hazards else part
        return hazards

    def infections(self, state: State, force: Forces) -> dict[str, ByPlaceAge]:
        """Count the infections a day under these forces, by the compartment entered."""
        entering: State = {}
        for position, hazard in self.infection_hazards(force).items():
            step = self.model.transitions[position]
            flux = self.coupling.residents(self.met(hazard, step.source, state))
            flux = flux if step.source else self._as_born(position, flux)
            entering[step.target] = entering.get(step.target, 0.0) + flux
        return entering

    def newly_infected(self, state: State) -> State:
        """Count today's infections. Where there are none, those at risk stand in as weights."""
        force = self.force(state, self.effective_population(state))
        return self.infections(state, {key: each + 1e-100 for key, each in force.items()})

    def rt_terms(self, state: State) -> tuple[ByPlace, ByPlace]:
        """Return the infections that today's newly infected will cause, and their number.

        The ratio, over any group of places, is its effective reproduction number.
        """
        if not self.structure.varying:
            return self._rt_terms(state)
        residents = {name: self.coupling.residents(people) for name, people in state.items()}
        return self.linearised(residents)._rt_terms(state)

    def _rt_terms(self, state: State) -> tuple[ByPlace, ByPlace]:
        entering = self.newly_infected(state)

        def caused(by: Collection[str], among: Collection[str] | None) -> ByPlace:
            daily = self.infections_per_day(state, among)
            new = ((name, count) for name, count in entering.items() if name in by)
            total = expected_total(self.model, self.passage_rates, new, daily)
            return total.sum(axis=-1)

        def infected(among: Collection[str]) -> ByPlace:
            new: Array = sum(count for name, count in entering.items() if name in among)
            return new.sum(axis=-1)

        kinds = (self.model.people, self.model.reservoirs)
        if any(set(entering).isdisjoint(kind) for kind in kinds):
            return caused(entering, None), infected(entering)
        # People and vectors cannot be added up: take the spectral radius of their 2 × 2 matrix.
        (a, b), (c, d) = (
            [safe_divide(caused(by, to), infected(by)) for to in kinds] for by in kinds
        )
        radius = (a + d + ((a - d) ** 2 + 4 * b * c + 1e-300) ** 0.5) / 2
        return radius * infected(kinds[0]), infected(kinds[0])

    def _ones(self, state: State) -> ByPlaceAge:
        people = self.coupling.residents(state[self.model.susceptible])
        return namespace(people).ones_like(people)

    def _source(self, source: str | None, state: State) -> ByCellAge:
        """Return those on whom a transition acts. One without a source acts once in each place."""
        return state[source] if source else self.coupling.at_home(self._ones(state))

    def _residence_matrix(
        self, compartment: str | None, of_travellers: ResidenceMatrix
    ) -> ResidenceMatrix:
        return of_travellers if compartment in self.model.travelling else self.coupling.homebound

    def _gather(self, people: State, of_travellers: ResidenceMatrix) -> Array:
        # Compartments that move alike are summed first: the product is the costly part.
        travelling = [people[name] for name in people if name in self.model.travelling]
        staying = [people[name] for name in people if name not in self.model.travelling]
        groups = ((of_travellers, travelling), (self.coupling.homebound, staying))
        parts = [where.gather(sum(group[1:], group[0])) for where, group in groups if group]
        return sum(parts[1:], parts[0])

    def _through_contacts(self, by_age: Array, *, backwards: bool = False) -> Array:
        if self.contacts is None:
            return by_age if by_age.shape[-1] == 1 else by_age.sum(axis=-1, keepdims=True)
        contacts = self.contacts.swapaxes(-1, -2) if backwards else self.contacts
        if by_age.shape[-1] <= FEW_COLUMNS and is_jax(by_age):
            terms = contacts * by_age[..., None, :]
            return sum(terms[..., band] for band in range(terms.shape[-1]))
        return namespace(contacts, by_age).einsum("...ab,...b->...a", contacts, by_age)


def _within(reach: str, by_age: Array) -> Array:
    return by_age.sum(axis=-1, keepdims=True) if reach == "all ages" else by_age
