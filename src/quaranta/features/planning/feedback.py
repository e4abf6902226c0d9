"""Stage 2 of the method finds the feedback policy and its benchmarks, and stresses all plans.

The trajectories come in two sets. The training set opens with the worst cases, which have the
central values and the largest error in transmission, and goes on with a random sample. The held-out
set is for the stress test, and only the perfect-foresight benchmark sees any of it beforehand.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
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
    Plan,
    Plans,
)
from quaranta.features.planning.policy_search import PolicySearch
from quaranta.features.planning.problem import Openness
from quaranta.features.planning.robust_schedules import foresight, safe_schedule
from quaranta.features.planning.rollouts import rollouts_of
from quaranta.features.planning.rule_families import compact, graded, key_of, on_off
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.features.planning.stress_summary import StressSummary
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
    """

    tables: dict[float, Review]
    on_off: Review
    fixed: Openness
    foresight: Sequence[Openness]


def with_feedback_policy(
    plans: Plans,
    draws: Sequence[Mapping[str, Any]],
    scenarios: Mapping[str, stress.Contender],
    *,
    draws_seen: int,
    held_out_size: int,
    frontier: int,
    seed: int,
    workers: Workers,
) -> Plans:
    """Return `plans` with the plan `adaptive` and the stress test added.

    Stage 1 has used the first `draws_seen` of the draws.
    """
    problem, rng = plans.problem, np.random.default_rng(seed)
    worst = [shifted(problem, 1 + problem.link_error, seed + n) for n in range(WORST_CASES)]
    # Training takes up to half of the draws, or all that stage 1 saw. The rest are held out.
    draws_used = max(draws_seen, min(TRAINING_TRAJECTORIES, len(draws) // 2))
    # The first batch is stratified by itself, since most candidates meet no other.
    first = sample_trajectories(problem, draws[:draws_used][::-1], BATCH - WORST_CASES, rng)
    rest = sample_trajectories(problem, draws[:draws_used], TRAINING_TRAJECTORIES - len(first), rng)
    training = [*worst, *first, *rest]
    held_out = sample_trajectories(problem, draws[draws_used:] or draws, held_out_size, rng)
    with ThreadPoolExecutor(workers.threads) as threads:
        found = _search(plans, training, held_out[:BATCH], frontier, rng, threads)
        review = replace(found.tables[problem.death_price], seed=seed)
        summary = _stressed(plans, found, review, scenarios, held_out, threads)
    adaptive = Plan.of_policy(Evaluator(problem, draws[:draws_seen]), review)
    return replace(plans, found={ADAPTIVE: adaptive, **plans.found}, outlook=summary)


def _search(
    plans: Plans,
    training: Sequence[SampledTrajectory],
    foreseen: Sequence[SampledTrajectory],
    frontier: int,
    rng: np.random.Generator,
    threads: Executor,
) -> SearchResults:
    """Run the searches on the training set, and that with foresight on the `foreseen`."""
    problem, own = plans.problem, plans.problem.death_price
    with step("Searching for the feedback policy"):
        rollouts = rollouts_of(problem)
        # The training set fills whole batches, so the last holds only the foreseen trajectories.
        *batches, known = rollouts.batches(training, foreseen)
        search = PolicySearch(rollouts, batches, graded, rng, threads)
        search.explore(INITIAL_CANDIDATES, own)
        if frontier:  # The other prices are scaled by the best policy at a price of zero.
            search.refine(0.0, GENERATIONS_AT_OTHER_PRICES)
        others = sorted({*search.prices(frontier)} - {own}) if frontier else []
        for price in filter(None, others):
            search.refine(price, GENERATIONS_AT_OTHER_PRICES)
        search.refine(own, GENERATIONS)
        prices = sorted([own, *others])
    with step("Searching for a threshold rule that is as safe"):
        simple = PolicySearch(rollouts, batches, on_off, rng, threads)
        simple.explore(INITIAL_CANDIDATES, own)
        simple.refine(own, GENERATIONS)
        simple.consider(_on_reports(plans).values())
        # A threshold rule is a feedback policy too, so the policy need never lose to one.
        search.consider(simple.best(price).review for price in prices)
        best = search.best(own)
    with step("Searching for a fixed plan that is as safe, and with foresight"):
        fixed = threads.submit(safe_schedule, rollouts, batches, best.outcomes)
        ideal = foresight(rollouts, known, rollouts.reviewed(best.review, [known]))
        by_price = {price: compact(search.best(price).review) for price in prices}
        return SearchResults(
            by_price, simple.best(own).review, fixed.result(), ideal[: len(foreseen)]
        )


def _on_reports(plans: Plans) -> dict[str, Review]:
    """Return stage 1's rules as they would work in practice, on late and noisy reports."""
    rules = {name: plan.review for name, plan in plans.found.items() if plan.review}
    return {name: plans.problem.review(rule.table, rule.load_bands) for name, rule in rules.items()}


def _stressed(
    plans: Plans,
    found: SearchResults,
    review: Review,
    scenarios: Mapping[str, stress.Contender],
    held_out: Sequence[SampledTrajectory],
    threads: Executor,
) -> StressSummary:
    """Run every plan and scenario in the held-out trajectories, and with transmission shifted."""
    problem = plans.problem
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
        **_on_reports(plans),
    }
    contenders = {name: stress.following(plan) for name, plan in (followed | tables).items()}
    own = {
        f"scenario {n}" if n in contenders else n: contender for n, contender in scenarios.items()
    }
    contenders |= own
    shifts = [shifted(problem, factor, review.seed) for factor in TRANSMISSION_FACTORS]
    with step("Stressing each plan in held-out trajectories", len(contenders)) as advance:

        def played(contender: stress.Contender) -> pd.DataFrame:
            frame = stress.play(contender, [*held_out, *shifts])
            advance(1)
            return frame

        runs = dict(zip(contenders, threads.map(played, contenders.values()), strict=True))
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
