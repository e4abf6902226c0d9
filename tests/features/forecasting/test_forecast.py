"""`quaranta forecast`, tables with versions, and a hub's files."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from browsing import open_report, scrolls_sideways
from hubs import faults_in
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.forecasting.report.shared import verdict

STUDY = """\
format = 1
start = 2020-02-29
end = 2020-04-30 # before the counts end

[geography]
places = { a = 3e6, b = 1e6 }

[model]
name = "sir"

[parameters]
beta = 0.3
gamma = 0.2

[initial]
I = { a = 500, b = 200 }

[capacities]
beds = { a = 10, b = 1e5 }

[[observations]]
series = "infections"
table = "versions.csv"
"""
WEEKS = pd.date_range("2020-03-07", "2020-05-16", freq="7D")
FINAL = pd.DataFrame(
    (2000 * np.exp(np.sin(np.arange(len(WEEKS)) / 4))[:, None] * [1, 0.3]).round(),
    WEEKS,
    ["a", "b"],
)
FIRST_SHARE, DELAY = 0.8, pd.Timedelta(days=4)  # a week is first published on the Wednesday after
CUT = "2020-05-02"


def versions():
    tables = {}
    for week in WEEKS[3:]:
        tables[week + DELAY] = FINAL[:week].copy()
        tables[week + DELAY].iloc[-1] *= FIRST_SHARE
    table = pd.concat(tables, names=["as_of", "date"]).rename_axis(columns="place")
    return table.stack().round().reset_index(name="value")


def tasks(**changes):
    def optional(values):
        return {"required": None, "optional": list(values)}

    days = pd.date_range("2020-04-04", "2020-06-27", freq="7D").strftime("%F")
    ids = {"origin_date": days, "target": ["inc"], "horizon": range(-1, 4), "age_group": ["all"]}
    ids |= {"location": ["whole", "a", "b"], "target_end_date": days} | changes
    counts = {"type": "integer", "minimum": 0}
    samples = {"type": "integer", "min_samples_per_task": 5, "max_samples_per_task": 20}
    task = {
        "task_ids": {name: optional(values) for name, values in ids.items()},
        "output_type": {
            "quantile": {"output_type_id": {"required": [0.1, 0.5, 0.9]}, "value": counts},
            "sample": {"output_type_id_params": samples, "value": counts},
        },
        "target_metadata": [
            {"target_id": "inc", "target_keys": {"target": "inc"}, "time_unit": "week"}
        ],
    }
    only = {"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [task]}
    return json.dumps({"rounds": [only]})


def write(folder, table=None, more="", hub=None):
    (versions() if table is None else table).to_csv(folder / "versions.csv", index=False)
    (folder / "tasks.json").write_text(hub or tasks())
    (folder / "study.toml").write_text(STUDY + more, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecast")
    quaranta("forecast", write(folder), "--hub", folder / "tasks.json", "--out", folder / "out")
    return folder / "out"


def test_the_latest_week_is_corrected_and_four_more_are_forecast(out):
    rows = read_output(out, "forecasts.csv").query("output_type_id == 0.5")
    assert set(rows["reference_date"]) == {"2020-05-16"}
    medians = rows.pivot(index="horizon", columns="location", values="value")
    assert medians.index.tolist() == list(range(-3, 5))
    assert medians.loc[:0, ["a", "b"]].to_numpy() == pytest.approx(FINAL[-4:].to_numpy(), rel=0.02)
    latest = read_output(out, "forecasts.csv").query("horizon == 0 and location == 'all'")
    assert latest["value"].to_numpy() == pytest.approx(FINAL.iloc[-1].sum(), rel=0.01)
    assert medians.loc[1, "all"] == pytest.approx(FINAL.iloc[-1].sum(), rel=0.3)


def test_paths_add_up_and_agree_with_the_chances(out):
    paths = read_output(out, "paths.csv").pivot(
        index=["target_end_date", "draw"], columns="location", values="value"
    )
    assert (paths["a"] + paths["b"] == paths["all"]).all()
    chances = read_output(out, "chances.csv").query("target_end_date == '2020-06-13'")
    chances = chances.set_index(["event", "location"])["chance"]
    risen = (paths.loc["2020-06-13"] > paths.loc["2020-05-16"]).mean()
    assert chances["rise"][risen.index].tolist() == pytest.approx(risen.tolist(), abs=0.15)
    assert chances["above beds"][["a", "b"]].tolist() == [1, 0]
    rt = read_output(out, "rt.csv")
    assert rt["value"].between(0.6, 1.1).all()


def test_a_hubs_file_has_its_columns_dates_and_whole_numbers(out):
    path = out / "hub" / "2020-05-23-quaranta-pool.csv"
    assert faults_in(path, json.loads(tasks())) == []
    rows = pd.read_csv(path)
    assert ",".join(rows) == (
        "origin_date,target,horizon,age_group,location,target_end_date,"
        "output_type,output_type_id,value"
    )
    ahead = pd.to_datetime(rows["target_end_date"]) - pd.Timestamp("2020-05-23")
    assert (ahead.dt.days == 7 * rows["horizon"]).all()
    assert rows["value"].dtype.kind == "i"
    assert rows.groupby("output_type").size().tolist() == [3 * 5 * 3, 3 * 5 * 20]
    hub = rows.query("output_type == 'quantile' and output_type_id == 0.5 and location == 'whole'")
    own = read_output(out, "forecasts.csv").query("output_type_id == 0.5 and location == 'all'")
    both = hub.merge(own, on="target_end_date")
    assert (both["horizon_x"] == both["horizon_y"] - 1).all()
    assert both["value_x"].tolist() == pytest.approx(both["value_y"].tolist(), abs=0.5)


@pytest.mark.slow
def test_later_counts_and_versions_change_neither_a_forecast_nor_its_weights(tmp_path):
    table = versions()
    table.loc[table["as_of"] > CUT, "value"] *= np.where(
        table[table["as_of"] > CUT].index % 3, 5, 1
    )
    dated = q.forecast(q.load_study(write(tmp_path)), CUT).prediction
    study = write(tmp_path, table, f"[backtest]\ndates = [{CUT}, 2020-05-16]\n")
    then, later = q.backtest(q.load_study(study, {"end": "2020-05-31"})).predictions
    assert str(dated.last) == "2020-04-25"  # the week to that Saturday was not yet published
    assert dated.weights.tolist() == then.weights.tolist()
    assert then.weights[0] != pytest.approx(0.5)  # past scores have moved them
    assert dated.paths.tolist() == then.paths.tolist()
    assert np.median(later.paths[:, -1]) > 1.5 * np.median(then.paths[:, -1])


@pytest.mark.slow
def test_other_counts_that_have_turned_move_the_forecast(tmp_path):
    def median(last_factor):
        people = 2 * FINAL[:3]
        people.iloc[-1] *= last_factor
        people.rename_axis(index="date").to_csv(tmp_path / "people.csv")
        table = (
            FINAL[:3].rename_axis(index="date", columns="place").stack().reset_index(name="value")
        )
        study = write(tmp_path, table, '[[observations]]\nseries = "I"\ntable = "people.csv"\n')
        return q.forecast(q.load_study(study)).quantiles[0.5].xs((2, "all"), level=[1, 2]).item()

    assert median(1.5) > 1.1 * median(0.7)


@pytest.mark.browser
def test_the_report_leads_with_the_forecast_and_its_record(out):
    with open_report(out / "report.html", width=375) as page:
        text = " ".join(page.inner_text("body").split())
        assert "infections be in the next four weeks? Expect " in text[:400]
        assert "earlier dates" in text
        assert not scrolls_sideways(page)


@pytest.mark.parametrize(
    ("options", "inputs", "mend"),
    [
        (["--as-of", "2020-03-20"], {}, "first version is of 2020-04-01"),
        (["--as-of", "soon"], {}, "as-of"),
        ([], {"more": '[forecast]\ncapacities = ["bed"]'}, "Did you mean 'beds'"),
        ([], {"more": '[forecast]\nusing = ["cases"]'}, "forecast.using"),
        (["--hub", "flusight"], {}, "no area is among the hub's locations"),
        (["--hub", "flusite"], {}, "cannot be read"),
        (["--set", "forecast.hub=tasks.json"], {"hub": "[]"}, "not a hubverse tasks.json"),
        (["--set", "forecast.hub=tasks.json"], {"hub": tasks(age_group="xy")}, "age_group"),
        (
            ["--set", "forecast.hub=tasks.json"],
            {"hub": tasks(target_end_date=["2020-04-05"])},
            "forecast.horizon_1_ends = ",
        ),
    ],
)
def test_wrong_input_is_refused(tmp_path, options, inputs, mend):
    said = quaranta("forecast", write(tmp_path, **inputs), *options, status=2)
    assert mend in " ".join(said.split())


@pytest.mark.parametrize(
    ("interval", "word"), [((0.6, 0.9), "beat"), ((0.6, 1.1), "cannot be told"), ((1.1, 2), "lost")]
)
def test_beat_is_said_only_if_the_interval_is_below_one(interval, word):
    result = SimpleNamespace(interval=interval, means=lambda: {"relative_wis": {"quaranta": 0.8}})
    assert verdict(result).startswith(word)
