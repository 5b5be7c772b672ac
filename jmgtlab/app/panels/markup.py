"""The page's styles, and its messages. Everything that a user or a file supplies is escaped here."""

from html import escape
from typing import Any

import panel as pn

ACCENT = "#1f5fa8"
PINNED = "#d9730d"
FONT = {"font-family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "color": "#1d2733"}

_TONES = {"info": ("#eef3f9", "#1d2733"), "warning": ("#fff4dc", "#6b4700"), "error": ("#fde8e6", "#8f1d13")}


def text_pane(name: str, **options: Any) -> Any:
    return pn.pane.HTML(
        "", css_classes=[f"jl-{name}"], disable_math=True, **({"sizing_mode": "stretch_width"} | options)
    )


def heading(text: str) -> Any:
    style = "font-size:11px;font-weight:600;letter-spacing:.06em;text-transform:uppercase;color:#5b6878"
    return pn.pane.HTML(f'<div style="{style}">{escape(text)}</div>', margin=(10, 10, 0, 10))


def notice(text: str, tone: str) -> str:
    background, colour = _TONES[tone]
    style = (
        f"background:{background};color:{colour};padding:5px 8px;margin-bottom:3px;border-radius:4px;"
        "font-size:12px;overflow-wrap:anywhere"
    )
    return f'<div role="status" data-tone="{tone}" style="{style}">{escape(text[:700])}</div>'


def figures(items: list[tuple[str, str, float | None]], size: int = 17) -> str:
    """A row of (caption, text, exact value)."""
    cells = "".join(
        f'<div><div style="font-size:11px;color:#5b6878">{escape(caption)}</div>'
        f'<div data-figure="{escape(caption)}" data-value="{value!r}" style="font-size:{size}px;font-weight:600;'
        f'white-space:nowrap">{escape(text)}</div></div>'
        for caption, text, value in items
    )
    return f'<div style="display:flex;flex-wrap:wrap;gap:2px 14px;justify-content:space-between">{cells}</div>'
