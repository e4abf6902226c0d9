"""This module turns a forecast into tables, and scores past forecasts against later counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting import baselines
from quaranta.features.forecasting.check import HORIZON, ForecastPlan
from quaranta.features.forecasting.constants import NOWCAST_WEEKS, WEEKS_AHEAD
from quaranta.features.forecasting.hub_files import hub_files
from quaranta.features.forecasting.prediction import HORIZONS, Prediction
from quaranta.features.forecasting.reproduction import rt_at
from quaranta.inference.posterior import Posterior
from quaranta.inference.scoring import (
    LEVELS,
    covers,
    quantiles_of,
    ratio_interval,
    weighted_interval_score,
)
from quaranta.observations.data import Observed, in_weeks
from quaranta.study.study import Study
from quaranta.time_units import WEEK

MODEL, FLAT, TREND = "quaranta", "flat", "trend"
KEYS = ["reference_date", "target", "horizon", "location", "target_end_date"]
FORECAST = ["reference_date", "horizon", "location"]
COVERAGES = {"coverage_50": 0.5, "coverage_90": 0.9, "coverage_95": 0.95}
RISE = "rise"


def as_rows(quantiles: Array, date: np.datetime64, areas: Sequence[str]) -> pd.DataFrame:
    """Lay out quantiles [horizon, area, level] with a row for each horizon and area."""
    keys = [[pd.Timestamp(date)], HORIZONS[-len(quantiles) :], areas]
    index = pd.MultiIndex.from_product(keys, names=FORECAST)
    return pd.DataFrame(quantiles.reshape(-1, len(LEVELS)), index, LEVELS).dropna()


def hubverse(quantiles: pd.DataFrame, target: str) -> pd.DataFrame:
    """Turn the table of `as_rows` into the hubverse layout, which has a row for each level."""
    keys = _keys(quantiles, target)
    return keys.loc[keys.index.repeat(len(LEVELS))].assign(
        output_type="quantile",
        output_type_id=np.tile(LEVELS, len(keys)),
        value=quantiles.to_numpy().ravel(),
    )


def _keys(quantiles: pd.DataFrame, target: str) -> pd.DataFrame:
    keys = quantiles.index.to_frame(index=False).assign(target=target)
    ends = keys["reference_date"] + pd.to_timedelta(WEEK * keys["horizon"], unit="D")
    return keys.assign(target_end_date=ends).filter(["model_id", *KEYS])


def _hub_files(
    study: Study, plan: ForecastPlan, predictions: Iterable[Prediction]
) -> dict[str, pd.DataFrame]:
    return hub_files(plan.hub, predictions, study.file.seed) if plan.hub else {}


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """A backtest's result holds forecasts from past dates and their scores. See `backtest`.

    Attributes:
        target: the name of the observations, and `series` the model's name for what they count.
        quantiles: `as_rows` of every date, under a first index level `model_id`.
        observed: weekly values, indexed by `target_end_date` and `location`.
        predictions: each date's forecast, whole.
    """

    study: Study = field(repr=False)
    target: str
    series: str
    quantiles: pd.DataFrame
    observed: pd.Series
    plan: ForecastPlan = field(repr=False)
    predictions: Sequence[Prediction] = field(repr=False)

    @cached_property
    def keys(self) -> pd.DataFrame:
        return _keys(self.quantiles, self.target)

    def hubverse(self, models: Iterable[str]) -> pd.DataFrame:
        return hubverse(self.quantiles[self.keys["model_id"].isin(models).to_numpy()], self.target)

    def hub_files(self) -> dict[str, pd.DataFrame]:
        """Return, by name, the file of each date that is a round of the study's hub."""
        return _hub_files(self.study, self.plan, self.predictions)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The scores cover the weeks that were observed, and that every model has forecast."""
        weeks = pd.MultiIndex.from_frame(self.keys[["target_end_date", "location"]])
        observed, quantiles = self.observed.reindex(weeks).to_numpy(), self.quantiles.to_numpy()
        scores = self.keys.assign(
            observed=observed,
            median=self.quantiles[0.5].to_numpy(),
            wis=weighted_interval_score(quantiles, observed),
            **{k: covers(quantiles, observed, share).astype(int) for k, share in COVERAGES.items()},
        )
        by_all = scores.groupby(FORECAST)["model_id"].transform("size") == len({MODEL, FLAT, TREND})
        return scores[by_all & np.isfinite(observed)]

    def means(self, by: str | None = None) -> pd.DataFrame:
        """Return the mean `wis` and coverage by model, and by a column of `scores`.

        `relative_wis` is the mean score over the flat forecast's. `bias` is the sum of the medians
        over that of the counts, less one.
        """
        groups = self.scores.groupby([by, "model_id"] if by else "model_id", sort=False)
        means = groups[["wis", *COVERAGES]].mean()
        flat = means["wis"].xs(FLAT, level="model_id") if by else means["wis"][FLAT]
        bias = groups["median"].sum() / groups["observed"].sum() - 1
        return means.assign(relative_wis=means["wis"].div(flat, level=by), bias=bias)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """This 95 % interval of `relative_wis` resamples blocks of dates. Too few give NaN."""
        sums = self.scores.pivot_table("wis", "reference_date", "model_id", aggfunc="sum")
        apart = np.median(np.diff(sums.index)) if len(sums) > 1 else HORIZON
        block = int(np.ceil(HORIZON / apart))
        return ratio_interval(sums[MODEL].to_numpy(), sums[FLAT].to_numpy(), block)

    @cached_property
    def members(self) -> pd.DataFrame:
        """This table has each member's weight on each date, and its mean score alone."""
        rows = []
        for each in self.predictions:
            cells = pd.MultiIndex.from_product(
                [each.ends[NOWCAST_WEEKS:], list(each.reported.areas)]
            )
            later = self.observed.reindex(cells).to_numpy().reshape(WEEKS_AHEAD, -1)
            alone = weighted_interval_score(each.members, later)
            scores = pd.DataFrame(alone.reshape(len(alone), -1))
            columns = {
                "member": each.member_names,
                "weight": each.weights,
                "wis": scores.mean(axis=1),
            }
            rows.append(pd.DataFrame({"reference_date": each.last, **columns}))
        return pd.concat(rows, ignore_index=True)


def scored(
    study: Study, plan: ForecastPlan, predictions: Sequence[Prediction], truth: Observed
) -> BacktestResult:
    """Set the predictions and their baselines beside the weekly counts of `truth`."""
    rows = pd.concat(map(_beside_the_baselines, predictions))
    lasts = {int(each.last.astype(int)) % WEEK: each.last for each in predictions}  # by weekday
    weeks = (in_weeks(truth, last + HORIZON) for last in lasts.values())
    table = pd.concat(pd.DataFrame(w.counts, w.dates, list(w.areas)) for w in weeks).sort_index()
    observed = table.rename_axis(index="target_end_date", columns="location").stack().dropna()
    source = truth.source
    return BacktestResult(study, source.name, source.series, rows, observed, plan, predictions)


def _beside_the_baselines(prediction: Prediction) -> pd.DataFrame:
    counts, areas = prediction.reported.counts, list(prediction.reported.areas)
    quantiles = {
        MODEL: quantiles_of(prediction.paths[:, NOWCAST_WEEKS:, : len(areas)]),
        FLAT: baselines.flat(counts, WEEKS_AHEAD),
        TREND: np.minimum(
            baselines.trend(counts, WEEKS_AHEAD), prediction.people[: len(areas), None]
        ),
    }
    rows = {model: as_rows(table, prediction.last, areas) for model, table in quantiles.items()}
    return pd.concat(rows, names=["model_id"])


@dataclass(frozen=True, eq=False)
class ForecastResult:
    """A forecast's result holds its tables and its track record. Take one from `forecast`.

    A horizon counts weeks from the last count, and the location `all` is the total.

    Attributes:
        record: the method's earlier forecasts, scored on what is known by now; or None.
        simulation: the study's, as it stood on the date.
        posterior: the fit that was a member of the ensemble, if any.
        unused_fit: why the study's stored fit was not, if it has one.
    """

    study: Study = field(repr=False)
    plan: ForecastPlan = field(repr=False)
    prediction: Prediction = field(repr=False)
    record: BacktestResult | None = field(repr=False)
    simulation: Simulation = field(repr=False)
    posterior: Posterior | None = field(default=None, repr=False)
    unused_fit: str = ""

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """The quantiles have a row for each horizon and location, and a column for each level."""
        prediction = self.prediction
        return as_rows(quantiles_of(prediction.paths), prediction.last, list(prediction.places))

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The paths have a row for each week and location, and a column for each draw."""
        prediction = self.prediction
        index = self._cells(slice(None))
        return pd.DataFrame(prediction.paths.reshape(len(prediction.paths), -1).T, index).dropna()

    @cached_property
    def rt(self) -> pd.DataFrame:
        """Rt in the last counted week has a median, 95 % interval and `above_one`, by location."""
        draws = rt_at(self.prediction.growth, self.simulation)
        value, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        columns = {"value": value, "lower": lower, "upper": upper, "above_one": (draws > 1).mean(0)}
        return pd.DataFrame(columns, pd.Index(list(self.prediction.places), name="location"))

    @cached_property
    def chances(self) -> pd.DataFrame:
        """These are the chances that a count is above the last week's (`rise`) or a capacity.

        `chance` is for that week, and `chance_by_then` for any week up to it.
        """
        prediction, simulation = self.prediction, self.study.baseline.simulation
        levels = [(RISE, prediction.paths[:, NOWCAST_WEEKS - 1, None])]
        for name in self.plan.capacities:
            amounts = np.asarray(simulation.capacities[name]).sum(axis=-1)
            totals = np.array([amounts[places].sum() for places in prediction.places.values()])
            levels.append((f"above {name}", totals[None, None]))
        tables = {}
        for event, level in levels:
            above, middle = prediction.paths[:, NOWCAST_WEEKS:] > level, np.median(level, axis=0)
            columns = {
                "level": np.tile(middle, (WEEKS_AHEAD, 1)),
                "chance": above.mean(axis=0),
                "chance_by_then": np.maximum.accumulate(above, axis=1).mean(axis=0),
            }
            cells = {name: table.ravel() for name, table in columns.items()}
            tables[event] = pd.DataFrame(cells, self._cells(slice(NOWCAST_WEEKS, None))).dropna()
        return pd.concat(tables, names=["event"])

    def hub_files(self) -> dict[str, pd.DataFrame]:
        """Return, by name, the file for the study's hub, if it has a round for these counts."""
        return _hub_files(self.study, self.plan, [self.prediction])

    def _cells(self, weeks: slice) -> pd.MultiIndex:
        labels = [self.prediction.ends[weeks], list(self.prediction.places)]
        return pd.MultiIndex.from_product(labels, names=["target_end_date", "location"])
