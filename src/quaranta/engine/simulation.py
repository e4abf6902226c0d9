"""A simulation asks what becomes of this disease, in these places, under these measures."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from quaranta.engine.couplings import COUPLINGS
from quaranta.engine.declaration import LoweredDeclaration, run_dates
from quaranta.engine.inputs import (
    holds_jax,
)
from quaranta.engine.lower import lower
from quaranta.engine.reading import read_parts
from quaranta.engine.step_size import check_rates, steps_by_day
from quaranta.engine.underway import AMOUNTS, FACTORS
from quaranta.engine.whole_people import in_whole_people
from quaranta.errors import InputError, Problems, unknown
from quaranta.jobs.jax_setup import configure_jax_if_imported
from quaranta.keys import (
    R0,
    R0_FOR,
    Estimated,
    Key,
    bears_on_r0,
    parameter_key,
    position,
    with_parameters,
)
from quaranta.policy.continuation import Continuation
from quaranta.policy.dates import is_traced
from quaranta.policy.measure import Measure
from quaranta.policy.values import Value

__all__ = ["Simulation", "run_dates"]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(LoweredDeclaration):
    """A simulation decides one run. It is checked when made, and all problems come together.

    Attributes:
        parameters: numbers, tables by place, region or age, or formulas of other parameters.
            `R0` may stand in for `beta`. `offspring_dispersion` adds superspreading to any model.
        initial: people by compartment, taken out of the susceptible.
        underway: an epidemic that is underway, which fills the compartments not in `initial`.
        capacities: amounts by place, such as beds, for rates and conditions to mention.
        caution: people's own response to recent counts in their place. A fit of a calendar's
            effects adds one to estimate, unless this is given or is `False`.
        coupling: `none`, `exposure`, `commuting` or `residence`. By default `commuting` if the
            geography has flows.
        substeps: Runge-Kutta steps a day. By default as many as the fastest rate needs.
        chance: a seed and the number of a run, for a stochastic run in whole people.
            `particle_filter` gives ones whose past agrees with counts.
        series_errors: a posterior's estimate of the model's error in each counted series. It is
            added to the results, and to what rules read, but has no other part in the dynamics.
        r0_for: what a stated `R0` describes, as an `R0For` or a mapping of its fields.
        baseline: the simulation of which this one is a change. A stated `R0` holds there.
    """

    _: KW_ONLY
    baseline: "Simulation | None" = None

    def __post_init__(self) -> None:
        configure_jax_if_imported()
        with Problems() as problems:
            self._set(coupling=self._checked_coupling(problems))
            with problems.at():
                self._set(dates=run_dates(self.start, self.end))
            if "dates" not in vars(self):
                self._set(dates=np.array(["0001-01-01"], dtype="datetime64[D]"))
            self._set(**read_parts(self, problems))
            per_beta = self.baseline.r0_per_beta if self.baseline and self.states_r0 else None
            structure, inputs = lower(self, problems, per_beta)
            if self.chance is not None:
                problems.raise_any()
                inputs = in_whole_people(self, inputs, self.chance)
            self._set(structure=structure, inputs=inputs)
            steps = check_rates(self)
            self._set(steps_needed=None if steps is None else int(steps))
            if self.chance is not None:
                schedule = inputs.schedule._replace(steps=steps_by_day(self))
                self._set(inputs=inputs._replace(schedule=schedule))

    def __repr__(self) -> str:
        names = ", ".join(measure.name for measure in self.measures) or "none"
        return (
            f"Simulation of {self.model.name} from {self.dates[0]} to {self.dates[-1]}\n"
            f"  {self.geography!r}, coupling {self.coupling}\n  measures: {names}"
        )

    def adding(self, *measures: Measure) -> Self:
        """Return the same simulation with more measures, or with a calendar continued."""
        found = list(self.measures)
        for each in measures:
            found = each.applied_to(found) if isinstance(each, Continuation) else [*found, each]
        return replace(self, measures=tuple(found))

    def with_values(self, values: Mapping[str, Any] | Mapping[Key, Any]) -> Self:
        """Return the same simulation with other values, each named by its key in a study file.

        For example `parameters.beta`, `initial.E`, `measures.lockdown.scale.transmission`,
        `measures.0.start`, `moves."first.flight".share` or `end`. Values may be JAX's.

        Under a stated R0 a change keeps `beta`. R0 goes on holding only with a posterior's
        estimates, and with the parameters that are given beside a new R0 and were not zero.
        """
        return replace(self, **self.fields_with(values))

    def fields_with(self, values: Mapping[str, Any] | Mapping[Key, Any]) -> dict[str, Any]:
        """Return the fields that `with_values` changes, to be replaced together with others."""
        by_key = {self._key(text): value for text, value in values.items()}
        changes: dict[str, Any] = {}
        for key, value in by_key.items():
            if key[0] != R0_FOR:
                changes[key[0]] = _changed(changes.get(key[0], vars(self).get(key[0])), key, value)
        if self.states_r0 or parameter_key(R0) in by_key:
            estimated = {self._key(text) for text in values if isinstance(text, Estimated)}
            changes |= self._where_r0_holds(by_key, estimated)
        configure_jax_if_imported()
        if holds_jax(dict(values.items())) or any(map(is_traced, values.values())):
            # The steps cannot be chosen from traced values.
            changes.setdefault("substeps", self.substeps or self.steps_needed)
        return changes

    def _where_r0_holds(self, values: Mapping[Key, Any], estimated: set[Key]) -> dict[str, Any]:
        """Return the `baseline` or the `r0_for` of the simulation that has these values."""
        if self.r0_for.each_scenario:
            return {}
        bearing = {key: value for key, value in values.items() if bears_on_r0(key)}
        if parameter_key(R0) in values.keys() - estimated:
            estimated |= {key for key in bearing if key.parameter and not self.is_off(key[1])}
        # The baseline's own value of something that is overridden here.
        aside = {Key(key[1:]): value for key, value in values.items() if key[0] == R0_FOR}
        if self.baseline or bearing.keys() - estimated:
            baseline = self.baseline or self
            revised = aside | {key: v for key, v in bearing.items() if key in estimated}
            estimates: dict[str, Any] = {Estimated(key): value for key, value in revised.items()}
            return {"baseline": baseline.with_values(estimates) if estimates else baseline}
        held = {key[1]: value for key, value in aside.items() if key.parameter}
        return {R0_FOR: self.r0_for.holding(self.model, held)} if held else {}

    def _key(self, text: str | Key) -> Key:
        return self._keys.get(text) or self._keys.setdefault(text, Key.parse(text, self))

    @cached_property
    def _keys(self) -> dict[str | Key, Key]:
        return {}

    def _unchecked(self, **fields: Any) -> Self:
        """Return a copy with other fields, without reading and lowering it all again."""
        changed = copy.copy(self)
        changed._set(**fields)
        return changed

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _checked_coupling(self, problems: Problems) -> str:
        has_flows = self.geography.flows is not None
        name = self.coupling or ("commuting" if has_flows else "none")
        if name not in COUPLINGS:
            problems.add(f"coupling: {unknown('coupling', name, COUPLINGS)}")
        elif COUPLINGS[name].needs_flows and not has_flows:
            problems.add(
                f"coupling: {name} needs flows. Give the geography a table of them, or "
                'flows = "modelled" if the places have coordinates.'
            )
        else:
            return name
        return "none"


def _changed(old: Any, key: Key, value: Value) -> Any:
    """Return the field of a simulation that `key` lies in, with `value` in place."""
    match key:
        case ["start" | "end" | "coupling" | "substeps" | "chance" | "series_errors"]:
            return value
        case ["parameters", name]:
            return with_parameters(old, {name: value})
        case ["initial" | "capacities", name]:
            return {**old, name: value}
        case [("measures" | "moves" | "imports") as part, name, attribute, *entry]:
            if (at := position(old, name)) is None:
                raise unknown(part.removesuffix("s"), name, [item.name for item in old])
            item = _changed_item(old[at], key, [attribute, *entry], value)
            return (*old[:at], item, *old[at + 1 :])
        case ["underway", name] if old and name in (*AMOUNTS, *FACTORS):
            return replace(old, **{name: value})
        case ["caution", name] if old and name in old._fields:
            return old._replace(**{name: value})
    raise unknown("value", str(key), ["parameters.NAME", "initial.NAME", "measures.NAME.KEY"])


def _changed_item(item: Any, key: Key, path: Sequence[str], value: Value) -> Any:
    """A measure, a level, a move or an import, with `value` at the end of `path`."""
    attribute, *entry = path
    if isinstance(item, Measure):
        keys, changed = list(type(item).model_fields), item.changed
    else:
        keys, changed = list(item.__dataclass_fields__), partial(replace, item)
    if attribute not in keys:
        raise unknown("key", attribute, keys)
    if not entry:
        return changed(**{attribute: value})
    if not isinstance(entries := getattr(item, attribute), Mapping):
        raise InputError(f"{key}: {attribute} has no entries. Give it as a whole.")
    if attribute == "levels" and entry[1:]:
        if entry[0] not in entries:
            raise unknown("level", entry[0], entries)
        entry, value = entry[:1], _changed_item(entries[entry[0]], key, entry[1:], value)
    return changed(**{attribute: {**entries, ".".join(entry): value}})
