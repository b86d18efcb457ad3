"""The shipped files, with their paths and ports moved into a folder and onto loopback.

With FRESH_INSTALL=1 the Dockerfile's install command really runs, which needs a package index.
Without it, this environment stands in for the one that it would make.
"""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from configparser import ConfigParser
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import requests
import yaml

from tests.support.access import KEYS, PARTNER, STAFF, access, anyone, partner
from tests.support.dns import NameServer
from tests.support.facades import COMMAND, running_facade, serving
from tests.support.metrics import total
from tests.support.nginx import main_settings, running_nginx
from tests.support.painter import GREEN, MAP, RED, WMS_REQUEST, WMS_VIEW, Painter, colour_of, tile
from tests.support.products.launching import installed, new_site
from tests.support.standin import Reply
from tests.support.stripes import Stripes, clip_file
from tests.support.system import HANG, PATIENCE, find, free_port, wait_until
from tests.support.waiting import hanging, send

PROJECT = Path(__file__).parents[2]


def shipped(name, replacements):
    text = (PROJECT / name).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def nginx_settings(folder, port, upstream_port=8000):
    """nginx has its cache and its log in the folder."""
    moved = {
        "/var/cache/nginx": folder,
        "/var/log/nginx": folder,
        "127.0.0.1:8000": f"127.0.0.1:{upstream_port}",
        "listen 8080": f"listen 127.0.0.1:{port}",
    }
    return shipped("deploy/nginx.conf", moved)


@contextmanager
def nginx_before(upstream_port, folder):
    """Gives the public root."""
    port = free_port()
    with running_nginx(nginx_settings(folder, port, upstream_port), port):
        yield f"http://127.0.0.1:{port}/ogc"


@contextmanager
def behind_nginx(settings, folder):
    with running_facade(settings, workers=1) as facade, nginx_before(facade.port, folder) as root:
        yield root


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The public root, and the backend. Its `own-*` collections are personal."""
    with Painter() as painter:
        painter.layers.append("a b%?ü")
        settings = painter.wms(forward_params="CQL_FILTER") | {
            "service": {"trusted_proxies": ["127.0.0.1"]}
        }
        settings["backends"]["own"] = {
            "wms": painter.url,
            "prefix": "own-",
            "forward_headers": ["Cookie", "api_key"],
        }
        with behind_nginx(settings, tmp_path_factory.mktemp("n")) as root:
            yield root, painter


def get(url, **headers):
    return requests.get(
        url, headers={n.replace("_", "-"): v for n, v in headers.items()}, timeout=PATIENCE
    )


def test_links_under_the_prefix_lead_somewhere_whatever_the_client_claims(site):
    root, _ = site
    claims = {"X_Forwarded_Host": "other", "X_Forwarded_Port": "1", "X_Forwarded_Prefix": "/x"}
    odd = get(root + "/collections", **claims).json()["collections"][2]
    links = get(root, **claims).json()["links"] + odd["links"]
    for href in {link["href"] for link in links if not link.get("templated")}:
        assert href.startswith(root + "/")
        assert get(href).status_code == 200, href


def test_nginx_caches_by_format_and_revalidates(site):
    url = site[0] + tile().removesuffix("?f=png")
    kinds = ["image/png", "image/jpeg"] * 4
    answers = [get(url, Accept=kind) for kind in kinds]
    assert [a.headers["Content-Type"] for a in answers] == kinds
    states = [a.headers["X-Cache-Status"] for a in answers]
    assert (states[:2], states[6:]) == (["MISS", "MISS"], ["HIT", "HIT"])
    assert answers[6].headers["Date"] in {a.headers["Date"] for a in answers[:6:2]}
    assert len({a.headers["X-Request-Id"] for a in answers}) == 8
    assert get(url, Accept="image/png", If_None_Match=answers[0].headers["ETag"]).status_code == 304


def test_nginx_lets_the_facade_see_that_clients_have_left(painter, tmp_path):
    def waiting():
        return total(facade, "facade_queue_requests", queue="backend", backend="a")

    with (
        running_facade(painter.wms(timeout=HANG), workers=1) as facade,
        nginx_before(facade.port, tmp_path) as root,
    ):
        with hanging(painter):
            with ExitStack() as clients:
                for number in range(20):
                    clients.enter_context(send(urlsplit(root).port, f"/ogc{MAP}&_={number}"))
                wait_until(lambda: waiting() == 20)
            wait_until(lambda: waiting() <= 8)
        assert colour_of(get(root + MAP + "&_=last").content) == RED
    assert len(painter.pictures()) < 15, "9, and 21 if nginx hides it"


def test_only_a_forwarded_header_may_have_an_underscore(site):
    root, painter = site
    requests.get(
        root + MAP.replace("roads", "own-roads"), headers={"api_key": "k"}, timeout=PATIENCE
    )
    assert painter.pictures()[-1].headers["api_key"] == "k"
    claimed = requests.get(root + "/?_=1", headers={"X_Forwarded_Host": "other"}, timeout=PATIENCE)
    assert all(link["href"].startswith(root) for link in claimed.json()["links"])


@pytest.mark.parametrize(
    "path",
    [
        f"{WMS_REQUEST}GetMap&layers=roads{WMS_VIEW}",
        f"{WMS_REQUEST}GetFeatureInfo&layers=roads&query_layers=roads&i=1&j=1{WMS_VIEW}",
        "/collections/roads/map/tiles/WebMercatorQuad?multiTileType=tiles&limit=1",
    ],
    ids=["map", "info", "package"],
)
def test_a_long_filter_gets_through(site, path):
    root, painter = site
    text = "id IN (" + ",".join(f"'{number}'" for number in range(1050)) + ")"
    assert get(f"{root}{path}&CQL_FILTER={text}").status_code == 200
    sent = painter.pictures()[-1]
    assert sent.query["CQL_FILTER"] == text and len(sent.target) < 8000, "servers take no more"


def test_nginx_keeps_no_personal_answer(site):
    root, painter = site
    url = root + MAP.replace("roads", "own-roads")
    assert [colour_of(get(url, Cookie="user=ann")) for _ in range(3)] == [RED] * 3
    painter.colour = GREEN
    answer = get(url, Cookie="user=ann")
    assert colour_of(answer) == GREEN
    assert painter.pictures()[-1].headers["X-Request-Id"] == answer.headers["X-Request-Id"]


def test_with_access_nginx_keeps_only_what_is_open_to_anyone(tmp_path):
    rules = anyone("rivers"), partner("roads", area=clip_file(tmp_path, 0, 0, 20, 89))
    paths = [
        tile(1, 4),
        "/map/tiles/WebMercatorQuad/3/1/4?f=png",
        "/collections?f=json",
        f"{WMS_REQUEST}GetCapabilities",
    ]
    with Stripes() as stripes, behind_nginx(stripes.wms() | access(*rules), tmp_path) as root:
        get(root + "/collections")
        for path in paths:
            callers = [{}, STAFF, PARTNER]
            rounds = [[get(root + path, **each) for each in callers] for _ in range(4)]
            assert {a.headers["X-Cache-Status"] for each in rounds for a in each} == {"MISS"}
            assert all(len({a.content for a in each}) == 3 for each in rounds), path
        public = root + tile(collection="rivers")
        states = [
            get(public, **each).headers["X-Cache-Status"] for each in [STAFF, PARTNER, {}] * 2
        ]
        assert states[-3:] == ["HIT"] * 3
        item = f"api_key={KEYS['desk']}"
        for query in [f"&{item}"] * 4 + [f"&{item}&_=1&{item.replace('api_key', 'API_KEY')}"]:
            assert get(public + query).status_code == 200
        get(public, Referer=f"{root}/?{item}")
        requests.get(root + "/", auth=(KEYS["desk"], ""), timeout=PATIENCE)
        get(root + "/health/live")  # By now nginx has logged the others.
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"/rivers/map/tiles/WebMercatorQuad/3/0/0?f=png&api_key=hidden HTTP" in kept
    assert KEYS["desk"].encode() not in kept


@pytest.mark.parametrize("path", ["/metrics", "/metrics/", "//metrics", "/api%2F..%2Fmetrics"])
def test_nginx_keeps_metrics_private(site, path):
    assert get(site[0] + path).status_code == 404


@pytest.mark.parametrize(
    ("path", "media_type"),
    [
        ("/wms?service=WMS&version=1.1.1&request=GetCapabilities", "application/vnd.ogc.wms_xml"),
        ("/wms?service=WMS&version=1.1.1&request=GetMap", "application/vnd.ogc.se_xml"),
        ("/wmts/1.0.0/WMTSCapabilities.xml", "application/xml"),
        ("/collections/none?f=json", "application/problem+json"),
        ("/collections?f=html", "text/html"),
        ("/api?f=json", "application/vnd.oai.openapi+json"),
    ],
)
def test_nginx_compresses_for_a_proxy_too(site, path, media_type):
    url = site[0] + path
    plain, packed = get(url, Accept_Encoding="identity"), get(url, Via="1.1 cdn")
    assert packed.headers["Content-Type"].partition(";")[0] == media_type
    assert (packed.headers["Content-Encoding"], packed.content) == ("gzip", plain.content)
    assert "Content-Encoding" not in plain.headers and "Accept-Encoding" in plain.headers["Vary"]
    if etag := packed.headers.get("ETag"):
        assert get(url, Via="1.1 cdn", If_None_Match=etag).status_code == 304


def test_nginx_compresses_each_type_of_text_in_the_source_and_no_other(standin, tmp_path):
    sources = [
        *PROJECT.glob("facade/web/**/*.py"),
        PROJECT / "facade/model/media.py",
        PROJECT / "facade/backends/capabilities/formats.py",  # What `passthrough` may relay.
    ]
    pattern = r'"((?:application|image|text)/[\w.+/-]*[a-z0-9](?:;[^"]*)?)"'
    found = {kind for path in sources for kind in re.findall(pattern, path.read_text())}
    found -= {"application/openapi+json", "application/xhtml+xml"}  # Only a client says those.
    texts = {kind for kind in found if re.search("text/|xml|json|gml|vector-tile", kind)}
    assert len(texts) > 20 and len(found - texts) > 10
    standin.respond = lambda request: Reply("a" * 1000, request.headers["X-Type"])
    with nginx_before(urlsplit(standin.url).port, tmp_path) as root:
        answers = {kind: get(root + "/", X_Type=kind) for kind in found}
        with socket.create_connection(("127.0.0.1", urlsplit(root).port)) as old:
            old.sendall(b"GET /ogc/ HTTP/1.0\r\nAccept-Encoding: gzip\r\nX-Type: text/xml\r\n\r\n")
            assert b"Content-Encoding: gzip" in old.makefile("rb").read()
    assert {kind for kind in found if "Content-Encoding" in answers[kind].headers} == texts


def test_the_systemd_unit_is_valid_and_is_told_of_the_start(painter, tmp_path):
    port = free_port()
    (tmp_path / "backends.yaml").write_text(yaml.safe_dump(painter.wms()))
    moved = {"/opt/ogc-facade": sys.prefix, "/etc/ogc-facade": tmp_path, ":8000": f":{port}"}
    (path := tmp_path / "ogc-facade.service").write_text(
        shipped("deploy/ogc-facade.service", moved)
    )
    if analyze := find("systemd-analyze"):
        verdict = subprocess.run([analyze, "verify", path], capture_output=True, text=True)
        assert path.name not in verdict.stderr
    (unit := ConfigParser(interpolation=None)).read(path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0facade-test-{port}")
        manager.settimeout(PATIENCE)
        command, env = (
            shlex.split(unit["Service"]["ExecStart"]),
            {"NOTIFY_SOCKET": f"@facade-test-{port}"},
        )
        with serving(command, f"http://127.0.0.1:{port}", tmp_path, env):
            assert b"READY=1" in manager.recv(1000)
    assert (tmp_path / unit["Service"]["CacheDirectory"]).is_dir()


def install_as_the_image_does(dockerfile, folder):
    if not os.environ.get("FRESH_INSTALL"):
        (folder / "venv").symlink_to(sys.prefix)
        return
    (context := folder / "context").mkdir()
    for name in re.findall(r"(?m)^!(.+)", (PROJECT / ".dockerignore").read_text()):
        (shutil.copytree if (PROJECT / name).is_dir() else shutil.copy)(
            PROJECT / name, context / name
        )
    command = re.search(r"(?m)^RUN python (.*)", dockerfile)[1]
    subprocess.run(f"{sys.executable} {command}", shell=True, cwd=context, check=True)


def test_the_images_commands_with_the_settings_of_compose(painter, redis_server, tmp_path):
    port = free_port()
    service = yaml.safe_load((PROJECT / "deploy/compose.yaml").read_text())["services"]["facade"]
    settings, mounted_at, _ = service["volumes"][0].split(":")
    moved = {
        "/opt/ogc-facade": tmp_path / "venv",
        mounted_at: PROJECT / "deploy" / settings,
        "=/var/cache": f"={tmp_path}",
        "0.0.0.0": "127.0.0.1",
        "8000": port,
    }
    dockerfile = shipped("Dockerfile", moved)
    assert dockerfile.count("FROM ") == 2 and re.search(r"(?m)^USER [1-9]", dockerfile)
    install_as_the_image_does(dockerfile, tmp_path)
    env = {n: os.path.expandvars(v) for n, v in re.findall(r"(?m)^ENV (\w+)=(.*)", dockerfile)}
    given = {"WMS_URL": painter.url, "REDIS_URL": redis_server.url}
    assert given.keys() == service["environment"].keys()
    health, entry, default = map(
        json.loads, re.findall(r"(?m)(?:CMD|ENTRYPOINT) (\[.*)", dockerfile)
    )

    def is_healthy():
        return subprocess.run(health, env=env, capture_output=True).returncode == 0

    root = f"http://127.0.0.1:{port}"
    with serving(entry + default, root, tmp_path, env | given):
        assert is_healthy()
        assert colour_of(get(root + tile())) == RED
        assert get(root + "/?f=html").status_code == 200
    assert not is_healthy()
    assert [path.name for path in (tmp_path / "ogc-facade").iterdir()] == ["catalog-v1"]


def composed(folder):
    """The services, as Compose itself reads them."""
    command = [installed("deploy") / "bin/docker-compose", "config", "--format", "json"]
    env = {"WMS_URL": "http://127.0.0.1/wms", "HOME": folder, "PATH": os.defpath}
    return json.loads(subprocess.check_output(command, cwd=PROJECT / "deploy", env=env))["services"]


def test_in_compose_nginx_and_the_facade_can_each_be_replaced_alone(painter, tmp_path):
    services, port = composed(tmp_path), free_port()
    assert not any("network_mode" in each for each in services.values())
    assert [name for name in services if "ports" in services[name]] == ["nginx"]
    (tmp_path / "backends.yaml").write_text(yaml.safe_dump(painter.wms()))

    @contextmanager
    def facade_at(address):
        command = [COMMAND, "serve", "--workers", 1, "--bind", f"{address}:{port}"]
        with serving(command, f"http://{address}:{port}", tmp_path):
            names.addresses = {"facade": address}
            yield
            names.addresses = {}

    def nginx():
        (mount,) = services["nginx"]["volumes"]
        assert mount["source"] == str(PROJECT / "deploy/nginx.conf")
        (site.folder / "mounted").write_text(nginx_settings(site.folder, site.port))
        (site.folder / "resolv.conf").write_text(f"search a\nnameserver {names.address}\n")
        # This build's usual group is not on Debian. Only for root does the line count.
        main = "user root root;" + main_settings("include default.conf;")
        (site.folder / "main.conf").write_text(main)
        *shell, script = services["nginx"]["command"]
        for old, new in {
            "$$": "$",
            mount["target"]: "mounted",
            "/etc/resolv.conf": "resolv.conf",
            "/etc/nginx/conf.d/": "",
            "facade:8000": f"facade:{port}",
            "exec nginx": f"exec {installed('deploy')}/sbin/nginx -p . -c main.conf -e stderr",
        }.items():
            assert old in script
            script = script.replace(old, new)
        return site.running([*shell, script])

    def is_served():
        return get(site.url + "/ogc/health/ready").ok

    with NameServer() as names, new_site() as site, ExitStack() as first_nginx:
        first_nginx.enter_context(nginx())
        assert not is_served(), "it starts before the facade has an address"
        with facade_at("127.0.0.2"):
            wait_until(is_served)
        assert not is_served()
        with facade_at("127.0.0.3"):
            wait_until(is_served)
            first_nginx.close()
            with nginx():
                wait_until(is_served)
                assert colour_of(get(f"{site.url}/ogc{tile()}")) == RED


@pytest.mark.parametrize(
    ("peer", "root"),
    [
        *(
            (peer, "https://maps.example.org/")
            for peer in ("172.18.0.3", "192.168.16.2", "10.89.0.4")
        ),
        ("203.0.113.7", "http://localhost/"),
    ],
)
def test_the_settings_of_compose_trust_a_containers_address(make_client, painter, peer, root):
    service = yaml.safe_load((PROJECT / "deploy/settings/backends.yaml").read_text())["service"]
    client = make_client(painter.wms() | {"service": service})
    headers = {"X-Forwarded-Host": "maps.example.org", "X-Forwarded-Proto": "https"}
    answer = client.get("/?f=json", headers=headers, environ_base={"REMOTE_ADDR": peer})
    assert answer.json["links"][0]["href"].startswith(root)
