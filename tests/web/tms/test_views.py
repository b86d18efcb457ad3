"""OSGeo's Tile Map Service, served and consumed."""

from datetime import date

import morecantile
import pytest
from lxml import etree

from tests.support.answers import assert_problem, assert_status
from tests.support.ogcapi import TOLERANCE, around, gdal, gdal_info, get_map
from tests.support.painter import tile
from tests.support.pictures import box_around, dot_error, pixels_of
from tests.support.places import DOTS
from tests.support.standin import Reply
from tests.support.wms import legacy_count, successor_of

DOTS_MAP = "/tms/1.0.0/dots/WebMercatorQuad"


def xml_of(answer):
    assert_status(answer, 200)
    return etree.fromstring(answer.data)


def test_links_lead_from_the_root_to_a_tile_of_the_global_profile(api):
    service = xml_of(api.get(xml_of(api.get("/tms")).find("TileMapService").get("href")))
    entries = service.xpath("TileMaps/TileMap[contains(@href, '/dots/')]")
    assert [(e.get("srs"), e.get("profile"), e.get("global-profile")) for e in entries] == [
        ("EPSG:3857", "global-mercator", "0"),
        ("EPSG:4326", "global-geodetic", "1"),
    ]
    tile_map = xml_of(api.get(entries[1].get("href")))
    assert tile_map.find("Origin").attrib == {"x": "-180", "y": "-90"}
    levels = tile_map.findall("TileSets/TileSet")
    sizes = [float(level.get("units-per-pixel")) for level in levels]
    assert sizes == pytest.approx([0.703125 / 2**n for n in range(len(levels))])
    answer = api.get(levels[3].get("href") + "/14/2.png")
    assert dot_error(answer, "sydney", "OGC:CRS84", (135, -45, 157.5, -22.5)) < TOLERANCE


@pytest.mark.parametrize("name", ["3/4/5.png", "3/4_5.png"])
@pytest.mark.parametrize("collection", ["dots", "wmts-dots"])
def test_rows_count_from_the_bottom(api, collection, name):
    answer = api.get(f"/tms/1.0.0/{collection}/WebMercatorQuad/{name}")
    assert answer.data == api.get(f"/collections/{collection}/map/tiles/WebMercatorQuad/3/2/4").data
    assert answer.cache_control.max_age > 0 and answer.expires and answer.headers["ETag"]


def test_a_tile_map_is_also_where_cesium_looks_for_it(api):
    assert api.get(f"{DOTS_MAP}/tilemapresource.xml").data == api.get(f"{DOTS_MAP}/").data


def test_its_use_is_counted_and_told_of_the_successor(make_client, painter):
    client = make_client(painter.wms() | {"legacy": {"sunset": date(2027, 1, 1)}})
    before = legacy_count("roads", "GetTile")
    answer = client.get("/tms/1.0.0/roads/WebMercatorQuad/3/4/5.png")
    assert successor_of(answer) == f"http://localhost{tile(2, 4)}" and "Sunset" in answer.headers
    assert legacy_count("roads", "GetTile") == before + 1


def test_a_tile_beyond_the_layer_is_blank_and_one_beyond_the_grid_is_absent(api):
    assert not pixels_of(api.get("/tms/1.0.0/region/WebMercatorQuad/5/0/0.png"))[..., 3].any()
    for name in ("1/2/0.png", "1/0/2.png", "99/0/0.png", "1/0.png"):
        assert_problem(api.get(f"{DOTS_MAP}/{name}"), 404)
    assert_problem(api.get("/tms/1.0.0/dots/GNOSISGlobalGrid"), 404)


@pytest.mark.parametrize(
    ("collection", "grid", "crs", "dot", "reach"),
    [
        ("dots", "WebMercatorQuad", "EPSG:3857", "sydney", 2.5e5),
        ("wmts-dots", "WorldCRS84Quad", "EPSG:4326", "quito", 2.2),
        ("wmts-dots-sweden", "Sweden", "EPSG:3006", "stockholm", 5e4),
        ("dots", "UPSArcticWGS84Quad", "EPSG:5041", "svalbard", 2e5),
    ],
)
def test_gdal_reads_a_tile_map_in_the_right_place(
    live, tmp_path, collection, grid, crs, dot, reach
):
    source, target = f"{live.url}/tms/1.0.0/{collection}/{grid}", tmp_path / "map.png"
    west, south, east, north = box_around(dot, crs, reach)
    window = ["-projwin", west, north, east, south, "-outsize", 200, 200, "-r", "bilinear"]
    gdal("gdal_translate", "--config", "GDAL_ENABLE_WMS_CACHE", "NO", *window, source, target)
    corners = gdal_info(target)["cornerCoordinates"]
    box = (*corners["lowerLeft"], *corners["upperRight"])
    assert dot_error(target.read_bytes(), dot, crs, box) < TOLERANCE + 0.5


@pytest.mark.parametrize(
    ("path", "dot"),
    [("dots/WorldCRS84Quad", "quito"), ("dots/CanadianNAD83_LCC", "seattle")],
)
def test_one_facade_reads_anothers_tile_map(make_client, live, path, dot):
    client = make_client({"backends": {"tms": {"tms": f"{live.url}/tms/1.0.0/{path}"}}})
    (collection,) = client.get("/collections").json["collections"]
    answer = get_map(client, collection["id"], **around(dot, "EPSG:3857", 3e5))
    assert dot_error(answer, dot) < TOLERANCE


def test_a_tile_map_in_the_first_drafts_form_is_consumed(make_client, standin, api):
    levels = "".join(
        f'<TileSet href="{standin.url}/dots/level{n}" units-per-pixel="{0.703125 / 2**n}" '
        f'order="{n}"/>'
        for n in range(6)
    )
    document = f"""<TileMap><Title>Dots</Title><SRS>EPSG:4326</SRS>
        <BoundingBox minx="-180" miny="-90" maxx="180" maxy="90"/><Origin x="-180" y="-90"/>
        <TileFormat width="256" height="256" mime-type="image/png" extension="png"
            coordinate-separator="_"/><TileSets>{levels}</TileSets></TileMap>"""
    tile = morecantile.tms.get("WorldCRS84Quad").tile(*DOTS["sydney"][:2], 5)
    picture = api.get(f"/collections/dots/map/tiles/WorldCRS84Quad/5/{tile.y}/{tile.x}").data
    replies = {
        "/dots/": Reply(document),
        f"/dots/level5/{tile.x}_{31 - tile.y}.png": Reply(picture, "image/png"),
    }
    standin.respond = lambda request: replies.get(request.path)
    client = make_client({"backends": {"tms": {"tms": f"{standin.url}/dots/"}}})
    assert dot_error(get_map(client, "dots", **around("sydney", "EPSG:4326", 2)), "sydney") < 1


def test_a_template_with_rows_from_the_bottom_is_consumed(make_client, servers):
    template = servers.tms + "dots@GoogleMapsCompatible/{z}/{x}/{-y}.png"
    client = make_client({"backends": {"dots": {"xyz": template}}})
    assert dot_error(get_map(client, "dots", **around("sydney", "EPSG:4326", 2)), "sydney") < 1


def test_a_given_name_is_listed_and_wins_over_an_id(make_client, painter):
    client = make_client(painter.wms(layers={"roads": {"name": "rivers"}}, metatile=1))
    listed = xml_of(client.get("/tms/1.0.0/")).xpath("//TileMap[@srs='EPSG:3857']/@href")
    assert [href.split("/")[-2] for href in listed] == ["rivers", "rivers-2"]
    for href, layer in zip(listed, ["roads", "rivers"], strict=True):
        level = xml_of(client.get(href)).find("TileSets/TileSet").get("href")
        assert f"/collections/{layer}/" in successor_of(client.get(f"{level}/0/0.png"))
        assert painter.pictures()[-1].query["LAYERS"] == layer
    assert client.get("/tms/1.0.0/roads/WebMercatorQuad/0/0/0.png").status_code == 200
