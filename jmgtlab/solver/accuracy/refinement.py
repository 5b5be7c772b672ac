"""The same case at another resolution, and what the difference between the two says of their errors."""

import math

import numpy as np
import xarray as xr

from jmgtlab.case import RawTable, derived
from jmgtlab.case.extensions import has_curved_cells
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import DEFAULT_STEADY_TOLERANCE, MAX_DEGREE, STEP_KEYS
from jmgtlab.errors import CaseError
from jmgtlab.fem.parallel import WORLD
from jmgtlab.fem.space import LAYER_STRENGTH
from jmgtlab.results.acoustics.measures import peak_fields
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver import schemes
from jmgtlab.solver.accuracy.quantities import differences
from jmgtlab.solver.estimate import size_of
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.size import Size
from jmgtlab.stepping.explicit.captured_loss import SHOCKED
from jmgtlab.syntax.units import shown_unit

# A captured shock's peak converges so slowly that the coarser run's error is about this many times the difference.
_SHOCKED_PEAK_FACTOR = 3.3
# A peak on a captured front overshoots by about this much on every mesh, so no second run can show it.
_OVERSHOOT = 0.06
# A jump converges with this order in the mean square. A lower one that is seen between two runs is chance.
_LEAST_ORDER = 0.5
# A mesh of more cells than this changes with any ratio that a check takes.
_FEW_CELLS = 500
# A steady state's check divides the tolerance, and multiplies the layer's loss, by these, within what a case allows.
_STRICTER, _STRONGER = 3.0, 1.5
_LEAST_TOLERANCE, _MOST_NEPERS = 1e-8, 200.0


def refinement_ratio(run: xr.Dataset) -> float:
    """Return the factor by which a check divides the cells' size.

    A line can afford half its size. Elsewhere the check costs 2.5 times as much in 2D, and 3.3 times in 3D.
    """
    return 1.35 if "y" in run.coords else 2.0


def rescaled(case: Case, ratio: float) -> Case:
    """Return the case with every cell size divided by `ratio`, and the step left to the solver.

    A mesh file gets another degree instead.
    """
    numerics = case.numerics
    changes: RawTable = dict.fromkeys(STEP_KEYS) | {"max_dt": numerics.max_dt and numerics.max_dt / ratio}
    if case.geometry.shape == "file":
        changes["q"] = numerics.degree + (1 if ratio > 1 else -1)
        if not 1 <= changes["q"] <= MAX_DEGREE:
            raise CaseError(
                f"A mesh file is checked against a higher q, and {MAX_DEGREE} is the highest. Refine the file."
            )
    elif numerics.n is not None:
        # A grid must still follow the edges of regions and sources.
        edged = case.regions or any(source.ranges for source in case.sources)
        changes["n"] = numerics.n * math.ceil(ratio) if edged else math.ceil(numerics.n * ratio)
    elif numerics.h is not None:
        changes["h"] = numerics.h / ratio
        changes |= {f"regions.{i}.h": region.h / ratio for i, region in enumerate(case.regions) if region.h}
        changes["refine"] = [zone.model_dump() | {"h": zone.h / ratio} for zone in numerics.refine or ()] or None
    return case.replace(**changes)


def _rescaled_steps(case: Case, run: xr.Dataset, ratio: float) -> RawTable:
    # A finer mesh's own limit is often a little longer, and that will do.
    step = case.numerics.end / run.attrs["steps"] / ratio ** (0.8 if ratio > 1 else 1)
    return {"max_dt": step} | schemes.named(run.attrs["scheme"]).as_chosen(case)


def _stricter(case: Case) -> RawTable:
    """Return the changes that shrink the errors of a steady state which smaller cells leave as they are."""
    tolerance = case.numerics.steady_share
    nepers = case.numerics.layer_strength or LAYER_STRENGTH
    return {
        "steady_tolerance": max(tolerance / _STRICTER, _LEAST_TOLERANCE),
        "layer_strength": min(nepers * _STRONGER, _MOST_NEPERS),
    }


def _unknowns(case: Case) -> float:
    with WORLD.all_or_none(), prepared(case) as problem:
        return Size.of(problem).unknowns


def check_of(case: Case, run: xr.Dataset, ratio: float) -> Case:
    """Return the case rescaled by `ratio`, with the run's own scheme, and with steps or tolerances to match."""
    numerics = case.numerics
    kept = _stricter(case) if numerics.is_steady else _rescaled_steps(case, run, ratio)
    check = rescaled(case, ratio).replace(**kept)
    # Cells come in whole numbers, so a smaller size may leave a mesh of a few as it is. That would check nothing.
    if ratio > 1 and numerics.h is not None and case.geometry.shape != "file" and size_of(check).cells < _FEW_CELLS:
        while _unknowns(check) <= run.attrs["unknowns"]:
            check = rescaled(check, 1.05).replace(**kept)
    return check


def with_more_harmonics(finer: Case, check: xr.Dataset, run: xr.Dataset) -> Case | None:
    """Return a steady check's case with a smaller tolerance, if it may lack the harmonics that the run lacks."""
    tolerance = finer.numerics.steady_tolerance or 0.0
    if not finer.numerics.is_steady or derived.is_linear(finer) or tolerance < DEFAULT_STEADY_TOLERANCE / 2:
        return None
    has_more = check.attrs["harmonics_carried"] > run.attrs["harmonics_carried"]
    return None if has_more else finer.replace(steady_tolerance=tolerance / _STRICTER**2)


def _order(run: xr.Dataset, case: Case, shocked: bool) -> float:
    """Return a cautious order of convergence. The step's error is second order, and is seldom the largest."""
    # A shock, like a round rim of straight sides, leaves the second order.
    if shocked or (case.geometry.shape == "disc" and not has_curved_cells(case)):
        return 2.0
    scheme = None if case.numerics.is_steady else schemes.named(run.attrs["scheme"])
    if scheme and (order := scheme.limiting_order(case, bool(run["max_ku"].any()))):
        return order
    # An interface that runs through a grid's cells is blurred over about a node's spacing.
    return min(case.numerics.degree + 1.0, 1.0 if StoredMesh(run).holds_interface.any() else 4.0)


def overshoot(run: xr.Dataset) -> float:
    """Return the relative error that refinement would leave if the highest pressure lies on a shock, or else 0."""
    if "shocks" not in run.attrs:
        return 0.0
    mesh = StoredMesh(run)
    cell = np.nanargmax(mesh.by_cell(run[peak_fields(run)[0]]))
    return _OVERSHOOT if mesh.by_cell(run["shock_switch"])[cell] > SHOCKED else 0.0


def estimated_errors(
    run: xr.Dataset, other: xr.Dataset, case: Case, ratio: float, seen_order: float = math.inf
) -> xr.DataArray:
    """Return the run's relative errors over `quantity`, given `other`, whose cells are `ratio` times smaller."""
    # A front that only the coarser run has to capture is no shock.
    found, shocked = differences(run, other, case, ratio < 1), "shocks" in (other if ratio > 1 else run).attrs
    order = min(_order(run, case, shocked), max(seen_order, _LEAST_ORDER))
    factor = 1 / abs(1 - ratio**-order)
    if case.numerics.is_steady:
        # The check keeps a part of the error from the harmonics that are left out, whatever its cells.
        factor = max(factor, 1 / (1 - 1 / _STRICTER))
    quantity, value, theirs, relative, counts, units = map(np.array, zip(*found, strict=True))
    if shocked:
        factor = np.where(np.char.startswith(quantity, "harmonic"), factor, _SHOCKED_PEAK_FACTOR - (ratio < 1))
    lasting = overshoot(other if ratio > 1 else run) * np.char.startswith(quantity, "p+")
    described = {"units": shown_unit("Pa, unless `unit` says otherwise")}
    errors = xr.DataArray(
        np.hypot(factor * relative, lasting),
        {"quantity": quantity, "value": ("quantity", value, described), "check": ("quantity", theirs, described)},
        "quantity",
        "estimated_error",
        {"units": "1", "long_name": "estimated relative error"},
    ).assign_coords(counted=("quantity", counts), unit=("quantity", [shown_unit(unit) for unit in units.tolist()]))
    return errors.assign_attrs(
        estimated_error=float(errors.values[counts].max()),
        reducible=float((factor * relative)[counts].max()),
        overshoot=float(lasting.max()),
        order=order,
    )


def worst_quantity(errors: xr.DataArray) -> str:
    """Return the name of the counted quantity that has the largest error."""
    counted = errors[errors["counted"].values]
    return str(counted["quantity"].values[counted.values.argmax()])


def verdict(errors: xr.DataArray) -> str:
    """Return a sentence that gives the largest counted error and its quantity."""
    size, quantity = errors.estimated_error, worst_quantity(errors)
    if size > 0.2:
        return f"Far from converged: {quantity} is off by about {min(size, 9.99):.0%}."
    return f"The estimated error is {100 * size:.2g} %, in {quantity}."
