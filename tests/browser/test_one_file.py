"""The exported page, from file:// and with the network off."""

import driving
import numpy as np
import pytest

import twistviz as tv
from twistviz.cli import main

HOSTILE = "</script><img src=x onerror=\"document.title='ran'\"> {title} <!--"
LESSON = f"""
[[step]]
title = '''{HOSTILE}'''
link = "?bilayer=served&theta_deg=18&ef=-0.1"
text = '''{HOSTILE}'''
predict = "Which way?"
choices = ['''{HOSTILE}''', "The other"]
right = "The other"
hide_curves = true
answer = '''{HOSTILE}'''
[[step]]
title = "It needs another tab"
link = "?bilayer=served&view=origin"
[[step]]
title = "It needs another slider"
link = "?bilayer=served"
task = "Drag Δx."
[[step]]
title = "The map"
link = "?bilayer=served&view=map&theta_deg=30&ef=0.3"
"""
SIZES = {
    "laptop": {"size": (1366, 768)},
    "phone": {"size": (390, 780), "is_mobile": True, "has_touch": True},
}
# Types both numbers, and reads each card's value and error once they have been redrawn.
READ_AT = """async points => {
  const found = [];
  for (const point of points) {
    document.querySelectorAll('.tv-slider .widget-text input').forEach((box, i) => {
      if (i > 1) return;
      box.value = point[i];
      box.dispatchEvent(new Event('change'));
    });
    await new Promise(next => setTimeout(() => requestAnimationFrame(next)));
    const cards = [...document.querySelectorAll('[data-quantity]')];
    found.push(cards.map(({dataset}) => [dataset.value, dataset.error].map(parseFloat)));
  }
  return found;
}"""


@pytest.fixture(scope="module")
def bilayer():
    """The paper's, with a complex t↑↓, which has no slider: three tables are made and not nine."""
    layer = tv.lattices.square(t_ud=0.1 * np.exp(0.3j))
    return tv.Bilayer(layer, layer)


@pytest.fixture(scope="module")
def link(bilayer, browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    tv.save_bilayer(bilayer, folder / "stack.json")
    (folder / "lesson.toml").write_text(LESSON, encoding="utf-8")
    files = ["--open", folder / "stack.json", "--lesson", folder / "lesson.toml"]
    words = ["export", *files, "--title", HOSTILE, "--quiet", "-o", folder / "page.html"]
    assert main(list(map(str, words))) == 0
    return (folder / "page.html").as_uri()


@pytest.fixture(params=SIZES)
def reader(request, browser, link):
    visitor = driving.Visitor(browser, link, wait=False, offline=True, **SIZES[request.param])
    visitor.page.get_by_role("button", name="The other").wait_for()
    yield visitor
    assert visitor.errors == []
    assert [url for url in visitor.requests if not url.startswith(("data:", "blob:"))] == [link]
    visitor.leave()


def exact(bilayer, theta, ef):
    c = tv.couplings(bilayer.replace(theta_deg=theta), ef, rtol=1e-7)
    return c.J, np.linalg.norm(c.D), c.P[2, 2]


def test_numbers_between_the_grids_points_are_right_within_their_errors(reader, bilayer):
    rng, page = np.random.default_rng(reader.page.viewport_size["width"]), reader.page
    page.evaluate("document.querySelector('.tv-root').dataset.hand = 'moving'")  # drawn quickly
    anywhere = rng.uniform([0.1, -2], [45, 2], (8, 2))
    on_the_ridge = rng.uniform([5, -0.15], [20, 0.03], (8, 2))
    points = [*np.vstack([anywhere, on_the_ridge]).round(3).tolist(), [0, 0.203], [0.1, 0.203]]
    values, errors = np.moveaxis(page.evaluate(READ_AT, points), -1, 0)
    expected = np.array([exact(bilayer, *point) for point in points])
    assert (abs(values - expected) <= errors).all()
    assert np.median(errors[:, 0] / abs(expected[:, 0])) < 0.02
    assert abs(expected[-2, 0] - expected[-1, 0]) > 10 * errors[-2:, 0].max()  # 0° is off the curve
    assert "(interpolated)" in page.inner_text("[data-quantity=J]")

    assert np.isnan(page.evaluate(READ_AT, [[np.degrees(np.arctan(3 / 4)), 0.2]])).all()
    assert "commensurate angle is not in this file" in page.inner_text("[data-quantity=J]")

    page.locator("[data-name=delta_z] [type=range]").press("ArrowRight")
    ((j, error), *_), *_ = page.evaluate(READ_AT, [["12,3", "−0.0512"]])
    assert abs(j - exact(bilayer.replace(delta=(0, 0, 1.4)), 12.3, -0.0512)[0]) <= error
    page.evaluate(READ_AT, [[50, 0.2]])
    page.locator("[data-name=theta] .widget-text input").fill("50")
    page.keyboard.press("Enter")
    assert "from 0 to 45" in page.inner_text("[data-name=theta] .tv-fault")


def test_the_lesson_stays_text_and_the_pictures_are_true(reader, bilayer):
    page = reader.page
    assert page.inner_text(".tv-words") == f"1 of 2. {HOSTILE}\n\n{HOSTILE}"
    assert page.title() == page.inner_text(".tv-head h1") == HOSTILE
    assert not page.locator(".tv-plot-ef .tv-canvas").is_visible()
    reader.click(HOSTILE)
    assert f"Not as you predicted. {HOSTILE}" in page.text_content(".tv-outcome")
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    reader.settle(*driving.OVERVIEW)
    assert page.get_attribute(".tv-magnets", "data-order") == "opposed"
    page.wait_for_function(
        "document.querySelector('.tv-plot-dispersions .tv-canvas').layout.meta.theta === 18"
    )
    twisted = bilayer.replace(theta_deg=18)
    ef, j = reader.graph("ef", "[[...gd.data[0].x], [...gd.data[0].y]]")
    assert j == pytest.approx(tv.couplings(twisted, ef).J, abs=2e-4 * max(map(abs, j)))
    lines = reader.graph("fermi", "gd.data.slice(2).map(t => t.x.map((x, i) => [x, t.y[i]]))")
    for points, layer, band in zip(lines, np.repeat(twisted.layers, 2), [0, 1, 0, 1], strict=False):
        q = np.array(points)[~np.isnan(points).any(axis=1)]
        assert len(q) > 100 and layer.bands(q)[:, band] == pytest.approx(-0.1, abs=3e-3)
    for layer in twisted.layers:
        assert abs(layer.bands(lines[4]) + 0.1).min(axis=1).max() < 5e-3

    reader.click("Next step")
    reader.settle("map")
    assert reader.graph("map", "gd.layout.shapes[0].xanchor") == 30
    theta, ef, j = reader.graph(
        "map", "(({x, y, customdata: z}) => [x[70], y[400], z[400][70]])(gd.data[0])"
    )
    assert j == pytest.approx(exact(bilayer, theta, ef)[0], rel=2e-3)
