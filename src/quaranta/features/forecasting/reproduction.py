"""This module turns the growth of infections into Rt, by the study's own model.

The two are tied by the model's generation time (Wallinga and Lipsitch 2007). To find the tie for
any model, it is run with too few infected to deplete the susceptible, at several levels of
transmission, and each run's growth and Rt are read off once they have settled.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from quaranta.engine.simulation import Simulation
from quaranta.engine.system import REPRODUCTION, System
from quaranta.policy.measure import TRANSMISSION
from quaranta.time_units import WEEK

TRACE_PREVALENCE = 1e-60  # which is still negligible after weeks of the fastest growth
WEEKS_RUN = 6  # growth is that of the last, by when the infected have their stable proportions
TRIED = np.geomspace(1 / 8, 8, 19)  # the values of Rt, roughly


def rt_at(growth: NDArray, simulation: Simulation) -> NDArray:
    """Return the Rt at which infections grow so much a week, in logarithms, on the last date.

    It is NaN if the model has no transmission then.
    """
    dated = [measure for measure in simulation.measures if not measure.is_rule]
    simulation = replace(simulation, measures=dated, caution=None, chance=None)
    system = System.of(simulation, [REPRODUCTION], simulation.substeps or simulation.steps_needed)
    system = system.window(system.n_days - 1, WEEK * WEEKS_RUN).with_imports_times(0.0)
    model, state = simulation.model, simulation.initial_state
    seeds = sum(state[name] for name in model.ill if name in model.people)
    start = dict.fromkeys(model.ill, TRACE_PREVALENCE * simulation.geography.population)
    start[model.susceptible] = state[model.susceptible] + seeds

    def settled(factor: float) -> tuple[float, float]:
        scaled = system.with_factor(TRANSMISSION, factor)
        caused, infected = np.sum(scaled.advance(scaled.start(start))[1].rt_terms, axis=-1)
        return np.log(infected[-1] / infected[-1 - WEEK]), caused[-1] / infected[-1]

    with np.errstate(all="ignore"):
        if not (own := settled(1.0)[1]) > 0:
            return np.full(growth.shape, np.nan)
        growths, rts = np.transpose([settled(rt / own) for rt in TRIED])
    return np.interp(growth, growths, rts)
