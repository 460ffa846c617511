"""One sandwich of atoms, set up and described in every way, gives one layer or says why not."""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import orbital_supercell as oracle
import pytest
import wannier as w

import twistviz as tv
from twistviz.cli import main

pytestmark = pytest.mark.filterwarnings("error")

CELL = np.array([[3.6, 0, 0], [-1.8, 1.8 * 3**0.5, 0], [0, 0, 18]])
ATOMS = np.array([[0, 0, 0], [1 / 3, 2 / 3, 1 / 12], [2 / 3, 1 / 3, -1 / 12]]) @ CELL
SITES, KINDS = ATOMS.repeat([1, 3, 3], axis=0), ["s", *["pz", "px", "py"] * 2]
AXES = np.vstack([np.zeros(3), *[np.eye(3)[[2, 0, 1]]] * 2])
PLAIN = "begin projections\nNi: s\nBr: p\nend projections"
PAIR = {"up": "up_hr.dat", "down": "dn_hr.dat", "ef": 0}
K = np.random.default_rng(0).random((3, 2))


def sandwich(level, axes=AXES):
    """Slater and Koster's hops between an s orbital and p orbitals along `axes`."""
    h, is_s = {}, ~axes.any(axis=1)
    for step in product((-1, 0, 1), (-1, 0, 1), [0]):
        bonds = SITES + step @ CELL - SITES[:, None]
        lengths = np.linalg.norm(bonds, axis=2)
        n = bonds / (lengths[..., None] + 1e-300)
        e, f = (n * axes[:, None]).sum(axis=2), (n * axes).sum(axis=2)
        hops = 0.5 * e * f - 0.1 * axes @ axes.T + 0.7 * (is_s[:, None] * f - e * is_s)
        h[step] = hops * ((lengths > 0) & (lengths < 3.7))
    h[0, 0, 0] += np.diag(np.where(is_s, level, -2.0))
    return h


def write(win=PLAIN, cell=CELL, atoms=ATOMS, centres=None, change=lambda h: h, axes=AXES):
    for spin, level in (("up", -1.0), ("dn", 2.0)):
        Path(f"{spin}_hr.dat").write_text(w.hr_text(change(sandwich(level, axes))), "utf-8")
        if centres is not None:
            Path(f"{spin}_centres.xyz").write_text(w.xyz_text(centres), "utf-8")
        if win is not None:
            listed = [*w.vector_lines(atoms[:1], "Ni"), *w.vector_lines(atoms[1:], "Br")]
            text = w.win_text(cell, "begin atoms_cart", *listed, "end atoms_cart", win)
            Path(f"{spin}.win").write_text(text, "utf-8")


def edit(name, old, new):
    text = Path(name).read_text("utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), "utf-8")


def read(**options):
    return tv.read_wannier90(**PAIR | options)


def assert_right(layer, order=range(7)):
    """Against the sum over bonds, with the functions in that order."""
    assert layer.orbitals == tuple(np.array(KINDS)[order])
    np.testing.assert_allclose(layer.heights, SITES[order, 2], atol=1e-6)
    for spin, level in enumerate((-1.0, 2.0)):
        expected = sum(
            block * np.exp(-1j * (SITES + step @ CELL - SITES[:, None])[..., :2] @ K[0])
            for step, block in sandwich(level).items()
        )
        found = layer.hamiltonian(K[0])[spin::2, spin::2]
        np.testing.assert_allclose(found, expected[np.ix_(order, order)], atol=1e-5)


def ordered(order):
    return lambda h: {step: block[np.ix_(order, order)] for step, block in h.items()}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wrapped(h):
    """With the lower atom's functions taken from the next cell up."""
    for function in (4, 5, 6):
        h = w.moved(h, function, (0, 0, 1))
    return h


@pytest.mark.parametrize("tilt", [0, 2.5])
@pytest.mark.parametrize("place", ["at zero", "wrapped", "in the middle"])
@pytest.mark.parametrize("normal", [2, 0, 1])
def test_every_set_up_of_a_slab_reads_the_same(normal, place, tilt):
    cell = CELL + np.outer([0, 0, 1], [tilt, 0, 0])
    atoms = ATOMS + np.outer(
        {"at zero": 0, "wrapped": [0, 0, 1]}.get(place, 0.5) * np.ones(3), cell[2]
    )
    centres = atoms.repeat([1, 3, 3], axis=0) + 0.05 * AXES  # they stray from their atoms
    if place == "in the middle":  # the upper atom comes round from below, and the metal is lost
        centres[1:4] -= cell[2]
        centres[0] -= [0, 0, 7]

    def change(h):
        if place == "wrapped":
            h = wrapped(h)
        if place == "in the middle":  # each hop is shared out over two cells, as by _wsvec.dat
            own = {step: np.diag(block.diagonal()) for step, block in h.items()}
            shared = {(i, j, z): (h[i, j, 0] - own[i, j, 0]) / 2 for i, j, _ in h for z in (-1, 1)}
            h = own | shared
        return {tuple(np.roll(step, normal - 2)): block for step, block in h.items()}

    turn = np.roll(np.eye(3), normal - 2, axis=1)  # the vacuum lies along x or y too
    mesh = "mp_grid = {} {} {}".format(*np.roll([6, 6, 1], normal - 2))
    rows = np.roll(cell, normal - 2, axis=0) @ turn
    write(f"{PLAIN}\n{mesh}", rows, atoms @ turn, centres @ turn, change, AXES @ turn.T)
    for options in (
        {},
        {"out_of_plane": "drop"},
        {"cell": np.delete(rows, normal, 0)},
        {"orbitals": KINDS},
    ):
        layer = read(**options)
        order = [KINDS.index(kind) + 3 * (i > 3) for i, kind in enumerate(layer.orbitals)]
        assert_right(layer, order)


def test_centres_across_an_unknown_vacuum_are_refused_and_the_advice_works():
    write(None, centres=SITES + np.outer(np.arange(7) > 3, CELL[2]), change=wrapped)
    with pytest.raises(ValueError, match=r"15 Å apart in height.*all three vectors in cell="):
        read(cell=CELL[:2, :2], orbitals=KINDS)
    assert_right(read(cell=CELL, orbitals=KINDS))


def test_one_k_point_across_a_crystal_is_no_monolayer():
    write(f"{PLAIN}\nmp_grid 6 6 1", CELL * [1, 1, 1 / 3])
    with pytest.warns(tv.WannierWarning, match="no vacuum"):
        read()


@pytest.mark.parametrize(
    "old, new",
    [
        ("end unit_cell_cart", "END_unit_cell_cart"),
        ("begin projections", "BeginProjections\nrandom\nbohr"),
        ("Ni: s", "ni : l=0 : r=2 : zona=1.5"),
        ("Ni: s", "f=0,0,0:s:z=1,1,1"),
        ("Br: p", "Br: py, px; l=1,mr=1"),
        ("0.000000000000     0.000000000000    18.000000000000", "2*0, 1.8d1  and more"),
        (
            "begin atoms_cart",
            "begin kpoints\nbegin : kpoint_path G 0\nend nothing\nbegin atoms_cart",
        ),
        ("begin atoms_cart", "num_wann 7 num_iter = 3\nnum_wann_x = 2\nbegin atoms_cart"),
        ("begin atoms_cart", "fermi_energy = unknown\nspinors: F\nbegin atoms_cart"),
        (PLAIN, f"{PLAIN}\n{PLAIN}"),
    ],
)
def test_a_win_as_wannier90_reads_it(old, new):
    write()
    for spin in ("up", "dn"):
        edit(f"{spin}.win", old, new)
    assert_right(read())


def test_selected_projections_come_in_the_order_of_their_list():
    order = [4, 5, 6, 0, 1, 2, 3]
    win = PLAIN.replace("Ni: s", "Ni: s; d") + "\nselect_projections: 10-12, 1 7:9"
    write(win, change=ordered(order))
    assert_right(read(), order)


def test_turned_orbitals_are_turned_back():
    z, x = np.array([1, 2, 2]) / 3, np.array([2, 1, -2]) / 3
    axes = np.vstack([np.zeros(3), *[[z, x, np.cross(z, x)]] * 2])
    write(PLAIN.replace("Br: p", "Br: p: z=1,2,2: x=2,1,-2"), axes=axes)
    assert_right(read())


@pytest.mark.parametrize(
    "win, why",
    [
        (f"{PLAIN}\nuse_bloch_phases = .true.", "use_bloch_phases"),
        (f"{PLAIN}\nauto_projections T", "auto_projections"),
        (PLAIN.replace("Ni: s", "random"), "random projections"),
        (PLAIN.replace("Br: p", "Br: sp2"), "hybrids"),
        (PLAIN.replace("Br: p", "Br: dxy,dxz,dyz:z=1,1,1:x=1,-1,0"), "fill no shell"),
    ],
)
def test_what_the_functions_are_may_be_unknown(win, why):
    write(win, centres=SITES)
    layer = read()
    assert layer.orbitals is None and why in repr(layer)


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("dn.win", "Ni: s\nBr: p", "Br: p\nNi: s", "have different projections"),
        ("dn.win", "Ni: s", "Ni: s, p", "10 projections, and the Hamiltonian 7"),
        ("dn.win", "Br     1.800", "Br     1.500", "different atoms"),
        ("dn.win", PLAIN, f"{PLAIN}\nspin = up", "given as spin down"),
        ("dn.win", PLAIN, f"{PLAIN}\nuse_ws_distance = true", "no _wsvec.dat"),
        ("up.win", "Br: p", "Cl: p", "line 14: there is no atom 'Cl': the atoms are Ni, Br"),
        (
            "up_centres.xyz",
            "X     0.000000000000     0.0",
            "X     1.500000000000     0.0",
            "centres",
        ),
    ],
)
def test_files_that_disagree(name, old, new, message):
    write(centres=SITES)
    edit(name, old, new)
    with pytest.warns(tv.WannierWarning) as caught:
        read()
    assert any(message in str(warning.message) for warning in caught)


def test_what_is_passed_is_held_against_the_files():
    write(f"{PLAIN}\nfermi_energy = 0.5")
    with pytest.warns(tv.WannierWarning, match="cell= is not the cell of the files"):
        read(cell=CELL * 1.01)
    edit("dn.win", "= 0.5", "= 0.7")
    with pytest.raises(ValueError, match="different fermi_energy: pass ef="):
        read(ef=None)


def test_functions_by_element():
    write("")
    with pytest.raises(ValueError, match=r"has no projections. projections="):
        read()
    for text in ("Ni: s; Br: p", "ni:s\nBR: pz; px, py: z=0,0,1"):
        assert_right(read(projections=text))
    with pytest.raises(ValueError, match=r"these are 9 functions, and up_hr.dat has 7"):
        read(projections="Ni: s; Br: s; p")
    with pytest.warns(tv.WannierWarning) as caught:
        read(projections="Br: p; Ni: s")
    assert "projections='Ni: s; Br: p' would fit" in str(caught[-1].message)


def test_spins_that_the_projections_name():
    lines = "Br: p (d)\nNi: s (u)\nBr: p (u)\nNi: s (d)"
    write(f"spinors = true\nbegin projections\n{lines}\nend projections")
    up, down, order = sandwich(-1.0), sandwich(2.0), [*range(8, 14), 0, *range(1, 7), 7]
    both = {r: np.kron(np.diag([1, 0]), up[r]) + np.kron(np.diag([0, 1]), down[r]) for r in up}
    Path("up_hr.dat").write_text(w.hr_text(ordered(order)(both)), "utf-8")
    assert_right(tv.read_wannier90(spinor="up_hr.dat", ef=0))
    with pytest.warns(tv.WannierWarning, match="spin_order='blocks' was not used"):
        assert_right(tv.read_wannier90(spinor="up_hr.dat", ef=0, spin_order="blocks"))
    edit("up.win", "(u)", "(u) [1,0,0]")
    with pytest.warns(tv.WannierWarning, match="another axis than z, and we do not know"):
        tv.read_wannier90(spinor="up_hr.dat", ef=0)


SIXTY = np.array([CELL[0], CELL[0] + CELL[1], CELL[2]])


@pytest.mark.parametrize(
    "slip, message",
    [
        ({"orbitals": ["s", *["px", "py", "pz"] * 2]}, "fit with .* order s; pz, px, py$"),
        ({"orbitals": ["s", *["pz", "py", "px"] * 2]}, "fit with .* order s; pz, px, py$"),
        ({"orbitals": [*KINDS[:4], "py", "pz", "px"]}, "fit with .* order s; pz, px, py$"),
        ({"orbitals": ["px", *KINDS[1:]]}, "do not fit the hoppings"),
        ({"sites": SITES[[0, 4, 5, 6, 1, 2, 3]]}, "do not fit the hoppings"),
        ({"sites": SITES @ np.linalg.inv(CELL)}, "threefold turn, which the sites do not"),
        ({"sites": SITES * [1, 1, -1]}, "heights are upside down"),
        ({"cell": SIXTY}, "180° less the one given"),
    ],
)
def test_slips_that_the_hoppings_show(slip, message):
    write(None)
    right = {"cell": CELL, "sites": SITES, "orbitals": KINDS}
    assert "symmetry of its sites and kinds to 0.0%" in repr(read(**right))
    with pytest.warns(tv.WannierWarning, match=message):
        read(**right | slip)


def test_quantum_espressos_signs_are_found_or_can_be_said():
    write("auto_projections = true", axes=AXES * [-1, -1, 1])
    assert_right(layer := read(projections="Ni: s; Br: p"))
    assert "signs of Quantum ESPRESSO" in repr(layer)
    assert_right(layer := read(projections="Ni: s; Br: p: x=-1,0,0"))
    assert "signs of Quantum ESPRESSO" not in repr(layer)


def test_a_symmetry_that_the_bands_break_is_no_slip():
    def distorted(h):
        return h | {step: 2 * h[step] for step in [(1, 0, 0), (-1, 0, 0)]}

    write(change=distorted)
    assert "warning" not in repr(read())
    for seed in range(5):
        tables = oracle.random_tables(np.random.default_rng(seed), CELL[:2, :2], 1 + seed % 2, 3)
        assert "warning" not in repr(tv.Layer(**tables, magnetisation=(0, 0, 1)))


def test_warnings_are_saved_and_files_without_them_gain_nothing():
    write()
    tv.save_bilayer(tv.Bilayer(read(), read(), 5, (0, 0, 6)), "clean.json")
    assert "warnings" not in Path("clean.json").read_text("utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layer = read(down="up_hr.dat")
    tv.save_bilayer(tv.Bilayer(read(), layer, 5, (0, 0, 6)), "doubtful.json")
    sample = Path(__file__).parents[1] / "data" / "bilayer-v1-warnings.json"
    for path in ("doubtful.json", sample):
        with pytest.warns(tv.WannierWarning, match="given for both spins"):
            loaded = tv.load_bilayer(path)
        assert "warning: up_hr.dat was given for both spins" in repr(loaded.layer2)
        assert "warning" not in repr(loaded.layer1)


def test_the_command_names_flags_and_its_advice_leads_to_the_same_j(capsys):
    write(None)
    words = "sweep --up up_hr.dat --down dn_hr.dat --bond pp_sigma=0.3,3.8,0.6 --delta-z 6.5"
    words = f"{words} --theta 0 --rtol 1e-2 -o j.nc".split()
    where = "f=0,0,0: s; f=0.33333333,0.66666667,0.08333333: p; c=1.8,1.03923048,-1.5: p"
    cell = ";".join(",".join(map(str, row)) for row in CELL)
    for advice in (["--fermi-level", "0"], ["--cell", cell], ["--projections", where]):
        assert main(words) == 1
        refusal = capsys.readouterr().err
        assert advice[0] in refusal and "=" not in refusal
        words += advice
    assert main(words) == 0
    layer = read(cell=CELL, sites=SITES, orbitals=KINDS)
    stack = tv.Bilayer(layer, layer, 0, (0, 0, 6.5), tv.TwoCentre(pp_sigma=(0.3, 3.8, 0.6)))
    assert tv.load_sweep("j.nc").J.item() == pytest.approx(tv.couplings(stack, rtol=1e-2).J, 1e-4)
