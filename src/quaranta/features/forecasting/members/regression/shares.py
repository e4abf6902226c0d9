"""This module divides a forecast total among the areas, by forecasting each area's share.

An area's excess is the log ratio of its count to what its long-run share of the total would be:

    excess[t] = log((count[t] + 2) / (share × total[t] + 2))
    excess[t + h] - excess[t] = γ[h] · terms[t] + Student-t error

There is one regression for each horizon h, over all areas and past weeks together. `_terms` lists
its terms. An error's variance is a + b × noise, where the noise is larger for smaller counts.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import (
    COUNT_DISPERSION,
    ERROR_PRIOR_ROWS,
    ERROR_SD,
    LOG_OFFSET,
    NOISY_COUNT,
    SHARE_HALF_LIFE,
    SHARE_PRIOR_MEANS,
    SHARE_PRIOR_SD,
    STUDENT_DEGREES,
)
from quaranta.features.forecasting.members.counts import lagged
from quaranta.features.forecasting.members.regression.robust import (
    ROUNDS,
    regress,
    row_weights,
    student_errors,
)


def divided_among_areas(
    totals: NDArray, counts: NDArray, seen: NDArray, rng: np.random.Generator
) -> NDArray:
    """Divide totals [draw, week ahead] into counts [draw, week ahead, area].

    The past `counts` [week, area] have no gaps, and `seen` is false where one was filled.
    """
    totals = totals[..., None]
    if counts.shape[1] == 1:
        return totals
    sizes = counts.sum(axis=0) + LOG_OFFSET
    shares = sizes / sizes.sum()
    means, sds = _forecast_excess(counts, seen, shares, np.median(totals, axis=0))
    # A random walk, scaled to unit variance in each week, links the horizons of a path.
    steps = student_errors(rng, (len(totals), *means.shape))
    excess = means + sds * steps.cumsum(axis=1) / np.sqrt(np.arange(1, len(means) + 1))[:, None]
    return np.maximum(np.exp(excess) * (shares * totals + LOG_OFFSET) - LOG_OFFSET, 0)


def _forecast_excess(
    counts: NDArray, seen: NDArray, shares: NDArray, future_totals: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the mean and the sd of the excess, each [week ahead, area]."""
    total = counts.sum(axis=1, keepdims=True) + LOG_OFFSET
    excess = _excess(counts, shares)
    terms = _terms(counts, shares)
    x = np.stack(list(terms.values()), axis=-1)
    size = (counts + lagged(counts, 1)) / 2 + LOG_OFFSET
    prior_means = np.array([SHARE_PRIOR_MEANS.get(name, 0.0) for name in terms])
    prior, means, sds = (prior_means, np.full(len(terms), SHARE_PRIOR_SD)), [], []
    for h, future_total in enumerate(future_totals, start=1):
        rows = seen[:-h] & seen[h:] & (np.arange(len(seen))[:-h, None] >= 1)
        change, before = (excess[h:] - excess[:-h])[rows], x[:-h][rows]
        sizes = size[:-h][rows]
        # The noise of a change is 1 / size now plus 1 / size later, which grows with the total.
        noise = ((1 + 1 / (total[h:] / total[:-h])) / size[:-h])[rows]
        guess = np.array([h * ERROR_SD**2, COUNT_DISPERSION / 2])  # at a and b
        scale = np.sqrt(guess[0] + guess[1] * noise)
        fitted = regress(before / scale[:, None], change / scale, sizes, prior, 1)
        a, b = _variance_components(change - before @ fitted.mean, noise, sizes, guess)
        future_noise = (1 + total[-1] / (future_total + LOG_OFFSET)) / size[-1]
        means.append(excess[-1] + x[-1] @ fitted.mean)
        sds.append(np.sqrt(a + b * future_noise))
    return np.array(means), np.array(sds)


def _excess(counts: NDArray, shares: NDArray) -> NDArray:
    total = counts.sum(axis=1, keepdims=True)
    return np.log((counts + LOG_OFFSET) / (shares * total + LOG_OFFSET))


def _terms(counts: NDArray, shares: NDArray) -> dict[str, NDArray]:
    """Return the regression's terms by name, each [week, area]."""
    total, excess = counts.sum(axis=1, keepdims=True), _excess(counts, shares)
    one_back, two_back, four_back = (lagged(excess, weeks) for weeks in (1, 2, 4))
    noise_share = NOISY_COUNT / (NOISY_COUNT + (counts + lagged(counts, 1)) / 2)
    growth = np.log((total + LOG_OFFSET) / (lagged(total, 2) + LOG_OFFSET))
    height = total / np.maximum.accumulate(total + LOG_OFFSET)
    # An area that has had more of this wave has less of it to come.
    burden = _excess(pd.DataFrame(counts).ewm(halflife=SHARE_HALF_LIFE).mean().to_numpy(), shares)
    return {
        "last change": excess - one_back,
        "change before": one_back - two_back,
        "noise in the last change": noise_share * (excess - one_back),
        "noise in the change before": noise_share * (one_back - two_back),
        "older change": two_back - four_back,
        "noise in the older change": noise_share * (two_back - four_back),
        "excess": excess,
        "mean excess": pd.DataFrame(excess).ewm(halflife=SHARE_HALF_LIFE).mean().to_numpy(),
        "excess in a rise": excess * np.tanh(growth),
        "excess near the peak": excess * height,
        "burden": burden,
        "burden near the peak": burden * height,
    }


def _variance_components(
    errors: NDArray, noise: NDArray, sizes: NDArray, guess: NDArray
) -> NDArray:
    """Estimate a and b, by a non-negative, robust regression of squared errors on their noise.

    Two further rows draw the estimates toward the `guess`.
    """
    from scipy.optimize import nnls  # which is slow to import, and needless for a single area

    weights = row_weights(sizes)
    design, components = np.column_stack([np.ones_like(noise), noise]), guess
    prior_scale = np.sqrt(ERROR_PRIOR_ROWS) / guess
    for _ in range(ROUNDS):
        variance = design @ components
        squares = errors**2 * (STUDENT_DEGREES + 1) / (STUDENT_DEGREES + errors**2 / variance)
        scale = np.sqrt(weights) / variance
        components, _ = nnls(
            np.vstack([design * scale[:, None], np.diag(prior_scale)]),
            np.append(squares * scale, prior_scale * guess),
        )
    return components
