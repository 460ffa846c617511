"""The flags that read a layer or a bilayer from Wannier90's files."""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from twistviz._numbers import parse_number
from twistviz.cli._flags import speaking_of, with_flags
from twistviz.compute._bilayer_runs import read_wannier90_bilayer
from twistviz.formats._wannier90.read import WannierWarning, read_wannier90
from twistviz.formats._wannier90.spins import SPIN_ORDERS
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import Layer
from twistviz.model._two_centre import TwoCentre

_FILES = ("up", "down", "spinor")
_FOR_READING = (*_FILES, "spin_order", "projections", "out_of_plane")
_PRINTED = {name: "--" + name.replace("_", "-") for name in (*_FOR_READING, "cell")}
FLAGS = _PRINTED | {"ef": "--fermi-level"}


def add_file_arguments(add: Callable[..., Any]) -> None:
    add("--up", action="append", metavar="FILE", help="the majority spin's _hr.dat or _tb.dat")
    add("--down", action="append", metavar="FILE", help="the minority spin's")
    add("--spinor", action="append", metavar="FILE", help="or a spinor set's")
    add("--spin-order", choices=SPIN_ORDERS, metavar="NAME", help="of a spinor set: %(choices)s")
    add("--fermi-level", metavar="E", help="in the files, in eV; --ef counts from it")
    add("--projections", metavar="TEXT", help="unless the .win has them: 'Cr: s, d; I: s, p'")
    add("--cell", metavar="ROWS", help="unless the .win has it: 'x,y,z; x,y,z; x,y,z' in Å")
    add("--out-of-plane", choices=("refuse", "drop"), help="for a bulk model's hops along a₃")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "from Wannier90",
        "Runs of a bilayer, with the files repeated for each stacking; or a monolayer and --bond.",
    ).add_argument
    add_file_arguments(add)
    add(
        "--bond",
        action="append",
        metavar="NAME=V,D0,R0",
        help="between two monolayers; may be repeated",
    )


def _hopping(texts: list[str]) -> TwoCentre:
    bonds = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        if (
            len(parts := numbers.split(";" if ";" in numbers else ",")) != 3
            or name.strip() in bonds
        ):
            raise ValueError(f"--bond {text}: give each bond once, as in pp_sigma=0.41,4.13,0.65")
        units = zip(parts, ("eV", "Å", "Å"), strict=True)
        bonds[name.strip()] = [parse_number(f"--bond {name}", *pair) for pair in units]
    try:
        return TwoCentre(**bonds)
    except ValueError as fault:
        raise ValueError(f"--bond {fault}") from None


def rows_of(flag: str, text: str | None, unit: str = "") -> list[list[float]] | None:
    rows = [row.replace(",", " ").split() for row in (text or "").split(";")]
    return [[parse_number(flag, word, unit) for word in row] for row in rows if row] or None


def given_in(arguments: argparse.Namespace) -> dict[str, Any]:
    """The readers' arguments that the flags give."""
    level = arguments.fermi_level and parse_number("--fermi-level", arguments.fermi_level, "eV")
    found = {name: getattr(arguments, name) for name in _FOR_READING}
    found |= {"ef": level, "cell": rows_of("--cell", arguments.cell, "Å")}
    return {name: value for name, value in found.items() if value not in (None, "")}


def layer_from(given: dict[str, Any]) -> Layer:
    """As of any flag that is repeated, the last file counts."""
    return read_wannier90(**given | {name: given[name][-1] for name in _FILES if name in given})


def bilayer(arguments: argparse.Namespace) -> Bilayer | None:
    """None if no such flag was given."""
    if not ((given := given_in(arguments)) or arguments.bond):
        return None
    if arguments.state or arguments.material:
        raise ValueError("give Wannier90's files, or --state or --material, but not both")
    if (arguments.bond or arguments.out_of_plane) and not (arguments.bond and arguments.delta_z):
        raise ValueError("a monolayer's files say nothing of the stack: give --bond and --delta-z")
    hopping, shown = arguments.bond and _hopping(arguments.bond), object()
    with speaking_of(FLAGS):
        # What is printed below has the warnings.
        warnings.simplefilter("always" if arguments.quiet else "ignore", WannierWarning)
        if hopping:
            shown = layer = layer_from(given)
            # The sweep puts each --delta-z in place of this one.
            stack = Bilayer(layer, layer, 0, (0, 0, 3 + float(np.ptp(layer.heights))), hopping)
        else:
            shown = stack = read_wannier90_bilayer(
                **given, progress=False if arguments.quiet else None
            )
    if not arguments.quiet:
        print(with_flags(repr(shown), _PRINTED), file=sys.stderr)
    return stack
