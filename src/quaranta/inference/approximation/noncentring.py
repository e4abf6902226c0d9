"""Partial non-centring, by which pooled estimates shrink or swell with their hierarchical scale.

A scale s and the estimates that it pools form a funnel, which no normal distribution fits. Take a
direction in which, at the mode, their deviation has the posterior mean d and the variance v, both
in units of their prior. Another scale adds a = (s₀ / s)² - 1 to the prior's precision, so that

    variance = v / (1 + a v),  mean = d / (1 + a v).

The map moves each offset from the first normal distribution to the second. Where the data say
nothing, v = 1 and this is the usual non-centred form. Where they say much, it changes little
(Papaspiliopoulos, Roberts and Sköld 2007). It is exact for one scale in a linear model.

The map takes offsets from the mode, and returns new offsets and its log Jacobian.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.engine.sparse import stored
from quaranta.inference.approximation.gauss_newton import Pooled
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.processes import half_life_of

# The grids on which functions of a scale's z, and of a half-life's, are tabulated about the mode.
SCALE_OFFSETS = np.linspace(-12, 12, 481)
HALF_LIFE_OFFSETS = np.linspace(-6, 6, 97)


def contract(vectors: Array, matrix: Array, axis: int = 0) -> Array:
    """Multiplies vectors by a matrix, summing over the given axis of the matrix.

    Written plainly, XLA would copy the matrix, or fuse the product into a slower loop.
    """
    return stored(namespace(vectors, matrix).tensordot(stored(vectors), matrix, (-1, axis)))


class HalfLifeScaling(NamedTuple):
    """A map under which the levels of an autoregression follow its half-life.

    A half-life changes the prior's precision matrix. The mean change acts as a change of scale,
    which `SiteNoncentring` applies. The rest is applied here, along axes on which it is nearly
    diagonal. The tables are over `HALF_LIFE_OFFSETS`, and `at` is the half-life's position.
    """

    at: Array
    log_ratios: Array  # [grid], of the scale that would do most nearly the same
    log_shrinks: Array  # [grid, axis], of the standard deviations, for what remains
    shifts: Array  # [grid, axis]
    axes: Array  # [direction, axis], orthonormal

    def __call__(self, own: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Returns the new `own`, the log Jacobian, and the log ratio of the equivalent scale."""
        xp, spacing = namespace(offsets, self.axes), np.diff(HALF_LIFE_OFFSETS)[0]
        half_life = xp.clip(offsets[..., self.at, None], *HALF_LIFE_OFFSETS[[0, -1]])
        shares = xp.maximum(1 - abs(half_life - HALF_LIFE_OFFSETS) / spacing, 0)
        log_shrink = shares @ self.log_shrinks
        change = xp.expm1(log_shrink) * contract(own, self.axes) + shares @ self.shifts
        return (
            own + contract(change, self.axes, 1),
            log_shrink.sum(axis=-1),
            shares @ self.log_ratios,
        )


class SiteNoncentring(NamedTuple):
    """The module's map for one pooled site, along directions that are independent at the mode."""

    at: Array  # the scale's position in z
    log_ratios: Array  # over `SCALE_OFFSETS` of its z, of the scale to its value at the mode
    deviations: Array  # [direction], at the mode, in standard deviations of their prior
    variances: Array  # [direction], of those: one where the data say nothing
    half_life_scaling: HalfLifeScaling | None = None

    def __call__(self, own: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Moves `own`, the site's standardised offsets, to suit the hyperparameters in `offsets`.

        It also returns the log Jacobian, and each variance over its value at the mode.
        """
        xp, log_jacobian = namespace(offsets, self.variances), 0.0
        log_ratio = xp.interp(offsets[..., self.at], SCALE_OFFSETS, self.log_ratios)
        if self.half_life_scaling:
            own, log_jacobian, more = self.half_life_scaling(own, offsets)
            log_ratio = log_ratio + more
        extra_precision = xp.expm1(-2 * log_ratio)[..., None]
        variance_ratio = 1 / (1 + extra_precision * self.variances)
        own = xp.sqrt(
            variance_ratio
        ) * own - extra_precision * variance_ratio * self.deviations * xp.sqrt(self.variances)
        return own, log_jacobian + xp.log(variance_ratio).sum(axis=-1) / 2, variance_ratio

    def among(self, kept: Array) -> Self:
        """Returns the same map for a vector of only the `kept` estimates."""
        half_life_scaling = self.half_life_scaling and self.half_life_scaling._replace(
            at=kept[: self.half_life_scaling.at].sum()
        )
        return self._replace(at=kept[: self.at].sum(), half_life_scaling=half_life_scaling)


class Noncentring(NamedTuple):
    """The map for every pooled site in turn, which the other estimates follow by regression.

    Sites follow each other too. For NUTS a site does so less as its own scale shrinks. Otherwise it
    would stay too wide for a small scale, and trajectories would diverge there.
    """

    sites: tuple[SiteNoncentring, ...]
    correlations: tuple[Array, ...]  # for each site, [its direction, direction]
    reads: Array  # [direction, size], in standard deviations
    moves: Array  # [direction, size]
    least_share: Array  # of another site's change, that one which has shrunk takes on

    @classmethod
    def of(cls, mode: Mode, among: Array = None, *, for_nuts: bool = False) -> Self | None:
        """Builds the map for the pooled sites `among` the estimates, if there are any."""
        if not (found := list(_site_noncentrings(mode, among, half_life_scaling=for_nuts))):
            return None
        reads = np.vstack([own for _, own in found])
        factor = reads @ mode.directions
        correlations = factor @ factor.T
        ridge = 1e-12 * np.eye(len(reads))  # against rounding
        moves = np.linalg.solve(correlations + ridge, factor @ mode.directions.T)
        by_site = np.split(correlations, np.cumsum([len(own) for _, own in found])[:-1])
        sites = tuple(site for site, _ in found)
        return cls(sites, tuple(by_site), reads, moves, np.float64(not for_nuts))

    def __call__(self, offsets: Array) -> tuple[Array, Array]:
        xp, log_jacobian, end = namespace(offsets, self.moves), 0.0, 0
        first = now = contract(offsets, self.reads, 1)
        shares: list[Array] = []
        for site, correlations in zip(self.sites, self.correlations, strict=True):
            own = now[..., end : (end := end + len(correlations))]
            moved, more, variance_ratio = site(own, offsets)
            # Later sites take on all of this one's change, and earlier ones their share of it.
            later = xp.ones_like(now[..., end - len(correlations) :])
            now = now + xp.concatenate([*shares, later], axis=-1) * contract(
                moved - own, correlations
            )
            shares.append(1 - (1 - self.least_share) * xp.maximum(1 - variance_ratio, 0) ** 2)
            log_jacobian = log_jacobian + more
        return offsets + contract(now - first, self.moves), log_jacobian

    def among(self, kept: Array) -> Self:
        """Returns the same map for the `kept` estimates, which include all that it reads."""
        sites = tuple(site.among(kept) for site in self.sites)
        return self._replace(sites=sites, reads=self.reads[:, kept], moves=self.moves[:, kept])


def _site_noncentrings(
    mode: Mode, among: Array, *, half_life_scaling: bool
) -> Iterator[tuple[SiteNoncentring, Array]]:
    """Yields each site's map, with the matrix that reads its directions from z."""
    linearised = mode.linearised
    space = linearised.density.space
    for pooled in linearised.pooled:
        site = space.sites[pooled.name]
        is_wanted = among is None or among[space.positions[pooled.name]].any()
        if site.spread not in space.hierarchical_scales or not is_wanted:
            continue
        at, value = space.positions[site.spread], space.sites[site.spread].prior.value
        deviations, jacobian = pooled.normals, pooled.jacobian
        factor = jacobian @ mode.directions[linearised.moving]
        variances, axes = np.linalg.eigh(factor @ factor.T)
        # The whole Hessian can leave more than the prior's variance.
        kept = (variances > 1e-12) & (variances < 1 + 1e-6)
        variances, axes = variances[kept], axes[:, kept]
        reads = np.zeros((len(variances), space.size))
        reads[:, linearised.moving] = (jacobian.T @ axes / np.sqrt(variances)).T
        log_ratios = np.log(value(mode.point[at] + SCALE_OFFSETS) / value(mode.point[at]))
        funnel = SiteNoncentring(
            at, log_ratios.clip(-12, 12), deviations @ axes, np.minimum(variances, 1)
        )
        if half_life_scaling and site.process and half_life_of(site.process.part) in space.sites:
            at = space.positions[half_life_of(site.process.part)]
            funnel = funnel._replace(
                half_life_scaling=_half_life_scaling(mode, pooled, at, funnel, axes)
            )
        yield funnel, reads


def prior_precisions(mode: Mode, pooled: Pooled, at: Array) -> Array:
    """Returns the prior's precision [half-life, step, step], relative to that at the mode."""
    space = mode.space

    def whitening(offset: float) -> Array:
        z = mode.point + offset * (np.arange(space.size) == at)
        return space.whitening(pooled.name, pooled.steps, space.estimates(z))

    roots = np.array([*map(whitening, HALF_LIFE_OFFSETS)]) @ np.linalg.inv(whitening(0.0))
    return roots.mT @ roots


def _half_life_scaling(
    mode: Mode, pooled: Pooled, at: Array, funnel: SiteNoncentring, axes: Array
) -> HalfLifeScaling:
    """Tabulates the map along the eigenvectors of the precision's slope in the half-life."""
    steps, others = pooled.steps, len(pooled.normals) // pooled.steps
    precisions, widths = prior_precisions(mode, pooled, at), np.sqrt(funnel.variances)
    spread = (axes * widths).reshape(steps, others, -1)
    weights = np.einsum("igk,jgk->ij", spread * funnel.variances, spread)
    mean_precision = (precisions * weights).sum(axis=(1, 2)) / np.trace(weights)
    extra_precision = precisions / mean_precision[:, None, None] - np.eye(steps)
    below, above = extra_precision[np.searchsorted(HALF_LIFE_OFFSETS, [-1, 1])]
    slope = np.tensordot(spread, np.tensordot(above - below, spread, 1), ([0, 1], [0, 1]))
    rotation = np.linalg.eigh(slope)[1]
    directions, deviations = spread @ rotation, (axes @ funnel.deviations).reshape(steps, others)
    gains = 1 + np.tensordot(extra_precision, np.einsum("igk,jgk->ijk", directions, directions), 2)
    scores = np.tensordot(extra_precision @ deviations, directions, 2)
    return HalfLifeScaling(
        at, -0.5 * np.log(mean_precision), -0.5 * np.log(gains), -scores / gains, rotation
    )
