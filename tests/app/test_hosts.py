from http.client import HTTPConnection

import pytest
from browser import served
from support import JMGTLAB, ROOT

import jmgtlab as jl
from jmgtlab.app.server import allowed_hosts

HANDSHAKE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "a"}


@pytest.mark.slow
def test_only_loopback_and_listed_names_are_answered():
    with served([*JMGTLAB, "dashboard", "--no-show", "--allow-host", "Lab.example.org"]) as (_, address):
        port = int(address.strip("/").rpartition(":")[2])

        def status(host, path="/static/js/bokeh.min.js", **headers):
            connection = HTTPConnection("127.0.0.1", port, timeout=60)
            connection.request("GET", path, headers={"Host": host} | headers)
            return connection.getresponse().status

        for host in (f"localhost:{port}", f"127.0.0.1:{port}", f"[::1]:{port}", "lab.example.org"):
            assert status(host) == 200
        assert status(f"[::1]:{port}", "/") == 200
        assert status(f"[::2]:{port}", "/") == 403
        for origin, answer in ((f"[::1]:{port}", 101), (f"localhost:{port}", 101), (f"other.example.org:{port}", 403)):
            assert status(f"[::1]:{port}", "/ws", Origin=f"http://{origin}", **HANDSHAKE) == answer
        for host in (f"other.example.org:{port}", "localhost.example.org", "labxexample.org"):
            assert status(host) == status(host, "/") == status(host, "/ws") == status(host, "/manual/") == 403
        assert status("localhost", "/manual") == 301
        assert status("localhost", "/manual/") == (200 if (ROOT / "docs/_build/html/index.html").exists() else 404)


def test_a_pattern_is_no_host_name():
    with pytest.raises(jl.SetupError, match="give one name"):
        allowed_hosts("127.0.0.1", 5006, ["*"])
