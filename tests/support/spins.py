"""Layers for the spin model's tests, and periodic clusters of them in real space."""

import numpy as np
from scipy.special import expit

import twistviz as tv

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HEXAGONAL = 3 * np.array([[1, 0], [0.5, np.sqrt(3) / 2]])


def chiral_layer(seed, cell=HEXAGONAL, spin_orbit=0.05, reversible=True, **options):
    """Two unlike atoms, of two sites and of one, with no symmetry but perhaps time reversal."""
    rng = np.random.default_rng(seed)

    def block():
        flips = spin_orbit * rng.normal(size=(3, 2)) @ [1j, 0 if reversible else 0.5]
        return rng.normal(0, 0.12) * np.eye(2) + np.tensordot(flips, PAULI, 1)

    bonds = [(i, i, step) for i in range(3) for step in [(1, 0), (0, 1)]]
    bonds += [(i, 2, step) for i in range(2) for step in [(0, 0), (-1, 0), (0, -1)]]
    sites = np.array([[0, 0], [0, 0], [0.36, 0.3]]) @ cell
    exchange = [(0, 0, (0, 0), 0.9), (1, 1, (0, 0), 0.6), (0, 1, (0, 0), 0.2), (2, 2, (0, 0), 0.7)]
    options = {"exchange": exchange, "magnetisation": (0, 0, 1)} | options
    return tv.Layer(cell, sites, [(*bond, block()) for bond in bonds], [0.6, 0.1, 0.5], **options)


class Torus:
    """A layer on a cluster that repeats by the rows of `periods`. Its X must be on-site."""

    def __init__(self, layer, periods):
        self.layer, self._inverse = layer, np.linalg.inv(periods)
        steps = np.indices((40, 40)).reshape(2, -1).T - 20
        cells = {self._key(step): step for step in steps}
        self.cells, self._numbers = list(cells.values()), {key: n for n, key in enumerate(cells)}
        self.places = np.concatenate([layer.sites[:, :2] + c @ layer.cell for c in self.cells])
        self.h0 = np.zeros((2 * len(self.places),) * 2, complex)
        for cell in self.cells:
            for source, target, step, block in layer.hoppings:
                self.h0[self._rows(target, cell + step), self._rows(source, cell)] += block
            for site, block in enumerate(layer.onsite):
                self.h0[self._rows(site, cell), self._rows(site, cell)] += block / 2
        self.h0 += self.h0.conj().T

    def _key(self, cell):
        return tuple(np.rint(cell @ self.layer.cell @ self._inverse * 55440).astype(int) % 55440)

    def _rows(self, site, cell):
        first = 2 * (self._numbers[self._key(np.array(cell))] * len(self.layer.sites) + site)
        return slice(first, first + 2)

    def zeeman(self, m, sites=None, cells=None):
        """−g X ⊗ m·σ, on all sites or on some."""
        layer, h = self.layer, np.zeros_like(self.h0)
        table = layer.exchange or [(i, i, (0, 0), 1) for i in range(len(layer.sites))]
        for cell in self.cells if cells is None else cells:
            for a, b, _, x in table:
                if sites is None or a in sites:
                    block = -layer.g * x * np.tensordot(m, PAULI, 1)
                    h[self._rows(b, cell), self._rows(a, cell)] = block
                    h[self._rows(a, cell), self._rows(b, cell)] = block.conj().T
        return h


def grand_potential(h, ef, kT):
    return -kT * np.logaddexp(0, (ef - np.linalg.eigvalsh(h)) / kT).sum()


def mixed_derivative(h, ef, kT):
    """Of Ω, by perturbation theory: a function of the two perturbations."""
    levels, states = np.linalg.eigh(h)
    filled, gaps = expit((ef - levels) / kT), levels[:, None] - levels
    equal = np.abs(gaps) < 1e-7
    slopes = (filled[:, None] - filled) / np.where(equal, 1, gaps)
    slopes = np.where(equal, -filled * (1 - filled) / kT, slopes)

    def derivative(one, two):
        rows = (one + 1j * two).any(axis=1)
        a, b = (states[rows].conj().T @ (v[rows] @ states) for v in (one, two))
        return (slopes * a * b.T).sum().real

    return derivative


def j_and_d(entry, signs=(1,)):
    """From `entry(m, p, q)`, the mixed derivative for tilts towards p and q of moments along m."""
    j, d, axes = 0, np.zeros(3), np.eye(3)
    for sign in signs:
        for m, p, q in (np.roll(axes, -n, axis=0) for n in range(3)):
            j += (entry(sign * m, p, p) + entry(sign * m, q, q)) / 6 / len(signs)
            d += m * (entry(sign * m, p, q) - entry(sign * m, q, p)) / 2 / len(signs)
    return np.array([j, *d])
