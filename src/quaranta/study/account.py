"""How a study was understood, for `quaranta check`."""

from collections.abc import Iterator

from quaranta.features.fitting.check import account_of_fit
from quaranta.features.forecasting.check import plan_backtest
from quaranta.features.planning.check import planning_problem
from quaranta.features.sweeps.check import plan_sweeps, sections_of
from quaranta.study.study import Scenario, Study
from quaranta.tables.wording import counted


def account_of(study: Study) -> list[str]:
    lines = [study.title]
    for case in study.cases.values():
        lines += ["", f"Scenario {case.name}", *(f"  {line}" for line in _scenario(study, case))]
    if fit := list(account_of_fit(study)):
        lines += ["", "Fit", *(f"  {line}" for line in fit)]
    for plan in plan_sweeps(study, sections_of(study)):
        lines += [
            "",
            f"Sweep {plan.name}",
            f"  {plan.size:,} points ({plan.section.design}) over {', '.join(plan.axes)}",
            f"  {', '.join(plan.figures)} for {', '.join(plan.areas)}",
        ]
    if study.file.optimize:
        lines += ["", "Optimize", f"  {planning_problem(study)!r}"]
    if "backtest" in study.document:
        dates = plan_backtest(study).dates
        lines += ["", "Backtest", f"  {counted(len(dates), 'date')}, {dates[0]} to {dates[-1]}"]
    for reading in study.readings:
        rows = f", {reading.rows:,} rows" if reading.rows else ""
        lines += ["", f"{reading.name}: {reading.how}{rows}", *(f"  {n}" for n in reading.notes)]
    return lines


def _scenario(study: Study, case: Scenario) -> Iterator[str]:
    simulation = case.simulation
    if case is study.baseline_of(case):
        model, dates = simulation.model, simulation.dates
        yield f"{dates[0]} to {dates[-1]}; {simulation.geography!r}"
        yield f"model {model.name}: {', '.join(model.compartments)}; coupling {simulation.coupling}"
        seeded = ", ".join(
            f"{people.sum():,.6g} in {name}" for name, people in simulation.initial.items()
        )
        yield f"at the start: {seeded or 'nobody is infected'}"
        if case.economy:
            yield repr(case.economy)
    for measure in simulation.measures:
        span = f"from {measure.start or 'the start'}" + (
            f" until {measure.until}" if measure.until else ""
        )
        yield f"measure {measure.name!r}: {span}"
    for move in simulation.moves:
        yield f"move {move.name!r}: on {move.date}"
