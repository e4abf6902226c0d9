"""Reading the share of events that a table counts, where a study states it by place or date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.observations.declaration import Declaration
from quaranta.policy.values import Timeline, as_day, daily, read_rate


def stated_shares(source: Declaration, simulation: Simulation) -> Array:
    """Read the stated ascertainment, as [date or 1, place or 1].

    Under a prior, the shares are proportions about each estimate.
    """
    share, geography = source.share, simulation.geography
    if share.value is None or isinstance(share.value, int | float):
        return 1.0
    with Problems() as problems, problems.at("reported"):
        value = _timeline(share.value) or read_rate(share.value, geography, None)
        shares = daily(value, simulation.dates)
        if shares.shape[2] > 1:
            raise InputError("it cannot differ by age. Give each band observations of its own.")
        if not (shares > 0).all():
            raise InputError("give every place a share above zero.")
    shares = shares[..., 0]
    if not share.prior:
        return shares
    first = pd.Series(np.broadcast_to(shares[0], len(geography.ids)))
    groups = geography.grouping(share.by or "all").index
    return shares / first.groupby(groups).transform("mean").to_numpy()


def _timeline(value: Any) -> Timeline | None:
    """Shares by date, as in { 2020-03-01 = 0.1, 2020-06-01 = 0.4 }."""
    if not isinstance(value, Mapping) or not value:
        return None
    try:
        dated = {as_day(date): share for date, share in value.items() if "-" in str(date)}
    except InputError:
        return None
    if len(dated) < len(value):
        return None
    dates = sorted(dated)
    return Timeline(np.array(dates), np.array([[dated[date]] for date in dates], dtype=float))
