"""The live page's server on a thread, and its page in headless Chromium."""

import threading
from contextlib import contextmanager

from browsing import guarded_page

import quaranta as q
from quaranta.features.serving.server import Server
from quaranta.features.serving.watch import Watched


@contextmanager
def serving(path, posterior=None):
    """Serves a study at its own lasting address, as `quaranta serve` does."""
    watched = Watched(path, lambda: (q.load_study(path), posterior, []))
    server, ready = Server.for_study(path), threading.Event()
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
    with guarded_page(address, width) as page:
        page.set_default_timeout(120_000)
        page.goto(address)
        settle(page)
        yield page


def settle(page):
    page.wait_for_selector("body[data-state=done]")


def control(page, key):
    return page.locator(f'[data-key="{key}"]')


def figure(page, name, part="value"):
    settle(page)
    return float(page.get_attribute(f'#figures [data-name="{name}"]', f"data-{part}"))


def told(page, selector):
    settle(page)
    return page.inner_text(selector)


def add_place(page, measure, name):
    field = control(page, f"measures.{measure}.places")
    field.fill(name)
    field.press("Enter")


def saved_text(page):
    page.click("#save")
    page.wait_for_selector("dialog[open]")
    text = page.input_value("#toml")
    page.keyboard.press("Escape")
    return text
