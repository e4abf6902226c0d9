"""Refits to the fitted curves plus resampled residuals."""

from dataclasses import dataclass

import numpy as np

from quaranta.arrays import Array
from quaranta.inference.methods.laplace import Mode, descend
from quaranta.inference.problem import Data, Density
from quaranta.jobs.workers import Workers
from quaranta.observations.likelihoods import LIKELIHOODS

REFITS_IN_A_PIECE = 10


@dataclass(frozen=True, eq=False)
class Refits:
    density: Density
    data: Data
    mode: Mode
    seed: int

    def __call__(self, numbers: range) -> list[Array]:
        return [self._refit(self._resampled(number)) for number in numbers]

    def _refit(self, data: Data) -> Array:
        return descend(lambda x: self.density.slope(x, data), self.mode.point, self.mode.directions)

    def _resampled(self, number: int) -> Data:
        rng = np.random.default_rng([self.seed, number])
        density, data, point = self.density, self.data, self.mode.point
        estimates = density.space.estimates(point)
        # A fit's residuals are smaller than the errors behind them.
        size = sum(counts.seen.sum() for counts in data.counts)
        widening = np.sqrt(size / max(size - data.informed.sum(), size / 2))
        tables = []
        for each, counts, expected in zip(
            density.observed, data.counts, density.expected(point, data), strict=True
        ):
            likelihood, noise = (
                LIKELIHOODS[each.source.likelihood],
                estimates[each.source.noise_key],
            )
            residuals = likelihood.residuals(
                counts.observed[counts.seen], expected[counts.seen], noise
            )
            errors = widening * rng.choice(residuals, expected.shape)
            observed = likelihood.unsteady(likelihood.steady(expected, noise) + errors, noise)
            tables.append(counts._replace(observed=observed))
        return data._replace(counts=tuple(tables))


def bootstrap(
    density: Density, data: Data, mode: Mode, draws: int, seed: int, workers: Workers
) -> Array:
    """[draw, size]"""
    pieces = [
        range(draws)[at : at + REFITS_IN_A_PIECE] for at in range(0, draws, REFITS_IN_A_PIECE)
    ]
    job = Refits(density, data, mode, seed)
    points = np.concatenate(list(workers.map(job, pieces, label="Refitting to resampled data")))
    # Resampling counts does not resample regions: their mean and spread keep Laplace's widths.
    space = density.space
    means = [site.mean for site in space.sites.values() if site.mean]
    pooling = [int(space.positions[name]) for name in (*means, *space.spreads)]
    normals = np.random.default_rng(seed).standard_normal((draws, mode.root.shape[1]))
    points[:, pooling] = mode.point[pooling] + normals @ mode.root[pooling].T
    return points
