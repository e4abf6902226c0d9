"""Numbers, dates and lists as a person would write them."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

UNCLEAR = "no clear change"
MISSING = "n/a"
LARGE = {"trillion": 1e12, "billion": 1e9, "million": 1e6}
SYMBOLS = {"EUR": "€", "USD": "$", "GBP": "£", "€": "€", "$": "$", "£": "£"}


def number(value: float, digits: int = 3) -> str:
    """Write a number to `digits` significant digits: 0.0312, 2.5, 25,500 or 2.1 million."""
    if not math.isfinite(value):
        return MISSING
    if value < 0:
        return "−" + number(-value, digits)
    rounded = significant(value, digits)
    if 0 < rounded < 1e-6 or rounded >= 1e15:
        return f"{rounded:.{digits}g}"
    for word, size in LARGE.items():
        if rounded >= size:
            share = value / size
            return f"{_plain(round(share, 1) if share < 10 else significant(share, digits))} {word}"
    return _plain(abs(rounded))


def people(value: float) -> str:
    """Write a count of whole people: 0, 7, 25,500 or 2.1 million."""
    return number(round(value)) if math.isfinite(value) else MISSING


def percent(share: float) -> str:
    """Write a share in per cent: 0.0123 is 1.2 %. Only 0 is 0 %, and only 1 is 100 %."""
    if not math.isfinite(share):
        return MISSING
    if 0 < abs(share) < 1e-4:
        return "under 0.01 %" if share > 0 else "just under 0 %"
    if 0.9995 <= share < 1 - 1e-12:
        return "over 99.9 %"
    return f"{number(100 * share, 3 if abs(share) >= 0.99 else 2)} %"


def money(value: float, currency: str) -> str:
    """Write money as €2.1 billion for EUR, USD, GBP or their signs, or else as 2.1 billion CHF."""
    if not math.isfinite(value):
        return MISSING
    cents = round(value, 2)
    amount = number(abs(cents))
    if abs(cents) < 100 and "." in amount:
        amount = f"{abs(cents):.2f}"
    return ("−" if cents < 0 else "") + _in_currency(amount, currency)


def exactly(value: float, currency: str | None = None) -> str:
    """Write a rounded number with all of its digits: 29,130, 1.25 million or €51,253 million."""
    amount = _plain(abs(value))
    for word, size in LARGE.items():
        share = significant(abs(value) / size, 12)
        if share >= 1 and round(share, 2) == share:
            amount = f"{_plain(share)} {word}"
            break
    if currency is not None:
        amount = _in_currency(f"{abs(value):,.2f}" if value % 1 else amount, currency)
    return f"−{amount}" if value < 0 else amount


def _in_currency(amount: str, currency: str) -> str:
    return f"{SYMBOLS[currency]}{amount}" if currency in SYMBOLS else f"{amount} {currency}".strip()


def signed(words: Callable[[float], str]) -> Callable[[float], str]:
    """Make a writer of differences, which gives +1,200, −€3 million and 0."""

    def with_its_sign(value: float) -> str:
        text = words(abs(value))
        return text if text in (words(0), MISSING) else f"{'+' if value > 0 else '−'}{text}"

    return with_its_sign


def spans_zero(lower: float, upper: float) -> bool:
    """Tell whether a difference with this interval may go either way."""
    return bool(lower < 0 < upper)


def sign_of(value: float, lower: float, upper: float) -> int:
    """Give the sign that a difference may be said to have, which is 0 if its interval spans zero.

    Ends that are NaN stand for a difference that is exact.
    """
    return 0 if spans_zero(lower, upper) else int(value > 0) - int(value < 0)


def difference(
    amount: tuple[float, float, float],
    write: Callable[[float], str] = number,
    ways: tuple[str, str] = ("fewer", "more"),
    *,
    size: str | None = None,
) -> str:
    """Write a difference with its interval, and with a direction only if it clearly has one.

    That gives "500 (200 to 900) fewer", or else "between 300 fewer and 900 more". `size` is the
    text for the first form's magnitude, if that is not to be written as usual.
    """
    value, lower, upper = amount
    if spans_zero(lower, upper):
        low, high = (write(significant(abs(end), 2)) for end in (lower, upper))
        if (low == write(0)) != (high == write(0)):
            return f"up to {high} {ways[1]}" if low == write(0) else f"up to {low} {ways[0]}"
        return f"between {low} {ways[0]} and {high} {ways[1]}"
    if value < 0 or lower < 0:
        return f"{size or interval(-value, -upper, -lower, write)} {ways[0]}"
    return f"{size or interval(value, lower, upper, write)} {ways[1]}"


def day(date: datetime.date | np.datetime64 | str | None, *, year: bool = True) -> str:
    """Write a date as 4 May 2020, or as 4 May."""
    if pd.isna(date):
        return MISSING
    stamp = pd.Timestamp(date)
    text = f"{stamp.day} {stamp.month_name()}"
    return f"{text} {stamp.year}" if year else text


class Worded(NamedTuple):
    """An amount in words has a value, such as "26,000", and may have a range around it."""

    value: str
    range: str = ""

    def __str__(self) -> str:
        return f"{self.value} ({self.range})" if self.range else self.value


def period(first: np.datetime64, last: np.datetime64) -> str:
    """Write "from 1 March to 30 June 2020", with the first date's year only if it is another."""
    is_one_year = first.astype("datetime64[Y]") == last.astype("datetime64[Y]")
    return f"from {day(first, year=not is_one_year)} to {day(last)}"


def interval(
    value: float, lower: float | None, upper: float | None, words: Callable[[float], str] = number
) -> str:
    """Write a value with its interval, as in "26,000 (21,000 to 30,000)"."""
    return str(worded(value, lower, upper, words))


def worded(
    value: float, lower: float | None, upper: float | None, words: Callable[[float], str] = number
) -> Worded:
    """Write a value and its interval in the digits that the interval's width supports.

    There is no range if its ends are missing or read the same.
    """
    if lower is None or upper is None or math.isnan(lower + upper) or words(lower) == words(upper):
        return Worded(words(value))
    reach = (upper - lower) / 2
    if words in (number, people) and value >= LARGE["million"] and _digits(value, reach) > 2:
        words = _to_three_digits  # or a narrow interval's ends would read as its value
    if words is not percent:  # which keeps two digits, and must not round up to 100
        value, lower, upper = (supported(each, reach) for each in (value, lower, upper))
    return Worded(words(value), ends(lower, upper, words))


def ends(lower: float, upper: float, words: Callable[[float], str]) -> str:
    """Write two ends so that a word such as "million" comes once: "1.2 to 1.9 million"."""
    low, high = words(lower), words(upper)
    if (unit := high.split()[-1]) in LARGE:
        low = low.removesuffix(f" {unit}")
        if abs(lower) < 1000:  # or "140 to 1.1 million" would read as 140 million
            high = re.sub(rf"[\d.,]+ {unit}", f"{abs(significant(upper, 3)):,.0f}", high)
    return f"{low} to {high}"


def supported(value: float, reach: float) -> float:
    """Round a value at the first digit of its interval's half width, but keep two at least."""
    return significant(value, _digits(value, reach))


def days(date: np.datetime64, first: np.datetime64, last: np.datetime64) -> str:
    """Write a date with its range, as 4 May 2020 (28 April to 9 May), or alone if it has none."""
    if first == last:
        return day(date)
    year = pd.Timestamp(first).year != pd.Timestamp(last).year
    return f"{day(date)} ({day(first, year=year)} to {day(last, year=year)})"


def listing(items: Iterable[str], most: int | None = None) -> str:
    """Join items as "a, b and c" or, past `most` of them, as "a, b and 5 others"."""
    names = list(items)
    if most is not None and len(names) > most + 1:
        names[most:] = [f"{len(names) - most:,} others"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def _digits(value: float, reach: float) -> int:
    if not (0 < abs(value) < math.inf and 0 < reach < math.inf):
        return 15
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(reach)) + 1, 2), 15)


def _to_three_digits(value: float) -> str:
    for word, size in LARGE.items():
        if significant(value, 3) >= size:
            return f"{value / size:#.3g}".rstrip(".") + f" {word}"
    return number(value)


def significant(value: float, digits: int) -> float:
    """Round a value to a number of significant digits."""
    return float(f"{value:.{digits}g}")


def _plain(value: float) -> str:
    return f"{Decimal(str(value)).normalize():,f}"
