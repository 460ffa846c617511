"""The paper's recipe taken literally: a zone integral with sums over G₁ and G₂, by cubature.

It shares no integration code with twistviz. One such integral is the benchmarks' unit of time, B.

    python benchmarks/literal.py
"""

import time

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cubature
from scipy.special import expit

import twistviz as tv

M1, M2 = (0.05, 0.0, 0.0), (0.0, 0.05, 0.0)
SHORTEST = 2 * np.pi * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])


def hamiltonian(k: NDArray, t_ud: complex, m: tuple[float, ...]) -> NDArray:
    """The supplement's square-lattice Hamiltonian, with t = a = g = 1."""
    band = np.cos(k).sum(axis=1)
    flip = 2 * t_ud * (np.sin(k[:, 1]) + 1j * np.sin(k[:, 0])) - (m[0] - 1j * m[1])
    return np.moveaxis(np.array([[band - m[2], flip], [flip.conj(), band + m[2]]]), -1, 0)


def literal_energy(
    theta_deg: float = 18,
    ef: float = 0.2,
    kT: float = 0.01,
    rtol: float = 1e-5,
    m1: tuple[float, ...] = M1,
    m2: tuple[float, ...] = M2,
) -> float:
    """E/area at a generic angle, with t_ud = 0.1 and Δz = r0 = V = 1."""
    theta = np.radians(theta_deg)
    turn = np.array([[np.cos(theta), -np.sin(theta)], [np.sin(theta), np.cos(theta)]])

    def integrand(k1: NDArray) -> NDArray:
        e1, u1 = np.linalg.eigh(hamiltonian(k1, 0.1, m1))
        total = np.zeros(len(k1))
        for g1 in SHORTEST:
            kappa = np.sqrt(((g1 - k1) ** 2).sum(axis=1) + 1)
            hopping = 2 * np.pi * (1 + kappa) * np.exp(-kappa) / kappa**3
            for g2 in SHORTEST:
                k2 = (k1 - g1) @ turn + g2  # in layer 2's own axes
                inside = (np.abs(k2) <= np.pi).all(axis=1)
                if not inside.any():
                    continue
                e2, u2 = np.linalg.eigh(hamiltonian(k2[inside], 0.1 * np.exp(-1j * theta), m2))
                overlap = np.abs(u1[inside].conj().swapaxes(1, 2) @ u2) ** 2
                x, y = e1[inside][:, :, None], e2[:, None, :]
                fx, fy = expit((ef - x) / kT), expit((ef - y) / kT)
                close = np.abs(y - x) < 1e-8
                ratio = np.where(close, -fx * (1 - fx) / kT, (fy - fx) / np.where(close, 1, y - x))
                total[inside] += hopping[inside] ** 2 * (overlap * ratio).sum(axis=(1, 2))
        return total / (2 * np.pi) ** 2

    result = cubature(integrand, [-np.pi, -np.pi], [np.pi, np.pi], rtol=rtol)
    if result.status != "converged":
        raise RuntimeError("cubature did not converge")
    return float(result.estimate)


def twistviz_energy(theta_deg: float = 18, ef: float = 0.2, kT: float = 0.01) -> float:
    layer = tv.lattices.square()
    bilayer = tv.Bilayer(layer, layer, theta_deg, reciprocal_vectors="shortest")
    return tv.energy(bilayer, M1, M2, ef, kT, rtol=1e-8, progress=False)


if __name__ == "__main__":
    start = time.perf_counter()
    theirs = literal_energy()
    seconds, ours = time.perf_counter() - start, twistviz_energy()
    print(f"cubature {theirs:.10f} in {seconds:.1f} s")
    print(f"twistviz {ours:.10f}, relative difference {abs(theirs / ours - 1):.1e}")
