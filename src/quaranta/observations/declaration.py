"""The checked declaration of a table of counts, and the amounts that a fit may estimate."""

import datetime as dt
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from quaranta.declared import Declared, as_problems
from quaranta.distributions import Prior, number_or_prior
from quaranta.errors import InputError, Problems, unknown
from quaranta.observations.delays import Delay
from quaranta.observations.likelihoods import LIKELIHOODS, Binomial
from quaranta.observations.section import DelaySection, ObservationsSection
from quaranta.policy.values import DateLike, as_day
from quaranta.schema import Estimate, Section
from quaranta.tables.read import TableLike
from quaranta.tables.source import TableSource
from quaranta.time_units import WEEK

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
Part = TypeVar("Part", bound=Section)


class Declaration(Declared, ObservationsSection):
    """The keys of `[[observations]]`, checked together, with their tables found.

    `ObservationsSection` declares the keys. Two of them take more here than a file can hold.

    Attributes:
        remake: makes the table again from what had been published by a date. A dataset's table
            needs it, since its rows are worked out from others and bear no date of publication.
        is_provisional: no likelihood was stated, so the series will settle it: see `for_series`.
        is_delay_found: `delay` was estimated from a line list, and so is made again at each cut.
    """

    table: Any
    reported: Any = 1.0
    likelihood: str = "nb1"
    is_provisional: bool = Field(default=False, repr=False)
    is_delay_found: bool = Field(default=False, repr=False)
    remake: Callable[[dt.date], Any] | None = Field(default=None, repr=False)

    def __init__(self, series: str, table: TableLike, **keys: Any) -> None:
        keys["name"] = keys.get("name") or series
        if keys.get("tested") and keys.get("likelihood") in (None, "nb1"):
            keys |= {"likelihood": "binomial", "is_provisional": False}
        elif keys.get("likelihood") is None:
            keys |= {"likelihood": "nb1", "is_provisional": True}
        keys = {key: value if key == "reported" else _plain(value) for key, value in keys.items()}
        keys.update(series=series, table=table)
        super().__init__(f"observations.{keys['name']}", **keys)
        self._check()

    def changed(self, **changes: Any) -> Self:
        stated = {"is_provisional": False} if "likelihood" in changes else {}
        return super().changed(**stated | changes)

    def for_series(self, *, is_share: bool) -> Self:
        """Return the observations with the likelihood that suits them, unless one is stated."""
        if not self.is_provisional:
            return self
        has_limit = getattr(self.table, "detection_limit", None) is not None
        return self.changed(likelihood="lognormal" if is_share or has_limit else self.likelihood)

    def _check(self) -> None:
        """Check what the types of the keys cannot say."""
        checks = {
            "reported": self._check_reported,
            "reported_drift": lambda: number_or_prior(self.reported_drift or 1.0),
            "delay": lambda: self.delay is None or _part(Delay, self.delay),
            "incomplete": self._check_incomplete,
            "weekday": self._check_weekday,
            "sensitivity": lambda: _check_probability(self.sensitivity),
            "specificity": lambda: _check_probability(self.specificity),
        }
        with Problems() as problems:
            for key, check in checks.items():
                with problems.at(f"{self.key}.{key}"):
                    check()
            with problems.at(f"{self.key}.likelihood"):
                if self.likelihood not in LIKELIHOODS:
                    raise unknown("likelihood", self.likelihood, LIKELIHOODS)
                with problems.at(f"{self.key}.noise"):
                    self._check_dispersion()
                self._check_survey()

    def known_on(self, date: DateLike) -> Self:
        """Return the same observations as they stood on a date. Every cut of counts is made here.

        Later rows and versions go before the table is read, so that they settle no fall, fill no
        gap and show no pattern. Cutting counts that have been read would come too late for that.
        """
        as_of, end = earliest(date, self.as_of), earliest(date, self.end)
        table = self.remake(end) if self.remake else self.table
        reported = self.reported
        if isinstance(shares := self.share.value, TableSource):
            shares = shares.known_on(as_of)
            reported = self.share.model_copy(update={"value": shares})
        delay = None if self.is_delay_found else self.delay
        return self.changed(table=table, reported=reported, delay=delay, as_of=as_of, end=end)

    @property
    def key(self) -> str:
        return f"observations.{self.name}"

    @property
    def noise_key(self) -> str:
        return f"{self.key}.{LIKELIHOODS[self.likelihood].dispersion_name}"

    @property
    def reported_key(self) -> str:
        return f"{self.key}.reported"

    @property
    def is_survey(self) -> bool:
        return isinstance(LIKELIHOODS[self.likelihood], Binomial)

    @property
    def is_continuous(self) -> bool:
        return LIKELIHOODS[self.likelihood].is_continuous

    @property
    def needs(self) -> list[str]:
        """The series of a run that it is made from."""
        return [self.series, *filter(None, [self.out_of])]

    @cached_property
    def share(self) -> Estimate:
        """The ascertainment, however `reported` gave it. Its `value` may be as a parameter's."""
        given = self.reported
        if isinstance(given, Estimate):
            return given
        if isinstance(given, Mapping) and {"value", "prior"} & set(given):
            keys = _part(Estimate, {**given, "value": None})
            return keys.model_copy(update={"value": given.get("value")})
        key = "prior" if isinstance(given, str) else "value"
        return Estimate().model_copy(update={key: given})

    @cached_property
    def delays(self) -> dict[str, Delay]:
        """The distributions of days: `delay`, and `incomplete` if it is one."""
        given = {"delay": self.delay, "incomplete": self.incomplete}
        return {k: _part(Delay, v) for k, v in given.items() if isinstance(v, DelaySection)}

    @cached_property
    def amounts(self) -> dict[str, float | Prior]:
        """The scalar parameters of the observation model, each a number or a prior, by key."""
        likelihood, share = LIKELIHOODS[self.likelihood], self.share
        default = likelihood.dispersion_prior if likelihood.dispersion_name else 1.0
        plain = share.value if isinstance(share.value, int | float) else 1.0
        given = {"reported": share.prior or plain, "reported_drift": self.reported_drift}
        if self.is_survey:
            given |= {"sensitivity": self.sensitivity, "specificity": self.specificity}
        amounts = {name: number_or_prior(each) for name, each in given.items() if each is not None}
        for name, delay in self.delays.items():
            amounts |= {f"{name}.{part}": each for part, each in delay.amounts.items()}
        dispersion = number_or_prior(default if self.noise is None else self.noise)
        return {self.noise_key: dispersion} | {f"{self.key}.{k}": v for k, v in amounts.items()}

    @property
    def has_unknowns(self) -> bool:
        """Whether anything is to be estimated beside the dispersion, which is so by default."""
        priors = {key for key, amount in self.amounts.items() if isinstance(amount, Prior)}
        stated = priors - {self.noise_key} if self.noise is None else priors
        return bool(stated or self.weekday is True or self.reported_drift)

    def _check_reported(self) -> None:
        share = self.share
        for amount in (share.prior, share.spread):
            if amount is not None:
                number_or_prior(amount)
        if isinstance(share.value, int | float):
            number_or_prior(share.value)
        if not share.fit:
            raise InputError("a prior on it is always fitted. Remove `fit`, or give a number.")
        if share.by and not share.prior:
            raise InputError("there is nothing to estimate by area. Add a `prior`.")
        if share.spread and not share.by:
            raise InputError('there is nothing to pool. Add by = "region" or "place".')

    def _check_incomplete(self) -> None:
        if isinstance(self.incomplete, DelaySection):
            _part(Delay, self.incomplete)
        elif self.incomplete is not None and not all(0 < x <= 1 for x in self.incomplete):
            raise InputError("give shares above 0 and up to 1, the last row's last: [0.8, 0.4].")

    def _check_weekday(self) -> None:
        factors = self.weekday
        if factors is None or isinstance(factors, bool):
            return
        if len(factors) != WEEK or min(factors) < 0 or not max(factors):
            raise InputError("give true, or seven factors from Monday to Sunday, none negative.")

    def _check_dispersion(self) -> None:
        likelihood = LIKELIHOODS[self.likelihood]
        if self.noise is None:
            return
        if self.is_provisional:
            likelihood = LIKELIHOODS["lognormal"]  # which allows any that the default may
        if not likelihood.dispersion_name:
            raise InputError(f"{self.likelihood} has none to set. Remove it.")
        given, least = number_or_prior(self.noise), likelihood.least_dispersion
        if given.bounds[0] < least if isinstance(given, Prior) else given <= least:
            raise InputError(f"{likelihood.dispersion_name} must stay above {least:g}.")

    def _check_survey(self) -> None:
        if not self.is_survey:
            if self.tested or self.out_of or (self.sensitivity, self.specificity) != (1, 1):
                raise InputError(
                    "`tested`, `out_of`, `sensitivity` and `specificity` are for positives among "
                    'those tested. Give likelihood = "binomial" or "beta-binomial".'
                )
        elif not self.tested:
            raise InputError('name the column of the number tested, as in tested = "tests".')
        elif self.incomplete or self.running_total:
            raise InputError("a share of those tested takes no `incomplete` or `running_total`.")


def earliest(date: DateLike, other: DateLike | None) -> dt.date:
    first = min(as_day(each) for each in (date, other) if each is not None)
    return dt.date.fromisoformat(str(first))


def _check_probability(given: float | str) -> None:
    amount = number_or_prior(given)
    if (amount.bounds[1] if isinstance(amount, Prior) else amount) > 1:
        raise InputError('give a share up to 1, or a prior such as "beta(90, 10)".')


def _part(section: type[Part], given: Mapping[str, Any] | Section) -> Part:
    with as_problems(section):
        return section.model_validate(dict(given))


def _plain(value: Any) -> Any:
    """Turn tuples and NumPy's types into the lists, numbers and dates that a study file holds."""
    if isinstance(value, np.datetime64 | dt.datetime):
        return as_day(value).item()
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
