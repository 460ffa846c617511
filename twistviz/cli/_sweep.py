"""`twistviz sweep`: couplings over a grid, from a shell."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._control import controlled
from twistviz.formats._files import check_writable
from twistviz.formats._sweep_files import check_suffix, save_sweep
from twistviz.model import _parameters, lattices
from twistviz.sweeps._sweep import sweep

DESCRIPTION = """\
Compute J, D and P at every combination of the values given.

VALUES is a number, a list such as 0,0.1,0.2, or START:STOP:COUNT with both ends included.
Whatever is not given comes from --state, or else from the paper's system."""
EXAMPLES = """\
examples:
  twistviz sweep --theta 0:45:91 --ef -1:1:401 -o map.nc
  twistviz sweep --state twistviz-state.json --t-ud 0,0.1,0.2 --ef -0.5:0.5:101 -o curves.csv
  twistviz sweep --lattice honeycomb --theta 1:30:300 --checkpoint map.part -o map.nc"""

_AXES = {
    "theta_deg": (("--theta", "--theta-deg"), "twist angle in degrees (18)"),
    "ef": (("--ef",), "Fermi energy (0.2)"),
    "kT": (("--kT", "--kt"), "temperature (0.01)"),
    "delta_x": (("--delta-x",), "slide along x (0)"),
    "delta_y": (("--delta-y",), "slide along y (0)"),
    "delta_z": (("--delta-z",), "distance between the layers (1)"),
}
_MODEL = {
    "t_ud": (("--t-ud",), "spin-flip hopping of both layers (0.1)"),
    "t": (("--t",), "hopping of both layers (1)"),
    "a": (("--a",), "lattice constant of both layers"),
    "b": (("--b",), "second length, for lattices that have one"),
    "c": (("--c",), "third length, for the oblique lattice"),
    "r0": (("--r0",), "range of the interlayer hopping (1)"),
    "v": (("--v",), "strength of the interlayer hopping (1)"),
}
VALUE_FLAGS = {flag for flags, _ in (_AXES | _MODEL).values() for flag in flags}
_CHOICES = {
    "lattice": (lattices.__all__, "of both layers (square): %(choices)s"),
    "lattice2": (lattices.__all__, "of layer 2, if it differs"),
    "spin_frame": (["rigid", "fixed"], "%(choices)s (rigid)"),
    "reciprocal_vectors": (["all", "shortest"], "%(choices)s (all)"),
}


def _values(text: str) -> Any:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")] if "," in text else float(text)
        start, stop, count = text.split(":")
        if np.isfinite(ends := [float(start), float(stop)]).all() and 2 <= int(count) <= 10**7:
            # Rounded, so that a value such as 0.2 can be selected by name afterwards.
            digits = 13 - int(np.log10(np.abs(ends).max() or 1))
            return np.linspace(ends[0], ends[1], int(count)).round(digits) + 0.0
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a number, a list like 1,2,3, or START:STOP:COUNT"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        action="append",
        metavar="FILE",
        help="ending in .nc (netCDF) or .csv; may be repeated",
    )
    add("--overwrite", action="store_true", help="replace an output file that exists")
    add("--state", type=Path, metavar="FILE", help="start from a state saved in the explorer")
    add = parser.add_argument_group("axes and model").add_argument
    for name, (flags, meaning) in (_AXES | _MODEL).items():
        add(*flags, dest=name, type=_values, metavar="VALUES", help=meaning)
    for name, (options, meaning) in _CHOICES.items():
        add("--" + name.replace("_", "-"), choices=options, metavar="NAME", help=meaning)
    add = parser.add_argument_group("running").add_argument
    add("--rtol", type=float, default=1e-5, help="relative accuracy (%(default)s)")
    add(
        "--method",
        choices=["exact", "matrix", "least_squares"],
        default="exact",
        metavar="NAME",
        help="%(choices)s (exact)",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep finished work here, and resume from it",
    )
    add("--threads", type=int, metavar="N", help="how many cores to use (all)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler; needs twistviz[dask]")
    add("--quiet", action="store_true", help="no progress bar or closing line")


def _check_outputs(arguments: argparse.Namespace) -> None:
    others = [path.resolve() for path in (arguments.state, arguments.checkpoint) if path]
    for path in arguments.output:
        check_suffix(path)
        check_writable(path, arguments.overwrite, "pass --overwrite")
        if path.resolve() in others:
            raise ValueError(f"{path} is named twice; each file needs a name of its own")
        others.append(path.resolve())


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install twistviz with the extra [dask]") from None
    return Client(address, timeout=10)


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    axes: dict[str, Any] = {"ef": 0.2, "kT": 0.01}
    start = _parameters.papers_bilayer()
    if arguments.state:
        from twistviz.explorer._sharing.saving import read_state

        state = read_state(arguments.state)
        start, axes = state.bilayer, {"ef": state.ef, "kT": state.kT}
    start = _parameters.changed(start, {name: given[name] for name in _CHOICES if name in given})
    axes |= {name: given[name] for name in _AXES | _MODEL if name in given}
    threads = (
        None
        if arguments.threads is None
        else check.integer("--threads", arguments.threads, 1, 4096)
    )
    with ExitStack() as resources, controlled(threads=threads):
        data = sweep(
            lambda **changes: _parameters.changed(start, changes),
            rtol=arguments.rtol,
            method=arguments.method,
            checkpoint=arguments.checkpoint,
            executor=arguments.scheduler
            and resources.enter_context(_dask_client(arguments.scheduler)),
            progress=False if arguments.quiet else None,
            **axes,
        )
    for path in arguments.output:
        save_sweep(data, path, overwrite=arguments.overwrite)
        if not arguments.quiet:
            print(f"Wrote {data.J.size} points to {path}")
