"""Packages as GeoPackage, MBTiles and PMTiles. tests/archives says more of each format."""

import tempfile

import pytest

from tests.support.answers import assert_problem
from tests.support.archives import (
    assert_valid_geopackage,
    dot_error_in,
    metadata_of,
    read_pmtiles,
    rows_in,
    tiles_in,
)
from tests.support.ogcapi import TOLERANCE, get, saved
from tests.support.standin import Reply

DOTS = "/collections/dots/map/tiles/WebMercatorQuad"
ROADS = "/collections/roads/map/tiles/WebMercatorQuad"
PARIS = {"bbox": "-1,46,6,52", "bbox_crs": "OGC:CRS84", "scaleDenominator": "1e7,4e7"}
LEVELS_0_TO_2 = {"scaleDenominator": "1e8,1e9"}


@pytest.mark.parametrize(
    ("name", "media_type"),
    [("gpkg", "application/geopackage+sqlite3"), ("mbtiles", "application/vnd.mapbox.mbtiles")],
)
@pytest.mark.parametrize("width", [256, 512])
def test_gdal_finds_the_dot_in_place(live, tmp_path, name, media_type, width):
    answer = get(live, DOTS, **PARIS, width=width, f=name)
    path = saved(answer, tmp_path / f"a.{name}")
    assert answer.headers["Content-Type"] == media_type
    assert answer.headers["Content-Disposition"] == f'attachment; filename="dots.{name}"'
    assert int(answer.headers["Content-Length"]) == path.stat().st_size
    assert dot_error_in(path, "paris", "EPSG:3857", 1e5) < TOLERANCE


@pytest.mark.real_servers
@pytest.mark.parametrize("path", [DOTS, DOTS.replace("/map", "")], ids=["map", "vector"])
def test_pmtiles_by_accept_has_the_tiles_that_are_served(api, tmp_path, path):
    answer = get(api, path, {"Accept": "application/vnd.pmtiles"}, **PARIS)
    _, _, [tile] = read_pmtiles(saved(answer, tmp_path / "a.pmtiles"), (5, 16, 11))
    assert tile == api.get(f"{path}/5/11/16").data


def test_several_collections_in_another_grid(api, tmp_path):
    path = "/map/tiles/EuropeanETRS89_LAEAQuad"
    answer = get(api, path, **PARIS, collections="region,wmts-dots", f="gpkg", f_tile="webp")
    assert_valid_geopackage(archive := saved(answer, tmp_path / "a.gpkg"))
    assert dot_error_in(archive, "paris", "EPSG:3035", 1e5) < TOLERANCE


@pytest.mark.parametrize("id_", ["gpkg_contents", 'a";--', "8", "地図", "tiles", "Select"])
def test_any_id_makes_a_table_and_a_file_name(make_client, painter, tmp_path, id_):
    client = make_client(painter.wms(layers={"roads": {"id": id_}}))
    answer = get(client, ROADS.replace("roads", id_), scaleDenominator="5e8,6e8", f="gpkg")
    [(table,)] = rows_in(
        path := saved(answer, tmp_path / "a"), "SELECT table_name FROM gpkg_contents"
    )
    assert rows_in(path, f'SELECT count(*) FROM "{table}"') == [(1,)]
    assert answer.headers["Content-Disposition"].count('"') == 2


def test_too_many_tiles_are_refused_unless_pages_are_asked_for(make_client, painter, tmp_path):
    client = make_client(painter.wms() | {"limits": {"max_tiles": 16}})
    refusal = get(client, ROADS, **LEVELS_0_TO_2, f="mbtiles")
    assert_problem(refusal, 413)
    assert "21 tiles" in refusal.json["detail"] and painter.pictures() == []
    assert_problem(get(client, ROADS, f="pmtiles"), 413)
    assert_problem(get(client, ROADS, scaleDenominator="2e8,1e9", width=1024, f="gpkg"), 413)

    first = get(client, ROADS, **LEVELS_0_TO_2, f="mbtiles", limit=100)
    second = client.get(first.headers["Link"].partition(">")[0][1:])
    one, other = saved(first, tmp_path / "one"), saved(second, tmp_path / "other")
    assert (len(tiles_in(one)), len(tiles_in(one) | tiles_in(other))) == (16, 21)
    assert metadata_of(other)["minzoom"] == "2" and "Link" not in second.headers


@pytest.mark.parametrize(
    ("path", "parameters", "said"),
    [
        (DOTS.replace("WebMercator", "WorldCRS84"), {"f": "mbtiles"}, "cannot hold the grid"),
        (DOTS.replace("/map", ""), {"f": "gpkg"}, "cannot hold mvt tiles"),
        (DOTS, {"f": "pmtiles", "f_tile": "tiff"}, "cannot hold tif tiles"),
        (DOTS, {"f": "mbtiles", "width": 256, "height": 128}, "square"),
        (DOTS, {"f": "gpkg", "scale_denominator": 1e7}, "one size"),
        (DOTS, {"f": "gpkg", "multiTileType": "full"}, "zip"),
    ],
)
def test_what_the_format_cannot_hold_is_refused(api, path, parameters, said):
    answer = get(api, path, **PARIS, **parameters)
    assert_problem(answer, 400)
    assert said in answer.json["detail"]


def test_a_late_failure_has_its_status_and_leaves_no_file(
    make_client, painter, tmp_path, monkeypatch
):
    client = make_client(painter.xyz())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert client.head(f"{ROADS}?f=gpkg&limit=5").status_code == 200 and painter.pictures() == []
    painter.answer = lambda request: Reply(status=400) if request.path == "/2/3/3.png" else None
    assert_problem(get(client, ROADS, **LEVELS_0_TO_2, f="gpkg"), 502)
    with get(client, ROADS, limit=5, f="pmtiles") as answer:
        assert answer.data.startswith(b"PMTiles") and list(tmp_path.iterdir()) == []

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    answer = get(client, ROADS, limit=5, f="gpkg")
    assert_problem(answer, 503)
    assert "gone" not in answer.text
