"""The scan over days: people move, rules are judged, the row is recorded, the day is stepped."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from quaranta.arrays import Array, safe_divide
from quaranta.engine import ode, stochastic, triggers
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.dynamics import Dynamics, State
from quaranta.engine.inputs import Inputs, Schedule, Structure, values_in_force
from quaranta.engine.sampling import Dice, OnAverage
from quaranta.models.expression import Expression, evaluate, names_in

REPRODUCTION = "Rt"


class Rows(NamedTuple):
    """What is recorded. The first axis of each array is the date."""

    series: dict[str, Array]  # [date, place, age]
    days_in_force: tuple[Array, ...]  # for each rule [date, place]; -1 when it is not in force
    offspring: tuple[Array, ...]  # see `Dynamics.offspring`; empty unless Rt is wanted


class Carry(NamedTuple):
    state: State
    events: State  # [place, age], since the row before
    rules: tuple[triggers.RuleState, ...]


def integrate(
    structure: Structure,
    wanted: tuple[str, ...],
    inputs: Inputs,
    substeps: int | Array,
    unroll: bool = False,
) -> Rows:
    """Only the `wanted` series are recorded, and what they do not need is never computed."""
    model = structure.model
    tables, layout = jax.tree.flatten(inputs.schedule)

    def day_under(
        schedule: Schedule, states: Sequence[triggers.RuleState], today: Array
    ) -> Dynamics:
        levels = [
            numbers.level(state.days_in_force(today))[numbers.group, None]
            for numbers, state in zip(inputs.rules, states, strict=True)
        ]
        values = values_in_force(structure, schedule, levels)
        return Dynamics(structure, inputs.network, inputs.contacts, values)

    def one_day(carry: Carry, scanned: tuple[Array, list[Array]]) -> tuple[Carry, Rows]:
        today, changing = scanned
        rows = [
            table[0] if row is None else row for table, row in zip(tables, changing, strict=True)
        ]
        schedule = jax.tree.unflatten(layout, rows)
        day = day_under(schedule, carry.rules, today)
        dice = None if inputs.key is None else Dice(inputs.key, today)
        state = _after_moves(day, carry.state, inputs, schedule, dice or OnAverage())
        under = partial(day_under, schedule, today=today)
        judged = _judged(structure, inputs, under, carry._replace(state=state), today)
        if judged:
            day = day_under(schedule, judged, today)

        series = _series(day, state, carry.events)
        row = Rows(
            series={name: series[name] for name in wanted if name != REPRODUCTION},
            days_in_force=tuple(
                rule.days_in_force(today)[numbers.group]
                for numbers, rule in zip(inputs.rules, judged, strict=True)
            ),
            offspring=day.offspring(state) if REPRODUCTION in wanted else (),
        )
        if dice:
            state, events = stochastic.advance(day, state, substeps, dice)
        else:
            state, events = ode.advance(day, state, substeps, unroll=unroll)
        return Carry(state, jax.tree.map(day.coupling.residents, events), judged), row

    idle = tuple(map(triggers.before_the_run, structure.rules, inputs.rules))
    coupling = day_under(jax.tree.map(lambda table: table[0], inputs.schedule), idle, 0.0).coupling
    first = Carry(
        state={name: coupling.at_home(people) for name, people in inputs.initial.items()},
        events=dict.fromkeys(model.counters, jnp.zeros_like(inputs.initial[model.susceptible])),
        rules=idle,
    )
    days = jnp.arange(structure.rows, dtype=float)
    changing = [table if len(table) > 1 else None for table in tables]
    # For a gradient, only the matrix products are kept: the rest is cheaper to work out again.
    frugal = jax.checkpoint(
        one_day, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable
    )
    return jax.lax.scan(frugal, first, (days, changing))[1]


def _after_moves(
    day: Dynamics, state: State, inputs: Inputs, schedule: Schedule, dice: OnAverage
) -> State:
    coupling, state = day.coupling, dict(state)
    for route, leaving in zip(inputs.routes, schedule.leaving, strict=True):
        for name, part in leaving.items():
            leavers = dice.some(state[name], coupling.by_home(part * route.origins))
            arriving = dice.spread(leavers.sum(axis=0), route.destinations.T).T
            state[name] = state[name] - leavers + coupling.at_home(arriving)
    for name, count in schedule.imports.items():
        susceptible = state[day.model.susceptible]
        part = jnp.minimum(safe_divide(count, coupling.residents(susceptible)), 1.0)
        caught = dice.whole(susceptible * coupling.by_home(part))
        state[day.model.susceptible] = susceptible - caught
        state[name] = state[name] + caught
    return state


def _series(day: Dynamics, state: State, events: State) -> State:
    """[place, age] for each compartment, named transition and derived series."""
    series = {name: day.coupling.residents(people) for name, people in state.items()} | events
    nobody = jnp.zeros_like(series[day.model.susceptible])
    values = {**day.values, **series}
    return series | {name: nobody + evaluate(f, values) for name, f in day.model.formulas.items()}


def _judged(
    structure: Structure,
    inputs: Inputs,
    day_under: Callable[[Sequence[triggers.RuleState]], Dynamics],
    carry: Carry,
    today: Array,
) -> tuple[triggers.RuleState, ...]:
    judged = []
    for position, (rule, numbers) in enumerate(zip(structure.rules, inputs.rules, strict=True)):
        state, total = carry.rules[position], triggers.summed_by_group(rule, numbers)
        # `start` sees Rt as it would be without the measure, which cannot then talk itself off.
        lifted = list(carry.rules)
        lifted[position] = state._replace(on=jnp.zeros_like(state.on))
        start, until = (
            _tested(test, day_under(states), carry, inputs.capacities, total, today) if test else {}
            for test, states in ((rule.start, lifted), (rule.until, carry.rules))
        )
        judged.append(triggers.judge(rule, numbers, state, (start, until), today))
    return tuple(judged)


def _tested(
    test: Expression,
    day: Dynamics,
    carry: Carry,
    capacities: State,
    total: Callable[[Array], Array],
    today: Array,
) -> State:
    """[group] for each name that a condition reads from today's row."""
    amounts = _series(day, carry.state, carry.events) | capacities
    amounts["population"] = sum(amounts[name] for name in day.model.compartments)
    row = {}
    for name in names_in(test):
        if name == REPRODUCTION:
            row[name] = safe_divide(*map(total, day.offspring(carry.state)))
        elif name in amounts:
            unknown_yet = (today == 0) & day.model.is_incidence(name)
            row[name] = jnp.where(unknown_yet, jnp.nan, total(amounts[name].sum(axis=-1)))
        elif name in day.values:
            row[name] = jnp.ravel(day.values[name])
    return jax.lax.stop_gradient(row)
