"""Opening a report in headless Chromium with no network."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

LOCAL = ("file:", "data:", "blob:")


@contextmanager
def guarded_page(allowed, width, expected=()):
    """Fails on leaving if the page logged an error, opened a dialog or left what is `allowed`.

    Errors that hold one of the `expected` texts are let pass.
    """
    faults = []

    def guard(route):
        if route.request.url.startswith(allowed):
            route.continue_()
        else:
            faults.append(f"request for {route.request.url}")
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.route("**/*", guard)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        yield page
        browser.close()
    faults = [fault for fault in faults if not any(text in fault for text in expected)]
    assert not faults, faults


@contextmanager
def open_report(path, width=1200, *, whole=True):
    """Yield the Playwright page once every chart is drawn, with its sections open if `whole`."""
    with guarded_page(LOCAL, width) as page:
        page.goto(Path(path).resolve().as_uri(), timeout=120_000)
        if whole:
            page.click("#open-all", timeout=120_000)
            page.wait_for_selector("#open-all:has-text('Close all')", timeout=120_000)
        page.wait_for_selector("body[data-charts=drawn]", timeout=120_000)
        yield page


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def fills(figure):
    """The colour of each area or dot in a figure's map."""
    marks = figure.locator(".role-mark.mark-shape path, .role-mark.mark-symbol path")
    return marks.evaluate_all("marks => marks.map(mark => mark.getAttribute('fill'))")
