import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta import InputError
from quaranta.models.expression import evaluate, is_proportional, parse
from quaranta.policy.condition import parse_condition

PIECES = [
    *"abI()+-*/.,<>[]'\\ 019e",
    "**",
    "min",
    "peak",
    "mean",
    " and ",
    "not ",
    "lambda",
    "1e999",
]


def test_arithmetic_follows_the_usual_rules():
    value = evaluate(
        parse("-a ** 2 + max(b, 3) / 4 * exp(1) - sqrt(abs(-9))"), {"a": 2.0, "b": 1.0}
    )
    assert value == pytest.approx(-4 + 0.75 * math.e - 3)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "a.b",
        "a[0]",
        "a if b else c",
        "a == b",
        "2 ^ 3",
        "'x'",
        "True",
        "1e999",
        "9" * 500,
        "min(1)",
        "",
        "-" * 60 + "1",
        "(" * 900 + "1" + ")" * 900,
    ],
)
def test_anything_but_plain_arithmetic_is_refused(text):
    with pytest.raises(InputError, match="not plain arithmetic"):
        parse(text)


@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_is_read_or_refused_with_a_reason(text):
    for read in (parse, parse_condition):
        try:
            assert read(text) is not None
        except InputError as error:
            assert error.problems


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x", True), ("2 * x / a + x", True), ("x * x", False), ("x + 1", False), ("1 / x", False)],
)
def test_proportion(text, expected):
    assert is_proportional(parse(text), "x") is expected


def test_conditions_that_differ_only_in_their_numbers_share_a_test():
    first, second = parse_condition("O < 0.7 * peak(O)"), parse_condition("O < 0.5 * peak(O)")
    assert first.test == second.test
    assert (first.numbers, second.numbers) == ((0.7,), (0.5,))
