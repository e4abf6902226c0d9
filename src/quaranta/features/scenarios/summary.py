"""What is kept of each run: its figures, its curves by area and its isolation effort."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from quaranta.analysis.reproduction import effective_numbers
from quaranta.arrays import Array, safe_divide
from quaranta.economy.losses import Accounts
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems, unknown
from quaranta.features.isolation.offset import Isolation, isolated_by_default
from quaranta.features.isolation.section import IsolationSection
from quaranta.features.scenarios.metrics import Metrics, Rise
from quaranta.geography.areas import area_totals
from quaranta.geography.geography import Geography
from quaranta.models.sojourn import infectiousness
from quaranta.policy.measure import TRANSMISSION

RunSummary: TypeAlias = dict[tuple[str, str], Array]
"""By (kind, name): a "figure" [area], a "curve" [date, charted area], or "isolation" tables."""

MOST_CHARTED_PLACES = 60


def charted_areas(geography: Geography) -> list[str]:
    """`all`, the regions and, if they are few, the places: the start of `Geography.areas`."""
    areas, places = list(geography.areas), len(geography.ids)
    return areas if places <= MOST_CHARTED_PLACES else areas[:-places]


@dataclass(frozen=True, eq=False)
class Reducer:
    figures: Metrics
    isolation: IsolationSection | None = None

    def __call__(self, run: Run, *, thorough: bool) -> RunSummary:
        """The isolation curves are slow, and are worked out only for `thorough` runs."""
        kinds = {
            "figure": self.figures(run, self.figures.headline(run.simulation)),
            "curve": self._curves(run),
            "isolation": _isolation(run, self.isolation) if self.isolation and thorough else {},
        }
        return {(kind, name): v for kind, values in kinds.items() for name, v in values.items()}

    def _curves(self, run: Run) -> dict[str, Array]:
        geography = run.simulation.geography
        by_place = {name: table.sum(axis=-1) for name, table in run.series.items()}
        if self.figures.economy:
            accounts = Accounts(run, self.figures.economy)
            for part in ("loss", "sickness", "closure", "care"):
                name = part if part == "loss" else f"loss_{part}"
                by_place[name] = np.pad(
                    getattr(accounts, part), ((0, 1), (0, 0)), constant_values=np.nan
                )
        curves = {name: area_totals(geography, table) for name, table in by_place.items()}
        model = run.simulation.model
        people = sum(curves[name] for name in model.compartments)
        curves |= {
            "Rt": effective_numbers(run),
            "susceptible_share": safe_divide(curves[model.susceptible], people),
        }
        for name in filter(model.is_incidence, run.series):
            curves[name][0] = np.nan
        count = len(charted_areas(geography))
        return {name: np.array(curve[:, :count]) for name, curve in curves.items()}


def check_isolation(section: IsolationSection, simulation: Simulation) -> None:
    model = simulation.model
    with Problems() as problems:
        for date in section.dates:
            with problems.at("isolation.dates"):
                simulation.day_of(date)
        for name in section.compartments or ():
            if name not in model.infected:
                problems.add(f"isolation: {unknown('infected compartment', name, model.infected)}")
        if section.traced and section.traced not in model.named_transitions:
            problems.add(
                f"isolation: {unknown('named transition', section.traced, model.named_transitions)}"
            )


def with_rise(
    figures: Metrics, run: Run, baseline: Run, section: IsolationSection | None
) -> Metrics:
    """Adds the isolation that offsets a scenario, if it raises transmission after the start."""
    model = run.simulation.model
    same_dates = np.array_equal(run.simulation.dates, baseline.simulation.dates)
    if model != baseline.simulation.model or not same_dates:
        return figures
    own, usual = transmission(run), transmission(baseline)
    ratio = np.where(usual > 0, safe_divide(own, usual), 1.0)
    differing = np.flatnonzero(~np.isclose(ratio, 1).all(axis=1))
    if not len(differing) or differing[0] == 0 or ratio[differing].max() <= 1:
        return figures
    compartments = section.compartments if section else None
    rise = Rise(
        differing[0] - 1, ratio.max(axis=0), tuple(compartments or isolated_by_default(model))
    )
    return replace(figures, rise=rise)


def transmission(run: Run) -> Array:
    """[date, place]"""
    values, simulation = run.values(), run.simulation
    rates: Array = sum(infectiousness(simulation.model, values).values()) * values[TRANSMISSION]
    return np.broadcast_to(
        rates.mean(axis=-1), (len(simulation.dates), len(simulation.geography.ids))
    )


def _isolation(run: Run, section: IsolationSection) -> dict[str, Array]:
    """Each [date, rise, area]: the daily `rate`, its `count` of people, and the `traceable`."""
    compartments = section.compartments or isolated_by_default(run.simulation.model)
    factors = 1 + np.array(section.rises)[:, None]
    tables: dict[str, list[Array]] = {"rate": [], "count": [], "traceable": []}
    for row in map(run.simulation.day_of, section.dates):
        isolation = Isolation(run, row, compartments)
        rates = isolation.rates(factors)
        new_cases = run.series[section.traced][row] if section.traced else np.nan
        tables["rate"].append(rates)
        tables["count"].append(rates * isolation.pool)
        tables["traceable"].append(factors * isolation.traceable(new_cases))
    return {name: np.stack(table) for name, table in tables.items()}
