"""A case's maps: which there are, whether they suit its domain, and saving them beside it."""

from pathlib import Path
from typing import Any

import numpy as np

from jmgtlab.case.maps import store
from jmgtlab.case.maps.spatial import MAPS, Map, Spatial
from jmgtlab.case.maps.voxels import Voxels
from jmgtlab.case.shapes.geometry import Grid
from jmgtlab.case.syntax.formula import SPACE, read_formula
from jmgtlab.case.tables import Tables
from jmgtlab.errors import CaseError
from jmgtlab.system.files import check_writable


def maps_of(case: Tables) -> dict[str, Map]:
    """By their keys."""
    tables = {"medium": case.medium} | {f"regions.{index}": region for index, region in enumerate(case.regions)}
    return {f"{name}.{key}": value for name, table in tables.items() for key, value in table if isinstance(value, MAPS)}


def check_maps(case: Tables) -> None:
    for key, found in maps_of(case).items():
        if not isinstance(case.geometry, Grid):
            raise CaseError(
                f'{key}: a mesh has one medium in each cell, and takes no map. Set geometry.shape = "grid".'
            )
        dimension = case.geometry.dimension
        if isinstance(found, Spatial):
            used = [axis for axis, name in enumerate(SPACE) if name in read_formula(found.text).names]
        else:
            used = found.axes_in(dimension)
        if np.max(used, initial=0) >= dimension:
            raise CaseError(
                f"{key}: varies along {SPACE[max(used)]}, and the grid has only {', '.join(SPACE[:dimension])}. "
                'Take a slice of an image, such as image.sel(z=0, method="nearest").'
            )


def _voxel_maps(case: Tables) -> list[Voxels]:
    return [found for found in maps_of(case).values() if isinstance(found, Voxels)]


def keep_voxels(case: Tables) -> None:
    for found in _voxel_maps(case):
        store.keep(found.facts.digest, found.data)


def share_voxels(case: Tables) -> None:
    for found in _voxel_maps(case):
        store.share(found.facts.digest, found.data)


def save_voxels(case: Tables, tables: dict[str, Any], path: Path) -> None:
    """Into a folder beside the case file. Its `tables` get each one's name."""
    for key, found in maps_of(case).items():
        if isinstance(found, Voxels):
            name, entry = f"{path.stem}.maps/{found.facts.digest}.npz", tables
            store.write(check_writable(path.parent / name), found.data)
            for part in key.split("."):
                entry = entry[int(part) if part.isdecimal() else part]  # type: ignore[index]
            entry["file"] = name
