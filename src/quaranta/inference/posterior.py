"""`Posterior`, the result of a fit: draws of every estimate, to be applied to any scenario."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import ALL
from quaranta.inference import storage
from quaranta.inference.confounders import CAUTION_UNKNOWNS, cautious
from quaranta.inference.fingerprint import fingerprint
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.past import FittedPast
from quaranta.inference.priors import DRIFT_KEY, drifting
from quaranta.inference.processes import LEVELS, STEP, DriftProcess, walked
from quaranta.inference.series_errors import series_errors
from quaranta.inference.value_maps import ValueMap, values_of
from quaranta.keys import Key, label_of
from quaranta.observations.data import Observed
from quaranta.observations.model import SHARE_STEPS, WEEKDAY, ObservationModel
from quaranta.policy.values import DateLike, as_day, days_between
from quaranta.time_units import WEEK

INTERVAL = (0.025, 0.975)
EARLIER_FLOWS = ' If its flows were "modelled", write "modelled between points" to have them again.'
EFFECTS = "effects"  # the key in `about` under which the placebo checks are kept
UNDERWAY = "underway"  # and that of the amounts which the first counts gave
RULES = "rules"  # and that of the names of the rules that the fitted simulation had
MOST_ROWS_SHOWN = 20
DATE_COLUMNS = {"date": "value", "date_lower": "lower", "date_upper": "upper"}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A posterior holds the draws of a fit. Take one from `fit` or `Posterior.load`.

    Attributes:
        draws: each estimate by chain and draw. Parameters go by their names, the rest by key.
        mode: each estimate at the mode, or its median if the method sought no mode.
        value_maps: by dotted key, how an estimate becomes a value by place, age or date.
        drift: the process that transmission followed, after a fit with a drift.
        fitted_on: the fingerprint of the model, coupling, geography and start.
        diagnostics: each estimate's `r_hat` and `ess`, after NUTS.
        sample_stats: the sampler's record, after NUTS.
        problems: why the fit cannot be trusted, with what to try. Empty if it has converged.
        remarks: estimates that sit at a bound, or that the data leave open.
        known: the dispersions, ascertainments and steps' sizes that were given, not estimated.
        last_observed: the date of the last count that was fitted.
        end: the last date of the simulation that was given to the fit.
        about: anything else to keep with it, such as a dataset's name.
        errors: the autocorrelated errors that each area's counts have, after a fit with a drift.
        approximation: after `map`, the `pareto_k` of its importance weights and its `misfit`.
            After `particle`, the filter's `particles` and its `log_likelihood_sd`.
        log_likelihood: `counts`, by chain, draw and count, for `arviz.loo` and `arviz.compare`.
        past: what shaped the fit, for a study to be checked against. Older files have none.
        r0_in_each_place: whether the fit gave each place the `beta` that has the stated R0 there,
            as every fit did before version 0.2.
        point_estimate: whether the draws' medians or the mode are the best single estimates.
    """

    method: str
    seed: int
    draws: xr.Dataset
    mode: xr.Dataset
    value_maps: Mapping[str, ValueMap]
    drift: DriftProcess | None
    known: Mapping[str, float]
    fitted_on: Mapping[str, str]
    last_observed: np.datetime64
    end: np.datetime64
    diagnostics: xr.Dataset = field(default_factory=xr.Dataset)
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    errors: ObservationErrors | None = None
    approximation: Mapping[str, float] = field(default_factory=dict)
    log_likelihood: xr.Dataset = field(default_factory=xr.Dataset)
    past: FittedPast | None = None
    r0_in_each_place: bool = False
    point_estimate: Literal["median", "mode"] = "mode"

    def __len__(self) -> int:
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    def __getitem__(self, key: str) -> Array:
        """Returns an estimate's draws, [draw] or [draw, area], by its name or dotted key."""
        name = str(Key.parse(label_of(key), self._flat))
        if name not in self._flat:
            raise unknown("estimate", name, self._flat)
        return self._flat[name]

    def __repr__(self) -> str:
        table = self.parameters
        heading = f"Posterior of {len(table):,} estimates by {self.method}, in {len(self):,} draws"
        shown = table if len(table) <= MOST_ROWS_SHOWN else table[table["place"] == ALL]
        rows = shown.dropna(axis=1, how="all").to_string(index=False, float_format="{:.4g}".format)
        lines = [heading, rows]
        if shown is not table:
            lines.append(f"and {len(table) - len(shown)} by place or region in .parameters")
        lines += [
            f"The effects of {row.measure} failed the placebo check {row.check!r}: see .placebos."
            for row in self.placebos.itertuples()
            if not row.passed
        ]
        return "\n".join([*lines, *self.problems, *self.remarks])

    @property
    def is_stochastic(self) -> bool:
        """Whether it was fitted in whole people, so that only stochastic runs follow its counts."""
        return "particles" in self.approximation

    @property
    def has_caution(self) -> bool:
        """Whether the fit estimated people's caution, as stated or by default."""
        return any(each.key in self.value_maps for each in CAUTION_UNKNOWNS)

    @property
    def placebos(self) -> pd.DataFrame:
        """The table of placebos.csv. It is empty unless a calendar's effects were fitted."""
        return pd.DataFrame(self.about.get(EFFECTS, {}).get("placebos", []))

    @property
    def keys(self) -> list[str]:
        """The dotted keys of the values that it gives a simulation."""
        return [*self.value_maps, DRIFT_KEY] if self.drift else list(self.value_maps)

    @cached_property
    def digest(self) -> str:
        """A hash that changes with any draw."""
        numbers = b"".join(table.tobytes() for table in self._flat.values())
        return hashlib.sha256(
            numbers + json.dumps([int(self.seed), self.keys]).encode()
        ).hexdigest()

    @cached_property
    def centre(self) -> xr.Dataset:
        """The best single estimates: the medians or the mode, as `point_estimate` says."""
        if self.point_estimate == "median":
            return self.draws.median(["chain", "draw"])
        return self.mode

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A table of name, place, value, lower, upper (a 95 % interval), r_hat and ess.

        A date is in days from the run's start, and also in `date`, `date_lower` and `date_upper`.
        """
        columns = ["name", "place", "value", "lower", "upper", "r_hat", "ess"]
        table = pd.DataFrame(list(self._rows()), columns=columns)
        is_date = table["name"].isin([key for key, each in self.value_maps.items() if each.is_date])
        for column, days in DATE_COLUMNS.items() if is_date.any() else ():
            since = pd.to_timedelta(table[days].where(is_date), unit="D").dt.round("min")
            table[column] = pd.Timestamp(self.fitted_on["start"]) + since
        return table

    def estimates(self, draw: int | None = None) -> dict[str, Array]:
        """Returns the estimates of one draw by name, or the best single ones."""
        if draw is None:
            return {**self.known, **{str(k): table.to_numpy() for k, table in self.centre.items()}}
        return {**self.known, **{name: table[draw] for name, table in self._flat.items()}}

    def values(self, draw: int | None = None, *, until: DateLike | None = None) -> dict[str, Any]:
        """Returns one draw, or the best single estimates, for `Simulation.with_values`.

        The drift goes on `until` a date, by default the end of the fitted simulation.
        """
        estimates = self.estimates(draw)
        if self.drift:
            estimates = self.drift.continued(estimates, as_day(until or self.end), self._seed(draw))
        return values_of(estimates, self.value_maps, self.drift)

    def projection(
        self,
        draw: int | None = None,
        *,
        until: DateLike | None = None,
        only_for_rules: bool = False,
    ) -> dict[str, Any]:
        """Returns the `values` with each counted series' error, so that a run joins the counts.

        With `only_for_rules`, rules read the errors and the results are left without them.
        """
        values = self.values(draw, until=until)
        if not (self.errors and self.errors.counted):
            return values
        last, end = (
            int(days_between(as_day(self.fitted_on["start"]), date))
            for date in (self.last_observed, as_day(until or self.end))
        )
        errors = series_errors(self.errors, self.estimates(draw), last, end, self._seed(draw))
        rules = self.about.get(RULES, ())
        errors = replace(errors, fitted_rules=rules, only_for_rules=only_for_rules)
        return values | {"series_errors": errors}

    def observation_model(self, observed: Observed, draw: int) -> ObservationModel:
        """Returns one draw's model of some counts. A drift in reporting goes on past the fit."""
        estimates, key = self.estimates(draw), observed.source.key
        if (name := f"{key}.{SHARE_STEPS}") in estimates:
            weeks, size = observed.t.max(initial=0) // WEEK + 1, estimates[f"{key}.reported_drift"]
            seed = [self.seed, draw % len(self), *name.encode()]
            estimates[name] = walked(estimates[name], size, weeks, seed)
        return ObservationModel(observed, estimates)

    def error_factor(self, observed: Observed, draw: int) -> Array:
        """Returns one draw's observation errors, as a factor [date, area] on expected counts."""
        if not self.errors:
            return 1.0
        seed = (self.seed, draw % len(self))
        return self.errors.drawn(observed, self.estimates(draw), seed, self.last_observed)

    def apply(self, simulation: Simulation, draw: int | None = None) -> Simulation:
        """Returns the simulation with the `projection` of one draw, or of the best estimates."""
        values = self.projection(draw, until=simulation.dates[-1])
        return self.prepare(simulation).with_values(values)

    def prepare(self, simulation: Simulation) -> Simulation:
        """Returns the simulation, checked and ready to take this posterior's `values`."""
        self.check(simulation)
        if self.r0_in_each_place and simulation.states_r0:
            simulation = replace(simulation, r0_for=replace(simulation.r0_for, each_place=True))
        if underway := simulation.underway:  # revised counts must not move what its factors scale
            fitted = self.about.get(UNDERWAY, {})
            names = fitted.keys() & underway.from_counts
            kept: dict[str, Any] = {name: np.array(fitted[name]) for name in names}
            simulation = replace(simulation, underway=replace(underway, **kept))
        if self.has_caution:
            simulation = cautious(simulation)
        return drifting(simulation) if self.drift else simulation

    def chosen(self, count: int) -> list[int]:
        """Returns the numbers of at most `count` draws, spread evenly over the chains."""
        return np.linspace(0, len(self), min(count, len(self)), endpoint=False, dtype=int).tolist()

    def over(self, count: int = 200, *, until: DateLike | None = None) -> dict[str, list[Any]]:
        """Returns draws for `simulate(posterior.prepare(simulation), over=...)`."""
        each = [self.projection(draw, until=until) for draw in self.chosen(count)]
        return {key: [values[key] for values in each] for key in each[0]}

    def check(self, simulation: Simulation) -> None:
        """Refuses another model, coupling, geography or first date than the fitted one."""
        with Problems() as problems:
            for part, given in fingerprint(simulation).items():
                if given != self.fitted_on[part]:
                    problems.add(
                        f"the posterior was fitted with another {part}: {self.fitted_on[part]}, "
                        f"and not {given}. Fit again, or use the {part} of the fit."
                        + (EARLIER_FLOWS if part == "geography" and self.past is None else "")
                    )

    def save(self, path: str | Path) -> None:
        """Writes the posterior as a NetCDF file, which `arviz.from_netcdf` opens too."""
        storage.write(self, Path(path))

    @staticmethod
    def load(path: str | Path) -> "Posterior":
        """Reads a posterior from its file, or from the folder that a fit wrote."""
        file = Path(path) / storage.FILE if Path(path).is_dir() else Path(path)
        if not file.is_file():
            raise InputError(f"{file}: there is no such file. Give the folder that a fit wrote.")
        return Posterior(**storage.read(file))

    def _seed(self, draw: int | None) -> tuple[int, int] | None:
        return None if draw is None else (self.seed, draw % len(self))

    @cached_property
    def _flat(self) -> dict[str, Array]:
        return {
            str(name): table.to_numpy().reshape(len(self), *table.shape[2:])
            for name, table in self.draws.items()
        }

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        """Yields the rows of `parameters`, which leave out the steps of a drift or an error."""
        for name, centre in self.centre.items():
            if str(name).endswith(LEVELS) or any(str(dim).startswith(STEP) for dim in centre.dims):
                continue
            places = centre[centre.dims[0]].to_numpy() if centre.dims else [ALL]
            lower, upper = np.quantile(self._flat[str(name)], INTERVAL, axis=0).reshape(2, -1)
            checks = np.full((2, len(places)), np.nan)
            if name in self.diagnostics:
                checks = self.diagnostics[name].to_numpy().reshape(2, -1)
            for place, *row in zip(places, np.ravel(centre), lower, upper, *checks, strict=True):
                yield (
                    (f"{name}.{place}", ALL, *row)
                    if WEEKDAY in centre.dims
                    else (name, place, *row)
                )
