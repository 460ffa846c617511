"""Models that several test files use."""

import numpy as np

import twistviz as tv

SQUARE = tv.lattices.square()
PAPER = tv.Bilayer(SQUARE, SQUARE)
M1, M2 = np.array([0.1, 0.05, -0.08]), np.array([-0.03, 0.12, 0.06])
SQUARE_ANGLE = np.degrees(2 * np.arctan(1 / 3))  # 36.87°, five cells
HEXAGONAL_ANGLE = np.degrees(np.arccos(13 / 14))  # 21.79°, seven cells


def twin(layer, *args, **kwargs):
    return tv.Bilayer(layer, layer, *args, **kwargs)


def kagome(t=0.5):
    cell = [[1, 0], [0.5, np.sqrt(3) / 2]]
    bonds = [
        (0, 1, (0, 0)),
        (0, 2, (0, 0)),
        (1, 2, (0, 0)),
        (1, 0, (1, 0)),
        (2, 0, (0, 1)),
        (1, 2, (1, -1)),
    ]
    sites = [[0, 0], [0.5, 0], [0.25, np.sqrt(3) / 4]]
    return tv.Layer(cell, sites, [(*bond, t) for bond in bonds], name="kagome")


def random_layer(rng, sites=1, cell=None):
    """No symmetry at all, time reversal included."""

    def block():
        return rng.normal(0, 0.3) * np.eye(2) + rng.normal(0, 0.06, (2, 2, 2)) @ [1, 1j]

    hops = [(i, i, step, block()) for i in range(sites) for step in [(1, 0), (0, 1)]]
    hops += [(i, i + 1, (0, rng.integers(-1, 2)), block()) for i in range(sites - 1)]
    onsite = [(b := block() / 2) + b.conj().T for _ in range(sites)]
    cell = np.eye(2) + rng.normal(0, 0.12, (2, 2)) if cell is None else cell
    return tv.Layer(cell, rng.random((sites, 2)), hops, onsite, g=rng.uniform(0.5, 1.5))


def random_preset(rng):
    name = rng.choice(tv.lattices.__all__)
    return getattr(tv.lattices, name)(t=rng.uniform(0.6, 1.3), t_ud=rng.choice([0, 1e-4, 0.1, 0.3]))


def random_bilayer(rng):
    first = random_preset(rng) if rng.random() < 0.7 else random_layer(rng)
    second = first if rng.random() < 0.6 else random_preset(rng)
    return tv.Bilayer(
        first,
        second,
        rng.choice([0, 0.02, SQUARE_ANGLE, rng.uniform(0, 90), rng.uniform(0, 10)]),
        (*rng.random(2), rng.uniform(0.7, 2)),
        tv.SlaterKoster(rng.uniform(0.1, 2), rng.uniform(0.5, 2)),
        rng.choice(["rigid", "fixed"]),
    )


def largest(tensor):
    return np.abs(tensor).max(axis=(-2, -1))


def assert_agree(a, b, tensor=None):
    """Two results are the same within their error bars, and those are small enough to matter."""
    difference = largest(a.tensor - (b.tensor if tensor is None else tensor))
    assert (difference <= a.error + b.error + 1e-12 * largest(a.tensor)).all(), difference
    assert np.max(a.error + b.error) < 1e-3 * largest(a.tensor).max()


def reference_bilayer(case):
    """For a case of tests/data/reference-magnets.json."""
    if case["model"] == "square":
        return twin(tv.lattices.square(t_ud=case["t_ud"]), case["theta_deg"])
    if case["model"] == "cri3":
        bilayer = tv.materials.cri3(case["spin_orbit"])
        return bilayer.replace(theta_deg=case["theta_deg"], delta=case["delta"])

    def block(parts):
        return np.tensordot([1, 1j], parts, 1)

    def layer(table):
        hops = [(*row[:3], block(row[3])) for row in table["hoppings"]]
        return tv.Layer(**table | {"hoppings": hops, "onsite": list(map(block, table["onsite"]))})

    layers = layer(case["layer1"]), layer(case["layer2"])
    return tv.Bilayer(*layers, case["theta_deg"], case["delta"], tv.TwoCentre(**case["bonds"]))


def large_magnet():
    """An insulator with too many hops for a link, nearly all of them tiny."""
    steps = [(i, j) for i in range(14) for j in range(-13, 14) if (i, j) > (0, 0)]
    hops = [
        (
            a,
            b,
            (i, j),
            (1 + (a + 3 * b + 9 * i + 200 * j) ** 2 % 997 / 250) / 20 / (1 + i * i + j * j) ** 5,
        )
        for a in range(3)
        for b in range(3)
        for i, j in steps
    ]
    options = {"orbitals": ["s", "px", "pz"], "exchange": 1.5, "magnetisation": (0, 0, 1)}
    layer = tv.Layer(4 * np.eye(2), [[0, 0, 0.3]] * 3, hops, name="<b>mine</b>", **options)
    return twin(layer, 10, (0, 0, 4), tv.TwoCentre(ss_sigma=(0.2, 4, 0.6)))
