"""The public `operators`, which imports the solver itself only when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jmgtlab.case.model import Case

if TYPE_CHECKING:
    from jmgtlab.solver.discrete.matrices import Operators


def operators(case: Case) -> Operators:
    """Return the matrices, the load and the initial data of a case's semi-discrete equation.

    With z = u + τ u_t, the equation is ``M z_tt + C z_t + A z + B u_t = F``. It is divided by ρc², so M is the mass
    matrix divided by ρc², A is the form of −∇·(∇u/ρ), and the eigenvalues of (A, M) are ω². It is linearised about
    rest, so k plays no part. The matrices follow the case's method, penalty, boundaries and cells. If no penalty is
    stated, they have the default of the scheme that would run the case. Everything is a copy, so you can change it
    without spoiling a later run.

    Parameters
    ----------
    case : Case
        A case that states its mesh and q, and not an accuracy.

    Returns
    -------
    Operators
        An object with these attributes. Each matrix is a `scipy.sparse.csr_array`, and is 0 if the case lacks its term.

        - `mass`, `stiffness`, `viscous` and `absorbing` are M, A, B and C.
        - `layer_damping` and `layer_stiffness` act on z_t and on z, and are added on the left by an absorbing layer.
        - `term` holds three matrices that act on u, u_t and u_tt, and are added on the left by `equation.term`.
        - `load(time, dt=None)` returns F. With `dt`, a source's derivative is the difference that such a step takes.
        - `initial` holds u, u_t and u_tt at t = 0, as (3, unknown). `tau` is τ, and `penalty` is the one that was used.
        - `nodes` holds the unknowns' coordinates, as (unknown, axis).
        - `space` is the discontinuous `dolfinx.fem.FunctionSpace`, and `embedding` the matrix from the unknowns to its
          own. That is the identity unless the method is "conforming", whose unknowns are the free continuous ones.
        - `field(vector)` returns a vector laid out as a result's fields are.

    Raises
    ------
    CaseError
        If the case asks for an accuracy, has relaxations, or has a term that depends on t or has no derivative at rest.
        It is also raised if the matrices do not fit in memory, and on several MPI ranks.

    Examples
    --------
    The mass matrix sums to the integral of 1/(ρc²).

    >>> line, numerics = {"shape": "interval", "length": 1}, {"q": 2, "n": 4, "t_end": 1, "scheme": "newmark"}
    >>> ops = jl.operators(jl.Case(geometry=line, medium={"c": 2, "rho": 1}, numerics=numerics))
    >>> ops.mass.shape, round(float(ops.mass.sum()), 12)
    ((12, 12), 0.25)
    """
    from jmgtlab.solver.discrete.matrices import Operators, discretised

    with discretised(case) as problem:
        return Operators(problem)
