"""Gradient search for weekly openness: an augmented Lagrangian over SciPy's L-BFGS-B.

Under constraints g ≤ 0, each round minimises cost + Σ max(λ + μg, 0)² / 2μ, then sets λ to
max(λ + μg, 0) and raises μ (Nocedal and Wright, Numerical Optimization, chapter 17).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from quaranta.arrays import Array
from quaranta.engine.batch import sufficient_steps
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.integrate import integrate_from
from quaranta.engine.results import Run
from quaranta.features.planning.evaluation import (
    Evaluator,
    ObjectiveTerms,
    excess,
    score,
    series_scored,
)
from quaranta.features.planning.problem import Openness, PlanningProblem

MARGIN = 1e-3  # the search aims this far inside each limit, so that it ends within them
STEPS = 50  # between updates of the multipliers
PENALTIES = 8.0 * 1.6 ** np.arange(12)  # one for each update
ROUNDS_WITH_DRAWS = (PENALTIES[:4], PENALTIES[3:7], PENALTIES[6:])  # the limits move between them
HALVINGS = 10
RETREATS = 0.002 * 1.25 ** np.arange(24)  # of the way to the strictest plan, one after another


class Constraints(NamedTuple):
    """A number for each constraint. The last axis is the area."""

    capacity: Array
    rebound: Array
    speed: Array


# A day of capacity counts for a seventh of a week; Rt answers less to openness than loads do.
WEIGHTS = Constraints(capacity=1 / 7, rebound=30.0, speed=1.0)


class AugmentedLagrangian:
    """One compiled gradient serves every start, price and limit."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        problem = evaluator.problem
        incomes = problem.areas.members @ problem.economy.daily_income.sum(axis=1)
        # Weighted by size, small and large areas pose equally steep problems.
        self.sizes = np.maximum(incomes / max(incomes.sum(), 1.0), 0.01 / len(incomes))
        self._future = _Future(problem)
        self._gradient = jax.jit(jax.value_and_grad(self._lagrangian, has_aux=True))

    def best(self, start: Openness, price: float, *, uniform: bool = False) -> Openness | None:
        """The cheapest allowed plan that is found from `start`, or None."""
        openness, multipliers = start, None
        for penalties in ROUNDS_WITH_DRAWS if self.evaluator.draws else (PENALTIES,):
            limits = self.evaluator.cautious_limits(openness)
            openness, multipliers = self._solve(
                openness, price, limits, multipliers, penalties, uniform
            )
        return self._allowed(self.problem.slowed(openness), uniform)

    def gradient(self, openness: Openness, price: float) -> Openness:
        """How the cost changes with each week's openness in each area, limits apart."""
        limits = self.evaluator.central.limits
        nothing = self._no_multipliers(limits)
        return np.asarray(self._gradient(openness, price, limits, nothing, 1e-30, self.sizes)[1])

    def _solve(
        self,
        start: Openness,
        price: float,
        limits: Array,
        known: Constraints | None,
        penalties: Array,
        uniform: bool,
    ) -> tuple[Openness, Constraints]:
        # Under a uniform plan, the smallest area's limit holds back everyone.
        sizes = np.ones_like(self.sizes) if uniform else self.sizes
        stretch = np.ones(1) if uniform else np.sqrt(self.sizes)
        multipliers = known or self._no_multipliers(limits)

        def plan(point: Array) -> Openness:
            return np.clip(point.reshape(len(start), -1) / stretch, 0, 1) + np.zeros_like(start)

        def objective(
            point: Array, multipliers: Constraints, penalty: float
        ) -> tuple[float, Array]:
            (value, _), gradient = self._gradient(
                plan(point), price, limits, multipliers, penalty, sizes
            )
            gradient = np.asarray(gradient)
            return float(value), gradient.sum(axis=1) if uniform else (gradient / stretch).ravel()

        point = start @ self.sizes / self.sizes.sum() if uniform else (start * stretch).ravel()
        bounds = Bounds(0, np.tile(stretch, len(start)))
        options = {"maxfun": STEPS, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-6}
        for penalty in penalties.tolist():
            found = minimize(
                objective,
                point,
                (multipliers, penalty),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            )
            point = found.x
            (_, updated), _ = self._gradient(
                plan(point), price, limits, multipliers, penalty, sizes
            )
            moved = max(abs(a - b).max() for a, b in zip(updated, multipliers, strict=True))
            multipliers = updated
            if moved / penalty < MARGIN:
                break
        return plan(point), multipliers

    def _lagrangian(
        self,
        openness: Array,
        price: Array,
        limits: Array,
        multipliers: Constraints,
        penalty: Array,
        sizes: Array,
    ) -> tuple[Array, Constraints]:
        """Its value, and the next multipliers."""
        problem, found = self.problem, self._future.score(openness)
        changes = jnp.diff(openness, axis=0, prepend=float(problem.openness_before))
        passed = Constraints(
            capacity=excess(found.loads, limits) + MARGIN,
            rebound=excess(found.reproduction, problem.max_reproduction) + MARGIN,
            speed=jnp.stack([changes, -changes]) - problem.max_change,
        )
        forces = jax.tree.map(lambda m, by: jnp.maximum(m + penalty * by, 0), multipliers, passed)
        quadratic = sum(w * (sizes * f**2).sum() for w, f in zip(WEIGHTS, forces, strict=True))
        return found.cost(price) / self.evaluator.weekly_cost + quadratic / (2 * penalty), forces

    def _no_multipliers(self, limits: Array) -> Constraints:
        areas = len(self.sizes)
        return Constraints(
            np.zeros_like(limits), np.zeros(areas), np.zeros((2, self.problem.weeks, areas))
        )

    def _allowed(self, openness: Openness, uniform: bool) -> Openness | None:
        """The plan itself, or else the nearest allowed one on the way to the strictest."""
        safe = self.problem.strictest
        # The areas at fault go first: one small area must not close the country.
        for retreat in RETREATS:
            if self.evaluator.allows(openness):
                return openness
            at_fault = self.evaluator.areas_at_fault(openness) | uniform
            openness = openness + retreat * at_fault * (safe - openness)
        if not self.evaluator.allows(safe):
            return None
        for _ in range(HALVINGS):
            halfway = (openness + safe) / 2
            openness, safe = (
                (openness, halfway) if self.evaluator.allows(halfway) else (halfway, safe)
            )
        return safe


class _Future:
    """Scores a plan under a trace, without stepping through the days before it again."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.wanted = problem, series_scored(problem)
        simulation = problem.unplanned
        extremes = (problem.planned(problem.strictest), problem.planned(problem.loosest))
        self.substeps = simulation.substeps or max(map(sufficient_steps, extremes))
        self.t0 = simulation.day_of(problem.start)
        before = extremes[0].structure._replace(n_days=self.t0)
        past = partial(integrate_from, None, 0, before, self.wanted, substeps=self.substeps)
        self.start, self.past = jax.jit(past)(extremes[0].inputs)

    def score(self, openness: Array) -> ObjectiveTerms:
        simulation = self.problem.planned(openness)
        rest = simulation.structure._replace(n_days=len(simulation.dates) - self.t0)
        _, ahead = integrate_from(
            self.start, self.t0, rest, self.wanted, simulation.inputs, self.substeps
        )
        whole = jax.tree.map(lambda *parts: jnp.concatenate(parts), self.past, ahead)
        return score(self.problem, Run(simulation, *whole))
