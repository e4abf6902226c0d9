"""Stage 2 of the method finds the feedback policy and its benchmarks, and stresses all plans.

The trajectories come in two sets. The training set holds a random sample and the worst cases, which
have the central values and the largest error in transmission. The held-out set is for the stress
test, and only the perfect-foresight benchmark sees any of it beforehand.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quaranta.features.planning import stress
from quaranta.features.planning.constants import (
    BATCH,
    GENERATIONS,
    GENERATIONS_AT_OTHER_PRICES,
    INITIAL_CANDIDATES,
    TRAINING_TRAJECTORIES,
    TRANSMISSION_FACTORS,
    WORST_CASES,
)
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plans import (
    SAFE_PLAN,
    SAFE_THRESHOLD,
    STRICTEST,
    THRESHOLD,
    Plan,
    Plans,
)
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.problem import Openness
from quaranta.features.planning.robust_schedules import foresight, safe_schedule
from quaranta.features.planning.rollouts import Rollouts, Start, joined
from quaranta.features.planning.rule_families import compact, graded, key_of, on_off
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.features.planning.stress_summary import StressSummary
from quaranta.features.planning.training import TrainingSet
from quaranta.features.planning.trajectories import SampledTrajectory, sample_trajectories, shifted
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.policy.review import Review


@dataclass(frozen=True)
class SearchResults:
    """These are the policies and schedules that the searches of stage 2 find.

    Attributes:
        tables: the best policy at each price of a death.
        on_off, fixed: the plans `safe threshold` and `safe plan`.
        foresight: the best schedule for each of the first held-out trajectories.
        held_out: the trajectories that are kept for the stress test.
    """

    tables: dict[float, Review]
    on_off: Review
    fixed: Openness
    foresight: Sequence[Openness]
    held_out: Sequence[SampledTrajectory]


def search_under_uncertainty(
    rollouts: Rollouts,
    threads: Executor,
    *,
    draws: Sequence[Mapping[str, Any]],
    draws_seen: int,
    threshold: Plan | None,
    held_out_size: int,
    frontier: int,
    seed: int,
) -> SearchResults:
    """Run the searches on a training set, and that with foresight on some held-out trajectories.

    Stage 1 uses the first `draws_seen` of the draws. Its `threshold` rule is a candidate here too.
    """
    problem, own, rng = rollouts.problem, rollouts.problem.death_price, np.random.default_rng(seed)
    with step("Searching for the feedback policy"):
        # Training takes up to half of the draws, or all that stage 1 saw. The rest are held out.
        used = max(draws_seen, min(TRAINING_TRAJECTORIES, len(draws) // 2))
        # The first batch is stratified by itself, since few candidates meet any other.
        sample = sample_trajectories(problem, draws[:used][::-1], BATCH - WORST_CASES, rng)
        sample += sample_trajectories(
            problem, draws[:used], TRAINING_TRAJECTORIES - len(sample), rng
        )
        held_out = sample_trajectories(problem, draws[used:] or draws, held_out_size, rng)
        training, foreseen = training_set(rollouts, sample, held_out[:BATCH], seed)
        search = PolicySearch(rollouts, training, graded, rng, threads)
        search.explore(INITIAL_CANDIDATES, own)
        if frontier:  # The other prices are scaled by the best policy at a price of zero.
            search.refine(0.0, GENERATIONS_AT_OTHER_PRICES)
        others = sorted({*search.prices(frontier)} - {own}) if frontier else []
        for price in filter(None, others):
            search.refine(price, GENERATIONS_AT_OTHER_PRICES)
        search.refine(own, GENERATIONS)
        prices = sorted([own, *others])
    with step("Searching for a threshold rule that is as safe"):
        simple = PolicySearch(rollouts, training, on_off, rng, threads)
        simple.explore(INITIAL_CANDIDATES, own)
        simple.refine(own, GENERATIONS)
        simple.consider(_on_reports(threshold).values())
        # A threshold rule is a feedback policy too, so the policy need never lose to one.
        search.consider(simple.best(price).review for price in prices)
        best = search.best(own)
    with step("Searching for a fixed plan that is as safe, and with foresight"):
        fixed = safe_schedule(rollouts, training, best.outcomes, threads)
        reacting = joined(rollouts.reviewed(best.review, foreseen))
        ideal = foresight(rollouts, foreseen, reacting, threads)
    by_price = {price: compact(search.best(price).review) for price in prices}
    by_price[own] = replace(by_price[own], seed=seed)
    return SearchResults(by_price, simple.best(own).review, fixed, ideal, held_out)


def training_set(
    rollouts: Rollouts,
    sample: Sequence[SampledTrajectory],
    others: Sequence[SampledTrajectory] = (),
    seed: int = 0,
) -> tuple[TrainingSet, list[Start]]:
    """Return the training set of a sample and the worst cases, and the starts of the `others`.

    All the worst cases must hold, and none is costed. Of the n sampled, ⌈share × (n + 1)⌉ + 1 must
    hold: a little more than the share asks, since what a search picks does worse out of sample.
    """
    problem = rollouts.problem
    worst = [shifted(problem, 1 + problem.link_error, seed + n) for n in range(WORST_CASES)]
    # Most candidates drop out at the first look, for their cost, so the worst cases come after it.
    first_look = BATCH - WORST_CASES
    trajectories = [*sample[:first_look], *worst, *sample[first_look:]]
    starts = rollouts.starts(trajectories, others)
    is_worst = np.array([trajectory in worst for trajectory in trajectories])
    needed = min(math.ceil(problem.share_of_draws * (len(sample) + 1)) + 1, len(sample))
    training = TrainingSet(starts[: len(is_worst)], ~is_worst, is_worst, needed, first_look)
    return training, starts[len(is_worst) :]


def with_feedback_policy(
    plans: Plans,
    found: SearchResults,
    evaluator: Evaluator,
    scenarios: Mapping[str, stress.Contender],
    workers: Workers,
) -> Plans:
    """Return `plans` with the plan `adaptive` and the stress test added."""
    review = found.tables[plans.problem.death_price]
    adaptive = Plan.of_policy(evaluator, review)
    summary = _stressed(plans, found, review, scenarios, workers)
    return replace(plans, found={ADAPTIVE: adaptive, **plans.found}, outlook=summary)


def _on_reports(threshold: Plan | None) -> dict[str, Review]:
    """Return stage 1's rule, if any, as it would work in practice: on late and noisy reports."""
    if not (threshold and (rule := threshold.review)):
        return {}
    return {THRESHOLD: threshold.problem.review(rule.table, rule.load_bands)}


def _stressed(
    plans: Plans,
    found: SearchResults,
    review: Review,
    scenarios: Mapping[str, stress.Contender],
    workers: Workers,
) -> StressSummary:
    """Run every plan and scenario in the held-out trajectories, and with transmission shifted."""
    problem, held_out = plans.problem, found.held_out
    # Several prices may lead to one table, which is stressed once, under its first name.
    names = {key_of(review): ADAPTIVE}
    for price, table in found.tables.items():
        names.setdefault(key_of(table), f"{ADAPTIVE} at {price:.0f}")
    tables = {names[key_of(table)]: table for table in found.tables.values()} | {ADAPTIVE: review}
    followed: dict[str, Any] = {
        ADAPTIVE: review,
        SAFE_PLAN: problem.measure(found.fixed),
        SAFE_THRESHOLD: found.on_off,
        **{name: plan.measure for name, plan in plans.found.items()},
        **_on_reports(plans.found.get(THRESHOLD)),
    }
    contenders = {name: stress.following(plan) for name, plan in (followed | tables).items()}
    # Each trajectory runs the strictest plan in any case, for its limits.
    contenders[STRICTEST] = lambda trajectory: stress.Performance(trajectory.draw.strictest)
    own = {
        f"scenario {n}" if n in contenders else n: contender for n, contender in scenarios.items()
    }
    contenders |= own
    shifts = [shifted(problem, factor, review.seed) for factor in TRANSMISSION_FACTORS]
    runs = stress.play_all(contenders, [*held_out, *shifts], workers)
    ideal = [
        stress.play(stress.following(problem.measure(openness)), [trajectory])
        for openness, trajectory in zip(found.foresight, held_out, strict=False)
    ]
    factors = pd.Index(TRANSMISSION_FACTORS, name="transmission")
    return StressSummary(
        problem,
        tables=tables,
        prices=list(found.tables),
        safe_threshold=found.on_off,
        safe_plan=found.fixed,
        runs={name: frame[: len(held_out)] for name, frame in runs.items()},
        shifted={name: frame[len(held_out) :].set_axis(factors) for name, frame in runs.items()},
        foresight=pd.concat(ideal, ignore_index=True),
        scenarios=list(own),
    )
