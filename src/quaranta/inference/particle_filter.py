"""The bootstrap particle filter, which advances, compares and resamples runs of a `System`.

Each day every particle takes a new random key and a step. On a date with counts, its weight is
multiplied by their likelihood, given its own history. The product over dates of the mean
likelihoods estimates p(counts | parameters) without bias. A particle's keys decide its whole run,
so they are all that is kept of it: a `Simulation` that is given them runs the same course again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.hashing import hashed, uniform
from quaranta.engine.system import System, SystemState
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.problem import Counts
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.model import ObservationModel
from quaranta.observations.observed import Observed

RESAMPLE_BELOW = 0.5  # the effective share of the particles; the usual choice
LARGEST_VECTORISED = 400  # numbers in a state; larger particles are stepped one after another
# The best particle is near the counts if its log-likelihood is within this of a perfect fit's.
# Chosen by hand: for one count it is about five standard deviations.
NEAR, NEAR_FOR_EACH_COUNT = 10.0, 2.0


class Particle(NamedTuple):
    """One run so far. In the filter, each table has a first axis of particles."""

    state: SystemState
    keys: Array  # [date], zero for the dates to come
    history: dict[str, Array]  # the observed series [date, place, age]
    own: Mapping[str, Array]  # its draws of the observation model's unknown amounts


class Filtered(NamedTuple):
    """What a pass of the filter leaves."""

    log_likelihood: Array
    keys: Array  # [particle, date]
    log_weights: Array  # [particle], normalised
    effective: Array  # [date]: the particles that the weights are worth; zero if none is near


@dataclass(frozen=True, eq=False)
class Filter:
    """A filter holds what is compiled in: the layout of the counts, and the number of particles."""

    observed: Sequence[Observed]
    particles: int
    errors: ObservationErrors | None = None

    @property
    def series(self) -> list[str]:
        """The series that the system must record."""
        return sorted({name for each in self.observed for name in each.source.needs})

    @property
    def n_days(self) -> int:
        """The dates up to that of the last count."""
        return max(int(each.t[-1]) for each in self.observed) + 1

    def run(
        self,
        system: System,
        counts: Sequence[Counts],
        estimates: Mapping[str, Array],
        own: Mapping[str, Array],
        key: Array,
    ) -> Filtered:
        """Filters a system `for_particles`. JAX can trace it.

        All particles share the observation model's `estimates`, and each has its `own` [particle].
        """
        everyone, equal = (
            np.arange(self.particles),
            np.full(self.particles, -np.log(self.particles)),
        )

        def keys_on(day: Array) -> Array:
            return hashed(hashed(key, day), everyone)

        def start(first_key: Array, own: Mapping[str, Array]) -> Particle:
            keys = jnp.zeros(system.n_days, jnp.uint64).at[0].set(first_key)
            state = system.with_past(keys).start()
            like = next(iter(system.compartments(state).values()))
            history = dict.fromkeys(system.series, jnp.zeros((self.n_days, *like.shape)))
            return Particle(state, keys, history, own)

        @jax.jit  # so that it is traced once
        def step(state: SystemState, keys: Array, day: Array) -> tuple[SystemState, Array]:
            state, recorded = system.with_past(keys).step(state, day)
            return state, recorded.series

        def advance(day: Array, each: tuple[SystemState, Array]) -> tuple[SystemState, Array]:
            state, keys = each
            state = jax.lax.cond(day > 0, lambda: step(state, keys, day - 1)[0], lambda: state)
            return state, step(state, keys, day)[1]  # the record alone, which needs no transitions

        def resample(day: Array, cloud: Particle, log_weights: Array) -> tuple[Particle, Array]:
            chosen = systematic(jnp.exp(log_weights), self.particles, uniform(~key, day))
            return jax.tree.map(lambda table: table[chosen], cloud), jnp.asarray(equal)

        def one_day(before: tuple[Particle, Array], day: Array) -> tuple[Array, Array]:
            cloud, log_weights = before
            is_uneven = _effective(log_weights) < RESAMPLE_BELOW * self.particles
            cloud, log_weights = jax.lax.cond(
                is_uneven, partial(resample, day), lambda *kept: kept, cloud, log_weights
            )
            keys, moved = cloud.keys.at[:, day].set(keys_on(day)), partial(advance, day)
            each = cloud.state, keys
            state, row = jax.vmap(moved)(each) if is_small else jax.lax.map(moved, each)
            history = {n: x.at[:, day].set(row[n][:, 0]) for n, x in cloud.history.items()}
            cloud = Particle(state, keys, history, cloud.own)
            fits, is_near = self._compared(cloud, counts, estimates, day)
            gain = jax.nn.logsumexp(log_weights + fits)
            log_weights = log_weights + fits - gain
            return (cloud, log_weights), (gain, _effective(log_weights) * is_near)

        first, days = jax.vmap(start)(keys_on(0), own), jnp.arange(self.n_days)
        numbers = sum(table[0].size for table in jax.tree.leaves(first.state))
        is_small = numbers <= LARGEST_VECTORISED
        (cloud, log_weights), (gains, effective) = jax.lax.scan(one_day, (first, equal), days)
        return Filtered(gains.sum(), cloud.keys[:, : self.n_days], log_weights, effective)

    def _compared(
        self, cloud: Particle, counts: Sequence[Counts], estimates: Mapping[str, Array], day: Array
    ) -> tuple[Array, Array]:
        """Returns the log-likelihood [particle] of the day's counts, and whether any is near."""
        both = nothing = jnp.zeros((2, self.particles))
        for observed, whole in zip(self.observed, counts, strict=True):
            today = _on_day(whole, day)
            compare = jax.vmap(partial(self._fit, observed, today, estimates), out_axes=1)
            both += jax.lax.cond(today.seen.any(), compare, lambda _: nothing, cloud)
        fits, gaps = both
        return fits, gaps.min() < NEAR

    def _fit(
        self, observed: Observed, today: Counts, estimates: Mapping[str, Array], particle: Particle
    ) -> Array:
        """Returns one particle's log-likelihood, and how far that is below a good fit's."""
        model = ObservationModel(observed, {**estimates, **particle.own})
        expected = model.expected(particle.history, today.rows)
        if self.errors:
            expected = expected * self.errors.factor(observed, estimates, today.rows.t)

        def fit(means: Array) -> Array:
            means = jnp.where(means > 0, means, 0.0) + LEAST_EXPECTED
            each = model.log_likelihood(today.observed, today.widths, means, today.rows)
            return jnp.where(today.seen, each, 0.0).sum()

        good = fit(today.observed) - NEAR_FOR_EACH_COUNT * today.seen.sum()
        return jnp.stack([fit(expected), good - fit(expected)])


def systematic(weights: Array, count: int, offset: Array) -> Array:
    """Chooses `count` positions in proportion to normalised weights, by one uniform `offset`."""
    chosen = weights.cumsum().searchsorted((offset + np.arange(count)) / count)
    return chosen.clip(max=len(weights) - 1)


def _effective(log_weights: Array) -> Array:
    return 1 / jnp.exp(2 * log_weights).sum()


def _on_day(counts: Counts, day: Array) -> Counts:
    """Cuts counts to the one row that ends on a day. If there is none, nothing in it is seen."""
    rows = counts.rows
    at = jnp.argmax(rows.t == day)
    t, spans, tested, observed, widths, seen = (
        jnp.asarray(table)[at][None]
        for table in (rows.t, rows.spans, rows.tested, counts.observed, counts.widths, counts.seen)
    )
    return Counts(
        rows._replace(t=t, spans=spans, tested=tested), observed, widths, seen & (t == day)
    )
