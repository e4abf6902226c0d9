"""The first screen of a report, its claims, its printed pages and its lines in the terminal."""

import re

import numpy as np
import pandas as pd
import pytest
from browsing import open_report
from studies import (
    FITTABLE,
    SMALL,
    figures,
    quaranta,
    read_output,
    terminal,
    write_fittable,
    write_study,
)

from quaranta.report.page import Brief, Page, render

STUDY = """\
format = 1
title = "Two towns"
question = "Is <b>reopening</b> worth it?"
baseline_title = "Staying shut"
notes = ["The towns are invented."]
start = 2020-01-01
end = 2020-04-30
draws = 20
geography.places = "towns.csv"
model = { name = "seuihrd", coupling = "none" }
parameters = { beta = { value = 0.6, prior = "uniform(0.55, 0.65)", fit = false } }
initial = { E = { a = 300, b = 20 } }
figures.as_of = 2020-02-15
economy = { workers = 90_000, income = 30_000 }

[[measures]]
name = "lockdown"
start = 2020-01-20
scale = { transmission = 0.2 }
close = 0.5

[scenarios.plus-40]
title = "Reopening"
description = "The lockdown ends in March."
measures = [{ name = "lockdown", until = 2020-03-01 }]
"""
TOWNS = "id,population,lat,lon\na,100000,45,9\nb,200000,44,11\n"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brief")
    (folder / "towns.csv").write_text(TOWNS)
    (folder / "study.toml").write_text(STUDY)
    printed = terminal("run", folder / "study.toml", "--workers", 1, "--out", folder / "out")
    (folder / "printed.txt").write_text(printed, "utf-8")
    return folder / "out"


@pytest.fixture(scope="class")
def page(out):
    with open_report(out / "report.html", whole=False) as opened:
        yield opened


def text(element):
    return element.inner_text().replace("\N{NO-BREAK SPACE}", " ")


def amount(written):
    number, large = re.search(r"([\d,.]+)( million)?", written).groups()
    return float(number.replace(",", "")) * (1e6 if large else 1)


def figure_in(page, section, title):
    page.get_by_role("link", name=section).click()
    figure = page.locator("main figure", has=page.get_by_role("heading", name=title)).first
    figure.locator("svg.marks").wait_for()
    return figure


def saved(figure, button):
    with figure.page.expect_download() as download:
        figure.get_by_role("button", name=button).click()
    return download.value.path()


@pytest.mark.browser
class TestInABrowser:
    def test_one_screen_gives_the_gain_the_cost_and_the_doubt(self, page):
        assert page.inner_text(".question") == "Is <b>reopening</b> worth it?"
        assert re.fullmatch(
            r"Compared with “Staying shut”, “Reopening” saves about €[\d.]+ million in wages and "
            r"hospital costs combined but adds [\d,]+ deaths \(95 % range: [\d,]+ to [\d,]+\)\.",
            text(page.locator(".answer")),
        )
        assert page.inner_text(".trust").startswith("Not checked")
        assert page.locator("nav").bounding_box()["y"] < 800
        assert "plus-40" not in page.text_content("header") + page.text_content("main")

    def test_the_table_adds_up_over_one_period(self, page, out):
        headings = list(map(text, page.locator(".brief thead th").all()))
        assert headings[:2] == ["From 15 February to 30 April 2020", "Deaths"]
        run = figures(out)
        assert run["baseline", "later_loss"] < 0.8 * run["baseline", "loss"]
        for column, name in enumerate(["later_total_deaths", "later_peak_H", "later_loss"]):
            rows = page.locator(".brief tbody tr").all()
            usual, other = (row.locator("td").nth(column) for row in rows)
            change = text(other.locator(".better, .worse"))
            assert abs(amount(text(other)) - amount(text(usual))) == pytest.approx(amount(change))
            assert amount(text(other)) == pytest.approx(run["plus-40", name], rel=0.05)

    def test_the_charts_title_covers_the_tables_period(self, page):
        title = text(page.locator(".brief figure h3"))
        assert title.startswith("People in hospital after 15 February, median: ")
        assert "in “Reopening”" in title

    def test_deaths_are_among_the_scenarios_compared(self, page):
        section = page.locator(".section", has=page.locator("h2", has_text="scenarios compared"))
        assert "Deaths after 15 February" in section.locator("tbody").text_content()

    def test_a_saved_chart_has_its_title_and_its_labels(self, page):
        figure = page.locator(".brief figure")
        picture = saved(figure, "SVG").read_text("utf-8")
        drawn = " ".join(" ".join(re.findall(r">([^<>]+)<", picture)).split())
        assert text(figure.locator("h3")) in drawn
        assert ">People in hospital</text>" in picture
        assert "People in hospital" in pd.read_csv(saved(figure, "data")).columns

    def test_paper_gets_the_assumptions_and_every_fold(self, page):
        page.emulate_media(media="print")
        note, inner = page.get_by_text("are invented"), page.get_by_role("rowheader", name="p_HR")
        assert not note.is_visible()
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert note.is_visible() and inner.is_visible()
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert not note.is_visible()
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 5
        page.emulate_media(media="screen")

    def test_a_maps_title_follows_the_scenario(self, page, out):
        figure = figure_in(page, "Place by place", "at each place's peak")
        assert "in Staying shut:" in text(figure.locator("h3"))
        figure.locator("select").select_option(label="Reopening")
        figure.get_by_role("heading", name="in Reopening:").wait_for()
        peaks = [figures(out, "a")["plus-40", "peak_H"], figures(out, "b")["plus-40", "peak_H"] / 2]
        shown = amount(text(figure.locator("h3")).rpartition(" at ")[2])
        assert shown == pytest.approx(max(peaks), rel=0.1)


@pytest.mark.browser
def test_no_line_ends_between_a_sign_and_its_amount(tmp_path):
    page = Page("Signs", brief=Brief(answer="It is −€32 billion, " * 3))
    (tmp_path / "report.html").write_text(render(page), "utf-8")
    lines_of_each_amount = """answer => [...Array(200).keys()].map(width => {
        answer.style.width = `${150 + width}px`;
        const walker = document.createTreeWalker(answer, NodeFilter.SHOW_TEXT), found = [];
        const lineHeight = parseFloat(getComputedStyle(answer).lineHeight);
        while (walker.nextNode())
            for (const { index } of walker.currentNode.data.matchAll(/−/g)) {
                const range = new Range();
                range.setStart(walker.currentNode, index);
                range.setEnd(walker.currentNode, index + 3);
                found.push(range.getBoundingClientRect().height / lineHeight);
            }
        return found;
    })"""
    with open_report(tmp_path / "report.html", whole=False) as opened:
        lines = opened.locator(".answer").evaluate(lines_of_each_amount)
    assert np.shape(lines) == (200, 3)
    assert np.max(lines) < 1.5


@pytest.mark.browser
def test_a_reproduction_number_near_one_is_given_no_side(tmp_path):
    """Without the lockdown R0 is beta / gamma = 2, so half of it is at the threshold."""
    doubtful = '{ value = 0.49, prior = "uniform(0.3, 0.68)", fit = false }'
    study = SMALL.replace("transmission = 0.5", f"transmission = {doubtful}")
    study = study.replace("beta = 0.4", "beta = 0.4\ngamma = 0.2")
    terminal("run", write_study(tmp_path, f"draws = 20\n{study}"), "--out", tmp_path / "out")
    with open_report(tmp_path / "out" / "report.html", whole=False) as page:
        figure = figure_in(page, "Over time", "The reproduction number")
        assert text(figure.locator("h3")).endswith("ends too near 1 to tell the side")


def test_the_terminal_gives_the_answer_and_one_table_on_one_screen(out):
    lines = (out.parent / "printed.txt").read_text("utf-8").splitlines()
    lines = lines[lines.index("Two towns") :]
    assert lines[1].startswith("Compared with “Staying shut”, “Reopening” saves")
    (rule,) = (line for line in lines if line.startswith("──"))
    assert len(rule) <= 80
    assert sum(len(line) // 81 + 1 for line in lines) <= 24


def test_a_report_names_no_file_that_was_not_written(tmp_path):
    study = write_fittable(tmp_path, FITTABLE.replace('0.3, 1)" }', '0.3, 1)", by = "region" }'))
    quaranta("fit", study, "--method", "map", "--out", tmp_path / "fit")
    quaranta("run", study, "--posterior", tmp_path / "fit", "--out", tmp_path / "run")
    for folder in (tmp_path / "fit", tmp_path / "run"):
        page = (folder / "report.html").read_text("utf-8").partition("<script")[0]
        assert "The estimates by region and place" in page
        named = set(re.findall(r"(\w+\.csv) has", page))
        assert named <= {path.name for path in folder.iterdir()}
        assert ("parameters.csv" in named) == (folder.name == "fit")


def test_deaths_far_from_those_reported_do_not_lead(tmp_path):
    (tmp_path / "towns.csv").write_text(TOWNS)
    study = STUDY.replace("draws = 20", "draws = 2\nfigures.reported_deaths = 50_000")
    printed = terminal("run", write_study(tmp_path, study), "--out", tmp_path / "out")
    assert re.search(r"but adds [\d,]+ detected cases", printed)
    assert "where 50,000 were reported" in printed


def test_the_date_that_a_rule_comes_to_stands_under_its_scenario(tmp_path):
    lifted = '[scenarios.lifted]\nmeasures = [{ name = "lockdown", until = "I > 250" }]\n'
    printed = terminal("run", write_study(tmp_path, SMALL + lifted), "--out", tmp_path / "out")
    rows = read_output(tmp_path / "out", "trajectories.csv").query("scenario == 'baseline'")
    infectious = rows.groupby("date")["I"].sum()
    first = pd.Timestamp(infectious.index[infectious > 250][0])
    assert re.findall("“lockdown” (.*?2020)", printed) == [f"ends on {first.day} {first:%B %Y}"]


EASED = STUDY.replace("draws = 20\n", "").replace("until = 2020-03-01", "scale.transmission = 0.22")
EASED = re.sub("parameters = .*", "parameters.beta = 0.6", EASED).replace("02-15", "03-15")


@pytest.mark.browser
def test_peaks_that_are_all_in_the_past_give_way_to_the_last_count(tmp_path):
    (tmp_path / "towns.csv").write_text(TOWNS)
    terminal("run", write_study(tmp_path, EASED), "--out", tmp_path / "out")
    with open_report(tmp_path / "out" / "report.html", whole=False) as page:
        assert text(page.locator(".brief thead th").nth(2)) == "People in hospital on 30 April"
        rows = page.locator(".brief tbody tr").all()
        shown = [amount(text(row.locator("td").nth(1))) for row in rows]
    last = read_output(tmp_path / "out", "trajectories.csv").query("date == '2020-04-30'")
    assert shown == pytest.approx(list(last.groupby("scenario")["H"].sum()), rel=0.05)


@pytest.mark.parametrize(
    ("regions", "told"),
    [("xx", "some places, but no whole region, exceed"), ("xy", "some regions exceed")],
)
def test_a_local_overload_is_told_at_its_level(tmp_path, regions, told):
    towns = "id,region,population\na,{},100000\nb,{},200000\n".format(*regions)
    (tmp_path / "towns.csv").write_text(towns)
    study = write_study(tmp_path, f"{EASED}[capacities]\nH_beds = {{ a = 1, b = 1e6 }}\n")
    assert told in " ".join(terminal("run", study, "--out", tmp_path / "out").split())


def test_two_scenarios_cannot_share_a_title(tmp_path):
    study = write_study(tmp_path, f'{SMALL}[scenarios.a]\ntitle = "b"\n[scenarios.b]\n')
    assert "scenarios.a: title: another scenario" in terminal("check", study, status=2)


def test_a_difference_that_may_go_either_way_is_given_no_sign(tmp_path):
    doubtful = '{ value = 0.48, prior = "uniform(0.38, 0.56)", fit = false }'
    other = f'{{ name = "lockdown", scale.transmission = {doubtful} }}'
    study = write_study(tmp_path, f"draws = 40\n{SMALL}[scenarios.other]\nmeasures = [{other}]\n")
    printed = quaranta("run", study, "--out", tmp_path / "out")
    assert re.search(r"between [\d,]+ fewer and [\d,]+ more than in the baseline", printed)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "other has no clear effect on infections" in page
    assert 'class="better"' not in page
