"""Whether a simulation's rates make sense on every day, and how finely they must be stepped.

The step h is fixed before the run, so that h times each worst-case rate is within a bound below.
That of growth is the rightmost eigenvalue of F − V with every entry at its largest.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.inputs import holds_jax, values_in_force
from quaranta.errors import InputError, Problems
from quaranta.models.expression import Expression, names_in
from quaranta.models.sojourn import exit_rates, infectiousness, transition_rates
from quaranta.policy.effects import contacts_in, settings_of
from quaranta.policy.measure import MOBILITY, TRANSMISSION

if TYPE_CHECKING:
    from quaranta.engine.simulation import Simulation

# The most that each rate, times the length of a step, may be.
GROWTH_PER_STEP = 0.2  # errors of growth add up: this keeps them near 1e-5 for each e-fold
EXIT_PER_STEP = 0.6
TRANSMISSION_PER_STEP = 2.0  # stability, should nearly everyone be infectious
OUTFLOW_PER_STEP = 1.0  # with travel; past this, a compartment can turn negative
STABLE_OUTFLOW = 2.5
FINER_IF_STOCHASTIC = 3  # those steps are of the second order, not the fourth


def check_rates(simulation: "Simulation") -> int | None:
    """The steps a day that the run needs, or None if JAX holds its values."""
    inputs = simulation.inputs
    if holds_jax(inputs.schedule):
        return None
    needed, outflow, overshoots = 1.0, 0.0, False
    with Problems() as problems, np.errstate(all="ignore"):
        for levels in _extreme_levels(len(inputs.rules)):
            values = values_in_force(simulation.structure, inputs.schedule, levels)
            _check_signs(simulation, values, problems)
            travel = _check_travel(simulation, values, problems)
            _check_parameters_in_conditions(simulation, values, problems)
            problems.raise_any()
            steps, fastest = _steps_needed(simulation, values, travel)
            needed, outflow = max(needed, steps), max(outflow, fastest)
            overshoots = overshoots or _overshoots(simulation, values, fastest)
    if needed > limits.SUBSTEPS:
        raise InputError(
            f"parameters: rates this fast need {needed:,.0f} steps a day, past the limit of "
            f"{limits.SUBSTEPS:,}. Rates are per person and day: check their units."
        )
    chosen = simulation.substeps
    fewest = max(outflow / STABLE_OUTFLOW, 1)
    if chosen is not None and (overshoots or not fewest <= chosen <= limits.SUBSTEPS):
        raise InputError(
            f"substeps: {chosen} a day cannot follow these rates. Give {math.ceil(needed)}, "
            "or leave it out."
        )
    return math.ceil(needed * (1 if simulation.chance is None else FINER_IF_STOCHASTIC) - 1e-9)


def _overshoots(simulation: "Simulation", values: Mapping[str, Array], outflow: float) -> bool:
    """Whether a Runge-Kutta step of the user's length turns a chain of transitions negative."""
    model, steps = simulation.model, simulation.substeps
    if not steps or simulation.chance is not None or outflow <= OUTFLOW_PER_STEP * steps:
        return False
    unit = dict(zip(model.compartments, np.eye(len(model.compartments)), strict=True))
    change = np.zeros((len(unit), len(unit)))
    for step, rate in zip(model.transitions, transition_rates(model, values), strict=True):
        if not step.infects:
            change += np.outer(unit[step.target] - unit[step.source], unit[step.source]) * _most(
                rate
            )
    terms = (np.linalg.matrix_power(change / steps, n) / math.factorial(n) for n in range(5))
    return bool(np.min(sum(terms)) < -1e-12)


def _extreme_levels(rules: int) -> Iterator[list[float]]:
    """No rule in force, each by itself, and all together."""
    yield [0.0] * rules
    yield from np.eye(rules).tolist()
    if rules > 1:
        yield [1.0] * rules


def _check_signs(simulation: "Simulation", values: Mapping[str, Array], problems: Problems) -> None:
    model, coupling = simulation.model, simulation.structure.coupling

    def check(what: str, expression: Expression, table: Array) -> None:
        table = np.asarray(table)
        if _most(-table) <= 0 and _most(table) < np.inf:
            return
        table = np.broadcast_to(table, np.broadcast_shapes(np.shape(table), (1, 1, 1)))
        first = np.argwhere(~((table >= 0) & np.isfinite(table)))[0]
        value = table[tuple(first)]
        keys = ", ".join(f"parameters.{name}" for name in names_in(expression) if name in values)
        problems.add(
            f"{keys or 'model'}: {what} is {'negative' if value < 0 else 'not a finite number'} "
            f"({value:g}){_where(simulation, table, first)}. Give values that make it zero or more."
        )

    for step, rate in zip(model.transitions, transition_rates(model, values), strict=True):
        check(f"the rate from {step.source} to {step.target}, {step.rate},", step.expression, rate)
    for name, rate in infectiousness(model, values).items():
        what = f"the transmission rate of {name}, {model.infectious[name]},"
        check(what, model.infectiousness[name], rate)
    for name in (*coupling.parameters, TRANSMISSION, MOBILITY):
        check(name, name, values[name])


def _check_travel(
    simulation: "Simulation", values: Mapping[str, Array], problems: Problems
) -> float:
    """The fastest rate of travel."""
    kind, network = simulation.structure.coupling, simulation.inputs.network
    # Each value at its highest is a bound that spares looking at every date.
    busiest = kind(
        network,
        {name: np.atleast_1d(values[name]).max(axis=0) for name in (*kind.parameters, MOBILITY)},
    )
    if (
        _most(busiest.share_away()) > 1
        and (away := kind(network, values).share_away()).max() > 1 + 1e-9
    ):
        where = _where(simulation, away, np.unravel_index(away.argmax(), away.shape))
        problems.add(
            f"mobility: more people leave than live there{where} ({away.max():.0%}). "
            "Lower the mobility factor or time_away."
        )
    return _most(busiest.travel_rate())


def _check_parameters_in_conditions(
    simulation: "Simulation", values: Mapping[str, Array], problems: Problems
) -> None:
    for rule in simulation.rules:
        for name in names_in(*(condition.test for condition in rule.conditions)):
            _, places, ages = np.broadcast_shapes(np.shape(values.get(name, 0.0)), (1, 1, 1))
            if ages > 1 or (places > 1 and rule.judged != "place"):
                problems.add(
                    f"measure {rule.name!r}: {name} differs among those who are judged together. "
                    "Use it in a derived series of the model, or make it a capacity."
                )


def _where(simulation: "Simulation", table: Array, index: Array) -> str:
    place = f" in {simulation.geography.ids[index[1]]}" if table.shape[1] > 1 else ""
    return place + (f" on {simulation.dates[index[0]]}" if index[0] > 0 else "")


def _steps_needed(
    simulation: "Simulation", values: Mapping[str, Array], travel: float
) -> tuple[float, float]:
    """Steps a day, and the fastest outflow, from the worst of each rate at any date and place."""
    model, geography = simulation.model, simulation.geography
    rates = transition_rates(model, values)
    exits = exit_rates(model, rates)
    contacts = _contacts_at_most(simulation, values) if geography.ages else 1.0
    shedding = {
        name: _most(rate * values[TRANSMISSION]) * contacts
        for name, rate in infectiousness(model, values).items()
    }
    position = {name: index for index, name in enumerate(model.infected)}
    change = np.diag([_most(-exits[name]) for name in position])
    susceptibility = 0.0
    for step, rate in zip(model.transitions, rates, strict=True):
        if step.target in position and step.infects:
            susceptibility = max(susceptibility, _most(rate))
            for name, beta in shedding.items():
                change[position[step.target], position[name]] += _most(rate) * beta
        elif step.target in position and step.source in position:
            change[position[step.target], position[step.source]] += _most(rate)
    fastest_exit = max(_most(rate) for rate in exits.values())
    growth = np.linalg.eigvals(change).real.max() if np.isfinite(change).all() else np.inf
    steps = max(
        growth / GROWTH_PER_STEP,
        fastest_exit / EXIT_PER_STEP,
        susceptibility * max(shedding.values()) / TRANSMISSION_PER_STEP,
        (fastest_exit + travel) / OUTFLOW_PER_STEP,
    )
    return steps, fastest_exit + travel


def _contacts_at_most(simulation: "Simulation", values: Mapping[str, Array]) -> float:
    geography = simulation.geography
    total = sum(
        geography.contacts.get(setting, np.ones((1, 1)))
        * _most(values.get(contacts_in(setting), 1.0))
        for setting in settings_of(geography)
    )
    return float(np.abs(np.linalg.eigvals(total)).max())


def _most(table: Array) -> float:
    """As `np.max`, whose overhead would be a fifth of the cost of each draw in a batch."""
    if isinstance(table, float):
        return table
    return table.item() if table.size == 1 else table.max()
