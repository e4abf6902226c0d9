"""The pool is coherent and bounded, whatever the counts and whatever one member does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import quaranta as q
from quaranta.engine.simulation import Simulation
from quaranta.features.forecasting.ensemble import Ensemble, pooled, weights_by_score
from quaranta.features.forecasting.nowcast import Nowcast, revisions
from quaranta.features.forecasting.protocol import Paths
from quaranta.features.forecasting.task import default_forecasters
from quaranta.features.forecasting.vintages import DataAsOf
from quaranta.geography.read import read_geography
from quaranta.inference.scoring import quantiles_of
from quaranta.models.builtin import builtin_model
from quaranta.observations.data import Observations, in_weeks
from quaranta.time_units import ONE_WEEK

FAULTS = Path(__file__).parents[2] / "faults"
LAST = np.datetime64("2024-12-28")


def predicted(counts, first_shares=None, added=()):
    """Forecast from counts [week, area], whose earlier versions ended in these shares of them."""
    places, ends = (
        [f"p{n:02}" for n in range(counts.shape[1])],
        LAST - ONE_WEEK * np.arange(len(counts)),
    )
    geography = read_geography({place: 1e12 + 1e11 * n for n, place in enumerate(places)})
    simulation = Simulation(builtin_model("sir"), geography, start=ends[-1] - ONE_WEEK, end=LAST)
    table = pd.DataFrame(counts, ends[::-1], places).rename_axis(index="date", columns="place")
    observed = Observations("infections", table.stack().reset_index(name="value")).read(simulation)
    earlier = [in_weeks(observed, end) for end in ends[2:6]] if first_shares is not None else []
    earlier = [
        replace(each, counts=np.vstack([each.counts[:-1], share * each.counts[-1]]))
        for each, share in zip(earlier, first_shares or (), strict=False)
    ]
    known = DataAsOf(LAST, simulation, [observed], LAST)
    ensemble = Ensemble([*default_forecasters(), *added], seed=0)
    nowcast = Nowcast(known.weekly, revisions(observed, LAST, earlier))
    return ensemble.pool(known, ensemble.run(known, nowcast), [])


@st.composite
def troubled_counts(draw):
    """Draw a season of counts with a surge, a holiday and a backlog in its last weeks."""
    weeks, areas = draw(st.sampled_from([3, 6, 15, 60, 120])), draw(st.sampled_from([2, 8, 30]))
    rng, recent = np.random.default_rng(draw(st.integers(0, 99))), st.integers(1, min(weeks, 6) - 1)
    season = draw(st.floats(0, 3)) * np.sin(np.arange(weeks) / 8.3 + draw(st.floats(0, 6)))
    wander = rng.normal(0, draw(st.floats(0, 0.3)), (weeks, areas)).cumsum(axis=0).clip(-3, 3)
    expected = np.exp(draw(st.floats(-1, 9)) + rng.normal(size=areas) + season[:, None] + wander)
    surge, some = draw(recent), slice(draw(st.sampled_from([1, areas // 2, areas])))
    expected[-surge:, some] *= np.exp(draw(st.floats(0, 1.5)) * np.arange(1, surge + 1))[:, None]
    expected[-draw(recent)] *= draw(st.floats(0, 2))  # a holiday
    counts, released = 1.0 * rng.poisson(expected), weeks - draw(recent)
    held = slice(max(released - draw(st.integers(0, 8)), 0), released)
    counts[released, some] += counts[held, some].sum(axis=0)
    counts[held, some] = 0
    return counts


@settings(max_examples=25, phases=[Phase.generate])
@given(troubled_counts(), st.none() | st.lists(st.floats(0.1, 3), min_size=4, max_size=4))
def test_the_total_is_the_sum_of_its_parts_and_nothing_runs_away(counts, first_shares):
    prediction = predicted(counts, first_shares)
    ahead = prediction.paths[:, -4:]
    assert (ahead[..., :-1].sum(axis=-1) == ahead[..., -1]).all()
    lower, median, upper = np.quantile(ahead, [0.1, 0.5, 0.9], axis=0)
    assert (lower[:, :-1].sum(axis=1) <= median[:, -1]).all()
    assert (median[:, -1] <= (upper[:, :-1] + 0.5).sum(axis=1)).all()  # they are rounded

    # An area may go on at the faster of its own last growth and the total's.
    counts = prediction.with_total(counts) + 1
    growth = np.maximum(counts[-1] / counts[-2], counts[-1, -1] / counts[-2, -1])
    continued = counts[-1] * growth ** np.arange(1, 5)[:, None]
    assert (median <= 10 * np.maximum(counts.max(axis=0), continued)).all()


class Faulty:
    def __init__(self, paths):
        self.prior_weights, self.paths = {"faulty": 5.0}, paths

    def forecast(self, inputs, rng):
        scatter = rng.standard_normal((inputs.draws, 4, 3)) * np.arange(4)[:, None]
        return {"faulty": Paths(self.paths(inputs.target.counts[-1], scatter))}


@pytest.mark.parametrize(
    "paths",
    [
        lambda last, scatter: last * np.exp(scatter),  # the medians are sound, and the tails not
        lambda last, scatter: last * np.exp(0 * scatter + 3 * np.arange(4)[:, None]),
        lambda last, scatter: 0 * scatter,
        lambda last, scatter: np.where(scatter > 7, np.inf, last),
        lambda last, scatter: np.linalg.inv(np.zeros((2, 2))),
    ],
)
def test_a_member_that_fails_leaves_the_pool_as_it_was(paths):
    counts = 1.0 * np.random.default_rng(0).poisson([900, 400, 200], (20, 3))
    with_it, without = predicted(counts, added=[Faulty(paths)]), predicted(counts)
    assert with_it.weights[-1] == 0
    assert with_it.paths == pytest.approx(without.paths, abs=1)


def test_fourteen_weeks_of_even_fast_growth_are_carried_on():
    result = q.forecast(q.load_study(FAULTS / "steady-growth-low"))
    medians = result.quantiles[0.5].to_numpy()[[-4, -1]]
    assert medians == pytest.approx([21_953, 62_733], rel=0.15)


@pytest.mark.parametrize("factor", [1.15, 0.9])
def test_a_slower_rise_or_fall_is_carried_on_too(factor):
    expected = factor ** np.arange(-19, 5)[:, None] * [900, 300]
    paths = predicted(1.0 * np.random.default_rng(0).poisson(expected[:-4])).by_area
    assert np.median(paths[:, -4:], axis=0) == pytest.approx(expected[-4:], rel=0.25)


def test_pooling_averages_quantiles_and_keeps_the_first_members_paths():
    rng = np.random.default_rng(0)
    members = np.array([rng.normal(100, 10, (500, 4, 3)), rng.normal(110, 20, (500, 4, 3))])
    pool, _ = pooled(members, np.array([0.25, 0.75]))
    mean = 0.25 * quantiles_of(members[0]) + 0.75 * quantiles_of(members[1])
    assert quantiles_of(pool) == pytest.approx(mean)
    assert (pool.argsort(axis=0) == members[0].argsort(axis=0)).all()


def test_weights_move_to_the_better_member():
    prior = np.array([2, 3])
    assert weights_by_score(prior, []) == pytest.approx([0.4, 0.6])
    assert weights_by_score(prior, [[1, np.nan], [np.nan, np.nan]]) == pytest.approx([0.4, 0.6])
    few, many = (weights_by_score(prior, [[1, 1.2]] * n)[0] for n in (1, 10_000))
    assert 0.4 < few < many == pytest.approx(2 / (2 + 3 / 1.2**4), abs=1e-3)
