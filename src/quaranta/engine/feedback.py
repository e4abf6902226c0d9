"""Feedback from the epidemic to the measures: what a day observes, and how each rule responds.

A rule is a measure whose level the run itself decides. Each kind of rule has a module, such as
`triggers` or `reviews`, with a state that has a `standing`, a `before_the_run` and an `update`.
Its numbers turn that standing into a `level` by group, from 0 to 1, at which its effects act.
A new kind is lowered in `lower_rules.py`, and joins the two functions here that tell kinds apart.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from quaranta.arrays import Array, ByPlaceAge, safe_divide
from quaranta.engine import reviews, triggers
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.inputs import (
    Inputs,
    ReviewStructure,
    Structure,
    summed,
    values_at,
)
from quaranta.engine.memory import Memory
from quaranta.engine.onset import beside_the_table
from quaranta.engine.rates import State
from quaranta.engine.stack import Stack, apart, mapped
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.models.sums import scaled

REPRODUCTION = "Rt"
RuleState = triggers.RuleState | reviews.ReviewState


class Carry(NamedTuple):
    """The carry is all that one day hands to the next, so a run can resume from it exactly."""

    state: State
    events: dict[str, ByPlaceAge]  # since the day before
    rules: tuple[RuleState, ...]
    memory: Memory | None = None  # of recent counts, if people respond to them


def series_today(
    dynamics: Dynamics,
    state: State,
    events: State,
    wanted: Collection[str],
    errors: Mapping[str, Array] = {},
) -> State:
    """Return each compartment, event, derived series and part of a `wanted` share [place, age].

    `errors` are factors on some series, which reach their summands and all that is made of those.
    """
    structure, model, formulas = dynamics.structure, dynamics.model, dynamics.model.formulas
    people = state if isinstance(state, Stack) else {n: state[n] for n in model.compartments}
    series = apart(mapped(dynamics.coupling.residents, people)) | apart(events)
    zeros = jnp.zeros_like(series[model.susceptible])
    values = values_at(structure, dynamics.values, series) if formulas else {}
    parts = dict(part for share in structure.shares if share.name in wanted for part in share.parts)

    def derived(values: State) -> State:
        return {name: zeros + evaluate(f, values) for name, f in (formulas | parts).items()}

    found = series | derived(values)
    if not errors:
        return found
    summands, whole = scaled(model, found, errors)
    return series | summands | derived(values | summands) | whole


def before_the_run(rule: Any, numbers: Any) -> RuleState:
    """Return the state of a rule that has yet to see a day."""
    kind = reviews if isinstance(rule, ReviewStructure) else triggers
    return kind.before_the_run(rule, numbers)


def felt_today(numbers: Any, state: RuleState, today: Array) -> Array:
    """Return a rule's level [place, 1], or the weights of a calendar's levels."""
    if isinstance(state, reviews.ReviewState) and state.recent:
        return beside_the_table(state.recent.felt)
    return numbers.level(state.standing(today))[numbers.group, None]


def updated_rules(
    structure: Structure,
    inputs: Inputs,
    dynamics_under: Callable[[Sequence[RuleState]], Dynamics],
    carry: Carry,
    today: Array,
) -> tuple[RuleState, ...]:
    """Let each rule observe today, as it is under yesterday's rules, and return its new state.

    The schedule of the `inputs` holds today's rows alone.
    """
    rules: list[RuleState] = []
    numbers: Any  # of the same kind as the rule
    state: Any
    for position, (rule, numbers) in enumerate(zip(structure.rules, inputs.rules, strict=True)):
        state, total = carry.rules[position], triggers.summed_by_group(rule, numbers)
        errors = {
            name: jnp.where(today >= numbers.errors_from, factor, 1.0)
            for name, factor in dict(inputs.schedule.errors).items()
        }
        if isinstance(rule, ReviewStructure):
            dynamics = dynamics_under(carry.rules)
            series = series_today(dynamics, carry.state, carry.events, (), errors)
            amounts = series, inputs.capacities
            rules.append(reviews.update(rule, numbers, state, amounts, total, today))
            continue
        # `start` sees Rt as it would be without the measure, which cannot then talk itself off.
        lifted = list(carry.rules)
        lifted[position] = state._replace(on=jnp.zeros_like(state.on))
        start, until = (
            _tested(test, dynamics_under(states), carry, inputs.capacities, errors, total, today)
            if test
            else {}
            for test, states in ((rule.start, lifted), (rule.until, carry.rules))
        )
        rules.append(triggers.update(rule, numbers, state, (start, until), today))
    return tuple(rules)


def _tested(
    test: Expression,
    dynamics: Dynamics,
    carry: Carry,
    capacities: State,
    errors: State,
    total: Callable[[Array], Array],
    today: Array,
) -> State:
    """Return today's value [group] of each name that a condition reads."""
    amounts = series_today(dynamics, carry.state, carry.events, names_in(test), errors) | capacities
    residents = (dynamics.coupling.residents(carry.state[name]) for name in dynamics.model.people)
    amounts["population"] = sum(residents)
    values = dynamics.at(carry.state).values
    read = {}
    for name in names_in(test):
        if name == REPRODUCTION:
            read[name] = safe_divide(*map(total, dynamics.rt_terms(carry.state)))
        elif name in amounts:
            unknown_yet = (today == 0) & dynamics.model.is_incidence(name)
            amount = summed(dynamics.structure, amounts, name, lambda x: total(x.sum(axis=-1)))
            read[name] = jnp.where(unknown_yet, jnp.nan, amount)
        elif name in values:
            read[name] = jnp.ravel(values[name])
    return jax.lax.stop_gradient(read)
