"""These checks read a study's unknowns and stages for `quaranta check`, and run nothing."""

from collections.abc import Iterator

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.features.fitting.misfits import out_of_reach, unreached
from quaranta.features.fitting.section import FittingKeys
from quaranta.inference.confounders import fits_a_calendar, with_caution_for_a_drift
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.priors import Drift, Unknown
from quaranta.inference.section import DriftSection
from quaranta.inference.stages import FitStage, divide
from quaranta.inference.value_maps import value_map_of
from quaranta.keys import parameter_key
from quaranta.observations.data import Observed
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.observations.patterns import warnings_of
from quaranta.study.setup import CoreKeys
from quaranta.study.sources import Sources
from quaranta.study.study import Study
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted
from quaranta.time_units import WEEK


def prepare(file: CoreKeys, sources: Sources) -> None:
    """Has every table read as it stood on `fit.until`."""
    assert isinstance(file, FittingKeys)
    sources.until = file.fit.until


def unknowns_of(study: Study) -> list[Unknown | Drift]:
    """Returns the baseline's values that have priors, and any drift, stated or by default."""
    section, baseline = study.keys(FittingKeys).drift, study.baseline
    is_fitted = any(each.fit for each in study.file.observations)
    if section is None and is_fitted and fits_a_calendar(baseline.simulation, baseline.unknowns):
        section = DriftSection()
    with study.reading():
        drift = [Drift(**dict(section))] if section else []
    return [*baseline.unknowns, *drift]


def stages_of(
    study: Study, unknowns: list[Unknown | Drift], observed: list[Observed]
) -> list[FitStage]:
    """Returns the stages of `fit.stages`, or none for a fit that is made all at once."""
    named = [(stage.unknowns, stage.observations) for stage in study.keys(FittingKeys).fit.stages]
    with study.reading():
        if named and study.keys(FittingKeys).fit.assumed:
            raise InputError("fit.stages: `assumed` refits all at once. Remove one of the two.")
        return divide(named, unknowns, observed) if named and observed else []


def assumed_in(study: Study) -> dict[str, float]:
    """Returns the study's own value of each parameter in `fit.assumed`, by dotted key."""
    simulation, own = study.baseline.simulation, {}
    estimated = [unknown.key for unknown in study.baseline.unknowns]
    with study.reading(), Problems() as problems:
        for name, others in study.keys(FittingKeys).fit.assumed.items():
            key = str(parameter_key(name))
            with problems.at(f"fit.assumed.{name}"):
                if key in estimated:
                    raise InputError("it has a prior, so it is estimated. Remove one of the two.")
                value_map, value = value_map_of(Unknown(key, "normal(0, 1)"), simulation)
                if not np.allclose(value_map.weights, 1):
                    raise InputError("it differs by place, age or date. Give it one number.")
                own[key] = float(value[0])
                for other in others:
                    simulation.with_values({key: other})
    return own


def describe(study: Study) -> dict[str, list[str]]:
    return {"Fit": list(_lines(study))}


def _lines(study: Study) -> Iterator[str]:
    """Yields what `quaranta check` says of a fit, and raises any fault in its keys."""
    with Problems() as problems:
        observed: list[Observed] = []
        with problems.at():
            observed = study.observed
        with problems.at():
            assumed_in(study)
        unknowns = unknowns_of(study)
        with study.reading():
            fitted = [each for each in observed if each.source.fit]
            cautious = with_caution_for_a_drift(study.baseline.simulation, unknowns)
            space = ParameterSpace(*cautious, fitted)
        stages_of(study, unknowns, observed)
    for name, site in space.sites.items():
        if (not site.spread or site.mean) and name not in space.dispersions:
            prior = "pooled" if site.mean else str(site.prior)
            is_date = name in space.value_maps and space.value_maps[name].is_date
            if is_date:
                prior = f"{prior}, in days from the start"
            yield f"unknown {name}: {counted(np.size(site.start), 'value')}, {prior}"
    for each in observed:
        source = each.source
        use = LIKELIHOODS[source.likelihood].description if source.fit else "not fitted"
        yield (
            f"observations {source.name}: {counted(np.isfinite(each.counts).sum(), each.noun)}"
            f"{_covering(each)} from {each.dates[0]} to {each.dates[-1]}, "
            f"in {counted(len(each.areas), 'area')}; {use}"
        )
        yield from (f"  {note}" for note in each.notes)
    if unread := len(study.file.observations) - len(observed) - len(study.not_yet_known):
        yield f"{counted(unread, 'set')} of observations can be read only with measured data"


def _covering(observed: Observed) -> str:
    """Says what period each count covers, and how many are censored."""
    days = np.unique(observed.spans[np.isfinite(observed.counts)]).tolist()
    named = {(1,): "", (WEEK,): " of weeks ending"}
    lengths = " to ".join(map(str, sorted({days[0], days[-1]})))
    ranges = int((observed.widths[np.isfinite(observed.counts)] > 0).sum())
    censored = f" ({ranges:,} censored)" if ranges else ""
    return censored + named.get(tuple(days), f" of {lengths} days, ending")


def warnings(study: Study) -> Iterator[str]:
    """Warns of suspect counts, and of counts that the model cannot reach.

    A dataset's tables are clean already, and take none of the keys that would mend them.
    """
    baseline = study.baseline
    for name, why in study.not_yet_known.items():
        yield f"observations.{name} is held out whole: as of {study.sources.until}, {why}"
    for each in study.observed:
        if each.source.fit:
            yield from warnings_of(each) if isinstance(each.source.table, TableSource) else ()
            yield from unreached(each, out_of_reach(baseline.simulation, baseline.unknowns))
