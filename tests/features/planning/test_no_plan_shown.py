"""The first screen of `quaranta optimize` when no plan keeps within the limits."""

import pytest
from browsing import open_report
from studies import terminal

pytestmark = [pytest.mark.browser, pytest.mark.unoptimised]

STUDY = """
format = 1
start = 2020-01-01
end = 2020-01-20
geography.places = { a = 100_000 }
model = { name = "sir", coupling = "none", substeps = 1 }
parameters = { beta = 0.4, gamma = 0.2 }
initial.I = 100
economy = { workers = 50_000, income = 30_000, ward = { I = 0.1 } }
capacities.beds = 50

# Even closed, R is 1.8.
[optimize]
start = 2020-01-05
weeks = 3
closed.transmission = 0.9
close = 0.5
capacity.ward = "beds"
"""


def test_no_feasible_plan_is_the_headline(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    terminal(
        "optimize", tmp_path / "study.toml", "--workers=1", "--out", tmp_path / "out", status=1
    )
    with open_report(tmp_path / "out" / "report.html", whole=False) as page:
        answer, limits = page.locator("header .answer"), page.locator(".brief table")
        assert answer.inner_text().startswith("No feasible plan was found. Even with everything")
        assert answer.bounding_box()["y"] < 200 < limits.bounding_box()["y"] < 600
        assert "Patients in wards" in limits.inner_text()
        assert "cheapest" not in page.inner_text("header")
