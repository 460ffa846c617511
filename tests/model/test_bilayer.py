import json
import math

import numpy as np
import pytest
from models import HEXAGONAL_ANGLE, PAPER, SQUARE, SQUARE_ANGLE, random_layer, twin

import twistviz as tv
from twistviz.formats._records import bilayer_record, read_bilayer

L = tv.lattices


def test_layer_2_is_turned_anticlockwise_and_then_moved():
    second = twin(L.honeycomb(), 90, (1, 2, 1)).layers[1]
    np.testing.assert_allclose(second.sites, [[1, 2], [1, 2 + 3**-0.5]], atol=1e-15)
    rebuilt = tv.Layer(second.cell, second.sites, second.hoppings, second.onsite)
    np.testing.assert_allclose(
        second.hamiltonian([0.3, 0.7]), rebuilt.hamiltonian([0.3, 0.7]), atol=1e-14
    )


@pytest.mark.parametrize(
    "bilayer, lengths",
    [
        (PAPER, []),
        (twin(SQUARE, 0), [1, 1]),
        (twin(SQUARE, -270), [1, 1]),
        (twin(SQUARE, 1e-6), []),
        (twin(SQUARE, SQUARE_ANGLE), [5**0.5, 5**0.5]),
        (twin(SQUARE, SQUARE_ANGLE + 1e-8), [5**0.5, 5**0.5]),
        (twin(SQUARE, 36.87), []),
        (tv.Bilayer(SQUARE, L.square(a=2**0.5), 45), [1, 1]),
        (tv.Bilayer(SQUARE, L.rectangular(1, 1.5), 0), [1, 2]),
        (tv.Bilayer(SQUARE, L.rectangular(1, math.e), 0), [1]),
    ],
)
def test_shared_vectors(bilayer, lengths):
    np.testing.assert_allclose(
        np.linalg.norm(bilayer.shared_vectors, axis=1) / (2 * np.pi), lengths
    )


def test_commensurate_angles():
    square = tv.commensurate_angles(PAPER, max_order=4)
    expected = [0, np.degrees(np.arctan(5 / 12)), SQUARE_ANGLE]
    np.testing.assert_allclose(
        [a.theta_deg for a in square], expected + [90 - x for x in expected[::-1]]
    )
    assert [a.cells for a in square] == [1, 13, 5, 5, 13, 1]
    hexagonal = tv.commensurate_angles(twin(L.honeycomb()), 3, (-30, 30))
    np.testing.assert_allclose(
        [a.theta_deg for a in hexagonal], [-HEXAGONAL_ANGLE, 0, HEXAGONAL_ANGLE]
    )
    striped = tv.commensurate_angles(tv.Bilayer(SQUARE, L.rectangular(1, math.e)), 2)
    assert [(a.theta_deg, a.directions, a.cells) for a in striped] == [(0, 1, None), (90, 1, None)]


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: twin(SQUARE, np.nan), "theta_deg must be finite"),
        (lambda: twin(SQUARE, delta=(0, 0, -1)), "Δz"),
        (lambda: twin(SQUARE, delta=(0, 1)), "delta must have shape"),
        (lambda: twin(SQUARE, spin_frame="lab"), "spin_frame"),
        (lambda: twin(SQUARE, reciprocal_vectors=1), "reciprocal_vectors"),
        (lambda: twin(SQUARE, hopping=np.exp), "hopping must be"),
        (lambda: twin(SQUARE, hopping=tv.SlaterKoster(matrix=np.eye(3))), "hopping.matrix"),
        (lambda: tv.Bilayer(SQUARE, "square"), "layer2"),
        (lambda: PAPER.replace(theta=3), "theta_deg"),
        (lambda: tv.SlaterKoster(r0=0), "r0 must be positive"),
        (lambda: tv.SlaterKoster(v=np.inf), "v must be finite"),
        (lambda: tv.RadialHopping(3), "function must be callable"),
        (lambda: tv.RadialHopping(lambda r: 1 / r), "give r_min"),
        (lambda: tv.RadialHopping(lambda r: 1 + 0 * r), "must decay"),
        (lambda: tv.RadialHopping(lambda r: 0), "zero at every distance"),
        (lambda: tv.RadialHopping(lambda r: 1j * np.exp(-r)), "real number"),
        (
            lambda: twin(SQUARE, hopping=tv.RadialHopping(lambda r: np.exp(-r), r_min=2)),
            "r_min = 2",
        ),
        (
            lambda: tv.couplings(
                twin(SQUARE, hopping=tv.RadialHopping(lambda r: r**-3.0, r_min=1))
            ),
            "hopping",
        ),
        (
            lambda: tv.couplings(twin(SQUARE, hopping=tv.RadialHopping(lambda r: 1.0 * (r < 2)))),
            "hopping",
        ),
        (lambda: tv.commensurate_angles(PAPER, 1000), "max_order"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "hopping",
    [
        tv.SlaterKoster(2, 3),
        tv.FlatHopping(matrix=[[1, 1j], [0, 1]]),
        tv.RadialHopping(lambda r: math.exp(-r)),
    ],
)
def test_records_round_trip(hopping):
    custom = random_layer(np.random.default_rng(1), 2)
    preset = L.oblique(t=(1, 2), t_ud=(0.1j, 0.2), t_down=0.3, offset=1)
    bilayer = tv.Bilayer(custom, preset, 3, (1, 2, 3), hopping, "fixed", "shortest")
    again = read_bilayer(json.loads(json.dumps(bilayer_record(bilayer))))
    assert again == bilayer and hash(again) == hash(bilayer) and repr(again) == repr(bilayer)
