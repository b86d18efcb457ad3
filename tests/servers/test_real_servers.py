"""The same questions, through the facade, to each real server by each protocol that it speaks."""

from typing import NamedTuple

import morecantile
import pytest

from tests.support.answers import json_of
from tests.support.ogcapi import TOLERANCE, around, get, get_map, swatch_of
from tests.support.pictures import decode, dot_error, find_dot, pixels_of
from tests.support.places import DOT_DIAMETER, DOTS, SEASONS
from tests.support.products.grids import PALETTE
from tests.support.tiles import tile_with


class Backend(NamedTuple):
    server: str  # A fixture
    protocol: str
    path: str
    settings: dict
    abilities: str
    dialect: str | None = None  # Only a WMS tells who made it.


V111 = {"version": "1.1.1"}
ALL = "symbols time legend click rim miss"
GRIDDED = "time legend click rim miss"
SOUND = {"include": ["dots", "seasons", "sound"]}
NCWMS = {"layers": {f"standard/{name}": {"id": name} for name in ("dots", "seasons")}}
XPUBLISH = V111 | {"default_style": "raster/default", "crs": ["EPSG:4326"]}
BACKENDS = {
    "mapserver": Backend("mapserver", "wms", "", {}, ALL, "MapServer"),
    "mapserver-1.1.1": Backend("mapserver", "wms", "", V111, ALL, "MapServer"),
    "qgis": Backend("qgis", "wms", "", {}, ALL, "QGIS Server"),
    "qgis-1.1.1": Backend("qgis", "wms", "", V111, ALL, "QGIS Server"),
    "qgis-wmts": Backend("qgis", "wmts", "", {}, "click miss"),
    "mapproxy": Backend("mapproxy", "wms", "/service", {}, ALL, "MapProxy"),
    "mapproxy-1.1.1": Backend("mapproxy", "wms", "/service", V111, ALL, "MapProxy"),
    "mapproxy-kvp": Backend("timeless_mapproxy", "wmts", "/service", SOUND, "click miss"),
    "mapproxy-rest": Backend(
        "mapproxy", "wmts", "/wmts/1.0.0/WMTSCapabilities.xml", SOUND, "time click miss"
    ),
    "mapproxy-tms": Backend("mapproxy", "tms", "/tms/1.0.0/", {"include": ["dots", "sound"]}, ""),
    "ncwms": Backend("ncwms", "wms", "", NCWMS, GRIDDED, "ncWMS"),
    "ncwms-1.1.1": Backend("ncwms", "wms", "", NCWMS | V111, GRIDDED, "ncWMS"),
    # It knows only the axis order and the X and Y of 1.1.1, and takes clicks only in EPSG:4326.
    # It interpolates for a click, and so has no value at a dot's rim. A miss is a value of null.
    "xpublish-1.1.1": Backend("xpublish", "wms", "", XPUBLISH, "time legend click", "careful"),
}

# At about 4 km a pixel, where the discs of gridded data are as large as symbols.
PARIS = {"center": "3.5,48.2", "scale_denominator": 14e6, "width": 300, "height": 200}
SWATCH = {"bbox": "5,42,14,48", "width": 90, "height": 60}
VIEWS = {
    "degrees": {"bbox": "-2,44,10,52", "crs": "EPSG:4326", "width": 300, "height": 200},
    "mercator": around("paris", "EPSG:3857", 6e5),
    "not-offered": around("paris", "EPSG:2154", 4e5),
    "oblong-degrees": {"bbox": "-2,44,10,52", "width": 450, "height": 160},
    "oblong-mercator": around("paris", "EPSG:3857", 6e5) | {"height": 400},
    "rotated": PARIS | {"crs": "EPSG:3857", "orientation": 35},
}


def on_backends(ability=None):
    """Runs a test on each backend that has the ability."""
    chosen = [
        pytest.param(backend, id=name, marks=pytest.mark.xdist_group(backend.server))
        for name, backend in BACKENDS.items()
        if ability in (None, *backend.abilities.split())
    ]
    return pytest.mark.parametrize("backend", chosen)


@pytest.fixture
def settings(request, backend):
    url = request.getfixturevalue(backend.server) + backend.path
    return {"backends": {"real": {backend.protocol: url, **backend.settings}}}


@pytest.fixture
def client(make_client, settings):
    return make_client(settings)


def paris_in(client, view):
    """The map's opacity by row and column, and the pixel at the middle of the dot."""
    picture = get_map(client, "dots", **view)
    return pixels_of(picture)[..., 3], *map(int, find_dot(picture, "paris"))


def click(client, view, i, j):
    return json_of(get(client, "/collections/dots/map/info", **view, i=i, j=j))["features"]


def is_paris(feature):
    """By its name, or by its value in gridded data."""
    value = float(PALETTE.index(DOTS["paris"].colour))
    return any(str(found) in ("paris", str(value)) for found in feature["properties"].values())


def season_of(picture):
    return {colour: date for date, colour in SEASONS.items()}[swatch_of(picture)]


def dates_of(picture):
    """The first and the last date of Content-Datetime."""
    ends = picture.headers["Content-Datetime"].split("/")
    return ends[0][:10], ends[-1][:10]


@on_backends()
@pytest.mark.parametrize("view", VIEWS)
def test_a_dot_is_where_proj_puts_it(client, view):
    picture = get_map(client, "dots", **VIEWS[view])
    assert dot_error(picture, "paris", rotation=VIEWS[view].get("orientation", 0)) < TOLERANCE


@on_backends()
@pytest.mark.parametrize(
    ("grid", "level"),
    [("WebMercatorQuad", 5), ("WorldCRS84Quad", 4), ("EuropeanETRS89_LAEAQuad", 2)],
)
def test_a_dot_is_in_its_place_in_a_tile(client, grid, level):
    address, crs, box = tile_with(morecantile.tms.get(grid), "vienna", level)
    tile = client.get(f"/collections/dots/map/tiles/{address}?f=png")
    assert dot_error(tile, "vienna", crs, box) < TOLERANCE


@on_backends("symbols")
@pytest.mark.parametrize("crs", ["EPSG:25834", "OGC:CRS84"])
def test_symbols_keep_their_shape_and_size_in_the_far_north(client, crs):
    view = {"center": "20.2,67.85", "scale_denominator": 1e6, "width": 200, "height": 200}
    inked = pixels_of(get_map(client, "dots", **view, crs=crs))[..., 3] > 128
    width, height = inked.any(axis=0).sum(), inked.any(axis=1).sum()
    assert abs(width - height) <= 2
    assert width == pytest.approx(DOT_DIAMETER, abs=2)


@on_backends("time")
def test_each_time_is_drawn_and_named(client):
    for date in SEASONS:
        picture = get_map(client, "seasons", **SWATCH, datetime=date)
        assert (season_of(picture), dates_of(picture)) == (date, (date, date))


@on_backends("time")
@pytest.mark.parametrize(
    ("asked", "first", "last"),
    [
        ({}, min(SEASONS), max(SEASONS)),
        ({"datetime": "2025-03-01/2025-08-31"}, "2025-03", "2025-09"),
    ],
    ids=["default", "interval"],
)
def test_content_datetime_holds_what_was_drawn(client, asked, first, last):
    picture = get_map(client, "seasons", **SWATCH, **asked)
    start, end = dates_of(picture)
    assert first <= start <= season_of(picture) <= end <= last


@on_backends("legend")
def test_a_style_has_a_legend(client):
    style = json_of(client.get("/collections/dots/styles"))["styles"][0]["id"]
    legend = decode(client.get(f"/collections/dots/styles/{style}/legend"))
    assert len(legend.convert("RGBA").getcolors(1 << 24)) > 2


@on_backends("click")
@pytest.mark.parametrize(
    "view", ["degrees", "mercator", "not-offered", "oblong-degrees", "rotated"]
)
def test_a_click_on_a_dot_finds_it(client, view):
    _, i, j = paris_in(client, VIEWS[view])
    (feature,) = click(client, VIEWS[view], i, j)
    assert is_paris(feature)


@on_backends("rim")
@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:2154"])
def test_a_click_just_inside_the_rim_finds_the_dot(client, crs):
    view = PARIS | {"crs": crs, "width": 800, "height": 500}
    opacity, i, j = paris_in(client, view)
    near = range(-15, 16)
    across = [(i + step, j) for step in near if opacity[j, i + step] >= 240]
    down = [(i, j + step) for step in near if opacity[j + step, i] >= 240]
    for pixel in (across[0], across[-1], down[0], down[-1]):
        (feature,) = click(client, view, *pixel)
        assert is_paris(feature)


@on_backends("miss")
@pytest.mark.parametrize("view", ["mercator", "not-offered"])
def test_a_click_beside_a_dot_finds_nothing(client, view):
    _, i, j = paris_in(client, VIEWS[view])
    assert click(client, VIEWS[view], i + 25, j) == []


@on_backends()
def test_check_raises_no_alarm_and_names_the_dialect(command, settings, backend):
    result = command(settings, "check")
    assert result.exit_code == 0, result.output
    assert backend.dialect is None or backend.dialect in result.output
