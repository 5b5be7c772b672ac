"""The browser's window: its address with Back and Forward, and a notice if the server is lost."""

from collections.abc import Callable

import panel as pn
import param
from bokeh.models import CustomJS

from jmgtlab.app.panels import markup
from jmgtlab.app.panels.markup import BrowserData

# Panel's own location does not hear Back or Forward.
_SCRIPT = """
export function render({model}) {
  let returns = 0
  // Without this, a phone would shrink a wide page instead of taking the narrow layout.
  document.head.append(Object.assign(document.createElement("meta"), {name: "viewport", content: "width=device-width"}))
  const show = () => {
    const {query, is_new_entry, after_returns} = model.address
    // An answer to an earlier Back would undo a later one.
    if (after_returns != returns || query == location.search) return
    history[is_new_entry ? "pushState" : "replaceState"]({}, "", location.pathname + query + location.hash)
  }
  model.on("address", show)
  addEventListener("popstate", () => model.send_msg({query: location.search, returns: ++returns}))
  show()
  return document.createElement("span")
}
"""
_LOST = (
    "The server has stopped or cannot be reached, so nothing here is up to date. Start it again, and reload the page."
)
_SAY_LOST = """
for (const model of document_of.document.all_models) {
  const marks = [...model.css_classes ?? []]
  if (marks.some(mark => /^jl-(.*-)?status$/.test(mark))) model.setv({text: notice}, {sync: false})
  if (marks.includes("jl-numbers")) model.setv({text: ""}, {sync: false})
}
"""


class BrowserWindow(pn.custom.JSComponent):
    """An unseen widget that sets the address, and calls `on_return` with the query that Back or Forward leads to."""

    address = param.Dict()

    _esm = _SCRIPT

    def __init__(self, query: str, on_return: Callable[[str], None]) -> None:
        super().__init__(address={}, width=0, height=0, margin=0)
        self._on_return, self._query, self._returns, self._has_arrived = on_return, query, 0, True
        anchor = pn.state.curdoc.config
        say_lost = CustomJS(args={"document_of": anchor, "notice": markup.notice(_LOST, "error")}, code=_SAY_LOST)
        pn.state.curdoc.js_on_event("connection_lost", say_lost)

    def _handle_msg(self, message: BrowserData) -> None:
        self._query, self._returns, self._has_arrived = str(message["query"]), message["returns"], True
        self._on_return(self._query)

    def show(self, query: str) -> None:
        """Put a query in the address bar, as a new entry in the browser's history.

        An address that has just been arrived at is only respelled, so that Back is not caught there.
        """
        if query != self._query:
            self.address = {"query": query, "is_new_entry": not self._has_arrived, "after_returns": self._returns}
        self._query, self._has_arrived = query, False
