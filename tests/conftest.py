"""Fixtures for every test.

The collections of `api` and `live`:

| Ids        | Backend                                                              |
| ---------- | -------------------------------------------------------------------- |
| no prefix  | MapServer, WMS 1.3.0, in many CRSs and formats                       |
| `old-*`    | The same as WMS 1.1.1                                                |
| `basic-*`  | MapServer in EPSG:4326 only, 600 pixels a side, feature info as GML  |
| `wmts-*`   | MapCache, WMTS by KVP                                                |
| `rest-*`   | MapCache, by its RESTful capabilities document                       |
| `tms-*`    | MapCache, TMS                                                        |
| `xyz`      | MapCache's `dots` through a URL template                             |
| `both-*`   | WMS and WMTS merged: `dots`, `relief`, `countries` and `seasons`     |

WMS layers: `dots`, `relief`, `countries`, `region`, `seasons`, `depths`, `bands`, the group
`hemispheres` of `north` and `south`, and the root `atlas`.

Tilesets: `dots`, `relief`, `countries`, `seasons` and `dots-vector` in Web Mercator,
`dots-geographic` (EPSG:4326), `dots-sweden` (EPSG:3006) and `dots-512`.

tests/support/places.py says what they show. Where MapServer and MapCache are not installed,
tests/support/builtin serves the same, and the tests that are marked `real_servers` are skipped.
"""

import gc
import time
from contextlib import ExitStack

import pytest
import yaml
from click.testing import CliRunner

from facade.cli import main

pytest.register_assert_rewrite(
    "tests.support.answers", "tests.support.pictures", "tests.support.selection"
)

from tests.support import jpeg_xl  # noqa: E402
from tests.support.builtin import BuiltInServers  # noqa: E402
from tests.support.builtin.s3 import BuiltInS3  # noqa: E402
from tests.support.caching import with_cache  # noqa: E402
from tests.support.facades import facade_client, running_facade, standard_settings  # noqa: E402
from tests.support.painter import Painter  # noqa: E402
from tests.support.redis_server import RedisServer  # noqa: E402
from tests.support.s3_proxy import S3Proxy  # noqa: E402
from tests.support.s3_server import S3Server, confine_aws  # noqa: E402
from tests.support.selection import uses_built_in_s3, uses_built_in_servers  # noqa: E402
from tests.support.servers import MapServers  # noqa: E402
from tests.support.standin import Reply, StandIn  # noqa: E402
from tests.support.system import find, require, require_map_servers  # noqa: E402
from tests.support.tls import write_certificate  # noqa: E402

pytest_plugins = ["tests.support.selection"]

_QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--enable-unsafe-swiftshader",  # WebGL with no GPU, for MapLibre.
]


def pytest_configure():
    jpeg_xl.register()
    confine_aws()


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk all modules and tests again.


@pytest.fixture(scope="session")
def servers(pytestconfig):
    """Shared by all tests: one that stops servers uses `relay`, or its own `MapServers`."""
    with BuiltInServers() if uses_built_in_servers(pytestconfig) else MapServers() as running:
        yield running


@pytest.fixture(scope="session")
def real_servers(request):
    """For a fixture that needs MapServer and MapCache themselves. A test can use the marker."""
    require_map_servers()
    return request.getfixturevalue("servers")


@pytest.fixture
def standin():
    with StandIn() as server:
        yield server


@pytest.fixture
def relay(servers):
    """A stand-in before the real servers, which sees only this test's requests."""
    with StandIn(upstream=servers.url) as server:
        yield server


@pytest.fixture(scope="module")
def recorder(servers):
    """A stand-in before the real servers, for a module's tests together."""
    with StandIn(upstream=servers.url) as server:
        yield server


@pytest.fixture
def redis_server():
    with RedisServer() as server:
        yield server


@pytest.fixture(scope="session")
def s3_server(pytestconfig):
    """It is slow to start, so mark its tests `xdist_group("s3")`: one worker then runs them all."""
    with BuiltInS3() if uses_built_in_s3(pytestconfig) else S3Server() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty prefix behind a proxy. A busy machine does not make it count as slow."""
    for name, seconds in {
        "journal._POLL_SECONDS": 0.1,
        "journal._FIRST_READING_SECONDS": 30,
        "breaker._SLOW_SECONDS": 30,
        "breaker._REST_SECONDS": 0.1,
        "store._URGENT_SECONDS": 30,
    }.items():
        monkeypatch.setattr(f"facade.cache.s3.{name}", seconds)
    with S3Proxy(s3_server.url) as proxy:
        yield proxy


@pytest.fixture
def make_client():
    """Gives Flask's test client for a dictionary of settings."""
    with ExitStack() as clients:
        yield lambda settings: clients.enter_context(facade_client(settings))


@pytest.fixture(scope="session")
def api(servers):
    with facade_client(standard_settings(servers)) as client:
        client.application.extensions["facade"].catalogs.wait_until_settled()
        yield client


@pytest.fixture(scope="session")
def live(servers):
    with running_facade(standard_settings(servers)) as running:
        yield running


@pytest.fixture
def painter():
    with Painter() as server:
        yield server


@pytest.fixture(autouse=True)
def usual_log_level(caplog):
    """`check` silences the log, which would outlast a test that runs it in this process."""
    caplog.set_level("INFO", "facade")


@pytest.fixture
def skip_time(monkeypatch):
    """Moves the wall clock of this process, by seconds."""

    def skip(seconds):
        before = time.time
        monkeypatch.setattr(time, "time", lambda: before() + seconds)

    return skip


@pytest.fixture
def command(tmp_path):
    """Runs `ogc-facade` in this process, with these settings and a cache in `tmp_path`."""

    def run(settings, *arguments):
        path = tmp_path / "backends.yaml"
        path.write_text(yaml.safe_dump(with_cache(settings, tmp_path)))
        arguments = [*arguments, "--config", str(path)]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


@pytest.fixture(params=["", "wmts-"], ids=["wms", "wmts"])
def kind(request):
    """The prefix of the collections that a WMS draws, or that are stitched from tiles."""
    return request.param


@pytest.fixture
def edited_wms(make_client, relay, servers):
    """Gives a client over MapServer, with pairs of texts replaced in its capabilities."""

    def connect(*replacements, **settings):
        def respond(request):
            if request.operation != "GetCapabilities":
                return None
            text = relay.forward(request).body.decode()
            for old, new in replacements:
                assert old in text
                text = text.replace(old, new)
            return Reply(text)

        relay.respond = respond
        return make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms), **settings}}})

    return connect


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """`server.pem` and `client.pem`, each signed by itself, with their keys."""
    folder = tmp_path_factory.mktemp("tls")
    for name in ("server", "client"):
        write_certificate(folder, name)
    return folder


@pytest.fixture(scope="module")
def browser():
    """Not for the session, as its event loop would keep later tests from running their own."""
    from playwright.sync_api import sync_playwright

    # The shell builds no window, which saves a third of a page test's time.
    program = find("chromium-headless-shell") or require("chromium", "chromium-headless-shell")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=_QUIET_CHROMIUM)
        yield chromium
        chromium.close()


@pytest.fixture
def purges_followed_at_once(monkeypatch):
    monkeypatch.setattr("facade.cache.journal._POLL_SECONDS", 0)
