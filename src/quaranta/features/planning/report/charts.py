"""These charts show a plan by area and week, on a map, against capacity, and on the frontier."""

import numpy as np
import pandas as pd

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
from quaranta.features.planning.report.wording import Wording
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.report import titles, words
from quaranta.report.charts.curves import small_multiples
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import calendar
from quaranta.report.charts.scatter import scatter
from quaranta.report.charts.spec import Chart
from quaranta.report.frames import MOST_PANELS, area_names, capitalised, money_unit
from quaranta.report.page import Figure

OPENNESS, WHOLE_RANGE = "Openness (%)", (0, 100)


def plan_charts(plans: Plans) -> list[Figure]:
    problem = plans.problem
    subject = (
        f"Each {problem.level}'s level" if problem.levels else f"How open each {problem.level} is"
    )
    title = f"{subject}, week by week: {how_open(plans[FIXED_PLAN])}"
    figures = [Figure("plan-by-week", title, weekly_calendar(plans[FIXED_PLAN]), _which(problem))]
    geography = problem.simulation.geography
    if can_map(geography) and len(problem.areas.labels) > 1 and not problem.levels:
        frame = pd.concat(
            _by_week(found).assign(series=Wording(problem).name(name))
            for name, found in plans.found.items()
            if name != STRICTEST
        )
        most_varied = problem.week_starts[plans[FIXED_PLAN].weekly.std(axis=1).argmax()].item()
        chart = place_map(
            geography, frame, value_title=OPENNESS, domain=WHOLE_RANGE, date=most_varied
        )
        least_open = []
        for name, own in frame.groupby("series", sort=False):
            means = own.groupby("place")["value"].mean()
            least = (
                f"{area_names(geography)[str(means.idxmin())]}, at {titles.per_cent(means.min())}"
            )
            least_open.append(f"{capitalised(str(name))}: least open in {least} on average")
        figures.append(Figure.of_several("plan-map", least_open, chart))
    if TIERS in plans.found:
        levels = sorted(problem.tiers.items(), key=lambda tier: tier[1])
        key = words.listing(f"{name} ({words.percent(level)})" for name, level in levels)
        caption = f"The tiers are named {key}. {_which(problem)}".strip()
        title = f"The plan in tiers: {how_open(plans[TIERS])}"
        figures.append(Figure("plan-in-tiers", title, weekly_calendar(plans[TIERS]), caption))
    return figures


def how_open(plan: Plan) -> str:
    if plan.problem.levels:
        shares = plan.time_at_levels.items()
        spent = words.listing(f"“{name}” for {words.percent(x)}" for name, x in shares if x)
        return f"{spent} of the time"
    first, last = map(words.percent, plan.mean_openness[[0, -1]])
    return f"{first} open in the first week, and {last} in the last"


def frontier_chart(plans: Plans) -> list[Figure]:
    say = Wording(plans.problem)
    outcome, currency = say.outcome, plans.problem.economy.currency
    size, unit = money_unit(plans[FIXED_PLAN].evaluation.score.income_lost, currency)

    def points(named: dict[str, Plan]) -> pd.DataFrame:
        scores = [found.evaluation.score for found in named.values()]
        columns = {"x": [s.income_lost / size for s in scores], "y": [s.deaths for s in scores]}
        return pd.DataFrame(columns | {"label": list(named)})

    priced = {f"At {say.money(p)} each": plan for p, plan in plans.frontier.items()}
    marked = {say.name(name): plans[name] for name in (UNIFORM, THRESHOLD) if name in plans.found}
    chart = scatter(
        points(priced),
        x_title=f"{capitalised(say.forgone)} lost ({unit})",
        y_title=capitalised(outcome),
        connect=True,
        marked=points(marked),
    )
    prices = words.listing(say.money(price) for price in plans.frontier)
    caption = (
        f"Each dot is the cheapest fixed plan found within the limits when {outcome} are priced: "
        f"at {prices} each, from left to right. The first is the plan above."
    )
    outlay, spared = (np.ptp(points(priced)[side]) for side in "xy")
    found = f"{say.money(outlay * size)} more spares {words.people(spared)}"
    title = f"{capitalised(outcome)} against {say.forgone} lost: {found}"
    return [Figure("frontier", title, chart, caption)]


def load_charts(plans: Plans) -> list[Figure]:
    problem, shown = plans.problem, _largest(plans.problem)
    names = area_names(problem.simulation.geography)
    panels = [names[problem.areas.labels[area]] for area in shown]
    dates = problem.unplanned.dates[-plans.limits.shape[1] :]
    index = pd.MultiIndex.from_product([dates, panels], names=["x", "panel"])
    compared = [ADAPTIVE, FIXED_PLAN, UNIFORM, THRESHOLD] if plans.feasible else [STRICTEST]
    figures = []
    for position, load in enumerate(problem.loads):
        shares = {
            Wording(problem).name(name): plans[name].evaluation.score.loads[position]
            / problem.capacities[position]
            for name in compared
            if name in plans.found
        }
        frame = pd.concat(
            pd.DataFrame({"series": name, "value": 100 * table[:, shown].ravel()}, index)
            for name, table in shares.items()
        ).reset_index()
        chart = small_multiples(frame, y_title="% of capacity", reference=("capacity", 100))
        name, own = next(iter(shares.items()))
        fullest = f"at most {words.percent(own.max())} of it anywhere ({name.lower()})"
        title = f"{capitalised(Wording(problem).load(load))}, against capacity: {fullest}"
        figures.append(Figure(f"load-{load.replace('+', '-')}", title, chart, _which(problem)))
    return figures


def _largest(problem: PlanningProblem) -> np.ndarray:
    people = problem.areas.members @ problem.simulation.geography.residents
    return np.sort(np.argsort(-people)[:MOST_PANELS])


def _which(problem: PlanningProblem) -> str:
    return f"The {MOST_PANELS} largest." if len(problem.areas.labels) > MOST_PANELS else ""


def _by_week(plan: Plan) -> pd.DataFrame:
    table = plan.levels if plan.problem.levels else 100 * plan.openness
    return table.stack().rename("value").reset_index()


def weekly_calendar(plan: Plan) -> Chart:
    problem, frame = plan.problem, _by_week(plan)
    frame = frame[frame["place"].isin(plan.openness.columns[_largest(problem)])]
    labels = frame["place"].map(area_names(problem.simulation.geography))
    frame = frame.assign(label=labels, x=frame["date"])
    if problem.levels:
        return calendar(
            frame, x_title="Week", value_title="Level", grades=list(problem.review_tiers)[::-1]
        )
    return calendar(frame, x_title="Week", value_title=OPENNESS, domain=WHOLE_RANGE)
