"""The observation model: from a run's series to the counts that it leads one to expect.

    series -> sum over ages -> delay -> ascertainment -> sum over areas -> weekday
           -> right truncation -> sum over each count's days -> ratio, for a survey -> likelihood

A survey finds the share p = sensitivity x + (1 - specificity)(1 - x) of a true share x (Rogan and
Gladen 1978). A share, such as a concentration, is the ratio of its parts' sums over each row's
places, ages and days. Fits, posterior predictive draws, tracking and forecasts all pass through
here. It runs on NumPy and on JAX.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from quaranta.arrays import Array, NumpyOrJax, namespace, safe_divide
from quaranta.distributions import typical
from quaranta.engine.inputs import Share
from quaranta.models.expression import evaluate
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.delays import delayed
from quaranta.observations.likelihoods import LIKELIHOODS, Likelihood
from quaranta.observations.observed import Observed, Rows
from quaranta.time_units import ONE_DAY, WEEK

WEEKDAY, SHARE_STEPS = "weekday", "reported_drift.steps"  # arrays among the estimates


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """The expected counts and the likelihood of one table, given a run and the estimates.

    An amount that `estimates` lack takes its stated value, or the middle of its prior.
    """

    observed: Observed
    estimates: Mapping[str, Array] = field(default_factory=dict)

    @property
    def dispersion(self) -> Array:
        return self._amount(self.observed.source.noise_key)

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.observed.source.likelihood]

    @property
    def weekday_factors(self) -> NumpyOrJax | None:
        """The seven factors of the days of the week, from Monday, or None."""
        source = self.observed.source
        if source.weekday is None or isinstance(source.weekday, bool):
            return self.estimates.get(f"{source.key}.{WEEKDAY}")
        return np.asarray(source.weekday, dtype=float)

    def expected(self, series: Mapping[str, Array], rows: Rows | None = None, t0: int = 0) -> Array:
        """Return the expected counts [date, column].

        The run's series are [date, place, age], and begin on its day `t0`.
        """
        observed, source = self.observed, self.observed.source
        rows = observed.rows if rows is None else rows
        t = t0 + np.arange(len(series[source.series]))
        if observed.ratio:
            return self._of_a_share(observed.ratio, series, rows, t0)
        daily = self._by_column(series[source.series], t, self._ascertainment(t))
        daily = daily * self._reporting(t, rows)
        if source.running_total:
            daily = namespace(daily).cumsum(daily, axis=0)
        counts = self._over_days(daily, rows, t0)
        if not source.is_survey:
            return counts
        if source.out_of:
            everyone = self._over_days(self._by_column(series[source.out_of], t), rows, t0)
        else:
            everyone = observed.people
        share = namespace(counts).clip(safe_divide(counts, everyone), 0.0, 1.0)
        right, wrong = self._own("sensitivity"), 1 - self._own("specificity")
        return rows.tested * (right * share + wrong * (1 - share))

    def log_likelihood(self, counts: Array, widths: Array, expected: Array, rows: Rows) -> Array:
        """Return the log likelihood of each count, as [date, column].

        A censored count has the probability of all the counts in its range.
        """
        likelihood, dispersion = self.likelihood.among(rows.tested), self.dispersion
        xp, widest = namespace(counts, expected, dispersion), self.observed.widths.max(initial=0)
        if not widest:
            return likelihood.log_density(counts, expected, dispersion)
        if likelihood.is_continuous:
            least, most = xp.maximum(counts - widths / 2, 0), counts + widths / 2
            within = likelihood.log_within(least, most, expected, dispersion)
            return xp.where(
                widths > 0, within, likelihood.log_density(counts, expected, dispersion)
            )
        steps = np.arange(int(widest) + 1)[:, None, None]
        each = counts - widths / 2 + xp.minimum(steps, widths)
        logs = xp.where(
            steps <= widths, likelihood.log_density(each, expected, dispersion), -np.inf
        )
        top = logs.max(axis=0)
        return top + xp.log(xp.exp(logs - top).sum(axis=0))

    def sample(self, rng: np.random.Generator, expected: Array) -> Array:
        """Counts that might have been observed."""
        likelihood = self.likelihood.among(self.observed.rows.tested)
        return likelihood.sample(rng, np.maximum(expected, LEAST_EXPECTED), self.dispersion)

    def _of_a_share(self, ratio: Share, series: Mapping[str, Array], rows: Rows, t0: int) -> Array:
        """Return the expected shares. In a row of several days, people count by their mean."""
        observed = self.observed
        t = t0 + np.arange(len(series[observed.source.series]))

        def mean(daily: Array) -> Array:
            return self._over_days(daily, rows, t0) / (rows.spans if observed.of_events else 1)

        totals = {}
        for part, _ in ratio.parts:
            days = rows.spans if part in observed.parts_of_events else 1
            totals[part] = days * mean(self._by_column(series[part], t))
        residents = np.tile(observed.geography.residents, (len(t), 1))
        reported = self._by_area(residents * self._ascertainment(t))
        reported = safe_divide(reported, self._by_area(residents)) * self._reporting(t, rows)
        return evaluate(ratio.whole, totals) * mean(reported)

    def _amount(self, key: str) -> Array:
        known = self.estimates
        return known[key] if key in known else typical(self.observed.source.amounts[key])

    def _own(self, name: str) -> Array:
        return self._amount(f"{self.observed.source.key}.{name}")

    def _values_of(self, delay: str) -> dict[str, Array]:
        parts = self.observed.source.delays[delay].amounts
        return {part: self._own(f"{delay}.{part}") for part in parts}

    def _ascertainment(self, t: Array) -> Array:
        """The share that is reported, as [date, place] or with fewer axes if it does not vary."""
        observed, source = self.observed, self.observed.source
        share, stated = self._own("reported"), observed.shares
        if source.share.by and np.ndim(share):
            share = share[observed.geography.grouping(source.share.by).index]
        if np.ndim(stated):
            share = share * stated[np.minimum(t, len(stated) - 1)]
        steps = self.estimates.get(f"{source.key}.{SHARE_STEPS}")
        if steps is None:
            return share
        taken = np.clip(t[:, None] / WEEK - np.arange(len(steps)), 0, 1)  # each over its week
        return share * namespace(steps).exp(taken @ steps)[:, None]

    def _by_column(self, table: Array, t: Array, share: Array = 1.0) -> Array:
        """Sum a series to the table's columns and delay it, giving [date, column]."""
        observed, total = self.observed, 0.0
        masks, kinds = np.unique([c.ages for c in observed.columns], axis=0, return_inverse=True)
        for kind, mask in enumerate(masks):
            own = (table * mask).sum(axis=-1)
            if delay := observed.source.delays.get("delay"):
                own = self._delayed(own, delay.weights(self._values_of("delay")), t[0])
            own = self._by_area(own * share)
            total = own if len(masks) == 1 else total + own * (kinds.ravel() == kind)
        return total

    def _delayed(self, table: Array, weights: Array, t0: int) -> Array:
        """Delay a series [date, place], with what it is taken to have been before its first day."""
        growth, first = self.observed.earlier_growth, int(self.observed.of_events)
        if t0 > 0 or growth is None:
            # A run that sets out part-way is taken to have gone on as on its first day.
            return delayed(table, weights, table[first * (t0 > 0)])
        days_back = np.arange(len(weights) + first, 0, -1)[:, None]
        past = table[first] * growth ** (-days_back / WEEK)
        longer = namespace(table).concatenate([past, table[first:]])
        return delayed(longer, weights, 0.0)[len(weights) :]

    def _by_area(self, table: Array) -> Array:
        members, everywhere = [c.places for c in self.observed.columns], np.arange(table.shape[1])
        if any(len(places) > 1 for places in members):
            belongs = np.zeros((len(everywhere), len(members)))
            for column, places in enumerate(members):
                belongs[places, column] = 1
            return table @ belongs
        places = np.concatenate(members)
        return table if np.array_equal(places, everywhere) else table[:, places]

    def _reporting(self, t: Array, rows: Rows) -> Array:
        """The weekday's factor times the share that has come in, as [date, 1] or 1."""
        observed = self.observed
        factor: NumpyOrJax | float = 1.0
        if (weekdays := self.weekday_factors) is not None:
            days = (observed.origin + (t - observed.shift) * ONE_DAY).astype(int)
            factor = weekdays[(days + 3) % WEEK, None]  # 1 January 1970 was a Thursday
        complete = rows.complete
        if delay := observed.source.delays.get("incomplete"):
            complete = delay.completeness(self._values_of("incomplete"))
            complete = namespace(complete).append(complete, 1.0)
        if len(complete) == 1:
            return factor
        xp, age = namespace(complete, rows.latest), rows.latest - t
        # Days after the table's last are expected as they will finally stand.
        age = xp.where(age < 0, len(complete) - 1, xp.minimum(age, len(complete) - 1))
        return factor * xp.asarray(complete)[age, None]

    def _over_days(self, daily: Array, rows: Rows, t0: int) -> Array:
        """The sum of each count's events, or the mean of its people."""
        xp, back = namespace(daily, rows.t), np.arange(self.observed.spans.max(initial=1))
        days = xp.asarray(daily)[xp.maximum(rows.t[:, None] - t0 - back, 0)]
        if len(back) == 1:
            return days[:, 0]
        total = (days * (back[:, None] < rows.spans[:, None])).sum(axis=1)
        return total if self.observed.of_events else total / rows.spans
