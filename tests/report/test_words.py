import datetime
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta.report import words
from quaranta.report.words import day, interval, listing, money, number, people, percent


@pytest.mark.parametrize(
    ("words", "value", "text"),
    [
        (people, 25512.3, "25,500"),
        (people, 2_140_000, "2.1 million"),
        (people, 59_640_000, "59.6 million"),
        (people, 999_700, "1 million"),
        (people, -1e-9, "0"),
        (people, np.float64(7.4), "7"),
        (people, math.nan, "n/a"),
        (number, 0.031234, "0.0312"),
        (number, np.float64(-3.2e9), "−3.2 billion"),
        (number, -0.0, "0"),
        (number, 1.234e-12, "1.23e-12"),
        (percent, 0.4, "40 %"),
        (percent, 0.0123, "1.2 %"),
        (percent, 0.996, "99.6 %"),
        (percent, 0.99999, "over 99.9 %"),
        (percent, 1, "100 %"),
        (percent, 1e-7, "under 0.01 %"),
        (day, datetime.date(2020, 5, 4), "4 May 2020"),
        (day, np.datetime64("NaT", "D"), "n/a"),
    ],
)
def test_values_read_as_a_person_would_write_them(words, value, text):
    assert words(value) == text


@given(st.floats(1e-5, 9e5))
def test_rounding_keeps_three_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=0.00501)


def test_money():
    assert money(-2.14e9, "EUR") == "−€2.1 billion"
    assert money(12.5, "CHF") == "12.50 CHF"


def test_an_interval_without_width_is_just_its_value():
    assert interval(25512, 21034, 30190, people) == "26,000 (21,000 to 30,000)"
    assert interval(5, math.nan, math.nan) == interval(5, 5.0001, 5.0002) == "5"


def test_an_interval_in_millions_tells_its_ends_from_its_value():
    assert interval(1.87e6, 1.82e6, 1.93e6, people) == "1.87 million (1.82 to 1.93 million)"
    assert interval(1.02e6, 9.8e5, 1.1e6, people) == "1.02 million (980,000 to 1.10 million)"


def test_a_wide_interval_leaves_two_digits():
    assert interval(9321, 3440, 3.94e6, people) == "9,300 (3,400 to 3.9 million)"
    assert interval(23140, 22810, 23420, people) == "23,100 (22,800 to 23,400)"
    assert interval(7.2e5, 140, 1.13e6, people) == "720,000 (140 to 1,100,000)"
    assert interval(2.134, 1.713, 2.688) == "2.1 (1.7 to 2.7)"


def test_listing():
    assert [listing("abc"[:count]) for count in range(4)] == ["", "a", "a and b", "a, b and c"]
    assert listing("abcdef", most=2) == "a, b and 4 others"


@pytest.mark.parametrize(
    ("amount", "sign", "told"),
    [
        ((-500, -900, -200), -1, "500 (200 to 900) fewer"),
        ((500, 0, 900), 1, "500 (0 to 900) more"),
        ((-500, -904, 312), 0, "between 900 fewer and 310 more"),
        ((0, -910, 1e-3), 0, "up to 910 fewer"),
        ((7, float("nan"), float("nan")), 1, "7 more"),
    ],
)
def test_a_difference_has_a_direction_only_if_its_interval_has(amount, sign, told):
    assert (words.sign_of(*amount), words.difference(amount, people)) == (sign, told)
