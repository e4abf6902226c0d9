"""Searching for a study's best plan, and writing it as a study that `quaranta run` accepts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from quaranta.features.fitting.posteriors import prepared
from quaranta.features.planning.evaluation import Evaluator
from quaranta.features.planning.plans import BEST, STRICTEST, TIERS, UNIFORM, Plan, Plans
from quaranta.features.planning.problem import ONE_WEEK, PLAN, PlanningProblem
from quaranta.features.planning.search import optimize
from quaranta.features.planning.section import PlanningKeys
from quaranta.inference.posterior import Posterior
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.policy.values import ONE_DAY
from quaranta.report.csv import as_text, write_csv
from quaranta.report.folder import Writer, text_writer
from quaranta.study.document import Document
from quaranta.study.rewrite import as_written, baseline_document, with_whole_paths
from quaranta.study.study import Study

MOST_FRESH_DRAWS = 200
STUDY_FILE = "plan.toml"
KEPT = ("trips", "observations", "fit", "drift", "optimize")  # the rest names scenarios
DESCRIPTIONS = {
    BEST: "The best plan found.",
    TIERS: "The best plan, rounded to tiers.",
    UNIFORM: "The best plan that is the same everywhere.",
    STRICTEST: "Everything closes as fast as is allowed, and stays closed.",
}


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
    return PlanningResult(plans, as_written(study, files, STUDY_FILE, load), files)


def _search(
    study: Study, problem: PlanningProblem, workers: Workers, posterior: Posterior | None
) -> Plans:
    section, seed = study.keys(PlanningKeys).optimize, study.file.seed
    assert section
    search = partial(optimize, frontier=section.frontier, seed=seed, workers=workers)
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


def plan_files(study: Study, plans: Mapping[str, Plan]) -> dict[str, Writer]:
    """The study with a scenario for each plan in place of its own, and each plan's table."""
    document = baseline_document(study, KEPT)
    document["scenarios"] = {
        name: _scenario(name, plan.problem, document["optimize"]["close"])
        for name, plan in plans.items()
    }
    document = with_whole_paths(document, study.sources)
    files: dict[str, Writer] = {}
    for name, plan in plans.items():
        document["end"] = plan.problem.end.item()
        document["scenarios"][name]["measures"][-1] |= _columns(name, plan.problem)
        table = _schedule(plan)
        files[_table_name(name)] = partial(write_csv, frames=[table], columns=list(table))
    return files | {STUDY_FILE: text_writer(tomli_w.dumps(document))}


def _table_name(name: str) -> str:
    return f"schedules/{name}.csv"


def _scenario(name: str, problem: PlanningProblem, close: Any) -> Document:
    ended = [{"name": key, "until": end.item()} for key, end in problem.replaced_until.items()]
    plan = {"name": PLAN, "start": problem.week_starts[0].item(), "close": close}
    return {"description": DESCRIPTIONS[name], "measures": [*ended, plan]}


def _columns(name: str, problem: PlanningProblem) -> Document:
    ids = problem.simulation.geography.ids
    guarded = {as_text(place): place for place in ids if as_text(place) != place}

    def column(header: str) -> Document:
        source = {"file": _table_name(name), "columns": {"value": header}}
        return source | ({"rename": guarded} if guarded else {})

    scale = {target: column(f"{target}_factor") for target in problem.controls.closed}
    return {"scale": scale, "back_to_work": column("openness")}


def _schedule(plan: Plan) -> pd.DataFrame:
    """A file's values are linear between its dates, so each week has its first and last day."""
    problem = plan.problem
    days = (problem.week_starts[:, None] + np.array([0 * ONE_DAY, ONE_WEEK - ONE_DAY])).ravel()
    openness = plan.weekly[:, problem.areas.index].repeat(2, axis=0)
    factors = {f"{name}_factor": f for name, f in problem.controls.factors(openness).items()}
    columns = {name: table.ravel() for name, table in {"openness": openness, **factors}.items()}
    keys = [pd.to_datetime(days), problem.simulation.geography.ids]
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product(keys, names=["date", "place"])
    ).reset_index()
