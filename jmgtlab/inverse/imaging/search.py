"""One reconstruction from its start to its dataset, with the state from which it can go on."""

import hashlib
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.media.places import k_at
from jmgtlab.case.model import Case
from jmgtlab.errors import CaseError, Interrupted, ResultError
from jmgtlab.fem.receivers import receiver_rule
from jmgtlab.inverse.imaging.descent import Descent, recovered_share, visibility
from jmgtlab.inverse.imaging.measured import Measured, matched
from jmgtlab.inverse.imaging.model import Model, first_balances, with_model_errors
from jmgtlab.inverse.imaging.pixels import pixels_for
from jmgtlab.inverse.sensitivity import PROPERTIES, medium_of
from jmgtlab.results.files import storage
from jmgtlab.results.findings import Finding, Kind, as_attrs, findings_of
from jmgtlab.results.layout import AXES, spatial_dims
from jmgtlab.solver.process_state import deferred_signals
from jmgtlab.solver.progress import Progress, announce
from jmgtlab.solver.run_to_end import write_result
from jmgtlab.solver.steady.balance import Balance
from jmgtlab.syntax import RawValue
from jmgtlab.syntax.units import pretty, shown_unit

# c is expected to differ from its guess by about this share. The nonlinearity may differ by all of itself.
_SPREAD_OF_C = 0.05
# The data are not explained if the misfit is over the noise by this share, and by so many standard deviations.
_UNEXPLAINED, _DEVIATIONS = 0.3, 3.0
# A test spot should come back with at least this share of its height.
_WELL_RECOVERED = 0.85
# The cells may add to the noise up to this factor.
_TOO_WIDE = 2.0
# The misfit is printed, and the state is saved, once in so many seconds.
_TELL_EVERY, _SAVE_EVERY = 4.0, 10.0


class Search:
    """The model of some cases and their data, and the dataset that an image of theirs is stored in."""

    def __init__(
        self,
        cases: list[Case],
        arrays: list[list[tuple[str, xr.DataArray]]],
        vary: str,
        noise: RawValue,
        smoothness: float | str | None,
        within: Mapping[str, Sequence[float | str]],
    ) -> None:
        self._vary, self._cases, self._signals = vary, len(cases), list[int]()
        balances = first_balances(cases, self._poll)
        data = [_data(*each, noise, f"measured.{i}") for i, each in enumerate(zip(balances, arrays, strict=True))]
        values = (part.tobytes() for own in data for each in own for part in (each.values, each.noise))
        self._digest = hashlib.sha256(b"".join([*values, *(case.to_toml().encode() for case in cases)])).hexdigest()
        widened = [with_model_errors(*each) for each in zip(balances, data, strict=True)]
        pairs = (each for both in zip(data, widened, strict=True) for each in zip(*both, strict=True))
        # The typical datum's noise with the cells' error, over its noise alone.
        self._widening = np.median(np.concatenate([(b.noise / a.noise)[np.isfinite(a.values)] for a, b in pairs]))

        finest = max(balances, key=lambda each: each.wave.fields[0].size)
        finest.root.use(finest.problem)
        self._empty = medium_of(finest)
        self._dims = spatial_dims(self._empty)
        places = xr.broadcast(*(self._empty[axis] for axis in AXES[: finest.problem.domain.dimension]))
        self._places = [each.transpose(*self._dims).values for each in places]
        self._pixels = pixels_for(self._places, within, smoothness, min(map(_wavelength, balances)))
        self._model = Model(balances, widened, self._pixels, vary)
        self._stated = self._stated_map(finest.case)
        typical = np.abs(self._stated + 2 * (vary == "B_over_A"))
        self._spread = _SPREAD_OF_C if vary == "c" else float(np.median(typical[typical > 1e-9 * typical.max()]))
        # A test spot is a Gaussian of this radius.
        self._radius = 2 * self._pixels.length

    def _poll(self) -> None:
        if self._signals:
            raise KeyboardInterrupt

    def _stated_map(self, case: Case) -> np.ndarray:
        c, rho = (
            self._empty[name].broadcast_like(self._empty["x"]).transpose(*self._dims).values.astype(float)
            for name in ("sound_speed", "density")
        )
        if self._vary == "c":
            return c
        points = np.stack(self._places, axis=-1)
        regions = self._empty["region"].broadcast_like(self._empty["x"]).transpose(*self._dims).values
        k = k_at(case, points, regions) / case.medium.k_scale
        return k if self._vary == "k" else -k * rho * c**2 - 2

    def run(self, iterations: int, start: xr.Dataset | None, target: Path | None, progress: Progress) -> xr.Dataset:
        state = None if target is None else target.with_suffix(f".incomplete{target.suffix}")
        descent = self._descent_from(start, state)
        told = saved = time.perf_counter()

        def after_each() -> None:
            nonlocal told, saved
            done, now = len(descent.misfits) - 1, time.perf_counter()
            if state and now > saved + _SAVE_EVERY:
                storage.save(self._dataset(descent), state)
                saved = now
            if callable(progress):
                progress(done, iterations)
            elif now > told + _TELL_EVERY:
                announce(f"Iteration {done}: the misfit is {descent.misfits[-1]:.3g} times the noise.", progress)
                told = now

        try:
            with deferred_signals() as self._signals:
                descent.run(iterations, after_each)
                image = self._checked(descent, iterations)
        except KeyboardInterrupt:
            raise self._interrupted(descent, state) from None
        if target and state:
            image = storage.open(write_result(image, target))
            state.unlink(missing_ok=True)
        return image

    def _descent_from(self, start: xr.Dataset | None, state: Path | None) -> Descent:
        """Return a descent from the stated `start`, or else from the saved state of this same search, if any."""
        if start is None and state is not None:
            with suppress(ResultError):
                saved = storage.open(state)
                start = saved if saved.attrs.get("data_digest") == self._digest and self._fits(saved) else None
        if start is None:
            return Descent(self._model, self._spread, np.zeros(self._pixels.size), [])
        if not (isinstance(start, xr.Dataset) and self._fits(start)):
            raise CaseError("start: must be an image of the same property, with the same smoothness and ranges.")
        misfits = start["misfit"].values.tolist() if start.attrs["data_digest"] == self._digest else []
        return Descent(self._model, self._spread, start["coefficients"].values.astype(float), misfits)

    @property
    def _lattice(self) -> str:
        ends = [f"{axis[0]:.6g} to {axis[-1]:.6g}" for axis in self._pixels.axes]
        return f"{self._vary}, of spread {self._spread:.3g}, on {self._pixels.size} points from {' and '.join(ends)}"

    def _fits(self, image: xr.Dataset) -> bool:
        return "coefficients" in image and image.attrs.get("unknowns_of_the_image") == self._lattice

    def _interrupted(self, descent: Descent, state: Path | None) -> Interrupted:
        partial = self._dataset(descent)
        if state:
            storage.save(partial, state)
        mend = "Run it again to go on from there." if state else "Pass it as `start` to go on from there."
        where = state or "this error's `partial`"
        stop = Interrupted(f"Stopped after {max(len(descent.misfits) - 1, 0)} iterations, in {where}. {mend}")
        stop.partial = partial
        return stop

    def _stored(self, image: np.ndarray) -> np.ndarray:
        return (self._pixels.interpolation(self._places) @ image.ravel()).reshape(self._stated.shape)

    def _field(self, values: np.ndarray, name: str, **attrs: object) -> xr.Variable:
        return xr.Variable(
            self._dims, values, {"units": shown_unit(PROPERTIES[self._vary][1]), "long_name": name} | attrs
        )

    def _dataset(self, descent: Descent) -> xr.Dataset:
        change, symbol = self._stored(descent.image), PROPERTIES[self._vary][0]
        change = self._stated * np.expm1(change) if self._vary == "c" else change
        whole = self._stated + change
        fields = {
            self._vary: self._field(whole, symbol, jumps_at_interfaces=1, **_colours(whole)),
            "change": self._field(change, f"change of {symbol}"),
            "misfit": xr.Variable("iteration", descent.misfits, {"units": "1", "long_name": "misfit over the noise"}),
            "coefficients": xr.Variable("coefficient", descent.coefficients, {"long_name": "state of the search"}),
        }
        attrs = {"image_of": self._vary, "smoothness": self._pixels.length, "complete": 0}
        attrs |= {"data_digest": self._digest, "unknowns_of_the_image": self._lattice}
        return self._empty.assign(fields).assign_coords(iteration=np.arange(len(descent.misfits))).assign_attrs(attrs)

    def _checked(self, descent: Descent, iterations: int) -> xr.Dataset:
        """Return the finished image, with where its data see, and how well they give a test spot back."""
        image, model, count = self._dataset(descent), self._model, len(self._model.residual())
        image["case_misfit"] = "case", model.misfit_by_case(), {"units": "1", "long_name": "misfit over the noise"}
        shown = self._spread * self._stored(visibility(model, self._cases, self._radius))
        detectable = self._spread / np.maximum(shown, 1e-3) * (self._stated if self._vary == "c" else 1)
        limit = float(detectable.max(where=shown >= 1, initial=detectable.min()))
        image["detectable"] = self._field(detectable, "faintest spot that would show", shown_limit=limit)
        image["is_seen"] = self._dims, (shown >= 1).astype(np.int8), {"units": "1", "long_name": "1 where data see"}
        is_explained = descent.misfits[-1] < 1 + max(_UNEXPLAINED, _DEVIATIONS / np.sqrt(2 * count))
        is_telling = is_explained and descent.misfits[0] > 1 + _DEVIATIONS / np.sqrt(2 * count) and descent.image.any()
        share = recovered_share(descent, self._spread, self._radius, self._poll) if is_telling else np.nan
        image["recovered"] = (), share, {"units": "1", "long_name": "share of a test spot that comes back"}
        found = [*findings_of(image), *self._findings(image, is_explained, len(descent.misfits) > iterations)]
        return image.assign_attrs(as_attrs(found), complete=1)

    def _findings(self, image: xr.Dataset, is_explained: bool, was_cut_short: bool) -> Iterator[Finding]:
        misfit, worst = float(image["misfit"][-1]), int(image["case_misfit"].argmax("case"))
        held = "ρ" if self._vary == "c" else "c"
        suspects = f"{held}, the loss, the sources' strength and phase, the order of the data, and the stated noise."
        if not is_explained and was_cut_short:
            cause = f"The search ended at its last iteration, with a misfit of {misfit:.3g} times the noise."
            yield Finding(
                Kind.UNEXPLAINED_DATA,
                cause,
                f"Pass this image as `start`, with more `iterations`. If the misfit stays, check {suspects}",
            )
        elif not is_explained:
            yield Finding(
                Kind.UNEXPLAINED_DATA,
                f"No smooth map of {self._vary} explains the data, so this image cannot be trusted. The misfit is "
                f"{misfit:.3g} times the noise, and largest in case {worst}.",
                f"Check {suspects}",
            )
        if self._widening > _TOO_WIDE:
            cause = f"The cells' own error makes the noise {self._widening:.2g} times as large, and blurs the image."
            yield Finding(Kind.COARSE_MESH, cause, "Lower h, raise q, or ask for a smaller accuracy.")
        if not image["is_seen"].any():
            cause = f"The data see no change of {self._vary} anywhere, so the image is only the stated medium."
            yield Finding(Kind.UNSEEN, cause, "Move the sensors into the beam, or measure with less noise.")
        elif (share := float(image["recovered"])) < _WELL_RECOVERED:
            yield Finding(
                Kind.UNSEEN,
                f"The data do not fix this image's shape. A test spot {pretty(2.355 * self._radius, 'm', 2)} wide, at "
                f"its strongest place, comes back with only {max(share, 0):.0%} of its height.",
                "Add sources from other directions or at other frequencies, or raise `smoothness`.",
            )


def _colours(values: np.ndarray) -> dict[str, float]:
    """Return the attribute that starts a positive map's colours just under its least value."""
    if values.min() <= 0:
        return {}
    step = 10.0 ** np.floor(np.log10(max(np.ptp(values), 0.01 * values.min())))
    return {"baseline": float(step * (values.min() // step))}


def _wavelength(balance: Balance) -> float:
    return min(each.c for each in balance.problem.materials) / min(derived.frequencies(balance.case))


def _data(balance: Balance, arrays: list[tuple[str, xr.DataArray]], noise: RawValue, key: str) -> list[Measured]:
    problem = balance.problem
    places = {"probe": np.reshape(problem.case.record.probes, (-1, problem.domain.dimension))}
    places["receiver"] = receiver_rule(problem).centres if problem.case.receivers else places["probe"][:0]
    return [matched(kind, array, places[kind], _wavelength(balance), noise, key) for kind, array in arrays]
