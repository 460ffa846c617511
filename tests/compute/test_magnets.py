"""Real magnets against reference values, diagonalised supercells, symmetry and the other engine."""

import json
import sys
import threading
from pathlib import Path

import numpy as np
import orbital_supercell as oracle
import pytest
from cachetools import LRUCache
from driving import THOROUGH
from honesty_magnets import worst_ratio
from models import (
    HEXAGONAL_ANGLE,
    M1,
    M2,
    PAPER,
    SQUARE_ANGLE,
    assert_agree,
    kagome,
    largest,
    random_layer,
    reference_bilayer,
    twin,
)
from scipy.integrate import lebedev_rule
from scipy.ndimage import rotate
from scipy.special import expit

import twistviz as tv
from twistviz._control import Cancelled, controlled
from twistviz.compute import _engines
from twistviz.compute._green import green, plane
from twistviz.compute._green.face import Face
from twistviz.compute._green.poles import poles_for
from twistviz.compute._green.probes import OverSphere
from twistviz.compute._request import checked

CASES = json.loads(
    (Path(__file__).parents[1] / "data" / "reference-magnets.json").read_text(encoding="utf-8")
)
HEXAGONAL, SQUARE_CELL = 3.5 * np.array([[1, 0], [0.5, np.sqrt(3) / 2]]), 3.5 * np.eye(2)
FIELDS = np.array([0.6, 0, 0.8]), np.array([0.3, -0.8, 0.5])
CRI3 = tv.materials.cri3(spin_orbit=False)
UP, DOWN = (0, 0, 1), (0, 0, -1)


def random_stack(seed, cells=(HEXAGONAL, HEXAGONAL), theta=17.0, **options):
    rng = np.random.default_rng(seed)
    tables = [oracle.random_tables(rng, cell, **options) for cell in cells]
    bonds, delta = oracle.random_bonds(rng), (*rng.normal(0, 2, 2), rng.uniform(3.2, 3.8))
    layers = (tv.Layer(**table) for table in tables)
    return tv.Bilayer(*layers, theta, delta, tv.TwoCentre(**bonds)), tables, bonds


def projected(bilayer, ef=0.1, kT=0.2, rtol=1e-4, **options):
    return tv.couplings(bilayer, ef, kT, rtol, "projected", **options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference(case):
    bilayer, expected = reference_bilayer(case), np.array(case["tensor"])
    c = tv.couplings(bilayer, case.get("ef"), case["kT"], 1e-4, "projected", gM=case.get("gM"))
    assert c.error <= 1e-4 * largest(c.tensor)
    assert largest(c.tensor - expected) <= 1e-4 * largest(expected)
    if "energy" in case:
        energy = tv.energy(bilayer, case["m1"], case["m2"], case["ef"], case["kT"])
        assert energy == pytest.approx(case["energy"], rel=1e-5)


@pytest.mark.parametrize(
    "seed, cells, theta, vectors, points",
    [
        (1, (HEXAGONAL, HEXAGONAL), 0, np.eye(2), 24),
        (2, (HEXAGONAL, HEXAGONAL), 60, np.eye(2), 24),
        (3, (HEXAGONAL, HEXAGONAL), HEXAGONAL_ANGLE, [[1, 2], [-2, 3]], 8),
        (4, (SQUARE_CELL, SQUARE_CELL), SQUARE_ANGLE, [[1, 2], [-2, 1]], 9),
        (5, (SQUARE_CELL, SQUARE_CELL * [1, 1.5]), 0, [[1, 0], [0, 3]], 20),
        (6, (SQUARE_CELL * [1, 1.7], SQUARE_CELL * [1.7, 1]), 90, np.eye(2), 24),
    ],
)
def test_against_a_diagonalised_supercell(seed, cells, theta, vectors, points):
    bilayer, tables, bonds = random_stack(seed, cells, theta, most_orbitals=3)
    supercell = oracle.OrbitalSupercell(tables, bonds, theta, bilayer.delta, vectors, FIELDS)
    second = tv.energy(bilayer, *FIELDS, 0.1, 0.2, 1e-7)
    assert second == pytest.approx(supercell.second_order(0.1, 0.2, points), rel=1e-6)
    whole = tv.diagonalised_energy(bilayer, *FIELDS, 0.1, 0.2, 1e-6)
    assert whole == pytest.approx(supercell.grand_potential([1], 0.1, 0.2, points)[0], rel=2e-6)
    assert abs(whole / second - 1) > 1e-4


def test_a_generic_angle_is_the_mean_over_slides():
    """Here for lattices that match along one direction only."""
    bilayer = random_stack(7, (SQUARE_CELL, SQUARE_CELL * [1, np.sqrt(2)]), 0, atoms=1)[0]
    assert len(bilayer.shared_vectors) == 1
    slid = [
        tv.energy(bilayer.replace(delta=(3.5 * i / 9, i, 3.5)), *FIELDS, 0.1, 0.5) for i in range(9)
    ]
    generic = tv.energy(bilayer.replace(theta_deg=1e-5, delta=(0, 0, 3.5)), *FIELDS, 0.1, 0.5)
    assert np.mean(slid) == pytest.approx(generic, rel=2e-5) and np.ptp(slid) > 0.01 * abs(generic)


@pytest.mark.parametrize("bilayer", [CRI3, random_stack(8, gapped=True)[0]], ids=["CrI3", "random"])
def test_the_stacking_maps_mean_is_the_small_angle_limit(bilayer):
    options = {"ef": 0, "kT": 0.05, "rtol": 1e-4, "method": "projected"}
    stacking = tv.local_stacking_approximation(bilayer, points=15, **options)
    generic = tv.couplings(bilayer.replace(theta_deg=1e-4), **options)
    assert (
        largest(stacking.tensor.mean(axis=(0, 1)) - generic.tensor)
        <= stacking.error.max() + generic.error
    )
    assert stacking.error.max() <= 1e-4 * np.abs(stacking.tensor).max()
    slid = bilayer.replace(theta_deg=0, delta=(*stacking.slides[4, 9], bilayer.delta[2]))
    one = tv.couplings(slid, **options | {"rtol": 1e-6})
    assert largest(one.tensor - stacking.tensor[4, 9]) <= stacking.error[4, 9]


def test_projection_is_the_average_of_energies():
    bilayer = random_stack(9, theta=0, gapped=True, atoms=1)[0]
    directions, weights = lebedev_rule(7)
    directions, weights = directions.T, weights / weights.sum()
    request = checked(bilayer, 0, 0.3, 1e-5)
    pairs = np.stack(np.broadcast_arrays(directions[:, None], 0.7 * directions), axis=2)
    energies = _engines.green.energies(request, pairs.reshape(-1, 2, 3), 1e-11).values.reshape(
        26, 26
    )
    direct = [tv.energy(bilayer, *pairs[i, j], 0, 0.3, 1e-9) for i, j in ((3, 17), (8, 1))]
    assert energies[3, 17] - energies[8, 1] == pytest.approx(direct[0] - direct[1], rel=1e-5)
    weighted = energies * np.outer(weights, weights)
    tensor = 9 * directions.T @ weighted @ directions
    np.testing.assert_allclose(
        0.7 * projected(bilayer, 0, 0.3, gM=(1, 0.7)).tensor, tensor, atol=2e-4 * largest(tensor)
    )

    higher = tv.higher_harmonics(bilayer, 0, 0.3, 1e-6, gM=(1, 0.7))
    varying = energies - weighted.sum()
    legendre = 1.5 * (directions @ directions.T) ** 2 - 0.5
    assert higher.biquadratic == pytest.approx(7.5 * (legendre * weighted).sum(), rel=0.01)
    assert higher.biquadratic_error < 0.1 * abs(higher.biquadratic)
    rest = varying - directions @ tensor @ directions.T
    share = np.sqrt((weights @ rest**2 @ weights) / (weights @ varying**2 @ weights))
    assert higher.left_out == pytest.approx(share, rel=0.01) and higher.left_out_error < share / 10


def test_without_spin_orbit_coupling_j_says_it_all():
    bilayer = CRI3.replace(theta_deg=18)
    c, higher = tv.couplings(bilayer, rtol=1e-4), tv.higher_harmonics(bilayer)
    parallel, antiparallel = (tv.energy(bilayer, (1, 0, 0), (s, 0, 0), rtol=1e-7) for s in (1, -1))
    assert pytest.approx((parallel - antiparallel) / 2, rel=2e-4) == c.J
    assert abs(higher.biquadratic) < 1e-12 * abs(c.J) and higher.left_out < 1e-12
    assert largest(c.P) < 1e-12 * abs(c.J)


def test_full_diagonalisation_of_cri3():
    """Parallel less antiparallel, in meV a cell, from an independent code."""
    a1, a2 = CRI3.layer1.cell
    for slide, expected in ((0 * a1, -0.317), ((a1 + a2) / 3, -0.586), (a1 / 3, 0.176)):
        stack = CRI3.replace(delta=(*slide, 7.295))
        energies = [tv.diagonalised_energy(stack, UP, m2, rtol=1e-6) for m2 in (UP, DOWN)]
        assert 1000 * CRI3.layer1.area * (energies[0] - energies[1]) == pytest.approx(
            expected, abs=6e-4
        )


def seeded_flat_bilayer(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(2, 2, 2)) @ [1, 1j] if seed == 1 else None
    matrix = rng.normal(size=(4, 2, 2)) @ [1, 1j] if seed == 2 else matrix
    first = random_layer(rng, 2 if seed == 2 else 1)
    second = first if seed == 3 else random_layer(rng)
    hopping = tv.SlaterKoster(0.7, 0.6, matrix)
    if seed == 4:
        hopping = tv.RadialHopping(lambda r: np.exp(-r * r))
    frame = "fixed" if seed % 2 else "rigid"
    return tv.Bilayer(first, second, 0 if seed == 3 else 31, (0.3, 0.1, 1.5), hopping, frame)


@pytest.mark.parametrize("seed", range(5))
def test_the_engines_agree(seed, on_each_engine):
    bilayer, ef = seeded_flat_bilayer(seed), [-0.2, 0.3]
    assert_agree(*on_each_engine(lambda: tv.couplings(bilayer, ef, 0.2)))
    (a, error_a), (b, error_b) = on_each_engine(
        lambda: tv.energy(bilayer, 4 * M1, 4 * M2, ef, 0.2, return_error=True)
    )
    assert (np.abs(a - b) <= error_a + error_b).all() and (error_a + error_b < 1e-4 * abs(a)).all()
    assert_agree(*on_each_engine(lambda: projected(bilayer, ef, 0.3, gM=(0.2, 0.3))))


@pytest.mark.parametrize(
    "bilayer",
    [
        twin(tv.lattices.square(t_ud=0.15), SQUARE_ANGLE, (0.2, 0.1, 2.5)),
        twin(kagome(), 9, (0, 0, 2)),
    ],
    ids=["commensurate", "kagome"],
)
def test_the_engines_agree_at_a_large_splitting(bilayer, on_each_engine):
    assert_agree(*on_each_engine(lambda: projected(bilayer, [-0.4, 0.6], 0.2, gM=0.7)))


@pytest.mark.parametrize(
    "bilayer",
    [
        twin(tv.lattices.square(), 18, (0, 0, 2.5)),
        twin(tv.lattices.square(), SQUARE_ANGLE, (0.3, 0.1, 2.5)),
        twin(tv.lattices.triangular(), 0, (0.3, 0.1, 2.5)),
        tv.Bilayer(tv.lattices.square(), tv.lattices.rectangular(1, 2**0.5), 0, (0.3, 0.1, 2.5)),
    ],
    ids=["generic", "commensurate", "untwisted", "one shared vector"],
)
def test_the_engines_agree_on_every_pixel(bilayer, on_each_engine):
    one, two = on_each_engine(lambda: tv.contributions(bilayer, 0.2, 0.2, 1e-3, points=41, q_max=4))
    assert np.abs(one.tensor - two.tensor).max() < 0.02 * np.abs(one.tensor).max()
    assert largest(one.outside - two.outside) < 2e-3 * largest(one.integral)


@pytest.mark.parametrize(
    "bilayer, ef, kT",
    [
        (CRI3.replace(theta_deg=18), 0, 0.01),
        (CRI3.replace(theta_deg=HEXAGONAL_ANGLE, delta=(1, 0.4, 7)), 0, 0.01),
        (CRI3, 1.02, 0.05),
        (random_stack(15, atoms=1)[0], 0.1, 0.3),
    ],
    ids=["CrI3", "commensurate", "doped", "spin-orbit"],
)
def test_a_magnets_contributions_add_up(bilayer, ef, kT):
    picture = tv.contributions(bilayer, ef, kT, 1e-2, points=41, method="projected")
    c, size = projected(bilayer, ef, kT, 1e-3), largest(picture.integral)
    assert largest(picture.integral - c.tensor) <= picture.error + c.error < 0.015 * size
    assert largest(picture.outside) < 1e-3 * size


def test_a_magnets_picture_has_its_symmetry():
    """With the layers' threefold axis and time reversal, it is even under a sixth of a turn."""
    picture = tv.contributions(CRI3.replace(theta_deg=18), rtol=1e-2, points=101, q_max=2)
    turned = rotate(picture.J, 60, reshape=False)
    near = np.hypot(*np.meshgrid(picture.q, picture.q)) < 1.8
    assert picture.method == "projected"
    assert np.abs(turned - picture.J)[near].max() < 0.005 * np.abs(picture.J).max()
    assert np.abs(np.rot90(picture.J) - picture.J).max() > 0.05 * np.abs(picture.J).max()


@pytest.mark.parametrize("bilayer", [PAPER, random_stack(10, atoms=1)[0]], ids=["paper", "spd"])
def test_a_small_splitting_gives_the_derivative(bilayer):
    exact = tv.couplings(bilayer, 0.2, 0.15, 1e-6, "exact").tensor
    misses = [
        largest(projected(bilayer, 0.2, 0.15, 1e-6, gM=gM).tensor - exact) for gM in (0.02, 0.002)
    ]
    assert misses[1] < 1e-4 * largest(exact) and misses[0] / misses[1] == pytest.approx(
        100, rel=0.3
    )


def test_the_papers_bilayer_changes_sign_with_the_splitting():
    ef, exact = [0.2, -0.1], tv.couplings(PAPER, [0.2, -0.1])
    c = tv.couplings(PAPER, ef, 0.01, 1e-2, "projected", gM=1)
    assert 2 < c.J[0] / exact.J[0] < 3 and c.J[1] < 0 < exact.J[1]


def turned_tables(table, angle):
    """The same layer, turned with its orbitals' axes left where they were."""
    turn, spin = oracle.about(2, angle), np.diag(np.exp([-0.5j * angle, 0.5j * angle]))
    return table | {
        "cell": table["cell"] @ turn[:2, :2].T,
        "sites": np.array(table["sites"]) @ turn.T,
        "hoppings": [(*row[:3], spin @ row[3] @ spin.conj().T) for row in table["hoppings"]],
    }


@pytest.mark.parametrize("theta", [0, 17])
def test_turning_the_whole_stack_changes_nothing(theta):
    """A quarter turn takes px to py and dxz to dyz, and the second of each to minus the first."""
    rng = np.random.default_rng(11)
    tables = [oracle.random_tables(rng, HEXAGONAL, atoms=1, most_orbitals=1) for _ in range(2)]
    bonds, turn = tv.TwoCentre(**oracle.random_bonds(rng)), oracle.about(2, np.pi / 2)

    def stack(kinds, angle, delta):
        layers = (
            tv.Layer(**turned_tables(t, angle) | {"orbitals": [k]})
            for t, k in zip(tables, kinds, strict=True)
        )
        return tv.Bilayer(*layers, theta, delta, bonds)

    before = projected(stack(["px", "dxz"], 0, (0.4, 0.9, 3.5)))
    after = projected(stack(["py", "dyz"], np.pi / 2, turn @ (0.4, 0.9, 3.5)))
    assert_agree(after, before, turn @ before.tensor @ turn.T)


@pytest.mark.parametrize("theta", [0, 17])
def test_exchanging_the_layers_changes_nothing(theta):
    """Layer 1 lies above layer 2 if the heights say so."""
    bilayer, tables, _ = random_stack(12, theta=theta)
    turn, (dx, dy, dz) = oracle.about(2, np.radians(theta)), bilayer.delta
    lowered = tv.Layer(**tables[0] | {"sites": np.array(tables[0]["sites"]) - [0, 0, 2 * dz]})
    exchanged = tv.Bilayer(
        bilayer.layer2, lowered, -theta, turn.T @ (-dx, -dy, dz), bilayer.hopping
    )
    before = projected(bilayer, kT=0.3)
    assert_agree(projected(exchanged, kT=0.3), before, turn.T @ before.tensor.T @ turn)


@pytest.mark.parametrize("theta", [0, 17])
def test_another_cell_changes_nothing(theta):
    bilayer, tables, _ = random_stack(13, theta=theta, spin_orbit=False)
    change, moved = np.array([[2, 1], [3, 1]]), np.array([3, -2])

    def rewritten(table):
        """With site 0, and all that shares its place, in another cell."""
        away = np.outer((np.array(table["sites"]) == table["sites"][0]).all(axis=1), moved)

        def rows(name):
            return [
                (i, j, np.rint((step + away[i] - away[j]) @ np.linalg.inv(change)), x)
                for i, j, step, x in table[name]
            ]

        sites = table["sites"] + np.pad(away @ table["cell"], [(0, 0), (0, 1)])
        changes = {"cell": change @ table["cell"], "sites": sites}
        return tv.Layer(**table | changes | {name: rows(name) for name in ("hoppings", "exchange")})

    other = bilayer.replace(layer1=rewritten(tables[0]), layer2=rewritten(tables[1]))
    assert_agree(projected(other), projected(bilayer))


def test_a_hundred_bands():
    """The square lattice in a cell of 7 × 7, with one more site that nothing touches."""
    side = 7
    sites = [(i, j) for i in range(side) for j in range(side)]
    hops = [
        (
            sites.index((i, j)),
            sites.index(((i + a) % side, (j + b) % side)),
            ((i + a) // side, (j + b) // side),
            0.5,
        )
        for i, j in sites
        for a, b in ((1, 0), (0, 1))
    ]
    large = tv.Layer(side * np.eye(2), [*sites, (0.5, 0.5)], hops, orbitals=["s"] * 49 + ["pz"])
    small, hopping = tv.lattices.square(t_ud=0), (np.exp(-2), 2, 1)
    stack = tv.Bilayer(large, small, 18, (0, 0, 2), tv.TwoCentre(ss_sigma=hopping))
    assert large.n_bands == 100
    assert_agree(
        projected(stack, kT=0.3, gM=0.8), projected(twin(small, 18, (0, 0, 2)), kT=0.3, gM=0.8)
    )


@pytest.mark.parametrize("seed", range(40) if THOROUGH else [1, 8, 95, 99, 104, 112])
def test_the_error_is_honest(seed):
    assert worst_ratio(seed, (0.1, 1e-2, 1e-3, 1e-4)) <= 1


def test_a_material_uses_its_own_settings():
    stack = CRI3.replace(theta_deg=18)
    c, own = tv.couplings(stack, rtol=1e-3), {"rtol": 1e-3, "method": "projected", "gM": 1}
    assert (c.ef, c.method, c.unit) == (0, "projected", "eV/Å²")
    assert c.J == tv.couplings(stack, 0, 0.01, **own).J == tv.sweep(stack, rtol=1e-3).J
    assert tv.energy(stack, rtol=1e-3) == tv.energy(stack, UP, UP, 0, rtol=1e-3)
    assert tv.perturbation_strength(CRI3) == tv.perturbation_strength(CRI3, 0, 0.01, UP, UP) < 0.1
    physical = tv.physical_couplings(stack, rtol=1e-4)
    assert pytest.approx(-0.221, abs=5e-4) == 2 * physical.meV_per_cell.J
    assert physical.nonlinearity == 0


def test_the_warning_names_the_cure():
    metal = tv.lattices.square(a=3.9, t=0.8, t_ud=0.02)
    stack = tv.Bilayer(metal, metal, 18, (0, 0, 3.4), tv.SlaterKoster(0.01, 2))
    with pytest.warns(tv.LargeSplittingWarning, match="method='projected'"):
        tv.physical_couplings(stack, 0.6, 0.05, gM=0.8, rtol=1e-3)
    cured = tv.physical_couplings(stack, 0.6, 0.05, gM=0.8, rtol=1e-3, method="projected")
    parallel, anti = (tv.energy(stack, (0, 0, 0.8), (0, 0, s), 0.6, 0.05) for s in (0.8, -0.8))
    assert pytest.approx(500 * metal.area * (parallel - anti), rel=0.02) == cured.meV_per_cell.J


def test_doping():
    """A parabolic band holds m*/2π of electrons for each spin, area and unit of energy."""
    layer = tv.Layer(np.eye(2), [[0, 0]], [(0, 0, (1, 0), -0.5), (0, 0, (0, 1), -0.5)], onsite=2)
    found = tv.doping(layer, [0.05, 2, 9], 0.005)
    edge = 0.005 * np.log(2) / np.pi
    np.testing.assert_allclose(found.electrons, [0.05 / np.pi, 1, 2], rtol=0.015)
    np.testing.assert_allclose(found.per_cell, found.electrons - edge, atol=1e-5)
    gap, filled, holes = (tv.doping(CRI3.layer1, ef) for ef in (0.4, 1.8, -0.6))
    assert (gap.per_cell, gap.electrons) == pytest.approx((0, 42), abs=1e-9)
    assert filled.per_cell == pytest.approx(4) and holes.per_cell < -holes.error  # e_g, on two Cr
    assert filled.per_cm2 == pytest.approx(4 / (6.98525e-8**2 * np.sqrt(3) / 2))
    assert "cm⁻²" in repr(holes)


def test_greens_functions_are_kept_within_their_memory(monkeypatch):
    green.kept.clear()
    first = tv.couplings(CRI3.replace(theta_deg=5), rtol=1e-2)
    kept = dict(green.kept)
    assert green.kept.currsize > 1e5
    for stack in (CRI3.replace(theta_deg=5.1), CRI3.replace(theta_deg=5, delta=(1, 2, 7.295))):
        assert pytest.approx(first.J, rel=1e-2) == tv.couplings(stack, rtol=1e-2).J
    assert all(arrays is kept.get(key) for key, arrays in green.kept.items())  # none is new
    monkeypatch.setattr(green, "kept", LRUCache(1e5, green.kept.getsizeof))
    monkeypatch.setenv("TWISTVIZ_THREADS", "1")
    assert tv.couplings(CRI3.replace(theta_deg=5), rtol=1e-2).J == first.J
    assert 0 < green.kept.currsize <= 1e5


@pytest.mark.slow
def test_compiled_elimination_gives_what_lapack_does():
    """A fine mesh is eliminated, and a coarse one among its points is diagonalised."""
    layer, z = tv.materials.nibr2(spin_orbit=True).layer1, np.array([0.1 + 0.3j])
    one = green.Green(layer, OverSphere(1.0), (Face(layer, (0, 2, 3)),))
    fine, coarse = (one.on_mesh((n, n), z)[0][0] for n in (48, 6))
    assert "twistviz.compute._green.elimination" in sys.modules
    assert np.abs(fine[::8, ::8] - coarse).max() < 1e-11 * np.abs(coarse).max()


def test_a_large_grid_is_summed_in_parts(monkeypatch):
    bilayer = random_stack(14, atoms=1)[0]
    whole = tv.energy(bilayer, *FIELDS, 0.1, 0.3)
    monkeypatch.setattr(plane, "_STRIP_BYTES", 1)
    monkeypatch.setattr(plane, "_POINTS_AT_ONCE", 50)
    assert tv.energy(bilayer, *FIELDS, 0.1, 0.3) == pytest.approx(whole, rel=1e-12)


@pytest.mark.parametrize("gap, span", [(0, 300), (0, 40_000), (50, 600)])
def test_the_poles_stand_for_the_fermi_function(gap, span):
    rule = poles_for(gap, span, 1e-8, 1)
    x, y = np.random.default_rng(0).choice([-1, 1], (2, 500)) * (
        np.geomspace(gap + 1, span, 500) - [[0], [0.9]]
    )
    y = np.random.default_rng(1).permutation(np.sign(y) * np.maximum(abs(y), gap))
    terms = rule.weights[:, None] / (
        (1j * rule.omega[:, None] - x) * (1j * rule.omega[:, None] - y)
    )
    misses = np.abs(terms.real.sum(axis=0) - (expit(-x) - expit(-y)) / (x - y))
    assert (misses <= 2e-8 * np.abs(terms).sum(axis=0)).all() and len(rule.omega) < 3 * np.log(span)


def test_nothing_is_zero_by_accident_or_a_nan():
    far = tv.couplings(CRI3, [-50, 50])
    assert not far.tensor.any() and not far.error.any()
    assert tv.couplings(CRI3.replace(delta=(0, 0, 1e4))).J == 0
    empty = tv.couplings(CRI3, -8, 0.05, 1e-3)
    assert abs(empty.J) <= empty.error < 1e-9
    assert tv.couplings(CRI3, np.zeros((0, 2))).tensor.shape == (0, 2, 3, 3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: tv.couplings(CRI3, kT=300), "If you meant 300 K.*kT=0.0259"),
        (lambda: tv.couplings(CRI3, kT=1e-6), "raise kT to at least"),
        (lambda: tv.couplings(CRI3, gM=0), "gM must be one positive number or a pair"),
        (
            lambda: tv.couplings(CRI3, method="matrix"),
            "layer1 has an exchange table; use 'projected'",
        ),
        (
            lambda: tv.couplings(CRI3.replace(reciprocal_vectors="shortest")),
            "'shortest', which works only",
        ),
        (lambda: tv.expansion(CRI3), "expansion does not apply"),
        (lambda: tv.contributions(CRI3, method="matrix"), "method must be"),
        (lambda: tv.energy(PAPER), "m1 must be given"),
        (lambda: tv.physical_couplings(PAPER, 0.2), "gM must be given"),
        (lambda: tv.doping(CRI3), "such as bilayer.layer1"),
        (lambda: tv.diagonalised_energy(CRI3.replace(theta_deg=18)), "no common supercell"),
        (
            lambda: tv.diagonalised_energy(CRI3.replace(theta_deg=np.degrees(np.arccos(73 / 74)))),
            "more than 2500 states",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_too_much_work_is_refused_and_work_can_be_cancelled():
    with controlled(most_work=3e6), pytest.raises(ValueError, match="too fine to finish"):
        tv.couplings(CRI3.replace(theta_deg=9), -0.7, 0.002)
    (cancel := threading.Event()).set()
    with controlled(cancel=cancel), pytest.raises(Cancelled):
        tv.couplings(CRI3.replace(theta_deg=9), -0.7, 0.002)
