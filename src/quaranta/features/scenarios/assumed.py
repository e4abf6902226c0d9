"""Uncertain assumptions: values that have a prior, and that no data inform."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from quaranta.arrays import namespace, safe_divide
from quaranta.economy import production
from quaranta.economy.economy import Economy
from quaranta.errors import InputError, Problems
from quaranta.inference.prior_draws import draw_prior
from quaranta.inference.priors import ResolvedUnknown
from quaranta.inference.value_maps import CurrentValue, ValueMap, prior_of, value_map_of
from quaranta.keys import VALUATION, Estimated, Key
from quaranta.study.build import Scenario
from quaranta.study.study import Study
from quaranta.study.values import is_about_money

ECONOMY = "economy."
PRICES = (ECONOMY, f"{VALUATION}.")
SHARES = (
    "remote",
    "remote_learning",
    "employment",
    "ward",
    "intensive_care",
    "close",
    "demand",
    "back_to_work",
    *production.SHARES,
)


def assumed_in(study: Study, scenario: Scenario) -> list[ResolvedUnknown]:
    """List a scenario's priors, except those of the baseline that are there to be fitted."""
    has_data = any(section.fit for section in study.file.observations)
    fitted = study.of_variant(scenario.variant)[0].unknowns if has_data else ()
    return [*scenario.assumed, *(each for each in scenario.unknowns if each not in fitted)]


def replaced_in(study: Study, scenario: Scenario) -> list[ResolvedUnknown]:
    """List the baseline's assumptions that a scenario overrides, but that decide its `beta`."""
    if scenario.variant or not scenario.simulation.baseline:
        return []
    return [each for each in assumed_in(study, study.baseline) if scenario.intervenes_at(each.path)]


def drawn(
    scenario: Scenario, unknowns: Sequence[ResolvedUnknown], count: int, seed: int
) -> list[dict[str, Any]]:
    """Draw from the priors, and give the values of each draw by key."""
    draws: list[dict[str, Any]] = [{} for _ in range(count)]
    with Problems() as problems:
        for each in unknowns:
            with problems.at(each.key):
                value_map, is_share = _value_map(scenario, each)
                prior = prior_of(each, value_map, scenario.simulation)
                if is_share and prior.bounds[1] > 1:
                    raise InputError('it is a share. Give a prior up to 1, such as "beta(7, 13)".')
                size = len(value_map.labels)
                table = draw_prior(each.key, prior, count, seed, size=size, spread=each.spread)
                is_change = scenario.intervenes_at(each.path)
                key = each.key if is_change else Estimated(each.key)
                for values, row in zip(draws, table, strict=True):
                    values[key] = value_map.value(row)
    return draws


def prices_apart(draw: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a draw into the values that price a run and those of the simulation."""
    prices = {key: value for key, value in draw.items() if key.startswith(PRICES)}
    return prices, {key: value for key, value in draw.items() if key not in prices}


def economy_under(economy: Economy, values: Mapping[str, Any]) -> Economy:
    """Copy an economy with the values of one draw, which were checked when they were drawn."""
    changed = copy.copy(economy)
    for key, value in values.items():
        if not key.startswith(ECONOMY):
            continue
        _, name, *entry = key.split(".", 2)
        value = namespace(value).minimum(value, 1) if name in SHARES else value
        if name == "production":
            model = copy.copy(changed.production)
            setattr(model, entry[0], namespace(value).reshape(value, ()))
            value = model
        elif entry:
            value = {**getattr(changed, name), entry[0]: value}
        elif name == "workers":
            employed = economy.workers.employed
            factor = safe_divide(value.sum(axis=1), employed.sum(axis=1))
            value = replace(economy.workers, employed=employed * factor[:, None])
        object.__setattr__(changed, name, value)
    return changed


def _value_map(scenario: Scenario, unknown: ResolvedUnknown) -> tuple[ValueMap, bool]:
    """Give the map from an unknown's draws to its value, and tell whether that is a share."""
    simulation = scenario.simulation
    if not is_about_money(unknown.path):
        return value_map_of(unknown, simulation)[0], False
    key = unknown.path
    if key[0] == VALUATION:  # one number, which the feature lays over places and ages
        return value_map_of(unknown, simulation, CurrentValue(1.0))[0], False
    if key[0] == "economy":
        name, value = key[2 if key[1] == "production" else 1], Key(key[1:]).find(scenario.economy)
    else:
        name, value = key[4 if key[2] == "levels" else 2], key.find(simulation)
    if name == "workers":
        geography = simulation.geography
        per_head = safe_divide(value.employed.sum(axis=1), geography.residents)
        value = per_head[:, None] * geography.population
    current = CurrentValue(value, counts_people=name == "workers")
    return value_map_of(unknown, simulation, current)[0], name in SHARES
