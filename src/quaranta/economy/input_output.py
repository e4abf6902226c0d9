"""The daily dynamics of an input-output economy at fixed prices.

The model is after Pichler, Pangallo, del Rio-Chanona, Lafond and Farmer (2022), "Forecasting the
propagation of pandemic shocks with a dynamic input-output model", Journal of Economic Dynamics and
Control 144, 104527. It differs in that no input ever binds. Each day:

1. Closures send workers home at once. Otherwise each sector hires or dismisses towards its demand.
2. Households spend less as their wages fall, and turn from some sectors to others.
3. Firms order the inputs for yesterday's demand, and part of what their inventories lack.
4. Each sector makes the lesser of its capacity and its demand, and rations all buyers alike.

docs/methods/production.md has the equations. Amounts are those of one day.
"""

from functools import partial
from typing import NamedTuple

from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import jax, jnp


class Normal(NamedTuple):
    """These are the amounts of a day before any shock, each [sector] unless stated."""

    flows: Array  # [seller, buyer]
    output: Array
    wages: Array
    households: Array
    other: Array
    rents: Array  # the share of output that goes on with nobody at work
    fear: Array  # the share of households' purchases that the greatest alarm stops


class Behaviour(NamedTuple):
    """These constants are keys of `[economy.production]`, which describes them."""

    hiring_days: Array
    firing_days: Array
    inventory_days: Array
    restocking_days: Array
    support: Array
    saved: Array
    spending_response: Array
    spending_days: Array
    fear_days: Array


class Shocks(NamedTuple):
    """These are the shares that are lost on a day, each [sector] unless stated."""

    closed: Array  # of work
    sick: Array  # of workers
    households: Array  # of their purchases
    other: Array  # of other final sales
    alarm: Array  # one number from 0 to 1, which fear follows


class State(NamedTuple):
    """The state is what the economy remembers from one day to the next."""

    employed: Array  # [sector], as a share of the normal workforce
    demand: Array  # [sector]
    inventories: Array  # [input, sector that holds it]
    spending: Array  # households' budget, as a share of normal
    fear: Array


class Day(NamedTuple):
    """A day's accounts are each [sector]."""

    output: Array
    to_firms: Array  # The three kinds of sales add up to the output.
    to_households: Array
    to_others: Array
    used: Array  # of the sector's product, from the inventories of all firms
    held: Array  # of the sector's product, in those inventories at the day's end
    withdrawn: Array  # the final demand that measures and fear take away directly


def at_rest(normal: Normal, behaviour: Behaviour) -> State:
    inventories = behaviour.inventory_days * normal.flows
    return State(
        jnp.ones_like(normal.output), normal.output, inventories, jnp.ones(()), jnp.zeros(())
    )


def step(normal: Normal, behaviour: Behaviour, state: State, shocks: Shocks) -> tuple[State, Day]:
    """Advance the economy by one day."""
    employed = _employed(normal, behaviour, state, shocks)
    at_work = employed * (1 - shocks.sick)

    wages_lost = safe_divide(normal.wages @ (1 - at_work), normal.wages.sum())
    budget = 1 - behaviour.spending_response * (1 - behaviour.support) * wages_lost
    spending = _towards(state.spending, budget, behaviour.spending_days)
    fear = _towards(state.fear, shocks.alarm, behaviour.fear_days)
    forgone = 1 - (1 - shocks.households) * (1 - fear * normal.fear)
    households = _purchases(normal, behaviour, spending, forgone)
    # Negative final sales are goods taken from stock, which no fall in demand changes.
    cancelled = shocks.other * jnp.maximum(normal.other, 0)
    other = normal.other - cancelled

    recipes = safe_divide(normal.flows, normal.output)
    lacking = behaviour.inventory_days * normal.flows - state.inventories
    orders = recipes * state.demand + lacking / jnp.maximum(behaviour.restocking_days, 1)
    orders = jnp.maximum(orders, 0)

    demand = jnp.maximum(orders.sum(axis=1) + households + other, 0)
    capacity = normal.output * (normal.rents + (1 - normal.rents) * at_work)
    output = jnp.minimum(capacity, demand)
    served = safe_divide(output, demand)
    delivered = served[:, None] * orders
    # A firm that has run out of an input does without it, or imports it.
    used = jnp.minimum(recipes * output, state.inventories + delivered)
    inventories = state.inventories + delivered - used
    return State(employed, demand, inventories, spending, fear), Day(
        output=output,
        to_firms=delivered.sum(axis=1),
        to_households=served * households,
        to_others=served * other,
        used=used.sum(axis=1),
        held=inventories.sum(axis=1),
        withdrawn=forgone * normal.households + cancelled,
    )


@jax.jit
def simulate(normal: Normal, behaviour: Behaviour, shocks: Shocks) -> Day:
    """Run the economy from rest. The shocks and the result have a first axis of days."""
    return jax.lax.scan(partial(step, normal, behaviour), at_rest(normal, behaviour), shocks)[1]


def _employed(normal: Normal, behaviour: Behaviour, state: State, shocks: Shocks) -> Array:
    """Move each workforce towards yesterday's demand. The sick keep their jobs."""
    wanted = jnp.where(normal.output > 0, safe_divide(state.demand, normal.output), 1.0)
    gap = wanted - state.employed * (1 - shocks.sick)
    days = jnp.where(gap > 0, behaviour.hiring_days, behaviour.firing_days)
    return jnp.clip(state.employed + gap / jnp.maximum(days, 1), 0, 1 - shocks.closed)


def _purchases(normal: Normal, behaviour: Behaviour, spending: Array, forgone: Array) -> Array:
    """Give households' demand. What they do not save goes to the sectors that they shun least."""
    mean = safe_divide(normal.households @ forgone, normal.households.sum())
    diverted = (1 - behaviour.saved) * jnp.maximum(mean - jnp.maximum(forgone, 0), 0)
    # Rents are agreed in advance, so they follow neither the budget nor what is diverted.
    free = (1 - normal.rents) * spending * (1 - forgone + diverted)
    return normal.households * (normal.rents * (1 - forgone) + free)


def _towards(value: Array, target: Array, days: Array) -> Array:
    return value + (target - value) / jnp.maximum(days, 1)
