"""What the page adds for real magnets: NiBr₂, the exchange within a layer, and A and K."""

import re

import pytest
from screen import Screen

import twistviz as tv
from twistviz.explorer import State

CRI3 = tv.materials.cri3(spin_orbit=False).replace(delta=(0, 0, 6.6), theta_deg=2)


def numbers_in(text):
    return [float(x) for x in re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))]


@pytest.mark.parametrize("spin_orbit", [False, True])
def test_nibr2_has_a_short_link_and_a_script(spin_orbit):
    explorer = tv.Explorer(material="cri3", ef=1.0)
    explorer.set(material="nibr2", spin_orbit=spin_orbit, theta_deg=7)
    assert explorer.bilayer == tv.materials.nibr2(spin_orbit).replace(theta_deg=7)
    assert explorer.state.ef == 0 and len(explorer.link()) < 100
    assert tv.Explorer.from_link(explorer.link()).state == explorer.state
    explorer.set(kT=0.1)
    exec(explorer.snippet().partition("c = tv.couplings")[0], names := {})
    assert names["bilayer"] == explorer.bilayer


def test_the_overview_has_the_exchange_within_a_layer():
    def first_shells(spins):
        return [1000 * shell.J for shell in spins.shells[:3]]

    with Screen(tv.Explorer(CRI3, ef=1.0, kT=0.1)) as screen:
        screen.until(lambda: re.search(r"adds.*±", screen.text("tv-within")))
        shown = re.findall(r": (.*?) ±", screen.text("tv-within"))
    doped, undoped = (first_shells(tv.spin_model(CRI3.layer1, ef, 0.1, 1e-3)) for ef in (1.0, 0))
    added = first_shells(tv.intralayer_change(CRI3, 1.0, 0.1, 1e-2))
    assert abs(doped[0] - undoped[0]) > 0.3
    for text, expected in zip(shown, (doped, undoped, added), strict=True):
        assert numbers_in(text) == pytest.approx(expected, abs=0.03 * abs(expected[0]))


def test_a_texture_says_where_its_constants_came_from():
    explorer = tv.Explorer(CRI3, kT=0.1, view="texture", anisotropy=0.5)
    with Screen(explorer) as screen:
        assert screen.settled().text("tv-constants") == (
            "A = 1.46 meV, from the literature on CrI₃. K = 0.5 meV/cell, as set. D = 0."
        )
        screen.click("A, K and D from the electrons")
        text = screen.settled().text("tv-constants")
        with pytest.warns(tv.TextureWarning, match="wall"):  # K is zero
            exec(explorer.snippet(), names := {})
    spins = tv.spin_model(CRI3.layer1, 0, 0.1, 1e-4)
    assert text.count("from the electrons") == 3
    stiffness = 1000 * spins.stiffness
    assert numbers_in(text) == pytest.approx([stiffness, 0, 0], abs=0.006)
    assert names["found"].state.capitalize() in screen.figures["texture"]["layout"]["title"]["text"]


def test_a_spiral_is_refused_a_texture_until_the_advice_is_followed():
    explorer = tv.Explorer(material="nibr2", kT=0.1, theta_deg=3, view="texture")
    with Screen(explorer) as screen:
        assert re.search("no ferromagnet.*Untick", screen.settled().text("tv-message"))
        screen.find("tv-set-from_electrons")[0].value = False
        assert screen.settled().text("tv-message") == ""
    assert screen.figures["texture"]["status"] == "converged"


def test_from_electrons_gives_way_to_a_given_constant_and_is_saved(tmp_path):
    own = State().replace(material="nibr2")
    assert own.from_electrons and not own.replace(material="cri3").from_electrons
    assert not own.replace(material="none").from_electrons
    by_hand = own.replace(stiffness=2)
    assert not by_hand.from_electrons
    assert by_hand.replace(from_electrons=True) == own
    for state in (own, by_hand, own.replace(from_electrons=False)):
        explorer, other = tv.Explorer(), tv.Explorer()
        explorer.state = state
        explorer.save(tmp_path / "state.json", overwrite=True)
        other.load(tmp_path / "state.json")
        assert other.state == tv.Explorer.from_link(explorer.link()).state == state
    with pytest.raises(ValueError, match="only a material"):
        State(from_electrons=True)
    with pytest.raises(ValueError, match="no room"):
        own.replace(stiffness=2, from_electrons=True)
