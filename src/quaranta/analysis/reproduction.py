"""Reproduction numbers and growth rates, by place, by region and overall.

An area's growth rate r solves the Euler-Lotka equation (Wallinga and Lipsitch, 2007), which is here
bᵀ(V + r)⁻¹e = 1, for infections per day b and the shares e that enter each compartment.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.analysis.roots import crossing_of_one
from quaranta.arrays import Array, is_jax, namespace, of_all_ages, safe_divide
from quaranta.engine.r0 import local_r0
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.geography.areas import area_means, area_totals, membership
from quaranta.geography.geography import Geography
from quaranta.models.algebra import reachable
from quaranta.models.model import Model
from quaranta.models.sojourn import exit_rates, expected_total
from quaranta.policy.measure import Measure


def reproduction(simulation: Simulation) -> xr.Dataset:
    """Work out a simulation's reproduction numbers and growth rate.

    With everyone susceptible and no measure in force: `R0` by area (overall it is the matrix's
    spectral radius), `R0_part` by infectious compartment, `R0_force` for each force on its own,
    and the daily `growth_rate`. By date and area: `Rt`, the infections that
    those who are infected on that date go on to cause.
    """
    from quaranta.engine.batch import run

    geography = simulation.geography
    disease_free = NextGenerationOperator.disease_free(simulation)
    by_area, parts = basic_numbers(disease_free, geography)
    by_force = {
        name: disease_free.dominant_number([name])[0] for name in separate_forces(simulation.model)
    }
    numbers = xr.Dataset(
        {
            "R0": ("area", by_area),
            "R0_part": ("compartment", list(parts.values())),
            "growth_rate": disease_free.growth_rate(),
            "Rt": (("date", "area"), effective_numbers(run(simulation, ["Rt"]))),
        },
        {
            "area": list(geography.areas),
            "compartment": list(parts),
            "date": simulation.dates.astype("datetime64[s]"),
        },
    )
    if not by_force:
        return numbers
    return numbers.assign(R0_force=xr.DataArray(list(by_force.values()), {"force": list(by_force)}))


def separate_forces(model: Model) -> list[str]:
    """List the named forces that could keep an epidemic going alone, unlike a vector's two."""
    equations, found = model.equations, []
    for name in model.forces:
        entered = [
            model.transitions[e.position].target for e in equations.exposures if e.pathway == name
        ]
        inside = [edge for edge in equations.edges if edge[0] in model.infected]
        found += [name] if reachable(entered, inside) & set(equations.forces[name]) else []
    return found


def force_numbers(operator: NextGenerationOperator, geography: Geography, force: str) -> Array:
    """Return R0 by area as it would be if this were the only force."""
    overall, _ = operator.dominant_number([force])
    return _by_area(overall, operator, geography, [force])


def _by_area(
    overall: Array,
    operator: NextGenerationOperator,
    geography: Geography,
    only: list[str] | None = None,
) -> Array:
    """Give each area the mean R0 of its places, each cut off from the rest, after the `overall`."""
    structure, values = operator.dynamics.structure, operator.dynamics.days_values
    with np.errstate(all="ignore"):
        local = local_r0(structure, geography, values, operator.residents, only)
        return namespace(overall, local).append(overall, area_means(geography, local)[1:])


def basic_numbers(
    operator: NextGenerationOperator, geography: Geography
) -> tuple[Array, dict[str, Array]]:
    """Return R0 by area, and the part of the overall R0 that each infectious compartment causes."""
    overall, generation = operator.dominant_number()
    with np.errstate(all="ignore"):
        days, daily = operator.infectious_days(generation), operator.infections_per_day
        caused = {name: (days[name] * daily.get(name, 0.0)).sum() for name in days}
        parts = {name: overall * safe_divide(c, sum(caused.values())) for name, c in caused.items()}
    return _by_area(overall, operator, geography), parts


def effective_numbers(run: Run) -> NDArray[np.float64]:
    """Return Rt [date, area] from a run that recorded "Rt"."""
    geography = run.simulation.geography
    numbers = safe_divide(*(area_totals(geography, table) for table in run.rt_terms))
    # A reservoir that grows by itself has none.
    return namespace(numbers).where(numbers < -1e-9, np.nan, numbers)


class AreaGrowth:
    """Each area's growth follows from the renewal equation of those being infected there.

    An epidemic grows at the rate r if its infections, discounted at r, cause one more each.
    """

    def __init__(self, generations: NextGenerationOperator, geography: Geography) -> None:
        self.generations = generations
        # One entry for each place in each area, since every area has a rate of its own.
        members = membership(geography)
        self.places, self.starts = members.indices, members.indptr[:-1]
        self.areas = np.repeat(np.arange(members.shape[0]), np.diff(members.indptr))
        self.rates = [self.entries(rate) for rate in generations.dynamics.passage_rates]
        self.infections_per_day = {
            name: self.entries(n) for name, n in generations.infections_per_day.items()
        }
        self.entering = {name: self.entries(n) for name, n in generations.newly_infected.items()}
        self.infected = self._summed(sum(self.entering.values()))

    def entries(self, by_place: Array) -> Array:
        """Repeat a table by place once for each area that the place lies in."""
        return by_place[self.places] if np.ndim(by_place) and len(by_place) > 1 else by_place

    def reproduction_number(self, removal: dict[str, Array], factor: Array = 1.0) -> Array:
        """Return R [..., area] under a further rate of `removal` and a `factor` on transmission."""
        daily = {name: factor * n for name, n in self.infections_per_day.items()}
        by_entry = {name: rate[..., self.areas, None] for name, rate in removal.items()}
        model = self.generations.dynamics.model
        with np.errstate(all="ignore"):
            caused = expected_total(model, self.rates, self.entering.items(), daily, by_entry)
        return safe_divide(self._summed(caused), self.infected)

    def growth_rates(self) -> Array:
        """Solve for the daily growth rate of each area."""
        model = self.generations.dynamics.model
        exits = exit_rates(model, self.generations.dynamics.passage_rates)
        daily, xp = self.infections_per_day, namespace(self.infected)
        slowest = xp.array([xp.min(exits[name]) for name in model.infected]).min()
        fastest = 1 + xp.array([xp.max(each) for each in daily.values()]).max() * len(daily)
        return crossing_of_one(
            lambda rate: self.reproduction_number(dict.fromkeys(model.infected, rate)),
            xp.full(len(self.starts), -slowest),
            fastest,
        )

    def _summed(self, by_entry: Array) -> Array:
        if np.shape(by_entry)[-2:-1] != self.places.shape:
            by_entry = by_entry * np.ones((len(self.places), 1))
        by_entry = of_all_ages(by_entry)
        if not is_jax(by_entry):
            return np.add.reduceat(by_entry, self.starts, axis=-1)
        totals = namespace(by_entry).zeros((*by_entry.shape[:-1], len(self.starts)))
        return totals.at[..., self.areas].add(by_entry)


def delay_per_day_earlier(run: Run, measure: Measure) -> float:
    """Return the days by which each day's earlier start of a measure puts the epidemic off.

    A day at the growth rate g₀ is traded for one at g₁, and the gap takes (g₀ − g₁) / g₁ days to
    make up. This holds while few are infected, and only if the epidemic grows under the measure.
    """
    in_force = np.flatnonzero(run.in_force(measure).any(axis=1))
    if not len(in_force) or in_force[0] == 0:
        return np.nan
    everyone = NextGenerationOperator.disease_free(run.simulation).residents
    at_full_strength = in_force[min(int(np.ceil(measure.ramp)), len(in_force) - 1)]
    before, under = (
        NextGenerationOperator.of(run.dynamics(t), everyone).growth_rate()
        for t in (in_force[0] - 1, at_full_strength)
    )
    return (before - under) / under if under > 0 else np.nan
