"""The medium and its regions, as they are stated."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, WrapValidator, field_validator, model_validator

from jmgtlab.case.maps.reading import ByReference, only_ct, only_map, or_map
from jmgtlab.case.maps.spatial import Map, Spatial
from jmgtlab.case.maps.voxels import Voxels
from jmgtlab.case.media.attenuation import Attenuation, law_of
from jmgtlab.case.media.ct import BONE_FROM, CtMapping
from jmgtlab.case.media.losses import Fractional, Relaxation
from jmgtlab.case.media.tissues import ALIASES, TISSUES
from jmgtlab.case.shapes.extent import Extent
from jmgtlab.syntax.formula import SPACE
from jmgtlab.syntax.table import (
    Count,
    Flag,
    GroupName,
    Instant,
    Length,
    Listed,
    Number,
    Point,
    Positive,
    Table,
    quantity,
    quantity_or_formula,
)
from jmgtlab.syntax.text import fold, suggestion

# Labels that have been saved as scaled integers may come back this far from whole numbers.
_LABEL_ROUNDING = 0.1


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if not band[0] < band[1] <= 1e5 * band[0]:
        raise ValueError("a band runs from low to high, over five decades at most.")
    return band


def _or_voxels(value: object, as_number_or_formula: Callable[[object], object]) -> object:
    """Return k as voxels if it is stated so. Unlike another key's, its formula stays text."""
    found = or_map("1/Pa").func(value, as_number_or_formula)  # type: ignore[call-arg,arg-type]
    return as_number_or_formula(found.text) if isinstance(found, Spatial) else found


_Map = Annotated[Any, PlainValidator(only_map, json_schema_input_type=Any), ByReference]
_Ct = Annotated[Any, PlainValidator(only_ct, json_schema_input_type=Any), ByReference]
_Frequency = Annotated[float, quantity("Hz"), Positive]


class Properties(Table):
    """The keys that state a material, in `[medium]` and in each of `[[regions]]`.

    A key that a region leaves out has the medium's value, unless the region names a tissue. Each of `c`, `rho`,
    `attenuation`, `k` and `B_over_A` may be a map in place of a number: a formula in x, y and z, a DataArray or an
    image file. A grid takes any map, but for `c`, `rho` and `attenuation` a mesh takes only a formula.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(rho="1.05 g/cm^3", B_over_A=6).medium.rho
    1050.0
    """

    alternatives = (("b", "attenuation"), ("b", "attenuation_exponent"), ("k", "B_over_A"))

    tissue: str | None = None
    """A name from `jl.tissues`, such as `"water"` or `"liver"`. It sets c, ρ, the loss and B/A, but never τ, and any
    key beside it overrides its value. Without it, the medium needs `c`."""
    # c, rho, attenuation, k and B_over_A may each hold a map in place of the number.
    c: Annotated[float, quantity("m/s"), Positive, or_map("m/s"), ByReference] | None = None
    """The speed of sound in m/s. The medium needs it unless it has a `tissue`."""
    rho: Annotated[float, quantity("kg/m^3"), Positive, or_map("kg/m^3"), ByReference] | None = None
    """The density in kg/m³. If nothing sets it, it is 1000."""
    b: Annotated[float, quantity("m^2/s")] | None = None
    """The diffusivity of sound in m²/s, which is a viscous loss that replaces any tissue's power law. It may be
    negative only with `numerics.guards = false`. If nothing sets a loss, there is none."""
    attenuation: Annotated[Attenuation, or_map("Np/m"), ByReference] | None = None
    """The loss of amplitude with distance, in place of `b` or of a tissue's loss. It is either a value at the source
    frequency, in Np/m or such as `"0.3 dB/cm"`, or a power law of the frequency, such as `"0.5 dB/cm/MHz^1.1"`. If
    nothing sets a loss, there is none."""
    attenuation_exponent: Annotated[Number, Field(gt=0, le=2)] | None = None
    """The exponent, above 0 and at most 2, that makes `attenuation` a power law of the frequency. In a case with no
    source, a plain attenuation then holds at 1 MHz. If it is left out, it is that of the attenuation's unit, or else 2,
    so a plain `attenuation` beside a `tissue` does not keep the tissue's exponent."""
    relaxations: Annotated[tuple[Relaxation, ...], Listed] | None = None
    """A list of delayed responses of the medium, such as `[{ tau = "4.5 us", b = 3.6e-4 }]`. They act beside any `b`,
    and replace a tissue's power law. If nothing sets them, there are none."""
    fractional: Fractional | None = None
    """A loss with a fractional time derivative, such as `{ b = 0.1, order = 0.5 }`. It acts beside any ordinary `b`,
    and replaces a tissue's power law. If nothing sets it, there is none."""
    k: Annotated[float | str, quantity_or_formula("1/Pa", SPACE), WrapValidator(_or_voxels), ByReference] | None = None
    """The equation's coefficient of nonlinearity in 1/Pa. It is negative for real fluids, though the paper takes it
    positive. If nothing sets it or `B_over_A`, it is 0 and the equation is linear."""
    B_over_A: Annotated[Number, or_map(None), ByReference] | None = None
    """The parameter of nonlinearity B/A, a pure number, in place of `k`. It sets k = −(2 + B/A)/(ρc²)."""

    @field_validator("tissue")
    @classmethod
    def _known_tissue(cls, name: str) -> str:
        if (known := ALIASES.get(fold(name), fold(name))) not in TISSUES:
            raise ValueError(f"unknown tissue '{name}'. {suggestion(name, TISSUES)}")
        return known

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        own = law_of(self.attenuation)[1] if isinstance(self.attenuation, str) else None
        if own is not None and self.attenuation_exponent not in (None, own):
            raise ValueError(
                f"the unit of attenuation has the exponent {own:g}, and attenuation_exponent is "
                f'{self.attenuation_exponent:g}. Remove one, or write the unit as "dB/cm/MHz^y".'
            )
        if self.relaxations and (own or self.attenuation_exponent or 2) != 2:
            raise ValueError("a power law is fitted to relaxations of its own. Keep it or the stated relaxations.")
        if self.fractional and (own or self.attenuation_exponent or 2) != 2:
            raise ValueError("a power law and a fractional loss state the same kind of loss. Keep one of them.")
        return self


class Medium(Properties):
    """The table `[medium]` states the material that fills the domain wherever no region overrides it.

    It needs `c` or a `tissue`. It takes a material's keys, and four more that hold for the whole domain.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"tissue": "water", "tau": "1 us"})
    >>> case.medium.tau
    1e-06
    """

    tau: Instant = 0.0
    """The relaxation time τ of the JMGT equation, in s. If it is left out, τ is 0, which gives Westervelt's
    equation."""
    k_scale: Number = 1.0
    """A factor on k in every material, so that 0 makes the case linear. If it is left out, it is 1."""
    attenuation_band: Annotated[tuple[_Frequency, _Frequency], Listed, AfterValidator(_ascending)] | None = None
    """The two frequencies, in Hz, between which relaxations are fitted to a power law or a fractional loss. If it is
    left out, the band follows from what drives the wave."""
    dimensionless: Flag | None = None
    """With `true` the case's numbers are shown without units, and with `false` they are shown with them; no value
    changes. If it is left out, units are hidden if no material is a tissue or a CT, none has a `c` above 10, and the
    medium states no `rho` above 100."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.c is None and self.tissue is None:
            raise ValueError("give the speed of sound c, or a tissue.")
        return self


class Region(Properties, Extent):
    """Each of `[[regions]]` is a part of the domain in which a material's keys override the medium.

    It is placed in exactly one way: by the ranges `x`, `y` and `z`, as a ball, by a mesh file's physical group, by a
    mask, or as a CT's bone. Where regions overlap, the later one wins.

    Examples
    --------
    >>> box = {"shape": "box", "lower": [0, 0], "upper": ["6 mm", "4 mm"]}
    >>> ball = {"center": ["3 mm", "2 mm"], "radius": "1 mm", "c": 1600}
    >>> jl.Case(geometry=box, medium={"c": 1500}, regions=[ball]).regions[0].radius
    0.001
    """

    center: Point | None = None
    """The centre of a region that is a ball, in m. It needs a `radius`. About an axis, a ball that lies off the axis is
    a ring."""
    radius: Length | None = None
    """The radius of that ball, in m."""
    group: GroupName | None = None
    """The name or the number of the mesh file's physical group that forms the region."""
    mask: _Map | None = None
    """A formula, an image file or a DataArray that outlines the region on a grid. The region lies where the mask is not
    0, or where it equals `label`."""
    label: Count | None = None
    """The whole number that picks the region from a mask with many values. If it is left out, a mask of voxels may hold
    only 0 and one other value."""
    ct: _Ct | None = None
    """A CT image in Hounsfield units (HU), as a file or a DataArray, whose bone forms the region on a grid.
    `jl.from_ct` makes such a region."""
    mapping: CtMapping | None = None
    """The rule that turns a CT's values into the properties of bone: `"k-plan"`, `"webb"`, `"aubry"`, or a calibration
    table of your own. If it is left out, it is `"k-plan"`."""
    bone_from: Number | None = None
    """The lowest value of a CT that counts as bone, in HU. If it is left out, it is 300."""
    h: Length | None = None
    """The region's own cell size in m. If it is left out, the region has the cell size of the rest of the domain."""

    @classmethod
    def unknown_key(cls, name: object) -> str:
        if Medium.key_named(name):
            return f"'{name}' is one number for the whole domain. Move it to [medium]."
        return super().unknown_key(name)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.center is None) != (self.radius is None):
            raise ValueError("a ball needs both center and radius.")
        if sum(each is not None for each in (self.ranges or None, self.center, self.group, self.mask, self.ct)) != 1:
            raise ValueError(
                "say where the region is in one way: x, y, z ranges; center and radius; group; mask; or ct."
            )
        if self.ct is None and (self.mapping or self.bone_from is not None):
            raise ValueError("mapping and bone_from say how to read a ct. Give one, or remove them.")
        if self.label is not None and self.mask is None:
            raise ValueError("label picks from a mask that is a label image. Give that mask.")
        if isinstance(self.mask, Voxels) and self.label is None:
            facts = self.mask.facts
            if facts.low not in (0, facts.high) or not np.isclose(facts.typical, facts.high, rtol=1e-12):
                raise ValueError(
                    f"the mask has many values, from {facts.low:g} to {facts.high:g}. Pick one with label = …, or "
                    "compare the image with a threshold."
                )
        return self

    @property
    def outline_map(self) -> Map | None:
        """The mask or the CT that gives the region its outline, if it has one."""
        return self.mask or self.ct

    def masked(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Return whether each place lies in the mask, or in the CT's bone.

        `places` has one array of coordinates for each axis, and they broadcast against each other.
        """
        if self.ct is not None:
            return self.ct.at(places) >= (BONE_FROM if self.bone_from is None else self.bone_from)
        assert self.mask is not None
        return self.picks(self.mask.at(places))

    def picks(self, values: np.ndarray) -> np.ndarray:
        """Return whether each of these values of the mask belongs to the region."""
        return (
            np.nan_to_num(values) != 0 if self.label is None else np.abs(values - float(self.label)) < _LABEL_ROUNDING
        )

    def contains(self, points: np.ndarray) -> np.ndarray:
        if self.group is not None:
            # Only the mesh's labels know where a group lies.
            return np.zeros(points.shape[:-1], bool)
        if self.outline_map is not None:
            return np.broadcast_to(self.masked(list(np.moveaxis(points, -1, 0))), points.shape[:-1])
        if self.center is not None and self.radius is not None:
            offsets = points - self.center
            return np.vecdot(offsets, offsets) <= self.radius**2
        return super().contains(points)
