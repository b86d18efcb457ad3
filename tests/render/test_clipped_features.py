"""Feature info beside the edge of a clip."""

import json

import numpy as np
import pytest
import shapely
from shapely.geometry import mapping

from facade.backends.dialects import CAREFUL, DIALECTS
from facade.backends.featureinfo.tolerance import search_radius
from facade.geo.clip import Clip
from facade.render.clipped_features import shown
from tests.support.answers import json_of
from tests.support.ogcapi import get
from tests.support.servers import mapserv_on
from tests.support.standin import Reply
from tests.support.stripes import clip_file


def clip_of(west, south, east, north):
    return Clip([[np.array(shapely.box(west, south, east, north).exterior.coords)]])


def geojson(wkt):
    return json.loads(json.dumps(mapping(shapely.from_wkt(wkt))))


@pytest.mark.parametrize(
    ("wkt", "is_shown"),
    [
        ("LINESTRING(10.1 0, 10.1 10)", False),
        ("LINESTRING(10 5, 12 5)", False),
        ("LINESTRING(9.9 5, 12 5)", True),
        ("LINESTRING(-1 5, 12 5)", True),
        ("LINESTRING(9 5, 9 5)", True),
        ("POLYGON((10 0, 12 0, 12 9, 10 9, 10 0))", False),
        ("POLYGON((9.999999 0, 12 0, 12 9, 10 9, 9.999999 0))", False),
        ("POLYGON((9.999 0, 12 0, 12 9, 10 9, 9.999 0))", True),
        ("POLYGON((9 5, 9.000001 5, 9 5.000001, 9 5))", True),
        ("POLYGON((9 5, 9 5, 9 5, 9 5))", True),
        ("POLYGON((9 0, 12 9, 12 0, 9 9, 9 0))", True),
        (
            "POLYGON((-9 -9, 30 -9, 30 30, -9 30, -9 -9), (-1 -1, 11 -1, 11 11, -1 11, -1 -1))",
            False,
        ),
        ("POLYGON((-170 -80, 170 -80, 170 80, -170 80, -170 -80))", True),
        ("MULTIPOLYGON(((11 0, 12 0, 12 9, 11 0)), ((1 1, 2 1, 2 2, 1 1)))", True),
    ],
)
def test_a_line_or_polygon_must_reach_in_and_is_then_whole(wkt, is_shown):
    found = shown(geojson(wkt), [clip_of(0, 0, 10, 10)], (9.9, 5))
    assert found == (geojson(wkt) if is_shown else None)


def test_it_must_reach_into_all_clips_at_one_place():
    clips = clip_of(0, 0, 10, 10), clip_of(5, 5, 15, 15)
    assert not shown(geojson("LINESTRING(8 2, 12 2, 12 8)"), clips, (9.9, 5.1))
    assert shown(geojson("LINESTRING(8 4, 12 8)"), clips, (9.9, 5.1))


def test_across_the_antimeridian():
    line = geojson("LINESTRING(179.5 5, -179 5)")
    assert not shown(line, [clip_of(170, 0, 179, 10)], (178.9, 5))
    assert shown(line, [clip_of(180, 0, 180.5, 10)], (-179.9, 5))


def test_a_collection_loses_what_is_outside():
    mixed = geojson("GEOMETRYCOLLECTION(POINT(11 5), LINESTRING(9 5, 11 5))")
    kept = shown(mixed, [clip_of(0, 0, 10, 10)], (9.9, 5))
    assert kept == geojson("GEOMETRYCOLLECTION(LINESTRING(9 5, 11 5))")


def test_the_radius_follows_the_request():
    url, size, qgis = "http://localhost/wms?I=1", (400, 300), DIALECTS["qgis"]
    assert search_radius(url, CAREFUL, size) == 26.5
    assert search_radius(url, CAREFUL, size, density=2) == 51.5
    assert search_radius(url, CAREFUL, (4000, 300)) == 41.5
    assert search_radius(url + "&FI_POINT_TOLERANCE=8", qgis, size) == 9.5
    assert search_radius(url + "&buffer=90", CAREFUL, size) == 91.5
    assert search_radius(url + "&RADIUS=bbox", CAREFUL, size) == 501.5


def clicked(client, collection, lon, lat=5, pixel=0.05, size=(201, 201), **more):
    """The features at the middle of a map in degrees."""
    across, down = (side * pixel / 2 for side in size)
    box = f"{lon - across},{max(lat - down, -90)},{lon + across},{min(lat + down, 90)}"
    view = {"bbox": box, "width": size[0], "height": size[1], "i": size[0] // 2, "j": size[1] // 2}
    answer = get(client, f"/collections/{collection}/map/info", crs="OGC:CRS84", **view | more)
    return json_of(answer)["features"]


@pytest.fixture
def hydrants(painter, make_client, tmp_path):
    """A server that finds what is within 8 of its pixels, and sends no geometry."""

    def answer(request):
        query, unit = request.query, 111319.49 if "3857" in request.query["CRS"] else 1
        west, _, east, _ = (float(side) / unit for side in query["BBOX"].split(","))
        pixel = (east - west) / int(query["WIDTH"])
        click = west + (int(query["I"]) + 0.5) * pixel
        found = [{"id": lon} for lon in ("5", "9.9", "10.1") if abs(float(lon) - click) < 8 * pixel]
        return Reply(json.dumps({"features": found}), "application/json")

    painter.answer = answer
    return make_client(painter.wms(clip=clip_file(tmp_path, 0, 0, 10, 10)))


@pytest.mark.parametrize(
    ("lon", "view", "found", "requests"),
    [
        (5.3, {}, ["5"], 1),
        (9.9, {}, ["9.9"], 2),
        (9.9, {"orientation": 30}, ["9.9"], 2),
        (9.99999, {}, [], 1),
        (5, {"pixel": 2, "size": (41, 41)}, ["5"], 2),
        (5, {"pixel": 100, "size": (1, 1)}, ["5"], 2),
    ],
)
def test_a_feature_without_geometry_is_surely_inside(hydrants, painter, lon, view, found, requests):
    assert [f["properties"]["id"] for f in clicked(hydrants, "roads", lon, **view)] == found
    assert len(painter.pictures()) == requests


@pytest.mark.parametrize("tolerance", ["TOLERANCE 60", "TOLERANCE 300 TOLERANCEUNITS KILOMETERS"])
def test_mapserver_with_a_wide_tolerance_and_only_bounds(make_client, standin, tmp_path, tolerance):
    lines = {"beside": "10.5 0 10.5 10", "round": "5 11 11 11 11 4", "across": "9 9.5 11 9.5"}
    features = (f'FEATURE POINTS {points} END ITEMS "{name}" END' for name, points in lines.items())
    (mapfile := tmp_path / "m.map").write_text(f"""MAP NAME "m" EXTENT -30 -30 30 30 UNITS DD
      PROJECTION "init=epsg:4326" END
      WEB METADATA "wms_enable_request" "*" "wms_srs" "EPSG:4326"
        "wms_onlineresource" "{standin.url}/mapserv?" END END
      LAYER NAME "pipes" TYPE LINE STATUS ON TEMPLATE "none" {tolerance} PROCESSING "ITEMS=name"
        METADATA "gml_include_items" "all" END {" ".join(features)} CLASS END END END""")
    standin.respond = mapserv_on(mapfile)
    backend = {"wms": f"{standin.url}/mapserv"}
    whole = make_client({"backends": {"a": backend}})
    cut = make_client({"backends": {"a": backend | {"clip": clip_file(tmp_path, 0, 0, 10, 10)}}})
    assert len(clicked(whole, "pipes", 9.5, 9.5)) == 3
    (found,) = clicked(cut, "pipes", 9.5, 9.5)
    assert found["properties"] == {"name": "across"} and "bounds" not in found
    assert clicked(cut, "pipes", 8, 5) == [] != clicked(whole, "pipes", 8, 5)


def test_tiles_are_asked_at_a_finer_level(make_client, relay, servers, tmp_path):
    def respond(request):
        if request.operation != "GetFeatureInfo":
            return None
        level = {"properties": {"level": request.query["TILEMATRIX"]}}
        return Reply(json.dumps({"features": [level]}), "application/json")

    relay.respond = respond
    backend = {
        "wmts": relay.url_for(servers.wmts),
        "clip": clip_file(tmp_path, 0, 0, 40, 60),
    }
    client = make_client({"backends": {"a": backend}})
    far, near = (clicked(client, "dots", lon, 48, pixel=0.3) for lon in (20, 38))
    assert int(near[0]["properties"]["level"]) >= int(far[0]["properties"]["level"]) + 2
