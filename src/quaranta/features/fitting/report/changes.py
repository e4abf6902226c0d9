"""What a report adds after `--from`: how the answer and the estimates moved, and why."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from quaranta.features.fitting.changes import AVERTED, CAUSES, EDITED, NEW, REVISED, RT, Changes
from quaranta.features.fitting.posteriors import FitResult
from quaranta.features.fitting.report.estimates import estimate_names
from quaranta.features.scenarios.report.choice import leading_flow
from quaranta.features.scenarios.report.uncertainty import writer_of
from quaranta.geography.geography import ALL
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Brief, Part, TextTable
from quaranta.study.build import BASELINE
from quaranta.tables.wording import counted

HEADINGS = {NEW: "New counts", REVISED: "Revised counts", EDITED: "Edited study"}
MOST_SCENARIOS, MOST_ESTIMATES, MOST_EDITS = 3, 3, 3  # on the page; changes.csv has them all
METHOD = (
    "Figures are at each fit's mode, and so differ from the report's medians. The parts add "
    "up to the change, but for rounding: the fit is repeated with the edits alone, then with the "
    "revisions, and then with the new counts. Later rows of a study's other tables count as edits."
)


def what_changed(fit: FitResult) -> Part:
    """Write a line for the first screen, with a table folded under it, and changes.csv."""
    changes = fit.changes
    if changes is None:
        return Part()
    rows = [*_answers(changes, fit), *_estimates(changes, fit)]
    moved, inputs = "".join(_move(*row) for row in rows[:1]), _inputs(changes)
    causes = [cause for cause in HEADINGS if changes.table[cause].abs().max() > 0]
    frame = pd.DataFrame([_cells(*row, causes) for row in rows])
    table = TextTable(frame, METHOD if causes else METHOD.partition(" The parts")[0])
    heading = f"What changed since the fit to {words.day(changes.since)}"
    news = Brief(heading, moved, table if rows else None, detail=inputs)
    finding = f"{heading}: {inputs} {moved}".strip()
    return Part(findings=[finding], tables={"changes.csv": changes.table}, news=news)


Row = tuple[str, Any, Callable[[float], str]]
"""A figure's name, its row of changes.csv, and the function that writes its amounts."""


def _answers(changes: Changes, fit: FitResult) -> Iterator[Row]:
    """Yields what a few scenarios avert, which is the report's answer, and then the baseline."""
    baseline, as_of = fit.scenarios.baseline, fit.posterior.last_observed
    model, today = baseline.run.simulation.model, words.day(as_of, year=False)
    period = f"to {words.day(changes.until, year=False)}"
    period = f"from {today} {period}" if as_of < changes.until else f"up {period}"
    table = changes.table[changes.table["scenario"] != ""]
    flow = leading_flow(list(fit.scenarios.results.values()))
    answers = table[(table["name"] == f"{AVERTED}_{flow}") & table[["before", "now"]].any(axis=1)]
    rows = [answers.head(MOST_SCENARIOS), table[table["scenario"] == BASELINE]]
    for row in pd.concat(rows).itertuples():
        if row.name == RT:
            yield f"Rt on {today}", row, "{:.2f}".format
            continue
        kind, _, series = row.name.partition("_")
        what = f"peak of {model.label(series)}" if kind == "peak" else model.label(series)
        where = fit.scenarios.study.scenarios[row.scenario].in_a_sentence
        name, write = f"{capitalised(what)} {period}", writer_of(series, baseline)
        if kind != AVERTED:
            yield f"{name} in {where}", row, write
        elif row.now >= 0:
            yield f"{name} averted by {where}", row, write
        else:
            amounts = {key: -getattr(row, key) for key in ("before", "now", "change", *CAUSES)}
            yield f"{name} added by {where}", row._replace(**amounts), write


def _estimates(changes: Changes, fit: FitResult) -> Iterator[Row]:
    """Yields the shared estimates that moved most, for the width of their earlier interval."""
    table = changes.table.query("scenario == '' and place == @ALL", local_dict={"ALL": ALL})
    distance = table["change"].abs() / (table["upper_before"] - table["lower_before"])
    table = table.loc[distance[distance > 0].nlargest(MOST_ESTIMATES).index]
    names = estimate_names(table, fit.scenarios.baseline.run.simulation.model)
    for name, row in zip(names, table.itertuples(), strict=True):
        is_new = not row.lower_before <= row.now <= row.upper_before
        note = "\nnow outside its earlier 95 % interval" if is_new else ""
        yield f"Estimate of {name}{note}", row, words.number


def _inputs(changes: Changes) -> str:
    """Say what is new in the counts and in the study."""
    told = [counted(changes.new, "new count") if changes.new else "no new count"]
    if changes.revised is None:
        return f"This fit has {told[0]}. The earlier one kept no record by which to tell causes."
    told.append(counted(changes.revised, "revised count") if changes.revised else "no revised one")
    edits = list(changes.edits[:MOST_EDITS])
    if more := len(changes.edits) - len(edits):
        edits.append(f"and {more:,} more")
    edited = f" The study was edited: {'; '.join(edits)}." if edits else ""
    return f"This fit has {words.listing(told)}.{edited}"


def _move(name: str, row: Any, write: Callable[[float], str]) -> str:
    """Say how one figure moved, and which cause moved it most."""
    name, before, now = name.partition("\n")[0], write(row.before), write(row.now)
    name = f"{name}, at the best estimates"  # beside a headline that is a mean over the draws
    if before == now:
        return f"{name}: still {now}."
    parts = {cause: getattr(row, cause) for cause in CAUSES if abs(getattr(row, cause)) > 0}
    told = f"{name}: {now}, where it was {before}"
    if not parts:
        return f"{told}."
    chief = max(parts, key=lambda cause: np.sign(row.change) * parts[cause])
    how = "most of all" if len(parts) > 1 else "wholly"
    return f"{told}, {how} through the {HEADINGS[chief].lower()}."


def _cells(name: str, row: Any, write: Callable[[float], str], causes: list[str]) -> dict[str, str]:
    signed = words.signed(write)
    cells = {"Before": write(row.before), "Now": write(row.now), "Change": signed(row.change)}
    return {"Figure": name} | cells | {HEADINGS[c]: signed(getattr(row, c)) for c in causes}
