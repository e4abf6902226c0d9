"""The observation model: from a run's series to the counts that it leads one to expect.

    series -> sum over ages and areas -> sum over each count's days -> ascertainment -> likelihood

Fits, posterior predictive draws and forecasts all pass through here. It runs on NumPy and on JAX.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.distributions import typical
from quaranta.observations.data import Observed
from quaranta.observations.likelihoods import LIKELIHOODS, Likelihood

LEAST_EXPECTED = 1e-10  # so that no count is impossible


@dataclass(frozen=True, eq=False)
class ObservationModel:
    observed: Observed
    ascertainment: Array = 1.0
    dispersion: Array = None

    @classmethod
    def at(cls, observed: Observed, estimates: Mapping[str, Array]) -> Self:
        """Counts that were not fitted have no dispersion, and their prior's ascertainment."""
        source, key = observed.source, observed.source.reported_key
        ascertainment = estimates[key] if key in estimates else typical(source.amounts[key])
        return cls(observed, ascertainment, estimates[source.noise_key] if source.fit else None)

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.observed.source.likelihood]

    def expected(self, series: Mapping[str, Array], t: Array = None) -> Array:
        """[date, area], from a run's series [date, place, age]; on other days `t`, if given."""
        observed, t = self.observed, self.observed.t if t is None else t
        table = self._by_area((series[observed.source.series] * observed.ages).sum(axis=-1))
        xp = namespace(table, t)
        table = xp.cumsum(table, axis=0) if observed.source.running_total else xp.asarray(table)
        return self.ascertainment * table[t[:, None] - np.arange(observed.days)].sum(axis=1)

    def _by_area(self, table: Array) -> Array:
        members, everywhere = list(self.observed.areas.values()), np.arange(table.shape[1])
        if any(len(places) > 1 for places in members):
            return table @ np.stack([np.isin(everywhere, places) * 1.0 for places in members], 1)
        places = np.concatenate(members)
        return table if np.array_equal(places, everywhere) else table[:, places]
