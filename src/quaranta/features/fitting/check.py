"""A study's observations and unknowns, read without running anything."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.priors import Drift, Unknown
from quaranta.inference.stages import FitStage, divide
from quaranta.inference.value_maps import value_map_of
from quaranta.observations.data import Observations, Observed, read_observations
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.observations.section import ObservationsSection
from quaranta.study.sources import Sources
from quaranta.study.study import Study
from quaranta.tables.wording import counted


def observed_in(study: Study) -> list[Observed]:
    """Without those that only a dataset's measured sibling has."""
    dataset, given = study.file.geography.dataset, []
    with study.reading(), Problems() as problems:
        for section in study.file.observations:
            if study.sources.is_unmeasured(section.table, dataset):
                continue
            table = None
            with problems.at(f"observations.{section.name or section.series}.table"):
                table = study.sources.table(section.table, dataset, until=section.end)
            if table is not None:
                with problems.at():
                    given.append(_observations(section, {"table": table}))
        return read_observations(given, study.baseline.simulation)


def whole_table(
    section: ObservationsSection, sources: Sources, dataset: str | None
) -> Observations:
    """Row by row, and past the `end` of what is fitted: for forecasts and tracking."""
    with (
        Problems() as problems,
        problems.at(f"observations.{section.name or section.series}.table"),
    ):
        table = sources.table(section.table, dataset)
    whole = {"table": table, "end": None, "weekly": False, "fit": False}
    return _observations(section, whole)


def unknowns_of(study: Study) -> list[Unknown | Drift]:
    with study.reading():
        drift = [Drift(**dict(study.file.drift))] if study.file.drift else []
        _check_other_priors(study)
    return [*study.baseline.built.unknowns, *drift]


def stages_of(
    study: Study, unknowns: list[Unknown | Drift], observed: list[Observed]
) -> list[FitStage]:
    named = [(stage.unknowns, stage.observations) for stage in study.file.fit.stages]
    with study.reading():
        if named and study.file.fit.assumed:
            raise InputError("fit.stages: `assumed` refits all at once. Remove one of the two.")
        return divide(named, unknowns, observed) if named and observed else []


def assumed_in(study: Study) -> dict[str, float]:
    """The study's own value of each parameter in `fit.assumed`, by dotted key."""
    simulation, own = study.baseline.simulation, {}
    estimated = [unknown.key for unknown in study.baseline.built.unknowns]
    with study.reading(), Problems() as problems:
        for name, others in study.file.fit.assumed.items():
            key = f"parameters.{name}"
            with problems.at(f"fit.assumed.{name}"):
                if key in estimated:
                    raise InputError("it has a prior, so it is estimated. Remove one of the two.")
                pattern, value = value_map_of(Unknown(key, "normal(0, 1)"), simulation)
                if not np.allclose(pattern.weights, 1):
                    raise InputError("it differs by place, age or date. Give it one number.")
                own[key] = float(value[0])
                for other in others:
                    simulation.with_values({key: other})
    return own


def account_of_fit(study: Study) -> Iterator[str]:
    """What `quaranta check` says of a fit. Any fault in its setting is raised."""
    with Problems() as problems:
        observed: list[Observed] = []
        with problems.at():
            observed = observed_in(study)
        with problems.at():
            assumed_in(study)
        unknowns = unknowns_of(study)
        with study.reading():
            space = ParameterSpace(study.baseline.simulation, unknowns, [])
        stages_of(study, unknowns, observed)
    for name, block in space.sites.items():
        if not block.spread or block.mean:
            prior = "pooled" if block.mean else block.prior
            yield f"unknown {name}: {counted(np.size(block.start), 'value')}, {prior}"
    for each in observed:
        source = each.source
        use = LIKELIHOODS[source.likelihood].description if source.fit else "not fitted"
        yield (
            f"observations {source.name}: {counted(np.isfinite(each.counts).sum(), 'count')}"
            f"{' of weeks ending' * (each.days > 1)} from {each.dates[0]} to {each.dates[-1]}, "
            f"in {counted(len(each.areas), 'area')}; {use}"
        )
        yield from (f"  {note}" for note in each.notes)
    if unread := len(study.file.observations) - len(observed):
        yield f"{counted(unread, 'set')} of observations can be read only with measured data"


def _check_other_priors(study: Study) -> None:
    fitted = set(study.baseline.built.unknowns)
    for case in study.cases.values():
        for unknown in set(case.built.unknowns) - fitted if not case.variant else ():
            raise InputError(
                f"scenarios.{case.scenario}: {unknown.key} has a prior of its own, but only the "
                "baseline is fitted. Give the scenario a plain value."
            )


def _observations(section: ObservationsSection, changes: dict[str, Any]) -> Observations:
    return Observations(**dict(section) | changes)
