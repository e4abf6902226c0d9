"""The scan over days: people move, triggers are evaluated, the day is recorded and stepped."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from quaranta.arrays import Array, ByDatePlace, ByDatePlaceAge, ByPlaceAge, namespace, safe_divide
from quaranta.engine import ode, stochastic
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.constants import MOST_COMPARTMENTS_APART
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.feedback import (
    REPRODUCTION,
    Carry,
    RuleState,
    before_the_run,
    felt_today,
    series_today,
    updated_rules,
)
from quaranta.engine.inputs import (
    Inputs,
    Schedule,
    Structure,
    on_day,
    values_in_force,
    with_caution,
)
from quaranta.engine.margins import with_fewest_cells
from quaranta.engine.memory import Memory
from quaranta.engine.moves import after_moves
from quaranta.engine.rates import State
from quaranta.engine.sampling import Expectation, Sampler
from quaranta.engine.stack import apart, held_as, mapped
from quaranta.engine.stacked_dynamics import StackedDynamics
from quaranta.models.model import Model

__all__ = ["REPRODUCTION", "Carry", "Recording", "Stepper", "integrate", "integrate_from"]


class Recording(NamedTuple):
    """A recording covers a stretch of days. In a batch, each table has a first axis of runs."""

    series: dict[str, ByDatePlaceAge]
    days_in_force: tuple[ByDatePlace, ...]  # for each rule, or -1; for a review, its level
    rt_terms: tuple[ByDatePlace, ...]  # see `Dynamics.rt_terms`; empty unless Rt is wanted
    steps_wanted: tuple[Array, ...] = ()  # see `ode.steps_wanted`; empty unless the run is watched
    caution: tuple[ByDatePlace, ...] = ()  # its factor on transmission; empty if there is none

    def then(self, later: "Recording") -> "Recording":
        """Join this record to that of the days which follow it."""
        axis = self._axis_of_days()
        return jax.tree.map(lambda *x: namespace(*x).concatenate(x, axis=axis), self, later)

    def after_zeros(self, n_days: int) -> "Recording":
        """Put rows of zeros before the record, in place of days that do not matter."""
        axis = self._axis_of_days()

        def padded(table: Array) -> Array:
            widths = [(n_days if at == axis else 0, 0) for at in range(table.ndim)]
            return namespace(table).pad(table, widths)

        return jax.tree.map(padded, self)

    def _axis_of_days(self) -> int:
        """Return one for a batch, whose tables have an axis more than usual, and else zero."""
        by_kind = zip(self, (3, 2, 2, 1, 2), strict=True)
        spare = (x.ndim - usual for tables, usual in by_kind for x in jax.tree.leaves(tables))
        return next(spare, 0)


def integrate(
    structure: Structure,
    wanted: tuple[str, ...],
    inputs: Inputs,
    substeps: int | Array,
    unroll: bool = False,
) -> Recording:
    """Run from the initial state. What the `wanted` series do not need is never computed."""
    return integrate_from(None, 0, structure, wanted, inputs, substeps, unroll)[1]


def integrate_from(
    start: Carry | None,
    t0: int | Array,
    structure: Structure,
    wanted: tuple[str, ...],
    inputs: Inputs,
    substeps: int | Array,
    unroll: bool = False,
) -> tuple[Carry, Recording]:
    """Step `structure.n_days` days from day `t0` of the schedule, which must cover them.

    It starts from what an earlier call returned, or else from `inputs.initial`.
    """
    stepper = Stepper(structure, wanted, inputs, substeps, unroll)
    tables, layout = jax.tree.flatten(inputs.schedule)

    def one_day(carry: Carry, scanned: tuple[Array, list[Array]]) -> tuple[Carry, Recording]:
        today, changing = scanned
        own = [once[0] if now is None else now for once, now in zip(tables, changing, strict=True)]
        return stepper.one_day(carry, today, jax.tree.unflatten(layout, own))

    days = t0 + jnp.arange(structure.n_days, dtype=float)
    changing = [_window(table, t0, len(days)) if len(table) > 1 else None for table in tables]
    # For a gradient, only the matrix products are kept: the rest is cheaper to work out again.
    frugal = jax.checkpoint(
        one_day, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable
    )
    first = stepper.held(start or stepper.first_carry())
    last, recorded = jax.lax.scan(frugal, first, (days, changing))
    last = last._replace(state=apart(last.state), events=apart(last.events))
    return last, recorded._replace(series=apart(recorded.series, axis=1))


class Stepper(NamedTuple):
    """A stepper holds what stays the same from day to day, and takes a run through one day."""

    structure: Structure
    wanted: tuple[str, ...]
    inputs: Inputs
    substeps: int | Array
    unroll: bool = False

    def first_carry(self) -> Carry:
        """Return the initial state, with everyone at home and no rule in force."""
        structure, inputs = self.structure, self.inputs
        idle = tuple(map(before_the_run, structure.rules, inputs.rules))
        state = self._dynamics(on_day(inputs.schedule, 0), idle, 0.0).at_home(inputs.initial)
        memory = Memory.empty(len(inputs.caution.residents)) if inputs.caution else None
        return Carry(state, _no_incidence(structure.model, inputs.initial), idle, memory)

    def held(self, carry: Carry) -> Carry:
        """Return the carry in the form in which it is stepped, which `one_day` then keeps to."""
        if not self._is_large():
            return carry
        held = self._dynamics(on_day(self.inputs.schedule, 0), carry.rules, 0.0).held
        return carry._replace(state=held(carry.state), events=held(carry.events))

    def residents(self, carry: Carry) -> dict[str, ByPlaceAge]:
        """Return each compartment's people by their home."""
        coupling = self._dynamics(on_day(self.inputs.schedule, 0), carry.rules, 0.0).coupling
        return {n: coupling.residents(carry.state[n]) for n in self.structure.model.compartments}

    def on_day(self, carry: Carry, t: Array) -> tuple[Carry, Recording]:
        """Step day `t`, looking up its rows in the schedule."""
        return self.one_day(carry, jnp.asarray(t, float), on_day(self.inputs.schedule, t))

    def one_day(self, carry: Carry, today: Array, schedule: Schedule) -> tuple[Carry, Recording]:
        """Move people, update the rules, record, and step the day whose rows are `schedule`."""
        structure, wanted, inputs, substeps, unroll = self
        caution = (carry.memory.factor(inputs.caution),) if carry.memory and inputs.caution else ()
        schedule = with_caution(schedule, *caution) if caution else schedule
        under = partial(self._dynamics, schedule, today=today)
        dynamics = under(carry.rules)
        mover, sampler = _samplers(inputs, schedule, today)
        state = dynamics.held(_after_moves(dynamics, carry.state, inputs, schedule, mover))
        moved = carry._replace(state=state)
        rules = updated_rules(structure, inputs._replace(schedule=schedule), under, moved, today)
        if rules:
            dynamics = under(rules)

        series = series_today(dynamics, state, carry.events, wanted)
        recorded = Recording(
            series=held_as(carry.state, {n: series[n] for n in wanted if n != REPRODUCTION}),
            days_in_force=tuple(
                rule.standing(today)[numbers.group]
                for numbers, rule in zip(inputs.rules, rules, strict=True)
            ),
            rt_terms=dynamics.rt_terms(state) if REPRODUCTION in wanted else (),
            caution=caution,
        )
        totals = state, dynamics.held(_no_incidence(structure.model, state))
        if sampler:
            in_force = [(days >= 0).any() for days in recorded.days_in_force]
            steps = stochastic.steps_today(schedule.steps, in_force)
            state, events = stochastic.advance(dynamics, totals, steps, sampler)
            if structure.is_watched:  # zero, or NaN
                everyone = sum(map(jnp.sum, jax.tree.leaves(state)))
                recorded = recorded._replace(steps_wanted=(0 * everyone,))
        else:
            state, events = ode.advance(dynamics, totals, substeps, unroll=unroll)
            if structure.is_watched:
                recorded = recorded._replace(
                    steps_wanted=(ode.steps_wanted(dynamics, state, substeps),)
                )
            state = ode.without_negatives(state)
        events = held_as(carry.state, mapped(dynamics.coupling.residents, events))
        state = held_as(carry.state, state)
        return self._remembering(Carry(state, events, rules, carry.memory), dynamics), recorded

    def _remembering(self, carry: Carry, dynamics: Dynamics) -> Carry:
        """Add the day that has just ended to people's memory."""
        numbers, name = self.inputs.caution, self.structure.cautious_of
        if not (carry.memory and numbers and name):
            return carry
        counts = series_today(dynamics, carry.state, carry.events, ())[name]
        return carry._replace(memory=carry.memory.after(numbers, counts))

    def _dynamics(self, schedule: Schedule, states: Sequence[RuleState], today: Array) -> Dynamics:
        """Return today's equations, with each rule at the level that its state gives."""
        structure, inputs = self.structure, self.inputs
        levels = [
            felt_today(numbers, state, today)
            for numbers, state in zip(inputs.rules, states, strict=True)
        ]
        values = values_in_force(structure, schedule, levels)
        kind = StackedDynamics if self._is_large() else Dynamics
        dynamics = kind(structure, inputs.network, inputs.contacts, values)
        return with_fewest_cells(dynamics, inputs)

    def _is_large(self) -> bool:
        return len(self.structure.model.compartments) > MOST_COMPARTMENTS_APART


def _samplers(
    inputs: Inputs, schedule: Schedule, today: Array
) -> tuple[Expectation, Sampler | None]:
    """Return the draws of today's moves and, in a stochastic run, those of its transitions."""
    if inputs.key is None:
        return Expectation(), None
    past = jnp.ravel(jnp.asarray(schedule.past_keys))
    moves, transitions = jnp.where(past == 0, inputs.key, past)
    return Sampler(moves).during(today), Sampler(transitions).during(today)


def _no_incidence(model: Model, state: State) -> State:
    return dict.fromkeys(model.events, jnp.zeros_like(state[model.susceptible]))


def _window(table: Array, t0: int | Array, n_days: int) -> Array:
    return table if len(table) == n_days else jax.lax.dynamic_slice_in_dim(table, t0, n_days)


def _after_moves(
    dynamics: Dynamics, state: State, inputs: Inputs, schedule: Schedule, sampler: Expectation
) -> State:
    """Apply today's changes of home, and then its imported cases."""
    if not (inputs.routes or schedule.imports):
        return state
    coupling, state = dynamics.coupling, apart(state)
    if inputs.routes and schedule.leaving:
        travelling = dynamics.model.travelling
        state = after_moves(coupling, state, travelling, inputs.routes, schedule.leaving, sampler)
    for name, count in schedule.imports.items():
        if source := dynamics.model.imported_from(name):
            part = jnp.minimum(safe_divide(count, coupling.residents(state[source])), 1.0)
            caught = sampler.rounded(state[source] * coupling.by_home(part))
            state[source] = state[source] - caught
        else:
            caught = coupling.at_home(count)
        state[name] = state[name] + caught
    return state
