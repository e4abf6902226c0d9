"""Orders that act through measured mobility, on invented tables whose true responses are known."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from conftest import SHARED_DATA
from studies import figures, quaranta, read_output

import quaranta as q
from quaranta.policy.links import responses_of
from quaranta.policy.response import estimate_response

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning"),
]

DATES = pd.date_range("2021-01-04", periods=112, name="date")
PLACES = list("abcdef")
LEVELS = np.array(["yellow", "orange", "red"])
FALLS = np.array([0.0, 1.2, 2.1])  # in tens of points
PER_GRADE = 0.9
STUDY = """
format = 1
start = 2021-01-04
end = 2021-04-25
geography.places = { a = 1e7, b = 1e7, c = 1e7, d = 1e7, e = 1e7, f = 1e7 }
model.name = "sir"
parameters = { beta = 0.25, gamma = 0.2 }
initial.I = 60_000
draws = 20

[[measures]]
name = "tiers"
calendar = "tiers.csv"
levels = { yellow = {}, orange = {}, red = {} }

[[measures]]
name = "mobility"
calendar = "mobility.csv"
follows = "tiers"
levels.visits = { grade = "-retail / 10", scale.transmission = 0.9 }

[scenarios.all-yellow]
measures = [{ name = "tiers", replace = { orange = "yellow", red = "yellow" } }]
"""


def invented(seed, places=6, noise=0.05):
    """Returns the tier and the grade [day, place]. Weekends, seasons and places move it too."""
    rng = np.random.default_rng(seed)
    tier = rng.integers(3, size=(8, places)).repeat(14, axis=0)
    shared = rng.normal(0, 2 * noise, 112).cumsum() + 0.8 * (DATES.day_of_week.to_numpy() > 4)
    own = rng.normal(0.5, 0.3, places) + rng.normal(0, noise / 2, tier.shape).cumsum(axis=0)
    return tier, FALLS[tier] + shared[:, None] + own + rng.normal(0, noise, tier.shape)


def long(table, name):
    columns = pd.Index(PLACES, name="place")
    return pd.DataFrame(table, DATES[: len(table)], columns).stack().rename(name).reset_index()


def write(folder, tier, grade, text=STUDY):
    long(LEVELS[tier], "level").to_csv(folder / "tiers.csv", index=False)
    long(-10 * grade, "retail").to_csv(folder / "mobility.csv", index=False)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def grades(simulation):
    mobility = next(each for each in simulation.measures if each.name == "mobility")
    return mobility.extents(simulation.dates, simulation.geography)["visits"]


def infections(grade):
    """An SIR epidemic in small steps of Euler's method, with the factor as an exact power."""
    susceptible, infectious, daily = np.full(6, 1e7 - 1e4), np.full(6, 1e4), []
    for today in grade[:-1]:
        before = susceptible
        for _ in range(100):
            new = 0.0025 * PER_GRADE**today * susceptible * infectious / 1e7
            susceptible, infectious = susceptible - new, infectious + new - 0.002 * infectious
        daily.append(before - susceptible)
    return np.array(daily)


@pytest.mark.parametrize("places", [1, 6])
def test_the_intervals_of_a_response_hold_the_truth(places):
    scores = []
    for seed in range(200):
        tier, grade = invented(seed, places)
        found = estimate_response(grade, grade < np.inf, np.eye(3)[tier], in_steps=True)
        contrast = np.array([-1, 0, 1])
        scores.append((contrast @ found.mean - FALLS[2]) / np.linalg.norm(contrast @ found.root))
    assert abs(np.mean(scores)) < 0.25
    assert 0.88 < np.mean(np.abs(scores) < 1.96) <= 1


def test_a_level_that_was_never_seen_is_like_its_milder_neighbour_but_uncertain():
    tier, grade = invented(0)
    found = estimate_response(grade, grade < np.inf, np.eye(4)[tier], in_steps=True)
    assert found.mean[3] == pytest.approx(found.mean[2])
    assert np.linalg.norm(found.root[3] - found.root[2]) == pytest.approx(np.ptp(grade))


def test_other_orders_move_mobility_and_the_given_ones_leave_it_as_measured(tmp_path):
    tier, grade = invented(1, noise=0)
    more = """
    [scenarios.earlier]
    measures = [{ name = "tiers", shift = -7 }]
    [scenarios.half]
    measures = [{ name = "tiers", strength = 0.5 }]
    [scenarios.dropped]
    drop = ["tiers"]
    [scenarios.another-table]
    measures = [{ name = "tiers", calendar = "red.csv" }]
    """
    (tmp_path / "red.csv").write_text("start,level\n2021-01-01,red\n")
    path = write(tmp_path, tier, grade, STUDY + more)
    study = q.load_study(path)
    found = {name: grades(each.simulation) for name, each in study.scenarios.items()}
    without = grade - FALLS[tier]
    np.testing.assert_allclose(found["baseline"], grade)
    np.testing.assert_allclose(found["all-yellow"], without, atol=1e-6)
    np.testing.assert_allclose(found["earlier"][:-7], without[:-7] + FALLS[tier[7:]], atol=1e-6)
    np.testing.assert_allclose(found["half"], without + FALLS[tier] / 2, atol=1e-5)
    np.testing.assert_allclose(found["dropped"], without, atol=1e-5)
    np.testing.assert_allclose(found["another-table"], without + FALLS[2], atol=1e-6)
    setting = {"measures.tiers.replace": {"orange": "yellow", "red": "yellow"}}
    baseline = study.baseline.simulation
    for each in (
        q.load_study(path, setting).baseline.simulation,
        baseline.with_values(setting),
        replace(baseline, measures=baseline.measures[1:]),
    ):
        np.testing.assert_allclose(grades(each), without, atol=1e-5)


def test_after_its_table_ends_mobility_keeps_its_last_week_and_follows_the_orders(tmp_path):
    tier, grade = invented(2, noise=0)
    found = grades(q.load_study(write(tmp_path, tier, grade[:70])).baseline.simulation)
    usual = (grade - FALLS[tier])[63:70].mean(axis=0)
    np.testing.assert_allclose(found[70:], usual + FALLS[tier[70:]], atol=1e-6)


def test_a_place_without_rows_takes_the_response_of_the_others(tmp_path):
    tier, grade = invented(3, noise=0)
    grade[:, 0] = np.nan
    found = grades(q.load_study(write(tmp_path, tier, grade)).baseline.simulation)
    np.testing.assert_allclose(found[:, 0], FALLS[tier[:, 0]], atol=1e-5)


@pytest.mark.parametrize(
    ("days", "old", "new", "told"),
    [
        (112, 'follows = "tiers"', 'follows = "teirs"', "follows: .*'teirs'.*'tiers'"),
        (112, 'follows = "tiers"', 'follows = "mobility"', "no calendar of orders"),
        (112, 'calendar = "tiers.csv"', 'calendar = "tiers.csv"\nfollows = "x"', "measured values"),
        (13, "", "", "too few whole weeks of 'visits'"),
        (112, '"yellow" } }]', '"black" }, levels.black = {} }]', "has no level 'black'"),
    ],
)
def test_a_faulty_link_is_refused(tmp_path, days, old, new, told):
    tier, grade = invented(4)
    with pytest.raises(q.InputError, match=told):
        q.load_study(write(tmp_path, tier, grade[:days], STUDY.replace(old, new)))


def test_orders_that_nothing_follows_are_told_of(tmp_path):
    assert "Warning" not in quaranta("check", write(tmp_path, *invented(4)))
    path = write(tmp_path, *invented(4), STUDY.replace('follows = "tiers"', ""))
    assert 'add follows = "tiers"' in " ".join(quaranta("check", path).split())


@pytest.mark.slow
def test_a_fit_recovers_both_links_and_what_the_orders_averted(tmp_path):
    tier, grade = invented(5)
    expected = infections(grade)
    counts = np.random.default_rng(0).poisson(np.vstack([np.zeros(6), expected]))
    long(counts, "infections")[6:].to_csv(tmp_path / "counts.csv", index=False)
    text = STUDY.replace("= 0.9 }", '= { prior = "lognormal(1, 0.2)" } }').replace(
        "draws = 20",
        """caution = false
        drift = false
        fit = { draws = 200, runs = 40 }
        observations = [{ series = "infections", table = "counts.csv", weekly = true }]""",
    )
    text = text.replace("beta = 0.25", 'beta = { value = 0.3, prior = "lognormal(0.3, 0.5)" }')
    out = tmp_path / "out"
    quaranta("fit", write(tmp_path, tier, grade, text), "--method", "map", "--out", out)
    effects = read_output(out, "effects.csv").set_index(["level", "against"])
    assert effects["value"]["visits", "none"] == pytest.approx(PER_GRADE, abs=0.003)
    assert list(effects["measure"]).count("tiers") == 3
    for mild, strict in combinations(range(3), 2):
        row = effects.loc[LEVELS[strict], LEVELS[mild]]
        assert row["lower"] < PER_GRADE ** (FALLS[strict] - FALLS[mild]) < row["upper"]
        assert row["basis"] == "counts"
    responses = read_output(out, "responses.csv").set_index(["level", "against", "kind"])
    for kind, truth in (("change", FALLS[2]), ("factor", PER_GRADE ** FALLS[2])):
        row = responses.loc["red", "yellow", kind]
        assert row["lower"] < truth < row["upper"] < row["lower"] + 0.15 * truth
    ends = ["value", "lower", "upper"]
    assert list(effects.loc["red", "yellow"][ends]) == pytest.approx(list(row[ends]), abs=0.002)
    averted = read_output(out, "averted.csv").query("measure == 'tiers'")
    averted = averted.set_index(["level", "against", "kind", "figure"]).sort_index()
    for level, lifted in (("orange", tier == 1), ("red", tier == 2), ("all together", tier > 0)):
        row = averted.loc[level, "yellow", "averted", "total_infections"]
        truth = infections(grade - FALLS[tier] * lifted).sum() - expected.sum()
        assert 0 < row["lower"] < truth < row["upper"]
    page = (out / "report.html").read_text("utf-8")
    assert "against yellow" in page
    assert "Each step of “visits” in mobility cut transmission" in page
    summary = read_output(out, "summary.csv").set_index(["scenario", "place", "figure"])
    row = summary.sort_index().loc["all-yellow", "all", "total_infections"]
    assert row["lower"] < infections(grade - FALLS[tier]).sum() < row["upper"]
    assert row["lower"] > 2 * figures(out)["baseline", "total_infections"]


@pytest.mark.realdata
def test_italys_mobility_is_read_and_follows_its_tiers():
    folder = SHARED_DATA / "italy-tiers"
    places = q.TableSource(file=str(folder / "places.csv"), columns={"id": "place"})
    geography, levels = q.read_geography(places), ("white", "yellow", "orange", "red")
    visits = {"visits": {"grade": "-retail / 10", "scale": {"transmission": 0.9}}}
    measures = [
        q.Calendar("tiers", calendar=folder / "measures.csv", levels={n: {} for n in levels}),
        q.Calendar("mobility", calendar=folder / "mobility.csv", levels=visits, follows="tiers"),
    ]
    made = q.Simulation(
        q.builtin_model("sir"), geography, start="2020-08-01", end="2021-07-31", measures=measures
    )
    table = pd.read_csv(folder / "mobility.csv", dtype={"place": str}, parse_dates=["date"])
    table = -table.pivot(index="date", columns="place", values="retail")[list(geography.ids)] / 10
    measured = table.ffill()["2020-08-01":]
    assert table["2020-08-01":].isna().any(axis=None)
    assert (measured < 0).any(axis=None)
    np.testing.assert_allclose(grades(made)[: len(measured)], measured)
    factors = made.dated_values()["transmission"][: len(measured), :, 0]
    np.testing.assert_allclose(factors, 0.9**measured, rtol=0.002)
    changes = responses_of(made.measures[1], made.dates[0], geography)["visits"].mean
    assert (np.diff(changes) > 0).all()
