"""`particle_filter`, and the stochastic runs whose past agrees with the counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta import limits
from quaranta.arrays import Array
from quaranta.distributions import Prior
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.simulation import Simulation
from quaranta.engine.system import Chance, PackedSystem, System
from quaranta.errors import InputError
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.particle_filter import Filter, Filtered, systematic
from quaranta.inference.prior_draws import draw_prior
from quaranta.inference.problem import Counts, padded_to
from quaranta.jobs.workers import Workers
from quaranta.observations.data import Observations, Observed, read_observations

FEWEST_EFFECTIVE = 5  # particles, below which the filter has degenerated; chosen by hand
# The default number of particles for many draws, all chosen by hand. The work is the product of
# draws, particles, compartments, places, ages and days, and this much takes a few seconds.
WORK, FEWEST_PARTICLES, MOST_PARTICLES = 2e7, 16, 5000
FEW_FAILURES, SECOND_TRY = 0.25, 8  # so few filters are tried again, with so many times as many


@dataclass(frozen=True, eq=False)
class Particles:
    """These are weighted runs of a stochastic model up to its last count.

    Attributes:
        log_likelihood: the logarithm of an unbiased estimate of the counts' probability.
        effective: by date, how many particles the weights were worth. It is zero where not even
            the best of them came near the counts.
        weights: [particle], which sum to one.
        keys: [particle, date], the random keys that decide each one's run.
    """

    log_likelihood: float
    effective: pd.Series
    weights: NDArray[np.float64]
    keys: NDArray[np.uint64]

    @property
    def degenerate_on(self) -> np.datetime64 | None:
        """The first date whose counts hardly any particle explained, or None if there is none."""
        dates = self.effective.index[~(self.effective >= FEWEST_EFFECTIVE)]
        return np.datetime64(dates[0], "D") if len(dates) else None

    def pasts(self, count: int, seed: int | Sequence[int] = 0) -> NDArray[np.uint64]:
        """Draws the keys [count, date] of particles in proportion to their weights."""
        rng = np.random.default_rng(seed)
        return self.keys[rng.permutation(systematic(self.weights, count, rng.random()))]

    def over(self, runs: int, seed: int = 0) -> dict[str, list[Chance]]:
        """Returns runs for `simulate(simulation, over=...)`, each going on from a particle."""
        return {"chance": [Chance(seed, *each) for each in enumerate(self.pasts(runs, seed))]}


def particle_filter(
    simulation: Simulation,
    observations: Observations | Sequence[Observations | Observed],
    *,
    particles: int = 1000,
    seed: int = 0,
    estimates: Mapping[str, Array] = {},
) -> Particles:
    """Runs a simulation by chance, keeping the runs that agree with the counts.

    Look at the result's `degenerate_on` before you use it.

    Args:
        particles: how many runs are kept at a time.
        estimates: amounts of the observation models by name, as from `Posterior.estimates`. Each
            particle draws from their priors those that are neither given here nor stated.
    """
    if particles < 1 or seed < 0:
        raise InputError("give one or more `particles`, and a `seed` of zero or more.")
    listed = [observations] if isinstance(observations, Observations) else observations
    observed = informative(read_observations(listed, simulation))
    if not observed:
        raise InputError("there are no counts to filter by. Give observations.")
    return filtered(Filter(observed, particles), simulation, estimates, (seed,))


class Draw(NamedTuple):
    """One draw of the parameters, as a simulation and as the observation models take it."""

    values: Mapping[str, Any]
    estimates: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Pasts:
    """The pasts of some stochastic runs, each from a filter under that run's parameters."""

    keys: NDArray[np.uint64]  # [run, date]
    degenerate_on: NDArray[np.datetime64]  # [run]; NaT where its filter held
    particles: int  # of each filter
    until: np.datetime64  # the date of the last count


def draw_pasts(
    simulation: Simulation,
    observed: Sequence[Observed],
    draws: Sequence[Draw],
    turns: Sequence[int],
    seed: int,
    workers: Workers,
    *,
    particles: int | None = None,
    errors: ObservationErrors | None = None,
) -> Pasts:
    """Draws a past for each run, where `turns` holds the position of each run's draw.

    The draws are not weighted by their likelihood, since a posterior has seen the counts already.
    """
    used, method = np.unique(turns), Filter(observed, particles or 0, errors)
    if not particles:
        cells = simulation.geography.population.size * len(simulation.model.compartments)
        affordable = WORK / (len(used) * cells * method.n_days)
        method = replace(
            method, particles=int(np.clip(affordable, FEWEST_PARTICLES, MOST_PARTICLES))
        )
    keys = np.zeros((len(turns), method.n_days), np.uint64)
    degenerate_on = np.full(len(turns), "NaT", "datetime64[D]")

    def fill(method: Filter, positions: NDArray[np.intp]) -> None:
        runs = [np.flatnonzero(np.equal(turns, at)) for at in positions]
        pieces = [
            (draws[at], (seed, at), len(own)) for at, own in zip(positions, runs, strict=True)
        ]
        job, label = partial(_pasts_of, method, simulation), "Following the counts"
        for own, found in zip(runs, workers.map(job, pieces, label=label), strict=True):
            keys[own], degenerate_on[own] = found

    fill(method, used)
    failed = np.unique(np.asarray(turns)[~np.isnat(degenerate_on)])
    if not particles and 0 < len(failed) <= FEW_FAILURES * len(used):
        fill(replace(method, particles=SECOND_TRY * method.particles), failed)
    return Pasts(keys, degenerate_on, method.particles, max(each.dates[-1] for each in observed))


def _pasts_of(
    method: Filter, simulation: Simulation, piece: tuple[Draw, Sequence[int], int]
) -> tuple[NDArray[np.uint64], np.datetime64 | None]:
    draw, seed, runs = piece
    found = filtered(method, simulation.with_values(draw.values), draw.estimates, seed)
    return found.pasts(runs, [*seed, 1]), found.degenerate_on


def informative(observed: Sequence[Observed]) -> list[Observed]:
    """Keeps the sets that have counts and are there to be fitted."""
    return [each for each in observed if each.source.fit and len(each.dates)]


def filtered(
    method: Filter, simulation: Simulation, estimates: Mapping[str, Array], seed: Sequence[int]
) -> Particles:
    """Makes one pass. Passes of the same `method` share a compiled program."""
    system, rng = System.for_particles(simulation, method.series), np.random.default_rng(seed)
    require_memory(method, simulation)
    if errors := method.errors:  # the counts may go on past the fit
        for each in method.observed:
            estimates = errors.continued(each.source.key, estimates, int(each.t[-1]), None)
    own = {
        name: draw_prior(name, amount, method.particles, int(rng.integers(2**32)))[:, 0]
        for each in method.observed
        for name, amount in each.source.amounts.items()
        if isinstance(amount, Prior) and name not in estimates
    }
    counts = [padded_to(each, each) for each in method.observed]
    key = rng.integers(2**64, dtype=np.uint64)
    found = _compiled(method, system.packed(), counts, dict(estimates), own, key)
    total, keys, log_weights, effective = map(np.asarray, found)
    by_date = pd.Series(effective, pd.Index(simulation.dates[: method.n_days], name="date"))
    return Particles(float(total), by_date, np.exp(log_weights), keys)


def require_memory(method: Filter, simulation: Simulation) -> None:
    """Refuses particles whose histories, which resampling copies, would not fit in memory."""
    history = simulation.geography.population.size * len(method.series) * method.n_days
    limits.require_memory(24.0 * history * method.particles, "This filter", "Use fewer particles.")


def _pass(
    method: Filter,
    system: PackedSystem,
    counts: Sequence[Counts],
    estimates: Mapping[str, Array],
    own: Mapping[str, Array],
    key: Array,
) -> Filtered:
    return method.run(system.unpacked(), counts, estimates, own, key)


_compiled = jax.jit(_pass, static_argnums=0, compiler_options=ON_ONE_THREAD)
