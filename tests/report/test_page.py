import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from browsing import fills, open_report, scrolls_sideways
from gallery import AWKWARD, gallery, squares
from hypothesis import given
from hypothesis import strategies as st

from quaranta.errors import InputError
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.place_map import place_map
from quaranta.report.folder import file_names
from quaranta.report.page import Chapter, Figure, Page, Part, Rank, Text, in_reading_order, render
from quaranta.report.publish import compose, export


def page_of_maps(*names):
    frames = (pd.DataFrame({"place": ["00"], "value": [count]}) for count in range(len(names)))
    charts = (place_map(squares(AWKWARD), frame, value_title="People") for frame in frames)
    figures = [Figure(name, name, chart) for name, chart in zip(names, charts, strict=True)]
    return Page("Maps", sections=[Chapter("Maps", figures)])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(render(gallery()), encoding="utf-8")
    return path


def test_warnings_come_before_findings_and_empty_sections_are_left_out():
    html = render(Page("Title", "", ["It rebounds"], ["Not converged"], [Chapter("Unused", [])]))
    assert html.index("Not converged") < html.index("It rebounds")
    assert "Unused" not in html


def test_the_brief_comes_first_and_the_appendix_last():
    (figure,) = page_of_maps("Lazio is worst").figures().values()
    ranked = [
        (Rank.EVIDENCE, Part([Chapter("Diagnostics", [Text("Fine")])], ["It converged"])),
        (Rank.ANSWER, Part([Chapter("Results", [figure])], ["Reopen in June"])),
    ]
    page = compose("Title", "", in_reading_order(ranked))
    assert (page.brief.answer, page.brief.figure) == ("Reopen in June", figure)
    assert len(page.figures()) == 1
    html = render(page).partition("<main>")[2]
    assert html.index("Results") < html.index("Methods, diagnostics") < html.index("Diagnostics")


def test_boundaries_are_stored_once():
    one, three = render(page_of_maps("a")), render(page_of_maps("a", "b", "c"))
    assert one.count("Polygon") == three.count("Polygon")


@given(st.lists(st.text() | st.sampled_from(["a", "A", "a-2", "../a", "nul"])))
def test_file_names_are_plain_and_distinct(texts):
    names = file_names(texts)
    assert len(set(names)) == len(texts)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]*", name) and name != "nul" for name in names)


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_exports_stay_in_their_folder(tmp_path, format, start):
    paths = export(page_of_maps("../Map", "map", "if"), tmp_path / "charts", format)
    assert paths == [tmp_path / "charts" / f"{name}.{format}" for name in ("map", "map-2", "if")]
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_every_chart_exports_with_its_title(tmp_path):
    page = gallery(series=("if", "toString"), title="constructor")
    for path, figure in zip(export(page, tmp_path, "svg"), page.figures().values(), strict=True):
        texts = list(ElementTree.parse(path).getroot().itertext())
        assert figure.title in texts
        assert len(texts) > 3


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="no chart format 'gif'"):
        export(Page("Title"), tmp_path, "gif")


def figure_named(page, title):
    return page.locator("figure").filter(has=page.get_by_role("heading", name=title, exact=True))


@pytest.mark.browser
def test_the_page_works_and_names_stay_text(report):
    with open_report(report) as page:
        assert page.locator("h1").inner_text() == AWKWARD[0]
        assert page.locator("figure svg.marks").count() == len(gallery().figures())
        for title in ("Curves", "Panels", "Bars", "Intervals"):
            legend = figure_named(page, title).locator(".role-legend-label text")
            assert set(AWKWARD[:5]) <= set(legend.all_text_contents())

        atlas = figure_named(page, "Map")
        at_first = fills(atlas)
        atlas.locator("input[type=range]").fill("170")
        atlas.get_by_text("12 August 2020").wait_for()
        in_august = fills(atlas)
        atlas.locator("select").select_option(label="constructor")
        atlas.get_by_text("12 August 2020 · constructor").wait_for()
        assert at_first != in_august != fills(atlas)

        tooltip = page.locator("#vg-tooltip-element.visible")
        atlas.locator(".mark-shape path").first.hover()
        assert tooltip.inner_text().startswith(f"{AWKWARD[0]}\n{AWKWARD[3]}: ")
        figure_named(page, "Curves").locator("svg.marks").hover(position={"x": 700, "y": 200})
        assert re.search(r"2020\n.*\nconstructor: [\d,]+ \(", tooltip.inner_text())

        assert page.get_by_role("button", name="data").count() == len(gallery().figures())
        assert AWKWARD[0] in set(saved_data(page, "Intervals")["label"])
        for format in ("svg", "png"):
            with page.expect_download() as saving:
                atlas.get_by_role("button", name=format).click()
            assert saving.value.suggested_filename == f"map.{format}"


@pytest.mark.browser
def test_on_a_phone_panels_rewrap_and_nothing_overflows(report):
    def columns(page):
        cells = figure_named(page, "Panels").locator(".cell > g > .background")
        return len({round(cell.bounding_box()["x"]) for cell in cells.all()})

    with open_report(report) as page:
        assert columns(page) == 3
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function(
            "() => [...document.querySelectorAll('svg.marks')]"
            ".every(svg => svg.getAttribute('width') <= 375)"
        )
        page.wait_for_selector("body[data-charts=drawn]")
        assert columns(page) == 2
        assert not scrolls_sideways(page)


def saved_data(page, title):
    with page.expect_download() as saving:
        figure_named(page, title).get_by_role("button", name="data").click()
    return pd.read_csv(saving.value.path(), dtype={"place": str}, keep_default_na=False)


@pytest.mark.browser
def test_sections_open_by_keyboard_and_wide_bands_are_cut_but_saved_whole(tmp_path):
    dates = pd.date_range("2020-03-01", periods=30)
    line = pd.DataFrame({"x": dates, "value": range(1, 31), "series": '=1+1, "a"'})
    line = line.assign(lower=0.5 * line["value"], upper=line["value"] ** 3)
    panels = pd.concat([line.assign(panel="wide"), line.assign(panel="narrow", upper=40)])
    places = pd.DataFrame({"place": ["00", "01"], "value": [1.5, 2], "date": dates[:2]})
    figures = [
        Figure("line", "Line", curves(line, y_title="People")),
        Figure("panels", "Panels", small_multiples(panels, y_title="People", independent=True)),
        Figure("map", "Map", place_map(squares(["Here", "There"]), places, value_title="People")),
    ]
    path = tmp_path / "report.html"
    path.write_text(render(Page("Title", sections=[Chapter("Charts", figures)])), encoding="utf-8")
    with open_report(path, whole=False) as page:
        assert not page.locator("svg.marks").count()
        page.locator("summary").press("Enter")
        page.wait_for_selector("figure:has-text('Map') svg.marks")

        for title in ("Line", "Panels"):
            texts = figure_named(page, title).locator("svg text").all_text_contents()
            assert [text for text in texts if "band" in text] == ["band up to 27,000 ↑"]
        box = figure_named(page, "Line").locator(".mark-line path").bounding_box()
        assert box["height"] > 290 / 4

        rows = saved_data(page, "Line")
        assert set(rows["series"]) == {'\'=1+1, "a"'}
        assert list(rows["Date"]) == list(dates.strftime("%Y-%m-%d"))
        assert list(rows["People"]) == list(line["value"])
        assert list(rows["upper"]) == pytest.approx(list(line["upper"]), rel=1e-3)
        assert set(saved_data(page, "Panels")["panel"]) == {"wide", "narrow"}
        rows = saved_data(page, "Map").query("People != ''")
        assert rows[["place", "date", "People"]].to_numpy().tolist() == [
            ["00", "2020-03-01", "1.5"],
            ["01", "2020-03-02", "2"],
        ]
