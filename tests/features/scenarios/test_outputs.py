import errno
import hashlib
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from browsing import fills, open_report, scrolls_sideways
from studies import SMALL, figures, quaranta, read_output, write_study

import quaranta as q
from quaranta.report.folder import write_folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def writing(text):
    return lambda path: path.write_text(text)


def test_the_outputs_hold_the_run_at_full_precision(tmp_path):
    study, out = (
        write_study(tmp_path, SMALL + "[scenarios.free]\ndrop = 'lockdown'"),
        tmp_path / "out",
    )
    told = quaranta("run", study, "--out", out, "--seed", 7, "--charts", "svg")
    assert told.rstrip().endswith(str(out / "report.html"))
    expected = q.simulate(q.load_study(study).simulations)

    rows = pd.read_csv(out / "trajectories.csv", parse_dates=["date"])
    assert list(rows) == ["scenario", "date", "place", "S", "E", "I", "R", "infections"]
    with xr.open_dataset(out / "results.nc") as stored:
        for name in ("I", "infections"):
            np.testing.assert_array_equal(rows[name], stored[name].values.ravel())
            np.testing.assert_allclose(stored[name], expected[name], rtol=1e-12)

    assert list(read_output(out, "summary.csv")) == [
        "scenario",
        "place",
        "figure",
        "value",
        "lower",
        "upper",
        "mean",
        "mean_lower",
        "mean_upper",
    ]
    north = expected["I"].sel(scenario="free", place=["a", "b"]).sum("place")
    assert figures(out, "north")["free", "peak_I"] == pytest.approx(north.max())
    assert figures(out)["baseline", "R0"] == pytest.approx(4)
    assert figures(out)["baseline", "days_under_lockdown"] == 29

    manifest = json.loads((out / "run.json").read_text())
    assert (manifest["format"], manifest["version"], manifest["seed"]) == (1, q.__version__, 7)
    assert (
        manifest["inputs"]["flows.csv"]
        == hashlib.sha256((tmp_path / "flows.csv").read_bytes()).hexdigest()
    )
    assert manifest["study"]["parameters"] == {"beta": 0.4}
    assert (out / "charts" / "infections.svg").read_text().startswith("<svg")


def test_a_failed_write_leaves_the_earlier_results_whole(tmp_path):
    def full_disk(path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    write_folder(tmp_path, {"a.csv": writing("old"), "b.csv": writing("old")}, {})
    before = contents(tmp_path)
    with pytest.raises(OSError, match="No space"):
        write_folder(tmp_path, {"a.csv": writing("new"), "b.csv": full_disk}, {})
    assert contents(tmp_path) == before


def test_only_stale_files_of_our_own_are_removed(tmp_path):
    write_folder(
        tmp_path, dict.fromkeys(["stale.csv", "edited.csv", "posterior.nc"], writing("old")), {}
    )
    (tmp_path / "edited.csv").write_text("mine now")
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, {"a.csv": writing("new")}, {})
    assert set(contents(tmp_path)) == {
        "a.csv",
        "edited.csv",
        "notes.txt",
        "posterior.nc",
        "run.json",
    }


def test_a_users_file_with_the_name_of_an_output_is_never_replaced(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    assert "summary.csv would be replaced" in quaranta(
        "run", write_study(tmp_path), "--out", tmp_path, status=2
    )
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.mark.browser
def test_hostile_names_stay_text_in_the_page_and_in_spreadsheets(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", 'a,"b"']
    places = {"id": names, "population": 1e4, "latitude": [44, 45, 46], "longitude": [9, 11, 10]}
    pd.DataFrame(places).to_csv(tmp_path / "odd.csv", index=False)
    text = (
        SMALL.replace("places.csv", "odd.csv")
        .replace("flows.csv", "modelled")
        .replace("a = 10", '"=1+1" = 10')
    )
    text = (
        text.replace("Five towns", "</title><b>[red]") + '[scenarios."@SUM(1)"]\ndrop = "lockdown"'
    )
    assert "</title><b>[red]" in quaranta(
        "run", write_study(tmp_path, text), "--out", tmp_path / "out"
    )

    for name in ("trajectories.csv", "summary.csv", "switches.csv"):
        rows = read_output(tmp_path / "out", name)
        assert set(rows["place"]) - {"all"} == {names[0], "'=1+1", names[2]}
        assert set(rows["scenario"]) <= {"baseline", "'@SUM(1)"}
    with open_report(tmp_path / "out" / "report.html") as page:
        assert page.locator("h1").inner_text() == "</title><b>[red]"
        assert {names[0], names[1]} <= set(page.locator("svg text").all_text_contents())


@pytest.mark.browser
def test_the_main_job_runs_offline_and_its_report_works_on_a_phone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QUARANTA_MIRROR", str(tmp_path))
    assert "modelled" in quaranta("run", "reopening")
    out = tmp_path / "results" / "reopening"
    later = figures(out).xs("later_total_admissions", level="figure")
    assert list(later.sort_values().index) == ["baseline", "plus-20", "plus-40"]
    assert (out / "report.html").stat().st_size < 5e6
    with open_report(out / "report.html", width=375) as page:
        figure = page.locator("figure", has=page.locator("input[type=range]")).first
        before = fills(figure)
        figure.locator("input[type=range]").fill("3")
        page.wait_for_timeout(500)
        assert len(before) == 107
        assert fills(figure) != before
        assert not scrolls_sideways(page)


def test_results_open_as_a_tree_whatever_the_variants_change(tmp_path):
    variants = """
[scenarios.free]
drop = "lockdown"
[variants.alike]
parameters.beta = 0.3
scenarios.free.drop = "lockdown"
[variants.other]
geography.merge = "all"
initial.E = 10
end = 2020-02-10
scenarios.slow.parameters.beta = 0.2
"""
    study = write_study(tmp_path, SMALL + variants)
    quaranta("run", study, "--out", tmp_path / "out")
    scenarios = q.load_study(study).scenarios
    with xr.open_datatree(tmp_path / "out/results.nc") as tree:
        assert list(tree["scenario"].values) == ["baseline", "free"]
        assert tree["alike/I"].dims == tree["I"].dims == ("scenario", "date", "place")
        stored = tree["other/I"].sel(variant_scenario="slow", variant_place="total")
        expected = q.simulate(scenarios["other/slow"].simulation)["I"].squeeze()
        np.testing.assert_allclose(stored, expected, rtol=1e-12)
