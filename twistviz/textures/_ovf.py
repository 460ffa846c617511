"""A texture and its coupling as OVF 2.0 files, for OOMMF, mumax3 and Ubermag."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.formats._files import as_path, check_writable, replacing
from twistviz.formats._rectangle import rectangle
from twistviz.model import _geometry as geometry
from twistviz.model._periodic import resampled
from twistviz.textures._result import Texture

_EV, _ANGSTROM = 1.602176634e-19, 1e-10
_CHECK_VALUE = 1234567.0  # by which a reader knows the byte order


def save_ovf(
    texture: Texture,
    stem: str | os.PathLike[str],
    thickness: float,
    *,
    energy_unit: float = _EV,
    length_unit: float = _ANGSTROM,
    overwrite: bool = False,
) -> list[Path]:
    """Write a texture and its coupling as OVF 2.0 files, in SI units.

    They cover a rectangular periodic cell, with x along its shorter side; all vectors are turned to
    those axes. m has layer 1 below layer 2. J and the nine entries of C, row by row, are in J/m²
    and in the micromagnetic sign, E = −m₁ᵀC m₂. The header of m has the other parameters.

    Parameters
    ----------
    texture : Texture
    stem : str or path-like
        How the files' names begin.
    thickness : float
        Of one layer, in the texture's unit of length. It is the cells' height.
    energy_unit, length_unit : float
        The texture's units in joules and metres; by default eV and Å.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    list of Path
        The files of m, J and C.

    Examples
    --------
    >>> u, v = np.indices((6, 6)).reshape(2, -1) / 6
    >>> scan = tv.LocalStacking.from_slides(np.eye(2), np.c_[u, v], 0.3 * np.cos(2 * np.pi * u))
    >>> found = tv.texture(scan, 2, stiffness=1, anisotropy=0.2, rtol=1e-3, starts=2)
    >>> [path.name for path in tv.save_ovf(found, "stripes", thickness=1)]
    ['stripes_m.ovf', 'stripes_J.ovf', 'stripes_C.ovf']
    """
    check.instance("texture", texture, Texture, "a Texture")
    joule = check.positive("energy_unit", energy_unit)
    metre = check.positive("length_unit", length_unit)
    height, base = metre * check.positive("thickness", thickness), as_path("stem", stem)
    paths = [base.with_name(f"{base.name.removesuffix('.ovf')}_{part}.ovf") for part in "mJC"]
    for path in paths:
        check_writable(path, overwrite)
    if (steps := rectangle(texture.cell)) is None:
        raise ValueError("texture: its moiré is oblique, and OVF needs a rectangular periodic cell")
    sides = geometry.lengths(vectors := steps @ texture.cell)
    spacing = geometry.lengths(texture.cell).min() / len(texture.m1)
    nx, ny = (2 * math.ceil(side / spacing / 2 - 1e-9) for side in sides)
    axes = np.eye(3)
    axes[:2, :2] = vectors / sides[:, None]

    def at_centres(values: Array) -> Array:
        return resampled(values, texture.cell, (nx, ny), steps, 0.5)

    m = np.stack([at_centres(layer) @ axes.T for layer in (texture.m1, texture.m2)], axis=2)
    c = -joule / metre**2 * (axes @ at_centres(texture.coupling) @ axes.T)[:, :, None]
    parameters = {
        "Aex (J/m)": texture.stiffness,
        "Ku along z (J/m3)": texture.anisotropy / metre**2,
        "Dind (J/m2), in D (mz div m - m.grad mz)": texture.dmi / metre,
        "Msat B (J/m3)": texture.field @ axes.T / metre**2,
    }
    notes = [
        f"{name} = {(joule / height * values).tolist()}" for name, values in parameters.items()
    ]
    sign = ["energy per area = -m1.C.m2, so J > 0 is ferromagnetic"]
    contents = [
        (m / np.linalg.norm(m, axis=-1, keepdims=True), ["m_x", "m_y", "m_z"], "1", notes),
        (np.trace(c, axis1=3, axis2=4)[..., None] / 3, ["J"], "J/m2", sign),
        (c.reshape(nx, ny, 1, 9), [f"C_{p}{q}" for p in "xyz" for q in "xyz"], "J/m2", sign),
    ]
    cell_sides = (*metre * sides / (nx, ny), height)
    for path, content in zip(paths, contents, strict=True):
        with replacing(path, overwrite) as draft:
            draft.write_bytes(_ovf_bytes(cell_sides, *content))
    return paths


def _ovf_bytes(
    steps: Sequence[float], values: Array, labels: list[str], unit: str, remarks: list[str]
) -> bytes:
    """`values` is [x, y, z, component] at the centres of cells whose sides are `steps` metres.

    The header has no key that mumax3 does not know.
    """
    mesh = {
        "min": np.zeros(3),
        "max": np.multiply(steps, values.shape[:3]),
        "base": np.divide(steps, 2),
        "stepsize": np.array(steps),
    }
    lines = [
        "OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header", "Title: twistviz",
        *(f"Desc: {remark}" for remark in remarks), "meshtype: rectangular", "meshunit: m",
        *(f"{a}{key}: {float(mesh[key][i])!r}" for key in mesh for i, a in enumerate("xyz")),
        *(f"{a}nodes: {n}" for a, n in zip("xyz", values.shape, strict=False)),
        f"valuedim: {len(labels)}", f"valuelabels: {' '.join(labels)}",
        f"valueunits: {' '.join([unit] * len(labels))}", "End: Header", "Begin: Data Binary 4",
    ]  # fmt: skip
    numbers = np.append(_CHECK_VALUE, values.transpose(2, 1, 0, 3)).astype("<f4")
    header = "".join(f"# {line}\n" for line in lines)
    return header.encode() + numbers.tobytes() + b"\n# End: Data Binary 4\n# End: Segment\n"
