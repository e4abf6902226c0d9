"""Over runs by chance: how often an outbreak reaches each area, when, and how often it dies out."""

from statistics import NormalDist

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.features.scenarios.summary import RunSummary
from quaranta.geography.areas import area_totals
from quaranta.report.frames import QUANTILES

ARRIVED, DIED_OUT = ("tally", "arrived"), ("tally", "died_out")


def tally(major_share: float, run: Run) -> RunSummary:
    """One for the day on which it arrived [date, area], and for having died out [area]."""
    model, geography = run.simulation.model, run.simulation.geography
    infected: Array = sum(run.series[name].sum(axis=-1) for name in model.infected)
    infections = run.series["infections"].sum(axis=-1)
    reached = area_totals(geography, (infected + infections).cumsum(axis=0)) > 0
    major = infections.sum(axis=0) > major_share * geography.residents
    over = area_totals(geography, infected[-1] + major) == 0
    return {ARRIVED: np.diff(reached, axis=0, prepend=False), DIED_OUT: reached[-1] & over}


def with_probabilities(quantiles: RunSummary, runs: int) -> RunSummary:
    """Turns the tallies, summed over the runs, into figures."""
    so_far = quantiles[ARRIVED].cumsum(axis=0)
    reached = so_far[-1]
    days = [(so_far < level * reached).sum(axis=0) for level in QUANTILES.values()]
    return {key: table for key, table in quantiles.items() if key not in (ARRIVED, DIED_OUT)} | {
        ("figure", "extinction_chance"): _wilson(quantiles[DIED_OUT], reached),
        ("figure", "arrival_chance"): _wilson(reached, np.full(reached.shape, runs)),
        ("figure", "arrival_day"): np.where(reached > 0, days, np.nan),
    }


def _wilson(count: Array, trials: Array) -> Array:
    """[quantile, area]: a share, between the ends of Wilson's score intervals."""
    z = np.array([NormalDist().inv_cdf(level) for level in QUANTILES.values()])[:, None]
    trials = np.where(trials > 0, trials, np.nan)
    reach = z * np.sqrt(count * (trials - count) / trials + z**2 / 4)
    ends = np.clip((count + z**2 / 2 + reach) / (trials + z**2), 0, 1)
    return np.where(z < 0, np.minimum(ends, count / trials), np.maximum(ends, count / trials))
