"""How each scenario was understood, and whether they all fit in this machine."""

from collections.abc import Iterable, Iterator

from quaranta import limits
from quaranta.arrays import safe_divide
from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems, unknown
from quaranta.features.scenarios import size
from quaranta.features.scenarios.assumed import assumed_in, drawn
from quaranta.features.scenarios.calendars import levels_in_words, orders_in_words
from quaranta.features.scenarios.capacities import loads_of, possible_loads
from quaranta.features.scenarios.constants import MUCH_DISK
from quaranta.features.scenarios.meaning_of_r0 import meaning_of_r0, seasonal_r0
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.models.checks import doubts
from quaranta.policy.calendar import Calendar
from quaranta.report import words
from quaranta.study.build import BASELINE, Scenario
from quaranta.study.named_dates import date_of
from quaranta.study.study import Study


def validate(study: Study) -> None:
    """Refuse scenarios that do not fit in memory, priors that cannot be drawn, and bad names."""
    size.require_memory(study)
    with study.reading(), Problems() as problems:
        for scenario in study.scenarios.values():
            with problems.at(f"scenario {scenario.name}"):
                drawn(scenario, assumed_in(study, scenario), 2, study.file.seed)
        scenarios = study.scenarios.values()
        capacities = {name for each in scenarios for name in each.simulation.capacities}
        loads = {name for each in scenarios for name in possible_loads(each)}
        chance, series = study.keys(ScenarioKeys).chance, study.baseline.simulation.model.series
        for name in chance.sizes.keys() - set(series) if chance else ():
            problems.add(f"chance.sizes: {unknown('series', name, series)}")
        for name, load in study.keys(ScenarioKeys).limits.items():
            if name not in capacities:
                problems.add(f"limits: {unknown('entry in [capacities] called', name, capacities)}")
            if load not in loads:
                problems.add(f"limits.{name}: {unknown('series or kind of bed', load, loads)}")


def describe(study: Study) -> dict[str, list[str]]:
    """Say how each scenario was understood, for `quaranta check`."""
    return {
        f"Scenario {name}": [*_lines(each), *_assumptions_and_limits(study, each)]
        for name, each in study.scenarios.items()
    }


def _assumptions_and_limits(study: Study, scenario: Scenario) -> Iterator[str]:
    for each in assumed_in(study, scenario):
        yield f"assumption {each.name}: drawn from {each.prior}"
    loads = loads_of(study, scenario)
    for name in scenario.simulation.capacities if scenario.label == BASELINE else ():
        unsaid = f'no series yet; name one, as in limits = {{ {name} = "H" }}'
        yield f"capacity {name} limits {' plus '.join(loads.get(name, [unsaid]))}"


def warnings(study: Study) -> Iterable[str]:
    """List what is valid in the scenarios, but probably a mistake."""
    simulations = [scenario.simulation for scenario in study.scenarios.values()]
    told = [text for model in dict.fromkeys(s.model for s in simulations) for text in doubts(model)]
    if (needed := size.disk_needed(study)) > MUCH_DISK:
        told.append(f"The results take about {limits.gigabytes(needed)} of disk. {size.MEND}")
    return dict.fromkeys([*told, *(text for each in simulations for text in _kept_apart(each))])


def _kept_apart(simulation: Simulation) -> Iterator[str]:
    """Warn of infection that is written by hand, and so reaches no other place or age."""
    model, geography = simulation.model, simulation.geography
    reaches = {pathway.reach for pathway in model.equations.pathways.values()}
    if "mixing" not in reaches and simulation.coupling in ("commuting", "exposure", "residence"):
        yield (
            "Infection is written out by hand, so it stays within each place and the flows have "
            "no effect. To pass it between places, declare a force under `forces`."
        )
    for name, pathway in model.equations.pathways.items():
        if pathway.reach == "own age" and len(geography.ages) > 1:
            yield (
                f"In a rate, {name} is that of one's own age band, so it infects no other band. "
                f"To mix the ages, write all_ages({name}), or declare a force under `forces`."
            )


def _at_the_start(simulation: Simulation) -> Iterator[str]:
    state = simulation.initial
    if underway := simulation.underway:
        infections = underway.amount("infections")
        growth = safe_divide((underway.amount("growth") * infections).sum(), infections.sum())
        counted = ", ".join(name for name in underway.from_counts if getattr(underway, name).any())
        told = f"underway: {infections.sum():,.0f} infections a day, times {growth:.2f} each week"
        yield f"{told}; from the counts: {counted}" if counted else told
        _, *others = simulation.initial_state.items()
        state = {name: people for name, people in others if people.any()}
    seeded = ", ".join(f"{words.significant(x.sum(), 6):,.12g} in {n}" for n, x in state.items())
    yield f"at the start: {seeded or 'nobody is infected'}"


def _lines(scenario: Scenario) -> Iterator[str]:
    simulation = scenario.simulation
    if scenario.label == BASELINE:
        model, dates = simulation.model, simulation.dates
        yield f"{dates[0]} to {dates[-1]}; {simulation.geography!r}"
        yield f"model {model.name}: {', '.join(model.compartments)}; coupling {simulation.coupling}"
        yield from _at_the_start(simulation)
        yield from meaning_of_r0(simulation)
        yield from seasonal_r0(simulation)
        if caution := simulation.caution:
            yield f"caution: transmission falls as recent {caution.series} rise in each place"
        if scenario.economy:
            yield repr(scenario.economy)
    for name, given in scenario.setup.dates.items():
        follows = f" ({given})" if isinstance(given, str) else ""
        yield f"date {name!r}: {date_of(name, scenario.setup.dates)}{follows}"
    for measure in simulation.measures:
        span = f"from {measure.start or 'the start'}" + (
            f" until {measure.until}" if measure.until else ""
        )
        if isinstance(measure, Calendar):
            yield f"measure {measure.name!r}: {span}, {orders_in_words(measure)}"
            yield from (f"  {line}" for line in levels_in_words(measure, simulation))
        else:
            yield f"measure {measure.name!r}: {span}"
    for move in simulation.moves:
        yield f"move {move.name!r}: on {move.date}"
