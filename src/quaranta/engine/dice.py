"""How people are divided up: by chance in whole numbers, or on average."""

import itertools
from typing import Any

import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp


class OnAverage:
    def some(self, people: Array, part: Array) -> Array:
        """Those who are picked, when each has the chance `part`."""
        return people * part

    def spread(self, people: Array, parts: Array) -> Array:
        """[..., choice]: who makes each choice. The last takes all who are left."""
        return people[..., None] * parts

    def whole(self, people: Array) -> Array:
        """[cell, age]: as many people as can be counted."""
        return people


class Dice(OnAverage):
    """The draws of one step of one day. Each is decided by the run's key and its turn alone."""

    def __init__(self, key: Array, today: Array, step: int | Array = 0) -> None:
        self.key, self.today, self.step = key, today, step
        self.turns = itertools.count()

    def during(self, step: Array) -> "Dice":
        return Dice(self.key, self.today, step + 1)

    def some(self, people: Array, part: Array) -> Array:
        return self.spread(people, jnp.stack([part, 1 - part], axis=-1))[..., 0]

    def spread(self, people: Array, parts: Array) -> Array:
        # NumPy's sampler is exact, and costs next to nothing where there is nobody.
        shape = jnp.broadcast_shapes((*people.shape, 1), parts.shape)
        turn = jnp.array([0, self.today, self.step, next(self.turns)], dtype=jnp.uint64)
        draw = buffer_callback(
            _multinomial, jax.ShapeDtypeStruct(shape, jnp.int64), vmap_method="broadcast_all"
        )
        counts = jnp.broadcast_to(people, shape[:-1]).astype(jnp.int64)
        chances = jnp.broadcast_to(jnp.clip(parts, 0, 1), shape)
        return draw(self.key, turn, counts, chances).astype(float)

    def whole(self, people: Array) -> Array:
        """Rounding the running total keeps the sum of a place's cells, which is whole."""
        return jnp.diff(jnp.round(jnp.cumsum(people, axis=0)), axis=0, prepend=0)


def _multinomial(_: object, *buffers: Any) -> None:
    """Fills the first buffer. If runs go side by side, each has a first axis for them."""
    drawn, keys, turns, people, parts = map(np.asarray, buffers)
    drawn[..., :-1], drawn[..., -1] = 0, people
    runs = keys.shape[:-1]
    stirring = (people * (parts[..., -1] < 1)).reshape(*runs, -1).any(axis=-1)
    stream = np.random.Philox(0)
    generator, state = np.random.Generator(stream), stream.state
    for run in map(tuple, np.argwhere(stirring)):
        state["state"] = {"key": keys[run], "counter": turns[run]}
        stream.state = state
        drawn[run] = generator.multinomial(people[run], parts[run])
