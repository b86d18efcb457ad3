"""MapProxy's addresses with access rules, dimensions, and beside the facade's own."""

import math

import pytest
from lxml import etree

from facade import ConfigError
from tests.support.access import KEYS, PARTNER, STAFF, access, anyone, partner
from tests.support.painter import RED, colour_of
from tests.support.pictures import pixels_of
from tests.support.wmts import get_tile

GRID = {"id": "own", "crs": "EPSG:4326", "bbox": [0, 0, 64, 64], "resolutions": [0.25, 0.125]}
TEMPLATE = "/{Layer}/{Time}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}"
PATHS = {
    "/service": "ows",
    "/wmts": {"service": "wmts", "template": TEMPLATE},
    "/tms": "mapproxy-tms",
    "/tiles": "mapproxy-tiles",
}
TILES = [
    "/tms/1.0.0/{}/EPSG4326/0/0/0.png",
    "/tiles/{}_EPSG4326/0/0/0.png",
    "/wmts/{}/default/own/00/0/0",
    "/service?REQUEST=GetTile&LAYER={}&TILEMATRIXSET=own&TILEMATRIX=0&TILEROW=0&TILECOL=0",
]
DOCUMENTS = [
    "/tms/1.0.0/",
    "/tms/1.0.0/rivers/EPSG4326",
    "/wmts/1.0.0/WMTSCapabilities.xml",
    "/service?SERVICE=WMTS&REQUEST=GetCapabilities",
    "/service?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=1.1.1&TILED=true",
]


def settings(painter, grid=GRID, paths=PATHS):
    layers = {name: {"grids": "own"} for name in painter.layers}
    return painter.wms(layers=layers, metatile=1) | {"grids": [grid], "legacy": {"paths": paths}}


def test_a_closed_layer_is_at_no_address_even_after_others_had_it(make_client, painter):
    client = make_client(settings(painter) | access(anyone("roads")))
    for path in TILES:
        assert colour_of(client.get(path.format("rivers"), headers=STAFF)) == RED
        assert colour_of(client.get(path.format("roads"))) == RED
        closed, unknown = (client.get(path.format(name)) for name in ("rivers", "lakes"))
        assert closed.status_code == unknown.status_code >= 400
        assert closed.text == unknown.text.replace("lakes", "rivers")
    for path in DOCUMENTS:
        assert ">rivers<" in client.get(path, headers=STAFF).text
        assert ">rivers<" not in client.get(path).text


def test_a_callers_area_cuts_each_addresss_tile(make_client, painter, tmp_path):
    (area := tmp_path / "west.wkt").write_text("POLYGON((-9 -9,32 -9,32 70,-9 70,-9 -9))")
    client = make_client(settings(painter) | access(partner(area=str(area))))
    for path in TILES:
        assert colour_of(client.get(path.format("roads"), headers=STAFF)) == RED
        alpha = pixels_of(client.get(path.format("roads"), headers=PARTNER))[..., 3]
        assert alpha[:, :127].all() and not alpha[:, 129:].any()


def test_a_key_in_the_address_is_carried_from_tms_documents_to_tiles(make_client, painter):
    client = make_client(settings(painter) | access())
    href = f"/tms?api_key={KEYS['desk']}"
    for tag in ("TileMapService", "TileMap", "TileSet"):
        href = etree.fromstring(client.get(href).data).find(f".//{tag}").get("href")
    assert colour_of(client.get(f"{href}/0/0.png")) == RED
    assert client.get(TILES[0].format("roads")).status_code == 401


def test_a_templates_further_placeholder_is_a_dimension(make_client, painter):
    painter.layers.append("radar")
    client = make_client(settings(painter))
    assert colour_of(client.get("/wmts/radar/2025-01-01/own/0/0/0")) == RED
    assert painter.pictures()[-1].query["TIME"] == "2025-01-01"
    assert client.get("/wmts/roads/2025-01-01/own/0/0/0").status_code == 404
    document = etree.fromstring(client.get(DOCUMENTS[2]).data)
    templates = document.xpath("//*[@resourceType='tile']/@template")
    assert [each.split("/")[5] for each in templates] == ["default", "default", "{Time}"]
    assert document.findtext(".//{*}Dimension/{*}Identifier") == "Time"


def test_the_facades_own_addresses_keep_their_meaning(make_client, painter):
    grid = GRID | {"resolutions": [0.25, 0.25 / math.sqrt(2), 0.125]}
    client = make_client(settings(painter, grid, {"/service": "ows", "/tms": "mapproxy-tms"}))
    place = {"LAYER": "roads", "TILEMATRIX": 1, "TILEROW": 0, "TILECOL": 0}
    links = [
        client.get(get_tile(path, TILEMATRIXSET="own", **place)).headers["Link"]
        for path in ("/service", "/wmts")
    ]
    assert "/own/2/0/0" in links[0] and "/own/1/0/0" in links[1]
    assert colour_of(client.get("/tms/1.0.0/roads/WebMercatorQuad/0/0/0.png")) == RED
    without_format = get_tile("/service", FORMAT=None, **place)
    assert "MissingParameterValue" in client.get(without_format).text


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"service": "wmts", "template": "/{Layer}/{TileMatrix}"}, "needs {TileMatrixSet}"),
        ({"service": "wmts", "template": TEMPLATE + "/{{Style}}"}, "single braces"),
        ({"service": "wmts", "template": TEMPLATE + "/{x}"}, "name of a dimension"),
        ({"service": "mapproxy-tms", "origin": "top-left"}, "needs the service mapproxy-tiles"),
    ],
)
def test_a_wrong_entry_is_refused(make_client, painter, entry, message):
    with pytest.raises(ConfigError, match=message):
        make_client(settings(painter, paths={"/old": entry}))
