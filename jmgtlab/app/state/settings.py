"""What the user has chosen: a starting case, and the knobs turned since. The URL holds the same."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from jmgtlab.app.state import knobs, presets
from jmgtlab.case.model import Case
from jmgtlab.case.units import KEY_UNITS, to_si
from jmgtlab.errors import CaseError


class Settings:
    def __init__(self) -> None:
        self.preset: str | None = presets.DEFAULT
        self.base = presets.preset(presets.DEFAULT)
        self.turned: dict[str, Any] = {}
        self.point: tuple[float, float] | None = None

    def start_from(self, base: str | Case) -> None:
        """A preset's name, or an opened case."""
        self.preset, self.base = (base, presets.preset(base)) if isinstance(base, str) else (None, base)
        self.turned, self.point = {}, None

    def turn(self, name: str, value: Any) -> None:
        self.turned[name] = value
        if value == knobs.ALL[name].read(self.base) and not name.startswith(("k1", "k2")):
            del self.turned[name]
        if name.startswith("tissue"):
            self.turned.pop(name.replace("tissue", "k"), None)

    def case(self) -> Case:
        """Raises CaseError if the knobs do not go together."""
        case = self.base
        for name, knob in knobs.ALL.items():
            if name in self.turned:
                case = case.replace(**knob.changes(self.turned[name], case))
        return case

    def to_query(self) -> dict[str, str]:
        if self.preset is None:
            return {}
        point = {} if self.point is None else {"point": f"{self.point[0]!r},{self.point[1]!r}"}
        return {"preset": self.preset, **{name: str(value) for name, value in self.turned.items()}, **point}

    def read_query(self, query: Mapping[str, str]) -> list[str]:
        """Take what is valid, and return what is not. A URL gives only numbers and menu entries, never a formula."""
        complaints = []
        if (name := query.get("preset", presets.DEFAULT)) in presets.LABELS:
            self.start_from(name)
        else:
            complaints.append(f"preset: choose from {', '.join(presets.LABELS)}.")
        for name, knob in knobs.ALL.items():
            if name in query:
                before = dict(self.turned)
                try:
                    if knob.read(self.base) is None or (knob.is_menu and query[name] not in knob.stops):
                        raise CaseError("is not a choice for this preset.")
                    unit = KEY_UNITS.get(knob.key.split(".")[-1], "")
                    self.turn(name, query[name] if knob.is_menu else to_si(query[name], unit))
                    self.case()
                except ValueError as error:
                    self.turned = before
                    complaints.append(f"{name}: {error}")
        with suppress(KeyError, ValueError):
            x, y = map(float, query["point"].split(","))
            self.point = (x, y) if math.isfinite(x + y) else None
        return complaints
