import shutil
from pathlib import Path

import numpy as np
import pytest
from studies import figures, quaranta, read_output

pytestmark = pytest.mark.realdata

AGES_AND_RULES = """
start = 2020-01-20
end = 2020-07-31

[geography]
dataset = "italy"
contacts = '{data}/italy/contacts_prem2021.csv'

[model]
name = "sepia"
derived = {{ intensive_care = "0.1 * H" }}

[parameters]
R0 = 2.6

[initial]
E = {{ Lodi = 60, Bergamo = 40 }}

[capacities]
beds = {{ file = '{data}/italy/icu_beds.csv', columns = {{ value = "icu_beds" }} }}

[[measures]]
name = "lockdown"
start = "intensive_care > 0.1 * beds"
until = "intensive_care < 0.05 * beds"
judged = "region"
repeat = true
scale = {{ transmission = 0.2 }}
"""


def test_sepia_matches_the_papers_own_program_in_every_cell(shared_data, tmp_path):
    reference = shared_data / "sepia-reference"
    quaranta("run", reference / "study.toml", "--out", tmp_path)
    expected = read_output(reference, "expected.csv").set_index(["date", "place"])
    ours = read_output(tmp_path, "trajectories.csv").set_index(["scenario", "date", "place"])
    np.testing.assert_allclose(
        ours.loc["baseline"].loc[expected.index, list(expected)], expected, rtol=1e-3, atol=1e-3
    )


def test_the_main_job_runs_on_measured_inputs(tmp_path):
    assert "modelled, not measured" not in quaranta(
        "run", "reopening", "--dataset", "italy-2020", "--out", tmp_path
    )
    assert "Population_data.mat" in (tmp_path / "run.json").read_text()


def test_provinces_ages_and_regional_stop_and_go_need_only_a_study_file(shared_data, tmp_path):
    (tmp_path / "study.toml").write_text(AGES_AND_RULES.format(data=shared_data))
    out = tmp_path / "out"
    quaranta("run", tmp_path / "study.toml", "--out", out)
    rows = read_output(out, "trajectories.csv")
    assert (rows["place"].nunique(), rows["age"].nunique()) == (107, 16)
    assert figures(out)["baseline", "R0"] == pytest.approx(2.6, rel=1e-3)

    starts = read_output(out, "switches.csv").query("switch == 'on'").groupby("place")["date"].min()
    lombardy = ["012", "013", "014", "015", "016", "017", "018", "019", "020", "097", "098", "108"]
    occupied = rows[rows["place"].isin(lombardy)].groupby("date")["intensive_care"].sum()
    assert set(starts[lombardy]) == {occupied.index[occupied > 86.1][0]}
    assert starts.nunique() > 5


def with_published_files(example, folder, tmp_path):
    for file in folder.iterdir():
        (tmp_path / file.name).symlink_to(file)
    return shutil.copy(Path(__file__).parents[2] / "examples" / example / "study.toml", tmp_path)


def test_the_tutorial_fits_belgium_from_sciensanos_file(shared_data, tmp_path):
    study = with_published_files("belgium", shared_data / "belgium", tmp_path)
    assert "13,256 rows" in quaranta("check", study)
    quaranta("fit", study, "--out", tmp_path / "fit", "--set", "fit.runs=20")
    weeks = (
        read_output(tmp_path / "fit", "predictions.csv")
        .groupby("date")[["observed", "expected"]]
        .sum()
    )
    assert (weeks["observed"] - weeks["expected"]).abs().sum() < 0.15 * weeks["observed"].sum()
    assert "per 100,000, at each place" in (tmp_path / "fit" / "report.html").read_text()


def test_the_us_counties_run_for_a_year_with_a_small_report(shared_data, tmp_path):
    study = with_published_files("us", shared_data / "us", tmp_path)
    quaranta("run", study, "--out", tmp_path / "out")
    assert (tmp_path / "out" / "report.html").stat().st_size < 10e6
    assert "left out 198 rows for unknown places" in (tmp_path / "out" / "run.json").read_text()
