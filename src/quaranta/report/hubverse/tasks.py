"""This module reads a hub's tasks.json, in any version of the hubverse's schema, into rounds."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quaranta.errors import InputError
from quaranta.time_units import ONE_DAY, WEEK

# These are the hubverse's standard names of task ids.
SCENARIO, LOCATION, AGE, HORIZON = "scenario_id", "location", "age_group", "horizon"
ROUND_DATES = ("origin_date", "reference_date", "forecast_date")
END_DATES = ("target_end_date", "target_date")

SAYS_MORE_THAN_WEEKLY = re.compile(r"(?<![a-z])(cum|change|peak)", re.IGNORECASE)
SAYS_RATIO = re.compile(r"proportion|percent|fraction|%|\brates?\b|(per |/ ?)\d", re.IGNORECASE)


class Values(NamedTuple):
    """These are the values that a column may take, and those among them that it must."""

    allowed: Sequence[Any] = ()
    required: Sequence[Any] = ()


@dataclass(frozen=True)
class OutputType:
    """An output type is one way to state a distribution, such as quantiles or samples."""

    name: str
    ids: Sequence[Any]
    is_required: bool
    is_integer: bool
    bounds: tuple[float, float]
    samples: tuple[int, int]  # the fewest and the most
    compound: Sequence[str] | None  # the task ids that have one value throughout a sample


@dataclass(frozen=True, eq=False)
class Task:
    """A task holds the rules for one target of a model task. A target may have several."""

    model_task: int  # its position in the round
    target: str
    keys: Mapping[str, str]  # the columns that name the target, with their values
    title: str
    units: str
    time_unit: str | None
    ids: Mapping[str, Values]
    outputs: Sequence[OutputType]

    def values(self, column: str) -> Values:
        return self.ids.get(column, Values())

    @property
    def horizons(self) -> Sequence[int]:
        return self.values(HORIZON).allowed

    @property
    def is_by_week(self) -> bool:
        return bool(self.horizons) and self.time_unit == "week"

    @property
    def is_weekly_value(self) -> bool:
        """Tell whether nothing suggests that the target is other than each week's own value."""
        is_numeric = any(output.name != "pmf" for output in self.outputs)
        says_more = SAYS_MORE_THAN_WEEKLY.search(f"{self.target} {self.title}")
        return self.is_by_week and is_numeric and not says_more

    @property
    def is_ratio(self) -> bool:
        """Units are free text, so any that name no ratio are taken for a count."""
        return bool(SAYS_RATIO.search(self.units))

    @property
    def is_required(self) -> bool:
        return all(value in self.values(column).required for column, value in self.keys.items())


@dataclass(frozen=True, eq=False)
class Round:
    """A round is one submission, with the tasks that are open in it. The others are retired."""

    name: str
    date: np.datetime64
    date_column: str
    columns: Sequence[str]
    tasks: Sequence[Task]

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(task.target for task in self.tasks))

    def labels(self, column: str, targets: Sequence[str]) -> list[str]:
        """List the values that a column takes for any of these targets."""
        chosen = (task for task in self.tasks if task.target in targets)
        return list(dict.fromkeys(str(v) for task in chosen for v in task.values(column).allowed))

    def days_to_horizon_1(self, stated: int | None, usual: int | None, section: str) -> int:
        """Return the days from the round to the end of horizon 1.

        Args:
            stated: what the study says, which is checked against the hub's weekday.
            usual: what to take if the hub lists no dates on which weeks end, or None to ask.
            section: the study's section, for messages.
        """
        key = f"{section}.horizon_1_ends"
        ends = [day for t in self.tasks for column in END_DATES for day in t.values(column).allowed]
        if not ends:
            if (days := usual if stated is None else stated) is None:
                raise InputError(
                    f"it lists no dates on which weeks end. Give {key}, in days from the round: "
                    f"for the round of {self.date}, 6 means {self.date + ONE_DAY * 6}."
                )
            return days
        next_end = int((np.datetime64(max(ends)) - self.date).astype(int) - 1) % WEEK + 1
        days = WEEK if stated is None else stated
        if (next_end - days) % WEEK:
            end = self.date + ONE_DAY * next_end
            raise InputError(
                f"its rounds are on {self.date.item():%A}s and its weeks end on {end.item():%A}s, "
                f"so say which week is horizon 1. If for the round of {self.date} it ends on "
                f"{end}, give {key} = {next_end}, in days from the round; if a week earlier, "
                f"{next_end - WEEK}; if a week later, {next_end + WEEK}."
            )
        return days


def read_rounds(path: Path) -> list[Round]:
    """Read a tasks.json, and return its rounds from the earliest to the latest."""
    try:
        rounds = rounds_of(json.loads(path.read_text(encoding="utf-8-sig")))
    except OSError:
        raise InputError(f"{path.name} cannot be read. Give the path of a tasks.json.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path.name} is not a hubverse tasks.json ({type(error).__name__}: {error}). "
            "Give the file in the hub's hub-config folder."
        ) from None
    if not rounds:
        raise InputError(f"{path.name} has no round with a date. Give the hub's own tasks.json.")
    return rounds


def rounds_of(config: Mapping[str, Any]) -> list[Round]:
    found = [each for entry in config["rounds"] for each in _rounds(entry)]
    return sorted(found, key=lambda each: each.date)


def _rounds(entry: Mapping[str, Any]) -> Iterator[Round]:
    """Yield a round for each date of an entry of `rounds`."""
    tasks = [task for pair in enumerate(entry["model_tasks"]) for task in _tasks(*pair)]
    columns = list(dict.fromkeys(column for task in tasks for column in task.ids))
    is_named_by_date = entry["round_id_from_variable"]
    dated = [entry["round_id"]] if is_named_by_date else [c for c in ROUND_DATES if c in columns]
    for column in dated[:1]:
        open_on: dict[str, list[Task]] = {}
        for task in tasks:
            for date in task.values(column).allowed:
                open_on.setdefault(date, []).append(task)
        for date, own in open_on.items():
            name = date if is_named_by_date else entry["round_id"]
            if not re.fullmatch(r"[\w-]+", name):  # it becomes part of a file's name
                raise ValueError(f"{name!r} is no id of a round")
            yield Round(name, np.datetime64(date, "D"), column, columns, own)


def _tasks(position: int, model_task: Mapping[str, Any]) -> Iterator[Task]:
    ids = {column: _values(entry) for column, entry in model_task["task_ids"].items()}
    outputs = [_output_type(*pair) for pair in model_task["output_type"].items()]
    for about in model_task["target_metadata"]:
        # Older versions of the schema put a key's one value in a list.
        keys = {name: np.ravel(v).item() for name, v in (about.get("target_keys") or {}).items()}
        if all(value in ids[name].allowed for name, value in keys.items()):
            target = " ".join(map(str, keys.values())) or about["target_id"]
            title, units = about.get("target_name") or "", about.get("target_units") or ""
            yield Task(position, target, keys, title, units, about.get("time_unit"), ids, outputs)


def _values(entry: Mapping[str, Any] | None) -> Values:
    required, optional = ((entry or {}).get(key) or [] for key in ("required", "optional"))
    return Values([*required, *optional], required)


def _output_type(name: str, rules: Mapping[str, Any]) -> OutputType:
    ids, value = _values(rules.get("output_type_id")), rules.get("value") or {}
    samples = rules.get("output_type_id_params") or {}
    return OutputType(
        name,
        ids.allowed,
        is_required=rules.get("is_required", samples.get("is_required", bool(ids.required))),
        is_integer=value.get("type") == "integer",
        bounds=(value.get("minimum", -math.inf), value.get("maximum", math.inf)),
        samples=(samples.get("min_samples_per_task", 1), samples.get("max_samples_per_task", 1)),
        compound=samples.get("compound_taskid_set"),
    )
