"""A posterior is refused when the past that it was fitted to has changed, and only then."""

import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import figures, quaranta

import quaranta as q
from quaranta.features.fitting.fitted_file import with_estimates
from quaranta.features.fitting.staleness import past_of, refuse_if_stale
from quaranta.features.fitting.stored import stored_posterior

CASE = Path(__file__).parents[2] / "faults" / "stale-posterior"
R0 = 'R0 = { value = 2.5, prior = "lognormal(2.5, 0.5)" }'
END = "end = 2020-06-28"
LAST = 'column = "cases"\n'
MORE = """
[[measures]]
scale.mobility = 0.5
[[measures]]
scale.transmission = "contacts.csv"
[[measures]]
name = "testing"
start = 2020-05-01
until = 2020-08-01
set.gamma = 0.25
[[measures]]
name = "tracing"
start = 2020-06-01
set.gamma = 0.3
[[imports]]
compartment = "E"
date = 2020-03-10
count = { north = 5 }
[[moves]]
date = 2020-03-20
from = "north"
to = "south"
share = 0.01
"""
CONTACTS = "date,value\n2020-03-01,1\n2020-05-01,0.9\n2020-06-25,0.8\n"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stale") / "case"
    shutil.copytree(CASE, folder)
    quaranta("fit", folder, "--method", "map", "--set", "fit.runs=4", "--out", folder / "fit")
    return folder


@pytest.fixture
def folder(fitted, tmp_path):
    """A study with more in it than the one that was fitted."""
    shutil.copytree(CASE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "contacts.csv").write_text(CONTACTS)
    edit(tmp_path / "study.toml", LAST, LAST + MORE)
    return tmp_path


@pytest.fixture
def posterior(fitted, folder):
    return as_if_fitted_to(q.load_study(folder), fitted)


def as_if_fitted_to(study, fitted):
    return replace(q.Posterior.load(fitted / "fit"), past=past_of(study, study.observed))


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("changed", "measures.lockdown.start was 2020-04-15, and is now 2020-04-25"),
        ("newdata", "observations.infections.table was 238 counts of"),
        ("fixed", "parameters.R0 was estimated from lognormal(2.5, 0.5), and is now fixed at 3"),
    ],
)
@pytest.mark.parametrize("how", ["--posterior", "fit.stored"])
def test_the_command_refuses_and_names_the_change(fitted, tmp_path, name, told, how):
    given = [how, fitted / "fit"] if how == "--posterior" else ["--set", 'fit.stored=["fit"]']
    output = quaranta("run", fitted / f"{name}.toml", *given, "--out", tmp_path, status=2)
    assert told in " ".join(output.split())


def test_the_fitted_file_runs_with_its_posterior(fitted, tmp_path):
    study = shutil.copy(fitted / "fit" / "fitted.toml", fitted)
    quaranta("run", study, "--posterior", fitted / "fit", "--set", "fit.runs=4", "--out", tmp_path)
    assert figures(tmp_path).equals(figures(fitted / "fit"))


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("gamma = 0.2\n", "gamma = 0.2001\n", "parameters.gamma was 0.2, and is now 0.2001"),
        ("gamma = 0.2\n", 'gamma = { value = 0.2, prior = "beta(2, 8)" }\n', "gamma was 0.2, and"),
        (
            "lognormal(2.5, 0.5)",
            "lognormal(2.5, 0.1)",
            r"is now estimated from lognormal\(2.5, 0.1",
        ),
        ("value = 2.5", "value = 3.5", "the value of parameters.R0 was edited to 3.5"),
        (R0, "beta = 0.5", "parameters.R0 was estimated"),
        ("north = 80, south = 20", "north = 20, south = 80", "initial.E has other proportions"),
        ("[initial]", "[initial]\nR = 50_000", "initial.R was absent, and is now 50,000 in all"),
        ("start = 2020-04-15", "start = 2020-04-15\nramp = 5", "lockdown.ramp was absent"),
        ("start = 2020-04-15", 'start = 2020-04-15\nplaces = "north"', "lockdown.places"),
        ("start = 2020-04-15", 'start = "I > 100"', "and is now I > 100"),
        ("until = 2020-08-01", "until = 2020-06-27", "testing.until was absent"),
        ("start = 2020-06-01", "start = 2020-07-01", "measures.tracing is gone"),
        ("count = { north = 5 }", "count = { south = 5 }", "imports.import 1.count has changed"),
        ("date = 2020-03-10", "date = 2020-03-11", "imports.import 1.date was 2020-03-10"),
        ("share = 0.01", "share = 0.02", "moves.move 1.share was 0.01, and is now 0.02"),
        (MORE, MORE + '[[imports]]\ncompartment = "I"\ndate = 2020-06-27\ncount = 1', "2 is new"),
        (MORE, MORE + "[drift]", "drift is new"),
        (LAST, LAST + "reported = 0.5\n", "infections.reported was 1, and is now 0.5"),
        (LAST, LAST + 'likelihood = "poisson"\n', "infections.likelihood was"),
        (LAST, LAST + "delay = { mean = 4, sd = 2 }\n", "infections.delay.mean was absent"),
        (LAST, LAST + "weekly = true\n", "infections.table was 238 counts"),
        (LAST, LAST + 'dated = "event"\n', "infections.table has changed"),
        (
            MORE,
            MORE + '[[observations]]\nseries = "I"\ntable = "cases.csv"',
            "observations.I is new",
        ),
        (END, 'end = 2020-12-31\ntitle = "Another"\nseed = 3', None),
        ("lognormal(2.5, 0.5)", "lognormal(2.50,0.5)", None),
        ("gamma = 0.2\n", "gamma = { north = 0.2, south = 0.2 }\n", None),
        ("until = 2020-08-01", "until = 2020-06-28", None),
        ('name = "testing"', 'name = "more tests"', None),
        ("[[measures]]\nscale.mob", "[[measures]]\nclose = 0.5\n[[measures]]\nscale.mob", None),
        (MORE, MORE + "[[measures]]\nstart = 2020-06-28\nscale.transmission = 2", None),
        (MORE, MORE + '[[measures]]\nstart = "I > 9"\nearliest = 2020-07-01\nset.gamma = 1', None),
        (MORE, MORE + '[[imports]]\ncompartment = "I"\ndate = 2020-06-29\ncount = 1', None),
        (MORE, MORE + '[scenarios.none]\ndrop = "lockdown"\n[capacities]\nbeds = 9', None),
        ('[[observations]]\nseries = "infections"\ntable = "cases.csv"\n' + LAST, "", None),
    ],
)
def test_an_edit_is_refused_just_if_it_bears_on_the_fitted_past(folder, posterior, old, new, told):
    edit(folder / "study.toml", old, new)
    study = q.load_study(folder)
    if told is None:
        refuse_if_stale(study, posterior)
        return
    with pytest.raises(q.InputError, match=told):
        refuse_if_stale(study, posterior)


def test_of_two_measures_that_set_one_value_the_order_counts(folder, posterior):
    tracing = '[[measures]]\nname = "tracing"\nstart = 2020-06-01\nset.gamma = 0.3\n'
    edit(folder / "study.toml", tracing, "")
    edit(folder / "study.toml", LAST, LAST + tracing)
    with pytest.raises(q.InputError, match=r"testing\.overrides"):
        refuse_if_stale(q.load_study(folder), posterior)


def test_a_dated_table_may_grow_but_not_change(folder, posterior):
    (folder / "contacts.csv").write_text(CONTACTS + "2020-07-02,0.5\n")
    refuse_if_stale(q.load_study(folder), posterior)
    edit(folder / "contacts.csv", "0.9", "0.91")
    with pytest.raises(q.InputError, match=r"measure 3\.scale\.transmission has changed"):
        refuse_if_stale(q.load_study(folder), posterior)


@pytest.mark.parametrize(
    "keys",
    [
        'table = "now.csv"',
        'table = "now.csv"\nweekly = true',
        'table = "now.csv"\nincomplete = [0.8, 0.5]',
        'table = { file = "now.csv", cumulative = true, falling = "revise" }',
    ],
)
def test_later_rows_of_counts_are_no_change_but_one_more_case_is(fitted, folder, keys):
    counts = pd.read_csv(folder / "cases.csv", index_col="date")
    counts = counts.cumsum() if "cumulative" in keys else counts
    edit(folder / "study.toml", 'table = "cases.csv"', keys)
    counts[:"2020-05-01"].to_csv(folder / "now.csv")
    posterior = as_if_fitted_to(q.load_study(folder), fitted)
    counts.loc["2020-05-03":] //= 2  # which revises the earlier totals
    counts.loc["2020-05-01"] += 30 if "incomplete" in keys else 0
    counts.to_csv(folder / "now.csv")
    refuse_if_stale(q.load_study(folder), posterior)
    counts.loc["2020-04-01", "north"] += 1
    counts.to_csv(folder / "now.csv")
    with pytest.raises(q.InputError, match=r"infections\.table"):
        refuse_if_stale(q.load_study(folder), posterior)


@pytest.mark.parametrize(
    "settings",
    [
        {"parameters.beta": 0.4},
        {"parameters.R0": 3},
        {"measures.0.start": date(2020, 4, 25)},
        {"measures.2.start": date(2020, 4, 25)},
        {"measures.testing": None},
        {"initial.R": 1000},
        {"observations.infections.table": "cases3.csv"},
        {"end": date(2020, 5, 1)},
    ],
)
def test_a_setting_is_a_what_if_and_hides_no_other_change(folder, posterior, settings):
    refuse_if_stale(q.load_study(folder, settings), posterior)
    edit(folder / "study.toml", "sigma = 0.25", "sigma = 0.5")
    with pytest.raises(q.InputError, match=r": parameters\.sigma was 0\.25, and is now 0\.5\. Fit"):
        refuse_if_stale(q.load_study(folder, settings), posterior)


def test_a_value_that_was_set_for_the_fit_is_missed_and_the_fitted_file_holds_it(fitted, folder):
    settings = {"parameters.gamma": {"north": 0.3, "south": 0.2}, "measures.0.ramp": 3}
    study = q.load_study(folder, settings | {"imports": [], "drift.by": "all"})
    posterior = as_if_fitted_to(study, fitted)
    with pytest.raises(q.InputError, match=r"lockdown\.ramp was 3"):
        refuse_if_stale(q.load_study(folder), posterior)
    (folder / "fitted.toml").write_text(with_estimates(study, posterior))
    refuse_if_stale(q.load_study(folder / "fitted.toml"), posterior)


def test_the_rows_that_a_fit_cut_off_are_no_change(fitted, folder):
    study = q.load_study(folder, {"fit.until": date(2020, 5, 20)})
    posterior = replace(as_if_fitted_to(study, fitted), last_observed=study.observed[0].dates[-1])
    refuse_if_stale(q.load_study(folder), posterior)
    edit(folder / "contacts.csv", "0.9", "0.91")
    with pytest.raises(q.InputError, match=r"transmission has changed"):
        refuse_if_stale(q.load_study(folder), posterior)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        (R0, "R0 = 3", "parameters.R0 was estimated, and now has no prior"),
        ("sigma = 0.25", "sigma = 0.5", "parameters.sigma was 0.25, and is now 0.5"),
        (LAST, LAST + "reported = 0.5\n", "infections.reported was 1, and is now 0.5"),
        ("north = 80, south = 20", "north = 20, south = 80", "initial.E has other proportions"),
    ],
)
def test_an_older_posterior_is_checked_as_far_as_it_tells(folder, posterior, old, new, told):
    older = replace(posterior, past=None)
    refuse_if_stale(q.load_study(folder), older)
    edit(folder / "study.toml", old, new)
    with pytest.raises(q.InputError, match=told):
        refuse_if_stale(q.load_study(folder), older)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("start = 2020-03-05", "start = 2020-03-10", "lockdown.start was 2020-03-05"),
        ('ward = "W + V"', 'ward = "W"', r"model.derived.ward was W \+ V, and is now W"),
        ("mean = 4, sd = 3", "mean = 6, sd = 3", "cases.delay.mean was 4"),
    ],
)
def test_a_copy_of_the_bundled_study_is_held_to_its_stored_fit(tmp_path, old, new, told):
    study = Path(shutil.copy(q.load_study("first-wave").path, tmp_path))
    study.write_text(study.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(q.InputError, match=told):
        stored_posterior(q.load_study(study))


def test_every_reported_share_beside_a_prior_is_a_fact(folder):
    """The printed text of a long table would leave out the shares in its middle."""
    days = pd.date_range("2020-03-01", "2020-06-28", name="date")
    reported = 'reported = { value = "shares.csv", prior = "beta(2, 2)" }\n'
    edit(folder / "study.toml", LAST, LAST + reported)
    facts = []
    for odd in (0.5, 0.6):
        shares = pd.Series(0.5, days, name="value").mask(days == "2020-05-01", odd)
        shares.to_csv(folder / "shares.csv")
        study = q.load_study(folder)
        assert type(study.observed[0].shares) is np.ndarray
        facts.append(past_of(study, study.observed).facts)
    assert facts[0] != facts[1]
