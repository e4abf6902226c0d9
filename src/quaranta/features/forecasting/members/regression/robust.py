"""This module fits a Bayesian linear regression with Student-t errors and weighted rows.

    y = x · β + σ ε,    ε ~ t(ν),    β ~ normal(prior mean, prior sd)

Iteratively reweighted least squares finds the mode: each round gives a row with the residual r the
further weight (ν + 1) / (ν + r² / σ²), and then solves for σ and β as if the errors were normal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import ERROR_PRIOR_ROWS, LOG_OFFSET, STUDENT_DEGREES

ROUNDS = 8  # of reweighting, by when the estimates have settled


class Fitted(NamedTuple):
    """A fitted regression is a normal approximation to β, and the scale σ of the errors."""

    mean: NDArray
    covariance: NDArray
    sd: float


def regress(
    x: NDArray, y: NDArray, counts: NDArray, prior: tuple[NDArray, NDArray], sd: float
) -> Fitted:
    """Fit y [row] on x [row, term], given the `prior` means and sds of the coefficients.

    The prior guess at σ is `sd`. Rows with higher `counts` weigh more.
    """
    weights = row_weights(counts)
    prior_mean, prior_sd = prior
    mean, variance = prior_mean, sd**2
    for _ in range(ROUNDS):
        squares = (y - x @ mean) ** 2
        robust = weights * (STUDENT_DEGREES + 1) / (STUDENT_DEGREES + squares / variance)
        variance = (ERROR_PRIOR_ROWS * sd**2 + robust @ squares) / (
            ERROR_PRIOR_ROWS + weights.sum()
        )
        covariance = np.linalg.inv((x.T * robust) @ x / variance + np.diag(prior_sd**-2.0))
        mean = covariance @ ((x.T * robust) @ y / variance + prior_mean / prior_sd**2)
    return Fitted(mean, covariance, float(np.sqrt(variance)))


def row_weights(counts: NDArray) -> NDArray:
    """Weigh high counts more, as the score does. The sum is Kish's sample size, (Σ w)² / Σ w²."""
    weights = np.sqrt(counts + LOG_OFFSET)
    return weights * weights.sum() / max((weights**2).sum(), 1e-300)


def student_errors(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Draw Student-t errors [draw, week, ...]. The weeks of one path share their scale."""
    scales = rng.chisquare(STUDENT_DEGREES, (shape[0], 1, *shape[2:])) / STUDENT_DEGREES
    return rng.standard_normal(shape) / np.sqrt(scales)
