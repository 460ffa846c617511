"""The flags of `twistviz sweep` that build a bilayer from Wannier90's files."""

import argparse
import sys
import warnings

import numpy as np

from twistviz._numbers import parse_number
from twistviz.cli._flags import speaking_of, with_flags
from twistviz.formats._wannier90.read import WannierWarning, read_wannier90
from twistviz.formats._wannier90.spins import SPIN_ORDERS
from twistviz.model._bilayer import Bilayer
from twistviz.model._two_centre import TwoCentre

_FOR_READING = ("up", "down", "spinor", "spin_order", "projections", "out_of_plane")
FLAGS = {name: "--" + name.replace("_", "-") for name in (*_FOR_READING, "cell")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("two layers from Wannier90").add_argument
    add("--up", metavar="FILE", help="the majority spin's _hr.dat or _tb.dat")
    add("--down", metavar="FILE", help="the minority spin's")
    add("--spinor", metavar="FILE", help="or a spinor set's")
    add("--spin-order", choices=SPIN_ORDERS, metavar="NAME", help="of a spinor set: %(choices)s")
    add("--fermi-level", metavar="E", help="in the files, in eV; --ef counts from it")
    add("--projections", metavar="TEXT", help="unless the .win has them: 'Cr: s, d; I: s, p'")
    add("--cell", metavar="ROWS", help="unless the .win has it: 'x,y,z; x,y,z; x,y,z' in Å")
    add("--out-of-plane", choices=("refuse", "drop"), help="for a bulk model's hops along a₃")
    add(
        "--bond",
        action="append",
        metavar="NAME=V,D0,R0",
        help="between the layers; may be repeated",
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


def bilayer(arguments: argparse.Namespace) -> Bilayer | None:
    """None if no such flag was given."""
    given = {name: value for name in _FOR_READING if (value := getattr(arguments, name))}
    if not any([given, arguments.fermi_level, arguments.cell, arguments.bond]):
        return None
    if arguments.state or arguments.material:
        raise ValueError("give Wannier90's files, or --state or --material, but not both")
    if not (arguments.bond and arguments.delta_z):
        raise ValueError("a monolayer's files say nothing of the stack: give --bond and --delta-z")
    hopping = _hopping(arguments.bond)
    level = arguments.fermi_level and parse_number("--fermi-level", arguments.fermi_level, "eV")
    rows = [row.replace(",", " ").split() for row in (arguments.cell or "").split(";")]
    cell = [[parse_number("--cell", word, "Å") for word in row] for row in rows if row]
    with speaking_of(FLAGS | {"ef": "--fermi-level"}):
        # The layer prints its warnings.
        warnings.simplefilter("always" if arguments.quiet else "ignore", WannierWarning)
        layer = read_wannier90(**given, ef=level, cell=cell or None)
    if not arguments.quiet:
        print(with_flags(repr(layer), FLAGS), file=sys.stderr)
    # The sweep puts each --delta-z in place of this one.
    return Bilayer(layer, layer, 0, (0, 0, 3 + float(np.ptp(layer.heights))), hopping)
