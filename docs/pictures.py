"""Make the manual's pictures, in docs/pictures.

    python docs/pictures.py [NAME ...]

It needs the `test` extra and a Chromium on PATH. Check each page's captions against a new picture.
"""

import io
import os
import sys
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

import twistviz as tv

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "pictures"
sys.path.insert(0, str(ROOT / "tests" / "support"))
from driving import CHROMIUM_FLAGS, Visitor, chromium_path, twistviz  # noqa: E402

LAPTOP, PHONE, WIDTH = (1280, 720), (390, 760), 760
# What follows the server's address.
PAGES = {
    "overview": "",
    "map": "?theta_deg=18&ef=-0.1&view=map",
    "origin": "?theta_deg=18&ef=-0.1&view=origin",
    "cri3": "?material=cri3&spin_orbit=false&theta_deg=0&delta_x=2.33",
    "texture": "?material=cri3&spin_orbit=false&delta_z=6.6&theta_deg=1&view=texture",
    "lesson": "lesson",
    "phone": "",
}
FINISHED = """() => {
  const all = [...document.querySelectorAll('.tv-plot, .tv-values')];
  const shown = all.filter(part => part.offsetParent);
  return shown.length > 1 && shown.every(part => part.dataset.status === 'converged');
}"""


def cri3_bands() -> go.Figure:
    return tv.figures.spin_bands(tv.materials.cri3(spin_orbit=False))


def spin_model() -> go.Figure:
    return tv.figures.spin_model(tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1))


def nibr2() -> go.Figure:
    stack = tv.materials.nibr2()
    stacking = tv.local_stacking_approximation(stack, rtol=1e-3)
    return tv.figures.stacking_map(stacking, stack).update_layout(height=440, width=560)


def paper() -> go.Figure:
    layer = tv.lattices.square()
    stack = tv.Bilayer(layer, layer, spin_frame="fixed", reciprocal_vectors="shortest")
    ef = np.linspace(-0.3, 0.3, 601)
    curves = {f"{theta}°": tv.couplings(stack.replace(theta_deg=theta), ef) for theta in (18, 9)}
    return tv.figures.coupling_curves(curves, cursor=0.2)


FIGURES: dict[str, Callable[[], go.Figure]] = {
    "cri3-bands": cri3_bands,
    "spin-model": spin_model,
    "nibr2": nibr2,
    "paper": paper,
}


def opened(png: bytes) -> Image.Image:
    return Image.open(io.BytesIO(png)).convert("RGB")


def with_palette(image: Image.Image) -> Image.Image:
    return image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2000)


def save(image: Image.Image, name: str, **options: Any) -> None:
    image.save(path := FOLDER / name, optimize=True, **options)
    print(f"{name}: {path.stat().st_size // 1000} kB", flush=True)


def draw(browser: Browser, figure: go.Figure) -> Image.Image:
    page = browser.new_page()
    page.set_content("<div id='figure'></div>")
    page.add_script_tag(path=str(files("plotly") / "package_data" / "plotly.min.js"))
    figure.update_layout(width=figure.layout.width or WIDTH)
    page.evaluate(
        """async text => {
          const {data, layout} = JSON.parse(text);
          await Plotly.newPlot('figure', data, layout, {displayModeBar: false});
        }""",
        figure.to_json(),
    )
    png = page.locator("#figure .main-svg").first.screenshot()
    page.close()
    return opened(png)


def finished(page: Page) -> Image.Image:
    for _ in range(2):  # one result may set off the next
        page.wait_for_function(FINISHED, timeout=300_000)
        page.wait_for_timeout(300)
    return opened(page.screenshot(animations="disabled"))


def visit(browser: Browser, root: str, name: str) -> Image.Image:
    size, device = LAPTOP, {}
    if name == "phone":
        size, device = PHONE, {"is_mobile": True, "has_touch": True}
    visitor = Visitor(browser, root + PAGES[name], size, wait=False, **device)
    image = finished(visitor.page)
    visitor.leave()
    return image


def flip(browser: Browser, root: str) -> None:
    """The opening screen from 5° to 18°, in smaller steps where the magnet turns."""
    visitor = Visitor(browser, root, LAPTOP, wait=False)
    frames = [finished(visitor.page)]
    for theta in (6.5, 8, 9.5, 11, 12, 13, 14, 15, 15.5, 16, 16.5, 17, 17.5, 18):
        with visitor.changing("fermi"):
            visitor.type("theta_deg", theta)
        visitor.box("theta_deg").blur()
        frames.append(finished(visitor.page))
    # Without the side bar, the magnets are larger at a README's width.
    left = round(visitor.page.locator(".tv-main").bounding_box()["x"])
    frames = [frame.crop((left, 0, *LAPTOP)) for frame in frames]
    visitor.leave()
    # With one palette for all, a frame holds only what has changed.
    samples = np.vstack([frames[0], frames[-6], frames[-1]])
    palette = with_palette(Image.fromarray(samples))
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = [1200, *[250] * (len(rest) - 1), 2000]
    save(first, "flip.gif", save_all=True, append_images=rest, duration=milliseconds, loop=0)


def main(names: list[str]) -> None:
    every = [*FIGURES, *PAGES, "flip"]
    if unknown := set(names) - set(every):
        sys.exit(f"No picture is called {', '.join(unknown)}. Choose from: {', '.join(every)}")
    names = names or every
    os.environ["TWISTVIZ_PROGRESS"] = "0"
    FOLDER.mkdir(exist_ok=True)
    with sync_playwright() as playwright:
        # Grey edges of letters need fewer colours than coloured ones.
        flags = [*CHROMIUM_FLAGS, "--disable-lcd-text"]
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=flags)
        for name in (name for name in names if name in FIGURES):
            save(with_palette(draw(browser, FIGURES[name]())), f"{name}.png")
        if served := [name for name in names if name not in FIGURES]:
            with twistviz() as server:
                for name in served:
                    if name == "flip":
                        flip(browser, server.root)
                    else:
                        save(with_palette(visit(browser, server.root, name)), f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
