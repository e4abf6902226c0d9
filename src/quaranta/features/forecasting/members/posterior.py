"""The `posterior` member is the user's own fit, run on from the latest counts.

Each draw of the fit is run from the study's start to four weeks after the counts, and counts are
drawn about it by the fitted observation model. So it keeps the study's priors, likelihood and
depletion of the susceptible, and it applies measures that begin or end after the forecast's date.

It also gives the effect of measures that are too new to show in the counts, by which the ensemble
multiplies the members that see only counts. That effect is the ratio of two runs of a draw: with
the study's dated measures, and with them held as they were a week before the last count.

On a date before the fit's last count it would have seen the answer, so there it gives no forecast.
In the track record it also gives none where a measure changed within the four weeks, since nobody
can tell whether that had been announced.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.simulation import Simulation
from quaranta.engine.system import System
from quaranta.errors import InputError
from quaranta.features.fitting.estimate_changes import HELD, require_the_fitted_beta
from quaranta.features.fitting.posteriors import prepared, runs_for
from quaranta.features.fitting.stored import stored_posterior
from quaranta.features.forecasting.changing import changing_measures
from quaranta.features.forecasting.check import HORIZON, ForecastPlan
from quaranta.features.forecasting.constants import EFFECT_DRAWS, JOINING_COUNT, WEEKS_AHEAD
from quaranta.features.forecasting.protocol import POSTERIOR, ForecastInputs, Paths
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import predict, rows_ahead
from quaranta.inference.priors import DRIFT_KEY
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.data import Observed
from quaranta.observations.model import ObservationModel
from quaranta.policy.values import Timeline
from quaranta.study.study import Study
from quaranta.time_units import ONE_DAY, ONE_WEEK


@dataclass(frozen=True, eq=False)
class PosteriorForecaster:
    """This forecaster runs a posterior's draws. Take one from `posterior_forecaster`.

    Attributes:
        available_from: the first date on which all that the fit saw was known.
        end: the end of every run. One end serves all dates, so that the run is compiled once.
        counted: the study's counts, which the runs of a stochastic fit follow.
        runs: how many of the draws are run.
        is_fitted_by_week: whether the fit summed daily counts into weeks.
        applicable: picks those of a draw's values that no setting overrides.
        is_on_record: whether its forecasts are for the track record.
    """

    posterior: Posterior
    available_from: np.datetime64
    end: np.datetime64
    counted: Sequence[Observed]
    runs: int
    is_fitted_by_week: bool
    applicable: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    is_on_record: bool = False

    @property
    def prior_weights(self) -> Mapping[str, float]:
        return {POSTERIOR: 1.0}

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        known = inputs.known
        is_hindsight = self.is_on_record and changing_measures(
            known.simulation, known.date, known.last + HORIZON
        )
        if is_hindsight or known.date < self.available_from:
            return {}
        source = known.observed[0].source.changed(fit=True, weekly=self.is_fitted_by_week)
        as_fitted = replace(known.observed[0], source=source)
        rows = rows_ahead(as_fitted, known.last - ONE_WEEK, 1 + WEEKS_AHEAD)
        simulation = known.simulation.with_values({"end": self.end})
        (predicted,) = predict(
            self.posterior, simulation, [rows], self.runs, self.applicable, self.counted
        )
        counts = _by_week_and_area(predicted.predictive_draws, rows, inputs)[:, 1:].clip(0.0)
        if known.last > self.posterior.last_observed or not self.posterior.errors:
            # Only a fit with a drift joins its last counts by itself, and it knows no later ones.
            expected = _by_week_and_area(predicted.expected, rows, inputs)[:, :1]
            joining = (inputs.target.counts[-1] + JOINING_COUNT) / (expected + JOINING_COUNT)
            # Each run is used for several draws, in turn.
            counts *= np.nan_to_num(joining, nan=1)[np.arange(len(counts)) % len(joining)]
        draws = self.posterior.chosen(EFFECT_DRAWS)
        effects = np.array([self._effect(draw, simulation, rows, inputs) for draw in draws])
        chosen = rng.choice(len(counts), inputs.draws, replace=len(counts) < inputs.draws)
        effect = effects[rng.integers(len(effects), size=inputs.draws)]
        return {POSTERIOR: Paths(counts[chosen], effect=effect)}

    def _effect(
        self, draw: int, simulation: Simulation, rows: Observed, inputs: ForecastInputs
    ) -> NDArray:
        """Return the factor [week ahead, area] of new measures, beyond theirs on the last week."""
        held_from = max(inputs.known.last - ONE_WEEK, simulation.dates[0])
        values = dict(self.applicable(self.posterior.projection(draw, until=self.end)))
        if drift := values.get(DRIFT_KEY):  # it is no measure, so both runs hold it
            is_past = drift.dates <= max(held_from, drift.dates[0])
            values[DRIFT_KEY] = Timeline(drift.dates[is_past], drift.values[is_past], steps=True)
        simulation = self.posterior.prepare(simulation).with_values(values)
        system = System.of(simulation, [rows.source.series])
        model = ObservationModel(rows, self.posterior.estimates(draw))
        told, held = (
            _by_week_and_area(model.expected(each.advance(each.start())[1].series), rows, inputs)
            for each in (system, system.with_measures_held(simulation.day_of(held_from)))
        )
        ratio = (told + LEAST_EXPECTED) / (held + LEAST_EXPECTED)
        return ratio[1:] / ratio[0]


def _by_week_and_area(table: NDArray, rows: Observed, inputs: ForecastInputs) -> NDArray:
    """Sum a table [..., row, column] into [..., week, area], from the last week with counts on."""
    ends = inputs.known.last + ONE_WEEK * np.arange(WEEKS_AHEAD + 1)
    # A table by age has several columns for each area.
    is_in_area = np.equal.outer([each.area for each in rows.columns], list(inputs.target.areas))
    return rows.by_week(np.asarray(table), ends) @ is_in_area


def stored_fit(study: Study, plan: ForecastPlan) -> tuple[Posterior | None, str]:
    """Return the fit in the study's `fit.stored`, or else the reason why it cannot be a member."""
    try:
        if posterior := stored_posterior(study):
            if HELD in posterior.about:
                require_the_fitted_beta(study, posterior)
            posterior_forecaster(study, plan, posterior)
            if posterior.last_observed < plan.dates[-1] - HORIZON:
                return None, (
                    f"its counts end on {posterior.last_observed}, over {WEEKS_AHEAD} weeks before "
                    "the forecast. Fit again, or name it with --posterior."
                )
    except InputError as error:
        return None, error.problems[0]
    return posterior, ""


def posterior_forecaster(
    study: Study, plan: ForecastPlan, posterior: Posterior
) -> PosteriorForecaster:
    """Return the member, or refuse a fit of another study, of other counts or of a later date."""
    prepared(study, posterior)
    source, date = plan.truth.source, plan.dates[-1]
    if f"{source.key}.reported" not in posterior.estimates():
        raise InputError(
            f"the posterior was not fitted to {source.name}, so it cannot forecast those counts. "
            "Fit them too, or name others in forecast.observations."
        )
    available_from = posterior.last_observed
    if plan.truth.versions and posterior.past:  # a version is published after its last count
        available_from = max(available_from, *(r.as_of for r in posterior.past.readings.values()))
    if date < available_from:
        raise InputError(
            f"the posterior has seen counts of {available_from}, which were not known on {date}. "
            f"Fit with --set fit.until={date}, or forecast from a later date."
        )
    return PosteriorForecaster(
        posterior,
        available_from,
        end=date + HORIZON + ONE_DAY,
        counted=study.observed if posterior.is_stochastic else (),
        runs=runs_for(study, posterior),
        is_fitted_by_week=bool(plan.section.weekly),
        applicable=partial(study.applicable, study.baseline),
    )
