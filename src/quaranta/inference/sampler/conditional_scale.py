"""The model's own estimates, scaled by their width given the size of the observation errors.

The larger the autocorrelated errors, the less the counts say of the other estimates. This is a
funnel too, seen with the errors integrated out. In a linear model, adding a to the
prior precision of errors e, whose posterior variances are v, takes C' diag(a / (1 + a v)) C from
the covariance of the other estimates, where C is their covariance with e. The map keeps the
diagonal of that, along the directions in which it changes fastest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from quaranta.arrays import Array
from quaranta.engine.compiling import jnp
from quaranta.inference import tuning
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.approximation.noncentring import (
    HALF_LIFE_OFFSETS,
    SCALE_OFFSETS,
    contract,
    prior_precisions,
)
from quaranta.inference.processes import half_life_of


class ConditionalScale(NamedTuple):
    """The map by which estimates follow the size and the half-life of one set of errors."""

    at: Array  # [2], the positions of those among them
    of_scale: Array  # [grid], the log ratio of the scale to its value at the mode
    of_half_life: Array  # [grid], that of the scale that would do most nearly the same
    reads: Array  # [direction, transported], in standard deviations
    moves: Array  # [direction, transported]
    shares: Array  # [direction], of its variance that is owed to the errors
    variances: Array  # [direction], of those errors
    scores: Array  # [direction], how hard their prior draws it from the mode

    def __call__(self, offsets: Array, hyperparameters: Array) -> tuple[Array, Array]:
        """Returns the new offsets and the log Jacobian, given the hyperparameters' offsets."""
        scale, half_life = hyperparameters[self.at]
        log_ratio = jnp.interp(scale, SCALE_OFFSETS, self.of_scale)
        log_ratio += jnp.interp(half_life, HALF_LIFE_OFFSETS, self.of_half_life)
        added = jnp.expm1(-2 * log_ratio)
        gain = added / (1 + added * self.variances)
        log_shrink = 0.5 * jnp.log1p(-gain * self.variances * self.shares)
        change = jnp.expm1(log_shrink) * contract(offsets, self.reads, 1) - gain * self.scores
        return offsets + contract(change, self.moves), log_shrink.sum()


def conditional_scales(mode: Mode, kept: Array) -> Iterator[ConditionalScale]:
    """Yields a map for each set of errors whose size is `kept`, though they themselves are not."""
    linearised = mode.linearised
    space, own = linearised.density.space, kept & linearised.moving
    sites = [(each, space.sites[each.name]) for each in linearised.pooled]
    for pooled, site in sites:
        if site.spread not in space.sites or kept[space.positions[pooled.name]].any():
            continue
        axes, triangle = np.linalg.qr(mode.directions[own].T)
        deviations, jacobian = pooled.normals, pooled.jacobian
        factor = jacobian @ mode.directions[linearised.moving]
        covariance = factor @ axes  # [error, whitened estimate]
        errors, slopes, turn = np.linalg.svd(covariance, full_matrices=False)
        if not (count := int((slopes**2 > tuning.LEAST_WIDTH_CHANGE).sum())):
            continue
        covariance, turn = errors[:, :count] * slopes[:count], turn[:count]
        shares = (covariance * np.linalg.solve(factor @ factor.T, covariance)).sum(axis=0)
        shares = np.minimum(shares, 0.99)
        reads, moves = np.zeros((2, count, space.size))
        reads[:, own], moves[:, own] = solve_triangular(triangle, turn.T).T, turn @ triangle
        at = space.positions[site.spread]
        value = space.sites[site.spread].prior.value
        ratios = value(mode.point[at] + SCALE_OFFSETS) / value(mode.point[at])
        half_life, common = space.positions.get(half_life_of(site.spread), at), np.ones(1)
        if half_life != at:
            by_step = covariance.reshape(pooled.steps, -1)
            weights = by_step @ by_step.T / (by_step**2).sum()
            common = (prior_precisions(mode, pooled, half_life) * weights).sum(axis=(1, 2))
        yield ConditionalScale(
            np.cumsum(kept)[[at, half_life]] - 1,
            np.log(ratios).clip(-12, 12),
            np.resize(-0.5 * np.log(common), len(HALF_LIFE_OFFSETS)),
            reads[:, kept],
            moves[:, kept],
            shares,
            np.minimum(slopes[:count] ** 2 / shares, 0.99),
            deviations @ covariance,
        )
