"""Orbitals, exchange tables, spin-orbit coupling, two-centre hopping and the CrI₃ preset."""

import pickle

import numpy as np
import orbital_supercell as oracle
import pytest
from models import SQUARE

import twistviz as tv
from twistviz.formats._records import bilayer_record, read_bilayer
from twistviz.model._orbitals import shapes_of
from twistviz.model._two_centre import amplitudes

S, P, D = oracle.SHELLS


def atom(kinds, height=0.0, **options):
    return tv.Layer(np.eye(2), [[0, 0, height]] * len(kinds), [], orbitals=kinds, **options)


def test_spin_orbit_coupling_splits_shells_by_j():
    """λ L·S is λl/2 for j = l + ½, and −λ(l + 1)/2 for j = l − ½."""
    levels = atom(S + P + D, spin_orbit=[9] + [1] * 3 + [10] * 5).bands([0, 0])
    expected = [-15] * 4 + [-1] * 2 + [0] * 2 + [0.5] * 4 + [10] * 6
    np.testing.assert_allclose(levels, expected, atol=1e-13)


def test_entries_of_slater_and_kosters_table():
    l, m, n = vector = np.array([2, 3, 6]) / 7  # noqa: E741
    sigma, pi, delta = 1.0, 0.3, 0.07
    bonds = {"sigma": (sigma, 1, 1), "pi": (pi, 1, 1), "delta": (delta, 1, 1)}
    table = {
        ("s", "px"): l * sigma,
        ("px", "s"): -l * sigma,
        ("px", "py"): l * m * (sigma - pi),
        ("s", "dz2"): (n * n - (l * l + m * m) / 2) * sigma,
        ("px", "dxy"): 3**0.5 * l * l * m * sigma + m * (1 - 2 * l * l) * pi,
        ("dyz", "px"): -(3**0.5 * sigma - 2 * pi) * l * m * n,
        ("dxy", "dyz"): l * n * (3 * m * m * sigma + (1 - 4 * m * m) * pi + (m * m - 1) * delta),
    }
    for (a, b), expected in table.items():
        one, two = shapes_of((a,)), shapes_of((b,))
        used = dict(list(bonds.items())[: min(one.ndim, two.ndim)])
        assert amplitudes(used, one, two, vector[None]).item() == pytest.approx(expected)


def test_an_exchange_table_gives_each_spin_its_own_hoppings():
    hops, x = [(0, 0, (1, 0), 0.5)], [(0, 0, (0, 0), 0.7), (0, 0, (1, 0), 0.1)]
    layer = tv.Layer(np.eye(2), [[0, 0]], hops, g=2, exchange=x)
    split = 2 * 0.5 * (0.7 + 0.2 * np.cos(0.3))
    np.testing.assert_allclose(
        layer.bands([0.3, 1], (0.3, 0.4, 0)), np.add(np.cos(0.3), [-split, split])
    )
    assert atom(P, exchange=[1, 2, 3]) == atom(
        P, exchange=[(i, i, (0, 0), i + 1) for i in range(3)]
    )
    assert atom(P, exchange=1) == atom(P) != atom(P, exchange=2) and atom(P) != atom(P, 0.1)


def test_cri3():
    plain, full = tv.materials.cri3(False), tv.materials.cri3()
    assert full.layer1.n_bands == 56 and full.delta == (0, 0, 7.295) and full != plain
    k = np.random.default_rng(0).normal(size=(50, 2))
    for layer in (plain.layer1, full.layer1):
        assert ((layer.bands(k) < 0).sum(axis=1) == 42).all()
        assert not np.allclose(layer.bands(k), layer.bands(k, (0, 0, 0)), atol=0.1)
    levels, states = np.linalg.eigh(plain.layer1.hamiltonian(k[0]))
    assert (np.abs(states[::2, levels < 0]) ** 2).sum() == pytest.approx(24)  # 3 μB on each Cr
    assert set(full.layer1.heights[list(full.hopping.sites1)]) == {1.58328}
    assert set(full.layer2.heights[list(full.hopping.sites2)]) == {-1.58328}


def test_the_facing_sites_hop_by_default_and_the_far_side_is_warned_of():
    preset = tv.materials.cri3(False)
    bonds, top = dict(preset.hopping.bonds), preset.hopping.sites1
    default = preset.replace(hopping=tv.TwoCentre(**bonds))
    assert tv.couplings(default, rtol=1e-2).J == tv.couplings(preset, rtol=1e-2).J
    with pytest.warns(UserWarning, match="sites2 lists the far side of layer2, 3.2 Å behind"):
        preset.replace(hopping=tv.TwoCentre(**bonds, sites1=top, sites2=top))
    every = preset.replace(hopping=tv.TwoCentre(**bonds, sites1=range(28), sites2=range(28)))
    assert read_bilayer(bilayer_record(default)) == default != every
    # In a saved file, as in the first release, no list of sites means that all hop.
    assert bilayer_record(every)["hopping"].keys() == {"kind", *bonds}
    assert read_bilayer(bilayer_record(every)) == every


@pytest.mark.parametrize(
    "distance, fault",
    [(3.5, "leaves 0.333 Å between"), (2.5, "0.667 Å below"), (0, "3.17 Å below")],
)
def test_layers_that_overlap_can_be_saved_but_not_computed(distance, fault):
    stack = tv.materials.cri3(False).replace(delta=(0, 0, distance))
    assert read_bilayer(bilayer_record(stack)) == pickle.loads(pickle.dumps(stack)) == stack
    for compute in (tv.couplings, tv.physical_couplings, tv.local_stacking_approximation, tv.sweep):
        with pytest.raises(ValueError, match=f"{fault}.* the gap that you want, plus 3.17"):
            compute(stack)
    buckled = tv.Layer(np.eye(2), [[0, 0, -0.6], [0.5, 0.5, 0.6]], [(0, 1, (0, 0), 1)])
    with pytest.raises(ValueError, match=r"0\.2 below the top of layer 1"):
        tv.couplings(tv.Bilayer(buckled, buckled))


def test_such_models_are_values():
    rng = np.random.default_rng(0)
    layer = tv.Layer(**oracle.random_tables(rng, 3 * np.eye(2), 3, 3), magnetisation=(0, 0, 2))
    hopping = tv.TwoCentre(**oracle.random_bonds(rng), sites1=np.array([1.0, 0.0]))
    for bilayer in (tv.Bilayer(layer, layer, 9, (0, 0, 3), hopping), tv.materials.cri3()):
        copies = pickle.loads(pickle.dumps(bilayer)), read_bilayer(bilayer_record(bilayer))
        assert len({bilayer, *copies}) == 1 and {repr(copy) for copy in copies} == {repr(bilayer)}
        assert eval(f"tv.{bilayer.hopping!r}") == bilayer.hopping
        with pytest.raises(ValueError, match="read-only"):
            copies[0].layer1.sites[0, 0] = 1


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: atom(["px", "f"]), r"orbitals\[1\] must be one of"),
        (lambda: tv.Layer(np.eye(2), [[0, 0]] * 2, [], orbitals="px"), "orbitals must be a list"),
        (lambda: tv.Layer(np.eye(2), [[0, 0]], [], orbitals=P), "each of the 1 site"),
        (lambda: tv.Layer(np.eye(2), [[0, 0]], [], spin_orbit=1), "spin_orbit needs orbitals"),
        (lambda: atom(S, spin_orbit=1), "spin_orbit acts on nothing"),
        (lambda: atom(P, spin_orbit=[1, 1, 2]), r"the same on sites \[0, 1, 2\]"),
        (lambda: atom(P, exchange=[1, 2]), "exchange must be one number, or list"),
        (lambda: atom(P, exchange=[(0, 0, (0, 0), 1j)]), r"exchange\[0\] is on a site"),
        (lambda: atom(P, exchange=[(0, 3, (0, 0), 1)]), r"exchange\[0\]: the target site"),
        (lambda: atom(P, magnetisation=(0, 0, 0)), "length of magnetisation"),
        (lambda: tv.TwoCentre(sp_pi=(1, 1, 1)), "sp_pi joins no orbitals"),
        (lambda: tv.TwoCentre(ps_sigma=(1, 1, 1)), "ps_sigma joins no orbitals"),
        (lambda: tv.TwoCentre(pp_pi=0.3), r"pp_pi must be \(v, d0, r0\)"),
        (lambda: tv.TwoCentre(pp_pi=(1, 1, 0)), "pp_pi: r0 must be positive"),
        (
            lambda: stack(atom(S), atom(P)),
            "pp_sigma joins no orbitals.* s in layer1 and p in layer2",
        ),
        (lambda: stack(SQUARE, SQUARE), "pp_sigma joins no orbitals"),
        (lambda: stack(atom(P, 1), atom(P)), "site 0 of layer1 and site 0 of layer2 .* coincide"),
        (lambda: stack(atom(P), atom(P), sites2=[3]), "sites2 lists site 3"),
        (lambda: stack(tv.Layer(np.eye(2), [[0, 0]], []), atom(P)), "layer1 has no orbital kinds"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def stack(first, second, **sites):
    return tv.Bilayer(first, second, hopping=tv.TwoCentre(pp_sigma=(1, 1, 1), **sites))
