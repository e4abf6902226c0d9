"""This module defines the neural network that turns predictors into quantiles of growth.

For each week ahead, growth is the change in log(1 + count) since the last week. All weeks are
forecast at once, so no error is fed back and compounded. For week zero, it is the growth of
infections during the last week, from which Rt follows.

The weights in `network.npz` were learned from simulated epidemics alone, by
`scripts/train_forecaster.py`.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from quaranta.arrays import NumpyOrJax, namespace
from quaranta.features.forecasting.constants import WEEKS_AHEAD

LEVELS = np.array([0.002, 0.01, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.99, 0.998])
MEDIAN = len(LEVELS) // 2
WEEKS = np.arange(WEEKS_AHEAD + 1)
# By [step, week], the weekly steps that a week's growth sums. Week zero stands alone.
STEPS_SUMMED = block_diag(1, np.triu(np.ones((WEEKS_AHEAD, WEEKS_AHEAD)))).astype("f4")
HIDDEN_LAYERS = ("first", "second")
WEIGHTS = files(__package__) / "network.npz"
OUTPUT_SCALE = 0.2  # a usual week's growth, so that the weights are of order one


def growth_quantiles(weights: Mapping[str, NumpyOrJax], predictors: NumpyOrJax) -> NumpyOrJax:
    """Return quantiles [..., week, level], which cannot cross, from [..., predictor]."""
    xp, hidden = namespace(predictors, *weights.values()), predictors
    for layer in HIDDEN_LAYERS:
        hidden = hidden @ weights[layer] + weights[f"{layer}_bias"]
        hidden = hidden * (1 + xp.tanh(hidden / 2)) / 2  # SiLU
    output = hidden @ weights["output"] + weights["output_bias"]
    output = output.reshape(*output.shape[:-1], len(WEEKS), len(LEVELS))
    median = ((output[..., 0] + predictors @ weights["linear"]) @ STEPS_SUMMED)[..., None]
    gaps = xp.logaddexp(output[..., 1:], 0) * np.sqrt(STEPS_SUMMED.sum(axis=0))[:, None]
    below, above = xp.cumsum(gaps[..., :MEDIAN], axis=-1), xp.cumsum(gaps[..., MEDIAN:], axis=-1)
    quantiles = xp.concatenate([median - below[..., ::-1], median, median + above], axis=-1)
    return OUTPUT_SCALE * quantiles


@cache
def trained_weights() -> dict[str, NDArray]:
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        return dict(stored)
