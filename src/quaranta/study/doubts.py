"""Warnings of totals that are absurd for their kind, as when a table is in the wrong unit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from quaranta.economy.economy import Economy
from quaranta.geography.matching import name_places
from quaranta.study.build import Scenario
from quaranta.study.study import Study

# These bounds were chosen by hand, and are wide: they catch wrong units, not wrong estimates.
WORKING = 0.005, 0.8  # of all residents
STRONG_CURRENCIES = {"EUR", "€", "GBP", "£", "CHF", "CAD", "AUD"}
INCOMES = {"strong": (4000, 1e6), "USD": (300, 1e6), "other": (100, 1e10)}  # a worker's year
CAPACITIES = 1e-6, 1e-5, 0.2  # per resident: the least, the least if it is a fraction, the most
MOST_SEEDED = 0.25
SMALLEST_POPULATION = 1000  # a smaller one is a toy, or a model in shares


def doubts(study: Study) -> list[str]:
    """Returns each warning once, for the first scenario that gives cause for it."""
    found: dict[str, str] = {}
    for scenario in study.scenarios.values():
        if scenario.simulation.geography.population.sum() < SMALLEST_POPULATION:
            continue
        where = "" if scenario is study.baseline else f"in {scenario.name}, "
        for text in (*_seeds(scenario), *_capacities(scenario), *_economy(scenario)):
            found.setdefault(text, f"{study.path.name}: {where}{text}")
    return list(found.values())


def _key(key: str, given: Any) -> str:
    """Returns a key for a message, with the file that its value names."""
    given = getattr(given, "value", given)
    file = getattr(given, "file", given)
    return f"{key} ({Path(file).name})" if isinstance(file, str) else key


def _seeds(scenario: Scenario) -> Iterator[str]:
    simulation, given = scenario.simulation, scenario.setup.initial
    model = simulation.model
    names = [n for n in model.infected if n in model.people and n in simulation.initial]
    seeded = sum(float(np.sum(simulation.initial[name])) for name in names)
    people = simulation.geography.population.sum()
    keys = ", ".join(_key(f"initial.{n}", given[n]) for n in (*names, "table") if n in given)
    if 0 < seeded < 1 - 1e-9:
        yield (
            f"{keys}: the epidemic starts with {seeded:.3g} infected among {people:,.0f} people. "
            "Give numbers of people, not shares."
        )
    elif seeded > MOST_SEEDED * people:
        yield (
            f"{keys}: {seeded:,.0f} of {people:,.0f} people are infected at the start. Give those "
            "infected on that day, not all cases so far."
        )


def _capacities(scenario: Scenario) -> Iterator[str]:
    people = scenario.simulation.geography.population.sum()
    least, least_fraction, most = (bound * people for bound in CAPACITIES)
    for name, amounts in scenario.simulation.capacities.items():
        total = round(float(np.sum(amounts)), 6)
        if total > most or 0 < total < (least_fraction if total % 1 else least):
            key = _key(f"capacities.{name}", scenario.setup.capacities.get(name))
            yield (
                f"{key}: there are {total:,.10g} for {people:,.0f} people. Give the number in each "
                "place, not a rate per head; a table's `scale` multiplies its numbers."
            )


def _economy(scenario: Scenario) -> Iterator[str]:
    economy, section = scenario.economy, scenario.setup.economy
    if economy is not None and section is not None:
        yield from (f"{_key('economy.workers', section.workers)}: {t}" for t in _workers(economy))
        yield from (f"{_key('economy.income', section.income)}: {t}" for t in _income(economy))
        yield from (f"economy.production: {text}" for text in _production(economy))


def _production(economy: Economy) -> Iterator[str]:
    if economy.production is None:
        return
    least, most = _usual_incomes(economy)
    per_head = economy.production.table.value_added.sum() / economy.geography.residents.sum()
    if not least <= per_head <= most:
        yield (
            f"the table adds {per_head:,.0f} {economy.currency} a year for each resident. It must "
            "cover the study's places, and be in millions unless `unit` says otherwise."
        )


def _usual_incomes(economy: Economy) -> tuple[float, float]:
    currency = economy.currency.upper()
    return INCOMES.get("strong" if currency in STRONG_CURRENCIES else currency, INCOMES["other"])


def _workers(economy: Economy) -> Iterator[str]:
    workers, residents = economy.workers.employed.sum(axis=1), economy.geography.residents
    said = f"there are {workers.sum():,.0f} workers among {residents.sum():,.0f} people."
    if workers.sum() > WORKING[1] * residents.sum():
        yield f"{said} If a sector or a row sums others, leave it out with `exclude`."
    elif 0 < workers.sum() < WORKING[0] * residents.sum():
        yield f'{said} For a table of thousands give scale = 1000, and of shares unit = "share".'
    elif len(crowded := np.flatnonzero(workers > 1.5 * residents)):
        yield (
            f"far more people work than live in {name_places(economy.geography, crowded)}. "
            "Count workers where they live, since that is where they fall ill."
        )


def _income(economy: Economy) -> Iterator[str]:
    least, most = _usual_incomes(economy)
    employed = economy.workers.employed
    if not employed.any():
        return
    mean = (employed * np.asarray(economy.income)).sum() / employed.sum()
    if mean and not least <= mean <= most:
        yield (
            f"a worker earns {mean:,.0f} {economy.currency} a year. Give it per worker and year, "
            "in whole units of `currency`; a table's `scale` multiplies its numbers."
        )
