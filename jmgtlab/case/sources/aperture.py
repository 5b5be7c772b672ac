"""How a source is laid out over its boundary: a hole, elements, their delays and their weights."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from jmgtlab.case.shapes.extent import Extent, Range
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import Count, Instant, Length, Listed, NonNegative, Point, Position, as_list, quantity
from jmgtlab.syntax.text import fold, suggestion
from jmgtlab.syntax.units import pretty, to_si

# The most elements that a source may have if they are counted, and if they are listed one by one.
_MOST_ELEMENTS, MOST_LISTED = 2048, 100_000
# Each window is a function of the distance from the middle, as a share of half the aperture.
WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "hann": lambda s: np.cos(np.pi * s / 2) ** 2,
    "hamming": lambda s: 0.54 + 0.46 * np.cos(np.pi * s),
    "cosine": lambda s: np.cos(np.pi * s / 2),
    "tukey": lambda s: np.cos(np.pi * np.clip(s - 0.5, 0, None)) ** 2,
}


def _phase(value: object) -> float:
    """Return a phase in radians, and refuse a bare number that is large enough to be in degrees."""
    angle = to_si(value, "rad")
    if abs(angle) <= 4 * math.pi:
        return angle
    if hasattr(value, "units") or not str(value).strip()[-1].isdigit():
        return math.remainder(angle, 2 * math.pi)
    raise ValueError(f'a bare number is in radians, and {value} looks like degrees. Write "{value} deg".')


def _forward(angle: float) -> float:
    if abs(angle) >= math.pi / 2:
        raise ValueError('must lie between −90° and 90°. A bare number is in radians; write "20 deg".')
    return angle


def _elements(value: RawValue) -> int | tuple[tuple[float, float], ...]:
    """Return a count of elements, or the (from, to) of each listed element."""
    if np.iterable(value) and not isinstance(value, str):
        if len(listed := as_list(value)) > MOST_LISTED:
            raise ValueError(f"lists {len(listed):,} elements, and a source may have {MOST_LISTED:,}. Check the list.")
        spans = tuple(map(TypeAdapter(cast(Any, Range)).validate_python, listed))
        if not spans or (np.diff(np.ravel(spans)) < -1e-12).any():
            raise ValueError("list each element as [from, to], in rising order and without overlap.")
        return spans
    count = to_si(value, "")
    if not (count.is_integer() and 1 <= count <= _MOST_ELEMENTS):
        raise ValueError(f"give a count from 1 to {_MOST_ELEMENTS}, or a list of [from, to]; it is {value}.")
    return int(count)


def _apodisation(value: object) -> str | tuple[float, ...]:
    """Return the name of a window, or the weight of each element."""
    if not isinstance(value, str):
        if not any(weights := tuple(to_si(weight, "gain") for weight in as_list(value))):
            raise ValueError("every weight is 0, so nothing would sound. Give an element a weight such as 1.")
        return weights
    if (name := fold(value).replace("hanning", "hann")) not in WINDOWS:
        raise ValueError(f"unknown window '{value}'. {suggestion(value, WINDOWS)}")
    return name


Phase = Annotated[float, BeforeValidator(_phase)]
Elements = Annotated[Any, PlainValidator(_elements, json_schema_input_type=Any)]
Rows = Annotated[Count, Field(ge=1, le=_MOST_ELEMENTS)]
Gap = Annotated[Position, NonNegative]


class Aperture(Extent):
    """The keys that lay a source out over its boundary or its transducer.

    Places are measured across the source: by the radius on a round one, and otherwise along its side.

    Examples
    --------
    >>> piston = {"shape": "piston", "length": "20 mm", "width": "12 mm", "aperture": "8 mm"}
    >>> source = {"frequency": "1 MHz", "pressure": "100 kPa", "elements": 4, "focus": ["10 mm", 0]}
    >>> jl.Case(geometry=piston, medium={"c": 1500}, source=source).source.focus
    (0.01, 0.0)
    """

    hole: Length | None = None
    """The diameter, in m, of a central part of the source that is not driven. If it is left out, there is no hole."""
    elements: Elements | None = None
    """The number of elements that the source is cut into, or a list of each element's `[from, to]` in m. On a round
    source they are rings, which are given by their radii, and otherwise they are strips. If it is left out, the source
    is in one piece."""
    rows: Rows | None = None
    """The number of rows of `elements` that share a rectangle's height in 3D, which makes a matrix. The elements are
    numbered along the width, row after row, and `kerf` parts the rows too. If it is left out, there is one row."""
    pitch: Length | None = None
    """The distance from one counted element to the next, in m. If it is left out, the elements fill the source, and
    rings have equal areas."""
    kerf: Gap | None = None
    """The gap between counted elements, in m. If it is left out, there is no gap."""
    focus: Point | None = None
    """A point, in m, that sets each element's delay, ignoring any tissue on the way. A point behind the source gives a
    diverging wave, and a source with no elements acts as an ideal lens. If it is left out, only the source's shape
    focuses."""
    steering: Annotated[float, quantity("rad"), AfterValidator(_forward)] | None = None
    """The angle by which delays turn the beam, in place of `focus`. It is in radians, or text such as `"20 deg"`. If it
    is left out, the beam is not turned. On a convex face or a bent rectangle, any angle gives a plane wave, even 0."""
    apodisation: Annotated[Any, PlainValidator(_apodisation, json_schema_input_type=Any)] | None = None
    """The weights of the elements, as a list or as a window: `"hann"`, `"hamming"`, `"cosine"` or `"tukey"`, which is
    flat over the inner half. If it is left out, every weight is 1."""
    phases: Annotated[tuple[Phase, ...], Listed] | None = None
    """A phase in radians for each element of a tone or a burst, on top of any focus or steering. If it is left out,
    they are 0."""
    delays: Annotated[tuple[Instant, ...], Listed] | None = None
    """A delay in s for each element, on top of any focus or steering. If it is left out, they are 0."""

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        self.check_layout()
        count = self.element_count
        for key in ("phases", "delays", "apodisation"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != count:
                raise ValueError(f"{key} lists {len(values)} value(s) for {count or 'no'} elements. Give one to each.")
        return self

    def check_layout(self) -> None:
        """Raise ValueError if the keys that cut the face into elements contradict each other."""
        if not isinstance(self.elements, int) and (self.pitch or self.kerf):
            raise ValueError("pitch and kerf space a count of elements. Give one, such as elements = 8.")
        if self.rows and not self.elements:
            raise ValueError("rows repeats the elements along the height. Give those too, such as elements = 8.")
        if self.rows and (count := self.element_count or 0) > MOST_LISTED:
            raise ValueError(f"the matrix has {count:,} elements, and may have {MOST_LISTED:,}. Take fewer.")

    @property
    def element_count(self) -> int | None:
        in_a_row = len(self.elements) if isinstance(self.elements, tuple) else self.elements
        return in_a_row and in_a_row * (self.rows or 1)

    @property
    def row_places(self) -> np.ndarray:
        """The middle (element,) of each element's row, from −1 to 1 over the height."""
        rows = self.rows or 1
        return np.repeat((2 * np.arange(rows) + 1) / rows - 1, (self.element_count or 1) // rows)

    def window(self, off_centre: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """Return the window's weights, at distances from the middle that are shares of half the width.

        `elements` has the element at each distance, since a matrix's rows are weighted too.
        """
        assert isinstance(self.apodisation, str)
        weights = WINDOWS[self.apodisation](np.minimum(off_centre, 1))
        return weights * WINDOWS[self.apodisation](np.abs(self.row_places[elements])) if self.rows else weights

    @property
    def layout_keys(self) -> list[str]:
        """The keys of the layout that are given. With none, the whole source moves as one."""
        keys = Aperture.model_fields.keys() - Extent.model_fields.keys()
        return sorted(key for key in keys if getattr(self, key) is not None)

    def spans(self, low: float, high: float, is_round: bool) -> np.ndarray:
        """Return the two ends of each element of one row as (element, end), on a source from `low` to `high`.

        Counted rings with no pitch have equal areas.
        """
        low = max(low, (self.hole or 0) / 2) if is_round else low
        if (self.hole or 0) >= (2 * high if is_round else high - low):
            raise ValueError("the hole leaves nothing of the source. It is a diameter; check its unit.")
        if not isinstance(self.elements, int):
            spans = np.array(self.elements or [(low, high)])
        else:
            steps, kerf = np.arange(self.elements + 1), self.kerf or 0.0
            if self.pitch is None:
                power = 1 + is_round
                edges: np.ndarray = np.linspace(low**power, high**power, len(steps)) ** (1 / power)
            elif is_round:
                edges = low + self.pitch * steps
            else:
                edges = (low + high + self.pitch * (2 * steps - steps[-1])) / 2
            spans = np.column_stack([edges[:-1] + kerf / 2, edges[1:] - kerf / 2])
            if is_round:
                spans[0, 0], spans[-1, 1] = edges[0], edges[-1]
            if (np.diff(spans) <= 0).any():
                raise ValueError("the kerf is as wide as an element. Lower it, or take fewer elements.")
        if spans.min() < low - 1e-3 * (high - low) - (self.hole or 0) or spans.max() > high + 1e-3 * (high - low):
            raise ValueError(
                f"the elements reach from {pretty(spans.min(), 'm')} to {pretty(spans.max(), 'm')}, and the source "
                f"from {pretty(low, 'm')} to {pretty(high, 'm')}. "
                + ("Rings are given by their radii." if is_round else "Widen it, or lower the pitch.")
            )
        return spans
