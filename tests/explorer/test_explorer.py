"""The explorer from Python, with a stand-in for the browser."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from driving import OVERVIEW, THOROUGH
from models import PAPER, SQUARE, kagome, twin
from screen import Screen

import twistviz as tv
from twistviz._control import TooSlow
from twistviz.explorer._state import CHOICES
from twistviz.explorer._work import grid
from twistviz.explorer._work.jobs import Priority
from twistviz.formats._records import layer_arguments

CRI3 = tv.materials.cri3(spin_orbit=False)
PER_CELL = 1000 * CRI3.layer1.area
# Warm, so that its doped points are quick.
WARM_CRI3 = {"material": "cri3", "spin_orbit": False, "kT": 0.1}


def at_0_and_30_degrees():
    return [PER_CELL * tv.couplings(CRI3.replace(theta_deg=a), 0, 0.1, 1e-3).J for a in (1e-3, 30)]


def figures_of(explorer):
    """The finished figures of its view, by name."""
    with Screen(explorer).settled() as screen:
        assert screen.text("tv-message") == ""
    assert {figure["status"] for figure in screen.figures.values()} == {"converged"}
    return screen.figures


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
    assert Screen(explorer).box("t_ud").disabled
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
    figures = figures_of(tv.Explorer(bilayer, view=view, **settings))
    assert all("layout" in figure for figure in figures.values())


def test_only_the_visible_view_computes(explorer, monkeypatch):
    calls = []
    monkeypatch.setattr(grid, "couplings", lambda *a, **k: calls.append(a) or tv.couplings(*a, **k))
    explorer.set(view="bands", theta_deg=7)
    assert calls == []
    assert Screen(explorer).settled().shown_j() == pytest.approx(explorer.couplings.J, rel=1e-4)
    assert [call[0].theta_deg for call in calls] == [7]


def test_the_page_gets_over_a_lack_of_memory(explorer, monkeypatch):
    def once_too_large(*arguments, **options):
        monkeypatch.undo()
        raise MemoryError

    monkeypatch.setattr(grid, "couplings", once_too_large)
    explorer.set(view="canting")
    screen = Screen(explorer).settled()
    assert "out of memory. Move a control" in screen.text("tv-message") and not screen.shown_j()
    assert screen.figures["canting"]["status"] == "converged"  # which was next in line
    screen.box("ef").value = "0.3"  # the same curve as before
    assert screen.settled().text("tv-message") == ""
    assert screen.shown_j() == pytest.approx(tv.couplings(PAPER, 0.3, 0.1).J, rel=1e-4)


def test_the_page_says_what_it_adjusts_in_its_own_words(explorer):
    explorer.set(view="bands", t_ud=0)
    screen = Screen(explorer)
    screen.click("More…")
    screen.box("t").value = "0.001"
    message = screen.settled().text("tv-message")
    assert message.startswith("To fit the new bands, the page changed εf from 0.2 to")
    assert "kT from 0.1 to" in message and "M₁ from (0.05, 0, 0)" in message
    screen.box("delta_z").value = "-1"
    assert screen.text("tv-set-delta_z").endswith("Δz must not be negative, got -1.")
    screen.find("tv-which")[0].value = "2"
    screen.box("a").value = "0"
    assert screen.text("tv-set-a").endswith("layer 2's a must be positive, got 0.")


def test_a_typed_fault_stays_beside_its_box(explorer):
    explorer.set(view="bands")
    screen = Screen(explorer)
    (box := screen.box("ef")).value = "−0,1 t"
    assert explorer.state.ef == -0.1 and box.value == "-0.1"
    for text, fault in (("<b>1", "got '<b>1'"), ("50", "εf must be from")):
        box.value = text
        assert fault in screen.text("tv-set-ef") and box.value == "-0.1"
    assert explorer.state.ef == -0.1
    explorer.set(ef=0)
    assert screen.text("tv-fault") == ""


def test_the_map_holds_the_couplings():
    heatmap = figures_of(tv.Explorer(kT=0.3, view="map", map_quantity="D_z"))["map"]["data"][0]
    assert heatmap["x"] == pytest.approx(np.linspace(0, 45, 181))
    for column in (1, 72, 151):
        c = tv.couplings(PAPER.replace(theta_deg=heatmap["x"][column]), heatmap["y"], 0.3)
        assert (abs(heatmap["customdata"][:, column] - c.D[:, 2]) <= 3 * c.error).all()
        assert abs(c.D[:, 2]).max() > 10 * c.error.max()


@pytest.mark.parametrize(
    "settings, factor", [({"kT": 0.1}, 1), (WARM_CRI3 | {"theta_deg": 10}, PER_CELL)]
)
def test_the_origin_adds_up_to_j(settings, factor):
    explorer = tv.Explorer(view="origin", **settings)
    figure, j = figures_of(explorer)["origin"], factor * explorer.couplings.J
    heatmap, title = figure["data"][0], figure["layout"]["title"]["text"]
    assert heatmap["customdata"].sum() * np.diff(heatmap["x"])[0] ** 2 == pytest.approx(j, rel=0.02)
    assert -float(re.search(r"adds up to −([\d.]+)", title)[1]) == pytest.approx(j, rel=0.02)


def test_the_splitting(explorer):
    zero = explorer.couplings
    explorer.set(gM=1)
    expected = tv.couplings(PAPER, 0.2, 0.1, 1e-3, "projected", gM=1)
    assert explorer.couplings.J == expected.J != pytest.approx(zero.J, rel=0.5)
    assert explorer.curve.J[explorer.curve.ef == 0.2] == pytest.approx(expected.J, rel=2e-3)
    assert explorer.state.fields == ((1, 0, 0), (1, 0, 0))


@pytest.mark.parametrize("view", ["components", "bands", "moire", "canting", "texture"])
def test_the_views_show_a_real_magnet_in_its_units(view):
    explorer = tv.Explorer(**WARM_CRI3, delta_x=2.33, view=view, against="theta_deg")
    explorer.set(theta_deg=2 * (view == "texture"))
    for figure in figures_of(explorer).values():
        assert figure["data"] and not re.search(r"\((1/)?[ta]\)|g²V²", str(figure["layout"]))


def test_a_real_magnet_is_shown_against_its_doping():
    explorer = tv.Explorer(**WARM_CRI3, theta_deg=10)
    with Screen(explorer).settled() as screen:
        bands, stacking, doped, twisted = map(screen.figures.get, OVERVIEW)
        assert "gap 1.57 eV" in bands["layout"]["title"]["text"]
        assert stacking["data"][0]["z"].min() == pytest.approx(-0.29, abs=0.01)
        assert twisted["data"][0]["y"][[0, 6]] == pytest.approx(at_0_and_30_degrees(), rel=2e-3)
        assert "D and P are zero" in str(doped["layout"]) and len(twisted["data"]) == 1
        (curve,) = doped["data"]
        assert curve["x"] == pytest.approx(np.arange(-5, 6), abs=0.01)

        screen.click("Share…")
        screen.click("CSV")
        lines = screen.settled().downloads[0].decode().splitlines()
        rows = list(csv.DictReader(line for line in lines if line[0] != "#"))[:11]
        assert [float(row["doping"]) for row in rows] == pytest.approx(curve["x"])
        assert [float(row["J"]) for row in rows] == pytest.approx(curve["y"])
        assert any('"J": "meV/cell"' in line for line in lines)
        for i in (2, 8):
            screen.tell(screen.find("tv-plot-ef")[0], kind="move", place=i - 5, number=i)
            ef = explorer.state.ef
            assert ef == float(rows[i]["ef"])
            assert tv.doping(CRI3.layer1, ef, 0.1).per_cm2 == pytest.approx(
                (i - 5) * 1e13, rel=0.01
            )
            j = PER_CELL * tv.couplings(explorer.bilayer, ef, 0.1, 1e-3).J
            assert curve["y"][i] == pytest.approx(j, rel=0.01)

        # With no twist J is off the curve: the plot says why, and its scale holds both.
        explorer.set(ef=0, theta_deg=0, delta_x=2.33)
        layout = screen.settled().figures["theta"]["layout"]
        low, high = layout["yaxis"]["range"]
        assert low < -0.1 < 0.07 < screen.shown_j() < high and "Ring: exactly 0°" in str(layout)


def test_a_texture_leaves_the_page_as_a_table_as_ovf_and_as_python(tmp_path):
    explorer, names = tv.Explorer(**WARM_CRI3, delta_z=6.6, view="texture"), {}
    with Screen(explorer) as screen:
        screen.click("Share…")
        screen.click("OVF")
        assert "needs a small twist" in screen.settled().text("tv-message")
        explorer.set(theta_deg=1.5)
        figure = screen.settled().figures["texture"]
        screen.click("CSV")
        screen.click("OVF")
        exec(explorer.snippet(), names)
    found, (table, archive) = names["found"], screen.downloads
    assert found.state.capitalize() in figure["layout"]["title"]["text"]
    assert found.state.endswith("islands") and "(nm)" in str(figure["layout"]["xaxis"])
    header, *rows = (line for line in table.decode().splitlines() if line[0] != "#")
    assert header == "x,y,m1_x,m1_y,m1_z,m2_x,m2_y,m2_z,J"
    j = PER_CELL * np.trace(found.coupling, axis1=2, axis2=3) / 3
    expected = np.dstack([found.positions / 10, found.m1, found.m2, j]).reshape(-1, 9)
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), expected, rtol=1e-6, atol=1e-6)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        for path in tv.save_ovf(found, tmp_path / "texture", 6.6):
            assert files.read(path.name) == path.read_bytes()


def test_near_sixty_degrees_the_page_maps_that_family():
    explorer = tv.Explorer(**WARM_CRI3, theta_deg=61, view="moire")
    figure = figures_of(explorer)["stacking"]
    (heatmap,), flipped = figure["data"], CRI3.replace(theta_deg=60)
    assert "at θ = 60°" in str(figure["layout"])
    for i in (80, 140):  # the centre, and a place on the x axis
        x, twist = heatmap["x"][i], np.radians(1)
        slid = flipped.replace(delta=(x - x * np.cos(twist), x * np.sin(twist), CRI3.delta[2]))
        assert heatmap["z"][80, i] == pytest.approx(
            PER_CELL * tv.couplings(slid, 0, 0.1, 1e-2).J, abs=0.02
        )


def test_a_saved_layers_warning_is_on_the_page():
    (path,) = (Path(__file__).parents[1] / "data").glob("*warn*.json")
    with (
        warnings.catch_warnings(action="ignore"),
        Screen(tv.Explorer(path, view="bands")) as screen,
    ):
        assert "Warning: " in screen.text("tv-side")


def test_a_grid_goes_from_coarse_to_fine():
    made = grid.Grid(Priority.PICTURE, CRI3, range(13), [(ef,) for ef in range(11)])
    places = [(job.args[1], *job.args[2]) for job in made.jobs(lambda job: (0.0, "done"))]
    assert set(places[:9]) == {(theta, ef) for theta in (0, 6, 12) for ef in (0, 5, 10)}
    assert sorted(places) == list(np.ndindex(13, 11))


def test_a_real_magnets_map():
    explorer = tv.Explorer(**WARM_CRI3, view="map")
    with Screen(explorer).settled() as screen:
        (heatmap,) = screen.figures["map"]["data"]
        screen.tell(screen.find("tv-plot-map")[0], kind="click", x=25, y=heatmap["y"][7])
    assert explorer.bilayer.theta_deg == heatmap["x"][5] == 25
    density = tv.doping(CRI3.layer1, explorer.state.ef, 0.1).per_cm2
    assert density == pytest.approx(2e13, rel=0.01)
    assert heatmap["customdata"][7, 5] == pytest.approx(PER_CELL * explorer.couplings.J, rel=0.02)
    assert heatmap["customdata"][5, [0, 6]] == pytest.approx(at_0_and_30_degrees(), rel=0.01)


def test_a_row_that_is_too_slow_is_left_out_after_one_try(monkeypatch):
    tries = []

    def without_holes(stack, levels, *arguments, **options):
        if levels[0] < 0:
            tries.append(levels)
            raise TooSlow("too fine to finish")
        return tv.couplings(CRI3, (0.0,), 0.1, 0.1)

    monkeypatch.setattr(grid, "couplings", without_holes)
    figure = figures_of(tv.Explorer(**WARM_CRI3, view="map"))["map"]
    assert figure["note"] == "65 left out as too slow" and len(tries) == 5
    assert ((np.arange(11) < 5) == np.isnan(figure["data"][0]["z"]).T).all()


@pytest.mark.parametrize("view", ["overview", "map"])
def test_a_refusal_that_is_not_for_time_is_told_as_it_is(view, tmp_path):
    overlapping = CRI3.replace(delta=(0, 0, 3.5))
    explorer = tv.Explorer(overlapping, kT=0.1, view=view)
    with Screen(explorer).settled() as screen:
        assert "which overlap" in screen.text("tv-message")
        assert screen.figures["map" if view == "map" else "theta"]["note"] == "not updated"
    with pytest.raises(ValueError, match="which overlap"):
        explorer.export(tmp_path / "page.html")


def test_the_snippet_builds_a_real_magnet():
    cri3 = tv.materials.cri3(False)
    copy = tv.Layer(**layer_arguments(cri3.layer1))
    for bilayer in (cri3, cri3.replace(layer2=copy)):
        names = {}
        exec(tv.Explorer(bilayer, kT=0.04).snippet().partition("energies =")[0], names)
        assert names["bilayer"] == cri3 and pytest.approx(-3.6731e-6, rel=1e-4) == names["c"].J
