"""The nowcast estimates the latest weeks' counts as they will stand once all reports are in.

A count is divided by its completeness, the share that is in so far. The observation model gives
that share, as the study states it or as the table's versions show. The uncertainty has two forms:

- Without versions, the reports still to come are drawn from a gamma-Poisson distribution.
- With versions, each area is further multiplied by the ratio of its counts now to the same counts
  in recent versions, shrunk toward one. The errors that this leaves in those versions are scaled to
  today's counts and resampled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.features.forecasting.constants import (
    LATE_REPORTS_PRIOR_COUNT,
    LEAST_COMPLETENESS,
    NOWCAST_WEEKS,
    REVISION_POWER,
    REVISION_PRIOR_COUNT,
    REVISION_PRIOR_VERSIONS,
)
from quaranta.observations.data import Observed, in_weeks
from quaranta.observations.model import ObservationModel
from quaranta.tables.versions import is_misreported
from quaranta.time_units import WEEK


class Revisions(NamedTuple):
    """Revisions pair the last weeks of each earlier version with the same weeks today.

    Both tables are [version, recent week, area], and are divided by their completeness.
    """

    then: Array
    now: Array


@dataclass(frozen=True, eq=False)
class Nowcast:
    """A nowcast corrects one date's `reported` weekly counts."""

    reported: Observed
    revisions: Revisions | None = None

    @property
    def weekly(self) -> Observed:
        """These are the best estimates of the final counts, from which the members forecast."""
        weekly = completed(self.reported)
        counts = weekly.counts.copy()
        counts[-NOWCAST_WEEKS:] *= self._area_factors[-len(counts) :]
        return replace(weekly, counts=counts)

    def paths(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw final counts [draw, recent week, area], with NaN where there is no count."""
        if self.revisions is None:
            return self._with_late_reports(rng, draws)
        estimate, then = _recent(self.weekly.counts), self.revisions.then * self._area_factors
        errors = np.nan_to_num((self.revisions.now - then) / (then + 1) ** REVISION_POWER)
        # A draw takes all its errors from one version, since areas are revised together.
        version = rng.integers(len(errors), size=(draws, 1))
        area = rng.integers(errors.shape[2], size=(draws, errors.shape[2]))
        drawn = errors[version, :, area].transpose(0, 2, 1)
        return np.maximum(estimate + drawn * (estimate + 1) ** REVISION_POWER, 0).round()

    def _with_late_reports(self, rng: np.random.Generator, draws: int) -> Array:
        reported = _recent(self.reported.counts)
        late_per_report = np.nan_to_num(safe_divide(1.0, _recent(_completeness(self.reported))) - 1)
        shape = np.nan_to_num(reported) + LATE_REPORTS_PRIOR_COUNT
        late = rng.poisson(rng.gamma(shape, late_per_report.clip(0), (draws, *shape.shape)))
        # A completeness above one means that counts are revised down.
        return reported * np.minimum(late_per_report + 1, 1) + late

    @property
    def _area_factors(self) -> Array:
        """These factors [recent week, area] correct each area by its own past revisions."""
        if self.revisions is None:
            return np.ones((NOWCAST_WEEKS, len(self.reported.columns)))
        in_both = np.isfinite(self.revisions.then + self.revisions.now)
        then, now = (np.where(in_both, table, 0).sum(axis=0) for table in self.revisions)
        mean_count = safe_divide(then, in_both.sum(axis=0))
        prior = REVISION_PRIOR_VERSIONS * mean_count + REVISION_PRIOR_COUNT
        return (now + prior) / (then + prior)


def completed(weekly: Observed) -> Observed:
    """Divide weekly counts by their completeness, and mark them as complete."""
    source = weekly.source.changed(incomplete=None)
    counts = weekly.counts / _completeness(weekly)
    return replace(weekly, source=source, counts=counts, latest=None, complete=())


def revisions(
    observed: Observed, last: np.datetime64, earlier: Sequence[Observed]
) -> Revisions | None:
    """Compare the `earlier` weekly versions of a table with what is `observed` up to `last`."""
    if not earlier:
        return None
    areas, then, now = list(observed.of_all_ages().areas), [], []
    # Today's completeness serves all versions, as an early one has too few before it to tell.
    completeness = _recent(_completeness(in_weeks(observed, last)))
    for weekly in earlier:
        counts = pd.DataFrame(_recent(weekly.counts), columns=list(weekly.areas))
        then.append(counts.reindex(columns=areas).to_numpy() / completeness)
        now.append(_recent(completed(in_weeks(observed, weekly.dates[-1])).counts))
    is_mistake = is_misreported(np.array(then), np.array(now))
    return Revisions(np.where(is_mistake, np.nan, then), np.array(now))


def _recent(table: Array) -> Array:
    """Return the last weeks of a table [week, area], with NaN for any before its first."""
    padding = np.full((NOWCAST_WEEKS, table.shape[1]), np.nan)
    return np.concatenate([padding, table])[-NOWCAST_WEEKS:]


def _completeness(weekly: Observed) -> Array:
    """Return the share of each count [week, area] that is in, were incidence constant."""
    if weekly.latest is None:
        return np.ones(weekly.counts.shape)
    model, rows = ObservationModel(weekly), weekly.rows
    constant = {weekly.source.series: np.ones((weekly.t[-1] + 1, len(weekly.geography.ids), 1))}
    so_far = model.expected(constant, rows)
    final = model.expected(constant, rows._replace(latest=-WEEK))  # no day is then incomplete
    return np.where(final > 0, safe_divide(so_far, final), 1).clip(LEAST_COMPLETENESS)
