"""At each route, a closed collection is answered just like one that is not there."""

import re
from contextlib import ExitStack
from itertools import product

import pytest
from lxml import etree

from facade.web.old_paths import TILE_ROUTE, TMS_ROUTE
from tests.support import wms, wmts
from tests.support.access import STAFF, access, anyone
from tests.support.facades import facade_client
from tests.support.standin import Reply
from tests.support.stripes import Stripes

# A route with a new variable fails here until that has values which reach a closed collection.
VALUES = {
    "collection_id": ["snow", "snov", "winter", "wet", "private"],
    "style_id": ["default"],
    "grid_id": ["WebMercatorQuad"],
    "level": ["1"],
    "row": ["0"],
    "col": ["1"],
    "backend": ["a", "private"],
    "name": ["1/1/1.png", "page.css"],
    "path": [
        f"{start}{name}/default/WebMercatorQuad/1/0/1.png"
        for start, name in product(["", "1.0.0/"], ["snow", "SNOW", "wet"])
    ],
}
SMALL = "bbox=0,0,40,40&width=8&height=8"
OF_THE_API = [
    *("width=8", "", "f=html", "f=tilejson", "q=snow", "i=4&j=4", "scaleDenominator=2e8,1e9&f=zip"),
    *("collections=snow", f"collections=land,snow&{SMALL}", "collections=snow&i=4&j=4"),
    *("collection=snow", "collection=snow&dimension=time"),
]
OF_OLD_CLIENTS = [
    "SERVICE=WMS&REQUEST=GetCapabilities",
    "SERVICE=WMTS&REQUEST=GetCapabilities",
    "REQUEST=GetProjectSettings",
    "REQUEST=DescribeSuccessor",
    *(
        path.partition("?")[2]
        for name in ("snow", "Snow", "a:snow", "winter", "wet", "private", "land,snow")
        for path in (
            wms.get_map(LAYERS=name, WIDTH=8, HEIGHT=8),
            wms.get_map(LAYERS=None, SLD_BODY=wms.style_for(name), WIDTH=8, HEIGHT=8),
            wms.get_info(name),
            wms.get_map(REQUEST="GetLegendGraphic", LAYER=name, LAYERS=None),
            wms.get_map(REQUEST="DescribeLayer", LAYERS=name),
            wms.get_map(REQUEST="DescribeSuccessor", LAYER=name),
            wmts.get_tile(LAYER=name),
        )
    ),
]
OLD_PATHS = {"/old/{layer}/{quadkey}": {}, "/white/{quadkey}": {"collection": "snow"}}
OLD_TILES = ["/white/1", *(f"/old/{name}/1" for name in VALUES["collection_id"])]
OLD_PATHS |= {
    "/proxy/tms": {"service": "mapproxy-tms", "grid_names": "id"},
    "/proxy/tiles": {"service": "mapproxy-tiles"},
    "/proxy/wmts": {
        "service": "wmts",
        "template": "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}",
    },
}
OLD_TILES += [
    f"/proxy/{path.format(name)}/0/0/0.png"
    for path in ("tms/1.0.0/{}/own", "tiles/{}_EPSG4326", "tiles/{}/EPSG3857", "wmts/{}/own")
    for name in VALUES["collection_id"]
]
OLD_DOCUMENTS = [
    *("/proxy/tms", "/proxy/tms/1.0.0/", "/proxy/wmts/1.0.0/WMTSCapabilities.xml"),
    *(f"/proxy/tms/1.0.0/{name}/own" for name in VALUES["collection_id"]),
]
OWN_GRID = {"id": "own", "crs": "EPSG:4326", "bbox": [0, 0, 40, 40], "resolutions": [0.2, 0.1]}
NOT_COMPARED = "/metrics"  # It counts for the whole process, and is for the operator.
CLOSED = re.compile(rb"snow|winter|wet(?![a-z])", re.IGNORECASE)


@pytest.fixture(scope="module")
def clients():
    """With a closed layer, group, composed collection and backend; and with none of those."""
    with ExitStack() as stack:
        full, bare = (stack.enter_context(Stripes()) for _ in range(2))
        for server in (full, bare):
            server.tree = [server.layer("land"), server.layer("roads")]
            server.formats.append("application/vnd.mapbox-vector-tile")
        full.tree.append(full.group("winter", "snow"))
        common = access(anyone(but=["snow", "private"])) | {"admin": {"token": "a" * 16}}
        common["service"] = {"title": "Maps", "description": "Stripes"}
        common |= {"legacy": {"paths": OLD_PATHS}, "grids": [OWN_GRID]}
        closed = full.wms(passthrough=True) | {"collections": {"wet": {"layers": ["land", "snow"]}}}
        closed["collections"]["wet"]["grids"] = ["own"]
        closed["backends"]["private"] = {"xyz": full.url + "/{z}/{x}/{y}.png"}
        full.answer = bare.answer = _besides_the_stripes
        yield [
            stack.enter_context(facade_client(settings | common))
            for settings in (closed, bare.wms(passthrough=True))
        ]


def _besides_the_stripes(request):
    if "vector" in request.query.get("FORMAT", ""):
        return Reply(b"", request.query["FORMAT"])
    return None if request.query else Reply(status=404)


def requests_for(rule):
    if rule.rule == TILE_ROUTE:
        yield from (("GET", path) for path in OLD_TILES)
    if rule.rule == TMS_ROUTE:
        yield from (("GET", path) for path in OLD_DOCUMENTS)
    names = sorted(rule.arguments)
    queries = OF_OLD_CLIENTS if re.fullmatch(r"/wmt?s(/<backend>)?", rule.rule) else OF_THE_API
    for values in product(*(VALUES[name] for name in names)):
        path = rule.rule
        for name, value in zip(names, values, strict=True):
            path = re.sub(rf"<(\w+:)?{name}>", value, path)
        for method in sorted(rule.methods - {"HEAD", "OPTIONS"}):
            yield from ((method, f"{path}?{query}") for query in queries)


def seen(response):
    headers = {name: response.headers.get(name) for name in ("Content-Type", "Link")}
    body = response.data
    if body.startswith(b"<") and b"WMS_Capabilities" in body:  # A pruned one is written anew.
        body = etree.canonicalize(etree.fromstring(body), strip_text=True)
    return response.status_code, headers, body


@pytest.mark.slow
def test_a_closed_collection_is_like_none_at_every_route(clients):
    closed, never_answered = clients[0], set()
    for rule in closed.application.url_map.iter_rules():
        if rule.rule == NOT_COMPARED:
            continue
        never_answered.add(rule.rule)
        for method, path in requests_for(rule):
            # Staff come first, so that whatever is remembered could leak.
            if rule.rule in never_answered:
                whole = closed.open(path, method=method, headers=STAFF)
                never_answered -= {rule.rule} if whole.status_code == 200 else set()
            ours, theirs = (client.open(path, method=method) for client in clients)
            assert seen(ours) == seen(theirs), path
            assert (
                CLOSED.search(path.encode()) or "/white" in path or not CLOSED.search(ours.data)
            ), path
    # The stripes have no stylesheets, and no key opens /admin.
    assert {path.split("/")[-1] for path in never_answered} == {"stylesheet", "<collection_id>"}
    assert len(never_answered) == 2
