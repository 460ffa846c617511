"""The page as a class meets it: by hand, on small and large screens, and through the lessons."""

from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from driving import OVERVIEW, PAPERS_QUERY, Visitor, eventually, like, twistviz
from models import PAPER

import twistviz as tv


def violations(visitor):
    found = Axe().run(visitor.page).response["violations"]
    return [(v["id"], [node["html"][:120] for node in v["nodes"]]) for v in found]


def order_is(visitor, order):
    visitor.page.wait_for_selector(f".tv-magnets[data-status=converged][data-order^={order}]")


def place_on(visitor, plot, value):
    """In the page's pixels, halfway up the first panel."""
    box = visitor.page.locator(f".tv-plot-{plot} .nsewdrag").first.bounding_box()
    x = visitor.graph(plot, f"gd._fullLayout.xaxis.l2p({value})")
    return box["x"] + x, box["y"] + box["height"] / 2


def test_the_first_twist_flips_the_arrows_by_itself_or_by_hand(visitor, server):
    visitor.click("Show me a flip")
    eventually(lambda: visitor.value("theta_deg") < 17)
    order_is(visitor, "opposed")
    visitor.page.get_by_role("button", name="Play θ").wait_for()
    assert visitor.value("theta_deg") == 18
    visitor.page.wait_for_url(like("**?ef=-0.1"))
    visitor.page.go_back()
    eventually(lambda: visitor.value("ef") == 0.2)
    visitor.click("Reset")
    visitor.page.wait_for_url(server.link)
    visitor.page.get_by_role("img", name="θ = 5°, and their magnetisations: aligned").wait_for()
    visitor.message("Drag θ")
    visitor.settle("ef")
    grip = visitor.page.locator(".tv-grip").bounding_box()
    x, y = grip["x"] + grip["width"] / 2, grip["y"] + grip["height"] / 2
    scale = visitor.page.eval_on_selector(".tv-magnets svg", "e => e.getScreenCTM().a")
    visitor.page.mouse.move(x, y)
    visitor.page.mouse.down()
    # From 5° to 18° on a rim of radius 100, foreshortened to 42.
    visitor.page.mouse.move(x - 4.5 * scale, y - 9.3 * scale, steps=6)
    visitor.page.mouse.up()
    order_is(visitor, "opposed")
    eventually(lambda: abs(visitor.value("theta_deg") - 18) < 0.8)
    tips = visitor.page.eval_on_selector_all(
        ".tv-arrow", "all => all.map(e => e.transform.baseVal[0].matrix.a)"
    )
    assert tips == pytest.approx([1, -1], abs=0.02)


def test_a_cursor_moves_before_the_kernel_answers(browser, server):
    visitor, held, holding = Visitor(browser, "about:blank", wait=False), [], False

    def relay(socket):
        kernel = socket.connect_to_server()
        socket.on_message(lambda m: held.append((kernel, m)) if holding else kernel.send(m))

    visitor.page.route_web_socket("**/channels*", relay)
    visitor.page.goto(server.link + PAPERS_QUERY, wait_until="commit")
    visitor.settle(*OVERVIEW)
    holding, target = True, place_on(visitor, "ef", -0.1)
    visitor.page.mouse.move(*place_on(visitor, "ef", 0.2))
    visitor.page.mouse.down()
    visitor.page.mouse.move(*target, steps=5)

    def ring_at_the_hand():
        ring = visitor.page.locator(".tv-plot-ef .shapelayer path[data-index='1']").bounding_box()
        return ring and abs(ring["x"] + ring["width"] / 2 - target[0]) < 2 and ring

    ring = eventually(ring_at_the_hand)
    assert ring["y"] < target[1] - 15 and visitor.value("ef") == 0.2  # up on the peak of J
    visitor.page.mouse.up()
    holding = False
    for kernel, message in held:
        kernel.send(message)
    order_is(visitor, "opposed")
    eventually(lambda: visitor.value("ef") == -0.1)
    assert visitor.graph("ef", "gd._fullLayout.xaxis.range") == pytest.approx([-0.6, 0.6])

    visitor.page.mouse.click(*place_on(visitor, "theta", 30))
    eventually(lambda: abs(visitor.value("theta_deg") - 30) < 0.2)
    visitor.click("Fermi energy: one step down")
    visitor.expect_j(tv.couplings(PAPER.replace(theta_deg=visitor.value("theta_deg")), -0.105).J)
    assert visitor.errors == []
    visitor.leave()


@pytest.mark.slow
def test_the_explanation_large_text_and_axe(visitor):
    page = visitor.page
    visitor.settle(*OVERVIEW)
    assert violations(visitor) == []
    page.get_by_text("Explain", exact=True).click()
    assert all(page.get_by_text(words).is_visible() for words in ("E/area = J", "larger the dot"))
    assert page.locator(".tv-explain section").bounding_box()["height"] > 700
    assert violations(visitor) == []
    page.keyboard.press("Escape")
    assert not page.get_by_text("E/area = J").is_visible()
    assert visitor.graph("fermi", "gd._fullLayout.xaxis._length") > 300
    page.locator(".tv-plot-fermi").get_by_role("button", name="Enlarge this plot").click()
    eventually(lambda: visitor.graph("fermi", "gd._fullLayout.xaxis._length") > 550)
    page.keyboard.press("Escape")
    page.emulate_media(color_scheme="dark")
    paper = "e => getComputedStyle(e).backgroundColor"
    eventually(lambda: page.eval_on_selector(".tv-plot-ef", paper) == "rgb(26, 26, 26)")
    page.emulate_media(color_scheme="light")
    visitor.click("Large text")
    eventually(lambda: visitor.graph("ef", "gd._fullLayout.yaxis.tickfont.size") > 14)
    assert visitor.is_on_screen(".tv-plot-theta")
    assert page.eval_on_selector(".tv-values p", "p => p.scrollWidth <= p.clientWidth")
    visitor.click("Large text")
    visitor.click("More…")
    eventually(lambda: visitor.is_on_screen(".tv-more .tv-which"))
    for tab, plot in (("Components", "components"), ("Texture", "texture")):
        visitor.click(tab)
        visitor.settle(plot)
        assert violations(visitor) == []
    visitor.click("More…")


def test_an_early_export_says_so(visitor):
    visitor.click("Map")
    visitor.type("gM", 0.5)  # slow: a minute for the whole map
    visitor.page.wait_for_url(like("**gM=0.5**"))
    eventually(lambda: visitor.page.inner_text(".tv-plot-map .tv-badge").endswith("angles"))
    visitor.page.locator(".tv-plot-map .tv-canvas").hover()
    with visitor.page.expect_download() as arrival:
        visitor.page.locator(".tv-plot-map [data-title='Save as SVG']").click()
    picture = arrival.value.path().read_text(encoding="utf-8")
    assert "Unfinished: " in picture and "of 91 angles" in picture


@pytest.mark.slow
def test_a_phone(browser, server):
    phone = Visitor(browser, server.link, (390, 664), is_mobile=True, has_touch=True)
    phone.settle("theta")
    for part in (".tv-title", ".tv-lessons", ".tv-set-theta_deg", ".tv-set-ef"):
        assert phone.is_on_screen(part), part
    for part in (".tv-message", ".tv-magnets", ".tv-plot-theta .nsewdrag"):
        assert phone.is_on_screen(part, within=".tv-main"), part
    assert not phone.page.query_selector(".modebar-btn")
    order_is(phone, "aligned")
    phone.page.touchscreen.tap(*place_on(phone, "theta", 18))
    order_is(phone, "opposed")
    theta, finger = phone.value("theta_deg"), phone.context.new_cdp_session(phone.page)
    x, y = place_on(phone, "theta", 35)
    for kind, rise in [("Start", 0), *(("Move", 20 * i) for i in range(1, 9)), ("End", None)]:
        points = [] if rise is None else [{"x": x, "y": y - rise}]
        finger.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    eventually(lambda: phone.page.eval_on_selector(".tv-main", "e => e.scrollTop") > 50)
    assert phone.graph("theta", "gd._fullLayout.xaxis.range") == pytest.approx([0, 45])
    assert phone.value("theta_deg") == theta
    phone.click("Components")
    phone.settle("components")
    eventually(lambda: phone.graph("components", "gd.layout.xaxis2.domain") == [0, 1])
    phone.type("theta_deg", 3)
    phone.click("Texture")
    phone.settle("texture")
    for width, wide in (
        (390, False),
        (1366, True),
        (390, False),
    ):  # a colour bar's margin must not stay behind
        phone.page.set_viewport_size({"width": width, "height": 780})
        size = "gd._fullLayout.xaxis3?._length"
        arranged = f"(gd.layout.meta.variable === 'x') === {str(wide).lower()} && {size} > 240"
        eventually(lambda arranged=arranged: phone.graph("texture", arranged))
    assert phone.errors == []
    phone.leave()


@pytest.mark.slow
def test_the_lesson(visitor, browser, server):
    link = visitor.page.get_by_role("link", name="Guided lesson").evaluate("a => a.href")
    student = Visitor(browser, link)
    page = student.page
    assert not page.locator(".tv-plot-ef .tv-canvas").is_visible()  # it holds the answer
    for number, plot in enumerate(["origin", "components", "components", "ef", "fermi"], 2):
        student.click("Next step")
        page.wait_for_url(like(f"**/lesson?step={number}"))
        page.wait_for_selector(f".tv-plot-{plot}[data-paints]")
    page.go_back()
    page.get_by_role("heading", name="5 of 7").wait_for()
    page.go_forward()
    page.get_by_role("heading", name="6 of 7").wait_for()
    page.wait_for_url(like("**/lesson?step=6"))  # the address of step 5 may have come late
    page.reload()
    student.settle("fermi")
    eventually(lambda: student.value("theta_deg") == 45)
    assert "whole stretch" not in page.content()
    assert violations(student) == []
    page.get_by_role("button", name="They just touch").press("Enter")
    page.locator("[aria-live=polite]", has_text="You predict: They").wait_for()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert "As you predicted" in page.get_by_text("whole stretch").inner_text()
    assert page.get_by_text("whole stretch").is_visible()
    assert page.get_by_text("What do neighbouring pockets do").is_visible()
    page.set_viewport_size({"width": 683, "height": 330})  # a laptop at 200%
    eventually(lambda: student.is_on_screen(".tv-plot-fermi", within=".tv-main"))
    assert student.is_on_screen(".tv-main")
    page.set_viewport_size({"width": 1366, "height": 768})
    student.click("Next step")
    onwards, back = (
        page.get_by_role("link", name=name).evaluate("a => a.href")
        for name in ("On to a real magnet", "Back to the explorer")
    )
    assert back == server.root
    page.goto(onwards)
    student.click("They come to oppose each other")
    order_is(student, "aligned")
    student.type("delta_x", "2,33")
    order_is(student, "opposed")
    student.leave()


@pytest.mark.slow
def test_a_teachers_own_lesson(browser):
    path = Path(__file__).parents[1] / "data" / "lesson-v1.toml"
    with twistviz("--lesson", str(path), "--host", "127.0.0.1", "--max-visitors", "3") as server:
        link = eventually(lambda: server.output().partition("Your lesson is at ")[2].strip())
        student = Visitor(browser, link)
        assert student.page.get_by_text("<b> is no markup").is_visible()
        student.click("Next step")
        student.page.wait_for_url(like("**/lesson?topic=own&step=2"))
        student.page.reload()
        student.page.get_by_role("heading", name="2 of 2. Summary").wait_for()
        student.leave()
