"""Under θ and εf the page follows the hand from its own table."""

import driving
import numpy as np
import pytest
from driving import STEP

import twistviz as tv
from twistviz.explorer import State
from twistviz.explorer._encoding import packed
from twistviz.explorer._plan import Plan
from twistviz.explorer._static import script
from twistviz.explorer._table import table_of
from twistviz.explorer._work.jobs import Priority

BILAYER = tv.Bilayer(*[tv.lattices.square()] * 2, theta_deg=18)
# The page's messages to the kernel wait in a queue, until `deliver` is called.
CUT_THE_LINE = """() => {
  const send = WebSocket.prototype.send, queue = [];
  WebSocket.prototype.send = function (data) { queue.push([this, data]); };
  window.deliver = () => {
    WebSocket.prototype.send = send;
    for (const [socket, data] of queue) socket.send(data);
  };
}"""


def wait_for_table(visitor):
    visitor.settle(*driving.OVERVIEW)
    visitor.page.wait_for_selector(".tv-root[data-table='91']")


@pytest.mark.parametrize(("name", "step"), [("theta_deg", 0.1), ("ef", 0.005)])
def test_the_page_follows_with_no_kernel_and_converges_at_rest(visitor, name, step):
    visitor.type("ef", -0.1)
    visitor.expect_j(tv.couplings(BILAYER, -0.1).J)
    wait_for_table(visitor)
    visitor.page.evaluate(CUT_THE_LINE)
    try:
        twice = f"async key => [await ({STEP})(key), await ({STEP})(key)]"
        seen = visitor.page.evaluate(twice, [name, "ArrowRight"])
    finally:
        visitor.page.evaluate("deliver()")
    for count, shown in enumerate(seen, 1):
        at = {"theta_deg": 18, "ef": -0.1}
        at[name] += count * step
        j = tv.couplings(BILAYER.replace(theta_deg=at["theta_deg"]), at["ef"], rtol=1e-7).J
        assert abs(float(shown["value"]) - j) <= float(shown["error"]) < 0.1 * abs(j)
        assert "J ≈" in shown["text"] and f"θ = {at['theta_deg']:g}°" in shown["magnets"]
    changed = [a != b for a, b in zip(*(shown["sketches"] for shown in seen), strict=True)]
    assert changed == [True, True, True, name == "theta_deg"]

    visitor.page.wait_for_selector(".tv-followed", state="detached")
    visitor.expect_j(j)
    visitor.settle(*driving.OVERVIEW)
    visitor.page.wait_for_selector(".tv-sketch", state="detached")


def test_no_table_bridges_a_commensurate_angle_or_outlives_its_model(visitor):
    visitor.type("theta_deg", 0.1)
    visitor.expect_j(tv.couplings(BILAYER.replace(theta_deg=0.1), 0.2).J)
    wait_for_table(visitor)
    assert visitor.page.evaluate(STEP, ["theta_deg", "ArrowLeft"]) is None
    visitor.expect_j(tv.couplings(BILAYER.replace(theta_deg=0), 0.2).J)

    visitor.type("delta_z", 1.5)
    apart = BILAYER.replace(theta_deg=0, delta=(0, 0, 1.5))
    visitor.expect_j(tv.couplings(apart, 0.2).J)
    wait_for_table(visitor)
    shown = visitor.page.evaluate(STEP, ["theta_deg", "ArrowRight"])
    j = tv.couplings(apart.replace(theta_deg=0.1), 0.2).J
    assert np.isclose(float(shown["value"]), j, rtol=0, atol=float(shown["error"]))


@pytest.mark.slow
def test_a_ridge_that_slips_between_the_tables_angles_is_within_the_error(browser):
    """The oblique lattice's angles are 2° apart, in which a ridge moves by several kT."""
    plan = Plan(State().replace(lattice="oblique", t_ud=0))
    table = packed(table_of(plan, plan.theta_grid(Priority.PICTURE).compute(), plan.levels))
    angles, page = [21.1, 38.9, 67.3, 121.0, 149.2], browser.new_page()
    read = f"""async ([bytes, angles]) => {{
      {script("arrays.js")}\n{script("table.js")}
      const table = new Table(await unpacked(Uint8Array.from(bytes)));
      const at = (theta, place) => Object.values(table.at({{theta, place}}).quantity('J'));
      return angles.map(theta => table.rows.map(place => at(theta, place)));
    }}""".replace("export ", "")
    values, errors = np.moveaxis(page.evaluate(read, [list(table), angles]), -1, 0)
    page.close()
    exact = np.array(
        [tv.couplings(plan.bilayer.replace(theta_deg=a), plan.levels).J for a in angles]
    )
    assert (abs(values - exact) <= errors).all()
    assert np.median(errors / abs(exact)) < 0.05 and abs(values - exact).max() > 1e-3
