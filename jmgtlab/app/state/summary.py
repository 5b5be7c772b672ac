"""A finished run, with what the page needs of it worked out once."""

from functools import cached_property

import numpy as np
import xarray as xr

from jmgtlab.results import beam
from jmgtlab.results.layout import AXES
from jmgtlab.results.stored_mesh import StoredMesh

type Line = tuple[np.ndarray, np.ndarray]

NO_LINE: Line = (np.empty(0), np.empty(0))


class Summary:
    """It avoids `run.jmgt`: an accessor and its dataset refer to each other, so old runs would linger in memory."""

    def __init__(self, run: xr.Dataset) -> None:
        self.run = run
        self.mesh = StoredMesh(run)

    @cached_property
    def focus(self) -> xr.Dataset:
        return beam.find_focus(self.mesh, self.run["u_max"])

    def profile(self, values: xr.DataArray, axis: int) -> Line:
        through = np.array([float(self.focus[name]) for name in AXES[: self.mesh.dimension]])
        return beam.profile(self.mesh, values, through, axis) if axis < self.mesh.dimension else NO_LINE

    @cached_property
    def envelopes(self) -> list[Line]:
        """Along x and along y: the highest pressure, a gap, then the lowest."""
        both = xr.concat([self.run["u_max"], self.run["u_min"]], "side")
        lines = []
        for positions, values in (self.profile(both, axis) for axis in range(2)):
            gapped = np.pad(np.reshape(values, (2, -1)), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            lines.append((np.tile(np.append(positions, np.nan), 2), gapped) if len(positions) else NO_LINE)
        return lines
