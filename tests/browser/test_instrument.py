"""Every tab, and every control behind "More"."""

import csv
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from driving import OVERVIEW, Visitor, eventually, like
from models import PAPER

import twistviz as tv
from twistviz.explorer import State
from twistviz.explorer._scenes import SCENES
from twistviz.figures._units import units_of

TABS = {
    "Overview": OVERVIEW,
    "Map": ["map"],
    "Components": ["components"],
    "Origin": ["origin"],
    "Bands": ["surfaces", "path"],
    "Moiré": ["moire", "stacking"],
    "Canting": ["canting"],
}
WARM = 0.05  # a temperature at which everything is quick

OVERLAPS = """() => {
  const all = selector => [...document.querySelectorAll(selector)];
  const boxes = all('.tv-root button, .tv-root select, .tv-slider, .tv-plot, .tv-values > div')
    .filter(node => node.checkVisibility()).map(node => [node, node.getBoundingClientRect()]);
  const faults = [];
  for (const [i, [node, a]] of boxes.entries()) {
    if (a.left < 0 || a.right > innerWidth) faults.push(`outside: ${node.className}`);
    for (const [other, b] of boxes.slice(i + 1)) {
      // What is scrolled out of the controls' panel covers nothing.
      if (node.closest('.tv-side') !== other.closest('.tv-side') || node.contains(other)) continue;
      const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
      if (across > 1 && down > 1) faults.push(`${node.className} over ${other.className}`);
    }
  }
  for (const node of all('html, body, #rendered_cells, .tv-side, .tv-more, .tv-values p')) {
    if (node.scrollWidth > node.clientWidth + 1) faults.push(`too wide: ${node.className}`);
  }
  for (const node of all('.tv-canvas').filter(node => node.offsetParent)) {
    if (node._fullLayout.width !== node.clientWidth) faults.push('a plot has not been resized');
  }
  return faults;
}"""


@pytest.fixture
def more(visitor):
    visitor.click("More…")
    visitor.type("kT", WARM)
    visitor.expect_j(tv.couplings(PAPER, kT=WARM).J)
    yield visitor
    visitor.click("More…")


def download(visitor, label):
    with visitor.page.expect_download() as arrival:
        visitor.click(label)
    return arrival.value.path().read_bytes()


@pytest.mark.slow
def test_every_tab_follows_the_sliders_and_fits_every_screen(more):
    for theta, (tab, plots) in enumerate(TABS.items(), 25):
        more.click(tab)
        more.settle(*plots)
        with more.changing(*plots):
            more.type("theta_deg", theta)
        for width, height in [(1920, 1080), (800, 900), (1366, 768)]:
            more.page.set_viewport_size({"width": width, "height": height})
            frame = "document.querySelector('#rendered_cells').offsetWidth"
            more.page.wait_for_function(f"() => {frame} === {width}")
            with suppress(AssertionError):  # plots follow a moment later
                eventually(lambda: more.page.evaluate(OVERLAPS) == [], 10)
            assert more.page.evaluate(OVERLAPS) == [], (tab, width)


def test_the_map(more):
    more.click("Map")
    more.settle("map")
    for label in ("Dz", "|D|/|J|", "Pzz", "J"):
        with more.changing("map"):
            more.click(label)
    box = more.page.locator(".tv-plot-map .nsewdrag").bounding_box()
    more.page.mouse.move(box["x"] + box["width"] * 2 / 3, box["y"] + box["height"] * 3 / 4)
    more.page.locator(".tv-plot-map .hovertext").wait_for()
    more.page.mouse.down()
    more.page.mouse.up()
    eventually(lambda: more.value("theta_deg") == 30 and abs(more.value("ef") + 0.6) < 0.011)


def test_pins_and_fits(more):
    def curves():
        return more.graph("components", "gd.data.filter(t => t.showlegend).map(t => t.name)")

    more.click("Components")
    more.click("Pin these curves")
    more.type("theta_deg", 9)
    for fit in ("matrix method", "least squares"):
        more.page.get_by_label(f"the paper's {fit}").check()
    more.settle("components")
    eventually(lambda: curves() == ["now", "θ = 18°", "matrix method", "least squares"])
    pinned = more.graph("components", "gd.data[1].y[gd.data[1].x.indexOf(0.2)]")
    assert pinned == pytest.approx(tv.couplings(PAPER, kT=WARM).J, rel=2e-5)
    more.click("against θ")
    eventually(lambda: curves() == ["now", "εf = 0.2 t"])
    more.click("Clear pins")
    eventually(lambda: curves() == ["now"])


def test_origin_and_moire(more):
    more.click("Origin")
    more.settle("origin")
    for act in (lambda: more.click("Dz"), more.page.get_by_label("spin texture").check):
        with more.changing("origin"):
            act()
    more.click("Moiré")
    more.settle("moire", "stacking")
    for name in ("delta_x", "delta_y"):
        with more.changing("moire", "stacking"):
            more.drag(name, 0.65)


@pytest.mark.slow
def test_the_fields_move_bands_and_canting(more):
    more.click("Bands")
    more.settle("surfaces", "path")
    for name in ("m1_x", "m1_y", "m1_z", "m2_x", "m2_y", "m2_z"):
        with more.changing("path"):
            more.step(name, "PageUp")
    more.click("Canting")
    more.settle("canting")
    with more.changing("canting"):
        more.type("m2_z", 0.3)


@pytest.mark.slow
def test_every_control_of_the_model(more):
    state = State(kT=WARM)

    def expect(**changes):
        nonlocal state
        state = state.replace(**changes)
        more.expect_j(tv.couplings(state.bilayer, state.ef, state.kT).J)

    for name, share in (("kT", 0.8), ("r0", 0.4), ("t", 0.7)):
        expect(**{name: more.drag(name, share)})
    gM = more.drag("gM", 0.4)
    more.expect_j(tv.couplings(state.bilayer, state.ef, state.kT, method="projected", gM=gM).J)
    more.type("gM", 0)
    for name, index, value in (("spin_frame", 1, "fixed"), ("reciprocal_vectors", 1, "shortest")):
        more.page.select_option(f".tv-set-{name} select", index=index)
        more.page.wait_for_url(like(f"**{name}={value}**"))
        expect(**{name: value})
    more.click("Layer 2")
    for lattice in ("honeycomb", "triangular", "centered rectangular", "rectangular", "oblique"):
        more.page.select_option(".tv-set-lattice select", value=lattice)
        expect(lattice2=lattice.replace(" ", "_"))
    for name in ("a", "b", "c", "t", "t_ud", "offset"):
        expect(**{name + "2": more.drag(name, 0.3)})
    more.click("Layer 1")
    eventually(lambda: more.value("a") == 1)
    expect(a1=more.drag("a", 0.5))
    more.click("Both")


@pytest.mark.slow
def test_scenes(visitor):
    for name, scene in SCENES.items():
        visitor.page.select_option(".tv-scenes select", value=name)
        assert scene.look in visitor.message(name)
        state = State().replace(**scene.settings)
        j = tv.couplings(state.bilayer, state.ef, rtol=1e-4 if state.get("spin_orbit") else 1e-5).J
        visitor.expect_j(j * units_of(state.bilayer).factor)


def test_a_real_magnet(visitor):
    cri3 = tv.materials.cri3(False)
    visitor.page.select_option(".tv-set-material select", value="CrI₃, a real magnet")
    visitor.page.locator(".tv-set-spin_orbit input:checked").click()
    visitor.expect_j(1000 * cri3.layer1.area * tv.couplings(cri3).J)
    assert "meV/cell" in visitor.page.inner_text(".tv-values")
    assert visitor.page.inner_text(".tv-set-delta_z [data-step]") == "Å"
    visitor.settle("dispersions", "fermi")

    def points_at_the_map():  # which takes the place of another plot, in a wider panel
        box = visitor.page.locator(".tv-plot-fermi .nsewdrag").bounding_box()
        visitor.page.mouse.move(
            box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2, steps=2
        )
        return visitor.page.locator(".tv-plot-fermi .hovertext").filter(has_text="J ≈ 0.1").count()

    eventually(points_at_the_map)
    visitor.page.mouse.down()
    visitor.page.mouse.up()
    visitor.page.wait_for_selector(".tv-values[data-status=converged] .tv-antiferromagnetic")
    twisted = cri3.replace(theta_deg=visitor.drag("theta_deg", 0.3))
    visitor.expect_j(1000 * cri3.layer1.area * tv.couplings(twisted).J)


def test_the_texture_follows_its_sliders_and_remembers_the_field(visitor):
    def expect(words):
        text = "gd.layout.title.text + gd.layout.annotations.at(-1).text"
        eventually(lambda: re.search(words, visitor.graph("texture", text)))

    visitor.click("Texture")
    visitor.settle("texture")
    visitor.click("Show me domains")
    expect("Antiferromagnetic islands at 1°.*lowest")
    assert visitor.page.evaluate(OVERLAPS) == []
    visitor.page.locator(".tv-log-theta_deg .noUi-handle").press("End")
    expect("Ferromagnetic at 5°.*lowest")
    visitor.type("field_z", -3)
    expect("Continued.* −1.00")
    visitor.type("field_z", "0,4")
    visitor.page.wait_for_url(like("**field_z=0.4**"))
    visitor.settle("texture")
    expect("Continued.* −1.00")
    visitor.click("Find the lowest")
    expect(r"lowest.* \+1.00")


@pytest.mark.slow
def test_links(more, browser, server):
    more.type("theta_deg", 7.25)
    more.click("Components")
    more.click("Pin these curves")
    more.click("Share…")
    more.click("Copy link")
    link = eventually(more.page.locator(".tv-shared textarea").input_value)
    more.click("Share…")
    more.page.wait_for_url(link)
    other = Visitor(browser, link, wait=False)
    other.settle("components")
    other.expect_j(more.shown())
    assert other.graph("components", "gd.data.length") == 18
    other.page.goto(f"{server.link}?theta_deg=9&kT=<img src=x>")
    assert "kT must be a number, got '<img src=x>'" in other.message("not opened")
    assert other.value("theta_deg") == 5 and not other.page.query_selector(".tv-message img")
    other.leave()


@pytest.mark.slow
def test_saving_loading_and_exports(more):
    def upload(data):
        with more.page.expect_file_chooser() as chooser:
            more.click("Load state")
        chooser.value.set_files({"name": "s.json", "mimeType": "application/json", "buffer": data})

    more.click("Share…")
    more.click("Copy Python")
    (code := more.page.locator(".tv-shared textarea")).wait_for()
    saved = json.loads(download(more, "Save state"))
    upload(json.dumps(saved | {"ef": -0.3}, indent=2).replace("\n", "\r\n").encode("utf-16"))
    j = tv.couplings(PAPER, -0.3, WARM).J
    more.expect_j(j)
    assert not code.is_visible()  # it was for the settings before
    table = download(more, "CSV")
    for data, fault in [
        (json.dumps(saved | {"kT": -1}).encode(), "kT must be"),
        (b" " * 13_000_000, "larger than"),
        (b"", "not valid"),
        (table, "such as a CSV"),
    ]:
        upload(data)
        assert "not loaded" in more.message(fault) and more.value("ef") == -0.3

    rows = list(csv.DictReader(line for line in table.decode().splitlines() if line[0] != "#"))
    here = [float(row["J"]) for row in rows if (row["theta_deg"], row["ef"]) == ("18.0", "-0.3")]
    np.testing.assert_allclose(here, [j, j], rtol=2e-5)
    more.click("Copy Python")
    eventually(lambda: "ef=-0.3, kT=0.05" in code.input_value())
    more.click("Canting")
    more.settle("canting")
    picture = download(more, "SVG").decode()
    assert "J and D prefer" in picture and "Unfinished" not in picture
    assert "θ = 18°, εf = −0.3 t, kT = 0.05 t" in picture
    assert download(more, "PNG").startswith(b"\x89PNG")
    more.click("Share…")
