import json
import re

import jsonschema
import numpy as np
import pytest
from examples import flows_table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from studies import SMALL, quaranta, write_study

import quaranta as q
from quaranta.study import document

DECLARED = """
compartments = ["S", "E", "I", "R"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "E", rate = "infection", name = "infections" },
  { from = "E", to = "I", rate = "1 / 5" },
  { from = "I", to = "R", rate = 0.1 },
]
"""


def problems(tmp_path, text):
    with pytest.raises(q.InputError) as refusal:
        q.load_study(write_study(tmp_path, text))
    return str(refusal.value)


def infectious(study, scenario="baseline"):
    return q.simulate(study.simulations[scenario])["I"].values


def test_a_declared_model_equals_the_built_in_one(tmp_path):
    built_in = infectious(q.load_study(write_study(tmp_path)))
    declared = q.load_study(write_study(tmp_path, SMALL.replace('name = "seir"', DECLARED)))
    np.testing.assert_allclose(infectious(declared), built_in, rtol=1e-12)


def test_all_faults_come_together_with_the_nearest_right_name(tmp_path):
    text = (
        SMALL.replace("title", "titel")
        .replace("end = 2020-03-01", "end = 2019-03-01")
        .replace("beta = 0.4", "beta = 0.4\ngamma = -0.1\nsigma = \"open('x')\"")
        .replace("E = { a = 10 }", "E = { c = 9000 }\nI = { nort = 1 }\nr = 1")
        .replace("start = 2020-02-01", "start = 2020-02-01\nrampp = 2")
    )
    path = write_study(tmp_path, text)
    flows = flows_table()
    flows.loc[flows["origin"] == "e", "count"] = 20_000
    flows.to_csv(tmp_path / "flows.csv", index=False)
    told = quaranta("run", path, "--out", tmp_path / "out", status=2)
    for expected in (
        "study.toml: titel: there is no such key. Did you mean 'title'?",
        "measures.lockdown.rampp: there is no such key. Did you mean 'ramp'?",
        "before the start",
        "parameters.gamma: the rate from I to R, gamma, is negative",
        "not plain arithmetic",
        "9,000 people are seeded in c",
        "Did you mean 'north'?",
        "Did you mean 'R'?",
        "flows.csv",
    ):
        assert expected in told
    assert not (tmp_path / "out").exists()


def test_a_faulty_model_does_not_hide_the_other_faults(tmp_path):
    text = SMALL.replace('name = "seir"', DECLARED.replace("1 / 5", "I.__class__"))
    told = problems(tmp_path, text.replace("a = 10", "a = 1e6").replace("= 0.4", "= -0.4"))
    assert all(fault in told for fault in ("not plain arithmetic", "seeded in a", "negative"))


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("start = 2020-01-01", "start = 0", "start: 0 is not a date"),
        ("start = 2020-02-01", 'start = "01/02/2020"', "Write it as 2020-03-09"),
        ("beta = 0.4", "beta = 0,4", "with a point"),
        ("beta = 0.4", "beta =\xa00.4", "non-breaking space"),
        ("format = 1", "```toml\nformat = 1", "backticks"),
        ("beta = 0.4", "beta = true", "give a number"),
        ("beta = 0.4", "beta = nan", "finite"),
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("[[measures]]", "[measures]", "double brackets"),
        ('"places.csv"', '{ file = "places.csv", shet = 1 }', "Did you mean 'sheet'?"),
        ("end = 2020-03-01", "end = 9999-01-01", "past the limit"),
    ],
)
def test_slips_are_named_with_their_mend(tmp_path, old, new, told):
    assert told in problems(tmp_path, SMALL.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_opens(tmp_path, encoding):
    path = write_study(tmp_path)
    path.write_bytes(SMALL.replace("Five", "Cinque città").replace("\n", "\r\n").encode(encoding))
    assert q.load_study(path).title == "Cinque città towns"


def test_scenarios_add_amend_override_and_drop(tmp_path):
    text = """
[[scenarios.harder.measures]]
scale = { transmission = 0.5 }
[scenarios.later]
measures = [{ name = "lockdown", start = 2020-02-10, scale = { transmission = 0.7 } }]
[scenarios.free]
drop = ["lockdown"]
parameters = { R0 = 2 }
"""
    scenarios = q.load_study(write_study(tmp_path, SMALL + text)).simulations
    assert list(scenarios) == ["baseline", "harder", "later", "free"]
    assert [m.name for m in scenarios["harder"].measures] == ["lockdown", "harder measure 1"]
    (amended,) = scenarios["later"].measures
    assert (str(amended.start), amended.scale["transmission"], amended.scale["mobility"]) == (
        "2020-02-10",
        0.7,
        0.2,
    )
    assert not scenarios["free"].measures
    assert scenarios["free"].inputs.schedule.parameters["beta"] == pytest.approx(0.2)


def test_a_fault_of_the_study_is_told_once_and_a_scenarios_under_its_name(tmp_path):
    text = SMALL.replace("beta =", "bta =") + '[scenarios.one]\n[scenarios.two]\ndrop = "lockdwn"'
    first, second = problems(tmp_path, text).splitlines()
    assert "parameters.bta" in first
    assert re.search(r"scenarios\.two: drop: .* 'lockdown'\?", second)


def test_settings_reach_any_key(tmp_path):
    texts = [
        "measures.lockdown.start=2020-01-15",
        "initial.E.b=3",
        "model.coupling=none",
        "title=a=b",
    ]
    study = q.load_study(write_study(tmp_path), dict(map(document.parse_setting, texts)))
    simulation = study.baseline.simulation
    assert (str(simulation.measures[0].start), simulation.coupling, study.title) == (
        "2020-01-15",
        "none",
        "a=b",
    )
    assert list(simulation.initial["E"][:, 0]) == [10, 3, 0, 0, 0]


def test_a_run_can_start_in_mid_epidemic_from_a_table(tmp_path):
    (tmp_path / "now.csv").write_text("Place;S;E;I;R\nA;48000;500;300;1200\nc;7990;0;10;0\n")
    text = SMALL.replace("E = { a = 10 }", 'table = "now.csv"')
    state = q.load_study(write_study(tmp_path, text)).baseline.simulation.inputs.initial
    assert [state[name][0, 0] for name in "SEIR"] == [48_000, 500, 300, 1200]
    assert [state[name][1, 0] for name in "SEIR"] == [120_000, 0, 0, 0]
    (tmp_path / "now.csv").write_text("place,S,I\na,40000,300\n")
    assert "sum to 40,300, but 50,000 people live there" in problems(tmp_path, text)


@pytest.mark.parametrize("name", document.bundled_names())
def test_the_bundled_studies_follow_the_json_schema(name):
    study = json.loads(json.dumps(document.read(document.find(name)), default=str))
    schema = json.loads(quaranta("schema"))
    jsonschema.validate(study, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(study | {"titel": ""}, schema)


KEYS = [
    *(
        "start",
        "end",
        "format",
        "geography",
        "geography.places",
        "geography.flows",
        "geography.merge",
    ),
    *(
        "geography.age_bands",
        "geography.contacts",
        "model",
        "model.compartments",
        "model.derived.x",
    ),
    *(
        "model.transitions",
        "parameters.beta",
        "parameters.R0",
        "initial.E",
        "initial.table",
        "moves",
    ),
    *(
        "measures",
        "measures.0.start",
        "measures.0.until",
        "measures.0.scale.mobility",
        "measures.0.close",
    ),
    *(
        "measures.0.places",
        "measures.0.set.gamma",
        "scenarios.x",
        "scenarios.x.drop",
        "variants.x.geography",
    ),
    *("economy.workers", "capacities.beds", "figures.as_of", "isolation.dates", "imports"),
]
WORDS = st.sampled_from(
    ["", "a", "all", "I", "I > 1", "flows.csv", "file", "value", "prior", "from", ".", "\0"]
)
VALUES = st.recursive(
    WORDS
    | st.text(max_size=8)
    | st.floats()
    | st.integers(-(2**63), 2**63 - 1)
    | st.booleans()
    | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def opens_or_is_refused(path, changes=None):
    try:
        assert q.load_study(path, changes).baseline.simulation.dates.size
    except q.InputError as error:
        assert error.problems
        assert all(path.name in problem for problem in error.problems)


@settings(in_one_folder, max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_values_give_a_study_or_a_clear_error(tmp_path, changes):
    opens_or_is_refused(write_study(tmp_path), changes)


@settings(in_one_folder, max_examples=100)
@given(
    st.integers(0, len(SMALL)),
    st.integers(0, 12),
    st.binary(max_size=6) | st.text(max_size=6).map(str.encode),
)
def test_any_text_gives_a_study_or_a_clear_error(tmp_path, position, cut, inserted):
    path = write_study(tmp_path)
    path.write_bytes(SMALL.encode()[:position] + inserted + SMALL.encode()[position + cut :])
    opens_or_is_refused(path)
