"""Every fit checks itself, and `--until` keeps later data from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import SMALL, figures, quaranta, read_output, write_study

import quaranta as q
from quaranta.features.fitting.self_check import FAR, Comparison, SelfCheck
from quaranta.features.fitting.verdict import distrust, unconfirmed

UNTIL = "2020-02-09"
STUDY = SMALL.replace("beta = 0.4", 'beta = { value = BETA, prior = "lognormal(0.3, 1)" }').replace(
    "mobility = 0.2", 'mobility = "mobility.csv"'
) + (
    """
[[observations]]
series = "infections"
table = "counts.csv"
likelihood = "poisson"
end = 2020-02-12

[[observations]]
name = "survey"
series = "R"
table = "survey.csv"
tested = "tested"

[fit]
method = "map"
runs = 40
"""
)


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    study = q.load_study(write_study(tmp_path_factory.mktemp("truth")))
    table = q.simulate(study.baseline.simulation)["infections"].to_dataframe().dropna()
    drawn = np.random.default_rng(0).poisson(table["infections"])
    return table.assign(infections=drawn).reset_index()[["date", "place", "infections"]]


def written(folder, counts, later=1):
    """`later` multiplies all that was not known on the date."""
    is_later = counts["date"] > UNTIL
    first = counts.assign(as_of=counts["date"])
    first.loc[is_later, "infections"] *= later
    revised = first[~is_later].assign(as_of="2020-02-25", infections=counts["infections"] * later)
    pd.concat([first.astype(str), revised.astype(str)]).to_csv(folder / "counts.csv", index=False)
    (folder / "survey.csv").write_text(f"date,R,tested\n2020-02-25,{later},100\n")
    (folder / "mobility.csv").write_text(f"date,value\n2020-02-01,0.2\n2020-02-15,{0.2 * later}\n")
    return write_study(folder, STUDY.replace("BETA", str(0.4 * later)))


@pytest.fixture(scope="module")
def trials(tmp_path_factory, counts):
    found = []
    for later in (1, 3):
        study = written(tmp_path_factory.mktemp("until"), counts, later)
        out = study.parent / "fit"
        found.append((out, quaranta("fit", study, "--until", UNTIL, "--out", out)))
    return found


@pytest.mark.slow
def test_nothing_later_reaches_the_fit_or_its_bands(trials):
    one, other = (q.Posterior.load(folder) for folder, _ in trials)
    assert one.draws.equals(other.draws)
    assert one.last_observed == np.datetime64(UNTIL)
    one, other = (read_output(folder, "checks.csv").query("held_out == 0") for folder, _ in trials)
    assert one["observed"].equals(other["observed"])
    one, other = (figures(folder)["baseline", "later_total_infections"] for folder, _ in trials)
    assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.slow
def test_the_later_counts_are_held_out_past_the_sets_end(trials, counts):
    table = read_output(trials[0][0], "checks.csv")
    assert ",".join(table) == (
        "observations,place,date,held_out,observed,median,lower_50,upper_50,lower_95,upper_95"
    )
    assert (table["held_out"] == (table["date"] > UNTIL)).all()
    assert set(table["place"]) == {"all", "north", "south", *counts["place"]}
    total = table.query("observations == 'infections' and place == 'all'").set_index("date")
    weeks = counts.groupby("date")["infections"].sum().resample("W-SUN").sum().iloc[1:]
    assert total["observed"].to_dict() == {f"{day:%F}": count for day, count in weeks.items()}
    assert table.query("observations == 'survey'")["held_out"].tolist() == [1]


@pytest.mark.slow
def test_only_a_fit_that_misses_is_distrusted_and_its_stored_copy_too(trials):
    (_, sound), (folder, missed) = trials
    assert "cannot be trusted" not in sound
    again = quaranta(
        "run", folder.parent / "study.toml", "--posterior", folder, "--out", folder / "r"
    )
    for text in (missed, again, (folder / "report.html").read_text(encoding="utf-8")):
        assert "The bands cannot be trusted. Of the held-out weeks of infections" in text
        assert "add a [drift]" in text


@pytest.mark.slow
def test_a_later_fit_is_no_place_to_start_and_too_early_a_date_is_refused(trials):
    folder = trials[0][0]
    fit = ("fit", folder.parent / "study.toml", "--out", folder.parent / "no", "--until")
    assert "Leave out --from" in quaranta(*fit, "2020-02-01", "--from", folder, status=2)
    assert "2019-12-01" in quaranta(*fit, "2019-12-01", status=2)


@pytest.fixture(scope="module")
def weeks(tmp_path_factory, counts):
    study = q.load_study(written(tmp_path_factory.mktemp("weeks"), counts))
    observed = study.all_rows(study.file.observations[0]).read(study.baseline.simulation)
    observed = replace(observed, source=observed.source.changed(fit=True))
    return observed.in_weeks(observed.dates[-1]).trimmed()


def faults(weeks, rng, mean, misfit=1.0):
    """Of counts that are drawn as their replicates are, but for `misfit` on their means."""
    means = mean * np.exp(0.03 * rng.normal(size=(401, 1, 1))) * np.ones(weeks.counts.shape)
    means[0] *= misfit
    drawn = rng.poisson(means).astype(float)
    own = replace(weeks, counts=drawn[0])
    by_place = Comparison(own, "place", False, drawn[1:])
    total = Comparison(own.summed("all"), "all", False, drawn[1:].sum(axis=-1, keepdims=True))
    found = SelfCheck([by_place, total]).faults(held_out=False)
    return {(fault.comparison.level, fault.kind) for fault in found}


@pytest.mark.parametrize("mean", [0.5, 200])
def test_false_alarms_are_one_in_a_hundred(weeks, mean):
    rng = np.random.default_rng(1)
    # At a rate of 1 %, more than 6 in 200 has a chance of 0.4 %.
    assert sum(bool(faults(weeks, rng, mean)) for _ in range(200)) <= 6


def test_a_wave_too_slight_for_any_place_shows_in_the_total(weeks):
    wave = np.where(np.arange(len(weeks.dates)) < 4, 1.25, 0.8)[:, None]
    assert ("all", "95") in faults(weeks, np.random.default_rng(2), 40, wave)


def test_places_that_stay_on_one_side_are_streaks(weeks):
    sides = np.array([1.15, 0.85, 1.15, 0.85, 1.0])
    found = faults(weeks, np.random.default_rng(3), 200, sides)
    assert ("place", "streaks") in found
    assert all(level == "place" for level, _ in found)


@pytest.fixture(scope="module")
def regions(weeks):
    """Six held-out weeks in 21 regions."""
    geography = q.read_geography({f"r{n}": 1e6 + n**0.5 * 1e5 for n in range(21)})
    first, shape = weeks.columns[0], (6, 21)
    columns = [first._replace(area=f"r{n}", places=np.array([n])) for n in range(21)]
    tables = dict.fromkeys(("counts", "widths", "tested"), np.zeros(shape))
    tables |= {"spans": np.full(shape, 7), "dates": weeks.dates[:6]}
    return replace(weeks, geography=geography, columns=columns, **tables)


def futures(rng, shared=None, step=0.1):
    """Runs whose growth wanders, mostly as one. `shared` is the first's miss, as a z-score."""
    steps = rng.normal(size=(401, 6, 22)) * np.r_[step, np.full(21, 0.04)]
    logs = steps.cumsum(axis=1).cumsum(axis=1)
    if shared is not None:
        logs[0, :, 0] = shared * logs[1:, :, 0].std(axis=0)
    return rng.poisson(1500 * np.exp(logs[..., :1] + logs[..., 1:])).astype(float)


def trial(regions, drawn):
    own = replace(regions, counts=drawn[0])
    total = Comparison(own.summed("all"), "all", True, drawn[1:].sum(axis=-1, keepdims=True))
    return SelfCheck([total, Comparison(own, "place", True, drawn[1:])])


def test_a_wave_that_turns_while_the_bands_rise_fails(regions):
    """Two of six national weeks are in the 95 % band, and under 1 % of regional in the 50 %."""
    misses = -np.array([1.7, 1.7, 2.3, 2.3, 2.3, 2.3])
    check = trial(regions, futures(np.random.default_rng(0), misses))
    total, by_region = check.comparisons
    assert total.inside() == 2
    assert by_region.inside(50) <= 1
    (warning,) = distrust(check, has_drift=True, is_trial=True)
    assert "the 50 % bands hold" in warning


def test_a_median_far_off_fails_although_wide_bands_hold_the_counts(regions):
    """The total is 1.55 standard deviations low throughout: by a factor of 2.3 in week four."""
    check = trial(regions, futures(np.random.default_rng(0), -1.55))
    assert check.comparisons[0].inside() == 6
    (warning,) = distrust(check, has_drift=True, is_trial=True)
    assert warning.startswith("The projection cannot be trusted.")
    assert "misses the total by a factor of 2." in warning
    assert not distrust(check, has_drift=True, is_trial=False)
    # The same miss of narrower bands is a small one.
    narrow = trial(regions, futures(np.random.default_rng(0), -1.55, step=0.04))
    assert not narrow.faults(held_out=True)


def test_even_the_widest_bands_are_far_off_by_chance_in_only_15_of_100_trials(regions):
    rng = np.random.default_rng(5)
    totals = (SelfCheck(trial(regions, futures(rng, step=0.4)).comparisons[:1]) for _ in range(100))
    # At a rate of 15 %, under 6 or over 25 in 100 has a chance of 0.5 %.
    assert 6 <= sum(any(f.kind == FAR for f in c.faults(held_out=True)) for c in totals) <= 25


def test_held_out_weeks_that_miss_together_by_chance_are_seldom_an_alarm(regions):
    rng = np.random.default_rng(4)
    checks = [trial(regions, futures(rng, step=0.05)) for _ in range(100)]
    # At a rate of 5 %, more than 11 in 100 has a chance of 0.4 %.
    assert sum(bool(each.faults(held_out=True)) for each in checks) <= 11
    # A binomial test would raise the alarm on all of these.
    assert sum(each.comparisons[1].inside(50) < 45 for each in checks) > 15


def test_a_miss_that_chance_may_explain_is_no_pass_and_no_failure(regions):
    check = trial(regions, futures(np.random.default_rng(0), -1.4))
    assert not check.faults(held_out=True)
    assert "Sound bands miss as much in" in unconfirmed(check)
