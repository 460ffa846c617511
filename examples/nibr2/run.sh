#!/bin/sh
# One stacking, from its inputs to Wannier90's files: sh run.sh hollow
set -e
cd "$1"
pw.x -in scf.in > scf.out
pw.x -in nscf.in > nscf.out
for spin in up down; do
    wannier90.x -pp $spin
    pw2wannier90.x -in overlaps_$spin.in > overlaps_$spin.out
    wannier90.x $spin
done
