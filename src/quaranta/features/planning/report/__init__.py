"""The report of `optimize` says what the plans assume and save, and which limits they keep to.

This module holds the chapters on the fixed plans. `feedback` holds those on the feedback policy and
the stress test, which come first in the report.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.features.planning.constants import INITIAL_OVERLOAD_SLACK
from quaranta.features.planning.evaluation import Violation
from quaranta.features.planning.plans import (
    FIXED_PLAN,
    STRICTEST,
    THRESHOLD,
    TIERS,
    UNIFORM,
    Plan,
    Plans,
)
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.report.assumptions import assumption, level_tables
from quaranta.features.planning.report.charts import (
    frontier_chart,
    load_charts,
    plan_charts,
)
from quaranta.features.planning.report.feedback import feedback_part
from quaranta.features.planning.report.wording import Wording
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.features.planning.task import PlanningResult
from quaranta.report import words
from quaranta.report.frames import area_names, capitalised
from quaranta.report.page import (
    Block,
    Brief,
    Bullets,
    Chapter,
    Notice,
    Part,
    Parts,
    Rank,
    TextTable,
)
from quaranta.tables.wording import counted

MOST_BREACHES = 40
NONE_FEASIBLE = "No feasible plan was found."
RIVALS = {UNIFORM: "uniform plan", THRESHOLD: "threshold rule"}


def parts(result: PlanningResult) -> Parts:
    plans = result.plans
    files = Part(tables=_tables(plans), files=result.files if plans.feasible else {})
    reacting = [(Rank.ANSWER, feedback_part(plans, plans.outlook))] if plans.outlook else []
    warnings = [*_unpriced(plans.problem), *_infeasible_draws(plans), *_unstressed(plans.problem)]
    alert = Part(warnings=warnings if plans.feasible else [])
    return [(Rank.ALERT, alert), *reacting, (Rank.ANSWER, _plan(plans)), (Rank.METHOD, files)]


def _unpriced(problem: PlanningProblem) -> list[str]:
    warning = (
        "These plans ignore deaths: the study puts no price on them, so the search spares incomes "
        "and keeps within capacity, however many die. They are one end of the frontier, not "
        "advice. Set optimize.death_price."
    )
    return [] if problem.prices_deaths else [warning]


def _unstressed(problem: PlanningProblem) -> list[str]:
    if not problem.followed_by:
        return []
    warning = (
        f"There is no feedback policy and no stress test, since “{problem.followed_by[0]}” can "
        "follow only dated orders. A fixed plan may overflow if transmission is a little higher "
        "than assumed. For a policy, estimate the levels' own effects."
    )
    return [warning]


def _infeasible_draws(plans: Plans) -> list[str]:
    warning = (
        f"Even with {Wording(plans.problem).all_closed}, capacity is exceeded in "
        f"{words.percent(plans.share_infeasible)} of the draws that the search used. The fixed "
        "plans are held to the other draws only."
    )
    return [warning] if plans.share_infeasible else []


def _tables(plans: Plans) -> dict[str, pd.DataFrame]:
    tables = {"plans.csv": plans.table.reset_index()}
    if not plans.feasible:
        breaches = pd.DataFrame(plans[STRICTEST].evaluation.breaches, columns=Violation._fields)
        return tables | {"breaches.csv": breaches.rename(columns={"area": "place"})}
    frontier = [{"death_price": price, **plan.figures} for price, plan in plans.frontier.items()]
    tables["frontier.csv"] = pd.DataFrame(frontier)
    if plans.problem.levels:
        weekly = {name: plan.levels.stack() for name, plan in plans.found.items()}
        return tables | {
            "levels.csv": pd.concat(weekly, names=["plan"]).rename("level").reset_index()
        }
    weekly = {name: plan.openness.stack() for name, plan in plans.found.items()}
    openness = pd.concat(weekly, names=["plan"]).rename("openness").reset_index()
    if plans.problem.tiers:
        names = {level: name for name, level in plans.problem.tiers.items()}
        openness["tier"] = (
            openness["openness"]
            .map(names)
            .where(openness["plan"].isin([ADAPTIVE, TIERS, THRESHOLD]))
        )
    return tables | {"openness.csv": openness}


def _plan(plans: Plans) -> Part:
    assumed, levels = assumption(plans), level_tables(plans.problem)
    limits: list[Block] = [Bullets(list(_limits(plans))), *load_charts(plans)]
    if not plans.feasible:
        table = _breaches(plans)
        blocks: list[Block] = [Notice(assumed), *levels, table, *limits]
        answer = f"{NONE_FEASIBLE} {_why_none(plans)}"
        brief = Brief(
            f"Can any plan keep every {plans.problem.level} within its limits?", answer, table
        )
        warning = "No plan is feasible, so the figures are the strictest plan's, and are no advice."
        return Part([Chapter("What binds", blocks)], [answer, assumed], [warning], brief=brief)
    table = _comparison(plans)
    chapters = [
        Chapter("The fixed plan", [*plan_charts(plans), Notice(assumed), *levels]),
        Chapter(
            "All plans, if the assumptions hold exactly",
            [table, Bullets(list(_rivals(plans))), *frontier_chart(plans)],
        ),
        Chapter("The limits", limits),
    ]
    return Part(chapters, [_saving(plans), assumed], headline=table)


def _saving(plans: Plans) -> str:
    say = Wording(plans.problem)
    problem, best = plans.problem, plans[FIXED_PLAN]

    if problem.death_price:
        price = f", and in deaths at {say.money(problem.death_price)} each"
    else:
        price = ", and in deaths at their prices by age" if problem.prices_deaths else ""
    told = [
        f"If the assumptions hold exactly, the cheapest fixed plan found keeps every "
        f"{problem.level} within its limits, and costs "
        f"{say.money(best.cost)} in lost {say.forgone} and care from {say.period}{price}."
    ]
    gaps = []
    for name, rival in RIVALS.items():
        if name not in plans.found:
            continue
        gap = plans[name].cost - best.cost
        amount = f"{say.money(abs(gap))} ({words.percent(abs(gap) / max(plans[name].cost, 1))})"
        relation = f"{amount} {'less' if gap > 0 else 'more'} than" if gap else "the same as"
        gaps.append(f"{relation} the cheapest {rival}")
    told += [f"That is {', and '.join(gaps)}."] if gaps else []
    told += [
        f"No {rival} was found that keeps within the limits."
        for name, rival in RIVALS.items()
        if name not in plans.found and not (name == THRESHOLD and problem.followed_by)
    ]
    deaths = words.people(best.evaluation.score.deaths)
    fewest = words.people(plans[STRICTEST].evaluation.score.deaths)
    told.append(
        f"The plan brings {deaths} {say.outcome}, against {fewest} with {say.all_closed}"
        f"{'' if problem.prices_deaths else ': the cost puts no price on them'}."
    )
    return " ".join(told)


def _why_none(plans: Plans) -> str:
    """Explain why no plan was found, from the limits that the strictest plan exceeds."""
    problem, evaluation = plans.problem, plans[STRICTEST].evaluation
    all_closed = Wording(problem).all_closed
    opening = f"Even with {all_closed}"
    if not evaluation.breaches:
        return (
            f"{opening}, capacity holds in {words.percent(evaluation.share_held or 0)} "
            "of the draws, "
            f"short of {words.percent(problem.share_of_draws)}. Lower optimize.share_of_draws, "
            "or add capacity."
        )
    names = area_names(problem.simulation.geography)
    passed = []
    for limit in dict.fromkeys(breach.limit for breach in evaluation.breaches):
        areas = (names[breach.area] for breach in evaluation.breaches if breach.limit == limit)
        what = "Rt at the horizon" if limit == "Rt" else Wording(problem).load(limit)
        passed.append(f"the limit on {what} is exceeded in {words.listing(areas, 5)}")
    if problem.levels:
        pace = " as soon as is allowed" if problem.max_steps else ""
        return f"{opening}{pace}, {'; '.join(passed)}. Start earlier, or raise the limit."
    return (
        f"{opening} as fast as is allowed, {'; '.join(passed)}. Start earlier, close more or "
        "faster, or raise the limit."
    )


def _breaches(plans: Plans) -> TextTable:
    problem = plans.problem
    names = area_names(problem.simulation.geography)
    worst = plans[STRICTEST].evaluation.breaches[:MOST_BREACHES]
    rows = [
        (
            names[area],
            "Rt" if limit == "Rt" else capitalised(Wording(problem).load(limit)),
            words.day(date),
            words.number(value),
            words.number(allowed),
        )
        for limit, area, date, value, allowed in worst
    ]
    columns = [capitalised(problem.level), "Limit", "Worst on", "Reaches", "Allowed"]
    return TextTable(
        pd.DataFrame(rows, columns=columns), "The limits that the strictest plan exceeds."
    )


def _comparison(plans: Plans) -> TextTable:
    say = Wording(plans.problem)
    problem = plans.problem

    def cells(name: str, found: Plan) -> Iterator[tuple[str, str]]:
        figures = found.figures
        yield "Plan", say.name(name) + ("" if found.evaluation.feasible else " (exceeds a limit)")
        lost = f"{capitalised(say.forgone)} lost"
        for heading, key in (("Cost", "cost"), (lost, "income_lost"), ("Care", "care")):
            yield heading, say.money(figures[key])
        yield capitalised(say.outcome), words.people(figures[problem.health_outcome])
        if problem.levels:
            yield from ((f"At “{n}”", words.percent(x)) for n, x in found.time_at_levels.items())
        else:
            yield "Mean openness", words.percent(figures["mean_openness"])
        if found.evaluation.share_held is not None:
            yield "Draws within capacity", words.percent(found.evaluation.share_held)

    frame = pd.DataFrame(dict(cells(*entry)) for entry in plans.found.items())
    return TextTable(frame, f"From {say.period}, each in an ordinary run.")


def _rivals(plans: Plans) -> Iterator[str]:
    level = plans.problem.level
    apart = ", once each has stepped to it" if plans.problem.max_steps else ""
    yield (
        "The search is local, so a cheaper plan may exist. It starts from the uniform plan, "
        f"which may change every week but is the same in every {level}{apart}."
    )
    if THRESHOLD in plans.found and (rule := plans[THRESHOLD].review):
        switches = ""
        if rule.load_bands:
            ease_at, tighten_at = map(words.percent, rule.load_bands)
            switches = (
                f" while its true load is below {ease_at} of capacity at a weekly review, and for "
                f"“{rule.table[-1][0]}” while it is above {tighten_at}"
            )
        yield (
            f"Under the threshold rule a {level} heads for “{rule.table[0][0]}”{switches}. It goes "
            "on after the plan's weeks, so the limit on Rt does not bind it, which favours it."
        )
        if plans[THRESHOLD].evaluation.share_held is not None:
            yield "The rule reacts to each draw as it unfolds, while a plan is fixed for them all."
    yield "The scenarios further down are counted from the start of the run, not of the plan."
    if plans.problem.tiers and TIERS not in plans.found:
        yield "No rounding to the tiers was found that keeps within the limits."


def _limits(plans: Plans) -> Iterator[str]:
    problem = plans.problem
    say, choice = Wording(problem), "level" if problem.levels else "openness"
    loads = words.listing(say.load(load) for load in problem.loads)
    yield (
        f"In each {problem.level}, {loads} must stay within capacity on every day to "
        f"{words.day(problem.end)}. The last week's {choice} stays until then."
    )
    names = area_names(problem.simulation.geography)
    excused = np.flatnonzero((plans.limits > problem.capacities[:, None]).any(axis=(0, 1)))
    if len(excused):
        areas = words.listing((names[problem.areas.labels[area]] for area in excused), 8)
        yield (
            f"Over capacity when the plan starts: {areas}. Until it is within capacity, such a "
            f"{problem.level} may have at most {words.percent(INITIAL_OVERLOAD_SLACK - 1)} more "
            f"than it would with {say.all_closed}."
        )
    yield (
        f"On {words.day(problem.horizon)}, when the {problem.weeks} weeks are over, no "
        f"{problem.level} may have an Rt above {problem.max_reproduction:g}."
    )
    if problem.max_steps:
        steps = counted(problem.max_steps, "level")
        yield f"Each {problem.level} moves from its own level, by at most {steps} a week."
    elif problem.levels:
        yield "Any level may follow any other, once a week."
    else:
        yield (
            f"Openness starts from {words.percent(problem.openness_before)}, and changes by at "
            f"most {words.number(100 * problem.max_change)} points a week."
        )
    if plans[STRICTEST].evaluation.share_held is not None:
        yield (
            f"Capacity must hold, everywhere at once, in {words.percent(problem.share_of_draws)} "
            "of the draws that the search used. Costs and Rt are at the central values."
        )
    if plans.share_held_out_of_sample is not None:
        yield f"It holds in {words.percent(plans.share_held_out_of_sample)} of further draws."
