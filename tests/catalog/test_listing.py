"""Folders, and the boxes and CRSs that collections are listed with."""

import json

import pytest
from lxml import etree
from owslib.wms import WebMapService

from tests.support import capabilities as documents
from tests.support.access import access, anyone
from tests.support.pictures import decode
from tests.support.standin import Reply
from tests.support.wms import tree_of
from tests.support.wmts import capabilities_of, identified


def themes_of(parent):
    return {
        theme.findtext("{*}Title"): [*(ref.text for ref in theme.findall("{*}LayerRef")), inner]
        for theme in parent.findall("{*}Theme")
        for inner in [themes_of(theme)]
    }


def test_folders_are_shared_by_title(make_client, servers, painter):
    layers = {"hemispheres": {"group": "Base"}, "south": {"group": ["Base", "A & <B>"]}}
    layers |= {"dots": {"group": "Gone", "hidden": True}}
    settings = painter.wms(layers={"roads": {"group": "Base", "name": "streets"}})
    included = ["atlas", "relief", "north", *layers]
    settings["backends"]["b"] = {"wms": servers.wms, "layers": layers, "include": included}
    settings["collections"] = {"c": {"layers": "dots", "group": ["Base", "A & <B>"]}}
    client = make_client(settings)
    for version in ("1.1.1", "1.3.0"):
        assert tree_of(client.get(f"/wms?REQUEST=GetCapabilities&VERSION={version}")) == [
            {"[Base]": ["streets", {"hemispheres": ["north"]}, {"[A & <B>]": ["south", "c"]}]},
            "rivers",
            {"atlas": ["relief"]},
        ]
    assert tree_of(client.get("/wms/a?REQUEST=GetCapabilities"))[0] == {"[Base]": ["streets"]}
    assert themes_of(capabilities_of(client).find("{*}Themes")) == {
        "Base": ["streets", "hemispheres", "north", {"A & <B>": ["south", "c", {}]}]
    }
    asked = "/wmts?SERVICE=WMTS&REQUEST=GetCapabilities&SECTIONS="
    assert ["<Themes" in client.get(asked + s).text for s in ("Themes", "Contents")] == [
        True,
        False,
    ]
    assert client.get("/collections/south").json["parent"] == "hemispheres"


def test_a_folder_of_closed_layers_is_not_shown(make_client, painter):
    settings = painter.wms(layers={"roads": {"group": "Secret"}}) | access(anyone("rivers"))
    client = make_client(settings)
    assert tree_of(client.get("/wms?REQUEST=GetCapabilities")) == ["rivers"]
    assert capabilities_of(client).find("{*}Themes") is None


def test_the_crs_of_a_configured_grid_is_listed(make_client, painter, tmp_path):
    level = {"id": "0", "cellSize": 4000, "pointOfOrigin": [0, 1024000]}
    level |= {"tileWidth": 256, "tileHeight": 256, "matrixWidth": 1, "matrixHeight": 1}
    path = tmp_path / "grid.json"
    path.write_text(json.dumps({"id": "Britain", "crs": "EPSG:27700", "tileMatrices": [level]}))
    client = make_client(
        painter.wms() | {"grids": str(path), "collections": {"c": {"layers": "roads"}}}
    )
    for version in ("1.1.1", "1.3.0"):
        body = client.get(f"/wms/a?REQUEST=GetCapabilities&VERSION={version}").data
        assert "EPSG:27700" in WebMapService("", version, body)["roads"].crsOptions
    for path in ("/", "/collections/roads", "/collections/c"):
        assert "http://www.opengis.net/def/crs/EPSG/0/27700" in client.get(path).json["crs"]


def _wms(extent, inside="", crs="EPSG:4326"):
    layer = documents.wms_layer(documents.geographic(*extent) + inside, crs=crs)
    return "wms", documents.wms(f"<Layer><Title>All</Title>{layer}</Layer>")


def _utm(*corners):
    return documents.box("BoundingBox", corners, 'CRS="EPSG:32632"')


POINT = (9, 45.153, 9, 45.153)
FLAT = {
    "point": (_wms(POINT), None, POINT),
    "line": (_wms((5, 47, 15, 47)), None, (5, 47, 15, 47)),
    "at the edge": (_wms((180, -17, 180, -17)), None, (-180, -17, -180, -17)),
    "stored point": (_wms(POINT, _utm(5e5, 5e6, 5e5, 5e6), "EPSG:32632"), None, POINT),
    "stored line": (
        _wms((9, 45.14, 10.27, 45.16), _utm(5e5, 5e6, 6e5, 5e6), "EPSG:32632"),
        None,
        (9, 45.15, 10, 45.15),
    ),
    "tiles": (
        ("wmts", documents.wmts(documents.wmts_layer(extent=POINT), documents.matrix_set())),
        None,
        POINT,
    ),
    "setting": (_wms((5, 40, 15, 55)), POINT, POINT),
}


@pytest.mark.parametrize(("served", "setting", "place"), FLAT.values(), ids=FLAT)
def test_a_point_or_a_line_gets_boxes_with_an_area(make_client, painter, served, setting, place):
    kind, document = served
    painter.respond = lambda r: (
        Reply(document) if r.operation == "GetCapabilities" else painter.painting(r)
    )
    backend = {kind: f"{painter.url}/ows", "layers": {"roads": {"extent": setting}}}
    client = make_client({"backends": {"a": backend}})
    spatial = client.get("/collections/roads").json["extent"]["spatial"]
    west, south, east, north = spatial["bbox"][0]
    assert -180 <= west <= place[0] <= place[2] <= east and south <= place[1] <= place[3] <= north
    boxes = [*spatial["bbox"], *spatial.get("storageCrsBbox", [])]
    root = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data)
    sides = ("minx", "miny", "maxx", "maxy")
    boxes += [[float(box.get(side)) for side in sides] for box in root.iter("{*}BoundingBox")]
    layer = identified(capabilities_of(client), "Layer")["roads"]
    for box in layer.iter("{*}WGS84BoundingBox", "{*}BoundingBox"):
        boxes.append([float(word) for word in " ".join(box.itertext()).split()])
    assert [box for box in boxes if not (box[0] < box[2] and box[1] < box[3])] == []
    assert min(decode(client.get("/map?f=png&width=200")).size) > 1
    assert client.get("/collections/roads/map/tiles/WebMercatorQuad").json["tileMatrixSetLimits"]


def _with_folders(painter, **more):
    layers = {"roads": {"group": ["Base", "Lines"]}, "rivers": {"group": "Base"}}
    collections = {"lines": {"layers": "roads", "folder": ["Base", "Lines"], "title": "Ways"}}
    collections["all"] = {"layers": ["roads", "rivers"], "folder": [], "title": "Everything"}
    return painter.wms(layers=layers) | {"collections": collections} | more


def _root_of(client):
    root = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data).find("*/{*}Layer")
    return root.findtext("{*}Name"), root.findtext("{*}Title")


def test_a_collection_stands_for_its_folder(make_client, painter):
    client = make_client(_with_folders(painter, service={"order": ["rivers", "lines"]}))
    tree = tree_of(client.get("/wms?REQUEST=GetCapabilities"))
    assert tree == [{"[Base]": ["rivers", {"lines": ["roads"]}]}]
    assert _root_of(client) == ("all", "Everything")
    assert themes_of(capabilities_of(client).find("{*}Themes")) == {
        "Base": ["rivers", {"Lines": ["lines", "roads", {}]}]
    }
    page = etree.HTML(client.get("/collections/lines?f=html").text)
    assert page.xpath("normalize-space(//dt[.='Folder']/following-sibling::dd)") == "Base"


def test_a_closed_collection_leaves_a_plain_folder(make_client, painter):
    client = make_client(_with_folders(painter) | access(anyone(["roads", "rivers"])))
    tree = tree_of(client.get("/wms?REQUEST=GetCapabilities"))
    assert tree == [{"[Base]": [{"[Lines]": ["roads"]}, "rivers"]}]
    assert _root_of(client) == (None, "Painter")


def test_with_an_order_a_folder_that_holds_everything_is_the_root(make_client, painter):
    settings = painter.wms(layers={name: {"group": "Atlas"} for name in painter.layers})
    assert _root_of(make_client(settings)) == (None, "Painter")
    client = make_client(settings | {"service": {"order": "roads"}})
    assert _root_of(client) == (None, "Atlas")
    assert tree_of(client.get("/wms?REQUEST=GetCapabilities")) == ["roads", "rivers"]


def test_an_unknown_id_in_the_order_is_reported(make_client, painter, caplog):
    client = make_client(painter.wms() | {"service": {"order": ["road", "rivers"]}})
    assert tree_of(client.get("/wms?REQUEST=GetCapabilities")) == ["rivers", "roads"]
    assert "service.order: 'road' is no listed collection; the nearest is 'roads'" in caplog.text


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"collections": {"c": {"layers": "x", "folder": "A", "group": "B"}}}, "cannot go with"),
        ({"collections": {c: {"layers": "x", "folder": []} for c in "cd"}}, "c and d have the"),
        ({"service": {"crs": ["EPSG:4326", "EPSG:1"]}}, "service.crs: EPSG:1 is not in PROJ"),
    ],
)
def test_a_wrong_listing_is_refused(command, painter, more, message):
    result = command(painter.wms() | more, "check")
    assert result.exit_code and message in result.output
