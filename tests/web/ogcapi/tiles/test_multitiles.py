"""Several tiles in one answer."""

import io
import json
import threading
import zipfile

import morecantile
import pytest
import requests
from PIL import Image

from tests.support.answers import assert_problem, json_of
from tests.support.facades import running_facade
from tests.support.ogcapi import TOLERANCE, get, links, swatch_of
from tests.support.pictures import colour_at, decode, dot_error
from tests.support.places import DEPTHS
from tests.support.standin import Reply
from tests.support.system import PATIENCE, wait_until
from tests.support.tiles import archive_of

MERCATOR = morecantile.tms.get("WebMercatorQuad")
DOTS = "/collections/dots/map/tiles/WebMercatorQuad"
BOX = (-300_000, 5_500_000, 2_600_000, 8_400_000)
AREA = {"bbox": ",".join(map(str, BOX))}
LEVEL_4 = {"scaleDenominator": "3e7,4e7"}
LEVELS_3_AND_4 = {"scaleDenominator": "3e7,7e7"}


def addresses(document):
    return [(int(e["tileMatrix"]), e["tileRow"], e["tileCol"]) for e in document["tileSet"]]


def listed(client, path, **parameters):
    return json_of(get(client, path, multiTileType="url", **parameters))


def covering(*zooms):
    degrees = (*MERCATOR.lnglat(*BOX[:2]), *MERCATOR.lnglat(*BOX[2:]))
    return sorted((tile.z, tile.y, tile.x) for tile in MERCATOR.tiles(*degrees, zooms))


@pytest.mark.parametrize(
    ("path", "selection"),
    [
        (DOTS, {}),
        ("/collections/wmts-dots/map/default/tiles/WebMercatorQuad", {}),
        ("/map/tiles/WebMercatorQuad", {"collections": "wmts-relief,dots"}),
    ],
)
def test_a_package_holds_the_tiles_of_the_box_and_the_scales(api, path, selection):
    archive = archive_of(get(api, path, **selection, **AREA, **LEVELS_3_AND_4))
    names = [f"WebMercatorQuad/{z}/{y}/{x}.png" for z, y, x in covering(3, 4)]
    assert archive.namelist() == names
    for z, y, x in covering(3, 4):
        single = get(api, f"{path}/{z}/{y}/{x}", **selection)
        assert archive.read(f"WebMercatorQuad/{z}/{y}/{x}.png") == single.data


def test_the_list_places_each_tile_in_the_viewport(api):
    document = listed(api, DOTS, **AREA, **LEVEL_4)
    assert addresses(document) == covering(4)
    cell = MERCATOR.matrix(4).cellSize
    width, height = round((BOX[2] - BOX[0]) / cell), round((BOX[3] - BOX[1]) / cell)
    viewport = Image.new("RGBA", (width, height))
    for entry in document["tileSet"]:
        assert entry["width"] == min(256, width - entry["left"])
        assert entry["height"] == min(256, height - entry["top"])
        viewport.paste(decode(api.get(entry["tileURL"])), (entry["left"], entry["top"]))
    for dot in ("paris", "stockholm"):
        assert dot_error(viewport, dot, "EPSG:3857", BOX) < TOLERANCE + 0.5


def test_a_full_package_holds_the_list_too(api):
    archive = archive_of(get(api, DOTS, **AREA, **LEVEL_4, multiTileType="full"))
    assert addresses(json.loads(archive.read("tileSet.json"))) == covering(4)
    assert len(archive.namelist()) == len(covering(4)) + 1


COMPOSED = "application/vnd.ogc.multipart;container=application/x-zip-compressed;tiles=image/jpeg"


@pytest.mark.parametrize(
    "asked",
    [{"f_tile": "image/jpeg"}, {"f_tile": "jpg", "f": "zip"}, {"headers": {"Accept": COMPOSED}}],
)
def test_the_tiles_format_can_be_chosen(api, asked):
    archive = archive_of(get(api, DOTS, scaleDenominator="5e8,6e8", **asked))
    assert decode(archive.read("WebMercatorQuad/0/0/0.jpg")).format == "JPEG"


def test_the_urls_of_a_list_show_what_the_package_does(api):
    heights = {"bbox": "0,40,50,20,50,150", "bbox_crs": "OGC:CRS84", "scaleDenominator": "5e8,6e8"}
    path = "/collections/depths/map/tiles/WebMercatorQuad"
    (entry,) = listed(api, path, **heights, bgcolor="red")["tileSet"]
    tile = api.get(entry["tileURL"])
    assert (swatch_of(tile), colour_at(tile, 100, 0)) == (DEPTHS[100], (255, 0, 0, 255))
    packed = archive_of(get(api, path, **heights, bgcolor="red"))
    assert packed.read("WebMercatorQuad/0/0/0.png") == tile.data


def test_the_tilesets_list_links_to_a_package_in_each_format(api):
    document = json_of(api.get("/collections/dots/map/tiles"))
    (template,) = links(document, "items", "image/tiff")
    assert links(document, "http://www.opengis.net/def/rel/ogc/1.0/items", "image/tiff")
    href = template.format(tileMatrixSetId="WebMercatorQuad") + "&scaleDenominator=5e8,6e8"
    assert archive_of(api.get(href)).namelist() == ["WebMercatorQuad/0/0/0.tif"]


@pytest.mark.parametrize("kind", ["url", "tiles"])
def test_pages_give_each_tile_once_coarsest_first(make_client, servers, kind):
    client = make_client({"limits": {"max_tiles": 4}, "backends": {"t": {"wmts": servers.wmts}}})
    answer, found = get(client, DOTS, **AREA, scaleDenominator="3e7,1e9", multiTileType=kind), []
    while True:
        if kind == "url":
            page = addresses(json_of(answer))
            assert bool(links(answer.json, "next")) == ("Link" in answer.headers)
        else:
            names = archive_of(answer).namelist()
            page = [tuple(map(int, name[:-4].split("/")[1:])) for name in names]
        assert 0 < len(page) <= 4
        found += page
        if "Link" not in answer.headers:
            break
        answer = client.get(answer.headers["Link"].partition(">")[0][1:])
    assert found == covering(0, 1, 2, 3, 4)


def test_all_the_tiles_of_a_tileset_are_counted_and_paged_without_being_listed(api):
    total = sum(4**zoom for zoom in range(25))
    first = listed(api, DOTS)
    assert (first["numberMatched"], first["numberReturned"]) == (total, 1024)
    assert addresses(listed(api, DOTS, offset=total - 1)) == [(24, 2**24 - 1, 2**24 - 1)]


def test_a_box_across_the_antimeridian_has_its_tiles_side_by_side(api):
    area = {"bbox": "170,-20,-170,-5", "bbox_crs": "OGC:CRS84"}
    document = listed(api, DOTS, **area, **LEVEL_4)
    assert addresses(document) == [(4, 8, 15), (4, 8, 0)]
    west, east = (entry["left"] for entry in document["tileSet"])
    assert (west, east) == (-142, 114)
    assert addresses(listed(api, DOTS, **area, scaleDenominator="5e8,6e8")) == [(0, 0, 0)]


@pytest.mark.parametrize("bbox", ["-90,-180,90,180", "-90,50,90,20"])
def test_a_tile_of_merged_columns_is_listed_once(api, bbox):
    grid = morecantile.tms.get("GNOSISGlobalGrid")
    scale = grid.matrix(2).scaleDenominator
    path = "/collections/dots/map/tiles/GNOSISGlobalGrid"
    found = addresses(listed(api, path, bbox=bbox, scaleDenominator=f"{scale},{scale}"))
    assert len(found) == len(set(found))
    assert sorted(col for _, row, col in found if row == 0) == [0, 4, 8, 12]
    assert len([row for _, row, _ in found if row == 3]) == (16 if "180" in bbox else 15)


@pytest.mark.parametrize(
    ("parameters", "status"),
    [
        ({"bbox": "3e7,0,4e7,1"}, 404),
        ({"scaleDenominator": "1e9,1e10"}, 404),
        ({"scaleDenominator": "5e8,6e8", "offset": 1}, 404),
        ({"scaleDenominator": "5e8"}, 400),
        ({"multiTileType": "all"}, 400),
        ({"f_tile": "mvt"}, 400),
        ({"multiTileType": "url", "f": "zip"}, 400),
    ],
)
def test_what_is_out_of_range_or_malformed_is_refused(api, parameters, status):
    assert_problem(get(api, DOTS, **parameters), status)


def test_a_box_outside_the_layer_has_no_tiles(api):
    assert_problem(get(api, "/collections/region/map/tiles/WebMercatorQuad", bbox="0,0,1,1"), 404)


def test_a_backend_that_fails_at_once_gets_its_own_status(make_client, relay, servers):
    relay.respond = lambda request: request.operation == "GetTile" and Reply("No", status=500)
    client = make_client({"backends": {"tiles": {"wmts": relay.url_for(servers.wmts)}}})
    assert_problem(get(client, DOTS, **AREA, **LEVEL_4), 502)


def test_a_package_streams_and_a_failure_midway_leaves_no_archive(relay, servers):
    released = threading.Event()

    def respond(request):
        if request.query.get("TILEMATRIX") == "4":
            released.wait(PATIENCE)
            return Reply("No", status=500)
        return None

    relay.respond, received = respond, b""
    settings = {"backends": {"tiles": {"wmts": relay.url_for(servers.wmts)}}}
    with running_facade(settings, workers=1) as running:
        answer = running.get(DOTS, params=LEVELS_3_AND_4 | {"offset": 60}, stream=True)
        parts = answer.iter_content(None)
        received += next(parts)
        assert answer.status_code == 200 and received.startswith(b"PK")
        wait_until(lambda: relay.peak_concurrency > 1)
        released.set()
        with pytest.raises(requests.exceptions.ChunkedEncodingError):  # noqa: PT012
            for part in parts:
                received += part
        assert running.is_live()
    assert not zipfile.is_zipfile(io.BytesIO(received))


def test_a_small_package_can_be_revalidated(api):
    path = "/collections/dots/map/tiles/WebMercatorQuad?multiTileType=full&limit=5"
    first = api.get(path)
    assert first.cache_control.max_age > 0
    assert api.get(path, headers={"If-None-Match": first.headers["ETag"]}).status_code == 304
