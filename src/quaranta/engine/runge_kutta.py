"""One day of the deterministic equations, by the classical Runge-Kutta method."""

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.day import Day, State


def advance(day: Day, state: State, substeps: int | Array) -> tuple[State, State]:
    """The state a day later, and the events counted under each name on the way."""
    model = day.model
    length = 1 / substeps
    # Where everyone mixes and travels alike, those present cannot change within the day.
    fixed = len(model.travelling) == len(model.compartments) and not day.coupling.tracks_presence
    present = day.present(state) if fixed else None

    def slopes(state: State) -> tuple[State, State]:
        flows = day.flows(state, present if fixed else day.present(state))
        counted = {name: sum(flows[i] for i in steps) for name, steps in model.counters.items()}
        return day.change(state, flows), counted

    def step(_: int, carry: tuple[State, State]) -> tuple[State, State]:
        start = carry[0]
        stages = [slopes(start)]
        for reach in (length / 2, length / 2, length):
            change = stages[-1][0]
            stages.append(slopes({name: start[name] + reach * change[name] for name in start}))
        return jax.tree.map(
            lambda now, a, b, c, d: now + length / 6 * (a + 2 * (b + c) + d), carry, *stages
        )

    carry = (state, dict.fromkeys(model.counters, jnp.zeros_like(state[model.susceptible])))
    single = isinstance(substeps, int) and substeps == 1
    state, events = step(0, carry) if single else jax.lax.fori_loop(0, substeps, step, carry)
    # Rounding can leave -1e-300 at the front of a wave. Unlike `maximum`, this keeps the
    # gradient of an empty compartment whole.
    return {name: jnp.where(people < 0, 0.0, people) for name, people in state.items()}, events
