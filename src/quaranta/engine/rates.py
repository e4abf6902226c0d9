"""The rates of a model's transitions under one day's values, on NumPy and JAX alike."""

import copy
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, Self, TypeAlias

from quaranta.arrays import Array, ByCellAge, ByPlaceAge, namespace
from quaranta.engine.inputs import Structure, values_at
from quaranta.models.equations import TRACE, Exposure
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.models.sojourn import passage_rates
from quaranta.policy.effects import contacts_in
from quaranta.policy.measure import TRANSMISSION

State: TypeAlias = dict[str, ByCellAge]
"""People by compartment."""


class Rates:
    """The rates are a model's formulas, evaluated with one day's values and contacts.

    Where they depend on the state or the time, call `at` before reading them.
    """

    def __init__(
        self,
        structure: Structure,
        network: Any,
        contacts: Mapping[str, Array],
        values: Mapping[str, Array],
    ) -> None:
        self.structure, self.model, self.equations = (
            structure,
            structure.model,
            structure.model.equations,
        )
        self.values = self.days_values = values
        self.coupling = structure.coupling(network, values)
        if not structure.varying:
            self._work_out_rates()
        self.pooled = not contacts
        self.contacts = _contacts_in_force(contacts, values)

    def at(self, state: State, elapsed: Array = 0.0) -> Self:
        """Return the dynamics with every rate as it is in this state, `elapsed` into the day."""
        if not self.structure.varying:
            return self
        return self._among({n: self.coupling.residents(x) for n, x in state.items()}, elapsed)

    def linearised(self, residents: State) -> Self:
        """Do as `at`, with a trace of the infected that keeps each rate per person defined."""
        if not self.structure.varying:
            return self
        counted = (p.source for p in self.model.passages if p.kind == "counted")
        traces = {name: residents[name] + TRACE for name in (*self.model.infected, *counted)}
        return self._among(residents | traces, 0.0)

    def _among(self, residents: State, elapsed: Array) -> Self:
        now = copy.copy(self)
        vars(now).pop("passage_rates", None)
        now.values = values_at(self.structure, self.days_values, residents, elapsed)
        now._work_out_rates()
        return now

    def _work_out_rates(self) -> None:
        # Strata and stages repeat their formulas, and each is evaluated once.
        equations, rate, weight = self.equations, cache(self._rate), cache(self._weight)
        self.rates = [
            rate(law.own, at in equations.by_hand) for at, law in enumerate(equations.laws)
        ]
        self.factors = [
            rate(e.factor, e.pathway not in equations.forces) for e in equations.exposures
        ]
        self.weights = {
            name: {each: weight(pathway.reach, w) for each, w in pathway.weights.items()}
            for name, pathway in equations.pathways.items()
        }

    def _value(self, formula: Expression) -> Array:
        """Evaluate a rate. One that the state or the time would turn negative stops at zero."""
        value = evaluate(formula, self.values)
        if self.structure.varying.isdisjoint(names_in(formula)):
            return value
        return namespace(value).where(value < 0, 0.0, value)

    def _rate(self, formula: Expression, infects_by_hand: bool) -> Array:
        value = self._value(formula)
        return value * self.values[TRANSMISSION] if infects_by_hand else value

    def _weight(self, reach: str, formula: Expression) -> Array:
        if reach != "mixing":
            return self._value(formula)
        return self.coupling.by_presence(self._value(formula) * self.values[TRANSMISSION])

    @cached_property
    def passage_rates(self) -> list[ByPlaceAge]:
        """Return the rate per person of each entry of V."""
        rates = passage_rates(self.model, self.values)
        return [namespace(r).maximum(r, 0.0) for r in rates] if self.structure.varying else rates

    @property
    def _cell_factors(self) -> list[tuple[Exposure, ByCellAge]]:
        # Not cached: a value that is first traced within a step cannot be used after it.
        return list(
            zip(self.equations.exposures, map(self.coupling.by_home, self.factors), strict=True)
        )


def _contacts_in_force(matrices: Mapping[str, Array], values: Mapping[str, Array]) -> Array | None:
    """Sum the settings' contacts [..., age, contact_age]. The lower of two ages' factors holds."""
    total = None
    for setting, matrix in (matrices or {"all": None}).items():
        factor = values.get(contacts_in(setting))
        if factor is not None:
            xp = namespace(factor)
            factor = xp.minimum(factor[..., :, None], factor[..., None, :])
            matrix = factor if matrix is None else matrix * factor
        total = matrix if total is None else total + matrix
    return total
