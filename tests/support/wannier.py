"""Writing Wannier90's files, from H[R][m, n] = ⟨m, 0|H|n, R⟩."""

from collections import defaultdict

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def table_of(layer, m=None):
    """A layer's own tables, with index 2·site + spin."""
    h, n = defaultdict(lambda: np.zeros((2 * n, 2 * n), complex)), len(layer.sites)
    field = np.tensordot(layer.magnetisation if m is None else m, PAULI, 1)
    rows = [*layer.hoppings, *((i, i, (0, 0), block) for i, block in enumerate(layer.onsite))]
    for source, target, (n1, n2), block in rows + [(*r[:3], -r[3] * field) for r in layer.exchange]:
        i, j = slice(2 * target, 2 * target + 2), slice(2 * source, 2 * source + 2)
        h[-n1, -n2, 0][i, j] += block
        if (source, n1, n2) != (target, 0, 0):
            h[n1, n2, 0][j, i] += block.conj().T
    return dict(h)


def spin(h, s):
    return {step: block[s::2, s::2] for step, block in h.items()}


def moved(h, function, shift):
    """With that function taken from the cell `shift`."""
    size = len(next(iter(h.values())))
    new, own = defaultdict(lambda: np.zeros((size, size), complex)), np.arange(size) == function
    for step, block in h.items():
        for m, n in np.ndindex(size, size):
            new[tuple(np.add(step, np.multiply(int(own[m]) - int(own[n]), shift)))][m, n] = block[
                m, n
            ]
    return dict(new)


def bands(h, fractions):
    return np.linalg.eigvalsh(
        sum(b * np.exp(2j * np.pi * np.dot(fractions, r)) for r, b in h.items())
    )


def _header(h):
    degeneracies = [1 + abs(step[0]) for step in h]
    rows = ["".join(f"{d:5d}" for d in degeneracies[i : i + 15]) for i in range(0, len(h), 15)]
    return [f"{len(next(iter(h.values()))):12d}", f"{len(h):12d}", *rows], degeneracies


def hr_text(h, digits=6):
    lines, degeneracies = _header(h)
    for (step, block), d in zip(h.items(), degeneracies, strict=True):
        for n, m in np.ndindex(block.shape):
            x, place = d * block[m, n], "".join(f"{i:5d}" for i in (*step, m + 1, n + 1))
            lines.append(f"{place}{x.real:{digits + 6}.{digits}f}{x.imag:{digits + 6}.{digits}f}")
    return "\n".join([" written for a test", *lines, ""])


def tb_text(h, cell, centres):
    (lines, degeneracies), positions = _header(h), []
    for (step, block), d in zip(h.items(), degeneracies, strict=True):
        for part in (lines, positions):
            part += ["", "".join(f"{i:5d}" for i in step)]
        for n, m in np.ndindex(block.shape):
            lines.append(
                f"{m + 1:5d}{n + 1:5d}   {d * block[m, n].real:15.8E} {d * block[m, n].imag:15.8E}"
            )
            own = centres[m] * (m == n and not any(step))
            positions.append(
                f"{m + 1:5d}{n + 1:5d}   " + " ".join(f"{x:15.8E} {0:15.8E}" for x in own)
            )
    return "\n".join([" written for a test", *vector_lines(cell), *lines, *positions, ""])


def vector_lines(vectors, label=""):
    return [label + "".join(f" {x:18.12f}" for x in vector) for vector in vectors]


def xyz_text(centres):
    return "\n".join(
        [f"{len(centres) + 1}", " centres", *vector_lines(centres, "X"), "Xe 0 0 0", ""]
    )


def win_text(cell, *more, unit="ang"):
    return "\n".join(
        ["begin unit_cell_cart", unit, *vector_lines(cell), "end unit_cell_cart", *more, ""]
    )
