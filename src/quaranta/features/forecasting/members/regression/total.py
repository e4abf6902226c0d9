"""This module forecasts the total by an autoregression of its weekly growth.

    level[t] = log(total[t] + 2),    growth[t] = level[t] - level[t - 1]
    growth[t + 1] = β · terms[t] + Student-t error

The terms, which `_terms` lists, are of four kinds: recent growth; the height of the counts relative
to their peak so far; the same season of earlier years; and how much faster each supporting set has
grown. β is fitted to all past weeks, from priors that were fitted to other epidemics, so a short
series gets those priors. Each draw takes its own β and steps forward one week at a time.

A wave that has grown at the rate r turns within some 1 / r weeks, so near its peak growth falls by
about r² a week. Hence the height is multiplied by the wave's speed: high counts slow a fast wave
much, and a slow one hardly at all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.features.forecasting.constants import (
    COUNT_DISPERSION,
    ERROR_SD,
    FASTEST_GROWTH,
    GROWTH_PRIORS,
    LEAD_PRIOR,
    LOG_OFFSET,
    SEASON_BANDWIDTH,
    SPEED_WEEKS,
    WAVE_WEEKS,
    WEEKS_AHEAD,
)
from quaranta.features.forecasting.members.counts import YEAR, lagged, within_the_year
from quaranta.features.forecasting.members.regression.robust import regress, student_errors


class State(NamedTuple):
    """The state of the total has a value for each past week, or for each draw of a week ahead."""

    level: NDArray
    growth: NDArray
    change: NDArray  # in growth since the week before
    noise_share: NDArray  # of the variance of growth, that is due to sampling noise
    peak: NDArray  # the highest level so far
    speed: NDArray  # see `_wave_speed`


def regression_totals(
    total: NDArray,
    seen: NDArray,
    supporting: Sequence[NDArray],
    rng: np.random.Generator,
    draws: int,
) -> NDArray:
    """Draw totals [draw, week ahead]. `seen` [week] is false where `total` only fills a gap."""
    past = _past_states(total)
    is_usable = seen & lagged(seen, 1) & lagged(seen, 2) & (np.arange(len(total)) >= 2)
    leads = [_lead(each, past.growth) for each in supporting]
    covariates = np.column_stack([_earlier_years(past, seen, is_usable), *leads])

    # Each usable week's growth is regressed on the week before, with noisy weeks scaled down.
    weeks = np.flatnonzero(is_usable)
    precision = np.sqrt(1 - past.noise_share[weeks - 1])
    terms = _terms(past, covariates[1 : len(total) + 1])[weeks - 1] * precision[:, None]
    prior_means, prior_sds = np.transpose([*GROWTH_PRIORS.values(), *[LEAD_PRIOR] * len(leads)])
    growth, prior = past.growth[weeks] * precision, (prior_means, prior_sds)
    fitted = regress(terms, growth, total[weeks - 1], prior, ERROR_SD)

    slopes = rng.multivariate_normal(fitted.mean, fitted.covariance, draws, method="cholesky")
    errors = fitted.sd * student_errors(rng, (draws, WEEKS_AHEAD))
    now, levels = State(*(each[-1] for each in past)), []
    for week, error in enumerate(errors.T, start=len(total)):
        growth = (_terms(now, covariates[week]) * slopes).sum(axis=-1) + error
        # The noise, the peak and the speed stay as they were last observed.
        now = now._replace(level=now.level + growth, growth=growth, change=growth - now.growth)
        levels.append(now.level)
    return _with_sampling_noise(np.transpose(levels), rng)


def _terms(now: State, covariates: NDArray) -> NDArray:
    """Return the terms [..., term] that predict the next week, whose `covariates` are given.

    Each saturates, so that a leap in the counts, or in one draw, cannot feed on itself.
    """
    seasonal_growth, holiday, seasonal_level, shrinkage, *leads = covariates.T
    growth, change = np.tanh(now.growth), np.tanh(now.change)
    height = np.exp(np.minimum(now.level - now.peak, FASTEST_GROWTH))
    terms = {
        "last growth": growth,
        "change in growth": change,
        "noise in growth": change * now.noise_share / 2,
        "rise near the peak": height * np.maximum(growth, 0),
        "speed near the peak": height * now.speed,
        "squared speed near the peak": height * now.speed**2,
        "seasonal growth": seasonal_growth,
        "holiday effect": holiday,
        "gap to the seasonal level": np.tanh(seasonal_level - shrinkage * now.level),
    }
    return np.stack(np.broadcast_arrays(*(terms[name] for name in GROWTH_PRIORS), *leads), axis=-1)


def _past_states(total: NDArray) -> State:
    level = pd.Series(np.log(total + LOG_OFFSET))
    noise = 2 * COUNT_DISPERSION / (total + LOG_OFFSET)  # the variance of a difference of two logs
    return State(
        level=level.to_numpy(),
        growth=level.diff().fillna(0).to_numpy(),
        change=level.diff().diff().fillna(0).to_numpy(),
        noise_share=noise / (noise + ERROR_SD**2),
        peak=level.cummax().to_numpy(),
        speed=_wave_speed(total),
    )


def _wave_speed(total: NDArray) -> NDArray:
    """Return, by week, the fastest recent growth over three weeks, less its standard error."""
    span = np.clip(np.arange(len(total)), 1, SPEED_WEEKS)
    later, earlier = total + LOG_OFFSET, lagged(total, SPEED_WEEKS) + LOG_OFFSET
    error = np.sqrt(COUNT_DISPERSION / later + COUNT_DISPERSION / earlier)
    growth = pd.Series(np.log(later / earlier) - error) / span
    return growth.rolling(WAVE_WEEKS, min_periods=1).max().clip(0, FASTEST_GROWTH).to_numpy()


def _lead(supporting: NDArray, growth: NDArray) -> NDArray:
    """Return, by past and future week, how much another total outgrew ours a week before.

    In the weeks ahead, the last known lead halves each week.
    """
    leads = np.tanh(np.nan_to_num(np.diff(np.log(supporting + LOG_OFFSET)) - growth[1:]))
    leads = np.append([0, 0], leads)
    return np.append(leads, leads[-1] / 2 ** np.arange(1, WEEKS_AHEAD))


def _earlier_years(past: State, seen: NDArray, is_usable: NDArray) -> NDArray:
    """Return four kernel means of this time in earlier years, as [past or future week, 4].

    They are the growth; the change in growth in this very week, which is what holidays do; the
    level; and the factor by which that mean is shrunk. All are shrunk toward zero while the
    earlier years are few.
    """
    lags = np.subtract.outer(np.arange(len(seen) + WEEKS_AHEAD), np.arange(len(seen)))
    apart = within_the_year(lags)
    season = np.exp(-((apart / SEASON_BANDWIDTH) ** 2) / 2) / np.sqrt(2 * np.pi) / SEASON_BANDWIDTH
    same_week = np.maximum(1 - np.abs(apart), 0)

    def mean(values: NDArray, kernel: NDArray, is_counted: NDArray) -> NDArray:
        kernel = kernel * is_counted * (lags > YEAR / 2)
        return kernel @ values / (1 + kernel.sum(axis=1))

    growth, change = (x.clip(-FASTEST_GROWTH, FASTEST_GROWTH) for x in (past.growth, past.change))
    means = (
        mean(growth, season, is_usable),
        mean(change, same_week, is_usable),
        mean(past.level, season, seen),
        mean(np.ones(len(seen)), season, seen),
    )
    return np.column_stack(means)


def _with_sampling_noise(levels: NDArray, rng: np.random.Generator) -> NDArray:
    """Draw counts [draw, week ahead] about expected log counts, with log-normal noise."""
    sd = np.sqrt(COUNT_DISPERSION / np.maximum(np.exp(np.median(levels, axis=0)), LOG_OFFSET))
    return np.maximum(np.exp(levels + sd * rng.standard_normal(levels.shape)) - LOG_OFFSET, 0)
