"""Whether `[cost_effectiveness]` suits the study, and counts nothing twice."""

from collections.abc import Iterator, Sequence

import numpy as np

from quaranta.economy.absence import Absence
from quaranta.economy.roles import roles_of
from quaranta.errors import Problems, unknown
from quaranta.features.cost_effectiveness.amounts import SECTION, section_of
from quaranta.features.cost_effectiveness.metrics import DEATH, Valuation, cost_name
from quaranta.features.cost_effectiveness.section import CostSection, Counted
from quaranta.policy.calendar import Calendar
from quaranta.study.build import Scenario
from quaranta.study.study import Study

SUBJECTS = ("each", "day_in", "day_of", "start_of")


def validate(study: Study) -> None:
    """Refuse items that count nothing or count something twice, and deaths that lose no years."""
    if (section := section_of(study)) is None:
        return
    scenarios = study.of_variant()
    valuations = [Valuation.of(section, study, scenario) for scenario in scenarios]
    faults = [fault for valuation in valuations for fault in _faults(valuation)]
    items: dict[str, Counted] = {f"costs.{name}": item for name, item in section.costs.items()}
    items |= {f"health.{name}": item for name, item in section.health.items()}
    faults += [(key, text) for key, item in items.items() for text in _in_item(item, scenarios)]
    for name, loss in section.health.items():
        if (loss.years is None) == bool(loss.each or loss.start_of):
            text = "give `years`, for which the loss lasts, with `each` or `start_of` and no other."
            faults.append((f"health.{name}", text))
    if section.unit == "DALY" and section.quality_of_life is not None:
        faults.append(("quality_of_life", "DALYs count each year of life in full. Remove it."))
    if section.highest_threshold and section.highest_threshold < section.threshold:
        faults.append(("highest_threshold", "it is below `threshold`. Raise it."))
    if len({valuation.productivity for valuation in valuations}) > 1:
        faults.append(("productivity", "the scenarios' economies differ in kind. Give all one."))
    with study.reading(), Problems() as problems:
        for key, text in dict.fromkeys(faults):
            problems.add(f"{SECTION}.{key}: {text}")


def describe(study: Study) -> dict[str, list[str]]:
    """Say what the perspective counts, for `quaranta check`."""
    if (section := section_of(study)) is None:
        return {}
    valuation = Valuation.of(section, study, study.baseline)
    costs = valuation.costs()
    lines = [
        f"costs to {section.perspective}: {', '.join(costs)}",
        f"{section.unit}s: {', '.join(valuation.health())}",
    ]
    if others := [name for name in section.costs if name not in costs]:
        lines.append(f"left out, as they fall on others: {', '.join(others)}")
    return {"Cost-effectiveness": lines}


def warnings(study: Study) -> Iterator[str]:
    """Warn of a section that has nothing to compare."""
    dates = study.baseline.simulation.dates
    rivals = (np.array_equal(each.simulation.dates, dates) for each in study.of_variant()[1:])
    if section_of(study) and not any(rivals):
        yield f"{SECTION}: there is no choice to make. Add a scenario with the baseline's dates."


def _in_item(item: Counted, scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Yield the faults of what an item counts, which at least one scenario must have."""
    if sum(getattr(item, key) is not None for key in SUBJECTS) != 1:
        yield "say what it counts, with one of `each`, `day_in`, `day_of` and `start_of`."
        return
    simulations = [scenario.simulation for scenario in scenarios]
    if (name := item.day_of or item.start_of) is not None:
        measures = [measure for each in simulations for measure in each.measures]
        named = [measure for measure in measures if measure.name == name]
        levels = {level for each in named if isinstance(each, Calendar) for level in each.levels}
        if not named:
            yield str(unknown("measure", name, {measure.name for measure in measures}))
        elif item.level is not None and item.level not in levels:
            yield str(unknown(f"level of {name!r} called", item.level, levels))
        return
    if item.level or item.per:
        yield "`level` and `per` are for a measure. Remove them."
    is_event = {
        series: each.model.is_incidence(series)
        for each in simulations
        for series in each.model.series
        if not each.share(series)
    }
    name, wants_events = item.each or item.day_in or "", item.each is not None
    if name not in is_event:
        kind = "named transition" if wants_events else "compartment"
        yield str(unknown(kind, name, [n for n in is_event if is_event[n] == wants_events]))
    elif is_event[name] and not wants_events:
        yield f'{name} counts events. Write each = "{name}".'
    elif wants_events and not is_event[name]:
        yield f'{name} holds people. Write day_in = "{name}", or name the transition into it.'


def _faults(valuation: Valuation) -> Iterator[tuple[str, str]]:
    """Yield the faults that the section has in one scenario, each with its key."""
    section, economy = valuation.section, valuation.scenario.economy
    model = valuation.scenario.simulation.model
    if not (section.cases in model.series and model.is_incidence(section.cases)):
        events = filter(model.is_incidence, model.series)
        yield "cases", str(unknown("series of events", section.cases, list(events)))
    if economy and valuation.currency != economy.currency:
        yield "currency", f"the economy is in {economy.currency}. Give both one currency."
    if section.productivity not in (None, "none", valuation.productivity):
        table = "[economy]" if section.productivity == "wages" else "[economy.production]"
        yield "productivity", f'it needs perspective = "society", and {table}.'
    yield from _in_deaths(valuation)
    if not section.costs and not valuation.costs():
        yield "costs", "nothing has a cost. Give at least one."
    taken = {cost_name(name): name for name in valuation.economy_costs()}
    for name, item in section.costs.items():
        if cost_name(name) in taken:
            yield f"costs.{name}", f"the cost of {taken[cost_name(name)]} has that name. Rename it."
        taken[cost_name(name)] = name
        yield from ((f"costs.{name}", text) for text in _counted_twice(item, valuation))


def _in_deaths(valuation: Valuation) -> Iterator[tuple[str, str]]:
    section, economy = valuation.section, valuation.scenario.economy
    model = valuation.scenario.simulation.model
    if valuation.deaths:
        if section.life_years is None and not (economy and economy.life_years is not None):
            yield "life_years", "the model has deaths. Give the years that one loses."
        for name, item in section.health.items():
            if name == DEATH or valuation.deaths in (item.each, item.day_in):
                yield f"health.{name}", "deaths are counted through `life_years`. Remove it."
    elif section.life_years is not None or roles_of(model, model.deaths).disease_deaths:
        yield "life_years", 'no series counts deaths. Name it under [model], as in deaths = "D".'
    elif not section.health:
        yield "health", "the model has no deaths, so give at least one loss through illness."


def _counted_twice(item: CostSection, valuation: Valuation) -> Iterator[str]:
    """Yield how a cost repeats one that the economy adds."""
    simulation, economy = valuation.scenario.simulation, valuation.scenario.economy
    if economy is None:
        return
    model = simulation.model
    people = set(model.members(item.day_in)) if item.day_in in model.series else set()
    if item.falls_on == "health service":
        shares = [*economy.ward.items(), *economy.intensive_care.items()]
        for name in sorted(people):
            if np.all(sum(share for n, share in shares if name in model.members(n)) >= 1):
                yield (
                    f"[economy] already prices a bed for everyone in {name}. "
                    "Add this to its `ward_cost` or `intensive_care_cost` instead."
                )
    if item.falls_on == "work" and valuation.productivity:
        measures = (each for each in simulation.measures if each.name == item.day_of)
        closes = any(part.close for measure in measures for part in measure.parts.values())
        if closes or not people.isdisjoint(Absence(simulation, economy).shares):
            yield (
                f"[economy] already counts that lost work, in {valuation.productivity}. "
                'Remove this cost, or set productivity = "none".'
            )
