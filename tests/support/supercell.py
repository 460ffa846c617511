"""A commensurate bilayer built site by site in real space and fully diagonalised.

It reads only a model's raw tables, and shares no geometry or integration code with twistviz.
"""

from itertools import product

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Supercell:
    def __init__(self, bilayer, vectors, m1, m2, hopping=None, reach=None):
        """`vectors` spans the supercell, in units of layer 1's cell."""
        self.cell = np.array(vectors) @ bilayer.layer1.cell
        self.area = abs(np.linalg.det(self.cell))
        theta = np.radians(bilayer.theta_deg)
        spin_angle = theta if bilayer.spin_frame == "rigid" else 0
        self.layers = [
            self._layer(bilayer.layer1, 0, 0, (0, 0), m1),
            self._layer(bilayer.layer2, theta, spin_angle, bilayer.delta[:2], m2),
        ]
        hopping = hopping or (lambda r: np.exp(-r / bilayer.hopping.r0))
        count = (
            int(
                (reach or 22 * bilayer.hopping.r0)
                * max(np.linalg.norm(np.linalg.inv(self.cell), axis=0))
            )
            + 2
        )
        self.images = np.array(list(product(range(-count, count + 1), repeat=2)))
        (first, kinds1, _), (second, kinds2, _) = self.layers
        separation = first[:, None] - second + (self.images @ self.cell)[:, None, None]
        self.between = hopping(np.sqrt((separation**2).sum(axis=-1) + bilayer.delta[2] ** 2))
        matrix = np.eye(2) if bilayer.hopping.matrix is None else np.array(bilayer.hopping.matrix)
        if matrix.shape == (2, 2):
            matrix = np.tile(matrix, (kinds1.max() + 1, kinds2.max() + 1))
        rows, columns = ((2 * kinds[:, None] + [0, 1]).ravel() for kinds in (kinds1, kinds2))
        self.matrix = matrix[np.ix_(rows, columns)]

    def _layer(self, layer, angle, spin_angle, shift, m):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        spin = np.diag(np.exp([-0.5j * spin_angle, 0.5j * spin_angle]))
        cell, inverse = layer.cell @ turn, np.linalg.inv(self.cell)
        origins = np.array(list(product(range(-9, 10), repeat=2))) @ cell
        origins = origins[(np.floor(origins @ inverse + 1e-7) == 0).all(axis=1)]
        assert len(origins) == round(self.area / abs(np.linalg.det(cell)))
        n = len(layer.sites)
        positions = (origins[:, None] + layer.sites @ turn + shift).reshape(-1, 2)
        terms = []  # to, from, the supercell of `to`, and half of the Hermitian pair
        for i, origin in enumerate(origins):
            for site, block in enumerate(layer.onsite):
                block = spin @ block @ spin.conj().T - layer.g * np.tensordot(m, PAULI, 1)
                terms.append((n * i + site, n * i + site, np.zeros(2), block / 2))
            for source, target, step, block in layer.hoppings:
                offsets = (origin + step @ cell - origins) @ inverse
                (j,) = np.flatnonzero(np.abs(offsets - offsets.round()).max(axis=1) < 1e-6)
                terms.append(
                    (
                        n * j + target,
                        n * i + source,
                        offsets[j].round(),
                        spin @ block @ spin.conj().T,
                    )
                )
        return positions, np.tile(np.arange(n), len(origins)), terms

    def grand_potential(self, v, ef, kT, points):
        """Per area, less its value at v = 0."""
        phases = 2 * np.pi * (np.array(list(product(range(points), repeat=2))) + 0.37) / points
        sizes = [2 * len(positions) for positions, _, _ in self.layers]
        h = np.zeros((len(phases), sum(sizes), sum(sizes)), complex)
        for start, (_, _, terms) in zip((0, sizes[0]), self.layers, strict=True):
            for to, source, image, block in terms:
                i, j = start + 2 * to, start + 2 * source
                h[:, i : i + 2, j : j + 2] += np.exp(1j * phases @ image)[:, None, None] * block
        coupling = np.zeros_like(h)
        between = np.tensordot(np.exp(1j * phases @ self.images.T), self.between, 1)
        coupling[:, : sizes[0], sizes[0] :] = between.repeat(2, 1).repeat(2, 2) * self.matrix

        def potential(half):
            levels = np.linalg.eigvalsh(half + half.conj().swapaxes(1, 2))
            return -kT * np.logaddexp(0, (ef - levels) / kT)

        bare = potential(h)
        return (
            np.array([(potential(h + x * coupling) - bare).sum() for x in v])
            / len(phases)
            / self.area
        )
