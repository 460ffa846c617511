import pickle

import numpy as np
import pytest
from models import kagome, random_layer

import twistviz as tv

L = tv.lattices
K = np.random.default_rng(0).normal(size=(20, 2)) * 3
KX, KY = K.T
M, G, T_UD = np.array([0.1, -0.2, 0.3]), 1.7, 0.1 + 0.05j


def assert_supplement(layer, up, down, flip):
    flip = flip - G * (M[0] - 1j * M[1])
    expected = np.array([[up - G * M[2], flip], [flip.conj(), down + G * M[2]]])
    np.testing.assert_allclose(layer.hamiltonian(K, M), np.moveaxis(expected, -1, 0), atol=1e-13)
    np.testing.assert_allclose(
        layer.bands(K, M), np.linalg.eigvalsh(layer.hamiltonian(K, M)), atol=1e-13
    )


def test_square():
    band = np.cos(1.3 * KX) + np.cos(1.3 * KY)
    flip = 2 * T_UD * (np.sin(1.3 * KY) + 1j * np.sin(1.3 * KX))
    assert_supplement(
        L.square(1.3, 0.9, T_UD, G, t_down=0.4, offset=0.2),
        0.9 * band + 0.2,
        0.4 * band + 0.2,
        flip,
    )


def test_triangular():
    x, y = 1.3 * KX / 2, np.sqrt(3) * 1.3 * KY / 2
    band = np.cos(2 * x) + 2 * np.cos(x) * np.cos(y)
    flip = (
        2j
        * T_UD
        * (np.sin(2 * x) + np.sin(x) * np.cos(y) - 1j * np.sqrt(3) * np.cos(x) * np.sin(y))
    )
    assert_supplement(L.triangular(1.3, 0.9, T_UD, G, t_down=0.4), 0.9 * band, 0.4 * band, flip)


@pytest.mark.parametrize(
    "preset, sizes, bonds",
    [
        (L.rectangular, (1.1, 1.6), [(1.1, 0), (0, 1.6)]),
        (L.centered_rectangular, (1.1, 1.6), [(0.55, 0.8), (0.55, -0.8)]),
        (L.oblique, (1.1, 0.4, 1.6), [(1.1, 0), (0.4, 1.6)]),
    ],
)
def test_lattices_with_two_kinds_of_bond(preset, sizes, bonds):
    phases, angles = K @ np.transpose(bonds), np.arctan2(*np.transpose(bonds)[::-1])
    layer = preset(*sizes, t=(1, 0.6), t_ud=(T_UD, 0.3), g=G, t_down=(0.2, 0.7))
    flip = 2j * np.sin(phases) @ (np.array([T_UD, 0.3]) * np.exp(-1j * angles))
    assert_supplement(layer, np.cos(phases) @ [1, 0.6], np.cos(phases) @ [0.2, 0.7], flip)


def test_honeycomb():
    angles = 2 * np.pi * np.arange(3) / 3
    waves = np.exp(1j * K @ [np.cos(angles), np.sin(angles)] / np.sqrt(3))
    h = L.honeycomb(t_ud=T_UD).hamiltonian(K)
    np.testing.assert_allclose(h[:, 2, 0], waves.sum(axis=1) / 2, atol=1e-13)
    np.testing.assert_allclose(h[:, 2, 1], T_UD * waves @ np.exp(-1j * angles), atol=1e-13)
    np.testing.assert_allclose(L.honeycomb(t_ud=0).bands(L.honeycomb().zone), 0, atol=1e-13)


def test_kagome_has_a_flat_band():
    np.testing.assert_allclose(kagome(0.5).bands(K)[:, :2], -1, atol=1e-13)


def test_two_orbitals_on_one_site():
    layer = tv.Layer(np.eye(2), [[0, 0], [0, 0]], [(0, 1, (0, 0), 0.4j)], onsite=[0.3, -0.3])
    np.testing.assert_allclose(layer.bands([0.3, 1]), [-0.5, -0.5, 0.5, 0.5])


def test_a_consistent_reverse_hop_is_counted_once():
    block = np.array([[1, 2j], [3, 4]])
    once = tv.Layer(np.eye(2), [[0, 0]], [(0, 0, (2, 1), block)])
    assert once == tv.Layer(
        np.eye(2), [[0, 0]], [(0, 0, (2, 1), block), (0, 0, (-2, -1), block.conj().T)]
    )
    forward = block * np.exp(1j * K[0] @ [2, 1])
    np.testing.assert_allclose(once.hamiltonian(K[0]), forward + forward.conj().T)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"cell": [[1, 1], [2, 2]]}, "cell is degenerate"),
        ({"cell": [1, 1]}, "cell must have shape"),
        ({"sites": [0, 0]}, "sites must have shape"),
        ({"hoppings": [(0, 1, (0, 0), 1), (0, 2, (0, 0), 1)]}, r"hoppings\[1\]: the target site"),
        ({"hoppings": [(-1, 0, (0, 0), 1)]}, r"hoppings\[0\]: the source site"),
        ({"hoppings": [(0, 1, (0.5, 0), 1)]}, r"hoppings\[0\]: a cell index"),
        ({"hoppings": [(0, 1, 1)]}, r"hoppings\[0\] must be \(source"),
        ({"hoppings": [(0, 1, (0, 0), [1, 2])]}, r"hoppings\[0\]: the amplitude"),
        ({"hoppings": [(0, 1, (0, 0), np.nan)]}, r"hoppings\[0\]: the amplitude must be finite"),
        ({"hoppings": [(1, 1, (0, 0), 1)]}, r"hoppings\[0\] joins site 1 to itself"),
        ({"hoppings": [(0, 1, (1, 0), 1), (0, 1, (1, 0), 2)]}, r"hoppings\[1\] lists the same hop"),
        (
            {"hoppings": [(0, 1, (1, 0), 1j), (1, 0, (-1, 0), 1j)]},
            r"\[1\] is the reverse of hoppings\[0\]",
        ),
        ({"hoppings": {(0, 1): 1}}, "hoppings must be a list"),
        ({"onsite": [0, [[0, 1], [0, 0]]]}, r"onsite\[1\] is not Hermitian"),
        ({"onsite": [1, 2, 3]}, "onsite must be one number"),
        ({"g": "1"}, "g must be real"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        tv.Layer(**({"cell": np.eye(2), "sites": [[0, 0], [0.5, 0]], "hoppings": []} | changes))


@pytest.mark.parametrize(
    "arguments", [{"a": 0}, {"t": np.nan}, {"t": (1, 2)}, {"t_ud": "x"}, {"t": 1j}]
)
def test_presets_name_the_bad_argument(arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} must"):
        L.square(**arguments)


def test_layers_are_values():
    layer = random_layer(np.random.default_rng(0), 2)
    assert pickle.loads(pickle.dumps(layer)) == layer != kagome()
    assert len({L.square(), L.square(t=1.0), L.square(t=2)}) == 2
    assert (
        repr(pickle.loads(pickle.dumps(L.square())))
        == "lattices.square(a=1.0, t=1.0, t_ud=0.1, g=1.0)"
    )
    with pytest.raises(AttributeError):
        layer.g = 2
    with pytest.raises(ValueError, match="read-only"):
        layer.cell[0, 0] = 2
