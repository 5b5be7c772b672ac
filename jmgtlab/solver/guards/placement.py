"""Places in doubt: a transducer that cuts into bone, focuses backwards or may face either way; a ball as a ring."""

from collections.abc import Iterator

import numpy as np

from jmgtlab.case.media.local import place_text
from jmgtlab.case.media.names import bone_regions
from jmgtlab.case.media.places import regions_at, speed_and_density
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.geometry import BuiltShape, built
from jmgtlab.case.sources.source import Source
from jmgtlab.case.sources.surface import has_rings, spans_of, surface_of
from jmgtlab.case.sources.transducer import ALONG_AN_AXIS
from jmgtlab.results.findings import Finding, Kind
from jmgtlab.syntax.units import pretty

_POINTS_ACROSS = 60
# Impedances on one face that differ by more than this factor show a solid. Soft tissues and water differ by less.
_SOLID_CONTRAST = 1.5
# The medium is read this share of the transducer's size ahead, so that a face on an interface counts as in front.
_AHEAD = 1e-6


def placement_findings(case: Case) -> Iterator[Finding]:
    for index, source in enumerate(case.sources):
        if source.transducer is None:
            continue
        yield from _embedded(case, index, grid := built(case.geometry))
        yield from _backward_focus(index, source, grid)
        direction, *others = source.transducer.frame(grid.dimension)
        is_oblique = np.sort(np.abs(direction))[:-1].max(initial=0) >= ALONG_AN_AXIS
        if is_oblique and direction[0] < ALONG_AN_AXIS and not source.transducer.across and _is_one_sided(source, grid):
            across = ", ".join(f"{round(part, 2) + 0.0:g}" for part in others[0])
            yield Finding(
                Kind.UNSTATED_SIDE,
                f"sources.{index}: the transducer faces backwards or sideways, and its two sides differ. It is laid "
                f"out, and any beam is steered, towards ({across}), though the opposite way may be meant.",
                "State that way as the transducer's across.",
            )


def _backward_focus(index: int, source: Source, grid: BuiltShape) -> Iterator[Finding]:
    """Yield a finding if the grid holds the point at which a convex face's backward wave meets."""
    face = source.transducer
    if face is None or not face.convex or source.focus:
        return
    behind = np.array(face.facing) if face.facing else np.eye(grid.dimension)[0] / face.curvature
    if source.steering is not None:
        # Delays that flatten the forward wave bend the backward one twice as much.
        behind = behind / 2
    centre = face.origin(grid.dimension) + behind @ face.frame(grid.dimension)
    if np.allclose(grid.clip(centre), centre, rtol=0, atol=_AHEAD * face.extent):
        yield Finding(
            Kind.BACKWARD_FOCUS,
            f"sources.{index}: a transducer radiates backwards too, and a convex one focuses that wave, here at "
            f"{place_text(centre)}. A real probe has no such focus, but it counts in this result's peaks and heat.",
            "Let the grid end just behind the transducer's rim.",
        )


def _embedded(case: Case, index: int, grid: BuiltShape) -> Iterator[Finding]:
    """Yield a finding if part of a transducer's face lies in bone, or in a far harder medium than the rest."""
    source = case.sources[index]
    assert source.transducer is not None
    surface = surface_of(source, grid, source.transducer.extent / _POINTS_ACROSS)
    points = surface.points - _AHEAD * source.transducer.extent * surface.normals
    is_sounding = np.array(source.element_weights)[surface.elements] != 0 if source.element_weights else True
    is_counted = is_sounding & (grid.clip(points) == points).all(axis=1)
    points, areas = points[is_counted], surface.areas[is_counted]
    regions = regions_at(case, points)
    impedances = speed_and_density(case, points, regions).prod(axis=0)
    in_bone = np.isin(regions, [number for number in bone_regions(case) if number])
    is_embedded = in_bone | (impedances > _SOLID_CONTRAST * impedances.min(initial=np.inf))
    if is_embedded.any():
        yield Finding(
            Kind.EMBEDDED_TRANSDUCER,
            f"sources.{index}: {max(areas[is_embedded].sum() / areas.sum(), 0.01):.0%} of the transducer's face lies "
            f"in {'bone' if in_bone.any() else 'a far harder medium than the rest'}, such as at "
            f"{place_text(points[is_embedded][0])}. That part sounds from within it.",
            "Move the transducer back, or check its position against the image.",
        )


def _is_one_sided(source: Source, grid: BuiltShape) -> bool:
    """Return whether the source differs from itself with `across` reversed."""
    from scipy.spatial import KDTree

    transducer = source.transducer
    assert transducer is not None
    if source.steering:
        return True
    if transducer.samples or (has_rings(transducer, grid) and not transducer.centers):
        return False
    if transducer.centers:
        places = np.array(transducer.centers)[:, 1:]
    else:
        places = np.column_stack([spans_of(source, grid).mean(axis=1), source.row_places * transducer.extent])
    # Beside a focus, phases and delays belong to the elements' places in the grid.
    lists = (source.element_weights, *(() if source.focus else (source.phases, source.element_delays)))
    settings = [np.array(each) / (np.abs(each).max() or 1) for each in lists if isinstance(each, tuple)]
    own, turned = (np.column_stack([sign * places / transducer.extent, *settings]) for sign in (1, -1))
    return bool(KDTree(own).query(turned)[0].max() > 1e-3)


def ring_findings(case: Case) -> Iterator[Finding]:
    for index, region in enumerate(case.regions if case.geometry.revolved else ()):
        sets_a_medium = region.model_dump(exclude_none=True).keys() - {"center", "radius", "h"}
        if region.center and region.center[1] and (sets_a_medium or region.h is None):
            yield Finding(
                Kind.RING,
                f"regions.{index}: the ball lies {pretty(abs(region.center[1]), 'm')} off the axis, so about that axis "
                "it is solved as a ring.",
                "For a ball, put it at y = 0, or solve in 3D with axisymmetric = false.",
            )
