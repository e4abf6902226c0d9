"""Searching for a study's best plan, then running what was found as a study of its own."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from quaranta.features.fitting.posteriors import prepared
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plan_files import STUDY_FILE, plan_files
from quaranta.features.planning.plans import BEST, STRICTEST, TIERS, UNIFORM, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.search import optimize
from quaranta.features.planning.section import PlanningKeys
from quaranta.inference.posterior import Posterior
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.report.folder import Writer
from quaranta.study.study import Study

MOST_FRESH_DRAWS = 200


@dataclass(frozen=True, eq=False)
class PlanningResult:
    plans: Plans
    study: Study  # with a scenario for each plan; or for the strictest, if none is feasible
    files: Mapping[str, Writer]  # that hold that study


def optimize_study(
    study: Study,
    problem: PlanningProblem,
    workers: Workers,
    posterior: Posterior | None,
    load: Callable[[Path], Study],
) -> PlanningResult:
    plans = _search(study, problem, workers, posterior)
    shown = (BEST, TIERS, UNIFORM) if plans.feasible else (STRICTEST,)
    files = plan_files(study, {name: plans[name] for name in shown if name in plans.found})
    return PlanningResult(plans, _as_written(study, files, load), files)


def _as_written(study: Study, files: Mapping[str, Writer], load: Callable[[Path], Study]) -> Study:
    """The report's scenarios are run from the very files that the user gets."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, write in files.items():
            (folder / file).parent.mkdir(exist_ok=True)
            write(folder / file)
        written = load(folder / STUDY_FILE)
    scenarios = {
        name: replace(scenario, overrides=scenario.overrides | study.baseline.overrides)
        for name, scenario in written.scenarios.items()
    }
    return replace(study, document=written.document, file=written.file, scenarios=scenarios)


def _search(
    study: Study, problem: PlanningProblem, workers: Workers, posterior: Posterior | None
) -> Plans:
    section, seed = study.keys(PlanningKeys).optimize, study.file.seed
    assert section
    search = partial(optimize, frontier=section.frontier, seed=seed, workers=workers.count)
    if posterior is None:
        return search(problem)

    study = prepared(study, posterior)
    central = study.applicable(study.baseline, posterior.values())
    problem = replace(problem, simulation=study.baseline.simulation.with_values(central))
    numbers = np.random.default_rng(seed).permutation(len(posterior)).tolist()
    draws = [
        study.applicable(study.baseline, posterior.values(number, until=problem.end))
        for number in numbers[: section.draws + MOST_FRESH_DRAWS]
    ]
    plans, fresh = search(problem, draws[: section.draws]), draws[section.draws :]
    if not (fresh and plans.feasible):
        return plans
    with step("Trying the plan on draws that the search did not see"):
        evaluation = Evaluator(problem, fresh)([plans[BEST].measure])
    return replace(plans, share_held_afresh=evaluation.share_held)
