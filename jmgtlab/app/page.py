"""The page: its layout, its address, and what keeps it in step with the lab."""

import logging
import sys
import time
from collections.abc import Callable

import panel as pn
from panel.io.resources import get_dist_path
from tornado.websocket import WebSocketClosedError

from jmgtlab.app.clock import Clock
from jmgtlab.app.panels import markup
from jmgtlab.app.panels.browser_window import BrowserWindow
from jmgtlab.app.panels.field_tab import FieldTab
from jmgtlab.app.panels.jumps_tab import JumpsTab
from jmgtlab.app.panels.modes_tab import ModesTab
from jmgtlab.app.panels.plane_wave_tab import PlaneWaveTab
from jmgtlab.app.panels.sidebar import Sidebar
from jmgtlab.app.panels.study_tabs import ConvergenceTab, TauLimitTab
from jmgtlab.app.panels.tab import Tab
from jmgtlab.app.state import guide
from jmgtlab.app.state.address import TABS, Address
from jmgtlab.app.state.controls import Setting
from jmgtlab.app.state.lab import Lab
from jmgtlab.app.workers.pool import shared_pool
from jmgtlab.errors import SetupError
from jmgtlab.system.machine import require_opengl

# The page is updated this often while a run is awaited, and this often otherwise.
_SYNC_SECONDS, _IDLE_SYNC_SECONDS = 0.03, 0.12
_OWN_TABS: dict[str, Callable[..., Tab]] = {
    "wave": PlaneWaveTab,
    "modes": ModesTab,
    "jumps": JumpsTab,
    "convergence": ConvergenceTab,
    "limit": TauLimitTab,
}
# In a narrow window the tabs' names take several lines.
_WRAPPED_HEADER = ".bk-headers-wrapper { flex-wrap: wrap; }"
_TITLE = (
    '<span style="font-size:19px;font-weight:700">jmgtlab</span>'
    '<span style="color:#5b6878;margin-left:12px">Nonlinear ultrasound in a relaxing medium</span>'
)


class Page:
    """The dashboard in one browser tab or notebook cell. `serves_site` says that its server offers the site."""

    def __init__(self, serves_site: bool) -> None:
        self._lab = lab = Lab(shared_pool())
        self._address, self._serves_site = Address(lab), serves_site
        self._location = pn.state.location if pn.state.curdoc is not None and pn.state.curdoc.session_context else None
        address = self._location.search if self._location else ""
        self._window = BrowserWindow(address, self._return_to) if self._location else None
        tab, self._complaints = self._address.read(address)
        lab.apply_settings()
        self._sidebar = Sidebar(lab, self._turn)
        self._field = FieldTab(lab, self._settings_changed, self._opened)
        self._introduction = markup.text_pane("introduction", margin=(4, 14, 0, 12), styles={"flex": "none"})
        self._lesson = markup.text_pane("lesson", margin=(4, 10), styles={"flex": "none"})
        self._own_tabs: dict[str, Tab] = {}
        self.layout = self._lay_out(tab)
        self._sync_due, self._awaits = 0.0, True
        self._sidebar.show()
        self._sync()
        self._clock = Clock(self._tick, is_served=self._location is not None)
        if self._location is not None:
            pn.state.on_session_destroyed(lambda _: self.close())

    def _return_to(self, address: str) -> None:
        """Follow the browser's Back or Forward."""
        name, self._complaints = self._address.read(address)
        self._tabs.active = list(TABS).index(name)
        self._lab.apply_settings()
        self._sidebar.show()
        for tab in self._own_tabs.values():
            tab.show_choices()
        self._hurry()

    def _lay_out(self, tab: str) -> pn.Column:
        field = pn.Column(
            self._introduction, self._field.layout, sizing_mode="stretch_both", stylesheets=[markup.SCROLLS_IF_NARROW]
        )
        built = {"field": field, "open": self._field.files.opener}
        self._tabs = pn.Tabs(
            *((label, built.get(name, pn.Column(sizing_mode="stretch_both"))) for name, label in TABS.items()),
            active=list(TABS).index(tab),
            sizing_mode="stretch_both",
            styles={"min-width": "0"},
            stylesheets=[
                _WRAPPED_HEADER,
                markup.if_narrow("min-height: 0", "flex: 1 1 0", "width: auto", "align-self: stretch"),
            ],
            margin=(0, 4),
        )
        header = pn.Row(
            pn.pane.HTML(_TITLE, align="center"),
            pn.layout.HSpacer(),
            *([] if self._window is None else [self._window]),
            self._field.files.downloads,
            sizing_mode="stretch_width",
            height=42,
            styles={"border-bottom": "1px solid #d5dbe3"},
            stylesheets=[markup.if_narrow("flex-wrap: wrap", "height: auto", "flex: none")],
        )
        self._controls = pn.Column(
            self._lesson,
            self._sidebar.layout,
            width=272,
            sizing_mode="stretch_height",
            styles={
                "background": "#f6f8fa",
                "padding": "4px 2px",
                "overflow": "hidden auto",
                "scrollbar-width": "thin",
            },
            stylesheets=[markup.if_narrow("width: 100%", "flex: 0 0 28vh", "min-height: 0")],
        )
        body = pn.Row(self._controls, self._tabs, sizing_mode="stretch_both", styles=markup.SHRINKS)
        body.stylesheets = [markup.if_narrow("flex-direction: column-reverse")]
        narrow = markup.if_narrow("min-height: 0")
        return pn.Column(
            header, body, sizing_mode="stretch_both", min_height=660, styles=markup.FONT, stylesheets=[narrow]
        )

    def _turn(self, name: str, value: Setting) -> None:
        self._lab.settings.turn(name, value)
        self._settings_changed()

    def _settings_changed(self) -> None:
        self._complaints = []
        self._lab.apply_settings()
        self._hurry()
        self._sidebar.show()

    def _tab_turned(self) -> None:
        self._complaints = []
        self._hurry()

    def _hurry(self) -> None:
        """Start the solver at once, and let the page catch up while it runs."""
        self._request_jobs()
        self._sync_due = 0.0
        self._clock.hurry()

    def _opened(self) -> None:
        self._tabs.active = 0
        self._settings_changed()

    def _tick(self) -> bool:
        """Bring the page up to date, and return whether there is more to do soon."""
        try:
            has_arrived = (task := self._lab.pursuit.task) is not None and task.settled
            if has_arrived or time.monotonic() >= self._sync_due:
                self._sync()
                self._awaits = self._is_awaiting()
                self._sync_due = time.monotonic() + (_SYNC_SECONDS if self._awaits else _IDLE_SYNC_SECONDS)
            if self._tabs.active == 0:
                self._field.player.tick()
        except Exception as error:  # else it would recur at every tick, and the page would freeze
            logging.getLogger(__name__).exception("The page could not show a run")
            self._lab.give_up(f"The page cannot show this run ({error}). Choose a preset, or open another file.")
            self._lab.pin(False)
            self._field.player.load(None, self._lab.run_number)
            self._tabs.active = 0
        if self._location is None:
            pn.io.push_notebook(*self._field.panes, *(pane for tab in self._own_tabs.values() for pane in tab.panes))
        return self._awaits or (self._tabs.active == 0 and self._field.player.is_busy)

    @property
    def _tab_name(self) -> str:
        return list(TABS)[self._tabs.active]

    def _own_tab(self) -> Tab | None:
        """Return the open tab if it has runs of its own, and otherwise None.

        A tab is made when it is first opened, which keeps the page quick to load.
        """
        name = self._tab_name
        if name in _OWN_TABS and name not in self._own_tabs:
            self._own_tabs[name] = tab = _OWN_TABS[name](self._lab, self._address.choices[name])
            tab.on_turn = self._tab_turned
            self._tabs[self._tabs.active].append(tab.layout)
            self._controls.insert(1, tab.sidebar)
        return self._own_tabs.get(name)

    def _is_awaiting(self) -> bool:
        tab = self._own_tab()
        if tab is None:
            return self._lab.pursuit.is_on or (self._lab.result is None and self._lab.error is None)
        return any(not (task := self._lab.queue.task(job)) or not task.settled for job in tab.jobs())

    def _request_jobs(self) -> None:
        tab = self._own_tab()
        self._lab.queue.want([*(tab.jobs() if tab else ()), *self._lab.jobs()])

    def _sync(self) -> None:
        lab, tab = self._lab, self._own_tab()
        if lab.catch_up():
            self._sidebar.show()
        self._request_jobs()
        on_field = self._tabs.active == 0
        self._sidebar.offer(tab.follows_the_field if tab else on_field, on_field)
        for each in self._own_tabs.values():
            markup.display(each.sidebar, each is tab)
        if tab is None:
            words = "" if lab.settings.preset is None else markup.introduction(guide.PRESETS[lab.settings.preset])
            self._introduction.param.update(object=words, visible=bool(words))
            self._field.refresh(self._complaints)
        else:
            tab.refresh(self._complaints)
        self._field.files.refresh(tab.downloads() if tab else None)
        lesson = self._address.lesson(self._tab_name)
        self._lesson.object = "" if lesson is None else markup.lesson(lesson, self._serves_site)
        if self._window is not None:
            self._window.show(self._address.written(self._tab_name))

    def close(self) -> None:
        self._clock.stop()
        self._lab.queue.want([])
        self._field.player.close()


_notebook_pages: list[Page] = []


def _is_no_closed_tab(record: logging.LogRecord) -> bool:
    """Return False for the log record of a message to a closed tab, so that it is dropped.

    Panel 1.9 leaves a traceback for each message that was on its way when a tab closed.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def dashboard() -> pn.viewable.Viewable:
    """Return the focused-ultrasound dashboard as a Panel layout.

    Show it in a notebook cell, or make it `.servable()` in a script for `panel serve`. It needs no internet. Its cases
    are solved in worker processes, which the first call starts. In a notebook, a new dashboard ends the one before.

    Returns
    -------
    panel.viewable.Viewable
        The page. On a machine that lacks OpenGL, it is a notice that says so instead.

    Examples
    --------
    As the last line of a notebook cell:

    >>> jl.dashboard()  # doctest: +SKIP

    In a script for `panel serve`:

    >>> jl.dashboard().servable()  # doctest: +SKIP
    """
    return page_layout(serves_site=False)


def page_layout(serves_site: bool) -> pn.viewable.Viewable:
    """Return a new page. Only the server of `jmgtlab dashboard` also serves the site, to which the page then links."""
    if "ipykernel" in sys.modules or pn.state.curdoc is not None:
        pn.extension("filedropper", inline="ipykernel" in sys.modules)
    if pn.state.curdoc is not None and pn.state.curdoc.session_context:
        logging.getLogger("asyncio").addFilter(_is_no_closed_tab)
        # A session that lapses while a slow browser loads is made anew, and would take its styles from the internet.
        pn.state.curdoc.template_variables.setdefault("dist_url", get_dist_path())
    try:
        require_opengl()
    except SetupError as error:
        return pn.pane.HTML(markup.notice(str(error), "error"))
    page = Page(serves_site)
    if "ipykernel" in sys.modules:
        # A notebook never says that a cell's output is gone, so a new page ends the one before.
        while _notebook_pages:
            _notebook_pages.pop().close()
        _notebook_pages.append(page)
    return page.layout
