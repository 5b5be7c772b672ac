"""The public `estimate` of a case's time and memory, which imports the solver itself only when it is called."""

import math

from jmgtlab.case import derived
from jmgtlab.case.model import Case, require_case
from jmgtlab.case.printing import units_of
from jmgtlab.solver import estimate as rules
from jmgtlab.solver import schemes
from jmgtlab.solver.accuracy.first_guess import crossing_time, first_guess, frequencies
from jmgtlab.solver.size import Size
from jmgtlab.solver.sizing import sizing_of
from jmgtlab.syntax.sheet import Printed, Sheet
from jmgtlab.syntax.units import pretty, roughly
from jmgtlab.system.machine import cores, memory_limit

# A larger case is not set up to measure its step, since that would itself be a wait.
_MOST_SET_UP = 5e5
# Setting up and building the result take this long for each unknown.
_OVERHEAD_SECONDS = 2e-6
# A search's pilots cost `_PILOTS` first runs. Its check is `_FINER_BY` times finer if the run is quick, and else is
# coarser and costs `_COARSER_CHECK` first runs.
_PILOTS, _FINER_BY, _COARSER_CHECK = 3.0, 1.35, 0.5
# A steady state's pilots and its finer run cost so many first runs.
_STEADY_SEARCH = 2.5


class Cost(Printed, dict[str, float]):
    """A dict of `seconds`, `unknowns`, `steps` and `memory` (in bytes) that prints as a table."""

    def __init__(self, numbers: dict[str, float], settings: str, notes: list[str]) -> None:
        super().__init__(numbers)
        self._settings, self._notes = settings, notes

    def _sheet(self) -> Sheet:
        rows = [
            ("time", f"{roughly(self['seconds'])} on {cores()} core{'s' * (cores() > 1)}"),
            ("memory", f"{_gigabytes(self['memory'])} of {_gigabytes(memory_limit())}"),
            ("unknowns", f"{self['unknowns']:,}"),
            *[("steps", f"{self['steps']:,}")] * bool(self["steps"]),
            ("settings", self._settings),
        ]
        return Sheet("Estimated cost", rows, notes=self._notes)


def estimate(case: Case) -> Cost:
    """Estimate the time and the memory that `solve` will take for a case.

    The time is good to a factor of two or three. It includes the extra run that an array's `correction` needs. If the
    case asks for an accuracy, the time also includes the trial runs and one check, while the other numbers describe
    only the first run.

    Parameters
    ----------
    case : Case
        The case whose cost is wanted. It is not solved.

    Returns
    -------
    dict
        The wall time `seconds`, the numbers of `unknowns` and of time `steps`, and the `memory` in bytes. It prints
        as a table. A steady state takes no steps, and its `unknowns` are those of the fundamental.

    Raises
    ------
    CaseError
        If `case` is not a `Case`, or cannot be set up as stated.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500},
    ...                source={"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
    ...                numerics={"q": 4, "h": "0.4 mm", "t_end": "10 us"})
    >>> cost = jl.estimate(case)
    >>> cost["unknowns"]  # 15 cells of 5 nodes
    75
    """
    require_case(case)
    with units_of(case):
        return _cost(case)


def _cost(case: Case) -> Cost:
    first = _first_run(case)
    size, scheme, steps = _planned(first)
    on_one_core = max(steps, 1) * scheme.step_seconds(first, size)
    speed_up = rules.speed_up(size.unknowns, 1) if scheme.uses_threads else 1.0
    runs, notes = 1.0, []
    if case.numerics.accuracy is not None:
        runs += _STEADY_SEARCH if case.numerics.is_steady else _PILOTS + _check_in_runs(size.dimension, on_one_core)
        notes.append(
            f"These are the first settings for an accuracy of {100 * case.numerics.accuracy:g} %. The time counts "
            "pilots and one check. "
            + ("Echoes" if derived.is_linear(case) else "Echoes or strong harmonics")
            + " may call for several times as much."
        )
    if case.numerics.is_steady and not derived.is_linear(case):
        notes.append(
            "Only the solve tells how many harmonics the wave has. A weak one may take a tenth of this time, and a "
            "strong one ten times the time and the memory."
        )
    if corrections := sum(bool(source.correction) for source in case.sources):
        runs += corrections
        notes.append("The time counts a run from the focus, for each source's correction.")
    memory = rules.memory_bytes(first, size, scheme, steps)
    if memory > memory_limit():
        notes.append("It does not fit in this machine's memory. Coarsen it, or shrink the domain.")
    seconds = runs * (on_one_core / speed_up + _OVERHEAD_SECONDS * size.unknowns)
    numbers = {"seconds": seconds, "unknowns": round(size.unknowns), "steps": steps, "memory": round(memory)}
    return Cost(numbers, f"{_settings(first)}, {scheme.name}", notes)


def _first_run(case: Case) -> Case:
    """Return the case of the first run, which is `case` itself unless it asks for an accuracy.

    With an accuracy it is the first guess with its absorbing layer. Without a stated end, that lasts until the wave
    has crossed the domain and settled.
    """
    if case.numerics.accuracy is None:
        return case
    from jmgtlab.solver.accuracy.boundary import first_layer, is_line

    guess = first_guess(case)
    if case.numerics.t_end is None:
        period = 1 / min([frequencies(case)[0], *derived.frequencies(case)])
        rise = max((each.start + (each.duration or each.ramp_cycles * period) for each in case.sources), default=0.0)
        guess = guess.replace(t_end=max([rise + 1.2 * crossing_time(case) + 3 * period, *(case.record.times or ())]))
    layer = None if is_line(case) else first_layer(case, guess)
    return layer.on(guess) if layer else guess


def _planned(case: Case) -> tuple[Size, schemes.Solver, int]:
    """Return a run's size, scheme and steps, by setting the problem up unless it is too large for that."""
    solver = schemes.solver_of(case)
    takes_steps = isinstance(solver, schemes.Scheme)
    if case.geometry.shape != "file" and (size := rules.size_of(case)).unknowns > _MOST_SET_UP:
        return _guessed(case, size) if takes_steps else (size, solver, 0)
    from jmgtlab.fem.problem import Problem
    from jmgtlab.solver.expected_wave import expected_wave
    from jmgtlab.solver.plan import make_plan
    from jmgtlab.solver.process_state import solver_threads

    with solver_threads():
        problem = Problem(case)
        if not takes_steps:
            return Size.of(problem), solver, 0
        plan = make_plan(problem, expected_wave(problem))
    return Size.of(problem), plan.scheme, plan.steps


def _guessed(case: Case, size: Size) -> tuple[Size, schemes.Solver, int]:
    """Return a run's size, scheme and steps by rules of thumb, without making its mesh."""
    numerics, speed = case.numerics, rules.fastest_speed(case)
    finest = min((part.h for part in derived.finer_parts(case) if part.h), default=math.inf)
    stable = rules.explicit_step(case.replace(h=finest) if finest < (numerics.h or 0) else case)
    stated = numerics.stated_steps(sizing_of(case).longest_edge(), speed)
    steps = stated or math.ceil(numerics.end / min(stable, numerics.max_dt or math.inf))
    is_unstable = numerics.scheme == "auto" and numerics.end / steps > 1.5 * stable
    return size, schemes.IMPLICIT if is_unstable else schemes.stated(case), steps


def _check_in_runs(dimension: int, seconds: float) -> float:
    """Return the cost of an accuracy's check, as a multiple of a first run that takes `seconds`."""
    from jmgtlab.solver.accuracy.stages import QUICK_SECONDS

    return _FINER_BY ** (dimension + 1) if seconds <= QUICK_SECONDS else _COARSER_CHECK


def _settings(case: Case) -> str:
    numerics = case.numerics
    cells = [f"h = {pretty(numerics.h, 'm')}"] if numerics.h else [f"n = {numerics.n}"] * bool(numerics.n)
    end = [] if numerics.is_steady else [f"t_end = {pretty(numerics.end, 's')}"]
    return ", ".join([f"q = {numerics.q}", *cells, *end])


def _gigabytes(count: float) -> str:
    return f"{float(f'{count / 1e9:.2g}'):,g} GB"
