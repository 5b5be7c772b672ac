"""Designing the phases and the weights of a case's elements."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError
from jmgtlab.fem.problem import Problem
from jmgtlab.fem.sources.emitters import emitters_of
from jmgtlab.inverse.design.aim import Aim
from jmgtlab.inverse.design.drives import best_drives, ideal_strength
from jmgtlab.inverse.design.linear import LinearWaves
from jmgtlab.results.layout import variable
from jmgtlab.solver.steady.elements import element_loads, element_powers
from jmgtlab.syntax.units import pretty

_REPLACED = ("focus", "steering", "delays", "correction", "phases", "apodisation")
_DECIMALS = 6


def without_aim(case: Case) -> Case:
    """Return the case without what now aims or shades its arrays, or raise CaseError if it has nothing to design."""
    if sum(source.element_count or 1 for source in case.sources) < 2:
        raise CaseError(
            "A design needs an array or a lens, and this case has one source with no array of elements. Give the "
            'source elements, such as elements = 32, or ask for a lens, such as lens={"c": 2600, "rho": 1180}.'
        )
    changes: dict[str, object] = {}
    for index, source in enumerate(case.sources):
        if source.element_count:
            changes |= {f"sources.{index}.{key}": None for key in _REPLACED}
            # With phases, the cells are chosen for a beam that may go anywhere.
            changes[f"sources.{index}.phases"] = [0.0] * source.element_count
    return case.replace(**changes)


class ArrayDesign:
    """The drives of all elements, where a source with no elements counts as one. `stated` is the user's case."""

    def __init__(self, stated: Case, waves: LinearWaves, aim: Aim, phases_only: bool) -> None:
        self._plain, self._aim, self._phases_only = without_aim(stated), aim, phases_only
        loads, powers = element_loads(waves.root), element_powers(waves.root.problem)
        self._sources, self.adjustments = loads.sources, list(_replaced(stated))
        self._fix_pressures(waves.root.problem)
        # An element that the case silences stays silent, and one beyond a plane of symmetry follows its image.
        is_on = (
            np.concatenate([each.element_weights or [1] * (each.element_count or 1) for each in stated.sources]) != 0
        )
        self._is_free, self._is_image = is_on & (powers > 0), is_on & (powers == 0)
        if not self._is_free.any():
            raise CaseError("The sources are silent, so there is nothing to design. Give them a pressure or a power.")
        self._powers = powers[self._is_free]
        self._transfer = waves.transfer(waves.root.sampler(aim.points), loads.unit[self._is_free])
        self._drives = best_drives(self._transfer, self._powers, aim, phases_only)

    def _fix_pressures(self, problem: Problem) -> None:
        """State each of several sources by its pressure, since a power that is kept would undo their weights."""
        for emitter in emitters_of(problem) if len(self._plain.sources) > 1 else ():
            if emitter.source.power is not None:
                self._plain = self._plain.replace(**{f"sources.{emitter.index}.pressure": emitter.strength})
                self.adjustments.append(
                    f"sources.{emitter.index}: its power was replaced by the pressure that gives it with equal drives, "
                    f"{pretty(float(emitter.strength), 'Pa')}."
                )

    @property
    def more_freedom(self) -> str:
        return "let the weights vary" if self._phases_only else "use more elements"

    @property
    def expected(self) -> np.ndarray:
        """The pressures (point,) that the design expects, apart from a common factor."""
        return self._transfer @ self._drives

    @property
    def kept_share(self) -> float:
        power = self._powers @ np.abs(self._drives) ** 2
        return self._aim.strength(self.expected) / ideal_strength(self._transfer, self._powers, self._aim, power)

    def correct(self, reached: np.ndarray) -> None:
        """Design again, with the transfer changed as little as makes it give the pressures that were reached."""
        expected, foci = self.expected, self._aim.foci
        # A stated power rescales the whole wave.
        scale = np.vdot(expected[foci], reached[foci]) / np.vdot(expected[foci], expected[foci])
        along = self._powers * self._drives.conj()
        self._transfer = self._transfer + np.outer(reached / scale - expected, along / (along @ self._drives))
        self._drives = best_drives(self._transfer, self._powers, self._aim, self._phases_only, self._drives)

    def _weights_and_phases(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every element's weight, and its φ in sin(ωt + φ). The first focus has the phase 0."""
        drives, first = np.zeros(len(self._sources), complex), self._transfer[0] @ self._drives
        drives[self._is_free] = self._drives * 1j * np.exp(-1j * np.angle(first))
        images = np.concatenate([np.flatnonzero(self._sources == each)[::-1] for each in np.unique(self._sources)])
        drives[self._is_image] = drives[images][self._is_image]
        return np.abs(drives).round(_DECIMALS), -np.angle(drives)

    def case(self) -> Case:
        weights, phases = self._weights_and_phases()
        changes: dict[str, object] = {}
        omega = 2 * np.pi * min(derived.frequencies(self._plain))
        for index, source in enumerate(self._plain.sources):
            own = self._sources == index
            turns = np.angle(np.exp(1j * (phases[own] + omega * source.start))).round(_DECIMALS)
            if source.element_count:
                keys = {"phase": 0.0, "phases": turns, "apodisation": weights[own]}
            else:
                keys = {"phase": turns[0], "amplitude": source.amplitude * weights[own][0]}
            changes |= {f"sources.{index}.{key}": value for key, value in keys.items()}
        return self._plain.replace(**changes)

    def dataset(self) -> xr.Dataset:
        weights, phases = self._weights_and_phases()
        found = {"element_phases": phases, "element_weights": weights}
        labels = {"element": np.arange(1, len(weights) + 1), "element_source": self._sources}
        return xr.Dataset(
            *({name: variable(name, ("element",), each[name]) for name in each} for each in (found, labels))
        )


def _replaced(case: Case) -> Iterator[str]:
    for index, source in enumerate(case.sources):
        if source.element_count and (keys := [key for key in _REPLACED if getattr(source, key) is not None]):
            yield f"sources.{index}: the design's phases and weights take the place of its {' and '.join(keys)}."
