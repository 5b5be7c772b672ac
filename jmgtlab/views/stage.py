"""A field on a PyVista plotter, in one of several styles, with new values cheap to swap in."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from jmgtlab.case.printing import is_dimensionless
from jmgtlab.errors import ResultError
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.results.wording import labelled, prefixed
from jmgtlab.syntax.text import suggestion
from jmgtlab.views import surfaces
from jmgtlab.views.drawing import drawing_of
from jmgtlab.views.scales import ColourScale

if TYPE_CHECKING:
    import pyvista


SOLID_STYLES = ("slices", "isosurface")
STYLES = ("flat", "relief", *SOLID_STYLES)
# These keep PyVista from rendering, and from moving the camera, when an actor is added or removed.
NO_REDRAW = {"render": False, "reset_camera": False}
_RELIEF_HEIGHT = 0.11
# The tangent of half of VTK's vertical view angle, less a margin for the labels.
_SLOPE = 0.96 * np.tan(np.radians(15))


def length_unit(mesh: StoredMesh) -> tuple[float, str]:
    """Return the length unit that suits a mesh's size, as its length in metres and its name.

    A dimensionless case is drawn in its own numbers, whose unit is "1".
    """
    if mesh.case is not None and is_dimensionless(mesh.case):
        return 1.0, "1"
    return prefixed(min(float(np.ptp(mesh.bounds, axis=0).max()), 10.0), "m")


class Stage:
    """One field on a plotter, drawn in one style.

    Lengths on the plotter are in `length_unit(mesh)`. `through` is the point where slices cross.
    """

    def __init__(
        self,
        plotter: "pyvista.Plotter",
        mesh: StoredMesh,
        style: str,
        scale: ColourScale,
        window: surfaces.Window | None,
        through: np.ndarray,
        budget: int,
    ) -> None:
        if style not in STYLES:
            raise ResultError(f"unknown style '{style}'. {suggestion(style, STYLES)}")
        if style in SOLID_STYLES and mesh.dimension != 3:
            raise ResultError(f'The style "{style}" needs a 3D result. Use "flat" or "relief".')
        self._plotter, self._mesh, self._style, self._scale = plotter, mesh, style, scale
        self._metre = 1 / length_unit(mesh)[0]
        self._budget = budget
        self.actor: pyvista.Actor | None = None
        # Each slice's surface, data and actor are kept by the axis that it lies across.
        self._surfaces: dict[int, tuple[surfaces.Surface, pyvista.PolyData, pyvista.Actor]] = {}
        self._through = np.full(3, np.nan)
        self._label_places, self._font_size = np.empty((0, 3)), max(13, plotter.window_size[0] // 44)
        if style == "isosurface":
            self._grid, self._in_volume = drawing_of(mesh).volume(self._metre)
        elif style == "slices":
            self.cut_at(through)
        else:
            self._add_surface(2, drawing_of(mesh).flat(window, budget, scale.jumps))

    def _add_field(self, data: "pyvista.PolyData", **lighting: object) -> "pyvista.Actor":
        colours = {"scalars": "field", "cmap": self._scale.colormap, "clim": self._scale.limits}
        return self._plotter.add_mesh(data, show_scalar_bar=False, **colours, **lighting, **NO_REDRAW)

    def _add_lines(self, lines: "pyvista.PolyData", **looks: object) -> None:
        self._plotter.add_mesh(lines, lighting=False, **looks, **NO_REDRAW)

    def _add_surface(self, axis: int, surface: surfaces.Surface) -> None:
        """Put a blank surface on the plotter, in place of any that lay across this axis."""
        import pyvista

        data = pyvista.PolyData.from_regular_faces((surface.points * self._metre).astype(np.float32), surface.triangles)
        data["field"] = np.zeros(data.n_points, dtype=np.float32)
        if axis in self._surfaces:
            self._plotter.remove_actor(self._surfaces[axis][2], **NO_REDRAW)
        lit = {"ambient": 0.55, "diffuse": 0.5} if self._style == "relief" else {"lighting": False}
        self.actor = self._add_field(data, **lit)
        self._surfaces[axis] = surface, data, self.actor

    def cut_at(self, through: np.ndarray) -> None:
        """Move the slices. They are blank until the next `show`."""
        for axis in np.flatnonzero(through != self._through).tolist():
            section = drawing_of(self._mesh).section(axis, through[axis], self._budget // 2, self._scale.jumps)
            self._add_surface(axis, section)
        self._through = through

    def rescale(self, scale: ColourScale) -> None:
        """Change the colour scale's limits. The colours must stay the same."""
        if scale != self._scale:
            self._scale = scale
            for _, _, actor in self._surfaces.values():
                actor.mapper.scalar_range = scale.limits

    @property
    def bounds(self) -> np.ndarray:
        """The bounds (axis, low-high) of everything that this style may draw."""
        if self._style in SOLID_STYLES:
            return self._mesh.whole_bounds.T * self._metre
        left, right, bottom, top = np.array(surfaces.plane_extent(self._mesh)) * self._metre
        height = _RELIEF_HEIGHT * (right - left) * (self._style == "relief")
        return np.array([[left, right], [bottom, top], [-height * self._scale.signed, height]])

    def show(self, field: np.ndarray) -> None:
        """Draw a field (cell, node), given in SI units."""
        field = field / self._scale.divisor
        for surface, data, _ in self._surfaces.values():
            data["field"][:] = values = surface.values(field)
            if self._style == "relief":
                low, high = 0 if self._scale.signed else self._scale.limits[0], self._scale.limits[1]
                heights = np.clip(values, low, high) if self._scale.floor else values
                data.points[:, 2] = (heights - low) / (high - low) * self.bounds[2, 1]
        if self._style == "isosurface":
            self._grid["field"] = self._in_volume(field)
            low, high = self._scale.limits
            half = (np.nanmax(np.abs(field)) + (0 if self._scale.signed else low)) / 2
            half = (np.nanmin(field) + high) / 2 if self._scale.negative else half
            shell = self._grid.contour([-half, half] if self._scale.signed else [half], "field")
            self._plotter.remove_actor(self.actor, render=False)
            if (half > 0 or self._scale.negative) and shell.n_points:
                self.actor = self._add_field(shell.clean(tolerance=1e-6), smooth_shading=True, ambient=0.3)

    def add_cell_edges(self) -> None:
        import pyvista

        if len(segments := drawing_of(self._mesh).edges()):
            lift = 1e-3 * self.bounds[0, 1]
            points = np.pad(segments.reshape(-1, 2) * self._metre, ((0, 0), (0, 1)), constant_values=lift)
            colour = "#444444" if self._scale.signed else "#bbbbbb"
            self._add_lines(pyvista.line_segments_from_points(points), color=colour, opacity=0.5)

    def add_axes(self) -> None:
        """Add a box with ticks at round values. VTK's own axes turn their labels into each other."""
        import pyvista

        solid, unit, bounds = self._style in SOLID_STYLES, length_unit(self._mesh)[1], self.bounds
        bounds[2] *= solid
        self._add_lines(pyvista.Box(bounds.ravel()).outline(), color="#888888")
        gap = 0.035 * np.linalg.norm(np.ptp(bounds, axis=1))
        labels, places, marks = [], [], []
        # Each axis runs along an edge that faces the opening view: where it starts, and which way is out.
        edges = [((0, 0, 0), (0, -1, 0)), ((0, 0, 0), (-1, 0, 0)), ((1, 0, 0), (0.7, -0.7, 0))]
        for axis, (corner, outward) in enumerate(edges[: 3 if solid else min(self._mesh.dimension, 2)]):
            start, out, (low, high) = bounds[range(3), corner], gap * np.array(outward), bounds[axis]
            ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
            for value in ticks[(ticks >= low) & (ticks <= high)]:
                start[axis] = value
                marks += [start.copy(), start + 0.3 * out]
                places.append(start + out)
                labels.append(f"{value:g}")
            # A name beside the upright axis would run into its ticks, and VTK would hide it.
            start[axis] = high + 1.5 * gap if axis == 2 else (low + high) / 2
            places.append(start + (1.6 if axis == 2 else 3.4) * out)
            labels.append(labelled("xyz"[axis], unit))
        self._add_lines(pyvista.line_segments_from_points(np.array(marks)), color="#555555")
        self._label_places = np.array(places)
        self._plotter.add_point_labels(
            self._label_places,
            labels,
            font_size=self._font_size,
            text_color="#333333",
            bold=False,
            shape=None,
            show_points=False,
            always_visible=True,
            justification_horizontal="center",
            justification_vertical="center",
            **NO_REDRAW,
        )

    def look_flat(self, window: surfaces.Window) -> None:
        """Make the picture span exactly `window`, whatever the window's own aspect."""
        left, right, bottom, top = np.array(window) * self._metre
        width, height = self._plotter.window_size
        stretch = (width / height) / ((right - left) / (top - bottom))
        for actor in self._plotter.renderer.actors.values():
            actor.SetScale(stretch, 1, 1)
        centre, camera = ((left + right) / 2 * stretch, (bottom + top) / 2), self._plotter.camera
        depth = 10 * np.abs(self._mesh.bounds).max() * self._metre
        camera.enable_parallel_projection()
        camera.position, camera.focal_point, camera.up = (*centre, depth), (*centre, 0), (0, 1, 0)
        camera.parallel_scale, camera.clipping_range = (top - bottom) / 2, (0.1 * depth, 2 * depth)

    def look_from(self, azimuth: float, elevation: float, zoom: float = 1.0, also: np.ndarray | None = None) -> None:
        """Point the camera at the scene from these angles, in degrees.

        At 0, 0 the beam runs from left to right. At a zoom of 1 everything is in the picture, including any further
        points (point, x-y-z) in `also`.
        """
        things = np.concatenate([list(product(*self.bounds)), np.empty((0, 3)) if also is None else also])
        centre = (things.min(axis=0) + things.max(axis=0)) / 2
        offsets = np.concatenate([things, self._label_places]) - centre
        width, height = self._plotter.window_size
        # A label reaches to all sides of its place.
        room = np.maximum([width - 3.5 * self._font_size, height - 1.5 * self._font_size], 1) / height
        distance, size = distance_to_see(offsets, azimuth, elevation, room), np.linalg.norm(offsets, axis=1).max()
        camera = self._plotter.camera
        camera.disable_parallel_projection()
        camera.position = centre + distance / zoom * towards_camera(azimuth, elevation)
        camera.focal_point, camera.up = centre, (0, 0, 1)
        camera.clipping_range = (max(distance / zoom - 2 * size, 0.01 * distance), distance / zoom + 2 * size)


def towards_camera(azimuth: float, elevation: float) -> np.ndarray:
    """Return the unit vector that points from the scene to the camera.

    Angles are in degrees. At 0, 0 the x axis runs from left to right.
    """
    around, up = np.radians(azimuth), np.radians(elevation)
    return np.array([np.sin(around) * np.cos(up), -np.cos(around) * np.cos(up), np.sin(up)])


def distance_to_see(offsets: np.ndarray, azimuth: float, elevation: float, room: np.ndarray) -> float:
    """Return the least distance from which a camera sees all the points.

    `offsets` (point, x-y-z) are measured from the point that the camera looks at. `room` is the width and the height
    that they may fill, in picture heights.
    """
    depths = offsets @ towards_camera(azimuth, elevation)
    across = offsets @ towards_camera(azimuth + 90, 0)
    upwards = offsets @ towards_camera(azimuth, elevation + 90)
    return float((depths + np.maximum(np.abs(across) / room[0], np.abs(upwards) / room[1]) / _SLOPE).max())
