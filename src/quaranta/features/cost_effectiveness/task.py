"""From the scenarios' draws to the decision among them, and its tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from quaranta.features.cost_effectiveness.amounts import Table, section_of
from quaranta.features.cost_effectiveness.decision import Decision
from quaranta.features.cost_effectiveness.metrics import CASES, COST, DEATHS, HEALTH, Valuation
from quaranta.features.cost_effectiveness.section import CostEffectivenessSection
from quaranta.features.scenarios.differences import LEVELS, gaps_between, mean_interval
from quaranta.features.scenarios.result import ScenarioResult, StudyResults, comparable
from quaranta.jobs.workers import Workers
from quaranta.metrics.metric import Metric
from quaranta.study.build import Scenario
from quaranta.study.study import Study

CURVE_REACH = 3  # times the threshold, at which the acceptability curves end by default
CURVE_STEPS = 60


@dataclass(frozen=True, eq=False)
class Appraisal:
    """An appraisal sets the study's scenarios, as options, against the baseline and each other."""

    scenarios: StudyResults
    valuation: Valuation  # of the baseline

    @property
    def section(self) -> CostEffectivenessSection:
        return self.valuation.section

    @cached_property
    def options(self) -> list[ScenarioResult]:
        """List the scenarios that run over the baseline's dates, with the baseline first."""
        return comparable(self.scenarios.of_variant())

    @property
    def names(self) -> list[str]:
        return [option.scenario.name for option in self.options]

    def titles(self, table: pd.DataFrame) -> pd.Series:
        """Give the title of the scenario in each row of one of its tables."""
        return table["scenario"].map({each.scenario.name: each.label for each in self.options})

    @property
    def is_uncertain(self) -> bool:
        return self.decision.costs.shape[1] > 1

    @cached_property
    def decision(self) -> Decision:
        return Decision(self.added(COST), self.averted(HEALTH[self.section.unit]))

    def draws(self, metric: str) -> Table:
        """Give a metric as [option, draw]. An option with one draw is the same in all."""
        count = max(len(option.samples[COST]) for option in self.options)
        rows = (option.samples.get(metric, 0.0) for option in self.options)
        return np.array([np.broadcast_to(row, count) for row in rows], float)

    def added(self, metric: str) -> Table:
        """Give a metric less the baseline's, as [option, draw]."""
        draws = self.draws(metric)
        return np.asarray(gaps_between(draws, draws[0]))

    def averted(self, metric: str) -> Table:
        return 0.0 - self.added(metric)  # a bare minus would write -0.0 for no change

    @cached_property
    def table(self) -> pd.DataFrame:
        """Give cost_effectiveness.csv, whose index is each option's position."""
        decision, threshold = self.decision, self.section.threshold
        benefits, before = decision.net_benefits(threshold), decision.comparators
        averted = {"case": self.averted(CASES), "death": self.averted(DEATHS)}
        options = range(len(self.options))
        columns = {
            "scenario": self.names,
            "cost": self.draws(COST).mean(axis=1),
            "health_lost": self.draws(HEALTH[self.section.unit]).mean(axis=1),
            **self._with_interval("cost_added", decision.costs),
            **self._with_interval("health_gained", decision.gains),
            **{f"{name}s_averted": draws.mean(axis=1) for name, draws in averted.items()},
            **{f"cost_per_{n}_averted": self._cost_per(draws) for n, draws in averted.items()},
            "cost_per_health_gained": self._cost_per(decision.gains),
            "status": [str(decision.status(at)) for at in options],
            "comparator": [self.names[before[at]] if at in before else "" for at in options],
            "icer": [decision.icer(before[at], at) if at in before else np.nan for at in options],
            **self._with_interval("net_benefit", benefits),
            "net_benefit_mean_lower": self._if_uncertain(mean_interval(benefits.T)[1]),
            "net_benefit_mean_upper": self._if_uncertain(mean_interval(benefits.T)[2]),
            "net_health_benefit": benefits.mean(axis=1) / threshold,
            "chance_best": self._if_uncertain(decision.chances_best(threshold)),
            "is_chosen": [at == decision.choice(threshold) for at in options],
        }
        return pd.DataFrame(columns).loc[decision.by_cost]

    @cached_property
    def acceptability(self) -> pd.DataFrame:
        """Give acceptability.csv. Its thresholds include each ICER, where the choice changes."""
        decision, stated = self.decision, self.section.threshold
        highest = self.section.highest_threshold or CURVE_REACH * stated
        icers = self.table["icer"][self.table["icer"] < highest]
        thresholds = np.union1d(np.linspace(0, highest, CURVE_STEPS + 1), [stated, *icers])
        return pd.concat(
            pd.DataFrame(
                {
                    "threshold": threshold,
                    "scenario": self.names,
                    "net_benefit": decision.net_benefits(threshold).mean(axis=1),
                    "chance_best": self._if_uncertain(decision.chances_best(threshold)),
                    "is_chosen": np.arange(len(self.names)) == decision.choice(threshold),
                    "evpi": decision.evpi(threshold) if self.is_uncertain else np.nan,
                }
            )
            for threshold in thresholds
        ).reset_index(drop=True)

    @property
    def plane(self) -> pd.DataFrame:
        """Give cost_effectiveness_plane.csv, which has every draw of every option."""
        options, draws = self.decision.costs.shape
        columns = {
            "scenario": np.repeat(self.names, draws),
            "draw": np.tile(np.arange(draws) + 1, options),
            "cost_added": self.decision.costs.ravel(),
            "health_gained": self.decision.gains.ravel(),
        }
        return pd.DataFrame(columns)

    def _with_interval(self, name: str, draws: Table) -> dict[str, Table]:
        lower, upper = self._if_uncertain(np.quantile(draws, LEVELS[1:], axis=1))
        return {name: draws.mean(axis=1), f"{name}_lower": lower, f"{name}_upper": upper}

    def _if_uncertain(self, table: Table) -> Table:
        return table if self.is_uncertain else np.full(table.shape, np.nan)

    def _cost_per(self, averted: Table) -> Table:
        """Divide the mean cost added by the mean that is averted, where anything is."""
        mean = averted.mean(axis=1)
        return self.decision.cost / np.where(mean > 0, mean, np.nan)


def metrics(study: Study, scenario: Scenario) -> Iterable[Metric]:
    """Declare the metrics of cost-effectiveness, for the study's own scenarios."""
    if (section := section_of(study)) is None or scenario.variant:
        return ()
    return Valuation.of(section, study, scenario).metrics()


def with_run(study: Study) -> Callable[[StudyResults, Workers], Appraisal | None] | None:
    """Return the work that follows a run, if the study asks for it."""
    section = section_of(study)
    return partial(_appraise, section) if section else None


def _appraise(
    section: CostEffectivenessSection, scenarios: StudyResults, _: Workers
) -> Appraisal | None:
    study = scenarios.study
    appraisal = Appraisal(scenarios, Valuation.of(section, study, study.baseline))
    return appraisal if appraisal.options[1:] else None
