"""How far one area's epidemic lags another's."""

import numpy as np
import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.engine.results import Run

ARRIVAL = 1e-4  # the share of residents ever infected at which an epidemic has arrived


def observed_delays(totals: pd.DataFrame, population: pd.Series) -> pd.Series:
    """Days behind the leading area, from running totals by date and area (Scala et al., 8.3).

    Two curves per head are compared over the range of values that both take: the delay is the
    difference between their mean dates within it. NaN where they share none.
    """
    days = pd.Series((totals.index - totals.index[0]).days, totals.index)
    curves = {area: (total / population[area])[total > 0] for area, total in totals.items()}
    curves = {area: curve for area, curve in curves.items() if len(curve)}

    def behind(curve: pd.Series, other: pd.Series) -> float:
        low, high = max(curve.min(), other.min()), min(curve.max(), other.max())
        own, others = (days[each.index[each.between(low, high)]].mean() for each in (curve, other))
        return own - others

    leader = max(curves.values(), key=np.sum, default=None)
    delays = pd.Series({area: behind(curve, leader) for area, curve in curves.items()}, dtype=float)
    return (delays - delays.min()).reindex(totals.columns)


def arrival_delays(run: Run, areas: list[str]) -> pd.Series:
    """Days behind the leading area at which the run's epidemic arrives. NaN if it never does."""
    geography = run.simulation.geography
    infected = run.series["infections"].sum(axis=-1).cumsum(axis=0)
    arrivals = {}
    for area in areas:
        places = geography.areas[area]
        reached = safe_divide(infected[:, places].sum(axis=1), geography.residents[places].sum())
        arrivals[area] = np.interp(ARRIVAL, reached, np.arange(len(reached)), right=np.nan)
    delays = pd.Series(arrivals)
    return delays - delays.min()
