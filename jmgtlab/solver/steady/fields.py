"""A steady wave's variables, as a tone's result has them. Those in time cover one period."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jmgtlab.case import derived
from jmgtlab.case.heat_recording import records_heat
from jmgtlab.recording.receivers import harmonic_variables
from jmgtlab.recording.recorder import Recorded
from jmgtlab.recording.storing import storing_of
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.solver.steady.wave import extremes, in_time

# The series have so many steps in the period for each harmonic, and at least the second number.
_STEPS_PER_HARMONIC, _FEWEST_STEPS = 8, 128
# The largest pressure at each step is sought among about so many of the loudest nodes.
_LOUDEST = 4000


class SteadyFields:
    """The maker of the variables of a finished search's wave."""

    def __init__(self, balance: Balance) -> None:
        self._balance, self._root, self._wave = balance, balance.root, balance.wave
        self._problem, self._case = balance.problem, balance.case
        self._storing, self._omega = storing_of(self._problem), balance.harmonic(1).omega
        self._harmonics = [balance.harmonic(number) for number in range(1, len(self._wave.fields) + 1)]
        stored = [cells.stored(field) for cells, field in zip(*self._wave, strict=True)]
        # The complex amplitudes (harmonic, ...) at the stored points.
        self.amplitudes = np.stack(stored) if len(stored) > 1 else stored[0][None]
        self._sizes = np.abs(self.amplitudes)

    def _field(self, values: np.ndarray, *leading: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (*leading, *self._storing.dims), values.astype(self._storing.dtype, copy=False)

    def _coefficient(self, values: np.ndarray) -> np.ndarray:
        return self._root.stored_coefficient(values).astype(
            self.amplitudes.dtype if values.dtype.kind == "c" else self._sizes.dtype
        )

    def recorded(self) -> Recorded:
        record, (highest, lowest) = self._case.record, self._extremes
        mean_square = np.einsum("m...,m...->...", self._sizes, self._sizes)
        mean_square /= 2
        fields = {"u_max": highest, "u_min": lowest, "exposure": mean_square * (2 * np.pi / self._omega)}
        fields |= {
            "steady_max": highest.copy(),
            "steady_min": lowest.copy(),
            "steady_rms": np.sqrt(mean_square, out=mean_square),
        }
        fields["unsettled"] = np.zeros(highest.shape, highest.dtype)
        recorded: Recorded = self._snapshots() | {name: self._field(values) for name, values in fields.items()}
        recorded |= self._series() | self._source_power()
        if record.harmonics:
            recorded |= self._recorded_harmonics(record.harmonics)
        if records_heat(self._case, self._problem.domain.total * self._problem.space.element.size):
            recorded |= self._heat()
        return recorded | (self._flow() if record.velocity else {})

    @cached_property
    def _extremes(self) -> tuple[np.ndarray, np.ndarray]:
        return (self._sizes[0], -self._sizes[0]) if len(self._sizes) == 1 else extremes(self.amplitudes)

    def _snapshots(self) -> Recorded:
        times, rates = derived.snapshot_times(self._case), -1j * np.array([each.omega for each in self._harmonics])
        factors = {"u_t": rates, "u_tt": rates**2, "z_tau": 1 + self._case.medium.tau * rates}
        recorded: Recorded = {"time": (("time",), times)}
        for name in self._case.record.snapshot_fields:
            amplitudes = self.amplitudes if name == "u" else (self.amplitudes.T * factors[name]).T
            recorded[name] = self._field(in_time(amplitudes, self._omega * times), "time")
        return recorded

    def _series(self) -> Recorded:
        phases = np.linspace(0, 2 * np.pi, max(_STEPS_PER_HARMONIC * len(self._harmonics), _FEWEST_STEPS) + 1)
        (highest, lowest), (at_rest, slope) = self._extremes, self._problem.damping_margin
        swing = highest if len(self._harmonics) == 1 else np.maximum(highest, -lowest)
        series = {"step_time": phases / self._omega, "max_ku": 0 * phases, "damping_margin": at_rest.min() + 0 * phases}
        series["peak_pressure"] = np.abs(self._signals(_loudest(swing), phases)).max(axis=1)
        if not self._problem.is_linear:
            k, at_rest, slope = (
                self._stored(each) for each in (self._problem.nodal_k, at_rest[:, None], slope[:, None])
            )
            nodes = _loudest(np.abs(k) * swing)
            ku = k.flat[nodes] * self._signals(nodes, phases)
            margins = (at_rest.flat[nodes] + slope.flat[nodes] * ku).min(axis=1)
            series |= {"max_ku": np.abs(ku).max(axis=1), "damping_margin": np.minimum(margins, at_rest.min())}
        recorded: Recorded = {name: (("step_time",), values.astype(float)) for name, values in series.items()}
        if probes := self._case.record.probes:
            recorded["probe_u"] = ("step_time", "probe"), in_time(self._wave.at(np.array(probes)), phases)
        return recorded | (self._received(phases) if self._case.receivers else {})

    def _received(self, phases: np.ndarray) -> Recorded:
        amplitudes, count = self._balance.received(), self._case.record.harmonics
        recorded: Recorded = {"received": (("step_time", "receiver"), in_time(amplitudes, phases))}
        # Re(u e^(−iθ)) is |u| sin(θ + φ), where φ is the angle of i ū.
        phasors = np.pad(1j * amplitudes.conj(), [(0, count), (0, 0)])[:count]
        return recorded | (harmonic_variables(phasors) if count else {})

    def _signals(self, nodes: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return the pressure (phase, node) at the stored points with these flat indices."""
        return in_time(self.amplitudes.reshape(len(self.amplitudes), -1)[:, nodes], phases)

    def _stored(self, values: np.ndarray) -> np.ndarray:
        """Return a coefficient (cell, node) of the problem at the stored points."""
        if (values == values.flat[0]).all():
            return np.broadcast_to(values.flat[0], self._storing.shape)
        stored = self._storing.field(np.broadcast_to(values, self._problem.space.shape), is_polynomial=False)[1]
        assert stored is not None
        return stored

    def _recorded_harmonics(self, count: int) -> Recorded:
        sizes, phases = np.zeros((2, count, *self._storing.shape), self._storing.dtype)
        solved = self.amplitudes[:count]
        # Re(u e^(−iθ)) is |u| sin(θ + φ).
        sizes[: len(solved)], phases[: len(solved)] = self._sizes[:count], np.arctan2(solved.real, solved.imag)
        return {
            "harmonics": self._field(sizes, "harmonic"),
            "harmonic_phases": self._field(phases, "harmonic"),
            "harmonic_drift": (("harmonic",), np.zeros(count)),
        }

    def _losses(self) -> Iterator[np.ndarray]:
        return (self._coefficient(self._root.medium.loss(each)) for each in self._harmonics)

    def _heat(self) -> Recorded:
        heat = np.zeros(self._storing.shape, self._sizes.dtype)
        for harmonic, loss, size in zip(self._harmonics, self._losses(), self._sizes, strict=True):
            heat += harmonic.omega / 2 * loss * size**2
        power = self._root.stored_integral(heat)
        return {"heat_source": self._field(heat), "heat_power": ((), power), "heat_drift": ((), 0.0)}

    def _flow(self) -> Recorded:
        """Return the velocity κ∇u/(iΩ), the flow of power, and the momentum that goes with the power that is lost."""
        medium, velocities = self._root.medium, []
        intensity, force = np.zeros((2, self._problem.domain.dimension, *self._storing.shape), self._sizes.dtype)
        for harmonic, loss, u, cells, field in zip(
            self._harmonics, self._losses(), self.amplitudes, *self._wave, strict=True
        ):
            gradient, kappa = np.array(list(cells.stored_gradient(field))), medium.stiffness(harmonic)
            velocities.append(self._coefficient(kappa / (1j * harmonic.omega)) * gradient)
            # The pressure that works on the fluid holds the viscous stress.
            intensity += (self._coefficient(kappa * medium.density) * u * velocities[-1].conj()).real / 2
            force += loss * (u.conj() * gradient).imag / 2
        snapshots = in_time(np.array(velocities), self._omega * derived.snapshot_times(self._case))
        return {
            "velocity": self._field(snapshots, "time", "component"),
            "velocity_rms": self._field(np.linalg.norm(velocities, axis=0) / np.sqrt(2), "component"),
            "vector_intensity": self._field(intensity, "component"),
            "radiation_force": self._field(force, "component"),
        }

    def _source_power(self) -> Recorded:
        """Return the work of the sources' velocity on the pressure, less what an absorbing source's face takes back."""
        problem, drive = self._problem, self._balance.drive
        sources = [part for part in drive.parts if part.source is not None]
        # A given pressure has no load from which to read the velocity.
        if len(sources) < len(self._case.sources):
            return {}
        power = 0.0
        for harmonic, field in zip(self._harmonics[: drive.count], self._wave.fields, strict=False):
            for part in sources:
                velocity = part.harmonics[harmonic.number - 1] / (-1j * harmonic.omega * harmonic.zeta)
                power += part.power_factor * np.vdot(velocity, field.flat[self._root.indices(part.cells)]).real / 2
        absorbing = np.intersect1d(np.concatenate(problem.labels.sources), problem.labels.absorbing)
        if len(absorbing):
            rule = problem.space.face_rule(problem.domain.owned_faces(absorbing))
            weights = rule.weights / problem.space.speed_and_density(rule.cells, rule.points).prod(axis=0)
            squares = np.abs(self._wave.at(rule.points.reshape(-1, problem.domain.dimension))) ** 2
            power -= squares.sum(axis=0) @ weights.ravel() / 2
        return {"source_power": ((), float(power))}


def _loudest(sizes: np.ndarray) -> np.ndarray:
    """Return the flat indices of a few thousand of the largest values, with the very largest among them."""
    flat = sizes.ravel()
    some = flat[:: 1 + len(flat) // (20 * _LOUDEST)]
    nodes = np.flatnonzero(flat >= np.quantile(some, max(1 - _LOUDEST / len(flat), 0)))
    return np.append(nodes[:: 1 + len(nodes) // (2 * _LOUDEST)], flat.argmax())
