"""How the served explorer feels in Chromium, and what visitors cost.

    python benchmarks/page.py

It needs the `test` extra and a Chromium on PATH. Everything stays on loopback.
"""

import statistics
import sys
import time
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from driving import CHROMIUM_FLAGS, OVERVIEW, Visitor, chromium_path, eventually, twistviz

# One arrow key on a slider, timed in the page up to the frame after each plot is drawn.
STEP = """async ([name, plots]) => {
  const nodes = plots.map(plot => document.querySelector(`.tv-plot-${plot}`));
  const before = nodes.map(node => node.dataset.paints);
  const gd = document.querySelector('.tv-plot-ef .tv-canvas'), curve = gd.data[0].y;
  const start = performance.now();
  const until = async condition => {
    while (!condition()) await new Promise(requestAnimationFrame);
    await new Promise(done => setTimeout(done));
    return performance.now() - start;
  };
  document.querySelector(`.tv-set-${name} .noUi-handle`)
    .dispatchEvent(new KeyboardEvent('keydown', {key: 'ArrowRight', bubbles: true}));
  const drawn = () => nodes.map((node, i) => node.dataset.paints !== before[i]);
  const first = await until(() => drawn().some(Boolean));
  const all = await until(() => drawn().every(Boolean));
  const status = gd.parentElement.dataset;
  const converged = () => gd.data[0].y !== curve && status.status === 'converged';
  return [first, all, name === 'ef' ? all : await until(converged)];
}"""


def steps(visitor: Any, name: str, plots: list[str]) -> list[float]:
    times = []
    for _ in range(15):
        times.append(visitor.page.evaluate(STEP, [name, plots]))
        time.sleep(0.5)
    return [statistics.median(column) for column in zip(*times, strict=True)]


def row(label: str, value: str, target: str = "") -> None:
    print(f"| {label} | {value} | {target} |", flush=True)


def first_page(browser: Any, server: Any) -> float:
    eventually(lambda: len(server.kernels()) == 1)
    time.sleep(5)  # the spare kernel warms up
    start = time.perf_counter()
    visitor = Visitor(browser, server.link, wait=False)
    visitor.settle("dispersions", "fermi", "ef")
    seconds = time.perf_counter() - start
    visitor.leave()
    time.sleep(7)
    return seconds


def main() -> None:
    with twistviz() as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)
        print("| median | measured | target |\n| --- | --- | --- |")
        seconds = statistics.median(first_page(browser, server) for _ in range(5))
        row("first usable page, empty cache", f"{seconds:.1f} s", "5 s")

        visitor = Visitor(browser, server.link)
        visitor.settle(*OVERVIEW)
        time.sleep(5)
        first, every, _ = steps(visitor, "ef", ["fermi", "ef", "theta"])
        row("εf step: first paint, all three plots", f"{first:.0f} ms, {every:.0f} ms", "150 ms")
        for name, symbol in (("theta_deg", "θ"), ("t_ud", "t↑↓")):
            first, _, converged = steps(visitor, name, ["dispersions", "fermi", "ef"])
            row(f"{symbol} step: first paint", f"{first:.0f} ms", "250 ms")
            row(f"{symbol} step: converged εf curve", f"{converged:.0f} ms", "600 ms")
        tabs = {"Map": "map", "Origin": "origin", "Bands": "surfaces", "Moiré": "stacking"}
        for tab, plot in (tabs | {"Components": "components", "Canting": "canting"}).items():
            visitor.click(tab)
            visitor.settle(plot)
        largest = max(kernel.memory_info().rss for kernel in server.kernels())
        row("one visitor's kernel, after every tab", f"{largest / 1e6:.0f} MB", "350 MB")
        visitor.leave()

        eventually(lambda: len(server.kernels()) == 1)
        time.sleep(5)
        before, angles = server.megabytes(), range(3, 33, 3)
        crowd = [Visitor(browser, f"{server.link}?theta_deg={a}", wait=False) for a in angles]
        for visitor, angle in zip(crowd, angles, strict=True):
            visitor.settle("ef")
            eventually(lambda visitor=visitor, angle=angle: visitor.value("theta_deg") == angle)
        during = server.megabytes()
        for visitor in crowd:
            visitor.leave()
        eventually(lambda: len(server.kernels()) == 1)
        time.sleep(5)
        row(
            "server before, with and after ten visitors",
            f"{before:.0f}, {during:.0f}, {server.megabytes():.0f} MB",
        )


if __name__ == "__main__":
    main()
