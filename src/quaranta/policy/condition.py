"""Conditions that start and end a measure, such as "O < 0.7 * peak(O)"."""

from dataclasses import dataclass
from functools import cache

from quaranta.errors import InputError
from quaranta.models.expression import Call, Expression, parse_test, substitute, walk

FUNCTIONS = {"peak": 1, "days_since_peak": 1, "total": 1, "mean": 2, "per_100k": 1}
REMEMBERING = ("peak", "days_since_peak", "total", "mean")
VARIABLES = ("population", "Rt", "days_in_force")
LONGEST_MEAN = 366


@dataclass(frozen=True)
class Condition:
    """A test with its numbers taken out, so that a new threshold needs no new compilation."""

    test: Expression  # in it, the name "#0" stands for numbers[0]
    numbers: tuple[float, ...]


@cache
def parse_condition(text: str) -> Condition:
    numbers: list[float] = []

    def without_numbers(part: Expression) -> Expression:
        match part:
            case Call("mean", (series, days)):
                if not (isinstance(days, float) and days in range(1, LONGEST_MEAN + 1)):
                    raise InputError(
                        f"{text!r}: give a mean 1 to {LONGEST_MEAN} whole days, as in mean(I, 7)."
                    )
                return Call("mean", (without_numbers(series), days))
            case Call("per_100k", (count,)):
                rate = Call("divide", (Call("multiply", ("count", 1e5)), "population"))
                return substitute(rate, {"count": without_numbers(count)})
            case Call(function, arguments):
                return Call(function, tuple(without_numbers(inner) for inner in arguments))
            case float():
                numbers.append(part)
                return f"#{len(numbers) - 1}"
        return part

    test = without_numbers(parse_test(text, FUNCTIONS))
    return Condition(test, tuple(numbers))


def remembered(test: Expression) -> list[Call]:
    """The calls that look back on earlier days, inner ones first."""
    calls = (part for part in walk(test) if isinstance(part, Call))
    return list(dict.fromkeys(call for call in calls if call.function in REMEMBERING))
