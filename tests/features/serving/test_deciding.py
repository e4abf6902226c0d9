"""A decision, made on the live page in a browser, on an invented study with a fit."""

import shutil
import socket

import pandas as pd
import pytest
from browsing import guarded_page
from serving import add_place, control, figure, open_page, saved_text, serving, settle, told
from studies import figures, quaranta

import quaranta as q
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.view import Question, answer

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

PLACES = """id,name,region,population,latitude,longitude
01,Milano,North,300000,45.5,9.2
02,San Benedetto del Tronto,North,100000,45.9,13.9
03,Macerata,Marche,100000,43.3,12.4
04,Reggio di Calabria Centro,Marche,50000,43.1,6.6
"""
STUDY = """
format = 1
start = 2021-01-01
end = 2021-04-30
description = "The lockdown stays."
notes = ["Deaths here are invented."]
dates.reopening = 2021-03-01
geography.places = "places.csv"
initial.I = { "01" = 60, "02" = 20, "03" = 20, "04" = 10 }
parameters.beta = { value = 0.3, prior = "lognormal(0.3, 0.3)" }
economy = { workers = { all = { all = 200_000 } }, income = 30_000, cannot_work = ["D"] }
fit.runs = 10

[model]
compartments = ["S", "I", "R", "D"]
infectious = { I = "beta" }
transitions = [
  { from = "S", to = "I", rate = "infection" },
  { from = "I", to = "R", rate = 0.198 },
  { from = "I", to = "D", rate = 0.002, name = "deaths" },
]

[[measures]]
name = "lockdown"
start = 2021-01-25
scale.transmission = 0.6
close = 0.3

[scenarios.reopen]
description = "All work resumes on 1 March."
measures = [{ name = "lockdown", until = "reopening" }]

[scenarios.too-late]
measures = [{ name = "masks", start = 2021-06-01, scale.transmission = 0.9 }]
"""
COUNTS = '[[observations]]\nseries = "infections"\ntable = "counts.csv"\n'
DEATHS, LOSS, REOPENING = "later_total_deaths", "later_loss", "dates.reopening"
FIRST = pd.Timestamp("2021-01-01")


def day(date):
    """The position of a date on a slider."""
    return str((pd.Timestamp(date) - FIRST).days)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with the study, and its fit to the counts up to 14 February."""
    folder = tmp_path_factory.mktemp("deciding")
    (folder / "places.csv").write_text(PLACES)
    (folder / "study.toml").write_text(STUDY)
    counts = q.simulate(q.load_study(folder / "study.toml").baseline.simulation)["infections"]
    counts.sum("place")[1:45].round().to_series().to_csv(folder / "counts.csv")
    (folder / "study.toml").write_text(STUDY + COUNTS)
    quaranta("fit", folder / "study.toml", "--method", "map", "--out", folder / "fit")
    return folder


@pytest.fixture(scope="module")
def server(fitted):
    with serving(fitted / "study.toml", q.Posterior.load(fitted / "fit")) as running:
        yield running


@pytest.fixture
def page(server):
    with open_page(server.address) as opened:
        yield opened


@pytest.fixture
def unfitted(tmp_path):
    (tmp_path / "places.csv").write_text(PLACES)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.browser
def test_reopening_later_gives_fewer_deaths_and_more_lost_income(page, fitted):
    assert page.locator("aside [type=range]:visible").count() == 1
    assert "The past, before 14 February 2021" in page.inner_text("#past")
    reported = figures(fitted / "fit")["reopen"]
    deaths, loss = figure(page, DEATHS, "median"), figure(page, LOSS, "median")
    assert deaths == pytest.approx(reported[DEATHS], rel=1e-4)
    assert loss == pytest.approx(reported[LOSS], rel=1e-4) and loss < reported["loss"]
    assert "After 14 February 2021" in page.inner_text("#period")
    assert "after 14 February" in (fitted / "fit" / "report.html").read_text("utf-8")

    control(page, REOPENING).fill(day("2021-03-15"))
    assert figure(page, DEATHS, "median") < deaths and figure(page, DEATHS, "difference") < 0
    # That is two more weeks without 30 % of the wages of 200,000 workers.
    wages = 14 * 0.3 * 200_000 * 30_000 / 365
    assert figure(page, LOSS, "difference") == pytest.approx(wages, rel=0.01)
    gist, moved = told(page, "#gist"), "reopening on 15 March 2021 instead of 1 March 2021"
    assert gist.startswith(f"With {moved}, against reopen as written:")
    assert "fewer deaths" in gist and "more in lost wages" in gist
    assert told(page, "#description") == f"As reopen, but for: {moved}."
    assert page.is_hidden("#counterfactual")

    page.locator("#day").fill("10")
    page.check("#against")
    settle(page)
    assert pd.Timestamp(page.inner_text("#date")) > pd.Timestamp("2021-03-01")
    assert max(page.evaluate("drawn.map.view.signal('values')")) < 0
    page.locator("#day").fill("10")
    assert "They part on 2 March 2021" in told(page, "#blank")


@pytest.mark.firefox
@pytest.mark.filterwarnings("ignore:os.fork")  # the driver forks only to start Firefox at once
def test_reopening_later_in_firefox(server, tmp_path):
    from marionette_driver import By, Wait, keys
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    options = {"gecko_log": str(tmp_path / "firefox.log"), "prefs": {"network.dns.disabled": True}}
    browser = Marionette(bin=program, port=port, headless=True, startup_timeout=240, **options)

    def shown(selector):
        Wait(browser, 120).until(lambda _: browser.find_elements(By.CSS_SELECTOR, selector))
        return browser.find_element(By.CSS_SELECTOR, selector)

    def value(name):
        return float(shown(f'[data-state=done] [data-name="{name}"]').get_attribute("data-median"))

    try:
        browser.start_session()
        browser.set_window_rect(width=1400, height=1000)
        browser.navigate(server.address)
        deaths, loss = value(DEATHS), value(LOSS)
        shown(f'[data-key="{REOPENING}"]').send_keys(keys.Keys.ARROW_RIGHT * 14)
        assert value(DEATHS) < deaths and value(LOSS) > loss
        assert "15 March 2021" in shown("#description").text
        assert shown("#curves canvas").is_displayed() and shown("#map canvas").is_displayed()
        shown("#save").click()
        assert "reopening = 2021-03-15" in shown("dialog[open] #toml").get_property("value")
    finally:
        browser.cleanup()


@pytest.mark.browser
def test_the_caveats_and_the_past(page, fitted):
    verdict = page.inner_text("#verdict b")
    assert "fit" in verdict and verdict in (fitted / "fit" / "report.html").read_text("utf-8")
    assert "Deaths here are invented." in page.inner_text("#notes")
    assert "not fitted to counts" in page.inner_text(f'[data-name="{DEATHS}"]')
    assert "masks" not in page.text_content("#warnings")
    page.select_option("#scenario", "too-late")
    assert "“masks” has no effect" in told(page, "#warnings")

    page.click("#add")
    start, until = (control(page, f"measures.new measure 1.{edge}") for edge in ("start", "until"))
    assert start.input_value() == day("2021-02-15")
    assert figure(page, DEATHS, "difference") < 0 and page.is_hidden("#counterfactual")
    start.fill(day("2021-02-01"))
    assert "A counterfactual" in told(page, "#counterfactual")
    assert "fewer" in page.inner_text(f'[data-name="{DEATHS}"] .note')

    until.fill(day("2021-03-01"))
    start.fill(day("2021-04-01"))
    assert start.input_value() == day("2021-03-01")
    until.press("Home")
    assert until.input_value() == day("2021-03-01")
    page.select_option("#scenario", "reopen")
    control(page, REOPENING).press("Home")
    assert control(page, REOPENING).input_value() == day("2021-01-25")
    settle(page)
    assert page.is_hidden("#problems")


@pytest.mark.browser
def test_places_are_added_only_when_chosen_and_are_named(page):
    page.click("#add")
    field, chips = control(page, "measures.new measure 1.places"), page.locator(".chips:visible")
    field.press("ArrowDown")
    field.press("ArrowDown")
    field.press("Escape")
    field.press_sequentially("Milano")
    assert chips.inner_text() == "everywhere"
    field.press("Enter")
    assert chips.locator("button").all_inner_texts() == ["Milano ×"]
    add_place(page, "new measure 1", "marche")
    assert "in Milano and Marche" in saved_text(page)

    settle(page)
    width, height, names = page.evaluate(
        """() => {
          const { view } = drawn.map;
          const names = view.scenegraph().root.items[0].items.find((m) => m.marktype === "text");
          const boxes = names.items.map(({ bounds }) => bounds);
          return [view.width(), view.height(), boxes.map((b) => [b.x1, b.x2, b.y1, b.y2])];
        }"""
    )
    assert len(names) == 4
    for left, right, top, bottom in names:
        assert -1 <= left < right <= width + 1 and -1 <= top < bottom <= height + 1


def test_deaths_far_from_those_reported_are_warned_of_and_do_not_lead(unfitted):
    asked = Question(choice=Choice(scenario="reopen"), pinned=Choice())
    stated = {"figures.as_of": "2021-02-14", "figures.reported_deaths": 5000}
    stated["model.headline"] = ["deaths", "infections"]
    found = answer(Explorer(q.load_study(unfitted, stated), None), asked, lambda: True)
    assert "where 5,000 were reported" in found["warnings"][0]
    assert "infections" in found["gist"] and "deaths" not in found["gist"]


@pytest.mark.browser
def test_work_is_kept_and_back_undoes_a_step(unfitted):
    with serving(unfitted) as server, open_page(server.address) as page:
        assert "Not checked against counts" in page.inner_text("#verdict")
        usual, slider = figure(page, "total_deaths"), control(page, REOPENING)
        slider.fill(day("2021-03-10"))
        pinned = figure(page, "total_deaths")
        page.click("#pin")
        slider.fill(day("2021-03-20"))
        latest = figure(page, "total_deaths")
        assert latest < pinned < usual

        page.select_option("#scenario", "baseline")
        page.select_option("#pinned", "baseline")
        page.select_option("#scenario", "reopen")
        page.select_option("#pinned", label="pin 1, from reopen")
        assert figure(page, "total_deaths", "difference") == pytest.approx(latest - pinned)

        page.click("#reset")
        assert figure(page, "total_deaths") == usual
        page.go_back()
        page.wait_for_selector("#reset:enabled")
        assert figure(page, "total_deaths") == latest

        unfitted.write_text(STUDY.replace("scenarios.reopen", "scenarios.reopn"))
        assert "the scenario reopen" in page.wait_for_selector("#lost").inner_text()
        page.reload()
        assert figure(page, "total_deaths") == usual
        unfitted.write_text(STUDY)
        page.wait_for_selector("#lost", state="hidden")
        assert figure(page, "total_deaths", "difference") == pytest.approx(latest - pinned)


@pytest.mark.browser
def test_a_stopped_server_is_told_and_a_bookmark_outlasts_it(unfitted):
    with guarded_page("http://127.0.0.1:", 1400, expected=("net::ERR_",)) as page:
        page.set_default_timeout(120_000)
        with serving(unfitted) as server:
            page.goto(server.address)
            control(page, REOPENING).fill(day("2021-03-10"))
            moved, bookmark = figure(page, "total_deaths"), page.url
        page.wait_for_selector("#stopped")
        sent = []
        page.on("request", sent.append)
        page.click("#save")
        assert "Nothing is saved" in page.wait_for_selector("#unsaved").inner_text()
        assert page.is_disabled("#copy") and not sent
        page.keyboard.press("Escape")
        with serving(unfitted):
            page.click("#reconnect")
            assert "reopening = 2021-03-10" in saved_text(page)
            page.goto("about:blank")
            page.goto(bookmark)
            assert figure(page, "total_deaths") == moved
