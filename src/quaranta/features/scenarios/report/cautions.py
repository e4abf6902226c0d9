"""What a study asks for that is valid, but probably not what was meant."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.engine.batch import run as run_once
from quaranta.engine.couplings.commuting import Commuting
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.calendars import run_out
from quaranta.models.algebra import vanishes
from quaranta.policy.dates import as_moment
from quaranta.policy.measure import TRANSMISSION
from quaranta.policy.transfers import Import
from quaranta.policy.values import Timeline, as_day
from quaranta.report import words
from quaranta.study.build import Scenario


def cautions(scenarios: Sequence[Scenario]) -> list[str]:
    """List each caution once, for a study's scenarios with the baseline first."""
    simulations = [scenario.simulation for scenario in scenarios]
    told = list(_no_outbreak(simulations[0]))
    told += dict.fromkeys(what for each in simulations for what in _visitors_left_out(each))
    told += dict.fromkeys(what for each in simulations for what in run_out(each))
    idle = [dict.fromkeys(_outside_the_run(simulation)) for simulation in simulations]
    for what in dict.fromkeys(what for each in idle for what in each):
        names = [
            scenario.title for scenario, each in zip(scenarios, idle, strict=True) if what in each
        ]
        where = "" if len(names) == len(scenarios) else f" in {', '.join(names)}"
        told.append(f"The {what} has no effect{where}: it covers no date of the run.")
    if not any(scenario.economy for scenario in scenarios):
        measures = (measure for simulation in simulations for measure in simulation.measures)
        closing = {m.name: m for m in measures if any(part.close for part in m.parts.values())}
        told += [
            f"The measure “{name}” closes work, which has no effect without an [economy]."
            for name in closing
        ]
    if not any(each.setup.economy and each.setup.economy.production for each in scenarios):
        parts = ((m.name, p) for s in simulations for m in s.measures for p in m.parts.values())
        told += [
            f"The measure “{name}” lowers demand, which has no effect without [economy.production]."
            for name in dict.fromkeys(name for name, part in parts if part.demand)
        ]
    return told


def _no_outbreak(simulation: Simulation) -> Iterator[str]:
    seeded = (simulation.initial_state[name].any() for name in simulation.model.infected)
    model = simulation.model
    from_outside = any(
        step.target in model.infected
        and step.source not in model.infected
        and not vanishes(law.own, model.spreading)
        and not (position in model.infections and position in model.equations.by_hand)
        for position, (step, law) in enumerate(
            zip(model.transitions, model.equations.laws, strict=True)
        )
        if step.source
    )
    if not (simulation.imports or from_outside or any(seeded)):
        yield (
            "Nobody is infected at the start and no case is imported, so nothing happens. "
            "Seed some under [initial]."
        )


def _visitors_left_out(simulation: Simulation) -> Iterator[str]:
    coupling, flows = simulation.coupling_class, simulation.geography.flows
    if flows is None or coupling.name != Commuting.name:
        return
    for measure in simulation.measures:
        unsaid = not (measure.among or measure.is_where_people_meet)
        cuts = any(TRANSMISSION in {**part.scale, **part.set} for part in measure.parts.values())
        if unsaid and measure.places and cuts:
            inside = measure.mask(simulation.geography)[:, 0]
            if (1 - inside) @ flows @ inside > 0:
                yield (
                    f"The measure “{measure.name}” changes transmission from the residents of "
                    f"{words.listing(measure.places, 3)}, and not from those who commute there. "
                    'Add among = "present" if it holds for all who meet there, or '
                    'among = "residents" if this is meant.'
                )


def dropped_imports(run: Run) -> Iterator[str]:
    """Tell the first date on which an import finds too few susceptible people in a place."""
    simulation = run.simulation
    geography, model = simulation.geography, simulation.model
    for at, arrival in enumerate(simulation.imports):
        name = model.imported_from(model.members(arrival.compartment)[0])
        if name is None or name not in run.series:
            continue
        wanted = arrival.table(geography, simulation.dates)
        emptied = (wanted > 0) & (run.series[name] <= 1e-9 * wanted)
        if not emptied.any():
            continue
        t, place, _ = np.argwhere(emptied)[0]
        # Those who were there to be taken are the ones left in a run without that day's cases.
        earlier = Timeline(
            simulation.dates[: t + 1], wanted[: t + 1] * (np.arange(t + 1) < t)[:, None, None]
        )
        others = list(simulation.imports)
        others[at] = Import(arrival.compartment, earlier, name=arrival.name)
        there = run_once(replace(simulation, imports=others), [name]).series[name][t, place]
        asked, found = wanted[t, place].sum(), np.minimum(there, wanted[t, place]).sum()
        if asked - found >= 0.5:
            yield (
                f"The import “{arrival.name}” asks for {asked:,.0f} people in "
                f"{geography.names[place]} on {words.day(simulation.dates[t])}, but finds only "
                f"{found:,.0f} who are susceptible. The other {asked - found:,.0f} are dropped."
            )


def unmet_counts(run: Run) -> Iterator[str]:
    """Tell of each daily count, such as of doses, that finds nobody left to take it."""
    model = run.simulation.model
    for name, (first, *_) in model.shortfalls.items():
        unmet = run.series[name].sum(axis=(1, 2))
        if unmet.sum() >= 0.5:
            step, day = model.transitions[first], np.argmax(unmet.cumsum() >= 0.5)
            yield (
                f"Of the count of {step.name or step}, {unmet.sum():,.0f} find nobody left in "
                f"{words.listing(step.among or [step.source])}, from "
                f"{words.day(run.simulation.dates[day - 1])} on. They are in the series {name}."
            )


def left_out(run: Run) -> Iterator[str]:
    """Tell why R0 is missing, if it is."""
    operator = NextGenerationOperator.disease_free(run.simulation)
    if not operator.ends:
        yield "R0 is left out: some of the infected never stop infecting."
    elif not operator.has_finite_slope:
        yield "R0 is left out: infection has no finite slope where nobody is infected."


def about_the_run(run: Run) -> Iterator[str]:
    """List the cautions that only a finished run can show."""
    yield from (*dropped_imports(run), *unmet_counts(run), *left_out(run))
    if run.too_coarse:
        yield run.too_coarse


def _outside_the_run(simulation: Simulation) -> Iterator[str]:
    dates = simulation.dates
    for measure in simulation.measures:
        if not measure.is_rule and not measure.dated_span(dates).any():
            yield f"measure “{measure.name}”"
    for move in simulation.moves:
        if as_day(move.date) > dates[-1]:
            yield f"move “{move.name}”"
    for arrival in simulation.imports:
        first = arrival.count.dates[0] if arrival.date is None else as_moment(arrival.date)
        if first > dates[-1]:
            yield f"import “{arrival.name}”"
