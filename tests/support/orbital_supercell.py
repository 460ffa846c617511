"""Random s, p and d models, and their commensurate stacks diagonalised site by site.

Nothing here comes from twistviz. Orbitals are polynomials, and the two-centre table and L are found
by sampling those, where the package uses vectors and tensors.
"""

from itertools import product

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ROOT3 = np.sqrt(3)
# Each with its angular momentum, and its |m| about z.
ORBITALS = {
    "s": (0, 0, lambda x, y, z: 1 + 0 * x),
    "pz": (1, 0, lambda x, y, z: z),
    "px": (1, 1, lambda x, y, z: x),
    "py": (1, 1, lambda x, y, z: y),
    "dz2": (2, 0, lambda x, y, z: z * z - (x * x + y * y) / 2),
    "dxz": (2, 1, lambda x, y, z: ROOT3 * x * z),
    "dyz": (2, 1, lambda x, y, z: ROOT3 * y * z),
    "dx2-y2": (2, 2, lambda x, y, z: ROOT3 * (x * x - y * y) / 2),
    "dxy": (2, 2, lambda x, y, z: ROOT3 * x * y),
}
SHELLS = [[kind for kind, (degree, *_) in ORBITALS.items() if degree == d] for d in range(3)]
BONDS = ["ss_sigma", "sp_sigma", "pp_sigma", "pp_pi", "sd_sigma", "pd_sigma", "pd_pi"]
BONDS += ["dd_sigma", "dd_pi", "dd_delta"]
_SAMPLES = np.random.default_rng(0).normal(size=(12, 3))


def expanded(kind, axes):
    """The orbital in terms of its shell's orbitals about other axes, given as rows [..., 3, 3]."""
    shell = SHELLS[ORBITALS[kind][0]]
    basis = np.array([ORBITALS[other][2](*_SAMPLES.T) for other in shell])
    return ORBITALS[kind][2](*np.moveaxis(_SAMPLES @ axes, -1, 0)) @ np.linalg.pinv(basis)


def about(axis, angle):
    cross = np.cross(np.eye(3), np.eye(3)[axis])
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def two_centre(bonds, kind1, kind2, vectors, angle):
    """⟨1|H|2⟩, with orbital 2 at `vectors` from orbital 1 and turned about z."""
    l1, l2 = ORBITALS[kind1][0], ORBITALS[kind2][0]
    distance = np.linalg.norm(vectors, axis=-1, keepdims=True)
    z = vectors / distance * (1 if l1 <= l2 else -1)
    x = np.cross(z, [0.31, 0.95, 0.02])
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    axes = np.stack([x, np.cross(z, x), z], axis=-2)
    one, two = expanded(kind1, axes), expanded(kind2, axes @ about(2, angle))
    total = 0.0
    for i, kind in enumerate(SHELLS[min(l1, l2)]):
        part = ("sigma", "pi", "delta")[ORBITALS[kind][1]]
        v, d0, r0 = bonds.get(f"{'spd'[min(l1, l2)]}{'spd'[max(l1, l2)]}_{part}", (0, 0, 1))
        total = total + v * np.exp((d0 - distance[..., 0]) / r0) * one[..., i] * two[..., i]
    return total


def angular_momentum(bra, ket):
    """A turn by φ is e^{−iφL}, and turning an orbital is turning the axes back."""
    index = SHELLS[ORBITALS[bra][0]].index(bra)
    turned = [[expanded(ket, about(axis, s * 1e-5))[index] for s in (1, -1)] for axis in range(3)]
    return 1j * np.array(turned) @ [1, -1] / 2e-5


def random_tables(rng, cell, atoms=2, most_orbitals=2, spin_orbit=True, gapped=False):
    """The arguments of a Layer with no symmetry."""
    sites, orbitals, strengths = [], [], []
    for _ in range(atoms):
        shell = SHELLS[rng.integers(3)]
        kinds = rng.permutation(shell)[: rng.integers(1, most_orbitals + 1)].tolist()
        place, strength = [*rng.random(2) @ cell, rng.uniform(-0.3, 0.3)], rng.uniform(0.05, 0.4)
        sites, orbitals = sites + [place] * len(kinds), orbitals + kinds
        strengths += [strength * spin_orbit] * len(kinds)
    n = len(sites)
    bonds = [(i, j, (0, 0)) for i in range(n) for j in range(i)]
    bonds += list(product(range(n), range(n), [(1, 0), (0, 1), (1, 1)]))
    size = (0.1 if gapped else 0.25) / np.sqrt(n)

    def block():
        flips = 1j * np.tensordot(rng.normal(0, size / 5, 3), PAULI, 1)
        return rng.normal(0, size) * np.eye(2) + flips * spin_orbit

    mixes = any(
        np.abs(angular_momentum(orbitals[i], orbitals[j])).max() > 0.1
        for i, j in product(range(n), repeat=2)
        if sites[i] is sites[j]
    )
    return {
        "cell": np.array(cell),
        "sites": sites,
        "orbitals": orbitals,
        "hoppings": [(*bond, block()) for bond in bonds],
        "onsite": rng.normal(0, 0.1 if gapped else 0.3, n),
        "exchange": [(i, i, (0, 0), rng.uniform(0.3, 0.8) + gapped) for i in range(n)]
        + [(*bond, rng.normal(0, 0.03)) for bond in bonds],
        "spin_orbit": np.array(strengths) * mixes,
    }


def random_bonds(rng, scale=1.0):
    return {name: (scale * rng.normal(0, 0.2), 3.4, rng.uniform(0.4, 0.7)) for name in BONDS}


class OrbitalSupercell:
    def __init__(self, tables, bonds, theta_deg, delta, vectors, fields):
        """`vectors` spans the supercell, in units of layer 1's cell."""
        self.cell = np.array(vectors) @ tables[0]["cell"]
        angle = np.radians(theta_deg)
        self.layers = [
            self._layer(tables[0], 0, (0, 0, 0), fields[0]),
            self._layer(tables[1], angle, delta, fields[1]),
        ]
        count = int(16 * max(np.linalg.norm(np.linalg.inv(self.cell), axis=0))) + 2
        self.images = np.array(list(product(range(-count, count + 1), repeat=2)))
        shifts = np.pad(self.images @ self.cell, [(0, 0), (0, 1)])
        (first, kinds1, _), (second, kinds2, _) = self.layers
        self.between = np.array(
            [
                [
                    two_centre(bonds, k1, k2, b - a - shifts, angle)
                    for b, k2 in zip(second, kinds2, strict=True)
                ]
                for a, k1 in zip(first, kinds1, strict=True)
            ]
        )

    def _layer(self, table, angle, shift, m):
        turn, spin = about(2, angle).T, np.diag(np.exp([-0.5j * angle, 0.5j * angle]))
        cell, inverse = table["cell"] @ turn[:2, :2], np.linalg.inv(self.cell)
        origins = np.array(list(product(range(-9, 10), repeat=2))) @ cell
        origins = origins[(np.floor(origins @ inverse + 1e-7) == 0).all(axis=1)]
        sites, kinds, n = np.array(table["sites"]), table["orbitals"], len(table["sites"])
        positions = np.pad(origins, [(0, 0), (0, 1)])[:, None] + sites @ turn + shift
        # Each with half of its Hermitian pair.
        own = [
            *table["hoppings"],
            *((i, i, (0, 0), e / 2 * np.eye(2)) for i, e in enumerate(table["onsite"])),
        ]
        for i, j in product(range(n), repeat=2):
            if (sites[i] == sites[j]).all():
                coupling = np.tensordot(angular_momentum(kinds[j], kinds[i]), PAULI, 1)
                own.append((i, j, (0, 0), table["spin_orbit"][i] / 4 * coupling))
        rows = [(*row[:3], spin @ row[3] @ spin.conj().T) for row in own]
        for i, j, step, x in table["exchange"]:
            rows.append(
                (i, j, step, -x * np.tensordot(m, PAULI, 1) / (1 + (i == j and step == (0, 0))))
            )
        terms = []
        for (i, origin), (source, target, step, block) in product(enumerate(origins), rows):
            offsets = (origin + step @ cell - origins) @ inverse
            (j,) = np.flatnonzero(np.abs(offsets - offsets.round()).max(axis=1) < 1e-6)
            terms.append((n * j + target, n * i + source, offsets[j].round(), block))
        return positions.reshape(-1, 3), kinds * len(origins), terms

    def grand_potential(self, scales, ef, kT, points):
        """Per area, with the hopping scaled by each factor, less its value without."""
        phases = 2 * np.pi * (np.array(list(product(range(points), repeat=2))) + 0.37) / points
        sizes = [2 * len(positions) for positions, _, _ in self.layers]
        h = np.zeros((len(phases), sum(sizes), sum(sizes)), complex)
        for start, (_, _, terms) in zip((0, sizes[0]), self.layers, strict=True):
            for to, source, image, block in terms:
                i, j = start + 2 * to, start + 2 * source
                h[:, i : i + 2, j : j + 2] += np.exp(1j * phases @ image)[:, None, None] * block
        coupling = np.zeros_like(h)
        between = np.einsum("kr,abr->kab", np.exp(1j * phases @ self.images.T), self.between)
        coupling[:, : sizes[0], sizes[0] :] = np.kron(between, np.eye(2))

        def potential(half):
            levels = np.linalg.eigvalsh(half + half.conj().swapaxes(1, 2))
            return -kT * np.logaddexp(0, (ef - levels) / kT)

        bare, area = potential(h), abs(np.linalg.det(self.cell))
        return (
            np.array([(potential(h + x * coupling) - bare).sum() for x in scales])
            / len(phases)
            / area
        )

    def second_order(self, ef, kT, points):
        weak, double = self.grand_potential([0.01, 0.02], ef, kT, points)
        return (16 * weak - double) / 12 / 0.01**2
