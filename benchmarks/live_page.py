"""Time `quaranta serve` in Chromium, from a moved control to the redrawn curves.

python benchmarks/live_page.py [--moves N] [STUDY [OPTIONS OF SERVE]]
"""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from itertools import cycle, islice

import psutil
from playwright.sync_api import sync_playwright

ANSWERED = "body[data-state]:not([data-state=running])"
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


def time_moves(page, server, moves):
    """Return the milliseconds of each move: by the clock, and of the server's CPU time."""
    page.click("#add")
    page.wait_for_selector(ANSWERED)
    # Ends stay where they are, since a start that is stopped by one would repeat its value.
    sliders = page.query_selector_all(
        ':is(#dates, #measures .card:not([hidden])) [type=range]:not([data-key$=".until"])'
    )
    clock, cpu = [], []
    for number, slider in enumerate(islice(cycle(sliders), moves)):
        if (
            number == moves // 2
            and (places := page.locator("[role=combobox]:visible").last).count()
        ):
            places.press("ArrowDown")
            places.press("Enter")
            page.wait_for_selector(ANSWERED)
        before = sum(server.cpu_times()[:2])
        clock.append(page.evaluate(MOVE, [slider, 0.5 + 0.25 * number / moves]))
        cpu.append(1000 * (sum(server.cpu_times()[:2]) - before))
        page.wait_for_selector(ANSWERED)
    return clock, cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=30)
    options, arguments = parser.parse_known_args()
    arguments = arguments or ["first-wave"]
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
            page.wait_for_selector(ANSWERED)
            at_first = logged.read().count(COMPILING)
            clock, cpu = time_moves(page, psutil.Process(server.pid), options.moves)
            later = logged.read().count(COMPILING)
            browser.close()
        finally:
            server.terminate()
    print(
        f"{arguments[0]}: median {statistics.median(clock):.0f} ms, slowest {max(clock):.0f} ms, "
        f"over {options.moves} moves. The server's CPU time: median {statistics.median(cpu):.0f} "
        f"ms. Compilations: {at_first} at the start, {later} as controls moved. Load average "
        f"{os.getloadavg()[0]:.1f} on {os.cpu_count()} cores."
    )


if __name__ == "__main__":
    main()
