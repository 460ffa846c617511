"""How far second order is from full diagonalisation, beside λ. It takes a minute or two.

The coupling here is E(parallel) − E(antiparallel), with the fields along z.
"""

import numpy as np

import twistviz as tv


def row(name: str, bilayer: tv.Bilayer, size: float, ef: float, kT: float) -> None:
    pairs = [((0, 0, size), (0, 0, sign * size)) for sign in (1, -1)]
    second, whole = (
        np.array(
            [
                function(bilayer, *pair, ef, kT, 1e-5 if size > 0.1 else 1e-7, progress=False)
                for pair in pairs
            ]
        )
        for function in (tv.energy, tv.diagonalised_energy)
    )
    strength = max(tv.perturbation_strength(bilayer, ef, kT, *pair) for pair in pairs)
    energy, coupling = abs(second[0] / whole[0] - 1), np.diff(second)[0] / np.diff(whole)[0]
    print(f"| {name} | {strength:.2g} | {energy:.1%} | {coupling:.3f} |", flush=True)


def main() -> None:
    print("| stack | λ | error of the energy | coupling, second order over diagonalised |")
    print("| --- " * 4 + "|")
    cri3 = tv.materials.cri3(spin_orbit=False)
    a1, a2 = cri3.layer1.cell
    for distance in (7.295, 6.6):
        for name, slide in {"AB": (a1 + a2) / 3, "monoclinic": a1 / 3}.items():
            row(f"CrI₃, {name}, {distance} Å", cri3.replace(delta=(*slide, distance)), 1, 0, 0.01)
    row("CrI₃, AA, doped to εf = 1.02 eV, kT = 0.025", cri3, 1, 1.02, 0.025)
    square = tv.lattices.square(t_ud=0)
    for theta, name in ((0, "0°"), (np.degrees(2 * np.arctan(1 / 3)), "36.87°")):
        for gM, v in ((0.01, 0.1), (1, 0.1), (1, 0.3)):
            bilayer = tv.Bilayer(square, square, theta, hopping=tv.SlaterKoster(v))
            row(f"square, {name}, gM = {gM}, V = {v}", bilayer, gM, 0.2, 0.02)


if __name__ == "__main__":
    main()
