"""The equations of `residence` can be stepped with fewer cells, and nothing approximated.

If rates are the same whatever the home, the people at home, away from each home and visiting each
place obey equations of their own. One term is missing from these margins: how many of those away
from a home are infected, which depends on where they are. So the whole table by home and place is
kept only for the compartments that can be infected.
"""

from collections.abc import Mapping
from typing import Any

from quaranta.arrays import Array, ByPlaceAge
from quaranta.engine.away import Away, Turnover
from quaranta.engine.compiling import jnp
from quaranta.engine.couplings.base import Coupling
from quaranta.engine.couplings.residence import Pairs, Residence, differs
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.inputs import Inputs
from quaranta.engine.rates import State
from quaranta.models.model import Model

HOME, AWAY, VISITING = range(3)


def with_fewest_cells(dynamics: Dynamics, inputs: Inputs) -> Dynamics:
    """Return the same equations, in margins if the run allows."""
    if type(dynamics.coupling) is Residence and _has_closed_margins(dynamics, inputs):
        structure = dynamics.structure._replace(coupling=Margins)
        return MarginalDynamics(structure, inputs.network, inputs.contacts, dynamics.values)
    return dynamics


def _has_closed_margins(dynamics: Dynamics, inputs: Inputs) -> bool:
    """Tell whether people in a place fare alike whatever their home, and none becomes at risk."""
    model = dynamics.model
    return not (
        inputs.key is not None
        or inputs.routes
        or any(map(model.imported_from, inputs.schedule.imports))
        or dynamics.structure.varying
        or model.equations.amounts
        or model.ageing
        or any(pathway.reach != "mixing" for pathway in model.equations.pathways.values())
        or any(step.target in _tables(model) for step in model.transitions)
        or any(map(differs, [*dynamics.rates, *dynamics.factors, dynamics.values["return_rate"]]))
    )


def _tables(model: Model) -> dict[Any, str]:
    """Name the table in the state for each compartment that can be infected."""
    exposed = (
        model.transitions[exposure.position].source for exposure in model.equations.exposures
    )
    return {name: f"{name}#away" for name in exposed}


class Present:
    """The people present in a place are those at home there and its visitors."""

    def gather(self, people: Array) -> ByPlaceAge:
        return people[HOME] + people[VISITING]

    def average(self, by_place: ByPlaceAge) -> ByPlaceAge:
        """Leave a force by place, for `MarginalDynamics.met` to apply to each margin."""
        return by_place


class Margins(Coupling):
    """This coupling keeps `residence` in cells [margin, place, age]."""

    tracks_presence = True
    spreading = catching = homebound = Present()

    def __init__(self, network: Pairs, values: Mapping[str, Array]) -> None:
        self.commutes, self.whole = network.commutes, Residence(network, values)

    def residents(self, people: Array) -> ByPlaceAge:
        return people[HOME] + people[AWAY]

    def at_home(self, residents: ByPlaceAge) -> Array:
        return jnp.pad(residents[None], ((0, 2), (0, 0), (0, 0)))

    def travel(self, people: Array, *, may_leave: bool) -> Array:
        away, visiting = (-self.whole.return_rate * people[at] for at in (AWAY, VISITING))
        if may_leave:
            leaving = self.whole.leave_rate * people[HOME]
            away = away + self.commutes.leaving * leaving
            visiting = visiting + self.commutes.inward @ leaving
        return jnp.stack([-away, away, visiting])


class MarginalDynamics(Dynamics):
    """These dynamics act on each compartment's margins, and on the tables of those away."""

    coupling: Margins

    def at_home(self, residents: State) -> State:
        commuters = self.coupling.commutes.outward
        like = commuters.entries * commuters.by_row(jnp.asarray(residents[self.model.susceptible]))
        tables = dict.fromkeys(_tables(self.model).values(), jnp.zeros_like(like))
        return super().at_home(residents) | tables

    def factored(self, state: State) -> tuple[State, dict[str, Away]]:
        shape = state[self.model.susceptible][HOME].shape
        away = {key: Away.starting(state[key], shape) for key in _tables(self.model).values()}
        return self._margins(state), away

    def multiplied_out(self, away: Mapping[str, Away]) -> State:
        return {key: each.at_the_end(self.coupling.commutes.outward) for key, each in away.items()}

    def met(self, hazard: ByPlaceAge, source: Any, state: State) -> Array:
        people, table = state[source], state[_tables(self.model)[source]]
        commuters, hazard = self.coupling.commutes.outward, hazard * jnp.ones_like(people[HOME])
        in_a_step = isinstance(table, Away)
        away = table.by_home(commuters, hazard) if in_a_step else commuters.row_sums(table, hazard)
        return jnp.stack([hazard * people[HOME], away, hazard * people[VISITING]])

    def derivative(self, state: State, fluxes: Mapping[int, Array]) -> State:
        change = super().derivative(self._margins(state), fluxes)
        whole, steps = self.coupling.whole, self.model.transitions
        hazards = self.hazards(state, self.effective_population(state))
        for name, key in _tables(self.model).items():
            leaving = whole.leave_rate * state[name][HOME] * (name in self.model.travelling)
            exits = sum(rate for at, rate in hazards.items() if steps[at].source == name)
            change[key] = Turnover(leaving, exits + whole.return_rate)
        return change

    def _margins(self, state: State) -> State:
        return {name: state[name] for name in self.model.compartments}

    def _caused_by(self, name: str, weight: Array, by_place: ByPlaceAge) -> ByPlaceAge:
        commutes, caused = self.coupling.commutes, weight * by_place
        if name not in self.model.travelling:
            return caused
        more_elsewhere = commutes.outward @ caused - commutes.leaving * caused
        return caused + self.coupling.whole.share_on_the_move() * more_elsewhere
