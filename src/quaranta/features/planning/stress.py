"""The stress test runs each plan and scenario, by the ordinary engine, in held-out trajectories."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.economy.economy import Economy
from quaranta.engine.simulation import Simulation
from quaranta.features.planning.objective import ObjectiveTerms, score
from quaranta.features.planning.rule_families import padded
from quaranta.features.planning.trajectories import SampledTrajectory
from quaranta.jobs.workers import Workers
from quaranta.policy.measure import Measure
from quaranta.policy.review import Review

OVER_LIMIT = 1 + 1e-9  # A load overflows above this share of its limit, which allows for rounding.


class Performance(NamedTuple):
    """This is a contender's score in one trajectory, with its limits if it has its own."""

    score: ObjectiveTerms
    limits: Array | None = None


Contender = Callable[[SampledTrajectory], Performance]
"""A contender is any plan or scenario, as a function that runs it in one trajectory."""


@dataclass(frozen=True, eq=False)
class UserScenario:
    """One of the user's scenarios is stressed beside the plans, against its own capacities.

    `applicable` picks those of a draw's values that the scenario does not override.
    """

    simulation: Simulation
    economy: Economy
    applicable: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict

    def __call__(self, trajectory: SampledTrajectory) -> Performance:
        problem = trajectory.problem
        fields = self.simulation.fields_with(self.applicable(trajectory.values))
        measures = [*fields.get("measures", self.simulation.measures), trajectory.error]
        fields.update(end=problem.end, measures=measures)
        simulation = replace(self.simulation, **fields)
        found = score(problem, simulation, self.economy)
        own, limits = problem.capacities_in(simulation)[:, None], trajectory.draw.limits
        starts_over = limits > problem.capacities[:, None]
        return Performance(found, np.where(starts_over, np.maximum(limits, own), own))


def following(plan: Measure | Review) -> Contender:
    """Return the contender that follows a schedule or a policy."""
    plan = padded(plan) if isinstance(plan, Review) else plan

    def play(trajectory: SampledTrajectory) -> Performance:
        problem, draw = trajectory.problem, trajectory.draw
        measure = plan if isinstance(plan, Measure) else problem.reviewed(plan, trajectory.seed)
        return Performance(draw.score([measure]))

    return play


def play(contender: Contender, trajectories: Sequence[SampledTrajectory]) -> pd.DataFrame:
    """Run a contender in each trajectory, and return a row of metrics for each."""
    return pd.DataFrame([_row(contender, each) for each in trajectories], dtype=float)


def play_all(
    contenders: Mapping[str, Contender], trajectories: Sequence[SampledTrajectory], workers: Workers
) -> dict[str, pd.DataFrame]:
    """Do as `play` for each contender, with the trajectories shared among the workers."""

    def rows_in(position: int) -> dict[str, dict[str, float]]:
        return {name: _row(each, trajectories[position]) for name, each in contenders.items()}

    label = "Stressing each plan in held-out trajectories"
    rows = list(workers.map(rows_in, range(len(trajectories)), label=label))
    return {name: pd.DataFrame([row[name] for row in rows], dtype=float) for name in contenders}


def _row(contender: Contender, trajectory: SampledTrajectory) -> dict[str, float]:
    """Return a run's metrics. An overflow is avoidable if it passes even the `allowance`."""
    found, limits = contender(trajectory)
    fullness = found.loads / (trajectory.draw.limits if limits is None else limits)
    return {
        "cost": found.cost(trajectory.problem.death_price),
        "income_and_care": found.income_lost + found.care,
        "deaths": found.deaths,
        "peak_load": fullness.max(),
        "areas_over": (fullness > OVER_LIMIT).any(axis=(0, 1)).sum(),
        "overflow": fullness.max() > OVER_LIMIT,
        "avoidable_overflow": (fullness / trajectory.allowance).max() > OVER_LIMIT,
    }


def summary(runs: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each plan's means over the trajectories, and some 95th percentiles as `_upper`."""
    by_plan = pd.concat(runs, names=["plan", "trajectory"]).groupby("plan", sort=False)
    upper = by_plan[["cost", "deaths", "peak_load"]].quantile(0.95).add_suffix("_upper")
    return by_plan.mean().join(upper)


def winners(means: pd.DataFrame, prices: Sequence[float], own: float) -> pd.DataFrame:
    """Return the plan of least mean cost at each price. The `means` are at the `own` price."""
    rows = []
    for price in prices:
        costs = means["cost"] + (price - own) * means["deaths"]
        name = costs.idxmin()
        kept = means.loc[name, ["income_and_care", "deaths", "avoidable_overflow"]]
        rows.append({"death_price": price, "plan": name, "cost": costs[name], **kept})
    return pd.DataFrame(rows)
