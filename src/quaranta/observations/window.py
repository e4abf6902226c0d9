"""Cutting counts to the dates that are fitted, and summing them to weeks."""

from dataclasses import replace

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.geography.strays import share_of
from quaranta.observations import periods
from quaranta.observations.corrections import with_falls_as_zero
from quaranta.observations.observed import Observed
from quaranta.policy.values import as_day
from quaranta.tables import rhythm
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY, WEEK


def in_window(observed: Observed) -> Observed:
    """Blank the counts before the observations' own `start` and after their `end`."""
    start, end, dates = observed.source.start, observed.source.end, observed.dates
    early = dates < as_day(start) if start is not None else False
    late = dates > as_day(end) if end is not None else False
    return observed.without(np.broadcast_to(early | late, dates.shape)[:, None])


def within_the_run(observed: Observed, simulation: Simulation) -> Observed:
    """Keep the counts whose days all lie in the window and the run, in weeks if asked."""
    source = observed.source
    observed = in_window(observed).trimmed()
    if source.weekly and len(observed.dates) and observed.days < WEEK:
        observed = _weekly(observed)
    by_period = observed.of_events and not source.running_total
    t = observed.t[:, None]
    outside = (t - observed.spans + 1 < by_period) | (t >= len(simulation.dates))
    inside = observed.without(outside).trimmed()
    if not len(inside.dates):
        first = simulation.dates[0] + by_period * ONE_DAY
        raise InputError(
            f"no count lies within its window and the run, {first} to "
            f"{simulation.dates[-1]}. Look at the table's dates, and at `start` and `end`."
        )
    if count := int((outside & np.isfinite(observed.counts)).sum()):
        told, whole = (
            f"left out {counted(count, 'count')} outside the run",
            np.nansum(observed.counts),
        )
        share = share_of(whole - np.nansum(inside.counts), whole)
        return inside.noting(f"{told}: {share}" if by_period else told)
    return inside


def _weekly(observed: Observed) -> Observed:
    """Weeks that end on the last date. A backlog takes in the whole of each week that it meets."""
    source, last = observed.source, observed.dates[-1]
    if source.running_total:
        return observed.on((last - observed.dates).astype(int) % WEEK == 0)
    observed = with_falls_as_zero(observed)
    weeks = observed.in_weeks(observed.dates[-1])
    if source.pooled:
        weeks = periods.with_longer_weeks(observed, weeks)
    lost = np.nansum(observed.counts) - np.nansum(weeks.counts)
    if observed.of_events and not np.isfinite(weeks.counts).any():
        raise InputError(f"no week has counts for all its days. {rhythm.WHICH_PERIOD}")
    if observed.of_events and lost >= 1:
        weeks = weeks.noting(
            f"left out {share_of(lost, np.nansum(observed.counts))} in weeks that lack a day"
        )
    return replace(weeks, counts=weeks.counts.round(9))
