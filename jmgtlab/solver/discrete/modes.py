"""The public `modes`, which imports the solver itself only when it is called."""

from numbers import Integral

import numpy as np
import xarray as xr

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError, JmgtlabWarning


def _normalised(shape: np.ndarray) -> np.ndarray:
    """Return the complex shape times the number that makes its largest value 1."""
    # Of two equal peaks the first is taken, so that round-off does not choose the sign.
    sizes = np.abs(shape)
    return shape / shape[np.argmax(sizes > (1 - 1e-9) * sizes.max())]


def modes(case: Case, count: int = 6) -> xr.Dataset:
    """Return the lowest modes of a case's semi-discrete equation, in which the pressure is Re(v exp(s t)).

    The equation is that of `operators`, with no load. So k plays no part, and `equation.term` is linearised about rest.
    The oscillating modes come first, in the order of |s|. A pair of complex conjugates counts as one mode, and an s
    with several shapes is listed once for each. The constant pressure between rigid walls is left out, and so is each
    shape's real root.

    Suppose that b/c² is the same everywhere, and that there is no absorbing side and no `equation.term`. The shapes are
    then the `count` lowest eigenfunctions of −Δ, and for the eigenvalue λ, s solves τs³ + s² + (b + τc²)λs + c²λ = 0. A
    shape that is too strongly damped to oscillate comes last, with its slowest decay and a frequency of 0. In any other
    case only oscillating modes are sought, and one that grows or decays at a rate above its angular frequency may be
    missed. An absorbing side also has strongly damped modes that belong to the mesh, and move as it is refined.

    Parameters
    ----------
    case : Case
        A case that states its mesh, q and a `t_end`, and not an accuracy. The modes do not depend on `t_end`. A
        negative b needs `guards = false`.
    count : int, default 6
        The number of modes.

    Returns
    -------
    xarray.Dataset
        `growth_rate` and `angular_frequency`, the real and the imaginary part of s in 1/s, over `mode`, which counts
        from 0. The fields `u` and `u_imag` are the two parts of the shape v, whose largest value at a node is 1.
        ``jl.views.picture(modes.sel(mode=0))`` draws one.

    Raises
    ------
    CaseError
        If `operators` refuses the case, or it has fewer modes than `count`.

    Examples
    --------
    >>> line, medium = {"shape": "interval", "length": 1}, {"c": 1, "tau": 0.1, "b": 0.02}
    >>> numerics = {"q": 4, "n": 8, "t_end": 1, "scheme": "newmark"}
    >>> case = jl.Case(geometry=line, medium=medium, boundaries={"default": "rigid"}, numerics=numerics)
    >>> lowest = jl.modes(case, count=2).sel(mode=0)
    >>> round(float(lowest.growth_rate), 5), round(float(lowest.angular_frequency), 5)
    (-0.09119, 3.16933)
    """
    from jmgtlab.recording.dataset import DatasetBuilder
    from jmgtlab.recording.storing import storing_of
    from jmgtlab.solver.discrete.matrices import Operators, discretised
    from jmgtlab.solver.discrete.spectrum import spectrum
    from jmgtlab.solver.process_state import warn

    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise CaseError(f"count: must be a whole number of at least 1, and is {count!r}.")
    with discretised(case) as problem:
        ops = Operators(problem)
        found = spectrum(ops, int(count), problem.crossing_time, problem.uniform_viscous_time)
        shapes = np.array([ops.at_nodes(_normalised(shape)) for shape in found.shapes.T])
        storing = storing_of(problem)
        recorded = {
            "mode": (("mode",), np.arange(count)),
            "growth_rate": (("mode",), found.exponents.real),
            "angular_frequency": (("mode",), found.exponents.imag),
            "u": storing.field(shapes.real, "mode"),
            "u_imag": storing.field(shapes.imag, "mode"),
        }
        facts = {"h_max": problem.domain.h_max, "unknowns": len(ops.nodes), "penalty": ops.penalty}
        dataset = DatasetBuilder(problem).build(recorded, facts)
    if found.diverges:
        warn(
            "This case also has a mode that grows without oscillating, which is not among those returned. Its "
            "stiffness is negative: check equation.term, the Robin coefficient and the penalty.",
            JmgtlabWarning,
        )
    return dataset
