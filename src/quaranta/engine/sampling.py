"""Binomial and multinomial draws, and their expectations.

The generator is Philox, which is counter-based (Salmon et al., 2011): a draw depends only on the
run's key and its own counter, so neither batches nor workers change it.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from quaranta.arrays import Array
from quaranta.deprecation import renamed
from quaranta.engine.compiling import jax, jnp

MOST_DRAWN_SINGLY = 10


class Expectation:
    def binomial(self, people: Array, part: Array) -> Array:
        """Those who are picked, when each has the probability `part`."""
        return people * part

    def multinomial(self, people: Array, parts: Array) -> Array:
        """[..., choice]: who makes each choice. The last takes all who are left."""
        return people[..., None] * parts

    def rounded(self, people: Array) -> Array:
        """[cell, age]: as many people as can be counted."""
        return people

    some, spread, whole = renamed("binomial"), renamed("multinomial"), renamed("rounded")


class Sampler(Expectation):
    """The draws of one step of one day. Each is decided by the run's key and a counter alone."""

    def __init__(self, key: Array, today: Array, step: int | Array = 0) -> None:
        self.key, self.today, self.step = key, today, step
        self.counters = itertools.count()

    def during(self, step: Array) -> "Sampler":
        return Sampler(self.key, self.today, step + 1)

    def binomial(self, people: Array, part: Array) -> Array:
        return self.multinomial(people, jnp.stack([part, 1 - part], axis=-1))[..., 0]

    def multinomial(self, people: Array, parts: Array) -> Array:
        # NumPy's sampler is exact, and costs next to nothing where there is nobody.
        shape = jnp.broadcast_shapes((*people.shape, 1), parts.shape)
        counter = jnp.array([0, self.today, self.step, next(self.counters)], dtype=jnp.uint64)
        draw = buffer_callback(
            _multinomial, jax.ShapeDtypeStruct(shape, jnp.int64), vmap_method="broadcast_all"
        )
        counts = jnp.broadcast_to(people, shape[:-1]).astype(jnp.int64)
        probabilities = jnp.broadcast_to(jnp.clip(parts, 0, 1), shape)
        return draw(self.key, counter, counts, probabilities).astype(float)

    def poisson(self, mean: Array) -> Array:
        """As the limit of the binomial."""
        trials = jnp.floor(1e6 * (1 + mean))
        return self.binomial(trials, mean / trials)

    def rounded(self, people: Array) -> Array:
        """Rounding the running total keeps the sum of a place's cells, which is whole."""
        return jnp.diff(jnp.round(jnp.cumsum(people, axis=0)), axis=0, prepend=0)


def _multinomial(_: object, *buffers: Any) -> None:
    """Fills the first buffer. The runs of a batch share a first axis, and nothing else."""
    drawn, keys, counters, people, parts = map(np.asarray, buffers)
    runs, choices = keys.size // 2, parts.shape[-1]
    keys, counters, people = (table.reshape(runs, -1) for table in (keys, counters, people))
    drawn, parts = (table.reshape(runs, -1, choices) for table in (drawn, parts))
    drawn[..., :-1], drawn[..., -1] = 0, people
    active = np.flatnonzero((people * (parts[..., -1] < 1)).any(axis=1))
    stream = np.random.Philox(0)
    generator, state = np.random.Generator(stream), stream.state
    few = people.shape[1] * (choices - 1) <= MOST_DRAWN_SINGLY
    draw = partial(_singly, generator.binomial) if few else generator.multinomial
    for run in active.tolist():
        state["state"] = {"key": keys[run].tolist(), "counter": counters[run].tolist()}
        stream.state = state
        drawn[run] = draw(people[run], parts[run])


def _singly(binomial: Callable[[int, float], int], people: Array, parts: Array) -> list[list[int]]:
    """As NumPy's multinomial, whose checks take far longer than a few draws."""
    drawn = []
    for left, probabilities in zip(people.tolist(), parts.tolist(), strict=True):
        counts, rest = [], 1.0
        for p in probabilities[:-1]:
            counts.append(binomial(left, p / max(rest, p)) if left and p else 0)
            left, rest = left - counts[-1], rest - p
        drawn.append([*counts, left])
    return drawn
