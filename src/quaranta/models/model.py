"""A disease as a list of transitions. Everything else about it is derived from that list."""

import keyword
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

from quaranta.deprecation import renamed
from quaranta.errors import Problems, unknown
from quaranta.models.expression import Expression, is_proportional, names_in, parse, with_ratios

INFECTION = "infection"
"""In a rate, the force of infection."""

RESERVED = frozenset(
    {INFECTION, "transmission", "mobility", "population", "R0", "Rt", "days_in_force"}
    | {"scenario", "date", "place", "age", "run", "draw", "quantile"}
)
IN_RESULTS = frozenset(
    {"name", "region", "area", "charted_area", "sector", "susceptible_share"}
    | {"figure", "figures", "curve", "curves"}
)
"""Names that stand beside a model's series in the results. A parameter may bear them."""


@dataclass(frozen=True)
class Transition:
    """People pass from `source` to `target` at `rate` per person and day.

    Transitions with a `name` are counted in the results; those that share one are summed.
    """

    source: str
    target: str
    rate: str | float
    name: str | None = None

    @cached_property
    def expression(self) -> Expression:
        return parse(self.rate)

    @cached_property
    def infects(self) -> bool:
        return INFECTION in names_in(self.expression)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compartmental model. The first compartment holds the susceptible.

    Attributes:
        infectious: the transmission rate of each infectious compartment.
        homebound: compartments that mix only where they live.
        absent: compartments that are out of the mixing population altogether.
        parameters: default values, as numbers or as formulas of other parameters.
        derived: further series, as formulas of compartments, named transitions and parameters.
        labels: what a report calls each series.
        headline: the series that a report leads with.
    """

    compartments: Sequence[str]
    transitions: Sequence[Transition]
    _: KW_ONLY
    infectious: Mapping[str, str | float]
    homebound: Sequence[str] = ()
    absent: Sequence[str] = ()
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    derived: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    headline: Sequence[str] = ()
    name: str = "declared"
    source: str = ""

    def __post_init__(self) -> None:
        with Problems() as problems:
            self._check_compartments(problems)
            self._check_transitions(problems)
        with Problems() as problems:
            self._check_names(problems)

    def __repr__(self) -> str:
        lines = [f"Model {self.name}: {', '.join(self.compartments)}"]
        for step in self.transitions:
            counted = f"  ({step.name})" if step.name else ""
            lines.append(f"  {step.source} → {step.target} at {step.rate}{counted}")
        lines += [f"  {name} infects at {rate}" for name, rate in self.infectious.items()]
        return "\n".join(lines)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.equations == other.equations

    def __hash__(self) -> int:
        return hash(self.equations)

    @cached_property
    def equations(self) -> Hashable:
        """All that the dynamics depend on: models equal in this share compiled programs."""
        return (
            tuple(self.compartments),
            tuple((t.source, t.target, t.expression, t.name) for t in self.transitions),
            tuple(self.infectiousness.items()),
            tuple(self.formulas.items()),
            tuple(sorted(self.homebound)),
            tuple(sorted(self.absent)),
        )

    @cached_property
    def infectiousness(self) -> dict[str, Expression]:
        return {name: parse(rate) for name, rate in self.infectious.items()}

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        return {name: with_ratios(parse(text), self.series) for name, text in self.derived.items()}

    @property
    def susceptible(self) -> str:
        return self.compartments[0]

    @cached_property
    def travelling(self) -> tuple[str, ...]:
        staying = {*self.homebound, *self.absent}
        return tuple(name for name in self.compartments if name not in staying)

    @cached_property
    def infections(self) -> dict[int, Transition]:
        """The transitions that the force of infection drives, by position."""
        return {index: step for index, step in enumerate(self.transitions) if step.infects}

    @cached_property
    def at_risk(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step.source for step in self.infections.values()))

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The compartments whose people are infectious, or may become so without new infection."""
        back = [(t.target, t.source) for t in self.transitions if t.source not in self.at_risk]
        return self._reachable(self.infectious, back)

    @cached_property
    def never_infected(self) -> tuple[str, ...]:
        """The compartments to which no infection leads, such as that of the vaccinated."""
        entries = [*self.infected, *(step.target for step in self.infections.values())]
        after = self._reachable(entries, [(t.source, t.target) for t in self.transitions])
        return tuple(name for name in self.compartments if name not in after)

    @cached_property
    def once_infected(self) -> tuple[str, ...]:
        """The compartments that can be reached only through infection, present or past.

        One that is reached both ways, such as an R that vaccination also fills, is neither this
        nor `never_infected`: its count does not tell how many of its people were infected.
        """
        steps = (t for t in self.transitions if not t.infects and t.target not in self.infected)
        starts = [*self.at_risk, *self.never_infected]
        spared = self._reachable(starts, [(t.source, t.target) for t in steps])
        return tuple(name for name in self.compartments if name not in spared)

    @cached_property
    def ill(self) -> tuple[str, ...]:
        """The infected, and those whose infection has yet to reach its outcome, as in hospital.

        Losing immunity is no such outcome, nor is an exit that those at risk take at the same rate.
        """
        steps = self.transitions
        ordinary = {(t.target, t.expression) for t in steps if t.source in self.at_risk}
        outcomes = {t.target for t in steps if t.source in self.infected} - {self.susceptible}
        waned, confined = set(self.at_risk) - outcomes, {*self.absent, *self.homebound}
        passing = {
            t.source
            for t in steps
            if (t.target, t.expression) not in ordinary
            and (t.target not in waned or t.source in confined)
        }
        return tuple(name for name in self.once_infected if name in {*passing, *self.infected})

    def _reachable(self, starts: Iterable[str], edges: list[tuple[str, str]]) -> tuple[str, ...]:
        found = set(starts)
        while more := {head for tail, head in edges if tail in found} - found:
            found |= more
        return tuple(name for name in self.compartments if name in found)

    @cached_property
    def named_transitions(self) -> dict[str, tuple[int, ...]]:
        """The transitions summed in each series of incidence. `infections` is always there."""
        named = {"infections": tuple(self.infections)}
        for name in dict.fromkeys(step.name for step in self.transitions if step.name):
            named[name] = tuple(i for i, t in enumerate(self.transitions) if t.name == name)
        return named

    @cached_property
    def series(self) -> tuple[str, ...]:
        return (*self.compartments, *self.named_transitions, *self.derived)

    def is_incidence(self, series: str) -> bool:
        """Whether a series counts events since the day before, and not prevalence on a date."""
        parts = names_in(self.formulas.get(series, series))
        return any(name in self.named_transitions for name in parts)

    counters, is_flow = renamed("named_transitions"), renamed("is_incidence")

    @cached_property
    def leading(self) -> tuple[str, ...]:
        """The series to show first: the headline, or else the last named events and the sick."""
        named = [name for name in self.named_transitions if name != "infections"] or ["infections"]
        sick = [name for name in self.absent if name in self.ill]
        return tuple(self.headline) or (named[0], (sick or list(self.infectious))[0])

    def label(self, series: str) -> str:
        plain = f"people in {series}" if series in self.compartments else series.replace("_", " ")
        return self.labels.get(series, plain)

    @cached_property
    def needs(self) -> tuple[str, ...]:
        """The parameters that the equations mention."""
        rates = (step.expression for step in self.transitions)
        names = names_in(*rates, *self.infectiousness.values(), *self.formulas.values())
        return tuple(name for name in names if name != INFECTION and name not in self.series)

    def _check_compartments(self, problems: Problems) -> None:
        for key in ("infectious", "homebound", "absent"):
            self._require_compartments(problems, key, getattr(self, key))
        if not self.infectious:
            problems.add('infectious: nobody is infectious. Write, say, { I = "beta" }.')
        for name in self.absent:
            if name in self.infectious or name in self.homebound:
                problems.add(f"absent: {name} meets nobody, so cannot be infectious or homebound.")
        for key, texts in (("infectious", self.infectious), ("derived", self.derived)):
            for name, text in texts.items():
                with problems.at(f"{key}.{name}"):
                    parse(text)

    def _check_transitions(self, problems: Problems) -> None:
        for step in self.transitions:
            where = f"transition {step.source} → {step.target}"
            self._require_compartments(problems, where, (step.source, step.target))
            if step.source == step.target:
                problems.add(f"{where}: it must lead to another compartment.")
            with problems.at(where):
                if step.infects and not is_proportional(step.expression, INFECTION):
                    problems.add(f"{where}: write the rate as 'infection' times a factor.")
                if step.infects and step.source in (*self.absent, *self.infectious):
                    problems.add(f"{where}: the absent and the infectious cannot be infected.")

    def _require_compartments(self, problems: Problems, where: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.compartments:
                problems.add(f"{where}: {unknown('compartment', name, self.compartments)}")

    def _check_names(self, problems: Problems) -> None:
        if not self.infections:
            problems.add("transitions: none infects anybody. Give one the rate 'infection'.")
        for name in (*self.series, *self.needs):
            if not is_usable_name(name):
                problems.add(
                    f"{name!r} cannot name a compartment, transition or parameter. Use letters, "
                    f"digits and _, and none of {', '.join(sorted(RESERVED))}."
                )
            if self.series.count(name) > 1:
                problems.add(f"{name!r} names two things. Rename one of them.")
        taken = {*IN_RESULTS, *(f"day_{name}" for name in self.series)}  # as in peak_day_I
        for name in filter(taken.__contains__, self.series):
            problems.add(f"{name!r} has a meaning of its own in the results. Choose another name.")
        rates = (step.expression for step in self.transitions)
        for name in set(names_in(*rates, *self.infectiousness.values())) & set(self.series):
            problems.add(f"a rate mentions {name}. Rates are per person: use parameters only.")
        if INFECTION in names_in(*self.infectiousness.values(), *self.formulas.values()):
            problems.add("only the rate of a transition can mention 'infection'.")
        for name in set(names_in(*self.formulas.values())) & set(self.derived):
            problems.add(f"derived: {name} is itself derived. Write out its formula.")
        for name in (*self.labels, *self.headline):
            if name not in self.series:
                problems.add(f"labels or headline: {unknown('series', name, self.series)}")


def is_usable_name(name: str) -> bool:
    return (
        name.isidentifier()
        and not keyword.iskeyword(name)
        and name not in RESERVED
        and unicodedata.is_normalized("NFKC", name)
    )
