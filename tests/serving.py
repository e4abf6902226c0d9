"""The live page's server on a thread, and its page in headless Chromium."""

import shutil
import threading
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

import quaranta as q
from quaranta.features.serving.server import Server
from quaranta.features.serving.watch import Watched


@contextmanager
def serving(path, posterior=None):
    watched = Watched(path, lambda: (q.load_study(path), posterior, []))
    server, ready = Server(), threading.Event()
    thread = threading.Thread(target=server.run, args=(watched, lambda _: ready.set()))
    thread.start()
    try:
        assert ready.wait(120)
        yield server
    finally:
        server.stop()
        thread.join()
        server.socket.close()


@contextmanager
def open_page(address, width=1400):
    """Fails on leaving if the page logged an error, opened a dialog or asked for another site."""
    faults = []

    def guard(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            faults.append(f"request for {route.request.url}")
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.set_default_timeout(120_000)
        page.route("**/*", guard)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        settle(page)
        yield page
        browser.close()
    assert not faults, faults


def settle(page):
    page.wait_for_selector("body[data-state=done]")


def control(page, key):
    return page.locator(f'[data-key="{key}"]')


def figure(page, name, part="value"):
    settle(page)
    return float(page.get_attribute(f'#figures [data-name="{name}"]', f"data-{part}"))
