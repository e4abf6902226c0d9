"""The catalogue of all the metrics that a simulation has."""

from collections.abc import Callable, Iterable, Sequence
from pkgutil import resolve_name
from typing import TypeAlias

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Metric

Declaration: TypeAlias = Callable[[Simulation, MetricSettings], Iterable[Metric]]

DECLARATIONS: Sequence[Declaration] = [
    resolve_name(f"quaranta.metrics.{function}")  # a misspelt name fails on import
    for function in (  # in the order of summary.csv
        "epidemic:reproduction_metrics",
        "series:series_metrics",
        "epidemic:outcome_metrics",
        "epidemic:measure_metrics",
        "costs:cost_metrics",
        "production:production_metrics",
    )
]


def metrics_of(simulation: Simulation, settings: MetricSettings | None = None) -> dict[str, Metric]:
    """List by name the metrics that apply to a simulation.

    They read all values from the run that they are given, so they also serve its draws.
    """
    settings = settings or MetricSettings()
    return {each.name: each for declare in DECLARATIONS for each in declare(simulation, settings)}


def evaluate(
    run: Run, names: Iterable[str], settings: MetricSettings | None = None
) -> dict[str, Array]:
    """Work out the named metrics of one run, each as [area]."""
    context = RunContext(run, settings or MetricSettings())
    metrics = metrics_of(run.simulation, context.settings)
    return {name: metrics[name].value(context) for name in names}


def required_series(metrics: Iterable[Metric], simulation: Simulation) -> tuple[str, ...]:
    """List the series that a run must record for these metrics. The fewer, the faster it runs."""
    everything = simulation.model.series
    needs = (everything if each.requires is None else each.requires for each in metrics)
    return tuple(dict.fromkeys(name for names in needs for name in names))
