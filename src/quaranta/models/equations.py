"""The equations write a declaration out: each transition's law, who is infected, and F and V.

F holds the slopes of new infections by the infected, and V every other passage between infected
compartments (van den Driessche and Watmough, 2002). Both are found here as formulas.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

from quaranta.models import algebra
from quaranta.models.algebra import POPULATION, drivers, over, plus, reachable, slope, times
from quaranta.models.declaration import ModelDeclaration
from quaranta.models.expression import (
    ALL_AGES,
    RATIO,
    Call,
    Expression,
    names_in,
    parse,
    substitute,
    walk,
    with_ratios,
)
from quaranta.models.transition import INFECTION, Transition

TIME = "t"
AGEING = "#ageing"
"""The rate at which each band is left for the next."""
TRACE = 1e-9  # of a person: keeps a share defined where there is nobody


class Law(NamedTuple):
    """A law is a rate per person, or people a day: `own`, plus each force times its factor."""

    own: Expression
    forces: Mapping[str, Expression]
    is_count: bool
    may_run_out: bool  # it does not slow down as its source empties


class Pathway(NamedTuple):
    """A pathway is a weighted sum of the infectious, met through couplings or at home."""

    reach: Literal["mixing", "own age", "all ages"]
    weights: Mapping[str, Expression]


class Exposure(NamedTuple):
    """An exposure is an entry of F: a rate per person of `factor` times the pathway's sum."""

    position: int
    pathway: str
    factor: Expression


class Passage(NamedTuple):
    """A passage is an entry of V. Shedding takes nobody away, and ageing leads to the next band."""

    source: str
    target: str | None
    rate: Expression
    kind: Literal["moving", "counted", "shedding", "ageing"] = "moving"


class Equations:
    """The equations of a model are formulas. Transitions are known by their position."""

    def __init__(self, model: ModelDeclaration) -> None:
        self.model, self.steps = model, model.transitions
        self.counts = {*model.compartments, POPULATION}
        self.meanings = {name: plus(*members) for name, members in model.sums.items()}
        self.meanings |= {n: substitute(parse(f), self.meanings) for n, f in model.derived.items()}
        self._written: dict[Expression, Expression] = {}

    def written_out(self, formula: Expression) -> Expression:
        """Spell out sums and derived series, and make division safe where there is nobody."""
        if formula not in self._written:  # each draw and each point of a sweep asks again
            self._written[formula] = with_ratios(substitute(formula, self.meanings), self.counts)
        return self._written[formula]

    @cached_property
    def forces(self) -> dict[str, dict[str, Expression]]:
        """Return the transmission rate of each infectious compartment, for each force."""
        model = self.model
        declared = ({INFECTION: model.infectious} if model.infectious else {}) | dict(model.forces)
        return {
            force: {
                member: self.written_out(parse(rate))
                for name, rate in rates.items()
                for member in model.members(name)
            }
            for force, rates in declared.items()
        }

    @cached_property
    def amounts(self) -> dict[int, Expression]:
        """Return the formulas that are people a day, by position."""
        return {
            position: self.written_out(step.expression)
            for position, step in enumerate(self.steps)
            if step.count is not None or step.source is None
        }

    @cached_property
    def totals(self) -> tuple[str, ...]:
        """Name the parameters that are people a day: those declared, and a count's only factor."""
        counts = {*self.counts, *self.model.totals}
        rates = [s.expression for at, s in enumerate(self.steps) if at not in self.amounts]
        elsewhere = {*names_in(*map(self.written_out, rates), *self.transmission_rates), TIME, "pi"}
        found = list(self.model.totals)
        for amount in self.amounts.values():
            for term in algebra.total_terms(amount, counts):
                factors = [name for name in algebra.factors_of(term) if name not in counts]
                found += factors if len(factors) == 1 and factors[0] not in elsewhere else []
        return tuple(dict.fromkeys(found))

    @property
    def transmission_rates(self) -> list[Expression]:
        return [rate for rates in self.forces.values() for rate in rates.values()]

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        return tuple(self._law(position, step) for position, step in enumerate(self.steps))

    def _law(self, position: int, step: Transition) -> Law:
        formula, is_count = self.written_out(step.expression), position in self.amounts
        if is_count:
            is_total = any(algebra.total_terms(formula, self.counts))
            formula = algebra.with_totals_split(formula, {*self.counts, *self.totals})
            if step.among:
                everyone = plus(*step.among, TRACE * len(step.among))
                formula = times(formula, over(plus(step.source, TRACE), everyone))
            elif step.source and not is_total and algebra.vanishes(formula, [step.source]):
                formula, is_count = over(formula, step.source), False
        parts = algebra.linear_parts(formula, self.forces) or {None: formula}
        own = parts.get(None, 0.0)
        forces = {name: factor for name, factor in parts.items() if name}
        divisors = (
            p.arguments[1] for p in walk(own) if isinstance(p, Call) and p.function == RATIO
        )
        by_source = step.source and any(algebra.vanishes(d, [step.source]) for d in divisors)
        is_driven = forces or drivers(own) & set(self.model.compartments) - {step.source}
        may_run_out = bool(step.source) if is_count else bool(by_source and not is_driven)
        return Law(own, forces, is_count, may_run_out)

    @cached_property
    def mentioned(self) -> list[str]:
        """List every name that the flows depend on."""
        parts = (part for law in self.laws for part in (law.own, *law.forces.values()))
        return names_in(*parts, *self.transmission_rates)

    def driven_by(self, position: int) -> set[str]:
        """Name the compartments that drive a transition by its own formula, its source aside."""
        step = self.steps[position]
        others = set(self.model.compartments) - {step.source, *step.among}
        return drivers(self.laws[position].own) & others

    @cached_property
    def infections(self) -> tuple[int, ...]:
        """Find the transitions that infect: those that a force drives, and those written by hand.

        One of the second kind is driven by compartments to which infections in turn lead.
        """
        steps, model = self.steps, self.model
        forced = {position for position, law in enumerate(self.laws) if law.forces}
        by_hand = {
            position
            for position, step in enumerate(steps)
            if position not in forced and self.driven_by(position)
            and step.target not in (None, model.susceptible)
            and (step.source or step.target not in model.reservoirs)
        }  # fmt: skip
        while wrong := self._not_infections(forced, by_hand):
            by_hand -= wrong
        return tuple(sorted(forced | by_hand))

    def _not_infections(self, forced: set[int], by_hand: set[int]) -> set[int]:
        """Find the candidates written by hand that cannot be infections, given the others."""
        steps, every = self.steps, forced | by_hand
        edges, first = self._edges(every), self.model.susceptible
        after = {
            p: reachable([steps[p].target], [e for e in edges if e[0] != first]) for p in every
        }
        spreading = {name for rates in self.forces.values() for name in rates}
        causes = {p: self.driven_by(p) | (spreading if p in forced else set()) for p in every}
        every_cause, every_after = set().union(*causes.values()), set().union(*after.values())
        if idle := {p for p in by_hand if not (after[p] & every_cause and causes[p] & every_after)}:
            return idle
        # Such as tracing, or care that slows as wards fill: its source is infected already.
        return {
            p
            for p in by_hand
            if steps[p].source in every_after
            and reachable([steps[p].source], [e for e in edges if e[0] != first]) & every_cause
            and not self._starts_anew(steps[p].source, every_after, edges)
        }

    def _starts_anew(self, name: str, after: set[str], edges: list) -> bool:
        """Tell whether a compartment holds a kind of susceptible to which people return."""
        return name == self.model.susceptible or (
            not any(tail == name and head in after for tail, head in edges)
            and all(name not in self.driven_by(p) for p in range(len(self.steps)))
            and all(name not in rates for rates in self.forces.values())
        )

    def _edges(self, infections: Collection[int]) -> list[tuple[str, str | None]]:
        """List every way from one compartment to another but infection, with shedding."""
        return [
            (tail, step.target)
            for position, step in enumerate(self.steps)
            if position not in infections
            for tail in self._tails(position)
        ]

    def _tails(self, position: int) -> Collection[str]:
        step = self.steps[position]
        if step.source:
            return [step.source]
        return sorted(self.driven_by(position)) if step.target in self.model.reservoirs else []

    @cached_property
    def edges(self) -> list[tuple[str, str | None]]:
        return self._edges(self.infections)

    @cached_property
    def spreading(self) -> tuple[str, ...]:
        """Name the compartments that infect."""
        entered = [self.steps[position].target for position in self.infections]
        sources = {self.steps[position].source for position in self.infections}
        after = reachable(entered, [edge for edge in self.edges if edge[0] not in sources])
        by_hand = set().union(*map(self.driven_by, self.infections)) & after - sources
        by_force = [name for rates in self.forces.values() for name in rates]
        return tuple(dict.fromkeys([*by_force, *self.model.in_order(by_hand)]))

    @cached_property
    def _new_infections(self) -> tuple[dict[str, Pathway], list[Exposure]]:
        pathways = {name: Pathway("mixing", rates) for name, rates in self.forces.items()}
        exposures = []
        for position in self.infections:
            law, source = self.laws[position], self.steps[position].source
            exposures += [Exposure(position, *entry) for entry in law.forces.items()]
            own = over(law.own, source) if law.is_count and source else law.own
            for name, pathway, factor in self._by_hand(own):
                pathways[name] = pathway
                exposures.append(Exposure(position, name, factor))
        used = {exposure.pathway for exposure in exposures}
        return {name: each for name, each in pathways.items() if name in used}, exposures

    def _by_hand(self, rate: Expression) -> Iterator[tuple[str, Pathway, Expression]]:
        rate, sums = algebra.without_age_sums(rate)
        found = {name: Pathway("own age", {name: 1.0}) for name in self.spreading}
        for name, summed in sums.items():
            weights = {each: slope(summed, each) for each in self.spreading}
            found[name] = Pathway("all ages", {k: w for k, w in weights.items() if w != 0.0})
        back = {name: Call(ALL_AGES, (summed,)) for name, summed in sums.items()}
        for name, pathway in found.items():
            if pathway.weights and (factor := slope(rate, name)) != 0.0:
                yield name, pathway, substitute(factor, back)

    @property
    def pathways(self) -> dict[str, Pathway]:
        return self._new_infections[0]

    @property
    def exposures(self) -> list[Exposure]:
        return self._new_infections[1]

    def exposed_to(self, pathway: str) -> list[str | None]:
        """Name the compartments that can be infected along a pathway."""
        sources = (self.steps[e.position].source for e in self.exposures if e.pathway == pathway)
        return list(dict.fromkeys(sources))

    @cached_property
    def by_hand(self) -> frozenset[int]:
        """Find the infections whose own formula is driven by the infectious."""
        return frozenset(e.position for e in self.exposures if e.pathway not in self.forces)

    @cached_property
    def of_all_ages(self) -> frozenset[int]:
        """Find the counts that are those of a whole place, whichever band works them out."""
        return frozenset(
            position
            for position, amount in self.amounts.items()
            if algebra.degree(amount, self.counts) > 0 and not algebra.adds_up(amount, self.counts)
        )

    def passages_given(self, infected: Collection[str]) -> tuple[Passage, ...]:
        """List the entries of V, given which compartments are infected."""
        found = []
        for position, (step, law) in enumerate(zip(self.steps, self.laws, strict=True)):
            if position in self.infections:
                continue
            if not step.source:
                shedding = (name for name in self._tails(position) if name in infected)
                found += [Passage(n, step.target, slope(law.own, n), "shedding") for n in shedding]
            elif law.is_count:
                found.append(
                    Passage(step.source, step.target, over(law.own, step.source), "counted")
                )
            else:
                found.append(Passage(step.source, step.target, law.own))
        return (*found, *(Passage(name, name, AGEING, "ageing") for name in self.model.who_ages))
