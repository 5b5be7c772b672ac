"""What stands around a 3D field on a plotter: regions that one can see through, transducers, and the focal zone."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import to_rgb

from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.views import solids
from jmgtlab.views.stage import NO_REDRAW, length_unit

if TYPE_CHECKING:
    import pyvista

ELEMENT_COLOUR, RECEIVER_COLOUR, ZONE_COLOUR = "#1b9e77", "#7b3fbf", "#ffd21f"
_CUT_COLOUR = "#6b5a36"
_SEE_THROUGH = {"opacity": 0.24, "scalars": "shade", "rgb": True, "lighting": False}
_LIGHT = np.array([-0.36, -0.48, 0.8])
# The camera is fitted to about this many of each surface's points.
_LANDMARKS = 150


@dataclass(frozen=True, eq=False)
class Beam:
    """A grid's amplitude (cell, node), and the position of its focus."""

    amplitude: np.ndarray
    focus: tuple[float, ...]


def scenery_key(mesh: StoredMesh) -> Hashable:
    """Return a key that is equal for runs on the same cells that can share their scenery."""
    return mesh.case and (mesh.case.regions, tuple((each.transducer, each.hole) for each in mesh.case.sources))


def _shaded(surface: "pyvista.PolyData", colour: str) -> "pyvista.PolyData":
    """Return the surface with its lighting painted on, since software OpenGL lights a see-through one slowly."""
    facing = np.abs(surface.point_normals @ _LIGHT)
    surface["shade"] = (255 * np.outer(0.45 + 0.55 * facing, to_rgb(colour))).astype(np.uint8)
    return surface


def _without_quarter(surface: "pyvista.PolyData", point: np.ndarray, ways: np.ndarray) -> "pyvista.PolyData":
    """Return the surface without the quarter that lies from `point` in both of the directions `ways`."""
    behind, before = surface.clip(ways[0], origin=point, return_clipped=True)
    return behind + before.clip(ways[1], origin=point) if before.n_points else behind


class Scenery:
    """The regions, transducers and focal zone on a plotter. Lengths are in `length_unit(mesh)`, as a stage's are."""

    def __init__(self, plotter: "pyvista.Plotter", mesh: StoredMesh) -> None:
        self._plotter, self._mesh, self._metre = plotter, mesh, 1 / length_unit(mesh)[0]
        regions = solids.region_surfaces(mesh)
        sources = [each.scale(self._metre) for each in solids.source_surfaces(mesh.case)] if mesh.case else []
        self._regions = [_shaded(each.scale(self._metre), solids.region_colour(n)) for n, each in regions.items()]
        self._actors: dict[str, pyvista.Actor] = {}
        self._opening: object = None
        for number, surface in enumerate(self._regions):
            self._replace(f"wall {number}", surface, **_SEE_THROUGH)
        for surface in sources:
            plotter.add_mesh(surface, color=ELEMENT_COLOUR, ambient=0.45, diffuse=0.6, **NO_REDRAW)
        receivers = [each.scale(self._metre) for each in solids.receiver_surfaces(mesh.case)] if mesh.case else []
        for surface in receivers:
            plotter.add_mesh(surface, color=RECEIVER_COLOUR, ambient=0.45, diffuse=0.6, **NO_REDRAW)
        some = [each.points[:: 1 + each.n_points // _LANDMARKS] for each in (*self._regions, *sources, *receivers)]
        self.landmarks = np.concatenate([np.empty((0, 3)), *some])
        self._beam: Beam | None = None
        self._through = np.full(3, np.nan)

    def _replace(self, name: str, surface: "pyvista.DataSet | None", **looks: object) -> None:
        self._plotter.remove_actor(self._actors.pop(name, None), **NO_REDRAW)
        if surface is not None and surface.n_points:
            self._actors[name] = self._plotter.add_mesh(surface, **looks, **NO_REDRAW)

    def cut_at(self, through: np.ndarray) -> None:
        """Outline the regions on the slices through this point."""
        for axis in np.flatnonzero(through != self._through):
            for number, surface in enumerate(self._regions):
                outline = surface.slice("xyz"[axis], origin=through * self._metre)
                if axis == 0 and outline.n_points:  # the other two are also the rims of the opening
                    outline = outline.clip_box((self._mesh.whole_bounds.T * self._metre).ravel(), invert=False)
                self._replace(f"cut {axis} of {number}", outline, color=_CUT_COLOUR, line_width=1.5, lighting=False)
        self._through = through

    def open_towards(self, eye: np.ndarray) -> None:
        """Take away the quarter of each region that would hide the slices along x from a camera at `eye`."""
        crossing = self._through * self._metre
        ways = np.diag(np.where(eye < crossing, -1.0, 1.0))[1:]
        if self._opening != (opening := (crossing[1:].tolist(), ways.tolist())):
            self._opening = opening
            for number, surface in enumerate(self._regions):
                self._replace(f"wall {number}", _without_quarter(surface, crossing, ways), **_SEE_THROUGH)

    def show_beam(self, beam: Beam | None) -> None:
        if beam is not self._beam:
            self._beam = beam
            zone = solids.focal_zone(self._mesh, beam.amplitude, beam.focus) if beam else None
            zone = None if zone is None else zone.scale(self._metre)
            self._replace("beam", zone, color=ZONE_COLOUR, opacity=0.35, ambient=0.4, smooth_shading=True)
