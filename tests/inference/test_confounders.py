"""Caution and a drift, which a fit of a calendar's effects has by default."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import figures, quaranta

import quaranta as q
from quaranta.features.fitting.check import unknowns_of

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning"),
]

COUNTS = 'observations = [{ series = "infections", table = "counts.csv", period = "week ending" }]'
STUDY = f"""
format = 1
start = 2021-01-01
end = 2021-02-05
geography.places = {{ a = 100_000, b = 300_000 }}
model.name = "sir"
initial.I = 400
fit = {{ method = "map", draws = 20, runs = 2 }}
{COUNTS}

[[measures]]
name = "tiers"
calendar = "tiers.csv"
levels.red.scale.transmission = {{ prior = "lognormal(1, 0.3)" }}

[scenarios]
heedless.drop = ["caution"]
indifferent.caution.strength = 0
"""
RED = q.Unknown("measures.tiers.levels.red.scale.transmission", "lognormal(1, 0.3)")
CAUTION = {f"caution.{key}" for key in ("strength", "saturation", "days", "steepness", "national")}


def write(folder, text=STUDY):
    (folder / "tiers.csv").write_text("place,start,level\na,2021-01-15,red\n")
    weeks = pd.date_range("2021-01-08", periods=5, freq="7D", name="date")
    counts = {"a": [330, 800, 1000, 1300, 1500], "b": [1000, 2300, 4400, 7000, 9000]}
    table = pd.DataFrame(counts, weeks).melt(var_name="place", ignore_index=False)
    table.to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def allowed_for(unknowns):
    """Whether there is caution, and whether there is a drift."""
    keys = {each.key for each in unknowns if isinstance(each, q.Unknown)}
    return keys >= CAUTION, sum(isinstance(each, q.Drift) for each in unknowns)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", (True, 1)),
        ("format = 1", "format = 1\ndrift.days = 14", (True, 1)),
        ("format = 1", "format = 1\ndrift = false", (True, 0)),
        ("format = 1", "format = 1\ncaution = false", (False, 1)),
        ('{ prior = "lognormal(1, 0.3)" }', "0.8", (False, 0)),
        (COUNTS, "", (False, 0)),
    ],
)
def test_a_study_that_fits_a_calendar_has_both_unless_it_refuses(tmp_path, old, new, expected):
    text = STUDY.partition("[scenarios]")[0].replace(old, new)
    assert allowed_for(unknowns_of(q.load_study(write(tmp_path, text)))) == expected


def test_a_misspelt_key_of_either_is_named(tmp_path):
    with pytest.raises(q.InputError) as error:
        q.load_study(write(tmp_path, "drift.overal = 0.1\ncaution.strenght = 1" + STUDY))
    assert len(error.value.problems) == 2
    assert "'overall'" in str(error.value)
    assert "'strength'" in str(error.value)


def test_a_program_that_fits_a_calendar_has_both_unless_it_refuses(tmp_path):
    study = q.load_study(write(tmp_path))
    plain = replace(study.baseline.simulation, caution=None)

    def added(simulation, unknown=RED, **keys):
        return allowed_for(q.Fitter(simulation, [unknown], study.observed, **keys).unknowns)

    assert added(plain) == (True, 1)
    assert added(plain, drift=False) == (True, 0)
    assert added(replace(plain, caution=False)) == (False, 1)
    assert added(replace(plain, caution=q.Caution(0.2))) == (False, 1)
    assert added(plain, q.Unknown("parameters.beta", "lognormal(0.3, 1)")) == (False, 0)


def test_the_estimates_of_caution_reach_scenarios_files_and_programs(tmp_path):
    path, out = write(tmp_path), tmp_path / "out"
    quaranta("fit", path, "--out", out)
    posterior = q.Posterior.load(out)
    strength = float(posterior.estimates()["caution.strength"])
    assert posterior.drift
    infections = figures(out).xs("total_infections", level="figure")
    assert infections["heedless"] == pytest.approx(infections["indifferent"])
    assert infections["heedless"] > 1.1 * infections["baseline"]

    fitted = (out / "fitted.toml").read_text()
    assert tomllib.loads(fitted)["caution"]["strength"]["value"] == pytest.approx(strength, 1e-4)
    quaranta("run", write(tmp_path, fitted), "--posterior", out, "--out", tmp_path / "again")
    for part in ("caution", "drift"):
        changed = write(tmp_path, f"{part} = false" + STUDY.partition("[scenarios]")[0])
        assert part in quaranta("run", changed, "--posterior", out, "--out", out / part, status=2)

    plain = replace(q.load_study(write(tmp_path)).baseline.simulation, caution=None)
    assert posterior.apply(plain).caution.strength == pytest.approx(strength)


def test_each_stochastic_run_is_cautious_of_its_own_epidemic():
    """Caution holds incidence where R is one, so outbreaks that start apart end up together."""
    keys = {"start": "2021-01-01", "end": "2021-07-01", "initial": {"I": 20}}
    caution = q.Caution(strength=2 * np.log(2.7), saturation=2.0, days=4.0, steepness=1.0)
    made = q.Simulation(
        q.builtin_model("sir"), q.read_geography({"a": 2e7}), caution=caution, **keys
    )
    for run in range(3):
        daily = q.simulate(replace(made, chance=(0, run)))["infections"].to_numpy()
        assert daily[-60:].mean() == pytest.approx(400, rel=0.05)


def test_levels_that_came_everywhere_at_once_are_told_from_one_another(tmp_path):
    """With no day free of orders, the counts know `beta` times each level, and so their ratio."""
    level = 'levels.amber.scale.transmission = { prior = "lognormal(1, 0.3)" }\n'
    beta = 'parameters.beta = { value = 0.3, prior = "lognormal(0.3, 1)" }'
    text = STUDY.partition("[scenarios]")[0] + level
    study = write(tmp_path, text.replace("format = 1", f"caution = false\ndrift = false\n{beta}"))
    orders = "place,start,level\na,2021-01-01,amber\nb,2021-01-01,amber\na,2021-01-15,red\n"
    (tmp_path / "tiers.csv").write_text(orders)
    study = q.load_study(study)
    baseline = study.baseline
    remarks = q.fit(
        baseline.simulation, baseline.unknowns, study.observed, drift=False, method="map", draws=20
    ).remarks
    assert any("tell the levels of tiers from one another" in each for each in remarks)
    assert not any("levels." in each for each in remarks)
