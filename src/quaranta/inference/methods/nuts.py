"""NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014), preconditioned by a transport map.

Warm-up has two parts. The first uses the map made at the mode. The chains then pool what they met
to adapt its linear part, which stands for the mass matrix. The second tunes only the step size.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.inference.methods.transport import TransportMap
from quaranta.inference.problem import Data, LogPosterior
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers

CHAINS = 4
DEEPEST_TREE = 8
STEPS_TO_TUNE = 60

Stats = dict[str, Array]


class Segment(NamedTuple):
    """A stretch of one chain, in the coordinates of a transport map."""

    seed: tuple[int, ...]
    start: Array
    transport: TransportMap
    step_size: float
    length: int
    tuning: int  # the steps at its start in which the step size is tuned
    acceptance: float


class Trace(NamedTuple):
    normals: Array  # [draw, active]
    gradients: Array  # [draw, active]
    stats: Stats  # [draw], under ArviZ's names


@dataclass(eq=False)
class NutsKernel:
    density: LogPosterior
    data: Data
    advance: Callable[[int], None] = lambda _: None
    stopped: bool = False
    _program: Any = None
    _lock: Any = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return NutsKernel, (self.density, self.data)

    def __call__(self, segment: Segment) -> Trace:
        from numpyro.infer.hmc_util import dual_averaging

        key = jax.random.PRNGKey(np.random.SeedSequence(segment.seed).generate_state(1)[0])
        point, log_jacobian = segment.transport(segment.start)
        value, gradient = self.density.value_and_grad(point, self.data)
        state = (
            key,
            segment.start,
            value - log_jacobian,
            _pulled_back(segment.start, segment.transport, gradient),
        )
        begin, update = dual_averaging()
        update, tuner = jax.jit(update), begin(np.log(2 * segment.step_size))
        size, draws = segment.step_size, []
        for number in range(segment.length):
            if self.stopped:
                raise InterruptedError
            state, stats = self._step(state, np.float64(size), segment.transport, self.data)
            draws.append(jax.tree.map(np.asarray, Trace(state[1], state[3], stats)))
            if number < segment.tuning:
                tuner = update(segment.acceptance - stats["acceptance_rate"], tuner)
                size = float(np.exp(tuner[1] if number == segment.tuning - 1 else tuner[0]))
            self.advance(1)
        return _joined(draws, np.stack)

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
            point, log_jacobian = transport(normals)
            return self.density.potential(point, data)[0] - log_jacobian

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
        density: LogPosterior,
        data: Data,
        transport: TransportMap,
        seed: int,
        acceptance: float,
        workers: Workers,
    ) -> None:
        self.kernel, self.transport, self.workers = NutsKernel(density, data), transport, workers
        self.seed, self.acceptance, self.n_segments = seed, acceptance, 0
        rng = np.random.default_rng(seed)
        self.ends = [_initial_point(density, data, transport, rng) for _ in range(CHAINS)]
        self.step_sizes = [transport.cov_factor.shape[1] ** -0.25] * CHAINS
        self.kept: list[Trace] = []

    def warm_up(self, length: int) -> None:
        tuning = min(STEPS_TO_TUNE, length // 2)
        rescaling = _adapted_factor(self._run("Warming up", length - tuning, length - tuning - 1))
        self.transport = self.transport._replace(cov_factor=self.transport.cov_factor @ rescaling)
        self.ends = [np.linalg.solve(rescaling, end) for end in self.ends]
        self._run("Tuning the step size", tuning, tuning - 1)
        self.step_sizes = [float(np.median(self.step_sizes))] * CHAINS

    def draw(self, count: int) -> tuple[Array, Stats]:
        """All the points so far [chain, draw, size], and the sampler's record [chain, draw]."""
        self.kept.append(self._run("Sampling", -(-count // CHAINS), 0))
        normals, _, stats = _joined(self.kept, lambda parts: np.concatenate(parts, axis=1))
        return self.transport(normals)[0], stats

    def _run(self, label: str, length: int, tuning: int) -> Trace:
        self.n_segments += 1
        seeds = [(self.seed, chain, self.n_segments) for chain in range(CHAINS)]
        segments = [
            Segment(seed, end, self.transport, size, length, tuning, self.acceptance)
            for seed, end, size in zip(seeds, self.ends, self.step_sizes, strict=True)
        ]
        with step(label, CHAINS * length) as self.kernel.advance:
            try:
                traces = list(self.workers.map(self.kernel, segments, label="Chains"))
            except BaseException:
                self.kernel.stopped = True  # or its threads would outlive an interruption
                raise
        self.ends = [trace.normals[-1] for trace in traces]
        self.step_sizes = [trace.stats["step_size"][-1] for trace in traces]
        return _joined(traces, np.stack)


def _joined(traces: list[Trace], join: Callable[[Any], Array]) -> Trace:
    return jax.tree.map(lambda *parts: join(parts), *traces)


@jax.jit
@jax.grad
def _pulled_back(normals: Array, transport: TransportMap, gradient: Array) -> Array:
    """The gradient in the transport map's coordinates, from that in z."""
    point, log_jacobian = transport(normals)
    return point @ gradient - log_jacobian


def _initial_point(
    density: LogPosterior, data: Data, transport: TransportMap, rng: np.random.Generator
) -> Array:
    """A draw from the transport map, pulled in until the posterior finds it plausible."""
    normals = rng.standard_normal(transport.cov_factor.shape[1])
    ceiling = density.value_and_grad(transport.centre, data)[0] + 2 * len(normals) + 10
    while density.value_and_grad(transport(normals)[0], data)[0] > ceiling:
        normals = 0.7 * normals
    return normals


def _adapted_factor(traces: Trace) -> Array:
    """Mass-matrix adaptation: a factor of the geometric mean of the draws' covariance and the
    gradients' inverse one. For a normal posterior the two agree, and their errors cancel.
    """
    _, length, count = traces.normals.shape
    trust = 5 + count / 4  # in the transport map as it is, counted in draws

    def covariance(table: Array) -> Array:
        draws = table[:, length // 8 :].reshape(-1, count)
        draws = draws - draws.mean(axis=0)
        return (draws.T @ draws + trust * np.eye(count)) / (len(draws) + trust)

    def power(matrix: Array, exponent: float) -> Array:
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        return (eigenvectors * eigenvalues**exponent) @ eigenvectors.T

    of_gradients = covariance(traces.gradients)
    half = power(of_gradients, 0.5)
    return power(of_gradients, -0.5) @ power(half @ covariance(traces.normals) @ half, 0.25)
