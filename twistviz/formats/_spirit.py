"""Spirit's input: E = −Σ [J m_i·m_j + D·(m_i × m_j)] − K Σ m_z² in meV, with each pair once.

The same file serves as the `interaction_pairs_file` of another input.
"""

import numpy as np

from twistviz.formats._spin_lattice import SpinLattice, words


def texts(spins: SpinLattice) -> list[str]:
    # On fewer cells an atom would meet its own image.
    counts = 2 * np.abs(spins.cells).max(axis=0) + 1
    lines = [
        f"### {spins.title}", "bravais_vectors", *map(words, spins.box),
        "basis", str(len(spins.moments)), *map(words, spins.positions @ np.linalg.inv(spins.box)),
        f"mu_s {words(spins.moments)}", f"n_basis_cells {words(counts, 'd')} 1",
        "boundary_conditions 1 1 0", "hamiltonian heisenberg_pairs", "external_field_magnitude 0",
        f"anisotropy_magnitude {1000 * spins.K:.10f}", "anisotropy_normal 0 0 1", "ddi_method none",
        f"n_interaction_pairs {len(spins.J)}", "i j da db dc Jij Dij Dijx Dijy Dijz",
    ]  # fmt: skip
    for atoms, cell, J, D in zip(
        spins.pairs, spins.cells, -1000 * spins.J, -1000 * spins.D, strict=True
    ):
        size = float(np.linalg.norm(D))
        direction = D / size if size else [0, 0, 1]
        lines.append(f"{words([*atoms, *cell, 0], 'd')} {words([J, size, *direction])}")
    return ["\n".join(lines) + "\n"]
