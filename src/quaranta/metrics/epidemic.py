"""The metrics of the epidemic as a whole: its reproduction, its outcome and its measures."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from quaranta.analysis.constants import MOST_INFECTED
from quaranta.analysis.final_size import final_size_or_nan
from quaranta.analysis.reproduction import (
    AreaGrowth,
    basic_numbers,
    delay_per_day_earlier,
    effective_numbers,
    force_numbers,
    separate_forces,
)
from quaranta.arrays import Array, namespace, safe_divide
from quaranta.economy.deaths import counts_disease_deaths
from quaranta.engine.simulation import Simulation
from quaranta.metrics import units
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.fatality import infection_fatality
from quaranta.metrics.metric import Better, Kind, Metric, OverDates, OverPlaces
from quaranta.policy.calendar import Calendar
from quaranta.policy.measure import Measure

RT = "Rt"  # the metric, and also what a run is asked to record for it


def reproduction_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare the reproduction numbers and the growth rates."""
    model = simulation.model
    intrinsic = partial(
        Metric,
        unit=units.NUMBER,
        over_places=OverPlaces.BY_AREA,
        requires=(),
        is_compared=False,
        is_traceable=True,
        is_intrinsic=True,
    )
    yield intrinsic(name="R0", label="R0", function=lambda context: context.once(_basic_numbers)[0])
    yield intrinsic(
        name="critical_transmission",
        label="the share of transmission at which R is 1",
        unit=units.SHARE,
        function=_critical_transmission,
        better=Better.HIGHER,
    )
    for compartment in model.spreading:
        yield intrinsic(
            name=f"R0_{compartment}",
            label=f"the part of R0 from {model.label(compartment)}",
            function=partial(_r0_from_compartment, compartment),
            over_places=OverPlaces.WHOLE,
        )
    for force in separate_forces(model):
        yield intrinsic(
            name=f"R0_{force}",
            label=f"the part of R0 from {force.replace('_', ' ')}",
            function=partial(_r0_from_force, force),
        )
    yield intrinsic(
        name="growth_rate",
        label="the daily growth rate at the start",
        unit=units.PER_DAY,
        function=lambda context: context.initial_operator.growth_rate(),
        over_places=OverPlaces.WHOLE,
        is_traceable=len(model.infected) <= MOST_INFECTED,
        is_slow=True,
    )
    yield Metric(
        name=RT,
        label="R at the end",
        unit=units.NUMBER,
        function=lambda context: effective_numbers(context.run),
        over_places=OverPlaces.BY_AREA,
        over_dates=OverDates.LAST,
        requires=(*model.series, RT),
        is_compared=False,
        is_traceable=True,
    )
    yield Metric(
        name="last_growth_rate",
        label="the daily growth rate at the end",
        unit=units.PER_DAY,
        function=_last_growth_rates,
        over_places=OverPlaces.BY_AREA,
        is_compared=False,
        is_traceable=True,
        is_slow=True,
    )


def outcome_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare the metrics of how many are infected, how many are spared and how many die."""
    model = simulation.model
    yield Metric(
        name="final_size",
        label="the number ever infected",
        unit=units.PEOPLE,
        function=_final_size,
        over_places=OverPlaces.BY_AREA,
        is_compared=False,
        is_traceable=True,
        is_slow=True,
    )
    yield Metric(
        name="susceptible_share",
        label="the share still susceptible",
        unit=units.SHARE,
        function=_susceptible_share,
        over_places=OverPlaces.BY_AREA,
        better=Better.HIGHER,
        is_compared=False,
        is_traceable=True,
    )
    if settings.reported_deaths or counts_disease_deaths(model, model.deaths):
        yield Metric(
            name="infection_fatality",
            label="the share of the infected who die",
            unit=units.SHARE,
            function=_infection_fatality,
            over_places=OverPlaces.BY_AREA,
            is_compared=False,
            is_traceable=True,
        )


def measure_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare how long each measure is in force, and what an earlier start would gain."""
    for measure in simulation.measures:
        yield Metric(
            name=f"days_under_{measure.name.replace(' ', '_')}",
            label=f"the number of days under {measure.name.replace('_', ' ')}",
            unit=units.DAYS,
            function=partial(_in_force, measure.name),
            kind=Kind.ACCRUAL,
            over_places=OverPlaces.MEAN,
            over_dates=OverDates.SUM,
            is_traceable=True,
        )
        for level in measure.levels if isinstance(measure, Calendar) else ():
            yield Metric(
                name=f"days_under_{measure.name}_{level}".replace(" ", "_"),
                label=f"the number of days under {measure.name.replace('_', ' ')}: {level}",
                unit=units.DAYS,
                function=partial(_under_level, measure.name, level),
                kind=Kind.ACCRUAL,
                over_places=OverPlaces.MEAN,
                over_dates=OverDates.SUM,
                is_traceable=True,
            )
        if measure.name == settings.earlier:
            yield Metric(
                name="delay_per_day_earlier",
                label=f"the delay gained by starting {measure.name} a day earlier",
                unit=units.DAYS,
                function=partial(_delay_gained, measure.name),
                over_places=OverPlaces.WHOLE,
                better=Better.HIGHER,
                is_compared=False,
            )


def _basic_numbers(context: RunContext) -> tuple[Array, dict[str, Array]]:
    """Work out R0 for each area, and the part of the overall R0 that each compartment causes."""
    return basic_numbers(context.initial_operator, context.simulation.geography)


def _critical_transmission(context: RunContext) -> Array:
    r0, _ = context.once(_basic_numbers)
    return namespace(r0).where(r0 > 0, safe_divide(1.0, r0), np.nan)


def _r0_from_compartment(compartment: str, context: RunContext) -> Array:
    _, parts = context.once(_basic_numbers)
    return parts[compartment]


def _r0_from_force(force: str, context: RunContext) -> Array:
    return force_numbers(context.initial_operator, context.simulation.geography, force)


def _last_growth_rates(context: RunContext) -> Array:
    return AreaGrowth(context.final_operator, context.simulation.geography).growth_rates()


def _final_size(context: RunContext) -> Array:
    return context.by_area(final_size_or_nan(context.run, -1, context.final_operator))


def _susceptible_share(context: RunContext) -> Array:
    """Give the share of people who are susceptible on the `as_of` date."""
    model, state = context.simulation.model, context.run.state(context.as_of_day)
    susceptible = context.by_area(sum(state[name] for name in model.susceptible_people))
    return safe_divide(susceptible, context.by_area(sum(state[name] for name in model.people)))


def _infection_fatality(context: RunContext) -> Array:
    return infection_fatality(context.run, context.as_of_day, context.settings.reported_deaths)


def _in_force(name: str, context: RunContext) -> Array:
    simulation = context.simulation
    if measure := _measure(name, context):
        return context.run.in_force(measure)[:-1]
    return np.zeros((len(simulation.dates) - 1, len(simulation.geography.ids)))


def _under_level(name: str, level: str, context: RunContext) -> Array:
    dates, geography = context.simulation.dates, context.simulation.geography
    if (key := (_under_level, name)) not in context.cache:
        own, context.cache[key] = _measure(name, context), {}
        if isinstance(own, Calendar) and own.levels:  # the run also knows what a review ordered
            ordered = (pair for overlay in context.run.overlays(own) for pair in overlay)
            context.cache[key] = dict(zip(own.levels, ordered, strict=True))
    if level not in context.cache[key]:
        return np.zeros((len(dates) - 1, len(geography.ids)))
    part, extent = context.cache[key][level]
    return namespace(extent).minimum(abs(extent[:-1]), 1) * part.mask(geography).any(axis=1)


def _delay_gained(name: str, context: RunContext) -> float:
    measure = _measure(name, context)
    return delay_per_day_earlier(context.run, measure) if measure else np.nan


def _measure(name: str, context: RunContext) -> Measure | None:
    """Find a measure in the run itself: a draw may change it, and the live page may drop it."""
    return next((each for each in context.simulation.measures if each.name == name), None)
