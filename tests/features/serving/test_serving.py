"""What the live page is told, against `quaranta run`; and what its server refuses."""

import http.client
import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from serving import serving
from studies import SMALL, figures, quaranta, read_output, write_study

import quaranta as q
from quaranta.engine.compiling import jax
from quaranta.features.fitting.stored import stored_posterior
from quaranta.features.serving.amend import as_toml
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.guard import BURST, MOST_BYTES, REQUESTS_A_SECOND, Allowance
from quaranta.features.serving.view import Question, answer

STUDY = (
    SMALL
    + """until = 2020-02-20
places = ["north", "d"]
close = 0.4

[[measures]]
name = "masks 1.5"
start = 2020-01-20
scale = { transmission = { north = 0.8, south = 0.9 }, gamma = 1.1 }

[[measures]]
name = "brake"
start = "I > 30"
scale = { transmission = 0.9 }

[capacities]
I_beds = { a = 20, b = 5, c = 5, d = 5, e = 5 }

[economy]
workers = { all = { all = 200_000 } }
income = 30_000

[scenarios.later]
title = "A later lockdown"
measures = [{ name = "lockdown", start = 2020-02-10 }, { scale = { mobility = 0.5 } }]
"""
)
NEW = "measures.new measure 1"
CHOICES = {
    "dates": (
        "baseline",
        {"measures.lockdown.start": "2020-01-12", "measures.brake.earliest": "2020-02-15"},
    ),
    "for-good": ("baseline", {"measures.lockdown.until": None, "measures.lockdown.places": []}),
    "off": ("later", {"measures.lockdown": False, "measures.later measure 2": False}),
    "no-rule": ("baseline", {"measures.brake": False, "measures.masks 1.5": False}),
    "aimed": ("later", {"measures.brake.places": ["a"], "measures.masks 1.5.places": ["north"]}),
    "stronger": ("later", {"measures.masks 1.5.strength": 2, "measures.lockdown.close": 0.9}),
    "faster": ("baseline", {"parameters.beta": 0.8, "parameters.gamma": 0.05}),
    "added": ("baseline", {NEW: True, f"{NEW}.places": ["a", "south"], f"{NEW}.close": 0.5}),
}


def choice(name):
    scenario, changes = CHOICES[name]
    return Choice(scenario=scenario, changes=changes)


def told(explorer, **question):
    found = answer(explorer, Question(**question), lambda: True)
    while question.get("more") and not found["finished"]:
        found = answer(explorer, Question(**question), lambda: True)
    return {figure["name"]: figure for figure in found["figures"]}


def saved(explorer, chosen, name):
    start, changes = explorer.changes(chosen)
    return as_toml(explorer.study, start.scenario, changes, name)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("served"), STUDY)


@pytest.fixture(scope="module")
def explorer(path):
    return Explorer(q.load_study(path), None)


@pytest.fixture(scope="module")
def results(explorer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    pasted = "\n".join([STUDY, *(saved(explorer, choice(name), name) for name in CHOICES)])
    quaranta("run", write_study(folder, pasted), "--out", folder / "out")
    return folder / "out"


@pytest.mark.slow
@pytest.mark.parametrize("name", CHOICES)
def test_a_saved_scenario_runs_to_the_same_numbers(explorer, results, name):
    origin = CHOICES[name][0]
    for area in ("all", "north", "a"):
        shown = told(explorer, choice=choice(name), pinned=Choice(scenario=origin), area=area)
        run = figures(results, area)
        for figure in ("total_infections", "peak_I", "loss"):
            assert shown[figure]["value"] == pytest.approx(run[name, figure], rel=1e-5)
            gap = run[name, figure] - run[origin, figure]
            assert shown[figure]["difference"] == pytest.approx(gap, abs=1e-5 * run[name, figure])
    assert figures(results)[name, "peak_I"] != figures(results)[origin, "peak_I"]


@pytest.mark.slow
def test_days_over_capacity_are_those_of_the_trajectory(explorer):
    infectious = q.simulate(explorer.study.baseline.simulation)["I"]
    for area, curve, beds in (
        ("a", infectious.sel(place="a"), 20),
        ("all", infectious.sum("place"), 40),
    ):
        assert 0 < told(explorer, area=area)["days_over_I"]["value"] == (curve > beds).sum() < 60


@pytest.mark.slow
def test_no_control_compiles_anything(path):
    fresh, compiled = Explorer(q.load_study(path), None), []
    jax.clear_caches()

    def listen(event, *_, **__):
        compiled.extend([event] * event.endswith("jaxpr_to_mlir_module_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        fresh.compile()
        at_first = len(compiled)
        steps = {fresh.outcome(choice(name)).run.simulation.steps_needed for name in CHOICES}
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert 0 < at_first == len(compiled)
    assert {1, 2} <= steps


@pytest.mark.slow
@pytest.mark.parametrize("source", ["posterior", "chance", "prior"])
def test_bands_are_those_of_a_run(tmp_path, source):
    text, options, posterior = SMALL + "\n[chance]\nruns = 12\n", [], None
    if source == "prior":
        text = "draws = 12\n" + SMALL.replace("= 0.5,", '= { value = 0.5, prior = "beta(5, 5)" },')
    if source == "posterior":
        counts = q.simulate(q.load_study(write_study(tmp_path)).baseline.simulation)["infections"]
        counts.sum("place")[1:].round().to_series().to_csv(tmp_path / "counts.csv")
        text = SMALL.replace("= 0.5,", '= { value = 0.5, prior = "uniform(0, 1)" },')
        text += '[[observations]]\nseries = "infections"\ntable = "counts.csv"\n[fit]\nruns = 12\n'
        quaranta("fit", write_study(tmp_path, text), "--method", "map", "--out", tmp_path / "fit")
        options, posterior = ["--posterior", tmp_path / "fit"], q.Posterior.load(tmp_path / "fit")
    explorer = Explorer(q.load_study(write_study(tmp_path, text)), posterior)
    moved = "scale.transmission" if source == "chance" else "strength"
    chosen = Choice(changes={f"measures.lockdown.{moved}": 0.7})
    pasted = write_study(tmp_path, text + saved(explorer, chosen, "mine"))
    quaranta("run", pasted, *options, "--out", tmp_path / "out")
    summary = read_output(tmp_path / "out", "summary.csv").set_index(
        ["scenario", "place", "figure"]
    )
    run = summary.loc["mine", "all", "total_infections"]

    assert not told(explorer, choice=chosen)["total_infections"]["range"]
    shown = told(explorer, choice=chosen, pinned=Choice(), more=True)["total_infections"]
    assert [shown[end] for end in ("median", "lower", "upper")] == pytest.approx(
        list(run[["value", "lower", "upper"]]), rel=1e-5
    )
    assert run["lower"] < run["upper"] and shown["difference"] > 0


@pytest.mark.slow
def test_a_reviewed_measure_that_is_off_lifts_nothing(tmp_path):
    reviewed = """
[capacities]
beds = 500

[[measures]]
name = "tiers"
start = 2020-02-08
lifts = ["lockdown"]
review = { load = { beds = { I = 1 } }, tiers = { red = 0, white = 1 }, table = [["white"]] }
"""
    plain = q.simulate(q.load_study(write_study(tmp_path)).baseline.simulation)["infections"].sum()
    explorer = Explorer(q.load_study(write_study(tmp_path, SMALL + reviewed)), None)
    shown = told(explorer, choice=Choice(changes={"measures.tiers": False}), pinned=Choice())
    assert shown["total_infections"]["value"] == pytest.approx(float(plain), rel=1e-5)
    assert shown["total_infections"]["difference"] < -0.1 * plain


@pytest.mark.slow
def test_the_bundled_fit_opens_on_its_reopening():
    study = q.load_study("first-wave", {"fit.runs": 2})
    explorer = Explorer(study, stored_posterior(study))
    assert "dates.reopening" not in explorer.starts["baseline"].controls
    later = Choice(scenario=explorer.opening, changes={"dates.reopening": "2020-05-18"})
    shown = told(explorer, choice=later, pinned=Choice(scenario=explorer.opening), more=True)
    assert shown["later_total_deaths"]["difference"] < 0 < shown["later_loss"]["difference"]


def test_strength_scales_each_cut(path):
    scenario = q.load_study(path).baseline
    simulation = replace(scenario.simulation, measures=scenario.simulation.measures[:1])

    def losses(**changes):
        changed = simulation.measures[0].changed(**changes)
        return q.losses(replace(simulation, measures=[changed]), scenario.economy)["loss"]

    for strength, transmission, mobility, close in ((0.5, 0.75, 0.6, 0.2), (3, 0, 0, 1)):
        by_hand = losses(scale={"transmission": transmission, "mobility": mobility}, close=close)
        np.testing.assert_allclose(losses(strength=strength), by_hand, rtol=1e-9)


def test_a_study_lists_its_controls(path):
    listed = {
        "serve.controls": ["measures.lockdown.start", "parameters.beta"],
        "serve.ranges": {"parameters.beta": [0.1, 3]},
        "serve.new_measures": False,
    }
    controls = Explorer(q.load_study(path, listed), None).starts["baseline"].controls
    assert list(controls) == listed["serve.controls"]
    assert (controls["parameters.beta"].low, controls["parameters.beta"].high) == (0.1, 3)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("serve.scenario=latr", "Did you mean 'later'"),
        ('serve.controls=["measures.lockdwn"]', "Did you mean 'measures.lockdown'"),
        ('serve.ranges={"parameters.beta"=[2,1]}', "the lowest value and the highest"),
        ('serve.ranges={"measures.lockdown.start"=[1,2]}', "is not a number"),
    ],
)
def test_a_wrong_listing_is_refused(path, setting, message):
    assert message in quaranta("check", path, "--set", setting, status=2)


def test_a_saved_scenario_names_its_origin_by_title_and_does_not_take_it(explorer):
    (section,) = tomllib.loads(saved(explorer, choice("off"), "mine"))["scenarios"].values()
    assert "title" not in section and section["description"].startswith("As “A later lockdown”")


def test_a_name_stays_one_name(explorer):
    name = 'a"]\\ [b] <i>'
    assert list(tomllib.loads(saved(explorer, choice("added"), name))["scenarios"]) == [name]
    for taken in ("later", "baseline", "", "a/b", "a\nb"):
        with pytest.raises(q.InputError):
            saved(explorer, Choice(), taken)


def test_requests_are_rationed():
    allowance = Allowance(since=0)
    assert sum(allowance.take(0) for _ in range(2 * BURST)) == BURST
    assert sum(allowance.take(1) for _ in range(2 * BURST)) == REQUESTS_A_SECOND


@pytest.fixture(scope="module")
def server(path):
    with serving(path) as running:
        yield running


def request(server, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
    sent = None if body is None else json.dumps(body)
    connection.request("POST" if sent else "GET", path.format(server.token), sent, headers)
    response = connection.getresponse()
    text = response.read().decode()
    connection.close()
    return response.status, text


@pytest.mark.slow
def test_only_its_own_page_is_answered(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    own = f"http://127.0.0.1:{server.port}"
    assert request(server, "/{}/")[0] == request(server, "/{}/view", {}, Origin=own)[0] == 200
    for path in ("/", "/study", "/wrong/study", "/{}x/study", "/%C3%A9/"):
        assert request(server, path)[0] == 403
    assert request(server, "/{}/study", Host=f"example.org:{server.port}")[0] == 403
    for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
        assert request(server, "/{}/view", {}, Origin=origin)[0] == 403
    assert request(server, "/{}/study.toml")[0] == 404
    assert request(server, "/{}/view", **{"Content-Length": MOST_BYTES + 1})[0] == 413


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"geography.places": "other.csv"},
        {"end": "2030-01-01"},
        {"parameters.beta": "other.csv"},
        {"parameters.beta": "2 * gamma"},
        {"parameters.beta": {"file": "other.csv"}},
        {"parameters.beta": 1e9},
        {"parameters.beta": float("nan")},
        {"measures.lockdown.start": "I > 3"},
        {"measures.lockdown.start": "2020-02-01 or I > 3"},
        {"measures.lockdown.start": "2021-01-01"},
        {"measures.brake.start": "2020-02-01"},
        {"measures.lockdown.places": ["nowhere"]},
        {"measures.lockdown.places": [["a"]]},
        {"measures.lockdown": "no"},
    ],
    ids=str,
)
def test_only_listed_values_can_change(server, changes):
    chosen = {"changes": changes}
    assert request(server, "/{}/view", {"choice": chosen})[0] == 400
    assert request(server, "/{}/view", {"pinned": chosen})[0] == 400
    assert request(server, "/{}/scenario", {"choice": chosen, "name": "mine"})[0] == 400


@pytest.mark.slow
def test_an_overtaken_question_is_dropped(server):
    asked = [("one", 5), ("one", 4), ("two", 1), ("one", 6)]
    statuses = [request(server, "/{}/view", {"page": p, "turn": t})[0] for p, t in asked]
    assert statuses == [200, 204, 200, 200]


@pytest.mark.slow
def test_settings_that_cannot_run_are_explained(server):
    chosen = {"changes": {"measures.lockdown.until": "2020-01-05"}}
    assert "before its start" in request(server, "/{}/view", {"choice": chosen})[1]


@pytest.mark.slow
def test_a_port_in_use_is_refused(server, path):
    assert "Choose another" in quaranta("serve", path, "--port", server.port, status=2)
