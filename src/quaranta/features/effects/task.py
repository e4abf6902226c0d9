"""The work that follows a fit of a calendar's effects, or a run of such a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from quaranta.features.effects.counterfactuals import averted_by, mildest, outcomes_of
from quaranta.features.effects.estimates import effects_table
from quaranta.features.fitting.posteriors import FitResult
from quaranta.inference.effects.contrasts import Contrasts
from quaranta.inference.effects.factors import estimated_targets
from quaranta.inference.effects.placebos import Placebo, kept_with
from quaranta.jobs.workers import Workers
from quaranta.metrics.metric import Metric
from quaranta.policy.calendar import Calendar


@dataclass(frozen=True, eq=False)
class EffectsResult:
    """The effects of a fit's measures, their checks, and what each level averted.

    Attributes:
        effects, averted: the rows of effects.csv and of averted.csv.
        mildest: by calendar, the level that its others are set against.
        placebos: the checks, or None if a stored fit has no record of any.
        outcomes: the metrics that a level may have averted, the chief one first.
    """

    fit: FitResult
    effects: pd.DataFrame
    averted: pd.DataFrame
    mildest: dict[str, str]
    placebos: Sequence[Placebo] | None
    outcomes: Sequence[Metric]


def estimate_effects(fit: FitResult, workers: Workers) -> EffectsResult | None:
    """Works out all that a fit says of its calendars, or None if it has estimated none."""
    study, posterior = fit.scenarios.study, fit.posterior
    simulation = study.baseline.simulation
    calendars = [
        each
        for each in simulation.measures
        if isinstance(each, Calendar) and estimated_targets(each, simulation, posterior.value_maps)
    ]
    if not calendars:
        return None
    contrasts, placebos = Contrasts.of(posterior, simulation), kept_with(posterior)
    table = effects_table(contrasts, study.baseline.unknowns, study.observed, placebos or ())
    counted = [section.series for section in study.file.observations if section.fit]
    outcomes = outcomes_of(fit.scenarios.baseline, counted)
    followed = {factor.measure for factor in contrasts.factors if factor.routes}
    against = {c.name: mildest(c, table, is_followed=c.name in followed) for c in calendars}
    averted = [averted_by(each, against[each.name], fit, outcomes, workers) for each in calendars]
    every = pd.concat([own for own in averted if len(own)] or averted, ignore_index=True)
    return EffectsResult(fit, table, every, against, placebos, outcomes)
