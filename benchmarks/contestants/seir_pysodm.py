import itertools
from functools import partial
from typing import ClassVar

from pySODM.models.base import ODE


class Seir(ODE):
    states: ClassVar = ["S", "E", "I", "R"]
    parameters: ClassVar = ["force", "sigma", "gamma"]
    dimensions: ClassVar = ["place"]

    @staticmethod
    def integrate(t, S, E, I, R, force, sigma, gamma):  # noqa: E741
        caught, ill, recovered = S * (force @ I), sigma * E, gamma * I
        return -caught, caught - ill, ill - recovered, recovered


def ways(job):
    start = job["start"]
    force = job["beta"] * job["mixing"] / start.sum(axis=0)
    values = {"force": force, "sigma": float(job["sigma"]), "gamma": float(job["gamma"])}
    places = {"place": list(range(start.shape[1]))}
    model = Seir(dict(zip(Seir.states, start, strict=True)), values, coordinates=places)

    def solve(method, rtol):
        found = model.sim(int(job["days"]), method=method, rtol=rtol)
        return [found[name].transpose("time", "place").data for name in Seir.states]

    for method, rtol in itertools.product(["RK45", "DOP853"], [1e-3, 1e-4, 3e-5, 1e-5, 1e-6]):
        yield f"{method}, rtol {rtol:.0e}", partial(solve, method, rtol)
