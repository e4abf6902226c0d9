"""The statistical member: an autoregression of the total's growth, and of each area's part in it.

    growth[t + 1] = β · (growth[t], its last change, the total over its record, the season) + error
    excess[t + h] - excess[t] = γ[h] · (the last changes of the excess, its level...) + error

An area's excess is the logarithm of its count over its usual share of the total, and all areas are
pooled to learn γ. Both are Bayesian regressions with Student errors, weighted by the size of the
counts. Their priors are a damped trend, which is therefore what a short record gets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from quaranta.arrays import Array

OFFSET = 2.0  # added to counts before their logarithm is taken
FREEDOM = 5  # of the Student errors
PERSISTENCE = 0.7  # of growth, from one week to the next; the rest is a surprise
USUAL = 0.1  # of their record: counts below this tend to rise
# The mean and the sd of the prior on each coefficient of the total's growth.
GROWTH_PRIOR = {
    "growth": (0.85, 0.08),
    "change": (0.15, 0.1),
    "of record": (-0.1, 0.05),
    "rise at record": (-0.2, 0.1),
    "season": (0.5, 0.4),
    "same week": (0.3, 0.3),
}
LEAD_PRIOR = (0.15, 0.25)  # on how much faster another set of counts has grown
GROWTH_SD, GROWTH_WEEKS = 0.17, 6  # the prior on its errors, and how many weeks that is worth
EXCESS_PRIOR_SD = 0.15
EXCESS_SD, EXCESS_NOISE, EXCESS_ROWS = 0.15, 2.0, 10  # a week's step, variance over mean, worth
SMALL = 30  # the count at which noise and true change are about equal
YEAR = 365.25 / 7  # weeks
SEASON_WIDTH = 3.0  # weeks: the sd of the kernel that smooths past years
LARGEST_SURPRISE = 0.3  # in a week's growth, that a later year is expected to repeat
HALF_LIFE = 104  # weeks, of the weight of a count


class Regression(NamedTuple):
    mean: Array
    covariance: Array
    sd: float  # of the errors


def regression_paths(
    counts: Array, ahead: int, rng: np.random.Generator, draws: int, others: Sequence[Array] = ()
) -> Array:
    """Draws [draw, week ahead, area] from counts [week, area], with NaN for gaps.

    `others` are other counts, up to the same week, whose growth may lead that of these.
    """
    filled, seen = _filled(counts), np.isfinite(counts)
    total = filled.sum(axis=1)
    totals = _total_paths(total, seen.any(axis=1), others, ahead, rng, draws)[..., None]
    if counts.shape[1] == 1:
        return totals
    shares = (filled.sum(axis=0) + OFFSET) / (filled.sum(axis=0) + OFFSET).sum()
    excess = _excess_paths(filled, seen, shares, np.median(totals, axis=0), rng, draws)
    return np.maximum(np.exp(excess) * (shares * totals + OFFSET) - OFFSET, 0)


def _filled(counts: Array) -> Array:
    """In a gap, an area follows the others."""
    seen, sizes = np.isfinite(counts), np.nansum(counts, axis=0) + OFFSET
    with np.errstate(invalid="ignore", divide="ignore"):
        common = np.log((np.nansum(counts, axis=1) + OFFSET) / (seen @ sizes))
    common = _interpolated(np.where(seen.any(axis=1), common, np.nan)[:, None])
    own = np.nan_to_num(_interpolated(np.log(counts + 0.5) - common), nan=-np.inf)
    return np.where(seen, counts, np.maximum(np.exp(own + common) - 0.5, 0))


def _interpolated(table: Array) -> Array:
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


def _before(table: Array, weeks: int) -> Array:
    return table[np.maximum(np.arange(len(table)) - weeks, 0)]


def _weights(counts: Array) -> Array:
    """High counts rule the score, and old ones may be of another regime."""
    age = np.arange(len(counts))[::-1]
    return (np.sqrt(counts + OFFSET).T * 0.5 ** (age / HALF_LIFE)).T


def _student(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The errors along the second axis, which is time, share their size."""
    sizes = rng.chisquare(FREEDOM, (shape[0], 1, *shape[2:])) / FREEDOM
    return rng.standard_normal(shape) / np.sqrt(sizes)


def regress(
    x: Array, y: Array, weights: Array, prior: tuple[Array, Array], sd: float, worth: float
) -> Regression:
    """By iteratively reweighted least squares. A guess at the errors' `sd` is `worth` some rows."""
    weights = weights * weights.sum() / max((weights**2).sum(), 1e-300)  # Kish's effective rows
    centre, widths = prior
    mean, variance = centre, sd**2
    for _ in range(8):
        squares = (y - x @ mean) ** 2
        robust = weights * (FREEDOM + 1) / (FREEDOM + squares / variance)
        variance = (worth * sd**2 + robust @ squares) / (worth + weights.sum())
        covariance = np.linalg.inv((x.T * robust) @ x / variance + np.diag(widths**-2.0))
        mean = covariance @ ((x.T * robust) @ y / variance + centre / widths**2)
    return Regression(mean, covariance, float(np.sqrt(variance)))


def _total_paths(
    total: Array,
    seen: Array,
    others: Sequence[Array],
    ahead: int,
    rng: np.random.Generator,
    draws: int,
) -> Array:
    """[draw, week ahead]"""
    logs, record = np.log(total + OFFSET), np.maximum.accumulate(total + OFFSET)
    growth = logs - _before(logs, 1)
    known = seen & _before(seen, 1) & _before(seen, 2) & (np.arange(len(total)) >= 2)
    surprise = np.where(known, growth - PERSISTENCE * _before(growth, 1), np.nan)
    leads = [_lead(each, growth, ahead) for each in others]
    season = np.column_stack([_season(surprise, len(total) + ahead), *leads])

    def features(now: Array, last: Array, level: Array, record: Array, season: Array) -> Array:
        of_record = np.minimum(np.exp(level) / record, 2)
        own = now, now - last, of_record - USUAL, np.maximum(now, 0) * of_record
        return np.stack(np.broadcast_arrays(*own, *season.T), axis=-1)

    before = _before(growth, 1)
    before[1:2] = growth[1:2]
    x = features(growth, before, logs, record, season[1 : len(total) + 1])
    rows = np.flatnonzero(known)
    prior = tuple(np.array([*GROWTH_PRIOR.values(), *[LEAD_PRIOR] * len(others)]).T)
    noise = np.sqrt(1 + 2 * EXCESS_NOISE / (total + OFFSET) / GROWTH_SD**2)
    fitted = regress(
        x[rows - 1] / noise[rows - 1, None],
        growth[rows] / noise[rows - 1],
        _weights(total)[rows - 1],
        prior,
        GROWTH_SD,
        GROWTH_WEEKS,
    )
    slopes = rng.multivariate_normal(fitted.mean, fitted.covariance, draws, method="cholesky")
    steps, noises = fitted.sd * _student(rng, (draws, ahead)), rng.standard_normal((draws, ahead))
    now, last, level, levels = growth[-1] / noise[-1], before[-1] / noise[-1], logs[-1], []
    for week, step in enumerate(steps.T, start=len(total)):
        x = features(now, last, level, record[-1], season[week])
        now, last = (x * slopes).sum(axis=-1) + step, now
        level = np.minimum(level + now, logs[-1] + 10)
        levels.append(level)
    middle = np.exp(np.median(levels, axis=1))
    paths = np.exp(
        np.transpose(levels) + noises * np.sqrt(EXCESS_NOISE / np.maximum(middle, OFFSET))
    )
    return np.maximum(paths - OFFSET, 0)


def _lead(other: Array, growth: Array, ahead: int) -> Array:
    """[week]: by how much the other counts outgrew these in the week before. Ahead, that fades."""
    logs = np.log(_filled(other).sum(axis=1) + OFFSET)
    own = np.diff(np.where(np.isfinite(other).any(axis=1), logs, np.nan))
    own = np.append(np.full(len(growth), np.nan), own)[-len(growth) :]
    gaps = np.nan_to_num(own - growth).clip(-1, 1)
    return np.concatenate([[0], gaps, gaps[-1] * 0.5 ** np.arange(1, ahead)])


def _season(surprise: Array, weeks: int) -> Array:
    """[week, 2]: the surprises in growth at this time of earlier years, and in this very week.

    The second is what holidays do. Each shrinks toward zero while the years are few.
    """
    lags = np.subtract.outer(np.arange(weeks), np.arange(len(surprise)))
    apart = (lags + YEAR / 2) % YEAR - YEAR / 2
    counted = (lags > YEAR / 2) & np.isfinite(surprise)
    surprise = np.nan_to_num(surprise).clip(-LARGEST_SURPRISE, LARGEST_SURPRISE)
    wide = np.exp(-((apart / SEASON_WIDTH) ** 2) / 2) / (SEASON_WIDTH * np.sqrt(2 * np.pi))
    narrow = np.maximum(1 - np.abs(apart), 0)
    smooth, sharp = (
        (kernel * counted) @ surprise / (1 + (kernel * counted).sum(axis=1))
        for kernel in (wide, narrow)
    )
    return np.column_stack([smooth, sharp - smooth])


def _excess_paths(
    counts: Array, seen: Array, shares: Array, totals: Array, rng: np.random.Generator, draws: int
) -> Array:
    """[draw, week ahead, area]. `totals` [week ahead, 1] are the medians that were forecast."""
    total = counts.sum(axis=1, keepdims=True)
    excess = np.log((counts + OFFSET) / (shares * total + OFFSET))
    x, size = _excess_features(excess, counts, total), (counts + _before(counts, 1)) / 2 + OFFSET
    weights, prior_sd = _weights(size), np.full(x.shape[-1], EXCESS_PRIOR_SD)
    means, sds = [], []
    for h, later in enumerate(totals, start=1):
        rows = seen[:-h] & seen[h:] & (np.arange(len(seen))[:-h, None] >= 1)
        change, own = (excess[h:] - excess[:-h])[rows], x[:-h][rows]
        growth = ((total[h:] + OFFSET) / (total[:-h] + OFFSET)) * np.ones_like(shares)
        noise = ((1 + 1 / growth) / size[:-h])[rows]
        guess = np.array([h * EXCESS_SD**2, EXCESS_NOISE / 2])
        scale = np.sqrt(guess[0] + guess[1] * noise)
        centre = np.zeros(len(prior_sd))
        centre[[2, 3, 6]] = -0.5, -0.25, -0.03 * h
        fitted = regress(
            own / scale[:, None],
            change / scale,
            weights[:-h][rows],
            (centre, prior_sd),
            1,
            EXCESS_ROWS,
        )
        errors = np.zeros(rows.shape)
        errors[rows] = change - own @ fitted.mean
        steady, noisy = _variances(errors[rows], noise, weights[:-h][rows], guess)
        noise_now = (1 + (total[-1] + OFFSET) / (later + OFFSET)) / size[-1]
        means.append(excess[-1] + x[-1] @ fitted.mean)
        sds.append(np.sqrt(steady + noisy * noise_now))
    weeks = np.arange(1, len(totals) + 1)
    steps = _student(rng, (draws, len(totals), len(shares)))
    return np.array(means) + np.array(sds) * steps.cumsum(axis=1) / np.sqrt(weeks)[:, None]


def _excess_features(excess: Array, counts: Array, total: Array) -> Array:
    """[week, area, feature]"""
    last, second, fourth = (_before(excess, weeks) for weeks in (1, 2, 4))
    changes = [excess - last, last - second]
    noisy = SMALL / (SMALL + (counts + _before(counts, 1)) / 2)
    usual = pd.DataFrame(excess).ewm(halflife=6).mean().to_numpy()
    growth = np.log((total + OFFSET) / (_before(total, 2) + OFFSET)).clip(-1, 1)
    strain = total / np.maximum.accumulate(total + OFFSET)
    return np.stack(
        [
            *changes,
            *(noisy * change for change in changes),
            second - fourth,
            noisy * (second - fourth),
            excess,
            usual,
            excess * growth,
            excess * strain,
        ],
        axis=-1,
    )


def _variances(errors: Array, noise: Array, weights: Array, guess: Array) -> Array:
    """a and b, where an error's variance is a + b × noise."""
    weights = weights * weights.sum() / max((weights**2).sum(), 1e-300)
    terms, found = np.column_stack([np.ones_like(noise), noise]), guess
    for _ in range(6):
        variance = terms @ found
        squares = errors**2 * (FREEDOM + 1) / (FREEDOM + errors**2 / variance)
        root = np.sqrt(weights) / variance
        pull = np.sqrt(EXCESS_ROWS) / guess
        found = nnls(
            np.vstack([terms * root[:, None], np.diag(pull)]),
            np.append(squares * root, pull * guess),
        )[0]
    return found
