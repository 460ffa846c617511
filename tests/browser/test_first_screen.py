from pathlib import Path

import pytest
from driving import (
    OVERVIEW,
    STEP,
    THOROUGH,
    Visitor,
    eventually,
    free_port,
    jupyterlab,
    like,
    private_jupyter,
    serving,
)
from models import PAPER, twin

import twistviz as tv


def test_the_papers_settings(visitor, server):
    visitor.settle(*OVERVIEW)
    opening = {"theta_deg": 18, "ef": 0.2, "t_ud": 0.1, "delta_x": 0, "delta_y": 0, "delta_z": 1}
    assert {name: visitor.value(name) for name in opening} == opening
    c = tv.couplings(PAPER)
    visitor.expect_j(c.J)
    assert visitor.shown("|D|") == pytest.approx(abs(c.D[2]), rel=1e-3)
    assert visitor.page.inner_text(".tv-values em") == "ferromagnetic"
    assert visitor.graph("ef", "gd._fullLayout.xaxis.range") == pytest.approx([-0.6, 0.6])
    assert visitor.graph("ef", "gd._fullLayout.yaxis.range[1]") < 0.05
    assert visitor.graph("theta", "gd.data[0].y[36]") == pytest.approx(c.J, rel=1e-5)
    assert all(url.startswith((server.root, "blob:", "data:")) for url in visitor.requests)


def test_each_slider_moves_its_plots(visitor):
    visitor.settle(*OVERVIEW)
    with visitor.changing("dispersions", "fermi", "ef", "theta"):
        theta = visitor.drag("theta_deg", 0.2)
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=theta)).J)
    with visitor.changing("fermi", "ef", "theta"):
        ef = visitor.drag("ef", 0.42)
    with visitor.changing("dispersions", "fermi", "ef", "theta"):
        t_ud = visitor.drag("t_ud", 0.4)
    with visitor.changing("ef", "theta"):
        gap = visitor.drag("delta_z", 0.4)
    bilayer = twin(tv.lattices.square(t_ud=t_ud), theta, (0, 0, gap))
    visitor.expect_j(tv.couplings(bilayer, ef).J)

    visitor.settle("ef")
    before = visitor.picture("ef")
    dx = visitor.drag("delta_x", 0.7)
    assert "That is physics" in visitor.page.inner_text(".tv-sliding")
    assert visitor.picture("ef") == before
    visitor.click("Jump to θ = 0")
    visitor.expect_j(tv.couplings(bilayer.replace(theta_deg=0, delta=(dx, 0, gap)), ef).J)
    with visitor.changing("ef"):
        dy = visitor.drag("delta_y", 0.7)
    with visitor.changing("ef"):
        dx = visitor.drag("delta_x", 0.55)
    visitor.expect_j(tv.couplings(bilayer.replace(theta_deg=0, delta=(dx, dy, gap)), ef).J)


def test_typed_values_are_kept_exactly(visitor):
    visitor.type("theta_deg", 71.234)
    visitor.type("ef", -0.1017)
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=71.234), -0.1017).J)
    assert (visitor.value("theta_deg"), visitor.value("ef")) == (71.234, -0.1017)
    assert visitor.page.inner_text(".tv-values em") == "antiferromagnetic"


@pytest.mark.slow
def test_the_keyboard_and_a_burst_of_changes(visitor):
    for _ in range(30):
        visitor.page.get_by_role("slider", name="θ twist").press("ArrowRight")
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=21)).J)
    assert visitor.value("theta_deg") == 21


def test_a_refused_value_springs_back(visitor):
    visitor.type("delta_z", -1)
    fault = visitor.page.locator(".tv-set-delta_z .tv-fault p")
    assert fault.inner_text() == "Δz must not be negative, got -1."
    eventually(lambda: visitor.value("delta_z") == 1)


def test_numbers_as_people_type_them(visitor):
    for name, text, value in [("ef", "−0,1", -0.1), ("theta_deg", "π/20", 9), ("t_ud", "1/5", 0.2)]:
        visitor.type(name, text)
        eventually(lambda name=name, value=value: visitor.box(name).input_value() == f"{value:g}")
    visitor.expect_j(tv.couplings(twin(tv.lattices.square(t_ud=0.2), 9), -0.1).J)
    handle = visitor.page.get_by_role("slider", name="Fermi energy")
    eventually(lambda: handle.get_attribute("aria-valuetext") == "-0.1")


@pytest.mark.slow
def test_a_link_survives_slow_messages(browser, server):
    """What the page sends is held back, and arrives long after the kernel has moved on."""
    visitor, held, holding = Visitor(browser, "about:blank", wait=False), [], True

    def relay(socket):
        kernel = socket.connect_to_server()

        def pass_on(message):
            update = '"method":"update"' if isinstance(message, str) else b'"method":"update"'
            held.append((kernel, message)) if holding and update in message else kernel.send(
                message
            )

        socket.on_message(pass_on)

    visitor.page.route_web_socket("**/channels*", relay)
    visitor.page.goto(f"{server.link}?t_ud=0.5&ef=2.2&kT=0.05", wait_until="commit")
    expected = tv.couplings(twin(tv.lattices.square(t_ud=0.5)), 2.2, 0.05).J
    visitor.settle("ef")
    visitor.expect_j(expected)
    assert held == []  # the page echoes nothing, so no delay can matter
    visitor.step("theta_deg")
    eventually(lambda: visitor.page.evaluate("1") and held)
    holding = False
    for kernel, message in held:
        kernel.send(message)
    visitor.page.wait_for_url(like("**?theta_deg=18.1&t_ud=0.5&ef=2.2&kT=0.05"))
    visitor.leave()


def test_a_failure_keeps_the_last_picture(visitor):
    visitor.click("Canting")
    visitor.settle("canting")
    before = visitor.graph("canting", "gd._fullData[0].y.join()")
    visitor.click("More…")
    visitor.type("m2_x", 0)
    assert visitor.message("must not be zero").count(". ") == 0
    visitor.page.wait_for_selector(".tv-plot-canting[data-status=stale]")
    assert visitor.graph("canting", "gd._fullData[0].y.join()") == before
    visitor.type("kT", 0.001)
    visitor.type("delta_z", 0)
    assert "at Δz = 0" in (message := visitor.message("too many to finish"))
    assert "rtol" not in message and visitor.shown() is None
    visitor.click("More…")


def test_zoom_survives_updates(visitor):
    box = visitor.page.locator(".tv-plot-ef .nsewdrag").first.bounding_box()
    y = box["y"] + box["height"] / 2
    visitor.page.mouse.move(box["x"] + 0.2 * box["width"], y)
    visitor.page.mouse.down()
    visitor.page.mouse.move(box["x"] + 0.6 * box["width"], y, steps=5)
    visitor.page.mouse.up()
    eventually(lambda: visitor.graph("ef", "gd._fullLayout.xaxis.range[1]") < 0.2)
    visitor.type("theta_deg", 9)
    visitor.type("ef", 1.5)
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=9), 1.5).J)
    visitor.settle("ef")
    assert visitor.graph("ef", "gd._fullLayout.xaxis3.range") == pytest.approx(
        [-0.36, 0.12], abs=0.01
    )
    # As slowly as a busy page sees it.
    visitor.page.mouse.dblclick(box["x"] + 50, y, delay=200)
    eventually(lambda: visitor.graph("ef", "gd._fullLayout.xaxis.range[1]") > 1.5)
    visitor.step("theta_deg")  # so that the kernel has seen all that the clicks sent
    eventually(lambda: visitor.value("theta_deg") == 9.1)
    assert visitor.value("ef") == 1.5


def test_play_and_snap(visitor):
    visitor.click("Play θ")
    eventually(lambda: visitor.value("theta_deg") >= 20)
    visitor.click("Pause")
    visitor.page.get_by_role("button", name="Play θ").wait_for()
    visitor.type("theta_deg", 36)
    visitor.click("Snap to commensurate")
    assert "holds 5 of" in visitor.message("36.87")
    visitor.page.locator(".tv-sliding").filter(has_text="share reciprocal vectors").wait_for()


@pytest.mark.slow
def test_loads_in_a_row_freeze_no_plot(browser, server):
    visitor, sizes = Visitor(browser, "about:blank", wait=False), []
    visitor.page.on(
        "websocket", lambda ws: ws.on("framereceived", lambda frame: sizes.append(len(frame)))
    )
    for _ in range(20 if THOROUGH else 2):
        sizes.clear()
        visitor.page.goto(server.link, wait_until="commit")
        visitor.page.wait_for_selector(".tv-plot-theta[data-paints]")
        with visitor.changing(*OVERVIEW):
            visitor.step("theta_deg", "PageUp")
        assert sum(size > 1e6 for size in sizes) == 1  # plotly.js
    assert not any("plotly" in url for url in visitor.requests)
    visitor.leave()


def works(visitor, ef=0.2):
    visitor.settle("dispersions", "fermi", "ef")
    visitor.page.wait_for_selector(".tv-plot-theta[data-paints]")
    with visitor.changing(*OVERVIEW):
        visitor.drag("theta_deg", 0.2)
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=visitor.value("theta_deg")), ef).J)
    visitor.leave()


@pytest.mark.slow
def test_under_plain_voila(browser, tmp_path):
    options = ["--no-browser", "--Voila.ip=127.0.0.1", f"--port={free_port()}"]
    checkout = Path(__file__).parents[2]
    with serving(
        "voila",
        "apps/explorer.ipynb",
        *options,
        cwd=checkout,
        environment=private_jupyter(tmp_path),
    ) as voila:
        works(Visitor(browser, voila.link), ef=-0.1)


@pytest.mark.slow
def test_in_jupyterlab(browser, tmp_path):
    with jupyterlab(browser, tmp_path, "import twistviz as tv\ntv.Explorer()") as visitor:
        visitor.settle(*OVERVIEW)
        page = visitor.page
        page.locator(".tv-root").evaluate("root => root.scrollIntoView({block: 'end'})")
        for part in (
            ".tv-tabs",
            ".tv-set-theta_deg",
            ".tv-set-t_ud",
            ".tv-plot-ef",
            ".tv-plot-theta",
        ):
            assert visitor.is_on_screen(part, within=".jp-WindowedPanel-outer"), part
        paper = page.locator(".tv-plot-ef").evaluate("e => getComputedStyle(e).backgroundColor")
        assert paper == "rgb(26, 26, 26)"
        page.wait_for_selector(".tv-root[data-table='91']")
        assert "J ≈ −0.0135" in page.evaluate(STEP, ["theta_deg", "ArrowRight"])["text"]
        eventually(lambda: visitor.value("theta_deg") == 18.1)
        visitor.type("theta_deg", 12)
        visitor.click("Share…")
        visitor.click("Copy as a cell")
        names = {}
        cell = eventually(page.locator(".tv-shared textarea").input_value)
        exec(cell.replace("tv.Explorer", "made = tv.Explorer"), names)
        assert names["made"].bilayer == PAPER.replace(theta_deg=12)
        works(visitor)
