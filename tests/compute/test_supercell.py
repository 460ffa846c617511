"""Second order against full diagonalisation in real space."""

import numpy as np
import pytest
from models import HEXAGONAL_ANGLE, M1, M2, SQUARE, SQUARE_ANGLE, kagome, random_layer, twin
from scipy.optimize import fsolve
from supercell import Supercell

import twistviz as tv

L = tv.lattices
EF, KT = 0.23, 0.15
SHORT = tv.SlaterKoster(r0=0.4)
RNG = np.random.default_rng(5)
MATRIX = RNG.normal(size=(4, 2, 2)) @ [1, 1j]
STACKS = {
    "square": (twin(SQUARE, 0), np.eye(2), 48),
    "square, twisted": (twin(SQUARE, SQUARE_ANGLE), [[1, 2], [-2, 1]], 22),
    "square, fixed frame": (twin(SQUARE, SQUARE_ANGLE, spin_frame="fixed"), [[1, 2], [-2, 1]], 22),
    "honeycomb": (twin(L.honeycomb(), 0), np.eye(2), 32),
    "honeycomb, twisted": (twin(L.honeycomb(), HEXAGONAL_ANGLE), [[2, 1], [-1, 3]], 11),
    "square on rectangular": (
        tv.Bilayer(
            SQUARE, L.rectangular(1, 1.5, t=(0.8, 0.5), t_ud=0.2j, g=0.7, t_down=0.6, offset=0.1), 0
        ),
        [[1, 0], [0, 3]],
        40,
    ),
    "kagome on triangular": (tv.Bilayer(kagome(), L.triangular(), 0), np.eye(2), 60),
    "no symmetry, with a matrix": (
        tv.Bilayer(
            random_layer(RNG, 2, np.eye(2)),
            random_layer(RNG, 1, np.eye(2)),
            90,
            hopping=tv.SlaterKoster(r0=0.4, matrix=MATRIX),
        ),
        np.eye(2),
        48,
    ),
}


def second_order(supercell, points):
    """Ω/V² extrapolated to V = 0, and its two finite values."""
    v = np.array([0.004, 0.002])
    ratios = supercell.grand_potential(v, EF, KT, points) / v**2
    return (4 * ratios[1] - ratios[0]) / 3, ratios


@pytest.mark.parametrize("slide", [(0, 0), (0.21, 0.13)], ids=["unslid", "slid"])
@pytest.mark.parametrize("name", STACKS)
def test_grand_potential_tends_to_energy(name, slide):
    bilayer, vectors, points = STACKS[name]
    hopping = bilayer.hopping if bilayer.hopping.matrix else SHORT
    bilayer = bilayer.replace(delta=(*slide, 0.5), hopping=hopping)
    limit, ratios = second_order(Supercell(bilayer, vectors, M1, M2), points)
    energy = tv.energy(bilayer, M1, M2, EF, KT, rtol=1e-7)
    assert energy == pytest.approx(limit, rel=1e-6)
    assert abs(ratios[1] - energy) < abs(ratios[0] - energy)


@pytest.mark.parametrize(
    "theta, vectors, points", [(0, np.eye(2), 48), (SQUARE_ANGLE, [[1, 2], [-2, 1]], 22)]
)
def test_layers_in_one_plane(theta, vectors, points):
    bilayer = twin(SQUARE, theta, (0.1, 0, 0), SHORT)
    limit, _ = second_order(Supercell(bilayer, vectors, M1, M2), points)
    assert tv.energy(bilayer, M1, M2, EF, KT, rtol=1e-7) == pytest.approx(limit, rel=1e-6)


def test_a_users_own_hopping():
    def hopping(r):
        return (1 - r**2 / 2) * np.exp(-(r**2))

    bilayer = twin(SQUARE, SQUARE_ANGLE, (0.2, 0.1, 0.5), tv.RadialHopping(hopping))
    limit, _ = second_order(Supercell(bilayer, [[1, 2], [-2, 1]], M1, M2, hopping, reach=6), 22)
    assert tv.energy(bilayer, M1, M2, EF, KT, rtol=1e-7) == pytest.approx(limit, rel=1e-6)


@pytest.mark.parametrize("name", ["square", "square, twisted", "honeycomb"])
def test_perturbation_strength_bounds_what_second_order_misses(name):
    bilayer, vectors, points = STACKS[name]
    bilayer = bilayer.replace(delta=(0, 0, 0.5), hopping=SHORT)
    v = np.array([0.1, 0.3, 0.6])
    full = Supercell(bilayer, vectors, M1, M2).grand_potential(v, EF, KT, points)
    missed = np.abs(full / v**2 / tv.energy(bilayer, M1, M2, EF, KT) - 1)
    strengths = np.array(
        [
            tv.perturbation_strength(
                bilayer.replace(hopping=tv.SlaterKoster(x, 0.4)), EF, KT, M1, M2
            )
            for x in v
        ]
    )
    assert (missed < strengths / 2).all()
    assert (missed > strengths / 200).all()


def test_perturbation_strength_where_it_is_known():
    """Flat hopping between equal bands: (2πV/πkT)² on the Fermi surface."""
    bilayer = twin(tv.lattices.square(t_ud=0), 0, hopping=tv.FlatHopping(0.002))
    values = tv.perturbation_strength(bilayer, [0.2, -1.3], kT=0.01)
    np.testing.assert_allclose(values, (2 * 0.002 / 0.01) ** 2, rtol=0.05)


def strongest_crossing(bilayer, ef):
    """The largest |Γ| at which the Fermi lines of two spin-free layers meet."""

    def misses(q):
        return [layer.bands(q)[0] - ef for layer in bilayer.layers]

    grid = np.indices((240, 240)).reshape(2, -1).T / 10 - 11.95
    near = np.abs([layer.bands(grid)[:, 0] - ef for layer in bilayer.layers]).max(axis=0) < 0.08
    seeds = sorted(grid[near], key=np.linalg.norm)[:60]
    roots = [fsolve(misses, seed, full_output=True)[0] for seed in seeds]
    kappa = np.hypot(1, min(np.linalg.norm(q) for q in roots if np.abs(misses(q)).max() < 1e-8))
    transform = 2 * np.pi * (1 + kappa) * np.exp(-kappa) / kappa**3
    return transform / np.sqrt(bilayer.layer1.area * bilayer.layer2.area)


@pytest.mark.parametrize("ef", [0.2, -0.7])
@pytest.mark.parametrize("kind", ["flat", "with heights", "shortest", "unlike"])
def test_perturbation_strength_finds_where_fermi_lines_cross(kind, ef):
    layer, kT = L.square(t_ud=0), 3e-4
    if kind == "with heights":
        layer = tv.Layer(layer.cell, [[0, 0, 0.3]], layer.hoppings)
    bilayer = tv.Bilayer(
        layer,
        L.triangular(t_ud=0) if kind == "unlike" else layer,
        reciprocal_vectors="shortest" if kind == "shortest" else "all",
    )
    expected = (strongest_crossing(bilayer, ef) / (np.pi * kT)) ** 2
    assert tv.perturbation_strength(bilayer, ef, kT) == pytest.approx(expected, rel=0.05)
