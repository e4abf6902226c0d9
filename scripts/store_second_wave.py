"""Renews the estimates that come with the study `second-wave`, from the folder of a fit.

    quaranta fit second-wave --out results/second-wave
    python scripts/store_second_wave.py results/second-wave

The file holds draws, the outcome of the placebo checks, and a record of what was fitted. Of the
counts, that has only their number, their sum and a digest.
"""

import sys
from dataclasses import replace

import numpy as np
import xarray as xr

import quaranta as q
from quaranta.features.fitting.changes import ANSWER, SEEN
from quaranta.features.fitting.posteriors import REPORTED_DEATHS
from quaranta.features.fitting.staleness import refuse_if_stale
from quaranta.study.document import BUNDLED

STUDY = "second-wave"
DRAWS = 100  # which keeps the file under a megabyte
OF_THE_COUNTS = (REPORTED_DEATHS, SEEN, ANSWER)  # the counts are not ours to pass on

if __name__ == "__main__":
    posterior = q.Posterior.load(sys.argv[1])
    refuse_if_stale(q.load_study(STUDY), posterior)
    if posterior.problems:
        sys.exit("\n".join(["The fit has not converged, and is not stored.", *posterior.problems]))
    draws = posterior.draws.isel(draw=posterior.chosen(DRAWS)).astype(np.float32)
    about = {key: value for key, value in posterior.about.items() if key not in OF_THE_COUNTS}
    slimmed = replace(posterior, draws=draws, log_likelihood=xr.Dataset(), about=about)
    slimmed.save(BUNDLED / f"{STUDY}.nc")
