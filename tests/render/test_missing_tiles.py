"""Tiles that a backend lacks."""

import re

import numpy as np
import pytest
from PIL import Image

from tests.support.answers import assert_problem
from tests.support.ogcapi import around, get_map
from tests.support.painter import MAP, RED, colour_of, encoded, tile
from tests.support.pictures import dot_error, pixels_of
from tests.support.standin import Reply


def address(request):
    """The level, column and row."""
    return tuple(map(int, re.findall(r"\d+", request.path)[-3:]))


@pytest.mark.parametrize("status", [403, 503])
def test_a_listed_status_means_an_absent_tile(make_client, painter, status):
    painter.answer = lambda request: Reply("Access denied", status=status)
    assert_problem(make_client(painter.xyz()).get(tile()), 502)
    client = make_client(painter.xyz(missing_statuses=status))
    assert {colour_of(client.get(tile(col=col)))[3] for col in range(8)} == {0}


def test_the_nearest_ancestor_is_enlarged_in_place(make_client, painter):
    rows, cols = np.indices((256, 256), np.uint8)

    def answer(request):
        level = address(request)[0]
        image = Image.fromarray(np.dstack([cols, rows, np.full_like(rows, level)]))
        return Reply(encoded(image)) if level <= 3 else Reply(status=404)

    painter.answer = answer
    client = make_client(painter.xyz(missing_tiles="parent", resampling="nearest"))
    found = pixels_of(client.get(tile(row=9, col=6, level=5)))
    assert (found[..., 0] == 128 + cols // 4).all() and (found[..., 1] == 64 + rows // 4).all()
    assert (found[..., 2] == 3).all()
    assert list(map(address, painter.pictures())) == [(5, 6, 9), (4, 3, 4), (3, 1, 2)]


@pytest.mark.parametrize("layer", ["dots", "dots-sweden"])
def test_a_map_of_enlarged_tiles_is_in_place(make_client, relay, servers, layer):
    def respond(request):
        is_deep = request.operation == "GetTile" and int(request.query["TILEMATRIX"]) > 4
        return Reply(status=404) if is_deep else None

    relay.respond = respond
    backend = {"wmts": relay.url_for(servers.wmts), "missing_tiles": "parent"}
    view = around("stockholm", "EPSG:3006", 2e5 if layer == "dots" else 1e4)
    picture = get_map(make_client({"backends": {"a": backend}}), layer, **view)
    assert dot_error(picture, "stockholm") < 1.5
    assert {"4", "5"} <= {request.query["TILEMATRIX"] for request in relay.requests("GetTile")}


def test_a_tile_that_is_there_hides_its_ancestors(make_client, painter):
    clear = Reply(encoded(Image.new("RGBA", (256, 256))))
    painter.answer = lambda request: {(3, 0, 0): clear, (3, 1, 0): Reply(status=404)}.get(
        address(request)
    )
    client = make_client(painter.xyz(missing_tiles="parent"))
    assert [colour_of(client.get(tile(col=col))) for col in (0, 1)] == [(0, 0, 0, 0), RED]


def test_without_any_ancestor_a_map_is_empty(make_client, painter):
    painter.answer = lambda request: Reply(status=404)
    assert colour_of(make_client(painter.xyz(missing_tiles="parent")).get(MAP))[3] == 0
    assert address(painter.pictures()[-1]) == (0, 0, 0)


def test_an_absent_vector_tile_does_not_pass_for_an_empty_one(make_client, painter):
    painter.answer = lambda request: Reply(status=404)
    backend = {"xyz": painter.url + "/{z}/{x}/{y}.pbf", "missing_tiles": "parent"}
    client = make_client({"backends": {"roads": backend}})
    assert_problem(client.get("/collections/roads/tiles/WebMercatorQuad/3/2/1"), 404)
