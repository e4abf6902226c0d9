"""The residual bootstrap (Efron 1979): the mode of the fitted curves plus resampled residuals.

Residuals are drawn after the likelihood's variance-stabilising transform g: y* = g⁻¹(g(μ) + r*).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from quaranta.arrays import Array
from quaranta.inference import diagnostics
from quaranta.inference.approximation.descent import descend
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.fit_problem import FitProblem
from quaranta.inference.methods.base import FitOptions, FittingMethod, Sample
from quaranta.inference.problem import Data, LogPosterior

DEFAULT_DRAWS = 200
CHUNK = 10  # refits in one job


@dataclass(frozen=True, eq=False)
class Refits:
    """The job that refits to numbered resamples, each from the mode of the real counts."""

    density: LogPosterior
    data: Data
    mode: Mode
    seed: int

    def __call__(self, numbers: range) -> list[Array]:
        return [self._refit(self._resampled(number)) for number in numbers]

    def _refit(self, data: Data) -> Array:
        value_and_grad = partial(self.density.value_and_grad, data=data)
        return descend(value_and_grad, self.mode.point, self.mode.directions).point

    def _resampled(self, number: int) -> Data:
        rng, data = np.random.default_rng([self.seed, number]), self.data
        # A fit's residuals are smaller than the errors behind them.
        size = sum(counts.seen.sum() for counts in data.counts)
        widening = np.sqrt(size / max(size - data.active.sum(), size / 2))
        tables = []
        for model, counts, expected in self.density.compared(self.mode.point, data):
            likelihood, dispersion, seen = model.likelihood, model.dispersion, counts.seen
            exact = seen & (counts.widths == 0)  # a censored count keeps its range
            used = exact if exact.any() else np.ones_like(seen)
            residuals = likelihood.residuals(counts.observed[used], expected[used], dispersion)
            errors = widening * rng.choice(residuals, expected.shape)
            scaled = likelihood.stabilise(expected, dispersion) + errors
            drawn = likelihood.unstabilise(scaled, dispersion)
            if model.observed.source.is_survey:  # its few rows have too few residuals to draw from
                drawn = likelihood.among(counts.rows.tested).sample(rng, expected, dispersion)
            tables.append(counts._replace(observed=np.where(exact, drawn, counts.observed)))
        return data._replace(counts=tuple(tables))


class Bootstrap(FittingMethod):
    """The residual bootstrap, which reports the mode and takes its intervals from refits."""

    description = (
        "Values are the best fit. The intervals come from {draws} refits to resampled "
        "residuals, which takes errors to be independent from one date to the next."
    )

    def sample(self, problem: FitProblem, options: FitOptions) -> Sample:
        mode, count, space = problem.find_mode(), options.draws or DEFAULT_DRAWS, problem.space
        chunks = [range(count)[at : at + CHUNK] for at in range(0, count, CHUNK)]
        job = Refits(problem.density, problem.data, mode, options.seed)
        refits = options.workers.map(job, chunks, label="Refitting to resampled data")
        points = np.concatenate(list(refits))
        # Resampling counts does not resample regions, so it tells nothing of the uncertainty in
        # pooled means and hyperparameters. They are drawn from the Laplace approximation.
        means = [site.mean for site in space.sites.values() if site.mean]
        pooling = space.mask(means) | space.is_hyperparameter
        rng = np.random.default_rng(options.seed)
        normals = rng.standard_normal((count, mode.cov_factor.shape[1]))
        points[:, pooling] = mode.point[pooling] + normals @ mode.cov_factor[pooling].T
        return Sample(
            points[None],
            mode=mode.point,
            point_estimate="mode",
            problems=list(diagnostics.mode_problems(mode)),
            remarks=list(diagnostics.mode_remarks(mode)),
        )
