"""The medium, its regions, and the equation's coefficients in each."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from jmgtlab.case.extent import Extent
from jmgtlab.case.formula import SPACE
from jmgtlab.case.table import (
    GroupName,
    Instant,
    Length,
    NonNegative,
    Number,
    Point,
    Positive,
    Table,
    quantity,
    quantity_or_formula,
)
from jmgtlab.case.text import fold, suggestion
from jmgtlab.case.tissues import TISSUES


class Properties(Table):
    alternatives = (("b", "attenuation"), ("k", "B_over_A"))

    tissue: str | None = None
    c: Annotated[float, quantity("m/s"), Positive] | None = None
    rho: Annotated[float, quantity("kg/m^3"), Positive] | None = None
    b: Annotated[float, quantity("m^2/s"), NonNegative] | None = None
    attenuation: Annotated[float, quantity("Np/m"), NonNegative] | None = None
    k: Annotated[float | str, quantity_or_formula("1/Pa", SPACE)] | None = None
    B_over_A: Number | None = None

    @field_validator("tissue")
    @classmethod
    def _known_tissue(cls, name: str) -> str:
        if fold(name) not in TISSUES:
            raise ValueError(f"unknown tissue '{name}'. {suggestion(name, TISSUES)}")
        return fold(name)


class Medium(Properties):
    tau: Instant = 0.0
    k_scale: Number = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.c is None and self.tissue is None:
            raise ValueError("give the speed of sound c, or a tissue.")
        return self


class Region(Properties, Extent):
    """Overrides the medium within coordinate ranges, a ball, or a mesh file's physical group."""

    center: Point | None = None
    radius: Length | None = None
    group: GroupName | None = None
    h: Length | None = None

    @classmethod
    def unknown_key(cls, name: object) -> str:
        if Medium.key_named(name):
            return f"'{name}' is one number for the whole domain. Move it to [medium]."
        return super().unknown_key(name)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.center is None) != (self.radius is None):
            raise ValueError("a ball needs both center and radius.")
        if sum([bool(self.ranges), self.center is not None, self.group is not None]) != 1:
            raise ValueError("say where the region is in one way: x, y, z ranges; center and radius; or group.")
        return self

    def contains(self, points: np.ndarray) -> np.ndarray:
        if self.center is not None and self.radius is not None:
            return np.linalg.norm(points - self.center, axis=-1) <= self.radius
        return super().contains(points)


@dataclass(frozen=True)
class Material:
    """The equation's coefficients in one region. `k` is a number or a formula, before k_scale."""

    c: float
    rho: float
    b: float
    k: float | str


def material(layers: list[Properties], tau: float, frequency: float | None) -> Material:
    """Each layer overrides the one before it, and its own keys override its tissue."""
    values: dict[str, Any] = {"rho": 1000.0, "loss": ("b", 0.0), "nonlinearity": ("k", 0.0)}
    for layer in layers:
        if layer.tissue is not None:
            tissue = TISSUES[layer.tissue]
            values |= {"c": tissue.c, "rho": tissue.rho, "nonlinearity": ("B_over_A", tissue.B_over_A)}
            values["loss"] = ("attenuation", tissue.attenuation(frequency or 1.0))
        for key, value in layer.model_dump(exclude_none=True).items():
            if key in ("c", "rho"):
                values[key] = value
            elif key in ("b", "attenuation"):
                values["loss"] = (key, value)
            elif key in ("k", "B_over_A"):
                values["nonlinearity"] = (key, value)
    c, rho, (loss, b), (nonlinearity, k) = (values[key] for key in ("c", "rho", "loss", "nonlinearity"))
    if loss == "attenuation" and b > 0:
        if frequency is None:
            raise ValueError(
                "attenuation, a tissue's too, is converted to b at the source frequency, and the case has "
                "none or several. Give the sources one frequency, or give b."
            )
        omega = 2 * math.pi * frequency
        b = 2 * b * c**3 * (1 + (omega * tau) ** 2) / omega**2
    if nonlinearity == "B_over_A":
        k = -(2 + k) / (rho * c**2)
    return Material(c, rho, b, k)
