"""`quaranta run --hub`, and `--every-draw`."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hubs import QUANTILES, faults_in, hub, model_task, probabilities, samples
from studies import quaranta, read_output

import quaranta as q
from quaranta.engine.batch import run_many
from quaranta.features.scenario_hub.check import plan_hub
from quaranta.features.scenario_hub.source import Source
from quaranta.features.scenario_hub.weekly import weekly
from quaranta.observations.model import ObservationModel

STUDY = """\
format = 1
start = 2025-08-10
end = 2025-09-07
draws = 6

[geography]
places = { "01" = 100_000, "02" = 50_000 }
ages = "ages.csv"

[model]
name = "sir"

[parameters]
gamma = 0.2
R0 = { value = 1.5, prior = "uniform(1.3, 3)", fit = false }

[initial]
I = 300

[scenarios.A]
[scenarios.B]
measures = [{ name = "closure", start = 2025-08-24, scale = { transmission = 0.3 } }]

[scenario_hub]
horizon_1_ends = 6
"""
TARGETS = """
[scenario_hub.targets]
inc.series = "infections"
cum = { series = "infections", quantity = "cumulative" }
"peak time" = { series = "infections", quantity = "peak_week" }
S0 = { series = "S", quantity = "initial", out_of = "population" }
ill = { series = "I", out_of = "S" }
"""
COUNTED = """
[[observations]]
series = "infections"
table = "counts.csv"
period = "week ending"
dated = "event"
reported = 0.1
noise = 2
"""
IDS = {
    "origin_date": ("2025-08-10",),
    "scenario_id": ("A-2025-07-29", "B-2025-07-29"),
    "location": ["US", "01", "02"],
    "age_group": {"required": ["0-130"], "optional": ["0-4", "0-64", "65-130"]},
    "horizon": (1, 2, 3, 4),
}
PAIRED = samples(6, 10, ["origin_date", "location"])
EPIWEEKS = [f"EW2025{week}" for week in range(33, 37)]
CONFIG = hub(
    model_task(("inc",), PAIRED, **IDS),
    model_task("cum", QUANTILES, **IDS),
    model_task("peak time", probabilities("cdf", EPIWEEKS), **IDS | {"horizon": None}),
    model_task("S0", PAIRED, "fraction", **IDS | {"horizon": None}),
    model_task("ill", PAIRED, "percent", **IDS),
)
FILE = "hub/2025-08-10-quaranta-scenarios.csv"


def write(folder, text=STUDY + TARGETS, config=CONFIG):
    ages = "place,age,population\n01,0-64,80000\n01,65+,20000\n02,0-64,40000\n02,65+,10000\n"
    (folder / "ages.csv").write_text(ages)
    counts = "date,place,value\n2025-08-16,01,60\n2025-08-16,02,30\n"
    (folder / "counts.csv").write_text(f"{counts}2025-08-23,01,200\n2025-08-23,02,100\n")
    (folder / "tasks.json").write_text(json.dumps(config))
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def run(folder, text=STUDY + TARGETS, config=CONFIG, *options, command="run"):
    study, out = write(folder, text, config), folder / command
    given = ["--hub", folder / "tasks.json"] if command == "run" else []
    quaranta(command, study, *given, "--out", out, "--workers", 1, *options)
    assert faults_in(out / FILE, config) == []
    return out


def read(out, target):
    rows = pd.read_csv(out / FILE, dtype={"location": str, "output_type_id": str})
    return rows[rows["target"] == target].assign(scenario=lambda own: own["scenario_id"].str[0])


def by_draw(rows, count=6):
    return rows.assign(draw=(rows["output_type_id"].astype(int) - 1) % count + 1)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run(tmp_path_factory.mktemp("hub"), STUDY + TARGETS, CONFIG, "--every-draw")


@pytest.fixture(scope="module")
def days(out):
    rows = pd.read_parquet(out / "draws/trajectories.parquet")
    since = (pd.to_datetime(rows["date"]) - pd.Timestamp("2025-08-10")).dt.days
    return rows.assign(day=since, horizon=(since + 6) // 7)  # a row has the day before's events


def test_every_draw_gives_the_reports_own_figures(out, days):
    draws = pd.read_parquet(out / "draws/summary.parquet")
    keys = ["scenario", "place", "figure"]
    summary = read_output(out, "summary.csv").set_index(keys).query("figure == 'total_infections'")
    medians = draws.groupby(keys)["value"].median()[summary.index]
    assert medians.tolist() == pytest.approx(summary["value"].tolist())
    totals = draws.query("place == 'all' and figure == 'total_infections'")
    sums = days.groupby(["scenario", "draw"], sort=False)["infections"].sum()
    assert sums.tolist() == pytest.approx(totals["value"].tolist(), rel=1e-5)


def test_samples_are_each_draws_weeks_by_scenario_place_and_age(out, days):
    keys = ["scenario", "location", "age_group", "horizon", "draw"]
    values = by_draw(read(out, "inc")).set_index(keys)["value"]
    assert set(values.index.unique("age_group")) == {"0-130", "0-64", "65-130"}
    old = days.query("scenario == 'B' and place == '02' and age == '65+' and horizon > 0")
    weeks = old.groupby(["horizon", "draw"])["infections"].sum()
    assert values.sort_index()["B", "02", "65-130"].tolist() == pytest.approx(list(weeks), rel=1e-5)
    by_place, by_age = values.unstack("location"), values.unstack("age_group")
    assert np.allclose(by_place["US"], by_place["01"] + by_place["02"])
    assert np.allclose(by_age["0-130"], by_age["0-64"] + by_age["65-130"])


def test_a_sample_is_one_epidemic_under_both_scenarios(out):
    keys = ["horizon", "output_type_id", "age_group"]
    table = read(out, "inc").pivot(index=keys, columns="scenario", values="value")
    assert np.allclose(table.loc[:2, "A"], table.loc[:2, "B"])
    assert (table.loc[3:, "A"] > table.loc[3:, "B"]).all()


def test_totals_peaks_and_shares(out, days):
    whole = "location == 'US' and age_group == '0-130'"
    totals = days.query("scenario == 'A'").groupby("draw")["infections"].sum()
    last = read(out, "cum").query(f"{whole} and scenario == 'A' and horizon == 4")
    assert last["value"].tolist() == pytest.approx(list(totals.quantile([0.1, 0.5, 0.9])), rel=1e-5)
    peak = read(out, "peak time").query(f"{whole} and scenario == 'B'")
    weeks = days.query("scenario == 'B'").pivot_table("infections", "draw", "horizon", "sum")
    assert peak["value"].tolist() == [(weeks.idxmax(axis=1) <= h).mean() for h in range(1, 5)]
    assert np.allclose(read(out, "S0")["value"], 1 - 300 / 150_000)
    state = days.query("scenario == 'A' and day == 7").groupby("draw")[["I", "S"]].sum()
    ill = read(out, "ill").query(f"{whole} and scenario == 'A' and horizon == 1")
    assert ill["value"].tolist() == pytest.approx(list(100 * state["I"] / state["S"]), rel=1e-5)


def test_observations_are_written_as_they_would_be_reported(tmp_path, days):
    out = run(tmp_path, STUDY + COUNTED)
    rows = by_draw(read(out, "inc"))
    assert set(rows["age_group"]) == {"0-130"}  # the counts are not by age
    values = rows.query("scenario == 'A' and location == 'US'")["value"].to_numpy()
    true = days.query("scenario == 'A' and horizon > 0").groupby(["horizon", "draw"])["infections"]
    expected = 0.1 * true.sum().to_numpy()
    assert (values % 1 == 0).all()
    assert 0.5 < np.std((values - expected) / np.sqrt(2 * expected)) < 1.6
    assert abs(values.sum() / expected.sum() - 1) < 0.03


def test_a_fits_errors_are_applied_once(tmp_path):
    study = q.load_study(write(tmp_path, STUDY + COUNTED.replace("noise = 2", "fit = false")))
    simulation, (observed,) = study.baseline.simulation, study.observed
    source, ends = Source(simulation, "infections", observed), observed.dates
    posterior = SimpleNamespace(
        observation_model=lambda rows, draw: ObservationModel(rows), error_factor=lambda *_: 2
    )
    doubling = SimpleNamespace(added_to=lambda run: {k: 2 * v for k, v in run.series.items()})
    plain, joined = run_many([simulation, simulation.with_values({"series_errors": doubling})])
    expected = 2 * weekly(source, plain, ends, None, None)
    for each in (plain, joined):
        assert weekly(source, each, ends, (posterior, 0), None) == pytest.approx(expected)


@pytest.mark.slow
def test_stochastic_runs_are_made_as_many_as_the_hub_needs(tmp_path):
    rows = read(run(tmp_path, STUDY + TARGETS, CONFIG, "--runs", 2), "inc")
    assert rows["output_type_id"].nunique() == 3 * 6
    assert (rows["value"] % 1 == 0).all()


@pytest.mark.slow
def test_every_draw_gives_the_figures_of_stochastic_runs(tmp_path):
    out = tmp_path / "out"
    quaranta("run", write(tmp_path), "--runs", 9, "--every-draw", "--out", out, "--workers", 1)
    whole = "place == 'all' and figure == 'total_infections'"
    draws = pd.read_parquet(out / "draws/summary.parquet").query(whole).groupby("scenario")["value"]
    summary = read_output(out, "summary.csv").query(whole).set_index("scenario")
    assert (draws.nunique() == 9).all()
    assert draws.mean().to_dict() == pytest.approx(summary["mean"].to_dict())
    days = pd.read_parquet(out / "draws/trajectories.parquet")
    sums = days.groupby(["scenario", "draw"])["infections"].sum()
    assert sums.groupby("scenario").sum().to_dict() == draws.sum().to_dict()


def test_a_fit_with_too_few_draws_is_refused_before_the_work(tmp_path):
    text = STUDY.replace(", fit = false", "") + 'tasks = "tasks.json"\n' + COUNTED
    study = write(tmp_path, text, hub(model_task("inc", samples(40, 40, ["origin_date"]), **IDS)))
    said = quaranta("fit", study, "--set", "fit.draws=20", "--out", tmp_path / "out", status=2)
    assert "Fit with --set fit.draws=40 or more" in " ".join(said.split())


@pytest.mark.slow
def test_a_fit_writes_its_posterior_predictive_counts(tmp_path):
    text = STUDY.replace(", fit = false", "") + 'tasks = "tasks.json"\n' + COUNTED
    config = hub(model_task("inc", samples(40, 40, ["origin_date"]), **IDS))
    out = run(tmp_path, text, config, "--method", "map", "--set", "fit.runs=4", command="fit")
    second = read(out, "inc").query("location == 'US' and horizon == 2")["value"]
    assert second.min() < 300 < second.max() < 2 * second.min()


@pytest.mark.parametrize(
    ("old", "new", "mend"),
    [
        ("horizon_1_ends = 6", "", "Give scenario_hub.horizon_1_ends"),
        ("[scenarios.B]", "[scenarios.closed]", "requires the scenario_id 'B-2025-07-29'"),
        ("end = 2025-09-07", "end = 2025-09-06", "end = 2025-09-07"),
        (', quantity = "cumulative"', "", "give `quantity`"),
        ('inc.series = "infections"', 'inc.series = "infection"', "Did you mean 'infections'"),
        ("inc.series", "incidence.series", "there is no target 'incidence'"),
        (TARGETS, "", "give its `series`"),
    ],
)
def test_wrong_input_is_refused_before_the_work(tmp_path, old, new, mend):
    study = write(tmp_path, (STUDY + TARGETS).replace(old, new))
    with pytest.raises(q.InputError, match=mend):
        plan_hub(q.load_study(study, {"scenario_hub.tasks": "tasks.json"}))


def test_a_required_location_that_is_missing_ends_with_status_2(tmp_path):
    study = write(tmp_path, STUDY + COUNTED, hub(model_task("inc", **IDS | {"location": ("04",)})))
    said = quaranta("run", study, "--hub", tmp_path / "tasks.json", "--out", tmp_path, status=2)
    assert "requires the location '04'. Add each as a place" in " ".join(said.split())


REAL = """\
locations = { US = "all" }
scenarios = { C-2025-07-29 = "baseline" }
file_format = "parquet"

[scenario_hub.targets]
"inc hosp".series = "infections"
"inc death".series = "infections"
"cum hosp" = { series = "infections", quantity = "cumulative" }
"inc ed visit" = { series = "infections", out_of = 1e6 }
"peak size hosp" = { series = "infections", quantity = "peak" }
"peak time hosp" = { series = "infections", quantity = "peak_week" }
S0 = { series = "S", quantity = "initial", out_of = "population" }
"""


@pytest.mark.realdata
def test_the_real_scenario_hub_gets_a_valid_file(tmp_path, shared_data):
    tasks = shared_data / "hubs/flu-scenario-modeling-hub.json"
    text = STUDY.replace("2025-09-07", "2026-06-07").replace('"02" = 50_000', "")
    study = write(tmp_path, text.replace("000,  }", "000 }") + REAL)
    (tmp_path / "ages.csv").write_text("age,population\n0-64,80000\n65+,20000\n")
    quaranta("run", study, "--hub", tasks, "--out", tmp_path / "out", "--workers", 1)
    path = (tmp_path / "out" / FILE).with_suffix(".parquet")
    assert faults_in(path, json.loads(tasks.read_text(encoding="utf-8"))) == []
    assert pd.read_parquet(path)["target"].nunique() == 7
