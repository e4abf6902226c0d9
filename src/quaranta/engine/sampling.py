"""Binomial and multinomial draws by inversion, and their expectations.

Each uniform number is a hash of the run's key and of the day, step, part and cell that it serves.
So neither batches nor workers change a draw, and scenarios share their luck: the same number gives
a like count wherever the people and the probability are alike.
"""

import itertools
import math

from quaranta.arrays import Array
from quaranta.engine import binomial
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.hashing import hashed, uniform


class Expectation:
    """An expectation stands in for a sampler in a deterministic run, and gives each draw's mean."""

    def binomial(self, people: Array, part: Array) -> Array:
        """Pick among people, each with the probability `part`."""
        return people * part

    def multinomial(self, people: Array, parts: Array) -> Array:
        """Divide people among choices [..., choice]. The last takes all who are left."""
        return people[..., None] * parts

    def rounded(self, people: Array) -> Array:
        """Round people [cell, age] to what can be counted."""
        return people


class Sampler(Expectation):
    """A sampler is a stream of draws, each decided by the key and by how many came before it."""

    def __init__(self, key: Array) -> None:
        self.key, self.counters = key, itertools.count()

    def during(self, number: int | Array) -> "Sampler":
        """Return the separate stream of a day, or of a step within it."""
        return Sampler(hashed(~self.key, number))

    def binomial(self, people: Array, part: Array) -> Array:
        people, part = jnp.broadcast_arrays(people, jnp.clip(part, 0, 1))
        return binomial.quantile(self._uniform(people.shape), people, part)

    def multinomial(self, people: Array, parts: Array) -> Array:
        shape = jnp.broadcast_shapes(people.shape, parts.shape[:-1])
        own = Sampler(hashed(self.key, next(self.counters)))

        def choose(
            before: tuple[Array, Array], choice: tuple[Array, Array]
        ) -> tuple[tuple[Array, Array], Array]:
            (left, rest), (number, part) = before, choice
            among_rest = jnp.where(part == 0, 0.0, part / jnp.maximum(rest, part))
            chosen = own.during(number).binomial(left, among_rest)
            return (left - chosen, rest - part), chosen

        everyone = jnp.broadcast_to(people, shape), jnp.ones(parts.shape[:-1])
        choices = jnp.arange(parts.shape[-1] - 1), jnp.moveaxis(parts[..., :-1], -1, 0)
        (left, _), chosen = jax.lax.scan(choose, everyone, choices)
        return jnp.moveaxis(jnp.concatenate([chosen, left[None]]), 0, -1)

    def poisson(self, mean: Array) -> Array:
        """Draw a Poisson count, as a binomial with so many trials that only rounding differs."""
        trials = 1e18 * (1 + mean)
        return self.binomial(trials, mean / trials)

    def gamma(self, shape: Array) -> Array:
        """Draw from gamma distributions of unit scale, by Marsaglia and Tsang's (2000) rejection.

        JAX's own sampler takes one cell at a time on a CPU, and only its own kind of key.
        """
        own, d = Sampler(hashed(self.key, next(self.counters))), shape + 2 / 3

        def attempt(before: tuple[Array, Array]) -> tuple[Array, Array]:
            number, found = before
            draws = own.during(number)
            z = 2**0.5 * jax.lax.erf_inv(2 * draws._uniform(d.shape) - 1)
            cube = (1 + z / jnp.sqrt(9 * d)) ** 3
            passes = jnp.log(draws._uniform(d.shape)) < z**2 / 2 + d * (1 - cube + jnp.log(cube))
            return number + 1, jnp.where((found < 0) & passes, d * cube, found)

        first = jnp.array(0), jnp.where((shape > 0) & (shape < jnp.inf), -1.0, 0.0)
        of_one_more = jax.lax.while_loop(lambda each: (each[1] < 0).any(), attempt, first)[1]
        return of_one_more * self._uniform(d.shape) ** (1 / shape)

    def rounded(self, people: Array) -> Array:
        """Round the running total, which keeps the sum of a place's cells whole."""
        return jnp.diff(jnp.round(jnp.cumsum(people, axis=0)), axis=0, prepend=0)

    def _uniform(self, shape: tuple[int, ...]) -> Array:
        cells = jnp.arange(math.prod(shape)).reshape(shape)
        return uniform(self.key, next(self.counters), cells)
