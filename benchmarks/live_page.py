"""Time `quaranta serve` in Chromium, from a moved control to the redrawn curves.

python benchmarks/live_page.py [STUDY [OPTIONS OF SERVE]]
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from itertools import cycle, islice

from playwright.sync_api import sync_playwright

MOVES = 30
COMPILING = "Finished XLA compilation"
# Every move is to a value not seen before, so that no answer comes from a cache.
MOVE = """async ([slider, share]) => {
  slider.value = Number(slider.min) + share * (slider.max - slider.min);
  const drawn = new Promise((done) => addEventListener("curvesdrawn", done, { once: true }));
  const start = performance.now();
  slider.dispatchEvent(new Event("input"));
  const late = new Promise((done) => setTimeout(done, 20_000, true));
  if ((await Promise.race([drawn, late])) === true) {
    throw Error(`${slider.dataset.key}: ${document.getElementById("alerts").innerText}`);
  }
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - start;
}"""


def time_moves(page):
    page.click("#add")
    page.wait_for_selector("body:not([data-state=running])")
    sliders = page.query_selector_all(
        '#measures .card:not([hidden]) [type=range]:not([data-key$=".until"])'
    )
    times = []
    for number, slider in enumerate(islice(cycle(reversed(sliders)), MOVES)):
        if number == MOVES // 2 and (places := page.locator(".card:visible select").last).count():
            places.focus()
            places.select_option(index=1)
            page.wait_for_selector("body:not([data-state=running])")
        times.append(page.evaluate(MOVE, [slider, 0.2 + 0.2 * number / MOVES]))
        page.wait_for_selector("body:not([data-state=running])")
    return times


def main():
    arguments = sys.argv[1:] or ["first-wave"]
    command = [sys.executable, "-m", "quaranta", "serve", "--no-browser", *arguments]
    logging = os.environ | {"JAX_LOG_COMPILES": "1"}
    with (
        tempfile.NamedTemporaryFile("a") as log,
        open(log.name) as logged,  # noqa: PTH123
        subprocess.Popen(
            command, env=logging, stdout=subprocess.PIPE, stderr=log, text=True
        ) as server,
        sync_playwright() as playwright,
    ):
        try:
            address = re.search(r"http\S+", server.stdout.readline())
            if not address:
                sys.exit(logged.read())
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(120_000)
            page.goto(address[0])
            page.wait_for_selector("body[data-state]:not([data-state=running])")
            at_first = logged.read().count(COMPILING)
            times = time_moves(page)
            later = logged.read().count(COMPILING)
            browser.close()
        finally:
            server.terminate()
    print(
        f"{arguments[0]}: median {statistics.median(times):.0f} ms, slowest "
        f"{max(times):.0f} ms, over {MOVES} moves. Compilations: {at_first} at the start, {later} "
        f"as controls moved. Load average {os.getloadavg()[0]:.1f}."
    )


if __name__ == "__main__":
    main()
