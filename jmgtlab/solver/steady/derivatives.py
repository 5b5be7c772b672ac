"""A real number's derivatives by the medium and by τ, from its adjoint fields."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1

from jmgtlab.case.sources.source import Source
from jmgtlab.fem.sources.emitters import emitters_of, with_faster_sources
from jmgtlab.solver.steady import chain_rule
from jmgtlab.solver.steady.adjoint import Adjoint
from jmgtlab.solver.steady.cells import Cells
from jmgtlab.solver.steady.chain_rule import Powers
from jmgtlab.solver.steady.drive import Drive, Part
from jmgtlab.solver.steady.elements import element_loads
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.products import Side, products_on

# The materials' coefficients are differenced over so many radians of ωτ, and a source's over this share of c.
_STEP = 1e-6
# An admittance goes as the root of μ, and of κ or else of 1/ρ.
_ON_SIDES = {
    Side.OPEN: Powers(stiffness=0.5, compliance=0.5),
    Side.DRIVEN: Powers(lightness=0.5, compliance=0.5),
    Side.ROBIN: Powers(stiffness=1),
}
_CHANGES = {"c": chain_rule.with_speed, "rho": chain_rule.with_density, "attenuation": chain_rule.with_attenuation}


class Term(NamedTuple):
    """One term of λ·(F − Au) at the nodes of a medium: the real part of the `moments` times the `factor`."""

    moments: np.ndarray
    factor: np.ndarray | complex
    powers: Powers
    # The power of 1/ζ in it, and the source whose load it is.
    over_zeta: float = 0.0
    source: int | None = None

    def times(self, coefficient: np.ndarray) -> np.ndarray | float:
        """Return the real change at each node, for this relative change of the term."""
        factor = np.asarray(self.factor * coefficient, self.moments.dtype)
        return (self.moments * factor).real if factor.any() else 0.0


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

    def terms(self, number: int) -> Iterator[Term]:
        """Yield one harmonic's terms."""
        balance, harmonic, adjoint = self._balance, self._balance.harmonic(number), self._adjoint.fields[number - 1]
        cells, field = balance.wave.cells[number - 1], balance.wave.fields[number - 1]
        medium, products = cells.medium, products_on(cells)
        inside, kappa, inertia = products.for_the_medium, medium.stiffness(harmonic), medium.compliance(harmonic)
        yield Term(inside(products.of_slopes(adjoint, field)), -kappa, Powers(stiffness=1))
        yield Term(inside(products.of_values(adjoint, field)), harmonic.omega**2 * inertia, Powers(compliance=1))
        for side, moments in products.on_sides(adjoint, field):
            factor = kappa if side == Side.ROBIN else medium.admittance(harmonic, side == Side.DRIVEN)
            yield Term(inside(moments), -factor, _ON_SIDES[side])
        if not balance.problem.is_linear:
            made = self._adjoint.made(number)
            whole = made.copy()
            cells.add_what_lies_beyond(harmonic, whole)
            yield Term(inside(adjoint * (whole - made)), 1, Powers(speed=1))
            weighted = self._adjoint.by_nonlinearity(number) * cells.nonlinearity
            yield Term(inside(cells.tested(weighted)), 1, Powers(nonlinearity=1), over_zeta=1)
        for part in balance.drive.parts if self._with_the_drive and number <= balance.drive.count else ():
            load = cells.load(balance.drive.only(part), harmonic)
            yield Term(inside(adjoint * load), 1, self._powers(part), over_zeta=1, source=part.source)
            direct = 0 if part.source is None else self._direct.get((part.source, number), 0)
            if (by_aim := self._by_aim(part, number)) or direct:
                shares = inside(np.abs(load).astype(load.dtype) / np.abs(load).sum())
                yield Term(shares, by_aim, Powers(speed=1))
                yield Term(shares, direct, Powers(speed=-1), over_zeta=1, source=part.source)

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

    def _powers(self, part: Part) -> Powers:
        """Return the powers that a part of the drive goes as."""
        problem = self._balance.problem
        if part.source is None:
            # A fractional loss's W multiplies a forcing too.
            return Powers(compliance=1) if part.losses else Powers(lightness=1, speed=-2)
        source, measure = problem.case.sources[part.source], problem.domain.dimension + problem.domain.axisymmetric
        # With a stated power, the pressure goes as the root of ρc.
        powered = 0.5 * (source.power is not None)
        if source.normal_gradient is not None:
            return Powers(lightness=1)
        if source.position is None or measure == 1:
            return Powers(compliance=0.5, lightness=0.5 - powered, speed=powered * (source.position is not None))
        if powered or measure == 3:
            return Powers(lightness=1 - powered, speed=powered * (measure - 2))
        phase = self._balance.harmonic(1).omega * (source.distance or 0.0) / problem.space.c[part.cells[0]]
        return Powers(lightness=1, speed=float(-phase * (hankel1(1, phase) / hankel1(0, phase)).real))

    def maps_and_tau(self) -> tuple[dict[str, np.ndarray], float]:
        """Return the stored maps of the derivative by each property, per unit volume, and the derivative by τ."""
        balance, step = self._balance, _STEP / self._balance.harmonic(1).omega
        later, by_tau = balance.case.replace(tau=balance.case.medium.tau + step), 0.0
        sums: dict[tuple[str, Cells], np.ndarray | float] = defaultdict(float)
        for number, cells in enumerate(balance.wave.cells, 1):
            medium, harmonic = cells.medium, balance.harmonic(number)
            changes = {name: change(medium, harmonic) for name, change in _CHANGES.items()}
            with_tau = chain_rule.with_tau(medium, harmonic, Harmonic.of(later, number))
            for term in self.terms(number):
                for name, change in changes.items():
                    sums[name, cells] += term.times(change.of(term.powers))
                of_tau = with_tau.of(term.powers) + self._of_zeta(term, harmonic, step)
                by_tau += float(np.sum(term.times(of_tau / step), dtype=float))
            if len(balance.wave.cells) > 1:
                by_k = self.by_nonlinearity(number) * medium.load_weight * balance.case.medium.k_scale
                sums["k", cells] += by_k
                sums["B_over_A", cells] -= by_k * medium.load_weight
        maps: dict[str, np.ndarray] = {}
        for (name, cells), values in sums.items():
            if np.ndim(values):
                maps[name] = maps.get(name, 0) + products_on(cells).density(np.asarray(values), balance.root)
        return maps, by_tau

    def by_nonlinearity(self, number: int) -> np.ndarray:
        """Return the real change at each of the medium's nodes for a unit change of k/(ρc²), from one harmonic."""
        cells = self._balance.wave.cells[number - 1]
        moments = cells.tested(self._adjoint.by_nonlinearity(number) * cells.nonlinear_weights)
        return products_on(cells).for_the_medium(moments).real

    def _of_zeta(self, term: Term, harmonic: Harmonic, step: float) -> complex:
        """Return a term's relative change with 1/ζ over a step in τ. A stated power makes up for that factor's size."""
        first, sources = self._balance.harmonic(1), self._balance.case.sources
        has_power = term.source is not None and sources[term.source].power is not None
        of_power = has_power * (-1j * first.omega / first.zeta).real
        return step * (term.over_zeta * 1j * harmonic.omega / harmonic.zeta + of_power)


def by_drive(adjoint: Adjoint, direct: Mapping[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each element's source, and the derivatives by its weight and by its phase.

    `direct` has what each source's elements add to the number beside the field.
    """
    balance, loads = adjoint.balance, element_loads(adjoint.balance.root, adjoint.balance.drive)
    per_weight = loads.unit.astype(balance.root.dtype) @ adjoint.fields[0].ravel() * np.exp(-1j * loads.phases)
    for source, parts in direct.items():
        weights = loads.weights[loads.sources == source]
        per_weight[loads.sources == source] += np.divide(parts, weights, out=np.zeros_like(parts), where=weights != 0)
    by_weight, by_phase = per_weight.real.copy(), loads.weights * per_weight.imag
    for emitter in emitters_of(balance.problem):
        # The pressure follows the weights and the phases, so that the stated power stays.
        if emitter.source.power and (emitter.source.element_count or 0) > 1:
            own, shares = loads.sources == emitter.index, emitter.power_shares()
            whole = loads.weights[own] @ by_weight[own]
            by_weight[own] -= whole * shares.real
            by_phase[own] += whole * loads.weights[own] * shares.imag
    return loads.sources, by_weight, by_phase


def _follows_c(source: Source) -> bool:
    is_measured = source.transducer is not None and source.transducer.samples
    return not source.position and bool(source.power or source.focus or is_measured or source.steering is not None)
