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
from quaranta.inference.approximation.mode import Mode

# The grid of a scale's z about the mode, over which its value is tabulated.
SCALE_OFFSETS = np.linspace(-12, 12, 481)


def contract(vectors: Array, matrix: Array, axis: int = 0) -> Array:
    """Multiplies vectors by a matrix, summing over the given axis of the matrix.

    Written plainly, XLA would copy the matrix, or fuse the product into a slower loop.
    """
    return stored(namespace(vectors, matrix).tensordot(stored(vectors), matrix, (-1, axis)))


class SiteNoncentring(NamedTuple):
    """The module's map for one pooled site, along directions that are independent at the mode."""

    at: Array  # the scale's position in z
    log_ratios: Array  # over `SCALE_OFFSETS` of its z, of the scale to its value at the mode
    deviations: Array  # [direction], at the mode, in standard deviations of their prior
    variances: Array  # [direction], of those: one where the data say nothing

    def __call__(self, own: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Moves `own`, the site's standardised offsets, to suit the scale in `offsets`.

        It also returns the log Jacobian, and each variance over its value at the mode.
        """
        xp = namespace(offsets, self.variances)
        log_ratio = xp.interp(offsets[..., self.at], SCALE_OFFSETS, self.log_ratios)
        extra_precision = xp.expm1(-2 * log_ratio)[..., None]
        variance_ratio = 1 / (1 + extra_precision * self.variances)
        shift = extra_precision * variance_ratio * self.deviations * xp.sqrt(self.variances)
        moved = xp.sqrt(variance_ratio) * own - shift
        return moved, xp.log(variance_ratio).sum(axis=-1) / 2, variance_ratio

    def among(self, kept: Array) -> Self:
        """Returns the same map for a vector of only the `kept` estimates."""
        return self._replace(at=kept[: self.at].sum())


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
        if not (found := list(_site_noncentrings(mode, among))):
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
            taken_on = xp.concatenate([*shares, later], axis=-1)
            now = now + taken_on * contract(moved - own, correlations)
            shares.append(1 - (1 - self.least_share) * xp.maximum(1 - variance_ratio, 0) ** 2)
            log_jacobian = log_jacobian + more
        return offsets + contract(now - first, self.moves), log_jacobian

    def among(self, kept: Array) -> Self:
        """Returns the same map for the `kept` estimates, which include all that it reads."""
        sites = tuple(site.among(kept) for site in self.sites)
        return self._replace(sites=sites, reads=self.reads[:, kept], moves=self.moves[:, kept])


def _site_noncentrings(mode: Mode, among: Array) -> Iterator[tuple[SiteNoncentring, Array]]:
    """Yields each site's map, with the matrix that reads its directions from z."""
    linearised = mode.linearised
    space = linearised.density.space
    for pooled in linearised.pooled:
        site = space.sites[pooled.name]
        is_wanted = among is None or among[space.positions[pooled.name]].any()
        if site.spread not in space.hierarchical_scales or not is_wanted:
            continue
        at, value = space.positions[site.spread], space.sites[site.spread].prior.value
        deviations, jacobian = pooled.standardised(space, mode.point)
        factor = jacobian @ mode.directions[linearised.moving]
        variances, axes = np.linalg.eigh(factor @ factor.T)
        # The whole Hessian can leave more than the prior's variance.
        kept = (variances > 1e-12) & (variances < 1 + 1e-6)
        variances, axes = variances[kept], axes[:, kept]
        reads = np.zeros((len(variances), space.size))
        reads[:, linearised.moving] = (jacobian.T @ axes / np.sqrt(variances)).T
        log_ratios = np.log(value(mode.point[at] + SCALE_OFFSETS) / value(mode.point[at]))
        log_ratios, variances = log_ratios.clip(-12, 12), np.minimum(variances, 1)
        yield SiteNoncentring(at, log_ratios, deviations @ axes, variances), reads
