"""The recipes of docs/migrating.md, in nginx, with the old addresses moved onto loopback."""

import re
from pathlib import Path

import pytest
import requests
import yaml

from tests.support.facades import running_facade
from tests.support.geoserver.standin import GeoServer
from tests.support.nginx import running_nginx
from tests.support.pictures import decode
from tests.support.system import free_port
from tests.support.wms import get_map
from tests.support.wmts import get_tile

RECIPES = (Path(__file__).parents[1] / "docs/migrating.md").read_text().partition("## Recipes")[2]
GWC_TILE = {"LAYER": "demo:towns", "TILEMATRIXSET": "EPSG:900913", "TILEMATRIX": "EPSG:900913:5"}
GWC_PATH = "demo:towns//EPSG:900913/EPSG:900913:5/11/16?format=image/png"
MAPCACHE_PATH = "/mapcache/wmts/1.0.0/dots/default/GoogleMapsCompatible/5/11/16.png"


def blocks(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", RECIPES)


@pytest.fixture(scope="module")
def old_address(servers):
    with GeoServer() as geoserver:
        recipes = list(map(yaml.safe_load, blocks("yaml")))
        backends = {name: each for recipe in recipes for name, each in recipe["backends"].items()}
        paths = {path: each for r in recipes for path, each in r["legacy"]["paths"].items()}
        own = geoserver.settings("wms", "wmts")["backends"]["a"]
        moved = {
            "geoserver": own,
            "gwc": {"wmts": own["wmts"]},
            "mapcache": {"wmts": servers.wmts},
            "city": {
                "wms": own["wms"] + "?map=/srv/maps/city.map"
            },  # Our MapServer takes no `map`.
            "parcels": {"wms": servers.wms, "layers": {}},
        }
        assert backends.keys() == moved.keys()
        settings = {"backends": {name: backends[name] | moved[name] for name in moved}}
        with running_facade(settings | {"legacy": {"paths": paths}}, workers=1) as facade:
            locations = "".join(blocks("nginx")).replace("http://127.0.0.1:8000", facade.url)
            locations = re.sub(r"http://\w+\.internal(:\d+)?", geoserver.url, locations)
            port = free_port()
            with running_nginx(f"server {{ listen 127.0.0.1:{port}; {locations} }}", port):
                yield f"http://127.0.0.1:{port}"


@pytest.mark.parametrize(
    "path",
    [
        get_map("/geoserver/wms", LAYERS="demo:towns"),
        get_map("/geoserver/ows", LAYERS="demo:towns"),
        get_tile("/geoserver/gwc/service/wmts", **GWC_TILE),
        f"/geoserver/gwc/service/wmts/rest/{GWC_PATH}",
        get_tile("/geowebcache/service/wmts", **GWC_TILE),
        f"/geowebcache/rest/wmts/{GWC_PATH}",
        "/geoserver/gwc/service/tms/1.0.0/demo:towns@EPSG:900913@png/5/16/20.png",
        MAPCACHE_PATH,
        "/mapcache/gmaps/dots@GoogleMapsCompatible/5/16/11.png",
        get_map("/cgi-bin/mapserv", LAYERS="demo:towns", map="/srv/maps/city.map"),
        get_map("/arcgis/services/Parcels/MapServer/WMSServer"),
    ],
    ids=lambda path: path.partition("?")[0][:40],
)
def test_an_old_url_is_answered_by_the_facade(old_address, path):
    answer = requests.get(old_address + path, timeout=60)
    assert decode(answer).format == "PNG" and "successor-version" in answer.links
