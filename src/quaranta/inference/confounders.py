"""What a fit of a calendar's effects allows for by default, lest it take them for those effects.

Orders follow high counts, and so does people's own caution. Orders also come to many places in the
same weeks, and so do changes of season, mood and virus, for which a drift leaves room.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from quaranta.distributions import parse_prior, typical
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.priors import Drift, Unknown
from quaranta.keys import Key
from quaranta.policy.calendar import Calendar
from quaranta.policy.caution import PRIORS, Caution

CAUTION_UNKNOWNS = tuple(Unknown(f"caution.{name}", prior) for name, prior in PRIORS.items())
# Half of a calendar's, which must leave room for all that orders might be credited with.
MILD_STRENGTH = "halfnormal(0.5)"


def fits_a_calendar(simulation: Simulation, unknowns: Sequence[Unknown | Drift]) -> bool:
    """Says whether any unknown is an effect that a calendar has on the epidemic."""
    for each in (each for each in unknowns if isinstance(each, Unknown)):
        try:
            key = each.resolved(simulation).path
        except InputError:  # the fit tells of it, together with any other faults
            continue
        effect = key[4:5] if key[2:3] == ("levels",) else key[2:3]
        if isinstance(Key(key[:2]).find(simulation), Calendar) and effect in [("scale",), ("set",)]:
            return True
    return False


def with_confounders(
    simulation: Simulation, unknowns: Sequence[Unknown | Drift], *, drift: bool
) -> tuple[Simulation, list[Unknown | Drift]]:
    """Adds caution and a drift to a fit of a calendar that has neither stated nor refused them."""
    added: list[Unknown | Drift] = []
    if fits_a_calendar(simulation, unknowns):
        if simulation.caution is None:
            added += CAUTION_UNKNOWNS
            simulation = cautious(simulation)
        if drift and not any(isinstance(each, Drift) for each in unknowns):
            added.append(Drift())
    return simulation, [*unknowns, *added]


def with_caution_for_a_drift(
    simulation: Simulation, unknowns: Sequence[Unknown | Drift]
) -> tuple[Simulation, list[Unknown | Drift]]:
    """Adds a mild caution to a study's fit with a drift, unless the study states or refuses one.

    A drift alone lets a projection rise to counts that people would long since have reacted to.
    The posterior brings this caution to every run, so the study itself stays as it was written.
    """
    if simulation.caution is not None or not any(isinstance(each, Drift) for each in unknowns):
        return simulation, list(unknowns)
    priors = PRIORS | {"strength": MILD_STRENGTH}
    added = (Unknown(f"caution.{name}", prior) for name, prior in priors.items())
    return cautious(simulation), [*unknowns, *added]


def cautious(simulation: Simulation) -> Simulation:
    """Returns the simulation with caution at the middle of its priors, unless it says otherwise."""
    if simulation.caution is not None:
        return simulation
    middles: dict[str, Any] = {name: float(typical(parse_prior(p))) for name, p in PRIORS.items()}
    return replace(simulation, caution=Caution(**middles))
