"""A stated R0 stands in for `beta`. This module says what it describes, and solves for `beta`.

R0 is proportional to `beta`, so one evaluation of the next-generation matrix at `beta` = 1 gives
the solution. It is made on the baseline. Were it made again for a scenario, a higher `beta` would
cancel whatever the scenario does to slow the spread.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.engine.constants import SAME_R0
from quaranta.engine.couplings import Coupling
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.inputs import Schedule, Structure, values_in_force
from quaranta.engine.rates import State
from quaranta.errors import InputError, unknown
from quaranta.geography.geography import Geography
from quaranta.keys import BETA
from quaranta.models.algebra import reachable
from quaranta.models.equations import TIME
from quaranta.models.expression import Call, Expression, is_proportional, names_in, substitute
from quaranta.models.model import Model
from quaranta.models.sojourn import expected_days, expected_total
from quaranta.policy.effects import Effects
from quaranta.policy.measure import TRANSMISSION
from quaranta.policy.values import Value, daily
from quaranta.time_units import DAYS_IN_A_YEAR


@dataclass(frozen=True)
class R0For:
    """These settings say what a stated R0 describes on the first date, if the defaults do not fit.

    Attributes:
        population: the kinds of susceptible people among whom it holds. They keep their
            proportions at the start, and people of other kinds are counted among them.
        parameters: values at which it holds, in place of the simulation's own. By default, those
            that the model has at zero stay so, since they switch an intervention on.
        each_place: whether each place gets the `beta` that gives it this R0. By default there is
            one `beta`, and R0 is that of the average resident's place.
        each_scenario: whether `beta` is solved again whenever another value changes.
    """

    population: Sequence[str] | str | None = None
    parameters: Mapping[str, Value] | None = None
    each_place: bool = False
    each_scenario: bool = False

    def held(self, model: Model) -> dict[str, Value]:
        """Return the parameters that R0 does not take from the simulation."""
        if self.parameters is not None:
            return dict(self.parameters)
        return {name: np.zeros((1, 1)) for name, value in model.parameters.items() if value == 0}

    def holding(self, model: Model, values: Mapping[str, Value]) -> Self:
        """Return the same settings with more parameters held."""
        return replace(self, parameters={**self.held(model), **values})


class Disease(NamedTuple):
    """A disease is all that R0 depends on: the equations and their values, without measures."""

    structure: Structure
    geography: Geography
    dates: NDArray[np.datetime64]
    tables: Mapping[str, Array]  # the parameters, [date or 1, place or 1, age or 1]
    initial: State
    described: R0For

    def values(self, changes: Mapping[str, Array], day: int = 0) -> dict[str, Array]:
        """Return every parameter on one day with no measure in force, some of them changed."""
        held: Effects = {}
        for name, value in self.described.held(self.structure.model).items():
            held["mask", name], held["override", name] = 0.0, daily(value, self.dates)[0]
        today = {name: table[min(day, len(table) - 1)] for name, table in self.tables.items()}
        return values_in_force(self.structure, Schedule({**today, **changes}, held, (), (), {}), ())

    def population(self) -> tuple[str, ...] | None:
        """Name the kinds of susceptible that R0 describes, if the study or the model tells."""
        model, named = self.structure.model, self.described.population
        kinds = model.susceptible_people
        if named is None:
            vaccinated = _vaccinated(model)
            return model.in_order(set(kinds) - vaccinated) if vaccinated else None
        names = [named] if isinstance(named, str) else named
        offered = [*kinds, *(n for n, parts in model.sums.items() if set(parts) <= set(kinds))]
        for name in names:
            if name not in offered:
                raise InputError(
                    f"r0_for.population: {unknown('kind of susceptible', name, offered)}"
                )
        return model.in_order(member for name in names for member in model.members(name))

    def susceptible(self, population: Collection[str] | None) -> State:
        """Return the state without infection or immunity, with everyone in `population`."""
        model = self.structure.model
        state = without_infection(model, self.initial)
        if not population:
            return state
        merged = dict(state)
        for kind in (kind for kind in model.susceptible_people if kind not in population):
            homes = _nearest_kinds(model, kind, population)
            everyone: Array = sum(state[home] for home in homes)
            for home in homes:
                share = namespace(everyone).where(
                    everyone > 0, safe_divide(state[home], everyone), home == homes[0]
                )
                merged[home] = merged[home] + share * state[kind]
            merged[kind] = 0.0 * state[kind]
        return merged

    def local_r0(self, values: Mapping[str, Array], population: Collection[str] | None) -> Array:
        """Return the R0 [place or 1] that these values give each place on its own."""
        # Only models beyond the classic form read the state, and each draw of a fit comes here.
        state = self.susceptible(population) if self.structure.is_watched else {}
        with np.errstate(all="ignore"):
            return local_r0(self.structure, self.geography, values, state)

    def r0_per_beta(self) -> Array:
        """Return the R0 [place or 1] of each place at `beta` = 1."""
        if not _scales_with_beta(self.structure):
            raise InputError(
                "parameters.R0: it can stand in for beta only if every transmission rate, and no "
                "other rate, is proportional to beta. Give beta itself."
            )
        per_beta = self.local_r0(self.values({BETA: 1.0}), self.population())
        if not is_jax(per_beta):
            if not np.isfinite(per_beta).all():
                raise InputError(
                    "parameters.R0: no beta gives it unless the infectious recover or die at a "
                    "finite rate above zero. Mend those rates, or give beta itself."
                )
            if self.described.population is None:
                self._require_one_reading(per_beta)
        return per_beta

    def over_a_year(self) -> Array:
        """Return the average resident's R0 on each day of the first year, or once if constant."""
        model, population = self.structure.model, self.population()
        if TIME in self.structure.varying:
            days = [self.values({TIME: float(day)}, day) for day in range(DAYS_IN_A_YEAR)]
        else:
            rates = (t for name, t in self.tables.items() if name not in model.total_parameters)
            days = [self.values({}, day) for day in range(max(map(len, rates), default=1))]
        by_day = (self.local_r0(values, population) for values in days[:DAYS_IN_A_YEAR])
        return np.array([for_the_average_resident(each, self.geography) for each in by_day])

    def _require_one_reading(self, per_beta: Array) -> None:
        """Refuse an R0 if it matters whether a kind of susceptible is vaccinated or a risk group.

        R0 leaves out the first and counts the second, but their equations look alike.
        """
        model = self.structure.model
        first, *others = self.population() or model.susceptible_people
        if not others or any(map(is_jax, self.initial.values())):
            return
        if np.allclose(self.local_r0(self.values({BETA: 1.0}), [first]), per_beta, rtol=SAME_R0):
            return
        state = self.susceptible(self.population())
        present = [name for name in others if np.any(state[name] > 0)]
        everyone = ", ".join(f'"{name}"' for name in (first, *others))
        raise InputError(
            f"parameters.R0: which population does it describe? Some people start in "
            f"{', '.join(present)}, where transmission is not as in {first}. If they are "
            f"vaccinated or otherwise protected, R0 leaves that out: add r0_for.population = "
            f'"{first}". If they are a risk group, R0 counts them: add r0_for.population = '
            f"[{everyone}]. Or give beta itself."
        )


def without_infection(model: Model, state: Mapping[str, Array]) -> dict[str, Array]:
    """Return the state with everyone back in the kind of susceptible that they came from."""
    free = {name: 0.0 * people for name, people in state.items()}
    for name, people in state.items():
        origins = model.origins[name]
        everyone: Array = sum(state[origin] for origin in origins)
        for origin in origins:
            xp = namespace(everyone)
            part = xp.where(
                everyone > 0, safe_divide(state[origin], everyone), origin == origins[0]
            )
            free[origin] = free[origin] + people * part
    return free


def _vaccinated(model: Model) -> set[str]:
    """Name the kinds of susceptible to which doses lead. Any others may be risk groups."""
    steps = [t for t in model.transitions if not {t.source, t.target} & set(model.infected)]
    doses = [t for t in steps if t.count is not None and t.source in model.susceptible_people]
    dosed = {t.target for t in doses if t.target} - {model.susceptible}
    unvaccinated = {model.susceptible, *(t.source for t in doses)} - dosed
    onward = [(t.source, t.target) for t in steps if t.target not in unvaccinated]
    return reachable(dosed, onward) & set(model.susceptible_people)


def _nearest_kinds(model: Model, kind: str, population: Collection[str]) -> list[str]:
    """Name the kinds in `population` that share most strata with `kind`, or else lead to it."""
    back = [(t.target, t.source) for t in model.transitions if t.source not in model.infected]
    leading = reachable([kind], [edge for edge in back if edge[0] not in population])

    def closeness(other: str) -> tuple[int, bool]:
        return sum({kind, other} <= set(parts) for parts in model.sums.values()), other in leading

    closest = max(map(closeness, population))
    return [other for other in model.in_order(population) if closeness(other) == closest]


def beta_for(r0: Array, per_beta: Array, geography: Geography, *, each_place: bool) -> Array:
    """Solve for the `beta` [date or 1, place or 1, 1] that gives `r0`, by place only if asked."""
    if r0.shape[2] > 1:
        raise InputError("parameters.R0: it cannot differ by age. Give beta by age instead.")
    if r0.shape[1] == 1 and not each_place:
        per_beta = for_the_average_resident(per_beta, geography)[None]
    return safe_divide(r0, per_beta[:, None])


def for_the_average_resident(by_place: Array, geography: Geography) -> Array:
    """Average a value over places, weighted by their population."""
    if len(by_place) == 1:
        return by_place[0]
    return by_place @ (geography.residents / geography.residents.sum())


def effective_contacts(geography: Geography) -> float:
    """Return the factor by which the contact matrices raise R0, against one contact a day."""
    contacts = sum(geography.contacts.values()) * (geography.population > 0)[..., None]
    return float(for_the_average_resident(spectral_radius(contacts), geography))


def _scales_with_beta(structure: Structure) -> bool:
    """Tell whether F is proportional to beta, and V free of it."""
    equations, meanings = structure.model.equations, dict[str, Expression]()
    for name, formula in structure.formulas:
        meanings[name] = substitute(formula, meanings)
    entries = (
        substitute(Call("multiply", (exposure.factor, weight)), meanings)
        for exposure in equations.exposures
        for weight in equations.pathways[exposure.pathway].weights.values()
    )
    others = (substitute(passage.rate, meanings) for passage in structure.model.passages)
    return all(is_proportional(entry, BETA) for entry in entries) and BETA not in names_in(*others)


def local_r0(
    structure: Structure,
    geography: Geography,
    values: Mapping[str, Array],
    state: State,
    only: Collection[str] | None = None,
) -> Array:
    """Return the R0 [place or 1] of each place cut off from the rest, in a disease-free `state`.

    It counts every pathway, or `only` some.
    """
    alone, model = structure._replace(coupling=Coupling), structure.model
    dynamics = Dynamics(alone, None, geography.contacts, {**values, TRANSMISSION: 1.0})
    if not structure.is_watched:
        return _classic_r0(dynamics, geography)
    dynamics = dynamics.linearised(state)
    entries = model.in_order(
        {step.target for step in model.infections.values()} & {*model.infected}
    )
    ages = geography.population.shape[1]
    size = len(entries) * ages
    if not size:
        return np.zeros(1)
    # One person of each kind, along a first axis, gives the columns of the next-generation matrix.
    units = np.eye(size).reshape(size, len(entries), 1, ages) * (geography.population > 0)
    people = dict(zip(entries, units.swapaxes(0, 1), strict=True))
    days = expected_days(model, dynamics.passage_rates)(people)
    zeros = 0 * units[:, 0]
    days = {name: zeros + each for name, each in days.items()}
    new = dynamics.infections(
        state, dynamics.force(days, dynamics.effective_population(state), only)
    )
    xp = namespace(*new.values())
    columns = xp.concatenate([zeros + new.get(name, 0.0) for name in entries], axis=-1)
    return spectral_radius(columns.transpose(1, 2, 0))


def _classic_r0(dynamics: Dynamics, geography: Geography) -> Array:
    """Find R0 for a classic model, whose matrix is that of the contacts times a factor."""
    model, ((_, weights),) = dynamics.model, dynamics.weights.items()
    steps = (model.transitions[exposure.position] for exposure in model.equations.exposures)
    entering = [
        (step.target, factor)
        for step, factor in zip(steps, dynamics.factors, strict=True)
        if step.source in model.kinds_of_susceptible
    ]
    per_exposure = expected_total(model, dynamics.passage_rates, entering, weights) * np.ones(
        (1, 1)
    )
    population = geography.population
    if population.shape[1] == 1:
        return per_exposure[:, 0]
    if not geography.contacts:
        return (per_exposure * safe_divide(population, geography.residents[:, None])).sum(axis=1)
    contacts = sum(geography.contacts.values())
    occupied = population > 0
    return spectral_radius(
        (per_exposure * (occupied[:1] if occupied.all() else occupied))[..., None] * contacts
    )


def spectral_radius(matrices: Array) -> Array:
    """Find the spectral radius of small non-negative matrices, by repeated squaring.

    Unlike `eig`, that is always differentiable.
    """
    xp = namespace(matrices)
    size = xp.sum(matrices, axis=(-2, -1), keepdims=True)
    power = safe_divide(matrices, size) + np.eye(matrices.shape[-1]) / 100  # the shift damps cycles
    for _ in range(16):
        power = power @ power
        power = power / xp.sum(power, axis=(-2, -1), keepdims=True)
    return xp.sum(matrices @ power, axis=(-2, -1))
