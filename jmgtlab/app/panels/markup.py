"""The page's styles, and its messages. Everything that a user or a file supplies is escaped here."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby
from typing import Any

import panel as pn
from bokeh.models import Tooltip

from jmgtlab.app.state.figures import Figure
from jmgtlab.app.state.guide import FIGURE_TIPS, Introduction
from jmgtlab.app.state.lessons import Lesson

# What a script in the browser sends to the server, by name.
type BrowserData = dict[str, Any]

ACCENT = "#1f5fa8"
PINNED = "#d9730d"
# Each term of the equation shares a colour with its slider, and with the twin that lacks it.
TERMS = {"tau": "#8a3ffc", "k": "#c81e4a", "b": "#0f7d5c"}
GREY = "#5b6878"
TABLE_STYLE = (
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums } "
    "th, td { text-align: right; padding: 2px 14px; border-bottom: 1px solid #e6eaef }"
)
FONT = {"font-family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "color": "#1d2733"}

# This styles a part that takes what height is left, however little.
SHRINKS = {"min-height": "0", "flex": "1 1 0"}
# Only a message that quotes a long upload or address comes near this.
_MOST_LETTERS = 3000
_TONES = {"info": ("#eef3f9", "#1d2733"), "warning": ("#fff4dc", "#6b4700"), "error": ("#fde8e6", "#8f1d13")}


def text_pane(name: str, **options: object) -> pn.pane.HTML:
    return pn.pane.HTML(
        "", css_classes=[f"jl-{name}"], disable_math=True, **({"sizing_mode": "stretch_width"} | options)
    )


def display(part: pn.viewable.Viewable, shown: bool) -> None:
    """Show or hide a part by its CSS, since each change of `visible` would lay out every plot on the page again."""
    part.styles = part.styles | {"display": "" if shown else "none"}


def if_narrow(*rules: str) -> str:
    """Return a stylesheet that gives a part these rules, such as "height: 0", in a window as narrow as a phone's."""
    # Panel gives a part the summed widths of its children as its least, and its parent's height as its most.
    freed = ("min-width: 0", "max-width: 100%", "max-height: none")
    declarations = " ".join(f"{rule} !important;" for rule in (*freed, *rules))
    return f"@media (max-width: 700px) {{ :host {{ {declarations} }} }}"


SCROLLS_IF_NARROW = if_narrow("overflow: hidden auto", "min-height: 0", "flex: 1 1 0")


def status_pane(name: str) -> pn.pane.HTML:
    """Return a pane for notices.

    It has room for two lines, so that the usual notices move nothing, and it grows for more.
    """
    styles = {"min-height": "50px", "max-height": "40vh", "overflow-y": "auto", "flex-shrink": "0"}
    return text_pane(name, margin=(2, 10), styles=styles)


def introduction(words: Introduction) -> str:
    return (
        f'<div style="font-size:13px;line-height:1.35"><b>The preset:</b> {escape(words.sentence)} '
        f'<span style="color:{ACCENT}"><b>Try this:</b> {escape(words.try_this)}</span></div>'
    )


def lesson(which: Lesson, serves_site: bool) -> str:
    """Return the HTML that names a lesson, with a link to its page or else with directions to its notebook."""
    title = escape(which.title)
    if link := which.link(serves_site):
        text = f'<a href="{link}" target="_blank" style="color:{ACCENT}">{title}</a>'
    else:
        directions = re.sub("`(.*?)`", r"<code>\1</code>", escape(which.directions(serves_site)))
        text = f'{title}. <span style="color:{GREY};overflow-wrap:anywhere">{directions}</span>'
    return f'<div style="font-size:13px;line-height:1.35"><b>Lesson {which.number}:</b> {text}</div>'


def tip(text: str) -> Tooltip:
    """Return a button's tooltip, with wrapped text. Bokeh would keep it on one line, which can run off the page."""
    return Tooltip(
        content=text, position="bottom", interactive=False, styles={"white-space": "normal", "max-width": "220px"}
    )


def button(name: str, label: str, explanation: str, **options: object) -> pn.widgets.Button:
    """Return a button that shows `explanation` as its tooltip. `name` gives its CSS class."""
    options.setdefault("margin", (5, 3))
    return pn.widgets.Button(label=label, description=tip(explanation), css_classes=[f"jl-{name}"], **options)


def heading(text: str) -> pn.pane.HTML:
    style = "font-size:11px;font-weight:600;letter-spacing:.06em;text-transform:uppercase;color:#5b6878"
    return pn.pane.HTML(f'<div style="{style}">{escape(text)}</div>', margin=(8, 10, 0, 10))


def notice(text: str, tone: str) -> str:
    background, colour = _TONES[tone]
    style = (
        f"background:{background};color:{colour};padding:3px 8px;margin-bottom:2px;border-radius:4px;"
        "font-size:12px;overflow-wrap:anywhere"
    )
    text = text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…"
    return f'<div role="status" data-tone="{tone}" style="{style}">{escape(text)}</div>'


def notices(said: Iterable[tuple[str, str]]) -> str:
    """Return the HTML of (text, tone) notices.

    Plain facts that follow each other share a box, which leaves the picture more room.
    """
    boxes = []
    for tone, run in groupby(said, key=lambda each: each[1]):
        texts = [text for text, _ in run]
        boxes += [notice(text, tone) for text in ([" ".join(texts)] if tone == "info" else texts)]
    return "".join(boxes)


def _pinned_line(pinned: Figure | None) -> str:
    if pinned is None:
        return ""
    return (
        f'<div data-pinned="{escape(pinned.caption)}" data-value="{pinned.value!r}" '
        f'style="font-size:.85em;font-weight:600;line-height:1.1;color:{PINNED}">{escape(pinned.text)}</div>'
    )


def figures(items: Iterable[Figure], size: str = "clamp(13px, 2.1cqw, 20px)", pinned: Sequence[Figure] = ()) -> str:
    """Return the HTML of a row of readouts, each with its error and the pinned run's value under it."""
    cells, theirs = "", {each.caption: each for each in pinned}
    for caption, text, value, error, aside in items:
        beside = "" if error is None else "± < 0.1 %" if error < 1e-3 else f"± {float(f'{100 * error:.2g}'):g} %"
        cells += (
            f'<div title="{escape(FIGURE_TIPS[caption])}" style="white-space:nowrap;cursor:help">'
            f'<div style="font-size:min(11px, .85em);color:{GREY}">{escape(caption)}</div>'
            f'<div data-figure="{escape(caption)}" data-value="{value!r}" data-error="{error!r}" '
            f'style="font-weight:600">{escape(text)}</div>'
            f'<div style="font-size:11px;line-height:1;color:{ACCENT}">{escape(f"{beside} {aside}".strip())}</div>'
            f"{_pinned_line(theirs.get(caption))}</div>"
        )
    style = f"display:flex;flex-wrap:wrap;gap:0 6px;justify-content:space-between;font-size:{size}"
    row = f'<div style="{style}">{cells}</div>'
    return f'<div style="container-type:inline-size">{row}</div>'


def equation(tau: bool, k: bool, b: bool) -> str:
    """Return the HTML of the equation, in which a term that is switched off is faded."""

    def term(name: str, text: str, acts: bool) -> str:
        return f'<span data-term="{name}" style="color:{TERMS[name]};opacity:{1 if acts else 0.3}">{text}</span>'

    first = term("tau", "τ u<sub>ttt</sub>", tau), term("k", "k u", k)
    second = term("b", "b", b), term("tau", "τ c²", tau)
    return (
        '<div role="math" style="font:italic 16px/1.35 Georgia, serif;text-align:center;white-space:nowrap">'
        f"{first[0]} + ((1 + {first[1]}) u<sub>t</sub>)<sub>t</sub><br>"
        f"= c² Δu + ({second[0]} + {second[1]}) Δu<sub>t</sub></div>"
    )
