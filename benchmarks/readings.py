"""Does any other reading of the paper give its sign changes of J near εf = 0.2 t?

    python benchmarks/readings.py

It prints the tables in docs/paper.md, in about half an hour.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
from literal import literal_energy

import twistviz as tv

EF = np.arange(-500, 501) / 1000
NEAR = (EF >= 0.15) & (EF <= 0.25)
SMALL_ANGLES = np.arange(1, 11)


def bilayer(t: float = 1, **options: Any) -> tv.Bilayer:
    layer = tv.lattices.square(t=t)
    return tv.Bilayer(layer, layer, **options)


LITERAL = {"spin_frame": "fixed", "reciprocal_vectors": "shortest"}
READINGS = {
    "as stated": (bilayer(), "exact"),
    "fixed spin frame": (bilayer(spin_frame="fixed"), "exact"),
    "shortest reciprocal vectors": (bilayer(reciprocal_vectors="shortest"), "exact"),
    "both, matrix method": (bilayer(**LITERAL), "matrix"),
    "both, least squares": (bilayer(**LITERAL), "least_squares"),
    "t↑↑ = −t/2": (bilayer(-1), "exact"),
    "t↑↑ = t": (bilayer(2), "exact"),
    "t↑↑ = −t": (bilayer(-2), "exact"),
    "t↑↑ = −t, both, least squares": (bilayer(-2, **LITERAL), "least_squares"),
}


def positive_ranges(j: np.ndarray) -> str:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], j > 0, [0]])))
    return ", ".join(f"{EF[a]:.3f} to {EF[b - 1]:.3f}" for a, b in edges.reshape(-1, 2)) or "none"


def converged_readings() -> None:
    print(
        "| reading | J > 0 at 18° | J > 0 at 9° | J(0.2), 1° to 10° "
        "| largest J for εf in 0.15 to 0.25, 18° |"
    )
    print("| --- " * 5 + "|")
    for name, (model, method) in READINGS.items():
        angles = SMALL_ANGLES[::3] if method == "least_squares" else SMALL_ANGLES
        options = {"rtol": 1e-2, "method": method, "progress": False}
        at_18, at_9 = tv.sweep(model, EF, [18, 9], **options).J.values
        small = tv.sweep(model, 0.2, angles, **options).J.values
        print(
            f"| {name} | {positive_ranges(at_18)} | {positive_ranges(at_9)} | "
            f"{small.min():.4f} to {small.max():.4f} | {at_18[NEAR].max():+.4f} |",
            flush=True,
        )


def matrix_method_by_cubature(
    theta_deg: float, rtol: float, m: float = 0.05
) -> tuple[float, float]:
    """J, and the in-plane Dx that symmetry forbids. Reversing both fields changes nothing here."""
    x, y, z = map(tuple, m * np.eye(3))
    zero = (0.0, 0.0, 0.0)
    pairs = [
        (zero, zero),
        (y, z),
        (z, y),
        *(p for a in (x, y, z) for p in ((a, a), (a, zero), (zero, a))),
    ]
    e = {pair: literal_energy(theta_deg, 0.2, 0.01, rtol, *pair) for pair in pairs}

    def mixed(a: tuple[float, ...], b: tuple[float, ...]) -> float:
        return (e[a, b] - e[a, zero] - e[zero, b] + e[zero, zero]) / m**2

    return (mixed(x, x) + mixed(y, y) + mixed(z, z)) / 3, (mixed(y, z) - mixed(z, y)) / 2


def loose_cubature() -> None:
    print("\n| cubature rtol | J(0.2), 1° to 10° | changes of sign | largest forbidden Dx |")
    print("| --- " * 4 + "|")
    tolerances = [0.1, 0.01, 0.001, 0.0001]
    with ProcessPoolExecutor() as pool:
        cases = list(product(tolerances, SMALL_ANGLES))
        results = list(
            pool.map(matrix_method_by_cubature, [c[1] for c in cases], [c[0] for c in cases])
        )
    for rtol, (j, d) in zip(
        tolerances, np.reshape(results, (len(tolerances), -1, 2)).swapaxes(1, 2), strict=True
    ):
        changes = np.count_nonzero(np.diff(np.sign(j)))
        print(f"| {rtol} | {j.min():.4f} to {j.max():.4f} | {changes} | {np.abs(d).max():.0e} |")


if __name__ == "__main__":
    converged_readings()
    loose_cubature()
