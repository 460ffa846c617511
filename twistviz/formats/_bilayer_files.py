"""A bilayer, with its layers, in one JSON file."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

from twistviz import _checks as check
from twistviz.formats._files import as_path, replacing
from twistviz.formats._records import bilayer_record, once_each, read_bilayer, respelled
from twistviz.formats._wannier90.read import WannierWarning
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._interface import warnings_of

BILAYER_FORMAT, STATE_FORMAT, VERSION = "twistviz-bilayer", "twistviz-state", 1
_LARGEST_ON_DISK = 500_000_000


def parsed_json(what: str, data: bytes) -> Any:
    try:
        # Given bytes, json tells UTF-8, UTF-16 and UTF-32 apart, with or without a byte-order mark.
        return json.loads(data, object_pairs_hook=once_each)
    except json.JSONDecodeError as fault:
        raise ValueError(f"{what} is not valid JSON at line {fault.lineno}: {fault.msg}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{what} is not text in UTF-8 or UTF-16; save it as UTF-8") from None
    except RecursionError:
        raise ValueError(f"{what} is nested too deeply") from None


def saved_fields(data: bytes) -> tuple[str, dict[str, Any]]:
    """The format of a saved bilayer or state, and its other fields."""
    fields = parsed_json("the file", data)
    fields = respelled(fields, ["kT", "gM"]) if isinstance(fields, dict) else {}
    kind = check.spelled(fields.pop("format", None), [STATE_FORMAT, BILAYER_FORMAT])
    if kind not in (STATE_FORMAT, BILAYER_FORMAT):
        raise ValueError(
            f"format must be {STATE_FORMAT!r} or {BILAYER_FORMAT!r}: this is some other file"
        )
    if (version := fields.pop("version", None)) != VERSION:
        raise ValueError(
            f"version is {check.shown(version)}, and this twistviz reads version {VERSION}"
        )
    if "bilayer" not in fields:
        raise ValueError("the field 'bilayer' is missing")
    return kind, fields


def read_saved(path: Path) -> bytes:
    with path.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size or _LARGEST_ON_DISK  # a pipe has none
        data = stream.read(min(size, _LARGEST_ON_DISK) + 1)
    if len(data) > _LARGEST_ON_DISK:
        raise ValueError(f"the file is larger than {_LARGEST_ON_DISK // 10**6} MB")
    return data


def save_bilayer(
    bilayer: Bilayer, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the layers, their stacking and their hopping to one JSON file, with every digit.

    `load_bilayer`, `Explorer`, the page's Load state, and both commands' ``--open`` read it.

    Parameters
    ----------
    bilayer : Bilayer
    path : str or path-like
    overwrite : bool
        Whether to replace a file that exists.

    Examples
    --------
    >>> tv.save_bilayer(tv.materials.cri3().replace(theta_deg=5), "cri3.json")
    """
    check_bilayer(bilayer)
    fields = {"format": BILAYER_FORMAT, "version": VERSION, "bilayer": bilayer_record(bilayer)}
    with replacing(as_path("path", path), overwrite) as draft:
        draft.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")


def load_bilayer(path: str | os.PathLike[str]) -> Bilayer:
    """Read a bilayer. A layer that was read with a `WannierWarning` gives it again.

    Parameters
    ----------
    path : str or path-like
        A file of `save_bilayer`, or a state saved in the explorer.

    Returns
    -------
    Bilayer

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.save_bilayer(stack, "stack.json")
    >>> tv.load_bilayer("stack.json") == stack
    True
    """
    source = as_path("path", path)
    try:
        bilayer = read_bilayer(saved_fields(read_saved(source))[1]["bilayer"])
    except ValueError as fault:
        raise ValueError(f"{source}: {fault}") from None
    for text in warnings_of(bilayer):
        warnings.warn(text, WannierWarning, stacklevel=2)
    return bilayer
