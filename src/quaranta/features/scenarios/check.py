"""How each scenario was understood."""

from collections.abc import Iterator

from quaranta.study.build import BASELINE, Scenario
from quaranta.study.study import Study


def describe(study: Study) -> dict[str, list[str]]:
    return {f"Scenario {name}": list(_lines(each)) for name, each in study.scenarios.items()}


def _lines(scenario: Scenario) -> Iterator[str]:
    simulation = scenario.simulation
    if scenario.label == BASELINE:
        model, dates = simulation.model, simulation.dates
        yield f"{dates[0]} to {dates[-1]}; {simulation.geography!r}"
        yield f"model {model.name}: {', '.join(model.compartments)}; coupling {simulation.coupling}"
        seeded = ", ".join(
            f"{people.sum():,.6g} in {name}" for name, people in simulation.initial.items()
        )
        yield f"at the start: {seeded or 'nobody is infected'}"
        if scenario.economy:
            yield repr(scenario.economy)
    for measure in simulation.measures:
        span = f"from {measure.start or 'the start'}" + (
            f" until {measure.until}" if measure.until else ""
        )
        yield f"measure {measure.name!r}: {span}"
    for move in simulation.moves:
        yield f"move {move.name!r}: on {move.date}"
