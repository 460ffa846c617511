"""The speed of the computations, as ratios to one of the paper's integrals, B.

    python benchmarks/compute.py            # everything, in about eight minutes
    python benchmarks/compute.py square     # only the rows whose names hold that word

Each row runs warm in a process of its own, so that its peak memory is its own. A shared machine's
speed drifts, so B is timed afresh before each row that has a target.
"""

import functools
import itertools
import multiprocessing
import resource
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from literal import literal_energy

import twistviz as tv
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.compute._green import gap, green, poles, strength, transform

EF = np.linspace(-2.2, 2.2, 401)
L = tv.lattices
OWN = tv.Layer(
    [[0, 1], [1, 0]],
    [[0, 0]],
    [(0, 0, (0, 1), [[0.5, 0.1], [-0.1, 0.5]]), (0, 0, (1, 0), [[0.5, -0.1j], [-0.1j, 0.5]])],
)


class Row(NamedTuple):
    run: Callable[..., Any]
    target: float | None = None
    """As a fraction of B."""
    check: bool = True
    """Whether to measure the true error, against a run at a far tighter tolerance."""


def curve(
    first: tv.Layer,
    second: tv.Layer | None = None,
    theta: float = 18,
    delta: Any = (0, 0, 1),
    **options: Any,
) -> Callable[..., Any]:
    defaults = {"ef": EF, "progress": False} | options
    return lambda **more: tv.couplings(
        tv.Bilayer(first, second or first, theta, delta), **defaults | more
    )


def angle_map(count: int) -> Callable[..., Any]:
    bilayer = tv.Bilayer(L.square(), L.square())
    return lambda: tv.sweep(bilayer, EF, np.linspace(0, 45, count), progress=False)


def cri3(spin_orbit: bool, fresh: bool, work: Callable[[tv.Bilayer], Any]) -> Callable[..., Any]:
    """At a new angle each time. A fresh run starts with nothing kept about the layer."""
    angles = itertools.count(18, 0.37)

    def run() -> Any:
        if fresh:
            for cached in (
                gap._sampled_bands,
                gap._band_ranges,
                poles._poles,
                transform._hankel_rule,
                strength._rough_strength,
            ):
                cached.cache_clear()
            green.kept.clear()
        return work(tv.materials.cri3(spin_orbit).replace(theta_deg=next(angles)))

    return run


def at_own_level(theta: float | None = None, **options: Any) -> Callable[[tv.Bilayer], Any]:
    def run(bilayer: tv.Bilayer) -> Any:
        turned = bilayer if theta is None else bilayer.replace(theta_deg=theta)
        return tv.couplings(turned, rtol=1e-4, progress=False, **options)

    return run


def further_angle(bilayer: tv.Bilayer) -> Callable[[], Any]:
    angles = itertools.count(18, 0.37)
    return lambda: at_own_level(next(angles))(bilayer)


def fitted() -> tv.Bilayer:
    runs = [
        Path(__file__).parents[1] / "examples" / "nibr2" / run for run in ("hollow", "eclipsed")
    ]
    up, down = ([run / f"{spin}_hr.dat.gz" for run in runs] for spin in ("up", "down"))
    green.kept.clear()
    return tv.read_wannier90_bilayer(up=up, down=down, ef=1.2, progress=False)


def slides(bilayer: tv.Bilayer) -> Any:
    return tv.local_stacking_approximation(bilayer, rtol=1e-4, points=16, progress=False)


def diagonalised(bilayer: tv.Bilayer) -> Any:
    """The two energies that J takes."""
    stack = bilayer.replace(theta_deg=np.degrees(np.arccos(13 / 14)))
    return [tv.diagonalised_energy(stack, (0, 0, 1), (0, 0, m), rtol=1e-4) for m in (1, -1)]


def like_crbr3() -> tv.LocalStacking:
    """A 21 × 21 map with three harmonics, of the range and shape of CrBr₃'s, in meV a cell."""
    fractions = np.indices((21, 21)).reshape(2, -1).T / 21
    u, v = 2 * np.pi * fractions.T
    shells = [(u, v, -u - v), (u - v, u + 2 * v, -2 * u - v), (2 * u, 2 * v, -2 * u - 2 * v)]
    j = -0.4 + np.array([-0.35, 0.9, 0.5]) @ np.cos(shells).sum(axis=1)
    return tv.LocalStacking.from_slides([[1, 0], [0.5, np.sqrt(3) / 2]], fractions, j)


SCAN = like_crbr3()


def searched(theta: float, **options: Any) -> tv.Texture:
    return tv.texture(SCAN, theta, 1.6, 0.16, progress=False, **options)


def continued() -> tv.Texture:
    return searched(2.06, start=at_two_degrees())


@functools.cache
def at_two_degrees() -> tv.Texture:
    return searched(2)


def domains(bilayer: tv.Bilayer) -> tv.Texture:
    close = bilayer.replace(delta=(0, 0, 6.6))
    stacking = tv.local_stacking_approximation(close, rtol=1e-3, points=15, progress=False)
    return tv.texture(stacking, 1, 1.46e-3, 0.61e-3 / close.layer1.area, progress=False)


SPLIT = {"method": "projected", "gM": 0.5}
MAGNETS = {
    "CrI₃, first angle": Row(cri3(False, True, at_own_level()), 1 / 30),
    "CrI₃, each further angle": Row(cri3(False, False, at_own_level()), 1 / 100),
    "CrI₃ with spin-orbit, first angle": Row(cri3(True, True, at_own_level()), 1 / 3),
    "CrI₃ with spin-orbit, each further angle": Row(cri3(True, False, at_own_level()), 1 / 15),
    "CrI₃, 16 × 16 slides": Row(cri3(False, True, slides), 1 / 20),
    "CrI₃ with spin-orbit, 16 × 16 slides": Row(cri3(True, True, slides), 1 / 3),
    "CrI₃ doped to εf = 1.02 eV, kT = 0.025": Row(
        cri3(False, True, at_own_level(ef=1.02, kT=0.025)), 1 / 4
    ),
    "CrI₃ with holes, εf = −0.6 eV, kT = 0.025": Row(
        cri3(False, True, at_own_level(ef=-0.6, kT=0.025))
    ),
    "CrI₃, further angle 0.1°": Row(cri3(False, False, at_own_level(0.1))),
    "CrI₃, further angle 20°": Row(cri3(False, False, at_own_level(20))),
    "CrI₃, further angle 21.79°": Row(
        cri3(False, False, at_own_level(np.degrees(np.arccos(13 / 14))))
    ),
    "CrI₃ at 21.79°, fully diagonalised": Row(cri3(False, True, diagonalised)),
    "NiBr₂, reading and fitting two runs": Row(fitted, 1),
    "NiBr₂, each further angle": Row(further_angle(tv.materials.nibr2()), 1 / 50),
    "texture at 2°, twelve starts": Row(lambda: searched(2), 1 / 10),
    "texture, a step of 3% in θ": Row(continued, 1 / 100),
    "texture of CrI₃ at 1°, from its electrons": Row(cri3(False, True, domains), 1 / 2),
}
ROWS = {
    "square": Row(curve(L.square()), 1 / 200),
    "square, at rtol 1e-2": Row(curve(L.square(), rtol=1e-2), 1 / 600),
    "square, map of 91 angles": Row(angle_map(91), 1 / 3, False),
    "square, as a user's own layer": Row(curve(OWN), 1 / 200),
    "rectangular": Row(curve(L.rectangular()), 1 / 20),
    "centred rectangular": Row(curve(L.centered_rectangular()), 1 / 20),
    "oblique": Row(curve(L.oblique()), 1 / 20),
    "triangular": Row(curve(L.triangular()), 1 / 20),
    "unlike: square on triangular": Row(curve(L.square(), L.triangular()), 1 / 20),
    "unlike: square on honeycomb": Row(curve(L.square(), L.honeycomb()), 1 / 20),
    "unlike: rectangular on honeycomb": Row(curve(L.rectangular(), L.honeycomb()), 1 / 20),
    "honeycomb": Row(curve(L.honeycomb()), 1 / 5),
    "the paper's 800-configuration fit": Row(curve(L.square(), method="least_squares"), 4, False),
    "θ = 10°": Row(curve(L.square(), theta=10)),
    "θ = 0.01°": Row(curve(L.square(), theta=0.01)),
    "θ = 0": Row(curve(L.square(), theta=0)),
    "θ = 0.01°, honeycomb": Row(curve(L.honeycomb(), theta=0.01)),
    "one εf": Row(curve(L.square(), ef=0.2), None, False),
    "40 001 values of εf": Row(curve(L.square(), ef=np.linspace(-2.2, 2.2, 40_001))),
    "kT = 0.001": Row(curve(L.square(), kT=0.001)),
    "kT = 0.001, one εf": Row(curve(L.square(), kT=0.001, ef=0.2), None, False),
    "Δz = 0": Row(curve(L.square(), delta=(0, 0, 0)), None, False),
    "map of 910 angles": Row(angle_map(910), None, False),
    "square at gM = 0.5, rtol 1e-3": Row(curve(L.square(), rtol=1e-3, **SPLIT), 1 / 8),
    "square at gM = 0.5, rtol 0.1": Row(curve(L.square(), rtol=0.1, **SPLIT), 1 / 50),
    "square at gM = 0.5, rtol 1e-2": Row(curve(L.square(), rtol=1e-2, **SPLIT)),
    **MAGNETS,
}


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def measure(name: str) -> tuple[float, str, str, float]:
    compile_kernels()
    row, times = ROWS[name], []
    if name in MAGNETS:
        row.run()  # for the imports, and for what a further angle finds kept
    while sum(times) < 3 and len(times) < 201:
        seconds, result = timed(row.run)
        times.append(seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    stated = true = "–"
    if name in MAGNETS:
        if hasattr(result, "tensor"):
            stated = f"{np.max(result.error) / np.abs(result.tensor).max():.0e}"
        elif isinstance(result, tv.Texture):
            stated = f"{result.error / abs(result.energy):.0e}"
    elif isinstance(result, tv.Couplings):
        sizes = np.abs(result.tensor).max(axis=(-2, -1))
        # The floor of rtol is set by the peak over the whole band.
        band = row.run(ef=np.arange(-3.2, 3.2, result.kT), rtol=0.5)
        scale = np.maximum(sizes, 1e-6 * np.abs(band.tensor).max())
        stated = f"{np.max(result.error / scale):.0e}"
        if row.check:
            misses = np.abs(
                result.tensor - row.run(rtol=1e-6 if "gM" in name else 1e-8).tensor
            ).max(axis=(-2, -1))
            true = f"{np.max(misses / scale):.0e}"
    return statistics.median(times), stated, true, peak


def time_to_cancel() -> float:
    """The longest wait from Ctrl-C until both the call and its threads have stopped."""
    import signal

    compile_kernels()
    waits = []
    for name in ("Δz = 0", "the paper's 800-configuration fit", "map of 910 angles"):
        ctrl_c = threading.Timer(
            1.2, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]
        )
        ctrl_c.start()
        due = time.perf_counter() + 1.2
        try:
            ROWS[name].run()
        except KeyboardInterrupt:
            used = -1.0
            while time.process_time() - used > 0.002:
                used = time.process_time()
                time.sleep(0.005)
            waits.append(time.perf_counter() - due)
        else:
            ctrl_c.cancel()
            raise RuntimeError(f"{name} finished before it could be cancelled")
    return max(waits)


def in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(word: str = "") -> None:
    print("| work | time | B | ratio | target | stated error | true error | peak memory |")
    print("| --- " * 8 + "|")

    def ratio(fraction: float) -> str:
        return f"B/{1 / fraction:.3g}" if fraction < 1 else f"{fraction:.2g} B"

    b = 0.0
    for name, row in ROWS.items():
        if word in name:
            if row.target or not b:
                b = timed(literal_energy)[0]
            seconds, stated, true, peak = in_a_new_process(measure, name)
            target = (
                ""
                if row.target is None
                else ratio(row.target) + (", missed" if seconds > b * row.target else "")
            )
            shown = f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
            print(
                f"| {name} | {shown} | {b:.1f} s | {ratio(seconds / b)} | {target} "
                f"| {stated} | {true} | {peak:.0f} MB |",
                flush=True,
            )
    code = "import time; t = time.perf_counter(); import twistviz; print(time.perf_counter() - t)"
    imports = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    print(f"\nimport twistviz: {statistics.median(imports):.2f} s")
    print(f"from Ctrl-C to idle cores: {in_a_new_process(time_to_cancel):.2f} s at most")


if __name__ == "__main__":
    main(*sys.argv[1:2])
