"""This module states what every plan rests on: the effects of openness, or of levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.features.planning.ladder import Ladder, calendars_with_levels
from quaranta.features.planning.plans import STRICTEST, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.policy.calendar import Level
from quaranta.policy.values import Value, numbers_in
from quaranta.report import words
from quaranta.report.page import TextTable


def assumption(plans: Plans) -> str:
    """State what the choices of a plan are taken to do."""
    ladder = plans.problem.ladder
    return _of_the_levels(plans, ladder) if ladder else _of_the_line(plans.problem)


def level_tables(problem: PlanningProblem) -> list[TextTable]:
    """List what each level does and closes, if the plan chooses among levels."""
    if not (ladder := problem.ladder):
        return []
    levels = calendars_with_levels(problem.simulation)[ladder.calendar].levels
    rows = []
    for name in [*reversed(list(ladder.tiers)), *ladder.dominated]:
        level = levels.get(name) or Level(name)
        effects = [f"{target} × {_range(value)}" for target, value in level.scale.items()]
        effects += [f"{target} = {_range(value)}" for target, value in level.set.items()]
        shares = level.close if isinstance(level.close, Mapping) else {"all sectors": level.close}
        closed = [
            f"{words.percent(share)} of {sector}" for sector, share in shares.items() if share
        ]
        better = ladder.dominated.get(name)
        rows.append(
            {
                "Level": name,
                "Effect": "; ".join(effects)
                or ("none of its own" if problem.followed_by else "none"),
                "On-site work stopped": "; ".join(closed) or "none",
                "Plans may use it": f"no: “{better}” is as good" if better else "yes",
            }
        )
    return [TextTable(pd.DataFrame(rows), "The levels, at the central values.")]


def _range(value: Value) -> str:
    if isinstance(value, str):
        return value
    numbers = numbers_in(value)
    low, high = (words.number(end, 3) for end in (np.nanmin(numbers), np.nanmax(numbers)))
    return low if low == high else f"{low} to {high}"


def _of_the_levels(plans: Plans, ladder: Ladder) -> str:
    problem = plans.problem
    names = words.listing(f"“{name}”" for name in reversed(list(ladder.tiers)))
    is_drawn = plans[STRICTEST].evaluation.share_held is not None
    source = "in each draw of the fit" if is_drawn else "as the study states them, not from a fit"
    told = [
        f"From {words.day(problem.week_starts[0])}, the orders of “{ladder.calendar}” give way to "
        f"the plan, which chooses among {names}. Each level has its own closures, and its own "
        f"effects {source}. Every plan assumes that the levels will go on working so."
    ]
    told += [
        f"“{name}” is not used: at the central values, “{better}” does as much and costs no more."
        for name, better in ladder.dominated.items()
    ]
    told += [
        f"The levels also move “{name}” as they did in the past, and that has its own effects."
        for name in problem.followed_by
    ]
    if problem.replaces:
        told.append(f"The plan also replaces {words.listing(f'“{n}”' for n in problem.replaces)}.")
    return " ".join(told)


def _of_the_line(problem: PlanningProblem) -> str:
    """State the assumed effect of openness."""

    def factor(by_place: Array) -> str:
        low, high = (words.number(end, 3) for end in (by_place.min(), by_place.max()))
        return low if low == high else f"between {low} and {high}, by place,"

    controls = problem.central_controls
    moves = [
        f"{target} is multiplied by {factor(low)} when closed and by "
        f"{factor(controls.open[target])} when open"
        for target, low in controls.closed.items()
    ]
    rest = f", and it replaces {words.listing(f'“{n}”' for n in problem.replaces)}"
    lifted = f" Fully open undoes {words.listing(f'“{n}”' for n in problem.lifts)}, in each place."
    return (
        f"Every plan rests on an assumption, not an estimate: {'; '.join(moves)}; and closed work "
        "resumes in proportion to openness. Each runs in a straight line between the two. The "
        f"plan acts on top of the study's measures{rest if problem.replaces else ''}."
        f"{lifted if problem.lifts else ''}"
    )
