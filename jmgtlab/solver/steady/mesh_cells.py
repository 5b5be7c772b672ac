"""A mesh's cells, which all harmonics share. Fields are (cell, node), and each harmonic has a sparse factor."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from jmgtlab.case import derived
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.cells.locate import fold_about_axis
from jmgtlab.fem.gradient import gradient_of
from jmgtlab.fem.integration import FaceRule
from jmgtlab.fem.matrices import SimplexAssembler, assembler_of
from jmgtlab.fem.nodal import Nodal
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.space import LAYER_STRENGTH
from jmgtlab.solver.size import Size
from jmgtlab.solver.sizing import sizing_of
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.drive import Drive, plane_sources
from jmgtlab.solver.steady.helmholtz import Helmholtz, factored
from jmgtlab.solver.steady.medium import Harmonic, Medium

# A cell carries a harmonic that turns through up to the first of these phases for each degree, in radians. From there
# to the second a damping sets in, or what the cells cannot carry would be trapped in the finer ones, and resonate.
_CARRIED, _LOST, _DAMPING = 1.5, 2.3, 0.5


class MeshCells(Cells):
    """The problem's own cells. A built shape's absorbing layer is perfectly matched, and a mesh file's is damped."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        case, space = problem.case, problem.space
        self.shape, self._space = space.shape, space
        self.dtype = np.complex64 if derived.precision(case) == "single" else np.complex128
        self.rule = space.medium_rule(3 * space.element.degree)
        self._penalties = space.penalties(case.numerics.penalty or "sharp", case.numerics.face_size)
        # A layer has no cells if every absorbing side has a source.
        has_layer = space.layer_damping is not None and len(space.layer_damping.varied) > 0
        self.is_matched = isinstance(case.geometry, BuiltShape) and has_layer
        self._weights = self.rule.weights * (self.stretched(self.rule.points)[0] if self.is_matched else 1)
        self._stiffness = self._stiffness_of(space.inverse_density)
        self._from_others: tuple[MeshCells | None, sparse.csr_array] = None, self._stiffness

    def stretched(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the layer's factors on μ and on κ at points (cell, point, axis). The second is a tensor.

        A point at the depth d moves outwards by i nepers (d/L)³/K, with the fundamental's K for every harmonic.
        """
        shape, axes = cast(BuiltShape, self.case.geometry), np.eye(points.shape[-1])
        thickness, nepers = shape.absorbing_layer or 0.0, self.case.numerics.layer_strength or LAYER_STRENGTH
        in_layer = (self._space.nodes != shape.clip(self._space.nodes)).any(axis=(1, 2))
        reach = nepers * np.median(self._space.c[in_layer]) / Harmonic.of(self.case, 1).omega

        # A flat side stretches its own axis alone, and a round one those that it bends in.
        is_round = np.arange(len(axes)) >= {"disc": 0, "bowl": 1, "piston": 1}.get(self.case.geometry.shape, len(axes))
        together = np.maximum(axes, np.outer(is_round, is_round))

        def shift(places: np.ndarray) -> np.ndarray:
            depths = (places - shape.clip(places)) / thickness
            return 1j * reach * depths * (depths**2 @ together)

        steps = 1e-5 * thickness * axes
        jacobian = axes + np.stack([shift(points + step) - shift(points - step) for step in steps], -1) / (
            2e-5 * thickness
        )
        volume, inverse = np.linalg.det(jacobian), np.linalg.inv(jacobian)
        if shape.revolved:
            volume *= 1 + shift(points)[..., 1] / np.maximum(points[..., 1], 1e-9 * thickness)
        return volume, volume[..., None, None] * inverse @ inverse.mT

    def _stiffness_of(self, kappa: Nodal) -> sparse.csr_array:
        assembler = cast(SimplexAssembler, assembler_of(self._space))
        matrix = assembler.stiffness(kappa, self._penalties).as_scipy()
        if self.is_matched:
            tensors = self.stretched(self._space.nodes)[1] - np.eye(self._space.domain.dimension)
            tensors *= kappa.first(self.shape[0])[..., None, None]
            for part, unit in ((tensors.real, 1), (tensors.imag, 1j)):
                matrix = matrix + unit * assembler.stretched_stiffness(part, self._penalties).as_scipy()
        return matrix

    @cached_property
    def medium(self) -> Medium:
        return Medium(self.case, self._space.shares, lambda coefficient: coefficient.first(self.shape[0]))

    def _at_points(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient at the quadrature points, as (cell, point) or (cell, 1)."""
        return values if values.shape[1] == 1 else self.rule.values(values)

    @cached_property
    def nonlinearity(self) -> np.ndarray:
        return self.problem.k_at(self.rule.points) * self._at_points(self.medium.load_weight) * self._weights

    @property
    def nonlinear_weights(self) -> np.ndarray:
        return self._weights

    @property
    def coordinates(self) -> list[np.ndarray]:
        return list(np.moveaxis(self._space.nodes, -1, 0))

    @property
    def is_inside(self) -> np.ndarray | bool:
        damping = self._space.layer_damping
        return True if damping is None else damping.first(self.shape[0]) == 0

    def beside(self, points: np.ndarray) -> np.ndarray:
        domain, random = self._space.domain, np.random.default_rng(0)
        assert domain.whole is not None
        cells, weights = domain.whole.locate(points)
        weights += (random.dirichlet(np.ones(weights.shape[1]), len(points)) - weights) / self._space.element.degree
        cells = domain.owned_cells(cells)
        # A node on the domain's side may have been found in the layer's cell.
        is_inside = np.broadcast_to(self.is_inside, self.shape)[cells].all(axis=1)
        return domain.points(weights[:, None], cells)[is_inside, 0]

    def _cell_phases(self, number: int) -> np.ndarray:
        """Return the phase (cell,) through which a harmonic turns in each cell, for each degree."""
        omega, element = Harmonic.of(self.case, 1).omega * number, self._space.element
        return omega * self.problem.crossings * element.cell.harmonic_size / element.degree

    def carries(self, number: int, place: int) -> bool:
        return bool(self._cell_phases(number)[place // self.shape[1]] < _CARRIED)

    def _mass_weights(self, harmonic: Harmonic) -> np.ndarray:
        """Return Ω²μ times the weights of the quadrature points, as (cell, point)."""
        inertia: np.ndarray = harmonic.omega**2 * self.medium.compliance(harmonic)
        if harmonic.number > 1:
            lost = np.clip((self._cell_phases(harmonic.number) - _CARRIED) / (_LOST - _CARRIED), 0, 1)
            inertia = inertia * (1 + 1j * _DAMPING * lost[:, None] ** 2)
        if self._space.layer_damping is not None and not self.is_matched:
            inertia = inertia * (1 + 1j * self._space.layer_damping.first(self.shape[0]) / harmonic.omega) ** 2
        return self._at_points(inertia) * self._weights

    def side_factors(self, rule: FaceRule) -> np.ndarray | float:
        """Return the factor (face, point) on an absorbing side's term, which a matched layer stretches.

        It is 0 behind a layer along which a side's plane wave runs, or that wave would not stay plane.
        """
        if not self.is_matched:
            return 1.0
        depths = rule.points - cast(BuiltShape, self.case.geometry).clip(rule.points)
        is_behind = np.vecdot(depths, rule.normals) > (self.case.geometry.absorbing_layer or 0.0) / 2
        ways = list(plane_sources(self.case).values())
        is_along = (np.abs(rule.normals[..., ways]) < 0.5).any(axis=-1)
        return self.stretched(rule.points)[0] * ~(is_behind & is_along)

    def _matrix(self, harmonic: Harmonic) -> sparse.csr_array:
        problem, space, basis = self.problem, self._space, self.rule.basis
        blocks = -(1 + 1j * harmonic.damping) * (basis.T * self._mass_weights(harmonic)[:, None]) @ basis
        driven = np.intersect1d(problem.labels.absorbing, np.concatenate(problem.labels.sources))
        for faces, is_driven in ((driven, True), (np.setdiff1d(problem.labels.absorbing, driven), False)):
            rule = space.face_rule(space.domain.owned_faces(faces))
            admittance = np.broadcast_to(self.medium.admittance(harmonic, is_driven), self.shape)
            weights = rule.weights * rule.values(admittance) * self.side_factors(rule)
            where = rule.cells[:, None, None], rule.nodes[:, :, None], rule.nodes[:, None, :]
            np.add.at(blocks, where, (rule.basis.T * weights[:, None]) @ rule.basis)
        within_cells = sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
        if problem.uniform_viscous_time is not None:
            return (1 + harmonic.viscosity * problem.uniform_viscous_time) * self._stiffness + within_cells
        kappa = space.inverse_density.times(problem.viscous_time)
        viscous = space.kept("steady B", (self, problem.viscous_times), lambda: self._stiffness_of(kappa))
        return self._stiffness + harmonic.viscosity * viscous + within_cells

    def _helmholtz(self, harmonic: Harmonic, last: Helmholtz | None) -> Helmholtz:
        matrix, dtype = self._matrix(harmonic), self.dtype
        if last is None or self._space.domain.dimension == 1:
            return Helmholtz(factored(matrix, dtype))
        # The factor for another τ or loss is nearly right, and a new one takes as long as a hundred solves.
        return Helmholtz(
            last.inverse,
            lambda field: (matrix @ field.ravel()).reshape(field.shape).astype(dtype),
            lambda: factored(matrix, dtype),
        )

    def bytes_of_a_harmonic(self) -> float:
        return sizing_of(self.case).harmonic_bytes(Size.of(self.problem))

    def inertia(self, harmonic: Harmonic, field: np.ndarray) -> np.ndarray:
        return self.tested(self._mass_weights(harmonic) * self.rule.values(field)).astype(self.dtype)

    def at_quadrature(self, cells: "MeshCells", field: np.ndarray, out: np.ndarray) -> None:
        out[...] = self.rule.values(field)

    def from_quadrature(self, cells: "MeshCells", weighted: np.ndarray) -> np.ndarray:
        return self.tested(weighted)

    def interpolated(self, cells: "MeshCells", field: np.ndarray) -> np.ndarray:
        points = self._space.nodes.reshape(-1, self._space.domain.dimension)
        if self._from_others[0] is not cells:
            self._from_others = cells, cells.sampler(points)
        return (self._from_others[1] @ field.ravel()).reshape(self.shape).astype(self.dtype)

    def tested(self, weighted: np.ndarray) -> np.ndarray:
        return weighted @ self.rule.basis

    def add_what_lies_beyond(self, harmonic: Harmonic, made: np.ndarray, transposed: bool = False) -> None:
        # The nonlinearity goes on through a layer.
        if not self.case.geometry.absorbing_layer:
            cells, sheets = self._open_sides
            sheets = sheets.mT if transposed else sheets
            np.add.at(made, cells, 0.5j / harmonic.omega * (sheets @ made[cells, :, None])[..., 0])

    @cached_property
    def _open_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each open face, and the map (face, node, node) from its load to c times that of its density."""
        space, labels, basis = self._space, self.problem.labels, self.rule.basis
        rule = space.face_rule(space.domain.owned_faces(np.setdiff1d(labels.absorbing, np.concatenate(labels.sources))))
        on_faces = np.zeros((len(rule.cells), self.shape[1], self.shape[1]))
        where = np.arange(len(rule.cells))[:, None, None], rule.nodes[:, :, None], rule.nodes[:, None, :]
        on_faces[where] = (rule.basis.T * (space.c[rule.cells, None] * rule.weights)[:, None]) @ rule.basis
        return rule.cells, on_faces @ np.linalg.inv((basis.T * self.rule.weights[rule.cells, None]) @ basis)

    def load(self, drive: Drive, harmonic: Harmonic) -> np.ndarray:
        space, total = self._space, np.zeros(self.shape, complex)
        for part in drive.parts:
            total[part.cells] += part.at(harmonic) / harmonic.zeta
        if drive.given is not None:
            rule, elastic = space.face_rule(space.released), space.inverse_density
            for kappa, factor in ((elastic, 1), (elastic.times(self.problem.viscous_time), harmonic.viscosity)):
                tests = space.nitsche_tests(rule, kappa, self._penalties)
                np.add.at(total, rule.cells, factor * tests(drive.given[harmonic.number - 1]))
        # A side's source goes on through the layers beside it, so that a plane wave stays plane.
        return (total * self.stretched(space.nodes)[0] if self.is_matched else total).astype(self.dtype)

    def indices(self, cells: np.ndarray) -> np.ndarray:
        return cells[:, None] * self.shape[1] + np.arange(self.shape[1])

    def sampler(self, points: np.ndarray) -> sparse.csr_array:
        domain = self._space.domain
        assert domain.whole is not None
        cells, reference = domain.whole.locate(fold_about_axis(points) if domain.axisymmetric else points)
        weights = self._space.element.basis(reference) * (cells >= 0)[:, None]
        entries = weights.ravel(), self.indices(domain.owned_cells(cells)).ravel()
        return sparse.csr_array(
            (*entries, self.shape[1] * np.arange(len(points) + 1)), (len(points), np.prod(self.shape))
        )

    def stored(self, field: np.ndarray) -> np.ndarray:
        return field[np.argsort(self._space.domain.cell_ids)]

    def stored_gradient(self, field: np.ndarray) -> Iterator[np.ndarray]:
        parts = (gradient_of(self._space)(part.astype(float)) for part in (field.real, field.imag))
        return (self.stored(real + 1j * imaginary) for real, imaginary in zip(*parts, strict=True))

    def stored_coefficient(self, values: np.ndarray) -> np.ndarray:
        return self.stored(values)

    def stored_integral(self, values: np.ndarray) -> float:
        return float(np.vdot(self.stored(self._space.node_volumes()), values))
