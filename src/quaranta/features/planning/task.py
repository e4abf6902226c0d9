"""Searching for a study's best plan, then running what was found as a study of its own."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from quaranta.features.fitting.posteriors import draws_of, run_over
from quaranta.features.planning.evaluation import Evaluator, Violation
from quaranta.features.planning.plan_files import STUDY_FILE, plan_files
from quaranta.features.planning.plans import BEST, STRICTEST, TIERS, UNIFORM, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.search import optimize
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.task import applicable, run_study
from quaranta.inference.posterior import Posterior
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.report.folder import Writer
from quaranta.study.study import Study, load_study

MOST_FRESH_DRAWS = 200


def optimize_study(
    study: Study, problem: PlanningProblem, workers: Workers, posterior: Posterior | None = None
) -> StudyResults:
    """Without a feasible plan, the outcome shows the strictest one and what it passes."""
    plans = _search(study, problem, workers, posterior)
    shown = (BEST, TIERS, UNIFORM) if plans.feasible else (STRICTEST,)
    files = plan_files(study, {name: plans[name] for name in shown if name in plans.found})
    written = _as_written(study, files)
    if posterior:
        outcome = run_over(written, posterior, workers, "optimize")
    else:
        outcome = run_study(written, workers, command="optimize")
    outcome.plans = plans
    outcome.tables |= _tables(plans)
    outcome.files |= files if plans.feasible else {}
    return outcome


def _search(
    study: Study, problem: PlanningProblem, workers: Workers, posterior: Posterior | None
) -> Plans:
    section, seed = study.file.optimize, study.file.seed
    assert section
    search = partial(optimize, frontier=section.frontier, seed=seed, workers=workers.count)
    if posterior is None:
        return search(problem)

    central = applicable(study, study.baseline, draws_of(study, posterior, 0).central)
    problem = replace(problem, simulation=study.baseline.simulation.with_values(central))
    numbers = np.random.default_rng(seed).permutation(len(posterior)).tolist()
    draws = [
        applicable(study, study.baseline, posterior.values(number, until=problem.end))
        for number in numbers[: section.draws + MOST_FRESH_DRAWS]
    ]
    plans, fresh = search(problem, draws[: section.draws]), draws[section.draws :]
    if not (fresh and plans.feasible):
        return plans
    with step("Trying the plan on draws that the search did not see"):
        verdict = Evaluator(problem, fresh)([plans[BEST].measure])
    return replace(plans, share_held_afresh=verdict.share_held)


def _as_written(study: Study, files: Mapping[str, Writer]) -> Study:
    """The report's scenarios are run from the very files that the user gets."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, write in files.items():
            (folder / file).parent.mkdir(exist_ok=True)
            write(folder / file)
        written = load_study(folder / STUDY_FILE)
    written.path, written.settings, written.readings = study.path, study.settings, study.readings
    written.sources.used = study.sources.used
    return written


def _tables(plans: Plans) -> dict[str, pd.DataFrame]:
    tables = {"plans.csv": plans.table.reset_index()}
    if not plans.feasible:
        breaches = pd.DataFrame(plans[STRICTEST].evaluation.breaches, columns=Violation._fields)
        return tables | {"breaches.csv": breaches.rename(columns={"area": "place"})}
    weekly = {name: plan.openness.stack() for name, plan in plans.found.items()}
    openness = pd.concat(weekly, names=["plan"]).rename("openness").reset_index()
    if plans.problem.tiers:
        names = {level: name for name, level in plans.problem.tiers.items()}
        openness["tier"] = openness["openness"].map(names).where(openness["plan"] == TIERS)
    frontier = [{"death_price": price, **plan.figures} for price, plan in plans.frontier.items()]
    return tables | {"openness.csv": openness, "frontier.csv": pd.DataFrame(frontier)}
