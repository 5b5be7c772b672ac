"""The page's address, which holds the open tab, the view, and the settings of every tab."""

from urllib.parse import parse_qsl, urlencode

from jmgtlab.app.state import knobs, lessons, presets
from jmgtlab.app.state.controls import Choices
from jmgtlab.app.state.jumps import Jumps
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.state.modes import Modes
from jmgtlab.app.state.plane_wave import PlaneWave
from jmgtlab.app.state.studies import Convergence, TauLimit
from jmgtlab.app.state.summary import VIEWS
from jmgtlab.syntax.text import suggestion

TABS = {
    "field": "Field",
    "wave": "Plane wave",
    "modes": "Modes",
    "jumps": "Jumps",
    "convergence": "Convergence in h",
    "limit": "Limit τ → 0",
    "open": "Open a file",
}
# Panel, Bokeh and Jupyter put these in an address for their own use.
_FOREIGN_KEYS = ("bokeh-", "theme", "token")


class Address:
    """The settings that an address stands for. `choices` holds those of each tab that has its own, by its name."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.choices: dict[str, Choices] = {
            "wave": PlaneWave(),
            "modes": Modes(),
            "jumps": Jumps(),
            "convergence": Convergence(),
            "limit": TauLimit(),
        }
        self._all_choices = (*self.choices.values(), lab.sensitivity)

    def read(self, address: str) -> tuple[str, list[str]]:
        """Take the settings that an address holds, and return the tab to open and a notice for each bad setting."""
        query, settings = dict(parse_qsl(address.lstrip("?"))), self._lab.settings
        view, tab = query.pop("view", None), query.pop("tab", "field")
        # An opened file has no address of its own.
        keeps_file = settings.preset is None and "preset" not in query
        # A view with no preset means the paper's arc, but this one is newer than that rule.
        if view == "sensitivity" and not keeps_file:
            query.setdefault("preset", presets.DEFAULT)
        complaints = [] if keeps_file else settings.read_query(query, view is not None)
        for choices in self._all_choices:
            complaints += choices.read_query(query)
        for key, value, known in (("view", view or "pressure", VIEWS), ("tab", tab, TABS)):
            complaints += [f"{key}: there is no '{value}'. {suggestion(value, known)}"] * (value not in known)
        keys = ["preset", *knobs.ALL, "heating", "point", "view", "tab"]
        keys += [choices.prefix + name for choices in self._all_choices for name in choices.defaults]
        complaints += [
            f"unknown key '{key}'. {suggestion(key, keys)}" for key in query if not key.startswith(_FOREIGN_KEYS)
        ]
        self._lab.view = view if view in VIEWS else "pressure"
        return tab if tab in TABS else "field", [f"Ignored in the address: {text}" for text in complaints]

    def written(self, tab: str) -> str:
        """Return the address of the present settings, with this tab open."""
        lab = self._lab
        query = lab.settings.to_query() | ({} if lab.view == "pressure" else {"view": lab.view})
        query |= {"tab": tab} if tab in self.choices else {}
        for choices in self._all_choices:
            query |= choices.to_query()
        return f"?{urlencode(query)}" * bool(query)

    def lesson(self, tab: str) -> lessons.Lesson | None:
        """Return the lesson on what this tab now shows, or None for an opened file."""
        settings = self._lab.settings
        if tab in self.choices:
            return lessons.of_tab(tab, is_linear=self.choices[tab].values.get("k_scale") == 0)
        if settings.preset is None or tab != "field":
            return None
        return lessons.of_preset(settings.preset, settings.turned.get("from_start") == "on")
