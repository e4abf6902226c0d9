import json

import pytest
from studies import quaranta

from quaranta import load_study, pipeline

STUDY = """\
start = 2020-03-01
end = 2020-03-10
geography.places = { north = 200_000, south = 80_000 }
model.name = "seir"
initial.E = 100
capacities.beds = 900
economy = { workers = 120_000, income = 30_000 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("initial.E", 0.001),
        ("initial.E", 150_000),
        ("capacities.beds", 0.003),
        ("capacities.beds", 90_000),
        ("economy.workers", 240_000),
        ("economy.workers", 120),
        ("economy.income", 30),
        ("economy.income", 2500),
        ("economy.income", 3.6e9),
    ],
)
def test_an_absurd_total_names_its_key(path, key, value):
    (warning,) = pipeline.warnings(load_study(path, {key: value}))
    assert warning.startswith(f"study.toml: {key}:")


def test_usual_totals_are_not_doubted(path):
    assert "No problems found" in quaranta("check", path)


@pytest.mark.slow
def test_a_doubt_reaches_check_the_report_and_the_record(path, tmp_path):
    (tmp_path / "places.csv").write_text(
        "id,name,population\n1,A,200100\n2,B,80050\nBoth,,280150\n"
    )
    setting = "--set", "geography.places=places.csv"
    assert "\nWarning: places.csv: row 4 ('Both')" in quaranta("check", path, *setting)
    quaranta("run", path, *setting, "--workers", 1, "--out", tmp_path / "out")
    assert "row 4" in json.loads((tmp_path / "out/run.json").read_text())["warnings"][0]
    assert "looks like the sum" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
