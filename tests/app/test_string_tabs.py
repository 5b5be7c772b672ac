"""The tabs of the modes and of the jumps, against closed forms and the solver, without a browser."""

import re
from functools import cache

import numpy as np
import pytest
from lab_bench import Bench
from scipy.integrate import solve_ivp

import jmgtlab as jl
from jmgtlab.app.panels.jumps_tab import JumpsTab
from jmgtlab.app.panels.modes_tab import ModesTab
from jmgtlab.app.state.jumps import PENALTIES, PenaltySweep
from jmgtlab.app.state.modes import DIFFUSIVITIES, TAUS

solved = cache(lambda job: job.run())


class Shown:
    """A tab that has drawn what an address asks for."""

    def __init__(self, address):
        self.bench = bench = Bench(address)
        self.choices = bench.address.choices[bench.tab]
        self.tab = {"modes": ModesTab, "jumps": JumpsTab}[bench.tab](bench.lab, self.choices)
        self.turn()

    def turn(self, **values):
        self.choices.values |= values
        self.bench.lab.queue.want(self.tab.jobs())
        self.bench.tasks[-1].result = solved(self.bench.tasks[-1].job)
        self.tab.refresh([])

    def line(self, name):
        (source,) = (found for pane in self.tab.panes for found in pane.object.select({"name": name}))
        return np.array([source.data["x"], source.data["y"]], dtype=float)

    def roots(self, name):
        return [1, 1j] @ self.line(f"modes-plane {name}")

    @property
    def status(self):
        return self.tab.layout[-1].object


def farthest_from(these, those):
    return np.abs(these[:, None] - those).min(axis=1).max()


@pytest.mark.parametrize("b", [0.02, -0.05])
def test_the_dots_are_eigenvalues_of_the_whole_discrete_system_and_the_rings_are_not(b):
    shown = Shown(f"?tab=modes&modes_q=1&modes_b={b}")
    ops = jl.operators(shown.choices.case())
    A, B = (np.linalg.solve(ops.mass.toarray(), each.toarray()) for each in (ops.stiffness, ops.viscous))
    one, none, tau = np.eye(len(A)), np.zeros_like(A), 0.1
    whole = np.linalg.eigvals(np.block([[none, one, none], [none, none, one], [-A / tau, -A - B / tau, -one / tau]]))
    assert len(set(shown.roots("discrete"))) == 24
    assert farthest_from(shown.roots("discrete"), whole) < 1e-4
    assert farthest_from(shown.roots("exact"), whole) > 0.1
    assert "too coarse for mode 2" in shown.status


def test_without_b_the_roots_are_those_of_a_wave_and_of_relaxation():
    shown = Shown("?tab=modes&modes_b=0&modes_tau=0.25&modes_q=5&modes_n=16")
    expected = np.array([-4, *(1j * np.pi * m for m in range(-8, 9) if m)])
    for name in ("exact", "discrete"):
        assert max(farthest_from(shown.roots(name), expected), farthest_from(expected, shown.roots(name))) < 1e-4
    assert "s = 0 ± 3.142i and −4." in shown.status and "coarse" not in shown.status


def test_the_sign_of_b_decides_stability_and_no_slider_needs_the_solver():
    shown = Shown("?tab=modes")
    for tau in (TAUS[0], TAUS[1], 0.1, TAUS[-1]):
        for b in (DIFFUSIVITIES[0], -0.1, -0.005, 0.005, DIFFUSIVITIES[-1]):
            shown.turn(tau=tau, b=b)
            roots = shown.roots("discrete")
            assert len(roots) == (24 if tau else 16) and (roots.real.max() > 0) == (b < 0)
            assert ("decays" in shown.status) == (b > 0)
            assert ("ill-posed" in shown.status) == (b <= -tau) == (not shown.tab.downloads())
            assert np.isfinite(shown.line("modes-in-time discrete")).all()
    assert [task.job.kind for task in shown.bench.tasks].count("matrices") == 1


def test_a_mode_in_time_solves_its_ordinary_equation():
    times, found = Shown("?tab=modes&modes_mode=2&modes_b=-0.03").line("modes-in-time discrete")
    value = (2 * np.pi) ** 2

    def rates(_, u):
        return [u[1], u[2], -(u[2] + 0.07 * value * u[1] + value * u[0]) / 0.1]

    expected = solve_ivp(rates, (0, times[-1]), [1, 0, -value], t_eval=times, rtol=1e-9, atol=1e-9).y[0]
    assert found == pytest.approx(expected, abs=1e-3) and np.abs(found).max() > 5


@pytest.mark.parametrize("q", [1, 2, 3, 5])
def test_the_form_is_coercive_just_above_the_sharp_trace_bound(q):
    # The bound sums 2j + 1 over the Legendre polynomials of degree j < q that have the parity of q − 1.
    bound = sum(2 * j + 1 for j in range(q - 1, -1, -2))
    shown = Shown(f"?tab=jumps&jumps_q={q}&jumps_n=3&jumps_penalty={1.01 * bound / q**2}")
    assert f"any χ above {bound}," in shown.status and "warning" not in shown.status
    shown.turn(penalty=0.99 * bound / q**2)
    assert "not coercive" in shown.status and "grows as exp" in shown.status
    shown.turn(penalty=bound / q**2)
    assert "least eigenvalue is 0" in shown.status


@pytest.mark.parametrize(("q", "penalty"), [(1, 0.7), (2, 1.5)])
def test_the_cells_and_jumps_are_those_of_the_downloaded_case_stepped_in_time(q, penalty, tmp_path):
    shown = Shown(f"?tab=jumps&jumps_q={q}&jumps_penalty={penalty}&jumps_time=0.3")
    (tmp_path / "case.toml").write_bytes(shown.tab.downloads()["case"]())
    result = jl.solve(jl.load_case(tmp_path / "case.toml"))
    x, u = result["x"].values, result["u"].isel(time=-1).values
    cells = [np.polynomial.Polynomial.fit(x[cell], u[cell], q) for cell in np.argsort(x.mean(axis=1))]
    faces, jumps = shown.line("jumps-faces dots")
    expected = np.array([0, *map(lambda cell, x: cell(x), cells, faces[1:])])
    expected -= [*map(lambda cell, x: cell(x), cells, faces), 0]
    assert jumps == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
    places, values = shown.line("jumps-solution odd")[:, :17]
    assert values == pytest.approx(cells[1](places), abs=1e-4)


def test_jumps_fall_as_one_over_the_penalty_and_with_the_mesh():
    def largest(q, cells, penalty):
        choices = Bench(f"?tab=jumps&jumps_q={q}&jumps_n={cells}").address.choices["jumps"]
        return PenaltySweep(solved(choices.job())).motion(penalty).largest_jump()

    assert largest(1, 4, 100) / largest(1, 4, 1000) == pytest.approx(10, rel=0.1)
    for q in (1, 2):
        assert np.log2(largest(q, 8, 6) / largest(q, 16, 6)) > q + 0.8


def test_the_least_penalty_on_the_finest_mesh_is_drawn_while_its_numbers_are_finite():
    shown = Shown(f"?tab=jumps&jumps_q=5&jumps_n=32&jumps_penalty={PENALTIES[0]}&jumps_time=6")
    assert 1e3 < np.abs(shown.line("jumps-faces dots")).max() < np.inf
    assert "too large to draw" in shown.status and not re.search(r"\b(nan|inf)\b", shown.status)
