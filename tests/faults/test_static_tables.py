"""Weeks, tags, bands and values in quotes, as studies and `init` meet them."""

from pathlib import Path

import numpy as np
import pytest
from studies import quaranta

import quaranta as q
from quaranta.features.forecasting.check import plan_forecast
from quaranta.observations.data import in_weeks

CASES = Path(__file__).parent
TABLE = "observations.infections.table"


def load(case, changes=None):
    return q.load_study(CASES / case / "study.toml", changes or {})


def init(case, folder, *options, status=0):
    files = ["--places", CASES / case / "places.csv", "--counts", CASES / case / "cases.csv"]
    said = quaranta("init", folder / "new", *files, *options, status=status)
    return " ".join(said.split()) if status else q.load_study(folder / "new" / "study.toml")


def test_a_row_of_tags_is_left_out(tmp_path):
    case = "row-of-tags-under-the-header"
    for study in (load(case), init(case, tmp_path)):
        assert np.nansum(study.observed[0].counts) == 33_844


def test_a_week_under_the_wrong_year_is_named_and_a_key_reads_it():
    case = "week-under-the-wrong-year"
    with pytest.raises(q.InputError, match=r"row 24: '2022-52'.*2023-01-01.*week_year"):
        plan_forecast(load(case))
    plan = plan_forecast(load(case, {f"{TABLE}.week_year": "calendar"}))
    assert str(plan.dates[0]) == "2022-01-30"
    weeks = in_weeks(plan.truth, plan.dates[0])
    assert weeks.counts[weeks.dates == np.datetime64("2022-01-02")].tolist() == [[542, 209]]


def test_weeks_without_their_year_ask_for_it(tmp_path):
    case = "weeks-without-their-year"
    with pytest.raises(q.InputError, match="year = 2024"):
        _ = load(case).observed
    assert "--set counts.year=" in init(case, tmp_path, status=2)
    stated = [f"--set=counts.{key}" for key in ("year=2024", "weeks=iso", "gaps=zero")]
    for study in (load(case, {f"{TABLE}.year": 2024}), init(case, tmp_path, *stated)):
        counts = study.observed[0].counts
        assert (np.nansum(counts), np.isfinite(counts).sum()) == (776, 42)


@pytest.mark.parametrize("late", ["2024-01-15,north", "2024-01-15"])
def test_a_weekly_report_a_day_late_is_read_as_its_week(tmp_path, late):
    case = "row-of-tags-under-the-header"
    text = (CASES / case / "cases.csv").read_text()
    (tmp_path / "cases.csv").write_text(text.replace(late, late.replace("-15", "-16")))
    study = load(case, {f"{TABLE}.file": str(tmp_path / "cases.csv")})
    (found,), (right,) = study.observed, load(case).observed
    assert (found.dates == right.dates).all()
    assert (found.counts == right.counts).all()
    assert "the report of 2024-01-16" in str([each.notes for each in study.sources.readings])


def test_unknown_contacts_are_refused():
    with pytest.raises(q.InputError, match=r"row 4: all contacts of ages 60\+ are unknown"):
        load("contacts-unknown-for-one-age")


def test_the_last_band_may_end_at_infinity():
    geography = load("last-band-ends-at-inf").baseline.simulation.geography
    assert geography.ages == ("0-19", "20-59", "60+")
    assert geography.contacts["all"][2].tolist() == [0.4, 2.2, 2.5]


def test_a_hub_is_told_which_week_is_horizon_one():
    with pytest.raises(q.InputError, match="horizon_1_ends = 4"):
        plan_forecast(load("hub-with-other-rules"))
    for days, end in ((4, "2024-03-10"), (11, "2024-03-17")):
        hub = plan_forecast(load("hub-with-other-rules", {"forecast.horizon_1_ends": days})).hub
        submission = hub.submission_after(np.datetime64("2024-03-03"))
        assert (submission.round.name, str(submission.end_of(1))) == ("2024-03-06", end)


def test_a_number_in_quotes_is_that_number():
    changes = {"parameters.R0": "2.5", "initial.I": {"A": "3"}, "seed": "4"}
    study = load("coverage-read-as-people", changes)
    assert (study.baseline.setup.parameters["R0"], study.file.seed) == (2.5, 4)
    assert study.baseline.simulation.initial["I"].sum() == 3


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"initial.I": "0.001 * population"}, "initial.I: .* takes no formula"),
        ({"capacities.beds": "N/1000"}, "capacities.beds: .* takes no formula"),
        ({"measures": [{"name": "a", "close": "0.5 * level"}]}, "a.close: .* takes no formula"),
        ({"measures": [{"name": "a", "close": "50%"}]}, "50% of one is 0.5"),
        ({"economy.workers": "0.4 * population"}, "economy.workers: .* takes no formula"),
        ({"parameters.R0": "2,5"}, "Write one as 2.5"),
        ({"initial.I": "lognormal(10, 1)"}, "is a prior"),
        ({"parameters.R0": "lognormal(2, 1)"}, "is a prior"),
        ({"initial.R": "coverage.cvs"}, "no such file. Did you mean 'coverage.csv'"),
        ({"parameters.gamma": "coverage.cvs"}, "no such file. Did you mean 'coverage.csv'"),
    ],
)
def test_text_that_is_no_value_is_told_what_it_is(changes, told):
    with pytest.raises(q.InputError, match=told):
        load("coverage-read-as-people", changes)


@pytest.mark.parametrize("misread", ["places", "seeds"])
def test_a_name_that_fits_no_place_is_told_the_guessed_encoding(tmp_path, monkeypatch, misread):
    def detect(content, **_):
        return {"encoding": "cp1257" if b"\xf8" in content else "utf-8"}

    monkeypatch.setattr("chardet.detect", detect)
    for name, header in (("places", "name,population"), ("seeds", "place,value")):
        encoding = "cp1252" if name == misread else "utf-8"
        (tmp_path / f"{name}.csv").write_text(f"{header}\nTromsø,7000\nOslo,9000\n", encoding)
    changes = {"geography.places": str(tmp_path / "places.csv"), "initial": {}}
    with pytest.raises(q.InputError, match=f"{misread}.csv was guessed to be cp1257.*encoding = "):
        load("coverage-read-as-people", changes | {"initial.I": str(tmp_path / "seeds.csv")})
