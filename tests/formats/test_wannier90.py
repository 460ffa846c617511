import gzip
import json
import re
from pathlib import Path

import numpy as np
import orbital_supercell as oracle
import pytest
import wannier as w
from models import assert_agree, largest

import twistviz as tv
from twistviz.cli import main

CASES = json.loads(
    (Path(__file__).parents[1] / "data" / "reference-magnets.json").read_text(encoding="utf-8")
)
CELL = np.array([[3.5, 0, 0], [-1, 3.2, 0], [0, 0, 20]])
SITES = np.array([[0, 0, 0.6], [1.25, 1.6, -0.6], [1.25, 1.6, -0.6]])
KINDS = ["s", "pz", "px"]
K = np.random.default_rng(0).random((5, 2))
HOPPING = tv.TwoCentre(**oracle.random_bonds(np.random.default_rng(0)))


def toy(spin_orbit=0.0):
    """Its hops go to near neighbours, as a real material's do."""
    rng = np.random.default_rng(1)
    bonds = [(0, j, step) for j in (1, 2) for step in [(0, 0), (-1, 0), (0, -1), (-1, -1)]]
    bonds += [(i, i, step) for i in range(3) for step in [(1, 0), (0, 1)]]
    hops = [(*bond, round(rng.choice([-1, 1]) * rng.uniform(0.3, 0.5), 3)) for bond in bonds]
    exchange = [(i, i, (0, 0), x) for i, x in enumerate([1.2, 0.3, 0.4])] + [(*bonds[0], 0.02)]
    options = {"orbitals": KINDS, "exchange": exchange, "spin_orbit": [0, spin_orbit, spin_orbit]}
    return tv.Layer(CELL[:2, :2], SITES, hops, [0.2, -0.4, 0.1], **options, magnetisation=(0, 0, 1))


TOY = toy()
UP, DOWN = (w.spin(w.table_of(TOY), s) for s in (0, 1))
PAIR = {"up": "up_hr.dat", "down": "dn_hr.dat", "ef": 0}
PROJECTIONS = [
    "begin atoms_cart", *w.vector_lines(SITES[:1], "Cr"), *w.vector_lines(SITES[1:2], "I"),
    "end atoms_cart", "begin projections", "Cr: s", "I: px; pz", "end projections",
]  # fmt: skip


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write({"up_hr.dat": w.hr_text(UP), "dn_hr.dat": w.hr_text(DOWN)})
    write({"up.win": w.win_text(CELL, *PROJECTIONS)})


def write(files):
    for name, text in files.items():
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())


def assert_same(layer, expected=TOY):
    """In real space, and so in its coupling at any twist, and not only in its bands."""
    assert layer.orbitals == expected.orbitals
    np.testing.assert_allclose(layer.heights, expected.heights, atol=1e-7)
    for m in ((0, 0, 1), (0.6, 0.8, 0)):
        np.testing.assert_allclose(layer.hamiltonian(K, m), expected.hamiltonian(K, m), atol=3e-6)


@pytest.mark.parametrize("case", [CASES[2], CASES[3], CASES[5]], ids=lambda case: case["name"])
def test_cri3_written_out_and_read_back(case):
    preset = tv.materials.cri3(case["spin_orbit"])
    own, h = preset.layer1, w.table_of(preset.layer1)
    h[0, 0, 0] -= 3.0455 * np.eye(56)
    known = {"ef": -3.0455, "cell": own.cell, "sites": own.sites, "orbitals": own.orbitals}
    if case["spin_orbit"]:
        write({"s_hr.dat": w.hr_text(h, 9)})
        layer = tv.read_wannier90(spinor="s_hr.dat", spin_order="interleaved", **known)
    else:
        write({"a_hr.dat": w.hr_text(w.spin(h, 0)), "b_hr.dat": w.hr_text(w.spin(h, 1))})
        layer = tv.read_wannier90(up="a_hr.dat", down="b_hr.dat", **known)
        assert "42.00 electrons and a spin moment of 6.00 μB a cell; a gap of 1.569" in repr(layer)
        assert re.search(r"threefold turn to 0(\.0\d)? meV", repr(layer))
    c = tv.couplings(
        tv.Bilayer(layer, layer, case["theta_deg"], case["delta"], preset.hopping), rtol=1e-4
    )
    assert largest(c.tensor - case["tensor"]) <= 1e-4 * largest(c.tensor)


def test_the_bands_are_the_files_at_minus_k():
    flux = {step: block * np.exp(0.4j * step[0]) for step, block in UP.items()}
    tiny = np.eye(3) * 2e-4  # across the vacuum
    flux |= {(0, 0, 1): tiny, (0, 0, -1): tiny}
    write({"up_hr.dat": w.hr_text(flux), "dn_hr.dat": w.hr_text(flux)})
    layer = tv.read_wannier90(**PAIR | {"ef": 0.3})
    for k in K:
        expected = w.bands(flux, [*k, 0]).repeat(2) - 0.3
        np.testing.assert_allclose(layer.bands(-k @ layer.reciprocal), expected, atol=1e-5)
        assert not np.allclose(layer.bands(k @ layer.reciprocal), expected, atol=1e-3)


def test_where_the_cell_sites_and_kinds_come_from():
    assert_same(tv.read_wannier90(**PAIR))
    write({"a_tb.dat.gz": gzip.compress(w.tb_text(UP, CELL, SITES).encode())})
    write({"b_tb.dat": w.tb_text(DOWN, CELL, SITES + np.array([0, 0, 1e-9]))})
    bare = tv.read_wannier90(up="a_tb.dat.gz", down=Path("b_tb.dat"), ef=0)
    with pytest.raises(ValueError, match=r"no orbital kinds.*orbitals="):
        tv.Bilayer(bare, bare, delta=(0, 0, 4), hopping=HOPPING)
    assert_same(tv.read_wannier90(up="a_tb.dat.gz", down="b_tb.dat", ef=0, orbitals=KINDS))
    Path("up.win").unlink()
    for given, missing in (({"ef": None}, "ef="), ({}, "cell="), ({"cell": CELL}, "sites=")):
        with pytest.raises(ValueError, match=f"pass {missing}"):
            tv.read_wannier90(**PAIR | given)
    assert_same(tv.read_wannier90(**PAIR, cell=CELL[:2, :2], sites=SITES, orbitals=KINDS))


def test_a_win_in_any_style():
    bohr, (x, y, z) = 0.529177210903, SITES[1] @ np.linalg.inv(CELL)
    lines = [
        "! comment", "NUM_WANN : 3", "Fermi_Energy   0.0d0  # eV", "Begin Projections", "Bohr",
        f"c = 0, 0, {0.6 / bohr} : l=0", f"f={x},{y},{z}: l=1, mr=2,1 : z=0,0,1", "END projections",
    ]  # fmt: skip
    Path("up.win").unlink()
    write({"UP.WIN": w.win_text(CELL / bohr, *lines, unit="Bohr").replace("\n", "\r\n")})
    assert_same(tv.read_wannier90(**PAIR | {"ef": None}))
    write({"UP.WIN": w.win_text(CELL, *PROJECTIONS).replace("px; pz", "sp")})
    assert "no orbital kinds, since the projections are hybrids" in repr(tv.read_wannier90(**PAIR))


def test_wsvec_moves_each_element():
    """On a mesh of two points along a₁, the hops to the left and right arrive as one."""
    names = {"up": UP, "dn": DOWN}
    for name, h in names.items():
        folded, lines = {}, ["## written for a test"]
        for (r1, r2, _), block in h.items():
            folded[0, r2, 0] = folded.get((0, r2, 0), 0) + block * (r1 == 0)
        for step in folded:
            for m, n in np.ndindex(3, 3):
                shifts = ["1 0 0", "-1 0 0"] if m == n and step[1] else ["0 0 0"]
                lines += [f"0 {step[1]} 0 {m + 1} {n + 1}", str(len(shifts)), *shifts]
        write({f"{name}_hr.dat": w.hr_text(folded), f"{name}_wsvec.dat": "\n".join(lines) + "\n"})
    hops = {hop[:3]: hop.block[0, 0] for hop in tv.read_wannier90(**PAIR).hoppings}
    half = (UP[0, 1, 0][0, 0] + DOWN[0, 1, 0][0, 0]) / 4
    assert (
        hops[0, 0, (1, 1)] == hops[0, 0, (1, -1)] == pytest.approx(half)
        and (0, 0, (0, 1)) not in hops
    )
    write({"dn_wsvec.dat": "\n".join(lines[:-4]) + "\n"})
    with pytest.raises(ValueError, match=r"dn_wsvec\.dat, line \d+: the file ends"):
        tv.read_wannier90(**PAIR)


@pytest.mark.parametrize("shift", [(1, 0, 0), (-1, 2, 0), (0, 0, 1), (1, 0, -1)])
@pytest.mark.parametrize("centres", ["true", "moved home", "none"])
@pytest.mark.parametrize("both", [True, False], ids=["both spins", "one spin"])
def test_functions_a_cell_away_or_across_the_vacuum(shift, centres, both):
    for name, h in {"up": UP, "dn": DOWN}.items():
        offset = np.multiply(shift, both or name == "dn")
        write({f"{name}_hr.dat": w.hr_text(w.moved(h, 1, offset))})
        if centres != "none":
            places = SITES + np.outer([0, centres == "true", 0], offset @ CELL)
            write({f"{name}_centres.xyz": w.xyz_text(places)})
    write({"up.win": w.win_text(CELL, *PROJECTIONS, f"translate_home_cell = {centres != 'true'}")})
    assert_same(tv.read_wannier90(**PAIR))


def test_a_bulk_model():
    across = np.diag([0.25, 0, 0])
    for name, h in {"up": UP, "dn": DOWN}.items():
        write({f"{name}_hr.dat": w.hr_text(h | {(0, 1, 1): across, (0, -1, -1): across})})
    with pytest.raises(
        ValueError, match=r"up_hr\.dat is a bulk model.* 0\.25 eV.*out_of_plane='drop'"
    ):
        tv.read_wannier90(**PAIR)
    assert_same(tv.read_wannier90(**PAIR, out_of_plane="drop"))
    tilt = oracle.about(0, 0.7) @ oracle.about(1, 1.1)
    tilted = {"cell": CELL @ tilt, "sites": SITES @ tilt, "orbitals": KINDS}
    assert_same(tv.read_wannier90(**PAIR, **tilted, out_of_plane="drop"))


@pytest.mark.parametrize("order, other", [("interleaved", "blocks"), ("blocks", "interleaved")])
def test_spinors(order, other):
    layer, m = toy(0.3), np.array([0.6, 0, -0.8])
    index = np.arange(6) if order == "interleaved" else [0, 2, 4, 1, 3, 5]
    write(
        {
            "up_hr.dat": w.hr_text(
                {r: b[np.ix_(index, index)] for r, b in w.table_of(layer, m).items()}
            )
        }
    )
    found = tv.read_wannier90(spinor="up_hr.dat", spin_order=order, ef=0)
    assert_same(found, layer)
    np.testing.assert_allclose(found.magnetisation, m, atol=1e-6)
    stacks = (tv.Bilayer(x, x, 0, (1, 0, 4.5), HOPPING) for x in (found, layer))
    assert_agree(*(tv.couplings(stack, kT=0.3, rtol=1e-4) for stack in stacks))
    with pytest.warns(tv.WannierWarning, match=f"spin_order='{other}' is likely wrong"):
        tv.read_wannier90(spinor="up_hr.dat", spin_order=other, ef=0)
    with pytest.raises(ValueError, match="spin_order"):
        tv.read_wannier90(spinor="up_hr.dat", ef=0)


def test_bases_that_spoil_a_rotation_of_m():
    mixing = np.kron(np.diag([1, 0, 0]), oracle.about(2, 0.6)[:2, :2]) + np.diag([0, 0, 1, 1, 1, 1])
    write({"s_hr.dat": w.hr_text({r: mixing @ b @ mixing.T for r, b in w.table_of(TOY).items()})})
    with pytest.warns(tv.WannierWarning, match="mixes the spins"):
        tv.read_wannier90(spinor="s_hr.dat", spin_order="interleaved", ef=0, cell=CELL, sites=SITES)
    signs = np.outer([1, -1, 1], [1, -1, 1])
    write({"dn_hr.dat": w.hr_text({step: block * signs for step, block in DOWN.items()})})
    with pytest.warns(tv.WannierWarning, match="do not match.*function 2"):
        assert "do not match" in repr(tv.read_wannier90(**PAIR))


STYLES = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: text.replace("\n", "\n \n"),
    "comments": lambda text: text.replace("0\n", "0 ! a note\n# another\n"),
    "touching": lambda text: re.sub(r"(\d) +-", r"\1-", text),
    "D exponents": lambda text: re.sub(r"(\.\d+)", r"\1D+00", text),
    "no title": lambda text: text[text.index("\n") :],
    "no last newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("style", STYLES)
def test_files_as_people_have_them(style):
    plain = tv.read_wannier90(**PAIR)
    write({"up_hr.dat": STYLES[style](w.hr_text(UP))})
    assert tv.read_wannier90(**PAIR) == plain


def test_columns_that_fill_their_width():
    h = {
        (0, 0, 0): np.array([[0, 12345.678901 + 12345.678901j], [12345.678901 - 12345.678901j, 0]])
    }
    text = w.hr_text(h).replace("-12345.678901", "-12345.67890")
    write({"up_hr.dat": text, "dn_hr.dat": text})
    layer = tv.read_wannier90(**PAIR, sites=SITES[:2], orbitals=KINDS[:2])
    assert layer.bands([0, 0])[-1] == pytest.approx(12345.678901 * 2**0.5)


def edited(line, new):
    lines = w.hr_text(UP).splitlines(keepends=True)
    return "".join([*lines[: line - 1], new(lines[line - 1]), *lines[line:]])


@pytest.mark.parametrize(
    "text, message",
    [
        (edited(2, lambda _: "1000000000\n"), "line 2: .* from 1 to 400"),
        (edited(3, lambda _: "1000000000\n"), "line 3: the number of R"),
        (edited(4, lambda line: line[5:]), "line 5: expected the degeneracies"),
        (edited(9, lambda _: ""), r"line 66: the file ends after 62 of 63"),
        (
            edited(9, lambda line: line[:30] + "************\n"),
            "line 9: expected R1 R2 R3 m n Re Im",
        ),
        (edited(9, lambda line: line[:37] + "         NaN\n"), "line 9: expected"),
        (edited(9, lambda line: "    7" + line[5:]), "line 9: R changes"),
        (edited(9, lambda line: line[:15] + "    4" + line[20:]), "line 9: m and n must be"),
        (edited(9, lambda line: line[:15] + "    1" + line[20:]), "line 9: .* twice"),
        (edited(6, lambda line: line[:25] + "    9.000000" + line[37:]), "line 6: .*conjugate"),
        (edited(67, lambda line: 2 * line), "line 68: the header promises"),
        (w.hr_text(UP)[:-4], "line 67: .*middle of a number"),
        (gzip.compress(w.hr_text(UP).encode())[:-20], r"line \d+: its compression"),
        ("", "line 1: the file ends"),
        (w.hr_text({r: b[:2, :2] for r, b in UP.items()}), "has 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_damaged_file_is_refused_with_its_name_and_line(text, message):
    write({"up_hr.dat": text})
    with pytest.raises(ValueError, match=rf"up_hr\.dat,? {message}"):
        tv.read_wannier90(**PAIR)


@pytest.mark.filterwarnings("ignore::twistviz.WannierWarning")
@pytest.mark.parametrize("name", ["up_hr.dat", "up.win", "up_centres.xyz", "a_tb.dat"])
def test_no_damage_gives_anything_but_a_layer_or_a_clear_error(name):
    write({"up_centres.xyz": w.xyz_text(SITES), "a_tb.dat": w.tb_text(UP, CELL, SITES)})
    rng, whole, refused = np.random.default_rng(0), Path(name).read_bytes(), 0
    junk = [
        b"",
        b"-",
        b"\n",
        b" ",
        b"\0",
        b"\xff",
        b"e999",
        b"99999999999",
        b"nan",
        b":",
        b".",
        b"0",
    ]
    for _ in range(150):
        start = rng.integers(len(whole))
        end = start + rng.choice([0, 1, 5, 80, len(whole)])
        write({name: whole[:start] + junk[rng.integers(len(junk))] + whole[end:]})
        try:
            layer = tv.read_wannier90(**PAIR | ({"up": name} if "tb" in name else {}))
            assert np.isfinite(layer.bands(K)).all()
        except ValueError as fault:
            refused += 1
            assert re.search(r"\.(dat|win|xyz)|^cell", str(fault)), fault
    assert refused > 50


def test_from_the_files_to_a_sweep_in_one_command_or_through_a_saved_stack(capsys):
    layer = tv.read_wannier90(**PAIR | {"ef": -0.5})
    stack = tv.Bilayer(layer, layer, 0, (0, 0, 4.5), tv.TwoCentre(pp_sigma=(0.4, 3.3, 0.6)))
    tv.save_bilayer(stack, "stack.json")
    files = "--up up_hr.dat --down dn_hr.dat --fermi-level -0.5 --bond pp_sigma=0.4,3.3,0.6"
    for source in (f"{files} --delta-z 4.5 -o a.nc", "--open stack.json -o b.nc"):
        assert main(f"sweep {source} --theta 5,10 --kT 0.3 --rtol 1e-2".split()) == 0
    assert "electrons" in capsys.readouterr().err
    expected = tv.sweep(stack, theta_deg=[5, 10], kT=0.3, rtol=1e-2).J.values.tolist()
    assert (
        tv.load_sweep("a.nc").J.values.tolist()
        == tv.load_sweep("b.nc").J.values.tolist()
        == expected
    )
