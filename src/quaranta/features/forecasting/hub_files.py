"""This module makes a hub's files from the sample paths of forecasts."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from quaranta.errors import found_at
from quaranta.features.forecasting.constants import NOWCAST_WEEKS, WEEKS_AHEAD
from quaranta.features.forecasting.hub import Hub
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.season import continued
from quaranta.geography.geography import ALL
from quaranta.report.hubverse.files import file_name
from quaranta.report.hubverse.matching import WHOLE
from quaranta.report.hubverse.quantities import DIMENSIONS, Trajectories
from quaranta.report.hubverse.requests import Request
from quaranta.report.hubverse.rows import rows_of
from quaranta.report.hubverse.tasks import AGE, LOCATION

SAMPLES = 100  # if the hub leaves a choice


def hub_files(hub: Hub, predictions: Iterable[Prediction], seed: int) -> dict[str, pd.DataFrame]:
    """Return, by name, the file of each prediction that serves a round."""
    files = {}
    for each in predictions:
        with found_at("forecast.hub"):
            if requests := hub.requests(each.reported):
                paths = _trajectories(hub, each, requests, seed)
                by_target = {request.task.target: paths for request in requests}
                name = file_name(requests, hub.keys.model_id, hub.keys.file_format)
                files[name] = rows_of(requests, by_target, SAMPLES)
    return files


def _trajectories(
    hub: Hub, prediction: Prediction, requests: Sequence[Request], seed: int
) -> Trajectories:
    """Label the paths, with the counts before them and any weeks after that a season needs."""
    reported, places = prediction.reported, prediction.places
    areas = hub.areas_written(requests, reported)
    columns = [list(places).index(area) for area in areas.values()]
    counts = _filled(reported.counts)
    total = counts[:, reported.columns_in("all")[ALL]].sum(axis=1, keepdims=True)
    history = np.hstack([counts, total])[:, columns]  # the total is the last of `places`
    paths = _filled(prediction.paths[..., columns])
    now = requests[0].submission.horizon_of(prediction.last)
    first, last = (end(end(request.weeks) for request in requests) for end in (min, max))
    if (more := last - now - WEEKS_AHEAD) > 0:
        later = continued(paths, history, more, np.random.default_rng(seed))
        paths = np.concatenate([paths, later], axis=1)
    earlier = history[:-NOWCAST_WEEKS][len(history) - (now + 1 - first) :].round()
    paths = np.concatenate([np.broadcast_to(earlier, (len(paths), *earlier.shape)), paths], 1)
    horizons = now + 1 - NOWCAST_WEEKS - len(earlier) + np.arange(paths.shape[1])
    ages = list(dict.fromkeys(age for request in requests for age in request.labels[AGE]))
    population = reported.geography.population * reported.columns[0].ages
    people = np.array([[population[places[area]].sum()] * len(ages) for area in areas.values()])
    table = np.repeat(paths.T[None, :, None], len(ages), axis=2)
    labels = [[WHOLE], list(areas), ages, horizons, range(len(paths))]
    return Trajectories(
        xr.DataArray(table, list(zip(DIMENSIONS, labels, strict=True))),
        xr.DataArray(people, [(LOCATION, list(areas)), (AGE, ages)]),
    )


def _filled(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Interpolate the gaps in a table [..., week, area], since a sample must have every week."""
    filled, weeks = table.copy(), np.arange(table.shape[-2])
    known = np.isfinite(table.reshape(-1, *table.shape[-2:]).sum(axis=0))
    for area in np.flatnonzero(~known.all(axis=0) & known.any(axis=0)):
        own = weeks[known[:, area]]
        weights = np.array([np.interp(weeks, own, unit) for unit in np.eye(len(own))])
        filled[..., area] = (table[..., area][..., own] @ weights).round()
    return filled
