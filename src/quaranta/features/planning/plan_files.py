"""This module writes plans as a study that `quaranta run` accepts."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from quaranta.arrays import Array
from quaranta.economy.loads import BEDS
from quaranta.features.planning.plans import FIXED_PLAN, STRICTEST, TIERS, UNIFORM, Plan
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.setting import ADAPTIVE, PLAN
from quaranta.geography.geography import Geography
from quaranta.policy.review import Review
from quaranta.report.csv import as_text, write_csv
from quaranta.report.folder import Writer, text_writer
from quaranta.study.document import Document
from quaranta.study.rewrite import baseline_document, with_whole_paths
from quaranta.study.study import Study
from quaranta.time_units import ONE_DAY, ONE_WEEK

STUDY_FILE = "plan.toml"
ENDS = "closed-and-open"  # the table of factors that differ by place
KEPT = ("trips", "observations", "fit", "drift", "optimize")  # the rest names scenarios
DESCRIPTIONS = {
    ADAPTIVE: "The feedback policy: a weekly review sets each area's tier from the counts.",
    FIXED_PLAN: "The cheapest fixed plan found.",
    TIERS: "The fixed plan, rounded to tiers.",
    UNIFORM: "The cheapest fixed plan that is the same everywhere.",
    STRICTEST: "The strictest plan, which closes as fast as is allowed, and stays so.",
}


def plan_files(study: Study, plans: Mapping[str, Plan]) -> dict[str, Writer]:
    """Return writers for the study, with a scenario for each plan, and for the plans' tables."""
    document = baseline_document(study, KEPT)
    stopped = {k: v for k, v in document["optimize"].items() if k in ("close", "demand")}
    document["scenarios"] = {n: _scenario(n, plan.problem, stopped) for n, plan in plans.items()}
    document = with_whole_paths(document, study.sources)
    files: dict[str, Writer] = {}
    for name, plan in plans.items():
        document["end"] = plan.problem.end.item()
        problem, measure = plan.problem, document["scenarios"][name]["measures"][-1]
        keys, tables = (_in_levels if problem.levels else _in_openness)(name, plan)
        measure |= keys
        if plan.review:
            review = _review(problem, plan.review, document["economy"])
            measure |= {"judged": problem.level, "review": review}
        for stem, table in tables.items():
            files[_table_name(stem)] = partial(write_csv, frames=[table], columns=list(table))
    return files | {STUDY_FILE: text_writer(_in_rows(tomli_w.dumps(document)))}


def _in_openness(name: str, plan: Plan) -> tuple[Document, dict[str, pd.DataFrame]]:
    """Return the keys and the tables of a measure that runs from closed to open."""
    problem = plan.problem
    tables = {} if plan.review else {name: _schedule(plan)}
    if plan.review or problem.lifts:
        keys, by_place = _ends(problem)
        tables |= {ENDS: by_place} if by_place.shape[1] > 1 else {}
    else:
        keys = {
            "scale": {n: _column(problem, name, f"{n}_factor") for n in problem.controls.closed}
        }
    if plan.review:
        return keys | {"name": ADAPTIVE}, tables
    return keys | {"back_to_work": _column(problem, name, "openness")}, tables


def _in_levels(name: str, plan: Plan) -> tuple[Document, dict[str, pd.DataFrame]]:
    """Return the key and the log of changes that continue the calendar. A review needs neither."""
    if plan.review:
        return {}, {}
    problem = plan.problem
    ids = problem.simulation.geography.ids
    levels = plan.levels.iloc[:, problem.areas.index].set_axis(pd.Index(ids, name="place"), axis=1)
    changes = levels.where(levels != levels.shift()).rename_axis("start").unstack().dropna()
    source = {"file": _table_name(name)} | _unescaped([*ids, *problem.review_tiers])
    return {"continued_by": source}, {name: changes.rename("level").reset_index()}


def _in_rows(toml: str) -> str:
    """Put each list of short items on one line, so that a review's table reads as a table."""

    def row(items: re.Match[str]) -> str:
        return "[" + " ".join(map(str.strip, items[1].split("\n"))).removesuffix(", ") + "]"

    return re.sub(r"\[\n((?: +[^\s\[\]{][^\n]{0,20},\n)+) *\]", row, toml)


def _table_name(name: str) -> str:
    return f"schedules/{name}.csv"


def _scenario(name: str, problem: PlanningProblem, stopped: Document) -> Document:
    ended = [{"name": key, "until": end.item()} for key, end in problem.replaced_until.items()]
    plan = {"name": PLAN, "start": problem.week_starts[0].item(), **stopped}
    if problem.levels:
        plan = {"name": problem.levels}
        for measure in [each for each in ended if each["name"] == problem.levels]:
            ended.remove(measure)
            plan |= measure
    return {"description": DESCRIPTIONS[name], "measures": [*ended, plan]}


def _column(problem: PlanningProblem, table: str, header: str) -> Document:
    """Return the reference to one column of a schedule's file."""
    source = {"file": _table_name(table), "columns": {"value": header}}
    return source | _unescaped(problem.simulation.geography.ids)


def _unescaped(labels: Sequence[str]) -> Document:
    """Return the key of a table that undoes the CSV's escapes of these labels, if there are any."""
    guarded = {as_text(label): label for label in labels if as_text(label) != label}
    return {"rename": guarded} if guarded else {}


def _ends(problem: PlanningProblem) -> tuple[Document, pd.DataFrame]:
    """Return the measure's keys for closed and open, and a table of those that differ by place."""
    keys: Document = {"lifts": list(problem.lifts)} if problem.lifts else {}
    table = pd.DataFrame({"place": problem.simulation.geography.ids})
    for key, end in (("scale", "closed"), ("open", "open")):
        for target, factor in getattr(problem.controls, end).items():
            value: Any = float(factor[0])
            if np.ptp(factor):
                table[f"{target}_{end}"] = factor
                value = _column(problem, ENDS, f"{target}_{end}")
            keys.setdefault(key, {})[target] = value
    return keys, table


def _review(problem: PlanningProblem, review: Review, economy: Document) -> Document:
    """Return a review's keys. A single load is written as in the economy, and several as a sum."""
    load: Document = {}
    geography = problem.simulation.geography
    for capacity, (name, *others) in problem.sharing.items():
        if others:
            load[capacity] = {n: _written(v, geography) for n, v in review.load[capacity].items()}
        else:
            shares = economy.get(name) if name in BEDS else None
            load[capacity] = {n: _plain(v) for n, v in (shares or {name: 1}).items()}
    return {key: value for key, value in vars(review).items() if value is not None} | {"load": load}


def _written(share: Array, geography: Geography) -> Any:
    """Return an array [place or 1, age or 1] as a number, or as numbers by place, age or both."""
    rows = [
        dict(zip(geography.ages, row.tolist(), strict=True)) if np.ptp(row) else float(row[0])
        for row in share
    ]
    is_uniform = all(row == rows[0] for row in rows)
    return rows[0] if is_uniform else dict(zip(geography.ids, rows, strict=True))


def _plain(value: Any) -> Any:
    """Return a value of the study file without its prior."""
    return value["value"] if isinstance(value, dict) and "value" in value else value


def _schedule(plan: Plan) -> pd.DataFrame:
    """Return a plan's table. Files are interpolated, so each week lists its first and last day."""
    problem = plan.problem
    days = (problem.week_starts[:, None] + np.array([0 * ONE_DAY, ONE_WEEK - ONE_DAY])).ravel()
    openness = plan.weekly[:, problem.areas.index].repeat(2, axis=0)
    factors = {
        f"{name}_factor": f for name, f in problem.central_controls.factors(openness).items()
    }
    columns = {name: table.ravel() for name, table in {"openness": openness, **factors}.items()}
    keys = [pd.to_datetime(days), problem.simulation.geography.ids]
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product(keys, names=["date", "place"])
    ).reset_index()
