"""The posterior density and its gradient: one compiled program, with the data as arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.engine.batch import run
from quaranta.engine.compiling import ON_ONE_THREAD, jax, jnp
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.parameters import ParameterSpace
from quaranta.observations.data import Observed
from quaranta.observations.likelihoods import LIKELIHOODS

NEXT_TO_NOBODY = 1e-10  # added to what is expected, so that no count is impossible


class Counts(NamedTuple):
    rows: Array  # [date]
    observed: Array  # [date, area], with zero for a gap
    seen: Array  # [date, area], false for a gap


class Data(NamedTuple):
    counts: tuple[Counts, ...]
    informed: Array  # see `ParameterSpace.informed`
    assumed: dict[str, Array]  # by dotted key, values that differ from one fit to the next


@dataclass(frozen=True, eq=False)
class Density:
    simulation: Simulation
    space: ParameterSpace
    observed: Sequence[Observed]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def data(
        self, observed: Sequence[Observed], last: np.datetime64, assumed: Mapping[str, float]
    ) -> Data:
        """In the shapes of the observations that the density was made for."""
        pairs = zip(observed, self.observed, strict=True)
        return Data(
            tuple(_in_shape(*pair) for pair in pairs),
            self.space.informed(last),
            {key: np.float64(value) for key, value in assumed.items()},
        )

    def potential(self, free: Array, data: Data) -> tuple[Array, list[Array]]:
        """Minus the log density, and what each set of observations is expected to be."""
        estimates = self.space.estimates(free)
        simulation = self.simulation.with_values(data.assumed | self.space.values(estimates))
        series = run(simulation, sorted({each.source.series for each in self.observed})).series
        total, expectations = self.space.log_prior(free, data.informed), []
        for each, counts in zip(self.observed, data.counts, strict=True):
            source = each.source
            expected = each.expected(jnp.asarray(series[source.series]), counts.rows)
            expected = estimates[source.reported_key] * expected
            expected = jnp.where(expected > 0, expected, 0.0) + NEXT_TO_NOBODY
            each_count = LIKELIHOODS[source.likelihood].log_density(
                counts.observed, expected, estimates[source.noise_key]
            )
            total += jnp.where(counts.seen, each_count, 0.0).sum()
            expectations.append(expected)
        return -total, expectations

    def slope(self, free: Array, data: Data) -> tuple[float, NDArray[np.float64]]:
        """The potential, which is infinite where the run breaks down, and its gradient."""
        (height, _), gradient = self._compiled(free, data)
        height, gradient = float(height), np.asarray(gradient)
        if np.isfinite(height) and np.isfinite(gradient).all():
            return height, gradient
        return np.inf, np.zeros_like(gradient)

    def expected(self, free: Array, data: Data) -> list[NDArray[np.float64]]:
        return [np.asarray(table) for table in self._compiled(free, data)[0][1]]

    @cached_property
    def _compiled(self) -> Any:
        return jax.jit(
            jax.value_and_grad(self.potential, has_aux=True), compiler_options=ON_ONE_THREAD
        )


def _in_shape(observed: Observed, shape: Observed) -> Counts:
    labels, dates = list(shape.areas), len(observed.dates)
    if not (
        (observed.source.key, observed.days) == (shape.source.key, shape.days)
        and set(observed.areas) <= set(labels)
        and dates <= len(shape.dates)
        and (observed.dates <= shape.dates[-1]).all()
    ):
        raise InputError(
            f"{observed.source.key}: these have dates or places beyond those that the fitter was "
            "made for. Make it with the fullest observations."
        )
    rows, counts = shape.rows, np.full(shape.counts.shape, np.nan)
    rows[:dates] = observed.rows
    column = {label: position for position, label in enumerate(labels)}
    counts[:dates, [column[label] for label in observed.areas]] = observed.counts
    return Counts(rows, np.nan_to_num(counts), np.isfinite(counts))
