"""These functions return the paper's two experiments, the ITRUSST benchmarks, and cases drawn at random."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING

from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.syntax.text import fold, suggestion

if TYPE_CHECKING:
    from jmgtlab.studies.drawn.truth import Drawn

__all__ = ["drawn", "focused_ultrasound", "itrusst", "manufactured"]

_ULTRASOUND_NUMERICS: dict[str, dict[str, object]] = {
    "resolved": {"q": 3, "h": 1e-3},
    "paper": {"q": 1, "h": 0.425e-3, "scheme": "newmark", "cfl": 0.8},
}


def focused_ultrasound(preset: str = "resolved", **changes: object) -> Case:
    """Return the paper's arc transducer, which radiates 0.5 MHz into two nonlinear layers.

    The paper does not state ρ, the aperture or the time step, so they are inferred. The nonlinearity keeps the paper's
    sign: k = β/(ρc²).

    Parameters
    ----------
    preset : {"resolved", "paper"}, optional
        The default, "resolved", is within 2 % of a converged run. The preset "paper" has the paper's scheme and its
        finest mesh, which is far from converged.
    **changes : object
        Keys to change, as for `Case.replace`.

    Returns
    -------
    Case
        The 2D case, with one probe near the focus.

    Raises
    ------
    CaseError
        If the preset is unknown, or a change is not valid.

    Examples
    --------
    >>> case = jl.cases.focused_ultrasound("paper", tau="1 us")
    >>> case.numerics.scheme, case.medium.tau
    ('newmark', 1e-06)
    """
    if fold(preset) not in _ULTRASOUND_NUMERICS:
        raise CaseError(f"unknown preset '{preset}'. {suggestion(preset, _ULTRASOUND_NUMERICS)}")
    c, rho = 1500.0, 1000.0
    return Case(
        geometry={"shape": "arc", "length": 0.064, "width": 0.048, "aperture": 0.03, "depth": 0.0026},
        medium={"c": c, "rho": rho, "b": 4e-6, "tau": 1e-8, "k": 0},
        regions=[{"x": [0.005, 0.02], "k": 6.25 / (rho * c**2)}, {"x": [0.02, 0.064], "k": 4.5 / (rho * c**2)}],
        source={"frequency": 5e5, "normal_gradient": 1.5e9},
        numerics={"t_end": 62e-6, **_ULTRASOUND_NUMERICS[fold(preset)]},
        record={"snapshots": 21, "probes": [[0.0344, 0]]},
    ).replace(**changes)


def manufactured(u: str | None = None, *, dimension: int = 2, **changes: object) -> Case:
    """Return a case with a solution of your choice, from which the forcing and all other data are derived.

    The defaults fit the paper's Figures 1 and 2. The paper does not state the meshes, the time step or the face size
    h_F, so they are inferred.

    Parameters
    ----------
    u : str, optional
        The solution, as a formula in the coordinates and t. The default is sin 4πx sin 4πy cos t, with one sine for
        each dimension.
    dimension : {1, 2, 3}, optional
        The dimension of the domain (0, 1/4)^dimension, which is 2 by default.
    **changes : object
        Keys or tables to change, as for `Case.replace`, such as `equation`, `method`, `boundaries` or `geometry`. The
        data are derived for the changed case.

    Returns
    -------
    Case
        The case, whose result holds the errors against `u`.

    Raises
    ------
    CaseError
        If the dimension is not 1, 2 or 3, or the formula or a change is not valid.

    Examples
    --------
    >>> case = jl.cases.manufactured(dimension=1, q=3, n=8)
    >>> case.numerics.q, case.medium.k
    (3, 0.7)
    """
    if dimension not in (1, 2, 3):
        raise CaseError(f"dimension: must be 1, 2 or 3, and is {dimension}.")
    dimension = int(dimension)
    geometry = changes.get("geometry")
    shapes = [value for key, value in geometry.items() if fold(key) == "shape"] if isinstance(geometry, Mapping) else []
    if fold(shapes[0] if shapes else getattr(geometry, "shape", "")) == "file":
        # A mesh file is used as it is.
        changes = {"n": None, **changes}
    return Case(
        geometry={"shape": "box", "lower": [0] * dimension, "upper": [0.25] * dimension},
        medium={"c": 1, "rho": 1, "b": 0.01, "k": 0.7, "tau": 1e-6},
        exact={"u": u or " * ".join([f"sin(4*pi*{x})" for x in "xyz"[:dimension]] + ["cos(t)"]), "manufactured": True},
        numerics={"q": 1, "n": 12, "t_end": 0.5, "scheme": "newmark", "dt_scale": 0.5},
        record={"snapshots": 2},
    ).replace(**changes)


def itrusst(benchmark: int, source: str = "bowl", **changes: object) -> Case:
    """Return one of the ITRUSST benchmarks 1 to 6 for transcranial ultrasound.

    They are those of Aubry et al., JASA 152(2), 2022. `closed_forms.itrusst_axis` has their answers.

    Parameters
    ----------
    benchmark : int
        The benchmark's number: 1 is water, 2 lossy water, 3 flat bone, 4 flat layers, 5 curved bone and 6 curved
        layers.
    source : {"bowl", "disc"}, optional
        The transducer, which is the focused bowl by default.
    **changes : object
        Keys to change, as for `Case.replace`.

    Returns
    -------
    Case
        The whole benchmark, with no mirror symmetry, on a 3D grid.

    Raises
    ------
    CaseError
        If the benchmark or the source is unknown.

    Examples
    --------
    >>> case = jl.cases.itrusst(3, "disc")
    >>> case.regions[0].c
    2800.0
    """
    from jmgtlab.studies.itrusst import case_of

    return case_of(benchmark, source).replace(**changes)


def drawn(seed: int) -> "Drawn":
    """Return a random case that asks for an accuracy and has a closed form.

    Parameters
    ----------
    seed : int
        A whole number from 0 up. The same seed gives the same case. Any twelve seeds in a row cover the main kinds of
        problem.

    Returns
    -------
    family : str
        The name of the kind of problem.
    case : Case
        The case, which asks for an accuracy from 0.5 to 10 %.
    true_error : callable
        `true_error(result)` is a result's relative error against the closed form.

    Raises
    ------
    CaseError
        If the seed is negative or not a whole number.

    Examples
    --------
    >>> family, case, true_error = jl.cases.drawn(0)
    >>> family
    'layers'
    >>> error = true_error(jl.solve(case))  # doctest: +SKIP
    """
    from jmgtlab.studies.drawn.families import draw

    if not isinstance(seed, Integral) or seed < 0:
        raise CaseError(f"seed: must be a whole number from 0 up, and is {seed!r}.")
    return draw(int(seed))
