"""How the served explorer feels in Chromium, and how long the first start takes.

    python benchmarks/page.py [first_starts] [in_use] [dragging] [one_file]

It needs the `test` extra and a Chromium on PATH. Everything stays on loopback.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from driving import (
    CHROMIUM_FLAGS,
    OVERVIEW,
    PAPERS_QUERY,
    Visitor,
    chromium_path,
    command,
    twistviz,
)
from literal import literal_energy

from twistviz.cli._server.warm_up import compile_kernels

FIRST = """
import time, twistviz as tv
start = time.perf_counter()
tv.couplings(tv.Bilayer(*[tv.lattices.square()] * 2))
print(time.perf_counter() - start)
"""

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

# A drag to and fro, with a move in every frame. It counts the frames in which J was written anew,
# and those in which each plot was drawn.
DRAG = """async ([name, plots, from, to]) => {
  const row = document.querySelector(`.tv-set-${name}`), handle = row.querySelector('.noUi-handle');
  const track = row.querySelector('.noUi-base').getBoundingClientRect();
  const box = handle.getBoundingClientRect(), clientY = box.y + box.height / 2;
  const send = (type, clientX) => handle.dispatchEvent(
    new MouseEvent(type, {clientX, clientY, buttons: 1, bubbles: true}));
  const marks = () => [document.querySelector('[data-quantity=J] b'),
    ...plots.map(plot => document.querySelector(`.tv-plot-${plot}`).dataset.paints)];
  for (const type of ['pointerdown', 'mousedown']) send(type, box.x + box.width / 2);
  let last = marks(), counts = last.map(() => 0), seconds = 0;
  for (const start = performance.now(); seconds < 4; seconds = (performance.now() - start) / 1000) {
    const share = from + (to - from) * (1 - Math.abs(seconds % 2 - 1));
    send('mousemove', track.x + track.width * share);
    await new Promise(requestAnimationFrame);
    const now = marks();
    [counts, last] = [counts.map((count, i) => count + (now[i] !== last[i])), now];
  }
  send('mouseup', 0);
  return counts.map(count => count / seconds);
}"""
# When J first stands in the page, in seconds from the start of loading.
WATCH_J = """new MutationObserver(() => {
  if (document.querySelector('[data-quantity=J]')?.dataset.value) {
    requestAnimationFrame(() => (window.firstJ ??= performance.now() / 1000));
  }
}).observe(document, {subtree: true, childList: true})"""


def steps(visitor: Any, name: str, plots: list[str]) -> list[float]:
    times = []
    for _ in range(15):
        times.append(visitor.page.evaluate(STEP, [name, plots]))
        time.sleep(0.5)
    return [statistics.median(column) for column in zip(*times, strict=True)]


def row(label: str, value: str, target: str = "") -> None:
    print(f"| {label} | {value} | {target} |", flush=True)


def first_page(browser: Any, server: Any) -> tuple[float, float]:
    server.wait_for_spare()
    time.sleep(2)
    start = time.perf_counter()
    visitor = Visitor(browser, server.link, wait=False)
    visitor.page.wait_for_selector(".tv-plot[data-paints]")
    first = time.perf_counter() - start
    visitor.settle("dispersions", "fermi", "ef")
    seconds = time.perf_counter() - start
    visitor.leave()
    time.sleep(7)
    return first, seconds


def first_start(browser: Any) -> list[float]:
    """B, and from an empty cache: the first `couplings`, the address, and J on the page."""
    start = time.perf_counter()
    literal_energy()
    times = [time.perf_counter() - start]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "TWISTVIZ_PROGRESS": "0"}
        times.append(float(subprocess.check_output([sys.executable, "-c", FIRST], env=environment)))
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        with twistviz(environment={"NUMBA_CACHE_DIR": cache}) as server:
            times.append(time.perf_counter() - start)
            visitor = Visitor(browser, server.link, wait=False)
            visitor.page.wait_for_selector(".tv-values:not([data-status=stale])")
            times.append(time.perf_counter() - start)
            visitor.leave()
    return times


def first_starts(browser: Any) -> None:
    runs = [first_start(browser) for _ in range(3)]
    b, call, address, page = map(statistics.median, zip(*runs, strict=True))
    row("first start: the address is printed", f"{address:.1f} s", "5 s")
    for label, seconds, target in (("`couplings` returns", call, 1.25), ("J is shown", page, 1.75)):
        row(f"first start: {label}", f"{seconds:.1f} s, {seconds / b:.2f} B", f"{target} B")


def in_use(browser: Any) -> None:
    with twistviz() as server:
        loads = [first_page(browser, server) for _ in range(5)]
        first, seconds = map(statistics.median, zip(*loads, strict=True))
        row("first plot, empty cache", f"{first:.1f} s", "3 s")
        row("first usable page, empty cache", f"{seconds:.1f} s", "5 s")

        visitor = Visitor(browser, server.link + PAPERS_QUERY)
        visitor.settle(*OVERVIEW)
        time.sleep(5)
        largest = max(kernel.memory_full_info().pss for kernel in server.kernels())
        row("one visitor's memory, on the first tab", f"{largest / 1e6:.0f} MB", "160 MB")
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
        largest = max(kernel.memory_full_info().pss for kernel in server.kernels())
        row("one visitor's memory, after every tab", f"{largest / 1e6:.0f} MB")
        visitor.leave()


def dragging(browser: Any) -> None:
    cases = [
        ("θ", PAPERS_QUERY, "theta_deg", OVERVIEW, (0.05, 0.95), 20),
        ("εf", PAPERS_QUERY, "ef", OVERVIEW[1:], (0.38, 0.62), 20),
        ("t↑↓", PAPERS_QUERY, "t_ud", OVERVIEW[:3], (0.05, 0.6), 8),
        ("Δz", PAPERS_QUERY, "delta_z", ("ef",), (0.15, 0.7), 8),
        ("θ of CrI₃", "?material=cri3&theta_deg=18", "theta_deg", ("theta",), (0.05, 0.95), 20),
    ]
    for symbol, query, name, plots, span, target in cases:
        with twistviz() as server:  # a new one, which remembers no results
            visitor = Visitor(browser, server.link + query, wait=False)
            visitor.page.wait_for_selector(".tv-root[data-table]:not([data-table=''])")
            server.wait_for_spare(2)
            j, *others = visitor.page.evaluate(DRAG, [name, plots, *span])
            label = f"redraws a second under {symbol}: J, the slowest plot"
            row(label, f"{j:.0f}, {min(others):.0f}", str(target))
            visitor.leave()


def one_file(browser: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "page.html"), time.perf_counter()
        subprocess.run([*command("twistviz"), "export", "--quiet", "-o", path], check=True)
        row("export: time", f"{time.perf_counter() - start:.0f} s", "120 s")
        row("export: size", f"{path.stat().st_size / 1e6:.1f} MB", "10 MB")
        page = browser.new_page(offline=True)
        page.add_init_script(WATCH_J)
        page.goto(path.as_uri())
        seconds = page.wait_for_function("window.firstJ").json_value()
        row("export: J is shown", f"{seconds:.1f} s", "2 s")
        page.close()


def main() -> None:
    compile_kernels()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)
        print("| median | measured | target |\n| --- | --- | --- |")
        for part in (first_starts, in_use, dragging, one_file):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(browser)


if __name__ == "__main__":
    main()
