"""The speed of the spin model: as a ratio to B, and beside TB2J on the same files and mesh.

    python benchmarks/spins.py
    python benchmarks/spins.py WANN2J UP_HR DOWN_HR FERMI_LEVEL ELEMENT [PROJECTIONS]

WANN2J is the path of TB2J's `wann2J.py`, in an environment of its own. Each `_hr.dat` needs its
`.win` beside it, and any `_centres.xyz` must have the atoms' own heights.
TB2J gets the finest mesh that we needed, and our temperature.
"""

import itertools
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from literal import literal_energy

import twistviz as tv
from twistviz.compute._green import eigenstates, gap, poles, strength, transform

ANGLES = itertools.count(18, 0.37)


def timed(function: Callable[[], Any]) -> tuple[float, float]:
    """On the clock, and on all cores together, with any processes that it starts."""

    def now() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        used = time.process_time() + children.ru_utime + children.ru_stime
        return np.array([time.perf_counter(), used])

    start = now()
    function()
    return tuple(now() - start)


def median(function: Callable[[], Any], fresh: bool) -> list[float]:
    """A fresh run starts with nothing kept about the layer."""
    function()
    times = []
    while len(times) < 3 or (len(times) < 9 and np.sum(times) < 6):
        kept = eigenstates.eigenstates, gap._sampled_bands, gap._band_ranges, poles._poles
        for cached in (*kept, transform._hankel_rule, strength._rough_strength) if fresh else ():
            cached.cache_clear()
        times.append(timed(function))
    return [statistics.median(column) for column in zip(*times, strict=True)]


def own(spin_orbit: bool, **options: Any) -> Callable[[], Any]:
    return lambda: tv.spin_model(tv.materials.cri3(spin_orbit).layer1, progress=False, **options)


def change(spin_orbit: bool, **options: Any) -> Callable[[], Any]:
    stack = tv.materials.cri3(spin_orbit)
    return lambda: tv.intralayer_change(
        stack.replace(theta_deg=next(ANGLES)), progress=False, **options
    )


def against_b() -> None:
    doped = {"ef": 1.02, "kT": 0.025, "rtol": 1e-3}
    rows = {
        "spin model": (own(False), True),
        "spin model with spin-orbit": (own(True), True),
        "spin model, doped": (own(False, **doped), True),
        "change, first angle": (change(False), True),
        "change, each further angle": (change(False), False),
        "change with spin-orbit, each further angle": (change(True), False),
        "change, doped, each further angle": (change(False, **doped), False),
    }
    b = timed(literal_energy)
    print(f"B is {b[0]:.1f} s, and {b[1]:.1f} s of CPU\n")
    print("| CrI₃ | time | CPU | ratio | ratio of CPU |\n" + "| --- " * 5 + "|")
    for name, row in rows.items():
        times = median(*row)
        cells = [f"{x:.2f} s" for x in times] + [f"B/{x:.3g}" for x in np.divide(b, times)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def against_tb2j(wann2j: str, up: str, down: str, ef: str, element: str, *kinds: str) -> None:
    """Both read the files and write `exchange.out`. TB2J's start is taken off its time."""
    with tempfile.TemporaryDirectory() as name:
        folder, found = Path(name), []

        def ours() -> None:
            options = {"projections": kinds[0]} if kinds else {}
            layer = tv.read_wannier90(up=up, down=down, ef=float(ef), **options)
            found[:] = layer, tv.spin_model(layer, progress=False)
            tv.save_spin_model(found[1], folder / "ours.out", overwrite=True)

        our_times, (layer, spins) = median(ours, True), found
        # TB2J needs centres, and gets our sites.
        centres = "".join(f"X {x} {y} {z}\n" for x, y, z in layer.sites)
        for spin, path in (("up", up), ("down", down)):
            for ending in ("_hr.dat", ".win", "_wsvec.dat", "_centres.xyz"):
                if (source := Path(path.removesuffix("_hr.dat") + ending)).exists():
                    shutil.copy(source, folder / f"{spin}{ending}")
            if not (xyz := folder / f"{spin}_centres.xyz").exists():
                xyz.write_text(f"{len(layer.sites)}\n\n{centres}", encoding="ascii")

        def run(flags: str) -> tuple[float, float]:
            command = [wann2j, *flags.split()]
            return timed(lambda: subprocess.run(command, cwd=name, check=True, capture_output=True))

        mesh = " ".join(map(str, spins.mesh))
        their_times = np.subtract(
            run(
                f"--posfile up.win --prefix_up up --prefix_down down --efermi {ef} "
                f"--elements {element} --kmesh {mesh} 1 --smearing {spins.kT}eV"
            ),
            run("--help"),
        )
        text = (folder / "TB2J_results" / "exchange.out").read_text(encoding="utf-8")
    nearest = round(spins.shells[0].neighbours * len(spins.atoms))
    their_j = -2 * np.mean([float(x) for x in re.findall(r"J_iso: *(\S+)", text)[:nearest]])
    print(f"mesh {mesh}; J₁ is {1000 * spins.shells[0].J:.4f} meV, and TB2J's {their_j:.4f}")
    for kind, a, b in zip(("time", "CPU"), our_times, their_times, strict=True):
        print(f"{kind}: {a:.2f} s, and TB2J {b:.1f} s, which is {b / a:.0f} times as long")


if __name__ == "__main__":
    against_tb2j(*sys.argv[1:]) if sys.argv[1:] else against_b()
