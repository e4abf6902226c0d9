"""Sentences that say what R0 means in a study, for `quaranta check` and for the report."""

from collections.abc import Iterator

import numpy as np

from quaranta.analysis.next_generation import r0_population
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.constants import STEADY_R0
from quaranta.keys import BETA


def meaning_of_r0(simulation: Simulation) -> Iterator[str]:
    """Say whom R0 counts, what it leaves out, and which `beta` a stated one gives."""
    model, population = simulation.model, r0_population(simulation)
    if others := [kind for kind in model.susceptible_people if kind not in population]:
        yield f"R0 is for a population with nobody in {', '.join(others)}."
    elif len(population) > 1:
        yield f"R0 counts the susceptible in {', '.join(population)} as they are at the start."
    if simulation.states_r0:
        beta = simulation.parameter_tables[BETA][0]
        held = simulation.r0_for.held(model).items()
        without = "".join(f", with {name} = {_range(value)}" for name, value in held)
        kept = "" if simulation.r0_for.each_scenario else ", which scenarios keep"
        yield f"The stated R0 holds in the baseline{without}. It gives beta = {_range(beta)}{kept}."


def seasonal_r0(simulation: Simulation) -> Iterator[str]:
    """Give the date and the range of R0, if transmission changes without any measure."""
    by_day = simulation.disease.over_a_year()
    if np.isfinite(by_day).all() and np.ptp(by_day) > STEADY_R0 * by_day.max():
        yield (
            f"R0 changes with the date. It is {by_day[0]:.3g} on {simulation.dates[0]}, the first "
            f"date, and ranges from {_range(by_day)} over the {len(by_day)} days from then."
        )


def _range(values: object) -> str:
    numbers = np.asarray(getattr(values, "values", values))
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (numbers.min(), numbers.max())))
