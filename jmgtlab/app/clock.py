"""A page's clock, which runs only while a browser shows the page."""

from collections.abc import Callable
from contextlib import suppress

import panel as pn

_TICK_MILLISECONDS = 11
# Bokeh cannot end a session in mid-tick, so a fast clock would keep a closed tab alive. A slow one sees it reconnect.
_UNWATCHED_MILLISECONDS = 1700


class Clock:
    def __init__(self, tick: Callable[[], None], is_served: bool) -> None:
        self._tick, self._was_watched = tick, False
        self._context = pn.state.curdoc.session_context if is_served else None
        self._timer = pn.state.add_periodic_callback(self._strike, _TICK_MILLISECONDS, start=not is_served)
        if is_served:
            # Bokeh fails on a change to a widget that it has not drawn yet, so a loading page is sent nothing.
            pn.state.onload(self._timer.start)

    def _is_abandoned(self) -> bool:
        session = getattr(self._context, "session", None)
        is_watched = session is not None and session.connection_count > 0
        self._was_watched |= is_watched
        return self._was_watched and not is_watched

    def _strike(self) -> None:
        is_abandoned = self._is_abandoned()
        self._timer.period = _UNWATCHED_MILLISECONDS if is_abandoned else _TICK_MILLISECONDS
        if not is_abandoned:
            self._tick()

    def stop(self) -> None:
        with suppress(ValueError):
            self._timer.stop()
