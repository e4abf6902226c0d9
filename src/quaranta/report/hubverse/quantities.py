"""This module turns weekly trajectories into the quantity that a target asks for, draw by draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from quaranta.report.hubverse.requests import Request
from quaranta.report.hubverse.section import POPULATION
from quaranta.report.hubverse.tasks import AGE, HORIZON, LOCATION, SCENARIO

DRAW = "draw"
DIMENSIONS = (SCENARIO, LOCATION, AGE, HORIZON, DRAW)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """These are the weekly values behind one target, under the hub's own labels.

    Attributes:
        counts: they have all of `DIMENSIONS`. A draw is one epidemic, in every scenario.
        people: the residents, by location and age group.
        out_of: the series that the study names as a denominator, laid out like `counts`.
    """

    counts: xr.DataArray
    people: xr.DataArray
    out_of: xr.DataArray | None = None


def values_of(request: Request, trajectories: Trajectories) -> xr.DataArray:
    """Return the target's value in each draw. That of a peak's week is its horizon."""
    counts = trajectories.counts.sel(request.labels).sel({HORIZON: request.weeks}).astype(float)
    stated, quantity = request.stated, request.quantity
    if quantity == "cumulative":
        counts = counts.copy(data=counts.cumsum(HORIZON).data)
    factor = _factor(request, trajectories)
    values = counts * factor
    if quantity == "change":
        before = {HORIZON: stated.from_horizon}
        is_change = abs(counts - counts.sel(before, drop=True)) >= stated.least_change
        # Rounding keeps a change that equals a threshold from falling just short of it.
        values = (values - values.sel(before, drop=True)).round(9).where(is_change, 0)
    if quantity == "peak":
        values = values.max(HORIZON)
    elif quantity == "peak_week":
        values = _week_of_peak(values)
    elif quantity == "initial":
        values = values.sel({HORIZON: 0}, drop=True)
    else:
        values = values.sel({HORIZON: request.horizons})
    return values.transpose(*DIMENSIONS, missing_dims="ignore")


def _factor(request: Request, trajectories: Trajectories) -> xr.DataArray | float:
    """Return what a count is multiplied by. A share of nobody is zero."""
    if request.ratio is None:
        return 1.0
    per, out_of = request.ratio
    if isinstance(out_of, Mapping):
        return per / xr.DataArray(list(out_of.values()), {LOCATION: list(out_of)}, [LOCATION])
    if not isinstance(out_of, str):
        return per / out_of
    whole = trajectories.people if out_of == POPULATION else trajectories.out_of
    assert whole is not None
    return (per / whole.where(whole > 0)).fillna(0)


def _week_of_peak(values: xr.DataArray) -> xr.DataArray:
    """Small counts often tie, so one of the highest weeks is taken at random."""
    lots = values.copy(data=np.random.default_rng(0).random(values.shape))
    return lots.where(values == values.max(HORIZON), -1).idxmax(HORIZON)
