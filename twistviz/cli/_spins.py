"""`twistviz spins`: a layer's spin model, from a shell."""

import argparse
import sys
from pathlib import Path

from twistviz._numbers import parse_number
from twistviz.cli import _wannier
from twistviz.cli._flags import speaking_of
from twistviz.compute._intralayer import spin_model
from twistviz.compute._spin_files import FORMATS, paths_for, save_spin_model
from twistviz.formats._files import check_writable
from twistviz.model import materials
from twistviz.model._layer import Layer

DESCRIPTION = (
    "Print J and D between the magnetic atoms of one layer, and write them for a spin code."
)
EXAMPLES = """\
examples:
  twistviz spins --up up_hr.dat --down dn_hr.dat --fermi-level -2.5 -o exchange.out
  twistviz spins --material cri3 --format spirit --cutoff 9 -o cri3.cfg"""
_FLAGS = {name: f"--{name}" for name in ("ef", "kT", "rtol", "atoms", "cutoff")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="without it, only the table is printed")
    add("--format", choices=FORMATS, default="tb2j", metavar="NAME", help="%(choices)s (tb2j)")
    add("--cutoff", metavar="R", help="write no pair that is farther apart, in Å")
    add("--overwrite", action="store_true", help="replace an output file that exists")
    add = parser.add_argument_group("the layer").add_argument
    _wannier.add_file_arguments(add)
    add("--material", choices=materials.__all__, metavar="NAME", help="or a preset: %(choices)s")
    add = parser.add_argument_group("computing").add_argument
    add("--atoms", metavar="SITES", help="each magnetic atom's, counted from 0: '0,1,2; 3,4,5'")
    add("--ef", default="0", help="Fermi energy in eV (%(default)s)")
    add("--kT", "--kt", default="0.01", help="temperature in eV (%(default)s)")
    add("--rtol", default="1e-5", help="relative accuracy (%(default)s)")


def _layer(arguments: argparse.Namespace) -> Layer:
    if bool(arguments.material) == bool(given := _wannier.given_in(arguments)):
        raise ValueError(
            "give either Wannier90's files, with --up and --down or --spinor, or --material"
        )
    if arguments.material:
        return getattr(materials, arguments.material)().layer1
    with speaking_of(_wannier.FLAGS):
        return _wannier.layer_from(given)


def run(arguments: argparse.Namespace) -> None:
    for path in paths_for(arguments.output, arguments.format) if arguments.output else ():
        check_writable(path, arguments.overwrite, "pass --overwrite")
    ef, kT = parse_number("--ef", arguments.ef, "eV"), parse_number("--kT", arguments.kT, "eV")
    cutoff = arguments.cutoff and parse_number("--cutoff", arguments.cutoff, "Å")
    rtol, atoms = (
        parse_number("--rtol", arguments.rtol),
        _wannier.rows_of("--atoms", arguments.atoms),
    )
    layer = _layer(arguments)
    with speaking_of(_FLAGS):
        print(spins := spin_model(layer, ef, kT, rtol, atoms=atoms))
        if arguments.output:
            options = {"cutoff": cutoff, "overwrite": arguments.overwrite}
            for path in save_spin_model(spins, arguments.output, arguments.format, **options):
                print(f"Wrote {path}", file=sys.stderr)
