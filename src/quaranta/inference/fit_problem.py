"""What a fitting method is given: a log posterior, its data, and a mode if it asks for one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from quaranta.arrays import Array
from quaranta.engine.batch import sufficient_steps
from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems
from quaranta.inference import tuning
from quaranta.inference.approximation.mode import Mode, find_mode
from quaranta.inference.approximation.starting import first_guess, fit_progressively
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.posterior import Posterior
from quaranta.inference.problem import Data, LogPosterior
from quaranta.inference.processes import STEP_DIMENSIONS
from quaranta.jobs.progress import step
from quaranta.observations.data import Observed
from quaranta.time_units import ONE_DAY

BY_DRAW = ("chain", "draw")


@dataclass(eq=False)
class FitProblem:
    """One fit's posterior, as a function of the unconstrained vector z of all its estimates.

    A method will mostly want these:

        problem.space.start()                           # z at the simulation's own values
        problem.density.value_and_grad(z, problem.data) # -log posterior, and its gradient
        problem.density.evaluate(points, problem.data)  # `.potential` is -log posterior [point]
        problem.space.log_prior(z, problem.data.active) # log prior of z, with its Jacobian
        problem.space.estimates(z)                      # the estimates by name, in their own units
        problem.find_mode()                             # the mode, and the covariance there

    The prior of z is not standard normal, and nothing draws z from it: `prior_draws.py` draws
    single values in their own units. An importance sampler needs a proposal of its own.

    Entries of z where `data.active` is false are a drift's steps after the last count. They have
    no part in the density and are dropped from the posterior, so leave them at zero.

    Attributes:
        simulation: the simulation as the user gave it, with the measure that carries any drift.
        density: the log posterior. `find_mode` may replace it, so read it afterwards.
        observed: the sets of observations that are fitted.
        assumed: by dotted key, the values that this fit takes in place of the simulation's.
        start_from: an earlier fit that the user asked to start from.
        mode: what `find_mode` found, once it has been called.
    """

    simulation: Simulation
    density: LogPosterior
    observed: Sequence[Observed]
    assumed: Mapping[str, float]
    start_from: Posterior | None = None
    mode: Mode | None = None

    @property
    def space(self) -> ParameterSpace:
        """The layout of z, with its priors and its map to the estimates."""
        return self.density.space

    @cached_property
    def last_observed(self) -> np.datetime64:
        """The date of the last count."""
        return max(each.dates[-1] for each in self.observed if len(each.dates))

    @cached_property
    def data(self) -> Data:
        """All the counts, as the argument that the density takes."""
        return self.density.data(self.observed, self.last_observed, self.assumed)

    def data_until(self, date: np.datetime64) -> Data:
        """Returns the counts up to a date, in the same shapes, so that nothing compiles again."""
        return self.density.data([each.until(date) for each in self.observed], date, self.assumed)

    def labelled(self, points: Array, leading: tuple[str, ...] = BY_DRAW) -> xr.Dataset:
        """Turns points [*leading, size] into named estimates, without a drift's inactive steps."""
        tables = self.space.labelled(points, leading)
        tables = tables.assign_coords({dim: np.arange(tables.sizes[dim]) for dim in leading})
        steps = (name for name in STEP_DIMENSIONS if name in tables.dims)
        return tables.sel(dict.fromkeys(steps, slice(self.last_observed - ONE_DAY)))

    def find_mode(self) -> Mode:
        """Searches for the posterior mode.

        If the rates there need more solver steps a day, `density` is compiled again with them and
        the search goes on, unless the user has fixed `substeps`.
        """
        with step("Finding the mode"):
            self.density.compile(self.data)
            start = self._starting_point()
            for _ in range(tuning.MOST_STEP_REFINEMENTS):
                mode = find_mode(self.density, self.data, start)
                simulation, start = self.density.simulation, mode.point
                needed = self._steps_needed(mode.point)
                if needed <= (simulation.substeps or simulation.steps_needed or 1):
                    break
                finer = replace(simulation, substeps=needed)
                self.density = replace(self.density, simulation=finer)
                self.density.compile(self.data)
        self.mode = mode
        return mode

    def _starting_point(self) -> Array:
        """Starts from an earlier fit or a guess. With a drift, counts are then added in turn."""
        earlier, last = self.start_from, self.last_observed
        if not self.space.drift:
            if earlier:
                return self.space.start(earlier.mode)
            return first_guess(self.density, self.data_until(last))
        stride = tuning.PROGRESSIVE_FIT_DAYS * ONE_DAY
        if earlier:
            point, first_end = self.space.start(earlier.mode), earlier.last_observed + stride
        else:
            first_count = min(each.dates[0] for each in self.observed if len(each.dates))
            first_end = min(first_count + stride, last)
            point = first_guess(self.density, self.data_until(first_end))
        ends = np.arange(first_end, last, stride)
        return fit_progressively(self.density, map(self.data_until, ends), point)

    def _steps_needed(self, z: Array) -> int:
        values = self.data.assumed | self.space.values(self.space.estimates(z))
        with Problems() as problems, problems.at("the best fit cannot be run; narrow the priors"):
            fitted = self.density.simulation.with_values(values | {"substeps": None})
            return self.simulation.substeps or sufficient_steps(fitted)
