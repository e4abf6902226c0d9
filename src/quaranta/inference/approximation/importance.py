"""Draws from the Laplace approximation, checked against the posterior density and corrected.

Each draw gets the importance weight p(z | y) / q(z), and the largest weights are Pareto-smoothed
(PSIS: Vehtari et al. 2024). If the weights are reliable, the draws are resampled by them.

In many dimensions they never are. The main error is then that the posterior lies along a curved
ridge, which draws from a normal distribution leave. So each draw z₀ is moved to the z that solves

    z - z₀ + H⁻¹ JᵀW [log μ(z) - log μ(mode) - J (z - mode)] = 0,

where μ are the expected counts, and H, J and W are those of `gauss_newton.py`. The bracket is what
the linear model leaves out. This is randomise-then-optimise (Bardsley et al. 2014), unweighted.
"""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from quaranta.arrays import Array
from quaranta.inference import tuning
from quaranta.inference.approximation.anderson import Anderson
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.approximation.transport import LINE, TransportMap, stays_on_the_ridge
from quaranta.inference.problem import Evaluation
from quaranta.inference.threads import in_parallel

MOVED_TOGETHER = 100  # draws, which bounds the memory that their earlier steps take


class CheckedDraws(NamedTuple):
    """Corrected draws, with the figures that say how far they can be trusted.

    Attributes:
        pareto_k: the shape of the tail of the importance weights. Over 0.7 they are unreliable.
        effective: the weights' effective sample size, as a share of the draws.
        reweighted: whether the draws were resampled. If not, they were moved to the ridge.
        misfit: the upper quartile of the draws' potential less that which the approximation
            gives them. Its unit is half the `unknowns`, which is how far the potential of a
            typical draw from a normal distribution lies above the least.
        unknowns: the number of estimates that were drawn.
    """

    points: Array  # [draw, size]
    log_likelihood: Array  # [draw, count]
    pareto_k: float
    effective: float
    reweighted: bool
    misfit: float
    unknowns: int

    @property
    def summary(self) -> dict[str, float]:
        """The figures that a posterior stores as its `approximation`."""
        return {"pareto_k": self.pareto_k, "reweighted": self.reweighted, "misfit": self.misfit}


def checked_draws(mode: Mode, transport: TransportMap, count: int, seed: int) -> CheckedDraws:
    """Draws from the transport map, and corrects by weights or by moves to the ridge."""
    density, data = mode.linearised.density, mode.linearised.data
    rng, unknowns = np.random.default_rng(seed), transport.cov_factor.shape[1]
    normals = rng.standard_normal((count, unknowns))
    points, log_jacobian = transport(normals)
    peak, found = density.value_and_grad(mode.point, data)[0], density.evaluate(points, data)
    # The potential that each draw would have if the approximation were exact.
    proposed = peak + (normals**2).sum(axis=1) / 2 + log_jacobian
    weights, pareto_k = smoothed_weights(proposed - (found.potential - points @ data.tilt))
    effective = float(1 / (weights @ weights) / count)
    is_even = pareto_k <= tuning.MOST_PARETO_K and effective >= tuning.LEAST_EFFECTIVE_SHARE
    reweighted = is_even and stays_on_the_ridge(mode, transport)
    if reweighted:
        # Systematic resampling.
        levels = (rng.random() + np.arange(count)) / count
        kept = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], levels))
    else:
        linear = transport._replace(growth=np.full_like(transport.growth, LINE))(normals)[0]
        points, found = _moved_to_the_ridge(mode, linear, points, found)
        kept = np.arange(count)
    excess = np.quantile(np.minimum(found.potential - proposed, 1e12), 0.75)
    misfit = float(excess / (unknowns / 2))
    pointwise = found.log_likelihood[kept]
    return CheckedDraws(points[kept], pointwise, pareto_k, effective, reweighted, misfit, unknowns)


def smoothed_weights(log_ratios: Array) -> tuple[Array, float]:
    """Returns Pareto-smoothed weights that sum to one, and the Pareto k of their tail."""
    from arviz_stats.base import array_stats

    log_ratios = np.maximum(log_ratios, -1e12)
    # A tail that is too short, flat or steep to fit leaves the weights raw, and untrusted.
    weights, shape = softmax(log_ratios), np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(ValueError):
        warnings.simplefilter("ignore")  # the shape is reported in our own words
        log_weights, fitted = array_stats.psislw(-log_ratios)  # it negates what it is given
        if np.isfinite(log_weights).all():
            weights, shape = np.exp(log_weights), fitted
    # The shape says nothing of weights that hardly differ.
    is_even = weights.max() * len(weights) < 3
    return weights, min(float(shape), 0.5) if is_even else float(shape)


def _moved_to_the_ridge(
    mode: Mode, linear: Array, points: Array, found: Evaluation
) -> tuple[Array, Evaluation]:
    """Solves the module's equation for each draw z₀ in `linear`, starting from `points`.

    It takes Newton steps with the Hessian at the mode. Those alone stall for draws far from the
    mode, which would then make the ends of every band, so each draw learns from its earlier steps.
    """
    linearised = mode.linearised
    moving, jacobian = linearised.moving, linearised.jacobian
    information = linearised.scores(mode.point).information
    factor = linearised.hessian(mode.point).cov_factor
    gain = (information[:, None] * jacobian) @ factor
    whitening = np.linalg.inv(factor).T

    def residuals_at(z: Array, expected: Array, target: Array) -> Array:
        """Returns the equation's left side [draw, moving], in standard deviations."""
        nonlinearity = (
            np.log(expected / linearised.expected) - (z - mode.point)[:, moving] @ jacobian.T
        )
        return (z - target)[:, moving] @ whitening + nonlinearity @ gain

    points, found = points.copy(), Evaluation(*map(np.copy, found))

    def move(own: Array) -> None:
        solver = Anderson(residuals_at(points[own], found.expected[own], linear[own]))
        for _ in range(tuning.MOST_RIDGE_STEPS):
            if not len(far := solver.unsolved(tuning.RIDGE_TOLERANCE)):
                break
            steps, tried = solver.steps(far), points[own[far]]
            tried[:, moving] += steps @ factor.T
            there = linearised.density.evaluate(tried, linearised.data)
            after = residuals_at(tried, there.expected, linear[own[far]])
            after[~np.isfinite(there.potential)] = np.nan
            better = solver.learn(far, steps, after)
            for old, new in zip((points, *found), (tried, *there), strict=True):
                old[own[far[better]]] = new[better]

    in_parallel(move, np.array_split(np.arange(len(points)), -(-len(points) // MOVED_TOGETHER)))
    return points, found
