"""Calendars of orders, against the same orders written as dated measures or worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import nbinom
from studies import figures, quaranta

import quaranta as q
from quaranta.inference.facts import simulation_facts

pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning"),
]

PLACES = pd.DataFrame(
    {"id": ["a", "b", "c"], "population": [1000, 3000, 2000], "region": ["N", "N", "S"]}
)
GEOGRAPHY = q.read_geography(PLACES)
LEVELS = {
    "yellow": {},
    "orange": {"scale": {"transmission": 0.8}},
    "red": {"scale": {"transmission": 0.5}},
}
FACTORS = {"none": 1, "yellow": 1, "orange": 0.8, "red": 0.5}
DAYS = 12
STUDY = """
format = 1
start = 2021-01-01
end = 2021-03-02
geography.places = { a = 100_000, b = 300_000 }
model.name = "sir"
initial.I = 100
dates.reopening = 2021-02-01
economy = { workers = { shops = { a = 10_000, b = 30_000 } }, income = 36_500, cannot_work = [] }
"""
TIERS = """
[[measures]]
name = "tiers"
calendar = "tiers.csv"

[measures.levels]
yellow = {}
orange = { scale.transmission = { prior = "lognormal(0.8, 0.3)" }, close = { shops = 0.5 } }
red = { scale.transmission = 0.5, close = { shops = 1 } }
"""


def day(number):
    return str(np.datetime64("2021-01-01") + np.timedelta64(number, "D"))


def table(header, *rows):
    """Whole numbers in the columns of dates are days."""
    frame = pd.DataFrame(rows, columns=header.split())
    for column in {"start", "end", "until", "date"} & set(frame):
        frame[column] = [day(int(each)) if pd.notna(each) else "" for each in frame[column]]
    return frame


def simulation(*measures, **keys):
    model = q.builtin_model("sir")
    return q.Simulation(
        model, GEOGRAPHY, start=day(0), end=day(DAYS - 1), measures=measures, **keys
    )


def factors(calendar, levels=LEVELS, **keys):
    """[place, day]: the factor on transmission."""
    made = simulation(q.Calendar("tiers", calendar=calendar, levels=levels, **keys))
    return np.broadcast_to(made.dated_values()["transmission"][..., 0], (DAYS, 3)).T


def write(folder, text):
    rows = table("place start level", ("a", 10, "red"), ("a", 20, "yellow"), ("b", 30, "orange"))
    rows.to_csv(folder / "tiers.csv", index=False)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@settings(max_examples=15)
@given(st.lists(st.sampled_from(list(FACTORS)), min_size=3 * DAYS, max_size=3 * DAYS))
def test_every_way_of_keeping_a_calendar_gives_the_same_factors(drawn):
    grid = np.reshape(drawn, (3, DAYS))
    daily = [(place, t, grid[at, t]) for at, place in enumerate("abc") for t in range(DAYS)]
    log = [(p, t, level) for p, t, level in daily if t == 0 or level != grid["abc".index(p), t - 1]]
    untils = [min([u for o, u, _ in log if o == p and u > t], default=DAYS) for p, t, _ in log]
    spells = [(p, t, until, level) for (p, t, level), until in zip(log, untils, strict=True)]
    columns = [(p, t, int(level == "orange"), int(level == "red"), 0) for p, t, level in daily]
    tables = [
        table("place date level", *daily),
        table("place start tier", *reversed(log)),
        table("place start until level", *spells),
        table("place start end level", *((p, t, u - 1, x.upper()) for p, t, u, x in spells)),
        table("place date orange red yellow", *columns),
    ]
    for each in tables:
        np.testing.assert_allclose(factors(each), np.vectorize(FACTORS.get, [float])(grid))


def test_a_narrower_order_replaces_a_wider_one_until_the_next():
    log = table("place start level", ("all", 1, "orange"), ("a", 3, "red"), ("N", 6, "yellow"))
    found = factors(log)[:, [0, 1, 3, 6]]
    np.testing.assert_allclose(found, [[1, 0.8, 0.5, 1], [1, 0.8, 0.8, 1], [1, 0.8, 0.8, 0.8]])
    spells = table("place start end level", ("all", 0, 9, "orange"), ("a", 3, 4, "red"))
    np.testing.assert_allclose(factors(spells)[0, [2, 3, 4, 5, 10]], [0.8, 0.5, 0.5, 0.8, 1])


@pytest.mark.parametrize(("column", "part"), [("share", 0.25), ("people", 750)])
def test_an_order_for_part_of_a_place_is_weighted_by_its_people(column, part):
    rows = table(
        f"place start end level {column}", ("b", 0, 9, "orange", None), ("b", 2, 3, "red", part)
    )
    np.testing.assert_allclose(factors(rows)[1, [1, 2, 4]], [0.8, 0.75 * 0.8 + 0.25 * 0.5, 0.8])


def test_measures_in_columns_multiply_and_each_grade_applies_again():
    rows = table("place start masks limit", ("a", 0, 0, 0), ("a", 2, 2, 50), ("a", 4, 1, 10))
    levels = {
        "masks": {"scale": {"transmission": 0.9}},
        "small groups": {"grade": "(limit > 0) * (limit <= 10)", "scale": {"transmission": 0.5}},
    }
    np.testing.assert_allclose(factors(rows, levels)[0, [0, 2, 4]], [1, 0.81, 0.45])
    named = table("place start end measure", ("a", 0, 4, "Masks"), ("a", 3, 6, "small groups"))
    levels["small groups"].pop("grade")
    np.testing.assert_allclose(factors(named, levels)[0, [0, 3, 5, 7]], [0.9, 0.45, 0.5, 1])


def test_a_calendar_without_levels_times_the_measures_own_effect():
    log = table("place date value", ("a", 2, 1), ("a", 5, 0))
    found = factors(log, {}, scale={"transmission": 0.6})
    np.testing.assert_allclose(found[0, [1, 2, 4, 5]], [1, 0.6, 0.6, 1])


def test_an_effect_takes_hold_as_a_dated_measures_does_and_wanes():
    log = table("place start level", ("all", -1, "red"))
    dated = simulation(q.Measure("red", start=day(-1), ramp=4.5, scale={"transmission": 0.5}))
    np.testing.assert_allclose(
        factors(log, ramp=4.5)[0], dated.dated_values()["transmission"].ravel()
    )
    np.testing.assert_allclose(factors(log, half_life=3)[0, [2, 5]], [0.75, 0.875])


def test_a_scenario_replaces_shifts_and_continues():
    spells = table("place start end level", ("a", 2, 3, "red"), ("a", 4, 5, "orange"))
    usual = [1, 1, 0.5, 0.5, 0.8, 0.8, 1, 1, 1]
    further = [{"level": "same", "start": day(6)}, {"level": "red", "start": day(8), "places": "N"}]
    for keys, expected in [
        ({}, usual),
        ({"replace": {"red": "orange", "orange": "none"}}, [1, 1, 0.8, 0.8, 1, 1, 1, 1, 1]),
        ({"shift": -2}, [*usual[2:], 1, 1]),
        ({"until": day(3)}, [1, 1, 0.5, 1, 1, 1, 1, 1, 1]),
        ({"then": further}, [*usual[:6], 0.8, 0.8, 0.5]),
    ]:
        np.testing.assert_allclose(factors(spells, **keys)[0, :9], expected, err_msg=str(keys))


@pytest.mark.parametrize(
    ("header", "rows", "told"),
    [
        (
            "place start end level",
            [("a", 0, 5, "red"), ("a", 3, 8, "orange")],
            "row 2: it overlaps row 1",
        ),
        ("place start end level", [("a", 0, 3, "red"), ("a", 3, 8, "orange")], "head it `until`"),
        ("place start level", [("a", 1, "red"), ("a", 1, "orange")], "row 2: it overlaps row 1"),
        ("place start level", [("a", 1, "red"), ("b", 1, "ornage")], "row 2: .*'ornage'.*'orange'"),
        ("place start level", [("a", 1, "arancione")], "from 'yellow', 'orange', 'red', 'none'"),
        ("place start end level", [("a", 5, 3, "red")], "row 1: it ends before its start"),
        ("place start level", [("z", 1, "red")], "row 1: .*'z'"),
        ("place start level share", [("a", 1, "red", 30)], "row 1: it covers 30 times"),
        (
            "place start end level share",
            [("a", 1, 5, "red", 0.6), ("a", 3, 8, "red", 0.6)],
            "row 2: .*more than all",
        ),
        (
            "place start until level",
            [("a", 2 * t, 2 * t + 1, "red") for t in range(4)],
            "head it `end`",
        ),
        ("place start grade_of", [("a", 1, "?")], "there is no column `level`"),
    ],
)
def test_a_faulty_calendar_is_refused_with_its_row(header, rows, told):
    with pytest.raises(q.InputError, match=told):
        factors(table(header, *rows))


def test_one_decision_carries_its_effect_and_its_cost(tmp_path):
    scenarios = """
    [scenarios.all-yellow]
    measures = [{ name = "tiers", replace = { orange = "yellow", red = "yellow" } }]
    [scenarios.by-hand]
    drop = ["tiers"]
    measures = [
      { places = "a", start = 10, until = 20, scale.transmission = 0.5, close = 1 },
      { places = "b", start = 30, scale.transmission = 0.8, close = 0.5 },
    ]
    """
    tiers = TIERS.replace('{ prior = "lognormal(0.8, 0.3)" }', "0.8")
    quaranta("run", write(tmp_path, STUDY + tiers + scenarios), "--out", tmp_path / "out")
    found = figures(tmp_path / "out")
    assert found["baseline", "loss_closure"] == pytest.approx(100 * (10 * 10_000 + 30 * 15_000))
    assert found["all-yellow", "loss_closure"] == 0
    infections = found.xs("total_infections", level="figure")
    assert infections["by-hand"] == pytest.approx(infections["baseline"])
    assert infections["all-yellow"] > 1.2 * infections["baseline"]


def test_a_scenario_changes_one_sector_of_a_level_and_work_may_resume_in_all(tmp_path):
    text = STUDY.replace("workers = { shops", "workers = { bars = { a = 1000, b = 0 }, shops")
    text += (
        TIERS.replace("{ shops = 1 }", "{ shops = 1, bars = 1 }")
        + """
    [scenarios.shops-open]
    measures = [{ name = "tiers", levels.red.close.shops = 0, levels.orange.close = 0 }]
    [scenarios.half-back]
    measures = [{ name = "tiers", back_to_work = 0.5 }]
    """
    )
    scenarios = q.load_study(write(tmp_path, text)).scenarios.values()
    found = [float(q.losses(s.simulation, s.economy)["loss_closure"].sum()) for s in scenarios]
    whole = 100 * (10 * 11_000 + 30 * 15_000)
    assert found == pytest.approx([whole, 100 * 10 * 1000, whole / 2])


@pytest.mark.parametrize(
    ("scenario", "changes", "told"),
    [
        ("dates.reopenin = 2021-02-15", {}, "'reopenin'.*'reopening'"),
        ("", {"dates.reopenin": "2021-02-15"}, "'reopenin'.*'reopening'"),
        ('measures = [{ name = "tiers", levels.rede.close = 0 }]', {}, "'rede'.*'red'"),
        ("", {"measures.tiers.levels.rede.close": 0}, "'rede'.*'red'"),
    ],
)
def test_a_change_to_a_misspelt_date_or_level_is_refused(tmp_path, scenario, changes, told):
    with pytest.raises(q.InputError, match=told):
        q.load_study(write(tmp_path, f"{STUDY}{TIERS}[scenarios.other]\n{scenario}"), changes)


def test_an_axis_of_a_misspelt_date_is_refused(tmp_path):
    study = q.load_study(write(tmp_path, STUDY))
    with pytest.raises(q.InputError, match=r"'reopenin'.*'reopening'"):
        q.sweep(study, {"dates.reopenin": ["2021-02-01", "2021-02-15"]})


def test_orders_before_the_run_are_among_its_facts_only_while_they_are_felt():
    def facts(since, **keys):
        rows = table("place start level", ("a", since, "red"))
        made = simulation(q.Calendar("tiers", calendar=rows, levels=LEVELS, **keys))
        return simulation_facts(made, made.dates[:-1], made.dates[-1], (), ["I"])

    assert facts(-5) == facts(-50)
    assert facts(-5, half_life=20) != facts(-50, half_life=20)


def test_a_level_with_only_a_prior_runs_at_its_middle_and_keeps_it_in_a_scenario(tmp_path):
    scenario = '[scenarios.dear]\nmeasures = [{ name = "tiers", levels.orange.close = 1 }]'
    study = q.load_study(write(tmp_path, STUDY + TIERS + scenario))
    for each in study.scenarios.values():
        assert [own.key for own in each.unknowns] == [
            "measures.tiers.levels.orange.scale.transmission"
        ]
        assert each.simulation.dated_values()["transmission"][-1, 1] == pytest.approx(0.8)
    changed = each.simulation.with_values({each.unknowns[0].key: 0.3})
    assert changed.dated_values()["transmission"][-1, 1] == pytest.approx(0.3)


def test_a_named_date_moves_work_and_transmission_together(tmp_path):
    text = """
    [[measures]]
    name = "lockdown"
    until = "reopening"
    scale.transmission = 0.4
    close = 1
    [[measures]]
    name = "masks"
    start = "reopening + 1 week"
    scale.transmission = 0.9
    [scenarios.later]
    dates.reopening = 2021-02-15
    """
    path = write(tmp_path, STUDY + text)
    study = q.load_study(path)
    by_setting = q.load_study(path, {"dates.reopening": "2021-02-15"}).baseline
    for each in (study.scenarios["later"], by_setting):
        lockdown, masks = each.simulation.measures
        assert (str(lockdown.ends), str(masks.starts)) == ("2021-02-15", "2021-02-22")
    axis = {"dates.reopening": ["2021-02-01", "2021-02-15"]}
    swept = q.sweep(study, axis, figures=["loss_closure", "total_infections"])
    assert np.diff(swept["loss_closure"]) == pytest.approx(14 * 40_000 * 100)
    assert np.diff(swept["total_infections"]) < 0


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('[[measures]]\nstart = "reopenin + 3"\nclose = 1', "start: .*'reopenin'.*'reopening'"),
        ('dates.a = "b + 1"\ndates.b = "a"', "define each other"),
    ],
)
def test_a_faulty_named_date_is_refused(tmp_path, text, told):
    with pytest.raises(q.InputError, match=told):
        q.load_study(write(tmp_path, STUDY + text))


def test_caution_that_is_wholly_national_is_that_of_one_merged_place():
    """Early in an epidemic, two places under one factor add up to one place with both seeds."""
    caution = q.Caution(strength=0.7, saturation=0.05, days=6.0, national=1.0)

    def total(people, seeds):
        keys = {"start": day(0), "end": day(40), "initial": {"I": seeds}, "caution": caution}
        made = q.Simulation(q.builtin_model("sir"), q.read_geography(people), **keys)
        return q.simulate(made)["infections"].to_numpy().sum(axis=1)

    apart = total({"a": 1e8, "b": 3e8}, {"a": 300, "b": 3})
    np.testing.assert_allclose(apart, total({"a": 4e8}, {"a": 303}), rtol=1e-3)


def test_caution_follows_each_places_own_counts():
    """Against SciPy, day by day, with the eight stages of memory written as one kernel."""
    caution = q.Caution(strength=0.7, saturation=50.0, days=6.0, steepness=1.5)
    geography = q.read_geography({"a": 1e5, "b": 1e5})
    keys = {"start": day(0), "end": day(60), "initial": {"I": {"a": 300, "b": 3}}}
    made = q.Simulation(q.builtin_model("sir"), geography, caution=caution, substeps=4, **keys)
    found = q.simulate(made)["infections"].to_numpy()[1:]
    for place, seeds in enumerate((300, 3)):
        state, counts = [1e5 - seeds, seeds], []
        for _ in range(60):
            age = np.arange(len(counts))[::-1]
            weights = nbinom.pmf(age, 8, 8 / 13)  # a mean of five days before yesterday
            recent = np.average(counts, weights=weights) if counts else 0
            beta = 0.27 * np.exp(-0.7 * recent**1.5 / (recent**1.5 + 50**1.5))

            def slope(_, y, beta=beta):
                return [-beta * y[0] * y[1] / 1e5, beta * y[0] * y[1] / 1e5 - 0.1 * y[1]]

            after = solve_ivp(slope, (0, 1), state, rtol=1e-9).y[:, -1]
            counts.append(state[0] - after[0])
            state = after
        np.testing.assert_allclose(found[:, place], counts, rtol=1e-5)
