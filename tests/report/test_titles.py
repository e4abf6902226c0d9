import pandas as pd
import pytest

from quaranta.keys import Key
from quaranta.models.builtin.sepia import SEPIA
from quaranta.report import titles
from quaranta.report.charts.place_map import supported_domain
from quaranta.report.frames import key_label

DATES = pd.date_range("2020-03-01", periods=3)


@pytest.mark.parametrize(
    ("curves", "told"),
    [
        ({"a": [10, 500, 20], "b": [10, 90, 80]}, "up to 90 in b, but 500 in a"),
        ({"a": [10, 500, 20], "b": [10, 500, 80]}, "at the end, 20 in a, but 80 in b"),
        ({"a": [10, 500, 20]}, "500 at the peak on 2 March, and 20 at the end"),
        ({"a": [10, 20, 30]}, "highest at the end, at 30"),
        ({"a": [0, 0, 0], "b": [0, 0, 0]}, "0 throughout"),
    ],
)
def test_curves_are_told_by_where_they_differ(curves, told):
    frame = pd.DataFrame(curves).assign(x=DATES).melt("x", var_name="series")
    assert titles.over_time("Ill", frame) == f"Ill: {told}"


def test_no_place_is_singled_out_by_noise():
    frame = pd.DataFrame({"label": ["a", "b"], "value": [40.0, 60.0]})
    clear, noisy = (frame.eval(f"lower = value - {n}\nupper = value + {n}") for n in (1, 15))
    assert titles.by_label("Ill", clear) == "Ill: highest in b, at 60"
    assert "intervals that overlap" in titles.by_label("Ill", noisy)
    assert supported_domain(clear) == (40, 60)
    assert supported_domain(noisy) == (5, 95)
    low, high = supported_domain(frame.assign(value=[49.9, 50.1]))
    assert high - low > 10


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("parameters.sigma", "share with heavy symptoms"),
        ("initial.E.Lazio", "exposed people at the start in Lazio"),
        ("measures.lockdown.until", "the end of “lockdown”"),
        ("measures.lockdown.scale.mobility", "the factor on mobility under “lockdown”"),
        ("moves.flight.share", "the share of “flight”"),
    ],
)
def test_keys_have_labels(key, label):
    assert key_label(Key.parse(key), SEPIA) == label
