"""This module reads a forecast hub's weekly target from its tasks.json, and lays out its files.

The layout is the hubverse's. A target ends `horizon` weeks after its round's date, unless the study
says when horizon 1 ends. Where horizons include zero, as in FluSight, that is the week in
progress: the first after the counts.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.errors import InputError, unknown
from quaranta.features.forecasting.constants import NOWCAST_WEEKS, WEEKS_AHEAD
from quaranta.geography.geography import ALL
from quaranta.inference.scoring import LEVELS
from quaranta.tables.wording import some
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

FLUSIGHT = "flusight"
FLUSIGHT_LOCATIONS = [
    "US",
    *(f"{code:02}" for code in [*range(1, 57), 72] if code not in (3, 7, 14, 43, 52)),
]
A_SATURDAY = np.datetime64("2023-10-14")
END_COLUMNS = ("target_end_date", "target_date")
MOST_BEHIND = NOWCAST_WEEKS - 1  # weeks before the last count
SAMPLES = 100
RATIO = r"proportion|percent|fraction|%|\brates?\b|(per |/ ?)\d"


@dataclass(frozen=True, eq=False)
class Hub:
    """A hub's rules for one target say which rows a submission has.

    Attributes:
        columns: its task ids in order, each with its only value or else None.
        rounds: its dates; empty if any will do.
        a_week_end: a date on which one of its weeks ends.
        horizon_1_ends: the days from a round's date to the end of the week of horizon 1.
        outputs: for each output type, its quantile levels or the numbers of its samples.
    """

    columns: Mapping[str, Any]
    round_column: str
    rounds: Sequence[str]
    a_week_end: np.datetime64
    horizons: Sequence[int]
    locations: Sequence[str]
    outputs: Mapping[str, Sequence[float]]
    horizon_1_ends: int = WEEK

    @property
    def lead(self) -> int:
        """The lead is the weeks from the last count to the end of horizon 0."""
        return _lead(self.horizons, self.horizon_1_ends)

    def _round_of(self, last: np.datetime64) -> np.datetime64:
        return last + ONE_WEEK * (self.lead + 1) - ONE_DAY * self.horizon_1_ends

    def ends_a_week(self, date: np.datetime64) -> bool:
        return int((date - self.a_week_end).astype(int)) % WEEK == 0

    def round_after(self, last: np.datetime64) -> np.datetime64 | None:
        """Return the round that counts up to `last` serve, if there is one."""
        date = self._round_of(last)
        return date if not self.rounds or str(date) in self.rounds else None

    def matched(self, areas: Sequence[str], names: Mapping[str, str]) -> dict[str, str]:
        """Return the hub's location for each area that has one, by its id or name.

        The total stands for a last location, if the areas are exactly all the others.
        """
        spelt = {own.lstrip("0").casefold(): own for own in self.locations}
        found = {
            area: spelt[key]
            for area in areas
            for key in (names.get(area, area).casefold(), area.lstrip("0").casefold())
            if key in spelt
        }
        left = set(self.locations) - set(found.values())
        if len(left) == 1 and set(areas) - set(found) == {ALL}:
            (last,) = left
            if not (last.isdecimal() and any(own.isdecimal() for own in found.values())):
                found[ALL] = last  # one more code among codes is a missing area, not their total
        return found

    def rows(self, last: np.datetime64, paths: Array, locations: Sequence[str]) -> pd.DataFrame:
        """Return a file's rows, from paths [draw, week, location] to four weeks after `last`."""
        date, horizons = self._round_of(last), np.array(self.horizons)
        chosen = paths[:, horizons + self.lead - WEEKS_AHEAD - 1].transpose(2, 1, 0)
        frames = []
        for kind, ids in self.outputs.items():
            values = _output(kind, ids, chosen)
            keys = pd.MultiIndex.from_product([locations, horizons, range(values.shape[-1])])
            location, horizon, at = (keys.get_level_values(level) for level in range(3))
            if kind == "sample":  # a path is one location's
                labels = (keys.codes[0].astype(int) * len(ids) + at.to_numpy() + 1).astype(str)
            else:
                labels = np.array([f"{level:g}" for level in ids] or ["NA"])[at]
            cells = {self.round_column: str(date), "location": location, "horizon": horizon}
            ends = last + ONE_WEEK * (self.lead + horizon.to_numpy())
            cells |= dict.fromkeys(END_COLUMNS, ends.astype(str))
            task = {name: cells.get(name, only) for name, only in self.columns.items()}
            output = {"output_type": kind, "output_type_id": labels, "value": values.ravel()}
            frames.append(pd.DataFrame(task | output))
        rows = pd.concat(frames, ignore_index=True).dropna(subset="value")  # a gap in the last week
        return rows.astype({"value": int})


def _output(kind: str, ids: Sequence[float], paths: Array) -> Array:
    """Reduce paths [location, horizon, draw] to one output type's [location, horizon, id]."""
    if kind == "sample":
        values = paths[..., np.arange(len(ids)) % paths.shape[-1]]
    elif kind == "mean":
        values = paths.mean(axis=-1, keepdims=True)
    else:
        values = np.moveaxis(np.quantile(paths, list(ids) or [0.5], axis=-1), 0, -1)
    return values.round()


def _lead(horizons: Sequence[int], horizon_1_ends: int) -> int:
    """The counts end before horizon 0 if the hub asks for it, and never after the round's date."""
    return max(int(min(horizons) <= 0), (horizon_1_ends - 1) // WEEK)


def flusight() -> Hub:
    """Return the rules of the CDC's hub for weekly influenza admissions, as since 2023-24."""
    columns = dict.fromkeys(["reference_date", "target", "horizon", "location", END_COLUMNS[0]])
    columns["target"] = "wk inc flu hosp"
    outputs = {"quantile": LEVELS.tolist()}
    return Hub(columns, "reference_date", (), A_SATURDAY, range(-1, 4), FLUSIGHT_LOCATIONS, outputs)


def read_hub(
    path: Path, target: str | None, observations: str, horizon_1_ends: int | None = None
) -> Hub:
    try:
        tasks = list(_weekly_tasks(json.loads(path.read_text(encoding="utf-8-sig"))))
        chosen = _chosen(tasks, target, observations)
        return _hub(*chosen, horizon_1_ends)
    except OSError:
        raise InputError(
            f'{path.name} cannot be read. Give the path of a tasks.json, or "{FLUSIGHT}".'
        ) from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path.name} is not a hubverse tasks.json ({type(error).__name__}: {error}). "
            "Give the file in the hub's hub-config folder."
        ) from None


Task = tuple[str, str, Mapping[str, Any]]  # a target, its round's column, and its model task


def _allowed(entry: Mapping[str, Any]) -> list[Any]:
    return [*(entry.get("required") or []), *(entry.get("optional") or [])]


def _weekly_tasks(config: Mapping[str, Any]) -> Iterator[Task]:
    for each in config["rounds"]:
        for task in each["model_tasks"] if each["round_id_from_variable"] else ():
            ids, kinds = task["task_ids"], task["output_type"].keys()
            if not _allowed(ids.get("horizon", {})) or not kinds & {"quantile", "sample"}:
                continue
            for about in task["target_metadata"]:
                if about.get("time_unit") == "week" and _is_count(about):
                    # Older hubs, such as FluSight in 2023-24, put a key's one value in a list.
                    given = about.get("target_keys") or {}
                    keys = {name: np.ravel(value).item() for name, value in given.items()}
                    fixed = {name: {"required": [value]} for name, value in keys.items()}
                    name = " ".join(map(str, keys.values())) or about["target_id"]
                    yield name, each["round_id"], {**task, "task_ids": ids | fixed}


def _is_count(about: Mapping[str, Any]) -> bool:
    """Units are free text, so any that do not name a ratio will do."""
    return not re.search(RATIO, str(about.get("target_units")), re.IGNORECASE)


def _chosen(tasks: Sequence[Task], target: str | None, observations: str) -> tuple[Task, list[str]]:
    """Return the target's last task, and its dates in every round."""
    names = list(dict.fromkeys(name for name, _, _ in tasks))
    if not names:
        raise InputError(
            "no target takes quantiles or samples of a count, some weeks after a round's date. "
            "For a rate or a proportion, convert forecasts.csv by the hub's own rule."
        )
    if target is not None and target not in names:
        raise unknown("weekly count", target, names)
    if target is None and len(names) > 1 and observations not in names:
        raise InputError(f"it has several targets: {some(names)}. Name one in forecast.target.")
    target = target or (observations if observations in names else names[0])
    own = [each for each in tasks if each[0] == target]
    return own[-1], [day for _, column, task in own for day in _allowed(task["task_ids"][column])]


def _hub(chosen: Task, rounds: list[str], horizon_1_ends: int | None) -> Hub:
    _, round_column, task = chosen
    ids = {name: _allowed(entry) for name, entry in task["task_ids"].items()}
    for name in ids.keys() - {round_column, "horizon", "location", *END_COLUMNS}:
        if len(ids[name]) > 1:
            raise InputError(f"it asks for several values of {name}. Keep the one that is counted.")
    days = WEEK if horizon_1_ends is None else horizon_1_ends
    ends = [day for end in END_COLUMNS for day in ids.get(end, ())]
    a_week_end = _end_of_horizon_1(rounds, ends, days)
    lead = _lead(ids["horizon"], days)
    horizons = sorted(h for h in ids["horizon"] if -MOST_BEHIND <= h + lead <= WEEKS_AHEAD)
    if not horizons or set(task["task_ids"]["horizon"].get("required") or ()) - set(horizons):
        raise InputError(f"it requires horizons that lie over {WEEKS_AHEAD} weeks past the counts.")
    columns = {name: values[0] if len(values) == 1 else "NA" for name, values in ids.items()}
    locations = [str(each) for each in ids["location"]]
    outputs = dict(_outputs(task["output_type"]))
    return Hub(columns, round_column, rounds, a_week_end, horizons, locations, outputs, days)


def _end_of_horizon_1(rounds: Sequence[str], ends: Sequence[str], days: int) -> np.datetime64:
    """Return the date `days` after the first round, which must be one on which weeks end."""
    starts, stops = (np.array(dates, "M8[D]") for dates in (rounds, ends))
    first = starts[0]
    if any(len(set(dates.astype(int) % WEEK)) > 1 for dates in (starts, stops)):
        raise InputError(
            "its rounds, or the ends of its weeks, fall on several weekdays. Keep the dates of the "
            "present season in a copy of the file."
        )
    usual = int((stops[0] - first).astype(int) - 1) % WEEK + 1 if len(stops) else days
    if (usual - days) % WEEK:
        end = first + ONE_DAY * usual
        raise InputError(
            f"its rounds are on {first.item():%A}s and its weeks end on {end.item():%A}s, so say "
            f"which week is horizon 1. If for the round of {first} it ends on {end}, give "
            f"forecast.horizon_1_ends = {usual}, in days from the round; if a week later, "
            f"{usual + WEEK}."
        )
    return first + ONE_DAY * days


def _outputs(kinds: Mapping[str, Any]) -> Iterator[tuple[str, Sequence[float]]]:
    for kind, rules in kinds.items():
        if kind == "quantile":
            yield kind, sorted(_allowed(rules["output_type_id"]))
        elif kind == "sample":
            limits = rules["output_type_id_params"]
            least, most = limits["min_samples_per_task"], limits["max_samples_per_task"]
            if "horizon" not in limits.get("compound_taskid_set", ()):
                yield kind, range(min(max(SAMPLES, least), most))
        elif kind in ("mean", "median"):
            yield kind, ()
        elif rules.get("is_required"):
            raise InputError(f"it requires the output type {kind}, which cannot be written.")
