"""An exact solution's derivatives, and the data that make it solve the JMGT equation."""

import ast
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from jmgtlab.case.formula import ARITHMETIC, NORMAL, SPACE, SPACE_TIME, Formula, read_formula


def _symbolic(node: ast.expr) -> Any:
    if not Formula("", node).names & set(SPACE_TIME):
        # Constants are folded in floating point, since SymPy would expand 9**9**9 exactly.
        number = float(Formula(ast.unparse(node), node).bind(np.zeros((1, 1)), key="exact.u")(0.0)[0])
        return sympy.Integer(number) if number.is_integer() and abs(number) < 100 else sympy.Float(number, 17)
    match node:
        case ast.Name():
            return sympy.Symbol(node.id)
        case ast.BinOp():
            return ARITHMETIC[type(node.op)](_symbolic(node.left), _symbolic(node.right))
        case ast.UnaryOp():
            return ARITHMETIC[type(node.op)](_symbolic(node.operand))
        case ast.Call(func=ast.Name(id=name)):
            return getattr(sympy, name)(_symbolic(node.args[0]))
    raise AssertionError("an exact solution is validated to be smooth")


def _formula(expression: Any) -> Formula:
    text = str(expression.replace(lambda e: e in (sympy.zoo, sympy.oo, sympy.nan, sympy.I), _undefined))
    return Formula(text, ast.parse(text, mode="eval").body)


def _undefined(_: Any) -> Any:
    return sympy.log(-1, evaluate=False)


class ExactSolution:
    def __init__(self, text: str, dimension: int, axisymmetric: bool) -> None:
        self._u = _symbolic(read_formula(text).tree)
        self._space = sympy.symbols(SPACE[:dimension])
        self._t = sympy.Symbol("t")
        self._axisymmetric = axisymmetric

    def derivative(self, order: int) -> Formula:
        """∂_t^order u."""
        return _formula(self._u.diff(self._t, order))

    def gradient(self, order: int) -> list[Formula]:
        """∇ ∂_t^order u."""
        return [_formula(self._u.diff(self._t, order).diff(x)) for x in self._space]

    def data(self, tau: float, c: float, b: float) -> dict[str, Formula]:
        """f = f_linear + k f_nonlinear, and g_abs and g_N."""
        u, t = self._u, self._t
        tau, c, b = (sympy.Float(value, 17) for value in (tau, c, b))
        z = u + tau * u.diff(t)
        potential = c**2 * z + b * u.diff(t)
        laplacian = sum(potential.diff(x, 2) for x in self._space)
        if self._axisymmetric:
            laplacian += potential.diff(self._space[1]) / self._space[1]
        flux = sum(sympy.Symbol(n) * potential.diff(x) for n, x in zip(NORMAL, self._space, strict=False))
        return {
            "f_linear": _formula(z.diff(t, 2) - laplacian),
            "f_nonlinear": _formula((u * u.diff(t)).diff(t)),
            "g_abs": _formula(c * z.diff(t) + flux),
            "g_N": _formula(flux),
        }


exact_solution = lru_cache(maxsize=16)(ExactSolution)
