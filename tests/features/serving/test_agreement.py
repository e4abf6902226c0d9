"""The live page's tiles read as the report's first table does."""

import re

import pytest
from browsing import open_report
from serving import open_page, serving, settle
from studies import terminal

import quaranta as q
from quaranta.features.serving.explorer import Choice, Explorer
from quaranta.features.serving.view import Question, answer

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

# Only the last scenario has skewed draws, and its small loss asks for another digit of money.
STUDY = """
format = 1
start = 2020-01-01
end = 2020-04-30
draws = 40
geography.places = { a = 30_000_000 }
model = { name = "seuihrd", coupling = "none" }
parameters.beta = { value = 0.6, prior = "uniform(0.58, 0.62)", fit = false }
initial.E = 3000
figures.as_of = 2020-01-12
economy = { workers = 9_000_000, income = 30_000 }

[[measures]]
name = "lockdown"
start = 2020-01-10
scale.transmission = 0.2
close = 0.5

[scenarios.eased]
measures = [{ name = "lockdown", scale.transmission = 0.25, close = 0.25 }]

[[scenarios.unknown.measures]]
name = "lockdown"
close = 0.02
scale.transmission = { value = 0.3, prior = "uniform(0.1, 0.5)", fit = false }
"""
COLUMNS = ["later_total_deaths", "later_peak_H", "later_loss"]


def plain(text):
    return " ".join(re.sub("about (?=€)|[▲▼]", "", text).split())


@pytest.mark.browser
def test_a_scenario_as_written_reads_as_in_the_report(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    terminal("run", study, "--workers", 1, "--out", tmp_path / "out")
    with open_report(tmp_path / "out" / "report.html", whole=False) as report:
        headings = report.locator(".brief thead th").all_inner_texts()[1:]
        rows = report.locator(".brief tbody tr").all()
        usual, *others = (list(map(plain, row.locator("td").all_inner_texts())) for row in rows)
    assert ["on average" in heading for heading in headings[:2]] == [True, False]

    with serving(study) as server, open_page(server.address) as page:
        for scenario, cells in zip(["eased", "unknown"], others, strict=True):
            page.select_option("#scenario", scenario)
            settle(page)
            for name, heading, cell, other in zip(COLUMNS, headings, cells, usual, strict=True):
                parts = page.locator(f'[data-name="{name}"] > *').all_inner_texts()
                label, value, ends, change, note = map(plain, parts)
                assert ("on average" in label) == ("on average" in heading)
                assert cell == " ".join(filter(None, [value, ends and f"({ends})", change]))
                if (baseline := other.partition(" (")[0]) != value:
                    assert note.startswith(f"against {baseline}")


def test_a_share_is_rounded_in_per_cent(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + '[serve]\nfigures = ["loss_share"]\n')
    asked = Question(choice=Choice(scenario="eased"), pinned=Choice())
    found = answer(Explorer(q.load_study(tmp_path / "study.toml"), None), asked, lambda: True)
    tile = found["figures"][-1]
    # Half of the wages, or a quarter, are lost on 111 of 120 days.
    assert [tile[part] for part in ("text", "change", "against")] == [
        "23 %",
        "23 % less",
        "against 46 %",
    ]


def test_a_peak_in_the_past_is_followed_by_the_last_count(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("as_of = 2020-01-12", "as_of = 2020-03-15"))
    study = q.load_study(tmp_path / "study.toml")
    found = answer(Explorer(study, None), Question(choice=Choice()), lambda: True)
    (note,) = (tile["note"] for tile in found["figures"] if tile["name"] == "later_peak_H")
    told = re.fullmatch(r"on 15 March, then ([\d,]+) on 30 April", plain(note))
    last = q.simulate(study.baseline.simulation)["H"][-1].sum().item()
    assert float(told[1].replace(",", "")) == pytest.approx(last, rel=0.1)
