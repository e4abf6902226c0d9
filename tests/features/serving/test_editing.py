"""Calendars, thresholds and cost-effectiveness on the live page, against the same in a file."""

import tomllib

import pytest
from serving import control, figure, open_page, saved_text, serving, told
from studies import quaranta, read_output

import quaranta as q
from quaranta.features.serving.amend import as_toml
from quaranta.features.serving.caveats import verdict_on
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.view import Question, answer, described

pytestmark = pytest.mark.unoptimised

TOWNS = """
format = 1
start = 2021-01-04
end = 2021-03-01
geography.places = { a = 100_000, b = 300_000 }
model.name = "sir"
initial.I = 100
capacities.beds = { a = 2000, b = 6000 }
"""
TIERS = """
[[measures]]
name = "tiers"
calendar = "orders.csv"
levels = { yellow = {}, red = { scale.transmission = 0.5 } }
"""
LOG = "place,start,level\na,2021-01-04,yellow\nb,2021-01-04,yellow\nb,2021-02-04,red\n"
BRAKE = """
[[measures]]
name = "brake"
start = "per_100k(mean(infections, 7)) > 5e1"
until = "I < 0.5 * peak(I) and days_in_force > 10"
scale.transmission = 0.3
"""
REVIEW = """
[[measures]]
name = "review"
scale.transmission = 0.3
review.load = { beds = { I = 1 } }
review.tiers = { red = 0, amber = 0.5, white = 1 }
review.load_bands = [0.2, 0.5]
review.table = [["white"], ["amber"], ["red"]]
"""
THEN, TOTAL = "measures.tiers.then", "total_infections"


def write(folder, text, orders=LOG):
    (folder / "orders.csv").write_text(orders)
    (folder / "study.toml").write_text(TOWNS + text)
    return folder / "study.toml"


def infections(path, scenario="baseline"):
    return float(q.simulate(q.load_study(path).simulations[scenario])["infections"].sum())


def shown(explorer, changes):
    return answer(explorer, Question(choice=Choice(changes=changes)), lambda: True)


def total(explorer, changes):
    return next(f["value"] for f in shown(explorer, changes)["figures"] if f["name"] == TOTAL)


@pytest.mark.browser
def test_a_calendar_is_painted_by_area_and_week(tmp_path):
    with serving(write(tmp_path, TIERS + BRAKE)) as server, open_page(server.address) as page:

        def cell(area, week):
            return page.locator(f'td[data-area="{area}"][data-week="2021-{week}"]')

        assert cell("b", "02-01").get_attribute("title") == "b, from 1 Feb: mostly red"
        cell("a", "01-11").hover()
        page.mouse.down()
        cell("a", "01-18").hover()
        page.mouse.up()
        page.click(".grid button:text-is('yellow')")
        cell("b", "02-08").focus()
        page.keyboard.press("ArrowRight")
        page.keyboard.press("Enter")
        page.click("summary:has-text('Brake')")
        control(page, "measures.brake.start.1").fill("80")
        painted, description = figure(page, TOTAL), told(page, "#description")
        assert "red in a from 11 January until 25 January 2021" in description
        assert "starts when per_100k(mean(infections, 7)) > 80" in description
        saved = saved_text(page)
    assert infections(write(tmp_path, TIERS + BRAKE + saved), "what-if") == pytest.approx(painted)
    by_hand = "a,2021-01-11,red\na,2021-01-25,yellow\nb,2021-02-15,yellow\nb,2021-02-22,red\n"
    path = write(tmp_path, TIERS + BRAKE.replace("5e1", "80"), LOG + by_hand)
    assert infections(path) == pytest.approx(painted)


def test_painted_weeks_hold_over_the_studys_own_further_orders(tmp_path):
    own = 'then = [{ start = 2021-01-20, level = "red" }]\n'
    explorer = Explorer(q.load_study(write(tmp_path, TIERS + own)), None)
    orders = [["none", 1, "2021-01-11", "2021-02-01", ["a"]]]
    (cells,) = shown(explorer, {THEN: orders})["calendars"][THEN]
    assert cells["states"] == [[1, 0, 0, 0, 2, 2, 2, 2, 2], [1, 1, 2, 2, 2, 2, 2, 2, 2]]
    assert [sum(row) for row in cells["mixed"]] == [0, 1]


def test_a_graded_column_is_painted_with_its_grades(tmp_path):
    graded = TIERS.replace("yellow = {}, red", "masks")
    table = "place,start,masks\na,2021-01-04,0\nb,2021-01-04,2\n"
    explorer = Explorer(q.load_study(write(tmp_path, graded, table)), None)
    changes = {THEN: [["masks", 2, "2021-01-18", "2021-03-02", ["a"]]]}
    assert shown(explorer, changes)["calendars"][THEN][0]["states"][0] == [0, 0, *[2] * 7]
    by_hand = write(tmp_path, graded, table + "a,2021-01-18,2\n")
    assert total(explorer, changes) == pytest.approx(infections(by_hand))


@pytest.mark.parametrize(
    "order",
    [
        ["blue", 1, "2021-01-11", "2021-01-18", []],
        ["red", 5, "2021-01-11", "2021-01-18", []],
        ["red", 1, "I > 3", "2021-01-18", []],
        ["red", 1, "2021-01-11", "2022-01-18", []],
        ["red", 1, "2021-01-11", "2021-01-18", ["nowhere"]],
        {"level": "red"},
    ],
    ids=str,
)
def test_only_the_calendars_own_levels_dates_and_places_are_taken(tmp_path, order):
    explorer = Explorer(q.load_study(write(tmp_path, TIERS)), None)
    with pytest.raises(q.InputError, match="does not offer"):
        explorer.changes(Choice(changes={THEN: [order]}))


def test_each_threshold_moves_but_not_the_days_of_a_mean(tmp_path):
    explorer = Explorer(q.load_study(write(tmp_path, BRAKE + REVIEW)), None)
    changes = {
        "measures.brake.start.1": 20,
        "measures.brake.until.1": 0.75,
        "measures.brake.until.2": 3,
        "measures.review.review.load_bands.2": 0.3,
    }
    assert [key for key, each in explorer.starts["baseline"].controls.items() if each.piece] == [
        *list(changes)[:3],
        "measures.review.review.load_bands.1",
        "measures.review.review.load_bands.2",
    ]
    start, moved = explorer.changes(Choice(changes=changes))
    saved = as_toml(explorer.study, start.scenario, moved, "mine")
    brake, review = tomllib.loads(saved)["scenarios"]["mine"]["measures"]
    assert brake["start"] == "per_100k(mean(infections, 7)) > 20"
    assert brake["until"] == "I < 0.75 * peak(I) and days_in_force > 3"
    assert review["review"]["load_bands"] == [0.2, 0.3]
    expected = infections(write(tmp_path, BRAKE + REVIEW + saved), "mine")
    assert total(explorer, {}) != total(explorer, changes) == pytest.approx(expected)


@pytest.mark.slow
def test_a_levels_estimated_effect_is_told(tmp_path):
    counts = q.simulate(q.load_study(write(tmp_path, TIERS)).baseline.simulation)["infections"]
    counts[1:].round().to_series().to_csv(tmp_path / "counts.csv")
    estimated = TIERS.replace("0.5", '{ prior = "lognormal(1, 1)" }')
    observed = '[[observations]]\nseries = "infections"\ntable = "counts.csv"\n'
    study = q.load_study(write(tmp_path, "caution = false\ndrift = false\n" + estimated + observed))
    assert verdict_on(study, None)[0].verdict == "Do not act on these figures."
    quaranta(
        "fit",
        tmp_path / "study.toml",
        "--method",
        "map",
        "--set=fit.runs=2",
        "--out",
        tmp_path / "fit",
    )
    (red,) = described(Explorer(study, q.Posterior.load(tmp_path / "fit")))["effects"]["tiers"]
    assert red.startswith("Red, against yellow: 50 %") and "less transmission" in red


@pytest.mark.slow
def test_a_choice_is_valued_as_the_report_values_it(tmp_path):
    valued = """
draws = 12

[scenarios.masks]
measures = [{ name = "masks", start = 2021-01-10, scale.transmission = 0.6 }]

[cost_effectiveness]
perspective = "health service"
threshold = 30_000
costs.masks = { day_of = "masks", price = { prior = "gamma(25, 0.001)" } }
health.illness = { day_in = "I", weight = 0.1 }
"""
    path = write(tmp_path, valued)
    quaranta("run", path, "--out", tmp_path / "out")
    row = read_output(tmp_path / "out", "cost_effectiveness.csv").set_index("scenario").loc["masks"]
    explorer, found = Explorer(q.load_study(path), None), {"finished": False}
    while not found["finished"]:
        asked = Question(choice=Choice(scenario="masks"), pinned=Choice(), more=True)
        found = answer(explorer, asked, lambda: True)
    gaps = {each["name"]: each["difference"] for each in found["figures"]}
    assert gaps["discounted_cost"] == pytest.approx(row["cost_added"], rel=1e-4)
    assert -gaps["qalys_lost"] == pytest.approx(row["health_gained"], rel=1e-4)
    assert row["is_chosen"] and "At €30,000 per QALY it is the better choice" in found["worth"]
    added = shown(explorer, {"measures.new measure 1": True})["warnings"]
    assert any("has no price" in text for text in added)
