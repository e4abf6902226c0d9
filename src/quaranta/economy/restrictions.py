"""The shares of work and of demand that a run's measures leave, by day, place and sector."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.engine.results import Run
from quaranta.policy.measure import Measure
from quaranta.policy.values import daily, place_mask

Shares: TypeAlias = float | Mapping[str, float]


def share_left(run: Run, sectors: Sequence[str], cut: Callable[[Measure], Shares]) -> Array:
    """Give the share that goes on, as [day, place or 1, sector]. Overlapping measures multiply.

    `cut` gives the shares that a measure, or a calendar's level, stops when in full force.
    """
    left = np.ones((len(run.simulation.dates) - 1, 1, len(sectors)))
    for measure in run.simulation.measures:
        if not any(map(cut, measure.parts.values())):
            continue
        for overlay in run.overlays(measure):
            stopped = (
                _stopped(run, measure, part, extent, _in_order(cut(part), sectors))
                for part, extent in overlay
                if cut(part)
            )
            left = left * (1 - sum(stopped))
    return left


def _in_order(shares: Shares, sectors: Sequence[str]) -> Array:
    if isinstance(shares, Mapping):
        return np.array([shares.get(sector, 0.0) for sector in sectors])
    return shares


def _stopped(run: Run, measure: Measure, part: Measure, extent: Array, shares: Array) -> Array:
    simulation = run.simulation
    shares = shares * part.strength * (1.0 if part is measure else measure.strength)
    shares = namespace(shares).where(shares > 1, 1.0, shares)
    where = place_mask(tuple(part.places), simulation.geography)
    lasting = 1 - daily(part.back_to_work, simulation.dates)
    if part is not measure:
        lasting = lasting * (1 - daily(measure.back_to_work, simulation.dates))
    stopped = (extent[..., None] * where * lasting)[:-1] * shares
    if not part.is_graded:
        return stopped
    xp = namespace(stopped)
    return xp.clip(stopped, xp.where(shares < 0, -1.0, 0.0), 1)  # demand may also rise
