"""The settings that the page can change: how each is read from a case, written to it, and labelled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from jmgtlab.app.state import coefficients, places, tones
from jmgtlab.app.state.controls import Setting, k_text, tau_text
from jmgtlab.case import RawTable, derived
from jmgtlab.case.editing import value_of
from jmgtlab.case.media.medium import Properties
from jmgtlab.case.media.tissues import TISSUES
from jmgtlab.case.model import Case
from jmgtlab.case.numerics import STEP_KEYS
from jmgtlab.case.schemes import OPTIONS
from jmgtlab.case.sources.power import POWER_UNITS
from jmgtlab.errors import CaseError
from jmgtlab.solver import schemes
from jmgtlab.syntax.units import pretty

_IMPLICIT_STEPS_PER_PERIOD = 60
CONTINUOUS = 0


@dataclass(frozen=True)
class Knob:
    """One setting of a case that the page can change.

    `name` is its name in the URL, and `key` the case's. Numbers get a slider over `stops`, and text a menu. A knob with
    no stops has them worked out for each case, in `settings.py`.
    """

    name: str
    key: str
    label: str
    stops: tuple[Setting, ...]
    text: Callable[[Setting, Case], str] = lambda value, _: str(value)
    reader: Callable[[Case], Setting] | None = None
    writer: Callable[[Setting, Case], RawTable] | None = None
    unit: str = ""
    # Whether only a steady state has this setting, or only a run in time. None stands for both.
    is_steady: bool | None = None

    @property
    def is_menu(self) -> bool:
        return bool(self.stops) and isinstance(self.stops[0], str)

    def read(self, case: Case) -> Setting:
        """Return the setting's value, or None if the case has no such setting or has a formula for it."""
        if self.is_steady not in (None, case.numerics.is_steady):
            return None
        try:
            value = value_of(case, self.key)
        except CaseError:
            return None
        value = self.reader(case) if self.reader else value
        return None if isinstance(value, str) and not self.is_menu else value

    def read_either_way(self, case: Case) -> Setting:
        """Return the setting's value with the case solved in the way that has it."""
        if self.is_steady and tones.is_a_tone(case):
            return self.read(tones.steady(case))
        return self.read(tones.stepped(case) if self.is_steady is False else case)

    def worded(self, case: Case, value: Setting) -> str:
        return self.text(value, case).replace("_", " ")

    def changes(self, value: Setting, case: Case) -> RawTable:
        return self.writer(value, case) if self.writer else {self.key: value}


def _decades(first: int, last: int, mantissas: tuple[float, ...] = (1, 2, 5)) -> tuple[float, ...]:
    return (*(float(f"{m}e{power}") for power in range(first, last) for m in mantissas), float(f"1e{last}"))


def _scaled(power: int, *values: float) -> tuple[float, ...]:
    return tuple(float(f"{value}e{power}") for value in values)


def _b_text(b: float, case: Case) -> str:
    medium = derived.materials(case)[0]
    is_restated = medium.relaxations.times and "attenuation" in TISSUES.get(case.medium.tissue or "", ())
    return f"{b:.2g} m²/s" + " + power law" * bool(medium.law or is_restated)


def _millimetres(length: float, _: Case) -> str:
    return f"{length * 1e3:.3g} mm"


def resized(h: float, case: Case) -> RawTable:
    """Return the changes that set the cell size to h. Finer zones keep their share of h."""
    ratio = h / (case.numerics.h or h)
    zones = [zone.model_dump() | {"h": float(f"{zone.h * ratio:.6g}")} for zone in case.numerics.refine or ()]
    return {"h": h, "refine": zones or None}


def _frequency_changes(frequency: float, case: Case) -> RawTable:
    """Return the changes that set the frequency. A power law's stated band and an absorbing layer move with it."""
    changes: RawTable = {"sources.frequency": frequency}
    before = derived.shared_frequency(case)
    if before and (band := case.medium.attenuation_band):
        changes["attenuation_band"] = [end * frequency / before for end in band]
    if before and 0 < frequency < before and (layer := case.geometry.absorbing_layer):
        changes["absorbing_layer"] = float(f"{layer * before / frequency:.3g}")
    return changes


def _cycles(case: Case) -> float | None:
    source = case.source
    return (source.cycles or CONTINUOUS) if source and source.is_tone and len(case.sources) == 1 else None


def _burst_changes(cycles: float, case: Case) -> RawTable:
    assert case.source is not None
    if cycles == CONTINUOUS:
        return {"cycles": None}
    return {"cycles": cycles, "ramp_cycles": min(case.source.ramp_cycles, max(cycles, 0) / 2)}


def _correction(case: Case) -> str | None:
    """Return "on" or "off", or None unless the source is an array inside a grid, which alone can be corrected.

    Phases beside its focus are a correction that has been found.
    """
    source = case.source
    if source is None or len(case.sources) > 1:
        return None
    if not (source.transducer and source.element_count and source.focus and source.is_tone):
        return None
    return "on" if source.correction or source.phases else "off"


def correction_changes(state: str, case: Case) -> RawTable:
    """Return the changes that turn the aberration correction on or off. A burst's correction is in its delays."""
    is_in_delays = case.source is not None and case.source.cycles and case.source.phases
    return {"correction": "time_reversal" if state == "on" else None, "phases": None} | (
        {"delays": None} if is_in_delays else {}
    )


def _scheme_changes(scheme: str, case: Case) -> RawTable:
    """Return the changes that set the scheme. They drop a stated step, which would not suit another scheme."""
    changes: RawTable = {"scheme": scheme, **dict.fromkeys(STEP_KEYS)}
    if scheme == "auto":
        return changes
    if not OPTIONS[scheme].takes_single_precision:
        changes["precision"] = None
    if not schemes.named(scheme).is_conditionally_stable and (frequency := derived.shared_frequency(case)):
        changes["dt"] = 1 / (_IMPLICIT_STEPS_PER_PERIOD * frequency)
    return changes


def _from_start(case: Case) -> str | None:
    return ("off" if case.numerics.is_steady else "on") if tones.is_a_tone(case) else None


def _layer(index: int) -> tuple[Knob, Knob]:
    """Return the knobs for a layer's tissue and its k."""
    path, number = f"regions.{index}", index + 1

    def tissue(case: Case) -> str | None:
        """Return the layer's tissue, or None for a CT, which gives its own values."""
        return None if case.regions[index].ct else case.regions[index].tissue or "none"

    def k(case: Case) -> float | str | None:
        material = derived.materials(case)[number]
        return None if material.maps or material.k_map else material.k

    def tissue_changes(name: str, case: Case) -> RawTable:
        if name == "none":
            return {f"{path}.tissue": None}
        return {f"{path}.{key}": None for key in Properties.model_fields} | {f"{path}.tissue": name}

    return (
        Knob(
            f"tissue{number}",
            f"{path}.tissue",
            f"Layer {number} tissue",
            ("none", *TISSUES),
            reader=tissue,
            writer=tissue_changes,
        ),
        Knob(
            f"k{number}",
            f"{path}.k",
            f"Layer {number} k",
            _scaled(-9, -10, -8, -6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10),
            lambda value, _: f"{value * 1e9:.3g} /GPa",
            k,
        ),
    )


def _edge(name: str) -> Knob:
    index, end = places.EDGES[name]
    label = f"Layer {index + 1} {('starts', 'ends')[end]} at"
    reader, writer = partial(places.edge_of, name=name), partial(places.edge_changes, name)
    return Knob(name, f"regions.{index}.x", label, (), _millimetres, reader, writer, "m")


_SIZES = (0.2, 0.3, 0.425, 0.5, 0.6, 0.7, 0.85, 1, 1.1, 1.25, 1.5, 1.7, 2, 2.5, 3, 4, 5, 6, 7, 8, 10)
_KNOBS = (
    Knob(
        "tau",
        "medium.tau",
        "Relaxation τ",
        (0.0, *_decades(-12, -5)),
        lambda tau, case: tau_text(tau, derived.shared_frequency(case)),
    ),
    Knob(
        "k_scale",
        "medium.k_scale",
        "Nonlinearity k",
        (-20, -10, -5, -2, -1, -0.5, 0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500),
        lambda scale, _: k_text(scale),
    ),
    Knob("q", "numerics.q", "Polynomial degree q", (1, 2, 3, 4, 5, 6, 7, 8), lambda q, _: f"{q:g}"),
    Knob("h", "numerics.h", "Mesh size h", _scaled(-3, *_SIZES), _millimetres, writer=resized),
    Knob(
        "steady_tolerance",
        "numerics.steady_tolerance",
        "Harmonics left out",
        _decades(-3, -2),
        lambda share, _: f"under {100 * share:g} %",
        lambda case: case.numerics.steady_share,
        is_steady=True,
    ),
    *_layer(0),
    *_layer(1),
    *map(_edge, places.EDGES),
    Knob(
        "frequency",
        "sources.frequency",
        "Frequency",
        _scaled(6, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.25, 1.5, 2),
        lambda frequency, _: f"{frequency / 1e6:.3g} MHz",
        writer=_frequency_changes,
    ),
    Knob(
        "power",
        "sources.power",
        "Power",
        _decades(0, 4, (1, 1.5, 2, 3, 4, 6, 8)),
        lambda power, case: pretty(power, POWER_UNITS[getattr(case.geometry, "dimension", 2) + case.geometry.revolved]),
    ),
    Knob(
        "pressure", "sources.pressure", "Amplitude", _decades(4, 7, (1, 1.5, 2, 3, 5, 7)), lambda p, _: pretty(p, "Pa")
    ),
    Knob(
        "normal_gradient",
        "sources.normal_gradient",
        "Amplitude ∂u/∂n",
        _decades(8, 11, (1, 1.5, 2, 3, 5, 7)),
        lambda gradient, _: f"{pretty(gradient, 'Pa')}/m",
    ),
    Knob(
        "cycles",
        "sources.cycles",
        "Burst",
        (CONTINUOUS, 2, 3, 4, 5, 6, 8, 10, 15, 20),
        lambda cycles, _: f"{cycles:g} cycles" if cycles else "none, a steady tone",
        _cycles,
        _burst_changes,
    ),
    Knob(
        "aperture",
        "geometry.shape",
        "Aperture",
        _scaled(-3, *range(12, 72, 2)),
        _millimetres,
        places.aperture_of,
        places.aperture_changes,
        "m",
    ),
    Knob(
        "angle",
        "sources.focus",
        "Steering",
        tuple(range(-places.MOST_DEGREES, places.MOST_DEGREES + 1, 5)),
        lambda degrees, _: f"{degrees:g}°",
        places.angle_of,
        places.angle_changes,
    ),
    Knob(
        "focal_length",
        "sources.focus",
        "Focal length",
        (),
        _millimetres,
        places.focal_length_of,
        places.focal_length_changes,
        "m",
    ),
    Knob(
        "correction",
        "sources.correction",
        "Aberration correction",
        ("off", "on"),
        reader=_correction,
        writer=correction_changes,
    ),
    Knob(
        "b",
        "medium.b",
        "Diffusivity b",
        (0.0, *_decades(-6, -1, (1, 4))),
        _b_text,
        coefficients.b_of,
        coefficients.b_changes,
    ),
    Knob(
        "t_end",
        "numerics.t_end",
        "End time",
        (),
        lambda end, _: pretty(end, "s"),
        writer=lambda end, _: {"t_end": end, "times": None},
        is_steady=False,
    ),
    Knob(
        "scheme",
        "numerics.scheme",
        "Time scheme",
        ("auto", *(name for name, options in OPTIONS.items() if not options.is_steady)),
        writer=_scheme_changes,
        is_steady=False,
    ),
    # `settings.py` applies this one, last of all.
    Knob("from_start", "numerics.scheme", "Wave from its start", ("off", "on"), reader=_from_start),
)
# In the order they apply: the frequency before the scheme's step, and before the power law that b restates.
ALL = {knob.name: knob for knob in _KNOBS}
# These apply first, and together: one edge may take the place that another leaves.
OF_THE_LAYOUT = ("tissue1", "tissue2", *places.EDGES)
# A correction that has been found no longer holds once one of these is turned.
OF_THE_CORRECTION = (*OF_THE_LAYOUT, "angle", "focal_length", "frequency", "cycles")
