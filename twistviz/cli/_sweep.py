"""`twistviz sweep`: couplings over a grid, from a shell."""

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._control import controlled
from twistviz._numbers import parse_number
from twistviz.cli import _wannier
from twistviz.cli._flags import speaking_of
from twistviz.compute._methods import METHODS
from twistviz.formats._bilayer_files import BILAYER_FORMAT, load_bilayer, read_saved, saved_fields
from twistviz.formats._files import check_writable
from twistviz.formats._sweep_files import check_suffix, save_sweep
from twistviz.formats._wannier90.read import WannierWarning
from twistviz.model import _interface as interface
from twistviz.model import _parameters, lattices, materials
from twistviz.model._bilayer import Bilayer, check_computable
from twistviz.sweeps._sweep import sweep

DESCRIPTION = """\
Compute J, D and P at every combination of the values given.

VALUES is a number, a list such as 0,0.1,0.2, or START:STOP:COUNT with both ends included.
A number may be 1/3, 2e-3, pi/10 or 18deg. For decimal commas, separate with ; as in '0,5;1,5'.
Whatever is not given comes from --state, or else from the paper's system."""
EXAMPLES = """\
examples:
  twistviz sweep --theta 0:45:91 --ef -1:1:401 -o map.nc
  twistviz sweep --state twistviz-state.json --t-ud 0,0.1,0.2 --ef -0.5:0.5:101 -o curves.csv
  twistviz sweep --lattice honeycomb --theta 1:30:300 --checkpoint map.part -o map.nc
  twistviz sweep --up up_hr.dat --down dn_hr.dat --fermi-level -4.8 --delta-z 6.6 \\
      --projections 'Cr: s, d; I: s, p' --bond pp_sigma=0.41,4.13,0.65 \\
      --theta 1:30:7 --rtol 1e-3 -o j.csv"""

_AXES = {
    "theta_deg": (("--theta", "--theta-deg"), "twist angle in degrees (18)"),
    "ef": (("--ef",), "Fermi energy (0.2)"),
    "kT": (("--kT", "--kt"), "temperature (0.01)"),
    "gM": (("--gM", "--gm"), "exchange splitting, for the projected couplings"),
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
VALUE_FLAGS |= {"--fermi-level", "--cell"}
_CHOICES = {
    "material": (materials.__all__, "a real magnet, in eV and Å: %(choices)s"),
    "lattice": (lattices.__all__, "of both layers (square): %(choices)s"),
    "lattice2": (lattices.__all__, "of layer 2, if it differs"),
    "spin_frame": (["rigid", "fixed"], "%(choices)s (rigid)"),
    "reciprocal_vectors": (["all", "shortest"], "%(choices)s (all)"),
}


_FLAGS = (
    {name: flags[0] for name, (flags, _) in (_AXES | _MODEL).items()}
    | {name: "--" + name.replace("_", "-") for name in (*_CHOICES, "rtol", "method")}
    | {"spin_orbit": "--no-spin-orbit"}
)


def _values(flag: str, text: str, unit: str) -> Any:
    def number(part: str) -> float:
        return parse_number(flag, part, unit)

    if ":" in text:
        *ends, count = text.split(":")
        start, stop = map(number, ends)
        # Rounded, so that a value such as 0.2 can be selected by name afterwards.
        digits = 13 - int(np.log10(max(abs(start), abs(stop)) or 1))
        steps = check.integer(f"{flag}: COUNT", parse_number(f"{flag}: COUNT", count), 2, 10**7)
        return np.linspace(start, stop, steps).round(digits) + 0.0
    if ";" in text:
        return list(map(number, text.removesuffix(";").split(";")))
    # No list would be written with a leading zero or with whole thousands; a decimal is.
    if re.search(r"(?<![.\d])\d+,0\d", text):
        raise ValueError(
            f"{flag} {text}: a comma separates values here, and this looks like a decimal comma. "
            "Write decimals with a point, or put ; between the values"
        )
    return list(map(number, text.split(","))) if "," in text else number(text)


def _range_or_list(text: str) -> str:
    """The numbers are read later, when the model and so their units are known."""
    if text.count(":") not in (0, 2):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, a list like 1,2,3, or START:STOP:COUNT"
        )
    return text


def _described(name: str, values: Any) -> str:
    listed = [f"{value:.12g}" for value in np.ravel(values)[[*range(min(np.size(values), 6)), -1]]]
    if np.size(values) > 6:
        return f"{name} = {listed[0]}, {listed[1]}, … {listed[-1]} ({np.size(values)} values)"
    count = f" ({np.size(values)} values)" if np.size(values) > 1 else ""
    return f"{name} = {', '.join(listed[:-1])}{count}"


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
    add("--state", "--open", type=Path, metavar="FILE", help="start from a saved state or bilayer")
    _wannier.add_arguments(parser)
    add = parser.add_argument_group("axes and model").add_argument
    for name, (flags, meaning) in (_AXES | _MODEL).items():
        add(*flags, dest=name, type=_range_or_list, metavar="VALUES", help=meaning)
    for name, (options, meaning) in _CHOICES.items():
        add("--" + name.replace("_", "-"), choices=options, metavar="NAME", help=meaning)
    add(
        "--no-spin-orbit",
        dest="spin_orbit",
        action="store_false",
        default=None,
        help="of the material",
    )
    add = parser.add_argument_group("running").add_argument
    add("--rtol", default="1e-5", help="relative accuracy (%(default)s)")
    add(
        "--method",
        choices=METHODS,
        metavar="NAME",
        help="%(choices)s (exact; projected with --gM or a material)",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep finished work here, and resume from it",
    )
    add("--threads", type=int, metavar="N", help="how many cores to use (all)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler; needs twistviz[dask]")
    add("--quiet", action="store_true", help="no echo of the axes, progress bar or closing line")


def _check_outputs(arguments: argparse.Namespace) -> None:
    others = [path.resolve() for path in (arguments.state, arguments.checkpoint) if path]
    for path in arguments.output:
        check_suffix(path)
        check_writable(path, arguments.overwrite, "pass --overwrite")
        if path.resolve() in others:
            raise ValueError(f"{path} is named twice; each file needs a name of its own")
        others.append(path.resolve())


@contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install twistviz with the extra [dask]") from None
    logging.disable()  # Dask logs pages when it loses the scheduler, which we tell in one sentence
    try:
        with Client(address, timeout=10) as client:
            yield client
    finally:
        logging.disable(logging.NOTSET)


def _saved(path: Path) -> tuple[Bilayer, dict[str, Any]]:
    """The bilayer, and the axes that a saved state fixes."""
    from twistviz.explorer._sharing.saving import read_state

    # A bilayer alone is not held to the explorer's limits.
    with suppress(ValueError):
        if saved_fields(read_saved(path))[0] == BILAYER_FORMAT:
            return load_bilayer(path), {}
    state = read_state(path)
    for text in interface.warnings_of(state.bilayer):
        warnings.warn(text, WannierWarning, stacklevel=1)
    return state.bilayer, {"ef": state.ef, "kT": state.kT} | ({"gM": state.gM} if state.gM else {})


def run(arguments: argparse.Namespace) -> None:
    with speaking_of(_FLAGS | ({"hopping": "--bond", "r0": "r0"} if arguments.bond else {})):
        _run(arguments)


def _run(arguments: argparse.Namespace) -> None:
    from twistviz.explorer._words import unit_of  # late, since it loads the widgets

    _check_outputs(arguments)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    axes: dict[str, Any] = {"kT": 0.01}
    start = _parameters.papers_bilayer()
    if arguments.state:
        start, saved = _saved(arguments.state)
        if given.get("material", now := _parameters.value(start, "material")) == now:
            axes |= saved
    if (read := _wannier.bilayer(arguments)) is not None:
        start = read
    words = {name: given[name] for name in (*_CHOICES, "spin_orbit") if name in given}
    start = _parameters.changed(start, words)
    axes.setdefault("ef", interface.conventions(start).ef)
    for name, (flags, _) in (_AXES | _MODEL).items():
        if name in given:
            axes[name] = _values(flags[0], given[name], unit_of(name, start))
    if "gM" in axes and arguments.method not in (None, "projected"):
        raise ValueError(f"gM goes with method='projected', and not with {arguments.method}")
    if "delta_z" in axes:  # before any work is spent on the others
        check_computable(_parameters.changed(start, {"delta_z": np.min(axes["delta_z"])}))
    if not arguments.quiet:
        print("Sweeping " + "; ".join(_described(*axis) for axis in axes.items()), file=sys.stderr)
    threads = (
        None
        if arguments.threads is None
        else check.integer("--threads", arguments.threads, 1, 4096)
    )
    with ExitStack() as resources, controlled(threads=threads):
        data = sweep(
            lambda **changes: _parameters.changed(start, changes),
            rtol=parse_number("--rtol", arguments.rtol),
            method=arguments.method or ("projected" if "gM" in axes else None),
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
