"""`[underway]` is read here. What it leaves out is taken from the counts, with a doubt."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import safe_divide
from quaranta.engine.simulation import Simulation
from quaranta.engine.underway import AMOUNTS, FACTORS, Underway
from quaranta.errors import InputError, unknown
from quaranta.keys import name_of
from quaranta.observations.first_counts import FirstCounts
from quaranta.policy.values import read_count, read_rate
from quaranta.schema import PER_CENT, Estimate
from quaranta.study.observation_sets import observations_of
from quaranta.study.r0 import Origin
from quaranta.study.setup import UnderwaySection
from quaranta.study.values import ValueReader
from quaranta.tables.ledger import unrecorded

# The doubts about what counts give are round assumptions. The share of infections that is counted
# is seldom known to within a factor of two, and is much the same in all places.
DOUBTS = {
    "infections": Estimate(value=1, prior="lognormal(1, 1)"),
    "growth": Estimate(value=1, prior="lognormal(1, 0.2)"),
    "immune": Estimate(value=1, prior="lognormal(1, 0.5)"),
}
SPREAD_AMONG_AREAS = "lognormal(0.5, 0.7)"
MOST_PLACES = 150  # with more, infections are estimated by region


def with_underway(simulation: Simulation, reader: ValueReader, origin: Origin | None) -> Simulation:
    """Returns the simulation with the epidemic that the setup says is underway, if any."""
    section = reader.setup.underway
    if section is None:
        return simulation
    given = {name: _value(reader, name, getattr(section, name)) for name in AMOUNTS}
    reader.problems.raise_any()
    stated = {name: value for name, value in given.items() if value is not None}
    counted = _as_in(origin, simulation, section) if origin else {}
    counted = {name: value for name, value in counted.items() if name not in stated}
    if {*stated, *counted} != {*AMOUNTS}:
        with reader.problems.at("underway"), unrecorded():
            counted = _from_counts(simulation, reader, section, stated)
    reader.problems.raise_any()
    factors = {}
    for name, key in zip(AMOUNTS, FACTORS, strict=True):
        factor = getattr(section, key)
        if factor is None and np.any(counted.get(name, 0)):
            factor = _doubt(name, counted[name], reader)
        factors[key] = _value(reader, key, 1.0 if factor is None else factor)
    reader.problems.raise_any()
    underway = Underway(**stated, **counted, **factors, from_counts=tuple(counted))
    return replace(simulation, underway=underway)


def _value(reader: ValueReader, name: str, given: Any) -> Any:
    if isinstance(given, Estimate) and given.value is None and name in FACTORS:
        given = given.model_copy(update={"value": 1.0})
    value = given.value if isinstance(given, Estimate) else given
    if name == "immune" and isinstance(value, str) and (found := PER_CENT.fullmatch(value)):
        share = float(found[1].replace(",", ".")) / 100
        given = given.model_copy(update={"value": share}) if isinstance(given, Estimate) else share
    if name == "infections":
        return reader.read(f"underway.{name}", given, read_count)
    return reader.read(f"underway.{name}", given, read_rate, None)


def _as_in(origin: Origin, simulation: Simulation, section: UnderwaySection) -> dict[str, Any]:
    """Returns what counts gave the baseline, since a scenario has the same past."""
    usual = origin.simulation
    is_same_past = usual.geography is simulation.geography and usual.start == simulation.start
    if not (usual.underway and origin.setup.underway and is_same_past):
        return {}
    if origin.setup.underway.counts != section.counts:
        return {}
    return {name: getattr(usual.underway, name) for name in usual.underway.from_counts}


def _from_counts(
    simulation: Simulation, reader: ValueReader, section: UnderwaySection, stated: dict[str, Any]
) -> dict[str, Any]:
    """Returns the amounts that are not stated. Without counts, they keep their defaults."""
    sets = {name_of(each): each for each in reader.sources.observations}
    if section.counts and section.counts not in sets:
        raise unknown("observations called", section.counts, sets)
    usable = (n for n, each in sets.items() if each.fit and not (each.tested or each.running_total))
    if not (name := section.counts or next(usable, None)):
        if "infections" in stated:
            return {}
        raise InputError("there are no counts to start from. Add them, or state `infections`.")
    sources, geography = reader.sources, simulation.geography
    source = observations_of(sets[name], sources, reader.setup.geography.dataset)
    first = FirstCounts(source.known_on(sources.until) if sources.until else source, simulation)
    read = replace(Underway(0.0), **stated).read(geography, reader.problems)
    if read is None:
        return {}
    ones = np.ones((len(geography.ids), 1))
    growth = (
        read.growth.mean(axis=1, keepdims=True) * ones if "growth" in stated else first.growth()
    )
    infections = read.infections if "infections" in stated else first.infections(growth)
    infections = infections.sum(axis=1, keepdims=True)
    is_wanted = "immune" not in stated and _can_be_immune(simulation, growth)
    found = {
        "growth": growth,
        "infections": infections * safe_divide(geography.population, geography.residents[:, None]),
        "immune": first.immune(growth, infections) if is_wanted else 0 * ones,
    }
    return {name: value for name, value in found.items() if name not in stated}


def _can_be_immune(simulation: Simulation, growth: NDArray[np.float64]) -> bool:
    """Says whether infection leaves people in a compartment that `[initial]` does not state."""
    model = simulation.model
    stated = {member for name in simulation.initial for member in model.members(name)}
    return bool(simulation.profile(growth).recovered.keys() - {*stated, model.susceptible})


def _doubt(name: str, amount: Any, reader: ValueReader) -> Estimate:
    """Returns the prior of an amount's factor. Infections get one for each area that is counted."""
    geography = reader.geography
    if name != "infections":
        return DOUBTS[name]
    is_lived_in = geography.residents > 0
    rates = np.log(amount.sum(axis=1)[is_lived_in] / geography.residents[is_lived_in])
    areas, regions = len(np.unique(rates.round(9))), len(set(geography.regions))
    by_region = len(geography.ids) > MOST_PLACES or areas <= regions < len(geography.ids)
    if areas < 2 or (by_region and regions < 2):
        return DOUBTS[name]
    pooled = {"by": "region" if by_region else "place", "spread": SPREAD_AMONG_AREAS}
    return DOUBTS[name].model_copy(update=pooled)
