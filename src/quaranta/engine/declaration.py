"""The two layers of a `Simulation`: what the user declared, and the arrays that it is lowered to.

The steps that read, lower and check a simulation take these, so they need not import it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from quaranta import limits
from quaranta.arrays import Array, ByDatePlaceAge, ByPlaceAge, is_jax
from quaranta.engine.couplings import Coupling
from quaranta.engine.inputs import (
    Inputs,
    Share,
    Structure,
    layout_of,
    on_day,
    values_in_force,
)
from quaranta.engine.r0 import Disease, R0For
from quaranta.engine.underway import Profile, Underway, profile_of
from quaranta.errors import InputError
from quaranta.geography.geography import Geography
from quaranta.keys import (
    R0,
    with_parameters,
)
from quaranta.models.expression import Expression
from quaranta.models.model import Model
from quaranta.policy.caution import Caution
from quaranta.policy.effects import Effects
from quaranta.policy.measure import Measure
from quaranta.policy.transfers import Import, Move
from quaranta.policy.values import DateLike, Value, as_day
from quaranta.time_units import ONE_DAY


@runtime_checkable  # pydantic inspects the fields of a simulation that a problem holds
class SeriesErrors(Protocol):
    """These errors say how far the real series lie from the model's. A posterior gives them."""

    def factors(self, model: Model, n_dates: int) -> dict[str, ByDatePlaceAge]:
        """Return the factor on each counted series."""

    def seen_from(self, rule: str, first_day: float) -> int:
        """Return the day from which a rule that may act from `first_day` reads the errors."""

    def added_to(self, run: Any) -> Mapping[str, ByDatePlaceAge]:
        """Return the series of a finished `Run`, which has recorded them all, with the errors."""


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """A declaration holds the fields that a user gives. `Simulation` describes each of them."""

    model: Model
    geography: Geography
    _: KW_ONLY
    start: DateLike
    end: DateLike
    parameters: Mapping[str, Value] = field(default_factory=dict)
    initial: Mapping[str, Value] = field(default_factory=dict)
    underway: Underway | None = None
    measures: Sequence[Measure] = ()
    moves: Sequence[Move] = ()
    imports: Sequence[Import] = ()
    capacities: Mapping[str, Value] = field(default_factory=dict)
    caution: Caution | Literal[False] | None = None
    coupling: str | None = None
    substeps: int | None = None
    chance: tuple[int, int] | tuple[int, int, Array] | None = None
    series_errors: SeriesErrors | None = None
    r0_for: R0For = field(default_factory=R0For)

    @cached_property
    def dates(self) -> NDArray[np.datetime64]:
        return run_dates(self.start, self.end)

    @property
    def rules(self) -> list[Measure]:
        """The rules are the measures that a condition starts or ends, or that a review sets."""
        return [measure for measure in self.measures if measure.is_rule]

    @cached_property
    def states_r0(self) -> bool:
        """Tell whether R0 is given in place of `beta`."""
        return R0 in with_parameters(self.model.parameters, self.parameters)

    def day_of(self, date: DateLike) -> int:
        """Count the days from the start to a date, which is also its position in the results."""
        t = int((as_day(date) - self.dates[0]) / ONE_DAY)
        if not 0 <= t < len(self.dates):
            raise InputError(
                f"{date} is outside the run. Give a date from {self.dates[0]} to {self.dates[-1]}."
            )
        return t


@dataclass(frozen=True, eq=False, repr=False)
class LoweredDeclaration(Declaration):
    """A lowered declaration also holds what the stepper takes.

    Only the engine reads `structure` and `inputs`. Other packages use the members below.
    """

    structure: Structure = field(init=False)
    inputs: Inputs = field(init=False)
    steps_needed: int | None = field(init=False)  # None when JAX holds the values

    @property
    def parameter_names(self) -> set[str]:
        return {*self.parameter_tables, *self.parameter_formulas}

    @property
    def parameter_tables(self) -> Mapping[str, ByDatePlaceAge]:
        """Return the parameters that are numbers, before any measure acts."""
        return self.inputs.schedule.parameters

    @property
    def parameter_formulas(self) -> dict[str, Expression]:
        """Return the parameters that are formulas, each after those that it reads."""
        return dict(self.structure.formulas)

    @property
    def initial_state(self) -> Mapping[str, ByPlaceAge]:
        """Return the people in every compartment on the first date."""
        return self.inputs.initial

    @property
    def import_tables(self) -> Mapping[str, ByDatePlaceAge]:
        """Return the imported cases, by the compartment that they enter."""
        return self.inputs.schedule.imports

    @property
    def coupling_class(self) -> type[Coupling]:
        return self.structure.coupling

    @property
    def compilation_key(self) -> tuple[object, ...]:
        """Return a key that is equal for simulations which one compiled program can run."""
        inputs = self.inputs
        bare = inputs._replace(schedule=inputs.schedule._replace(effects={}), network=None)
        return (
            self.structure._replace(n_days=0),
            id(inputs.network),
            layout_of(bare),
            self.geography.population.shape,
            tuple(len(rule.group_ids) for rule in inputs.rules),
        )

    def share(self, series: str) -> Share | None:
        """Return the parts of a series that is a ratio and so cannot be added up, or else None."""
        return self.structure.share(series)

    def dated_values(self) -> dict[str, ByDatePlaceAge]:
        """Return every parameter and factor under the dated measures, with no rule in force."""
        idle = [np.reshape(rule.extremes[0], (1, 1, -1)) for rule in self.inputs.rules]
        return values_in_force(self.structure, self.inputs.schedule, idle)

    def dated_effects(self, day: int) -> Effects:
        """Return what the dated measures together do on one day."""
        return on_day(self.inputs.schedule, day).effects

    def values_before_measures(self) -> dict[str, ByPlaceAge]:
        """Return every parameter and factor on the first date, as if there were no measures."""
        schedule = self.inputs.schedule._replace(effects={}, rule_effects=())
        return values_in_force(self.structure, on_day(schedule, 0), [])

    def profile(self, growth: Array) -> Profile:
        """Return what goes with one infection a day, if those have grown by `growth` a week."""
        values, state = self.values_before_measures(), self.inputs.initial
        return profile_of(self.structure, self.geography, values, state, growth)

    @property
    def disease(self) -> Disease:
        """Gather all that R0 depends on."""
        tables, initial = self.inputs.schedule.parameters, self.inputs.initial
        return Disease(self.structure, self.geography, self.dates, tables, initial, self.r0_for)

    @cached_property
    def r0_per_beta(self) -> Array:
        """Return the R0 [place or 1] of each place on its own, at `beta` = 1."""
        return self.disease.r0_per_beta()

    def is_off(self, parameter: str) -> bool:
        """Tell whether a parameter is zero throughout, as that of an unused intervention is."""
        table = self.inputs.schedule.parameters.get(parameter)
        return table is not None and not is_jax(table) and not table.any()


def run_dates(start: DateLike, end: DateLike) -> NDArray[np.datetime64]:
    """List the dates from `start` to `end`, both included."""
    first, last = as_day(start), as_day(end)
    if last < first:
        raise InputError(f"end: {last} is before the start, {first}. Swap or mend the dates.")
    limits.require_at_most(
        int((last - first) / ONE_DAY), limits.DAYS, "days", "Bring `end` nearer."
    )
    return np.arange(first, last + ONE_DAY)
