"""Two forecasts as one: a weighted mean of their quantiles, with weights from past scores alone.

The pooled draws are put in the order of the first member's, as in ensemble copula coupling, so that
they are still paths over the weeks and add up over the areas.
"""

import numpy as np

from quaranta.arrays import Array

PRIOR_DATES = 4  # that speak for equal weights
SHARPNESS = (
    2  # after a long record, weights are in proportion to the scores to this power, inverted
)


def weights(scores: Array) -> Array:
    """[member], from their scores [past date, member]. Each date counts alike."""
    logs = np.log(scores + 1e-9).sum(axis=0) / (len(scores) + PRIOR_DATES)
    merits = np.exp(-SHARPNESS * (logs - logs.min()))
    return merits / merits.sum()


def pooled(members: Array, weights: Array) -> Array:
    """[draw, ...], from [member, draw, ...]. Ties in the first member are broken by the last."""
    ranks = np.lexsort((members[-1], members[0]), axis=0).argsort(axis=0)
    return np.take_along_axis(np.tensordot(weights, np.sort(members, axis=1), 1), ranks, axis=0)
