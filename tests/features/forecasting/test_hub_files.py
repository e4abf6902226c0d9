"""A forecast's files for hubs, from invented paths whose right values are known."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hubs import COUNTS, QUANTILES, faults_in, hub, model_task, probabilities, samples, weekly

import quaranta as q
from quaranta.features.forecasting.check import plan_forecast
from quaranta.features.forecasting.hub_files import hub_files
from quaranta.features.forecasting.season import continued
from quaranta.observations.data import in_weeks
from quaranta.report.hubverse.files import writers

SATURDAY, SUNDAY = "2024-01-06", "2024-01-07"
DAYS = weekly("2023-12-02", 16)
IDS = {"origin_date": DAYS, "horizon": range(-1, 4), "location": ["whole", "a", "b"]}
IDS |= {"target_end_date": DAYS}
OF_A_SEASON = IDS | {"horizon": None, "target_end_date": None}
CATEGORIES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
CHANGE = {"quantity": "change", "from_horizon": -1, "categories": CATEGORIES}


def planned(folder, config, last=SATURDAY, places=("a", "b"), weeks=6, table=None, **keys):
    """Each place has 200,000 people, and counted 100 in every week but one of 900."""
    dates = pd.date_range(end=last, periods=weeks, freq="7D")
    counts = pd.DataFrame(100, dates.rename("date"), pd.Index(places, name="place"))
    counts.iloc[-6] = 900
    counts = counts if table is None else counts / 80  # which makes fractions
    counts.stack().rename("value").to_csv(folder / "counts.csv")
    (folder / "tasks.json").write_text(json.dumps(config))
    source = {"file": "counts.csv", **(table or {})}
    study = {
        "format": 1,
        "start": (dates[0] - pd.Timedelta(weeks=1)).date(),
        "end": dates[-1].date(),
        "geography": {"places": dict.fromkeys(places, 200_000)},
        "model": {"name": "sir"},
        "initial": {"I": 10},
        "observations": [{"series": "infections", "table": source, "period": "week ending"}],
        "forecast": {"hub": "tasks.json", **keys},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return plan_forecast(q.load_study(folder / "study.toml"))


def written(folder, config, last=SATURDAY, gap=False, **options):
    """In draw d of 200, a place counts 100 + (d - 100) k / 2 in the kth week after the last."""
    plan = planned(folder, config, last, **options)
    reported = in_weeks(plan.truth, np.datetime64(last))
    ahead = np.arange(-3, 5).clip(min=0)
    paths = (100 + np.outer(np.arange(200) - 100, ahead) // 2).clip(min=0).astype(float)
    count = len(reported.areas)
    paths = paths[..., None] * [*[1] * count, count]
    if gap:
        paths[:, 3, 0] = np.nan
    places = reported.areas | {"all": np.arange(count)}
    prediction = SimpleNamespace(
        reported=reported, last=reported.dates[-1], paths=paths, places=places
    )
    ((name, write),) = writers(hub_files(plan.hub, [prediction], seed=1)).items()
    path = folder / name.removeprefix("hub/")
    write(path)
    assert faults_in(path, config) == []
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.read_csv(path, dtype={"location": str, "output_type_id": str})


def high(rows, location="a"):
    """The 90 % quantile by horizon, which rises by 40 a week from the last count."""
    own = rows[(rows["output_type_id"] == "0.9") & (rows["location"] == location)]
    return own.set_index("horizon")["value"].to_dict()


@pytest.mark.parametrize(
    ("horizons", "last", "first_round", "keys", "date", "first"),
    [
        (range(-1, 4), SATURDAY, "2023-12-02", {}, "2024-01-13", 0),
        (range(1, 7), SATURDAY, "2023-12-02", {}, "2024-01-06", 1),
        (range(-1, 4), SATURDAY, "2023-12-02", {"first_horizon": 1}, "2024-01-06", 1),
        (range(-1, 5), SUNDAY, "2023-12-06", {"horizon_1_ends": -3}, "2024-01-17", 1),
        (range(1, 5), SATURDAY, "2023-12-04", {"horizon_1_ends": 5}, "2024-01-08", 1),
    ],
)
def test_rounds_and_horizons(tmp_path, horizons, last, first_round, keys, date, first):
    ends = weekly(pd.Timestamp(last) - pd.Timedelta(weeks=4), 12)
    ids = {"origin_date": weekly(first_round, 12), "horizon": horizons, "target_end_date": ends}
    rows = written(tmp_path, hub(model_task("inc", **IDS | ids)), last, **keys)
    assert set(rows["origin_date"]) == {date}
    assert set(rows.query("horizon == @first")["target_end_date"]) == {ends[5]}
    assert [high(rows)[first + k] for k in (0, 2)] == pytest.approx([140, 219], abs=1)


@pytest.mark.parametrize(
    ("units", "stated", "factor"),
    [
        ("cases per 100,000 population", {}, 0.5),
        ("cases/100k", {}, 0.5),
        ("percentage", {"out_of": 4000}, 100 / 4000),
        ("proportion", {"out_of": {"a": 1000, "b": 1, "whole": 1}}, 1 / 1000),
        ("rate", {"per": 1e6, "out_of": "population"}, 5),
    ],
)
def test_ratios(tmp_path, units, stated, factor):
    rows = written(tmp_path, hub(model_task("x", units=units, **IDS)), targets={"x": stated})
    assert high(rows)[-1] == pytest.approx(100 * factor)
    assert high(rows)[1] == pytest.approx(179.1 * factor, abs=0.5 if factor > 1 else 1e-6)


def test_a_table_of_percentages_is_not_taken_for_counts(tmp_path):
    config = hub(model_task("x", units="percentage", **IDS))
    targets = {"x": {"out_of": "population"}}
    with pytest.raises(q.InputError, match="give their table per = 100,"):
        planned(tmp_path, config, table={}, targets=targets)
    plan = planned(tmp_path, config, table={"per": 100}, targets=targets)
    assert plan.truth.counts[-1].tolist() == [2500, 2500]


def test_the_totals_rate_is_not_the_sum_of_rates(tmp_path):
    rows = written(tmp_path, hub(model_task("x", units="per 100,000", **IDS)))
    assert high(rows, "whole") == high(rows, "a")


@pytest.mark.parametrize(("least", "stable"), [(0, 19), (15, 29)])
def test_categories_of_change(tmp_path, least, stable):
    """Two weeks on, the changes are -100 to 99, and 5 per 100,000 is 10 people."""
    change = model_task("trend", probabilities("pmf", CATEGORIES[::-1]), "per 100,000", **IDS)
    stated = CHANGE | {"thresholds": {"1": [-20, -5, 5, 20]}, "least_change": least}
    rows = written(tmp_path, hub(change, model_task("inc", **IDS)), targets={"trend": stated})
    own = rows.query("target == 'trend' and location == 'a'").set_index("output_type_id")
    assert set(own["horizon"]) == {1}
    some = (79 - stable) / 2
    assert (200 * own["value"][CATEGORIES]).tolist() == pytest.approx([61, some, stable, some, 60])
    assert set(rows["target"]) == {"trend", "inc"}


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_a_peak_may_lie_in_the_counts_or_in_the_forecast(tmp_path, file_format):
    season = weekly("2023-12-09", 9)  # from the week after the 900, to the forecast's last
    config = hub(
        model_task("inc", **IDS),
        model_task("size", **OF_A_SEASON),
        model_task("week", probabilities("pmf", season), **OF_A_SEASON),
        model_task("sum", **IDS),
    )
    targets = {
        "size": {"quantity": "peak", "season": ["2023-12-02", season[-1]]},
        "week": {"quantity": "peak_week"},
        "sum": {"quantity": "cumulative", "season": ["2023-12-02", season[-1]]},
    }
    rows = written(tmp_path, config, targets=targets, file_format=file_format)
    rows = rows.query("location == 'a'")
    assert set(rows.query("target == 'size'")["value"]) == {900}
    assert high(rows.query("target == 'sum'"))[-1] == 1400
    weeks = rows.query("target == 'week'").set_index("output_type_id")["value"]
    assert weeks[season[-1]] == pytest.approx(99 / 200, abs=0.006)
    assert weeks[season[:5]].tolist() == pytest.approx([0.1] * 5, abs=0.05)  # they tie


def test_a_season_that_repeats_is_continued_to_its_usual_peak():
    weeks = np.arange(3 * 52 + 10)
    counts = 1000 * np.exp(2 * np.cos(2 * np.pi * (weeks - 26) / 52))[:, None]
    paths = np.tile(counts[-8:], (400, 1, 1))
    later = continued(paths, counts[:-4], 30, np.random.default_rng(0))[..., 0]
    assert np.median(later.max(axis=1)) == pytest.approx(counts.max(), rel=0.3)
    assert np.median(later.argmax(axis=1)) == pytest.approx(16, abs=2)


@pytest.mark.parametrize(
    ("compound", "count"),
    [
        (["origin_date"], 20),
        (["origin_date", "location"], 60),
        (["origin_date", "location", "horizon", "target_end_date"], 300),
        (None, 60),
    ],
)
def test_samples_follow_the_compound_set_even_over_a_gap(tmp_path, compound, count):
    outputs = samples(5, 20, compound, type="integer") | {"median": {"value": COUNTS}}
    rows = written(tmp_path, hub(model_task("inc", outputs, **IDS)), gap=True)
    assert rows["output_type_id"].nunique() == count
    if count == 20:
        keys = {"index": ["output_type_id", "horizon"], "columns": "location", "values": "value"}
        table = rows.query("output_type == 'sample' and horizon >= 0").pivot(**keys)
        assert (table["a"] + table["b"] == table["whole"]).all()


def test_a_retired_target_is_never_chosen(tmp_path):
    old = model_task("old count", **IDS | {"origin_date": DAYS[:3]})
    config = hub(old, model_task("new rate", units="per 100,000", **IDS))
    assert set(written(tmp_path, config)["target"]) == {"new rate"}
    with pytest.raises(q.InputError, match=r"does not take 'old count'.*'new rate'"):
        planned(tmp_path, config, target="old count")


@pytest.mark.parametrize(
    ("locations", "places", "total"),
    [
        (["US", "01", "02"], ["1", "2"], "US"),
        (["US", "01", "02", "04"], ["1", "2"], None),
        (["01", "02", "04"], ["1", "2"], None),
        (["BE", "DK", "SE"], ["BE", "DK"], None),
    ],
)
def test_the_total_is_never_taken_for_a_missing_area(tmp_path, locations, places, total):
    rows = written(tmp_path, hub(model_task("inc", **IDS | {"location": locations})), places=places)
    assert rows["location"].nunique() == 2 + bool(total)


@pytest.mark.parametrize(
    ("task", "stated", "mend"),
    [
        ({"location": ("a", "c", "d")}, {}, "requires the location 'c', 'd'. Add each as a place"),
        ({"horizon": (0, 1, 5)}, {}, "needs the horizons '5'"),
        ({"units": "percentage"}, {}, "give `out_of`"),
        ({"units": "visits per 1000 consultations"}, {}, "give `out_of`"),
        ({"units": "rate"}, {}, "Give `per`"),
        ({"outputs": probabilities("pmf", CATEGORIES)}, {}, "give `quantity`"),
        ({"outputs": probabilities("pmf", CATEGORIES)}, {"quantity": "weekly"}, "`thresholds`"),
        ({}, CHANGE | {"thresholds": [1, 2]}, "one fewer than the categories"),
        (OF_A_SEASON, {"quantity": "peak"}, "give its `season`"),
        (OF_A_SEASON, {"quantity": "peak", "season": [SATURDAY, "2024-05-04"]}, "a year of counts"),
        ({"variant": ["x", "y"]}, {}, "under `task_ids`"),
    ],
)
def test_what_the_hub_does_not_say_is_asked_for(tmp_path, task, stated, mend):
    with pytest.raises(q.InputError, match=mend):
        planned(tmp_path, hub(model_task("x", **IDS | task)), targets={"x": stated})


def test_a_median_out_of_bounds_is_refused_and_not_cut(tmp_path):
    outputs = {"quantile": QUANTILES["quantile"] | {"value": COUNTS | {"maximum": 100}}}
    with pytest.raises(q.InputError, match="Mend `per` or `out_of`"):
        written(tmp_path, hub(model_task("x", outputs, "%", **IDS)), targets={"x": {"out_of": 10}})


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda rows: rows[rows["location"] != "a"], "a required location is missing"),
        (lambda rows: rows.replace({"location": {"b": "z"}}), "rows of no task"),
        (lambda rows: rows.assign(value=-rows["value"]), "quantile: it falls"),
        (lambda rows: rows.replace({"output_type_id": {"6": "1"}}), "sample: one spans several"),
        (lambda rows: rows.iloc[:-1], "sample: too few"),
    ],
)
def test_the_validator_finds_faults(tmp_path, spoil, fault):
    outputs = QUANTILES | samples(5, 5, ["origin_date", "location"])
    config = hub(model_task("inc", outputs, **IDS | {"location": ("a", "b")}))
    path = tmp_path / "2024-01-13-spoilt-file.csv"
    spoil(written(tmp_path, config)).to_csv(path, index=False)
    assert any(text.startswith(fault) for text in faults_in(path, config))


ALL_OF_FLUSIGHT = {
    "wk flu hosp rate change": CHANGE | {"thresholds": [-2, -1, 1, 2], "least_change": 10},
    "peak inc flu hosp": {"quantity": "peak", "season": ["2025-11-22", "2026-05-23"]},
    "peak week inc flu hosp": {"quantity": "peak_week"},
}
VISITS, ILI = "wk inc flu prop ed visits", "ILI incidence"
STATES = {"places": ["01", "06"], "weeks": 60}
EUROPE = {"places": ["BE", "AT"], "last": "2026-01-04", "horizon_1_ends": -3}
CITIES = {"places": ["denver", "mesa"], "targets": {"Flu ED visits pct": {"out_of": 5000}}}


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "options", "targets"),
    [
        ("FluSight-forecast-hub", STATES, ["wk inc flu hosp"]),
        (
            "FluSight-forecast-hub",
            STATES | {"targets": ALL_OF_FLUSIGHT},
            [*ALL_OF_FLUSIGHT, "wk inc flu hosp"],
        ),
        ("FluSight-forecast-hub", STATES | {"targets": {VISITS: {"out_of": 5000}}}, [VISITS]),
        ("RespiCast-Covid19", EUROPE, ["hospital admissions"]),
        ("RespiCast-SyndromicIndicators", EUROPE | {"target": ILI}, [ILI]),
        ("flu-metrocast", CITIES, ["Flu ED visits pct"]),
        ("flu-metrocast", {"places": ["Bronx", "Queens"], "last": "2025-02-01"}, ["ILI ED visits"]),
    ],
)
def test_real_hubs_get_valid_files(tmp_path, shared_data, name, options, targets):
    config = json.loads((shared_data / "hubs" / f"{name}.json").read_text(encoding="utf-8"))
    rows = written(tmp_path, config, **{"last": "2026-01-03"} | options)
    assert set(rows["target"]) == set(targets)
