"""A lens in front of a flat transducer: its material, its columns, and the region that a thickness makes of them."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, cast

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError
from scipy import sparse

from jmgtlab.case import RawTable, derived
from jmgtlab.case.media.medium import Properties
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.extent import Range
from jmgtlab.case.shapes.geometry import built
from jmgtlab.case.sources.placement import SLACK
from jmgtlab.case.sources.transducer import ALONG_AN_AXIS
from jmgtlab.errors import CaseError
from jmgtlab.inverse.design.places import wavelength_of
from jmgtlab.results.layout import AXES, variable
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import describe
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import pretty

# In wavelengths of the medium: the gap behind the lens, which leaves the source in the medium; its least thickness
# unless one is stated; and the spacing of the knots, between which the thickness is linear.
_GAP, _BASE, _KNOT_SPACING = 0.01, 0.25, 0.5
# The mask has so many columns from one knot to the next, by the dimension.
_COLUMNS = {2: 4, 3: 3}
# Unless it is stated, the thickness may vary by so many turns of the phase. A turn has so many layers of voxels.
_TURNS, _LAYERS_IN_A_TURN = 1.2, 200


def _read(stated: RawValue) -> tuple[RawTable, tuple[float, float] | None]:
    """Return the keys of the lens's material, and any stated range of its thickness."""
    if not isinstance(stated, Mapping):
        raise CaseError('lens: give its material as a table, such as {"c": 2600, "rho": 1180}.')
    material = {key: value for key, value in stated.items() if fold(key) != "thickness"}
    ranges = [value for key, value in stated.items() if fold(key) == "thickness"]
    try:
        Properties.model_validate(material)
    except ValidationError as error:
        raise CaseError(f"lens: {describe(error)}") from None
    try:
        limits = TypeAdapter(cast(Any, Range)).validate_python(ranges[0]) if ranges else None
    except ValidationError as error:
        raise CaseError(f"lens.thickness: {describe(error)}") from None
    if limits and limits[0] <= 0:
        raise CaseError("lens.thickness: the least must be above 0, or the lens would fall apart.")
    return material, limits


def _check_source(case: Case) -> None:
    source, transducer = case.sources[0], case.sources[0].transducer
    if (
        len(case.sources) > 1
        or transducer is None
        or transducer.shape not in ("disc", "rectangle")
        or transducer.curvature
    ):
        raise CaseError(
            'A lens needs one source, on a flat transducer in a grid: transducer = { shape = "disc", aperture = … }, '
            'or a "rectangle".'
        )
    if (dimension := built(case.geometry).dimension) == 1:
        raise CaseError("On a line a lens cannot focus. Use a 2D or a 3D grid.")
    if keys := [key for key in ("correction", "focus", "steering", "phases", "delays") if getattr(source, key)]:
        raise CaseError(f"A lens is designed for a transducer that moves as one. Remove the source's {keys[0]}.")
    if (np.sort(np.abs(transducer.frame(dimension)), axis=1)[:, :-1] > ALONG_AN_AXIS).any():
        raise CaseError("A lens needs a transducer whose direction and sides run along the grid's axes. Turn it so.")


class LensShape:
    """The columns that stand on the transducer's face. A column's thickness is interpolated between knots.

    The columns fill the whole lens, even beyond a plane of symmetry. Flat arrays run over the other axes in order.
    """

    def __init__(self, case: Case, stated: RawValue) -> None:
        _check_source(case)
        self._material, limits = _read(stated)
        shape, transducer, wavelength = built(case.geometry), case.sources[0].transducer, wavelength_of(case)
        assert transducer is not None
        frame, self._centre = transducer.frame(shape.dimension), transducer.origin(shape.dimension)
        self.axis = int(np.abs(frame[0]).argmax())
        self.direction, self._others = int(np.sign(frame[0, self.axis])), np.delete(range(shape.dimension), self.axis)
        self.back = self._centre[self.axis] + self.direction * _GAP * wavelength
        self._is_round = shape.revolved or (shape.dimension == 3 and not transducer.is_oblong)
        sizes = transducer.sizes if transducer.is_oblong else np.full(shape.dimension - 1, transducer.extent)
        self._halves = (sizes @ np.abs(frame[1:]))[self._others] / 2
        self._lay_out(case, wavelength)

        whole = {AXES[self.axis]: shape.bounds[:, self.axis]}
        medium, *_, lens = derived.materials(self._with_region(case, whole))
        frequency, tau = min(derived.frequencies(case)), case.medium.tau
        # A wave gains the factor exp(i × this × thickness) in the lens, beyond what it would in the medium.
        self.wavenumber = complex(lens.stated_wavenumber(frequency, tau) - medium.stated_wavenumber(frequency, tau))
        if abs(self.wavenumber.real) * wavelength < 1e-2:
            raise CaseError("lens: its speed of sound is the medium's, so it would bend nothing. Give it another c.")
        self.turn = 2 * np.pi / abs(self.wavenumber.real)
        self.least, self.most = limits or (_BASE * wavelength, _BASE * wavelength + _TURNS * self.turn)

    def _lay_out(self, case: Case, wavelength: float) -> None:
        shape, self._lines, weights, widths = built(case.geometry), [], [], []
        for axis, half in zip(self._others, self._halves, strict=True):
            count = int(np.ceil(half / (_KNOT_SPACING * wavelength)))
            knots, edges = (np.linspace(-half, half, 2 * count * each + 1) for each in (1, _COLUMNS[shape.dimension]))
            offsets, (low, high) = (edges[1:] + edges[:-1]) / 2, shape.bounds[:, axis] - self._centre[axis]
            # Beyond a plane of symmetry or the axis, a column has the thickness of its image.
            sides = [sign for sign, wall in ((1, low), (-1, high)) if abs(wall) < SLACK * (high - low)]
            folded = sides[0] * np.abs(offsets) if sides else offsets
            weights.append(sparse.csr_array(np.maximum(1 - np.abs(folded[:, None] - knots) * count / half, 0)))
            widths.append(np.diff(edges) * (folded == offsets) * (2 * np.pi * offsets if shape.revolved else 1))
            self._lines.append(self._centre[axis] + offsets)
        self._across = np.stack(np.meshgrid(*self._lines, indexing="ij"), axis=-1).reshape(-1, len(self._lines))
        radii = np.linalg.norm(self._across - self._centre[self._others], axis=1)
        self._is_lens = radii <= (self._halves[0] if self._is_round else np.inf)
        areas, whole = reduce(np.multiply.outer, widths).ravel(), sparse.csr_array(reduce(sparse.kron, weights))
        self._is_solved = self._is_lens & (areas > 0)
        self._from_knots = whole[:, np.flatnonzero(whole[self._is_solved].sum(axis=0) > 1e-9)]
        # The area of each column in the grid, and the map (column, knot) to their thicknesses.
        self.areas, self.from_knots = areas[self._is_solved], self._from_knots[self._is_solved]

    def check_room(self, case: Case, foci: np.ndarray) -> None:
        """Raise CaseError unless the thickest lens fits in the grid, and ends before every focus."""
        side = built(case.geometry).bounds[int(self.direction > 0), self.axis]
        depths = self.direction * (np.append(foci[:, self.axis], side) - self.back)
        if depths.min() <= self.most:
            what = "the grid ends" if depths[-1] <= self.most else f"foci.{depths.argmin()} lies"
            raise CaseError(
                f"The lens may be {pretty(self.most, 'm')} thick, and {what} {pretty(depths.min(), 'm')} from its "
                "back. Leave more room, take a material whose c is further from the medium's, or give the lens a "
                'range, such as "thickness": ["0.5 mm", "3 mm"].'
            )

    def front(self, thickness: np.ndarray | float) -> np.ndarray:
        """Return the point (column, axis) at which each column in the grid ends, given its thickness."""
        return np.insert(self._across[self._is_solved], self.axis, self.back + self.direction * thickness, axis=1)

    def front_of(self, knots: np.ndarray) -> np.ndarray:
        """Return the `front` of the lens with these knots, as its voxels have it."""
        return self.front(self.thickness(knots).values.ravel()[self._is_solved])

    def _layer(self) -> float:
        """Return the thickness of a layer of voxels."""
        return min(self.turn, 2 * (self.most - self.least)) / _LAYERS_IN_A_TURN

    def thickness(self, knots: np.ndarray) -> xr.DataArray:
        """Return each column's thickness, in whole layers of voxels. It is NaN beside a round lens."""
        layer = self._layer()
        layers = np.clip(np.round(self._from_knots @ knots / layer), np.ceil(self.least / layer), self.most // layer)
        values = np.where(self._is_lens, layer * layers, np.nan)
        names = tuple(AXES[axis] for axis in self._others)
        places = {name: variable(name, (name,), line) for name, line in zip(names, self._lines, strict=True)}
        found = xr.DataArray(variable("thickness", names, values.reshape(list(map(len, self._lines)))), places)
        outline = "round" if self._is_round else "rectangular"
        return found.assign_attrs(axis=AXES[self.axis], back=self.back, direction=self.direction, outline=outline)

    def _with_region(self, case: Case, place: RawTable) -> Case:
        regions = [region.model_dump(exclude_none=True) for region in case.regions]
        return case.replace(regions=[*regions, self._material | place])

    def in_case(self, case: Case, knots: np.ndarray) -> Case:
        """Return the case with the lens as its last region."""
        thickness, layer = self.thickness(knots), self._layer()
        depths = layer * (np.arange(np.ceil(float(thickness.max()) / layer) + 2) + 0.5)
        depth = xr.DataArray(depths, {AXES[self.axis]: self.back + self.direction * depths})
        mask = (depth < thickness.drop_attrs()).sortby(AXES[self.axis])
        return self._with_region(case, {"mask": mask.transpose(*sorted(map(str, mask.dims)))})
