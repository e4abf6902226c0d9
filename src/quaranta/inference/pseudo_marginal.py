"""Particle marginal Metropolis-Hastings: BlackJAX's chains on a particle filter's likelihood.

A chain's position is the pair of z and the filter's random key. Each proposal has a fresh key, and
a position keeps its estimate until it is left. Since the estimate is unbiased, z then follows the
exact posterior of the stochastic model, whatever the number of particles. That number decides only
how often a chain sticks at a lucky estimate.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import blackjax
import numpy as np
from blackjax.mcmc.random_walk import RWState
from numpy.typing import NDArray
from numpyro.distributions import MultivariateNormal, MultivariateStudentT

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax, jnp
from quaranta.engine.system import System
from quaranta.inference.particle_filter import Filter
from quaranta.inference.problem import Data, LogPosterior

# These were chosen by hand. They change how fast the chains mix, and not what they converge to.
BLOCK = 100  # the most steps in one call of the compiled program
INDEPENDENT_SHARE = 2 / 3  # of the proposals; the others are steps of a random walk
TAIL = 5.0  # the degrees of freedom of the independent proposals
WALK = 2.38  # a step in standard deviations, times the root of the number of unknowns
EARLIER_DRAWS, SHRINKAGE = 5, 0.25  # the weight of the last covariance in the next, and its factor


@dataclass(frozen=True)
class Target:
    """The target is a posterior whose likelihood a filter estimates. It is compiled in."""

    density: LogPosterior
    particles: int
    substeps: int

    def log_density(self, data: Data, position: tuple[Array, Array]) -> Array:
        """Returns the log prior of z, plus the log-likelihood as estimated with this key."""
        (z, key), space = position, self.density.space
        estimates, method = space.estimates(z), Filter(self.density.observed, self.particles)
        values = data.assumed | space.values(estimates) | {"substeps": self.substeps}
        system = System.for_particles(self.density.simulation.with_values(values), method.series)
        filtered = method.run(system, data.counts, estimates, {}, key)
        return space.log_prior(z, data.active) + filtered.log_likelihood


class Proposal(NamedTuple):
    """A proposal is a mixture of Student's t about a centre and a normal step from where it is."""

    centre: Array
    covariance: Array

    def learnt(self, points: NDArray[np.float64]) -> Self:
        """Returns the proposal that fits points [point, size]. If few differ, it narrows."""
        distinct, spread = len(np.unique(points, axis=0)), np.atleast_2d(np.cov(points.T))
        total = distinct * spread + EARLIER_DRAWS * SHRINKAGE * self.covariance
        return type(self)(points.mean(axis=0), total / (distinct + EARLIER_DRAWS))

    def draw(self, key: Array, position: tuple[Array, Array]) -> tuple[Array, Array]:
        """Proposes another z, with a fresh key for the filter."""
        of_kind, of_z, of_filter = jax.random.split(key, 3)
        independent, walked = (part.sample(of_z) for part in self._parts(position[0]))
        z = jnp.where(jax.random.bernoulli(of_kind, INDEPENDENT_SHARE), independent, walked)
        return z, jax.random.bits(of_filter, dtype=jnp.uint64)

    def log_density(self, here: RWState, there: RWState) -> Array:
        """Returns the log density of proposing `there` from `here`."""
        parts = [part.log_prob(there.position[0]) for part in self._parts(here.position[0])]
        shares = jnp.array([INDEPENDENT_SHARE, 1 - INDEPENDENT_SHARE])
        return jax.nn.logsumexp(jnp.stack(parts), b=shares)

    def _parts(self, z: Array) -> tuple[MultivariateStudentT, MultivariateNormal]:
        root = jnp.linalg.cholesky(self.covariance)
        step = MultivariateNormal(z, scale_tril=WALK / len(z) ** 0.5 * root)
        return MultivariateStudentT(TAIL, self.centre, root), step


def state_at(target: Target, data: Data, z: NDArray[np.float64], seed: int) -> RWState:
    """Returns the state of a chain at z, with a new estimate of the density there."""
    # A chain without a density takes its first proposal, so nothing else need be compiled.
    still = Proposal(z, 1e-16 * np.eye(len(z)))
    return walk(target, data, still, RWState((z, np.uint64(0)), np.float64(-np.inf)), 1, seed)[0]


def walk(
    target: Target, data: Data, proposal: Proposal, state: RWState, steps: int, seed: int
) -> tuple[RWState, dict[str, NDArray[np.float64]]]:
    """Takes steps, and returns the last state with each step's `z`, `lp` and `acceptance_rate`."""
    blocks = []
    for first in range(0, steps, BLOCK):
        count = min(BLOCK, steps - first)
        found = _block(target, data, proposal, state, count, np.array([seed, first], np.uint32))
        state, record = jax.tree.map(np.asarray, found)
        blocks.append({name: table[:count] for name, table in record.items()})
    return state, jax.tree.map(lambda *tables: np.concatenate(tables), *blocks)


@partial(jax.jit, static_argnums=0, compiler_options=ON_ONE_THREAD)
def _block(
    target: Target, data: Data, proposal: Proposal, state: RWState, count: Array, seed: Array
) -> tuple[RWState, dict[str, Array]]:
    chain = blackjax.rmh(partial(target.log_density, data), proposal.draw, proposal.log_density)
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")

    def take_step(at: Array, before: tuple[RWState, dict[str, Array]]) -> tuple[RWState, Array]:
        state, told = chain.step(jax.random.fold_in(key, at), before[0])
        row = {"z": state.position[0], "lp": state.logdensity}
        row["acceptance_rate"] = told.acceptance_rate
        return state, {name: table.at[at].set(row[name]) for name, table in before[1].items()}

    empty = {name: jnp.zeros(BLOCK) for name in ("lp", "acceptance_rate")}
    empty["z"] = jnp.zeros((BLOCK, len(proposal.centre)))
    return jax.lax.fori_loop(0, count, take_step, (state, empty))
