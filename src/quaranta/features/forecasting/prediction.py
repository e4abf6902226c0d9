"""This module holds one date's pooled forecast, and adds the total over the areas to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quaranta.arrays import Array
from quaranta.features.forecasting.constants import NOWCAST_WEEKS, WEEKS_AHEAD
from quaranta.features.forecasting.protocol import DEFAULT_MEMBERS
from quaranta.geography.geography import ALL
from quaranta.observations.data import Observed
from quaranta.time_units import ONE_WEEK

HORIZONS = np.arange(1 - NOWCAST_WEEKS, WEEKS_AHEAD + 1)  # weeks after the last count


@dataclass(frozen=True, eq=False)
class Prediction:
    """A prediction is the nowcast and the pooled forecast from one date, as sample paths."""

    date: np.datetime64  # what was known on it was used
    reported: Observed  # weekly, as it stood then
    by_area: Array  # [draw, horizon, area], with NaN for a recent week that has no count
    growth_by_area: Array  # [draw, area]: of infections in the last week, in logarithms
    weights: Array  # [member], averaged over the areas
    members: Array  # quantiles [member, week ahead, area, level]
    member_names: tuple[str, ...] = DEFAULT_MEMBERS

    @property
    def last(self) -> np.datetime64:
        """This date ends the last week with counts."""
        return self.reported.dates[-1]

    @property
    def ends(self) -> Array:
        """These dates end the week of each horizon."""
        return self.last + ONE_WEEK * HORIZONS

    @cached_property
    def places(self) -> dict[str, Array]:
        """These are the places of each area, and of their total if there are several."""
        areas = self.reported.areas
        if len(areas) == 1 or ALL in areas:
            return areas
        return areas | {ALL: np.unique(np.concatenate(list(areas.values())))}

    @property
    def whole(self) -> str:
        """This is the name of the total, or of the only area."""
        return ALL if ALL in self.places else next(iter(self.places))

    @cached_property
    def people(self) -> Array:
        """The residents of each area or total are a limit on its counts."""
        residents = self.reported.geography.residents
        return np.array([residents[own].sum() for own in self.places.values()])

    @cached_property
    def paths(self) -> Array:
        """The paths are [draw, horizon, area or total]."""
        by_area = np.minimum(self.by_area, self.people[: self.by_area.shape[-1]])
        paths = self.with_total(_with_gaps_filled(by_area))
        paths[..., : by_area.shape[-1]] = by_area
        return paths

    @cached_property
    def growth(self) -> Array:
        """Growth is [draw, area or total]. In the total, each area weighs as next week's counts."""
        sizes = self.by_area[:, NOWCAST_WEEKS].mean(axis=0) + 0.1
        return self.with_total(self.growth_by_area * sizes) / self.with_total(sizes)

    def with_total(self, table: Array) -> Array:
        """Append to a table [..., area] its total, which counts no place twice."""
        if len(self.places) == table.shape[-1]:
            return table
        total = table[..., self.reported.columns_in("all")[ALL]].sum(axis=-1, keepdims=True)
        return np.concatenate([table, total], axis=-1)


def _with_gaps_filled(paths: Array) -> Array:
    """Fill in paths [draw, horizon, area] wherever an area lacks a week that others have.

    Each path is interpolated on a logarithmic scale, so one area's gap does not empty the total.
    """
    known = np.isfinite(paths[0])
    filled, weeks = paths.copy(), np.arange(len(known))
    for week, area in np.argwhere(~known & known.any(axis=1, keepdims=True)):
        own = weeks[known[:, area]]
        weights = [np.interp(week, own, unit) for unit in np.eye(len(own))]
        filled[:, week, area] = np.expm1(np.log1p(paths[:, own, area]) @ weights).round()
    return filled
