"""How far two steady waves of one case differ, in the quantities that an accuracy counts."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.results.stores.stored_mesh import StoredMesh
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.wave import Wave, extremes, strong_points

_POINTS_OF_A_HARMONIC = 400
# The peak pressures are sought where this harmonic is strong too, since they are narrower than the fundamental.
_FOR_THE_PEAKS = 3
# A probe or a harmonic below this share of the peak is not counted.
_SILENT = 1e-6


def _difference(ours: np.ndarray, theirs: np.ndarray, level: float) -> float:
    """Return two fields' relative difference in their peak, or in the mean square above `level` of it, if larger."""
    strong = ours >= level * ours.max()
    in_the_mean = np.linalg.norm((ours - theirs)[strong]) / np.linalg.norm(ours[strong])
    # A point source's wave has no peak but the point.
    return float(max(in_the_mean, abs(theirs.max() / ours.max() - 1) if level else 0.0))


class Comparison:
    """A wave's p+, p−, recorded harmonics, probes and receivers, at points between the nodes where they are strong."""

    def __init__(self, balance: Balance) -> None:
        wave, case = balance.wave, balance.case
        self._case, self._probes = case, np.array(case.record.probes)
        has_points = len(wave.cells[0].coordinates) > 1 and any(source.position for source in case.sources)
        self._level = 0.0 if has_points else 0.5
        count = max(case.record.harmonics, _FOR_THE_PEAKS)
        pairs = list(zip(*wave, strict=True))[:count]
        nodes = np.concatenate([strong_points(*pair, self._level, _POINTS_OF_A_HARMONIC) for pair in pairs])
        self._points = wave.cells[0].beside(nodes)
        self._fields, self._signals = dict(self._fields_of(wave)), self._signals_of(balance)
        self._least = _SILENT * self._fields["p+"].max()

    def _fields_of(self, wave: Wave) -> Iterator[tuple[str, np.ndarray]]:
        amplitudes = wave.at(self._points)
        highest, lowest = extremes(amplitudes)
        yield from (("p+", highest), ("p-", -lowest))
        for number, amplitude in enumerate(amplitudes[: self._case.record.harmonics], 1):
            yield f"harmonic {number}", np.abs(amplitude)

    def _signals_of(self, balance: Balance) -> dict[str, np.ndarray]:
        """Return the amplitudes (harmonic, element) at each probe, and on each receiver."""
        signals = {f"probe {index}": each[:, None] for index, each in enumerate(balance.wave.at(self._probes).T)}
        if count := len(self._case.receivers):
            received, owners = balance.received(), receiver_rule(balance.problem).receivers
            signals |= {f"receiver {index}": received[:, owners == index] for index in range(count)}
        return signals

    def _from_fields(self, theirs: dict[str, np.ndarray]) -> dict[str, float]:
        counted = (name for name, ours in self._fields.items() if ours.max() > self._least * _SILENT)
        return {name: _difference(self._fields[name], theirs[name], self._level) for name in counted}

    def with_wave(self, other: Balance) -> dict[str, float]:
        """Return another wave's relative difference from this one, by quantity."""
        found = self._from_fields(dict(self._fields_of(other.wave)))
        for name, others in self._signals_of(other).items():
            waves = self._signals[name], others
            ours, theirs = (np.pad(each, [(0, max(map(len, waves)) - len(each)), (0, 0)]) for each in waves)
            if (loudest := np.linalg.norm(ours, axis=0).max()) > self._least:
                peaks = np.abs(np.subtract(extremes(ours), extremes(theirs))).max() / loudest
                found[name] = max(np.linalg.norm(ours - theirs) / np.linalg.norm(ours), peaks)
        return found

    def with_result(self, run: xr.Dataset) -> dict[str, float]:
        """Return by quantity what this wave's own result loses between its nodes."""
        mesh = StoredMesh(run)
        sampler = mesh.sampler(self._points)
        fields = {"p+": run["steady_max"], "p-": -run["steady_min"]}
        fields |= {f"harmonic {n}": run["harmonics"].sel(harmonic=n) for n in range(1, self._case.record.harmonics + 1)}
        sampled = {name: mesh.sample(field, sampler).values for name, field in fields.items() if name in self._fields}
        # A point in a mesh's layer is no part of the result.
        return self._from_fields({name: np.where(np.isnan(x), self._fields[name], x) for name, x in sampled.items()})
