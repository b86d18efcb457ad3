"""A backend's own names and paths at /wmts/<backend>."""

import pytest
import requests

from tests.support import capabilities as xml
from tests.support.geoserver.catalog import GRIDS
from tests.support.geoserver.standin import GeoServer
from tests.support.painter import colour_of
from tests.support.pictures import dot_error, find_dot
from tests.support.places import DOTS
from tests.support.standin import Reply
from tests.support.system import PATIENCE
from tests.support.wms import successor_of
from tests.support.wmts import capabilities_of, exception_of, get_tile, identified


@pytest.mark.real_servers
@pytest.mark.parametrize(
    "path",
    [
        "/1.0.0/dots/default/GoogleMapsCompatible/5/11/16.png",
        "/1.0.0/relief/default/GoogleMapsCompatible/2/1/2.jpg",
        "/1.0.0/dots-geographic/default/WGS84/3/1/8.png",
        "/1.0.0/dots-sweden/default/Sweden/1/2/1.png",
        "/1.0.0/seasons/default/2025-04-15/GoogleMapsCompatible/5/11/16.png",
        get_tile("", TILEMATRIXSET="GoogleMapsCompatible"),
    ],
)
def test_mapcaches_urls_give_mapcaches_bytes(api, servers, path):
    ours, theirs = api.get(f"/wmts/wmts{path}"), requests.get(servers.wmts + path, timeout=PATIENCE)
    assert (ours.content_type, ours.data) == (theirs.headers["Content-Type"], theirs.content)
    assert api.get(successor_of(ours)).data == ours.data


@pytest.mark.real_servers
def test_mapcache_numbers_its_info_formats(api):
    tile = "/wmts/wmts/1.0.0/dots/default/GoogleMapsCompatible/5/11/16"
    i, j = map(int, find_dot(api.get(f"{tile}.png"), "paris"))
    answers = [api.get(f"{tile}/{j}/{i}.{number}") for number in (0, 1)]
    assert [a.mimetype for a in answers] == ["application/json", "application/vnd.ogc.gml"]
    assert all(b"paris" in answer.data for answer in answers)


def test_the_rows_of_a_tms_grid_count_from_the_top(api):
    link = identified(capabilities_of(api), "Layer")["tms-dots-sweden"].findall(
        ".//{*}TileMatrixSet"
    )
    ours = api.get(f"/wmts/1.0.0/tms-dots-sweden/default/{link[-1].text}/1/2/1.png")
    assert dot_error(ours, "stockholm", "EPSG:3006", (524288, 6424288, 1048576, 6948576)) < 1
    assert api.get(successor_of(ours)).data == ours.data


@pytest.mark.parametrize("level", [5, 27])
def test_geowebcaches_names_and_paths(make_client, level):
    name = "EPSG:900913"
    col, from_the_bottom = GRIDS[name].tile_at(level, *DOTS["paris"][:2])
    row = GRIDS[name].count(level) - 1 - from_the_bottom
    place = {"TILEROW": row, "TILECOL": col, "VERSION": None, "STYLE": None}
    with GeoServer() as server:
        client = make_client(server.settings("wms", "wmts"))
        urls = [
            get_tile("/wmts/a", LAYER="demo:towns", TILEMATRIXSET=name, TILEMATRIX=spelled, **place)
            for spelled in (f"{name}:{level}", level)
        ]
        urls += [
            f"/wmts/a/rest/demo:towns/{style}{name}/{name}:{level}/{row}/{col}?format=image/png"
            for style in ("", "/")
        ]
        first, *others = map(client.get, urls)
        [asked] = server.requests("GetTile")
        assert first.data == requests.get(server.url + asked.target, timeout=PATIENCE).content
    assert asked.query["TILEMATRIX"] == f"{name}:{level}" and asked.query["TILEROW"] == str(row)
    assert [other.data for other in others] == [first.data] * 3
    # WebMercatorQuad ends at level 24.
    assert ("Link" in first.headers) == (level == 5)
    assert name in identified(capabilities_of(client, "/wmts/a"), "TileMatrixSet")
    assert exception_of(client.get(urls[0].replace("/wmts/a", "/wmts")))[0] == 400


@pytest.fixture
def with_template(make_client, painter):
    """A client over a WMTS with this template, whose level `0` is Web Mercator's 1."""

    def connect(template):
        resource = f'<ResourceURL format="image/png" resourceType="tile" template="{painter.url}'
        layer = xml.wmts_layer(f'{resource}{template}"/>', extent=(-180, -85, 180, 85))
        levels = xml.matrix_set(levels=6).replace("Identifier>0<", "Identifier>top<")
        for level in range(1, 6):
            levels = levels.replace(f"Identifier>{level}<", f"Identifier>{level - 1}<")
        document = xml.wmts(layer, levels, encoding="RESTful", at=painter.url)
        painter.respond = lambda r: painter.usual(r) if ".png" in r.path else Reply(document)
        return make_client({"backends": {"a": {"wmts": f"{painter.url}/WMTSCapabilities.xml"}}})

    return connect


@pytest.mark.parametrize("start", ["/1.0.0/roads/plain", "/roads"])
def test_a_template_with_the_column_first(with_template, painter, start):
    client = with_template(start + "/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.png")
    for col in (1, 3):  # The second by the fast path.
        answer = client.get(f"/wmts/a{start}/g/2/{col}/6.png")
        assert colour_of(answer) and painter.requests()[-1].path == f"{start}/g/2/{col}/6.png"
        assert successor_of(answer).endswith(f"/WebMercatorQuad/3/6/{col}?f=png")
    template = capabilities_of(client, "/wmts/a").find(".//{*}ResourceURL").get("template")
    place = {"TileMatrixSet": "g", "TileMatrix": 2, "TileRow": 6, "TileCol": 3}
    assert successor_of(client.get(template.format(Style="plain", **place))) == successor_of(answer)
