"""Sources on the boundary, on a transducer or at a point, and the signal that each one sends."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from jmgtlab.case.sources.aperture import Aperture, Phase
from jmgtlab.case.sources.element_signals import ElementSignals
from jmgtlab.case.sources.power import Power
from jmgtlab.case.sources.transducer import PlacedTransducer
from jmgtlab.case.sources.waveform import Waveform
from jmgtlab.case.sources.waveform_reading import READING_KEYS, needs_reading, read_waveform
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.formula import read_formula
from jmgtlab.syntax.table import (
    Caseless,
    Cycles,
    Gain,
    GroupName,
    Instant,
    Length,
    NonNegative,
    Point,
    Positive,
    quantity,
    quantity_or_formula,
)
from jmgtlab.syntax.text import fold


class Source(Aperture):
    """The table `[source]`, or one of `[[sources]]`, says where a source lies and what it sends.

    It lies on a boundary, on a transducer inside a grid, or at a point. It needs a `pressure`, a `normal_gradient`, a
    `power` or a `waveform`. The first two multiply sin ωt if they are numbers or formulas in x, y and z, but a formula
    that has t is the whole signal.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> burst = case.replace(source={"frequency": "1 MHz", "pressure": "100 kPa", "cycles": 5, "ramp_cycles": 2})
    >>> burst.source.pressure, burst.source.duration
    (100000.0, 5e-06)
    """

    alternatives = (
        ("pressure", "normal_gradient", "power"),
        ("focus", "steering"),
        ("boundary", "position", "transducer"),
    )
    outdates = (("power", "distance"),)
    reading_keys = READING_KEYS

    boundary: GroupName | None = None
    """The boundary that the source lies on, of which the ranges `x`, `y` and `z` can pick a part. If it is left out, it
    is the shape's own `source`, `rim` or `xmin`. With a mesh file, name a physical group."""
    frequency: Annotated[float, quantity("Hz"), Positive] | None = None
    """The frequency of the tone in Hz, which a tone requires. Beside a waveform, it is the frequency at which `c` and a
    plain attenuation hold. If it is left out there, it is the waveform's strongest frequency."""
    pressure: Annotated[float | str, quantity_or_formula("Pa")] | None = None
    """The amplitude p, in Pa, of the plane wave that the source would launch if it were very wide. The source enters
    the equation as the flux g_N = c dp/dt. Beside a waveform or a measured plane, it rescales the peak."""
    normal_gradient: Annotated[float | str, quantity_or_formula("Pa/m")] | None = None
    """The a in the paper's flux g_N = c² a, in Pa/m, in place of `pressure`. A tone then launches a pressure that goes
    as 1 − cos ωt."""
    power: Power | None = None
    """The acoustic power while the source is on, in place of `pressure`. It is in W, but in W/m in the plane and in
    W/m² on a line."""
    waveform: Waveform | None = None
    """The signal as samples of pressure over time: a CSV file, a DataArray, a pandas Series or DataFrame, or a pair
    `(times, pressures)`. It may hold one signal for each element. If it is left out, the source sends a tone or a
    formula."""
    position: Point | None = None
    """The place of a point source, in m. About an axis, it must lie on the axis. If it is left out, the source lies on
    a boundary or a transducer."""
    transducer: PlacedTransducer | None = None
    """A table that places the source on a transducer inside a grid. If it is left out, the source lies on a boundary or
    at a point."""
    correction: Annotated[Literal["time_reversal"], Caseless] | None = None
    """With `"time_reversal"`, an extra run finds the phases or delays that bring a transducer's elements to the `focus`
    through the case's tissue. If it is left out, nothing is corrected."""
    distance: Length | None = None
    """The distance, in m, at which a point source has its stated pressure in open space. A point source requires it,
    unless it states a `power` or lies on a line."""
    phase: Phase = 0.0
    """The φ in a tone's sin(ωt + φ), in radians or as text such as `"90 deg"`. If it is left out, it is 0."""
    ramp_cycles: Annotated[Cycles, NonNegative] = 0.0
    """The number of periods over which the signal grows, as sin², to its full strength. A burst also fades over that
    many. If it is left out, the signal starts abruptly."""
    cycles: Annotated[Cycles, Positive] | None = None
    """The number of periods in a burst, with its ramps. If it is left out, the tone never ends."""
    amplitude: Gain = 1.0
    """A factor on the signal, which may also be given in % or in dB. If it is left out, it is 1."""
    delay: Instant = 0.0
    """The time at which the signal starts, in s. If it is left out, it is 0."""
    # How long it waits for another source's samples from before t = 0.
    _wait: float = 0.0

    @classmethod
    def key_named(cls, name: object) -> str | None:
        name = fold(name).replace("apodization", "apodisation")
        return name if name in READING_KEYS else super().key_named(name)

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        """Return the keys with the samples of any waveform in place of its file or its array."""
        table, keys = dict(stated), {fold(name): name for name in stated}
        if needs_reading(held := table.get(keys.get("waveform"))):
            reading = {key: table.pop(keys.get(key), None) for key in READING_KEYS}
            table[keys["waveform"]] = read_waveform(held, reading, table.get(keys.get("pressure")))
        elif unused := [key for key in READING_KEYS if key in keys]:
            raise ValueError(f"{unused[0]} says how to read a waveform file. Name the file beside it, or remove it.")
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.waveform is not None:
            if self.normal_gradient is not None or self.power or isinstance(self.pressure, str):
                raise ValueError("a waveform is the signal. Beside it, pressure can only be its peak value.")
        elif self.strength is None and self.power is None:
            raise ValueError("give a pressure, a power, a normal_gradient or a waveform.")
        elif self.is_tone and self.frequency is None:
            raise ValueError("a tone needs a frequency. Give one, or write the signal as a formula in t.")
        if (self.ramp_cycles or self.cycles) and self.frequency is None:
            raise ValueError("ramp_cycles and cycles count periods. Give a frequency.")
        if self.cycles is not None and 2 * self.ramp_cycles > self.cycles:
            raise ValueError("a burst ramps up and down: keep ramp_cycles at most half of cycles.")
        if (self.phase or self.phases) and not self.is_tone:
            raise ValueError("only a tone or a burst has a phase. Shift this signal with delay or delays.")
        if self.position is not None and (self.layout_keys or self.ranges or self.normal_gradient is not None):
            raise ValueError(
                f"a point source has no {[*self.layout_keys, 'ranges' if self.ranges else 'normal_gradient'][0]}. "
                "Give it a pressure, a power or a waveform, and list more points as [[sources]]."
            )
        if self.transducer is not None and self.ranges:
            raise ValueError("x, y and z pick a part of a boundary. A transducer is placed by its own position.")
        if self.distance is not None and (self.position is None or self.power):
            raise ValueError("distance is where a point source has its stated pressure. Remove it.")
        self._check_transducer()
        if (signals := self.element_signals) and (count := len(signals.pressures)) != self.element_count:
            raise ValueError(
                f"the waveform has {count} signals for {self.element_count or 'no'} elements. Give one to each, as "
                f"with elements = {count}, or select a single signal. A plain array is (element, time)."
            )
        return self

    def check_layout(self) -> None:
        super().check_layout()
        shape = self.transducer.shape if self.transducer else None
        if shape == "array" and (cutting := [key for key in ("elements", "hole") if getattr(self, key)]):
            raise ValueError(f"an array's centers are its elements. Remove {cutting[0]}; a weight of 0 silences one.")
        if self.rows and not (self.transducer and self.transducer.height):
            raise ValueError("rows share the height of a rectangle in 3D. Use such a transducer, or remove rows.")

    def _check_transducer(self) -> None:
        shape = self.transducer.shape if self.transducer else None
        if shape == "plane":
            if self.layout_keys:
                raise ValueError(f"a measured plane has its own amplitudes and phases. Remove {self.layout_keys[0]}.")
            if self.power or self.waveform or self.normal_gradient is not None or isinstance(self.pressure, str):
                raise ValueError("a measured plane sends a tone or a burst. Scale it by amplitude, or a peak pressure.")
        if self.correction and not (shape and self.element_count and self.focus and self.is_tone):
            raise ValueError(
                "a correction sets phases. It needs a transducer with elements, a focus, and a tone or burst."
            )

    @property
    def element_count(self) -> int | None:
        return len(self.transducer.centers) if self.transducer and self.transducer.centers else super().element_count

    @property
    def element_signals(self) -> ElementSignals | None:
        """The elements' own signals, or None if they share one."""
        return None if self.waveform is None else self.waveform.by_element

    @property
    def element_delays(self) -> tuple[float, ...] | None:
        """The stated `delays` plus the lags within the elements' own signals, which together aim the beam."""
        if (signals := self.element_signals) is None or not signals.lags.any():
            return self.delays
        return tuple((signals.lags + (self.delays or 0.0)).tolist())

    @property
    def element_weights(self) -> tuple[float, ...] | None:
        """Any listed `apodisation` times the relative peaks of the elements' own signals, or None with neither."""
        listed = self.apodisation if isinstance(self.apodisation, tuple) else None
        if (signals := self.element_signals) is None:
            return listed
        return tuple((signals.peaks / signals.peaks.max() * (listed or 1.0)).tolist())

    @property
    def strength(self) -> float | str | None:
        """The pressure or the normal gradient as it is stated, or else a measured plane's peak pressure."""
        if self.pressure is None and self.transducer and self.transducer.samples:
            return float(np.abs(self.transducer.pressures).max())
        return self.pressure if self.normal_gradient is None else self.normal_gradient

    @property
    def is_tone(self) -> bool:
        """Whether the signal is strength × sin ωt; a formula without t shades the amplitude."""
        timed = isinstance(self.strength, str) and "t" in read_formula(self.strength).names
        return self.waveform is None and not timed

    @property
    def lead(self) -> float:
        """The time by which its samples begin before t = 0, as an oscilloscope's do before the trigger."""
        return 0.0 if self.waveform is None else max(-self.waveform.time[0], 0.0)

    @property
    def start(self) -> float:
        """The time at which its signal begins, on the run's clock."""
        return self.delay + self._wait

    def after(self, wait: float) -> Self:
        """Return the same source, which waits for so long on top of its delay."""
        if wait == self._wait:
            return self
        waiting = self.model_copy()
        waiting._wait = wait
        return waiting

    def in_step(self) -> Self:
        """Return the same source without the lags within its elements' own signals."""
        return self.model_copy(update={"waveform": self.waveform.in_step()}) if self.waveform else self

    @property
    def duration(self) -> float | None:
        """The length in seconds of a burst or a waveform, without the delay; None for any other signal."""
        if self.cycles is not None and self.frequency is not None:
            return self.cycles / self.frequency
        return None if self.waveform is None else self.waveform.time[-1] + self.lead

    @property
    def main_frequency(self) -> float | None:
        """The stated frequency, or else a waveform's strongest."""
        if self.frequency is None and self.waveform is not None:
            return self.waveform.survey.frequency
        return self.frequency

    def modulation(self, phase: float | np.ndarray = 0.0, typical: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """Return the signal as a function of time, without its strength or any formula.

        `phase` adds to the source's own phase, and broadcasts against the times. Where the elements have signals of
        their own, the first axis runs over the elements, or over only the `typical` ones.
        """
        spline = None if self.waveform is None else self.waveform.spline(self.pressure is not None, typical)

        def modulation(times: np.ndarray) -> np.ndarray:
            since = times - self.start
            periods = since * (self.frequency or 0.0)
            values = self.amplitude * (since >= 0)
            if spline is not None:
                values = values * spline(since)
            elif self.is_tone:
                values = values * np.sin(2 * np.pi * periods + (self.phase + phase))
            if self.cycles is not None:
                values = values * (periods <= self.cycles)
                periods = np.minimum(periods, self.cycles - periods)
            if self.ramp_cycles:
                values = values * np.sin(np.pi / 2 * np.clip(periods / self.ramp_cycles, 0, 1)) ** 2
            return values

        return modulation
