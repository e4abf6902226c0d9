"""This module runs `optimize` on a study and its posterior, and writes the plans as a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from quaranta.features.fitting.posteriors import prepared
from quaranta.features.planning.constants import MOST_HELD_OUT_DRAWS
from quaranta.features.planning.evaluation import Draw
from quaranta.features.planning.plan_files import STUDY_FILE, plan_files
from quaranta.features.planning.plans import FIXED_PLAN, STRICTEST, TIERS, UNIFORM, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.search import optimize
from quaranta.features.planning.section import PlanningKeys
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.features.planning.stress import UserScenario
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.policy.measure import Measure
from quaranta.report.folder import Writer
from quaranta.study.rewrite import as_written
from quaranta.study.study import Study


@dataclass(frozen=True, eq=False)
class PlanningResult:
    """The result holds the plans, a study with a scenario for each, and that study's files.

    If no plan is feasible, the study's only scenario is the strictest plan.
    """

    plans: Plans
    study: Study
    files: Mapping[str, Writer]


def optimize_study(
    study: Study,
    problem: PlanningProblem,
    workers: Workers,
    posterior: Posterior | None,
    load: Callable[[Path], Study],
) -> PlanningResult:
    plans = _search(study, problem, workers, posterior)
    shown = (ADAPTIVE, FIXED_PLAN, TIERS, UNIFORM) if plans.feasible else (STRICTEST,)
    files = plan_files(study, {name: plans[name] for name in shown if name in plans.found})
    return PlanningResult(plans, as_written(study, files, STUDY_FILE, load), files)


def _search(
    study: Study, problem: PlanningProblem, workers: Workers, posterior: Posterior | None
) -> Plans:
    """Search at the posterior's central values, with its draws shuffled and some held out."""
    section, seed = study.keys(PlanningKeys).optimize, study.file.seed
    assert section
    search = partial(
        optimize, frontier=section.frontier, seed=seed, workers=workers, futures=section.futures
    )
    if posterior is None:
        return search(problem, scenarios=_own_scenarios(study, problem, {}))

    study = prepared(study, posterior)
    best = posterior.projection(until=problem.end)
    central = study.applicable(study.baseline, best)
    problem = problem.changed(simulation=study.baseline.simulation.with_values(central))
    numbers = np.random.default_rng(seed).permutation(len(posterior)).tolist()
    draws = [
        study.applicable(study.baseline, posterior.projection(number, until=problem.end))
        for number in numbers[: section.draws + MOST_HELD_OUT_DRAWS]
    ]
    held_out, own = draws[section.draws :], _own_scenarios(study, problem, best)
    plans = search(problem, draws[: section.draws], more_draws=held_out, scenarios=own)
    if not (held_out and plans.feasible):
        return plans
    holds = partial(_holds, plans.problem, plans[FIXED_PLAN].measure, held_out)
    label = "Trying the plan on draws that the search did not see"
    held = list(workers.map(holds, range(len(held_out)), label=label))
    return replace(plans, share_held_out_of_sample=float(np.mean(held)))


def _holds(
    problem: PlanningProblem, plan: Measure, draws: Sequence[Mapping[str, Any]], position: int
) -> bool:
    return bool(Draw.of(problem, draws[position]).overload([plan]).max() <= 0)


def _own_scenarios(
    study: Study, problem: PlanningProblem, central: Mapping[str, Any]
) -> dict[str, UserScenario]:
    """Return the scenarios that can be scored as a plan is: same places, same model, an economy."""
    planned, found = problem.simulation, {}
    for scenario in study.of_variant():
        own, applicable = scenario.simulation, partial(study.applicable, scenario)
        if (
            scenario.economy
            and (scenario.economy.production or not problem.counts_output)
            and (own.geography, own.model) == (planned.geography, planned.model)
            and own.dates[0] <= problem.week_starts[0]
            and set(problem.capacity.values()) <= set(own.capacities)
        ):
            simulation = own.with_values(applicable(central))
            found[scenario.name] = UserScenario(simulation, scenario.economy, applicable)
    return found
