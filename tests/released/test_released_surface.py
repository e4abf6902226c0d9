"""A program written against the first release keeps working."""

import numpy as np
import pandas as pd
import pytest
from released import surface
from released.commands import stored

import quaranta as q

# None takes the economy's price, and a released economy has none: that is zero.
SAME_DEFAULTS = {"death_price=None": "death_price=0.0"}
SIGNATURES, MEMBERS = stored("surface/signatures"), stored("surface/members")
EXAMPLES = stored("surface/examples")
SLOW = ["Plans", "Plan", "Scored"]


def missing(then, now):
    """Of lists by name, the entries that are gone."""
    gone = {name: sorted(set(entries) - set(now.get(name, ()))) for name, entries in then.items()}
    return {name: entries for name, entries in gone.items() if entries}


@pytest.fixture(scope="module")
def specimens():
    return surface.specimens()


def test_every_name_is_still_public():
    assert not missing(stored("surface/names"), {"quaranta": q.__all__})


@pytest.mark.parametrize("path", SIGNATURES)
def test_every_call_still_suits(path):
    now = [SAME_DEFAULTS.get(word, word) for word in surface.signature(surface.resolved(path))]
    assert not surface.breaks(SIGNATURES[path], now)


@pytest.mark.parametrize("name", [name for name in MEMBERS if name not in SLOW])
def test_objects_keep_their_methods_and_attributes(specimens, name):
    assert not surface.changed_members(specimens[name], MEMBERS[name])


def test_plans_and_scores_keep_their_methods_and_attributes():
    results = surface.slow_specimens()
    assert not [text for n in SLOW for text in surface.changed_members(results[n], MEMBERS[n])]


def test_every_command_keeps_its_options():
    now = surface.commands()
    for command, options in stored("surface/commands").items():
        assert set(options) <= set(now[command]), command
        assert not missing(options, now[command]), command
        added = [traits for name, traits in now[command].items() if name not in options]
        assert all("optional" in traits for traits in added), command


def test_every_study_key_and_choice_is_still_known():
    assert not missing(stored("surface/study-keys"), surface.study_keys())


@pytest.mark.parametrize("page", [page for page in EXAMPLES if page != "architecture.md"])
def test_the_examples_that_import_from_submodules_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {}
    exec(compile(EXAMPLES[page], page, "exec"), made)
    table = made[{"data.md": "local", "mobility.md": "flows", "tables.md": "deaths"}[page]]
    assert len(table)


def test_the_example_of_a_coupling_still_couples():
    made = {}
    exec(EXAMPLES["architecture.md"], made)
    flows = pd.DataFrame({"origin": ["a"], "destination": ["b"], "count": [200]})
    network = made["Visitors"].network(q.read_geography({"a": 1000, "b": 500}, flows=flows))
    coupling = made["Visitors"](network, {"time_away": 0.5, "mobility": 1.0})
    # A fifth of a's people spend half their day in b.
    people = np.array([[100.0], [0.0]])
    np.testing.assert_allclose(coupling.spreading.gather(people), [[90], [10]], rtol=1e-6)
    np.testing.assert_allclose(coupling.catching.average(people), people)


@pytest.mark.parametrize(
    ("now", "suits"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 c=2 d=3 * e=4 **more", True),
        ("x b=1 * c=2", False),
        ("a b=5 * c=2", False),
        ("a b * c=2", False),
        ("a d=0 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a / b=1 * c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_a_signature_may_grow_but_not_change(now, suits):
    assert (not surface.breaks(["a", "b=1", "*", "c=2"], now.split())) == suits
