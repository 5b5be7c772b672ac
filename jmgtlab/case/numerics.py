"""How the case is discretised, and what is recorded."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jmgtlab.case import RawTable
from jmgtlab.case.maps.masks import unmasked
from jmgtlab.case.schemes import OPTIONS, SchemeOptions
from jmgtlab.case.shapes.extent import Extent
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.table import (
    Caseless,
    Count,
    Duration,
    Flag,
    Instant,
    Length,
    Listed,
    NonNegative,
    Number,
    Point,
    Positive,
    Table,
    WholeCycles,
)
from jmgtlab.syntax.text import fold
from jmgtlab.syntax.units import to_si

MAX_DEGREE = 10
MAX_STRETCH = 2.0
STEP_KEYS = ("dt", "steps", "cfl", "dt_scale")
WITHOUT_GUARDS = "To run it all the same, set numerics.guards = false."
DEFAULT_SNAPSHOTS = 11
DEFAULT_ACCURACY = 0.05
DEFAULT_STEADY_TOLERANCE = 2e-3
# The changes for an auxiliary run, which needs none of the optional fields.
NO_OPTIONAL_FIELDS: RawTable = {"snapshots": 0, "harmonics": 0, "heat_source": False, "velocity": False}


def _penalty(value: object) -> float | str:
    if isinstance(value, str) and value.strip().isalpha():
        if fold(value) in ("paper", "sharp"):
            return fold(value)
        raise ValueError(f'must be "paper", "sharp" or a positive number χ, and is {value}.')
    return to_si(value, "")


_Weight = Annotated[Number, Field(gt=0, le=1)]


def _registered(name: str) -> str:
    if name != "auto" and name not in OPTIONS:
        raise ValueError(f"must be {' or '.join(map(repr, ('auto', *OPTIONS)))}, and is {name[:60]}.")
    return name


def _attainable(accuracy: float) -> float:
    if not 1e-4 <= accuracy <= 0.3:
        raise ValueError(f'must be from 0.01 % to 30 %, and is {100 * accuracy:g} %. Write three per cent as "3 %".')
    return accuracy


class Zone(Extent):
    """A box of finer cells, listed in `numerics.refine` and placed by its `x`, `y` and `z` ranges.

    Unlike a region it leaves the medium alone, and the mesh does not follow its edges.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(refine=[{"x": ["2 mm", "4 mm"], "h": "0.5 mm"}]).numerics.refine[0].h
    0.0005
    """

    h: Length
    """The cell size within the box, in m. It is required."""


class Numerics(Table):
    """The table `[numerics]` says how the equation is discretised in space and time.

    Give an `accuracy`, or else `q`, a cell size and `t_end`. Give at most one of `dt`, `steps`, `cfl` and `dt_scale`;
    if you give none, the lab chooses the step. A stated step is adjusted so that it divides `t_end`.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.numerics.accuracy
    0.05
    >>> case.replace(numerics={"q": 4, "h": "0.5 mm", "t_end": "10 us"}).numerics.h
    0.0005
    """

    alternatives = (("h", "n"), STEP_KEYS)

    accuracy: Annotated[Number, AfterValidator(_attainable)] | None = None
    """The relative error to aim for, from `"0.01 %"` to `"30 %"`. The lab chooses whichever of `q`, the cell size and
    `t_end` you leave out, and checks its result. If it is left out, it is 5 %, unless you give `q`, a cell size or a
    step."""
    q: Annotated[Count, Field(ge=1, le=MAX_DEGREE)] | None = None
    """The degree of the polynomial in each cell, from 1 to 10. It is required unless an `accuracy` chooses it."""
    h: Length | None = None
    """The cell size in m. Give either this or `n`, unless an `accuracy` chooses the size or a mesh file sets it."""
    n: Annotated[Count, Positive] | None = None
    """The number of equal cells along each side, in place of `h`. It suits only an interval, a box or a grid with no
    absorbing layer."""
    t_end: Duration | None = None
    """The time at which the run ends, in s. It is required unless an `accuracy` chooses it or the scheme is steady."""
    scheme: Annotated[str, Caseless, AfterValidator(_registered)] = "auto"
    """The method in time: `"explicit"`, `"newmark"` (the paper's implicit scheme) or `"steady"`. The last solves for a
    tone's periodic state, and ignores `t_end`, the step and any ramp. If it is left out or `"auto"`, the lab chooses
    between the first two."""
    method: Annotated[Literal["sip", "nipg", "iipg", "conforming"], Caseless] = "sip"
    """The method in space: `"sip"`, `"nipg"` or `"iipg"` for the symmetric, non-symmetric or incomplete interior
    penalty method, or `"conforming"` for continuous elements. All but the first need Newmark's scheme. If it is left
    out, it is `"sip"`."""
    dt: Duration | None = None
    """The time step in s. If it does not divide `t_end`, it is shortened until it does."""
    steps: Annotated[Count, Positive] | None = None
    """The number of time steps, in place of `dt`."""
    cfl: Annotated[Number, Positive] | None = None
    """The step as the Courant number c Δt/h_max, in place of `dt`. Here h_max is the size of the largest cell."""
    dt_scale: Annotated[Number, Positive] | None = None
    """The step as Δt/h_max^((q+1)/2) in SI units, in place of `dt`."""
    max_dt: Duration | None = None
    """An upper bound, in s, on a step that the lab chooses. If it is left out, only stability and accuracy limit the
    step."""
    penalty: Annotated[float | str, BeforeValidator(_penalty)] | None = None
    """The penalty on jumps between cells. A number χ gives χ/h_F, `"paper"` takes χ = 6q², and `"sharp"` takes the
    least that is provably stable, plus a margin. If it is left out, Newmark's scheme takes `"paper"`, and the others
    take `"sharp"`."""
    face_size: Annotated[Literal["face", "cell_mean"], Caseless] = "cell_mean"
    """The length h_F in the penalty and the error norms. With `"face"` it is the face's own diameter. If it is left out
    or `"cell_mean"`, it is the mean of the diameters of the two cells."""
    nonlinearity: Annotated[Literal["lagged", "implicit"], Caseless] | None = None
    """With `"lagged"`, Newmark's scheme takes the nonlinear term's coefficients from the step before, as the paper
    does, and with `"implicit"` from the new step. If it is left out, it is `"lagged"` in a case that states
    `scheme = "newmark"` and has no `[equation]`, and otherwise `"implicit"`."""
    newmark_beta: Annotated[Number, Field(ge=0, le=1)] = 0.25
    """Newmark's parameter β, from 0 to 1, in the update of z = u + τ u_t. If it is left out, it is 0.25."""
    newmark_gamma: _Weight = 0.5
    """Newmark's parameter γ, above 0 and at most 1, in the update of z_t. If it is left out, it is 0.5."""
    newmark_delta: _Weight = 0.25
    """Newmark's parameter δ, above 0 and at most 1, in the update of u. If it is left out, it is 0.25."""
    newmark_eta: _Weight = 0.5
    """Newmark's parameter η, above 0 and at most 1, in the update of u_t. If it is left out, it is 0.5."""
    tolerance: Annotated[Number, Field(ge=1e-15, le=1e-3)] = 1e-12
    """The relative residual at which the iterations within a Newmark step stop. If it is left out, it is 1e-12."""
    precision: Annotated[Literal["double", "single"], Caseless] | None = None
    """The floating-point precision, `"double"` or `"single"`. Single precision nearly halves the explicit scheme's
    time, but Newmark's scheme and the limit τ → 0 need double. If it is left out, it is double, unless a large grid or
    an `accuracy` chooses single."""
    guards: Flag = True
    """With `false`, the lab runs exactly what is stated, even where that is unstable, until a value is not finite. If
    it is left out, the lab guards against unstable settings, and stops a run that blows up."""
    shock_capturing: Flag = True
    """With `true`, the explicit scheme spreads a shock over about a cell, and damps the harmonics that the cells cannot
    carry. If it is left out, it is on unless the guards are off."""
    local_steps: Flag | None = None
    """With `true`, small or fast cells take each explicit step in several turns, so that the step can be as long as
    possible. With `false` they never do. If it is left out, they do so where it saves time."""
    grading: Annotated[Number, Field(ge=0.01, le=1)] | None = None
    """How fast the cell size may grow away from finer cells, as a share of the distance, such as 0.15. It also smooths
    a 2D mesh for a longer step, and lets cells cross a region that sets only `h`. If it is left out, the size changes
    over a few cells, but abruptly on a grid, or on an interval that states Newmark's scheme."""
    refine: Annotated[tuple[Zone, ...], Listed] | None = None
    """A list of boxes with finer cells, each with its ranges and its own `h`. If it is left out, only regions can ask
    for finer cells."""
    stretch: Annotated[Number, Field(ge=1, le=MAX_STRETCH)] | None = None
    """The factor, from 1 to 2, by which triangles are wider across x than along it, which suits a focused beam. It is
    for an arc, or for a bowl or a piston about an axis. If it is left out, it is 1."""
    layer_grading: Annotated[Number, Field(ge=0, le=1)] | None = None
    """How fast the absorbing layer's cells grow outwards, as a share of the depth from 0 to 1. It saves cells in a
    thick layer for long waves. If it is left out, the cells do not grow, unless an `accuracy` chooses that they do."""
    layer_strength: Annotated[Number, Field(ge=1, le=200)] | None = None
    """The strength of the absorbing layer's damping, a pure number from 1 to 200. In the steady scheme it is the loss,
    in nepers, of a wave that crosses the layer once and head on. If it is left out, it is 5, unless an `accuracy`
    chooses it."""
    law_tolerance: Annotated[Number, Field(ge=1e-6, le=0.05)] | None = None
    """The relative error within which relaxations must follow a power law or a fractional loss. If it is left out, it
    is 0.005, unless an `accuracy` chooses it."""
    steady_tolerance: Annotated[Number, Field(ge=1e-8, le=0.1)] | None = None
    """The share of the peak that the steady scheme may lose with the harmonics that it leaves out. It also governs the
    harmonics' own cells and the end of the iteration. If it is left out, it is 0.002, unless an `accuracy` chooses
    it."""

    @classmethod
    def _prepared(cls, stated: Mapping[RawValue, RawValue]) -> Mapping[RawValue, RawValue]:
        """Add the default accuracy if the table says nothing of the resolution.

        A table that states half of a resolution gets none, since that is more likely a slip.
        """
        given = {name: value for name, value in stated.items() if value is not None}
        named = (OPTIONS.get(fold(value)) for name, value in given.items() if fold(name) == "scheme")
        step_keys = () if any(scheme and scheme.is_steady for scheme in named) else STEP_KEYS
        if {"accuracy", "q", "h", "n", *step_keys} & set(map(fold, given)):
            return stated
        return given | {"accuracy": DEFAULT_ACCURACY}

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = ("q",) if self.is_steady else ("q", "t_end")
        if self.accuracy is None and (missing := [key for key in needed if getattr(self, key) is None]):
            raise ValueError(f'{" and ".join(missing)}: missing. Add it, or give accuracy = "3 %" to have it chosen.')
        if self.guards and isinstance(self.penalty, float) and self.penalty <= 0:
            raise ValueError(f"penalty: must be a positive number χ, and is {self.penalty:g}. {WITHOUT_GUARDS}")
        if not self.guards and "shock_capturing" not in self.model_fields_set:
            object.__setattr__(self, "shock_capturing", False)
        return self

    @property
    def keeps_penalty(self) -> bool:
        """Whether the penalty is used as it is stated, even where that is unstable. NIPG is coercive with any."""
        return self.method == "nipg" or (not self.guards and self.penalty is not None)

    @property
    def degree(self) -> int:
        """The polynomial degree q, in a case whose settings are all chosen."""
        assert self.q is not None
        return self.q

    @property
    def is_steady(self) -> bool:
        """Whether the stated scheme finds a tone's periodic state, and takes no steps from a start."""
        return self.scheme in OPTIONS and OPTIONS[self.scheme].is_steady

    @property
    def steady_share(self) -> float:
        """The share of the peak that the steady scheme may lose: `steady_tolerance`, or else its default."""
        return self.steady_tolerance or DEFAULT_STEADY_TOLERANCE

    @property
    def end(self) -> float:
        """The end time t_end in s, in a case whose settings are all chosen. A steady state lasts for ever."""
        if self.is_steady:
            return math.inf
        assert self.t_end is not None
        return self.t_end

    @property
    def stated_scheme(self) -> SchemeOptions | None:
        """The scheme that is named, or whose own keys are stated. It is None if the choice is left to the solver."""
        if self.scheme != "auto":
            return OPTIONS[self.scheme]
        stated = {key for key, field in Numerics.model_fields.items() if getattr(self, key) != field.default}
        return next((each for each in OPTIONS.values() if stated.intersection(each.keys)), None)

    @property
    def keeps_papers_meshes(self) -> bool:
        """Whether a scheme is stated whose meshes stay as the paper has them."""
        return self.stated_scheme is not None and self.stated_scheme.keeps_papers_meshes

    def stated_steps(self, h_max: float, speed: float) -> int | None:
        """Return the number of steps that dt, steps, cfl or dt_scale ask for, or None to leave it to the solver."""
        if self.dt is not None:
            return math.ceil(min(self.end / self.dt * (1 - 1e-12), 1e18))
        if self.cfl is not None:
            dt = self.cfl * h_max / speed
        elif self.dt_scale is not None:
            dt = self.dt_scale * h_max ** ((self.degree + 1) / 2)
        else:
            return self.steps
        return max(1, round(min(self.end / dt, 1e18)))


class Record(Table):
    """The table `[record]` says what a run keeps in its dataset.

    Examples
    --------
    >>> case = jl.Case(geometry={"shape": "interval", "length": "6 mm"}, medium={"c": 1500})
    >>> case.replace(record={"probes": [["3 mm"]], "snapshots": 5}).record.probes
    ((0.003,),)
    """

    alternatives = (("snapshots", "times"),)

    snapshots: Annotated[Count, NonNegative] | None = None
    """How many times the whole field is kept, evenly from 0 to `t_end`, up to 500,000. A count of 1 keeps only the end.
    If it is left out, it is 11, or 1 on a grid with over a million unknowns."""
    times: Annotated[tuple[Instant, ...], Listed] | None = None
    """The times of the snapshots in s, in place of `snapshots`."""
    fields: Annotated[tuple[Annotated[Literal["u", "u_t", "u_tt", "z_tau"], Caseless], ...], Listed] = ("u",)
    """The fields that a snapshot holds, from `"u"`, `"u_t"`, `"u_tt"` and `"z_tau"`, which is u + τ u_t. The pressure u
    is always kept. If it is left out, a snapshot holds nothing else."""
    probes: Annotated[tuple[Point, ...], Listed, BeforeValidator(unmasked)] = ()
    """A list of points, in m, at which the pressure is recorded at every step. A DataArray or an image that marks the
    points also serves. If it is left out, there are no probes."""
    harmonics: Annotated[Count, Field(ge=0, le=100)] = 0
    """How many multiples of the source frequency are measured, up to 100. The first is that frequency itself. If it is
    left out, none are measured."""
    heat_source: Flag | None = None
    """With `true`, the result keeps the power that the wave loses, which `jl.heat` needs. If it is left out, it is kept
    only where that costs little: for a long tone in a lossy medium, with up to two million unknowns."""
    velocity: Flag = False
    """With `true`, the result keeps the particle velocity, the vector intensity and the radiation force. The fluid must
    start at rest. If it is left out, they are not computed."""
    harmonic_periods: Annotated[WholeCycles, Positive] = 1
    """The whole number of periods over which the harmonics are measured. If it is left out, it is 1."""
    errors: Annotated[tuple[Annotated[Literal["interpolant", "exact"], Caseless], ...], Listed, Field(min_length=1)] = (
        "interpolant",
        "exact",
    )
    """What the errors are measured against in a case with an exact solution. `"exact"` is the solution itself, and
    `"interpolant"` is the polynomial through its values at each cell's nodes. If it is left out, both are used."""

    @property
    def snapshot_fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("u", *self.fields)))
