"""Made-up layers whose functions have known tails, stacked site by site without twistviz.

A table is {(n1, n2): block}, with block[m, n] = ⟨m, 0|…|n, (n1, n2)⟩, as in Wannier90's files.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from orbital_supercell import about, two_centre
from scipy.special import expit
from wannier import hr_text, win_text, xyz_text

CELL = 3.8 * np.array([[1, 0, 0], [-0.5, np.sqrt(3) / 2, 0]])
FACE = ["s", "pz", "px", "py"]
BONDS = {
    "ss_sigma": (-0.3, 3.3, 0.7),
    "sp_sigma": (0.4, 3.3, 0.75),
    "pp_sigma": (0.55, 3.3, 0.7),
    "pp_pi": (-0.13, 3.3, 0.6),
}
NEAR = list(product((-1, 0, 1), repeat=2))
HOLLOW, ECLIPSED, AA = (
    np.array([*u @ CELL[:, :2], 6.1]) for u in np.array([[1, 2], [2, 1], [0, 0]]) / 3
)


class Layer(NamedTuple):
    """A magnetic atom at the origin, and one with p functions that faces the other layer."""

    sites: np.ndarray
    kinds: list
    spins: list
    tails: dict


def made_up(seed, outwards, d_kinds=("dz2", "dxy"), minority=1.2):
    rng, n = np.random.default_rng(seed), len(d_kinds)
    ligand = np.array([1.5 - outwards / 2, 1.5 + outwards / 2]) / 3 @ CELL + [0, 0, 1.4 * outwards]
    sites, kinds = np.array([[0, 0, 0]] * n + [ligand] * 3), [*d_kinds, "pz", "px", "py"]
    hops, tails = defaultdict(lambda: 0), {}
    for step in NEAR:
        lengths = np.linalg.norm(sites + step @ CELL - sites[:, None], axis=2)
        sizes = np.select([lengths == 0, lengths < 3, lengths < 4], [0, 0.15, 0.04])
        block = sizes * rng.normal(size=lengths.shape)
        hops[step] = hops[step] + block
        hops[-step[0], -step[1]] = hops[-step[0], -step[1]] + block.T
        sizes = np.select([lengths[-1] < 3, lengths[-1] < 4.5], [0.08, 0.02])
        tails[step] = sizes * rng.normal(size=(4, n + 3))
    tails[0, 0][1:, n:] += np.eye(3)
    spins = [hops | {(0, 0): hops[0, 0] + np.diag([d] * n + [-2] * 3)} for d in (-1.5, minority)]
    return Layer(sites, kinds, spins, tails)


def _bonds(vectors, angle):
    """[..., a, b] between the facing orbitals."""
    rows = [[two_centre(BONDS, a, b, vectors, angle) for b in FACE] for a in FACE]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def between(one, two, delta):
    """T = W₁† t W₂, untwisted."""
    steps, table = np.array(list(product(range(-3, 4), repeat=2))), defaultdict(lambda: 0)
    bonds = _bonds(steps @ CELL + two.sites[-1] + delta - one.sites[-1], 0)
    for (r1, w1), (r2, w2) in product(one.tails.items(), two.tails.items()):
        for step, block in zip((steps - r1 + r2).tolist(), w1.T @ bonds @ w2, strict=True):
            table[tuple(step)] += block
    return {step: block for step, block in table.items() if np.abs(block).max() > 1e-6}


def run_of(one, two, delta, hopping=None):
    """The sites, kinds and each spin's table, of a run of both layers."""
    t, n, size = (
        hopping or between(one, two, delta),
        len(one.sites),
        len(one.sites) + len(two.sites),
    )
    spins = [defaultdict(lambda: np.zeros((size, size))) for _ in range(2)]
    for h, first, second in zip(spins, one.spins, two.spins, strict=True):
        for step in NEAR:
            h[*step, 0][:n, :n], h[*step, 0][n:, n:] = first[step], second[step]
        for (n1, n2), block in t.items():
            h[n1, n2, 0][:n, n:], h[-n1, -n2, 0][n:, :n] = block, block.T
    return np.vstack([one.sites, two.sites + delta]), one.kinds + two.kinds, list(map(dict, spins))


def write(folder, sites, kinds, spins, cell=(*CELL, (0, 0, 20)), mesh="9 9 1"):
    folder.mkdir()
    lines = [
        "c={:.9f},{:.9f},{:.9f}: ".format(*site) + kind
        for site, kind in zip(sites, kinds, strict=True)
    ]
    atoms = ["X {:.9f} {:.9f} {:.9f}".format(*site) for site in np.unique(sites, axis=0)]
    blocks = [
        "begin projections",
        *lines,
        "end projections",
        "begin atoms_cart",
        *atoms,
        "end atoms_cart",
    ]
    for name, h in zip(("up", "down"), spins, strict=True):
        centres = (
            xyz_text(sites)
            .replace(str(len(sites) + 1), str(len(sites)), 1)
            .replace("Xe 0 0 0\n", "")
        )
        texts = {
            "_hr.dat": hr_text(h, 9),
            "_centres.xyz": centres,
            ".win": win_text(cell, f"mp_grid = {mesh}", *blocks),
        }
        for ending, text in texts.items():
            (folder / (name + ending)).write_text(text, encoding="utf-8")
    return folder


def at(table, k):
    """k in fractions of the reciprocal vectors."""
    return sum(
        block * np.exp(2j * np.pi * k @ step)[:, None, None] for step, block in table.items()
    )


def second_order_J(first, second, t, kT, ef=0):
    """For each k point's worth of cell, from each layer's [spin, k, m, n] and T as [k, m, n]."""
    total = 0
    for (s1, h1), (s2, h2) in product(enumerate(first), enumerate(second)):
        (e1, u1), (e2, u2) = np.linalg.eigh(h1), np.linalg.eigh(h2)
        f1, f2 = expit((ef - e1[:, :, None]) / kT), expit((ef - e2[:, None]) / kT)
        squares = np.abs(u1.conj().swapaxes(1, 2) @ t @ u2) ** 2
        gaps = e1[:, :, None] - e2[:, None]
        slopes = np.where(abs(gaps) > 1e-7, (f1 - f2) / (gaps + 1e-300), f1 * (f1 - 1) / kT)
        total += (-1) ** (s1 + s2) * (squares * slopes).sum() / len(t) / 2
    return total


def mesh_of(n):
    return np.indices((n, n)).reshape(2, -1).T / n


def twisted_J(one, two, height, kT, mesh):
    """In eV for each of a layer's cells, at 21.79°, where seven of them make the supercell."""
    angle, k = np.arccos(13 / 14), mesh_of(mesh)
    bases, steps = (
        np.array([[[3, 2], [-2, 1]], [[3, 1], [-1, 2]]]),
        np.array(list(product(range(-4, 5), repeat=2))),
    )
    cells = [steps[(np.floor(steps @ np.linalg.inv(b) + 1e-6) == 0).all(axis=1)] for b in bases]
    images, turn = list(product(range(-2, 3), repeat=2)), about(2, angle).T

    def folded(table, side):
        zero, own = 0 * table[0, 0], cells[side]
        return at(
            {
                image: np.block(
                    [
                        [table.get(tuple(j + image @ bases[side] - i), zero) for j in own]
                        for i in own
                    ]
                )
                for image in images
            },
            k,
        )

    lower = cells[0] @ CELL + one.sites[-1]
    upper = (cells[1] @ CELL + two.sites[-1]) @ turn + [0, 0, height]
    assert np.allclose(bases[0] @ CELL, bases[1] @ CELL @ turn)
    bonds = _bonds(upper + (images @ bases[0] @ CELL)[:, None, None] - lower[:, None], angle)
    t = at(dict(zip(images, bonds.swapaxes(2, 3).reshape(-1, 28, 28), strict=True)), k)
    hopping = folded(one.tails, 0).conj().swapaxes(1, 2) @ t @ folded(two.tails, 1)
    layers = ([folded(h, side) for h in layer.spins] for side, layer in enumerate((one, two)))
    return second_order_J(*layers, hopping, kT) / 7
