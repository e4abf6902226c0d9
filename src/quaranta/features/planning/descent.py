"""Gradient search for weekly openness: an augmented Lagrangian over SciPy's L-BFGS-B."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from quaranta.arrays import Array
from quaranta.engine.batch import run
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.inputs import map_tables
from quaranta.engine.integrate import integrate
from quaranta.engine.results import Run
from quaranta.features.planning.evaluation import Judge, Score, excess, score, series_scored
from quaranta.features.planning.problem import Openness, PlanningProblem

MARGIN = 1e-3  # the search aims this far inside each limit, so that it ends within them
STEPS = 50  # between updates of the multipliers
PENALTIES = 8.0 * 1.6 ** np.arange(12)  # one for each update
STAGES_WITH_DRAWS = (PENALTIES[:4], PENALTIES[3:7], PENALTIES[6:])  # the limits move between them
HALVINGS = 10
RETREATS = 0.002 * 1.25 ** np.arange(24)  # of the way to the strictest plan, one after another


class Limits(NamedTuple):
    """A number for each constraint. The last axis is the area."""

    capacity: Array
    rebound: Array
    speed: Array


# A day of capacity counts for a seventh of a week; Rt answers less to openness than loads do.
WEIGHTS = Limits(capacity=1 / 7, rebound=30.0, speed=1.0)


class Descent:
    """One compiled gradient serves every start, price and limit."""

    def __init__(self, judge: Judge) -> None:
        self.judge, self.problem = judge, judge.problem
        problem = judge.problem
        incomes = problem.areas.members @ problem.economy.daily_income.sum(axis=1)
        # Weighted by size, small and large areas pose equally steep problems.
        self.sizes = np.maximum(incomes / max(incomes.sum(), 1.0), 0.01 / len(incomes))
        self._future = _Future(problem)
        self._gradient = jax.jit(jax.value_and_grad(self._lagrangian, has_aux=True))

    def best(self, start: Openness, price: float, *, uniform: bool = False) -> Openness | None:
        """The cheapest allowed plan that is found from `start`, or None."""
        openness, multipliers = start, None
        for penalties in STAGES_WITH_DRAWS if self.judge.draws else (PENALTIES,):
            limits = self.judge.cautious_limits(openness)
            openness, multipliers = self._solve(
                openness, price, limits, multipliers, penalties, uniform
            )
        return self._allowed(self.problem.slowed(openness), uniform)

    def slopes(self, openness: Openness, price: float) -> Openness:
        """How the cost changes with each week's openness in each area, limits apart."""
        limits = self.judge.central.limits
        nothing = self._no_multipliers(limits)
        return np.asarray(self._gradient(openness, price, limits, nothing, 1e-30, self.sizes)[1])

    def _solve(
        self,
        start: Openness,
        price: float,
        limits: Array,
        known: Limits | None,
        penalties: Array,
        uniform: bool,
    ) -> tuple[Openness, Limits]:
        # Under a uniform plan, the smallest area's limit holds back everyone.
        sizes = np.ones_like(self.sizes) if uniform else self.sizes
        stretch = np.ones(1) if uniform else np.sqrt(self.sizes)
        multipliers = known or self._no_multipliers(limits)

        def plan(point: Array) -> Openness:
            return np.clip(point.reshape(len(start), -1) / stretch, 0, 1) + np.zeros_like(start)

        def objective(point: Array, multipliers: Limits, penalty: float) -> tuple[float, Array]:
            (value, _), slopes = self._gradient(
                plan(point), price, limits, multipliers, penalty, sizes
            )
            slopes = np.asarray(slopes)
            return float(value), slopes.sum(axis=1) if uniform else (slopes / stretch).ravel()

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
        multipliers: Limits,
        penalty: Array,
        sizes: Array,
    ) -> tuple[Array, Limits]:
        """Its value, and the next multipliers."""
        problem, found = self.problem, self._future.score(openness)
        changes = jnp.diff(openness, axis=0, prepend=float(problem.openness_before))
        passed = Limits(
            capacity=excess(found.loads, limits) + MARGIN,
            rebound=excess(found.reproduction, problem.max_reproduction) + MARGIN,
            speed=jnp.stack([changes, -changes]) - problem.max_change,
        )
        forces = jax.tree.map(lambda m, by: jnp.maximum(m + penalty * by, 0), multipliers, passed)
        strain = sum(w * (sizes * f**2).sum() for w, f in zip(WEIGHTS, forces, strict=True))
        return found.cost(price) / self.judge.weekly_cost + strain / (2 * penalty), forces

    def _no_multipliers(self, limits: Array) -> Limits:
        areas = len(self.sizes)
        return Limits(
            np.zeros_like(limits), np.zeros(areas), np.zeros((2, self.problem.weeks, areas))
        )

    def _allowed(self, openness: Openness, uniform: bool) -> Openness | None:
        """The plan itself, or else the nearest allowed one on the way to the strictest."""
        safe = self.problem.strictest
        # The areas at fault go first: one small area must not close the country.
        for retreat in RETREATS:
            if self.judge.allows(openness):
                return openness
            at_fault = self.judge.areas_at_fault(openness) | uniform
            openness = openness + retreat * at_fault * (safe - openness)
        if not self.judge.allows(safe):
            return None
        for _ in range(HALVINGS):
            halfway = (openness + safe) / 2
            openness, safe = (openness, halfway) if self.judge.allows(halfway) else (halfway, safe)
        return safe


class _Future:
    """Scores a plan under a trace, without stepping through the days before it again."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.wanted = problem, series_scored(problem)
        simulation = problem.unplanned
        extremes = (problem.planned(problem.strictest), problem.planned(problem.loosest))
        self.substeps = simulation.substeps or max(s.steps_needed or 1 for s in extremes)
        self.past = run(extremes[0], self.wanted)
        row, schedule = simulation.row(problem.start), simulation.inputs.schedule
        arrivals = jax.tree.leaves((schedule.leaving, schedule.imports))
        # A row holds neither what rules remember nor who is away, and comes after its day's moves.
        is_whole = not (
            simulation.rules
            or simulation.structure.coupling.tracks_presence
            or any(table[min(row, len(table) - 1)].any() for table in arrivals)
        )
        self.row = row if is_whole else 0

    def score(self, openness: Array) -> Score:
        simulation, row = self.problem.planned(openness), self.row
        structure, inputs = simulation.structure, simulation.inputs
        if not row:
            rows = integrate(structure, self.wanted, inputs, self.substeps)
            return score(self.problem, Run(simulation, *rows))
        schedule = map_tables(lambda t: t[row:] if len(t) > 1 else t, inputs.schedule)
        inputs = inputs._replace(initial=self.past.state(row), schedule=schedule)
        structure = structure._replace(rows=structure.rows - row)
        ahead = integrate(structure, self.wanted, inputs, self.substeps).series
        series = {
            name: jnp.concatenate([self.past.series[name][: row + 1], table[1:]])
            for name, table in ahead.items()
        }
        return score(self.problem, Run(simulation, series))
