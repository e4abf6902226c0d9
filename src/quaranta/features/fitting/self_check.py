"""Posterior predictive checks: do a fit's bands hold the counts, week by week?

The counts are ranked among the fit's own replicates of them (Gelman, Meng and Stern 1996). Three
statistics are taken for each set of observations and level: the shares outside the 95 % band and
outside the 50 % band, and the mean product of the normal scores of successive weeks. Each
replicate is a whole run, and so has the dependence among weeks and places that the counts should
have. If the model is right the counts are one more replicate, so the replicates' smallest p-value
gives one threshold for all the tests, with a known rate of false alarms (Westfall and Young 1993).

Bands that are wide enough hold almost anything. So held-out weeks have one more test, of how far
the median lies from the totals, whose p-value comes from the same replicates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from quaranta.arrays import Array
from quaranta.geography.geography import Level
from quaranta.inference.predictive import Prediction
from quaranta.observations.corrections import on_dates, with_falls_as_zero
from quaranta.observations.observed import Observed
from quaranta.time_units import ONE_WEEK, WEEK

# Each is a share of the fits whose model is right, by whether the weeks are held out. Those share
# one future, which even sound 95 % bands miss once in twenty, so no rarer alarm could sound.
FALSE_ALARMS = {False: 0.01, True: 0.05}
FALSE_DOUBTS = 0.2  # a round choice: held-out weeks that miss as rarely as this are no pass
# With many counts a harmless fault is significant too, so it must also be this large. The sizes are
# round choices: three times the misses of a 95 % band, and half the hits of a 50 % band.
LARGE = {"95": 0.15, "50": 0.75, "streaks": 0.5}
# A projection is far off if it misses the totals of its first weeks by this factor on average, and
# sound ones do so this seldom. All three were chosen with the fit of benchmarks/verdict.py in view.
FAR, FAR_FACTOR, FAR_WEEKS, FALSELY_FAR = "far", 2.0, 6, 0.15
BANDS = {"median": 0.5, "lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
COLUMNS = ["observations", "place", "date", "held_out", "observed", *BANDS]


@dataclass(frozen=True, eq=False)
class Comparison:
    """One set's counts in the areas of a level, beside the fit's replicates of them."""

    observed: Observed
    level: Level
    held_out: bool
    replicates: Array  # [draw, week, area]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of checks.csv for these counts."""
        bands = np.quantile(self.replicates, list(BANDS.values()), axis=0)
        rows = self.observed.frame(**dict(zip(BANDS, bands, strict=True))).assign(
            observations=self.observed.source.name,
            held_out=int(self.held_out),
            observed=self._nearest(bands[0]).ravel(),
        )
        return rows.dropna(subset="observed")[COLUMNS]

    def inside(self, band: int = 95) -> int:
        """Returns the number of counts within a band."""
        rows = self.table
        return int(rows["observed"].between(rows[f"lower_{band}"], rows[f"upper_{band}"]).sum())

    def statistics(self, draws: int) -> dict[str, Array]:
        """Returns each statistic [1 + draw], for the counts and then for each replicate."""
        from scipy.stats import rankdata  # half a second that a plain run need not wait

        seen, replicates = np.isfinite(self.observed.counts), self.replicates[:draws]
        counts = self._nearest(np.median(replicates, axis=0))
        pooled = np.nan_to_num(np.concatenate([counts[None], replicates]))
        scores = ndtri((rankdata(pooled, axis=0) - 0.5) / len(pooled)) * seen
        pairs = max((seen[1:] & seen[:-1]).sum(), 1)
        # Of two that miss equally often, the one that misses further is the worse.
        further = 1e-9 * (scores**2).mean(axis=(1, 2))
        return {
            "95": (np.abs(scores) > ndtri(0.975)).sum(axis=(1, 2)) / seen.sum() + further,
            "50": (np.abs(scores) > ndtri(0.75)).sum(axis=(1, 2)) / seen.sum() + further,
            "streaks": (scores[:, 1:] * scores[:, :-1]).sum(axis=(1, 2)) / pairs,
        }

    def distances(self, draws: int) -> Array:
        """Returns how far the first weeks lie from the median, in mean log, as [1 + draw]."""
        dates, seen = self.observed.dates, np.isfinite(self.observed.counts)
        seen = seen & (dates < dates[seen.any(axis=1)][0] + ONE_WEEK * FAR_WEEKS)[:, None]
        medians = np.median(self.replicates[:draws], axis=0)
        pooled = np.concatenate([self._nearest(medians)[None], self.replicates[:draws]])
        logs = np.log1p(np.maximum(pooled[:, seen], 0))
        return np.abs(logs - np.log1p(np.maximum(medians[seen], 0))).mean(axis=1)

    def _nearest(self, medians: Array) -> Array:
        """Return the counts, with each censored one as near to the median as its range allows."""
        counts, reach = self.observed.counts, self.observed.widths / 2
        return np.clip(medians, counts - reach, counts + reach)


class Fault(NamedTuple):
    """A comparison that misses by much, the statistic by which it does, and how rare that is."""

    comparison: Comparison
    kind: str  # a key of `LARGE`, or `FAR`
    p_value: float  # the share of replicates that do as badly in any of the tests


@dataclass(frozen=True, eq=False)
class SelfCheck:
    """All of a fit's comparisons with its counts."""

    comparisons: Sequence[Comparison]

    @property
    def table(self) -> pd.DataFrame:
        """The table that is written as checks.csv."""
        rows = pd.concat([each.table for each in self.comparisons], ignore_index=True)
        first_seen = [rows[key].factorize()[0] for key in ("place", "observations")]
        return rows.iloc[np.lexsort([rows["date"], *first_seen])]

    def of_fitted_sets(self, *, held_out: bool) -> list[Comparison]:
        return [c for c in self.comparisons if c.observed.source.fit and c.held_out == held_out]

    def faults(self, *, held_out: bool) -> list[Fault]:
        """Returns the tests that fail, by both their adjusted p-value and their size."""
        return [
            fault
            for fault in self._large[held_out]
            if fault.p_value <= (FALSELY_FAR if fault.kind == FAR else FALSE_ALARMS[held_out])
        ]

    def doubts(self) -> list[Fault]:
        """Returns the tests of held-out weeks that fail or come near to failing."""
        return [fault for fault in self._large[True] if fault.p_value <= FALSE_DOUBTS]

    @cached_property
    def _large(self) -> dict[bool, list[Fault]]:
        fitted, later = (self.of_fitted_sets(held_out=each) for each in (False, True))
        return {False: _large_misses(fitted), True: [*_large_misses(later), *_far_misses(later)]}


def _far_misses(comparisons: Sequence[Comparison]) -> list[Fault]:
    """Returns the totals that are far from the median, if those of all sets are so on average."""
    if not (totals := [each for each in comparisons if each.level == "all"]):
        return []
    draws = min(len(each.replicates) for each in totals)
    by_set = np.stack([each.distances(draws) for each in totals])
    mean, least = by_set.mean(axis=0), np.log(FAR_FACTOR)
    p_value = float((mean[1:] >= mean[0]).mean())
    far = (each for each, own in zip(totals, by_set[:, 0], strict=True) if own > least)
    return [Fault(each, FAR, p_value) for each in far] if mean[0] > least else []


def _large_misses(comparisons: Sequence[Comparison]) -> list[Fault]:
    """Returns the tests whose statistic is large, with p-values adjusted for all the tests."""
    from scipy.stats import rankdata

    if not comparisons:
        return []
    draws = min(len(each.replicates) for each in comparisons)
    tests = {(c, kind): own for c in comparisons for kind, own in c.statistics(draws).items()}
    values = np.stack(list(tests.values()))  # [test, 1 + draw]
    spread = np.maximum(values.std(axis=1, keepdims=True), 1e-6)
    scaled = (values - values.mean(axis=1, keepdims=True)) / spread
    # Many replicates come first in some test, so the standardised statistic decides among them.
    extremity = rankdata(values, "min", axis=1) + scaled / (4 * np.sqrt(draws + 1))
    p_values = (extremity.max(axis=0) >= extremity[:, :1]).mean(axis=1)
    p_values = np.where(p_values <= 1 / (draws + 1), 0.0, p_values)  # worse than every replicate
    return [
        Fault(comparison, kind, float(p_value))
        for (comparison, kind), p_value, own in zip(tests, p_values, values[:, 0], strict=True)
        if round(own, 6) > LARGE[kind]
    ]


def self_check(fitted: Sequence[Prediction], later: Sequence[Prediction] = ()) -> SelfCheck:
    """Compares counts with their predictions. `later` predicts those after the `fitted` ones."""
    ends = {each.observed.source.name: each.observed.dates[-1] for each in fitted}
    found = [c for each in fitted for c in _compared(each, None, held_out=False)]
    for each in later:
        found += _compared(each, ends.get(each.observed.source.name), held_out=True)
    return SelfCheck(found)


def last_week_end(observed: Observed, after: np.datetime64 | None) -> np.datetime64:
    """Returns the end of the last whole week that follows on from `after`, or the last date."""
    last = observed.dates[-1]
    return last if after is None else last - (last - after) % ONE_WEEK


def _compared(
    prediction: Prediction, after: np.datetime64 | None, *, held_out: bool
) -> Iterator[Comparison]:
    """Yields a set's weekly comparisons in total, by region and by place."""
    given, counted = with_falls_as_zero(prediction.observed), prediction.observed
    # The day of a negative count adds nothing to its week, in the counts or in their replicates.
    draws = np.where(np.isfinite(counted.counts), prediction.predictive_draws, 0.0)
    draws = on_dates(draws, counted.dates, given.dates, 0.0)
    weeks = given.in_weeks(last_week_end(given, after))
    # Counts by month, or on odd days, make few whole weeks and so keep their own dates.
    whole = np.isfinite(weeks.counts).any(axis=1).sum()
    if whole >= max((np.ptp(given.dates).astype(int) + 1) // WEEK / 2, 1) or given.source.is_survey:
        draws = given.by_week(draws, weeks.dates)
    elif given.days == 1 and given.of_events and not given.source.running_total and held_out:
        return
    else:
        weeks = given
    if after is not None:
        weeks = weeks.without((weeks.dates <= after)[:, None])
    for level in _levels(given):
        summed = weeks.summed(level)
        if np.isfinite(summed.counts).any():
            sums = [weeks.joined(draws, own) for own in weeks.columns_in(level).values()]
            yield Comparison(summed, level, held_out, np.stack(sums, axis=-1))


def _levels(observed: Observed) -> list[Level]:
    geography, levels = observed.geography, list[Level](["all"])
    if len(set(geography.regions)) > 1 and observed.columns_in("region"):
        levels.append("region")
    if len(geography.ids) > 1 and {c.area for c in observed.columns} & set(geography.ids):
        levels.append("place")
    return levels
