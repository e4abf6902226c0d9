"""The live page, used in Chromium."""

import re
import signal
import subprocess
import sys

import pytest
from browsing import scrolls_sideways
from examples import places_table
from serving import add_place, control, figure, open_page, saved_text, serving, settle
from studies import SMALL, figures, quaranta, write_study

pytestmark = pytest.mark.browser
MARKUP = "<img src=x onerror=alert(1)></script><b>"
TOTAL = "total_infections"


def write_mapped(folder, text=SMALL, names="ABCDE"):
    path = write_study(folder, text)
    spots = {"latitude": [45, 46, 44, 43, 42], "longitude": [9, 11, 12, 10, 13]}
    places_table().assign(name=list(names), **spots).to_csv(folder / "places.csv", index=False)
    return path


def click_place(page, position):
    x, y = page.evaluate(
        """(position) => {
          const { view } = drawn.map;
          const marks = view.scenegraph().root.items[0].items.find((m) => m.marktype === "symbol");
          const { x, y } = marks.items.find((item) => item.datum.id === position);
          const [left, top] = view.origin();
          return [x + left + view.padding().left, y + top + view.padding().top];
        }""",
        position,
    )
    page.locator("#map canvas").click(position={"x": x, "y": y})


def test_move_pin_save_and_reload(tmp_path):
    path = write_mapped(tmp_path)
    command = [sys.executable, "-m", "quaranta", "serve", path, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with open_page(re.search(r"http\S+", server.stdout.readline())[0]) as page:
                usual = figure(page, TOTAL)
                for _ in range(3):
                    control(page, "measures.lockdown.start").press("ArrowRight")
                later = figure(page, TOTAL)
                assert figure(page, TOTAL, "difference") == pytest.approx(later - usual)
                rows = page.evaluate("drawn.curves.get('infections').view.data('live')")
                own = [row["value"] or 0 for row in rows if row.get("series") == 0]
                assert sum(own) == pytest.approx(later)

                page.click("#pin")
                page.click("#add")
                add_place(page, "new measure 1", "north")
                both, saved = figure(page, TOTAL), saved_text(page)

                click_place(page, 1)
                in_b = figure(page, TOTAL)
                page.locator("#day").fill("10")
                page.wait_for_url(re.compile("day%22%3A10"))
                page.reload()
                assert figure(page, TOTAL) == in_b
                assert page.inner_text("#date") == "11 January 2020"
                page.select_option("#area", "all")
                assert figure(page, TOTAL, "difference") == pytest.approx(both - later)
                page.set_viewport_size({"width": 375, "height": 800})
                assert not scrolls_sideways(page)
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0

    by_hand = '[scenarios.later]\nmeasures = [{ name = "lockdown", start = 2020-02-04 }]\n'
    quaranta("run", write_mapped(tmp_path, SMALL + by_hand + saved), "--out", tmp_path / "out")
    run = figures(tmp_path / "out")[:, TOTAL]
    assert [usual, later, both] == pytest.approx(list(run[["baseline", "later", "what-if"]]), 1e-5)
    assert in_b == pytest.approx(figures(tmp_path / "out", "b")["what-if", TOTAL], 1e-5)
    assert usual < later and both < later


def test_the_page_follows_the_files_and_names_stay_text(tmp_path):
    path = write_mapped(tmp_path)
    with serving(path) as server, open_page(server.address) as page:
        control(page, "measures.lockdown.scale.transmission").fill("0.8")
        before = figure(page, TOTAL)

        path.write_text(SMALL.replace("beta = 0.4", "beta = = 0.4"))
        assert "not valid TOML" in page.wait_for_selector("#file-problems").inner_text()
        control(page, "measures.lockdown.scale.transmission").fill("0.9")
        assert figure(page, TOTAL) > before

        path.write_text(SMALL.replace("flows.csv", "trips.csv").replace("Five", "Mended"))
        page.wait_for_selector("#file-problems:has-text('trips.csv')")
        (tmp_path / "flows.csv").rename(tmp_path / "trips.csv")
        page.wait_for_selector("h1:has-text('Mended')")
        assert page.is_hidden("#file-problems")
        assert control(page, "measures.lockdown.scale.transmission").input_value() == "0.9"

        odd = SMALL.replace("Five towns", MARKUP).replace("lockdown", MARKUP)
        odd += f'[scenarios."<img src=y>"]\ndescription = "{MARKUP}"\n'
        write_mapped(tmp_path, odd, names=[MARKUP, *"BCDE"])
        page.wait_for_selector("#area option:has-text('onerror')", state="attached")
        assert "measures.lockdown.scale.transmission" in page.inner_text("#lost")
        page.select_option("#scenario", "<img src=y>")
        assert MARKUP in page.inner_text("#description")
        add_place(page, MARKUP, "onerror")
        settle(page)
        click_place(page, 0)
        assert MARKUP in page.wait_for_selector("#vg-tooltip-element.visible").inner_text()
        for shown in ("h1", "#description", ".chips:visible", "#measures summary >> nth=0"):
            assert MARKUP in page.inner_text(shown)
        assert not page.locator("img").count()
