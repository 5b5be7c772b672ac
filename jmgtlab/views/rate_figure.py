"""A study's errors against what it refines, with slope triangles, as a Matplotlib figure."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from jmgtlab.errors import ResultError
from jmgtlab.results.dimensionless import is_dimensionless_result
from jmgtlab.studies.rates import Axis
from jmgtlab.views.study_labels import (
    Names,
    checked,
    norm_of,
    number_in_latex,
    numbers_in_latex,
    symbol_of,
    unit_of,
    values_of,
    with_raised_powers,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These tell curves apart when the figure is printed in grey.
_MARKERS, _DASHES = "osD^vP<X>*", ("-", "--", ":", "-.")
# A slope is shown as a fraction with this denominator, if it lies this near to one.
_NEAR = {1: 0.1, 2: 0.05, 3: 0.04}
# A triangle's width, and its gap from the curve, as shares of the curve's width and of the figure's height.
_WIDTH, _GAP = 0.2, 0.04


class _Curve(NamedTuple):
    """A curve's points as log10 x and log10 y, from its coarsest run to its finest."""

    x: np.ndarray
    y: np.ndarray

    @property
    def slope(self) -> float:
        return float((self.y[-1] - self.y[-2]) / (self.x[-1] - self.x[-2]))


def rates(
    study: xr.Dataset, names: Names = None, *, slopes: Sequence[float] | None = None, axes: "Axes | None" = None
) -> "Axes":
    """Draw a study's errors or distances on log-log axes, with slope triangles.

    Along q the axes are semi-logarithmic, so that an exponential decay is a straight line, and there are no triangles.

    Parameters
    ----------
    study : xarray.Dataset
        A result of `convergence`, `limit` or `tau_limit`. Each value of its other keys gets a curve.
    names : str or sequence of str, optional
        The errors or differences to draw. The default is the error in the energy semi-norm, or a limit's `difference`.
    slopes : sequence of float, optional
        The triangles' slopes. Each triangle is drawn beside the curve whose slope is nearest. By default each shows a
        curve's own slope between its two finest runs, rounded if it is near a whole number, a half or a third. `[]`
        draws none.
    axes : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure, about as wide as a journal's column.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. Save them with `.figure.savefig("rates.pdf")`, or as PNG or SVG.

    Raises
    ------
    ResultError
        If the dataset is not such a study, lacks one of the names, or has nothing to draw, or if a slope is not valid.

    Examples
    --------
    >>> study = jl.convergence(jl.cases.manufactured(dimension=1, tau=1, q=2), n=[6, 12], workers=1, cache=False)
    >>> axes = jl.views.rates(study)
    >>> [text.get_text() for text in axes.texts]
    ['1', '2']
    >>> axes.figure.savefig("rates.pdf")
    """
    import matplotlib.pyplot as plt

    axis, chosen = checked(study, names)
    chosen, is_plain = chosen[:1] if names is None else chosen, is_dimensionless_result(study)
    stated = None if slopes is None else _checked_slopes(slopes, axis)
    lines = [line for name in chosen for line in _lines(study, axis, name, is_plain) if len(line.x)]
    if not lines:
        raise ResultError("study: every value is zero or NaN, which a logarithmic axis cannot show. See `failure`.")
    if axes is None:
        axes = plt.subplots(figsize=(4.6, 3.7), layout="constrained")[1]
    for line in lines:
        words = [_measure_label(study, line.name, is_plain)] * (len(chosen) > 1) + line.keys
        number = line.number if len(lines) > len(chosen) else chosen.index(line.name)
        (drawn,) = axes.plot(line.x, line.y, color=f"C{number}", markersize=4.5, linewidth=1.2, label=", ".join(words))
        drawn.set(marker=_MARKERS[number % len(_MARKERS)], linestyle=_DASHES[chosen.index(line.name) % 4])
    axes.set(xscale="linear" if axis.is_exponential else "log", yscale="log", xlabel=_x_label(study, axis, is_plain))
    axes.set_ylabel(_measure_label(study, chosen[0], is_plain) if len(chosen) == 1 else chosen[0].partition("_")[0])
    _tick(axes, axis, np.concatenate([line.x for line in lines]))
    if not axis.is_exponential:
        _add_triangles(axes, [_Curve(np.log10(line.x), np.log10(line.y)) for line in lines], stated)
    if len(lines) > 1:
        axes.legend(fontsize="small", framealpha=0.9)
    return axes


def _checked_slopes(slopes: Sequence[float], axis: Axis) -> list[float]:
    try:
        stated = [float(slope) for slope in np.atleast_1d(slopes)]
    except (TypeError, ValueError):
        stated = [np.nan]
    if not all(np.isfinite(slope) and slope for slope in stated):
        raise ResultError(f"slopes: must be numbers other than 0, such as [1, 2], and is {slopes!r}.")
    if stated and axis.is_exponential:
        raise ResultError("slopes: a figure along q is semi-logarithmic, and has no slope triangles. Leave them out.")
    return stated


class _Line(NamedTuple):
    """One measure at one value of the other keys, which is the `number`-th, with its finest run last."""

    name: str
    number: int
    keys: list[str]
    x: np.ndarray
    y: np.ndarray


def _lines(study: xr.Dataset, axis: Axis, name: str, is_plain: bool) -> Iterator[_Line]:
    others = [str(dim) for dim in study[name].dims if dim != axis.dim]
    labels = [_key_labels(study[dim], is_plain) for dim in others]
    values = study[name].transpose(*others, axis.dim)
    scale = axis.scale.broadcast_like(values).transpose(*values.dims)
    for number, place in enumerate(np.ndindex(values.shape[:-1])):
        x, y = scale.values[place].astype(float), values.values[place]
        shown = np.flatnonzero((x > 0) & (y > 0))
        shown = shown[np.argsort(-x[shown])]
        # A limit such as that of a growing penalty is neared as its key grows.
        if "difference" in study and len(shown) and y[shown[0]] < y[shown[-1]]:
            shown = shown[::-1]
        yield _Line(name, number, [each[index] for each, index in zip(labels, place, strict=True)], x[shown], y[shown])


def _plain(text: str) -> str:
    """Return a user's text so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def _key(name: str) -> str:
    return f"${symbol}$" if (symbol := symbol_of(name)) else _plain(name.removeprefix("equation.parameters."))


def _with_unit(label: str, unit: str, form: str = "{} ({})") -> str:
    return form.format(label, with_raised_powers(unit)) if unit else label


def _key_labels(coordinate: xr.DataArray, is_plain: bool) -> list[str]:
    values, key = values_of(coordinate), _key(str(coordinate.name))
    if coordinate.dtype.kind not in "iuf":
        return [f"{key} = {_plain(str(value))}" for value in values]
    words = numbers_in_latex([float(value) for value in values])
    return [_with_unit(f"{key} = ${each}$", unit_of(coordinate, is_plain), "{} {}") for each in words]


def _measure_label(study: xr.Dataset, name: str, is_plain: bool) -> str:
    norm = norm_of(study, name)
    return _with_unit(f"${norm}$" if norm else _plain(name), unit_of(study[name], is_plain))


def _x_label(study: xr.Dataset, axis: Axis, is_plain: bool) -> str:
    label = _key(axis.of)
    if limit := study.attrs.get("limit"):
        label = f"|{label} {'−' if limit > 0 else '+'} ${number_in_latex(abs(limit), 10)}$|"
    return _with_unit(label, unit_of(axis.scale, is_plain))


def _tick(axes: "Axes", axis: Axis, x: np.ndarray) -> None:
    """Set ticks whose labels do not collide, as Matplotlib's own do on a range of about a decade."""
    from matplotlib import ticker

    if axis.is_exponential:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    elif x.max() < 50 * x.min():
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if x.max() > 3.5 * x.min() else range(1, 10)))
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"${number_in_latex(value)}$"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(linewidth=0.4, alpha=0.5)


def _rounded(slope: float) -> float:
    """Return the simple fraction that a slope is near to, or else the slope to one decimal."""
    near = (round(slope * parts) / parts for parts, gap in _NEAR.items() if _misfit(slope, parts) <= gap)
    return next(near, round(slope, 1))


def _misfit(slope: float, parts: int) -> float:
    return abs(slope - round(slope * parts) / parts)


def _slope_text(slope: float) -> str:
    fraction = Fraction(slope).limit_denominator(max(_NEAR))
    return (str(fraction) if abs(fraction - slope) < 1e-9 else f"{slope:.3g}").replace("-", "−")


def _add_triangles(axes: "Axes", curves: list[_Curve], stated: list[float] | None) -> None:
    """Draw a triangle for each slope, under the finest part of the lowest curve that has it."""
    curves = [curve for curve in curves if len(curve.x) > 1 and curve.x[-1] != curve.x[-2]]
    if not curves:
        return
    gap = _GAP * np.ptp(np.concatenate([curve.y for curve in curves]))
    own = [_rounded(curve.slope) for curve in curves]
    for slope in dict.fromkeys(filter(None, own) if stated is None else stated):
        alike = [curve for curve, rounded in zip(curves, own, strict=True) if abs(rounded - slope) < 1e-9]
        nearest = min(curves, key=lambda curve: abs(curve.slope - slope))
        _add_triangle(axes, min(alike, key=lambda curve: curve.y[-1], default=nearest), slope, gap)
    axes.margins(y=0.09)


def _add_triangle(axes: "Axes", curve: _Curve, slope: float, gap: float) -> None:
    """Draw a triangle whose long side has this slope and lies `gap` decades under the curve."""
    x = curve.x[-1] + (curve.x[0] - curve.x[-1]) * np.array([0.04, 0.04 + _WIDTH])
    order = np.argsort(curve.x)
    y = slope * x + (np.interp(x, curve.x[order], curve.y[order]) - slope * x).min() - gap
    low, high = np.argsort(y)
    corners = 10 ** np.array([x[[low, high, high]], y[[low, low, high]]])
    axes.fill(*corners, fill=False, edgecolor="0.25", linewidth=0.8)
    side = 1 if x[high] > x[low] else -1
    label = partial(axes.annotate, textcoords="offset points", fontsize="small", color="0.15")
    label("1", (10 ** x.mean(), 10 ** y[low]), (0, -2), ha="center", va="top")
    beside = "left" if side > 0 else "right"
    label(_slope_text(slope), (10 ** x[high], 10 ** y.mean()), (3 * side, 0), ha=beside, va="center")
