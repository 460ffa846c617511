"""The explorer from Python, with a stand-in for the browser."""

import re
import threading

import numpy as np
import pytest
from driving import THOROUGH, eventually
from models import PAPER, SQUARE, kagome, twin

import twistviz as tv
from twistviz import _control
from twistviz.explorer._state import CHOICES
from twistviz.explorer._work import background, jobs
from twistviz.explorer._work.running import Job
from twistviz.formats._records import layer_arguments


def shown(explorer):
    """Tell it what the page would, and wait for the view's last picture."""
    session = explorer._session
    session._on_open(None)
    view = session._views[explorer.state.view]
    for plot in view.plots:
        plot._receive(None, {"kind": "shown"}, [])
        plot._receive(None, {"kind": "painted"}, [])
    eventually(
        lambda: session.worker.failure() or all(plot._last[1] == "converged" for plot in view.plots)
    )
    assert session.worker.failure() is None and not session._message.widget.value
    return view


@pytest.fixture
def explorer():
    made = tv.Explorer(kT=0.1)
    yield made
    made.close()


def test_reading_and_setting(explorer, tmp_path):
    explorer.set(theta_deg=9, ef=-0.1)
    assert explorer.bilayer == PAPER.replace(theta_deg=9)
    assert explorer.couplings.J == tv.couplings(explorer.bilayer, -0.1, 0.1).J
    assert explorer.curve.J[explorer.curve.ef == -0.1] == pytest.approx(
        explorer.couplings.J, rel=2e-5
    )
    state = explorer.state
    explorer.save(path := tmp_path / "state.json")
    with pytest.raises(FileExistsError):
        explorer.save(path)
    with pytest.raises(ValueError, match="kT"):
        explorer.set(theta_deg=3, kT=-1)
    assert explorer.state == state
    explorer.bilayer = twin(kagome())
    assert explorer._session._controls._sliders["t_ud"]._slider.disabled
    explorer.load(path)
    assert explorer.state == state and explorer.link().endswith("?theta_deg=9.0&ef=-0.1&kT=0.1")


@pytest.mark.parametrize(
    "bilayer",
    [
        twin(tv.lattices.oblique(t_ud=(0.1j, 0.2)), 0, (0.2, 0, 1)),
        tv.Bilayer(kagome(), SQUARE),
        twin(SQUARE, hopping=tv.RadialHopping(lambda r: np.exp(-r))),
    ],
)
def test_the_snippet_reproduces_the_numbers(bilayer, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    explorer, names = tv.Explorer(bilayer, kT=0.4), {}
    explorer.save("twistviz-state.json")
    exec(explorer.snippet(), names)
    assert names["c"].J == explorer.couplings.J and "Couplings" in capsys.readouterr().out
    np.testing.assert_allclose(
        names["against_ef"].J, explorer.curve.J, atol=2 * explorer.curve.error.max()
    )


# These two compute 91 angles, which takes most of the time.
@pytest.mark.parametrize(
    "view", [v for v in CHOICES["view"] if THOROUGH or v not in ("overview", "map")]
)
@pytest.mark.parametrize(
    "bilayer, settings",
    [
        (tv.Bilayer(kagome(), tv.lattices.triangular(a=1.13)), {"kT": 0.5}),
        (
            twin(
                tv.lattices.square(3.9e-10, 800, 50), 0, (0, 0, 3e-10), tv.SlaterKoster(10, 4e-10)
            ),
            {"kT": 200, "ef": 100, "m1_x": 40},
        ),
        (twin(SQUARE, hopping=tv.SlaterKoster(0)), {}),
        (twin(tv.lattices.square(t=0, t_ud=0)), {"kT": 0.1, "ef": 0}),
        (PAPER, {"ef": 4, "kT": 0.05, "spin_texture": True}),
    ],
    ids=["unlike", "other units", "uncoupled", "no bands", "empty"],
)
def test_every_view_takes_odd_models(view, bilayer, settings):
    explorer = tv.Explorer(bilayer, view=view, **settings)
    assert all(plot._last[0] for plot in shown(explorer).plots)
    explorer.close()


def test_only_the_visible_view_computes(explorer):
    assert explorer._session.worker.latest("ef") is None
    explorer.set(view="bands")
    shown(explorer)
    eventually(lambda: explorer._session.worker.result(jobs.ef_job(explorer.state)))
    assert {job.kind for job in explorer._session.worker._wanted} == {"ef"}


def test_the_latest_wish_cancels_the_running_job():
    started, done = threading.Event(), []

    def endless():
        started.set()
        while True:
            _control.checkpoint()

    worker = background.Worker(lambda: None)
    worker.want([Job("a", 0, endless)])
    assert started.wait(30)
    jobs = [Job("a", i, lambda i=i: done.append(i) or (i,)) for i in range(1, 50)]
    with worker._lock:
        for job in jobs:
            worker.want([job])
    eventually(lambda: worker.result(jobs[-1]))
    assert done == [49]


def test_results_are_kept_within_a_budget():
    worker = background.Worker(lambda: None)
    jobs = [Job("a", i, lambda: (np.zeros(10**6),)) for i in range(20)]
    for job in jobs:
        worker.want([job])
        eventually(lambda job=job: worker.result(job))
    assert 2 <= sum(worker.result(job) is not None for job in jobs) <= 6


def test_the_page_says_what_it_adjusts_in_its_own_words(explorer):
    session = explorer._session
    session.change(t=0.001, t_ud=0)
    assert session._message.text.startswith("To fit the new bands, the page changed εf from 0.2 to")
    assert (
        "kT from 0.1 to" in session._message.text
        and "M₁ from (0.05, 0, 0)" in session._message.text
    )
    session.change(delta_z=-1)
    assert session._message.text == "Δz must not be negative, got -1."
    session.change(a2=0)
    assert session._message.text == "layer 2's a must be positive, got 0."


def test_a_typed_fault_stays_beside_its_box(explorer):
    slider = explorer._session._controls._sliders["ef"]
    slider._box.value = "−0,1 t"
    assert explorer.state.ef == -0.1 and slider._box.value == "-0.1"
    for text, fault in (("<b>1", "got &#x27;&lt;b&gt;1&#x27;"), ("50", "εf must be from")):
        slider._box.value = text
        assert fault in slider._fault.value and slider._box.value == "-0.1"
    assert explorer.state.ef == -0.1
    explorer.set(ef=0)
    assert slider._fault.value == ""


def test_the_splitting(explorer):
    zero = explorer.couplings
    explorer.set(gM=1)
    expected = tv.couplings(PAPER, 0.2, 0.1, 1e-3, "projected", gM=1)
    assert explorer.couplings.J == expected.J != pytest.approx(zero.J, rel=0.5)
    assert explorer.curve.J[explorer.curve.ef == 0.2] == pytest.approx(expected.J, rel=2e-3)
    assert explorer.state.fields == ((1, 0, 0), (1, 0, 0))


@pytest.mark.parametrize("view", CHOICES["view"])
def test_every_view_shows_a_real_magnet_or_says_why_not(view):
    explorer = tv.Explorer(material="cri3", spin_orbit=False, kT=0.05, delta_x=2.33, view=view)
    explorer.set(theta_deg=2 * (view == "texture"))
    specs = [plot._last[0] for plot in shown(explorer).plots]
    explorer.close()
    if view in ("map", "origin"):
        assert not specs[0]["data"] and len(specs[0]["layout"]["annotations"][0]["text"]) > 100
        return
    words = " ".join(str(spec["layout"]) for spec in specs)
    assert all(spec["data"] for spec in specs) and not re.search(r"\((1/)?[ta]\)|g²V²", words)
    if view == "overview":
        bands, stacking, _, along_theta = specs
        assert "gap 1.57 eV" in bands["layout"]["title"]["text"]
        assert stacking["data"][0]["z"].min() == pytest.approx(-0.29, abs=0.01)
        assert along_theta["data"][0]["y"][[0, 6]] == pytest.approx([-0.105, -0.1135], abs=1e-3)


def test_the_snippet_builds_a_real_magnet():
    cri3 = tv.materials.cri3(False)
    copy = tv.Layer(**layer_arguments(cri3.layer1))
    for bilayer in (cri3, cri3.replace(layer2=copy)):
        names = {}
        exec(tv.Explorer(bilayer).snippet().partition("energies =")[0], names)
        assert names["bilayer"] == cri3 and pytest.approx(-3.6731e-6, rel=1e-4) == names["c"].J
