"""This module finds the cheapest schedule by an augmented Lagrangian over SciPy's L-BFGS-B.

Write the constraints as g(u) ≤ 0. Each round minimises, over the box 0 ≤ u ≤ 1,

    cost(u) + Σ w max(λ + μ g(u), 0)² / 2μ,

then sets the multipliers λ to max(λ + μg, 0) and raises the penalty μ (Nocedal and Wright,
Numerical Optimization, chapter 17). The weights w depend on the kind of constraint and the area's
income. JAX differentiates the cost and the constraints through the whole run. The method approaches
its limits from outside, so the last iterate is checked in an ordinary run and repaired.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.features.planning.constants import (
    CAPACITY_WEIGHT,
    CHANGE_WEIGHT,
    CONSTRAINT_MARGIN,
    LBFGS_OPTIONS,
    LEAST_GAIN,
    PATIENCE,
    PENALTIES,
    PENALTIES_WITH_DRAWS,
    REPAIR_BISECTIONS,
    REPAIR_STEPS,
    REPRODUCTION_WEIGHT,
    SMALLEST_AREA_WEIGHT,
)
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.objective import excess
from quaranta.features.planning.problem import Openness
from quaranta.features.planning.rollouts import ScheduleRollout


class Constraints(NamedTuple):
    """This holds a number for each constraint, such as its excess or its multiplier."""

    capacity: Array  # [load, date, area]
    reproduction: Array  # [area]
    change: Array  # [up or down, week, area]


WEIGHTS = Constraints(CAPACITY_WEIGHT, REPRODUCTION_WEIGHT, CHANGE_WEIGHT)


class AugmentedLagrangian:
    """This search compiles one gradient, which serves every start, price and limit."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        shares = self.problem.income_shares
        # Weighted by income, small and large areas pose equally steep problems.
        self.area_weights = np.maximum(shares, SMALLEST_AREA_WEIGHT / len(shares))
        self._rollout = ScheduleRollout(self.problem)
        self._gradient = jax.jit(jax.value_and_grad(self._lagrangian, has_aux=True))
        self.gradient(self.problem.strictest, self.problem.death_price)  # before threads share it

    def best(self, start: Openness, price: float, *, uniform: bool = False) -> Openness | None:
        """Return the cheapest feasible schedule found from `start`, or None.

        `price` is that of a death. A `uniform` schedule is the same in every area.
        """
        openness, multipliers = start, None
        for penalties in PENALTIES_WITH_DRAWS if self.evaluator.draws else (PENALTIES,):
            limits = self.evaluator.trial(openness).tightened_limits()
            openness, multipliers = self._solve(
                openness, price, limits, multipliers, penalties, uniform
            )
        return self.repaired(self.problem.rate_limited(openness), uniform)

    def gradient(self, openness: Openness, price: float) -> Openness:
        """Return the gradient of the cost alone, in weeks of the strictest plan's cost."""
        limits = self.evaluator.central.limits
        # With no multipliers and a vanishing penalty, the Lagrangian is the cost alone.
        nothing = self._no_multipliers(limits)
        return np.asarray(
            self._gradient(openness, price, limits, nothing, 1e-30, self.area_weights)[1]
        )

    def _solve(
        self,
        start: Openness,
        price: float,
        limits: Array,
        known: Constraints | None,
        penalties: Array,
        uniform: bool,
    ) -> tuple[Openness, Constraints]:
        """Run one round for each penalty, and return the schedule and its multipliers.

        L-BFGS-B sees each openness times the root of the weight of the constraints on it, which
        evens out the curvature. That is the area's weight, and in the last week, which alone sets
        Rt, the weight of that limit too. A round then ends once its iterations no longer gain.

        For a uniform schedule it sees one number a week, unscaled, and no round is cut short.
        Every area's limits put their kinks in those few numbers, and the search pauses at each.
        """
        # Under a uniform plan, the smallest area's limit holds back everyone.
        area_weights = np.ones_like(self.area_weights) if uniform else self.area_weights
        weights = np.outer(np.append(np.ones(len(start) - 1), REPRODUCTION_WEIGHT), area_weights)
        scaling = np.ones((len(start), 1)) if uniform else np.sqrt(weights)
        multipliers = known or self._no_multipliers(limits)

        def plan(point: Array) -> Openness:
            return np.clip(point.reshape(len(start), -1) / scaling, 0, 1) + np.zeros_like(start)

        def objective(
            point: Array, multipliers: Constraints, penalty: float
        ) -> tuple[float, Array]:
            (value, _), gradient = self._gradient(
                plan(point), price, limits, multipliers, penalty, area_weights
            )
            gradient = np.asarray(gradient)
            gradient = gradient.sum(axis=1, keepdims=True) if uniform else gradient
            return float(value), (gradient / scaling).ravel()

        mean = (start @ self.area_weights / self.area_weights.sum())[:, None]
        point, bounds = ((mean if uniform else start) * scaling).ravel(), Bounds(0, scaling.ravel())
        for penalty in penalties.tolist():
            found = minimize(
                objective,
                point,
                (multipliers, penalty),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                callback=None if uniform else _stopping_below(LEAST_GAIN * self.problem.weeks),
                options=LBFGS_OPTIONS,
            )
            point = found.x
            (_, updated), _ = self._gradient(
                plan(point), price, limits, multipliers, penalty, area_weights
            )
            moved = max(abs(a - b).max() for a, b in zip(updated, multipliers, strict=True))
            multipliers = updated
            if moved / penalty < CONSTRAINT_MARGIN:
                break
        return plan(point), multipliers

    def _lagrangian(
        self,
        openness: Array,
        price: Array,
        limits: Array,
        multipliers: Constraints,
        penalty: Array,
        area_weights: Array,
    ) -> tuple[Array, Constraints]:
        """Return the value of the augmented Lagrangian, and the next multipliers."""
        problem, found = self.problem, self._rollout.score(openness)
        changes = jnp.diff(openness, axis=0, prepend=problem.initial_openness[None])
        excesses = Constraints(
            capacity=excess(found.loads, limits) + CONSTRAINT_MARGIN,
            reproduction=excess(found.reproduction, problem.max_reproduction) + CONSTRAINT_MARGIN,
            change=jnp.stack([changes, -changes]) - problem.largest_change,
        )
        updated = jax.tree.map(
            lambda m, by: jnp.maximum(m + penalty * by, 0), multipliers, excesses
        )
        quadratic = sum(
            w * (area_weights * f**2).sum() for w, f in zip(WEIGHTS, updated, strict=True)
        )
        return found.cost(price) / self.evaluator.weekly_cost + quadratic / (2 * penalty), updated

    def _no_multipliers(self, limits: Array) -> Constraints:
        areas = len(self.area_weights)
        return Constraints(
            np.zeros_like(limits), np.zeros(areas), np.zeros((2, self.problem.weeks, areas))
        )

    def repaired(self, openness: Openness, uniform: bool) -> Openness | None:
        """Return the schedule if it is feasible, or else a feasible one nearer to the strictest."""
        safe = self.problem.strictest
        # The areas at fault go first: one small area must not close the country.
        for share in REPAIR_STEPS:
            trial = self.evaluator.trial(openness)
            if trial.is_allowed():
                return openness
            at_fault = uniform or trial.areas_at_fault()
            openness = openness + share * at_fault * (safe - openness)
        if not self.evaluator.trial(safe).is_allowed():
            return None
        for _ in range(REPAIR_BISECTIONS):
            halfway = (openness + safe) / 2
            is_allowed = self.evaluator.trial(halfway).is_allowed()
            openness, safe = (openness, halfway) if is_allowed else (halfway, safe)
        return safe


def _stopping_below(least_gain: float) -> Callable[[OptimizeResult], None]:
    """Return a callback that ends a round once `PATIENCE` iterations gain less than so much.

    SciPy's own test looks at one iteration, and these searches often pause before they gain again.
    It is also relative to the whole cost, most of which, at a high price, no plan can change.
    """
    values: list[float] = []

    def callback(intermediate_result: OptimizeResult) -> None:  # SciPy goes by this name
        values.append(intermediate_result.fun)
        if len(values) > PATIENCE and values[-1 - PATIENCE] - values[-1] < least_gain:
            raise StopIteration

    return callback
