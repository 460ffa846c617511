"""Work that is done before anyone waits for it."""

import gc

import twistviz as tv


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache."""
    square = tv.lattices.square()
    bilayer = tv.Bilayer(square, square)
    tv.couplings(bilayer, kT=0.2, rtol=0.1, progress=False)
    tv.couplings(bilayer, kT=0.2, rtol=0.1, method="projected", progress=False)
    tv.energy(bilayer, (0, 0, 0), (0, 0, 0), kT=0.2, rtol=0.1, progress=False)
    tv.contributions(bilayer, kT=0.2, rtol=0.1, points=11, progress=False)


def before_a_visit() -> None:
    import contourpy  # noqa: F401

    from twistviz.explorer._views.plot import library

    library()
    gc.freeze()
    gc.enable()  # the launcher turned it off
