"""These chapters show deaths against cost, the feedback policy, and the stress test."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import pandas as pd

from quaranta.features.planning.plans import SAFE_PLAN, SAFE_THRESHOLD, STRICTEST, THRESHOLD, Plans
from quaranta.features.planning.problem import PlanningProblem
from quaranta.features.planning.report.charts import how_open, weekly_calendar
from quaranta.features.planning.report.wording import NAMES, Wording, saving_with_error
from quaranta.features.planning.setting import ADAPTIVE
from quaranta.features.planning.stress_summary import StressSummary
from quaranta.policy.review import SAME, Review
from quaranta.report import words
from quaranta.report.charts.scatter import scatter
from quaranta.report.frames import capitalised, money_unit
from quaranta.report.page import Block, Brief, Bullets, Chapter, Figure, Part, Text, TextTable
from quaranta.tables.wording import counted

RIVALS = {SAFE_PLAN: "fixed plan", SAFE_THRESHOLD: "threshold rule"}


def feedback_part(plans: Plans, stress: StressSummary) -> Part:
    say, stressed = Wording(stress.problem), _stress_table(stress)
    course = Figure(
        "adaptive-by-week",
        f"If the assumptions hold exactly, the table leads to {how_open(plans[ADAPTIVE])}",
        weekly_calendar(plans[ADAPTIVE]),
        f"This is no schedule to follow: other counts lead to other {say.tier}s.",
    )
    frontier, winners = _frontier(stress), _winners(stress)
    chapters = [
        Chapter("The choice", [frontier, winners]),
        Chapter("The feedback policy", [*_one_page(stress), course]),
        Chapter("Stress test", [stressed, Bullets(list(_method(stress))), *_shifts(stress)]),
    ]
    findings = [_choice(stress), _verdict(stress), *_cheaper_scenarios(stress)]
    question = f"How open should each {stress.problem.level} be, and at what price?"
    if stress.problem.levels:
        question = f"Which level should each {stress.problem.level} be at, and at what price?"
    brief = Brief(question, findings[0], winners, frontier)
    return Part(chapters, findings, _doubts(stress), tables=_tables(plans, stress), brief=brief)


def _tables(plans: Plans, stress: StressSummary) -> dict[str, pd.DataFrame]:
    policies = {**stress.tables, SAFE_THRESHOLD: stress.safe_threshold}
    if THRESHOLD in plans.found and (rule := plans[THRESHOLD].review):
        policies[THRESHOLD] = rule
    cells = [
        (name, load, growth, tier, review.tiers.get(tier))
        for name, review in policies.items()
        for (load, growth), tier in zip(
            product([0.0, *review.load_bands], [-1.0, *review.growth_bands]),
            (tier for row in review.table for tier in row),
            strict=True,
        )
    ]
    columns = ["plan", "load_from", "growth_from", "tier", "openness"]
    review = pd.DataFrame(cells, columns=columns)
    if stress.problem.levels:
        review = review.drop(columns="openness").rename(columns={"tier": "level"})
    shifted = pd.concat(stress.shifted, names=["plan"]).reset_index()
    return {
        "stress.csv": stress.table.reset_index(),
        "stress_by_transmission.csv": shifted.astype(
            dict.fromkeys(["areas_over", "overflow", "avoidable_overflow"], int)
        ),
        "prices.csv": stress.winners,
        "review.csv": review,
    }


def _name(stress: StressSummary, plan: str) -> str:
    if plan in stress.tables and plan != ADAPTIVE:
        return f"{NAMES[ADAPTIVE]}, for {Wording(stress.problem).price(float(plan.split()[-1]))}"
    if plan in NAMES:
        return Wording(stress.problem).name(plan)
    return f"Scenario {plan.removeprefix('scenario ')}"


def _choice(stress: StressSummary) -> str:
    say = Wording(stress.problem)
    winners = stress.winners
    if len(winners) > 1 and winners["plan"].nunique() == 1:
        lowest, highest = (say.price(price) for price in winners["death_price"].iloc[[0, -1]])
        name = _name(stress, winners["plan"].iloc[0])
        return f"At every price from {lowest} to {highest}, one safe plan is the cheapest: {name}."
    outcome = say.outcome
    ends = [
        f"at {say.price(row['death_price'])}, the cheapest safe plan brings "
        f"{words.people(row['deaths'])} {outcome} and costs {say.money(row['income_and_care'])}"
        for row in winners.iloc[sorted({0, len(winners) - 1})].to_dict("records")
    ]
    return (
        f"The choice depends on the price of {outcome}: {'; '.join(ends)}, "
        f"in lost {say.forgone} and care from {say.period}."
    )


def _verdict(stress: StressSummary) -> str:
    """Say what the feedback policy is expected to bring, beside each benchmark."""
    say = Wording(stress.problem)
    problem, own = stress.problem, stress.table.loc[ADAPTIVE]

    def gap(rival: pd.DataFrame) -> str:
        return saving_with_error(*stress.saving(rival))

    rivals = [f"{gap(stress.runs[n])} than an equally safe {text}" for n, text in RIVALS.items()]
    if THRESHOLD in stress.runs and stress.table["safe"][THRESHOLD]:
        rivals.append(f"{gap(stress.runs[THRESHOLD])} than a rule tuned to the central values")
    return (
        f"At {say.price(problem.death_price)}, as the study has it, the feedback policy is "
        f"expected to bring {words.people(own['deaths'])} {say.outcome} and to cost "
        f"{say.money(own['income_and_care'])} in {say.forgone} and care, from {say.period}. "
        f"Some {problem.level} overflows in "
        f"{words.percent(own['overflow'])} of {len(stress.runs[ADAPTIVE])} held-out trajectories, "
        f"against {words.percent(stress.table['overflow'][STRICTEST])} with {say.all_closed}. "
        f"In all it costs {', '.join(rivals)}, and {gap(stress.foresight)} than with perfect "
        "foresight."
    )


def _cheaper_scenarios(stress: StressSummary) -> Iterator[str]:
    for name in stress.cheaper_scenarios:
        own = stress.table.loc[name]
        cost = Wording(stress.problem).money(own["cost"])
        yield (
            f"{_name(stress, name)} costs less in all, {cost}, and "
            f"overflows in {words.percent(own['overflow'])} of the trajectories. But it states for "
            "itself what its measures do to transmission: compare that with the plans' assumption."
        )


def _doubts(stress: StressSummary) -> list[str]:
    own, asked = stress.table.loc[ADAPTIVE], stress.problem.share_of_draws
    faster = "" if stress.problem.levels else ", or let the plan close faster"
    warning = (
        "In held-out trajectories the feedback policy holds capacity in only "
        f"{words.percent(1 - own['avoidable_overflow'])}, short of {words.percent(asked)}. Raise "
        f"optimize.share_of_draws{faster}."
    )
    return [] if own["safe"] else [warning]


def _frontier(stress: StressSummary) -> Figure:
    say = Wording(stress.problem)
    problem, table = stress.problem, stress.table
    size, unit = money_unit(table["income_and_care"].max(), problem.economy.currency)
    points = pd.DataFrame({"x": table["income_and_care"] / size, "y": table["deaths"]})
    points["label"] = [_name(stress, plan) for plan in table.index]
    outcome = capitalised(say.outcome)
    # The rivals often lie too close for names on the chart, so they go in its legend.
    points["series"] = points["label"].mask(points.index.isin(stress.tables), "Feedback policies")
    chart = scatter(
        points.loc[[*stress.tables, *RIVALS, STRICTEST]],
        x_title=f"Lost {say.forgone} and care ({unit})",
        y_title=outcome,
        connect=True,
        marked=points.loc[[ADAPTIVE], ["x", "y"]].assign(label="The study's price"),
    )
    caption = (
        "Means over held-out trajectories. The line joins the feedback policies, each found for "
        "another price. The other plans were found for the study's own."
    )
    line = table.loc[list(stress.tables), ["deaths", "income_and_care"]]
    spared, outlay = line.max() - line.min()
    title = f"Losing {say.money(outlay)} more spares {words.people(spared)} {outcome.lower()}"
    return Figure("choice", title if spared else f"{outcome} against cost", chart, caption)


def _winners(stress: StressSummary) -> TextTable:
    say = Wording(stress.problem)
    own = stress.problem.death_price
    rows = [
        {
            "Price of each": say.price(row["death_price"])
            + (" (the study's)" if row["death_price"] == own else ""),
            "Cheapest safe plan": _name(stress, row["plan"]),
            capitalised(say.outcome): words.people(row["deaths"]),
            f"Lost {say.forgone} and care": say.money(row["income_and_care"]),
        }
        for row in stress.winners.to_dict("records")
    ]
    caption = "Which plan wins at each price. review.csv has the table of each feedback policy."
    return TextTable(pd.DataFrame(rows), caption)


def _bands(edges: Sequence[float], sign: str = "") -> list[str]:
    shown = [f"{100 * edge:{sign if edge else ''}.3g}".replace("-", "−") for edge in edges]
    if not shown:
        return ["any"]
    between = (f"{low} to {high} %" for low, high in pairwise(shown))
    return [f"under {shown[0]} %", *between, f"{shown[-1]} % or more"]


def _one_page(stress: StressSummary) -> list[Block]:
    """Write the feedback policy as instructions that can be followed without the software."""
    problem, review = stress.problem, stress.tables[ADAPTIVE]
    frame = pd.DataFrame(
        review.table, columns=[f"Growth {b}" for b in _bands(review.growth_bands, "+")]
    )
    frame.insert(0, "Load", _bands(review.load_bands))
    tiers = words.listing(f"{n} {words.percent(level)}" for n, level in review.tiers.items())
    return [
        Text(
            f"Every seven days from {words.day(problem.week_starts[0])}, in each {problem.level}:"
        ),
        Bullets(list(_steps(problem, review))),
        TextTable(
            frame,
            "The level to go to."
            if problem.levels
            else f"The tier to go to. How open each is: {tiers}.",
        ),
    ]


def _steps(problem: PlanningProblem, review: Review) -> Iterator[str]:
    loads = [Wording(problem).load(load) for load in problem.loads]
    fullest = ", whichever is higher" if len(loads) > 1 else ""
    yield (
        f"Take the counts of {review.delay} days ago. The load is {' or '.join(loads)} as a share "
        f"of capacity{fullest}."
    )
    model, series = problem.simulation.model, review.growth_of
    signal = "the load that is higher" if len(loads) > 1 else loads[0]
    signal = model.label(series) if series else signal
    weekly = "the last seven days' " if series and model.is_incidence(series) else ""
    if review.growth_bands:
        yield f"Growth is the change in {weekly}{signal} since a week before. Count none as one."
    if problem.max_steps:
        steps = counted(problem.max_steps, "level")
        yield f"Move towards the level in the table, by at most {steps}."
    elif problem.levels:
        yield "Go to the level in the table."
    else:
        yield (
            "Go to the tier in the table, or as near to it as a step of "
            f"{words.number(100 * review.max_change)} points of openness allows."
        )
    if any(SAME in row for row in review.table):
        yield f"Where the table says “{SAME}”, keep last week's {Wording(problem).tier}."
    if problem.levels and any(SAME in row for row in review.table):
        used = words.listing(f"“{name}”" for name in review.from_closed)
        yield f"In the first week, a level other than {used} counts as “{review.from_closed[0]}”."


def _stress_table(stress: StressSummary) -> TextTable:
    say = Wording(stress.problem)
    rows = [
        {
            "Plan": _name(stress, str(plan)),
            "Chance of overflow": words.percent(row["overflow"]),
            "Peak load, 1 in 20": words.percent(row["peak_load_upper"]),
            capitalised(say.outcome): words.people(row["deaths"]),
            f"Lost {say.forgone} and care": say.money(row["income_and_care"]),
            "Cost in all": say.money(row["cost"]),
        }
        for plan, row in stress.table.iterrows()
        if plan == ADAPTIVE or plan not in stress.tables
    ]
    caption = f"Means over {len(stress.runs[ADAPTIVE])} held-out trajectories, from {say.period}."
    return TextTable(pd.DataFrame(rows), caption)


def _method(stress: StressSummary) -> Iterator[str]:
    problem = stress.problem
    yield (
        "A trajectory is one way in which the epidemic may go on, and no search saw those that are "
        "held out. In each, transmission from the plan's first day is up to "
        f"{words.percent(problem.link_error)} higher or lower than assumed, and drifts from week "
        f"to week. Reports are {problem.delay} days late, with the error of counting and a further "
        f"{words.percent(problem.noise)}. With a posterior, each is also one of its draws."
    )
    yield (
        f"A plan is safe if every {problem.level} keeps within capacity in "
        f"{words.percent(problem.share_of_draws)} of trajectories, but for overflows that would "
        f"come even with {Wording(problem).all_closed}. The peak load is that of the fullest one, "
        "against capacity."
    )
    yield (
        "The feedback policy and the two that are “as safe” were chosen over such trajectories. "
        "The others were chosen as if the effect on transmission, and the reports, were exact."
    )
    yield (
        f"Perfect foresight is the cheapest schedule found for each of the first "
        f"{len(stress.foresight)} trajectories, knowing it. Each ± is two standard errors."
    )
    if problem.levels:
        yield "Only perfect foresight may put part of an area at one level and part at the next."
    yield "A scenario on other places or another model, or without the economy, is left out."


def _shifts(stress: StressSummary) -> Iterator[TextTable]:
    say = Wording(stress.problem)
    shown: dict[str, tuple[str, Callable[[float], str]]] = {
        "peak_load": ("Peak load against capacity", words.percent),
        "deaths": (capitalised(say.outcome), words.people),
        "cost": ("Cost in all", say.money),
    }
    for column, (title, written) in shown.items():
        rows = [
            {"Plan": _name(stress, plan)}
            | {f"× {factor:g}": written(value) for factor, value in frame[column][::2].items()}
            for plan, frame in stress.shifted.items()
            if plan == ADAPTIVE or plan not in stress.tables
        ]
        caption = f"{title}, with transmission from 20 % lower to 20 % higher."
        yield TextTable(pd.DataFrame(rows), caption, folded=column != "peak_load")
