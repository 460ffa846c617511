"""Every number and claim in the lessons and scenes, against the computation; and lesson files."""

import re
from pathlib import Path

import numpy as np
import pytest
from models import PAPER
from screen import Screen

import twistviz as tv
from twistviz.compute._canting import preferred_directions
from twistviz.explorer import Lesson, State
from twistviz.explorer._lesson.course import BUILT_IN, read_steps
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import DOMAINS, FLIP, SCENES
from twistviz.explorer._views.texture import texture_job
from twistviz.figures import _sampling

FIRST, CRI3 = (read_steps(path) for path in BUILT_IN.values())
SAMPLE = Path(__file__).parents[1] / "data" / "lesson-v1.toml"


def at(state, **changes):
    state = state.replace(**changes)
    return tv.couplings(state.bilayer, state.ef, state.kT, 1e-3 if state.get("t") is None else 1e-5)


def order(state, **changes):
    c, own = at(state, **changes), state.bilayer.layer1.magnetisation
    angle = np.degrees(np.arccos(np.dot(*preferred_directions(c.tensor, c.error, own)).clip(-1, 1)))
    return "aligned" if angle < 5 else "opposed" if angle > 175 else f"canted by {angle:.0f}°"


def written(step, *numbers):
    """These are all the numbers in its answer, so a change to the words must come here too."""
    found = re.findall(r"−?\d+(?:\.\d+)?", step.answer)
    assert [float(text.replace("−", "-")) for text in found] == list(numbers)
    return numbers


def scene(name):
    return State().replace(**SCENES[name].settings)


def crossings(state, radius):
    lines, _ = _sampling.fermi_lines(state.bilayer, state.ef, 5.5)
    return np.count_nonzero(np.hypot(*_sampling.crossings(state.bilayer, lines, 5.5).T) < radius)


def ridge(theta):
    ef = np.arange(-180, 11) / 200
    j = tv.couplings(PAPER.replace(theta_deg=theta or 1e-3), ef).J
    assert j.max() > 0
    return ef[j.argmax()]


def test_the_preferred_directions_beat_any_others():
    random = np.random.default_rng(1)
    others = random.normal(size=(2, 4000, 3))
    others /= np.linalg.norm(others, axis=2, keepdims=True)
    for tensor in random.normal(size=(20, 3, 3)):
        first, second = preferred_directions(tensor, 1e-9)
        assert np.linalg.norm([first, second], axis=1) == pytest.approx(1)
        assert (
            first @ tensor @ second <= np.einsum("ni,ij,nj->n", others[0], tensor, others[1]).min()
        )
    # With J = −1 and Dz = 1, the energy is −cos φ + sin φ.
    found = preferred_directions(np.array([[-1, 1, 0], [-1, -1, 0], [0, 0, -1.0]]), 1e-9)
    np.testing.assert_allclose(found, [[1, 0, 0], [0.5**0.5, -(0.5**0.5), 0]], atol=1e-12)
    assert preferred_directions(1e-9 * np.eye(3), 1e-9) is None


def test_a_narrow_range_opposes_the_magnets():
    step, ef = FIRST[0], np.arange(-120, 41) / 200
    positive = ef[tv.couplings(step.state.bilayer, ef).J > 0]
    assert (positive.max(), positive.min()) == written(step, -0.05, -0.12)
    assert (order(step.state), order(step.state, ef=-0.1)) == ("aligned", "opposed")


def test_the_colour_follows_the_fermi_lines():
    state, sizes = FIRST[1].state, []
    assert "to 0.4." in FIRST[1].task
    for ef in (state.ef, 0.4):
        picture = tv.contributions(state.bilayer, ef, points=201, q_max=3.3)
        q = np.stack(np.meshgrid(picture.q, picture.q), axis=-1)
        first, second = (layer.bands(q) - ef for layer in state.bilayer.layers)
        assert np.ptp(first, axis=-1).max() < 1e-12  # one line for both spins
        first, second = first[..., 0], second[..., 0]
        j = np.trace(picture.tensor, axis1=2, axis2=3)
        away = np.minimum(abs(first), abs(second)) / state.kT
        near = (away < 10) | (first * second < 0)
        assert near.mean() < 0.5 and abs(j[near]).sum() > 0.95 * abs(j).sum()
        between = (away >= 3) & (first * second < 0)
        assert (j[between] > 0).mean() > 0.9  # the rest is the lines' thermal fringe
        assert -j[near & ~between].sum() > j[between].sum() > 0 > j.sum()
        sizes.append((first > 0).mean())
    assert sizes[1] < 0.9 * sizes[0]


def test_what_spin_flips_and_symmetry_allow():
    def awake(c):
        parts = {f"D{a}": c.D[i] for i, a in enumerate("xyz")}
        parts |= {f"P{'xyz'[i]}{'xyz'[j]}": c.P[i, j] for i in range(3) for j in range(i, 3)}
        return {name for name, value in parts.items() if abs(value) > 2 * c.error}

    square, rectangular = FIRST[2], FIRST[3]
    assert awake(at(square.state)) == awake(at(rectangular.state)) == set()
    diagonal, four, two = {"Pxx", "Pyy", "Pzz"}, *(at(s.state, t_ud=0.1) for s in FIRST[2:4])
    assert awake(four) == diagonal | {"Dz"} and square.choices[square.right] == "Only Dz"
    assert awake(at(square.state, t_ud=0.1, theta_deg=0)) == diagonal
    assert awake(two) - awake(four) == {rectangular.choices[rectangular.right]}
    assert abs(four.P[0, 0] - four.P[1, 1]) < four.error < abs(two.P[0, 0] - two.P[1, 1]) / 100


def test_the_ridge():
    start, end, angle = written(FIRST[4], 0, -0.81, 45)
    assert order(FIRST[4].state) == order(FIRST[6].state) == "opposed"
    assert [ridge(0), ridge(angle)] == pytest.approx([start, end], abs=0.0051)
    assert (np.diff([ridge(angle) for angle in (0, 10, 20, 30, 40)], 2) < 0).all()
    assert PAPER.layer1.hamiltonian([np.pi, 0]) == pytest.approx(np.zeros((2, 2)), abs=1e-12)


def test_the_pockets_just_touch_where_j_peaks():
    state, (peak, parted) = FIRST[5].state, written(FIRST[5], -0.81, -0.82)
    assert f"{peak}".replace("-", "−") in FIRST[5].predict
    ef = np.arange(-170, -149) / 200
    assert ef[tv.couplings(state.bilayer, ef).J.argmax()] == peak and at(state).J < 0
    assert round((state.ef - parted) / Plan(state).scale.step) == 10  # clicks
    gaps = []
    for level in (state.ef, peak):
        dots = tv.figures.fermi_surfaces(state.bilayer, level).data[-1]
        q = np.array(dots.x) + 1j * np.array(dots.y)
        assert len(q) == 16
        gaps.append(np.sort(abs(q[:, None] - q))[:, 1].max())
    assert gaps[1] < 0.4 * gaps[0] and crossings(state.replace(ef=parted), np.inf) == 0
    layer = state.bilayer.layer1
    assert layer.bands(layer.zone).max() < parted < layer.bands([np.pi, 0]).min()


def test_sliding_and_twisting_cri3():
    stacked, twisted = CRI3[0].state, CRI3[1].state
    layer = stacked.bilayer.layer1
    assert np.linalg.norm(layer.cell[0]) / 3 == pytest.approx(2.33, abs=0.005)
    assert _sampling.gap_around(layer, layer.magnetisation, stacked.ef)
    assert (order(stacked), order(stacked, delta_x=2.33)) == ("aligned", "opposed")
    slid = scene("CrI₃: sliding turns it antiferromagnetic")
    assert (order(slid), order(slid, delta_x=0)) == ("opposed", "aligned")
    for slide in (0, 2.33):
        j = 1000 * layer.area * at(twisted, delta_x=slide).J
        assert (round(j, 3),) == written(CRI3[1], -0.105)
    pressed = scene("CrI₃: pressing the layers together")
    assert stacked.get("delta_z") == 7.295 and pressed.get("delta_z") == 6.6
    far, near = (
        tv.local_stacking_approximation(s.bilayer, rtol=1e-2, points=9).J
        for s in (stacked, pressed)
    )
    assert 3 < np.ptp(near) / np.ptp(far) < 12
    assert 1000 * layer.area * far.mean() == pytest.approx(j, rel=0.02)  # "an average"


def test_the_domains():
    def texture(state, start=None, **changes):
        return texture_job(Plan(state.replace(**changes)), start).compute()

    islands, uniform, *periods = written(CRI3[2], 1, 3, 8, 40)
    assert CRI3[3].state == CRI3[4].state == scene(DOMAINS)
    assert CRI3[2].state.replace(theta_deg=islands) == CRI3[3].state
    assert (start := texture(CRI3[3].state)).state == "antiferromagnetic islands"
    before, between = (texture(CRI3[2].state, theta_deg=a) for a in (5, uniform))
    assert before.state == between.state == "ferromagnetic"
    assert [round(np.hypot(*x.cell[0]) / 10) for x in (before, start)] == periods
    assert texture(CRI3[3].state, start, field_z=3).moment[2] == pytest.approx(1)


def test_the_scenes_of_model_layers():
    ef = np.arange(-120, 121) / 200
    c = tv.couplings(PAPER, ef)
    assert at(scene("The paper's settings")).J < 0
    assert -0.15 < ef[1 + np.abs(np.diff(c.J, 2)).argmax()] < 0
    orders = [order(scene(FLIP), theta_deg=angle) for angle in (5, 14, SCENES[FLIP].play_to)]
    assert [words.split()[0] for words in orders] == ["aligned", "canted", "opposed"]
    canted = at(state := scene("|D| larger than |J|"))
    assert abs(canted.D[2] / canted.J) == pytest.approx(2, abs=0.3) and "canted" in order(state)
    assert abs(canted.D[2]) > 0.85 * np.abs(c.D[:, 2]).max()
    state = scene("Sliding at θ = 0")
    assert pytest.approx(at(state).J, rel=0.1) != at(state, delta_x=0, delta_y=0).J
    state = scene("Honeycomb")
    lines, _ = _sampling.fermi_lines(state.bilayer, state.ef, 5.5)
    for line in lines:
        distances = np.linalg.norm(line.points[:, None] - state.bilayer.layer1.zone, axis=2)
        assert distances.min(axis=1).max() < 0.3 * np.hypot(*state.bilayer.layer1.zone[0])
    assert crossings(state, 5.5) > 0 == crossings(state.replace(theta_deg=30), 5.5)


@pytest.mark.parametrize("name", SCENES)
def test_a_caption_stays_only_while_it_holds(name):
    explorer = tv.Explorer(view="bands")
    with Screen(explorer) as screen:
        screen.choose_scene(name)
        state = explorer.state
        explorer.set(
            **{x: "canting" if x == "view" else state.get(x) + 0.01 for x in SCENES[name].free}
        )
        screen.until(lambda: SCENES[name].look in screen.text("tv-message"))
        assert screen.find("tv-scenes")[0].value == name
        explorer.set(view="bands", kT=0.2 if "view" in SCENES[name].free else state.kT)
        screen.until(lambda: screen.text("tv-message") == "")
        assert screen.find("tv-scenes")[0].value == ""


def test_a_teachers_lesson_stays_text_and_asks_first():
    with Screen(lesson := Lesson(SAMPLE), query="") as screen:
        assert lesson.explorer.state == State(ef=-0.1).replace(theta_deg=5)
        assert "<b> is no markup" in screen.text("tv-step") and "εf" in screen.text("tv-step")
        assert "opposed at 18°" not in screen.text("tv-step")
        screen.click("Aligned")
        assert re.search("be at 18°.*Not as you predicted.*opposed at 18°", screen.text("tv-step"))
        screen.click("Next step")
        assert repr(lesson) == "<Lesson: step 2 of 2>" and lesson.explorer.state.ef == -0.1
    with Screen(lesson := Lesson(SAMPLE), query="?step=9") as screen:
        screen.until(lambda: "no step '9'" in screen.text("tv-message"))
        assert repr(lesson) == "<Lesson: step 1 of 2>"


def test_a_lessons_address_keeps_the_step_the_prediction_and_the_sliders():
    with Screen(first := Lesson(), query="?step=6") as screen:
        screen.click("They just touch")
        screen.box("ef").value = "-0,35"
        screen.until(lambda: "state=" in (screen.query or ""))
        assert first.explorer.link().endswith(screen.query)
    with Screen(second := Lesson(), query=screen.query) as again:
        assert repr(second) == "<Lesson: step 6 of 7>"
        assert "You predict: They just touch" in again.text("tv-step")
        assert second.explorer.state == first.explorer.state == FIRST[5].state.replace(ef=-0.35)
        again.click("Reset")
        assert second.explorer.state == FIRST[5].state


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_lesson_as_windows_saves_it(tmp_path, encoding):
    text = SAMPLE.read_text(encoding="utf-8").replace("\n", "\r\n").replace("title", "Title")
    (path := tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_steps(path) == read_steps(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("theta_deg=5", "thta=5", "step 1: 'thta' is not a setting"),
        ("answer =", "anser =", "step 1: 'anser' is not one of"),
        ('right = "Opposed"', "right = 2", "right must be one of 'Aligned', 'Opposed'"),
        ("choices =", "# ", "predict and two or more choices go together"),
        ('title = "Summary"', "", "step 2: it needs a title"),
        ('"Summary"', "“Summary”", "line 15.*straight quotes"),
        ("task =", "enlarge = 'map'\ntask =", "enlarge must be one of 'dispersions'"),
        ("version = 1", "version = 2", "version is 2"),
    ],
)
def test_a_bad_lesson_is_refused_by_its_cause(tmp_path, old, new, fault):
    text = SAMPLE.read_text(encoding="utf-8")
    (path := tmp_path / "a.toml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=f"a.toml.*{fault}"):
        Lesson(path)


def test_an_explorer_from_a_link():
    state = State().replace(theta_deg=9, view="map")
    for link in ("http://127.0.0.1:8866/?token=a&theta_deg=9&view=map#", "theta_deg=9&view=map"):
        assert tv.Explorer.from_link(link).state == state
