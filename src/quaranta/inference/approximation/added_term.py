"""The estimate that one more term would get, without fitting again.

The term is δ times a pattern by date and place, added to the logarithm of transmission. With the
model linearised at its mode it adds one column j to the Jacobian, at the cost of one run. One
Newton step in δ and all the other estimates together then gives, with b = JᵀWj,

    precision = jᵀWj - bᵀH⁻¹b + 1 / width²,    δ = (jᵀs + bᵀH⁻¹g) / precision,

where s holds the counts' scores and g is the potential's gradient, which is zero at the mode. This
is Rao's score test with the others free to move. The hyperparameters stay where they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, ByDatePlace
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.policy.measure import TRANSMISSION, Measure
from quaranta.policy.values import Timeline

STEP = 1e-5  # in δ, of a forward difference


class AddedTerm(NamedTuple):
    """A term's estimate and standard deviation, and how it would move z."""

    value: float
    sd: float
    move: Array  # [size]


class AddedTerms:
    """This tries terms, one at a time, on a model that is linearised near its mode."""

    def __init__(self, linearised: Linearised) -> None:
        self.linearised, point = linearised, linearised.point
        self._hessian = linearised.hessian(point)
        gradient = linearised.density.value_and_grad(point, linearised.data)[1]
        self._gradient = gradient[linearised.moving]
        simulation = linearised.density.simulation
        self._usual = self._log_expected(np.zeros((1, len(simulation.geography.ids))))

    def estimate(self, pattern: ByDatePlace, width: float) -> AddedTerm:
        """Estimates δ under a normal prior of sd `width`. The pattern's last row goes on."""
        linearised = self.linearised
        scores = linearised.scores(linearised.point)
        with np.errstate(invalid="ignore"):
            column = (self._log_expected(STEP * pattern) - self._usual) / STEP
        column = np.nan_to_num(column, posinf=0, neginf=0)
        shared = (scores.information * column) @ linearised.jacobian
        taken_up = self._hessian.solve(shared)
        precision = max(scores.information @ column**2 - shared @ taken_up, 0) + width**-2
        value = (scores.score @ column + taken_up @ self._gradient) / precision
        move = np.zeros(len(linearised.point))
        move[linearised.moving] = -taken_up * value
        return AddedTerm(float(value), float(precision**-0.5), move)

    def _log_expected(self, term: ByDatePlace) -> Array:
        density, data = self.linearised.density, self.linearised.data
        factor = Timeline(density.simulation.dates[: len(term)], np.exp(term), steps=True)
        added = density.simulation.adding(Measure("an added term", scale={TRANSMISSION: factor}))
        estimates = density.space.estimates(self.linearised.point)
        tables = replace(density, simulation=added).expectations(estimates, data)
        seen = [np.asarray(t)[counts.seen] for t, counts in zip(tables, data.counts, strict=True)]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(np.concatenate(seen))
