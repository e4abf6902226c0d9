from functools import partial

import memilio.simulation as mio
import numpy as np
from memilio.simulation import oseir_metapop as seir


def ways(job):
    mio.set_log_level(mio.LogLevel.Off)
    start, days, age = job["start"], int(job["days"]), mio.AgeGroup(0)
    model = seir.Model(start.shape[1], 1)
    for place, people in enumerate(start.T):
        region = mio.Region(place)
        for state, count in zip(seir.InfectionState.values(), people, strict=True):
            model.populations[region, age, state] = count
        model.parameters.TimeExposed[region, age] = 1 / job["sigma"]
        model.parameters.TimeInfected[region, age] = 1 / job["gamma"]
        model.parameters.TransmissionProbabilityOnContact[region, age] = float(job["beta"])
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = np.ones((1, 1))
    model.set_commuting_strengths(job["commuting"])

    def solve(core, rtol, longest):
        found = seir.simulate(0, days, 1, model, core(1e-6, rtol, 1e-3, longest))
        daily = seir.interpolate_simulation_result(found).as_ndarray()[1:]
        return daily.reshape(start.shape[1], len(start), -1).transpose(1, 2, 0).copy()

    # Days between steps are interpolated linearly, so long steps are seldom accurate enough.
    cores = {"Fehlberg": mio.RKIntegratorCore, "Cash-Karp": mio.RungeKuttaCashKarp54IntegratorCore}
    for name, core in cores.items():
        yield f"{name}, a step a day", partial(solve, core, 1e3, 1)
        for rtol in (1e-4, 1e-6, 1e-8):
            yield f"{name}, rtol {rtol:.0e}", partial(solve, core, rtol, days)
