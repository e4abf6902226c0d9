"""The units of metrics, and how an amount of each is written for a reader."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from quaranta.metrics.constants import ROUGH_DIGITS
from quaranta.report import words
from quaranta.report.frames import money_unit


@dataclass(frozen=True)
class Unit:
    """A unit writes amounts, and chooses the scale of a chart's axis.

    Attributes:
        name: the unit's name, or for money the currency.
        write: the function that turns an amount into text.
        is_money: whether amounts depend on the economy's prices.
        least: the smallest amount that is written, such as one person; zero if there is none.
    """

    name: str
    write: Callable[[float], str]
    is_money: bool = False
    least: float = 0.0

    def in_words(
        self, value: float, lower: float, upper: float, *, rough: bool = False
    ) -> words.Worded:
        """Write an amount with its interval. A `rough` one has two digits, and no interval."""
        if rough:
            return words.Worded(self.roughly(value))
        return words.worded(value, lower, upper, self.write)

    def roughly(self, value: float) -> str:
        """Write an amount to two significant digits."""
        return self.write(words.significant(value, ROUGH_DIGITS))

    def exactly(self, value: float) -> str:
        """Write a count or an amount of money that is already rounded, with all of its digits."""
        return words.exactly(value, self.name if self.is_money else None)

    @property
    def ways(self) -> tuple[str, str]:
        """Give the words for a fall and for a rise."""
        return "less" if self.is_money or self in (SHARE, NUMBER) else "fewer", "more"

    def signed(self) -> Self:
        """Make the unit of differences, which are written with their sign."""
        return replace(self, write=words.signed(self.write))

    def axis_scale(self, largest: float) -> tuple[float, str]:
        """Choose the divisor for an axis that reaches `largest`, and the name to put beside it."""
        if self.is_money:
            return money_unit(largest, self.name)
        return (0.01, "%") if self == SHARE else (1.0, "")


PEOPLE = Unit("people", words.people, least=1)
SHARE = Unit("share", words.percent)
NUMBER = Unit("number", words.number)
PER_DAY = Unit("per day", words.number)
DAYS = Unit("days", words.number)
WHOLE_DAYS = Unit("days", words.people, least=1)
LIFE_YEARS = Unit("life-years", words.people, least=1)
PUPIL_DAYS = Unit("pupil-days", words.people, least=1)


def money(currency: str) -> Unit:
    """Make the unit of a currency."""
    return Unit(currency, partial(words.money, currency=currency), is_money=True, least=0.01)
