"""A Gaussian random walk on log transmission, fitted up to the data's end and drawn beyond it.

log f[k, group] = log f[k - 1, group] + overall[k] + local[k, group], with normal steps about zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace
from quaranta.policy.values import Timeline

OVERALL = "drift.overall"
LOCAL = "drift.local"
STEP = "step"


def steps_of(part: str) -> str:
    return f"{part}.steps"


@dataclass(frozen=True, eq=False)
class RandomWalk:
    first: np.datetime64
    days: int
    group: NDArray[np.intp]  # [place]

    def factor(self, estimates: Mapping[str, Array]) -> Timeline:
        """The factor on transmission: one until the first step."""
        steps = estimates[steps_of(OVERALL)][:, None]
        if steps_of(LOCAL) in estimates:
            steps = (steps + estimates[steps_of(LOCAL)])[:, self.group]
        xp = namespace(steps)
        levels = xp.concatenate([xp.zeros((1, steps.shape[1])), xp.cumsum(steps, axis=0)])
        dates = self.first + self.days * np.arange(-1, len(steps))
        return Timeline(dates, xp.exp(levels), steps=True)

    def continued(
        self, estimates: Mapping[str, Array], until: np.datetime64, seed: tuple[int, ...]
    ) -> dict[str, Array]:
        """With random steps up to a date. A later date only adds steps."""
        longer = dict(estimates)
        for number, part in enumerate((OVERALL, LOCAL)):
            if (taken := estimates.get(steps_of(part))) is None:
                continue
            more = max(len(np.arange(self.first, until + 1, self.days)) - len(taken), 0)
            rng = np.random.default_rng([*seed, number])
            ahead = rng.normal(0, estimates[part], (more, *taken.shape[1:]))
            longer[steps_of(part)] = np.concatenate([taken, ahead])
        return longer
