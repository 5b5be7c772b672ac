"""The equation's coefficients in one region, from the tables that apply there."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jmgtlab.case import RawTable
from jmgtlab.case.maps.spatial import MAPS
from jmgtlab.case.maps.voxels import Voxels
from jmgtlab.case.media.attenuation import law_of
from jmgtlab.case.media.ct import attenuation_exponent
from jmgtlab.case.media.fractional import FractionalLoss, as_relaxations
from jmgtlab.case.media.local import Local, Maps
from jmgtlab.case.media.medium import Properties
from jmgtlab.case.media.relaxation import FIT_GOAL, PowerLaw, Relaxations, Spectral, fit_power_law, from_diffusivities
from jmgtlab.case.media.tissues import TISSUES

# Where a power law's c and attenuation are taken if the sources have no one frequency.
DEFAULT_FREQUENCY = 1e6
_WORST_FIT = 0.05
_OF_CT = object()
# No liquid or solid is lighter, in kg/m³, and no gas is faster, in m/s.
_LIGHTEST_CONDENSED, _FASTEST_GAS = 25.0, 1400.0


@dataclass(frozen=True)
class Material:
    """The equation's coefficients in one region, in SI units.

    `k` is a number or a formula, before k_scale. `phase_speed` is what the relaxations give at the source frequency.
    """

    c: float
    rho: float
    b: float
    k: float | str
    phase_speed: float
    relaxations: Relaxations
    law: PowerLaw | None = None
    # With maps, the numbers above are only typical. B/A is kept where k follows from it.
    maps: Maps | None = None
    B_over_A: float | None = None
    # The attenuation in Np/m at the sources' frequency, if the loss is stated as one.
    attenuation: float = 0.0
    # If a fractional loss is fitted, `b` and the relaxations together stand for all the losses that are stated.
    fractional: FractionalLoss | None = None
    # With voxels of k, `k` is their value of the largest size.
    k_map: Voxels | None = None

    @property
    def is_fitted(self) -> bool:
        """Whether the relaxations follow the stated loss only over a band."""
        return bool(self.relaxations.times and self.law) or bool(self.fractional and self.relaxations.band[0] > 0)

    @property
    def stated_b(self) -> float:
        """The ordinary b, without any share of a fractional loss."""
        return self.fractional.ordinary_b if self.fractional else self.b

    def at(self, places: Sequence[np.ndarray]) -> Local:
        """Return the properties at `places`, which has one array of coordinates for each axis; they broadcast."""
        typical = self.c, self.rho, self.attenuation, self.B_over_A or 0.0
        return Local(*map(np.float64, typical))._replace(**(self.maps.at(places) if self.maps else {}))  # type: ignore[arg-type]

    def loss_tangent(self, local: Local | None = None) -> float | np.ndarray:
        """Return a power law's attenuation over its wavenumber, α/k, at its own frequency.

        With `local`, it is taken at those places. It is 0 with no power law, or if the exponent is 2.
        """
        if self.law is None or self.law.exponent == 2:
            return 0.0
        attenuation, c = (local.attenuation, local.c) if local else (self.law.attenuation, self.c)
        return attenuation * c / (2 * np.pi * self.law.frequency)

    @property
    def frozen_speed(self) -> float:
        """The speed c∞ of a wave front."""
        return self.c / math.sqrt(self.relaxations.frozen)

    def wavenumber(self, frequency: Spectral, tau: float) -> Spectral:
        """Return the complex wavenumber K of the equation that is solved, at each frequency in Hz."""
        if (self.law or self.fractional) and not self.is_fitted:
            return self.stated_wavenumber(frequency, tau)
        omega = 2 * np.pi * np.asarray(frequency)
        modulus = self.c**2 - 1j * omega * self.b / (1 - 1j * omega * tau)
        return omega * np.sqrt(self.relaxations.compliance(frequency) / modulus)

    def compliance(self, frequency: float, tau: float) -> complex:
        """Return the relative compressibility W of the equation that is solved, at a frequency in Hz."""
        if self.is_fitted or not (self.law or self.fractional):
            return complex(self.relaxations.compliance(frequency))
        omega = 2 * np.pi * frequency
        modulus = self.c**2 - 1j * omega * self.b / (1 - 1j * omega * tau)
        return complex((self.stated_wavenumber(frequency, tau) / omega) ** 2 * modulus)

    def stated_wavenumber(self, frequency: Spectral, tau: float) -> Spectral:
        """Return the complex wavenumber K of the loss as it is stated, and not as it is fitted."""
        if self.fractional:
            return 2 * np.pi * np.asarray(frequency) / np.sqrt(self.fractional.modulus(frequency, self.c, tau))
        return self.law.wavenumber(frequency, self.c) if self.law else self.wavenumber(frequency, tau)


def merged(layers: Iterable[Properties]) -> RawTable:
    """Return the keys that result when each layer overrides the one before it, and its own keys override its tissue."""
    values: RawTable = {"rho": 1000.0, "b": 0.0, "k": 0.0}

    def override(table: RawTable) -> None:
        displaced = {
            "b": ("attenuation", "attenuation_exponent"),
            "attenuation": ("b",),
            "k": ("B_over_A",),
            "B_over_A": ("k",),
        }
        if _exponent(values) not in (None, 2):
            displaced |= {key: displaced["b"] for key in ("relaxations", "fractional") if table.get(key)}
        for key in (old for new in table for old in displaced.get(new, ())):
            values.pop(key, None)
        if isinstance(text := table.get("attenuation"), str) and law_of(text)[1] is not None:
            values.pop("attenuation_exponent", None)
        values.update(table)

    for layer in layers:
        if layer.tissue is not None:
            values = dict(TISSUES[layer.tissue])
        own = layer.model_dump(exclude_none=True)
        if "ct" in own:
            mapping = getattr(layer, "mapping", None) or "k-plan"
            override({"c": _OF_CT, "rho": _OF_CT, "attenuation": _OF_CT})
            values |= {"attenuation_exponent": attenuation_exponent(mapping), "relaxations": ()}
            own["mapping"] = mapping
        override(own)
    return values


def _exponent(values: RawTable) -> float | None:
    text = values.get("attenuation")
    return values.get("attenuation_exponent") or (law_of(text)[1] if isinstance(text, str) else None)


def _reference_frequency(frequencies: set[float]) -> float:
    return next(iter(frequencies)) if len(frequencies) == 1 else DEFAULT_FREQUENCY


def with_typical_values(
    layers: Iterable[Properties], frequencies: set[float], places: Sequence[np.ndarray]
) -> tuple[RawTable, Maps | None]:
    """Return the merged keys with a typical number in place of each map, and those maps. `places` span the domain."""
    values = merged(layers)
    stated = tuple((key, values[key]) for key in Local._fields if isinstance(values.get(key), MAPS))
    maps = Maps(stated)
    if of_bone := tuple(key for key in Local._fields if values.get(key) is _OF_CT):
        maps = Maps(stated, values["ct"], values["mapping"], of_bone, _reference_frequency(frequencies))
    if not maps.keys:
        return values, None
    typical: RawTable = maps.typical(places)
    if "attenuation" in of_bone:
        exponent = values["attenuation_exponent"]
        typical["attenuation"] = (
            f"{typical['attenuation'] * (1e6 / maps.frequency) ** exponent!r} Np/m/MHz^{exponent!r}"
        )
    if min(typical.get("c", 1), typical.get("rho", 1)) <= 0:
        raise ValueError("a map of c or rho must be positive. Check its values.")
    values = values | typical
    if "rho" in typical and values["rho"] < _LIGHTEST_CONDENSED and values.get("c", 0) > _FASTEST_GAS:
        raise ValueError(
            f"the map of rho is about {values['rho']:.2g} kg/m³, and no gas has this speed of sound. "
            'If it is in g/cm³, give it units="g/cm^3".'
        )
    return values, maps


def _power_law(values: RawTable, frequencies: set[float]) -> PowerLaw | None:
    """Return the power law of the stated attenuation, if there is one. A bare attenuation has the exponent 2."""
    attenuation, exponent = values.get("attenuation"), _exponent(values)
    if attenuation is None and exponent is not None:
        raise ValueError("attenuation_exponent needs an attenuation. Give one, or a tissue.")
    reference = _reference_frequency(frequencies)
    if isinstance(attenuation, str):
        if exponent is None:
            raise ValueError("an attenuation per MHz^y needs its y. Give attenuation_exponent.")
        attenuation = law_of(attenuation)[0] * (reference / 1e6) ** exponent
    elif attenuation and len(frequencies) != 1 and (frequencies or exponent is None):
        raise ValueError(
            "this attenuation holds at the source frequency, and the case has none or several. "
            'Write it as a power law, such as "0.5 dB/cm/MHz^1.1", or give b.'
        )
    return PowerLaw(attenuation, exponent or 2.0, reference) if attenuation else None


def _check_fractional(loss: FractionalLoss, maps: Maps | None) -> None:
    if maps and maps.keys & {"c", "attenuation"}:
        raise ValueError(
            "a fractional loss needs one c and one ordinary loss in each material, and here one is a map. "
            'State regions, or a power law such as attenuation = "0.5 dB/cm/MHz^1.5".'
        )
    if loss.ordinary_b < 0:
        raise ValueError("a fractional loss cannot act beside a negative b. Remove one of the two.")


def material(
    values: RawTable,
    maps: Maps | None,
    tau: float,
    frequencies: set[float],
    band: Callable[[], tuple[float, float]],
    goal: float | None,
    is_law_exact: bool = False,
) -> Material:
    """Return the material that the merged keys `values` and their `maps` state.

    `frequencies` are those of the sources. `band` is called only if a loss has to be fitted, to within `goal`.
    A solver that takes each frequency by itself keeps a power law or a fractional loss exact, and needs no fit.
    """
    c, rho, b = (float(values.get(key, 0)) for key in ("c", "rho", "b"))
    law = _power_law(values, frequencies)
    k = values["k"] if "k" in values else -(2 + values["B_over_A"]) / (rho * c**2)
    k_map = k if isinstance(k, Voxels) else None
    if k_map is not None:
        k = max(k_map.facts.low, k_map.facts.high, key=abs)
    if law is not None and law.exponent != 2 and is_law_exact:
        found = Material(c, rho, 0.0, k, c, Relaxations(), law)
    elif law is not None and law.exponent != 2:
        fit = fit_power_law(law, c, band(), goal or FIT_GOAL)
        if not fit.error <= _WORST_FIT:
            raise ValueError(
                f"no relaxations follow an attenuation of {law.attenuation:.3g} Np/m at {law.frequency:.3g} Hz with "
                f"the exponent {law.exponent:g} from {fit.band[0]:.3g} to {fit.band[1]:.3g} Hz. Check its unit, narrow "
                "medium.attenuation_band, or for an exponent near 2 give 2."
            )
        found = Material(c, rho, 0.0, k, c, fit, law)
    else:
        if law is not None:
            omega = 2 * math.pi * law.frequency
            b = 2 * law.attenuation * c**3 * (1 + (omega * tau) ** 2 * (len(frequencies) == 1)) / omega**2
        stated = tuple((term["tau"], term["b"]) for term in values.get("relaxations", ()))
        relaxations, fractional = from_diffusivities(stated, c), None
        if law and maps and relaxations.times and maps.keys & {"c", "attenuation"}:
            raise ValueError("with a map of c or of the attenuation, give an attenuation or relaxations, and not both.")
        centre = math.prod(frequencies) ** (1 / len(frequencies)) if frequencies else 0.0
        if "fractional" in values and values["fractional"]["b"]:
            fractional = FractionalLoss(values["fractional"]["b"], values["fractional"]["order"], b, stated)
            _check_fractional(fractional, maps)
        if fractional and not is_law_exact:
            b, relaxations = as_relaxations(fractional, c, tau, band(), goal or FIT_GOAL)
            if not relaxations.error <= _WORST_FIT:
                raise ValueError("no relaxations follow this fractional loss. Narrow medium.attenuation_band.")
            centre = centre or math.sqrt(math.prod(relaxations.band))
        phase_speed = c / float(np.sqrt(relaxations.compliance(centre)).real)
        found = Material(c, rho, b, k, phase_speed, relaxations, fractional=fractional)
        if fractional and is_law_exact and centre:
            found = replace(found, phase_speed=c / float(np.sqrt(found.compliance(centre, tau)).real))
    attenuation = law.attenuation if law else 0.0
    return replace(found, maps=maps, k_map=k_map, B_over_A=values.get("B_over_A"), attenuation=attenuation)
