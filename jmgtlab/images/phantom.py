"""A synthetic head in Hounsfield units. It is nobody's anatomy."""

from itertools import pairwise

import numpy as np
import xarray as xr

from jmgtlab.errors import CaseError
from jmgtlab.images.orienting import as_image
from jmgtlab.images.voxels import check_fits
from jmgtlab.syntax.units import pretty, to_si

_AIR, _SKIN, _CORTICAL, _DIPLOE, _BRAIN = -1000, 40, 1800, 1100, 30
_REAL_TABLES, _TABLES_SPREAD, _REAL_DIPLOE, _DIPLOE_SPREAD = 1400, 300, 500, 400
# The head's width, length and height, over its width.
_PROPORTIONS = np.array([1.0, 1.2, 1.0])
# In metres. A smaller head keeps these, so that its skull does the same to a beam.
_AIR_AROUND, _SKIN_THICKNESS, _SKULL_THICKNESS = 3e-3, 4e-3, 6.5e-3
_BUMP_HEIGHT, _BUMP_WIDTH = 3.5e-3, 4e-3
# The diploë lies between these shares of the skull's thickness.
_DIPLOE_FROM, _DIPLOE_TO = 0.3, 0.75
_SMALLEST, _COARSEST = 0.04, 4e-3

# The Hounsfield units of the skull's tables, and of the diploë between them.
type Bones = tuple[np.ndarray | int, np.ndarray | int]


def head_phantom(
    spacing: float | str = "0.5 mm", *, size: float | str = "150 mm", seed: int = 0, realistic: bool = False
) -> xr.DataArray:
    """Return a synthetic CT of a head, which is an ellipsoid about the origin.

    Under 4 mm of skin lies a bumpy three-layer skull, 3 to 10 mm thick, and within it the brain. Outside is air.

    Parameters
    ----------
    spacing : float or str, optional
        The size of a voxel in metres, from 0.01 to 4 mm. The default is "0.5 mm".
    size : float or str, optional
        The head's width along x and z in metres, from 40 to 400 mm. It is 1.2 times as long along y. The default is
        "150 mm".
    seed : int, optional
        The seed from which the skull's bumps follow. The default is 0.
    realistic : bool, optional
        Whether the bone varies as an adult's does. Its two dense outer layers then range from 1100 to 1700 Hounsfield
        units (HU), and the spongy layer between them from 100, which is marrow, to 900. By default the outer layers
        have 1800 HU, and the spongy one has 1100.

    Returns
    -------
    xarray.DataArray
        Hounsfield units (HU) over (x, y, z), with coordinates in metres.

    Raises
    ------
    CaseError
        If `spacing` or `size` is out of its range, or the voxels would not fit in memory.

    Examples
    --------
    >>> head = jl.head_phantom("1 mm", size="60 mm")
    >>> int(head.min()), int(head.sel(x=0, y=0, z=0)), int(head.max())  # air, brain and bone
    (-1000, 30, 1800)
    """
    step, width = _length("spacing", spacing, 1e-5, _COARSEST), _length("size", size, _SMALLEST, 0.4)
    radii = _PROPORTIONS * width / 2
    halves = np.ceil((radii + _AIR_AROUND) / step - 1e-9).astype(int)
    shape = (2 * halves + 1).tolist()
    check_fits(shape, np.int16)
    x, y, z = lines = [np.round(step * np.arange(-half, half + 1), 14) for half in halves]
    along_x, along_y, along_z = (_bumps_along(*each) for each in zip(lines, radii, strict=True))
    knots = [bumps.shape[1] for bumps in (along_x, along_y, along_z)]
    random = np.random.default_rng(seed)
    heights, densities = (random.standard_normal(knots).astype(np.float32) for _ in range(2))
    values = np.empty(shape, np.int16)
    for plane, place, weights in zip(values, x, along_x, strict=True):
        roughness = along_y @ np.tensordot(weights, heights, 1) @ along_z.T
        thickness = _SKULL_THICKNESS + _BUMP_HEIGHT * np.tanh(0.7 * roughness)
        bones: Bones = _CORTICAL, _DIPLOE
        if realistic:
            density = np.tanh(along_y @ np.tensordot(weights, densities, 1) @ along_z.T)
            bones = _REAL_TABLES + _TABLES_SPREAD * density, _REAL_DIPLOE + _DIPLOE_SPREAD * density
        plane[:] = np.round(_layers(_depth(place, y[:, None], z, radii), thickness, step, bones))
    affine = np.diag([step, step, step, 1])
    affine[:3, 3] = x[0], y[0], z[0]
    image = as_image(values, lines, affine, shape)
    return image.assign_attrs(long_name="synthetic head phantom, in HU", modality="CT", synthetic=1)


def _length(name: str, stated: float | str, least: float, most: float) -> float:
    try:
        length = to_si(stated, "m")
    except ValueError as error:
        raise CaseError(f"{name}: {error}") from None
    if not least <= length <= most:
        raise CaseError(
            f"{name}: must be from {pretty(least, 'm')} to {pretty(most, 'm')}, and is {pretty(length, 'm')}. "
            "A bare number is in metres."
        )
    return length


def _bumps_along(line: np.ndarray, radius: float) -> np.ndarray:
    """Return Gaussians along a line, as (point, knot), scaled so that random heights give a unit variance.

    The knots do not depend on the voxels' spacing.
    """
    reach = np.ceil(radius / _BUMP_WIDTH) + 2
    bumps = np.exp(-0.5 * (line[:, None] / _BUMP_WIDTH - np.arange(-reach, reach + 1)) ** 2)
    return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)


def _depth(x: float, y: np.ndarray, z: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the depth (y, z) below the ellipsoid's surface: exact on its axes, and of first order elsewhere."""
    # The offset keeps the centre from 0/0.
    squares = [np.float32((place / radius) ** 2 + 1e-12) for place, radius in zip((x, y, z), radii, strict=True)]
    level = np.sqrt(sum(squares))
    slope = np.sqrt(sum(square / float(radius) ** 2 for square, radius in zip(squares, radii, strict=True))) / level
    return (1 - level) / slope


def _layers(depth: np.ndarray, thickness: np.ndarray, step: float, bones: Bones) -> np.ndarray:
    """Return the Hounsfield units at each depth. A voxel that an interface cuts mixes both sides, as in a scan."""
    in_skull = [_SKIN_THICKNESS + share * thickness for share in (0, _DIPLOE_FROM, _DIPLOE_TO, 1)]
    jumps = [after - before for before, after in pairwise([_AIR, _SKIN, *bones, bones[0], _BRAIN])]
    values = np.full(depth.shape, _AIR, np.float32)
    for interface, jump in zip([0.0, *in_skull], jumps, strict=True):
        values += jump * np.clip((depth - interface) / step + 0.5, 0, 1)
    return values
