"""After `--from`, each move is split among new counts, revised counts and edits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output

import quaranta as q

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

STUDY = """\
format = 1
start = 2021-01-03
end = 2021-03-14
geography.places = { town = 50_000_000 }
model.name = "sir"
parameters = { gamma = 0.2, beta = { value = 0.25, prior = "lognormal(0.25, 1)" } }
initial.I = 1000
fit = { method = "map", draws = 20, runs = 4 }

[[observations]]
series = "infections"
table = "counts.csv"
period = "week ending"
likelihood = "poisson"

[[scenarios.closed.measures]]
start = 2021-02-21
scale.transmission = 0.5
"""
CAUSES = ["edited_study", "revised_counts", "new_counts"]
COUNTS = [2100, 2950, 4200, 6000]
REVISED = [2100, 2950, 4200, 6900]
EDITED = STUDY.replace("gamma = 0.2", "gamma = 0.25")


def fit(folder, text, counts, *more):
    folder.mkdir(exist_ok=True)
    weeks = pd.date_range("2021-01-10", periods=len(counts), freq="7D", name="date")
    pd.Series(counts, weeks, name="value").to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(text)
    return quaranta("fit", folder / "study.toml", "--out", folder / "fit", *more)


def beta(text, counts, folder):
    """The mode of a fit that knows nothing of any other."""
    fit(folder, text, counts)
    return float(q.Posterior.load(folder / "fit").mode["beta"])


def changes(folder):
    return (
        read_output(folder / "fit", "changes.csv")
        .astype({"scenario": object})
        .fillna({"scenario": ""})
        .set_index(["scenario", "name"])
    )


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    assert "What changed" not in fit(folder, STUDY, COUNTS)
    return folder / "fit"


def test_the_parts_are_those_of_separate_fits_and_add_up(tmp_path, earlier):
    printed = fit(tmp_path, EDITED, [*REVISED, 8000], "--from", earlier)
    assert "1 new count and 1 revised count" in printed
    assert "parameters.gamma was 0.2, and is now 0.25" in printed
    table = changes(tmp_path)
    assert table[CAUSES].sum(axis=1).to_numpy() == pytest.approx(table["change"], rel=1e-4)
    steps = [beta(EDITED, counts, tmp_path / "alone") for counts in (COUNTS, REVISED)]
    row = table.loc["", "beta"]
    assert row[CAUSES].tolist() == pytest.approx(np.diff([row.before, *steps, row.now]), abs=5e-5)
    page = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert page.index("What changed since the fit to 31") < page.index('class="brief"')


def test_an_edit_to_a_scenario_moves_only_that_scenario(tmp_path, earlier):
    printed = fit(tmp_path, STUDY.replace("= 0.5", "= 0.7"), [*COUNTS, 9000], "--from", earlier)
    assert "averted by closed, at the best estimates" in " ".join(printed.split())
    table = changes(tmp_path)
    totals = table.xs("total_infections", level="name")[["before", "now", *CAUSES]]
    averted = table.loc[("closed", "averted_infections"), list(totals)].to_dict()
    assert averted == pytest.approx((totals.loc["baseline"] - totals.loc["closed"]).to_dict())
    assert not table["revised_counts"].any()
    assert table["new_counts"].all()
    assert set(table[table["edited_study"] != 0].index.get_level_values(0)) == {"closed"}


def test_days_that_are_summed_to_other_weeks_are_no_revision(tmp_path):
    text = STUDY.replace('period = "week ending"', "weekly = true")
    (tmp_path / "study.toml").write_text(text)
    for days, more in ((28, []), (31, ["--from", tmp_path / "28"])):
        dates = pd.date_range("2021-01-04", periods=days, name="date")
        counts = (260 * np.exp(0.05 * np.arange(days))).round()
        pd.Series(counts, dates, name="value").to_csv(tmp_path / "counts.csv")
        printed = quaranta("fit", tmp_path / "study.toml", "--out", tmp_path / str(days), *more)
    assert "1 new count and no revised one" in printed
    table = read_output(tmp_path / "31", "changes.csv")
    assert table["new_counts"].to_numpy() == pytest.approx(table["change"])
    assert table["change"].all()


def test_a_fit_that_kept_no_record_is_compared_without_causes(tmp_path, earlier):
    replace(q.Posterior.load(earlier), about={}, past=None).save(tmp_path / "old.nc")
    assert "kept no record" in fit(tmp_path, STUDY, REVISED, "--from", tmp_path / "old.nc")
    (row,) = changes(tmp_path).itertuples()
    assert row.change > 0
    assert np.isnan(row.new_counts)
