from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quaranta.errors import InputError
from quaranta.tables.dates import parse_dates
from quaranta.tables.labels import Matcher


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-14", "2020-03-14T18:00:00", "2020-03-14 23:30:00-05:00", "2020/3/14"),
        *("20200314", "14/03/2020", "3/14/20", "14.03.2020", "14/03/20", "3/14/2020 6:00 PM"),
        *("14 Mar 2020", "March 14th, 2020", "14-Mar-20", "14MAR2020", "sam. 14 mars 2020"),
        *("14 marzo 2020", "14. März 2020", "2020年3月14日", "43904"),
    ],
)
def test_usual_spellings_of_a_date(text):
    assert parse_dates([text], None) == [date(2020, 3, 14)]


def test_an_ambiguous_order_needs_another_date_or_the_key():
    with pytest.raises(InputError, match=r'"dmy" for 3 April 2020 or .*"mdy" for 4 March 2020'):
        parse_dates(["03/04/2020", "04/04/2020"], None)
    assert parse_dates(["03/04/2020", "13/04/2020"], None)[0] == date(2020, 4, 3)
    assert parse_dates(["03/04/2020", "03/14/2020"], None)[0] == date(2020, 3, 4)
    assert parse_dates(["03/04/2020"], "mdy") == [date(2020, 3, 4)]
    assert parse_dates(["03/04/2020"], "%d/%m/%Y") == [date(2020, 4, 3)]


def test_a_column_has_one_order():
    assert parse_dates(["13/04/2020", "14/04/2020", "04/15/2020"], None)[2] is None


@given(
    st.lists(st.dates(date(2000, 1, 1), date(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%y", "%y-%m-%d", "%d %b %Y"]),
)
def test_dates_are_right_or_refused(days, form):
    try:
        assert parse_dates([day.strftime(form) for day in days], None) == days
    except InputError as error:
        assert "ambiguous" in str(error)


LABELS = [
    "01001",
    "10010",
    "10",
    "10000",
    "Forlì-Cesena",
    "Łódź",
    "1-11",
    "11-1",
    "7",
    "07",
    "None",
]


@pytest.mark.parametrize(
    ("text", "fits"),
    [
        *((text, ["01001"]) for text in ("1001", "1001.0", "1,001", "1.001E+03", "１００１")),
        ("10.000", ["10000"]),
        ("1.0E+04", []),
        ("FORLI CESENA", ["Forlì-Cesena"]),
        ("lodz", ["Łódź"]),
        ("1 11", ["1-11"]),
        ("07", ["07"]),
        ("007", ["7", "07"]),
        ("none", ["None"]),
        ("", []),
    ],
)
def test_labels_match_however_they_were_saved(text, fits):
    assert Matcher(zip(LABELS, LABELS, strict=True)).fits(text) == fits
