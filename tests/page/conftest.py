"""One browser and one server for all the tests of a file, because each is costly to start."""

import subprocess
import urllib.error
import urllib.request
from contextlib import ExitStack

import pytest

from statecast.client import Client
from tests.page.browser import Page, start_browser
from tests.service.fixtures import ServerThread, free_port, wait_until

LEVEL = {"kind": "local_level", "level_variance": 0.01, "noise_variance": 1}
WATCHED = {**LEVEL, "incidents": {"min_change": 10}}

_NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
    scgi_temp_path t; proxy_buffering off;
    server {{ listen {address}; location /statecast/ {{ proxy_pass http://{upstream}/; }} }}
}}
"""


@pytest.fixture(scope="module")
def browser(program):
    with start_browser(program("chromium"), program("chromedriver")) as driver:
        yield driver


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    server = ServerThread(
        data_dir=tmp_path_factory.mktemp("page"),
        metrics_listen="127.0.0.1:0",
        rules=[{"match": "cpu*", "model": WATCHED}],
    )
    yield server
    server.stop()


@pytest.fixture(scope="module")
def client(served):
    with Client(served.address, timeout=600) as connected:
        yield connected


@pytest.fixture
def page(browser, served):
    """At desktop width. It fails the test if the page's script has failed."""
    opened, home = Page(browser), f"http://{served.metrics_address}/"
    opened.emulate()
    if not browser.current_url.startswith(home):
        opened.load(home)
    opened.run("document.querySelectorAll('[open]').forEach((one) => { one.open = false; })")
    opened.mouse("Moved", 0, 0)
    yield opened
    assert [error for error in opened.errors() if "Failed to load resource" not in error] == []


@pytest.fixture
def start_nginx(program, tmp_path):
    """start_nginx(upstream) is the address under which a real proxy serves that one."""
    nginx = program("nginx")
    with ExitStack() as stack:

        def start(upstream):
            address = f"127.0.0.1:{free_port()}"
            (tmp_path / "nginx.conf").write_text(_NGINX.format(address=address, upstream=upstream))
            flags = ["-p", tmp_path, "-c", "nginx.conf", "-e", "error.log"]
            process = stack.enter_context(subprocess.Popen([nginx, *flags]))
            stack.callback(process.terminate)
            wait_until(lambda: _answers(process, f"http://{address}/statecast/"))
            return f"http://{address}/statecast/"

        yield start


def _answers(process, url):
    assert process.poll() is None, "nginx did not start"
    try:
        return urllib.request.urlopen(url).close() is None
    except urllib.error.URLError:
        return False
