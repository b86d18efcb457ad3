"""Real MapServer and MapCache, as FastCGI programs behind nginx on a loopback port."""

import re
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import requests
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tests.support import places
from tests.support.geodata import write_geodata
from tests.support.standin import Reply
from tests.support.system import (
    FONT,
    PATIENCE,
    Daemon,
    free_port,
    is_listening,
    require,
    require_map_servers,
)
from tests.support.upstream import UpstreamRequest, only

WMS_CRSS = (
    *("EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:3395", "EPSG:32633"),
    *("EPSG:3006", "EPSG:3035"),  # Northing first
    "EPSG:2263",  # Feet
    "EPSG:3413",  # Polar. Not EPSG:3031: MapServer 8.0 loses features round the South Pole.
)
BASIC_MAX_SIZE = 600

_PROCESSES_PER_SERVICE = 2
_GML = "application/vnd.ogc.gml"
WMS_SERVICES = {
    "wms": {
        "crss": WMS_CRSS,
        "max_size": 4096,
        "formats": [
            "image/png",
            "image/jpeg",
            "image/svg+xml",
            "application/vnd.mapbox-vector-tile",
        ],
        "info_formats": ["application/json", _GML],
    },
    "basic": {
        "crss": ["EPSG:4326"],
        "max_size": BASIC_MAX_SIZE,
        "formats": ["image/png", "image/jpeg"],
        "info_formats": [_GML],
    },
}
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")), undefined=StrictUndefined
)


def render_template(name, /, **values):
    return _TEMPLATES.get_template(name).render(places=places, **values)


def mapserv_on(mapfile):
    """A stand-in's `respond` that runs the real MapServer on a mapfile, as a CGI program."""
    program, config = require("mapserv", "cgi-mapserver"), mapfile.with_suffix(".conf")
    config.write_text(f'CONFIG ENV MS_MAPFILE "{mapfile}" END END')

    def respond(request):
        env = {"MAPSERVER_CONFIG_FILE": config, "REQUEST_METHOD": "GET"}
        env["QUERY_STRING"] = request.target.partition("?")[2]
        output = subprocess.check_output([program], env=env, timeout=PATIENCE)
        head, _, body = output.partition(b"\r\n\r\n")
        return Reply(body, re.search(r"Content-Type: (.+)", head.decode())[1].strip())

    return respond


class Addresses:
    """Where each service is, below `url`."""

    wms = property(lambda self: f"{self.url}/wms")
    basic_wms = property(lambda self: f"{self.url}/basic")
    wmts = property(lambda self: f"{self.url}/mapcache/wmts")
    wmts_rest = property(lambda self: f"{self.wmts}/1.0.0/WMTSCapabilities.xml")
    tms = property(lambda self: f"{self.url}/mapcache/tms/1.0.0/")


class MapServers(Addresses):
    """A context manager. Inside it, `stop` and `start` keep the port and MapCache's tiles."""

    def __init__(self):
        require_map_servers()
        self._daemons = []
        self._nginx = require("nginx", "nginx-light")
        self._mapserv = require("mapserv", "cgi-mapserver")
        self._mapcache = require("mapcache", "mapcache-cgi")

    def __enter__(self):
        with ExitStack() as cleanup:
            # Not under pytest's folders: a Unix socket's path must be short.
            self.folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="maps-")))
            cleanup.callback(self.stop)
            write_geodata(self.folder)
            self.port = free_port()
            self.url = f"http://127.0.0.1:{self.port}"
            self._write_settings()
            self.start()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def start(self):
        for service in WMS_SERVICES:
            settings = self.folder / f"{service}.conf"
            self._start_fastcgi(service, self._mapserv, MAPSERVER_CONFIG_FILE=str(settings))
        settings = self.folder / "mapcache.xml"
        self._start_fastcgi("mapcache", self._mapcache, MAPCACHE_CONFIG_FILE=str(settings))
        command = [self._nginx, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]
        nginx = Daemon(command, self.folder / "servers.log")
        self._daemons.append(nginx)
        nginx.wait_until_ready(lambda: is_listening(self.port))

    def stop(self):
        """Kills the servers at once, as a crash would."""
        while self._daemons:
            self._daemons.pop().stop()
        for lock in self.folder.glob("locks/*"):
            lock.unlink()

    def requests(self, operation=None):
        """What was asked since `forget_requests`, such as each "GetMap" or "GetTile"."""
        lines = self._settled_log().read_text().splitlines()
        return only(operation, map(UpstreamRequest, lines))

    def forget_requests(self):
        self._settled_log().write_text("")

    def _settled_log(self):
        # nginx logs after it answers, but has one thread: it answers this only after that.
        if self._daemons:
            requests.get(f"{self.url}/ping", timeout=PATIENCE)
        return self.folder / "requests.log"

    def _start_fastcgi(self, service, program, **env):
        path = self.folder / f"{service}.socket"
        path.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(path))
            listener.listen(1024)
            for _ in range(_PROCESSES_PER_SERVICE):
                # A FastCGI program takes its listening socket as standard input.
                daemon = Daemon([program], self.folder / "servers.log", env, stdin=listener)
                self._daemons.append(daemon)

    def _write_settings(self):
        def render(template, target, **values):
            values |= {"folder": self.folder, "url": self.url, "port": self.port}
            (self.folder / target).write_text(render_template(template, **values))

        for service, offer in WMS_SERVICES.items():
            render("wms.map.j2", f"{service}.map", service=service, **offer)
            (self.folder / f"{service}.conf").write_text(
                f'CONFIG\n  ENV\n    MS_MAPFILE "{self.folder}/{service}.map"\n  END\nEND\n'
            )
        render("mapcache.xml.j2", "mapcache.xml")
        render("nginx.conf.j2", "nginx.conf")
        (self.folder / "fonts.list").write_text(f"labels {FONT}\n")
        (self.folder / "locks").mkdir()
