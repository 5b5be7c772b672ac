"""When the sound is on, as a list of phases."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from jmgtlab.case import derived
from jmgtlab.case.table import as_list
from jmgtlab.case.text import fold, plain, suggestion
from jmgtlab.case.units import to_si
from jmgtlab.errors import CaseError, JmgtlabWarning, ResultError
from jmgtlab.results.layout import NO_HEAT_SOURCE, is_thermal
from jmgtlab.results.measures import duty_cycle_of

_MOST_EXPOSURES = 1000


class Phase(NamedTuple):
    """For `duration`, the heat source numbered `source` acts with this duty cycle, which is 0 while it cools."""

    duration: float
    source: int
    duty_cycle: float


def celsius(value: Any) -> float:
    """A bare number is in °C here, as every result is."""
    text = f"{value.magnitude} {value.units}" if hasattr(value, "magnitude") else plain(str(value))
    parts = re.fullmatch(
        r"(.*?)\s*(?:(K|kelvin)|(?:°|º|deg(?:rees?)?_?)?\s*(?:C|Celsius)|℃)?", text.strip(), re.IGNORECASE | re.DOTALL
    )
    try:
        degrees = to_si(parts[1], "") - 273.15 * bool(parts[2]) if parts else -1e3
    except ValueError:
        degrees = -1e3
    if not -50 <= degrees < 100:
        raise CaseError(
            f'baseline: {text[:40]} is no temperature in °C or K from −50 to 100 °C. Write it like "37 °C".'
        )
    return degrees


def _seconds(key: str, value: Any) -> float:
    try:
        seconds = to_si(value, "s")
    except ValueError as error:
        raise CaseError(f"{key}: {error}") from None
    if not 0 <= seconds <= 1e7 or (key == "on" and not seconds):
        raise CaseError(f"{key}: must be a positive time of under a hundred days, and is {value}.")
    return seconds


def _check_result(result: Any) -> None:
    if not isinstance(result, xr.Dataset) or is_thermal(result):
        raise ResultError("heat takes a result of solve. Open one with jl.open(path).")
    if "heat_source" not in result:
        stopped = not result.attrs.get("complete", 1) and result.jmgt.case.record.heat_source
        raise ResultError("This run stopped early, so it has no heat_source. Finish it." if stopped else NO_HEAT_SOURCE)
    if result["heat_source"].ndim > 2:
        raise ResultError("The dataset holds several runs. Select one with .sel() first.")
    if result["heat_source"].isnull().all():
        raise ResultError("This run of the study failed, or did not record heat_source. Select another.")


def read_exposures(defaults: dict[str, Any], exposures: Any, repeat: Any) -> tuple[list[xr.Dataset], list[Phase]]:
    """The results that heat, with the default one first, and the phases. `defaults` has every key of an exposure."""
    _check_result(defaults["result"])
    results, phases = [defaults["result"]], []
    for stated in [{}] if exposures is None else as_list(exposures):
        if not isinstance(stated, Mapping):
            raise CaseError('exposures: each is a table, such as {"on": "5 s", "off": "10 s"}.')
        own = {fold(key): value for key, value in stated.items()}
        for key in own.keys() - defaults.keys():
            raise CaseError(f"exposures: unknown key '{key}'. {suggestion(key, defaults)}")
        rates = ("duty_cycle", "repetition")
        exposure: dict[str, Any] = defaults | dict.fromkeys(rates if own.keys() & rates else ()) | own
        if exposure["on"] is None:
            raise CaseError('on: is missing. Say how long the sound heats, such as on="10 s".')
        _check_result(result := exposure["result"])
        results += [result] * all(result is not known for known in results)
        source = next(index for index, known in enumerate(results) if known is result)
        duty, case = 1.0, result.jmgt.case
        if any(exposure[key] is not None for key in rates):
            duty = duty_cycle_of(case, exposure["duty_cycle"], exposure["repetition"])[0]
        elif derived.pulse_of(case):
            message = "The source is a pulse, taken here to repeat with no gap. Give its repetition or a duty_cycle."
            warnings.warn(message, JmgtlabWarning, stacklevel=3)
        phases += [
            Phase(_seconds("on", exposure["on"]), source, duty),
            Phase(_seconds("off", exposure["off"]), source, 0),
        ]
    if not phases:
        raise CaseError('exposures: the list is empty. Give one, such as {"on": "5 s"}, or leave it out.')
    if repeat not in range(1, 1 + 2 * _MOST_EXPOSURES // len(phases)):
        raise CaseError(f"repeat: must be a whole number, for 1 to {_MOST_EXPOSURES} exposures in all.")
    return results, [phase for phase in phases if phase.duration] * int(repeat)
