"""Observations week by week, whatever the rhythm of their table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from quaranta.inference.observations import WEEK, Observed


def in_weeks(observed: Observed, last: np.datetime64, *, events: bool) -> Observed:
    """The weeks that end on `last` and on the same weekday before it, since the run began.

    A week's value is the sum of its `events`, or else the count on its last day. A week that
    lacks a day is a gap.
    """
    days = pd.date_range(observed.origin, last)
    counts = pd.DataFrame(observed.counts, pd.DatetimeIndex(observed.dates)).reindex(days)
    if observed.source.running_total:
        counts = counts.diff(WEEK)
    elif events and observed.days == 1:
        counts = counts.rolling(WEEK).sum().round(9)
    weeks = counts.iloc[:0:-WEEK].iloc[::-1].clip(lower=0)
    return replace(
        observed,
        source=replace(observed.source, running_total=False),
        dates=weeks.index.to_numpy().astype("datetime64[D]"),
        days=WEEK if events else 1,
        counts=weeks.to_numpy(dtype=np.float64),
    )
