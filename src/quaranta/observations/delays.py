"""The time from an event to its report.

An event falls anywhere within its day, so the share that is reported k days later is the second
difference of G, the integral of the distribution function F: w(k) = G(k+1) - 2G(k) + G(k-1). This
is double interval censoring (Park et al. 2024), and it keeps the mean. Rounding down gives
w(k) = F(k+1) - F(k), which is half a day shorter. It runs on NumPy and on JAX.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from quaranta.arrays import Array, namespace, special_functions
from quaranta.distributions import Prior, number_or_prior
from quaranta.observations.constants import BLOCK, LONGEST_DELAY, NEARLY_ALL
from quaranta.observations.section import DelaySection


class Delay(DelaySection):
    @property
    def amounts(self) -> dict[str, float | Prior]:
        given = {"mean": self.mean, "sd": self.sd, "shape": self.shape}
        return {name: number_or_prior(each) for name, each in given.items() if each is not None}

    @cached_property
    def reach(self) -> int:
        """The longest delay that is counted, even if the priors' long ends are right."""
        if self.shares or self.longest:
            return self.longest or max(len(self.shares) - 1, 1)
        long = {
            name: each.value(each.moments[0] + (-2 if name == "shape" else 2) * each.moments[1])
            if isinstance(each, Prior)
            else each
            for name, each in self.amounts.items()
        }
        reported = self._distribution(np.arange(1.0, LONGEST_DELAY), long)[0]
        return int(np.searchsorted(reported, NEARLY_ALL)) + 1

    def weights(self, values: Mapping[str, Array]) -> Array:
        """Return the shares that are reported 0, 1... `reach` days after the event's day."""
        xp = namespace(*values.values())
        if self.shares:
            weights = np.pad(self.shares, (0, self.reach))[: self.reach + 1]
            return weights / weights.sum()
        days = np.arange(1.0, self.reach + 2)
        reported, size_biased = self._distribution(days, values)
        if self.rounding == "calendar":
            reported = xp.diff(days * reported - values["mean"] * size_biased, prepend=0.0)
        weights = xp.maximum(xp.diff(reported, prepend=0.0), 0.0)
        return weights / weights.sum()

    def completeness(self, values: Mapping[str, Array]) -> Array:
        """The share that is in after 1, 2, 3... days."""
        if self.shares:
            return np.cumsum(self.weights(values))
        return self._distribution(np.arange(1.0, self.reach + 1), values)[0]

    def _distribution(self, days: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
        """F, and the share of the mean that is owed to delays up to `days`."""
        xp, mean = namespace(*values.values()), values["mean"]
        special = special_functions(*values.values())
        shape = values["shape"] if "shape" in values else (mean / values["sd"]) ** 2
        if self.distribution == "lognormal":
            sigma = xp.sqrt(xp.log1p(1 / shape))
            z = xp.log(days / mean) / sigma + sigma / 2
            return special.ndtr(z), special.ndtr(z - sigma)
        x = days * shape / mean
        reported = special.gammainc(shape, x)
        return reported, reported - xp.exp(shape * xp.log(x) - x - special.gammaln(shape + 1))


def delayed(table: Array, weights: Array, before: Array) -> Array:
    """Convolve a series [date, ...] with the weights. `before` stands for earlier dates."""
    xp, reach = namespace(table, weights), len(weights) - 1
    padded = xp.concatenate([xp.broadcast_to(before, (reach, *table.shape[1:])), table])
    window = np.arange(BLOCK + reach)
    lags = np.arange(BLOCK)[:, None] + reach - window
    banded = weights[lags.clip(0, reach)] * ((lags >= 0) & (lags <= reach))
    rows = np.minimum(np.arange(0, len(table), BLOCK)[:, None] + window, len(padded) - 1)
    return (banded @ padded[rows]).reshape(-1, table.shape[1])[: len(table)]
