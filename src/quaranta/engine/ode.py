"""One day of the deterministic equations, by the classical fourth-order Runge-Kutta method.

x ← x + h (k₁ + 2k₂ + 2k₃ + k₄) / 6, with incidence integrated beside the state (Hairer, Nørsett
and Wanner, Solving Ordinary Differential Equations I, section II.1).
"""

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.away import Away
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.constants import EXIT_PER_STEP, NOBODY, OUTFLOW_PER_STEP
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.rates import State
from quaranta.engine.stack import Table, apart, grouped, in_rows, mapped, regrouped, selected
from quaranta.models.equations import TIME
from quaranta.models.model import Model

Totals = tuple[State, State]
"""People by compartment, and events by name."""
Midway = tuple[State, dict[str, Away], Totals]
"""Within a step: where the next slope is taken, the tables in factors, and the sums so far."""

# Each slope's weight in the step, and how far into the step it leads to the next slope.
TABLEAU = np.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1], [1 / 6, 0]])
# When in the step each slope is taken: just inside it, so that (t >= 10) acts from day 10 on.
NODES = np.array([1e-7, 1 / 2, 1 / 2, 1 - 1e-7])


def advance(dynamics: Dynamics, totals: Totals, substeps: int | Array, *, unroll: bool) -> Totals:
    """Return the state a day later, with the events on the way added to the counts."""
    model, structure, length = dynamics.model, dynamics.structure, 1 / substeps
    # Where everyone mixes and travels alike, those present cannot change within the day.
    fixed = _is_closed(model) and not dynamics.coupling.tracks_presence
    denominator = dynamics.effective_population(totals[0]) if fixed else None
    timed = TIME in structure.varying
    tableau = np.column_stack([TABLEAU, NODES]) if timed else TABLEAU

    def slopes(state: State, elapsed: Array, start: State) -> Totals:
        now = dynamics.at(state, elapsed)
        asked = now.fluxes(state, denominator if fixed else now.effective_population(state))
        fluxes = _within_reach(now, state, asked, start, length)
        counted = regrouped(fluxes, model.named_transitions)
        unmet = {
            n: sum(asked[i] - fluxes[i] for i in steps) for n, steps in model.shortfalls.items()
        }
        return now.derivative(state, fluxes), dynamics.held(counted | unmet)

    def step(number: int, before: Totals) -> Totals:
        start, away = dynamics.factored(before[0])

        def add_slope(carry: Midway, coefficients: Array) -> tuple[Midway, None]:
            (probe, away, sums), (weight, offset, *node) = carry, coefficients
            elapsed = number * length + node[0] if timed else 0.0
            change, counted = slopes(probe | away, elapsed, start)
            away = {key: each.after(change.pop(key), weight, offset) for key, each in away.items()}
            probe = mapped(lambda people, by: people + offset * by, start, change)
            sums = jax.tree.map(lambda now, by: now + weight * by, sums, (change, counted))
            return (probe, away, sums), None

        # As a loop, the equations are compiled once and not four times; unrolled, batches
        # are a third faster.
        first = start, away, (start, before[1])
        last, _ = jax.lax.scan(add_slope, first, length * tableau, unroll=unroll)
        _, away, (state, events) = last
        return state | dynamics.multiplied_out(away), events

    single = isinstance(substeps, int) and substeps == 1
    return step(0, totals) if single else jax.lax.fori_loop(0, substeps, step, totals)


def _is_closed(model: Model) -> bool:
    """Tell whether nobody is born, leaves, ages or stops travelling."""
    stay = all(step.source and step.target for step in model.transitions) and not model.ageing
    return stay and len(model.travelling) == len(model.compartments)


def _within_reach(
    dynamics: Dynamics, state: State, asked: Table, start: State, length: Array
) -> Table:
    """Cut the fluxes that are counts to what their source can give over the step.

    No slope then leads below zero, so neither does their mean, and nobody need be created.
    """
    model = dynamics.model
    limited = [i for i, law in enumerate(model.equations.laws) if law.may_run_out]
    if not limited:
        return asked
    asked, start = apart(asked), apart(start)
    fluxes = asked | dict.fromkeys(limited, 0.0)
    change = apart(dynamics.derivative(state, fluxes))
    for source in model.in_order(model.transitions[i].source for i in limited):
        own = [i for i in limited if model.transitions[i].source == source]
        wanted, there = sum(asked[i] for i in own), start[source] / length + change[source]
        there = jnp.where(there < 0, 0.0, there)
        part = jnp.where(wanted > there, there / jnp.where(wanted > there, wanted, 1.0), 1.0)
        for i in own:
            fluxes[i] = asked[i] * part
            if target := model.transitions[i].target:
                change[target] = change[target] + fluxes[i]
    return dynamics.held(fluxes)


def without_negatives(state: State) -> State:
    """Set to zero what rounding has left below it."""
    # Rounding can leave -1e-300 at the front of a wave. Unlike `maximum`, this keeps the
    # gradient of an empty compartment whole.
    return mapped(lambda people: jnp.where(people < 0, 0.0, people), state)


def steps_wanted(dynamics: Dynamics, state: State, substeps: int | Array) -> Array:
    """Return zero if the day that ended in `state` had enough steps, and else how many to take.

    It is NaN if the state is.
    """
    now, model = dynamics.at(state, NODES[-1]), dynamics.model
    hazards, laws = now.hazards(state, now.effective_population(state)), model.equations.laws
    exits = ((model.transitions[at].source, at) for at in hazards if not laws[at].may_run_out)
    fastest: Array = 0.0
    if outflow := regrouped(hazards, grouped(exits)):
        people = selected(state, outflow)
        rates = mapped(lambda rate, there: jnp.max(rate * (there > NOBODY)), outflow, people)
        fastest = in_rows(rates, outflow).max(initial=0.0)
    lowest = in_rows(mapped(jnp.min, state), state).min()
    wanted = jnp.where(fastest > OUTFLOW_PER_STEP * substeps, fastest / EXIT_PER_STEP, 0.0)
    wanted = jnp.where(lowest < -NOBODY, jnp.maximum(wanted, 4.0 * substeps), wanted)
    return jax.lax.stop_gradient(wanted + 0.0 * lowest)
