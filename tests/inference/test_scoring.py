import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta.features.forecasting import baselines
from quaranta.inference.scoring import LEVELS, band, covers, weighted_interval_score

UNIFORM = 100 * LEVELS


def by_intervals(quantiles, y):
    """Bracher et al. (2021), eq. 1."""
    total = abs(y - quantiles[11]) / 2
    for k in range(11):
        alpha, low, high = 2 * LEVELS[k], quantiles[k], quantiles[22 - k]
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0)))
    return total / 11.5


def test_known_scores():
    scores = weighted_interval_score(UNIFORM, np.array([50, 80, 120]))
    assert scores == pytest.approx([7.465652, 15.291739, 49.509130], abs=1e-6)


@given(st.lists(st.floats(0, 1e4), min_size=23, max_size=23), st.floats(0, 2e4))
def test_the_score_is_the_published_sum_over_intervals(values, y):
    quantiles = np.sort(values)
    assert weighted_interval_score(quantiles, y) == pytest.approx(by_intervals(quantiles, y))


def test_a_band_includes_its_ends():
    assert band(UNIFORM, 0.9) == pytest.approx((5, 95))
    assert covers(UNIFORM, np.array([24, 25, 75, 76]), 0.5).tolist() == [False, True, True, False]


def test_the_flat_forecast_is_a_random_walk_from_the_last_count():
    counts = 1e4 + np.random.default_rng(1).normal(0, 10, (3000, 1)).cumsum(axis=0)
    quantiles = baselines.flat(counts, 4)[:, 0]
    lower, upper = band(quantiles, 0.9)
    assert quantiles[:, 11] == pytest.approx(counts[-1, 0])
    assert (upper - lower) / 2 == pytest.approx(16.45 * np.sqrt([1, 2, 3, 4]), rel=0.05)


def test_a_gap_at_the_end_puts_the_flat_forecast_a_week_further_off():
    counts = np.array([[50.0], [58], [55], [61]])
    late = baselines.flat(np.vstack([counts, [np.nan]]), 3)
    assert late == pytest.approx(baselines.flat(counts, 4)[1:])


def test_the_trend_carries_an_exponential_on_through_a_gap():
    counts = 100 * 1.5 ** np.arange(12.0)[:, None] - 1
    known = counts[:8].copy()
    known[6] = np.nan
    assert baselines.trend(known, 4) == pytest.approx(np.repeat(counts[8:, :, None], 23, axis=2))


@pytest.mark.parametrize("baseline", [baselines.flat, baselines.trend])
@given(st.lists(st.integers(0, 500), min_size=1, max_size=9))
def test_baselines_give_ordered_counts_and_nothing_for_an_unseen_area(baseline, counts):
    quantiles = baseline(np.column_stack([counts, np.full(len(counts), np.nan)]), 4)
    assert (np.diff(quantiles[:, 0], prepend=0) >= -1e-9).all()
    assert np.isnan(quantiles[:, 1]).all()
