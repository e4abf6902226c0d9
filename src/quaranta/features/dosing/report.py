"""The report says what the plan averts beside the simple rules, and where it sends the doses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.economy.losses import LIFE_YEARS
from quaranta.features.dosing.constants import NEARLY_OVER
from quaranta.features.dosing.problem import DoseProblem
from quaranta.features.dosing.rules import RULES
from quaranta.features.dosing.search import NO_DOSES, PLAN, Allocations
from quaranta.features.dosing.task import STUDY_FILE, DosingResult
from quaranta.report import words
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import bars, calendar
from quaranta.report.frames import area_names, capitalised
from quaranta.report.page import Block, Bullets, Chapter, Figure, Part, Parts, Rank, TextTable

NAMES = {
    PLAN: "The plan",
    "population": "By population",
    "incidence": "By incidence",
    "oldest": "Oldest first",
    NO_DOSES: "No doses",
}
MOST_ROWS = 25


def parts(result: DosingResult) -> Parts:
    found = result.allocations
    table = _comparison(found)
    blocks: list[Block] = [_averted(found), table, *_by_age(found), *_by_area(found)]
    chapter = Chapter("Where the doses go", [*blocks, Bullets(list(_terms(found.problem)))])
    findings = [_finding(found), *_who_loses(found)]
    weekly = pd.concat({name: found.weekly(name) for name in (PLAN, *RULES)}, names=["allocation"])
    tables = {
        "allocations.csv": found.table.assign(figure=found.problem.minimize).reset_index(),
        "doses.csv": weekly.reset_index(),
    }
    return [
        (Rank.ANSWER, Part([chapter], findings, list(_put_off(found)), table)),
        (Rank.METHOD, Part(tables=tables, files=result.files)),
    ]


def _label(problem: DoseProblem) -> str:
    is_years = problem.minimize == LIFE_YEARS
    return "life-years lost" if is_years else problem.simulation.model.label(problem.minimize)


def _best_rule(found: Allocations) -> str:
    return str(found.table["outcome"][list(RULES)].idxmin())


def _finding(found: Allocations) -> str:
    table, rule = found.table, _best_rule(found)
    outcome, rival = table["outcome"], f"the best simple rule, {NAMES[rule].lower()}"
    gap = outcome[rule] - outcome[PLAN]
    against = (
        f"That is {words.people(gap)} ({words.percent(gap / outcome[rule])}) fewer than under "
        f"{rival}."
        if gap >= 0.5
        else f"It does no better than {rival}."
    )
    return (
        f"With {words.people(table['doses'][PLAN])} doses, the plan leaves "
        f"{words.people(outcome[PLAN])} {_label(found.problem)}, against "
        f"{words.people(outcome[NO_DOSES])} with none. {against}"
    )


def _put_off(found: Allocations) -> Iterator[str]:
    if found.unfinished > NEARLY_OVER:
        label = _label(found.problem)
        yield (
            f"The epidemic is not over when the run ends: under the plan, the last day has "
            f"{words.percent(found.unfinished)} of the worst day's {label}. Those that doses only "
            "put off count as averted, and the plan may favour that. Give a later `end`."
        )


def _who_loses(found: Allocations) -> Iterator[str]:
    """Say which areas fare worse than under equal shares, as the plan minimises only the total."""
    problem = found.problem
    planned, even = (problem.areas.members @ found.outcomes[n] for n in (PLAN, "population"))
    if len(planned) > 1 and (worse := int((planned - even >= 0.5).sum())):
        worst = int((planned - even).argmax())
        name = area_names(problem.simulation.geography)[problem.areas.labels[worst]]
        yield (
            f"In {worse} of {len(planned)} {problem.level}s the plan leaves more {_label(problem)} "
            f"than sharing by population would. {name} loses most: {words.people(planned[worst])} "
            f"against {words.people(even[worst])}."
        )


def _comparison(found: Allocations) -> TextTable:
    problem, table = found.problem, found.table
    columns = {
        "Allocation": [NAMES[name] for name in table.index],
        "Doses": table["doses"].map(words.people),
        capitalised(_label(problem)): table["outcome"].map(words.people),
        "Averted": table["averted"].map(words.people),
    }
    period = f"{words.day(problem.week_starts[0])} to {words.day(problem.simulation.dates[-1])}"
    return TextTable(pd.DataFrame(columns), f"From {period}, at the study's central values.")


def _averted(found: Allocations) -> Figure:
    averted, label = found.table["averted"].drop(NO_DOSES), _label(found.problem)
    frame = pd.DataFrame({"label": averted.index.map(NAMES), "value": averted.to_numpy()})
    title = (
        f"The plan averts {words.people(averted[PLAN])} {label}; the best simple rule, "
        f"{words.people(averted[_best_rule(found)])}"
    )
    return Figure("doses-averted", title, bars(frame, x_title=f"{capitalised(label)} averted"))


def _weeks(problem: DoseProblem, labels: list[str], values: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(values, pd.Index(problem.week_starts, name="x"), labels)
    return table.reset_index().melt("x", var_name="label")


def _by_age(found: Allocations) -> Iterator[Figure]:
    ages, doses = list(found.problem.simulation.geography.ages), found.doses[PLAN].sum(axis=1)
    if len(ages) > 1 and doses.any():
        shares = doses.sum(axis=0) / doses.sum()
        title = f"Ages {ages[shares.argmax()]} have the most doses: {words.percent(shares.max())}"
        frame = _weeks(found.problem, ages[::-1], doses[:, ::-1])
        yield Figure("doses-by-age", title, calendar(frame, x_title="Week", value_title="Doses"))


def _by_area(found: Allocations) -> Iterator[Figure]:
    problem, geography = found.problem, found.problem.simulation.geography
    labels, names = problem.areas.labels, area_names(geography)
    if len(labels) < 2:
        return
    residents = problem.areas.members @ geography.residents
    weekly = 100 * safe_divide(found.doses[PLAN].sum(axis=2), residents)
    totals, unit = weekly.sum(axis=0), "Doses per 100 residents"
    if can_map(geography):
        frame = pd.DataFrame({"place": geography.ids, "value": totals[problem.areas.index]})
        title = (
            f"Doses per 100 residents run from {words.number(totals.min(), 2)} to "
            f"{words.number(totals.max(), 2)}"
        )
        yield Figure("doses-by-place", title, place_map(geography, frame, value_title=unit))
    shown = np.argsort(-residents, kind="stable")[:MOST_ROWS]
    shown = shown[np.argsort(-totals[shown], kind="stable")]
    frame = _weeks(problem, [names[labels[area]] for area in shown], weekly[:, shown])
    which = (
        f"each {problem.level}" if len(labels) <= MOST_ROWS else f"each of the {MOST_ROWS} largest"
    )
    chart = calendar(frame, x_title="Week", value_title=unit)
    most = words.number(weekly[:, shown].max(), 2)
    title = f"When {which} has its doses: up to {most} per 100 residents in a week"
    yield Figure("doses-by-week", title, chart)


def _terms(problem: DoseProblem) -> Iterator[str]:
    limit = "" if problem.daily_limit is None else f", each {problem.level}'s daily limit"
    yield (
        f"The plan and the rules keep to the same supply, {words.people(problem.deliveries.sum())} "
        f"doses over {problem.weeks} weeks{limit}, and the number who would take a dose."
    )
    yield (
        "The plan is fixed in advance, and takes the study's epidemic as known. Search again as "
        "counts come in. The search is local, so a better plan may exist."
    )
    yield (
        f"{STUDY_FILE} runs each allocation as a scenario. Those scenarios, further down, are "
        "counted from the start of the run, not of the campaign."
    )
