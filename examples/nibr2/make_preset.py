"""Write the data of `twistviz.materials.nibr2` from the two runs beside this file.

python examples/nibr2/make_preset.py
"""

import json
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import twistviz as tv
from twistviz.formats._records import hopping_record

HERE = Path(__file__).parent
TARGET = HERE.parents[1] / "twistviz" / "model" / "_data" / "nibr2.json"
RUNS = HERE / "hollow", HERE / "eclipsed"


def layer_data(layer: tv.Layer) -> dict[str, Any]:
    atoms = []
    for place, sites in groupby(range(len(layer.sites)), lambda i: layer.sites[i].tolist()):
        kinds = [layer.orbitals[i] for i in sites]
        element = "Ni" if kinds[0][0] == "d" else "Br"
        atoms.append({"element": element, "position": place, "orbitals": kinds})
    on_site = ((i, i, (0, 0), block) for i, block in enumerate(layer.onsite))
    h0 = {(i, j, *cell): block[0, 0].real for i, j, cell, block in (*on_site, *layer.hoppings)}
    x = {(i, j, *cell): value.real for i, j, cell, value in layer.exchange}
    rows = (
        [*place, *(round(h0.get(place, 0) + sign * x.get(place, 0), 6) + 0 for sign in (-1, 1))]
        for place in sorted(h0 | x)
    )
    return {"atoms": atoms, "hoppings": [row for row in rows if any(row[4:])]}


def main() -> None:
    up, down = ([run / f"{spin}_hr.dat.gz" for run in RUNS] for spin in ("up", "down"))
    stack = tv.read_wannier90_bilayer(up=up, down=down, ef=1.2)
    print(stack)
    interlayer = hopping_record(stack.hopping)
    del interlayer["kind"]
    data = {
        "credit": "Made by examples/nibr2/make_preset.py; the README there describes the runs.",
        "units": "eV and angstrom",
        "hopping_columns": ["source", "target", "n1", "n2", "majority", "minority"],
        "cell": stack.layer1.cell.tolist(),
        "spin_orbit": {"Ni": 0.08, "Br": 0.305},  # of Ni²⁺ 3d and Br 4p
        "ef": 0,
        "delta": [
            *(np.array([1, 2]) / 3 @ stack.layer1.cell).round(9) + 0,
            round(stack.delta[2], 4),
        ],
        **layer_data(stack.layer1),
        "layer2": layer_data(stack.layer2),
        "interlayer": interlayer,
    }
    lines = (f'"{name}": {json.dumps(v, separators=(",", ":"))}' for name, v in data.items())
    TARGET.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
