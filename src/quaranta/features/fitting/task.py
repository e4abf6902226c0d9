"""The task of `quaranta fit`, which fits a study's baseline and runs its scenarios over it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from quaranta.errors import InputError, Problems
from quaranta.features.fitting.changes import changes_since, record_for_later
from quaranta.features.fitting.check import assumed_in, stages_of, unknowns_of
from quaranta.features.fitting.estimate_changes import HELD, held_parameters
from quaranta.features.fitting.held_out import at_the_priors, later_counts, refuse_a_later_fit
from quaranta.features.fitting.posteriors import (
    DISTRUST,
    REPORTED_DEATHS,
    RUNS,
    UNCONFIRMED,
    FitResult,
    Refit,
    draws_of,
    prepared,
    run_over,
    runs_for,
)
from quaranta.features.fitting.section import FittingKeys
from quaranta.features.fitting.self_check import SelfCheck, self_check
from quaranta.features.fitting.staleness import past_of
from quaranta.features.fitting.verdict import distrust, unconfirmed
from quaranta.features.scenarios.size import require_memory
from quaranta.features.scenarios.task import Runner
from quaranta.inference.confounders import with_caution_for_a_drift
from quaranta.inference.fit import Fitter
from quaranta.inference.methods import METHODS
from quaranta.inference.posterior import UNDERWAY, Posterior
from quaranta.inference.predictive import Prediction, predict
from quaranta.inference.stages import fit_in_stages
from quaranta.jobs.progress import step
from quaranta.keys import Estimated, parameter_key
from quaranta.metrics.fatality import observed_deaths
from quaranta.observations.data import Observed
from quaranta.study.study import Study

REFIT_DRAWS = 400  # only the intervals of its estimates come from them


def fit_study(study: Study, runner: Runner, start_from: Posterior | None = None) -> FitResult:
    """Fits the baseline, checks the fit against its counts, and runs every scenario over it."""
    with Problems() as problems:
        with problems.at():
            unknowns, assumed = unknowns_of(study), assumed_in(study)
        observed = _observed(study)
    refuse_a_later_fit(study, start_from)
    section, simulation = study.keys(FittingKeys).fit, study.baseline.simulation
    require_memory(study, section.runs or RUNS)
    options = section.options
    options |= {"seed": study.file.seed, "start_from": start_from, "workers": runner.workers}
    stages = stages_of(study, unknowns, observed)
    with study.reading():
        if section.until:
            simulation = at_the_priors(simulation, study.baseline.unknowns)
        cautious = with_caution_for_a_drift(simulation, unknowns)
        fitter = Fitter(*cautious, observed, assumed=assumed, drift=False)
        if stages:
            posterior = fit_in_stages(simulation, stages, **options)
        else:
            posterior = fitter.fit(**options)

    def refit(counts: Sequence[Observed]) -> Posterior:
        if stages:
            return fit_in_stages(simulation, stages_of(study, unknowns, list(counts)), **options)
        if METHODS[posterior.method].finds_mode:
            return fitter.mode(counts, start_from or posterior, posterior.method, runner.workers)
        return fitter.fit(counts, **options)

    about = {
        **posterior.about,
        "dataset": study.file.geography.dataset,
        HELD: held_parameters(study, posterior),
        UNDERWAY: simulation.underway.counted if simulation.underway else {},
        REPORTED_DEATHS: _reported_deaths(study, posterior),
    }
    posterior = replace(posterior, about=about, past=past_of(study, observed))
    with step("Comparing the fit with the earlier one") if start_from else nullcontext():
        about |= record_for_later(prepared(study, posterior), posterior)
        posterior = replace(posterior, about=about)
        changes = changes_since(start_from, study, posterior, refit) if start_from else None
    # The refits spend their time in compiled code, so a thread can make them meanwhile.
    with ThreadPoolExecutor(1) as beside:
        others = beside.submit(_under_other_values, fitter, posterior, section.assumed, runner)
        with step("Comparing the fit with the data"):
            predictions, check = checked(study, posterior)
        doubts = distrust(check, has_drift=bool(posterior.drift), is_trial=bool(section.until))
        about = about | {DISTRUST: doubts, UNCONFIRMED: unconfirmed(check) if section.until else ""}
        result = run_over(study, replace(posterior, about=about), runner)
    refits = [_with_results(result.scenarios.study, each, runner) for each in others.result()]
    return replace(result, predictions=predictions, refits=refits, check=check, changes=changes)


def checked(study: Study, posterior: Posterior) -> tuple[list[Prediction], SelfCheck]:
    """Predicts the study's counts, and checks the bands against them and any later ones."""
    sets, count = [*study.observed, *later_counts(study)], len(study.observed)
    simulation, runs = study.baseline.simulation, runs_for(study, posterior)
    found = predict(posterior, simulation, sets, runs, counted=study.observed)
    return found[:count], self_check(found[:count], found[count:])


def _observed(study: Study) -> list[Observed]:
    """Returns the study's observations, and refuses if none of them can be fitted."""
    observed, dataset = study.observed, study.file.geography.dataset
    with study.reading():
        for section in study.file.observations:
            if section.fit and study.sources.is_unmeasured(section.table, dataset):
                study.sources.table(section.table, dataset)  # refuses, and names the one to use
        if not any(each.source.fit for each in observed):
            for name, why in study.not_yet_known.items():
                raise InputError(f"--until: observations.{name} has no counts by then: {why}")
            raise InputError(
                "there is nothing to fit to. Add [[observations]] with a `series` and a `table`."
            )
    return observed


def _reported_deaths(study: Study, posterior: Posterior) -> list[float] | None:
    """Returns the counted deaths by area, for a later study that leaves out its observations."""
    series = study.baseline.simulation.model.deaths
    deaths = observed_deaths(study.observed, series, posterior.last_observed)
    return deaths.counts.tolist() if deaths else None


def _under_other_values(
    fitter: Fitter, main: Posterior, assumed: Mapping[str, Sequence[float]], runner: Runner
) -> list[Refit]:
    """Finds the mode again under each other value in `fit.assumed`, starting from the main fit."""
    refits = []
    for name, others in assumed.items():
        key = str(parameter_key(name))
        for value in sorted({*others, fitter.assumed[key]}):
            posterior = main
            if value != fitter.assumed[key]:
                other = fitter.fit(
                    method="map",
                    seed=main.seed,
                    draws=REFIT_DRAWS,
                    start_from=main,
                    assumed={key: value},
                    workers=runner.workers,
                )
                posterior = replace(other, about={**main.about, **other.about})
            refits.append(Refit(name, value, posterior))
    return refits


def _with_results(study: Study, refit: Refit, runner: Runner) -> Refit:
    """Runs the scenarios at a refit's estimates. One with a value of its own keeps that."""
    key = parameter_key(refit.parameter)
    assumed: dict[str, Any] = {Estimated(key): refit.value}
    scenarios = [
        replace(each, simulation=each.simulation.with_values(study.applicable(each, assumed)))
        if key.find(each.setup) != key.find(study.baseline.setup)
        else replace(each, simulation=each.simulation.with_values(assumed))
        for each in study.of_variant()
    ]
    draws = draws_of(study, refit.posterior, 0)
    return replace(refit, results=runner.together(study, scenarios, draws))
