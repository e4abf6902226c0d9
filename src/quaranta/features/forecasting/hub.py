"""This module finds the round of a forecast hub that a forecast serves, and what to write for it.

`report/hubverse` reads the hub's rules and lays out the rows. Here its horizons are set against the
last week of counts, and its target is chosen where the study names none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from quaranta.errors import InputError, found_at, unknown
from quaranta.features.forecasting.constants import NOWCAST_WEEKS, WEEKS_AHEAD
from quaranta.features.forecasting.season import WEEKS_IN_A_YEAR
from quaranta.features.forecasting.section import ForecastSection
from quaranta.geography.geography import ALL
from quaranta.inference.scoring import LEVELS
from quaranta.observations.data import Observed, in_weeks
from quaranta.report.hubverse.matching import WHOLE, is_all_ages, match_locations
from quaranta.report.hubverse.requests import Request, Submission, Supply, requests_for
from quaranta.report.hubverse.section import POPULATION, TargetSection
from quaranta.report.hubverse.tasks import AGE, LOCATION, SCENARIO, Round, read_rounds, rounds_of
from quaranta.study.study import Study
from quaranta.tables.wording import some
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK

FLUSIGHT = "flusight"


def flusight() -> list[Round]:
    """Return the rounds of the CDC's hub for weekly influenza admissions, on any Saturday."""
    saturdays = np.arange(np.datetime64("2000-01-01"), np.datetime64("2060-01-01"), ONE_WEEK)
    states = [f"{code:02}" for code in [*range(1, 57), 72] if code not in (3, 7, 14, 43, 52)]
    ids: dict[str, Any] = {
        "reference_date": saturdays.astype(str).tolist(),
        "target": ["wk inc flu hosp"],
        "horizon": list(range(-1, 4)),
        "location": ["US", *states],
        "target_end_date": saturdays.astype(str).tolist(),
    }
    task = {
        "task_ids": {name: {"optional": values} for name, values in ids.items()},
        "output_type": {"quantile": {"output_type_id": {"required": LEVELS.tolist()}}},
        "target_metadata": [{"target_keys": {"target": ids["target"]}, "time_unit": "week"}],
    }
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    return rounds_of({"rounds": [entry]})


@dataclass(frozen=True, eq=False)
class Hub:
    """A hub holds its rounds, with what the study says of them. Take one from `hub_of`."""

    rounds: Sequence[Round]
    keys: ForecastSection
    horizon_1_ends: int

    @cached_property
    def a_week_end(self) -> np.datetime64:
        """This is a date on which one of the hub's weeks ends."""
        return self.rounds[-1].date + ONE_DAY * self.horizon_1_ends

    def ends_a_week(self, date: np.datetime64) -> bool:
        return int((date - self.a_week_end).astype(int)) % WEEK == 0

    def submission_after(self, last: np.datetime64) -> Submission | None:
        """Return the submission that counts up to `last` serve, if the hub has such a round."""
        return self._by_last_count.get(str(last))

    @cached_property
    def _by_last_count(self) -> dict[str, Submission]:
        submissions = [Submission(each, self.horizon_1_ends) for each in self.rounds]
        return {str(each.end_of(self._first_horizon(each.round) - 1)): each for each in submissions}

    def _first_horizon(self, its_round: Round) -> int:
        """Return the horizon of the first week after the counts.

        The counts never end after the round. If the hub asks for horizon 0 and that week ended
        less than a week before the round, it is not yet counted.
        """
        if self.keys.first_horizon is not None:
            return self.keys.first_horizon
        asks_for_zero = any(min(task.horizons, default=1) <= 0 for task in its_round.tasks)
        days = self.horizon_1_ends
        return 1 - max(int(asks_for_zero and days > 0), (days - 1) // WEEK)

    def check(self, truth: Observed, lasts: Sequence[np.datetime64]) -> None:
        """Refuse, before the work, what would fail on the counts that end on any of `lasts`."""
        live = {target for each in self.rounds for target in each.targets}
        for name in self._stated.keys() - live:
            raise unknown("target", name, self.rounds[-1].targets + sorted(live))
        served = [last for last in lasts if self.submission_after(last)]
        written = {r.task.target for last in served for r in self.requests(in_weeks(truth, last))}
        if not served:  # the report will say so, but a wrong hub is refused
            self._locations(self.rounds[-1], self.rounds[-1].targets, truth.of_all_ages())
        elif retired := self._stated.keys() - written:
            its_round = self._by_last_count[str(served[-1])].round
            raise InputError(
                f"the round of {its_round.date} does not take {some(sorted(retired))}. "
                f"Name one of its own targets: {some(its_round.targets, 12)}."
            )

    def requests(self, weekly: Observed) -> list[Request]:
        """Return the rows to write from these weekly counts, which may be none."""
        if not (submission := self.submission_after(weekly.dates[-1])):
            return []
        its_round, now = submission.round, submission.horizon_of(weekly.dates[-1])
        if not (targets := self._targets(its_round, weekly)):
            return []
        ages = its_round.labels(AGE, list(targets))
        labels = {
            SCENARIO: (),
            LOCATION: self._locations(its_round, list(targets), weekly),
            AGE: ages if len(ages) == 1 else list(filter(is_all_ages, ages)),
        }
        supply = Supply(
            labels,
            weeks=range(now + 1 - min(NOWCAST_WEEKS, len(weekly.dates)), now + WEEKS_AHEAD + 1),
            seasons=range(now + 1 - len(weekly.dates), now + WEEKS_IN_A_YEAR),
            mend=f"A forecast reaches {WEEKS_AHEAD} weeks past the counts: use `run --hub`",
        )
        found = requests_for(submission, {name: (own, supply) for name, own in targets.items()})
        for request in found:
            with found_at(f'targets."{request.task.target}"'):
                _check_for_a_forecast(request, weekly, now)
        return found

    def areas_written(self, requests: Sequence[Request], weekly: Observed) -> dict[str, str]:
        """Return the area behind each location of a file."""
        targets = [request.task.target for request in requests]
        return self._locations(requests[0].submission.round, targets, weekly)

    @property
    def _stated(self) -> dict[str, TargetSection]:
        named = {self.keys.target: TargetSection()} if self.keys.target else {}
        return named | self.keys.targets

    def _targets(self, its_round: Round, weekly: Observed) -> dict[str, TargetSection]:
        """Return the stated targets that the round takes, and by default its weekly one."""
        stated = {name: own for name, own in self._stated.items() if name in its_round.targets}
        if any(own.quantity in (None, "weekly") for own in self._stated.values()):
            return stated
        tasks = [t for t in its_round.tasks if t.is_weekly_value and t.target not in stated]
        if not (tasks or stated):
            raise InputError(
                f"the round of {its_round.date} has no weekly target, but "
                f"{some(its_round.targets)}. Describe one under forecast.targets."
            )
        matched = self._locations(its_round, [task.target for task in tasks], weekly).keys()
        preferences = (
            [task for task in tasks if task.target == weekly.source.name],
            [t for t in tasks if not t.is_ratio and matched & {*t.values(LOCATION).allowed}],
            [task for task in tasks if matched & {*task.values(LOCATION).allowed}],
        )
        names = list(dict.fromkeys(task.target for task in next(filter(None, preferences), tasks)))
        if len(names) > 1:
            raise InputError(f"it has several targets: {some(names)}. Name one in forecast.target.")
        return dict.fromkeys(names, TargetSection()) | stated

    def _locations(self, its_round: Round, targets: list[str], weekly: Observed) -> dict[str, str]:
        labels, areas = its_round.labels(LOCATION, targets), list(weekly.areas)
        total = areas[0] if len(areas) == 1 else ALL
        found = match_locations(labels, [*areas, total], weekly.geography, self.keys.locations)
        if labels and not found:
            raise InputError(
                f"no area is among the hub's locations, {some(labels)}. "
                "Give the places those ids, or pair them under forecast.locations."
            )
        return found | {WHOLE: total}


def _check_for_a_forecast(request: Request, weekly: Observed, now: int) -> None:
    out_of, weeks_counted = request.stated.out_of, len(weekly.dates)
    counts = weekly.counts[weekly.counts > 0]
    if request.ratio and not weekly.has_unit and 2 * np.count_nonzero(counts % 1) > counts.size:
        raise InputError(
            "most of the counts have fractions, so they may be that ratio already. If so, give "
            f'their table per = {request.ratio[0]:.0f}, and the target out_of = "{POPULATION}". '
            'If they are counts, give the table unit = "people".'
        )
    if request.quantity == "initial" or (isinstance(out_of, str) and out_of != POPULATION):
        raise InputError("a forecast has only its own counts. For other series, use `run --hub`.")
    if request.weeks[-1] > now + WEEKS_AHEAD and weeks_counted < WEEKS_IN_A_YEAR:
        raise InputError(
            f"the rest of a season is drawn from earlier years, and the counts cover "
            f"{weeks_counted} weeks. Give a year of counts and an earlier `start`, or project "
            "the season with `run --hub`."
        )


def hub_of(study: Study, keys: ForecastSection) -> Hub | None:
    """Read the hub that `[forecast]` names, if it names one."""
    if keys.hub is None:
        return None
    with found_at("forecast.hub"):
        is_built_in = keys.hub.casefold() == FLUSIGHT
        rounds = flusight() if is_built_in else read_rounds(study.sources.path(keys.hub))
        days = rounds[-1].days_to_horizon_1(keys.horizon_1_ends, WEEK, "forecast")
    return Hub(rounds, keys, days)
