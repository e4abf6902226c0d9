from functools import partial

import numpy as np
from summer2 import CompartmentalModel, Stratification
from summer2.parameters import Parameter

NAMES = ["S", "E", "I", "R"]


def ways(job):
    start = job["start"]
    model = CompartmentalModel([0, int(job["days"])], NAMES, ["I"])
    model.add_infection_frequency_flow("infection", Parameter("beta"), "S", "E")
    model.add_transition_flow("onset", float(job["sigma"]), "E", "I")
    model.add_transition_flow("recovery", float(job["gamma"]), "I", "R")
    places = Stratification("place", [f"p{n}" for n in range(start.shape[1])], NAMES)
    places.set_mixing_matrix(job["mixing"])
    model.stratify_with(places)
    model.init_population_with_graphobject(start.ravel())
    values = {"beta": float(job["beta"])}

    def solve(runner):
        found = np.asarray(runner.run(values)["outputs"])
        return found.reshape(-1, *start.shape).swapaxes(0, 1)

    yield "RK4, a step a day", partial(solve, model.get_runner(values, solver="rk4"))
    for rtol in (1e-4, 1e-5, 1e-6, 1e-7):
        runner = model.get_runner(values, solver_args={"rtol": rtol, "atol": 1e-6})
        yield f"Dormand-Prince, rtol {rtol:.0e}", partial(solve, runner)
