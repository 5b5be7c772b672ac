"""These closed forms can check a run. They take numbers or arrays in SI units, with frequencies in Hz."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, jv

from jmgtlab.errors import CaseError

if TYPE_CHECKING:
    import xarray as xr

    from jmgtlab.studies.dispersion import Frequencies, StatedMedium

__all__ = [
    "bowl_on_axis",
    "dispersion",
    "front",
    "fubini",
    "itrusst_axis",
    "mendousse",
    "mgt_wavenumber",
    "piston_on_axis",
    "reflection",
    "sawtooth",
    "source_filter",
]

# One number or an array of them, in SI units.
type Values = float | np.ndarray


def fubini(harmonic: ArrayLike, sigma: ArrayLike) -> np.ndarray:
    """Return Fubini's amplitude of one harmonic of a lossless plane wave, before its shock forms.

    Parameters
    ----------
    harmonic : array_like
        The harmonic's number n, which is 1 for the fundamental.
    sigma : array_like
        The distance x divided by the shock distance, σ = xβωp₀/(ρc³), where p₀ is the source's amplitude and β = 1 +
        B/2A. It must lie between 0 and 1.

    Returns
    -------
    float or numpy.ndarray
        The amplitude divided by the source's, 2 J_n(nσ)/(nσ), with the arguments broadcast together.

    Examples
    --------
    >>> jl.closed_forms.fubini([1, 2, 3], 0.5).round(3)
    array([0.969, 0.23 , 0.081])
    """
    argument = np.multiply(harmonic, sigma)
    return 2 * jv(harmonic, argument) / argument


def sawtooth(phase: ArrayLike, sigma: float) -> np.ndarray:
    """Return the waveform of a lossless plane wave at any distance, before or after its shock forms.

    Parameters
    ----------
    phase : array_like
        The phase ω(t − x/c), in radians. The source sends its sine.
    sigma : float
        The distance from the source, divided by the shock distance. Past σ = 1 the shock stands at phase 0.

    Returns
    -------
    float or numpy.ndarray
        The pressure divided by the source's amplitude, with the shape of `phase`.

    Examples
    --------
    Far beyond the shock distance the wave is (π − phase)/(1 + σ).

    >>> print(jl.closed_forms.sawtooth(np.pi / 2, 10).round(2))
    0.14
    """
    launched = np.linspace(0, np.pi, 20001)
    arrived = launched - sigma * np.sin(launched)
    # What has overtaken the shock is lost in it.
    kept = slice(int(np.flatnonzero(arrived <= 0)[-1]), None)
    wrapped = (np.asarray(phase) + np.pi) % (2 * np.pi) - np.pi
    return np.sign(wrapped) * np.interp(np.abs(wrapped), arrived[kept], np.sin(launched[kept]))


def mendousse(phase: ArrayLike, sigma: float, goldberg: float) -> np.ndarray:
    """Return Mendousse's waveform of a nonlinear plane wave whose loss grows as the frequency squared.

    Parameters
    ----------
    phase : array_like
        The phase ω(t − x/c), in radians. The source sends its sine.
    sigma : float
        The distance from the source, divided by the shock distance. It must be positive.
    goldberg : float
        Gol'dberg's number, 1/(α × the shock distance), where α is the fundamental's attenuation in Np/m.

    Returns
    -------
    float or numpy.ndarray
        The pressure divided by the source's amplitude, with the shape of `phase`.

    Examples
    --------
    A weak wave only decays, here by one neper.

    >>> print(jl.closed_forms.mendousse(np.pi / 2, sigma=0.01, goldberg=0.01).round(2))
    0.37
    """
    # Cole and Hopf's solution as an integral: its series of Bessel functions cancels to nothing for a large number.
    reach = min(sigma, np.pi) + 12 * np.sqrt(sigma / goldberg)
    shift = np.linspace(-reach, reach, 4001)
    launched = np.asarray(phase)[..., None] - shift
    exponent = -goldberg / 2 * (np.cos(launched) + shift**2 / (2 * sigma))
    weights = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
    return (np.sin(launched) * weights).sum(axis=-1) / weights.sum(axis=-1)


def front(x: ArrayLike, t: ArrayLike, *, amplitude: float, c: float, b: float, tau: float, k: float) -> np.ndarray:
    """Return the JMGT equation's exact travelling front, in which τ, b and k are all at work.

    The front is u = A/(1 + exp((x − Vt)/L)). Its speed is V = c/√(1 + kA/2), and its width is L = 2(b + τ(c² −
    V²))/(−kAV).

    Parameters
    ----------
    x : array_like
        The position, in m.
    t : array_like
        The time, in s.
    amplitude : float
        The pressure A behind the front, in Pa.
    c : float
        The sound speed, in m/s.
    b : float
        The sound diffusivity, in m²/s.
    tau : float
        The relaxation time τ, in s.
    k : float
        The nonlinearity coefficient, in 1/Pa.

    Returns
    -------
    float or numpy.ndarray
        The pressure u, in Pa, with `x` and `t` broadcast together.

    Raises
    ------
    CaseError
        If no such front exists. It needs kA < 0 and ``|A| < 2b/(|k|(b + τc²))``, and its width vanishes at that bound.

    Examples
    --------
    >>> jl.closed_forms.front([-10, 0, 10], 0, amplitude=0.1, c=1, b=0.01, tau=0.001, k=-1).round(3)
    array([0.1 , 0.05, 0.  ])
    """
    strength = -k * amplitude
    if not 0 < strength * (b + tau * c**2) < 2 * b:
        raise CaseError(
            f"amplitude: a front needs 0 < −kA < 2b/(b + τc²), and −kA is {strength:.3g}. Give k and the amplitude "
            "opposite signs, and lower the amplitude or raise b."
        )
    speed = c / np.sqrt(1 - strength / 2)
    width = 2 * (b + tau * (c**2 - speed**2)) / (strength * speed)
    return amplitude * expit((speed * np.asarray(t) - np.asarray(x)) / width)


def dispersion(medium: "StatedMedium", frequency: "Frequencies", *, region: int = 0) -> "xr.Dataset":
    """Return a medium's attenuation and phase speed against frequency.

    For a power law, the phase speed follows from the Kramers–Kronig relations. A fractional loss adds b(−iω)^α to the
    c² in the wavenumber's formula, K² = ω²/c².

    Parameters
    ----------
    medium : str, dict, Case or xarray.Dataset
        A tissue's name, a [medium] table, a case, or a result.
    frequency : float, str or sequence of these
        One or more positive frequencies, in Hz or with a unit, as in "1 MHz".
    region : int, optional
        Which of a case's regions to take, counted from 1 as in a result. The default, 0, is the medium.

    Returns
    -------
    xarray.Dataset
        `attenuation` in Np/m and `phase_speed` in m/s, over `frequency` if a sequence is given. For a case or a result,
        `solved_attenuation` and `solved_phase_speed` are those of the relaxations that are fitted to the loss.

    Raises
    ------
    CaseError
        If the medium or the region is unknown, or a frequency is not positive.

    Examples
    --------
    >>> curves = jl.closed_forms.dispersion({"c": 1500, "b": 4e-6}, ["1 MHz", "2 MHz"])
    >>> curves.attenuation.values.round(3)
    array([0.023, 0.094])
    """
    from jmgtlab.studies.dispersion import dispersion_of

    return dispersion_of(medium, frequency, region)


def mgt_wavenumber(frequency: ArrayLike, *, c: Values, b: Values, tau: Values) -> np.ndarray:
    """Return the complex wavenumber K of the linear plane wave exp(i(Kx − ωt)).

    It solves K² = ω²(1 − iωτ)/(c² − iω(b + τc²)).

    Parameters
    ----------
    frequency : array_like
        The frequency, in Hz.
    c : float or numpy.ndarray
        The sound speed, in m/s.
    b : float or numpy.ndarray
        The sound diffusivity, in m²/s.
    tau : float or numpy.ndarray
        The relaxation time τ, in s.

    Returns
    -------
    complex or numpy.ndarray
        K in rad/m, with the arguments broadcast together. The attenuation is Im K, and the phase speed is ω / Re K.

    Examples
    --------
    >>> K = jl.closed_forms.mgt_wavenumber(1e6, c=1500, b=4e-6, tau=0)
    >>> print(round(2 * np.pi * 1e6 / K.real), round(K.imag, 3))
    1500 0.023
    """
    omega = 2 * np.pi * np.asarray(frequency)
    return omega * np.sqrt((1 - 1j * omega * tau) / (c**2 - 1j * omega * (b + tau * c**2)))


def source_filter(frequency: ArrayLike, tau: Values) -> np.ndarray:
    """Return the factor 1/(1 − iωτ) by which τ changes a tone in a lossless medium.

    Parameters
    ----------
    frequency : array_like
        The frequency, in Hz.
    tau : float or numpy.ndarray
        The relaxation time τ, in s.

    Returns
    -------
    complex or numpy.ndarray
        The factor, with the arguments broadcast together. Its modulus is the gain, and its angle is the lag.

    Examples
    --------
    >>> factor = jl.closed_forms.source_filter(1e6, tau=1 / (2 * np.pi * 1e6))
    >>> print(round(abs(factor), 3), round(np.angle(factor, deg=True)))
    0.707 45
    """
    return 1 / (1 - 2j * np.pi * np.asarray(frequency) * tau)


def reflection(impedance: Values, impedance_beyond: Values) -> Values:
    """Return the pressure reflection coefficient of an interface at normal incidence.

    Parameters
    ----------
    impedance : float or numpy.ndarray
        The impedance Z₁ = ρc of the medium that the wave comes from, in Pa s/m.
    impedance_beyond : float or numpy.ndarray
        The impedance Z₂ of the medium beyond the interface, in Pa s/m.

    Returns
    -------
    float or numpy.ndarray
        R = (Z₂ − Z₁)/(Z₂ + Z₁). The transmitted pressure is 1 + R times the incident one.

    Examples
    --------
    >>> jl.closed_forms.reflection(1.5e6, 4.5e6)
    0.5
    """
    return (impedance_beyond - impedance) / (impedance_beyond + impedance)


def bowl_on_axis(
    x: ArrayLike, wavenumber: complex | np.ndarray, *, aperture: float, curvature_radius: float
) -> np.ndarray:
    """Return O'Neil's pressure amplitude on the axis of a focused bowl.

    Parameters
    ----------
    x : array_like
        The distance from the bowl's apex, in m.
    wavenumber : complex or numpy.ndarray
        The wavenumber K, in rad/m. Its imaginary part, if any, is the attenuation in Np/m.
    aperture : float
        The diameter of the bowl's rim, in m.
    curvature_radius : float
        The bowl's radius of curvature, in m.

    Returns
    -------
    float or numpy.ndarray
        The pressure amplitude divided by the source's, with `x` and `wavenumber` broadcast together.

    Examples
    --------
    At the centre of curvature the gain is K times the bowl's depth.

    >>> K = 2 * np.pi * 5e5 / 1500
    >>> print(jl.closed_forms.bowl_on_axis(0.064, K, aperture=0.064, curvature_radius=0.064).round(1))
    18.0
    """
    x, radius = np.asarray(x), aperture / 2
    depth = curvature_radius - np.sqrt(curvature_radius**2 - radius**2)
    to_rim = np.hypot(x - depth, radius)
    # (e^{iKx} − e^{iKB})/(1 − x/R), written so that it stays finite at the centre of curvature.
    lever = 2 * depth * curvature_radius / (x + to_rim)
    half_phase = wavenumber * lever * (1 - x / curvature_radius) / 2
    return np.abs(wavenumber * lever * np.sinc(half_phase / np.pi) * np.exp(0.5j * wavenumber * (x + to_rim)))


def piston_on_axis(x: ArrayLike, wavenumber: complex | np.ndarray, *, aperture: float) -> np.ndarray:
    """Return the pressure amplitude on the axis of a flat circular piston in a rigid baffle.

    Parameters
    ----------
    x : array_like
        The distance from the piston, in m.
    wavenumber : complex or numpy.ndarray
        The wavenumber K, in rad/m. Its imaginary part, if any, is the attenuation in Np/m.
    aperture : float
        The piston's diameter, in m.

    Returns
    -------
    float or numpy.ndarray
        The pressure amplitude divided by the source's, with `x` and `wavenumber` broadcast together.

    Examples
    --------
    The last maximum on the axis has twice the source's amplitude.

    >>> print(jl.closed_forms.piston_on_axis(0.0326, 2 * np.pi / 0.003, aperture=0.02).round(2))
    2.0
    """
    return np.abs(np.exp(1j * wavenumber * np.asarray(x)) - np.exp(1j * wavenumber * np.hypot(x, aperture / 2)))


def itrusst_axis(benchmark: int, source: str = "bowl") -> "xr.DataArray":
    """Return the reference amplitude on the axis of an ITRUSST benchmark, behind the bone.

    It is the answer to `cases.itrusst`, tabulated from series of plane waves and of spherical harmonics. The programs
    that summed them were written by an AI language model, and share no code with the solver.

    Parameters
    ----------
    benchmark : int
        The benchmark's number: 1 is water, 2 lossy water, 3 flat bone, 4 flat layers, 5 curved bone and 6 curved
        layers.
    source : {"bowl", "disc"}, optional
        The transducer, which is the focused bowl by default.

    Returns
    -------
    xarray.DataArray
        The pressure amplitude, in Pa, over `x` in m.

    Raises
    ------
    CaseError
        If the benchmark or the source is unknown.

    Examples
    --------
    >>> axis = jl.closed_forms.itrusst_axis(1, "bowl")
    >>> round(float(axis.max()) / 1e6, 1)
    1.1
    """
    from jmgtlab.studies.itrusst import axis_of

    return axis_of(benchmark, source)
