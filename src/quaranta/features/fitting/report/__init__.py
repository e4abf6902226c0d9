"""The chapters and the files that a fit adds to a report."""

import numpy as np
import pandas as pd

from quaranta.features.fitting.fitted_file import with_estimates
from quaranta.features.fitting.posteriors import FitResult, Refit
from quaranta.features.fitting.prior_check import PriorCheck
from quaranta.features.fitting.report.changes import what_changed
from quaranta.features.fitting.report.checks import checks, trust
from quaranta.features.fitting.report.data import fit_to_data
from quaranta.features.fitting.report.estimates import estimates, refits
from quaranta.features.fitting.report.priors import prior_part
from quaranta.inference.storage import FILE
from quaranta.metrics.names import ISOLATION_COUNT, ISOLATION_RATE
from quaranta.report.folder import text_writer
from quaranta.report.page import Part, Parts, Rank

PREDICTED = ["observations", "date", "place", "observed", "expected"]
COMPARED = ("R0", "susceptible_share", "infection_fatality", ISOLATION_RATE, ISOLATION_COUNT)


def parts(fitted: FitResult | PriorCheck) -> Parts:
    if isinstance(fitted, PriorCheck):
        return [(Rank.ANSWER, prior_part(fitted))]
    verdict = trust(fitted.posterior, fitted.warnings, fitted.check)
    alerts = (Rank.ALERT, Part(warnings=fitted.warnings, trust=verdict))
    if not fitted.predictions:
        return [alerts, (Rank.EVIDENCE, estimates(fitted))]
    return [
        (Rank.ALERT, what_changed(fitted)),
        alerts,
        (Rank.EVIDENCE, checks(fitted)),
        (Rank.EVIDENCE, fit_to_data(fitted)),
        (Rank.EVIDENCE, estimates(fitted)),
        (Rank.ANALYSIS, refits(fitted)),
        (Rank.METHOD, _files(fitted)),
    ]


def _files(fitted: FitResult) -> Part:
    posterior = fitted.posterior
    tables = {"parameters.csv": posterior.parameters, "predictions.csv": _predictions_table(fitted)}
    if fitted.refits:
        tables["refits.csv"] = pd.concat(map(_refit_table, fitted.refits))
    text = with_estimates(fitted.scenarios.study, posterior)
    return Part(tables=tables, files={FILE: posterior.save, "fitted.toml": text_writer(text)})


def _refit_table(refit: Refit) -> pd.DataFrame:
    figures = pd.concat(result.summary for result in refit.results)
    figures = figures[figures["figure"].isin(COMPARED)].rename(columns={"figure": "name"})
    table = pd.concat([refit.posterior.parameters, figures])
    table = table.assign(parameter=refit.parameter, assumed=refit.value)
    return table[["parameter", "assumed", "scenario", "name", "place", "value", "lower", "upper"]]


def _predictions_table(fitted: FitResult) -> pd.DataFrame:
    tables = {
        each.observed.source.name: each.observed.frame(expected=np.median(each.expected, axis=0))
        for each in fitted.predictions
    }
    table = pd.concat(tables, names=["observations"]).reset_index(level=0)
    return table[[*PREDICTED, *table.columns.drop(PREDICTED)]]
