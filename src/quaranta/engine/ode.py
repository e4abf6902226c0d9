"""One day of the deterministic equations, by the classical fourth-order Runge-Kutta method.

x ← x + h (k₁ + 2k₂ + 2k₃ + k₄) / 6, with incidence integrated beside the state (Hairer, Nørsett
and Wanner, Solving Ordinary Differential Equations I, section II.1).
"""

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.dynamics import Dynamics, State

Totals = tuple[State, State]
"""People by compartment, and events by name."""

# Each slope's weight in the step, and how far into the step it leads to the next slope.
TABLEAU = np.array([[1 / 6, 1 / 2], [1 / 3, 1 / 2], [1 / 3, 1], [1 / 6, 0]])


def advance(dynamics: Dynamics, totals: Totals, substeps: int | Array, *, unroll: bool) -> Totals:
    """The state a day later, with the events on the way added to the counts."""
    model, coupling, named = dynamics.model, dynamics.coupling, dynamics.model.named_transitions
    length = 1 / substeps
    # Where everyone mixes and travels alike, those present cannot change within the day.
    fixed = len(model.travelling) == len(model.compartments) and not coupling.tracks_presence
    denominator = dynamics.effective_population(totals[0]) if fixed else None

    def slopes(state: State) -> Totals:
        fluxes = dynamics.fluxes(
            state, denominator if fixed else dynamics.effective_population(state)
        )
        counted = {name: sum(fluxes[i] for i in steps) for name, steps in named.items()}
        return dynamics.derivative(state, fluxes), counted

    def step(_: int, before: Totals) -> Totals:
        start = before[0]

        def add_slope(
            carry: tuple[State, Totals], coefficients: Array
        ) -> tuple[tuple[State, Totals], None]:
            (probe, sums), (weight, offset) = carry, coefficients
            slope = slopes(probe)
            probe = {name: start[name] + offset * slope[0][name] for name in start}
            return (probe, jax.tree.map(lambda now, by: now + weight * by, sums, slope)), None

        # As a loop, the equations are compiled once and not four times; unrolled, batches
        # are a third faster.
        return jax.lax.scan(add_slope, (start, before), length * TABLEAU, unroll=unroll)[0][1]

    single = isinstance(substeps, int) and substeps == 1
    state, events = step(0, totals) if single else jax.lax.fori_loop(0, substeps, step, totals)
    # Rounding can leave -1e-300 at the front of a wave. Unlike `maximum`, this keeps the
    # gradient of an empty compartment whole.
    return {name: jnp.where(people < 0, 0.0, people) for name, people in state.items()}, events
