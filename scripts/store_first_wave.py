"""Renews the estimates that come with the study `first-wave`, one file for each dataset.

    python scripts/store_first_wave.py [DATASET ...]

Both are fitted to the published counts of `italy-2020`. Offline Italy has other flows and
residents, and so estimates of its own. A file holds estimates only, and none of the counts.
"""

import sys
from dataclasses import replace

import numpy as np
import xarray as xr

import quaranta as q
from quaranta.features.fitting.check import unknowns_of
from quaranta.features.fitting.posteriors import HELD, held_parameters
from quaranta.study.document import BUNDLED
from quaranta.study.study import Study

STUDY = "first-wave"
OFFLINE, MEASURED = "italy", "italy-2020"
DRAWS = 200


def fitted(study: Study) -> q.Posterior:
    observations = [each.source for each in q.load_study(STUDY, dataset=MEASURED).observed]
    simulation, unknowns = study.baseline.simulation, unknowns_of(study)
    return q.fit(simulation, unknowns, observations, method="map", draws=DRAWS)


def slimmed(posterior: q.Posterior, study: Study) -> q.Posterior:
    dataset = study.file.geography.dataset
    if dataset == OFFLINE:  # which has no counts for their errors to apply to
        errors = [name for name in posterior.draws if str(name).endswith("_errors.levels")]
        draws, mode = (tables.drop_vars(errors) for tables in (posterior.draws, posterior.mode))
        posterior = replace(posterior, draws=draws, mode=mode, errors=None)
    return replace(
        posterior,
        draws=posterior.draws.astype(np.float32),
        log_likelihood=xr.Dataset(),
        about={"dataset": dataset, HELD: held_parameters(study, posterior)},
    )


def store(posterior: q.Posterior, study: Study) -> None:
    if posterior.problems:
        sys.exit("\n".join(["The fit has not converged, and is not stored.", *posterior.problems]))
    slimmed(posterior, study).save(BUNDLED / f"{STUDY}.{study.file.geography.dataset}.nc")


if __name__ == "__main__":
    for name in sys.argv[1:] or (OFFLINE, MEASURED):
        loaded = q.load_study(STUDY, dataset=name)
        store(fitted(loaded), loaded)
