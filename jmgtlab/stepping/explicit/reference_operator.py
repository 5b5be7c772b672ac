"""M⁻¹A without a matrix: reference-cell operators, and a few numbers for each cell.

It is `forms.interior_penalty` for straight cells and Cartesian coordinates; a test holds the two equal.
With Γ_rs = |K| κ ∇λ_r·∇λ_s and g_r = ∂u/∂λ_r, the flux through face f is −d (Γ g)_f, and the fluxes
of a cell's faces sum to zero. A first sweep stores each face's trace and flux; a second reads both sides.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from jmgtlab.stepping.explicit.batches import Batches, aligned_zeros
from jmgtlab.stepping.explicit.lanes import WIDTH, gather, kernel, load, offsets, scalar, splat, store, threaded
from jmgtlab.stepping.explicit.products import multiply, share, tiled


class _Tables(NamedTuple):
    # For the reference cell.
    differentiate: np.ndarray
    flux_on_face: np.ndarray
    lift_jump: np.ndarray
    test: np.ndarray
    face_nodes: np.ndarray
    # For each batch.
    metric: np.ndarray
    face_weight: np.ndarray
    penalty: np.ndarray
    inverse_mass: np.ndarray
    other_side: np.ndarray
    # Written by the first sweep.
    slopes: np.ndarray
    traces: np.ndarray


class ReferenceOperator:
    def __init__(self, batches: Batches, kappa: np.ndarray, penalties: np.ndarray) -> None:
        self._batches = batches
        space = batches.space
        domain, element, d = space.domain, space.element, space.domain.dimension
        faces, on_face = element.face_nodes.shape
        derivatives = element.derivatives.reshape(-1, element.size)

        _, weights, face_basis = element.face_rule(2 * element.degree)
        face_mass = (face_basis.T * weights) @ face_basis
        modes_on_face = np.array([element.gradient_modes(element.nodes[nodes]) for nodes in element.face_nodes])
        lifts = [np.eye(element.size)[:, nodes] @ face_mass for nodes in element.face_nodes]

        gradients, omega = domain.gradients[:, 1:], space.face_weights
        own_penalty = omega**2 * kappa[:, None] * penalties
        other_side = batches.start_of(domain.neighbour, 2 * faces * on_face)
        self._tables = _Tables(
            differentiate=tiled(derivatives[None]),
            flux_on_face=tiled(d * modes_on_face),
            lift_jump=tiled(d * modes_on_face.transpose(0, 2, 1) @ face_mass),
            test=tiled(np.linalg.solve(element.mass(), np.hstack([derivatives.T, *lifts]))[None]),
            face_nodes=np.ascontiguousarray(element.face_nodes),
            metric=batches.pack((domain.volume * kappa)[:, None, None] * gradients @ gradients.transpose(0, 2, 1)),
            face_weight=batches.pack(omega),
            penalty=batches.pack((own_penalty + domain.across(own_penalty)) * domain.face_area),
            inverse_mass=batches.pack(1 / (domain.volume * space.compressibility)),
            other_side=batches.pack(other_side + 2 * on_face * WIDTH * domain.neighbour_face),
            slopes=aligned_zeros(batches.count, len(derivatives), WIDTH),
            traces=aligned_zeros(batches.count, faces, 2 * on_face, WIDTH),
        )
        self._scratch_rows = 4 * len(derivatives) + (faces + 1) * on_face
        self._scratch = aligned_zeros(0, self._scratch_rows, WIDTH)

    def apply(self, field: np.ndarray, out: np.ndarray, threads: int) -> None:
        if len(self._scratch) != threads:
            self._scratch = aligned_zeros(threads, self._scratch_rows + 16, WIDTH)
        self._batches.fill_ghosts(field)
        _apply(self._batches.owned, field, out, self._scratch, self._tables)

    @property
    def multiply_adds_per_cell(self) -> int:
        """In the matrix products alone, and without padding."""
        (faces, on_face), nodes, slopes = (
            self._tables.face_nodes.shape,
            self._batches.nodes,
            self._tables.slopes.shape[1],
        )
        return 2 * slopes * nodes + faces * on_face * (nodes + 2 * slopes // (faces - 1))


@threaded
def _apply(owned: int, field: np.ndarray, out: np.ndarray, scratch: np.ndarray, tables: _Tables) -> None:
    threads = len(scratch)
    for thread in prange(threads):
        _write_traces(share(len(field), threads, thread), tables, field, scratch[thread])
    for thread in prange(threads):
        _read_traces(share(owned, threads, thread), tables, out, scratch[thread])


@kernel
def _apply_metric(
    metric: np.ndarray, batch: int, modes: int, source: np.ndarray, first: int, target: np.ndarray, at: int
) -> None:
    d = metric.shape[1]
    for r in range(d):
        row = (batch * d + r) * d
        a = load(metric, row)
        b = load(metric, row + 1) if d > 1 else splat(0.0)
        c = load(metric, row + 2) if d > 2 else splat(0.0)
        for mode in range(modes):
            value = a * load(source, first + mode)
            if d > 1:
                value += b * load(source, first + modes + mode)
            if d > 2:
                value += c * load(source, first + 2 * modes + mode)
            store(target, at + r * modes + mode, value)


@kernel
def _write_traces(span: tuple[int, int], tables: _Tables, field: np.ndarray, scratch: np.ndarray) -> None:
    nodes, slope_rows = field.shape[1], tables.slopes.shape[1]
    faces, on_face = tables.face_nodes.shape
    modes = slope_rows // (faces - 1)
    for batch in range(*span):
        multiply(tables.differentiate, 0, slope_rows, field, batch * nodes, tables.slopes, batch * slope_rows)
        # Scratch holds (Γ g)_f for each face f; face 0's is minus the sum of the others.
        _apply_metric(tables.metric, batch, modes, tables.slopes, batch * slope_rows, scratch, modes)
        for mode in range(modes):
            flux = splat(0.0)
            for face in range(1, faces):
                flux -= load(scratch, face * modes + mode)
            store(scratch, mode, flux)
        for face in range(faces):
            at = (batch * faces + face) * 2 * on_face
            multiply(tables.flux_on_face, face, on_face, scratch, face * modes, tables.traces, at + on_face)
            omega = load(tables.face_weight, batch * faces + face)
            for node in range(on_face):
                value = load(field, batch * nodes + scalar(tables.face_nodes, face * on_face + node))
                store(tables.traces, at + node, value)
                store(tables.traces, at + on_face + node, omega * load(tables.traces, at + on_face + node))


@kernel
def _read_traces(span: tuple[int, int], tables: _Tables, out: np.ndarray, scratch: np.ndarray) -> None:
    nodes, slope_rows, traces = out.shape[1], tables.slopes.shape[1], tables.traces
    faces, on_face = tables.face_nodes.shape
    modes = slope_rows // (faces - 1)
    # Scratch rows: what is tested (cell terms, then face terms), a face's jump, and each face's lift.
    jumps = slope_rows + faces * on_face
    lifts = jumps + on_face
    for batch in range(*span):
        inverse_mass = load(tables.inverse_mass, batch)
        for face in range(faces):
            side = batch * faces + face
            omega, penalty = load(tables.face_weight, side), load(tables.penalty, side)
            other, at = offsets(tables.other_side, side), side * 2 * on_face
            for node in range(on_face):
                jump = load(traces, at + node) - gather(traces, other, node)
                flux = load(traces, at + on_face + node) - gather(traces, other, on_face + node)
                store(scratch, slope_rows + face * on_face + node, penalty * jump + flux)
                store(scratch, jumps + node, omega * jump)
            multiply(tables.lift_jump, face, modes, scratch, jumps, scratch, lifts + face * modes)
        for r in range(faces - 1):
            for mode in range(modes):
                row = lifts + (r + 1) * modes + mode
                slope = load(tables.slopes, batch * slope_rows + r * modes + mode)
                store(scratch, row, slope + load(scratch, row) - load(scratch, lifts + mode))
        _apply_metric(tables.metric, batch, modes, scratch, lifts + modes, scratch, 0)
        multiply(tables.test, 0, nodes, scratch, 0, out, batch * nodes)
        for row in range(batch * nodes, (batch + 1) * nodes):
            store(out, row, inverse_mass * load(out, row))
