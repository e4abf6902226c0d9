"""This module turns one run into the weekly values of a source."""

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.results import Run
from quaranta.features.scenario_hub.source import Dates, Source
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import rows_ahead
from quaranta.observations.model import ObservationModel
from quaranta.time_units import ONE_WEEK, WEEK

FitDraw = tuple[Posterior, int]  # a posterior, and the number of the draw that a run is of


def weekly(
    source: Source,
    run: Run,
    ends: Dates,
    fit: tuple[Posterior, int] | None,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Return successive weeks [week, column]."""
    if source.observed:
        return _reported(source, run, ends, fit, rng)
    table = np.asarray(run.series[source.series], float).reshape(len(run.simulation.dates), -1)
    days = np.arange(WEEK if source.of_events else 1)
    return table[source.rows_of(ends)[:, None] - days].sum(axis=1)


def _reported(
    source: Source,
    run: Run,
    ends: Dates,
    fit: tuple[Posterior, int] | None,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Pass the run through the observation model, on rows as long as the table's own."""
    assert source.observed
    later = rows_ahead(source.observed, ends[0] - ONE_WEEK, len(ends))
    model = fit[0].observation_model(later, fit[1]) if fit else ObservationModel(later)
    counts, keys = model.expected(run.series), later.source
    # A projection has the fit's autocorrelated errors in its series already.
    if fit and run.simulation.series_errors is None:
        counts = counts * fit[0].error_factor(later, fit[1])
    is_stated = isinstance(keys.noise, float) or keys.likelihood == "poisson"
    if is_stated or (fit and keys.fit):
        counts = model.sample(rng, counts)
    by_week = np.reshape(counts, (len(ends), -1, len(later.columns)))
    return by_week.sum(axis=1) if source.of_events else by_week[:, -1]
