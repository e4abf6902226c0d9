"""The first screen of a report, and its printed pages."""

import re

import pytest
from browsing import open_report
from studies import SMALL, figures, quaranta, write_study

from quaranta.report import words

STUDY = f"""question = "Is a <b>later</b> lockdown worse?"
{SMALL}
[capacities]
I_beds = 2_000

[scenarios.later]
measures = [{{ name = "lockdown", start = 2020-02-25 }}]
"""


@pytest.mark.browser
def test_the_first_screen_answers_the_question_and_prints_on_two_pages(tmp_path):
    quaranta("run", write_study(tmp_path, STUDY), "--out", tmp_path / "out")
    run = figures(tmp_path / "out")
    assert run["baseline", "peak_I"] < 2_000 < run["later", "peak_I"]
    usual, later = run[:, "total_infections"][["baseline", "later"]]
    with open_report(tmp_path / "out" / "report.html", whole=False) as page:
        assert page.inner_text(".question") == "Is a <b>later</b> lockdown worse?"
        assert "I beds is passed in later." in page.inner_text(".answer")
        assert page.inner_text(".trust").startswith("Not checked")
        cell = page.locator(".brief tbody tr").last.locator("td").first.inner_text()
        assert cell.split() == [words.people(later), f"+{words.people(later - usual)}"]
        assert page.locator("svg.marks").count() == 1
        assert page.locator("nav").bounding_box()["y"] < page.viewport_size["height"]
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 2

        page.get_by_role("link", name="Over time").click()
        page.get_by_role("heading", name="The reproduction number ends above 1").wait_for()


def test_a_difference_that_may_go_either_way_is_given_no_sign(tmp_path):
    doubtful = '{ value = 0.48, prior = "uniform(0.38, 0.56)", fit = false }'
    other = f'{{ name = "lockdown", scale.transmission = {doubtful} }}'
    study = write_study(tmp_path, f"draws = 40\n{SMALL}[scenarios.other]\nmeasures = [{other}]\n")
    printed = quaranta("run", study, "--out", tmp_path / "out")
    assert re.search(r"between [\d,]+ fewer and [\d,]+ more than in the baseline", printed)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "no clear change in other" in page
    assert 'class="better"' not in page
