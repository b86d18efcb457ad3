"""Tiles that a TileJSON describes."""

import json

import pytest

from facade.backends.discovery import detect_kind
from facade.config import parse_settings
from facade.errors import BackendError, ConfigError
from facade.model import media
from tests.support.capabilities import HOST, noted, read, tile_of_rome
from tests.support.painter import RED, colour_of, tile
from tests.support.standin import Reply

URL = f"{HOST}/data/roads.json"
TILES = f"{HOST}/data/roads/{{z}}/{{x}}/{{y}}"


def described(url=URL, settings=None, **keys):
    document = {"tiles": [f"{TILES}.png"], "minzoom": 2, "maxzoom": 3} | keys
    return read("xyz", json.dumps(document), url, **settings or {})


def test_what_the_document_states():
    credit = '<a href="https://example.org">&copy; Us</a>'
    service = described(name="Roads", attribution=credit, bounds=[6, 36, 19, 47], tileSize=512)
    [layer] = service.layers
    grid = layer.tiles[0].grid
    assert (layer.name, layer.title, layer.attribution) == ("backend", "Roads", "© Us")
    assert layer.extent == (6, 36, 19, 47)
    assert (list(grid.by_id), grid.matrices[0].tile_width) == (["2", "3"], 512)


def test_the_settings_win_even_at_their_defaults():
    settings = {"min_zoom": 0, "tile_size": 256, "layers": {"backend": {"extent": (1, 2, 3, 4)}}}
    [layer] = described(settings=settings, bounds=[6, 36, 19, 47], tileSize=512).layers
    grid = layer.tiles[0].grid
    assert (list(grid.by_id), grid.matrices[0].tile_width) == (["0", "1", "2", "3"], 256)
    assert layer.extent == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("keys", "path", "formats"),
    [
        ({"scheme": "tms"}, "roads/3/4/5.png", (media.PNG,)),
        ({"tiles": ["roads/{z}/{x}/{y}{ratio}.jpg"]}, "roads/3/4/2.jpg", (media.JPEG,)),
        ({"tiles": [TILES], "format": "pbf"}, "roads/3/4/2", (media.MVT,)),
        ({"tiles": [TILES], "vector_layers": [{"id": "a"}]}, "roads/3/4/2", (media.MVT,)),
        ({"tiles": ["%7Bz%7D/%7Bx%7D/%7By%7D.png"], "maxzoom": "3"}, "3/4/2.png", (media.PNG,)),
        ({"tiles": ["WorldCRS84Quad/{z}/{x}/{y}.png"]}, "WorldCRS84Quad/3/8/2.png", (media.PNG,)),
    ],
)
def test_the_url_of_a_tile(keys, path, formats):
    service = described(**keys)
    assert tile_of_rome(service) == f"{HOST}/data/{path}"
    assert service.layers[0].tiles[0].formats == formats


def test_a_size_in_the_templates_query():
    [layer] = described(tiles=[f"{TILES}?tilesize=512"]).layers
    assert layer.tiles[0].grid.matrices[0].tile_width == 512


def test_another_host_is_used_only_if_trusted_and_never_gets_our_key():
    url, tiles = f"{HOST}/maps/data/roads.json?key=k", ["http://cdn.test/data/roads/{z}/{x}/{y}"]
    moved = described(url, tiles=tiles)
    assert tile_of_rome(moved) == f"{HOST}/maps/data/roads/3/4/2?key=k"
    assert "trust_hosts" in noted(moved, "repair")
    trusted = described(url, {"trust_hosts": "cdn.test"}, tiles=tiles)
    assert tile_of_rome(trusted) == "http://cdn.test/data/roads/3/4/2"


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"tiles": []}, "no URL template"),
        ({"tiles": ["file:///{z}/{x}/{y}"]}, "no URL template"),
        ({"tiles": [f"{HOST}/wms?bbox={{bbox-epsg-3857}}"]}, "no URL template"),
        ({"scheme": "wms"}, "scheme"),
        ({"maxzoom": "deep"}, "maxzoom"),
        ({"minzoom": 5}, "no level"),
        ({"crs": "EPSG:2056"}, "set grid"),
    ],
)
def test_a_document_that_cannot_be_followed_says_why(keys, said):
    with pytest.raises(BackendError, match=said):
        described(**keys)


@pytest.mark.parametrize("body", ["<html>", "[]", "[" * 100_000], ids=["html", "list", "deep"])
def test_what_is_no_tilejson(body):
    with pytest.raises(BackendError, match="no TileJSON"):
        read("xyz", body, URL)


@pytest.mark.parametrize("path", ["{z}/{x}.png", "{Z}/{X}/{Y}", "%(z)s/%(x)s/%(y)s"])
def test_a_mistyped_template_is_not_taken_for_a_document(path):
    with pytest.raises(ConfigError, match="must hold"):
        parse_settings({"backends": {"a": {"xyz": f"{HOST}/{path}"}}})


def test_a_bare_url_is_known_by_its_ending():
    assert detect_kind(f"{URL}?key=k", None) == "xyz"


def test_the_snapshot_keeps_the_document(make_client, painter, tmp_path):
    document = json.dumps({"tiles": ["/{z}/{x}/{y}.png"], "maxzoom": 3})
    settings = {"backends": {"roads": {"xyz": f"{painter.url}/roads.json"}}}
    settings["cache"] = {"dir": str(tmp_path)}
    for reply, column in ((Reply(document), 0), (Reply(status=500), 1)):
        painter.respond = lambda r, reply=reply: reply if "json" in r.path else painter.painting(r)
        assert colour_of(make_client(settings).get(tile(col=column)).data) == RED


def test_its_vector_layers_are_known_without_a_tile():
    listed = [{"id": "water", "fields": {"depth": "Number"}}, {"id": "houses"}]
    [layer] = described(tiles=[f"{TILES}.pbf"], vector_layers=listed).layers
    assert layer.vector_layers == {"water": {"depth": "Number"}, "houses": {}}
