"""Fitting a study's baseline, and running all its scenarios over what was found."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from quaranta.engine.batch import best_batch_size, run_many
from quaranta.errors import InputError, Problems
from quaranta.features.fitting.check import assumed_in, observed_in, stages_of, unknowns_of
from quaranta.features.fitting.fitted_file import with_estimates
from quaranta.features.fitting.posteriors import (
    HELD,
    REPORTED_DEATHS,
    draws_of,
    held_parameters,
    run_over,
    runs_for,
    with_simulation,
)
from quaranta.features.fitting.result import FitResult, Refit
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.task import run_together
from quaranta.inference.fit import Fitter
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import predict
from quaranta.inference.stages import fit_in_stages
from quaranta.inference.storage import FILE
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.observations.data import Observed
from quaranta.study.document import lookup
from quaranta.study.study import Study

COMPARED = ("R0", "susceptible_share", "infection_fatality", "isolation_rate", "isolation_count")


def fit_study(study: Study, workers: Workers, start_from: Posterior | None = None) -> StudyResults:
    with Problems() as problems:
        with problems.at():
            unknowns, assumed = unknowns_of(study), assumed_in(study)
        observed = _observed(study)
    options = study.file.fit.model_dump(exclude={"runs", "assumed", "stages"}, exclude_none=True)
    options |= {"seed": study.file.seed, "start_from": start_from, "workers": workers}
    stages = stages_of(study, unknowns, observed)
    # Compiling and searching leave the interpreter free, so each goes on beside other work.
    with ThreadPoolExecutor(1) as beside:
        with study.reading():
            fitter = Fitter(study.baseline.simulation, unknowns, observed, assumed=assumed)
            beside.submit(_compile_runs, fitter)
            if stages:
                posterior = fit_in_stages(study.baseline.simulation, stages, **options)
            else:
                posterior = fitter.fit(**options)
        about = {
            "dataset": study.file.geography.dataset,
            HELD: held_parameters(study, posterior),
            REPORTED_DEATHS: _reported_deaths(observed, posterior.last_observed),
        }
        posterior = replace(posterior, about=about)
        others = beside.submit(_under_other_values, fitter, posterior, study.file.fit.assumed)
        outcome = run_over(study, posterior, workers, "fit")
        with step("Comparing the fit with the data"):
            predictions = predict(
                posterior, fitter.simulation, observed, runs_for(study, posterior)
            )
    refits = [_with_results(study, refit, workers) for refit in others.result()]
    outcome.fitted = FitResult(posterior, predictions, refits)
    outcome.tables["parameters.csv"] = posterior.parameters
    outcome.tables["predictions.csv"] = _predictions_table(outcome.fitted)
    if refits:
        outcome.tables["refits.csv"] = pd.concat(map(_refit_table, refits))
    outcome.files[FILE] = posterior.save
    text = with_estimates(study, posterior)
    outcome.files["fitted.toml"] = partial(Path.write_text, data=text, encoding="utf-8")
    return outcome


def _observed(study: Study) -> list[Observed]:
    observed, dataset = observed_in(study), study.file.geography.dataset
    with study.reading():
        for section in study.file.observations:
            if section.fit and study.sources.is_unmeasured(section.table, dataset):
                study.sources.table(section.table, dataset)  # refuses, and names the one to use
        if not any(each.source.fit for each in observed):
            raise InputError(
                "there is nothing to fit to. Add [[observations]] with a `series` and a `table`."
            )
    return observed


def _reported_deaths(observed: Sequence[Observed], as_of: np.datetime64) -> list[float] | None:
    """[area]: observed `deaths` up to a date, and NaN where they do not cover an area."""
    for each in (each.until(as_of) for each in observed if each.source.series == "deaths"):
        if not len(each.dates) or each.dates[-1] != as_of or len(each.source.ages):
            continue
        totals = each.counts[-1] if each.source.running_total else np.nansum(each.counts, axis=0)
        sizes, deaths = np.array([len(places) for places in each.areas.values()]), {}
        for level in ("all", *["region"] * bool(each.geography.regions), "place"):
            for area, columns in each.columns_in(level).items():  # type: ignore[arg-type]
                if sizes[columns].sum() == len(each.geography.areas[area]):
                    deaths[area] = float(totals[columns].sum())
        return [deaths.get(area, np.nan) for area in each.geography.areas]
    return None


def _compile_runs(fitter: Fitter) -> None:
    space = fitter.density.space
    simulation = fitter.simulation.with_values(space.values(space.estimates(space.start())))
    for width in {1, best_batch_size(simulation)}:
        run_many([simulation], (*simulation.model.series, "Rt"), batch_size=width)


def _under_other_values(
    fitter: Fitter, main: Posterior, assumed: Mapping[str, Sequence[float]]
) -> list[Refit]:
    refits = []
    for name, others in assumed.items():
        key = f"parameters.{name}"
        for value in sorted({*others, fitter.assumed[key]}):
            posterior = main
            if value != fitter.assumed[key]:
                other = fitter.fit(
                    method="map", seed=main.seed, start_from=main, assumed={key: value}
                )
                posterior = replace(other, about=main.about)
            refits.append(Refit(name, value, posterior))
    return refits


def _with_results(study: Study, refit: Refit, workers: Workers) -> Refit:
    draws, key = draws_of(study, refit.posterior, 0), f"parameters.{refit.parameter}"
    usual = lookup(study.baseline.document, key)
    cases = [
        with_simulation(case, case.simulation.with_values({key: refit.value}))
        if lookup(case.document, key) == usual
        else case
        for case in study.cases.values()
        if not case.variant
    ]
    return replace(refit, results=list(run_together(study, cases, workers, draws).values()))


def _refit_table(refit: Refit) -> pd.DataFrame:
    figures = pd.concat(result.summary for result in refit.results)
    figures = figures[figures["figure"].isin(COMPARED)].rename(columns={"figure": "name"})
    table = pd.concat([refit.posterior.parameters, figures])
    table = table.assign(parameter=refit.parameter, assumed=refit.value)
    return table[["parameter", "assumed", "scenario", "name", "place", "value", "lower", "upper"]]


def _predictions_table(fitted: FitResult) -> pd.DataFrame:
    tables = {}
    for prediction in fitted.predictions:
        each = prediction.observed
        index = pd.MultiIndex.from_product([each.dates, list(each.areas)], names=["date", "place"])
        columns = {"observed": each.counts, "expected": np.median(prediction.expected, axis=0)}
        tables[each.source.name] = pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index)
    return pd.concat(tables, names=["observations"]).reset_index()
