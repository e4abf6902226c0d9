"""The work that follows a fit of any measure's effects, or a run of such a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from quaranta.features.effects.counterfactuals import COLUMNS, averted_by, outcomes_of
from quaranta.features.effects.estimates import effects_table
from quaranta.features.effects.reference import person_days, reference_level
from quaranta.features.fitting.posteriors import FitResult
from quaranta.inference.effects.contrasts import Contrasts, fitted_days
from quaranta.inference.effects.factors import estimated_targets
from quaranta.inference.effects.placebos import Placebo, kept_with
from quaranta.jobs.workers import Workers
from quaranta.metrics.metric import Metric
from quaranta.policy.calendar import Calendar
from quaranta.policy.links import followers


@dataclass(frozen=True, eq=False)
class EffectsResult:
    """The effects of a fit's measures, their checks, and what each level averted.

    Attributes:
        effects, averted: the rows of effects.csv and of averted.csv.
        references: by calendar with estimated effects, the level that stricter ones are against.
        placebos: the checks, or None if the fit has no record of any.
        outcomes: the metrics that a level may have averted, the chief one first.
    """

    fit: FitResult
    effects: pd.DataFrame
    averted: pd.DataFrame
    references: dict[str, str]
    placebos: Sequence[Placebo] | None
    outcomes: Sequence[Metric]

    @property
    def measured(self) -> dict[str, str]:
        """By calendar of measured values, such as mobility, the orders that it follows."""
        measures = self.fit.scenarios.baseline.run.simulation.measures
        return {each.name: each.link.leader for each in followers(measures)}


def estimate_effects(fit: FitResult, workers: Workers) -> EffectsResult | None:
    """Works out all that a fit says of its measures, or None if it has estimated no effect."""
    study, posterior = fit.scenarios.study, fit.posterior
    simulation = study.baseline.simulation
    drawn = study.applicable(study.baseline, posterior.values())  # a setting may have fixed some
    value_maps = {key: each for key, each in posterior.value_maps.items() if key in drawn}
    posterior = replace(posterior, value_maps=value_maps)
    estimated = [
        each
        for each in simulation.measures
        if estimated_targets(each, simulation, posterior.value_maps)
    ]
    if not estimated:
        return None
    contrasts, placebos = Contrasts.of(posterior, simulation), kept_with(posterior)
    table = effects_table(contrasts, study.baseline.unknowns, study.observed, placebos or ())
    counted = [section.series for section in study.file.observations if section.fit]
    outcomes = outcomes_of(fit.scenarios.baseline, counted)
    followed = {factor.measure for factor in contrasts.factors if factor.routes}
    references, averted = {}, []
    for calendar in (each for each in estimated if isinstance(each, Calendar)):
        shares = person_days(calendar, simulation, fitted_days(posterior, simulation))
        against = reference_level(calendar, table, shares, is_followed=calendar.name in followed)
        references[calendar.name] = against
        averted += averted_by(calendar, against, fit, outcomes, workers)
    every = pd.DataFrame(averted, columns=COLUMNS)
    return EffectsResult(fit, table, every, references, placebos, outcomes)
