"""The tables that state a loss with a memory."""

from typing import Annotated

from pydantic import Field

from jmgtlab.syntax.table import Duration, NonNegative, Number, Table, quantity


class Relaxation(Table):
    """One entry of a material's `relaxations`, which adds −iωb/(1 − iωτ) to c².

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(relaxations=[{"tau": "4 us", "b": 3.6e-4}]).medium.relaxations[0].tau
    4e-06
    """

    tau: Duration
    """The relaxation time in s. It is required."""
    b: Annotated[float, quantity("m^2/s"), NonNegative]
    """The diffusivity of this relaxation in m²/s, which is 0 or more. It is required."""


class Fractional(Table):
    """A material's `fractional` loss bΔ∂_t^α z, with Caputo's derivative and z = u + τu_t. It adds b(−iω)^α to c².

    Examples
    --------
    >>> medium = {"c": 1, "fractional": {"b": 0.01, "order": 0.5}}
    >>> jl.Case(geometry={"shape": "interval", "length": 1}, medium=medium).medium.fractional.order
    0.5
    """

    b: Annotated[Number, NonNegative]
    """The coefficient of the loss, as a plain number in m²/s^(2−α). It is required."""
    order: Annotated[Number, Field(gt=0, le=1)]
    """The order α of the derivative, which is above 0 and at most 1. It is required."""
