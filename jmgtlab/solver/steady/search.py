"""Sweeping a balance until its harmonics agree: from the last wave, or from the linear one by raising k."""

from contextlib import suppress

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.receivers.placement import listening_places
from jmgtlab.errors import NoSteadyState
from jmgtlab.solver.steady import refusals
from jmgtlab.solver.steady.anderson import Anderson
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.harmonic_choice import ROUGH, HarmonicChoice
from jmgtlab.solver.steady.truncation import COUNTS
from jmgtlab.solver.steady.wave import Wave

# The nonlinearity starts no stronger than gives this second harmonic, as a share of the first, and then grows by steps.
_FIRST_DISTORTION, _GROWTH, _LEAST_GROWTH = 0.45, 1.5, 1.08
# A strong wave's high harmonics feed each other so fast that plain sweeps diverge. This share of |k u| damps them.
_DAMPING = 0.6
# Sweeps have failed if so many in a row do not halve the change, or if there have been so many in all.
_PATIENCE, _MOST_SWEEPS = 20, 400
# The last answer is a good start if the nonlinearity has changed by a factor between these.
_NEAR = (0.3, 1.6)


class _Diverged(Exception):
    pass


def solve(balance: Balance, kept: list[Cells], last: Balance | None) -> None:
    """Find the balance's wave, from that of the `last` one if it is near, or raise NoSteadyState."""
    choice = HarmonicChoice(balance, kept)
    if last is not None and len(last.wave.fields) > balance.drive.count and not balance.problem.is_linear:
        with suppress(_Diverged, NoSteadyState):
            balance.damping = last.damping
            if last.root is not balance.root:
                choice.add(len(last.wave.fields), last.spectrum(), last.wave)
                choice.add_next(last.spectrum(), balance.tolerance)
            else:
                _scale_from(balance, last)
            if balance.wave.fields:
                _settle(balance, choice, balance.goal, may_drop=True)
                return
    balance.wave, balance.strength, balance.damping = Wave([], []), 0.0, 0.0
    choice.add(balance.drive.count)
    if balance.problem.is_linear or not balance.wave.peaks().any():
        solver = balance.root.helmholtz(balance.harmonic(1))
        balance.change = 0.0 if solver.is_direct else solver.unsettled or balance.goal
    else:
        _raise_the_nonlinearity(balance, choice)


def resume(balance: Balance) -> None:
    """Solve again after a small change of the medium, with the same harmonics on the same cells."""
    fields, balance.sweeps = list(balance.wave.fields), 0
    try:
        if balance.problem.is_linear:
            balance.solve_each(range(1, len(fields) + 1), balance.goal)
        else:
            _converges_as_it_is(balance, None, balance.goal, may_drop=False)
    except (_Diverged, NoSteadyState):
        balance.wave.fields[:] = fields
        raise refusals.no_convergence(balance.case, balance.wave, 0.0) from None


def _scale_from(balance: Balance, last: Balance) -> None:
    """Take over another wave on the same cells, scaled as a weak wave would be, if it is near enough."""
    gain, theirs, ours = balance.drive.times_that_of(last.drive), last.problem.nodal_k, balance.problem.nodal_k
    # The harmonics' boxes were chosen to hold the probes and the receivers.
    listens_alike = np.array_equal(listening_places(balance.case), listening_places(last.case))
    if gain is None or last.problem.is_linear or not listens_alike:
        return
    # They were also chosen for the axes along which the medium varies.
    has_own_cells = derived.has_cells_for_each_harmonic(balance.case)
    if has_own_cells and derived.varying_axes(balance.case) != derived.varying_axes(last.case):
        return
    gain *= last.harmonic(1).zeta / balance.harmonic(1).zeta
    growth = np.vdot(theirs, ours) / np.vdot(theirs, theirs) * gain * last.harmonic(2).zeta / balance.harmonic(2).zeta
    if not _NEAR[0] < abs(growth) < _NEAR[1]:
        return
    # The harmonics of a strong wave grow more slowly than those of a weak one.
    growth /= max(abs(growth), 1) ** 0.5
    fields = [field * balance.root.dtype(gain * growth**power) for power, field in enumerate(last.wave.fields)]
    balance.wave, balance.errors = Wave(list(last.wave.cells), fields), list(last.errors)
    for cells in balance.wave.cells:
        cells.use(balance.problem)


def _raise_the_nonlinearity(balance: Balance, choice: HarmonicChoice) -> None:
    """Go from the linear wave to the whole of k, in steps that are small enough for the sweeps to converge."""
    driven, balance.strength = balance.drive.count, 1.0
    choice.add(next(count for count in COUNTS if count >= 2 * driven))
    peaks, fields = balance.wave.peaks(), balance.wave.fields
    distortion = max(peaks[driven:].max() / peaks[:driven].max(), 1e-300)
    balance.strength = min(1.0, _FIRST_DISTORTION / distortion)
    fields[driven:] = [balance.strength * field for field in fields[driven:]]
    # It is rounded, so that a small change of the case keeps the factors.
    damping = float(2 ** np.round(np.log2(_DAMPING * np.abs(balance.problem.nodal_k).max() * peaks[:driven].sum())))
    # On a line a wave steepens all the way, so it needs the damping sooner.
    if distortion > _FIRST_DISTORTION / (2 if balance.problem.domain.dimension == 1 else 1):
        balance.damping = damping
    reached, saved, growth = 0.0, balance.wave.first(driven), _GROWTH
    while reached < 1:
        try:
            _settle(balance, choice, balance.goal if balance.strength == 1 else ROUGH / 10)
        except _Diverged:
            balance.wave, balance.damping, growth = saved.first(), damping, growth**0.5
            if growth < _LEAST_GROWTH:
                raise refusals.no_convergence(balance.case, balance.wave, reached) from None
        else:
            reached, saved = balance.strength, balance.wave.first()
            if reached < 1:
                refusals.check_for_a_shock(balance.case, balance.wave, reached, choice.most)
        balance.strength = min(1.0, reached * growth if reached else balance.strength / 2)


def _settle(balance: Balance, choice: HarmonicChoice, goal: float, may_drop: bool = False) -> None:
    """Sweep until the change is under the goal, with the harmonics that the wave asks for."""
    while not _converges_as_it_is(balance, choice, goal, may_drop):
        may_drop = False


def _converges_as_it_is(balance: Balance, choice: HarmonicChoice | None, goal: float, may_drop: bool) -> bool:
    """Sweep until the change is under the goal, and return True, or until the harmonics change, and return False."""
    mixing, best, since, balance.rough_peaks = None, np.inf, 0, None
    while balance.sweeps < _MOST_SWEEPS and since <= _PATIENCE:
        before = list(balance.wave.fields)
        spectrum = balance.sweep(max(goal, min(best, ROUGH) / 30) / 3)
        if not balance.change < 1e3:
            break
        if choice and choice.adapt(spectrum, may_drop):
            return False
        if balance.change <= goal:
            return True
        best, since = (balance.change, 0) if balance.change < best / 2 else (best, since + 1)
        if balance.change < ROUGH and balance.rough_peaks is None:
            balance.rough_peaks = spectrum.peaks
        mixing = mixing or Anderson(before, spectrum.scales())
        balance.wave.fields[:] = mixing.mixed(before, balance.wave.fields)
    raise _Diverged
