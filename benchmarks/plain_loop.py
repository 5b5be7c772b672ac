"""The paper's scheme as a FEniCSx user would first write it: reassemble and factor at every step.

It shares no code with jmgtlab's solver, so it is both the speed baseline and the tests' reference.
Forms are compiled once, and PETSc reuses the matrix and its symbolic factorisation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import avg, dot, dS, dx, grad, jump

MUMPS_LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


@dataclass
class Setting:
    """Data are functions of UFL's (x, t), except `on_source` and `initial`, which take coordinate arrays."""

    c: float
    b: float
    tau: float
    k: Callable[[Any], Any]
    on_source: Callable[[np.ndarray], np.ndarray]
    g_N: Callable[[Any, Any], Any]
    g_abs: Callable[[Any, Any], Any] | None = None
    f: Callable[[Any, Any], Any] | None = None
    initial: tuple[Callable[[np.ndarray], np.ndarray], ...] = ()
    newmark: tuple[float, float, float, float] = (0.25, 0.5, 0.25, 0.5)
    face_diameter: bool = False


def ultrasound_setting(k_near: float, k_far: float) -> Setting:
    return Setting(
        c=1500.0,
        b=4e-6,
        tau=1e-8,
        k=lambda x: ufl.conditional(x[0] > 0.02, k_far, ufl.conditional(x[0] > 0.005, k_near, 0.0)),
        on_source=lambda x: (x[0] < 1e-9) & (np.abs(x[1]) < 0.015 + 1e-9),
        g_N=lambda x, t: 1500.0**2 * 1.5e9 * ufl.sin(2 * np.pi * 5e5 * t),
    )


def vertices_of(dataset: Any) -> np.ndarray:
    """(cell, vertex, axis) of a result's mesh."""
    axes = [dataset[axis].values for axis in "xyz" if axis in dataset.coords]
    return np.stack(axes, axis=-1)[:, : len(axes) + 1]


class PlainLoop:
    def __init__(self, vertices: np.ndarray, q: int, dt: float, setting: Setting) -> None:
        d = vertices.shape[2]
        flat = vertices.reshape(-1, d)
        _, first, cells = np.unique(flat.round(13), axis=0, return_index=True, return_inverse=True)
        geometry = ufl.Mesh(basix.ufl.element("P", ("interval", "triangle", "tetrahedron")[d - 1], 1, shape=(d,)))
        self.mesh = domain = mesh.create_mesh(MPI.COMM_SELF, cells.reshape(-1, d + 1), geometry, flat[first])
        self.V = V = fem.functionspace(domain, ("DG", q))
        self.dt, self.setting, self.t = dt, setting, fem.Constant(domain, 0.0)

        outer = mesh.locate_entities_boundary(domain, d - 1, lambda x: np.ones(x.shape[1], dtype=bool))
        driven = np.isin(outer, mesh.locate_entities_boundary(domain, d - 1, setting.on_source))
        ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, d - 1, outer, 1 + driven.astype(np.int32)))
        absorbing, source = ds(1), ds(2)

        x, n = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
        h = avg(ufl.FacetArea(domain) if setting.face_diameter else ufl.CellDiameter(domain))

        def a_h(w: Any, v: Any) -> Any:
            faces = 6 * q**2 / h * jump(w) * jump(v) - dot(jump(w, n), avg(grad(v))) - dot(jump(v, n), avg(grad(w)))
            return dot(grad(w), grad(v)) * dx + faces * dS

        names = ("u", "u_t", "u_tt", "z", "z_t", "z_tt", "z_prev", "z_t_prev", "C", "D")
        self.fields = {name: fem.Function(V) for name in names}
        u, u_t, u_tt, z, z_t, z_tt, z_prev, z_t_prev, C, D = self.fields.values()
        for function, data in zip((u, u_t, u_tt), setting.initial, strict=False):
            function.interpolate(data)
        z.x.array[:] = u.x.array + setting.tau * u_t.x.array
        z_t.x.array[:] = u_t.x.array + setting.tau * u_tt.x.array

        beta, gamma, delta, eta = setting.newmark
        self.zeta = beta * dt / (delta * dt + setting.tau * eta)
        lam = dt * eta * self.zeta
        c, b, k = setting.c, fem.Constant(domain, setting.b), setting.k(x)
        stiff, damp, zeta, lam = (fem.Constant(domain, value) for value in (beta * dt**2, gamma * dt, self.zeta, lam))
        w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        data = setting.g_N(x, self.t) * v * source
        if setting.f and setting.g_abs:
            data += setting.f(x, self.t) * v * dx + setting.g_abs(x, self.t) * v * absorbing

        def solver(a: Any, L: Any) -> Any:
            return LinearProblem(a, L, u=z_tt, petsc_options=MUMPS_LU, petsc_options_prefix="plain_")

        start = data - a_h(c**2 * z + b * u_t, v) - c * z_t * v * absorbing - k * u_t**2 * v * dx
        if setting.tau > 0:
            solver(w * v * dx, start - k * u * u_tt * v * dx).solve()
        else:
            solver((1 + k * u) * w * v * dx, start).solve()
            u_tt.x.array[:] = z_tt.x.array
        self.problem = solver(
            (1 + k * (zeta * u + lam * u_t)) * w * v * dx
            + a_h((c**2 * stiff + b * lam) * w, v)
            + c * damp * w * v * absorbing,
            data - a_h(c**2 * z_prev + b * C, v) - c * z_t_prev * v * absorbing - k * (u * D + u_t * C) * v * dx,
        )

    def step(self) -> None:
        dt, tau, (beta, gamma, delta, eta) = self.dt, self.setting.tau, self.setting.newmark
        u, u_t, u_tt, z, z_t, z_tt, z_prev, z_t_prev, C, D = (field.x.array for field in self.fields.values())
        z_prev[:] = z + dt * z_t + dt**2 / 2 * (1 - 2 * beta) * z_tt
        z_t_prev[:] = z_t + dt * (1 - gamma) * z_tt
        u_prev = u + dt * u_t + dt**2 / 2 * (1 - 2 * delta) * u_tt
        u_t_prev = u_t + dt * (1 - eta) * u_tt
        D[:] = (z_prev - u_prev - tau * u_t_prev) / (dt * (delta * dt + tau * eta))
        C[:] = u_t_prev + dt * eta * D
        self.t.value += dt
        self.problem.solve()
        u_tt[:] = D + self.zeta * z_tt
        z[:], z_t[:] = z_prev + beta * dt**2 * z_tt, z_t_prev + gamma * dt * z_tt
        u[:], u_t[:] = u_prev + delta * dt**2 * u_tt, u_t_prev + eta * dt * u_tt

    def u_at_nodes(self, dataset: Any) -> np.ndarray:
        """u at a result's nodes (cell, node), each evaluated within its own cell."""
        points = np.stack(
            [dataset[axis].values if axis in dataset.coords else 0 * dataset.x.values for axis in "xyz"], -1
        )
        cells = np.argsort(self.mesh.topology.original_cell_index).astype(np.int32)
        return self.fields["u"].eval(points.reshape(-1, 3), np.repeat(cells, points.shape[1])).reshape(points.shape[:2])
