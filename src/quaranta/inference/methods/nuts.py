"""NumPyro's No-U-Turn sampler, in coordinates in which the posterior is nearly round.

Warm-up has two parts. In the first the coordinates are those of the chart made at the mode. The
chains then pool what they met to improve it, and in the second only the step size is tuned.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.inference.methods.transport import TransportMap
from quaranta.inference.problem import Data, Density
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers

CHAINS = 4
DEEPEST_TREE = 8
STEPS_TO_TUNE = 60

Stats = dict[str, Array]


class Leg(NamedTuple):
    """A stretch of one chain, in the coordinates of a chart."""

    seed: tuple[int, ...]
    start: Array
    transport: TransportMap
    step_size: float
    length: int
    tuning: int  # the steps at its start in which the step size is tuned
    acceptance: float


class Trace(NamedTuple):
    normals: Array  # [draw, informed]
    gradients: Array  # [draw, informed]
    stats: Stats  # [draw], under ArviZ's names


@dataclass(eq=False)
class Sampler:
    density: Density
    data: Data
    advance: Callable[[int], None] = lambda _: None
    stopped: bool = False
    _program: Any = None
    _lock: Any = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.density, self.data)

    def __call__(self, leg: Leg) -> Trace:
        from numpyro.infer.hmc_util import dual_averaging

        key = jax.random.PRNGKey(np.random.SeedSequence(leg.seed).generate_state(1)[0])
        point, volume = leg.transport(leg.start)
        height, gradient = self.density.slope(point, self.data)
        state = (key, leg.start, height - volume, _pulled_back(leg.start, leg.transport, gradient))
        begin, update = dual_averaging()
        update, tuner = jax.jit(update), begin(np.log(2 * leg.step_size))
        size, rows = leg.step_size, []
        for number in range(leg.length):
            if self.stopped:
                raise InterruptedError
            state, stats = self._step(state, np.float64(size), leg.transport, self.data)
            rows.append(jax.tree.map(np.asarray, Trace(state[1], state[3], stats)))
            if number < leg.tuning:
                tuner = update(leg.acceptance - stats["acceptance_rate"], tuner)
                size = float(np.exp(tuner[1] if number == leg.tuning - 1 else tuner[0]))
            self.advance(1)
        return _joined(rows, np.stack)

    def _step(self, *arguments: Any) -> Any:
        with self._lock:
            if self._program is None:
                transition = jax.jit(self._transition, compiler_options=ON_ONE_THREAD)
                self._program = transition.lower(*arguments).compile()
        return self._program(*arguments)

    def _transition(
        self, state: tuple[Array, ...], step_size: Array, transport: TransportMap, data: Data
    ) -> tuple[tuple[Array, ...], Stats]:
        from numpyro.infer.hmc import hmc
        from numpyro.infer.util import ParamInfo

        def potential(normals: Array) -> Array:
            point, volume = transport(normals)
            return self.density.potential(point, data)[0] - volume

        key, *position = state
        begin, move = hmc(potential)
        after = move(
            begin(
                ParamInfo(*position),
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


class Chains:
    """Four chains that are warmed up once, and can then be drawn from again and again."""

    def __init__(
        self,
        density: Density,
        data: Data,
        transport: TransportMap,
        seed: int,
        acceptance: float,
        workers: Workers,
    ) -> None:
        self.sampler, self.transport, self.workers = Sampler(density, data), transport, workers
        self.seed, self.acceptance, self.legs = seed, acceptance, 0
        rng = np.random.default_rng(seed)
        self.ends = [_scattered(density, data, transport, rng) for _ in range(CHAINS)]
        self.step_sizes = [transport.root.shape[1] ** -0.25] * CHAINS
        self.kept: list[Trace] = []

    def warm_up(self, length: int) -> None:
        tuning = min(STEPS_TO_TUNE, length // 2)
        rounder = _rounder(self._run("Warming up", length - tuning, length - tuning - 1))
        self.transport = self.transport._replace(root=self.transport.root @ rounder)
        self.ends = [np.linalg.solve(rounder, end) for end in self.ends]
        self._run("Tuning the step size", tuning, tuning - 1)
        self.step_sizes = [float(np.median(self.step_sizes))] * CHAINS

    def draw(self, count: int) -> tuple[Array, Stats]:
        """All the points so far [chain, draw, size], and the sampler's record [chain, draw]."""
        self.kept.append(self._run("Sampling", -(-count // CHAINS), 0))
        normals, _, stats = _joined(self.kept, lambda parts: np.concatenate(parts, axis=1))
        return self.transport(normals)[0], stats

    def _run(self, label: str, length: int, tuning: int) -> Trace:
        self.legs += 1
        legs = [
            Leg(
                (self.seed, chain, self.legs),
                end,
                self.transport,
                size,
                length,
                tuning,
                self.acceptance,
            )
            for chain, (end, size) in enumerate(zip(self.ends, self.step_sizes, strict=True))
        ]
        with step(label, CHAINS * length) as self.sampler.advance:
            try:
                traces = _joined(
                    list(self.workers.map(self.sampler, legs, label="Chains")), np.stack
                )
            except BaseException:
                self.sampler.stopped = True  # or its threads would outlive an interruption
                raise
        self.ends, self.step_sizes = (
            list(traces.normals[:, -1]),
            list(traces.stats["step_size"][:, -1]),
        )
        return traces


def _joined(traces: list[Trace], join: Callable[[Any], Array]) -> Trace:
    return jax.tree.map(lambda *parts: join(parts), *traces)


@jax.jit
@jax.grad
def _pulled_back(normals: Array, transport: TransportMap, gradient: Array) -> Array:
    """The gradient in the chart's coordinates, from that on the free scale."""
    point, volume = transport(normals)
    return point @ gradient - volume


def _scattered(
    density: Density, data: Data, transport: TransportMap, rng: np.random.Generator
) -> Array:
    """A draw from the chart, pulled in until the posterior finds it plausible."""
    normals = rng.standard_normal(transport.root.shape[1])
    ceiling = density.slope(transport.centre, data)[0] + 2 * len(normals) + 10
    while density.slope(transport(normals)[0], data)[0] > ceiling:
        normals = 0.7 * normals
    return normals


def _rounder(traces: Trace) -> Array:
    """The root of the geometric mean of the draws' covariance and the gradients' inverse one.

    For a normal posterior the two agree, and their sampling errors cancel.
    """
    _, length, count = traces.normals.shape
    trust = 5 + count / 4  # in the chart as it is, counted in draws

    def covariance(table: Array) -> Array:
        rows = table[:, length // 8 :].reshape(-1, count)
        rows = rows - rows.mean(axis=0)
        return (rows.T @ rows + trust * np.eye(count)) / (len(rows) + trust)

    def power(matrix: Array, exponent: float) -> Array:
        sizes, turns = np.linalg.eigh(matrix)
        return (turns * sizes**exponent) @ turns.T

    steep = covariance(traces.gradients)
    half = power(steep, 0.5)
    return power(steep, -0.5) @ power(half @ covariance(traces.normals) @ half, 0.25)
