"""NumPyro's No-U-Turn sampler, in coordinates in which the posterior is nearly round.

Warm-up has two parts. In the first the coordinates come from the curvature at the mode. The
chains then pool what they met to improve them, and in the second only the step size is tuned.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.inference.density import Data, Density
from quaranta.inference.mode import Mode
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers

CHAINS = 4
DEEPEST_TREE = 8
STEPS_TO_TUNE = 60


class Leg(NamedTuple):
    """A stretch of one chain. Its points are `centre + root @ u`."""

    seed: tuple[int, ...]
    start: Array
    centre: Array
    root: Array
    step_size: float
    tuning: int
    kept: int
    acceptance: float


class Trace(NamedTuple):
    points: Array  # [draw, size]
    gradients: Array  # [draw, informed], with respect to u
    stats: dict[str, Array]  # [draw], under ArviZ's names


@dataclass(eq=False)
class Sampler:
    density: Density
    data: Data
    advance: Callable[[int], None] = lambda _: None
    _program: Any = None
    _lock: Any = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.density, self.data)

    def __call__(self, leg: Leg) -> Trace:
        from numpyro.infer.hmc_util import dual_averaging

        key = jax.random.PRNGKey(np.random.SeedSequence(leg.seed).generate_state(1)[0])
        height, gradient = self.density.slope(leg.start, self.data)
        u = np.linalg.lstsq(leg.root, leg.start - leg.centre)[0]
        state = (key, u, np.float64(height), gradient @ leg.root)
        begin, update = dual_averaging()
        update, tuner = jax.jit(update), begin(np.log(2 * leg.step_size))
        size, rows = leg.step_size, []
        for number in range(leg.tuning + leg.kept):
            state, stats = self._step(state, np.float64(size), leg.centre, leg.root, self.data)
            rows.append(jax.tree.map(np.asarray, (state[1], state[3], stats)))
            if number < leg.tuning:
                tuner = update(leg.acceptance - stats["acceptance_rate"], tuner)
                size = float(np.exp(tuner[1] if number == leg.tuning - 1 else tuner[0]))
            self.advance(1)
        points, gradients, stats = jax.tree.map(lambda *parts: np.stack(parts), *rows)
        return Trace(leg.centre + points @ leg.root.T, gradients, stats)

    def _step(self, *arguments: Any) -> Any:
        with self._lock:
            if self._program is None:
                self._program = (
                    jax.jit(self._transition, compiler_options=ON_ONE_THREAD)
                    .lower(*arguments)
                    .compile()
                )
        return self._program(*arguments)

    def _transition(
        self, state: tuple[Array, ...], step_size: Array, centre: Array, root: Array, data: Data
    ) -> tuple[tuple[Array, ...], dict[str, Array]]:
        from numpyro.infer.hmc import hmc
        from numpyro.infer.util import ParamInfo

        key, u, height, gradient = state
        begin, sample = hmc(lambda u: self.density.potential(centre + root @ u, data)[0])
        after = sample(
            begin(
                ParamInfo(u, height, gradient),
                num_warmup=0,
                step_size=step_size,
                adapt_step_size=False,
                adapt_mass_matrix=False,
                max_tree_depth=DEEPEST_TREE,
                trajectory_length=None,
                rng_key=key,
            )
        )
        stats = {
            "acceptance_rate": after.accept_prob,
            "diverging": after.diverging,
            "energy": after.energy,
            "lp": -after.potential_energy,
            "n_steps": after.num_steps,
            "step_size": step_size,
        }
        return (after.rng_key, after.z, after.potential_energy, after.z_grad), stats


def sample(
    density: Density,
    data: Data,
    mode: Mode,
    *,
    draws: int,
    warmup: int,
    acceptance: float,
    seed: int,
    workers: Workers,
) -> tuple[Array, dict[str, Array]]:
    """The points [chain, draw, size], and the sampler's statistics [chain, draw]."""
    kept, tuning = -(-draws // CHAINS), min(STEPS_TO_TUNE, warmup // 2)
    exploring = warmup - tuning
    rng = np.random.default_rng(seed)
    starts = [_scattered(density, data, mode, rng) for _ in range(CHAINS)]
    size = 0.5 * mode.root.shape[1] ** -0.25
    with step("Sampling", CHAINS * (warmup + kept)) as advance:
        sampler = Sampler(density, data, advance)
        legs = [
            Leg((seed, chain, 0), start, mode.point, mode.root, size, exploring, 0, acceptance)
            for chain, start in enumerate(starts)
        ]
        traces = list(workers.map(sampler, legs, label="Warming up the chains"))
        root = _rounder(mode, traces)
        size = float(np.median([trace.stats["step_size"][exploring // 2 :] for trace in traces]))
        legs = [
            Leg(
                (seed, chain, 1), trace.points[-1], mode.point, root, size, tuning, kept, acceptance
            )
            for chain, trace in enumerate(traces)
        ]
        traces = list(workers.map(sampler, legs, label="Drawing"))
    points, _, stats = jax.tree.map(lambda *parts: np.stack(parts)[:, tuning:], *traces)
    return points, stats


def _scattered(density: Density, data: Data, mode: Mode, rng: np.random.Generator) -> Array:
    """A draw from Laplace's approximation, pulled in until the posterior finds it plausible."""
    count = mode.root.shape[1]
    offset = mode.root @ rng.standard_normal(count)
    ceiling = density.slope(mode.point, data)[0] + 2 * count + 10
    while density.slope(mode.point + offset, data)[0] > ceiling:
        offset = 0.7 * offset
    return mode.point + offset


def _rounder(mode: Mode, traces: list[Trace]) -> Array:
    """The root of the geometric mean of the draws' covariance and the gradients' inverse one.

    For a normal posterior the two agree, and their sampling errors cancel.
    """
    settled = slice(len(traces[0].points) // 5, None)
    points = np.concatenate([trace.points[settled] for trace in traces])
    us = np.linalg.lstsq(mode.root, (points - points.mean(axis=0)).T)[0].T
    gradients = np.concatenate([trace.gradients[settled] for trace in traces])
    count = mode.root.shape[1]
    trust = 5 + count / 4  # in the mode's curvature, counted in draws

    def covariance(rows: Array) -> Array:
        return (rows.T @ rows + trust * np.eye(count)) / (len(rows) + trust)

    def power(matrix: Array, exponent: float) -> Array:
        sizes, turns = np.linalg.eigh(matrix)
        return (turns * sizes**exponent) @ turns.T

    steep = covariance(gradients)
    half = power(steep, 0.5)
    return mode.root @ power(steep, -0.5) @ power(half @ covariance(us) @ half, 0.25)
