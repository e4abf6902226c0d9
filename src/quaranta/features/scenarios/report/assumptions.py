"""What the results rest on: the model, its values, the measures, the inputs and their sources."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from quaranta.analysis.final_size import why_no_final_size
from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.analysis.reproduction import separate_forces
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.calendars import orders_in_words
from quaranta.features.scenarios.constants import SAME_R0
from quaranta.features.scenarios.meaning_of_r0 import meaning_of_r0, seasonal_r0
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.geography.flows import is_modelled
from quaranta.keys import Key
from quaranta.metrics.context import RunContext
from quaranta.models.model import Model
from quaranta.policy.calendar import Calendar
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline, Value
from quaranta.published import credits_for
from quaranta.report import words
from quaranta.report.page import Block, Bullets, Chapter, Part, TextTable
from quaranta.study.build import BASELINE
from quaranta.study.named_dates import is_named
from quaranta.study.study import Study


def assumptions(study: Study, results: Mapping[str, ScenarioResult]) -> Part:
    """Write the chapters on the assumptions and on the sources of the data."""
    simulations = {name: scenario.simulation for name, scenario in study.scenarios.items()}
    simulations |= {name: result.run.simulation for name, result in results.items()}
    baseline = simulations[BASELINE]
    datasets = [(study.sources.dataset(name), used) for name, used in study.sources.used.items()]
    with_places = {each.setup.geography.dataset for each in study.scenarios.values()}
    modelled, credits = [], []
    for name, used in study.sources.used.items():
        modelled += study.sources.dataset(name).approximations(used, places=name in with_places)
        credits += study.sources.dataset(name).credits(used, places=name in with_places)
    warnings = [
        "Some inputs are modelled, not measured: see the assumptions."
        + (f" Run with --dataset {dataset.measured} for measured ones." if dataset.measured else "")
        for dataset, used in datasets
        if dataset.measured and dataset.approximations(used)
    ]
    if is_modelled(study.baseline.setup.geography.flows):
        warnings.append("Commuting is modelled from populations and distances, not measured.")
    seasons = list(seasonal_r0(baseline))
    blocks: list[Block] = [
        Bullets([*_model(baseline, results.get(BASELINE)), *study.file.notes, *modelled])
    ]
    if measures := list(_measures(study, simulations)):
        columns = ["Measure", "Scenarios", "In force", "Effect"]
        blocks.append(
            TextTable(pd.DataFrame(measures, columns=columns), "The measures", folded=True)
        )
    blocks += [_parameters(baseline), _inputs(study)]
    credits += credits_for(
        each.prior for own in study.scenarios.values() for each in (*own.unknowns, *own.assumed)
    )
    sources = Chapter("Sources", [Bullets(list(dict.fromkeys(credits)))] if credits else [])
    return Part(
        [Chapter("Assumptions", blocks, is_printed=True), sources],
        findings=seasons,
        warnings=warnings,
    )


def _model(simulation: Simulation, result: ScenarioResult | None) -> Iterator[str]:
    model = simulation.model
    named = "" if model.name == "declared" else f" is {model.name} and"
    source = f", after {model.source}" if model.source else ""
    yield f"The model{named} has the compartments {words.listing(model.compartments)}{source}."
    if result and result.has("R0"):
        yield _reproduction(result)
        yield from _about_r0(model, result)
    if result and (reason := why_no_final_size(NextGenerationOperator.on(result.run, -1))):
        yield f"The final size is left out: {reason}."
    if len(simulation.geography.ids) > 1:
        yield simulation.coupling_class.meaning
    if ages := simulation.geography.ages:
        how = "as the contact matrices say" if simulation.geography.contacts else "at random"
        yield f"People are in {len(ages)} age bands, which mix {how}."
    if underway := simulation.underway:
        infections, immune = underway.amount("infections").sum(), underway.amount("immune")
        people = simulation.geography.population
        share = words.percent((immune * people).sum() / people.sum())
        earlier = f" Earlier ones have left {share} of people immune." if immune.any() else ""
        yield (
            f"The epidemic is underway at the start, with {words.number(infections, 2)} infections "
            f"a day.{earlier}"
        )
    if caution := simulation.caution:
        yield (
            f"People grow cautious as {model.label(caution.series)} rise in their place. That "
            f"multiplies transmission by {_described(np.exp(-np.asarray(caution.strength)))} at "
            f"most, and has half its effect at {_described(caution.saturation)} per 100,000."
        )
    if result and not result.draws:
        yield "Each value is taken as known, so these results show no uncertainty."


def _about_r0(model: Model, result: ScenarioResult) -> Iterator[str]:
    forces = [name for name in separate_forces(model) if result.has(f"R0_{name}")]
    if len(forces) > 1:
        each = [f"{words.interval(*result.estimate(f'R0_{name}'))} for {name}" for name in forces]
        yield f"With one force alone, R0 is {words.listing(each)}."
    yield from meaning_of_r0(result.run.simulation)
    if set(model.at_risk) & set(model.reservoirs):
        yield "R0 and Rt count the way to a vector and the way back as two generations."


def _reproduction(result: ScenarioResult) -> str:
    """Tell R0 at the central values, like the table of parameters, and not as a median."""
    geography, (_, lower, upper) = result.geography, result.estimate("R0")
    by_area = result.metrics["R0"].value(RunContext(result.run))
    overall, local = by_area[0], by_area[-len(geography.ids) :]
    told = (
        "With everyone susceptible and no measure, one infection causes "
        f"{words.interval(overall, lower, upper)} more (R0)."
    )
    mean = np.average(local, weights=geography.residents)
    if len(local) == 1 or not np.isfinite(mean) or words.number(mean) == words.number(overall):
        return told
    average = (
        f", and {words.number(mean)} for the average resident" if np.ptp(local) > SAME_R0 else ""
    )
    return (
        f"{told} That is for the linked places as a whole, where the fastest spread takes over. "
        f"In each place taken alone it is {_described(local)}{average}."
    )


def _described(value: Value) -> str:
    if isinstance(value, str):
        return value
    numbers = np.asarray(value.values if isinstance(value, Timeline) else value, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    if not numbers.size or words.number(numbers.min()) == words.number(numbers.max()):
        return words.number(numbers.max(initial=-np.inf))
    return f"{words.number(numbers.min())} to {words.number(numbers.max())}"


def _measures(study: Study, simulations: Mapping[str, Simulation]) -> Iterator[tuple[str, ...]]:
    found: dict[tuple[str, str, str], list[str]] = {}
    for name, simulation in simulations.items():
        title = study.scenarios[name].stated_title or name
        for measure in simulation.measures:
            written = Key(("measures", measure.name)).find(study.scenarios[name].setup)
            timing = _timing(measure, written)
            found.setdefault((measure.name, timing, _effects(measure)), []).append(title)
        for move in simulation.moves:
            effect = f"people move from {words.listing(move.origin, 3)}"
            found.setdefault((move.name, f"on {words.day(move.date)}", effect), []).append(title)
    for (name, timing, effect), scenarios in found.items():
        yield (
            name,
            "all" if len(scenarios) == len(study.scenarios) else words.listing(scenarios, 4),
            timing,
            effect,
        )


def _timing(measure: Measure, written: object) -> str:
    def edge(key: str) -> str:
        given, name = getattr(measure, key), getattr(written, key, None)
        told = given if isinstance(given, str) else words.day(given)
        return f"{told} (“{name}”)" if is_named(name) else told

    parts = [f"from {edge('start')}"] if measure.start else []
    if isinstance(measure, Calendar):
        parts.insert(0, orders_in_words(measure))
    parts = parts or ["from the start"]
    parts += [f"until {edge('until')}"] if measure.until else []
    parts += [f"phased in over {_described(measure.ramp)} days"] if measure.ramp else []
    parts += [f"judged by {measure.judged}"] if measure.is_rule and measure.judged != "all" else []
    parts += ["reviewed each week"] if measure.review else []
    parts += ["repeating"] if measure.repeat else []
    return ", ".join(parts)


def _effects(measure: Measure) -> str:
    """Tell what a measure does, and on further lines what each of its levels does."""
    if not (isinstance(measure, Calendar) and measure.levels):
        return _effect(measure)
    levels = (f"{name}: {_effect(each) or 'no effect'}" for name, each in measure.levels.items())
    return "\n".join([f"by level {_effect(measure)}".strip(), *levels])


def _effect(measure: Measure) -> str:
    parts = [f"{name} × {_described(value)}" for name, value in measure.scale.items()]
    parts += [f"{name} = {_described(value)}" for name, value in measure.set.items()]
    parts += [f"when open, {name} × {_described(value)}" for name, value in measure.open.items()]
    parts += [f"when open, “{name}” is lifted" for name in measure.lifts]
    if measure.close:
        shares = (
            list(measure.close.values()) if isinstance(measure.close, Mapping) else measure.close
        )
        resumed = _described(measure.back_to_work)
        closed = f"share of work closed {_described(shares)}"
        parts.append(closed if resumed == "0" else f"{closed}, of which {resumed} resumes")
    for buyers, lost in measure.demand.items():
        whose = "households'" if buyers == "households" else buyers
        described = _described(list(lost.values()) if isinstance(lost, Mapping) else lost)
        parts.append(f"share of {whose} demand lost {described}")
    if half_life := getattr(measure, "half_life", None):
        parts.append(f"waning by half in {_described(half_life)} days")
    if measure.strength != 1:
        parts.append(f"at {words.percent(measure.strength)} of that strength")
    aims = [
        words.listing(aim, 3) for aim in (measure.places, measure.ages, measure.settings) if aim
    ]
    return "; ".join(parts) + (f" ({'; '.join(aims)})" if aims else "")


def _parameters(simulation: Simulation) -> TextTable:
    values = {
        **simulation.model.parameters,
        **simulation.parameters,
        **simulation.parameter_tables,
    }
    rows = [(name, _described(value)) for name, value in values.items()]
    return TextTable(
        pd.DataFrame(rows, columns=["Parameter", "Value"]), "The parameters", folded=True
    )


def _inputs(study: Study) -> TextTable:
    rows = [(r.name, r.how, "; ".join(r.notes)) for r in study.readings if r.sha256]
    frame = pd.DataFrame(rows, columns=["File", "Read as", "Notes"])
    return TextTable(frame, "The input files, and how each was read", folded=True)
