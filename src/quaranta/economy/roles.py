"""Finding a model's compartments of the dead and of patients, and the deaths from the disease.

A declaration need not say. The roles follow from its transitions, and from the words in its names
and labels where the transitions alone cannot tell the dead from the recovered.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache

from quaranta.models.algebra import linear_parts, reachable
from quaranta.models.expression import Expression, names_in, parse
from quaranta.models.model import Model, Transition
from quaranta.models.sums import shares_in

DEATH = re.compile(r"deaths?|dead|died|deceased|fatalities")
RECOVERY = re.compile(r"recovered|removed|discharged|immune")
HOSPITAL = re.compile(
    r"hosp|hospitals?|hospitali[sz](ed|ations?)|admissions?|admitted|icu|wards?|beds?|intensive"
    r"|(in)?patients?|ventilat(ed|ors?)"
)


class Roles:
    """The dead and the patients of one model, in which the series `deaths` counts deaths."""

    def __init__(self, model: Model, deaths: str) -> None:
        self.model, self.deaths = model, deaths
        self.steps = {
            position: step
            for position, step in enumerate(model.transitions)
            if step.source in model.people and position not in model.infections
        }

    @cached_property
    def dead(self) -> tuple[str, ...]:
        """The compartments that hold only the dead, of whatever cause, buried or not."""
        model = self.model
        stated = shares_in(model, self.deaths) or {}
        found = {
            name
            for name in self.final
            if name in model.absent
            or name in model.members(self.deaths)
            or (stated.get(name) == 1 and not self._is_called(name, RECOVERY))
            or self._is_called(name, DEATH, initial="D")
        }
        for position in self._called_deaths:
            step = self.steps[position]
            after = reachable([step.target] if step.target else [], self._edges)
            if after.isdisjoint(model.at_risk) and not self._also_takes_survivors(step):
                found |= after
        return model.in_order(found)

    @cached_property
    def final(self) -> set[str]:
        """The compartments that nobody leaves, but for another stratum of the same."""
        left = {
            step.source
            for step in self.model.transitions
            if not step.target or self._base(step.source) != self._base(step.target)
        }
        bases = set(map(self._base, left))
        return {name for name in self.model.people if self._base(name) not in bases}

    @cached_property
    def counted_deaths(self) -> tuple[int, ...]:
        """The transitions, by position, that the series `deaths` counts, of whatever cause."""
        model, parts = self.model, shares_in(self.model, self.deaths) or {}
        if set(parts.values()) != {1.0}:
            return ()
        named = {at for name in parts for at in model.named_transitions.get(name, ())}
        entering = {
            position
            for position, step in self.steps.items()
            if step.target in parts and step.source not in parts
        }
        found = named | entering
        return tuple(sorted(found)) if found <= set(self.steps) else ()

    @cached_property
    def disease_deaths(self) -> tuple[int, ...]:
        """The transitions, by position, by which the disease kills."""
        dying = {*self._called_deaths, *self.counted_deaths}
        dying |= {at for at, step in self.steps.items() if step.target in self.dead}
        if not any(map(self._is_of_the_disease, dying)):
            dying |= set(self._unnamed_exits())
        return tuple(sorted(filter(self._is_of_the_disease, dying)))

    def other_causes(self, position: int) -> Expression | None:
        """The part of a death rate that the well have too: `mu`, in a rate of `mu + alpha`."""
        step = self.steps[position]
        for other in self._of_the_well:
            names = set(names_in(other.expression))
            is_exit = other.target is None or other.target in self.dead
            if is_exit and other.count is None and names and names <= {*names_in(step.expression)}:
                return self.model.equations.written_out(other.expression)
        return None

    def patients(self, capacities: Collection[str]) -> dict[str, float]:
        """The share of each compartment that is in hospital, or sick enough to die."""
        model = self.model
        past = set(model.ill) - set(model.infected)
        whole = {name for name in self._sick if self._is_called(name, HOSPITAL)}
        whole -= set(model.infected)  # who may be named for where they are bound
        whole |= {name for name in past if self._is_called(name, HOSPITAL, initial="H")}
        whole |= set(self._admitted())
        dying = {self.steps[position].source for position in self.disease_deaths}
        whole |= dying - set(model.infected)
        shares: dict[str, float] = {}
        beds = [name for name in capacities if _has_word(name, HOSPITAL)]
        for series in (*self._named_for_hospital(), *self._filling(beds)):
            for name, share in (shares_in(model, series) or {}).items():
                shares[name] = min(max(share, shares.get(name, 0.0)), 1.0)
        if beds and not (whole or shares):  # the beds are for those who are past infecting
            whole = {name for name in past if not self._is_recovered(name)}
        shares |= dict.fromkeys(self._with_their_stages(whole), 1.0)
        return {name: shares[name] for name in model.in_order(shares) if name in self._sick}

    @cached_property
    def _edges(self) -> list[tuple[str | None, str | None]]:
        return [(step.source, step.target) for step in self.model.transitions]

    @cached_property
    def _of_the_well(self) -> list[Transition]:
        """Find what happens to people who need never have been infected."""
        well = {*self.model.susceptible_people, *self.model.never_infected}
        return [step for step in self.steps.values() if step.source in well]

    @cached_property
    def _sick(self) -> set[str]:
        """The living whom an infection has reached, and who have not recovered from it."""
        model = self.model
        recovered = (name for name in model.people if self._is_called(name, RECOVERY, initial="R"))
        spared = {*model.at_risk, *self.final, *self.dead, *recovered} - set(model.infected)
        return set(model.once_infected) - spared

    @cached_property
    def _called_deaths(self) -> list[int]:
        return [
            position
            for position, step in self.steps.items()
            if position in self.counted_deaths or _has_word(step.name or "", DEATH)
        ]

    def _is_background(self, step: Transition) -> bool:
        """Whether the well take the same step: at the same rate, or under a name of its own."""
        is_counted = any(self.steps[position] is step for position in self.counted_deaths)
        return any(
            (self._base(other.target) == self._base(step.target) and _same_pace(other, step))
            or (other.name is not None and other.name == step.name and not is_counted)
            for other in self._of_the_well
        )

    def _is_of_the_disease(self, position: int) -> bool:
        model, step = self.model, self.steps[position]
        if step.source in self.dead or self._is_background(step):
            return False
        if step.source in model.infected:
            return True
        exits = (None, *self.dead)
        natural = [other for other in self._of_the_well if other.target in exits]
        if step.source not in model.once_infected or not natural:
            return step.source in model.once_infected
        # Where the well die too, so do the recovered, though perhaps at a rate of their own.
        is_set_apart = step.name and all(other.name != step.name for other in natural)
        own = [s for s in self.steps.values() if self._base(s.source) == self._base(step.source)]
        dies_naturally_too = any(s.target in exits and self._is_background(s) for s in own)
        return bool(is_set_apart) or dies_naturally_too or not self._is_recovered(step.source)

    def _is_recovered(self, name: str) -> bool:
        """Whether its name says so, or all that lies ahead is death and being at risk again."""
        ahead = (
            step.target
            for step in self.steps.values()
            if self._base(step.source) == self._base(name) != self._base(step.target)
        )
        is_over = set(ahead) <= {None, *self.dead, *self.model.at_risk}
        is_patient = self._is_called(name, HOSPITAL, initial="H")
        return self._is_called(name, RECOVERY, initial="R") or (is_over and not is_patient)

    def _also_takes_survivors(self, death: Transition) -> bool:
        """Whether a death leads among the recovered, as it does in an R for the removed."""
        return any(
            (step.source, step.target) == (death.source, death.target)
            and position not in self._called_deaths
            and not self._is_background(step)
            for position, step in self.steps.items()
        ) or (death.target is not None and self._is_called(death.target, RECOVERY, initial="R"))

    def _unnamed_exits(self) -> Iterator[int]:
        """Find the exits of the sick, who have died if the recovered stay in the model."""
        model = self.model
        for position, step in self.steps.items():
            after = reachable([step.source], self._edges)
            recovers = not after <= {*model.ill, *self.dead}
            if step.target is None and step.name is None and step.source in model.ill and recovers:
                yield position

    def _admitted(self) -> Iterator[str]:
        """The compartments that the infected enter by admissions alone."""
        arrivals = [step for step in self.steps.values() if step.source in self.model.infected]
        for name in self.model.ill:
            names = [step.name or "" for step in arrivals if step.target == name]
            if names and all(_has_word(each, HOSPITAL) for each in names):
                yield name
        for step in self.steps.values():
            is_transfer = step.source not in self.model.infected and step.target in self.model.ill
            if is_transfer and _has_word(step.name or "", HOSPITAL):
                yield step.target

    def _named_for_hospital(self) -> Iterator[str]:
        for name in (*self.model.sums, *self.model.derived):
            # A daily flow that is written as a formula, such as admissions, fills no bed.
            is_flow = _has_word(name, re.compile(r"admissions?|admitted|new|daily"))
            if self._is_called(name, HOSPITAL) and not is_flow:
                yield name

    def _filling(self, beds: Collection[str]) -> Iterator[str]:
        """The series that these capacities are named after, or stand beside in a formula."""
        model = self.model
        written = (*model.derived.values(), *model.parameters.values())
        formulas = [*map(parse, written), *(step.expression for step in model.transitions)]
        for capacity in beds:
            yield re.sub("_(beds|capacity)$", "", capacity)
            for names in map(set, map(names_in, formulas)):
                if capacity in names and len(series := names & set(model.series)) == 1:
                    yield from series

    def _with_their_stages(self, names: set[str]) -> Iterator[str]:
        yield from names
        for whole, parts in self.model.sums.items():
            is_chain = list(parts) == [f"{whole}_{at + 1}" for at in range(len(parts))]
            if is_chain and not names.isdisjoint(parts):
                yield from parts

    @cached_property
    def _bases(self) -> dict[str, str]:
        by_length = sorted(self.model.sums.items(), key=lambda entry: -len(entry[0]))
        return {p: whole for whole, parts in by_length for p in parts if p.startswith(f"{whole}_")}

    def _base(self, name: str | None) -> str | None:
        """The compartment as it was declared, before strata and stages divided it."""
        return self._bases.get(name or "", name)

    def _is_called(self, name: str, words: re.Pattern[str], initial: str = "") -> bool:
        """Whether its label says so or, if it has none, its name or its customary letter."""
        base = self._base(name) or name
        if label := self.model.labels.get(name) or self.model.labels.get(base):
            is_mixed = words is DEATH and _has_word(label, RECOVERY)
            return (_has_word(label, words) or _has_word(name, words)) and not is_mixed
        is_initial = bool(initial and re.fullmatch(rf"{initial}(\d+|_\w+)?", name))
        return is_initial or _has_word(name, words)


def roles_of(model: Model, deaths: str) -> Roles:
    # Models with the same equations are equal, whatever their labels.
    return _roles(model, deaths, tuple(model.labels.items()))


@lru_cache(maxsize=64)
def _roles(model: Model, deaths: str, labels: Iterable[tuple[str, str]]) -> Roles:
    return Roles(model, deaths)


def _same_pace(one: Transition, other: Transition) -> bool:
    """Whether two rates are the same, or two counts the same multiple of their own sources."""
    paces = [
        linear_parts(step.expression, [step.source]) if step.count is not None else None
        for step in (one, other)
    ]
    if paces[0] and paces[1] and one.source in paces[0]:
        return paces[0][one.source] == paces[1].get(other.source)
    return one.expression == other.expression


def _has_word(text: str, words: re.Pattern[str]) -> bool:
    return any(words.fullmatch(word) for word in re.findall(r"[^\W\d_]+", text.casefold()))
