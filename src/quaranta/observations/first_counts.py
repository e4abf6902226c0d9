"""What a table's first counts, and any earlier ones, say of an epidemic that is underway.

1. The growth is a weighted regression of the logarithm of each area's first counts on time. Each
   area's slope is shrunk toward that of all.
2. The daily infections are those at which an epidemic of that growth, passed through the
   observation model, gives the first counts.
3. The immune are those whose infections the earlier counts stand for, less any waning, and less
   those who are still ill.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from quaranta.arrays import safe_divide
from quaranta.engine.simulation import Simulation
from quaranta.engine.underway import Profile
from quaranta.errors import InputError
from quaranta.models.algebra import POPULATION
from quaranta.models.expression import evaluate
from quaranta.observations import constants
from quaranta.observations.corrections import with_falls_as_zero
from quaranta.observations.declaration import Declaration
from quaranta.observations.model import ObservationModel
from quaranta.observations.observed import Observed
from quaranta.observations.reading import read_whole
from quaranta.policy.values import as_day
from quaranta.time_units import ONE_DAY, WEEK

TRACE = 1e-7  # infections a day for each resident: too few to deplete the susceptible


@dataclass(frozen=True, eq=False)
class FirstCounts:
    """One set of counts, beside a simulation in which no epidemic is underway yet.

    Each method returns a table [place, 1].
    """

    source: Declaration
    simulation: Simulation

    def growth(self) -> NDArray[np.float64]:
        """Returns the factor by which the first counts grow in a week."""
        first = self._first
        counts = np.fmax(first.counts, self._least)
        variance = constants.FIRST_COUNTS_ERROR**2 + (0 if first.ratio else 1 / counts)
        weights = np.isfinite(first.counts) / variance
        logs = np.log(counts / first.spans if first.of_events else counts)
        days = first.t[:, None] - first.spans / 2
        days = days - (weights * days).sum(axis=0) / weights.sum(axis=0)
        moments, precisions = ((weights * days * each).sum(axis=0) for each in (logs, days))
        of_all = moments.sum() / (precisions.sum() + constants.OVERALL_GROWTH_SD**-2)
        pull = constants.LOCAL_GROWTH_SD**-2
        return np.exp(
            WEEK * self._by_place((moments + pull * of_all) / (precisions + pull), of_all)
        )

    def infections(self, growth: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the daily infections as the run starts."""
        first = self._first
        counted = np.maximum(np.nansum(first.counts, axis=0), self._least)
        expected = (self._expected(growth) * np.isfinite(first.counts)).sum(axis=0)
        if not (expected > 0).all():
            raise InputError(
                f"{self.source.series} does not follow from recent infections, and so cannot tell "
                "their number. Name other observations as `counts`, or state `infections`."
            )
        return self._residents * self._by_place(counted / expected, counted.sum() / expected.sum())

    def immune(
        self, growth: NDArray[np.float64], infections: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Returns the share who are immune, which is zero if no count comes before the run."""
        first, whole = self._first, self._whole
        earlier = whole.on(whole.t <= 0).trimmed()
        if not len(earlier.dates):
            return np.zeros_like(infections)
        profile, steady = self.simulation.profile(growth), self._expected(np.ones_like(growth))
        waning = safe_divide(profile.waning * first.geography.population, self._residents).sum(1)
        lag = self._lag()
        # The counts of one day, at one infection a day for each resident.
        daily = (steady / first.spans if first.of_events else steady).mean(axis=0)
        shares = np.zeros(len(first.columns))
        for at, column in enumerate(first.columns):
            if column.label in earlier.areas:
                counts, t = _over_their_days(earlier, list(earlier.areas).index(column.label))
                shares[at] = counts @ np.exp(waning[column.places].mean() * (t - lag)) / daily[at]
        # Those infected too lately to be counted by then are as many as the lag between the two.
        rate = np.log(growth) / WEEK
        unseen = infections * lag * exprel(-rate * lag)
        people = self.simulation.model.people
        ill = infections * sum(
            x.sum(1, keepdims=True) for n, x in profile.ill.items() if n in people
        )
        recent = safe_divide(unseen - ill, self._residents)
        share = self._by_place(shares, np.average(shares, weights=first.people))
        # Immunity wanes only once the illness is over.
        share = share * (1 + waning[:, None] * safe_divide(ill, infections))
        return (share + recent).clip(0, constants.MOST_IMMUNE)

    @cached_property
    def _whole(self) -> Observed:
        """All the table's counts, as they will finally stand and with no pattern by weekday."""
        if self.source.is_survey or self.source.running_total:
            raise InputError(
                f"{self.source.key} is a survey or a running total. Name other observations as "
                "`counts`, or state `infections`, `growth` and `immune`."
            )
        whole = read_whole(self.source.changed(start=None, weekly=False), self.simulation)
        whole = with_falls_as_zero(whole).of_all_ages()
        return replace(whole, source=whole.source.changed(weekday=None))

    @cached_property
    def _first(self) -> Observed:
        """The first counts within the run, by week if there are enough of them."""
        whole, start = self._whole, self.simulation.dates[0]
        inside = whole.without(whole.t[:, None] - whole.spans + 1 < whole.of_events)
        inside = inside.on(inside.dates >= as_day(self.source.start or start)).trimmed()
        reach = constants.FIRST_WEEKS * WEEK * ONE_DAY
        if not len(inside.dates) or inside.dates[0] - inside.days * ONE_DAY > start + reach:
            raise InputError(
                f"{self.source.key} has no count in the run's first {constants.FIRST_WEEKS} weeks, "
                f"from {start}. Move `start` to the first counts, or state `infections`."
            )
        rows = int((inside.dates < inside.dates[0] + reach).sum())
        inside = inside.on(slice(max(rows, 2))).trimmed()
        weeks = inside.in_weeks(inside.dates[-1]).trimmed()
        return (
            weeks if len(weeks.dates) > 1 and weeks.areas.keys() == inside.areas.keys() else inside
        )

    @property
    def _residents(self) -> NDArray[np.float64]:
        return self.simulation.geography.residents[:, None]

    @property
    def _least(self) -> float:
        """What a zero counts as, so that an area without any count still has a few infections."""
        return np.nanmean(self._first.counts) / 100 + 1e-300 if self._first.ratio else 0.5

    def _by_place(self, values: NDArray[np.float64], otherwise: float) -> NDArray[np.float64]:
        """Gives each place the value of the smallest area that counts it."""
        found, columns = np.full(self._residents.shape, otherwise), self._first.columns
        for at in np.argsort([-len(column.places) for column in columns]):
            found[columns[at].places] = values[at]
        return found

    def _lag(self) -> float:
        """Returns the mean days from an infection to its count, from how growth lowers counts."""
        rate, first = 1e-3, self._first
        steady, growing = (
            self._expected(np.full(self._residents.shape, np.exp(WEEK * each)))
            for each in (0, rate)
        )
        middles = first.t[:, None] - (first.spans if first.of_events else first.spans - 1) / 2
        return float(np.mean(middles - np.log(growing / steady) / rate))

    def _expected(self, growth: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the first counts [date, column] at one infection a day for each resident."""
        first = replace(self._first, earlier_growth=growth[:, 0])
        profile, days = self.simulation.profile(growth), np.arange(max(first.t[-1], 1) + 1)
        weeks = days[:, None, None] / WEEK

        def expected(size: float) -> NDArray[np.float64]:
            series = self._series(profile, size * self._residents * growth**weeks, growth)
            return ObservationModel(first).expected(series)

        return (expected(TRACE) - expected(0.0)) / TRACE

    def _series(
        self, profile: Profile, infections: NDArray[np.float64], growth: NDArray[np.float64]
    ) -> dict[str, NDArray[np.float64]]:
        """Returns the counted series [date, place, age], as a run records them."""
        simulation, model = self.simulation, self.simulation.model
        zeros = 0 * infections * simulation.geography.population
        series = {
            name: zeros + people + infections * profile.ill.get(name, 0.0)
            for name, people in simulation.initial_state.items()
        }
        day_before = infections * growth ** (-0.5 / WEEK)  # a row holds the events up to it
        for name, positions in model.named_transitions.items():
            series[name] = zeros + day_before * sum(profile.flows.get(at, 0.0) for at in positions)
        known = {**simulation.values_before_measures(), **simulation.capacities, **series}
        known[POPULATION] = sum(series[name] for name in model.people)
        name, share = self.source.series, self._first.ratio
        formulas = dict(share.parts if share else ())
        formulas |= {name: model.formulas[name]} if name in model.formulas else {}
        return series | {name: zeros + evaluate(each, known) for name, each in formulas.items()}


def _over_their_days(
    observed: Observed, column: int
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Returns a column's counts and their days. A level stands for the days since the last."""
    seen = np.isfinite(observed.counts[:, column])
    counts, t = observed.counts[seen, column], observed.t[seen]
    if observed.of_events and not observed.ratio:
        return counts, t
    return counts * np.diff(t, prepend=t[0] - observed.spans[seen, column][0]), t
