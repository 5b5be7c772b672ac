"""The parts of an explicit step that stay within a cell."""

from typing import NamedTuple

import numpy as np
from numba import prange

from jmgtlab.stepping.explicit.lanes import WIDTH, kernel, larger, load, smaller, splat, sqrt, store, threaded
from jmgtlab.stepping.explicit.products import multiply, share

# Adding and subtracting this turns the vanishing values ahead of a front into 0: subnormals are slow.
_FLUSH = 1e-120


class Mass(NamedTuple):
    """Each cell's mass matrix is Σ weights[batch, j] matrices[j]."""

    weights: np.ndarray
    matrices: np.ndarray


class State(NamedTuple):
    """At step n. `update` moves w, v, rate and stressed on to step n + 1."""

    w: np.ndarray  # z + k u²/2
    v: np.ndarray  # w_t, half a step behind
    rate: np.ndarray  # u_t by BDF2
    stressed: np.ndarray  # what A acts on: z, plus (b/c²) u_t where B is folded into A
    k: np.ndarray
    stiffness: np.ndarray  # M⁻¹A stressed
    predicted: np.ndarray  # w_tt
    correction: np.ndarray  # M⁻¹A predicted


@threaded
def combine(threads: int, owned: int, a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
    """out = a x + b y."""
    for thread in prange(threads):
        first, last = share(owned, threads, thread)
        for row in range(first * x.shape[1], last * x.shape[1]):
            store(out, row, a * load(x, row) + b * load(y, row))


@threaded
def apply_mass(owned: int, mass: Mass, field: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    for thread in prange(len(scratch)):
        for batch in range(*share(owned, len(scratch), thread)):
            _mass_product(
                mass, batch, field.shape[1], field, batch * field.shape[1], out, batch * field.shape[1], scratch[thread]
            )


@kernel
def _mass_product(
    mass: Mass, batch: int, nodes: int, source: np.ndarray, first: int, target: np.ndarray, at: int, scratch: np.ndarray
) -> None:
    terms = len(mass.matrices)
    for term in range(terms):
        multiply(mass.matrices, term, nodes, source, first, scratch, 0)
        weight = load(mass.weights, batch * terms + term)
        for node in range(nodes):
            value = weight * load(scratch, node)
            store(target, at + node, value + load(target, at + node) if term else value)


@kernel
def add_to_cells(index: np.ndarray, scale: float, values: np.ndarray, field: np.ndarray) -> None:
    for cell in range(index.shape[0]):
        for node in range(index.shape[1]):
            field.flat[index[cell, node]] += scale * values[cell, node]


@threaded
def multiply_cells(index: np.ndarray, transposed: np.ndarray, field: np.ndarray, scratch: np.ndarray) -> None:
    """Multiply each listed cell's values by its own matrix, in place."""
    for thread in prange(len(scratch)):
        _multiply_cells(share(len(index), len(scratch), thread), index, transposed, field, scratch[thread])


@kernel
def _multiply_cells(
    span: tuple[int, int], index: np.ndarray, transposed: np.ndarray, field: np.ndarray, scratch: np.ndarray
) -> None:
    nodes, rows = transposed.shape[1], transposed.shape[2] // WIDTH
    for cell in range(*span):
        for row in range(rows):
            total = splat(0.0)
            for node in range(nodes):
                total += field.flat[index[cell, node]] * load(transposed, (cell * nodes + node) * rows + row)
            store(scratch, row, total)
        for node in range(nodes):
            field.flat[index[cell, node]] = scratch.flat[node]


@kernel
def add_z_rate(index: np.ndarray, scale: float, state: State, u: np.ndarray) -> None:
    """predicted += scale (v − k u u_t) on the listed cells."""
    for at in index.flat:
        z_rate = state.v.flat[at] - state.k.flat[at] * u.flat[at] * state.rate.flat[at]
        state.predicted.flat[at] += scale * z_rate


@threaded
def damp_in_layer(threads: int, owned: int, dt: float, sigma: np.ndarray, state: State) -> None:
    """Add 2σ w_t + σ² w, with w_t centred."""
    for thread in prange(threads):
        _damp_in_layer(share(owned, threads, thread), dt, sigma, state)


@kernel
def _damp_in_layer(span: tuple[int, int], dt: float, sigma: np.ndarray, state: State) -> None:
    for row in range(span[0] * sigma.shape[1], span[1] * sigma.shape[1]):
        s = load(sigma, row)
        damped = load(state.predicted, row) - s * (2.0 * load(state.v, row) + s * load(state.w, row))
        store(state.predicted, row, damped / (1.0 + dt * s))


@threaded
def update(
    owned: int,
    times: tuple[float, float, float],
    state: State,
    levels: tuple[np.ndarray, np.ndarray, np.ndarray],
    mass: Mass,
    scratch: np.ndarray,
    summary: np.ndarray,
) -> None:
    """`times` is (Δt, τ, folded b/c²); `levels` is u at steps n − 1, n and, as the result, n + 1.

    `summary` receives twice the energy at step n, and the least and the greatest k u.
    """
    threads = len(scratch)
    for thread in prange(threads):
        _update(share(owned, threads, thread), times, state, levels, mass, scratch[thread])
    summary[:] = 0.0
    for thread in range(threads):
        for lane in range(WIDTH):
            summary[0] += scratch[thread, 0, lane]
            summary[1] = min(summary[1], scratch[thread, 1, lane])
            summary[2] = max(summary[2], scratch[thread, 2, lane])


@kernel
def _update(
    span: tuple[int, int],
    times: tuple[float, float, float],
    state: State,
    levels: tuple[np.ndarray, np.ndarray, np.ndarray],
    mass: Mass,
    scratch: np.ndarray,
) -> None:
    dt, tau, viscous = times
    u_before, u_now, u_after = levels
    nodes = u_now.shape[1]
    twelfth, half_rate, linear = dt * dt / 12, 0.5 / dt, 1 + 1.5 * tau / dt
    energy = least = greatest = splat(0.0)
    for batch in range(*span):
        for node in range(nodes):
            row = batch * nodes + node
            u, k, rate, v = load(u_now, row), load(state.k, row), load(state.rate, row), load(state.v, row)
            correction = twelfth * load(state.correction, row)
            v_next = (v + dt * (load(state.predicted, row) - correction) + _FLUSH) - _FLUSH
            w = load(state.w, row) + dt * v_next

            # τ u_t + u + k u²/2 = w with BDF2 for u_t is a quadratic; this root tends to the linear one.
            history = (4.0 * u - load(u_before, row)) * half_rate
            known = w + tau * history
            u_next = 2.0 * known / (linear + sqrt(larger(0.0, linear * linear + 2.0 * k * known)))
            rate_next = 3.0 * half_rate * u_next - history
            store(state.v, row, v_next)
            store(state.w, row, w)
            store(u_after, row, u_next)
            store(state.rate, row, rate_next)
            store(state.stressed, row, w - 0.5 * k * u_next * u_next + viscous * rate_next)

            # The energy that the scheme conserves: z_t M z_t across the step, and z A z with the correction.
            ku = k * u
            least, greatest = smaller(ku, least), larger(ku, greatest)
            store(scratch, nodes + node, v - ku * rate)
            store(scratch, 2 * nodes + node, v_next - ku * rate)
            store(scratch, 3 * nodes + node, u + (tau - viscous) * rate)
            store(scratch, 4 * nodes + node, load(state.stiffness, row) + correction)
        for pair in (nodes, 3 * nodes):
            _mass_product(mass, batch, nodes, scratch, pair, scratch, 5 * nodes, scratch)
            for node in range(nodes):
                energy += load(scratch, 5 * nodes + node) * load(scratch, pair + nodes + node)
    store(scratch, 0, energy)
    store(scratch, 1, least)
    store(scratch, 2, greatest)
