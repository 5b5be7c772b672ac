"""The error budget: the share that each source of error may take, their sum, and what that sum leaves out."""

import json
import math
from collections.abc import Iterator
from enum import StrEnum

import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.extensions import has_curved_cells
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.solver.accuracy.boundary import takes_a_layer
from jmgtlab.syntax.formula import as_formula


class ErrorSource(StrEnum):
    """A cause of error that is estimated separately."""

    RESOLUTION = "resolution"
    BOUNDARY = "boundary"
    END = "end"
    POWER_LAW = "power law"
    SHOCK = "shock"
    HARMONICS = "harmonics left out"
    ITERATION = "iteration"


# The estimated relative error from each source.
type Budget = dict[ErrorSource, float]

# Each source may take this share of the accuracy. The resolution, which costs the most, has what these leave.
SHARES = {ErrorSource.BOUNDARY: 0.4, ErrorSource.END: 0.4, ErrorSource.POWER_LAW: 0.15}

_CAUSES_AND_MENDS = {
    ErrorSource.RESOLUTION: (
        "the mesh and the step",
        "Ask for less, record less, smooth any jump in the drive, or state q and h for a longer run.",
    ),
    ErrorSource.BOUNDARY: (
        "echoes from the absorbing boundary",
        "Widen the domain, state a thicker absorbing_layer, or make a side rigid if the wave runs along it.",
    ),
    ErrorSource.END: ("a wave that is still settling", "Add loss, let echoes out, or state the t_end that you want."),
    ErrorSource.POWER_LAW: (
        "the fit of the power law",
        "Ask for less, narrow the drive's spectrum, or let the lab choose attenuation_band and law_tolerance.",
    ),
    ErrorSource.SHOCK: ("a peak that overshoots on a shock", "Ask for less, add loss, or lower the amplitude."),
    ErrorSource.HARMONICS: ("the harmonics that are left out", "Ask for less, or lower steady_tolerance."),
    ErrorSource.ITERATION: ("the iteration", 'Lower steady_tolerance, or set precision = "double".'),
}


def total(budget: Budget) -> float:
    """Return the root of the sum of the squared errors."""
    return math.hypot(*budget.values())


def left_for_resolution(accuracy: float, others: float) -> float:
    """Return the error that the mesh and the step may have, given the total of the other errors.

    Where the others spoil the accuracy by themselves, refining far below them gains nothing.
    """
    if others >= accuracy:
        return others
    return math.sqrt(accuracy**2 - others**2)


def out_of_reach(accuracy: float, budget: Budget, worst_quantity: str) -> list[Finding]:
    """Return a list with a finding that names the largest source of error, if the total misses the accuracy."""
    if total(budget) <= accuracy:
        return []
    source = max(budget, key=lambda each: budget[each])
    cause, mend = _CAUSES_AND_MENDS[source]
    quantities = (worst_quantity,) if source == ErrorSource.RESOLUTION else ()
    said = (
        f"The accuracy of {100 * accuracy:g} % is out of reach. The estimated error is "
        f"{100 * min(total(budget), 9.99):.3g} %, mostly from {cause}{''.join(f', in {each}' for each in quantities)}."
    )
    return [Finding(Kind.OUT_OF_REACH, said, mend, quantities)]


def as_attrs(budget: Budget, uncounted: list[str]) -> dict[str, float | str]:
    """Return a result's attributes `estimated_error`, `error_sources` and `uncounted`."""
    sources = {str(source): float(f"{error:.3g}") for source, error in budget.items()}
    return {"estimated_error": total(budget), "error_sources": json.dumps(sources), "uncounted": "\n".join(uncounted)}


def uncounted(asked: Case, errors: xr.DataArray) -> Iterator[str]:
    """Yield a phrase for each source of error that the estimate does not cover."""
    assert asked.numerics.accuracy is not None
    if asked.numerics.t_end is not None and asked.sources:
        yield "whether the wave has settled or gone by the stated t_end"
    if asked.numerics.t_end is None and (keys := _formulas_in_time(asked)):
        yield f"any change in the formula of {', '.join(keys)} after the t_end that was chosen"
    yield from uncounted_in_space(asked)
    for quantity in errors["quantity"].values[~errors["counted"].values]:
        if quantity.startswith(("harmonic", "probe", "receiver")):
            yield f"{quantity}, which is too weak to tell from noise"
        elif quantity == "heat source" and (error := float(errors.sel(quantity=quantity))) > asked.numerics.accuracy:
            yield f"the heat source, whose peak may be off by {error:.0%}"


def uncounted_in_space(asked: Case) -> Iterator[str]:
    """Yield a phrase for each part of the domain whose error no scheme's estimate covers."""
    if not isinstance(asked.geometry, BuiltShape):
        sides = "sides, beyond their own order" if has_curved_cells(asked) else "straight sides"
        yield f"the mesh file's {sides}, where they stand for curved ones"
    if bare := _absorbing_without_layer(asked):
        yield f"echoes from the absorbing condition on {', '.join(bare)}, where no layer can be tried"
    if any(source.position for source in asked.sources) and getattr(asked.geometry, "dimension", 2) > 1:
        yield "the field close to a point source: within a cell, or an eighth of the domain"


def _formulas_in_time(case: Case) -> list[str]:
    """Return the keys of the formulas that depend on time and state no end."""
    stated = {f"sources.{index}": each.strength for index, each in enumerate(case.sources) if not each.duration}
    stated |= {f"forcing.{key}": value for key, value in case.forcing}
    return [key for key, value in stated.items() if isinstance(value, str) and "t" in as_formula(value).names]


def _absorbing_without_layer(case: Case) -> list[str]:
    """Return the names of the absorbing boundaries on which no layer can be tried."""
    shape, boundaries = case.geometry, case.boundaries
    if not isinstance(shape, BuiltShape):
        return [*boundaries.absorbing, *["the mesh file's boundary"] * (boundaries.default == "absorbing")]
    absorbing = [name for name in shape.boundary_names if derived.condition_of(case, name) == "absorbing"]
    if shape.revolved and shape.bounds[0, 1] == 0:
        absorbing = [name for name in absorbing if name != "ymin"]
    # A source's own face is part of the model, as it was stated.
    absorbing = [name for name in absorbing if name not in map(str.lower, derived.source_boundaries(case))]
    has_layer = takes_a_layer(case) or derived.has_cells_for_each_harmonic(case)
    return [name for name in absorbing if name == "baffle" or not has_layer]
