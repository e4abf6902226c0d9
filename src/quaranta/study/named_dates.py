"""A study may name a date once, so that all which happens on it moves together."""

import datetime as dt
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

from quaranta import limits
from quaranta.errors import InputError, Problems, unknown
from quaranta.keys import Key
from quaranta.schema import NAMED, DateEstimate, Section
from quaranta.study.overlay import NAMED_LISTS
from quaranta.study.setup import Setup

OFFSET = re.compile(r"(?P<sign>[+\-−])\s*(?P<number>\d+)\s*(?P<unit>days?|weeks?)?")
CONDITION = re.compile("[<>=]")
DATED_KEYS = ("start", "until", "earliest", "date")
Item = TypeVar("Item", bound=Section)


def is_named(given: object) -> bool:
    """Tells whether a date is given by its name, and not as a date or a condition."""
    return isinstance(given, str) and bool(NAMED.match(given)) and not CONDITION.search(given)


def date_of(given: str, dates: Mapping[str, Any], within: tuple[str, ...] = ()) -> dt.date:
    """Returns the date that a name stands for, with any offset, as in `reopening + 14`."""
    name, days = _parsed(given, dates)
    if name in within:
        raise InputError(f"{' → '.join((*within, name))} define each other. Give one a date.")
    limits.require_at_most(abs(days), limits.DAYS, "days", "Give a nearer date.")
    date = dates[name]
    first = date_of(date, dates, (*within, name)) if isinstance(date, str) else date
    return first + dt.timedelta(days)


def origin_of(given: str, dates: Mapping[str, Any]) -> tuple[str, int]:
    """Returns the name with a date of its own that this one follows, and by how many days."""
    name, days = _parsed(given, dates)
    if not isinstance(dates[name], str):
        return name, days
    origin, more = origin_of(dates[name], dates)
    return origin, days + more


def keys_that_follow(setup: Setup, names: Collection[str]) -> Iterator[Key]:
    """Yields the dates of measures, moves and imports that move with any of these named dates."""

    def follows(given: object) -> bool:
        if not is_named(given):
            return False
        name = _parsed(str(given), setup.dates)[0]
        return name in names or follows(setup.dates[name])

    for part in NAMED_LISTS:
        for item in getattr(setup, part):
            own = Key((part, item.name))
            yield from (own / key for key in DATED_KEYS if follows(getattr(item, key, None)))
            if any(follows(o.start) or follows(o.until) for o in getattr(item, "then", ())):
                yield own / "then"


def with_dates_resolved(setup: Setup, problems: Problems) -> Setup:
    """Returns the setup with a date for each name, and without items whose date is unknown."""
    for name, given in setup.dates.items():
        with problems.at(f"dates.{name}"):
            if not is_named(name):
                raise InputError("start its name with a letter, and leave out <, > and =.")
            if isinstance(given, str):
                date_of(given, setup.dates, (name,))
    lists: dict[str, list[Section]] = {part: [] for part in NAMED_LISTS}
    for part, items in lists.items():
        for item in getattr(setup, part):
            with problems.at(f"{part}.{item.name}"):
                items.append(_resolved(item, setup.dates))
    return setup.model_copy(update=lists)


def _resolved(item: Item, dates: Mapping[str, Any]) -> Item:
    changes: dict[str, Any] = {}
    with Problems() as problems:
        for key in DATED_KEYS:
            with problems.at(key):
                if is_named(given := getattr(item, key, None)):
                    changes[key] = date_of(str(given), dates)
                elif isinstance(given, DateEstimate) and isinstance(given.value, str):
                    changes[key] = given.model_copy(update={"value": date_of(given.value, dates)})
        with problems.at("then"):
            if orders := getattr(item, "then", None):
                changes["then"] = [_resolved(order, dates) for order in orders]
    return item.model_copy(update=changes) if changes else item


def _parsed(given: str, dates: Mapping[str, Any]) -> tuple[str, int]:
    """Splits a name from its offset. A name may end in a number, so the longest is meant."""
    text = given.strip()
    for name in sorted(filter(text.startswith, dates), key=len, reverse=True):
        if (days := _offset(text.removeprefix(name))) is not None:
            return name, days
    raise InputError(
        f"{unknown('date called', OFFSET.sub('', text).strip(), dates)} Add it under [dates], or "
        'write a date as 2020-03-09 or a condition as "I > 100".'
    )


def _offset(text: str) -> int | None:
    """Returns the days that follow a name, or None if this is no offset."""
    if not text.strip():
        return 0
    if not (found := OFFSET.fullmatch(text.strip())):
        return None
    days = int(found["number"]) * (7 if (found["unit"] or "").startswith("week") else 1)
    return days if found["sign"] == "+" else -days
