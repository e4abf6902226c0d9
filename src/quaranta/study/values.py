"""Reads the values of a study file: finds their files, and notes their priors."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from quaranta.distributions import parse_prior, typical
from quaranta.engine.parameters import is_formula
from quaranta.errors import InputError, Problems, missing_key
from quaranta.geography.geography import Geography
from quaranta.inference.priors import ResolvedUnknown, Unknown
from quaranta.keys import VALUATION, Key
from quaranta.policy.measure import is_formula_of_parameters
from quaranta.policy.values import read_count, read_rate
from quaranta.published import published_effect
from quaranta.schema import DateEstimate, Estimate, Section
from quaranta.study.setup import Setup
from quaranta.study.sources import FROM_DATASETS, Sources, refuse_misspelt_number
from quaranta.tables.source import TableSource

IN_A_MEASURE = re.compile(r"measures\..*\.(scale|set)\.\w+")
FILE_NAME = re.compile(r"[\w./-]*[^\W\d]\w*\.[A-Za-z]{2,}")
AT_THEIR_PRIORS = re.compile(
    r"(measures\..*\.((scale|set)\.\w+|ramp|half_life))|(caution|economy\.production)\.\w+"
)
"""The keys whose value is by default the middle of their prior."""


def is_about_money(key: Key) -> bool:
    """Whether a value bears on costs alone, so that no count can inform it."""
    effect = key[4:5] if key[2:3] == ("levels",) else key[2:3]
    is_closure = key[0] == "measures" and effect in (("close",), ("demand",), ("back_to_work",))
    return key[0] in ("economy", VALUATION) or is_closure


def is_in_the_economy(key: Key) -> bool:
    """Whether a value bears on the economy's costs alone."""
    return is_about_money(key) and key[0] != VALUATION


def require(section: Section, keys: tuple[str, ...], problems: Problems, where: str = "") -> bool:
    missing = [key for key in keys if getattr(section, key) is None]
    for key in missing:
        name = type(section).model_fields[key].alias or key
        problems.add(missing_key(f"{where}{name}"))
    return not missing


@dataclass
class ValueReader:
    """Reads the values of one setup, and gathers its problems and its priors."""

    setup: Setup
    sources: Sources
    geography: Geography
    problems: Problems
    unknowns: list[ResolvedUnknown] = field(default_factory=list)
    assumed: list[ResolvedUnknown] = field(default_factory=list)

    def note(self, unknown: Unknown, given: Estimate | DateEstimate) -> None:
        """Files a prior among those that are fitted, or among those that are only drawn from."""
        resolved = unknown.resolved(self.setup)
        is_fitted = getattr(given, "fit", True) and not is_about_money(resolved.path)
        (self.unknowns if is_fitted else self.assumed).append(resolved)

    def value(self, key: str, given: Any) -> Any:
        """A value without its prior, which is noted, and with its file found."""
        if isinstance(given, DateEstimate):
            if given.prior:
                self.note(Unknown(key, given.prior), given)
            return given.value
        if isinstance(given, Estimate):
            if given.prior:
                self.note(Unknown(key, given.prior, by=given.by, spread=given.spread), given)
            elif given.by or given.spread:
                raise InputError("`by` and `spread` need a `prior`. Add one, or remove them.")
            if given.value is None and given.prior and AT_THEIR_PRIORS.fullmatch(key):
                return float(typical(parse_prior(given.prior)))
            if given.value is None and not key.startswith("parameters."):
                raise InputError("give a `value` beside the prior, for `run` to use.")
            given = given.value
        return self._formula_or_table(key, given)

    def _formula_or_table(self, key: str, given: Any) -> Any:
        if published_effect(given):
            raise InputError(f'{given} is a prior. Write {{ prior = "{given}" }}.')
        if isinstance(given, str):
            refuse_misspelt_number(given)
            if FILE_NAME.fullmatch(given):  # of an unusual kind, or misspelt: it is no formula
                given = TableSource(file=given)
        is_of_a_dataset = isinstance(given, str) and given.startswith(FROM_DATASETS)
        if key.startswith("parameters.") and is_formula(given) and not is_of_a_dataset:
            return given
        if IN_A_MEASURE.fullmatch(key) and is_formula_of_parameters(given, self.sources.folder):
            return given
        if isinstance(given, str | TableSource):
            dataset = self.setup.geography.dataset
            return self.sources.table_of_numbers(given, dataset, self.geography)
        return given

    def read(self, key: str, given: Any, parse: Callable[..., Any], *more: Any) -> Any:
        """A table is read once for all scenarios; a number passes as it is; a fault gives None."""
        with self.problems.at(key):
            value = self.value(key, given)
            if value is None or isinstance(value, float | str):
                return value
            kept_as = (parse, repr((given, more)), self.geography)
            return self.sources.once(kept_as, partial(parse, value, self.geography, *more))
        return None

    def counts(self, part: str, values: Mapping[str, Any]) -> dict[str, Any]:
        read = {name: self.read(f"{part}.{name}", v, read_count) for name, v in values.items()}
        return {name: value for name, value in read.items() if value is not None}

    def rates(
        self, part: str, values: Mapping[str, Any], default: Callable[[str], Any]
    ) -> dict[str, Any]:
        read = {n: self.read(f"{part}.{n}", v, read_rate, default(n)) for n, v in values.items()}
        return {name: value for name, value in read.items() if value is not None}
