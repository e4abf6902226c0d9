"""The prior predictive distribution: what a study expects before it has seen any count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.batch import map_runs
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.features.fitting.check import unknowns_of
from quaranta.features.fitting.self_check import SelfCheck, self_check
from quaranta.features.scenarios.assumed import drawn
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.predictive import Prediction
from quaranta.inference.prior_draws import draw_prior
from quaranta.inference.priors import drifting
from quaranta.inference.processes import levels_of
from quaranta.inference.sites import Site
from quaranta.metrics.catalogue import metrics_of
from quaranta.metrics.context import RunContext
from quaranta.metrics.series import leading_name
from quaranta.observations.model import ObservationModel
from quaranta.study.study import Study
from quaranta.study.values import is_about_money


@dataclass(frozen=True, eq=False)
class PriorCheck:
    """The result of `check --prior`."""

    study: Study
    draws: pd.DataFrame  # each single value with a prior, and the figures that it implies
    check: SelfCheck
    refused: Sequence[str]  # for each draw that cannot be run, why not


def check_priors(study: Study) -> PriorCheck:
    """Runs the baseline over draws from its priors, and sets the counts beside them."""
    baseline, observed, seed = study.baseline, study.observed, study.file.seed
    count, unknowns = study.keys(ScenarioKeys).draws, unknowns_of(study)
    assumed = [each for each in baseline.assumed if not is_about_money(each.path)]
    with study.reading():
        if not (baseline.unknowns or assumed or any(o.source.has_unknowns for o in observed)):
            raise InputError("--prior: no value of the baseline has a prior. Give one a `prior`.")
        fitted = [each for each in observed if each.source.fit]
        space = ParameterSpace(baseline.simulation, unknowns, fitted)
    simulation = drifting(baseline.simulation) if space.drift else baseline.simulation
    runnable, estimates, refused = [], [], []
    for own, more in zip(
        draw_estimates(space, count, seed), drawn(baseline, assumed, count, seed), strict=True
    ):
        try:
            values = space.values(own) | more
            simulation.with_values(values)
        except InputError as error:
            refused.append(error.problems[0])
        else:
            runnable.append(values)
            estimates.append(own)
    if len(runnable) < 2:
        raise InputError(f"--prior: the priors give values that cannot be run: {refused[0]}")
    models = [[ObservationModel(each, own) for own in estimates] for each in observed]
    figures, expected = _run(simulation, runnable, models)
    if space.errors:
        for each, tables in zip(observed, expected, strict=True):
            tables *= [space.errors.factor(each, own, each.t) for own in estimates]
    predictions = list(map(Prediction, observed, expected, models, [seed] * len(observed)))
    single = [name for name, site in space.sites.items() if not site.coords]
    table = pd.DataFrame([{name: float(own[name]) for name in single} for own in estimates])
    figures = figures.rename(columns={"R0": "R0 overall"} if "R0" in table else {})
    return PriorCheck(study, figures.join(table), self_check(predictions), refused)


def draw_estimates(space: ParameterSpace, count: int, seed: int) -> list[dict[str, Array]]:
    """Draws from the prior of all that a fit would estimate."""
    tables: dict[str, Array] = {}
    for name, site in space.sites.items():
        if not (site.process or (site.spread and not site.mean)):
            scale = site.spread or ""
            spread = (
                str(space.sites[scale].prior) if scale in space.sites else space.known.get(scale)
            )
            table = draw_prior(
                name, site.prior, count, seed, size=np.size(site.start), spread=spread
            )
            table = table / table.mean(axis=1, keepdims=True) if site.normalised else table
            tables[name] = table.reshape(count, *np.shape(site.start))
    found = [space.known | {name: t[draw] for name, t in tables.items()} for draw in range(count)]
    for draw, own in enumerate(found):
        for name in (name for name in space.sites if name not in own):
            own[name] = _about_zero(space.sites[name], own, [seed, draw, *name.encode()])
    return found


def _about_zero(site: Site, estimates: Mapping[str, Array], seed: list[int]) -> Array:
    """Draws the levels of an autoregression, or independent steps."""
    if site.process:
        none_yet = {**estimates, levels_of(site.process.part): site.start[:0]}
        return site.process.continued(len(site.start), none_yet, seed)
    return np.random.default_rng(seed).normal(0, estimates[str(site.spread)], np.shape(site.start))


def _run(
    simulation: Simulation,
    values: Sequence[Mapping[str, Array]],
    models: Sequence[Sequence[ObservationModel]],
) -> tuple[pd.DataFrame, list[Array]]:
    """Runs each draw, and returns a few of its metrics and the counts that it expects."""
    model = simulation.model
    metrics, shown = metrics_of(simulation), ["infections", *model.leading[:2]]
    wanted = dict.fromkeys(["R0", *(leading_name(model, series) for series in shown)])

    def reduced(run: Run, draw: int) -> tuple[dict[str, float], list[Array]]:
        context = RunContext(run)
        figures = {name: metrics[name].value(context)[0] for name in wanted}
        return figures, [own[draw].expected(run.series) for own in models]

    # A step that suits the fitted values may be too coarse for the tails of a prior.
    unfixed = replace(simulation, substeps=None)
    series = (*model.series, "Rt")
    kept = map_runs(unfixed, values, reduced, series=series, label="Drawing from the priors")
    figures, expected = zip(*kept, strict=True)
    return pd.DataFrame(figures), [np.stack(own) for own in zip(*expected, strict=True)]
