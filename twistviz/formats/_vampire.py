"""VAMPIRE's `.ucf` and `.mat`: E = −Σ m_iᵀ J m_j − K Σ m_z² in joules, over pairs once.

Each pair is listed both ways. The cell must be rectangular, with x and y along its sides.
"""

from itertools import product

import numpy as np

from twistviz.formats._rectangle import rectangle
from twistviz.formats._spin_lattice import SpinLattice, words
from twistviz.model import _geometry as geometry

_EV = 1.602176634e-19


def _unit_cell(spins: SpinLattice) -> list[str]:
    if (steps := rectangle(spins.cell)) is None:
        raise ValueError(
            "spins: the lattice is oblique, and VAMPIRE needs a rectangular cell; use the format "
            "'spirit' or 'tb2j'"
        )
    sides, box = steps @ spins.cell, spins.box
    sizes, axes = np.append(geometry.lengths(sides), box[2, 2]), np.eye(3)
    axes[:2, :2] = sides / sizes[:2, None]
    origin = spins.positions[spins.positions[:, 2].argmin()]
    copies, chiral = abs(int(geometry.cross(*steps))), spins.D.any()

    def placed(atom: int, cell: tuple[int, ...]) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
        """Which atom of the rectangle it is, in which rectangle, and where within that."""
        fractions = axes @ (spins.positions[atom] - origin + [*cell, 0] @ box) / sizes
        home = np.floor(fractions + 1e-7).astype(int)
        return (atom, *(cell - home[:2] @ steps)), home, np.maximum(fractions - home, 0)

    around = product(range(len(spins.moments)), product(range(copies), repeat=2))
    atoms = {key: place for key, _, place in (placed(*one) for one in around)}
    numbers, both, rows = {key: n for n, key in enumerate(atoms)}, spins.both_ways(), list[str]()
    for (i, j), cell, J, D in zip(both.pairs, both.cells, both.J, both.D @ axes.T, strict=True):
        tensor = J * np.eye(3) - np.cross(np.eye(3), D) if chiral else np.array(J)
        for key in (key for key in atoms if key[0] == i):
            other, home, _ = placed(j, key[1:] + cell)
            ends = words([len(rows), numbers[key], numbers[other], *home], "d")
            rows.append(f"{ends} {words(-_EV * tensor.ravel(), '.10e')}")
    return [
        f"# {spins.title}", "# Unit cell size", words(sizes),
        "# Unit cell vectors", "1 0 0", "0 1 0", "0 0 1",
        "# Atoms: id, x, y, z, material, two categories", f"{len(atoms)} {len(spins.moments)}",
        *(f"{numbers[key]} {words(place)} {key[0]} 0 0" for key, place in atoms.items()),
        "# Interactions: id, i, j, dx, dy, dz, J",
        f"{len(rows)} {'tensorial' if chiral else 'isotropic'}", *rows,
    ]  # fmt: skip


def texts(spins: SpinLattice) -> list[str]:
    """Each magnetic atom of the layer's cell is a material."""
    materials = [f"# {spins.title}", f"material:num-materials={len(spins.moments)}"]
    for n, moment in enumerate(spins.moments, 1):
        settings = [
            f"material-name=X{n}", f"unit-cell-category={n}", "damping-constant=1",
            f"atomic-spin-moment={moment:.10f} !muB", "initial-spin-direction=0,0,1",
            f"uniaxial-anisotropy-constant={_EV * spins.K:.10e}",
        ]  # fmt: skip
        materials += [f"material[{n}]:{setting}" for setting in settings]
    return ["\n".join(lines) + "\n" for lines in (_unit_cell(spins), materials)]
