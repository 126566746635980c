"""How soon the explorer follows a drag, measured in Chromium, and the most memory that its server takes.

    python benchmarks/explorer.py [SAMPLES ...]

Up to 1e7 samples the study is `reserve`, with 22 histograms (2 GB on disk). Beyond that it is a stock with three
parameters (3.3 GB at 1e8). A time runs from the mouse's event to the frame after the top line, the histograms
and the map have all been painted, by the page's clock. It needs Playwright and Chromium.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

import sweep
from sweep.study.pipeline import replaced, with_design

DRAGS = 5
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
WATCH = """() => {
  let start = 0, old = null
  document.addEventListener("pointermove", () => {
    window.times = {}, start = performance.now(), old = document.getElementById("top").dataset.where
  }, true)
  new MutationObserver(() => {
    const line = document.getElementById("top"), times = window.times, from = start
    if (!line || !times || line.dataset.where == old) return
    requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(() => {
      times.first ??= performance.now() - from
      if (line.dataset.exact == "true") times.exact ??= performance.now() - from
      if (line.querySelector(".mark").textContent == "exact") times.all ??= performance.now() - from
    })))
  }).observe(document.getElementById("facts"), {childList: true, subtree: true})
}"""


def study(samples: int) -> sweep.Pipeline:
    if samples <= 10**7:
        return with_design(replaced(sweep.Pipeline.load("reserve"), sensitivity=None, report=None), samples=samples)
    model = sweep.Model(parameters={"r": 0.8, "K": 100, "F": 0.3}, outputs={"yield": "F*K*max(1 - F/r, 0)"})
    return sweep.Pipeline(model=model, vary={"r": [0.2, 1], "K": [80, 120], "F": [0, 1]}, design={"samples": samples})


def drag(page: Page, number: int) -> dict[str, float]:
    box = page.locator("figure").first.bounding_box()
    page.mouse.move(box["x"] + 0.25 * box["width"], y := box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + (0.6 + 0.04 * number) * box["width"], y)
    page.mouse.up()
    page.wait_for_function("() => window.times.all", polling=200)
    return page.evaluate("() => window.times")


def measure(page: Page, store: Path) -> None:
    command = [sys.executable, "-m", "sweep", "explore", store, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            start = time.perf_counter()
            page.goto(server.stdout.readline().strip())
            page.locator("#top").wait_for()
            print(f"  from the command to the first answer: {time.perf_counter() - start:.1f} s", flush=True)
            page.locator("#top .mark").get_by_text("exact", exact=True).wait_for()
            page.evaluate(WATCH)
            drags = [drag(page, number) for number in range(DRAGS)]
            for key, meaning in (("first", "first answer"), ("exact", "exact counts"), ("all", "exact quantiles")):
                print(f"  {meaning}: {statistics.median(times[key] for times in drags):,.0f} ms (median of {DRAGS})")
            print(f"  the server's memory: {peak_bytes(server.pid) / 1e6:,.0f} MB")
        finally:
            server.terminate()


def peak_bytes(pid: int) -> int:
    """Only Linux keeps the peak; elsewhere, what it holds now."""
    if (status := Path(f"/proc/{pid}/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return psutil.Process(pid).memory_info().rss


def main() -> None:
    with sync_playwright() as playwright:
        chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
        for samples in [int(float(text)) for text in sys.argv[1:]] or [10**7, 10**8]:
            with tempfile.TemporaryDirectory() as folder:
                sweep.run(study(samples), store := Path(folder, "study.zarr"))
                print(f"{samples:,} samples", flush=True)
                with playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
                    page = browser.new_page(viewport={"width": 1500, "height": 950})
                    page.set_default_timeout(600_000)
                    measure(page, store)


if __name__ == "__main__":
    main()
