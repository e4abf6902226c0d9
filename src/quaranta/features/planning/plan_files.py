"""Plans as a study of their own, which `quaranta run` accepts."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from quaranta.features.planning.plans import BEST, STRICTEST, TIERS, UNIFORM, Plan
from quaranta.features.planning.problem import ONE_WEEK, PLAN, PlanningProblem
from quaranta.policy.values import ONE_DAY
from quaranta.report.csv import as_text, write_csv
from quaranta.report.folder import Writer, text_writer
from quaranta.study.document import Document
from quaranta.study.overlay import NAMED_LISTS
from quaranta.study.setup import Setup
from quaranta.study.sources import Sources
from quaranta.study.study import Study

STUDY_FILE = "plan.toml"
ABOUT = ("format", "title", "description", "notes", "seed")
KEPT = (*ABOUT, "trips", "observations", "fit", "drift", "optimize")  # the rest names scenarios
DESCRIPTIONS = {
    BEST: "The best plan found.",
    TIERS: "The best plan, rounded to tiers.",
    UNIFORM: "The best plan that is the same everywhere.",
    STRICTEST: "Everything closes as fast as is allowed, and stays closed.",
}


def plan_files(study: Study, plans: Mapping[str, Plan]) -> dict[str, Writer]:
    """The study with a scenario for each plan in place of its own, and each plan's table."""
    document = {k: v for k, v in study.document.items() if k in (*KEPT, *Setup.model_fields)}
    for part in set(NAMED_LISTS) & set(document):  # a plan ends measures by name
        pairs = zip(document[part], getattr(study.baseline.setup, part), strict=True)
        document[part] = [item | {"name": named.name} for item, named in pairs]
    document["scenarios"] = {
        name: _scenario(name, plan.problem, document["optimize"]["close"])
        for name, plan in plans.items()
    }
    document = _with_whole_paths(document, study.sources)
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


def _with_whole_paths(node: Any, sources: Sources) -> Any:
    """A copy that finds the study's files from any folder."""
    if isinstance(node, dict):
        return {key: _with_whole_paths(value, sources) for key, value in node.items()}
    if isinstance(node, list):
        return [_with_whole_paths(item, sources) for item in node]
    with suppress(OSError, ValueError):  # a sentence may be too long for a path
        if isinstance(node, str) and (path := sources.path(node)).suffix and path.is_file():
            return str(path.resolve())
    return node
