"""Against the real package. CI runs this file with both of its versions."""

import numpy as np
import pytest
import pythtb
from models import assert_agree, twin

import twistviz as tv

CELL, ORBITALS = np.array([[1, 0], [0.5, np.sqrt(3) / 2]]), [[1 / 3, 1 / 3], [2 / 3, 2 / 3]]
NEAREST = [(0, 1, [0, 0]), (1, 0, [1, 0]), (1, 0, [0, 1])]
SECOND = [
    (0, 0, [1, 0]),
    (1, 1, [1, -1]),
    (1, 1, [0, 1]),
    (1, 1, [-1, 0]),
    (0, 0, [-1, 1]),
    (0, 0, [0, -1]),
]
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
NEW = hasattr(pythtb, "TBModel")


def model_on(cell, orbitals, periodic, spinful=False):
    if NEW:
        return pythtb.TBModel(pythtb.Lattice(cell, orbitals, periodic), spinful)
    return pythtb.tb_model(len(periodic), len(cell), cell, orbitals, periodic, 1 + spinful)


def haldane():
    model = model_on(CELL, ORBITALS, [0, 1])
    model.set_onsite([-0.2, 0.2])
    for hop in NEAREST:
        model.set_hop(-1.0, *hop)
    for hop in SECOND:
        model.set_hop(0.15j, *hop)
    return model


def kane_mele_hops():
    """(⟨i, 0|H|j, R⟩, i, j, R), with Rashba coupling."""
    for i, j, step in NEAREST:
        x, y = (np.subtract(ORBITALS[j], ORBITALS[i]) + step) @ CELL
        yield -np.eye(2) + 0.4j * (y * PAULI[0] - x * PAULI[1]), i, j, step
    for hop in SECOND:
        yield 0.1j * PAULI[2], *hop


def kane_mele():
    model = model_on(CELL, ORBITALS, [0, 1], spinful=True)
    model.set_onsite([0.3, -0.3])
    for hop in kane_mele_hops():
        model.set_hop(*hop)
    return model


def own_hamiltonian(model, k):
    h = model.hamiltonian([k])[0] if NEW else model._gen_ham(k)
    return np.kron(h, np.eye(2)) if h.ndim == 2 else h.reshape(2 * len(h), -1)


@pytest.mark.parametrize("make", [haldane, kane_mele])
def test_the_hamiltonian_is_pythtbs_at_minus_k(make):
    layer = tv.from_pythtb(model := make())
    for k in np.random.default_rng(0).random((5, 2)):
        np.testing.assert_allclose(
            layer.hamiltonian(-k @ layer.reciprocal), own_hamiltonian(model, k), atol=1e-13
        )


def test_hops_copied_by_hand_run_backwards():
    sites, hops = ORBITALS @ CELL, list(kane_mele_hops())
    right = tv.Layer(CELL, sites, [(j, i, np.negative(r), t) for t, i, j, r in hops], [0.3, -0.3])
    copied = tv.Layer(CELL, sites, [(i, j, r, t) for t, i, j, r in hops], [0.3, -0.3])
    found, expected, wrong = (
        tv.couplings(twin(layer, 0, (0.3, 0.1, 1)), 0.6, 0.1)
        for layer in (tv.from_pythtb(kane_mele()), right, copied)
    )
    assert_agree(found, expected)
    assert np.abs(found.tensor - wrong.tensor).max() > 0.01 * np.abs(found.tensor).max()


def test_a_slab_keeps_its_heights_and_takes_a_layers_options():
    model = model_on(np.diag([2.0, 3, 10]), [[0, 0, 0.1], [0.5, 0.5, -0.1]], [0, 1])
    model.set_hop(0.5, 0, 1, [1, 0, 0])
    model.set_hop(0.2j, 1, 0, [-1, 0, 0], allow_conjugate_pair=True)
    layer = tv.from_pythtb(model, orbitals=["s", "pz"], exchange=[1, 0.5], name="mine")
    assert (layer.heights.tolist(), layer.orbitals, layer.name) == ([1, -1], ("s", "pz"), "mine")
    np.testing.assert_allclose(
        layer.hamiltonian(-layer.reciprocal[0] / 5), own_hamiltonian(model, [0.2, 0])
    )


def test_refusals():
    with pytest.raises(ValueError, match="periodic in two directions, and is in 3"):
        tv.from_pythtb(model_on(np.eye(3), [[0, 0, 0]], [0, 1, 2]))
    with pytest.raises(ValueError, match="plane of x and y"):
        tv.from_pythtb(model_on(np.eye(3), [[0, 0, 0]], [0, 2]))
    with pytest.raises(ValueError, match="must be a PythTB"):
        tv.from_pythtb("model")
    if NEW:
        (model := haldane()).set_hop("t3", 0, 1, [1, 1])
        with pytest.raises(ValueError, match="t3 has no value"):
            tv.from_pythtb(model)
