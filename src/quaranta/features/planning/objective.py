"""This module reduces a run to the terms of a plan's cost and constraints.

    cost = lost wages or output + care + lost schooling + price × deaths
    excess = log(value / limit), which is at most zero where a constraint holds

The costs, the deaths and the loads are declared metrics, counted from the plan's first day. The
same code scores an ordinary run, and a traced one for a search's gradient.
"""

from functools import lru_cache
from typing import NamedTuple

from quaranta.arrays import Array, namespace, safe_divide
from quaranta.economy import losses
from quaranta.economy.economy import Economy
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.batch import run
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.planning.problem import PlanningProblem
from quaranta.metrics.catalogue import required_series
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.costs import cost_metrics
from quaranta.metrics.epidemic import RT
from quaranta.metrics.production import production_metrics
from quaranta.metrics.series import deaths_metric, load_metric

TINY = 1e-12  # It keeps the logarithm of an empty ward finite.


class ObjectiveTerms(NamedTuple):
    """These terms of the cost and constraints count from the plan's first day to the run's end."""

    income_lost: Array  # wages, or value added if the problem counts output
    care: Array
    deaths: Array
    loads: Array  # [load, date, area]
    reproduction: Array  # [area], at the horizon, or None if it was not asked for
    lives: Array = 0.0  # lost schooling, and deaths if the economy prices them by age

    def cost(self, death_price: Array) -> Array:
        return self.income_lost + self.care + self.lives + death_price * self.deaths


class Objective:
    """An objective holds the metrics by which a problem's runs are scored in one economy.

    Attributes:
        costs: the economy's metrics by name, which include only those that it has prices for.
        forgone: the names of those that make up the wages or the output that is lost.
        deaths, loads: the metrics of the health outcome, and of each capacity's load.
        series: the series that a run must record.
        with_rt: whether Rt is worked out. It is dear, and is limited only at the central values.
    """

    def __init__(self, problem: PlanningProblem, economy: Economy, *, with_rt: bool) -> None:
        simulation = problem.simulation
        self.problem, self.settings, self.with_rt = problem, MetricSettings(economy), with_rt
        self.costs = {each.name: each for each in cost_metrics(simulation, self.settings)}
        self.forgone: tuple[str, ...] = (losses.SICKNESS, losses.CLOSURE)
        if problem.counts_output and economy.production:
            self.costs |= {m.name: m for m in production_metrics(simulation, self.settings)}
            self.forgone = (VALUE_ADDED_LOST,)
        self.deaths = deaths_metric(simulation, problem.health_outcome)
        self.loads = [load_metric(name, shares) for name, shares in problem.loads.items()]
        needed = required_series([*self.loads, self.deaths, *self.costs.values()], simulation)
        # Rt is worked out from the state at the horizon. It is recorded daily only under a coupling
        # that tracks where people are, which the recorded compartments do not show.
        needed += (RT,) if with_rt and simulation.coupling_class.tracks_presence else ()
        self.series = tuple(dict.fromkeys([*simulation.model.compartments, *needed]))

    def run(self, simulation: Simulation) -> Run:
        """Make an ordinary run that records what `score` needs."""
        # A fit's errors scale the recorded compartments, which then no longer give Rt.
        more = (RT,) if self.with_rt and simulation.series_errors and RT not in self.series else ()
        return run(simulation, (*self.series, *more))

    def score(self, result: Run) -> ObjectiveTerms:
        """Reduce a run to its terms, which are differentiable if the run is."""
        problem, context = self.problem, RunContext(result, self.settings)
        first, members = result.simulation.day_of(problem.start), problem.areas.members.toarray().T

        def total(*names: str) -> Array:
            return sum(self.costs[n].daily(context, first).sum() for n in names if n in self.costs)

        loads = [load.daily(context, first) for load in self.loads]
        by_age = [losses.COST_OF_DEATHS] if problem.priced_by_age else []
        return ObjectiveTerms(
            income_lost=total(*self.forgone),
            care=total(losses.CARE),
            deaths=self.deaths.daily(context, first).sum(),
            loads=namespace(*loads).stack(loads) @ members,
            reproduction=self._reproduction(result, members) if self.with_rt else None,
            lives=total(losses.COST_OF_SCHOOLING, *by_age),
        )

    def _reproduction(self, result: Run, members: Array) -> Array:
        horizon = result.simulation.day_of(self.problem.horizon)
        if result.rt_terms:
            caused, infected = (table[horizon] for table in result.rt_terms)
        else:
            caused, infected = result.dynamics(horizon).rt_terms(result.state(horizon))
        return safe_divide(caused @ members, infected @ members)


@lru_cache(maxsize=16)
def objective_of(
    problem: PlanningProblem, economy: Economy | None = None, *, with_rt: bool = False
) -> Objective:
    """Return a problem's objective, in its own economy unless another is given."""
    return Objective(problem, economy or problem.economy, with_rt=with_rt)


def score(
    problem: PlanningProblem,
    simulation: Simulation,
    economy: Economy | None = None,
    *,
    with_rt: bool = False,
) -> ObjectiveTerms:
    """Make an ordinary run, and return its terms."""
    objective = objective_of(problem, economy, with_rt=with_rt)
    return objective.score(objective.run(simulation))


def excess(value: Array, limit: Array) -> Array:
    """Return log(value / limit), which is above zero where a limit is passed.

    Loads grow exponentially, so their logarithm is nearly linear in openness, which suits a search.
    """
    return namespace(value, limit).log(value / limit + TINY)
