"""The conditions on the domain's boundary."""

from typing import Annotated, Literal, Self, get_args

from pydantic import model_validator

from jmgtlab.syntax.table import Caseless, GroupName, Listed, NonNegative, Table, quantity
from jmgtlab.syntax.text import fold

_Condition = Literal["absorbing", "rigid", "neumann", "pressure_release", "robin", "periodic"]
CONDITIONS: tuple[str, ...] = get_args(_Condition)


class Boundaries(Table):
    """The table `[boundaries]` lists the boundaries that have each condition.

    A boundary that no key lists has the `default` condition, with two exceptions: one that a source drives is a Neumann
    boundary, and a piston's baffle is rigid. A mesh file's physical groups are listed by name or by number.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(boundaries={"rigid": ["xmax"]}).boundaries.rigid
    ('xmax',)
    """

    default: Annotated[_Condition, Caseless] = "absorbing"
    """The condition on the boundaries that no key lists: `"absorbing"`, `"rigid"`, `"neumann"`, `"pressure_release"`,
    `"robin"` or `"periodic"`. If it is left out, they absorb."""
    absorbing: Annotated[tuple[GroupName, ...], Listed] = ()
    """The boundaries that let waves out. A source on one of them still sends its pressure."""
    rigid: Annotated[tuple[GroupName, ...], Listed] = ()
    """The walls through which nothing flows, such as planes of symmetry."""
    neumann: Annotated[tuple[GroupName, ...], Listed] = ()
    """The boundaries whose flux is given, by `forcing.g_N` or by a source. With neither, they act as rigid walls."""
    pressure_release: Annotated[tuple[GroupName, ...], Listed] = ()
    """The boundaries whose pressure is given, such as a water surface. It is 0, unless `forcing.g_D` or a source there
    sets it."""
    robin: Annotated[tuple[GroupName, ...], Listed] = ()
    """The boundaries on which ∂_n u + γ u = 0, where ∂_n is the derivative along the outward normal. `forcing.g_R` can
    give this condition a right-hand side."""
    robin_coefficient: Annotated[float, quantity("1/m"), NonNegative] | None = None
    """The γ of the Robin condition, in 1/m, which is 0 or more. It is required if any boundary has that condition."""
    periodic: Annotated[tuple[GroupName, ...], Listed] = ()
    """The flat sides that are each joined to the side opposite. List both sides of each pair."""

    @property
    def listed(self) -> dict[str, str]:
        """The condition of each boundary that is listed, by the boundary's name."""
        return {name: condition for condition in CONDITIONS for name in getattr(self, condition)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [fold(name) for condition in CONDITIONS for name in getattr(self, condition)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is listed twice. Give each boundary one condition.")
        is_robin = bool(self.robin) or self.default == "robin"
        if is_robin and self.robin_coefficient is None:
            raise ValueError("robin_coefficient is missing. Give the γ of ∂_n u + γ u = 0, in 1/m.")
        if self.robin_coefficient is not None and not is_robin:
            raise ValueError("no boundary has the robin_coefficient. List some under robin, or remove it.")
        return self
