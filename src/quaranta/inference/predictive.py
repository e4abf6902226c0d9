"""The counts that a fit predicts, to set beside those that were observed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from quaranta.arrays import Array, safe_divide
from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.geography.geography import Level
from quaranta.inference.posterior import Posterior
from quaranta.observations.data import Observed
from quaranta.observations.likelihoods import LIKELIHOODS

LEAST_REPLICAS = 400  # behind each band; a run is used again with new noise
BYTES_OF_DRAWS = 200e6


@dataclass(frozen=True, eq=False)
class Prediction:
    observed: Observed
    expected: Array  # [draw, date, area]
    noises: Array  # [draw], or none for counts that were not fitted
    seed: int

    def totals(self, level: Level) -> tuple[list[str], Array, Array]:
        """The areas of a level, with what was observed and is expected there, [date, area].

        Both leave out the places that have a gap on the date.
        """
        labels, observed = self._summed(self.observed.counts, level)
        return labels, observed, np.median(self._summed(self.expected, level)[1], axis=0)

    def bands(self, level: Level, quantiles: Sequence[float]) -> Array:
        """[quantile, date, area], of counts with the scatter that the likelihood gives them."""
        return np.quantile(self._summed(self.predictive_draws, level)[1], quantiles, axis=0)

    @property
    def predictive_draws(self) -> Array:
        """[replica, date, area]: counts that might have been observed."""
        likelihood = LIKELIHOODS[self.observed.source.likelihood]
        rng, predictive_draws = np.random.default_rng(self.seed), self.expected
        if self.noises is not None:
            means, noises = np.maximum(self.expected, 1e-10), self.noises[:, None, None]
            rounds = range(-(-LEAST_REPLICAS // len(means)) if means.size < 1e6 else 1)
            predictive_draws = np.concatenate(
                [likelihood.sample(rng, means, noises) for _ in rounds]
            )
        return predictive_draws

    @property
    def error(self) -> float:
        """Of the total over all places: the absolute errors by date, over the observed sum."""
        _, observed, expected = self.totals("all")
        return float(
            safe_divide(np.nansum(np.abs(expected - observed)), np.nansum(np.abs(observed)))
        )

    def _summed(self, tables: Array, level: Level) -> tuple[list[str], Array]:
        columns, seen = self.observed.columns_in(level), np.isfinite(self.observed.counts)
        tables = np.where(seen, tables, 0.0)
        sums = [
            np.where(seen[:, own].any(axis=1), tables[..., own].sum(axis=-1), np.nan)
            for own in columns.values()
        ]
        return list(columns), np.stack(sums, axis=-1)


def predict(
    posterior: Posterior,
    simulation: Simulation,
    observed: Sequence[Observed],
    draws: int,
    keys: Collection[str] | None = None,
) -> list[Prediction]:
    """`keys` are those of the posterior's values that the simulation takes; by default all."""
    size = 8 * sum(each.counts.size for each in observed)
    chosen = posterior.chosen(int(np.clip(BYTES_OF_DRAWS / size, 2, draws)))
    simulation = posterior.prepare(simulation)
    wanted = (*simulation.model.series, "Rt")  # as for a study's scenarios, so compiled already
    tables: list[list[Array]] = [[] for _ in observed]
    for draw in chosen:
        values = posterior.values(draw, until=simulation.dates[-1])
        taken = {key: values[key] for key in values if keys is None or key in keys}
        series = run(simulation.with_values(taken), wanted).series
        estimates = posterior.estimates(draw)
        for each, kept in zip(observed, tables, strict=True):
            reported = estimates.get(each.source.reported_key, each.source.reported)
            kept.append(reported * each.expected(series[each.source.series]))

    def noises(each: Observed) -> Array:
        key = each.source.noise_key
        return np.array([posterior.estimates(d)[key] for d in chosen]) if each.source.fit else None

    return [
        Prediction(each, np.stack(kept), noises(each), posterior.seed)
        for each, kept in zip(observed, tables, strict=True)
    ]
