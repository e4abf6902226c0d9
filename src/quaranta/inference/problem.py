"""The log posterior and its gradient, as one compiled program that takes the data as arguments.

The potential is the negative log posterior of the unconstrained vector z, up to a constant:

    U(z) = -log p(z) - Σ log p(count | expected(z)),  summed over all counts.

expected(z) runs the simulation, passes its series through each observation model, and multiplies by
any autocorrelated observation errors. Since the data are arguments, fits to fewer or other counts
compile nothing again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from quaranta.arrays import Array
from quaranta.engine.batch import run
from quaranta.engine.compiling import ON_ONE_THREAD, jax, jnp
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.observation_errors import has_errors
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.threads import in_parallel
from quaranta.keys import Estimated
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.data import Observed
from quaranta.observations.model import ObservationModel
from quaranta.observations.observed import Rows

BATCH = 32  # points in one call of the compiled program


class Counts(NamedTuple):
    """One set of observations as arrays, in the shape that the program was compiled for."""

    rows: Rows
    observed: Array  # [date, column], with zero for a gap
    widths: Array  # [date, column], of a censored count's range
    seen: Array  # [date, column], false for a gap


class Data(NamedTuple):
    """All that may differ between two fits that share one compiled program."""

    counts: tuple[Counts, ...]
    active: Array  # see `ParameterSpace.active`
    assumed: dict[str, Array]  # by dotted key, values that differ from one fit to the next
    tilt: Array  # [size], the slope of a linear term in the potential: see `approximation.shared`


class Evaluation(NamedTuple):
    """The potential and its parts at many points."""

    potential: Array  # [point], infinite where the run breaks down
    expected: Array  # [point, count], for the counts that were seen
    log_likelihood: Array  # [point, count]


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """The posterior density of a simulation's unknowns, given some sets of observations."""

    simulation: Simulation
    space: ParameterSpace
    observed: Sequence[Observed]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def data(
        self, observed: Sequence[Observed], last: np.datetime64, assumed: Mapping[str, float]
    ) -> Data:
        """Returns the counts padded to the shapes of those that the density was made for."""
        pairs = zip(observed, self.observed, strict=True)
        return Data(
            tuple(padded_to(*pair) for pair in pairs),
            self.space.active(last),
            {Estimated(key): np.float64(value) for key, value in assumed.items()},
            np.zeros(self.space.size),
        )

    def suits(self, observed: Sequence[Observed]) -> bool:
        """Says whether a density made for these earlier counts would differ only in size."""

        def is_alike(one: Observed, shape: Observed) -> bool:
            days = one.t[-1] + 1
            shares, own = (np.atleast_2d(each.shares)[:days] for each in (one, shape))
            return (
                _is_within(one, shape)
                and list(one.areas) == list(shape.areas)
                and one.source.delay == shape.source.delay  # which a line list gives at each cut
                and has_errors(one) == has_errors(shape)
                and np.array_equal(shares, own)
            )

        return len(observed) == len(self.observed) and all(map(is_alike, observed, self.observed))

    def potential(self, z: Array, data: Data) -> tuple[Array, list[Array]]:
        """Returns U(z) and the expected counts of each set. JAX can trace it."""
        potential, expectations, _ = self.terms(z, data)
        return potential, expectations

    def compile(self, data: Data) -> None:
        """Compiles the programs of the gradient and of many points, side by side."""
        z = self.space.start()
        calls: list[Callable[[], object]] = [
            partial(self.value_and_grad, z, data),
            partial(self.evaluate, z[None], data),
        ]
        in_parallel(lambda call: call(), calls)

    def evaluate(self, points: Array, data: Data) -> Evaluation:
        """Evaluates many points [point, size] in batches over the cores, with no gradient."""
        seen = np.concatenate([counts.seen.ravel() for counts in data.counts])
        program = self._batched

        def batch(first: int) -> tuple[Array, ...]:
            chosen = points[first : first + BATCH]
            padded = np.resize(chosen, (BATCH, points.shape[1]))
            potential, *tables = map(np.asarray, program(padded, len(chosen), data))
            return potential[: len(chosen)], *(table[: len(chosen), seen] for table in tables)

        batches = in_parallel(batch, range(0, len(points), BATCH))
        potential, expected, pointwise = map(np.concatenate, zip(*batches, strict=True))
        return Evaluation(np.where(np.isfinite(potential), potential, np.inf), expected, pointwise)

    def log_likelihoods(self, z: Array, data: Data, expected: Array) -> Array:
        """Returns log-likelihoods for expected counts [case, count], under z's dispersions."""
        estimates, parts = self.space.estimates(z), []
        ends = np.cumsum([counts.seen.sum() for counts in data.counts])
        by_set = np.split(expected, ends[:-1], axis=-1)
        for each, counts, own in zip(self.observed, data.counts, by_set, strict=True):
            table = np.full(own.shape[:-1] + counts.seen.shape, 0.5)
            table[..., counts.seen] = own
            model = ObservationModel(each, estimates)
            parts.append([_pointwise(model, counts, case)[counts.seen] for case in table])
        return np.concatenate(parts, axis=-1)

    def errors_jacobian(self, data: Data) -> tuple[sparse.csr_array, Array]:
        """Returns the Jacobian [count, size] of log expected counts in the observation errors.

        With it comes the mask of those errors in z.
        """
        space, blocks, names = self.space, [], []
        for each, counts in zip(self.observed, data.counts, strict=True):
            rows = np.arange(counts.seen.sum())
            blocks.append(sparse.csr_array((len(rows), space.size)))
            cells = space.errors.cells(each, space.positions, counts.rows.t) if space.errors else {}
            for name, (cell, _) in cells.items():
                slopes = np.full(len(rows), space.sites[name].prior.value(1.0))
                columns = space.positions[name].ravel()[cell[counts.seen]]
                blocks[-1] += sparse.csr_array((slopes, (rows, columns)), blocks[-1].shape)
                names.append(name)
        return sparse.vstack(blocks, format="csr"), space.mask(names)

    def value_and_grad(self, z: Array, data: Data) -> tuple[float, NDArray[np.float64]]:
        """Returns the potential, which is infinite where the run breaks down, and its gradient."""
        (value, _), gradient = self._of_the_potential(z, data)
        value, gradient = float(value), np.asarray(gradient)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return np.inf, np.zeros_like(gradient)

    def gradient_of_counts(self, z: Array, data: Data, weights: Array) -> NDArray[np.float64]:
        """Returns the gradient of Σ weight × log expected count, over the counts that were seen."""
        return np.asarray(self._compiled(z, data, 0.0, _by_set(data, weights))[1])

    def compared(self, z: Array, data: Data) -> Iterator[tuple[ObservationModel, Counts, Array]]:
        """Yields each set's observation model at `z`, its counts, and those expected."""
        estimates = self.space.estimates(z)
        expectations = self._of_the_potential(z, data)[0][1]
        for each, counts, expected in zip(self.observed, data.counts, expectations, strict=True):
            yield ObservationModel(each, estimates), counts, np.asarray(expected)

    def expectations(self, estimates: Mapping[str, Array], data: Data) -> list[Array]:
        """Runs the model, and returns each set's expected counts before any errors."""
        simulation = self.simulation.with_values(data.assumed | self.space.values(estimates))
        wanted = sorted({name for each in self.observed for name in each.source.needs})
        series = run(simulation, wanted, traced=True).series
        pairs = zip(self.observed, data.counts, strict=True)
        return [ObservationModel(each, estimates).expected(series, c.rows) for each, c in pairs]

    def terms(
        self, z: Array, data: Data, modelled: Sequence[Array] | None = None
    ) -> tuple[Array, list[Array], list[Array]]:
        """Returns the potential, and each set's expected counts and log-likelihoods.

        `modelled` are the `expectations` at z, if they are known already.
        """
        estimates, expectations, pointwise = self.space.estimates(z), [], []
        modelled = modelled or self.expectations(estimates, data)
        for each, counts, expected in zip(self.observed, data.counts, modelled, strict=True):
            model = ObservationModel(each, estimates)
            if self.space.errors:
                expected = expected * self.space.errors.factor(each, estimates, counts.rows.t)
            expectations.append(jnp.where(expected > 0, expected, 0.0) + LEAST_EXPECTED)
            pointwise.append(jnp.where(counts.seen, _pointwise(model, counts, expectations[-1]), 0))
        total = self.space.log_prior(z, data.active) + sum(table.sum() for table in pointwise)
        return data.tilt @ z - total, expectations, pointwise

    @cached_property
    def _batched(self) -> Any:
        def each(points: Array, count: Array, data: Data) -> Any:
            def store(at: Array, tables: Any) -> Any:
                potential, *by_set = self.terms(points[at], data)
                flat = [jnp.concatenate([table.ravel() for table in own]) for own in by_set]
                return [t.at[at].set(v) for t, v in zip(tables, [potential, *flat], strict=True)]

            empty = jnp.zeros((BATCH, sum(counts.seen.size for counts in data.counts)))
            return jax.lax.fori_loop(0, count, store, [jnp.zeros(BATCH), empty, empty])

        return jax.jit(each, compiler_options=ON_ONE_THREAD)

    def _of_the_potential(self, z: Array, data: Data) -> Any:
        """Returns the potential with the expected counts, and its gradient."""
        return self._compiled(z, data, 1.0, [np.zeros(each.seen.shape) for each in data.counts])

    @cached_property
    def _compiled(self) -> Any:
        # One program gives the gradients of both the potential and the counts, to compile once.
        def blend(z: Array, data: Data, share: float, weights: list[Array]) -> Any:
            potential, expectations = self.potential(z, data)
            pairs = zip(weights, expectations, strict=True)
            return share * potential + sum((w * jnp.log(e)).sum() for w, e in pairs), expectations

        return jax.jit(jax.value_and_grad(blend, has_aux=True), compiler_options=ON_ONE_THREAD)


def _by_set(data: Data, values: Array) -> list[Array]:
    """Lays out a value for each count that was seen as a table for each set, with zero for gaps."""
    ends = np.cumsum([counts.seen.sum() for counts in data.counts])
    tables = [np.zeros(counts.seen.shape) for counts in data.counts]
    parts = np.split(values, ends[:-1])
    for table, counts, part in zip(tables, data.counts, parts, strict=True):
        table[counts.seen] = part
    return tables


def _pointwise(model: ObservationModel, counts: Counts, expected: Array) -> Array:
    return model.log_likelihood(counts.observed, counts.widths, expected, counts.rows)


def _is_within(observed: Observed, shape: Observed) -> bool:
    """Says whether a set of counts fits into the arrays that were made for another."""
    return bool(
        (observed.source.key, observed.shift) == (shape.source.key, shape.shift)
        and observed.spans.max(initial=1) <= shape.spans.max()
        and observed.widths.max(initial=0) <= shape.widths.max()
        and set(observed.areas) <= set(shape.areas)
        and len(observed.dates) <= len(shape.dates)
        and (observed.dates <= shape.dates[-1]).all()
    )


def padded_to(observed: Observed, shape: Observed) -> Counts:
    """Returns the counts in the shape of another set, with the spare cells marked as gaps."""
    labels, dates = list(shape.areas), len(observed.dates)
    if not _is_within(observed, shape):
        raise InputError(
            f"{observed.source.key}: these have dates or places beyond those that the fitter was "
            "made for. Make it with the fullest observations."
        )
    position = {label: number for number, label in enumerate(labels)}
    columns, seen = [position[label] for label in observed.areas], np.isfinite(observed.counts)

    def padded(table: Array, gap: float) -> Array:
        cells = np.full(shape.counts.shape, gap, dtype=table.dtype)
        cells[:dates, columns] = np.where(seen, table, gap)
        return cells

    t, rows = shape.t, observed.rows
    t[:dates] = observed.t
    spare = max(len(shape.rows.complete) - len(rows.complete), 0)
    complete = np.pad(rows.complete, (0, spare), constant_values=1.0)
    rows = Rows(t, padded(rows.spans, 1), padded(rows.tested, 0), rows.latest, complete)
    return Counts(rows, padded(observed.counts, 0), padded(observed.widths, 0), padded(seen, False))
