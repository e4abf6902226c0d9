"""Warnings of counts that the model cannot follow, for a reason that can be named."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.geography.matching import name_places
from quaranta.inference.priors import ResolvedUnknown
from quaranta.observations.delays import Delay, delayed
from quaranta.observations.observed import Observed
from quaranta.policy.dates import days_from
from quaranta.time_units import ONE_DAY

# These tune only a warning. Their origin is unrecorded.
MEAN_DELAYS = range(2, 22)  # days
BEFORE, AFTER = 14, 28  # the days around a measure's start in which a lag shows
CLEAR_GAIN = 25  # in the sum of squared errors, over their variance


def out_of_reach(simulation: Simulation, unknowns: Sequence[ResolvedUnknown]) -> Array:
    """Returns a mask of the places that have no seeds, and no chain of flows from any."""
    geography = simulation.geography
    nowhere = np.zeros(len(geography.ids), dtype=bool)
    seeds = [simulation.initial_state[name][None] for name in simulation.model.ill]
    seeded = nowhere.copy()
    for table in [*seeds, *simulation.import_tables.values()]:
        seeded |= (np.asarray(table) > 0).any(axis=(0, 2))
    by_area = any(each.by and each.path[0] in ("initial", "imports") for each in unknowns)
    if by_area or simulation.moves or not seeded.any():
        return nowhere  # only the fit can tell
    if geography.flows is None:
        return ~seeded
    groups = connected_components(geography.flows > 0, directed=False)[1]
    return ~np.isin(groups, groups[seeded])


def never_expected(observed: Observed, expected: Array) -> Array:
    """Returns a mask of the places where a fit expects next to nothing on every date."""
    found = np.zeros(len(observed.geography.ids), dtype=bool)
    for column, own in zip(observed.columns, expected.T, strict=True):
        found[column.places] |= own.max() < 1e-9
    return found


def unreached(observed: Observed, places: Array) -> Iterator[str]:
    """Warns of counts in the masked `places`, which no infection can reach."""
    counted = np.nan_to_num(observed.counts - observed.widths / 2) > 0
    columns = [c for c, own in enumerate(observed.columns) if places[own.places].all()]
    columns = [c for c in columns if counted[:, c].any()]
    if columns and observed.of_events and not observed.source.is_survey:
        lost = np.unique(np.concatenate([observed.columns[c].places for c in columns]))
        first = observed.dates[counted[:, columns].any(axis=1)][0]
        yield (
            f"{observed.source.key}: there are counts from {first} in "
            f"{name_places(observed.geography, lost)}, which no infection can reach. Give it seeds "
            "in [initial] or [[imports]], or flows in geography.flows."
        )


def lagging(observed: Observed, expected: Array, simulation: Simulation) -> Iterator[str]:
    """Warns if, around a measure's start, a delayed copy of the fit follows the counts better.

    A fit makes up for a missing delay with its rates, so each copy is given a free trend.
    """
    source = observed.source
    if source.delay or source.is_survey or source.running_total or not observed.of_events:
        return
    daily = _daily_totals(observed, expected)
    if daily is None:
        return
    for measure in simulation.measures:
        if measure.is_rule or measure.start is None:
            continue
        start = simulation.dates[0] + int(days_from(simulation.dates[0], measure.starts)) * ONE_DAY
        since = (observed.dates - start).astype(int)
        near = (since >= -BEFORE) & (since <= AFTER) & np.isfinite(observed.counts).all(axis=1)
        if (since[near] < 0).sum() < 2 or near.sum() < 6:
            continue
        errors = {mean: _misfit(observed, daily, near, mean) for mean in (0, *MEAN_DELAYS)}
        best = min(errors, key=errors.__getitem__)
        variance = max(errors[best] / (near.sum() - 3), 1.0)
        if errors[0] - errors[best] > max(CLEAR_GAIN * variance, errors[best]):
            yield (
                f"{source.key}: around {start}, when “{measure.name}” starts, the counts of all "
                "places lag the model. A delay from event to report may be the cause. State it, "
                f"as in delay = {{ mean = {best}, shape = 4 }}, or estimate it with "
                f'delay = {{ mean = "lognormal({best}, 0.5)", shape = 4 }}.'
            )
            return


def _daily_totals(observed: Observed, expected: Array) -> Array | None:
    """Interpolates the expected counts to a total for each day of the run."""
    rates = (expected / observed.spans).sum(axis=1)
    middles = observed.t - (observed.spans.mean(axis=1) - 1) / 2
    if (np.diff(middles) <= 0).any():
        return None
    return np.interp(np.arange(observed.t[-1] + 1), middles, rates)


def _misfit(observed: Observed, daily: Array, near: Array, mean: int) -> float:
    """Returns the Poisson-weighted squared error of log(count / model) about a straight line."""
    if mean:
        weights = Delay(mean=float(mean), shape=4.0).weights({"mean": mean, "shape": 4})
        daily = delayed(daily[:, None], weights, 0.0)[:, 0]
    so_far, t = np.cumsum(daily), observed.t[near]
    spans, counts = observed.spans[near].max(axis=1), observed.counts[near].sum(axis=1)
    modelled = so_far[t] - so_far[np.maximum(t - spans, 0)]
    weights = np.sqrt(np.maximum(counts, 0) + 0.5)
    ratios = np.log(weights**2 / (modelled + 0.5))
    return float(
        np.sum((weights * (ratios - np.polyval(np.polyfit(t, ratios, 1, w=weights), t))) ** 2)
    )
