"""This module checks a simulation's rates on every day, and chooses how finely to step them.

The step h is fixed before the run, so that h times each worst-case rate is within a bound below.
That of growth is the rightmost eigenvalue of F − V with every entry at its largest.
Tables are by date, place and age, and may have an axis of draws before those.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.constants import (
    EXIT_PER_STEP,
    FINER_IF_STOCHASTIC,
    GROWTH_PER_STEP,
    OUTFLOW_PER_STEP,
    STABLE_OUTFLOW,
    TRANSMISSION_PER_STEP,
)
from quaranta.engine.declaration import LoweredDeclaration
from quaranta.engine.inputs import ReviewNumbers, RuleNumbers, holds_jax, values_at, values_in_force
from quaranta.engine.r0 import without_infection
from quaranta.errors import InputError, Problems
from quaranta.keys import OFFSPRING_DISPERSION
from quaranta.models.equations import AGEING
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.models.sojourn import exit_rates, passage_rates
from quaranta.models.transition import Transition
from quaranta.policy.effects import contacts_in, settings_of
from quaranta.policy.measure import MOBILITY, TRANSMISSION

Worst = Callable[[Array], Array]
"""From a table by date, place and age to its highest value: of all, by date or by draw."""


def check_rates(simulation: LoweredDeclaration, draws: tuple[int, ...] = ()) -> Array | None:
    """Check the rates, and return the steps a day that they need, or None if JAX holds them.

    If the tables have an axis of so many `draws`, then so has the result. A refusal is then of
    them together, by the worst of each rate, and need not hold for any one of them.
    """
    inputs = simulation.inputs
    if holds_jax(inputs.schedule):
        return None

    def by_draw(table: Array) -> Array:
        is_drawn = np.ndim(table) > 3  # or else all the draws share it
        return np.broadcast_to(table.max(axis=(1, 2, 3)) if is_drawn else _most(table), draws)

    most: Worst = by_draw if draws else _most
    needed, outflow, overshoots = np.ones(draws), 0.0, False
    with Problems() as problems, np.errstate(all="ignore"):
        for levels in _extreme_levels(inputs.rules):
            in_force = values_in_force(simulation.structure, inputs.schedule, levels)
            values = _in_a_typical_state(simulation, in_force)
            _check_signs(simulation, values, problems)
            travel = most(_check_travel(simulation, values, problems))
            _check_parameters_in_conditions(simulation, values, problems)
            problems.raise_any()
            steps, fastest = _steps_needed(simulation, values, travel, most)
            needed, outflow = np.fmax(needed, steps), max(outflow, _most(fastest))
            overshoots = overshoots or _overshoots(simulation, values, _most(fastest))
    if (finest := _most(needed)) > limits.SUBSTEPS:
        raise InputError(
            f"parameters: rates this fast need {finest:,.0f} steps a day, past the limit of "
            f"{limits.SUBSTEPS:,}. Rates are per person and day: check their units."
        )
    chosen = simulation.substeps
    fewest = max(outflow / STABLE_OUTFLOW, 1)
    if chosen is not None and (overshoots or not fewest <= chosen <= limits.SUBSTEPS):
        raise InputError(
            f"substeps: {chosen} a day cannot follow these rates. Give {math.ceil(finest)}, "
            "or leave it out."
        )
    return np.ceil(needed * (1 if simulation.chance is None else FINER_IF_STOCHASTIC) - 1e-9)


def steps_by_day(simulation: LoweredDeclaration) -> Array:
    """Return a stochastic run's steps [date, 1 + rule, 1], under no rule and under each alone.

    A day's steps follow from that day's values, so what comes later cannot change its draws.
    """
    structure, inputs, days = simulation.structure, simulation.inputs, len(simulation.dates)
    shape = days, 1 + len(inputs.rules), 1
    fewest = 1 if simulation.chance is None else FINER_IF_STOCHASTIC
    if simulation.substeps or simulation.steps_needed == fewest:
        return np.full(shape, float(simulation.substeps or FINER_IF_STOCHASTIC))

    def daily_most(table: Array) -> Array:
        by_date = np.reshape(table, (len(table) if np.ndim(table) == 3 else 1, -1))
        return np.broadcast_to(by_date.max(axis=1), days)

    needed = []
    with np.errstate(all="ignore"):
        for levels in islice(_extreme_levels(inputs.rules), shape[1]):
            in_force = values_in_force(structure, inputs.schedule, levels)
            values = _in_a_typical_state(simulation, in_force)
            travel = daily_most(structure.coupling(inputs.network, values).travel_rate())
            needed.append(_steps_needed(simulation, values, travel, daily_most)[0])
    return FINER_IF_STOCHASTIC * np.maximum(np.transpose(needed), 1).reshape(shape)


def _in_a_typical_state(
    simulation: LoweredDeclaration, values: Mapping[str, Array]
) -> Mapping[str, Array]:
    """Evaluate rates of the state as an outbreak begins. The run itself watches the rest."""
    structure, model = simulation.structure, simulation.model
    if not structure.is_watched:
        return values
    state = without_infection(model, simulation.inputs.initial)
    if holds_jax(state):
        state = {n: simulation.geography.population * (n == model.susceptible) for n in state}
    seeded = {name: state[name] + 1.0 for name in model.infected}
    return values_at(
        structure, values, {n: x[..., None, :, :] for n, x in (state | seeded).items()}
    )


def _overshoots(
    simulation: LoweredDeclaration, values: Mapping[str, Array], outflow: float
) -> bool:
    """Tell whether a step of the user's length turns a chain of transitions negative."""
    model, steps = simulation.model, simulation.substeps
    if not steps or simulation.chance is not None or outflow <= OUTFLOW_PER_STEP * steps:
        return False
    unit = dict(zip(model.compartments, np.eye(len(model.compartments)), strict=True))
    change = np.zeros((len(unit), len(unit)))
    for (source, target, _, kind), rate in zip(
        model.passages, passage_rates(model, values), strict=True
    ):
        if kind == "moving":
            change += np.outer(unit.get(target or "", 0) - unit[source], unit[source]) * _most(rate)
    terms = (np.linalg.matrix_power(change / steps, n) / math.factorial(n) for n in range(5))
    return bool(np.min(sum(terms)) < -1e-12)


def _extreme_levels(rules: Sequence[RuleNumbers | ReviewNumbers]) -> Iterator[list[Array]]:
    """Yield the rules' levels with none in force, each by itself, and all together."""
    idle, in_force = ([rule.extremes[at] for rule in rules] for at in (0, 1))
    yield idle
    yield from ([*idle[:at], level, *idle[at + 1 :]] for at, level in enumerate(in_force))
    if len(rules) > 1:
        yield in_force
    for at, rule in enumerate(rules):  # the other levels of a calendar
        yield from ([*idle[:at], level, *idle[at + 1 :]] for level in rule.extremes[2:])


def _check_signs(
    simulation: LoweredDeclaration, values: Mapping[str, Array], problems: Problems
) -> None:
    model, coupling = simulation.model, simulation.structure.coupling

    given = {*model.needs, *coupling.parameters, TRANSMISSION, MOBILITY}

    def check(what: str, expression: Expression, table: Array) -> None:
        table = np.asarray(table)
        if _most(-table) <= 0 and _most(table) < np.inf:
            return
        table = np.broadcast_to(table, np.broadcast_shapes(np.shape(table), (1, 1, 1)))
        first = np.argwhere(~((table >= 0) & np.isfinite(table)))[0]
        value = table[tuple(first)]
        keys = ", ".join(f"parameters.{name}" for name in names_in(expression) if name in given)
        problems.add(
            f"{keys or 'model'}: {what} is {'negative' if value < 0 else 'not a finite number'} "
            f"({value:g}){_where(simulation, table, first)}. Give values that make it zero or more."
        )

    for step, law in zip(model.transitions, model.equations.laws, strict=True):
        kind = "rate" if step.count is None else "count"
        what = f"the {kind} from {str(step).replace('→', 'to')}, {step.formula},"
        for part in (law.own, *law.forces.values()):
            if part != 0.0:
                check(what, step.expression, evaluate(part, values))
    for force, rates in model.equations.forces.items():
        declared = model.forces.get(force, model.infectious)
        for name, rate in rates.items():
            what = f"the transmission rate of {name}, {declared.get(name, force)},"
            check(what, rate, evaluate(rate, values))
    if model.ageing:
        check("the rate of ageing", AGEING, values[AGEING])
    for name in (*coupling.parameters, TRANSMISSION, MOBILITY):
        check(name, name, values[name])
    if not np.min(values.get(OFFSPRING_DISPERSION, 1.0)) > 0:
        problems.add(f"parameters.{OFFSPRING_DISPERSION}: give a number above zero, such as 0.2.")


def _check_travel(
    simulation: LoweredDeclaration, values: Mapping[str, Array], problems: Problems
) -> Array:
    """Check that no more people leave than live in a place. Return the fastest rates of travel."""
    kind, network = simulation.structure.coupling, simulation.inputs.network
    # Each value at its highest is a bound that spares looking at every date.
    tables = {
        name: np.array(values[name], ndmin=3, copy=None) for name in (*kind.parameters, MOBILITY)
    }
    busiest = kind(network, {name: x.max(axis=-3, keepdims=True) for name, x in tables.items()})
    if (
        _most(busiest.share_away()) > 1
        and (away := kind(network, values).share_away()).max() > 1 + 1e-9
    ):
        where = _where(simulation, away, np.unravel_index(away.argmax(), away.shape))
        problems.add(
            f"mobility: more people leave than live there{where} ({away.max():.0%}). "
            "Lower the mobility factor or time_away."
        )
    return busiest.travel_rate()


def _check_parameters_in_conditions(
    simulation: LoweredDeclaration, values: Mapping[str, Array], problems: Problems
) -> None:
    if not simulation.structure.rules:
        return
    summed = {*simulation.model.series, *simulation.capacities, "population"}
    for rule in simulation.rules:
        for name in sorted({*names_in(*(each.test for each in rule.conditions))} - summed):
            *_, places, ages = np.broadcast_shapes(np.shape(values.get(name, 0.0)), (1, 1, 1))
            if ages > 1 or (places > 1 and rule.judged != "place"):
                problems.add(
                    f"measure {rule.name!r}: {name} differs among those who are judged together. "
                    "Use it in a derived series of the model, or make it a capacity."
                )


def _where(simulation: LoweredDeclaration, table: Array, index: Array) -> str:
    place = f" in {simulation.geography.ids[index[-2]]}" if table.shape[-2] > 1 else ""
    return place + (f" on {simulation.dates[index[-3]]}" if index[-3] > 0 else "")


def _steps_needed(
    simulation: LoweredDeclaration, values: Mapping[str, Array], travel: Array, most: Worst
) -> tuple[Array, Array]:
    """Return the steps a day and the fastest outflow, from the worst of each rate by `most`."""
    model, passages = simulation.model, simulation.model.passages
    # A count is cut to what its source holds, so it needs no finer step.
    rates = [
        np.float64(0) if passage.kind == "counted" else rate
        for passage, rate in zip(passages, passage_rates(model, values), strict=True)
    ]
    exits = exit_rates(model, rates)
    fastest_exit = np.max([most(rate) for rate in exits.values()], axis=0)
    position = {name: index for index, name in enumerate(model.infected)}
    change = np.zeros((len(position), len(position), *fastest_exit.shape))
    for name, index in position.items():
        change[index, index] = most(-exits[name])
    for (source, target, _, _), rate in zip(passages, rates, strict=True):
        if target in position and source in position:
            change[position[target], position[source]] += most(rate)
    steps = np.maximum(fastest_exit / EXIT_PER_STEP, (fastest_exit + travel) / OUTFLOW_PER_STEP)
    for step, source, rate in _transmission_at_most(simulation, values, most):
        if step.target in position:
            change[position[step.target], position[source]] += rate
            steps = np.maximum(steps, rate * (source in model.people) / TRANSMISSION_PER_STEP)
    growth = _rightmost_eigenvalue(change.T) if np.isfinite(change).all() else np.inf
    return np.maximum(steps, growth / GROWTH_PER_STEP), fastest_exit + travel


def _transmission_at_most(
    simulation: LoweredDeclaration, values: Mapping[str, Array], most: Worst
) -> Iterator[tuple[Transition, str, Array]]:
    """Yield the entries of F: a transition, an infectious compartment, and infections a day."""
    model = simulation.model
    contacts = _contacts_at_most(simulation, values, most) if simulation.geography.ages else 1.0
    for position, name, formula in model.equations.exposures:
        step, pathway = model.transitions[position], model.equations.pathways[name]
        factor = evaluate(formula, values)
        if pathway.reach != "mixing":
            factor = np.atleast_1d(factor * values.get(step.source, 1.0))
            factor = factor.sum(axis=-1, keepdims=True) if pathway.reach == "all ages" else factor
        elif step.source in model.reservoirs:
            factor = factor * values[step.source] / values["population"]
        reach = most(factor) * (contacts if pathway.reach == "mixing" else 1.0)
        for source, weight in pathway.weights.items():
            yield step, source, reach * most(evaluate(weight, values) * values[TRANSMISSION])


def _contacts_at_most(
    simulation: LoweredDeclaration, values: Mapping[str, Array], most: Worst
) -> Array:
    geography = simulation.geography
    total = sum(
        np.multiply.outer(
            most(values.get(contacts_in(setting), 1.0)),
            geography.contacts.get(setting, np.ones((1, 1))),
        )
        for setting in settings_of(geography)
    )
    return _rightmost_eigenvalue(total)


def _rightmost_eigenvalue(matrices: Array) -> Array:
    """Find the rightmost eigenvalue of a matrix, or of each of a stack, skipping repeats."""
    if matrices.ndim == 2:
        return np.linalg.eigvals(matrices).real.max()
    is_new = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=(1, 2)))
    return np.linalg.eigvals(matrices[is_new]).real.max(axis=1)[is_new.cumsum() - 1]


def _most(table: Array) -> float:
    """Return the maximum. The overhead of `np.max` would be a fifth of the cost of a draw."""
    if isinstance(table, float):
        return table
    return table.item() if table.size == 1 else table.max()
