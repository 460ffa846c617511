"""TB2J's `exchange.out`: E = −Σ [J m_i·m_j + D·(m_i × m_j)] in meV, with each pair twice."""

import numpy as np

from twistviz.formats._spin_lattice import SpinLattice, words

_SECTION, _ROW = "=" * 90, "-" * 88


def texts(spins: SpinLattice) -> list[str]:
    """A layer knows neither its elements nor their charges, so atoms are X1, X2, … with none."""
    lines = [
        _SECTION, "Information:", spins.title,
        f"Not in this format: an energy -K m_z^2 on each atom, with K = {1000 * spins.K:.8g} meV",
        "", _SECTION, "Cell (Angstrom):", *map(words, spins.box),
        "", _SECTION, "Atoms:", "(Note: charges were not computed.)",
        "Atom number x y z w_charge w_magmom",
    ]  # fmt: skip
    for i, (position, moment) in enumerate(zip(spins.positions, spins.moments, strict=True), 1):
        lines.append(f"X{i} {words([*position, 0, moment])}")
    lines += [
        f"Total {words([0, spins.moments.sum()])}", "", _SECTION, "Exchange:",
        "    i      j          R        J_iso(meV)          vector          distance(A)",
    ]  # fmt: skip
    both, box, chiral = spins.both_ways(), spins.box, spins.D.any()
    for (i, j), (m, n), J, D in zip(
        both.pairs, both.cells, -500 * both.J, -500 * both.D, strict=True
    ):
        x, y, z = vector = spins.positions[j] - spins.positions[i] + [m, n, 0] @ box
        lines += [
            _ROW,
            f"   X{i + 1}   X{j + 1}   ({m:3d}, {n:3d},   0) {J:.10f}   "
            f"({x:6.3f}, {y:6.3f}, {z:6.3f}) {np.linalg.norm(vector):6.3f}",
            f"J_iso: {J:.10f}",
            *([f"[Testing!] DMI: ({words(D)})"] if chiral else []),
        ]
    return ["\n".join(lines) + "\n"]
