"""The exchange within a layer: against reference values, and moments that are really turned."""

import json
import pickle
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from models import SQUARE, SQUARE_ANGLE, twin
from scipy.linalg import block_diag
from spins import HEXAGONAL, Torus, chiral_layer, grand_potential, j_and_d, mixed_derivative

import twistviz as tv
from twistviz._control import Cancelled, controlled, one_blas_thread

CASES = json.loads(
    (Path(__file__).parents[1] / "data" / "reference-spins.json").read_text(encoding="utf-8")
)
CRI3 = tv.materials.cri3(spin_orbit=False)
CHIRAL = chiral_layer(0)


@pytest.fixture(autouse=True)
def one_thread():
    """On a busy machine, BLAS's threads slow the clusters tenfold."""
    with one_blas_thread:
        yield


def couplings(spins, count=None):
    return np.column_stack([spins.J, spins.D])[:count]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    if "theta_deg" in case:
        stack = CRI3.replace(theta_deg=case["theta_deg"], delta=case["delta"])
        spins = tv.intralayer_change(stack, case["ef"], case["kT"], aligned=case["aligned"])
    else:
        spins = tv.spin_model(CRI3.layer1, case["ef"], case["kT"])
    distances, J = np.transpose(case["shells"])
    assert [s.neighbours for s in spins.shells[:3]] == [3, 6, 3] and not spins.D.any()
    np.testing.assert_allclose([s.distance for s in spins.shells[:3]], distances, atol=0.005)
    assert np.abs([s.J for s in spins.shells[:3]] - J).max() <= spins.error[0] <= 1e-5 * abs(J[0])
    if "stiffness" in case:
        assert abs(spins.stiffness - case["stiffness"]) <= spins.stiffness_error < 2e-7
        assert "-3.7606" in repr(spins) and repr(spins).endswith("a ferromagnet")


@pytest.mark.parametrize("reversible", [True, False])
def test_two_moments_really_turned(reversible):
    layer, ef, kT, tilt = chiral_layer(1, reversible=reversible), 0.1, 0.5, 0.01
    spins, torus = tv.spin_model(layer, ef, kT), Torus(layer, 5 * HEXAGONAL)
    uniform = cache(lambda m: torus.h0 + torus.zeeman(m))
    for n in (0, 3) if reversible else (1,):
        ends = list(zip(spins.pairs[n], [(0, 0), spins.cells[n]], strict=True))

        def energy(m, *tilts, ends=ends):
            h = uniform(tuple(m))
            for (atom, cell), towards in zip(ends, tilts, strict=True):
                turn = (np.cos(tilt) - 1) * m + np.sin(tilt) * towards
                h = h + torus.zeeman(turn, spins.atoms[atom], [cell])
            return grand_potential(h, ef, kT)

        def entry(m, p, q):
            corners = [a * b * energy(m, a * p, b * q) for a in (1, -1) for b in (1, -1)]
            return sum(corners) / (2 * np.sin(tilt)) ** 2

        turned = j_and_d(entry, (1,) if reversible else (1, -1))
        assert np.abs(turned[1:]).max() > 0.05 * abs(turned[0])
        np.testing.assert_allclose(couplings(spins)[n], turned, atol=3e-4 * np.abs(turned).max())
    omega = [
        np.mean([grand_potential(uniform(tuple(s * m)), ef, kT) for s in (1, -1)])
        for m in np.eye(3)
    ]
    per_area = (np.mean(omega[:2]) - omega[2]) / (25 * layer.area)
    assert spins.anisotropy == pytest.approx(per_area, rel=1e-3)


def test_stiffness_and_dmi_give_the_energy_of_long_cycloids():
    spins, size = tv.spin_model(CHIRAL, 0.1, 0.1), 1e-3
    energies = []
    for along in size * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]):
        # m = ẑ cos q·r + q̂ sin q·r has A q² + D q in the energy of `texture`.
        turns, axis = spins.vectors @ along, np.cross([0, 0, 1], along) / size
        energies.append([spins.J @ (np.cos(turns) - 1), spins.D @ axis @ np.sin(turns)])
    expected = spins.stiffness * size**2, spins.dmi * size
    np.testing.assert_allclose(np.mean(energies, axis=0) / spins.area, expected, rtol=1e-3)


@pytest.mark.parametrize(
    "theta, aligned, options",
    [
        (SQUARE_ANGLE, False, {}),
        (0, True, {"matrix": [[1, 0.4j], [0.2, 0.7]]}),
    ],
    ids=["commensurate", "untwisted, with spin flips"],
)
def test_the_change_against_a_whole_bilayer(theta, aligned, options):
    """Unlike layers with spin-orbit coupling, one on a left-handed cell, and with a slide."""
    first, ef, kT = tv.lattices.square(t=0.4, t_ud=0.1), 0.1, 0.4
    hops = [(0, 0, (1, 0), [[0.2, 0.05], [-0.05, 0.2]]), (0, 0, (0, 1), -0.15)]
    second = tv.Layer([[0, 1], [1, 0]], [[0.2, 0.1]], hops, 0.2)
    stack = tv.Bilayer(first, second, theta, (0.3, 0.1, 1), tv.SlaterKoster(0.05, 0.4, **options))
    change = tv.intralayer_change(stack, ef, kT, 1e-4, aligned, gM=(0.5, 0.3))
    periods = (15 if theta else 10) * 2 * np.pi * np.linalg.inv(stack.shared_vectors).T
    lower, upper = (Torus(layer, periods) for layer in stack.layers)
    images = (np.indices((3, 3)).reshape(2, -1).T - 1) @ periods
    apart = (lower.places[:, None] - upper.places) @ np.linalg.inv(periods)
    distances = np.linalg.norm((apart - np.rint(apart)) @ periods + images[:, None, None], axis=-1)
    t = 0.05 * np.exp(-np.hypot(distances, 1) / 0.4).sum(axis=0)
    t = np.kron(t, options.get("matrix", np.eye(2)))
    between = np.block([[0 * lower.h0, t], [t.conj().T, 0 * upper.h0]])
    homes = [(n, 0) for n in range(5 if theta else 1)]  # every kind of place in the supercell

    @cache
    def derivatives(*m):
        fields = 0.5 * np.array(m), (0.3 if aligned else -0.3) * np.array(m)
        h = block_diag(*(x.h0 + x.zeeman(f) for x, f in zip((lower, upper), fields, strict=True)))
        return mixed_derivative(h + between, ef, kT), mixed_derivative(h, ef, kT)

    def entry(m, p, q):
        (joined, alone), total = derivatives(*m), 0
        for home in homes:
            tilts = [
                block_diag(lower.zeeman(0.5 * towards, cells=[cell]), 0 * upper.h0)
                for towards, cell in ((p, home), (q, home + change.cells[0]))
            ]
            total += joined(*tilts) - alone(*tilts)
        return total / len(homes)

    whole = j_and_d(entry, (1, -1) if options else (1,))
    assert np.abs(whole[1:]).max() > 0.05 * abs(whole[0])
    np.testing.assert_allclose(couplings(change)[0], whole, atol=1e-3 * np.abs(whole).max())


def test_a_slight_twist_is_the_mean_over_slides():
    cell = np.array([[3.1, 0], [1.2, -4.0]])
    layers = chiral_layer(2, cell, spin_orbit=0), chiral_layer(3, cell, spin_orbit=0)
    stack = tv.Bilayer(*layers, 1e-4, (0, 0, 3), tv.SlaterKoster(1, 1))
    slides = np.indices((4, 4)).reshape(2, -1).T / 4 @ cell
    twisted, *slid = (
        tv.intralayer_change(one, 0, 0.2, 1e-3).J[:9]
        for one in (stack, *(stack.replace(theta_deg=0, delta=(*d, 3)) for d in slides))
    )
    assert np.ptp(slid, axis=0).max() > 0.01 * np.abs(twisted).max()
    np.testing.assert_allclose(twisted, np.mean(slid, axis=0), atol=1e-4 * np.abs(twisted).max())


def test_the_change_of_anisotropy_is_half_of_that_of_the_interlayer_energy():
    stack = tv.Bilayer(CHIRAL, chiral_layer(3), 50, (0, 0, 3), tv.SlaterKoster(1, 1))
    change = tv.intralayer_change(stack, 0, 0.3, 1e-4, aligned=False)
    x, y, z = (tv.energy(stack, m, -m, 0, 0.3, 1e-7) for m in np.eye(3))
    assert change.anisotropy == pytest.approx(((x + y) / 2 - z) / 2, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_errors_are_honest_in_a_metal(seed):
    rng = np.random.default_rng(seed)
    layer, ef = chiral_layer(seed, spin_orbit=0.05 * (seed == 0)), rng.uniform(-0.5, 0.1)
    rough, fine = (tv.spin_model(layer, ef, 0.04, rtol) for rtol in (1e-2, 1e-6))
    count = len(rough.J)
    assert np.array_equal(rough.cells, fine.cells[:count])
    assert np.abs(couplings(rough) - couplings(fine, count)).max() <= rough.error[0]
    for name in ("stiffness", "anisotropy", "dmi"):
        assert abs(getattr(rough, name) - getattr(fine, name)) <= getattr(rough, f"{name}_error")


def test_the_cell_and_the_places_of_the_sites_are_only_labels():
    """A left-handed, unreduced cell, with one site off its atom and two cells away."""
    basis, shifts = np.array([[1, 1], [3, 2]]), np.array([[0, 0], [2, -1], [0, 0]])

    def relabelled(rows):
        inverse = np.rint(np.linalg.inv(basis)).astype(int)
        return [(a, b, (step + shifts[a] - shifts[b]) @ inverse, x) for a, b, step, x in rows]

    sites = CHIRAL.sites + shifts @ HEXAGONAL + [[0.03, 0], [-0.03, 0], [0, 0]]
    other = tv.Layer(
        basis @ HEXAGONAL, sites, relabelled(CHIRAL.hoppings), CHIRAL.onsite,
        exchange=relabelled(CHIRAL.exchange), magnetisation=(1, 0, 0),
    )  # fmt: skip
    one, two = (tv.spin_model(layer, 0, 0.1) for layer in (CHIRAL, other))
    assert one.atoms == two.atoms == ((0, 1), (2,))
    q = np.array([[0.3, 0.1], [-0.7, 0.4]])
    np.testing.assert_allclose(one.magnons(q), two.magnons(q), rtol=1e-5)
    assert (one.stiffness, one.dmi) == pytest.approx((two.stiffness, two.dmi), rel=1e-4)


def test_it_says_where_a_layer_would_rather_order():
    """Half filled and strongly split, the exchange is the superexchange t²/2gM of hops t."""
    lattices = tv.lattices.triangular(t_ud=0), tv.lattices.honeycomb(t_ud=0)
    triangular, honeycomb = (tv.spin_model(layer, 0, 0.1, gM=40) for layer in lattices)
    assert pytest.approx(0.5**2 / (2 * 40), rel=3e-3) == triangular.shells[0].J
    assert np.hypot(*triangular.unstable_at) == pytest.approx(4 * np.pi / 3, rel=1e-3)
    assert "no ferromagnet" in repr(triangular) and "atoms of a cell opposed" in repr(honeycomb)
    assert triangular.magnons(triangular.unstable_at)[0] < 0
    own = lattices[1]
    neel = tv.spin_model(tv.Layer(own.cell, own.sites, own.hoppings, exchange=[1, -1]), 0, gM=40)
    np.testing.assert_allclose([neel.J[0], *neel.moments], [honeycomb.J[0], 1, 1], rtol=3e-3)


def test_layers_too_far_apart_change_nothing():
    change = tv.intralayer_change(twin(SQUARE, 10, (0, 0, 2000)), kT=0.2, gM=0.5)
    assert not change.J.any() and "Change" in repr(change)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: tv.spin_model(CRI3), "bilayer.layer1"),
        (lambda: tv.spin_model(SQUARE), "no exchange field of its own.*gM"),
        (lambda: tv.spin_model(tv.lattices.square(g=0), gM=1), "no exchange field on any atom"),
        (lambda: tv.spin_model(CHIRAL, atoms=[[0, 3]]), r"atoms\[0\]: a site must be from 0 to 2"),
        (lambda: tv.spin_model(CHIRAL, atoms=[0, 1]), "each atom's sites"),
        (lambda: tv.spin_model(CHIRAL, atoms=[[0, 1], [1]]), "site 1 more than once"),
        (lambda: tv.spin_model(chiral_layer(0, exchange=[1, 1, 0]), atoms=[[2]]), "no exchange"),
        (lambda: tv.spin_model(CHIRAL, -20), "outside the bands"),
        (lambda: tv.spin_model(CHIRAL, [0, 1]), "ef must be one number"),
        (lambda: tv.spin_model(SQUARE, kT=1e-4, gM=0.5), "too fine.*Raise kT"),
        (lambda: tv.intralayer_change(twin(SQUARE)), "layer1 has no exchange field"),
        (lambda: tv.intralayer_change(CRI3, aligned="no"), "aligned must be true or false"),
        (lambda: tv.intralayer_change(twin(SQUARE, hopping=tv.FlatHopping(1)), gM=1), "real space"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_result_pickles_and_draws_and_a_call_can_be_cancelled():
    spins = pickle.loads(pickle.dumps(tv.spin_model(CHIRAL, 0, 0.1)))
    assert not spins.J.flags.writeable
    J, D, bands = tv.figures.spin_model(spins).data
    assert (J.y[0], D.y[0]) == pytest.approx((1000 * spins.J[0], 1000 * np.linalg.norm(spins.D[0])))
    assert bands.y[0] == pytest.approx(1000 * spins.magnons([0, 0])[0], rel=1e-5)
    (cancel := threading.Event()).set()
    with controlled(cancel=cancel), pytest.raises(Cancelled):
        tv.intralayer_change(CRI3.replace(theta_deg=3))
