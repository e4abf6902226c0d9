import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import quaranta
from quaranta.cli import app
from quaranta.engine.batch import run_many
from quaranta.features.sweeps.design import partial_rank_correlation
from quaranta.metrics.catalogue import evaluate
from quaranta.metrics.context import MetricSettings

pytestmark = pytest.mark.slow


def command(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--debug"])
    assert result.exit_code == 0, result.output


def figure(study, scenario, name):
    case = study.scenarios[scenario]
    (run,) = run_many([case.simulation])
    values = evaluate(run, [name], MetricSettings.of(case))[name]
    return pd.Series(values, list(case.simulation.geography.areas))


@pytest.mark.realdata
def test_the_fit_of_exodus_gives_the_papers_findings_and_the_bundled_values(tmp_path):
    command("fit", "exodus", "--out", tmp_path, "--set", "sweeps={}", "--set", "fit.runs=20")
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["figure", "scenario", "place"])
    value = summary["value"].sort_index()
    assert value["Rt", "baseline"][["A", "B"]].between(0.65, 0.9).all()
    cases = value["total_cases"]
    assert cases["strict", "A"] < cases["baseline", "A"] / 2
    assert (cases["baseline"] / cases["no-flight"]).between(0.9, 1.1).all()
    offline = figure(quaranta.load_study("exodus"), "baseline", "total_cases")
    np.testing.assert_allclose(offline[["A", "B"]], cases["baseline"][["A", "B"]], rtol=0.05)


def test_each_region_is_released_a_week_after_its_own_peak():
    study = quaranta.load_study("exodus")
    peaks = figure(study, "hypothetical/baseline", "peak_day_cases")
    days = figure(study, "hypothetical/released", "days_under_lockdown")
    assert list(days[["A", "B"]]) == list(peaks[["A", "B"]] + 7 - 21)


def test_transmission_and_detection_lead_as_in_barbarossas_figure_8():

    study = quaranta.load_study("exodus", {"sweeps.parameters.samples": 128})
    table = quaranta.sweep(study, "parameters")
    for output in ("R0:A", "final_size:A"):
        found = partial_rank_correlation(table.filter(like="parameters."), table[output])["value"]
        assert (found.idxmax(), found.idxmin()) == ("parameters.beta", "parameters.rho")


@pytest.mark.realdata
def test_the_loss_falls_with_work_and_rises_with_transmission():
    coarse = {f"sweeps.reopening.axes.{axis}.steps": 3 for axis in ("delta1", "delta2")}
    study = quaranta.load_study(
        "income", coarse | {"sweeps.reopening.contour": None}, dataset="italy-2020"
    )
    grid = quaranta.sweep(study, "reopening").pivot(index="delta1", columns="delta2")["loss_share"]
    assert (np.diff(grid, axis=0) < 0).all() and (np.diff(grid, axis=1) > 0).all()
    # With next to no infection after 4 May, half of on-site work is lost on 601 of the 700 days.
    assert grid.loc[0.5, 0.01] - grid.loc[1, 0.01] == pytest.approx(0.5 * 0.7 * 601 / 700, rel=1e-3)


@pytest.mark.browser
def test_the_report_of_income_on_a_phone(tmp_path):
    from browsing import open_report, scrolls_sideways

    coarse = [f"--set=sweeps.reopening.axes.{axis}.steps=6" for axis in ("delta1", "delta2")]
    command("sweep", "income", "--set=model.coupling=commuting", *coarse, "--out", tmp_path)
    contour = pd.read_csv(tmp_path / "contour.csv").query("place == 'all'")
    assert list(contour["loss_share"]) == pytest.approx([0.225] * 3, abs=0.015)
    with open_report(tmp_path / "report.html", width=390) as page:
        assert not scrolls_sideways(page)
        for text in ("point 3", "Construction", "No map is drawn"):
            assert page.get_by_text(text).count()
