"""This module decides which rows each target gets, and refuses a file that the hub would refuse.

All that a task allows and the study can supply is written. Whatever it requires must be supplied.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from quaranta.errors import InputError, Problems, unknown
from quaranta.report.hubverse.matching import WHOLE
from quaranta.report.hubverse.section import POPULATION, Quantity, TargetSection
from quaranta.report.hubverse.tasks import (
    AGE,
    END_DATES,
    HORIZON,
    LOCATION,
    SCENARIO,
    OutputType,
    Round,
    Task,
)
from quaranta.tables.weeks import Week
from quaranta.tables.wording import some
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

AXES = (SCENARIO, LOCATION, AGE)
MENDS = {
    SCENARIO: "Name a scenario after each, or pair them under `scenarios`",
    LOCATION: "Add each as a place with that id, or name its area under `locations`, as in "
    '{ US = "all" }',
    AGE: "Give the geography age bands that make up each, or state one under `task_ids`",
}
OVER_A_SEASON = ("cumulative", "peak", "peak_week")
SAYS_PER = re.compile(r"(?:per |/ ?)(\d+(?:[, .]\d{3})*) ?(k\b|million)?(.*)", re.IGNORECASE)
SAYS_RESIDENTS = re.compile(r"^\W*(pop|people|persons|residents|inhabitants|$)", re.IGNORECASE)
EPIDEMIOLOGICAL_WEEK = re.compile(r"EW(\d{4})(\d\d)")


@dataclass(frozen=True, eq=False)
class Submission:
    """A submission is the file for one round, whose weeks are numbered by their horizons."""

    round: Round
    horizon_1_ends: int

    def end_of(self, horizon: int) -> np.datetime64:
        return self.round.date + ONE_DAY * self.horizon_1_ends + ONE_WEEK * (horizon - 1)

    def horizon_of(self, date: np.datetime64) -> int:
        """Return the horizon of the week that holds the date."""
        return 1 - int((self.end_of(1) - date).astype(int)) // WEEK


@dataclass(frozen=True, eq=False)
class Supply:
    """A supply says what the study can give for one target.

    Attributes:
        labels: for each of `AXES`, the hub's labels that were matched.
        weeks: the horizons that have trajectories.
        seasons: the horizons that a season may span.
        mend: what to do if the hub requires other weeks than those.
        period: the horizons of the season, if the study need not state it.
    """

    labels: Mapping[str, Collection[str]]
    weeks: range
    seasons: range
    mend: str
    period: range | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """A request holds the rows that one task gets. Take one from `requests_for`."""

    submission: Submission
    task: Task
    stated: TargetSection
    supply: Supply

    @cached_property
    def quantity(self) -> Quantity:
        task, stated = self.task, self.stated.quantity
        if task.horizons and not task.is_by_week:
            raise InputError(f"its horizons are in {task.time_unit}s. Choose a weekly target.")
        if stated is None and task.is_weekly_value:
            return "weekly"
        by_week = ("weekly", "cumulative", "change")
        choices = by_week if task.horizons else ("peak", "peak_week", "initial")
        if stated is None or stated not in choices:
            raise InputError(f"say what it measures: give `quantity`, one of {some(choices)}.")
        return stated

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """These are the labels that are written on each of `AXES`."""
        found = {}
        for axis in AXES:
            allowed, required = (list(map(str, each)) for each in self.task.values(axis))
            if not allowed or axis in self.stated.task_ids:
                found[axis] = [WHOLE]
                continue
            found[axis] = [label for label in allowed if label in self.supply.labels[axis]]
            if missing := [label for label in required if label not in found[axis]]:
                raise InputError(f"the hub requires the {axis} {some(missing)}. {MENDS[axis]}.")
            if not found[axis]:
                raise InputError(f"the study has no {axis} among {some(allowed)}. {MENDS[axis]}.")
        return found

    @cached_property
    def constants(self) -> dict[str, Any]:
        """These are the columns that have one value throughout."""
        task, its_round = self.task, self.submission.round
        found = {its_round.date_column: its_round.date, **task.keys}
        for column, value in self.stated.task_ids.items():
            if column not in task.ids:
                raise InputError(f"task_ids: {unknown('column', column, task.ids)}")
            allowed, required = (list(map(str, each)) for each in task.values(column))
            if value not in allowed:
                raise InputError(f"task_ids: {unknown(column, value, allowed)}")
            if set(required) - {value}:
                raise InputError(f"task_ids: the hub requires each {column} of {some(required)}.")
            found[column] = task.values(column).allowed[allowed.index(value)]
        for column in sorted(task.ids.keys() - {*found, *AXES, HORIZON, *END_DATES}):
            values = task.values(column).allowed
            if len(values) > 1:
                raise InputError(
                    f"its {column} is one of {some(values)}. Say which, under `task_ids`."
                )
            found[column] = values[0] if values else None
        return found

    @cached_property
    def horizons(self) -> list[int]:
        """These are the horizons that are written, of which a peak has none."""
        task, weeks, thresholds = self.task, self.supply.weeks, self.stated.thresholds
        if self.stated.from_horizon not in (None, *weeks):
            raise InputError(f"from_horizon must lie from {weeks[0]} to {weeks[-1]}. Mend it.")
        kept = [horizon for horizon in sorted(task.horizons) if horizon in weeks]
        if self.quantity == "cumulative":
            kept = [horizon for horizon in kept if horizon in self.season]
        if isinstance(thresholds, dict):
            kept = [horizon for horizon in kept if horizon in thresholds]
        for ends in filter(None, (task.values(column).allowed for column in END_DATES)):
            kept = [horizon for horizon in kept if str(self.submission.end_of(horizon)) in ends]
        missing = sorted(set(task.values(HORIZON).required) - set(kept))
        if missing or (task.horizons and not kept):
            wanted = missing or task.horizons
            mend = "Give it thresholds, a season and an end date that cover them"
            raise InputError(
                f"the hub needs the horizons {some(wanted)}. "
                f"{mend if set(wanted) <= set(weeks) else self.supply.mend}."
            )
        return kept

    @cached_property
    def season(self) -> range:
        """These are the horizons over which a peak or a running total is taken."""
        dates: list[np.datetime64] = [np.datetime64(date) for date in self.stated.season or ()]
        if not dates and self.quantity == "peak_week":
            dates = [week_end(label) for output in self.outputs for label in output.ids]
        if not dates:
            if self.supply.period:
                return self.supply.period
            raise InputError("give its `season`, as the last days of the first and last weeks.")
        first, last = map(self.submission.horizon_of, (min(dates), max(dates)))
        if first not in self.supply.seasons or last not in self.supply.seasons:
            ends = [self.submission.end_of(self.supply.seasons[at]) for at in (0, -1)]
            raise InputError(
                f"its season, {min(dates)} to {max(dates)}, must lie within the weeks that end "
                f"from {ends[0]} to {ends[1]}. Mend `season`, or the study's dates."
            )
        return range(first, last + 1)

    @cached_property
    def outputs(self) -> list[OutputType]:
        """These are the output types that can be written."""
        kept = []
        for output in self.task.outputs:
            if not (lack := self._lack(output)):
                kept.append(output)
            elif output.is_required or (not kept and output is self.task.outputs[-1]):
                raise InputError(lack)
        return kept

    def _lack(self, output: OutputType) -> str:
        """Say why an output type cannot be written, if it cannot."""
        if self.quantity == "peak_week":
            is_by_week = output.name in ("pmf", "cdf")
            return "" if is_by_week else f"a week is written as a pmf or cdf, not as {output.name}."
        if output.name == "pmf":
            is_stated = sorted(self.stated.categories or ()) == sorted(map(str, output.ids))
            mend = f"give `categories`, which are {some(output.ids, 12)} from the lowest up"
            return "" if is_stated else f"{mend}, and the `thresholds` between them."
        if output.name == "cdf" and any(isinstance(each, str) for each in output.ids):
            return 'its cdf is over weeks. Give quantity = "peak_week".'
        is_known = output.name in ("quantile", "sample", "mean", "median", "cdf")
        return "" if is_known else f"the output type {output.name} is not the hubverse's."

    @cached_property
    def ratio(self) -> tuple[float, float | str | Mapping[str, float]] | None:
        """A target that is no count has a scale and a denominator."""
        units, per, out_of = self.task.units, self.stated.per, self.stated.out_of
        if self.quantity == "peak_week" or not (self.task.is_ratio or per or out_of):
            return None
        if says := SAYS_PER.search(units):
            factor = {"": 1, "k": 1e3, "million": 1e6}[(says[2] or "").casefold()]
            per = per or factor * int(re.sub(r"\D", "", says[1]))
            out_of = out_of or (POPULATION if SAYS_RESIDENTS.match(says[3]) else None)
        elif re.search("percent|%", units, re.IGNORECASE):
            per = per or 100
        elif re.search("proportion|fraction", units, re.IGNORECASE):
            per = per or 1
        if not per:
            raise InputError(f"its units, {units!r}, name no scale. Give `per`, such as 100000.")
        if not out_of:
            raise InputError(
                f"its units are {units!r}, so say of what: give `out_of`, as a weekly number, such "
                f'numbers by location, or "{POPULATION}".'
            )
        if isinstance(out_of, dict) and (left := set(self.labels[LOCATION]) - out_of.keys()):
            raise InputError(f"out_of lacks the locations {some(sorted(left))}. Add them.")
        return per, out_of

    @property
    def weeks(self) -> list[int]:
        """These are all the horizons that its values depend on."""
        more = {"change": [self.stated.from_horizon or 0], "initial": [0]}.get(self.quantity, [])
        return sorted({*self.horizons, *(self.season if self.quantity in OVER_A_SEASON else more)})

    def check(self) -> None:
        """Raise `InputError` at the first thing that the hub requires and the study lacks."""
        _ = self.quantity, self.constants, self.labels, self.outputs, self.weeks, self.ratio
        if self.quantity == "initial" and 0 not in self.supply.weeks:
            raise InputError("it needs the state as horizon 1 begins. Start the study by then.")
        if self.quantity == "peak_week":
            self._check_weeks()

    def _check_weeks(self) -> None:
        submission = self.submission
        for output in self.outputs:
            ends = {week_end(label) for label in output.ids}
            if left := [end for end in map(submission.end_of, self.season) if end not in ends]:
                raise InputError(
                    f"the hub lists no week that ends on {left[0]}. Mend `season` or "
                    "`horizon_1_ends`."
                )


def week_end(label: object) -> np.datetime64:
    """Read a hub's name for a week, which is its last date or its MMWR number, as EW202533."""
    if week := EPIDEMIOLOGICAL_WEEK.fullmatch(str(label)):
        return np.datetime64(Week(int(week[1]), int(week[2]), "mmwr").end)
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", str(label)):
        raise InputError(f"{label!r} names no week. Choose another `quantity`.")
    return np.datetime64(str(label))


def requests_for(
    submission: Submission, targets: Mapping[str, tuple[TargetSection, Supply]]
) -> list[Request]:
    """Return a checked request for each task of these targets."""
    found = [
        Request(submission, task, *targets[task.target])
        for task in submission.round.tasks
        if task.target in targets
    ]
    with Problems() as problems:
        for request in found:
            with problems.at(f'targets."{request.task.target}"'):
                request.check()
        for task in required_but_absent(found):
            if _is_unconditional(task, found):
                problems.add(f"the hub requires the target {task.target!r}. Add it to `targets`.")
    return found


def required_but_absent(requests: Sequence[Request]) -> Iterator[Task]:
    written = {request.task.target for request in requests}
    tasks = requests[0].submission.round.tasks
    return (task for task in tasks if task.is_required and task.target not in written)


def _is_unconditional(task: Task, requests: Sequence[Request]) -> bool:
    """A model task with an optional column binds only those who submit some of its rows."""
    date_column = requests[0].submission.round.date_column
    columns = [v for column, v in task.ids.items() if column not in (date_column, *END_DATES)]
    is_fixed = all(values.required for values in columns if values.allowed)
    is_begun = any(request.task.model_task == task.model_task for request in requests)
    return is_begun or (is_fixed and any(output.is_required for output in task.outputs))
