"""The bootstrap particle filter, which advances, compares and resamples runs of a `System`.

Each day every particle takes a new random key and a step. On a date with counts, its weight is
multiplied by their likelihood, given its own history. The product over dates of the mean
likelihoods estimates p(counts | parameters) without bias. A particle's keys decide its whole run,
so they are all that is kept of it: a `Simulation` that is given them runs the same course again.

Each day's series are written once, and resampling leaves them where they are. A particle finds its
own history, and its keys, through its lineage.
"""

import pickle
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import is_wide, jax, jnp
from quaranta.engine.hashing import hashed, uniform
from quaranta.engine.system import System, SystemState
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.problem import Counts
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.model import ObservationModel
from quaranta.observations.observed import Observed

RESAMPLE_BELOW = 0.5  # the effective share of the particles; the usual choice
LARGEST_VECTORISED = 400  # numbers in a state; a CPU steps larger particles one after another
# The best particle is near the counts if its log-likelihood is within this of a perfect fit's.
# Chosen by hand: for one count it is about five standard deviations.
NEAR, NEAR_FOR_EACH_COUNT = 10.0, 2.0


class Particle(NamedTuple):
    """One run so far. In the filter, each table has a first axis of particles."""

    state: SystemState
    lineage: Array  # [date]: the position of its ancestor among the particles
    own: Mapping[str, Array]  # its draws of the observation model's unknown amounts


class Cloud(NamedTuple):
    """All the particles, with what they have recorded."""

    particles: Particle
    records: dict[str, Array]  # the observed series [date, position, place, age]
    log_weights: Array  # [particle], normalised


class Filtered(NamedTuple):
    """What a pass of the filter leaves."""

    log_likelihood: Array
    keys: Array  # [particle, date]
    log_weights: Array  # [particle], normalised
    effective: Array  # [date]: the particles that the weights are worth; zero if none is near


@dataclass(frozen=True, eq=False)
class Filter:
    """A filter holds what is compiled in: the layout of the counts, and the number of particles.

    Equal filters share a compiled program, even if their counts were read separately.
    """

    observed: Sequence[Observed]
    particles: int
    errors: ObservationErrors | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Filter) and self._compilation_key == other._compilation_key

    def __hash__(self) -> int:
        return hash(self._compilation_key)

    @cached_property
    def _compilation_key(self) -> Hashable:
        """Compares the counts as they were read, and the geography and errors by identity."""
        read = [
            vars(each)
            | {"geography": None, "source": dict(each.source) | {"table": None, "remake": None}}
            for each in self.observed
        ]
        geographies = tuple(each.geography for each in self.observed)
        return self.particles, self.errors, geographies, pickle.dumps(read)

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
        everyone = np.arange(self.particles, dtype=np.int32)
        equal = np.full(self.particles, -np.log(self.particles))
        counted = jnp.concatenate([each.rows.t for each in counts])

        def keys_of(lineage: Array) -> Array:
            return hashed(hashed(key, np.arange(system.n_days)), lineage)

        def start(position: Array, own: Mapping[str, Array]) -> Particle:
            lineage = jnp.full(system.n_days, position)
            return Particle(system.with_past(keys_of(lineage)).start(), lineage, own)

        @jax.jit  # so that it is traced once
        def step(state: SystemState, lineage: Array, day: Array) -> tuple[SystemState, Array]:
            state, recorded = system.with_past(keys_of(lineage)).step(state, day)
            return state, recorded.series

        def advance(day: Array, each: tuple[SystemState, Array]) -> tuple[SystemState, Array]:
            state, lineage = each
            state = jax.lax.cond(day > 0, lambda: step(state, lineage, day - 1)[0], lambda: state)
            return state, step(state, lineage, day)[1]  # the record alone needs no transitions

        def one_day(day: Array, cloud: Cloud) -> Cloud:
            state, lineage, own = cloud.particles
            each, moved = (state, lineage), partial(advance, day)
            state, row = jax.vmap(moved)(each) if together else jax.lax.map(moved, each)
            records = {name: x.at[day].set(row[name][:, 0]) for name, x in cloud.records.items()}
            return cloud._replace(particles=Particle(state, lineage, own), records=records)

        def resampled(day: Array, cloud: Cloud) -> Cloud:
            is_uneven = _effective(cloud.log_weights) < RESAMPLE_BELOW * self.particles
            chosen = systematic(jnp.exp(cloud.log_weights), self.particles, uniform(~key, day))
            chosen = jnp.where(is_uneven, chosen, everyone)
            state, lineage, own = jax.tree.map(lambda table: table[chosen], cloud.particles)
            lineage = jnp.where(np.arange(system.n_days) < day, lineage, everyone[:, None])
            log_weights = jnp.where(is_uneven, equal, cloud.log_weights)
            return Cloud(Particle(state, lineage, own), cloud.records, log_weights)

        def to_the_next_count(before: tuple[Array, Cloud, Array, Array]) -> tuple[Array, ...]:
            day, cloud, total, effective = before
            last = counted.min(where=counted >= day, initial=self.n_days - 1)
            cloud = jax.lax.fori_loop(day, last + 1, one_day, resampled(day, cloud))
            effective = jnp.where(days >= day, _effective(cloud.log_weights), effective)
            fits, is_near = self._compared(cloud, counts, estimates, last)
            gain = jax.nn.logsumexp(cloud.log_weights + fits)
            cloud = cloud._replace(log_weights=cloud.log_weights + fits - gain)
            effective = effective.at[last].set(_effective(cloud.log_weights) * is_near)
            return last + 1, cloud, total + gain, effective

        first, days = jax.vmap(start)(everyone, own), np.arange(self.n_days)
        size = sum(x[0].size for x in jax.tree.leaves(first.state))
        together = is_wide() or size <= LARGEST_VECTORISED
        like = next(iter(system.compartments(first.state).values()))
        records = dict.fromkeys(system.series, jnp.zeros((self.n_days, *like.shape)))
        _, cloud, total, effective = jax.lax.while_loop(
            lambda so_far: so_far[0] < self.n_days,
            to_the_next_count,
            (0, Cloud(first, records, equal), 0.0, np.zeros(self.n_days)),
        )
        keys = keys_of(cloud.particles.lineage)[:, : self.n_days]
        return Filtered(total, keys, cloud.log_weights, effective)

    def _compared(
        self, cloud: Cloud, counts: Sequence[Counts], estimates: Mapping[str, Array], day: Array
    ) -> tuple[Array, Array]:
        """Returns the log-likelihood [particle] of the day's counts, and whether any is near."""
        both = nothing = jnp.zeros((2, self.particles))
        for observed, whole in zip(self.observed, counts, strict=True):
            today = _on_day(whole, day)
            fit = partial(self._fit, observed, today, estimates, cloud.records)
            compare = jax.vmap(fit, out_axes=1)
            both += jax.lax.cond(today.seen.any(), compare, lambda _: nothing, cloud.particles)
        fits, gaps = both
        return fits, gaps.min() < NEAR

    def _fit(
        self,
        observed: Observed,
        today: Counts,
        estimates: Mapping[str, Array],
        records: Mapping[str, Array],
        particle: Particle,
    ) -> Array:
        """Returns one particle's log-likelihood, and how far that is below a good fit's."""
        model = ObservationModel(observed, {**estimates, **particle.own})
        ancestors = np.arange(self.n_days), particle.lineage[: self.n_days]
        expected = model.expected({name: x[ancestors] for name, x in records.items()}, today.rows)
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
