"""Initial data, forcing terms and exact solutions."""

import json
import tomllib
from collections.abc import Mapping
from hashlib import sha256
from typing import Annotated

from pydantic import field_validator

from jmgtlab.case.maps.fields import as_field, or_field
from jmgtlab.case.maps.reading import ByReference
from jmgtlab.case.maps.sampled import Sampled
from jmgtlab.case.schemes import EXPLICIT
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.formula import NORMAL, SMOOTH_FUNCTIONS, SPACE_TIME, is_smooth, read_formula
from jmgtlab.syntax.table import Flag, Table, quantity_or_formula

_BoundaryData = Annotated[float | str, quantity_or_formula("", SPACE_TIME + NORMAL)]


def is_result(value: object) -> bool:
    return hasattr(value, "data_vars") and "case" in getattr(value, "attrs", ())


def fact_of(result: RawValue, name: str) -> RawValue:
    """Return a result's attribute, or None. A run that is selected from a sweep holds it as a variable."""
    return result[name].values.flat[-1] if name in result.variables else result.attrs.get(name)


def tables_of(result: RawValue) -> dict[str, RawValue]:
    """Return the tables of the case that a result solved."""
    return tomllib.loads(fact_of(result, "case_text") or result.attrs["case"])


def equation_digest(tables: Mapping[str, RawValue]) -> str:
    """Return a digest that two cases share if their tables state the same equation within the domain."""
    text = json.dumps([tables.get(name) for name in ("medium", "regions", "forcing")], sort_keys=True)
    return sha256(text.encode()).hexdigest()[:16]


def _noted(field: object, **notes: object) -> Sampled:
    assert isinstance(field, Sampled)
    return Sampled(field.voxels, field.origin.model_copy(update=notes))


def _last_state(result: RawValue) -> dict[str, object]:
    """Return the fields of a result's last snapshot, or raise ValueError if a run cannot go on from them."""
    if "u" not in result or not result["u"].size:
        raise ValueError("this result has no snapshot of the pressure. Solve it again with record.snapshots = 1.")
    if "u_t" not in result:
        raise ValueError(
            'a run goes on from u_t too, and this result did not record it. Solve it again with record.fields = ["u", '
            '"u_t", "u_tt"]. To start from its pressure at rest, give initial={"u": ds.u.isel(time=-1)}.'
        )
    last = result.isel(time=-1, missing_dims="ignore")
    state: dict[str, object] = {name: last[name] for name in Initial.model_fields if name in last}
    if "u_tt" not in state:
        state["u"] = _noted(as_field(state["u"], "Pa"), lacks_u_tt=True)
    # Only at the very start does the explicit scheme record u_t itself, and not a centred difference.
    if fact_of(last, "scheme") == EXPLICIT.name and fact_of(last, "time") != 0:
        step, equation = float(fact_of(last, "dt")), equation_digest(tables_of(last))
        state["u_t"] = _noted(as_field(state["u_t"], "Pa/s"), centred_step=step, equation=equation)
    return state


class Initial(Table):
    """The table `[initial]` gives the pressure and its time derivatives at t = 0.

    Each key is a quantity, a formula in x, y and z in SI units, a SymPy expression, a Python function of the
    coordinates, a DataArray, an image file, or a field of an earlier result. A whole result may stand for the table,
    and the run then goes on from its last snapshot.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(initial={"u": "2 kPa"}).initial.u
    2000.0
    >>> case.replace(initial={"u": lambda x: np.sin(500 * x)}).initial.u
    'sin(500 * x)'
    """

    u: Annotated[float | str, quantity_or_formula("Pa"), or_field("Pa"), ByReference] = 0.0
    """The pressure at t = 0, in Pa. If it is left out, it is 0."""
    u_t: Annotated[float | str, quantity_or_formula("Pa/s"), or_field("Pa/s"), ByReference] = 0.0
    """The first time derivative of the pressure at t = 0, in Pa/s. If it is left out, it is 0."""
    u_tt: Annotated[float | str, quantity_or_formula("Pa/s^2"), or_field("Pa/s^2"), ByReference] = 0.0
    """The second time derivative of the pressure at t = 0, in Pa/s². It is used only when τ > 0, since at τ = 0 the
    equation sets it. If it is left out, it is 0."""

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        return _last_state(stated) if is_result(stated) else stated


def sampled_fields(initial: Initial) -> dict[str, Sampled]:
    """Return the fields that are known by samples, by their keys, such as "initial.u"."""
    return {f"initial.{key}": value for key, value in initial if isinstance(value, Sampled)}


class Forcing(Table):
    """The table `[forcing]` gives the right-hand sides of the equation and of its boundary conditions.

    Each key is a number, or a formula in x, y, z and t, in SI units. On a boundary, a formula may also use the
    components nx, ny and nz of the outward normal. Below, ∂_n is the derivative along that normal, and z_τ is u + τ
    u_t.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(forcing={"f": "1e15 * sin(1e6*t)"}).forcing.f
    '1e15 * sin(1e6*t)'
    """

    f: Annotated[float | str, quantity_or_formula("Pa/s^2")] = 0.0
    """The right-hand side of the equation, in Pa/s². If it is left out, it is 0."""
    g_abs: _BoundaryData = 0.0
    """The value of c ∂_t z_τ + ∂_n(c² z_τ + b u_t) on an absorbing boundary, in Pa m/s². If it is left out, it is 0."""
    g_N: _BoundaryData = 0.0
    """The value of ∂_n(c² z_τ + b u_t) on a Neumann boundary, in Pa m/s². If it is left out, it is 0."""
    g_D: Annotated[float | str, quantity_or_formula("Pa", SPACE_TIME + NORMAL)] = 0.0
    """The value of u on a pressure-release boundary, in Pa. If it is left out, it is 0."""
    g_R: _BoundaryData = 0.0
    """The value of (∂_n + γ)(c² z_τ + b u_t) on a Robin boundary, in Pa m/s². If it is left out, it is 0."""


class Exact(Table):
    """The table `[exact]` gives a known solution to measure errors against.

    Examples
    --------
    >>> case = jl.cases.manufactured("sin(4*pi*x) * exp(-t)", dimension=1)
    >>> case.exact.u, case.exact.manufactured
    ('sin(4*pi*x) * exp(-t)', True)
    """

    u: str
    """The exact pressure in Pa, as a formula in x, y, z and t. It is differentiated, so it may use only arithmetic,
    powers and smooth functions. It is required."""
    manufactured: Flag = False
    """With `true`, the lab derives the forcing, the boundary data and the initial data for which u solves the equation.
    Even a rigid wall then gets u's own flux. If it is left out, u is only compared with the result."""

    @field_validator("u")
    @classmethod
    def _smooth(cls, text: str) -> str:
        if not is_smooth(read_formula(text, SPACE_TIME, smooth=True)):
            raise ValueError(
                f"an exact solution is differentiated: use only arithmetic and {', '.join(SMOOTH_FUNCTIONS)}."
            )
        return text
