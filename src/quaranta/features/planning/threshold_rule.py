"""This module finds the plan `threshold`: tighten when the beds fill, and ease when they empty.

The rule is the benchmark that a fixed schedule has to beat. It sees each day's true load and
switches at once, so it is a triggered measure and not a weekly review like those of
`rule_families`. Its cost jumps whenever a switch moves by a day, so it has no useful gradient.
Differential evolution (Storn and Price, 1997) searches it, with a penalty for passing a limit.

A calendar's levels take hold and wane by the orders of the days before, which only a review keeps
track of. So among levels the rule is a weekly review of the true load.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, safe_divide
from quaranta.features.planning.constants import (
    LOWEST_THRESHOLD,
    ON_OFF_EASE_RANGE,
    SHORTEST_SPELL,
    THRESHOLD_GENERATIONS,
    THRESHOLD_PENALTY,
    THRESHOLD_POPULATION,
    THRESHOLD_TOLERANCE,
    USUAL_OPENNESS_STRETCH,
)
from quaranta.features.planning.controls import openness_at
from quaranta.features.planning.evaluation import Draw, Evaluator
from quaranta.features.planning.objective import ObjectiveTerms, objective_of
from quaranta.features.planning.problem import PLAN, RULE, Openness, PlanningProblem
from quaranta.features.planning.rule_families import DIMENSIONS, index_at
from quaranta.jobs.progress import Advance
from quaranta.policy.measure import Measure
from quaranta.policy.review import SAME
from quaranta.policy.values import Timeline


@dataclass(frozen=True)
class ThresholdRule:
    """Every area switches on its own load, by the same five numbers.

    Attributes:
        tighten_at, ease_at: shares of capacity.
        tight: an area's openness between passing the first and falling below the second.
        usual: its openness otherwise, reached as fast as `max_change` allows.
        final: what `usual` has come down to, at the same pace, by the last week.
    """

    tighten_at: float
    ease_at: float
    tight: float
    usual: float
    final: float

    def paths(self, problem: PlanningProblem) -> tuple[Openness, Openness]:
        """Return the usual and the tightened schedule, each [week, 1]."""
        usual = problem.rate_limited(np.minimum(self.usual, problem.winding_down(self.final)))
        return usual, np.minimum(usual, self.tight)

    def measures(self, problem: PlanningProblem, draw: Draw | None = None) -> list[Measure]:
        """Return the usual schedule, and a triggered measure that scales it to the tight one.

        These decide the epidemic, but leave out the further work that stops while an area is tight.
        `play` counts that.
        """
        usual, tight = self.paths(problem)
        controls, weeks = problem.controls, problem.week_starts
        resolved = draw.controls if draw else problem.central_controls
        eased, tightened = resolved.factors(usual), resolved.factors(tight)
        loads = list(zip(map(_formula, problem.loads.values()), problem.sharing, strict=True))
        rule = Measure(
            RULE,
            scale={
                n: Timeline(weeks, safe_divide(tightened[n], eased[n]), steps=True) for n in eased
            },
            start=" or ".join(f"{a} > {self.tighten_at} * {b}" for a, b in loads),
            until=" and ".join(f"{a} < {self.ease_at} * {b}" for a, b in loads),
            judged=problem.level,
            repeat=True,
            min_days=SHORTEST_SPELL,
            earliest=weeks[0],
        )
        return [controls.schedule(PLAN, weeks, usual), rule]

    def play(
        self, problem: PlanningProblem, draw: Draw | None = None
    ) -> tuple[NDArray[np.float64], ObjectiveTerms]:
        """Run the rule, and return its openness [day, area] from the plan's start and its score.

        The run shows on which days each area was tight. It is then costed as if that daily openness
        had been a schedule, so that it stops work exactly as any other plan does.
        """
        measures, unplanned = self.measures(problem, draw), (draw or problem).unplanned
        result = objective_of(problem).run(unplanned.adding(*measures))
        first = result.simulation.day_of(problem.start)
        days = result.simulation.dates[first:]
        usual, tight = (
            Timeline(problem.week_starts, path, steps=True).on(days)[..., 0]
            for path in self.paths(problem)
        )
        by_place = np.where(result.in_force(measures[-1])[first:], tight, usual)
        replay = unplanned.adding(problem.controls.schedule(PLAN, days, by_place))
        replayed = replace(result, simulation=replay, days_in_force=result.days_in_force[:-1])
        return by_place[:, problem.one_place_each], objective_of(problem).score(replayed)


class WeeklyThresholdRule(ThresholdRule):
    """This rule switches between two of a calendar's levels once a week, and never winds down."""

    def measures(self, problem: PlanningProblem, draw: Draw | None = None) -> list[Measure]:
        assert problem.ladder
        usual, tight = problem.ladder.names_at([self.usual, self.tight])
        review = problem.review([[usual], [SAME], [tight]], (self.ease_at, self.tighten_at))
        # An area that starts at a third level must not keep it.
        tiers = {tight: self.tight, usual: self.usual} if usual != tight else review.tiers
        table = review.table if usual != tight else [[usual]] * 3
        exact = replace(review, delay=0, noise=0.0, growth_of=None, openness_before=self.usual)
        return [problem.reviewed(replace(exact, tiers=tiers, table=table))]

    def play(
        self, problem: PlanningProblem, draw: Draw | None = None
    ) -> tuple[NDArray[np.float64], ObjectiveTerms]:
        simulation = (draw or problem).unplanned.adding(*self.measures(problem))
        result = objective_of(problem).run(simulation)
        level = result.level(simulation.rules[problem.position_of_review(simulation)])
        first = simulation.day_of(problem.start)
        return openness_at(level[first:, problem.one_place_each]), objective_of(problem).score(
            result
        )


def best_rule(evaluator: Evaluator, seed: int, advance: Advance) -> ThresholdRule | None:
    """Return the cheapest feasible rule that differential evolution meets, or None."""
    from scipy.optimize import differential_evolution

    problem = evaluator.problem
    allowed: dict[ThresholdRule, float] = {}

    def penalised_cost(point: NDArray[np.float64]) -> float:
        rule = _rule_at(problem, point)
        _, found = rule.play(problem)
        cost = found.cost(problem.death_price) / evaluator.weekly_cost
        over = max(evaluator.worst_excess(found), 0)
        # The draws are costly, so only a rule that would be the best so far is put to them.
        if not over and cost < min(allowed.values(), default=np.inf):
            if not evaluator.holds_in_draws(partial(rule.measures, problem)):
                return min(allowed.values(), default=cost) + 1
            allowed[rule] = cost
        return cost + THRESHOLD_PENALTY * over

    differential_evolution(
        penalised_cost,
        [(0, 1)] * DIMENSIONS,
        x0=np.zeros(DIMENSIONS),
        init="sobol",
        popsize=THRESHOLD_POPULATION // DIMENSIONS,
        maxiter=THRESHOLD_GENERATIONS,
        tol=THRESHOLD_TOLERANCE,
        polish=False,
        rng=seed,
        callback=lambda intermediate_result: advance(1),
    )
    return min(allowed, key=allowed.__getitem__, default=None)


def _rule_at(problem: PlanningProblem, point: NDArray[np.float64]) -> ThresholdRule:
    """Return the rule at a point of the unit cube, where every point is a sensible rule."""
    threshold, gap, tight, usual, final = map(float, point)
    tighten_at = LOWEST_THRESHOLD ** (1 - threshold)
    if problem.ladder:
        rungs = problem.ladder.rungs.tolist()
        rungs = rungs[: 1 + index_at(len(rungs), usual)]
        ease_at = tighten_at * float(np.clip(gap, *ON_OFF_EASE_RANGE))
        return WeeklyThresholdRule(
            round(tighten_at, 4),
            round(ease_at, 4),
            rungs[index_at(len(rungs), tight)],
            rungs[-1],
            rungs[-1],
        )
    usual = min(USUAL_OPENNESS_STRETCH * usual, 1)
    numbers = (tighten_at, tighten_at * gap, usual * tight, usual, usual * final)
    return ThresholdRule(*(round(number, 4) for number in numbers))


def _formula(shares: Mapping[str, Array]) -> str:
    """Write a load as a formula, with each series' mean share: a condition takes only one."""
    return " + ".join(f"{float(np.mean(part)):.6g} * {name}" for name, part in shares.items())
