"""Placebo checks: terms that can have had no effect, tried on the fit to see if they get one.

Orders follow high counts, so not every such term is a fair test.

- Mock orders follow each place's earlier counts. They depend on the past alone, so a sound model
  finds nothing in them. An effect shows that something else acts when counts are high.
- Another place's orders show a shared trend, or intervals that are too narrow.
- The orders of two weeks later depend on today's transmission, and so get a factor above one even
  in a sound model. Only a factor below one fails: transmission then fell before the orders came.

The first and the last fail only if they would also move an estimated effect, since with enough
counts any model has some flaw that does no harm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from quaranta.arrays import Array, ByDatePlace
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.approximation.added_term import AddedTerm, AddedTerms
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.effects import constants
from quaranta.inference.effects.contrasts import Contrasts, fitted_days, has_levels
from quaranta.inference.effects.factors import estimated_calendars
from quaranta.inference.fit_problem import FitProblem
from quaranta.inference.posterior import EFFECTS, Posterior
from quaranta.jobs.progress import step
from quaranta.observations.data import Observed
from quaranta.policy.calendar import Calendar
from quaranta.time_units import ONE_DAY

COUNTS, LEAD, ELSEWHERE = "counts", "lead", "elsewhere"
NORMAL_95 = 1.96


@dataclass(frozen=True)
class Placebo:
    """The outcome of one check. Its fields are stored with posteriors, so their names stay.

    Attributes:
        value, lower, upper: the placebo's factor on transmission, at its strictest.
        score: its distance from one in standard errors; for shuffles, their root mean square.
        level, against, target: the contrast that the placebo moves most.
        moved_to: that contrast's value with the placebo in the model.
        shift: the same move, in the contrast's standard deviations.
    """

    measure: str
    check: str
    value: float
    lower: float
    upper: float
    score: float
    passed: bool
    level: str
    against: str
    target: str
    moved_to: float
    shift: float


def kept_with(posterior: Posterior) -> list[Placebo] | None:
    """Returns the checks that were made when a posterior was fitted, or None if none were."""
    kept = posterior.about.get(EFFECTS)
    return None if kept is None else [Placebo(**each) for each in kept["placebos"]]


def with_placebos(posterior: Posterior, problem: FitProblem) -> Posterior:
    """Makes every check that applies to each calendar with estimated effects, and records them."""
    calendars = estimated_calendars(problem.simulation, posterior.value_maps)
    if not calendars:
        return posterior
    try:
        with step("Trying placebos"):
            contrasts = Contrasts.of(posterior, problem.simulation.with_values(problem.assumed))
            trial = _Trial(contrasts, AddedTerms(_linearised(problem, posterior)))
            found = [asdict(placebo) for each in calendars for placebo in trial.checks(each)]
    except (InputError, np.linalg.LinAlgError) as error:  # the fit itself must not be lost
        problems = (*posterior.problems, f"No placebo could be tried at its estimates: {error}")
        return replace(posterior, problems=problems)
    return replace(posterior, about={**posterior.about, EFFECTS: {"placebos": found}})


def _linearised(problem: FitProblem, posterior: Posterior) -> Linearised:
    """Returns the model linearised at the mode, or at the medians if the method sought none."""
    if problem.mode:
        return problem.mode.linearised
    point = problem.space.start(posterior.mode) * problem.data.active
    return Linearised.at(problem.density, problem.data, point)


@dataclass(frozen=True, eq=False)
class _Trial:
    contrasts: Contrasts
    terms: AddedTerms

    def checks(self, calendar: Calendar) -> Iterator[Placebo]:
        posterior, simulation = self.contrasts.posterior, self.contrasts.simulation
        days, name = fitted_days(posterior, simulation), calendar.name
        orders = strictness(calendar, simulation, days + constants.LEAD_DAYS)
        actual, later = orders[:days], orders[constants.LEAD_DAYS :]
        observed = self.terms.linearised.density.observed
        yield self._judged(name, COUNTS, [mock_orders(observed, simulation.dates[:days])])
        if not np.array_equal(actual, later):
            yield self._judged(name, LEAD, [later])
        if np.ptp(actual, axis=1).any():
            yield self._judged(name, ELSEWHERE, list(_shuffled(actual, posterior.seed)))

    def _judged(self, measure: str, check: str, patterns: Sequence[ByDatePlace]) -> Placebo:
        found = [self.terms.estimate(each, constants.PLACEBO_WIDTH) for each in patterns]
        mean = AddedTerm(*(np.mean(part, axis=0) for part in zip(*found, strict=True)))
        at, change, shift = self._most_moved(measure, mean.move)
        score = mean.value / mean.sd
        if check == ELSEWHERE:
            score = np.sqrt(np.mean([(each.value / each.sd) ** 2 for each in found]))
            failed = score > constants.MOST_SHUFFLED_SCORE
        else:
            evidence = -score if check == LEAD else abs(score)
            failed = evidence > constants.MOST_SCORE and shift > constants.MOST_SHIFT
        value, lower, upper = np.exp(mean.value + NORMAL_95 * mean.sd * np.array([0, -1, 1]))
        moved, moved_to = self.contrasts.each[at], np.exp(self.contrasts.centre[at] + change)
        return Placebo(
            measure, check, float(value), float(lower), float(upper), float(score), not failed,
            moved.level, moved.against, moved.target, float(moved_to), shift,
        )  # fmt: skip

    def _most_moved(self, measure: str, move: Array) -> tuple[int, float, float]:
        """Finds a measure's contrast that moves most, with its change and that in its sds."""
        contrasts, linearised = self.contrasts, self.terms.linearised
        space, points = linearised.density.space, (linearised.point, linearised.point + move)
        before, after = contrasts.logs([space.values(space.estimates(z)) for z in points])
        own = [each.measure == measure and bool(each.estimated) for each in contrasts.each]
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = after - before
            shifts = np.nan_to_num(np.abs(changes) / contrasts.draws.std(axis=0))
        at = int(np.argmax(np.where(own, shifts, -1)))
        return at, float(changes[at]), float(shifts[at])


def strictness(calendar: Calendar, simulation: Simulation, days: int) -> ByDatePlace:
    """Ranks the orders from 0 to 1: by their level's position, or by how many measures apply."""
    extents = list(
        calendar.extents(
            simulation.dates[0] + np.arange(days) * ONE_DAY, simulation.geography
        ).values()
    )
    if has_levels(calendar):
        total = sum(rank * extent for rank, extent in enumerate(extents, start=1))
    else:
        total = sum(extent / (np.abs(extent).max() or 1) for extent in extents)
    return (total - np.min(total)) / (np.ptp(total) or 1)


def mock_orders(observed: Sequence[Observed], dates: Array) -> ByDatePlace:
    """Ranks each place's latest counts per head from 0 to 1, among all places and dates.

    Only counts up to the day before are read, from the set that has the most areas.
    """
    finest = max(observed, key=lambda each: (len(each.areas), np.nansum(each.counts)))
    residents = finest.geography.residents
    members = np.array([np.isin(range(len(residents)), own.places) for own in finest.columns])
    per = finest.tested if finest.source.is_survey else (members @ residents)[None]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = finest.counts / per / (finest.spans if finest.of_events else 1)
    known = pd.DataFrame(rates, pd.DatetimeIndex(finest.dates))
    recent = known.rolling(f"{constants.RECENT_DAYS}D").mean().ffill().to_numpy()
    at_first = np.nanmean(recent[np.isfinite(recent).any(axis=1)][0])  # alike in all places
    latest: Array = np.searchsorted(finest.dates, dates, side="left") - 1
    by_column = np.where(latest[:, None] >= 0, recent[latest], np.nan)
    by_place = np.nan_to_num(by_column, nan=at_first) @ members
    return pd.Series(by_place.ravel()).rank(pct=True).to_numpy().reshape(by_place.shape)


def _shuffled(orders: ByDatePlace, seed: int) -> Iterator[ByDatePlace]:
    """Gives each place another's orders, each time by a further turn of one random ring."""
    ring = np.random.default_rng(seed).permutation(orders.shape[1])
    for turn in range(1, min(len(ring) - 1, constants.SHUFFLES) + 1):
        yield orders[:, np.roll(ring, turn)[np.argsort(ring)]]
