"""What takes over from a calendar's own orders, as something to add to a simulation."""

from collections.abc import Sequence
from typing import Any

from pydantic import InstanceOf

from quaranta.errors import unknown
from quaranta.policy.calendar import Calendar
from quaranta.policy.measure import Measure
from quaranta.policy.orders import Orders


class Continuation(Measure):
    """A continuation gives the calendar of its name a table of further orders, or a `review`.

    It has no effects of its own, so one continuation serves every draw of the levels' effects.
    """

    orders: InstanceOf[Orders] | None = None

    def __init__(self, name: str, **keys: Any) -> None:
        super().__init__(name, **keys)  # type checkers would otherwise make `name` a keyword

    def applied_to(self, measures: Sequence[Measure]) -> list[Measure]:
        """Return the measures with the calendar continued."""
        calendars = {each.name: each for each in measures if isinstance(each, Calendar)}
        if self.name not in calendars:
            raise unknown("calendar", self.name, calendars)
        own = calendars[self.name]
        continued = own.changed(continued_by=self.orders, review=self.review, judged=self.judged)
        return [continued if each is own else each for each in measures]
