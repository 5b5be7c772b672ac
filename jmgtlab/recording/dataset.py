"""Putting a run's dataset together."""

import platform
from collections.abc import Iterable
from functools import cache, cached_property
from importlib import import_module

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.case.shapes.mesh_identity import pinned
from jmgtlab.fem.problem import Problem
from jmgtlab.recording.receivers import receiver_labels
from jmgtlab.recording.recorder import Recorded
from jmgtlab.recording.storing import storing_of
from jmgtlab.results import findings
from jmgtlab.results.layout import AXES, variable
from jmgtlab.version import FORMAT_VERSION, __version__


@cache
def _versions() -> str:
    libraries = [f"{name} {import_module(name).__version__}" for name in ("dolfinx", "petsc4py", "numba", "numpy")]
    return ", ".join([f"jmgtlab {__version__}", *libraries, f"Python {platform.python_version()}"])


def provenance(case: Case, mesh_digest: str | None) -> dict[str, object]:
    """Return the attributes that say how a result was made: its format, its case and the libraries' versions."""
    return {"format_version": FORMAT_VERSION, "case": pinned(case, mesh_digest).to_toml(), "versions": _versions()}


def facts_of(problem: Problem, scheme: str, found: Iterable[findings.Finding] = ()) -> dict[str, object]:
    """Return the attributes that every solver's result has. Readers ask whether any other is there."""
    return {
        "complete": 1,
        "scheme": scheme,
        "precision": derived.precision(problem.case),
        "guards": int(problem.case.numerics.guards),
        "h_max": problem.domain.h_max,
        "unknowns": problem.domain.total * problem.space.element.size,
        **findings.as_attrs(found),
        "ranks": problem.ranks.size,
        "mesh_seconds": problem.mesh_seconds,
    }


class DatasetBuilder:
    """The builder of a run's dataset. It works on rank 0, which holds the whole mesh."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._storing = problem, storing_of(problem)

    @cached_property
    def _attrs(self) -> dict[str, object]:
        problem = self._problem
        return provenance(problem.case, problem.mesh_digest) | {"axisymmetric": int(problem.domain.axisymmetric)}

    def relaxations(self) -> dict[str, xr.Variable]:
        """Return the variables of each material's relaxation terms, padded with NaN, or none if nothing relaxes."""
        media = [material.relaxations for material in self._problem.materials]
        if not (most := max(len(medium.times) for medium in media)):
            return {}

        def padded(rows: list[tuple[float, ...]]) -> np.ndarray:
            return np.array([[*row, *[np.nan] * (most - len(row))] for row in rows])

        entries = {
            "relaxation_time": (("material", "term"), padded([medium.times for medium in media])),
            "relaxation_strength": (("material", "term"), padded([medium.strengths for medium in media])),
            "frozen_speed": (("material",), [material.frozen_speed for material in self._problem.materials]),
            "fit_band": (("material", "band_end"), [medium.band for medium in media]),
            "fit_error": (("material",), [medium.error for medium in media]),
        }
        return {name: variable(name, *entry) for name, entry in entries.items()}  # type: ignore[misc]

    def build(self, recorded: Recorded, attrs: dict[str, object]) -> xr.Dataset:
        domain, probes = self._problem.domain, self._problem.case.record.probes
        places, medium = self._storing.labels
        labels: Recorded = places | medium
        if "probe_u" in recorded:
            labels["probe"] = (("probe",), np.arange(len(probes)))
            for axis, values in zip(AXES, np.transpose(probes), strict=False):
                labels[f"probe_{axis}"] = (("probe",), values)
        if "received" in recorded:
            labels |= receiver_labels(self._problem)
        if "harmonics" in recorded:
            labels["harmonic"] = (("harmonic",), np.arange(1, 1 + len(recorded["harmonics"][1])))
        if "velocity" in recorded:
            labels["component"] = (("component",), np.array(AXES[: domain.dimension], object))
        measure = domain.dimension + domain.axisymmetric
        variables = {name: variable(name, *entry, measure) for name, entry in (recorded | labels).items()}
        for axis in AXES[: domain.dimension]:
            variables[axis].attrs |= self._storing.coordinate_attrs()
        coordinates = [name for name in labels if name not in medium]
        return xr.Dataset(variables, attrs=self._attrs | attrs).set_coords(coordinates)
