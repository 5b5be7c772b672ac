"""A real number's derivatives by the medium and by τ, from its adjoint fields and the chain rule."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1

from jmgtlab.case import derived
from jmgtlab.case.sources.source import Source
from jmgtlab.fem.shares import Factor
from jmgtlab.fem.sources.emitters import with_faster_sources
from jmgtlab.solver.steady.adjoint import Adjoint
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.drive import Drive, Part
from jmgtlab.solver.steady.medium import Harmonic, Medium
from jmgtlab.solver.steady.products import products_on

# The materials' coefficients are differenced over so many radians of ωτ, and a source's over this share of c.
_STEP = 1e-6


class Moments(NamedTuple):
    """The number's change with a relative change at each node, of which the real part counts.

    The first three are for κ, μ and 1/ρ. `speed` is for c where it enters in another way, and `nonlinearity` for
    k/(ρc²), of which `per_nonlinearity` is for an absolute change.
    """

    stiffness: np.ndarray
    compliance: np.ndarray
    lightness: np.ndarray
    speed: np.ndarray
    nonlinearity: np.ndarray
    per_nonlinearity: np.ndarray


class Derivatives:
    """The derivatives of the number that an adjoint stands for. Each holds the case's other stated values."""

    def __init__(
        self, adjoint: Adjoint, with_the_drive: bool = True, direct: Mapping[tuple[int, int], complex] | None = None
    ) -> None:
        """Without the drive, the sources' loads are held as the medium under them changes.

        `direct` has any part of the number that a source's harmonic gives beside the field. It goes as 1/(cζ).
        """
        self._direct = direct or {}
        self._adjoint, self._balance, self._with_the_drive = adjoint, adjoint.balance, with_the_drive

    def _moments(self, number: int, by_nonlinearity: np.ndarray) -> Moments:
        balance, harmonic = self._balance, self._balance.harmonic(number)
        cells, field = balance.wave.cells[number - 1], balance.wave.fields[number - 1].astype(complex)
        adjoint, medium, products = self._adjoint.fields[number - 1].astype(complex), cells.medium, products_on(cells)
        inside = products.for_the_medium
        on_open, on_driven, on_robin = map(inside, products.on_sides(adjoint, field))
        # An admittance goes as the root of μ, and of κ or else of 1/ρ.
        on_open = on_open * medium.admittance(harmonic, is_driven=False) / 2
        on_driven = on_driven * medium.admittance(harmonic, is_driven=True) / 2
        of_slopes = (inside(products.of_slopes(adjoint, field)) + on_robin) * medium.stiffness(harmonic)
        of_values = inside(products.of_values(adjoint, field)) * harmonic.omega**2 * medium.compliance(harmonic)
        compliance, lightness = of_values - on_open - on_driven, -on_driven
        speed = inside(self._beyond(cells, harmonic, adjoint))
        for part, work in self._work(number) if self._with_the_drive else ():
            moments, (in_compliance, in_lightness, in_speed) = inside(work), self._powers(part)
            compliance, lightness = compliance + in_compliance * moments, lightness + in_lightness * moments
            on_its_face = self._by_aim(part, number) - self._direct.get((part.source or 0, number), 0)
            speed = speed + in_speed * moments + on_its_face * inside(self._shares_of_the_face(part, harmonic))
        weighted = by_nonlinearity.astype(complex)
        nonlinear = (inside(cells.tested(weighted * each)) for each in (cells.nonlinearity, cells.nonlinear_weights))
        return Moments(-of_slopes - on_open, compliance, lightness, speed, *nonlinear)

    def _beyond(self, cells: Cells, harmonic: Harmonic, adjoint: np.ndarray) -> np.ndarray:
        """Return λ times the load from beyond the open sides, which goes as c."""
        made = self._adjoint.made(harmonic.number)
        whole = made.copy()
        cells.add_what_lies_beyond(harmonic, whole)
        return adjoint * (whole - made)

    def _work(self, number: int) -> Iterator[tuple[Part, np.ndarray]]:
        """Yield each part of the drive, with λ times its load at each node."""
        balance, harmonic = self._balance, self._balance.harmonic(number)
        for part in balance.drive.parts if number <= balance.drive.count else ():
            load = balance.root.load(balance.drive.only(part), harmonic)
            yield part, self._adjoint.fields[number - 1] * load.astype(complex)

    @cached_property
    def _faster_drive(self) -> Drive:
        return Drive(with_faster_sources(self._balance.problem, 1 + _STEP))

    def _by_aim(self, part: Part, number: int) -> complex:
        """Return the change with the mean c on a source's face, which sets its delays and its power's pressure."""
        balance = self._balance
        if part.source is None or not _follows_c(balance.case.sources[part.source]):
            return 0.0
        faster = next(each for each in self._faster_drive.parts if each.source == part.source)
        change = balance.drive.only(part._replace(harmonics=(faster.harmonics - part.harmonics) / _STEP))
        return complex((self._adjoint.fields[number - 1] * balance.root.load(change, balance.harmonic(number))).sum())

    def _shares_of_the_face(self, part: Part, harmonic: Harmonic) -> np.ndarray:
        sizes = np.abs(self._balance.root.load(self._balance.drive.only(part), harmonic))
        return sizes / (sizes.sum() or 1) * (part.source is not None)

    def _powers(self, part: Part) -> tuple[float, float, float]:
        """Return the powers of μ, of 1/ρ and of c that a part of the drive goes as."""
        problem = self._balance.problem
        if part.source is None:
            return 0.0, 1.0, -2.0
        source, measure = problem.case.sources[part.source], problem.domain.dimension + problem.domain.axisymmetric
        # With a stated power, the pressure goes as the root of ρc.
        powered = 0.5 * (source.power is not None)
        if source.normal_gradient is not None:
            return 0.0, 1.0, 0.0
        if source.position is None or measure == 1:
            return 0.5, 0.5 - powered, powered * (source.position is not None)
        if powered or measure == 3:
            return 0.0, 1 - powered, powered * (measure - 2)
        phase = self._balance.harmonic(1).omega * (source.distance or 0.0) / problem.space.c[part.cells[0]]
        return 0.0, 1.0, float(-phase * (hankel1(1, phase) / hankel1(0, phase)).real)

    def all_moments(self) -> Iterator[tuple[Cells, Harmonic, Moments]]:
        for number, by_nonlinearity in self._adjoint.by_nonlinearity():
            if self._adjoint.fields[number - 1].any():
                cells = self._balance.wave.cells[number - 1]
                yield cells, self._balance.harmonic(number), self._moments(number, by_nonlinearity)

    def maps_and_tau(self) -> tuple[dict[str, np.ndarray], float]:
        """Return the stored maps of the derivative by each property, per unit volume, and the derivative by τ."""
        balance, root = self._balance, self._balance.root
        step = _STEP / balance.harmonic(1).omega
        later, by_tau = balance.case.replace(tau=balance.case.medium.tau + step), 0.0
        sums: dict[tuple[str, Cells], np.ndarray | float] = defaultdict(float)
        for cells, harmonic, moments in self.all_moments():
            for name, values in by_property(cells.medium, harmonic, moments).items():
                sums[name, cells] = sums[name, cells] + values
            by_tau += self._by_tau(cells, harmonic, Harmonic.of(later, harmonic.number), moments) / step
        maps: dict[str, np.ndarray] = {}
        for (name, cells), values in sums.items():
            maps[name] = maps.get(name, 0) + products_on(cells).density(np.asarray(values), root)
        return maps, by_tau

    def _by_tau(self, cells: Cells, now: Harmonic, later: Harmonic, moments: Moments) -> float:
        """Return the number's change from one harmonic, as τ takes it from `now` to `later`."""
        medium, balance, number = cells.medium, self._balance, now.number
        of_kappa = medium.stiffness_change(now, later) / medium.stiffness(now)
        of_mu = medium.compliance(later) / medium.compliance(now) - 1
        change = (moments.stiffness * of_kappa + moments.compliance * of_mu).sum()
        # Every load but that of a given pressure is divided by ζ, and a stated power makes up for its size.
        of_zeta, work = now.zeta / later.zeta - 1, moments.nonlinearity.sum()
        of_power = abs(balance.harmonic(1).zeta + (later.zeta - now.zeta) / number) / abs(balance.harmonic(1).zeta) - 1
        for part, own in self._work(number):
            has_power = part.source is not None and balance.case.sources[part.source].power is not None
            whole = own.sum() + (0 if part.source is None else self._direct.get((part.source, number), 0))
            work, change = work + whole, change + has_power * whole * of_power
        return float((change + work * of_zeta).real)


def _follows_c(source: Source) -> bool:
    is_measured = source.transducer is not None and source.transducer.samples
    return not source.position and bool(source.power or source.focus or source.steering or is_measured)


def by_speed(medium: Medium, harmonic: Harmonic, moments: Moments) -> np.ndarray:
    """Return the real change at each node for a relative change of c."""
    materials, compliances = derived.materials(medium.case), np.array(harmonic.compliances)
    has_attenuation = np.array([each.attenuation > 0 for each in materials])
    is_power_law = np.array([each.law is not None for each in materials])
    # A stated attenuation makes b/c² go as c, and a stated b as 1/c². The same goes for the strengths of relaxations.
    of_time = medium.share_of(np.array(harmonic.viscous_times) * np.where(has_attenuation, 1, -2), Factor.LOSS)
    of_kappa = harmonic.viscosity * of_time / (medium.density * medium.stiffness(harmonic))
    of_loss = 2 * np.where(is_power_law, compliances - np.sqrt(compliances), compliances * (1 - compliances))
    of_mu = medium.share_of(of_loss, Factor.LOSS) * medium.load_weight / medium.compliance(harmonic) - 2
    of_nonlinearity = -2 * nonlinear_power(medium)
    total = moments.stiffness * of_kappa + moments.compliance * of_mu + moments.nonlinearity * of_nonlinearity
    return (total + moments.speed).real


def nonlinear_power(medium: Medium) -> np.ndarray:
    """Return the power of 1/(ρc²) in k/(ρc²), which is 2 where B/A is stated in place of k."""
    return medium.share_of(np.array([1.0 + (each.B_over_A is not None) for each in derived.materials(medium.case)]))


def _by_attenuation(medium: Medium, harmonic: Harmonic, moments: Moments, speed: np.ndarray) -> np.ndarray:
    """Return the real change at each node with the attenuation: of a power law, or else of one that goes as f²."""
    omega, materials = harmonic.omega / harmonic.number, derived.materials(medium.case)
    per_neper, is_viscous = np.zeros(len(materials), complex), np.ones(len(materials))
    for index, (each, compliance) in enumerate(zip(materials, harmonic.compliances, strict=True)):
        if each.law is not None:
            per_neper[index] = 2 * (compliance - np.sqrt(compliance)) / (each.law.attenuation * each.c)
            is_viscous[index] = 0
    of_time = 2 * (1 + (omega * medium.case.medium.tau) ** 2) / omega**2 * medium.share_of(is_viscous)
    of_kappa = harmonic.viscosity * of_time / (medium.density * medium.stiffness(harmonic))
    of_mu = medium.share_of(per_neper) * medium.load_weight / medium.compliance(harmonic)
    return (moments.stiffness * of_kappa + moments.compliance * of_mu).real * speed


def by_property(medium: Medium, harmonic: Harmonic, moments: Moments) -> dict[str, np.ndarray]:
    """Return the real change at each node for a unit change of c, ρ, the attenuation, k and B/A."""
    speed, by_k = medium.local_speed, moments.per_nonlinearity.real * medium.load_weight * medium.case.medium.k_scale
    of_mass = (moments.compliance + moments.nonlinearity * nonlinear_power(medium)).real / medium.local_density
    return {
        "c": by_speed(medium, harmonic, moments) / speed,
        "rho": -(moments.stiffness + moments.lightness).real / medium.density - of_mass,
        "attenuation": _by_attenuation(medium, harmonic, moments, speed),
        "k": by_k,
        "B_over_A": -by_k * medium.load_weight,
    }
