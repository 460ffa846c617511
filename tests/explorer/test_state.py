"""The state, its limits, and its forms as a file and as a link."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from models import PAPER, SQUARE, kagome, random_layer, twin
from orbital_supercell import random_bonds, random_tables

import twistviz as tv
from twistviz.explorer import State
from twistviz.explorer._scenes import SCENES
from twistviz.explorer._sharing import saving
from twistviz.explorer._state import CHOICES, Pin
from twistviz.explorer._views import VIEWS

RICH = State(
    tv.Bilayer(
        kagome(),
        tv.lattices.oblique(t=(1, 0.5), t_ud=0.1j),
        7,
        (0.1, 0.2, 0.9),
        tv.SlaterKoster(0.5, 0.8),
        "fixed",
    ),
    ef=-0.3,
    kT=0.02,
    m1=(0, 0.1, 0),
    m2=(0, 0, -0.2),
    view="components",
    map_quantity="|D|/|J|",
    origin_quantity="D_z",
    against="theta_deg",
    spin_texture=True,
    show_matrix=True,
    pinned=(Pin(PAPER, 0.1, 0.03),),
)
OWN_MAGNET = twin(
    tv.Layer(**random_tables(np.random.default_rng(3), 3.5 * np.eye(2)), magnetisation=(0, 1, 0)),
    delta=(0, 0, 3.5),
    hopping=tv.TwoCentre(**random_bonds(np.random.default_rng(0)), sites2=[0]),
)
STATES = [
    RICH,
    State().replace(lattice2="oblique", b2=0.4, t1=0.8, t_ud=0.15, g=2, r0=0.7, theta_deg=1 / 3),
    State(twin(SQUARE, hopping=tv.RadialHopping(lambda r: np.exp(-r)))),
    State(twin(SQUARE, hopping=tv.FlatHopping())),
    State().replace(gM=0.5, pinned=[Pin(PAPER, 0.1, 0.02, 0.3)]),
    State().replace(material="cri3", spin_orbit=False, theta_deg=1.1, ef=0.2, m2_x=0.5),
    State().replace(bilayer=OWN_MAGNET),
    *(State().replace(**scene.settings) for scene in SCENES.values()),
]


def test_every_view_can_be_chosen():
    assert tuple(VIEWS) == CHOICES["view"]


def test_replace():
    state = State().replace(lattice2="rectangular", b=1.5, t_ud=0.2, t1=0.5, delta_y=0.3, m2_z=0.1)
    first, second = tv.lattices.square(t=0.5, t_ud=0.2), tv.lattices.rectangular(b=1.5, t_ud=0.2)
    assert state.bilayer == tv.Bilayer(first, second, delta=(0, 0.3, 1))
    assert state.m2 == (0.05, 0, 0.1) and state.get("b") == 1.5 and state.get("b1") is None
    assert State(ef=2).replace(t=0.5).ef < 1.3


@pytest.mark.parametrize("state", STATES)
def test_files_and_links_round_trip(state):
    assert saving.from_json(saving.to_json(state).encode()) == state
    assert saving.from_query(saving.to_query(state)) == state


def test_links_are_readable():
    state = State().replace(theta_deg=9, t_ud=0.2, ef=-0.1, view="map")
    assert saving.to_query(state) == "theta_deg=9.0&t_ud=0.2&ef=-0.1&view=map"
    assert saving.from_query("?token=abc&theta_deg=9&t_ud=.2&ef=-1e-1&view=map") == state


def test_version_1_still_opens():
    saved = Path(__file__).parents[1] / "data"
    assert saving.read_state(saved / "state-v1.json") == RICH
    assert saving.from_query((saved / "link-v1.txt").read_text(encoding="utf-8").strip()) == RICH


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_from_notepad(encoding):
    assert saving.from_json(saving.to_json(RICH).replace("\n", "\r\n").encode(encoding)) == RICH


@pytest.mark.parametrize(
    "query, message",
    [
        ("theta_deg=abc", "theta_deg must be a number"),
        ("theta_deg=1e9", "theta_deg must be from"),
        ("ef=nan", "ef must be finite"),
        ("ef=50", "ef must be from"),
        ("ef=1&ef=2", "'ef' is given twice"),
        ("kT=1e-7", "kT must be from"),
        ("r0=1e-9", "r0 must be from"),
        ("delta_z=-1", "delta_z must not be negative"),
        ("a2=1e-6", "layer2: its sides"),
        ("a=0", "a: a must be positive"),
        ("lattice=oblique&c=1e-7", "layer1: its sides"),
        ("b=2", "b: this model has no such parameter"),
        ("m1_x=1e9", "m1: g|M| must be from"),
        ("lattice=cubic", "lattice must be one of"),
        ("view=", "view must be one of"),
        ("show_matrix=2", "show_matrix must be one of"),
        ("colour=red", "'colour' is not a setting"),
        ("bilayer=abc", "bilayer is damaged"),
        ("bilayer=é", "bilayer is damaged"),
        (
            "pinned=" + base64.urlsafe_b64encode(zlib.compress(b"[1]")).decode(),
            "pinned: each entry",
        ),
        (
            "bilayer=" + base64.urlsafe_b64encode(zlib.compress(b" " * 10**7)).decode(),
            "bilayer is damaged",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_bad_links(query, message):
    with pytest.raises(ValueError, match=message.replace("|", r"\|")):
        saving.from_query(query)


def paths(record, path=()):
    children = (
        record.items()
        if isinstance(record, dict)
        else enumerate(record)
        if isinstance(record, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


def test_no_damage_to_a_file_gives_anything_but_a_clear_error():
    rng, text = np.random.default_rng(0), saving.to_json(RICH)
    places, junk = (
        list(paths(json.loads(text))),
        [None, "x", [], {}, [[]], True, -1, 1e308, float("nan"), 10**400, {"re": 1}],
    )
    refused = 0
    for _ in range(600):
        record = parent = json.loads(text)
        *way, last = places[rng.integers(len(places))]
        for key in way:
            parent = parent[key]
        parent[last] = junk[rng.integers(len(junk))]
        try:
            saving.from_json(json.dumps(record).encode())
        except ValueError as fault:
            refused += 1
            assert (way or [last])[0] in str(fault), fault
    assert refused > 450


@pytest.mark.parametrize(
    "data, message",
    [
        (b"", "not valid JSON"),
        (b"\t[]", "format"),
        ("ef,J\n0.1,2\n".encode("utf-16"), "such as a CSV"),
        (b'{"format": "\xe9"}', "UTF-8"),
        (b"[" * 10**6, "nested"),
        (b'{"format": "twistviz-state", "version": 2}', "version is 2"),
        (b'{"format": "twistviz-state", "version": 1}', "'bilayer' is missing"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_bad_files(data, message):
    with pytest.raises(ValueError, match=message):
        saving.from_json(data)


@pytest.mark.parametrize("field", ["theta_deg", "lattice"])
def test_a_lost_field_is_named(field):
    lines = saving.to_json(State()).splitlines()
    with pytest.raises(ValueError, match=f"'{field}' is missing"):
        saving.from_json("".join(line for line in lines if field not in line).encode())


def test_a_model_too_large_to_explore():
    with pytest.raises(ValueError, match="up to 160 bands"):
        State(twin(random_layer(np.random.default_rng(0), 81)))


def test_a_material_brings_its_own_settings_and_a_short_link():
    state = State().replace(gM=0.5, theta_deg=9).replace(material="cri3")
    assert (state.bilayer, state.ef, state.gM, state.m1) == (tv.materials.cri3(), 0, 0, (0, 0, 1))
    assert saving.to_query(state.replace(delta_z=6.6)) == "material=cri3&delta_z=6.6"
    assert state.replace(theta_deg=3).replace(spin_orbit=False).bilayer.theta_deg == 3
    assert state.replace(material="none") == State()


def test_links_typed_by_hand():
    typed = saving.from_query("Theta_Deg=π/10&ef=−0,1&KT=1/50&view=Map&spin_texture=True")
    assert typed == State().replace(ef=-0.1, kT=0.02, view="map", spin_texture=True)
    assert saving.from_query("material=CrI3&ef=50meV&delta_z=0.7+nm").get("delta_z") == 7
    with pytest.raises(ValueError, match="ef must be a number in t"):
        saving.from_query("ef=50meV")


@pytest.mark.parametrize("state", STATES[:2] + STATES[4:7])
@pytest.mark.parametrize("change", [str.upper, str.title, " {} ".format])
def test_names_in_a_file_may_have_any_case_and_spaces(state, change):
    def edited(value, key=""):
        if isinstance(value, dict):
            return {change(k): edited(v, k) for k, v in value.items()}
        if isinstance(value, list):
            return [edited(item) for item in value]
        return change(value) if isinstance(value, str) and key != "name" else value

    assert saving.from_json(json.dumps(edited(json.loads(saving.to_json(state)))).encode()) == state
