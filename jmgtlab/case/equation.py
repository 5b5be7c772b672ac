"""A term of one's own, which is added to the equation. It stays text, and nothing in it is executed."""

import ast
import copy
import keyword
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from jmgtlab.errors import CaseError
from jmgtlab.syntax.formula import CONSTANTS, FUNCTIONS, SPACE, SPACE_TIME, Formula, parsed, read_formula
from jmgtlab.syntax.table import Table
from jmgtlab.syntax.text import suggestion
from jmgtlab.syntax.units import to_si

# An order in time, and the axis along which u is differentiated, if there is one.
type Derivative = tuple[int, int | None]

UNKNOWNS: dict[str, Derivative] = {"u": (0, None), "u_t": (1, None), "u_tt": (2, None)} | {
    name: (order, axis)
    for axis, x in enumerate(SPACE)
    for name, order in ((f"u_{x}", 0), (f"u_{x}t", 1), (f"u_t{x}", 1))
}
# The terms that a formula may use by name.
READY_MADE = {"kuznetsov": "-2*kappa*u_t*u_tt - 2*sigma*(u_x*u_xt + u_y*u_yt + u_z*u_zt)"}
_TAKEN = {*UNKNOWNS, *READY_MADE, *SPACE_TIME, *CONSTANTS, *FUNCTIONS}


def _spelled(name: object) -> str:
    """Return a parameter's name as a formula reads it."""
    return unicodedata.normalize("NFKC", str(name)).strip().lower()


def _parameters(stated: object) -> dict[str, float]:
    if not isinstance(stated, Mapping):
        raise ValueError("must be a table of names and numbers, such as { kappa = 0.5 }.")
    found: dict[str, float] = {}
    for written, value in stated.items():
        name = _spelled(written)
        if not name.isidentifier():
            raise ValueError(f"'{name[:60]}' is no name. Use letters, digits and _, and start with a letter.")
        if name in _TAKEN or keyword.iskeyword(name):
            raise ValueError(f"'{name}' has another meaning in a formula. Give it another name, such as {name}_0.")
        if name in found:
            raise ValueError(f"'{name}' is given twice, since capitals make no difference. Rename one.")
        try:
            found[name] = to_si(value, "")
        except ValueError as error:
            raise ValueError(f"{name}: {error} A parameter is a bare number in SI units.") from None
    return found


class _Substitution(ast.NodeTransformer):
    def __init__(self, trees: Mapping[str, ast.expr]) -> None:
        self._trees = trees

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._trees.get(node.id, node)


def substituted(formula: Formula, trees: Mapping[str, ast.expr]) -> Formula:
    """Return the formula with a subtree in place of each of these names."""
    return Formula(formula.text, _Substitution(trees).visit(copy.deepcopy(formula.tree)))


def _degree(node: ast.AST) -> float:
    """Return a subtree's degree as a polynomial in u and its derivatives, or infinity if it is none."""
    degrees = [_degree(child) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    match node:
        case ast.Name():
            return node.id in UNKNOWNS
        case ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
            return max(degrees)
        case ast.BinOp(op=ast.Mult()):
            return sum(degrees)
        case ast.BinOp(op=ast.Div()) if not degrees[1]:
            return degrees[0]
    return math.inf if any(degrees) else 0


class Equation(Table):
    """The table `[equation]` adds a term of your own to the left side of the equation.

    A slope along an axis that the domain lacks is 0.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> damped = case.replace(equation={"term": "gamma*u_t", "parameters": {"gamma": 1e4}})
    >>> damped.replace(**{"equation.parameters.gamma": 2e4}).equation.parameters
    {'gamma': 20000.0}
    """

    term: str
    """The term, which is required, as a formula in SI units. It may use u, u_t and u_tt, the slopes u_x, u_y and u_z,
    their rates u_xt, u_yt and u_zt, the coordinates, t, and the parameters. The name `kuznetsov` stands for −2 kappa
    u_t u_tt − 2 sigma ∇u·∇u_t."""
    parameters: Annotated[dict[str, float], BeforeValidator(_parameters)] = {}  # noqa: RUF012
    """The numbers that the term names, in SI units, such as `{ gamma = 1e4 }`. You change or sweep one as
    `"equation.parameters.gamma"`. Leave it out if the term names none."""

    def __hash__(self) -> int:
        return hash((self.term, frozenset(self.parameters.items())))

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            self._check_names()
            names = self.formula.names
        except CaseError as error:
            raise ValueError(f"term: {error}") from None
        if "floor" in names:
            raise ValueError("term: floor has no derivative that Newton's method could use. Write it with where.")
        if not names & UNKNOWNS.keys():
            raise ValueError("term: it does not depend on u. State it as forcing.f, with the other sign.")
        return self

    def _check_names(self) -> None:
        """Raise CaseError for a name that the term cannot have, with the mend that suits that name."""
        nodes = list(ast.walk(parsed(self.term)))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        for name in (node.id.lower() for node in nodes if isinstance(node, ast.Name) and node not in called):
            if name in READY_MADE:
                needed = [each for each in re.findall(r"[a-z_]+", READY_MADE[name]) if each not in UNKNOWNS]
                if missing := [each for each in needed if each not in self.parameters]:
                    raise CaseError(f"{name} needs the parameters {' and '.join(needed)}. Add {' and '.join(missing)}.")
            elif re.fullmatch("u_[xyzt]+", name) and name not in UNKNOWNS:
                raise CaseError(f"{name} is too high a derivative. A term may go up to u_tt, u_x and u_xt.")
            elif name not in _TAKEN and name not in self.parameters:
                known = [*self.parameters, *READY_MADE, *UNKNOWNS, *SPACE_TIME]
                raise CaseError(f"'{name[:60]}' is not known. {suggestion(name, known)} Or add it to the parameters.")

    @property
    def is_linear(self) -> bool:
        """Whether the term is plainly linear in u and its derivatives."""
        return _degree(self.formula.tree) <= 1

    @property
    def formula(self) -> Formula:
        """The term, with any ready-made part written out."""
        stated = read_formula(self.term, (*UNKNOWNS, *SPACE_TIME, *self.parameters, *READY_MADE))
        return substituted(stated, {name: parsed(text) for name, text in READY_MADE.items()})
