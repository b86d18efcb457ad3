"""Tiles go when their layer becomes something else, and only then."""

import dataclasses

import pytest

from facade.cache.entry import CacheEntry
from tests.support import capabilities as xml
from tests.support.caching import with_cache
from tests.support.painter import GREEN, RED, WMS_REQUEST, colour_of, tile
from tests.support.system import wait_until

TIMES = "2001-01-01,2002-01-01"


def layer(name, *inside):
    return xml.wms_layer("".join(inside), name, "EPSG:3857")


def styles(*names):
    return "".join(f"<Style><Name>{name}</Name><Title>T</Title></Style>" for name in names)


def dimension(name, default, values):
    return f'<Dimension name="{name}" units="" default="{default}">{values}</Dimension>'


def group(*members):
    return layer("roads", *members)


CHANGES = {
    "default style": (group(styles("a", "b")), group(styles("b", "a"))),
    "members": (group(layer("x")), group(layer("x"), layer("y"))),
    "their order": (group(layer("x"), layer("y")), group(layer("y"), layer("x"))),
    "a member's style": (group(layer("x", styles("a"))), group(layer("x", styles("b")))),
    "scale range": (group(), group("<MinScaleDenominator>9</MinScaleDenominator>")),
    "a word's position": (group(dimension("run", "b", "a,b")), group(dimension("run", "c", "b,c"))),
    "a member's word": tuple(group(layer("x", dimension("run", d, "a,b"))) for d in "ab"),
}
NO_CHANGES = {
    "words about it": (group(), group("<Abstract>New</Abstract>")),
    "another style": (group(styles("a")), group(styles("a", "b"))),
    "another word": (group(dimension("run", "a", "a")), group(dimension("run", "a", "a,b"))),
    "another time": tuple(group(dimension("time", "2001-01-01", t)) for t in (TIMES[:10], TIMES)),
}


@pytest.fixture
def facade(make_client, painter, tmp_path):
    return lambda **own: make_client(with_cache(painter.wms(metatile=1, **own), tmp_path))


def publish(painter, layers, title="Atlas"):
    painter.capabilities = lambda: xml.wms(layers).replace("Atlas", title)


def await_title(client, title):
    wait_until(lambda: client.get("/").json["title"] == title)


@pytest.mark.parametrize("restarts", [False, True], ids=["running", "restarted"])
@pytest.mark.parametrize("name", [*CHANGES, *NO_CHANGES])
def test_tiles_follow_the_definition(facade, painter, skip_time, tmp_path, name, restarts):
    before, after = (CHANGES | NO_CHANGES)[name]
    publish(painter, before)
    client = facade()
    assert colour_of(client.get(tile())) == RED
    if restarts:  # With nothing but the tiles to go by.
        client.application.extensions["facade"].close()
        next(tmp_path.glob("*/*/*.zip")).unlink()
    publish(painter, after, "New")
    painter.colour = GREEN
    skip_time(61)
    await_title(client := facade() if restarts else client, "New")
    assert colour_of(client.get(tile())) == (GREEN if name in CHANGES else RED)


def test_a_tile_that_holds_no_definition_goes_by_the_snapshot(facade, painter, skip_time, tmp_path):
    before, after = CHANGES["default style"]
    publish(painter, before)
    (client := facade()).get(tile())
    client.application.extensions["facade"].close()
    (path,) = tmp_path.glob("**/c-*/*/*")
    entry = CacheEntry.from_bytes(path.read_bytes())
    path.write_bytes(dataclasses.replace(entry, definition="", begun=entry.made).to_bytes())
    publish(painter, after, "New")
    painter.colour = GREEN
    skip_time(5)
    await_title(client := facade(), "New")
    assert colour_of(client.get(tile())) == GREEN


@pytest.mark.parametrize(
    "path",
    [
        tile(level=1),
        f"{WMS_REQUEST}GetMap&layers=roads&styles=&crs=EPSG:3857&width=256&height=256&tiled=true"
        f"&format=image/png&bbox=0,0,{xml.EDGE},{xml.EDGE}",
    ],
    ids=["api", "wms"],
)
def test_a_default_time_tile_shows_the_time_that_it_names(facade, painter, path):
    publish(painter, group(dimension("time", "2002-01-01T00:00:00Z", TIMES)))
    assert facade().get(path).headers["Content-Datetime"] == "2002-01-01T00:00:00Z"
    assert [request.query["TIME"] for request in painter.pictures()] == ["2002-01-01"]


def test_a_tile_that_lacks_a_collection_expires_at_the_next_refresh(facade, painter):
    early, whole = (dimension("time", "2001-01-01", t) for t in (TIMES[:10], TIMES + ",2003-01-01"))
    publish(painter, layer("all", layer("radar", early), layer("forecast", whole)))
    client, path = facade(refresh=30), "/map/tiles/WebMercatorQuad/3/0/0?collections=forecast,radar"
    for _ in range(2):
        assert client.get(path + "&datetime=2002-01-01").cache_control.max_age == 30
    assert (
        client.get(path.removesuffix(",radar") + "&datetime=2002-01-01").cache_control.max_age
        > 3000
    )
