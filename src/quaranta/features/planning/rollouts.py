"""Rollouts are the fast runs of the searches: compiled, differentiable, and begun at the plan.

No plan changes the days before its first, so those are stepped once and every rollout resumes from
their last state. `ScheduleRollout` runs a schedule at the central values, for stage 1. `Rollouts`
runs a schedule or a feedback policy in one sampled trajectory after another, so that a search pays
only for those that it needs. Nothing that is reported comes from here: it all comes from ordinary
runs.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.batch import sufficient_steps
from quaranta.engine.compiling import ON_ONE_THREAD, jax, jnp
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.engine.system import Recording, System, SystemState, review_choices
from quaranta.features.planning.constants import SCHEDULE_MARGIN, SCHEDULE_PENALTY
from quaranta.features.planning.controls import level_at, openness_at
from quaranta.features.planning.evaluation import Draw
from quaranta.features.planning.objective import ObjectiveTerms, excess, objective_of
from quaranta.features.planning.problem import Openness, PlanningProblem
from quaranta.features.planning.rule_families import DIMENSIONS, graded, padded
from quaranta.features.planning.trajectories import SampledTrajectory, shifted
from quaranta.policy.review import Review
from quaranta.time_units import WEEK

COPIES_HELD = 4  # Stacking and selecting copy each trajectory's tables about this many times.


class ScheduleRollout:
    """This scores a schedule at the central values, in a form that JAX can differentiate."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.objective = problem, objective_of(problem, with_rt=True)
        self.series = self.objective.series
        extremes = (problem.planned(problem.strictest), problem.planned(problem.loosest))
        self.substeps = problem.unplanned.substeps or max(map(sufficient_steps, extremes))
        system = System.of(extremes[0], self.series, self.substeps)
        self.state, self.past = jax.jit(partial(_until_the_plan, problem))(system)
        self.load_errors = Draw(problem, problem.unplanned).load_errors

    def score(self, openness: Array) -> ObjectiveTerms:
        simulation = self.problem.planned(openness)
        _, ahead = System.of(simulation, self.series, self.substeps).advance(self.state)
        found = self.objective.score(Run.of(simulation, self.past.then(ahead)))
        return found._replace(loads=found.loads * self.load_errors)


class Start(NamedTuple):
    """A start is a trajectory as it stands on the plan's first day."""

    system: System
    state: SystemState
    limits: Array  # [load, date, area], on the model's own series, with the trajectory's allowance
    past: Recording | None  # the days before, which are kept only for an economy with memory


class Outcomes(NamedTuple):
    """These are a plan's results in one or more trajectories, which run along the first axis."""

    cost_without_deaths: Array
    deaths: Array
    overload: Array  # [trajectory, area]: the highest excess over a limit
    openness: Array  # [trajectory, week, area], to the end of the run

    def cost(self, price: float) -> Array:
        return self.cost_without_deaths + price * self.deaths


class Rollouts:
    """This runs plans in sampled trajectories, through one program for each kind of plan.

    Every trajectory is built with one policy as a template. A rollout swaps in another table and
    other reports, or prescribes the openness in place of the reviews, so it compiles nothing new.
    """

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.template = problem, padded(graded(problem, np.zeros(DIMENSIONS)))
        self.series = objective_of(problem).series
        worst = shifted(problem, 1 + problem.link_error, seed=0)
        self.simulation, self.weekly_cost = self._simulation(worst), worst.draw.weekly_cost
        self.first_day = self.simulation.day_of(problem.start)
        self.position = problem.position_of_review(self.simulation)
        # Half of the penalty is shared by income and half evenly, so that small areas count too.
        self.area_weights = (problem.income_shares + 1 / len(problem.income_shares)) / 2
        compiled = partial(jax.jit, compiler_options=ON_ONE_THREAD)
        self._first_state = compiled(self._until_the_plan)
        self._reviewed = compiled(self._under_review)
        self._scheduled = compiled(jax.grad(self._penalised_cost, has_aux=True))

    def starts(
        self, training: Sequence[SampledTrajectory], others: Sequence[SampledTrajectory] = ()
    ) -> list[Start]:
        """Step all the trajectories to the plan's first day.

        The `others` have no say in the steps a day, and so none in the results of the training.
        """
        trajectories = [*training, *others]
        each = System.of(self.simulation, self.series, substeps=1).nbytes
        needed = COPIES_HELD * each * len(trajectories)
        limits.require_memory(needed, "The sampled trajectories", "Plan for fewer places.")
        simulations = [self._simulation(trajectory) for trajectory in trajectories]
        trained = simulations[: len(training)]
        substeps = self.simulation.substeps or max(map(sufficient_steps, trained))
        # Stacking gives their tables one shape, and so one program.
        systems, starts = System.stack(simulations, self.series, substeps), []
        for position, own in enumerate(trajectories):
            system = jax.device_put(systems.select(position))
            state, past = self._first_state(system)
            allowed = own.draw.limits * own.allowance / own.draw.load_errors
            starts.append(Start(system, state, jnp.asarray(allowed), past))
        return starts

    def reviewed(self, review: Review, starts: Iterable[Start]) -> Iterator[Outcomes]:
        """Yield a policy's outcomes from each start. Its delay is at most the problem's."""
        assert review.delay <= self.template.delay
        reports = {"delay": np.array(review.delay, int), "noise": np.array(review.noise, float)}
        choices = review_choices(padded(review)) | reports
        return (joined([self._reviewed(choices, start)]) for start in starts)

    def scheduled(self, openness: Array, price: float, start: Start) -> tuple[Array, Outcomes]:
        """Run a schedule in one trajectory, and return the penalised cost's gradient as well."""
        gradient, outcomes = self._scheduled(openness, float(price), start)
        return np.asarray(gradient), joined([outcomes])

    def fixed(self, openness: Openness, starts: Iterable[Start]) -> Iterator[Outcomes]:
        """Yield the outcomes of a schedule from each start."""
        return (self.scheduled(openness, 0.0, start)[1] for start in starts)

    def _simulation(self, trajectory: SampledTrajectory) -> Simulation:
        policy = self.problem.reviewed(self.template, trajectory.seed)
        return trajectory.draw.unplanned.adding(policy)

    def _until_the_plan(self, system: System) -> tuple[SystemState, Recording | None]:
        state, past = _until_the_plan(self.problem, system)
        return state, past if self.problem.counts_output else None

    def _under_review(self, choices: Mapping[str, Array], one: Start) -> Outcomes:
        return self._outcomes(one._replace(system=one.system.with_review(choices, self.position)))

    def _penalised_cost(self, openness: Array, price: Array, one: Start) -> tuple[Array, Outcomes]:
        """Return a schedule's cost in weeks of the strictest plan's, plus a hinge on its excess."""
        days = np.arange(len(self.simulation.dates)) - self.first_day
        weeks = np.clip(days // WEEK, 0, len(openness) - 1)
        by_place = openness[weeks][:, self.problem.areas.index]
        level = jnp.where((days >= 0)[:, None], level_at(by_place), 0.0)
        found = self._outcomes(
            one._replace(system=one.system.with_prescribed_level(level, self.position))
        )
        overload = jnp.maximum(found.overload + SCHEDULE_MARGIN, 0)
        penalty = SCHEDULE_PENALTY * self.area_weights @ overload[0]
        return found.cost(price)[0] / self.weekly_cost + penalty, found

    def _outcomes(self, one: Start) -> Outcomes:
        _, ahead = one.system.advance(one.state)
        # Output remembers earlier sickness and closures. Wages depend on the days before the plan
        # only through their deaths, which cost the same under every plan, and can be left out.
        whole = one.past.then(ahead) if one.past else ahead.after_zeros(self.first_day)
        result = Run.of(self.simulation, whole)
        found = objective_of(self.problem).score(result)
        levels = jnp.maximum(
            ahead.days_in_force[self.position][::WEEK, self.problem.one_place_each], 0
        )
        overload = excess(found.loads, one.limits).max(axis=(0, 1))
        outcomes = Outcomes(found.cost(0.0), found.deaths, overload, openness_at(levels))
        return jax.tree.map(lambda table: table[None], outcomes)


def joined(parts: Iterable[Outcomes]) -> Outcomes:
    """Concatenate outcomes, as NumPy's arrays."""
    return Outcomes(*(np.concatenate(tables) for tables in zip(*parts, strict=True)))


def _until_the_plan(problem: PlanningProblem, system: System) -> tuple[SystemState, Recording]:
    return system.advance(system.start(), problem.unplanned.day_of(problem.start))
