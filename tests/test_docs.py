"""The manual's examples run, its study fragments are valid, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import quaranta as q
from quaranta.errors import Problems
from quaranta.pipeline import StudyFile
from quaranta.study.validation import validated

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 1


@pages_with("toml")
def test_study_examples_are_valid(page, tmp_path):
    for block in blocks(page, "toml"):
        with Problems() as problems:
            validated(StudyFile, tomllib.loads(block), problems)
        if block.startswith("format = 1") and not re.search(r"\.(csv|xlsx|geojson)", block):
            (tmp_path / "study.toml").write_text(block, encoding="utf-8")
            assert q.load_study(tmp_path / "study.toml").scenarios


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme]
