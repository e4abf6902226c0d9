"""Forecasts from many dates beside what then happened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.inference.scoring import LEVELS, covers, weighted_interval_score
from quaranta.study.study import Study

MODEL, FLAT, TREND = "quaranta", "flat", "trend"
KEYS = ["reference_date", "target", "horizon", "location", "target_end_date"]
FORECAST = ["reference_date", "horizon", "location"]


def as_rows(quantiles: Array, date: np.datetime64, areas: Sequence[str]) -> pd.DataFrame:
    """Quantiles [horizon, area, level] as a row for each forecast and a column for each level."""
    keys = [[pd.Timestamp(date)], range(1, len(quantiles) + 1), areas]
    index = pd.MultiIndex.from_product(keys, names=FORECAST)
    return pd.DataFrame(quantiles.reshape(-1, len(LEVELS)), index, LEVELS).dropna()


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """Take one from `backtest`.

    Attributes:
        target: the name of the observations, and `series` the model's name for what they count.
        quantiles: `as_rows` of every date, under a first index level `model_id`.
        observed: weekly values, indexed by `target_end_date` and `location`.
    """

    study: Study = field(repr=False)
    target: str
    series: str
    quantiles: pd.DataFrame
    observed: pd.Series

    @cached_property
    def keys(self) -> pd.DataFrame:
        keys = self.quantiles.index.to_frame(index=False).assign(target=self.target)
        ends = keys["reference_date"] + pd.to_timedelta(7 * keys["horizon"], unit="D")
        return keys.assign(target_end_date=ends)[["model_id", *KEYS]]

    def hubverse(self, models: Iterable[str]) -> pd.DataFrame:
        chosen = self.keys["model_id"].isin(models).to_numpy()
        rows = self.keys.loc[self.keys.index[chosen].repeat(len(LEVELS))]
        return rows.assign(
            output_type="quantile",
            output_type_id=np.tile(LEVELS, chosen.sum()),
            value=self.quantiles.to_numpy()[chosen].ravel(),
        )

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Of the weeks that were observed, and that every model has forecast."""
        weeks = pd.MultiIndex.from_frame(self.keys[["target_end_date", "location"]])
        observed, quantiles = self.observed.reindex(weeks).to_numpy(), self.quantiles.to_numpy()
        scores = self.keys.assign(
            observed=observed,
            median=self.quantiles[0.5].to_numpy(),
            wis=weighted_interval_score(quantiles, observed),
            coverage_50=covers(quantiles, observed, 0.5).astype(int),
            coverage_90=covers(quantiles, observed, 0.9).astype(int),
        )
        by_all = scores.groupby(FORECAST)["model_id"].transform("size") == len({MODEL, FLAT, TREND})
        return scores[by_all & np.isfinite(observed)]

    def means(self, by: str | None = None) -> pd.DataFrame:
        """Mean `wis` and coverage by model, and by a column of `scores`.

        `relative_wis` is the mean score over the flat forecast's.
        """
        groups = self.scores.groupby([by, "model_id"] if by else "model_id", sort=False)
        means = groups[["wis", "coverage_50", "coverage_90"]].mean()
        flat = means["wis"].xs(FLAT, level="model_id") if by else means["wis"][FLAT]
        return means.assign(relative_wis=means["wis"].div(flat, level=by))
