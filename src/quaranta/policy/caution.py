"""People's own response to the epidemic around them, whatever they are ordered to do.

Transmission from a place is multiplied by exp(-strength × xⁿ / (xⁿ + hⁿ)), where x is its recent
daily incidence per 100,000 people, h the `saturation` and n the `steepness`. This Hill curve can be
nearly a line, a logarithm or a step. A response that cannot be a step leaves a sudden alarm to be
taken for the effect of the orders that come with it. People also follow the news from elsewhere, so
x gives the weight `national` to the incidence of all places together.
"""

from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, is_jax, namespace
from quaranta.errors import Problems, unknown
from quaranta.models.model import Model

PER = 100_000
LEAST_RATIO = 1e-30
PRIORS = {
    "strength": "halfnormal(1)",
    "saturation": "lognormal(70, 1)",
    "days": "lognormal(16, 0.4)",
    "steepness": "lognormal(2, 0.6)",
    "national": "beta(2, 4)",
}
"""The default prior of each number. docs/methods/confounding.md gives the reasons."""
NUMBERS = tuple(PRIORS)


class Caution(NamedTuple):
    """A fall in transmission that follows each place's recent counts, in every scenario its own.

    Attributes:
        strength: the most by which the logarithm of transmission falls.
        saturation: the level of the series at which it has fallen by half of that.
        days: the mean age of the counts that people respond to.
        steepness: how suddenly they respond. At one, it is in proportion to low counts.
        national: the weight, from 0 to 1, that they give to the counts of all places together.
        series: what they respond to, per 100,000 people.
    """

    strength: Array
    saturation: Array = 70.0
    days: Array = 16.0
    steepness: Array = 2.0
    national: Array = 0.0
    series: str = "infections"

    def check(self, model: Model, problems: Problems) -> None:
        if self.series not in model.series:
            problems.add(f"caution.series: {unknown('series', self.series, model.series)}")
        for key in NUMBERS:
            if is_jax(value := getattr(self, key)):
                continue
            if not np.all(np.isfinite(value) & (np.asarray(value) >= 0)):
                problems.add(f"caution.{key}: give a number, zero or more.")
            elif key == "national" and np.any(np.asarray(value) > 1):
                problems.add("caution.national: give a share, from 0 to 1.")
            elif key not in ("strength", "national") and np.any(np.asarray(value) == 0):
                problems.add(f"caution.{key}: give a number above zero.")


def caution_factor(recent: Array, strength: Array, saturation: Array, steepness: Array) -> Array:
    """The factor on transmission, where the series has lately stood at `recent` per 100,000."""
    xp = namespace(recent, strength, saturation, steepness)
    # In this form neither the curve nor its gradient overflows, or is undefined at no counts.
    log_odds = steepness * xp.log(xp.maximum(recent / saturation, LEAST_RATIO))
    return xp.exp(-strength * (1 + xp.tanh(log_odds / 2)) / 2)
