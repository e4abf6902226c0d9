"""Counts that came after a fit, beside what each scenario expected of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.inference.observations import Observed
from quaranta.inference.scoring import band, quantiles_of, weighted_interval_score

BAND = 0.95
TIE = 0.05  # of the width of the baseline's band: scores closer than this differ by chance
BELOW, INSIDE, ABOVE = "below", "inside", "above"


def compare(weekly: Observed, draws: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each area, observed week and scenario, from its counts [draw, week, area].

    The first scenario is the baseline. `score` is the mean weighted interval score of
    log(1 + count) in the weeks so far, so that every week weighs alike; `following` is the
    scenario whose score is lowest, and the first of them if several are as good.
    """
    keys = pd.MultiIndex.from_product([weekly.dates, list(weekly.areas)], names=["date", "place"])
    frames = {name: _beside(weekly.counts, counts, keys) for name, counts in draws.items()}
    rows = pd.concat(frames, names=["scenario"]).dropna(subset="observed").reset_index()
    so_far = rows.groupby(["scenario", "place"])["score"]
    rows["score"] = so_far.cumsum() / (so_far.cumcount() + 1)
    weeks = rows.groupby(["place", "date"])
    width = np.log1p(weeks["upper"].transform("first")) - np.log1p(
        weeks["lower"].transform("first")
    )
    as_good = rows["score"] <= weeks["score"].transform("min") + TIE * width
    rows["following"] = rows["scenario"].where(as_good).groupby(weeks.ngroup()).transform("first")
    rows["left_baseline"] = (weeks["position"].transform("first") != INSIDE).astype(int)
    order = {area: position for position, area in enumerate(weekly.areas)}
    rows = rows.iloc[np.lexsort((rows["date"], rows["place"].map(order)))]
    return rows[["place", "date", "scenario", *rows.columns[3:]]].reset_index(drop=True)


def latest(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of each area's last week."""
    return rows[rows["date"] == rows.groupby("place")["date"].transform("max")]


def _beside(observed: Array, draws: Array, keys: pd.MultiIndex) -> pd.DataFrame:
    quantiles = quantiles_of(draws)
    lower, upper = band(quantiles, BAND)
    columns = {
        "observed": observed,
        "value": np.median(draws, axis=0),
        "lower": lower,
        "upper": upper,
        "position": np.select([observed < lower, observed > upper], [BELOW, ABOVE], INSIDE),
        "score": weighted_interval_score(np.log1p(quantiles), np.log1p(observed)),
    }
    return pd.DataFrame({name: table.ravel() for name, table in columns.items()}, keys)
