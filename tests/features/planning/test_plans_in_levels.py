"""Plans among a calendar's levels, against an SIR that is written out and searched exhaustively."""

import itertools

import numpy as np
import pandas as pd
import pytest
from examples import day
from studies import quaranta, read_output
from towns import by_day, posed, stepped

import quaranta as q
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.level_ranking import with_levels_ranked
from quaranta.features.planning.rollouts import Rollouts
from quaranta.features.planning.trajectories import shifted
from quaranta.policy.caution import Caution

pytestmark = pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning")

# By level, its factor and the share of work that it closes. Orange does nearly what red does for
# far less, purple does less than orange for more, and the study lists them in no useful order.
LEVELS = {
    "yellow": (0.9, 0.0),
    "red": (0.25, 0.6),
    "orange": (0.35, 0.15),
    "purple": (0.5, 0.3),
    "amber": (0.6, 0.1),
}
WEEKS, RAMP, BEFORE = 4, 4, "amber"


def towns(caution=None, half_life=None, **changes):
    orders = pd.DataFrame({"start": [day(-30), day(9)], "level": [BEFORE, "purple"]})
    tiers = calendar(orders, LEVELS, half_life=half_life)
    return posed({"weeks": WEEKS} | changes, measures=[tiers], caution=caution)


def calendar(orders, names, **keys):
    levels = {n: {"scale": {"transmission": LEVELS[n][0]}, "close": LEVELS[n][1]} for n in names}
    return q.Calendar("tiers", calendar=orders, levels=levels, ramp=RAMP, **keys)


def by_hand(plans, before=(BEFORE, BEFORE)):
    """[plan, town]: the cost of plans [plan, week, town] of names, infinite if not allowed."""
    ordered, closed = map(by_day, np.vectorize(LEVELS.get, otypes=[float, float])(plans))
    earlier = np.zeros_like(ordered[:RAMP]) + [LEVELS[name][0] for name in before]
    ordered = np.concatenate([earlier, ordered])
    felt = np.array([ordered[today : today + RAMP].mean(axis=0) for today in range(len(closed))])
    cost, allowed = stepped(felt, closed)
    return np.where(allowed, cost, np.inf)


@pytest.fixture(scope="module")
def plans():
    return q.optimize(towns(), frontier=0, futures=0, workers=1)


@pytest.mark.slow
def test_the_fixed_plans_are_the_cheapest_of_all_schedules(plans):
    every = np.array(list(itertools.product(LEVELS, repeat=WEEKS)))
    costs = by_hand(every[..., None].repeat(2, axis=2))  # the towns never meet
    assert plans["plan"].cost == pytest.approx(costs.min(axis=0).sum())
    assert plans["uniform"].cost == pytest.approx(costs.sum(axis=1).min())
    assert plans["plan"].cost < plans["uniform"].cost


@pytest.mark.slow
def test_each_plan_is_in_whole_levels_and_none_is_dominated(plans):
    assert set(plans.found) == {"plan", "uniform", "threshold", "strictest"}
    for name, plan in plans.found.items():
        assert np.isin(plan.weekly, plans.problem.ladder.rungs).all()
        assert "purple" not in plan.levels.to_numpy()
        if name != "threshold":  # which goes on switching in the held week
            assert plan.cost == pytest.approx(by_hand(plan.levels.to_numpy()[None]).sum())


IN_ORDER = ["yellow", "amber", "orange", "red"]


def stepping(before, names=IN_ORDER, **changes):
    tiers = calendar(pd.DataFrame({"place": ["a", "b"], "start": day(-30), "level": before}), names)
    return posed({"weeks": WEEKS, "max_steps": 1} | changes, measures=[tiers])


@pytest.mark.slow
def test_no_plan_moves_more_levels_than_is_allowed_from_each_towns_own():
    before = ["red", "amber"]
    found = q.optimize(stepping(before), frontier=0, futures=8, workers=1)
    first = [[IN_ORDER.index(name) for name in before]]
    weekly = [plan.weekly for plan in found.found.values()]
    for openness in [*weekly, found.outlook.safe_plan]:
        ranks = 3 * (1 - openness)
        np.testing.assert_allclose(ranks, ranks.round(), atol=1e-9)
        assert abs(np.diff(ranks.round(), axis=0, prepend=first)).max() <= 1
    assert found["strictest"].levels["b"].tolist() == ["orange", "red", "red", "red"]

    every = np.array(list(itertools.product(range(4), repeat=WEEKS)))[..., None].repeat(2, axis=2)
    steps = abs(np.diff(every, axis=1, prepend=np.broadcast_to(first, (len(every), 1, 2))))
    costs = np.where(steps.max(axis=1) <= 1, by_hand(np.array(IN_ORDER)[every], before), np.inf)
    assert found["plan"].cost == pytest.approx(costs.min(axis=0).sum())


def test_steps_need_a_level_to_start_from_and_levels_in_order():
    with pytest.raises(q.InputError, match="b is at 'yellow' before the plan"):
        stepping(["red", "yellow"], among=["orange", "red"])
    with pytest.raises(q.InputError, match="from the mildest to the strictest"):
        with_levels_ranked(stepping(["red", "red"], IN_ORDER[::-1]))


def test_levels_are_ranked_by_their_effect_and_spaced_by_their_cost():
    ladder = with_levels_ranked(towns()).ladder
    assert list(ladder.tiers) == ["red", "orange", "amber", "yellow"]
    assert ladder.dominated == {"purple": "orange"}
    assert ladder.tiers["orange"] > 0.7


def test_each_draw_gives_a_level_its_own_effect(monkeypatch):
    problem = with_levels_ranked(towns())
    (draw,) = Evaluator(problem, [{"measures.tiers.levels.orange.scale.transmission": 0.2}]).draws
    names = np.array([["orange", "red"], ["red", "amber"], *[["orange", "orange"]] * 2])
    found = draw.score([problem.measure(np.vectorize(problem.ladder.tiers.get)(names))])
    monkeypatch.setitem(LEVELS, "orange", (0.2, LEVELS["orange"][1]))
    assert found.cost(0.0) == pytest.approx(by_hand(names[None]).sum())


def test_no_plan_is_sought_if_one_level_is_as_good_as_all():
    with pytest.raises(q.InputError, match="does more than 'orange' or costs less"):
        q.optimize(towns(among=["orange", "purple"]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"levels": "teirs"}, "levels: .*tiers"),
        ({"among": ["red", "pink"]}, "among: .*pink"),
        ({"among": ["red"]}, "two or more"),
        ({"levels": "tiers", "closed": {"transmission": 0.5}}, "closed: the plan chooses"),
        ({"max_change": 0.5}, "max_change: among levels, write max_steps"),
    ],
)
def test_faulty_keys_are_refused(keys, message):
    with pytest.raises(q.InputError, match=message):
        towns(**keys)


@pytest.mark.slow
def test_rollouts_agree_with_ordinary_runs_under_caution_and_waning():
    problem = with_levels_ranked(towns(Caution(0.3), half_life=40, start=day(5)))
    review = problem.review([["yellow"], ["same"], ["red"]], [0.2, 0.5])
    trajectory = shifted(problem, 1.1, seed=3)
    rollouts = Rollouts(problem)
    starts = rollouts.starts([trajectory])
    schedule = problem.ladder.rungs[np.array([[2, 3], [2, 0], [1, 3], [0, 1]])]
    for (found,), measure in [
        (rollouts.reviewed(review, starts), problem.reviewed(review, seed=3)),
        (rollouts.fixed(schedule, starts), problem.measure(schedule)),
    ]:
        assert found.cost(0.0)[0] == pytest.approx(trajectory.draw.score([measure]).cost(0.0))


STUDY = """
format = 1
start = 2021-01-01
end = 2021-02-10
geography.places = { a = 100_000, b = 300_000 }
model.name = "sir"
parameters = { beta = 0.3, gamma = 0.2 }
initial.I = 300
capacities.beds = { a = 150, b = 300 }
caution = { strength = 0.1, saturation = 100, days = 7 }
optimize = { start = 2021-01-22, weeks = 4, hold_weeks = 1, capacity.ward = "beds", frontier = 0, futures = 8 }

[economy]
workers = { shops = { a = 10_000, b = 30_000 }, bars = { a = 5_000, b = 9_000 } }
income = 36_500
ward = { I = 0.1 }

[[measures]]
name = "tiers"
calendar = "tiers.csv"
ramp = 5

[measures.levels]
"+" = {}
"++" = { scale.transmission = 0.55, close = { bars = 0.8 } }
dear = { scale.transmission = 0.7, close = { bars = 1 } }
Red = { scale.transmission = 0.4, close = { bars = 1, shops = 0.6 } }
"""  # noqa: E501


@pytest.mark.slow
def test_the_written_study_continues_the_calendar_at_the_reported_costs(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "tiers.csv").write_text("start,level\n2021-01-01,+\n2021-01-19,dear\n")
    out = tmp_path / "out"
    printed = quaranta("optimize", tmp_path / "study.toml", "--out", out, "--workers", 1)
    assert "“dear” is not used" in printed
    assert "open" not in printed.replace(str(tmp_path), "").lower()
    assert "dear" not in {
        *read_output(out, "levels.csv")["level"],
        *read_output(out, "review.csv")["level"],
    }
    assert list(read_output(out, "schedules/plan.csv")) == ["place", "start", "level"]
    stressed = read_output(out, "stress.csv").set_index("plan")["cost"]
    assert stressed["adaptive"] <= 1.02 * stressed["safe threshold"]  # in held-out trajectories
    costs = read_output(out, "plans.csv").set_index("plan")["cost"]
    study = q.load_study(out / "plan.toml")
    for name in ("adaptive", "plan", "uniform"):
        loss = q.losses(study.scenarios[name].simulation, study.baseline.economy)["loss"]
        assert float(loss.sel(date=slice("2021-01-22", None)).sum()) == pytest.approx(costs[name])
