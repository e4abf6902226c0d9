"""One day of the stochastic model: chain-multinomial draws under Strang (1968) splitting.

With rates rᵢ that sum to r, a person takes exit i in a time h with probability (1 − e^(−rh)) rᵢ / r
(Bretó et al., 2009). A step is split symmetrically into infection, travel and every other
transition. Means, and the probability of extinction, are then right to second order in h. Those who
arrive in a compartment leave it within the step with probability 1 − (1 − e^(−rh)) / rh, and so on
down a chain of stages, which makes their mean stay 1 / r for any h.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import add, sub

import numpy as np

from quaranta import limits
from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import is_wide, jax, jnp
from quaranta.engine.constants import MOST_PASSAGES, NOBODY
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.ode import Totals
from quaranta.engine.rates import State
from quaranta.engine.sampling import Sampler
from quaranta.engine.stack import Stack, Table, apart, grouped, in_rows, mapped, regrouped, selected
from quaranta.engine.superspreading import in_bursts
from quaranta.models.equations import AGEING
from quaranta.models.sojourn import grown_older

Hazards = Table
"""For transitions by position: the rate per person, times the time for which it acts."""


def steps_today(needed: Array, in_force: Sequence[Array]) -> Array:
    """Choose the steps from today's row of `steps_by_day`. The rules' speed-ups multiply."""
    usual, *alone = needed[:, 0]
    steps = usual
    for own, on in zip(alone, in_force, strict=True):
        steps = steps * jnp.where(on, jnp.maximum(own / usual, 1), 1)
    return jnp.ceil(jnp.minimum(steps, limits.SUBSTEPS) - 1e-9).astype(int)


def advance(dynamics: Dynamics, totals: Totals, substeps: Array, sampler: Sampler) -> Totals:
    """Draw the state a day later, with the events on the way added to the counts."""
    model, length = dynamics.model, 1 / substeps
    around: list[Callable[..., None]] = []  # the parts that act for half a step on either side
    if dynamics.coupling.tracks_presence:
        around.append(SplitStep.travel)
    if any(law.is_count for law in model.equations.laws):
        around.append(SplitStep.count)
    middle = [SplitStep.progress, SplitStep.age] if model.who_ages else [SplitStep.progress]
    # The infection that ends one step is drawn with that which begins the next, unless the
    # infected are infectious at once.
    is_split = any(step.target in model.spreading for step in model.infections.values())
    edges = (1 / 2, 1, 3 / 2) if is_split else (1 / 2, 3 / 2)
    # Each turn of a step: its part, and the span of the step that it stands for.
    parts = [*around, *middle, SplitStep.infect]
    turns = [
        *((part, 0, 1 / 2) for part in around),
        *((part, 0, 1) for part in middle),
        *((part, 1 / 2, 1) for part in reversed(around)),
        *((SplitStep.infect, *span) for span in pairwise(edges)),
    ]
    order = jnp.array([parts.index(part) for part, _, _ in turns])
    spans = jnp.array([span for _, *span in turns])

    def take_turn(number: Array, before: Totals) -> Totals:
        step, turn = jnp.divmod(number - 1, len(turns))
        start, end = jnp.clip((step + spans[turn]) * length, 0, 1)
        draws = sampler.during(number)

        def act(part: Callable[..., None]) -> Totals:
            split = SplitStep(dynamics, Sampler(draws.key), *before)
            part(split, end - start, (start + end) / 2)
            return dynamics.held(split.state), dynamics.held(split.events)

        # As branches of one loop, parts that act twice are compiled once.
        return jax.lax.switch(order[turn], [partial(act, part) for part in parts])

    def if_due(number: Array, before: Totals) -> Totals:
        return jax.tree.map(partial(jnp.where, number < count), take_turn(number, before), before)

    count = substeps * len(turns) + (not is_split)
    if is_wide():  # were each run to count its own turns, a batch would take every branch
        return jax.lax.fori_loop(0, _most_in_a_batch(count), if_due, totals)
    return jax.lax.fori_loop(0, count, take_turn, totals)


@jax.custom_batching.custom_vmap
def _most_in_a_batch(count: Array) -> Array:
    return count


_most_in_a_batch.def_vmap(lambda _, __, counts: (_most_in_a_batch(counts.max(axis=0)), False))


class SplitStep:
    """A split step holds the state and the incidence while the parts of one step act on them.

    Each part acts for a `length` of time, at the rates of the moment `elapsed` into the day.
    """

    def __init__(self, dynamics: Dynamics, sampler: Sampler, state: Table, events: Table) -> None:
        self.dynamics, self.model, self.sampler = dynamics, dynamics.model, sampler
        self.state, self.events = state, events

    def infect(self, length: Array, elapsed: Array) -> None:
        """Draw infections, and then those that the newly infectious cause in half the time."""
        now = self.dynamics.at(self.state, elapsed)
        denominator = now.effective_population(self.state)
        hazards = now.hazards(in_bursts(now, self.state, length, self.sampler), denominator)
        own = [index for index in self.model.infections if index in hazards]
        if not own:
            return
        hazards = mapped(lambda hazard: hazard * length, selected(hazards, own))
        moved = self._draw_exits(self.state, hazards)
        if any(self.model.transitions[index].target in self.model.spreading for index in own):
            new = in_bursts(now, self._arrivals(moved, self.state), length / 2, self.sampler)
            more = now.forced_hazards(new, denominator, own)
            more = mapped(lambda hazard: jnp.nan_to_num(hazard * (length / 2), posinf=0.0), more)
            self._draw_exits(self.state, more)

    def progress(self, length: Array, elapsed: Array) -> None:
        """Draw every other transition that has a rate, again and again for those who arrive."""
        now, steps = self.dynamics.at(self.state, elapsed), self.model.transitions
        rates = now.own_hazards(
            index
            for index, law in enumerate(now.equations.laws)
            if index not in self.model.infections and not law.is_count
        )
        if not rates:
            return
        hazards = mapped(lambda rate: rate * length, rates)

        def pass_on(before: tuple[Array, State, Totals]) -> tuple[Array, State, Totals]:
            number, people, totals = before
            split = SplitStep(self.dynamics, self.sampler.during(number), *totals)
            moved = split._draw_exits(people, hazards, just_arrived=number > 0)
            return number + 1, split._arrivals(moved, people), (split.state, split.events)

        def anyone(before: tuple[Array, State, Totals]) -> Array:
            number, people, _ = before
            arrived = sum(jax.tree.leaves(people))
            return (number == 0) | ((number < MOST_PASSAGES) & jnp.any(arrived > NOBODY))

        sources = selected(self.state, (steps[index].source for index in hazards))
        first = jnp.array(0), sources, (self.state, self.events)
        self.state, self.events = jax.lax.while_loop(anyone, pass_on, first)[2]

    def count(self, length: Array, elapsed: Array) -> None:
        """Draw births as a Poisson process. A count with a source keeps its pace, but is whole."""
        counts = [index for index, law in enumerate(self.model.equations.laws) if law.is_count]
        now = self.dynamics.at(self.state, elapsed)
        self.state, self.events = apart(self.state), apart(self.events)
        for index, mean in [(index, now.counted(index, self.state) * length) for index in counts]:
            step = self.model.transitions[index]
            if (step.source or step.target) in self.model.continuous:
                asked = mean
            elif step.source:
                asked = jnp.floor(mean) + self.sampler.binomial(jnp.ones_like(mean), mean % 1)
            else:
                asked = self.sampler.poisson(mean)
            found = jnp.minimum(asked, self.state[step.source]) if step.source else asked
            self._pass({index: found})
            for name, counted in self.model.shortfalls.items():
                if index in counted:
                    self.events[name] += asked - found

    def age(self, length: Array, _: Array) -> None:
        """Draw those who pass to the next age band."""
        names, rate = self.model.who_ages, self.dynamics.values[AGEING]
        people = in_rows(self.state, names)
        ageing = -jnp.expm1(-self.dynamics.coupling.by_home(rate) * length)
        leaving = self.sampler.binomial(people, ageing)
        self._put(names, people - leaving + grown_older(leaving))

    def travel(self, length: Array, _: Array) -> None:
        """Draw those who leave home and those who return."""
        names = [name for name in self.state if name not in self.model.reservoirs]
        people = in_rows(self.state, names)
        may_leave = jnp.array([name in self.model.travelling for name in names])[:, None, None]
        people = self.dynamics.coupling.wander(people, may_leave, length, self.sampler)
        self._put(names, people)

    def _put(self, names: Sequence[str], people: Array) -> None:
        self.state = apart(self.state) | dict(zip(names, jnp.unstack(people), strict=True))

    def _draw_exits(self, people: Table, hazards: Hazards, just_arrived: Array = False) -> Table:
        """Send some of `people` along these transitions, and return how many take each."""
        exits = grouped((self.model.transitions[index].source, index) for index in hazards)
        if not exits:
            return {}
        shape, most = self.state[self.model.susceptible].shape, max(map(len, exits.values()))
        # Each source's first exits, its second, and so on. One that it lacks has no hazard.
        choices = [
            regrouped(hazards, {source: own[at : at + 1] for source, own in exits.items()})
            for at in range(most)
        ]
        probabilities = in_rows(mapped(partial(_competing, just_arrived, shape), *choices), exits)
        there, are_amounts = in_rows(people, exits), np.isin([*exits], self.model.continuous)
        if are_amounts.any():
            amounts = there * are_amounts[:, None, None]
            drawn = self.sampler.multinomial(there - amounts, probabilities)
            drawn += amounts[..., None] * probabilities
        else:
            drawn = self.sampler.multinomial(there, probabilities)
        places = {
            index: (row, choice)
            for row, own in enumerate(exits.values())
            for choice, index in enumerate(own)
        }
        if isinstance(hazards, Stack):
            rows, columns = np.transpose([places[index] for index in hazards])
            moved: Table = Stack(hazards, drawn[rows, ..., columns])
        else:
            moved = {index: drawn[row][..., choice] for index, (row, choice) in places.items()}
        self._pass(moved)
        return moved

    def _arrivals(self, moved: Table, people: Table) -> Table:
        """Count those who have moved into each of the compartments that `people` has."""
        ends = ((self.model.transitions[index].target, index) for index in moved)
        arrived = regrouped(moved, grouped((end for end in ends if end[0] in people), people))
        return mapped(lambda each, new: jnp.zeros_like(each) + new, people, arrived)

    def _pass(self, moved: Table) -> None:
        """Move so many people along each of these transitions, and count the events."""
        steps, named = self.model.transitions, self.model.named_transitions
        leaving = grouped(((steps[at].source, at) for at in moved if steps[at].source), self.state)
        entering = grouped(((steps[at].target, at) for at in moved if steps[at].target), self.state)
        counted = {name: [at for at in named.get(name, ()) if at in moved] for name in self.events}
        self.state = mapped(sub, self.state, regrouped(moved, leaving))
        self.state = mapped(add, self.state, regrouped(moved, entering))
        self.events = mapped(add, self.events, regrouped(moved, counted))


def _competing(just_arrived: Array, shape: tuple[int, ...], *hazards: Array) -> Array:
    """Return the probabilities [cell, age, exits + 1] of each exit being first, and of staying."""
    total: Array = sum(hazards)
    leaving = -jnp.expm1(-total)
    if just_arrived is not False:
        leaving = jnp.where(just_arrived & (total > 0), 1 - leaving / total, leaving)
    probabilities = [*(leaving * safe_divide(hazard, total) for hazard in hazards), 1 - leaving]
    return jnp.stack([jnp.broadcast_to(p, shape) for p in probabilities], axis=-1)
