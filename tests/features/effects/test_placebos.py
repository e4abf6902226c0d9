"""Placebo checks: that they stand for a refit, fail when they should, and pass when they should."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.effects.report.wording import advice
from quaranta.inference.approximation.added_term import AddedTerms
from quaranta.inference.approximation.gauss_newton import Linearised
from quaranta.inference.effects.placebos import mock_orders
from quaranta.policy.values import Timeline

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning"),
]

IDLE_TIERS = Path(__file__).parents[2] / "faults/tiers-that-do-nothing/study.toml"
GEOGRAPHY = q.read_geography(dict.fromkeys("abcd", 5_000_000))
DATES = np.datetime64("2021-01-01") + np.arange(71) * np.timedelta64(1, "D")
FIRST_DAYS = np.array([20, 30, 40, 50])
RED = "measures.tiers.levels.red.scale.transmission"
UNKNOWNS = [q.Unknown("parameters.beta", "lognormal(0.3, 1)"), q.Unknown(RED, "lognormal(1, 0.5)")]
DAY = np.arange(len(DATES))[:, None]
SOON = (DAY >= FIRST_DAYS - 14).astype(float)


def simulation(other=None):
    """Each place turns red in its turn. `other` is a further factor by date and place."""
    orders = pd.DataFrame({"place": list("abcd"), "start": DATES[FIRST_DAYS], "level": "red"})
    measures = [
        q.Calendar("tiers", calendar=orders, levels={"red": {"scale": {"transmission": 0.7}}})
    ]
    if other is not None:
        measures.append(q.Measure("other", scale={"transmission": Timeline(DATES, other, True)}))
    return q.Simulation(
        q.builtin_model("sir"),
        GEOGRAPHY,
        start=DATES[0],
        end=DATES[-1],
        parameters={"beta": 0.27, "gamma": 0.2},
        initial={"I": 2000},
        measures=measures,
        caution=False,
    )


def counts(other=None):
    expected = q.simulate(simulation(other))["infections"].isel(date=slice(1, None))
    table = expected.to_series().rename("value").reset_index()
    table["value"] = np.random.default_rng(0).poisson(table["value"])
    return [q.Observations("infections", table, likelihood="poisson")]


@pytest.fixture(scope="module")
def fitter():
    return q.Fitter(simulation(), UNKNOWNS, counts(), drift=False)


def failures(fitter, other):
    posterior = fitter.fit(counts(other), method="map", draws=100)
    found = posterior.placebos.set_index("check")["passed"]
    assert len(found) == 3
    assert ("failed the placebo check" in repr(posterior)) != found.all()
    basis = q.effects(posterior, simulation())["basis"].item()
    assert (basis == "failed a placebo check") != found.all()
    return set(found.index[~found])


@pytest.mark.slow
def test_each_check_fails_for_its_own_cause_and_none_for_a_sound_model(fitter):
    assert failures(fitter, None) == set()
    assert "lead" in failures(fitter, 0.9**SOON)
    assert "lead" not in failures(fitter, 1.1**SOON)
    assert "elsewhere" in failures(fitter, np.where(DAY > 35, 0.9, 1.0) * np.ones(4))


@pytest.mark.slow
def test_an_added_term_is_what_a_whole_refit_finds(fitter):
    observed = counts(0.98**SOON)
    posterior = fitter.fit(observed, method="map", draws=20)
    density = fitter.density
    data = density.data([observed[0].read(simulation())], posterior.last_observed, {})
    linearised = Linearised.at(density, data, density.space.start(posterior.mode))
    term = AddedTerms(linearised).estimate(SOON, 1.0)
    orders = pd.DataFrame({"place": list("abcd"), "start": DATES[FIRST_DAYS - 14]})
    wider = simulation().adding(q.Calendar("soon", calendar=orders, scale={"transmission": 1.0}))
    key = "measures.soon.scale.transmission"
    unknowns = [*UNKNOWNS, q.Unknown(key, "lognormal(1, 1)")]
    refit = q.fit(wider, unknowns, observed, method="map", drift=False)
    assert set(refit.placebos["measure"]) == {"tiers", "soon"}
    assert term.value == pytest.approx(np.log(refit.mode[key].item()), rel=0.05)
    assert term.sd == pytest.approx(np.log(refit[key]).std(), rel=0.1)
    moved = linearised.density.space.estimates(linearised.point + term.move)[RED]
    before = posterior.mode[RED].item()
    assert moved - before == pytest.approx(refit.mode[RED].item() - before, rel=0.1)


def test_mock_orders_read_no_count_of_their_own_day_or_later():
    observed = counts()[0].read(simulation())
    later = observed.counts * np.where(observed.dates >= DATES[40], 9, 1)[:, None]
    changed = type(observed)(**vars(observed) | {"counts": later})
    assert np.array_equal(mock_orders([observed], DATES[:41]), mock_orders([changed], DATES[:41]))
    assert not np.array_equal(
        mock_orders([observed], DATES[:42]), mock_orders([changed], DATES[:42])
    )


@pytest.mark.parametrize(
    ("check", "has", "estimated", "told"),
    [
        ("counts", False, [], "Add [caution]"),
        ("counts", True, [RED], "Give its numbers priors"),
        ("counts", True, [RED, "caution.strength"], "another `series`"),
        ("elsewhere", False, [], "Add a [drift]"),
        ("elsewhere", True, [], "Widen its priors"),
    ],
)
def test_the_advice_adds_only_what_the_fit_lacks(check, has, estimated, told):
    text = advice(check, SimpleNamespace(drift=has, value_maps=estimated), has_caution=has)
    assert told in text
    assert ("Add" in text) != has


@pytest.mark.slow
def test_idle_tiers_are_flagged_without_caution_also_in_a_later_run(tmp_path):
    options = ["--set", "caution=false", "--set", "fit.runs=20", "--workers", 1]
    fit, run = tmp_path / "fit", tmp_path / "run"
    told = [quaranta("fit", IDLE_TIERS, "--method", "map", "--out", fit, *options)]
    told += [quaranta("run", IDLE_TIERS, "--posterior", fit, "--out", run, *options)]
    for printed, folder in zip(told, (fit, run), strict=True):
        assert "The estimates for tiers failed a placebo check: do not act on them." in printed
        assert "The fit has no caution." in " ".join(printed.split())
        assert "Do not rely on these effects." in (folder / "report.html").read_text("utf-8")
        assert set(read_output(folder, "effects.csv")["basis"]) == {"failed a placebo check"}


@pytest.mark.slow
def test_idle_tiers_pass_with_caution_and_their_intervals_hold_one(tmp_path):
    quaranta("fit", IDLE_TIERS, "--method", "map", "--out", tmp_path, "--set", "fit.runs=20")
    table = read_output(tmp_path, "effects.csv")
    assert ((table["lower"] < 1) & (table["upper"] > 1) & (table["basis"] == "counts")).all()
