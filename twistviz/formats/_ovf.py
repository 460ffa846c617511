"""OOMMF's vector field format, version 2.0, with no header key that mumax3 does not know."""

from collections.abc import Sequence

import numpy as np

from twistviz._checks import Array

_CHECK_VALUE = 1234567.0  # by which a reader knows the byte order


def ovf_bytes(
    values: Array, steps: Sequence[float], labels: list[str], unit: str, remarks: list[str]
) -> bytes:
    """`values` is [x, y, z, component] at the centres of cells whose sides are `steps` metres."""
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
