"""The web server that `jmgtlab dashboard` starts, and the host names that it answers to.

A web page that rebinds its own name to our address gets nothing.
"""

import asyncio
import errno
import re
import signal
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from jmgtlab.app.state.lessons import SITE, SITE_ROUTE
from jmgtlab.errors import SetupError
from jmgtlab.system.environment import require_dolfinx
from jmgtlab.system.machine import require_opengl

if TYPE_CHECKING:
    from tornado.web import Application


DEFAULT_PORT = 5006
_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_HOST = re.compile(r"(?:https?://)?([a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?/?")


def bracketed(address: str) -> str:
    """Return an address as a URL writes it: an IPv6 address goes in brackets, without its zone."""
    return f"[{address.partition('%')[0]}]" if ":" in address else address


def allowed_hosts(address: str, port: int, listed: list[str]) -> list[tuple[str, int]]:
    """Return each allowed host name, paired with each port that a browser may reach it on."""
    names = [*_LOOPBACK, bracketed(address)]
    if address in ("0.0.0.0", "::", ""):
        links = [link for links in psutil.net_if_addrs().values() for link in links]
        names += [bracketed(link.address) for link in links if link.family in (socket.AF_INET, socket.AF_INET6)]
    if names[3] not in _LOOPBACK:
        names.append(socket.gethostname())
    hosts = [(name.lower(), port) for name in names if name]
    for text in listed:
        if not (parts := _HOST.fullmatch(text.strip().lower())):
            raise SetupError(f"--allow-host {text}: give one name, such as lab.example.org or lab.example.org:8443.")
        hosts += [(parts[1], each) for each in ([int(parts[2])] if parts[2] else [port, 80, 443])]
    return hosts


def refuse_other_hosts(application: "Application", hosts: list[tuple[str, int]]) -> None:
    """Make the server answer 403 to a request for any host name that is not among `hosts`."""
    from tornado.web import RequestHandler

    class Refusal(RequestHandler):
        def prepare(self) -> None:
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("jmgtlab does not answer to this host name. To allow it, start with --allow-host NAME.\n")

    known = "|".join(re.escape(name) for name, _ in hosts)
    application.add_handlers(rf"(?!(?:{known})$).*", [(r".*", Refusal)])


def offer_site(application: "Application", folder: Path) -> None:
    """Serve the site's folder, which may be built later. Handlers that were added before this one come first."""
    from tornado.web import RedirectHandler, StaticFileHandler

    files = rf"/{SITE_ROUTE}/(.*)", StaticFileHandler, {"path": str(folder), "default_filename": "index.html"}
    application.add_handlers(r".*", [files, (rf"/{SITE_ROUTE}", RedirectHandler, {"url": f"{SITE_ROUTE}/"})])


def hide_ipv6_hosts(application: "Application") -> None:
    """Rename a request's IPv6 host to localhost, since Panel splits a host at every colon and fails on [::1].

    The page learns its address from the browser. Tornado makes a transform after it has checked the host, and before
    the handler runs.
    """
    from tornado.httputil import HTTPServerRequest
    from tornado.web import OutputTransform

    class Renaming(OutputTransform):
        def __init__(self, request: HTTPServerRequest) -> None:
            request.host = re.sub(r"^\[.*\]", "localhost", request.host)

    application.add_transform(Renaming)


def _free_port(address: str, port: int | None) -> int:
    """Return a port to listen on. If none is stated and the default is taken, the system chooses one."""
    with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((address, DEFAULT_PORT if port is None else port))
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                return _free_port(address, 0)
            raise SetupError(
                f"Cannot listen on {address}:{port or DEFAULT_PORT}: {error.strerror}. Change --port or --address."
            ) from None
        return probe.getsockname()[1]


def serve(address: str, port: int | None, show: bool, listed_hosts: list[str]) -> None:
    require_dolfinx()
    require_opengl()
    address = address.strip("[]")
    port = _free_port(address, port)
    hosts = allowed_hosts(address, port, listed_hosts)
    from jmgtlab.app.workers.pool import shared_pool

    # The solvers warm up while Panel loads.
    shared_pool()
    import panel as pn
    from bokeh.util.browser import view

    from jmgtlab.app.page import page_layout

    def stop(*_: object) -> None:
        sys.exit(0)

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    # Panel asks for the current loop, and Python warns if it has to make one unasked.
    asyncio.set_event_loop(asyncio.new_event_loop())
    server = pn.serve(
        lambda: page_layout(serves_site=True),
        address=address,
        port=port,
        show=False,
        verbose=False,
        title="jmgtlab: focused ultrasound",
        start=False,
        # A closed tab frees its solver within seconds.
        check_unused_sessions_milliseconds=2000,
        unused_session_lifetime_milliseconds=4000,
    )
    # Bokeh cannot parse an IPv6 address in its option, nor write one in a URL.
    server._tornado.websocket_origins.update(f"{name}:{number}" for name, number in hosts)
    refuse_other_hosts(server._tornado, hosts)
    offer_site(server._tornado, SITE)
    hide_ipv6_hosts(server._tornado)
    server.start()
    url = f"http://{bracketed(address) or 'localhost'}:{port}"
    print(f"Launching server at {url}", flush=True)
    if show:
        server.io_loop.add_callback(view, url, new="tab")
    server.io_loop.start()
