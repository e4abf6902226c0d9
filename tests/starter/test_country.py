"""`init --country`: the study must run as it stands, and say what it lacks."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import quaranta as q
from quaranta.cli import app

pytestmark = pytest.mark.realdata


def init(folder, *options, status=0):
    result = CliRunner().invoke(app, ["init", str(folder / "study"), *map(str, options)])
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def loaded(folder):
    return q.load_study(folder / "study" / "study.toml")


@pytest.mark.parametrize("country", ["NA", "Kenya", "Monaco", "Kiribati", "Taiwan", "Iceland"])
def test_a_country_passes_check(tmp_path, country):
    init(tmp_path, "--country", country)
    result = CliRunner().invoke(app, ["check", str(tmp_path / "study")])
    assert "No problems found." in result.output


@pytest.mark.parametrize("country", ["Brazil", "Japan", "South Africa"])
def test_an_epidemic_seeded_in_one_area_reaches_the_rest(tmp_path, country):
    init(tmp_path, "--country", country)
    simulation = loaded(tmp_path).baseline.simulation
    infectious = q.simulate(simulation)["I"].sum("age")
    assert (infectious.isel(date=1) > 1).sum() == 1
    assert (infectious.max("date") > 0.02 * simulation.geography.residents).all()


def test_what_is_lacking_is_told_and_borrowed_only_when_asked(tmp_path):
    assert "no hospital beds for Guatemala" in init(tmp_path, "--country", "Guatemala")
    assert not loaded(tmp_path).baseline.simulation.capacities
    init(tmp_path / "with", "--country", "Guatemala", "--borrow", "Honduras")
    study = loaded(tmp_path / "with")
    assert "Those of Honduras stand in" in " ".join(study.file.notes)
    assert study.baseline.simulation.capacities["beds"].sum() > 0
    assert "Nothing is borrowed" in init(tmp_path / "not", "--country", "MT", "--borrow", "IT")


@pytest.mark.parametrize("model", ["sir", "sepia", "measles", "vaccination", "malaria"])
def test_a_model_keeps_its_r0_among_a_countrys_contacts(tmp_path, model):
    init(tmp_path, "--country", "Belgium", "--model", model)
    simulation = loaded(tmp_path).baseline.simulation
    if model == "sir":
        assert simulation.geography.contacts
        assert q.reproduction(simulation)["R0"].mean().item() == pytest.approx(2.7, rel=0.02)


def test_counts_are_matched_to_areas_that_the_source_misspells(tmp_path):
    names = ["Northern Cape", "Western Cape", "Gauteng Province"]
    days = pd.date_range("2025-01-06", periods=30)
    counts = pd.DataFrame(np.outer(np.arange(30) % 7 + 9, [1, 2, 3]), days, names)
    table = counts.rename_axis(index="date", columns="province").stack().rename("cases")
    table.to_csv(tmp_path / "cases.csv")
    told = init(tmp_path, "--country", "ZA", "--counts", tmp_path / "cases.csv")
    assert f"{table.sum():,} in all" in told
    assert "'Northern Cape' is the sources' 'Nothern Cape'" in told


def test_names_that_are_nothing_alike_can_be_paired(tmp_path):
    rows = (f"2025-01-{day},{area},5" for day in range(10, 20) for area in ("GP", "KZN"))
    (tmp_path / "cases.csv").write_text("\n".join(["date,province,cases", *rows]))
    options = ["--country", "ZA", "--counts", tmp_path / "cases.csv"]
    assert "counts.rename" in init(tmp_path, *options, status=2)
    options += ["--set", "counts.rename.KZN=KwaZulu-Natal", "--set", "counts.rename.GP=Gauteng"]
    options += ["--set", "counts.cumulative=false"]
    assert "100 in all" in init(tmp_path, *options)


def test_a_users_own_places_take_the_national_tables(tmp_path):
    (tmp_path / "towns.csv").write_text(
        "name,population,lat,lon,Area (km2),People per km2\n"
        "Austin,1000000,30.3,-97.7,845,1183\nWaco,140000,31.5,-97.1,230,609\n"
    )
    init(tmp_path, "--country", "US", "--places", tmp_path / "towns.csv")
    baseline = loaded(tmp_path).baseline
    assert baseline.simulation.geography.area_km2.tolist() == [845, 230]
    assert 0.4 < baseline.economy.workers.employed.sum() / 1_140_000 < 0.6


def test_wrong_options_write_nothing(tmp_path):
    assert "Did you mean 'Brazil'" in init(tmp_path, "--country", "Brazl", status=2)
    assert "mean 'Bosnia and Herzegovina'?" in init(tmp_path, "--country", "Bosnia", status=2)
    assert "give your own places" in init(tmp_path, "--country", "Somalia", status=2)
    assert "--country is empty" in init(tmp_path, "--country", "", status=2)
    assert "Give --country too" in init(tmp_path, "--borrow", "Peru", status=2)
    assert "with --counts" in init(tmp_path, "--country", "Peru", "--column", "n", status=2)
    assert not (tmp_path / "study").exists()
