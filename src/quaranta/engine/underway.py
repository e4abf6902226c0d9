"""The state of an epidemic that is underway on the first date, from its size and its growth.

If infections have grown at the rate r, every infected compartment has too, and so the people x in
them satisfy (r + V) x = e, where e holds the daily infections by the compartment and age entered.
The proportions of e are the dominant eigenvector of F (r + V)⁻¹, which is found by power
iteration in each place. F and V are those of the next-generation matrix (Diekmann, Heesterbeek and
Roberts, 2010), with V extended to those who are ill and no longer infect. If r is the model's own
growth rate, x is the dominant eigenvector of F − V.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from quaranta.arrays import Array, ByPlaceAge, namespace, safe_divide
from quaranta.engine.constants import LEAST_TURNOVER, POWER_ITERATIONS
from quaranta.engine.couplings import Coupling
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.inputs import Structure
from quaranta.engine.rates import State
from quaranta.errors import InputError, Problems
from quaranta.geography.geography import Geography
from quaranta.models.model import Model
from quaranta.models.sojourn import exit_rates, expected_days
from quaranta.policy.values import Timeline, Value, numbers_in, read_count, read_rate
from quaranta.time_units import WEEK

AMOUNTS = ("infections", "growth", "immune")
FACTORS = tuple(f"{name}_factor" for name in AMOUNTS)


@dataclass(frozen=True, eq=False)
class Underway:
    """An epidemic that is underway fills the compartments that `initial` does not state.

    Attributes:
        infections: the people who are infected a day, as the run starts.
        growth: the factor by which that number has grown each week. Under one, it has fallen.
        immune: the share of residents whom an earlier infection has left immune.
        infections_factor: a factor on `infections`, for a fit to estimate.
        growth_factor: the same on `growth`.
        immune_factor: the same on `immune`.
        from_counts: the names of those amounts that a study took from its counts.
    """

    infections: Value
    growth: Value = 1.0
    immune: Value = 0.0
    infections_factor: Value = 1.0
    growth_factor: Value = 1.0
    immune_factor: Value = 1.0
    from_counts: tuple[str, ...] = ()

    def read(self, geography: Geography, problems: Problems) -> Self | None:
        """Return the same with its values as arrays, or None if any is faulty."""
        read = {}
        for name in (*AMOUNTS, *FACTORS):
            with problems.at(f"underway.{name}"):
                read[name] = _read(name, getattr(self, name), geography)
        return replace(self, **read) if len(read) == len(AMOUNTS + FACTORS) else None

    @property
    def counted(self) -> dict[str, list[list[float]]]:
        """The amounts that were taken from the counts, as lists that can be stored and compared."""
        return {name: getattr(self, name).tolist() for name in self.from_counts}

    def amount(self, name: str) -> Array:
        """Return one of the three amounts, times its factor."""
        return getattr(self, name) * getattr(self, f"{name}_factor")


class Profile(NamedTuple):
    """The profile holds what goes with one infection a day in each place."""

    ill: dict[str, ByPlaceAge]  # people, by compartment
    flows: dict[int, ByPlaceAge]  # people a day, by the position of the transition
    recovered: dict[str, ByPlaceAge]  # the shares in which an infection leaves people in each
    waning: ByPlaceAge  # the daily rate at which they leave those compartments


def profile_of(
    structure: Structure,
    geography: Geography,
    values: Mapping[str, Array],
    state: State,
    growth: Array,
) -> Profile:
    """Work out the profile of each place on its own, where infections grow by `growth` a week."""
    model, alone = structure.model, structure._replace(coupling=Coupling)
    dynamics = Dynamics(alone, None, geography.contacts, values).linearised(state)
    names = model.in_order({*model.ill, *model.infected})
    xp = namespace(growth, *dynamics.passage_rates)
    rate, exits = xp.log(growth) / WEEK, exit_rates(model, dynamics.passage_rates)
    # Were infections to fall faster than a compartment empties, its past would have no bound.
    removal = {name: xp.maximum(rate, (LEAST_TURNOVER - 1) * exits[name]) for name in names}
    people_from = expected_days(model, dynamics.passage_rates, removal, names)
    infecting = _daily_infections(dynamics, state, people_from, geography)
    entering = _by_target(model, infecting)
    ill = {name: xp.maximum(people, 0.0) for name, people in people_from(entering).items()}
    flows = infecting | {
        at: dynamics.rates[at] * ill[step.source]
        for at, step in enumerate(model.transitions)
        if step.source in ill and at not in infecting and not model.equations.laws[at].is_count
    }
    recovering = {n: f for n, f in _by_target(model, flows).items() if n in _outcomes(model)}
    everyone: Array = sum(recovering.values(), 0 * geography.population)
    recovered = {name: safe_divide(flow, everyone) for name, flow in recovering.items()}
    waning = sum((share * exits[name] for name, share in recovered.items()), 0 * everyone)
    return Profile(ill, flows, recovered, waning)


def with_an_epidemic(
    underway: Underway,
    structure: Structure,
    geography: Geography,
    values: Mapping[str, Array],
    state: State,
    stated: Collection[str],
) -> State:
    """Move the immune and then the ill out of the susceptible, but for `stated` compartments."""
    model = structure.model
    profile = profile_of(structure, geography, values, state, underway.amount("growth"))
    immune = underway.amount("immune") * geography.population
    infections = underway.amount("infections").sum(axis=1, keepdims=True)
    for size, shares in ((immune, profile.recovered), (infections, profile.ill)):
        added = {name: size * share for name, share in shares.items() if name not in stated}
        state = _taken_from_origins(model, state, added)
    return state


def _daily_infections(
    dynamics: Dynamics, state: State, people_from: Array, geography: Geography
) -> dict[int, ByPlaceAge]:
    """Return the infections along each transition, in the proportions that persist.

    The search begins with the first kind of infection alone. So a variant that is listed later,
    and that this one cannot cause, is left out.
    """
    model, mixing = dynamics.model, dynamics.effective_population(state)
    of_people = [at for at, step in model.infections.items() if step.target in model.people]
    flows = {of_people[0]: safe_divide(geography.population, geography.residents[:, None])}
    is_plain = len(model.infections) == 1 and not geography.ages
    for _ in range(0 if is_plain else POWER_ITERATIONS):
        force = dynamics.force(people_from(_by_target(model, flows)), mixing)
        caused = {
            at: dynamics.met(hazard, model.transitions[at].source, state)
            for at, hazard in dynamics.infection_hazards(force).items()
        }
        # Keeping a part damps the swing between people and vectors, and serves where none infect.
        kept = 1.0 if model.reservoirs else 1e-9
        caused = _per_one(caused, caused)
        flows = {at: flow + kept * flows.get(at, 0.0) for at, flow in caused.items()}
        flows = _per_one(flows, flows)
    return _per_one(flows, set(of_people) & set(flows))


def _per_one(flows: Mapping[int, Array], among: Collection[int]) -> dict[int, Array]:
    """Scale the flows so that those `among` them sum to one in each place."""
    total = sum(flows[at].sum(axis=1, keepdims=True) for at in among)
    return {at: safe_divide(flow, total) for at, flow in flows.items()}


def _by_target(model: Model, flows: Mapping[int, Array]) -> dict[str, Array]:
    entering: dict[str, Array] = {}
    for at, flow in flows.items():
        if target := model.transitions[at].target:
            entering[target] = entering.get(target, 0.0) + flow
    return entering


def _outcomes(model: Model) -> set[str]:
    """Name the compartments of people who are alive and well, in which an infection may end."""
    dying = model.named_transitions.get(model.deaths, ())
    dead = {*model.members(model.deaths), *(model.transitions[at].target for at in dying)}
    return set(model.people) - {*model.ill, *model.infected, *model.absent, *dead}


def _taken_from_origins(model: Model, state: State, added: State) -> State:
    """Add people to compartments from those that they came from, as far as any are left."""
    moves = {}
    for name, people in added.items():
        everyone: Array = sum(state[origin] for origin in model.origins[name])
        for origin in model.origins[name]:
            moves[origin, name] = people * safe_divide(state[origin], everyone)
    moved = state | {n: state[n] + people for n, people in added.items() if not model.origins[n]}
    for (origin, name), people in moves.items():
        wanted: Array = sum(each for (source, _), each in moves.items() if source == origin)
        xp = namespace(wanted, state[origin])
        granted = people * xp.minimum(safe_divide(state[origin], wanted), 1.0)
        moved[origin] = xp.maximum(moved[origin] - granted, 0.0)
        moved[name] = moved[name] + granted
    return moved


def _read(name: str, given: Value, geography: Geography) -> Array:
    is_count = name == "infections"
    value = read_count(given, geography) if is_count else read_rate(given, geography, None)
    if isinstance(value, Timeline):
        raise InputError("it holds on the first date alone. Give it without dates.")
    numbers = numbers_in(value)
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError("it cannot be negative or missing.")
    if name.startswith("growth") and not (numbers > 0).all():
        raise InputError("give the factor by which infections grow in a week, such as 1.2 or 0.8.")
    if name == "immune" and (numbers > 1).any():
        raise InputError('give a share of the residents, such as 0.2 or "20%".')
    return value
