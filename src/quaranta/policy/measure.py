"""A measure: what changes, where, for whom, and from when until when."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, InstanceOf, field_validator

from quaranta.arrays import Array, ByDatePlace, is_jax, namespace
from quaranta.declared import Declared
from quaranta.errors import Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.models.expression import names_in, parse
from quaranta.policy.condition import Condition, parse_condition
from quaranta.policy.dates import (
    Smoothed,
    When,
    as_moment,
    clipped,
    dated,
    days_from,
    is_days,
    is_traced,
)
from quaranta.policy.review import Review
from quaranta.policy.section import DemandSection, MeasureKeys
from quaranta.policy.values import (
    Timeline,
    Value,
    age_mask,
    as_day,
    days_between,
    is_formula,
    numbers_in,
    place_mask,
    read_daily_count,
    read_rate,
)
from quaranta.schema import LOOKS_LIKE_A_DATE

TRANSMISSION = "transmission"
MOBILITY = "mobility"

Edge: TypeAlias = Array | Condition | None
"""A `np.datetime64`, days from the start, a condition, or none."""
Overlay: TypeAlias = Sequence[tuple["Measure", ByDatePlace]]
"""Measures of which nobody is under two at once, each with its extent by date and place."""


class Measure(Declared, MeasureKeys):
    """A change to transmission, mobility, work or any parameter.

    It takes a name and the keys of `[[measures]]`, which `MeasureKeys` describes. Each is also an
    attribute, and `changed` gives a copy with others. Where the study file names a file, give a
    table or an array. A measure is in force from `start`, and no longer on `until`.
    """

    # Values may be arrays, tables or traced by JAX, so `read` checks them, against a geography.
    scale: dict[str, Any] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)
    open: dict[str, Any] = Field(default_factory=dict)
    start: Any = None
    until: Any = None
    earliest: Any = None
    ramp: Any = 0
    close: Any = 0.0
    demand: dict[str, Any] = Field(default_factory=dict)  # type: ignore[assignment]
    back_to_work: Any = 0.0
    strength: Any = 1.0
    # An empty list stands for all. A study file says so by leaving the key out.
    places: list[str] = Field(default_factory=list)
    ages: list[str] = Field(default_factory=list)
    settings: list[str] = Field(default_factory=list)
    review: InstanceOf[Review] | None = None  # type: ignore[assignment]

    def __init__(self, name: str, **keys: Any) -> None:
        super().__init__(f"measures.{name}", name=name, **keys)

    @field_validator("places", "ages", "settings", "lifts", mode="before")
    @classmethod
    def _listed(cls, names: object) -> list[str]:
        if isinstance(names, str) or not isinstance(names, Iterable):
            return [str(names)]
        return [str(name) for name in names]

    @field_validator("lag", "min_days", mode="before")
    @classmethod
    def _whole(cls, days: object) -> object:
        return int(days) if isinstance(days, float) and days.is_integer() else days

    def __repr__(self) -> str:
        given = [
            f"{key}={text}"
            for key, field in type(self).model_fields.items()
            if key != "name"
            and (text := _shown(getattr(self, key)))
            != _shown(field.get_default(call_default_factory=True))
        ]
        return f"Measure({', '.join([repr(self.name), *given])})"

    @cached_property
    def starts(self) -> Edge:
        return _date_or_condition(self.start)

    @cached_property
    def ends(self) -> Edge:
        return _date_or_condition(self.until)

    @cached_property
    def formulas(self) -> dict[tuple[str, str], str]:
        """By part and target, the factors and values that are formulas."""
        given = {(p, name): v for p in ("scale", "set") for name, v in getattr(self, p).items()}
        return {key: value for key, value in given.items() if is_formula_of_parameters(value)}

    @property
    def needs(self) -> list[str]:
        """The names in its formulas."""
        texts = (text for part in self.parts.values() for text in part.formulas.values())
        return names_in(*map(parse, texts))

    @property
    def parts(self) -> Mapping[tuple[str, ...], "Measure"]:
        """What holds its effects, by the key that leads there: itself, or a calendar's levels."""
        return {(): self}

    @property
    def is_where_people_meet(self) -> bool:
        """Whether it changes contacts in its places, and not how infectious the residents are."""
        return self.among == "present" or (not self.among and bool(self.ages or self.settings))

    @property
    def conditions(self) -> list[Condition]:
        return [edge for edge in (self.starts, self.ends) if isinstance(edge, Condition)]

    @property
    def is_rule(self) -> bool:
        """Whether the run itself decides how much of its effect it has."""
        return bool(self.conditions or self.review)

    @property
    def opens(self) -> bool:
        """Whether its factors follow openness."""
        return bool(self.open or self.lifts or self.review)

    @property
    def has_costs(self) -> bool:
        """Whether it closes work or lowers demand."""
        return bool(self.close or any(self.demand.values()))

    @property
    def is_graded(self) -> bool:
        """Whether it may apply several times over, as a calendar's column of grades may."""
        return False

    def dated_span(self, dates: NDArray[np.datetime64]) -> NDArray[np.bool_]:
        """[date]: whether a measure without conditions is in force, for any part of the day."""
        return self._level(dates, ramp=0) > 0

    def dated_level(self, dates: NDArray[np.datetime64]) -> Array:
        """[date]: how much of its effect a measure without conditions has, from 0 to 1."""
        return self._level(dates, self.ramp)

    def _level(self, dates: NDArray[np.datetime64], ramp: Array) -> Array:
        t = days_between(dates[0], dates)
        start = 0.0 if self.starts is None else days_from(dates[0], self.starts)
        clip = partial(clipped, smooth=isinstance(self.starts, Smoothed))
        is_gradual = is_jax(ramp) or ramp
        if is_gradual:
            ramp = namespace(ramp).maximum(ramp, 1.0)
            risen = clip(t - start, ramp) / ramp
        else:
            risen = clip(t + 1 - start, 1.0)
        if self.ends is None:
            return risen
        until = days_from(dates[0], self.ends)
        over = clipped(t + 1 - until, 1.0, smooth=isinstance(self.ends, Smoothed))
        if is_gradual:
            return risen * (1 - over)
        return namespace(risen, over).where(risen >= over, risen - over, 0.0)

    def overlays(
        self, dates: NDArray[np.datetime64], geography: Geography, *, felt: bool
    ) -> list[Overlay]:
        """When and where the parts of a measure without conditions act. Overlays multiply.

        An order closes workplaces at once, but may be `felt` by the epidemic only gradually.
        """
        return [[(self, self.dated_level(dates)[:, None])]]

    def in_force(self, dates: NDArray[np.datetime64], geography: Geography) -> NDArray[np.bool_]:
        """[date, place]: whether a measure without conditions acts, for any part of the day."""
        return self.dated_span(dates)[:, None] & self.mask(geography).any(axis=1)

    def mask(self, geography: Geography) -> NDArray[np.float64]:
        """[place or 1, age or 1]: one where and for whom the measure applies."""
        return place_mask(tuple(self.places), geography) * age_mask(tuple(self.ages), geography)

    def read(
        self, geography: Geography, first: np.datetime64 | None = None, counts: Collection[str] = ()
    ) -> Self:
        """The same measure, checked, with its values as arrays on this geography.

        `first` is the run's first date, and `counts` the parameters that are people a day.
        """
        with Problems() as problems:
            edges = {}
            for key in ("start", "until") if first is not None else ():
                with problems.at(key):
                    edges[key] = dated(getattr(self, key), first)  # type: ignore[arg-type]
            measure = self.changed(**edges)
            measure._check_timing(problems, geography)
            self._check_aim(problems, geography)
            self._check_opening(problems)
            review = None
            with problems.at("review"):
                review = self.review and self.review.read(geography)

            def amount(key: str, value: Value, default: float) -> Value:
                with problems.at(key):
                    if key.startswith(("scale.", "set.")) and is_formula_of_parameters(value):
                        parse(value)
                        return value
                    if key.startswith("set.") and key.removeprefix("set.") in counts:
                        value = read_daily_count(value, geography, self.mask(geography))
                    else:
                        value = read_rate(value, geography, default)
                    numbers = numbers_in(value)
                    if key.startswith("set."):
                        numbers = numbers[~np.isnan(numbers)]  # where nothing is set
                    elif (numbers < 0).any():
                        problems.add(f"{key}: a factor cannot be negative. A 30 % cut is 0.7.")
                    if not np.isfinite(numbers).all():
                        problems.add(f"{key}: give a finite number.")
                    if key == "back_to_work" and (numbers > 1).any():
                        problems.add(f"{key}: give a share from 0 to 1.")
                return value

            return measure.changed(
                scale={key: amount(f"scale.{key}", v, 1.0) for key, v in self.scale.items()},
                set={key: amount(f"set.{key}", v, np.nan) for key, v in self.set.items()},
                back_to_work=amount("back_to_work", self.back_to_work, 0.0),
                open={key: amount(f"open.{key}", v, 1.0) for key, v in self.open.items()},
                review=review,
            )

    def _check_timing(self, problems: Problems, geography: Geography) -> None:
        edges = {}
        for key in ("start", "until"):
            with problems.at(key):
                edges[key] = _date_or_condition(getattr(self, key))
        if not is_jax(self.ramp) and not 0 <= self.ramp < np.inf:
            problems.add("ramp: give a number of days, zero or more.")
        with problems.at("judged"):
            geography.grouping(self.judged)
        if len(edges) < 2:
            return
        start, until = edges.values()
        if isinstance(start, np.datetime64) and isinstance(until, np.datetime64) and until < start:
            problems.add(
                f"it ends on {until}, before its start on {start}. Swap or mend the dates."
            )
        for key, edge in edges.items() if self.is_rule else ():
            if is_traced(edge) or (isinstance(edge, np.datetime64) and edge != as_day(edge)):
                problems.add(
                    f"{key}: a measure with a condition switches on whole dates. Give one."
                )
        needing = () if isinstance(start, Condition) else ("repeat", "earliest")
        for key in needing if self.conditions else (*needing, "lag", "min_days"):
            if getattr(self, key):
                problems.add(
                    f"{key}: this has no effect on a date. Remove it, or give a condition."
                )

    def _check_opening(self, problems: Problems) -> None:
        if self.opens and (self.set or self.conditions):
            problems.add(
                "open, lifts and review go with dates and `scale`. Move `set` or the condition to "
                "another measure."
            )
        self._check_review(problems)

    def _check_review(self, problems: Problems) -> None:
        if self.review and self.review.start is not None:
            problems.add("review.start: only a calendar's review has one. Give the measure's own.")
        resumes = self.review and _shown(self.back_to_work) != "0"
        if resumes or (self.review and self.ramp):
            problems.add("review: it sets openness at once. Remove `ramp` and `back_to_work`.")

    def _check_aim(self, problems: Problems, geography: Geography) -> None:
        for place in self.places:
            with problems.at("places"):
                geography.locate(place)
        with problems.at("ages"):
            age_mask(tuple(self.ages), geography)
        for setting in self.settings:
            if setting not in geography.contacts:
                problems.add(f"settings: {unknown('setting', setting, geography.contacts)}")
        if self.settings and TRANSMISSION not in {**self.scale, **self.set, **self.open}:
            problems.add(
                "settings: only transmission differs by setting. Scale it, or remove this."
            )
        if self.among == "residents" and self.settings:
            problems.add("among: a setting holds for all who are present. Remove one of the two.")
        if not is_jax(self.strength) and not 0 <= self.strength < np.inf:
            problems.add("strength: give a number, zero or more. The measure as written is 1.")
        if not _are_shares(self.close, 0):
            problems.add("close: give shares from 0 to 1.")
        for buyers, shares in self.demand.items():
            if buyers not in DemandSection.model_fields:
                problems.add(f"demand: {unknown('key', buyers, DemandSection.model_fields)}")
            elif not _are_shares(shares, -1):
                problems.add(f"demand.{buyers}: give the shares lost, up to 1. A 30 % fall is 0.3.")


def _are_shares(given: Any, least: float) -> bool:
    shares = given.values() if isinstance(given, Mapping) else [given]
    return all(not isinstance(each, Mapping | str) and least <= each <= 1 for each in shares)


def parts_of(measures: Iterable[Measure]) -> list[Measure]:
    """The measures, with each calendar's levels in its place."""
    return [part for measure in measures for part in measure.parts.values()]


def is_formula_of_parameters(value: Value, folder: Path = Path()) -> bool:
    """As for a parameter, but a file of any name, or a dataset's table, comes first."""
    return is_formula(value) and ":" not in value and not os.path.isfile(folder / value)  # noqa: PTH113


def _date_or_condition(edge: When | None) -> Edge:
    if isinstance(edge, str) and not LOOKS_LIKE_A_DATE.fullmatch(edge):
        return parse_condition(edge)
    return edge if edge is None or is_traced(edge) or is_days(edge) else as_moment(edge)


def _shown(value: Value) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_shown(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, np.ndarray | int | float) and not isinstance(value, bool):
        return f"{np.ravel(value)[0]:g}" if np.size(value) == 1 else "<by place or age>"
    return "<by date>" if isinstance(value, Timeline) else repr(value)
