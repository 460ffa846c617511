"""Symmetries and invariances, on seeded random models."""

import numpy as np
import pytest
from driving import THOROUGH
from models import M1, M2, SQUARE, assert_agree, largest, random_layer, random_preset, twin

import twistviz as tv

L = tv.lattices
KT = 0.1


@pytest.fixture(params=range(3 if THOROUGH else 1))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def ef(rng):
    return rng.uniform(-1.2, 1.2, 4)


def turn(angle_deg):
    c, s = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])


@pytest.mark.usefixtures("whole_plane")
def test_without_spin_flips_only_j_is_left(rng, ef):
    c = tv.couplings(tv.Bilayer(L.oblique(t_ud=0), L.honeycomb(t_ud=0), rng.uniform(0, 90)), ef, KT)
    assert (largest(c.P) <= c.error).all() and (np.abs(c.D).max(axis=1) <= c.error).all()
    assert (np.abs(c.J) > 100 * c.error).all()


@pytest.mark.usefixtures("whole_plane")
@pytest.mark.parametrize("name", L.__all__)
def test_axes_along_z(name, rng, ef):
    c = tv.couplings(twin(getattr(L, name)(t_ud=0.2), rng.uniform(5, 25)), ef, KT)
    forbidden = [c.D[:, 0], c.D[:, 1], c.P[:, 0, 2], c.P[:, 1, 2]]
    if name in ("square", "triangular", "honeycomb"):
        forbidden += [c.P[:, 0, 1], (c.P[:, 0, 0] - c.P[:, 1, 1]) / 2]
    else:
        assert (np.abs(c.P[:, 0, 0] - c.P[:, 1, 1]) > 10 * c.error).any()
    assert (np.abs(forbidden) <= c.error).all()
    assert (np.abs(c.D[:, 2]) > 10 * c.error).any()


def test_with_no_symmetry_every_component_appears(rng, ef):
    c = tv.couplings(tv.Bilayer(random_layer(rng), random_layer(rng)), ef, KT)
    assert (np.abs(c.tensor) > 10 * c.error[:, None, None]).any(axis=0).all()


@pytest.mark.parametrize("frame", ["rigid", "fixed"])
def test_reversing_the_twist_reverses_d(frame, rng, ef):
    theta = rng.uniform(1, 44)
    forth, back = (tv.couplings(twin(SQUARE, x, spin_frame=frame), ef, KT) for x in (theta, -theta))
    assert_agree(forth, back, back.tensor.swapaxes(1, 2))


def test_reversing_t_mirrors_the_energy_axis(rng, ef):
    theta = rng.uniform(1, 44)
    assert_agree(
        tv.couplings(twin(SQUARE, theta), ef, KT),
        tv.couplings(twin(L.square(t=-1), theta), -ef, KT),
    )


def test_a_quarter_turn_is_no_turn_only_in_the_rigid_frame(ef):
    untwisted = tv.couplings(twin(SQUARE, 0), ef, KT)
    assert_agree(untwisted, tv.couplings(twin(SQUARE, 90), ef, KT))
    fixed = tv.couplings(twin(SQUARE, 90, spin_frame="fixed"), ef, KT)
    assert (largest(fixed.tensor - untwisted.tensor) > 100 * fixed.error).all()


def test_sliding_does_nothing_at_a_generic_angle_but_lifting_does(rng, ef):
    bilayer = tv.Bilayer(random_preset(rng), random_preset(rng), rng.uniform(1, 29))
    c = tv.couplings(bilayer, ef, KT)
    assert_agree(c, tv.couplings(bilayer.replace(delta=(*rng.normal(size=2), 1)), ef, KT))
    lifted = tv.couplings(bilayer.replace(delta=(0, 0, 1.2)), ef, KT)
    assert (largest(lifted.tensor - c.tensor) > 0.05 * largest(c.tensor)).all()


@pytest.mark.parametrize("commensurate", [False, True])
def test_exchanging_the_layers(commensurate, rng, ef):
    cell = np.eye(2) if commensurate else None
    first, second = random_layer(rng, 2, cell), random_layer(rng, 1, cell)
    theta, slide = 90 if commensurate else rng.uniform(0, 90), np.array([*rng.random(2), 0])
    r, up = turn(theta), np.array([0, 0, 1])
    forth = tv.expansion(tv.Bilayer(first, second, theta, slide + up), ef, 0.2)
    back = tv.expansion(tv.Bilayer(second, first, -theta, -r.T @ slide + up), ef, 0.2)
    for ours, theirs in [
        (forth.c11, back.c11.swapaxes(1, 2)),
        (forth.c20, back.c02),
        (forth.c02, back.c20),
    ]:
        assert (largest(ours - r @ theirs @ r.T) <= 2 * (forth.error + back.error)).all()
    np.testing.assert_allclose(forth.c00, back.c00, rtol=2e-5)


@pytest.mark.parametrize("theta", [0, 13])
@pytest.mark.parametrize("change", [[[0, 1], [1, 0]], [[1, 0], [3, 1]], [[7, 2], [3, 1]]])
def test_another_primitive_cell(theta, change, rng, ef):
    layer = random_layer(rng)
    back = np.linalg.inv(change).round().astype(int)
    hops = [(s, t, tuple(cell @ back), block) for s, t, cell, block in layer.hoppings]
    other = tv.Layer(change @ layer.cell, layer.sites, hops, layer.onsite, layer.g)
    a, b = (
        tv.couplings(tv.Bilayer(x, layer, theta, (0.2, 0.1, 1)), ef, KT) for x in (layer, other)
    )
    assert_agree(a, b)


@pytest.mark.parametrize("theta", [0, 13])
def test_a_doubled_cell(theta, rng, ef):
    layer = random_layer(rng)
    (*_, along), (*_, across) = layer.hoppings
    hops = [
        (0, 1, (0, 0), along),
        (1, 0, (1, 0), along),
        (0, 0, (0, 1), across),
        (1, 1, (0, 1), across),
    ]
    sites = [layer.sites[0], layer.sites[0] + layer.cell[0]]
    doubled = tv.Layer(layer.cell * [[2], [1]], sites, hops, [layer.onsite[0]] * 2, layer.g)
    a, b = (
        tv.couplings(tv.Bilayer(layer, x, theta, (0.2, 0.1, 1)), ef, KT) for x in (layer, doubled)
    )
    assert_agree(a, b)


@pytest.mark.parametrize("energy, length", [(2.7, 2.46), (4.3e-19, 2.46e-10), (2700, 0.246)])
@pytest.mark.parametrize("theta", [0, 7])
def test_a_change_of_units(energy, length, theta):
    def at(t, a, v, g):
        layer = L.honeycomb(a, t, 0.1 * t, g)
        bilayer = twin(layer, theta, (0.2 * a, 0, a), tv.SlaterKoster(v, 0.8 * a))
        return tv.couplings(bilayer, 0.6 * t, KT * t).tensor / (g**2 * v**2 / t**3 / a**2)

    plain = at(1, 1, 1, 1)
    assert largest(at(energy, length, 0.3 * energy, 2) - plain) <= 2e-5 * largest(plain)


@pytest.mark.parametrize("layer", [SQUARE, L.honeycomb()], ids=["square", "honeycomb"])
def test_a_vanishing_twist_is_the_average_over_slides(layer):
    local = tv.local_stacking_approximation(twin(layer, 1), 0.3, KT, points=4)
    limit = tv.couplings(twin(layer, 1e-5), 0.3, KT)
    assert largest(local.tensor.mean(axis=(0, 1)) - limit.tensor) <= 2e-5 * largest(limit.tensor)
    assert abs(local.J[0, 0] / limit.J - 1) > 0.01


def test_sharing_along_one_direction(ef):
    """Sliding matters along the matched axis only, and averages to the nearly matched stack."""

    def at(dx, dy, a=1.0):
        bilayer = tv.Bilayer(SQUARE, L.rectangular(a, np.sqrt(2)), 0, (dx, dy, 0.8))
        return tv.couplings(bilayer, ef, KT)

    assert_agree(at(0.3, 0), at(0.3, 0.4))
    slid = [at(dx, 0).tensor for dx in np.arange(6) / 6]
    assert largest(slid[0] - slid[3]).max() > 1e-3 * largest(slid[0]).max()
    mismatched = at(0, 0, a=1 + 1e-7).tensor
    assert (largest(np.mean(slid, axis=0) - mismatched) <= 3e-5 * largest(mismatched)).all()


def test_terms_odd_in_the_fields_need_broken_time_reversal(rng, ef):
    def odd_part(layer):
        forth, back = (tv.energy(twin(layer), s * M1, s * M2, ef, KT, 1e-7) for s in (1, -1))
        return np.abs(forth / back - 1).max()

    assert odd_part(random_preset(rng)) < 2e-7
    assert odd_part(L.square(t_down=0.7)) > 1e-3


def test_an_offset_moves_the_curve(ef):
    assert_agree(
        tv.couplings(twin(SQUARE), ef, KT), tv.couplings(twin(L.square(offset=1e3)), ef + 1e3, KT)
    )
