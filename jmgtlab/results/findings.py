"""Findings: what a run has to warn of. Programs go by a finding's kind; its words are for people."""

import json
from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple

import xarray as xr


class Kind(StrEnum):
    COARSE_MESH = auto()
    LONG_STEP = auto()
    SHARP_DRIVE = auto()
    INITIAL_SAMPLES = auto()
    COARSE_CURVE = auto()
    SHARP_CONTRAST = auto()
    GAS = auto()
    OUTSIDE_BAND = auto()
    QUIET_WAVEFORM = auto()
    BASELINE = auto()
    LATE_ELEMENT = auto()
    OUTSIDE_MODEL = auto()
    UNRESOLVED_SHOCK = auto()
    BLOW_UP = auto()
    UNSTABLE = auto()
    RAISED_PENALTY = auto()
    RINGING = auto()
    ROUND_OFF = auto()
    SILENCE = auto()
    SILENT_PROBE = auto()
    OFF_POWER = auto()
    UNSETTLED_HEAT = auto()
    UNSETTLED_FLOW = auto()
    UNSTEADY_HARMONIC = auto()
    UNRESOLVED_HARMONIC = auto()
    INEXACT_HARMONIC = auto()
    COARSE_RESULT = auto()
    OUT_OF_REACH = auto()
    RING = auto()
    ENCLOSED_AIR = auto()
    METAL = auto()
    CUT_SCAN = auto()
    EMBEDDED_TRANSDUCER = auto()
    UNSTATED_SIDE = auto()
    BACKWARD_FOCUS = auto()
    UNSURE_BRAIN = auto()
    TOO_LOSSY = auto()
    STRONG_FRACTIONAL_LOSS = auto()
    ENDED_EARLY = auto()
    UNSTEADY_DRIVE = auto()
    BOILING = auto()
    NO_COOLING = auto()
    BORROWED_TISSUE = auto()
    AVERAGED_PULSES = auto()
    THIN_HEAT_LAYER = auto()
    UNEXPLAINED_DATA = auto()
    UNSEEN = auto()
    MISSED_AIM = auto()
    # A result that was stored without kinds has only the words.
    UNKNOWN = auto()


class Finding(NamedTuple):
    """One warning, with its kind, its cause and the advice that mends it."""

    kind: Kind
    cause: str
    mend: str
    # The quantities that it bears on, such as "harmonic 2". With none, it bears on the whole result.
    quantities: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.cause} {self.mend}".strip()


def as_attrs(findings: Iterable[Finding]) -> dict[str, str]:
    """Return the attributes `warnings`, with a line of text for each finding, and `findings`, with the same as JSON."""
    findings = list(findings)
    return {
        "warnings": "\n".join(map(str, findings)),
        "findings": json.dumps([finding._asdict() for finding in findings], ensure_ascii=False),
    }


def from_json(text: str) -> list[Finding]:
    known = {kind.value: kind for kind in Kind}
    return [
        Finding(known.get(entry["kind"], Kind.UNKNOWN), entry["cause"], entry["mend"], tuple(entry["quantities"]))
        for entry in json.loads(text)
    ]


def findings_of(run: xr.Dataset) -> list[Finding]:
    def fact(name: str) -> str:
        """Return an attribute of the run as text. A run from a sweep holds its attributes as variables."""
        return str(run[name].item() if name in run.variables else run.attrs.get(name, ""))

    if stored := fact("findings"):
        return from_json(stored)
    return [Finding(Kind.UNKNOWN, line, "") for line in fact("warnings").splitlines()]
