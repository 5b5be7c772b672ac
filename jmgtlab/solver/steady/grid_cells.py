"""A harmonic's cells on a grid. Fields are arrays over x, y and z, with the nodes of the layers."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from jmgtlab.case import RawTable, derived
from jmgtlab.case.media.places import k_at, regions_at
from jmgtlab.case.shapes.geometry import BOX_FACES
from jmgtlab.cells.box import box, tensor_points
from jmgtlab.cells.lines import Lines
from jmgtlab.fem.box_space import BoxSpace
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sampling import shares_on_grid
from jmgtlab.fem.shares import Factor
from jmgtlab.results.stores.grid_layout import GridLayout
from jmgtlab.solver.size import Size
from jmgtlab.solver.sizing import sizing_of
from jmgtlab.solver.steady import own_lines
from jmgtlab.solver.steady.axis import along
from jmgtlab.solver.steady.cells import Cells, Need
from jmgtlab.solver.steady.drive import Drive, plane_sources
from jmgtlab.solver.steady.grid_axes import axes_of
from jmgtlab.solver.steady.grid_operator import GridOperator, on_axis
from jmgtlab.solver.steady.helmholtz import Helmholtz
from jmgtlab.solver.steady.interpolation import Interpolation
from jmgtlab.solver.steady.medium import Harmonic, Medium
from jmgtlab.solver.steady.through_bone import with_stepping
from jmgtlab.solver.steady.wave import Wave
from jmgtlab.syntax.text import fold

# A coefficient is even along an axis if it changes by less than this share, which is its sampling's round-off.
_EVEN = 5e-7
_ONE_ON_A_FACE = 4


class GridCells(Cells):
    """The cells between some `lines`. The layers are for the `wavenumbers` along each axis, over the fundamental's."""

    def __init__(self, problem: Problem, lines: Lines, degree: int, wavenumbers: Sequence[float]) -> None:
        super().__init__(problem)
        case = problem.case
        self.lines, self.degree, self.dimension = lines, degree, len(lines.edges)
        self.key = degree, tuple(wavenumbers), *(edges.tobytes() for edges in lines.edges)
        self.dtype = np.complex64 if derived.precision(case) == "single" else np.complex128
        self._shares: dict[frozenset[int], tuple] = {}
        self._transfers: dict[tuple, Interpolation] = {}
        self.axes = axes_of(case, lines, degree, wavenumbers, self.medium.speed)
        self.shape = tuple(map(len, self.axes))

    @classmethod
    def of(cls, problem: Problem) -> "GridCells":
        """Return the problem's own cells."""
        lines = cast(BoxSpace, problem.space).lines
        return cls(problem, lines, problem.case.numerics.degree, [1.0] * len(lines.edges))

    @cached_property
    def medium(self) -> Medium:
        """The medium at the inner nodes. It is sampled in a single cell along any axis on which it cannot vary."""
        varying = frozenset(derived.varying_axes(self.case))
        if varying not in self._shares:
            lines = Lines(tuple(each if axis in varying else each[:2] for axis, each in enumerate(self.lines.edges)))
            element = box(self.dimension).element(self.degree)
            self._shares = {varying: (lines, shares_on_grid(self.case, element, lines.vertices))}
        lines, shares = self._shares[varying]
        count, d = self.degree + 1, self.dimension

        def arranged(coefficient: Nodal) -> np.ndarray:
            if not len(coefficient.varied) and (coefficient.by_cell == coefficient.by_cell[0]).all():
                return coefficient.by_cell[:1].reshape([1] * d)
            values = np.broadcast_to(coefficient.first(len(lines.places)), (len(lines.places), count**d))
            order = [place for axis in range(d) for place in (d - 1 - axis, 2 * d - 1 - axis)]
            values = values.reshape(*lines.counts[::-1], *[count] * d).transpose(order)
            return _without_even_axes(values.reshape([count * cells for cells in lines.counts]))

        return Medium(self.case, shares, arranged)

    def _zeros(self) -> np.ndarray:
        return np.zeros(self.shape, self.dtype)

    def through_layers(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient of the inner nodes, continued through the layers."""
        sizes = zip(values.shape, self.axes, strict=True)
        widths = [(axis.inner.start, len(axis) - axis.inner.stop) if size > 1 else (0, 0) for size, axis in sizes]
        return np.pad(values, widths, "edge")

    @cached_property
    def volumes(self) -> np.ndarray:
        return reduce(np.multiply.outer, [axis.volumes.astype(self.dtype) for axis in self.axes])

    @cached_property
    def nonlinearity(self) -> np.ndarray:
        materials = derived.materials(self.case)
        if any(each.maps or each.k_map or isinstance(each.k, str) for each in materials):
            points = np.stack(np.meshgrid(*(axis.nodes[axis.inner] for axis in self.axes), indexing="ij"), axis=-1)
            values = k_at(self.case, points, regions_at(self.case, points)) * self.medium.load_weight
        else:
            by_material = np.array([each.k for each in materials]) / [each.rho * each.c**2 for each in materials]
            values = self.medium.mean(by_material * self.case.medium.k_scale, Factor.COMPLIANCE)
        return (self.through_layers(values) * self.nonlinear_weights).astype(self.dtype)

    @property
    def nonlinear_weights(self) -> np.ndarray:
        weights = self.volumes.copy()
        # A layer makes no harmonics, except where a side's plane wave runs along it.
        for index, axis in enumerate(self.axes):
            if not any(normal != index for normal in plane_sources(self.case).values()):
                weights[(slice(None),) * index + (np.r_[: axis.inner.start, axis.inner.stop : len(axis)],)] = 0
        return weights

    @property
    def coordinates(self) -> list[np.ndarray]:
        inside = (np.clip(axis.nodes, *axis.edges[[0, -1]]) for axis in self.axes)
        return [on_axis(nodes, index, self.dimension) for index, nodes in enumerate(inside)]

    @cached_property
    def is_inside(self) -> np.ndarray:
        inside = np.zeros(self.shape, bool)
        inside[tuple(axis.inner for axis in self.axes)] = True
        return inside

    @property
    def may_resonate(self) -> bool:
        return self.medium.speed.size * self.medium.density.size > 1 or not all(axis.has("layer") for axis in self.axes)

    def beside(self, points: np.ndarray) -> np.ndarray:
        cells, within = self.lines.find(points)
        within += np.random.default_rng(0).uniform(-0.5, 0.5, within.shape) / (self.degree + 1)
        # The polynomial through an amplitude is furthest out on a cell's faces, so some points go there.
        on_faces = np.arange(0, len(within), _ONE_ON_A_FACE)
        axes = on_faces // _ONE_ON_A_FACE % self.dimension
        within[on_faces, axes] = within[on_faces, axes].round()
        corners = self.lines.vertices[cells]
        return corners[:, 0] + np.clip(within, 1e-4, 1 - 1e-4) * (corners[:, -1] - corners[:, 0])

    def _operator(self, harmonic: Harmonic) -> GridOperator:
        medium, driven = self.medium, set(map(fold, derived.source_boundaries(self.case)))
        admittance = medium.admittance(harmonic, is_driven=bool(driven - {""}))
        if self.dimension == 1 and len(driven & set(BOX_FACES)) == 1:
            # Only a line has an absorbing end with no source, since any other gets a layer.
            is_far = (np.arange(self.axes[0].inner.stop - self.axes[0].inner.start) > self.degree) == ("xmin" in driven)
            admittance = np.where(is_far, medium.admittance(harmonic, is_driven=False), admittance)
        inertia = (1 + 1j * harmonic.damping) * harmonic.omega**2 * medium.compliance(harmonic)
        kappa, inertia, admittance = map(self.through_layers, (medium.stiffness(harmonic), inertia, admittance))
        return GridOperator(self.axes, kappa, inertia, admittance, self.dtype)

    def _helmholtz(self, harmonic: Harmonic, last: Helmholtz | None) -> Helmholtz:
        return with_stepping(self, harmonic, lambda: self._operator(harmonic).solver())

    def bytes_of_a_harmonic(self) -> float:
        return sizing_of(self.case).harmonic_bytes(Size(self.dimension, math.prod(self.shape), 1))

    def inertia(self, harmonic: Harmonic, field: np.ndarray) -> np.ndarray:
        inertia = harmonic.omega**2 * self.through_layers(self.medium.compliance(harmonic))
        return inertia.astype(self.dtype) * self.volumes * field

    def at_quadrature(self, cells: "GridCells", field: np.ndarray, out: np.ndarray) -> None:
        if cells is self:
            out[...] = field
        else:
            self._transfer_from(cells)(field, out)

    def from_quadrature(self, cells: "GridCells", weighted: np.ndarray) -> np.ndarray:
        return weighted if cells is self else self._transfer_from(cells).transposed(weighted, cells._zeros())

    def _transfer_from(self, cells: "GridCells") -> Interpolation:
        if cells.key not in self._transfers:
            # A wave that runs along a side goes on through its layer, so the last value does too.
            places = [each.ravel() for each in self.coordinates]
            self._transfers[cells.key] = Interpolation(cells.axes, places, self.dtype)
        return self._transfers[cells.key]

    def interpolated(self, cells: "GridCells", field: np.ndarray) -> np.ndarray:
        values = self._zeros()
        self.at_quadrature(cells, field, values)
        return values * self.is_inside

    def tested(self, weighted: np.ndarray) -> np.ndarray:
        return weighted

    def add_what_lies_beyond(self, harmonic: Harmonic, made: np.ndarray, transposed: bool = False) -> None:
        for index, nodes, sheet, speed in self._open_sides[:: -1 if transposed else 1]:
            at_side = (slice(None),) * index + (nodes,)
            made[at_side] += (
                0.5j / harmonic.omega * speed * along(sheet.T if transposed else sheet, made[at_side], index)
            )

    @cached_property
    def _open_sides(self) -> list[tuple[int, slice, np.ndarray, np.ndarray]]:
        """Each open side's axis, its cells' nodes, the map from their load to that of its density, and its speed."""
        driven, normals = map(fold, derived.source_boundaries(self.case)), plane_sources(self.case).values()
        found, closed = [], [divmod(BOX_FACES.index(each), 2) for each in driven if each]
        for index, axis in enumerate(self.axes):
            sides = axis.has("layer") + [side for side in axis.has("absorbing") if (index, side) not in closed]
            # The nonlinearity goes on through a layer along which a plane wave runs.
            for side in () if any(normal != index for normal in normals) else sides:
                found.append((index, *axis.sheet(side), self.through_layers(self.medium.speed).take([-side], index)))
        return found

    def indices(self, cells: np.ndarray) -> np.ndarray:
        count, places = self.degree + 1, self.lines.places[self.problem.domain.cell_ids[cells]]
        nodes = tensor_points([np.arange(count)] * self.dimension)
        starts = [axis.inner.start for axis in self.axes]
        return np.ravel_multi_index(tuple(np.moveaxis(starts + count * places[:, None] + nodes, -1, 0)), self.shape)

    def _scattered(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        load = self._zeros()
        load.flat[self.indices(cells)] = values
        return load

    def _along_layers(self, load: np.ndarray, normal: int) -> np.ndarray:
        """Return a side's load, continued through the layers beside it, so that a plane wave stays plane."""
        for index, axis in enumerate(self.axes):
            for side in axis.has("layer") if index != normal else ():
                layer = np.arange(len(axis))[axis.inner.stop :] if side else np.arange(axis.inner.start)
                edge = axis.interpolation(axis.edges[[-side]]).toarray() / axis.volumes
                load[(slice(None),) * index + (layer,)] = along(axis.volumes[layer, None] * edge, load, index)
        return load

    def load(self, drive: Drive, harmonic: Harmonic) -> np.ndarray:
        total, planes = self._zeros(), plane_sources(self.case)
        for part in drive.parts:
            values = part.at(harmonic) / harmonic.zeta
            if part.source in planes:
                total += self._along_layers(self._scattered(part.cells, values), planes[part.source])
            else:
                total.flat[self.indices(part.cells)] += values
        if drive.given is not None:
            total += self._given_load(drive.given[harmonic.number - 1], self._operator(harmonic))
        return total

    def _given_load(self, given: np.ndarray, operator: GridOperator) -> np.ndarray:
        """Return the load of a pressure (face, point) that is given on the problem's released faces."""
        space, total = self.problem.space, self._zeros()
        for face in np.unique(space.released[1]):
            (index, side), on_side = divmod(int(face), 2), space.released[1] == face
            rule = space.face_rule(tuple(each[on_side] for each in space.released))
            cells, integrate = rule.integrator(np.ones(1))
            moments, areas = integrate(given[on_side].real) + 1j * integrate(given[on_side].imag), integrate(np.ones(1))
            # A line's basis functions sum to 1, so this is the pressure's projection at each line's end.
            moments, areas = (
                self._along_layers(self._scattered(cells, each), index).sum(axis=index, keepdims=True)
                for each in (moments, areas)
            )
            total += self.axes[index].given_load(side, moments / areas, index, operator.flux_weights(index))
        return total

    def sampler(self, points: np.ndarray) -> csr_array:
        points = np.column_stack([points[:, 0], np.abs(points[:, 1])]) if self.case.geometry.revolved else points
        nodes, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1))
        for axis, places in zip(self.axes, points.T, strict=True):
            own_nodes, own_weights = axis.basis_at(places)
            nodes = (len(axis) * nodes[:, :, None] + own_nodes[:, None]).reshape(len(points), -1)
            weights = (weights[:, :, None] * own_weights[:, None]).reshape(nodes.shape)
        starts = nodes.shape[1] * np.arange(len(points) + 1)
        return csr_array((weights.ravel(), nodes.ravel(), starts), (len(points), math.prod(self.shape)))

    @cached_property
    def _to_stored(self) -> Interpolation:
        layout = GridLayout(cast(BoxSpace, self.problem.space).lines, self.case.numerics.degree)
        return Interpolation(self.axes, list(map(layout.points_along, range(self.dimension))), self.dtype)

    def stored(self, field: np.ndarray) -> np.ndarray:
        if self.lines is not cast(BoxSpace, self.problem.space).lines:
            return self._to_stored(field, np.zeros(self._to_stored.shape, self.dtype))
        return self.with_faces(field[tuple(axis.inner for axis in self.axes)])

    def with_faces(self, inner: np.ndarray) -> np.ndarray:
        """Return the values at the inner nodes as a result stores them, with those on the outer faces around them."""
        values = np.pad(inner, 1)
        for index, axis in enumerate(self.axes):
            lines, count = np.moveaxis(values, index, -1), self.degree + 1
            lines[..., 0] = lines[..., 1 : count + 1] @ axis.line.ends[0]
            lines[..., -1] = lines[..., -count - 1 : -1] @ axis.line.ends[1]
        return values

    def from_stored(self, values: np.ndarray) -> np.ndarray:
        return self.through_layers(values[(slice(1, -1),) * self.dimension])

    def stored_gradient(self, field: np.ndarray) -> Iterator[np.ndarray]:
        return (self.stored(along(axis.gradient, field, index)) for index, axis in enumerate(self.axes))

    def stored_coefficient(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(1, 1) if size > 1 else (0, 0) for size in values.shape], "edge")

    def stored_integral(self, values: np.ndarray) -> float:
        for axis in self.axes:
            values = np.tensordot(np.pad(axis.volumes[axis.inner].real, 1).astype(values.dtype), values, 1)
        return float(values)

    def for_harmonics(self, need: Need, below: Sequence[tuple[Cells, np.ndarray]], kept: Sequence[Cells]) -> Cells:
        cells, field = below[-1]
        wanted = own_lines.for_harmonics(
            self.case, need, self._layout(below[0][1]), cast(GridCells, cells)._layout(field)
        )
        if wanted is None:
            return self
        key = wanted.degree, tuple(wanted.wavenumbers), *(edges.tobytes() for edges in wanted.lines.edges)
        return next((each for each in kept if cast(GridCells, each).key == key), None) or GridCells(
            self.problem, *wanted
        )

    def holds_the_beam(self, cells: Cells, field: np.ndarray, error: float) -> bool:
        return own_lines.holds_the_beam(self.case, self.axes, cast(GridCells, cells)._layout(field), error)

    def zones_to_hold(self, wave: Wave, accuracy: float) -> list[RawTable]:
        solved = [cast(GridCells, cells)._layout(field) for cells, field in zip(*wave, strict=True)]
        return own_lines.zones_to_hold(self.case, solved, accuracy)

    def _layout(self, field: np.ndarray) -> own_lines.Solved:
        return own_lines.Solved(self.axes, field, self.is_clear, self.medium.speed, self.may_scatter)


def _without_even_axes(values: np.ndarray) -> np.ndarray:
    """Return a coefficient with a single node on each axis along which it does not change."""
    for axis in range(values.ndim):
        first = values.take([0], axis)
        # Two planes settle it for most media that do change.
        tried = values.take([values.shape[axis] // 2], axis), values
        if all(np.abs(each - first).max() <= _EVEN * np.abs(first).max() for each in tried):
            values = first
    return values
