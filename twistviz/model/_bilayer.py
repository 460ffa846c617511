"""Two layers, the way they are stacked, and the hopping between them."""

import dataclasses
import math
import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz.model import _geometry as geometry
from twistviz.model._commensurate import matching_angles, shared_basis
from twistviz.model._contacts import Contact, contacts_of, facing_sites
from twistviz.model._conventions import MATERIAL, Conventions, conventions_of
from twistviz.model._fitted import FittedHopping
from twistviz.model._hopping import FlatHopping, Hopping, RadialHopping, SlaterKoster
from twistviz.model._layer import Layer
from twistviz.model._two_centre import TwoCentre

STACK_CHOICES = {"spin_frame": ("rigid", "fixed"), "reciprocal_vectors": ("all", "shortest")}


@dataclass(frozen=True, repr=False, eq=False)
class Bilayer:
    """Layer 2 is turned anticlockwise about the origin and then moved by `delta`.

    Parameters
    ----------
    layer1, layer2 : Layer
        The lower and the upper layer, in the same units.
    theta_deg : float
        The twist angle, in degrees.
    delta : (Δx, Δy, Δz)
        Lengths. Δz is the distance between the planes from which the layers' heights count.
        Δx and Δy matter only if the layers share reciprocal vectors; see `shared_vectors`.
    hopping : SlaterKoster, TwoCentre, FlatHopping or RadialHopping
        By default ``SlaterKoster()``. It may also be the one that `read_wannier90_bilayer` fitted
        to these layers.
    spin_frame : {"rigid", "fixed"}
        Whether layer 2's spin-orbit field turns with its lattice or stays in layer 1's axes.
    reciprocal_vectors : {"all", "shortest"}
        "shortest" keeps only G = 0 and the vectors that bound each layer's first zone, which for
        the square lattice is the paper's cut-off.

    Examples
    --------
    >>> layer = tv.lattices.square()
    >>> stack = tv.Bilayer(layer, layer, theta_deg=9, hopping=tv.SlaterKoster(v=0.1))
    >>> stack.replace(theta_deg=18).theta_deg
    18.0
    """

    layer1: Layer
    layer2: Layer
    theta_deg: float = 18.0
    delta: Any = (0.0, 0.0, 1.0)
    hopping: Hopping = field(default_factory=SlaterKoster)
    spin_frame: str = "rigid"
    reciprocal_vectors: str = "all"

    def __post_init__(self) -> None:
        check.instance("layer1", self.layer1, Layer, "a Layer")
        check.instance("layer2", self.layer2, Layer, "a Layer")
        kinds = "a SlaterKoster, TwoCentre, FlatHopping or RadialHopping"
        check.instance("hopping", self.hopping, Hopping, kinds)
        delta = check.array("delta", self.delta, (3,))
        if delta[2] < 0:
            raise ValueError(f"delta[2], the distance Δz, must not be negative, got {delta[2]:g}")
        self.__dict__.update(
            theta_deg=check.number("theta_deg", self.theta_deg),
            delta=tuple(delta.tolist()),
            **{
                k: check.choice(k, getattr(self, k), options)
                for k, options in STACK_CHOICES.items()
            },
        )
        if isinstance(self.hopping, TwoCentre):
            self._contacts  # noqa: B018 (finding them refuses a hopping that does not fit)
        if isinstance(self.hopping, RadialHopping):
            shortest, longest = self.hopping._edges[0], self.hopping._edges[-1]
            if not shortest <= (nearest := min(abs(c.rise) for c in self._contacts)) < longest:
                sites = f": the nearest sites are {nearest:g} apart" if nearest != delta[2] else ""
                raise ValueError(
                    f"delta[2] = {delta[2]:g} is outside the hopping's range, from "
                    f"r_min = {shortest:g} to {longest:.3g}{sites}"
                )
        full = (self.layer1.n_bands, self.layer2.n_bands)
        if self.hopping.matrix is not None and np.shape(self.hopping.matrix) not in ((2, 2), full):
            raise ValueError(
                f"hopping.matrix must have shape (2, 2) or {full} for these layers, "
                f"got {np.shape(self.hopping.matrix)}"
            )

    def _fields(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}

    @cached_property
    def _explicit(self) -> dict[str, Any]:
        """The fields as they are compared and saved. Here, no list of sites means that all hop."""
        if type(hopping := self.hopping) is not TwoCentre:
            return self._fields()
        sites = {}
        for number, layer in enumerate((self.layer1, self.layer2), 1):
            chosen = getattr(hopping, f"sites{number}") or facing_sites(layer, number)
            sites[f"sites{number}"] = chosen if len(chosen) < len(layer.sites) else None
        return self._fields() | {"hopping": TwoCentre(**dict(hopping.bonds), **sites)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bilayer) and self._explicit == other._explicit

    def __hash__(self) -> int:
        return hash(tuple(self._explicit.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Bilayer, tuple(self._fields().values())

    def __repr__(self) -> str:
        fields = "".join(f"{name}={value!r},\n" for name, value in self._fields().items())
        return f"Bilayer(\n{textwrap.indent(fields, '    ')})"

    def replace(self, **changes: Any) -> "Bilayer":
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            Any of `Bilayer`'s arguments, such as ``theta_deg=9``.

        Returns
        -------
        Bilayer
        """
        for name in changes:
            check.choice("the argument to replace", name, list(self._fields()))
        return dataclasses.replace(self, **changes)

    @property
    def _least_distance(self) -> float:
        if isinstance(self.hopping, FlatHopping):  # Δz has no effect
            return 0.0
        one, two, gap = self.layer1.heights, self.layer2.heights, self._conventions.least_gap
        if self.delta[2] + two.max() <= one.min() and not gap:  # wholly below it
            return 0.0
        return max(float(one.max() - two.min()) + gap, 0.0)

    @property
    def _conventions(self) -> Conventions:
        return conventions_of(self.layer1, self.layer2)

    @property
    def _angles(self) -> tuple[float, float]:
        """By how many radians layer 2's lattice is turned, and its spin frame."""
        angle = math.radians(math.fmod(self.theta_deg, 360))
        return angle, angle if self.spin_frame == "rigid" else 0.0

    @cached_property
    def _contacts(self) -> list[Contact]:
        return contacts_of(self.layer1, self.layer2, self.delta[2], self.hopping)

    @cached_property
    def _with_own_block(self) -> "Bilayer | None":
        if not isinstance(self.hopping, FittedHopping):
            return None
        own = self.hopping._own_at(self._angles[0], np.array(self.delta))
        return None if own is None else self.replace(hopping=own)

    @cached_property
    def layers(self) -> tuple[Layer, Layer]:
        """Both layers in layer 1's axes, with the second turned and moved."""
        return self.layer1, self.layer2._placed(*self._angles, np.array(self.delta[:2]))

    @cached_property
    def shared_vectors(self) -> Array:
        """A basis of the reciprocal vectors common to both layers, as 0, 1 or 2 rows.

        Vectors count as common when they agree to 1e-9 of their length.
        """
        return frozen(shared_basis(*(layer.reciprocal for layer in self.layers)))

    @cached_property
    def _matrix(self) -> Array:
        """The hopping's matrix in site and spin, at full size."""
        matrix = np.eye(2) if self.hopping.matrix is None else np.array(self.hopping.matrix)
        if matrix.shape == (2, 2):
            matrix = np.tile(matrix, (len(self.layer1.sites), len(self.layer2.sites)))
        return matrix.astype(complex)


def check_bilayer(bilayer: object) -> None:
    check.instance("bilayer", bilayer, Bilayer, "a Bilayer")


def check_computable(bilayer: Bilayer) -> None:
    """Layers that overlap may be built, saved and opened, since Δz can still be replaced."""
    check_bilayer(bilayer)
    if (distance := bilayer.delta[2]) >= bilayer._least_distance - 1e-9:
        return
    touching = bilayer.layer1.heights.max() - bilayer.layer2.heights.min()
    in_angstroms = bilayer._conventions is MATERIAL
    unit, hint = (" Å", ". A van der Waals gap is about 3 Å") if in_angstroms else ("", "")
    gap = f"{abs(distance - touching):.3g}{unit}"
    fault = f"puts the bottom of layer 2 {gap} below the top of layer 1"
    if distance >= touching:
        fault = f"leaves {gap} between the facing atoms, which overlap"
    raise ValueError(
        f"delta[2] = {distance:g} {fault}. Δz is the distance between the planes from which the "
        f"layers' heights count: the gap that you want, plus {touching:.3g}{hint}"
    )


class CommensurateAngle(NamedTuple):
    """An angle at which the layers share reciprocal vectors."""

    theta_deg: float
    directions: int
    """2 if there is a common supercell, 1 if the layers match along one direction only."""
    shortest_vector: float
    """The length of the shortest shared vector. The longer it is, the less sliding matters."""
    cells: int | None
    """Layer 1's cells in the supercell, if there is one."""


def commensurate_angles(
    bilayer: Bilayer, max_order: float = 5, theta_range_deg: Any = (0, 90)
) -> list[CommensurateAngle]:
    """The angles at which the two layers share reciprocal vectors.

    Parameters
    ----------
    bilayer : Bilayer
        Its own twist does not matter.
    max_order : float
        Look for shared vectors up to this many times the larger of the two layers' shortest
        reciprocal vectors; at most 20.
    theta_range_deg : (low, high)
        In degrees, inclusive, and at most 360° wide.

    Returns
    -------
    list of named tuples
        In ascending order of `theta_deg`. `directions` is 2 if there is a common supercell, and 1
        if the layers match along one direction only. `shortest_vector` is the length of the
        shortest shared vector. `cells` counts layer 1's cells in the supercell, or is None.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> [(round(x.theta_deg, 2), x.cells) for x in tv.commensurate_angles(stack, max_order=3)]
    [(0.0, 1), (36.87, 5), (53.13, 5), (90.0, 1)]
    """
    check_bilayer(bilayer)
    if (max_order := check.positive("max_order", max_order)) > 20:
        raise ValueError(f"max_order must be at most 20, got {max_order:g}")
    low, high = check.array("theta_range_deg", theta_range_deg, (2,)).tolist()
    if not 0 <= high - low <= 360:
        raise ValueError(f"theta_range_deg must ascend by at most 360°, got {low:g} to {high:g}")
    first, second = bilayer.layer1.reciprocal, bilayer.layer2.reciprocal
    unit = max(geometry.lengths(geometry.reduced(basis))[0] for basis in (first, second))
    angles = matching_angles(first, second, max_order * unit)
    found = []
    for angle in (angles + 360 * (low // 360 + np.arange(2)[:, None])).ravel().tolist():
        if not low - 1e-9 <= angle <= high + 1e-9:
            continue
        shared = bilayer.replace(theta_deg=angle).shared_vectors
        if len(shared):
            ratio = geometry.cross(shared[0], shared[-1]) / geometry.cross(*first)
            size = float(geometry.lengths(shared[0]))
            found.append(
                CommensurateAngle(angle, len(shared), size, round(abs(float(ratio))) or None)
            )
    return found
