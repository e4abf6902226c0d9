"""The `posterior` member is the posterior predictive distribution of a fit that the user gives.

Each draw of the fit is run from the study's start to four weeks after the counts, and counts are
drawn about it by the fitted observation model. Unlike the mechanistic member, it keeps the study's
priors, likelihood and depletion of the susceptible, and it applies measures that begin or end after
the forecast's date. It is not fitted again, so later counts reach it only through its weight.

On a date before the fit's last count it would have seen the answer, so there it gives no forecast.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from quaranta.errors import InputError
from quaranta.features.fitting.posteriors import prepared, runs_for
from quaranta.features.forecasting.check import HORIZON, ForecastPlan
from quaranta.features.forecasting.constants import POSTERIOR_PRIOR_WEIGHT, WEEKS_AHEAD
from quaranta.features.forecasting.protocol import POSTERIOR, ForecastInputs, Paths
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import predict
from quaranta.observations.data import Observed
from quaranta.study.study import Study
from quaranta.time_units import ONE_DAY, ONE_WEEK, WEEK


@dataclass(frozen=True, eq=False)
class PosteriorForecaster:
    """This forecaster runs a posterior's draws. Take one from `posterior_forecaster`.

    Attributes:
        available_from: the first date on which all that the fit saw was known.
        end: the end of every run. One end serves all dates, so that the run is compiled once.
        runs: how many of the draws are run.
        is_fitted_by_week: whether the fit summed daily counts into weeks.
        applicable: picks those of a draw's values that no setting overrides.
    """

    posterior: Posterior
    available_from: np.datetime64
    end: np.datetime64
    runs: int
    is_fitted_by_week: bool
    applicable: Callable[[Mapping[str, Any]], Mapping[str, Any]]

    @property
    def prior_weights(self) -> Mapping[str, float]:
        return {POSTERIOR: POSTERIOR_PRIOR_WEIGHT}

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        known = inputs.known
        if known.date < self.available_from:
            return {}
        future = self._future_rows(known.observed[0], known.last)
        simulation = known.simulation.with_values({"end": self.end})
        (predicted,) = predict(self.posterior, simulation, [future], self.runs, self.applicable)
        week_ends = known.last + ONE_WEEK * np.arange(1, WEEKS_AHEAD + 1)
        weekly = future.by_week(predicted.predictive_draws, week_ends)
        # A table by age has several columns for each area.
        is_in_area = np.equal.outer([c.area for c in future.columns], list(inputs.target.areas))
        chosen = rng.choice(len(weekly), inputs.draws, replace=len(weekly) < inputs.draws)
        return {POSTERIOR: Paths(np.maximum(weekly[chosen] @ is_in_area, 0))}

    def _future_rows(self, observed: Observed, last: np.datetime64) -> Observed:
        """Return complete, blank rows for the weeks ahead, daily or weekly as the fit had them.

        The fitted dispersion holds only for counts that cover as many days as the fitted ones.
        """
        is_weekly = self.is_fitted_by_week or observed.source.running_total or observed.days > 1
        days = WEEK if is_weekly else 1
        dates = last + ONE_DAY * np.arange(days, WEEK * WEEKS_AHEAD + 1, days)
        zeros = np.zeros((len(dates), len(observed.columns)))
        return replace(
            observed,
            source=observed.source.changed(fit=True, running_total=False, incomplete=None),
            dates=dates,
            counts=zeros,
            widths=zeros,
            tested=zeros,
            spans=np.full(zeros.shape, days if observed.of_events else 1),
            latest=None,
            complete=(),
        )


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
        runs=runs_for(study, posterior),
        is_fitted_by_week=bool(plan.section.weekly),
        applicable=partial(study.applicable, study.baseline),
    )
