"""What a name draws on MapServer, which takes layers, groups and the map in any letter case."""

import pytest

from tests.support.answers import json_of
from tests.support.ogcapi import EUROPE, get, get_map
from tests.support.pictures import find_dot
from tests.support.places import DOTS
from tests.support.servers import mapserv_on
from tests.support.stripes import clip_file

SHOWN = ("paris", "vienna", "athens")


def layer(name, dot, group=None):
    lon, lat, colour = DOTS[dot]
    return f"""LAYER NAME "{name}" {f'GROUP "{group}"' if group else ""} TYPE POINT STATUS ON
      TEMPLATE "none" EXTENT -15 33 30 63 FEATURE POINTS {lon} {lat} END END
      CLASS STYLE SYMBOL "disc" SIZE 12 COLOR {" ".join(map(str, colour))} END END END"""


@pytest.fixture
def serve(standin, tmp_path):
    """Gives the settings for MapServer, run as a CGI program on a map of these layers."""
    mapfile = tmp_path / "m.map"
    standin.respond = mapserv_on(mapfile)

    def serve(name, *layers, **settings):
        mapfile.write_text(f"""MAP NAME "{name}" EXTENT -15 33 30 63 PROJECTION "init=epsg:4326" END
          WEB METADATA "wms_enable_request" "*" "wms_srs" "EPSG:4326"
            "wms_onlineresource" "{standin.url}/mapserv?" END END
          SYMBOL NAME "disc" TYPE ELLIPSE FILLED TRUE POINTS 1 1 END END {" ".join(layers)} END""")
        return {"backends": {"a": {"wms": f"{standin.url}/mapserv", **settings}}}

    return serve


def drawn_by_each(client):
    """The dots on the map of each collection."""
    ids = [each["id"] for each in json_of(client.get("/collections"))["collections"]]
    maps = {id_: get_map(client, id_, **EUROPE) for id_ in ids}
    return {id_: {dot for dot in SHOWN if find_dot(maps[id_], dot)} for id_ in ids}


@pytest.fixture
def west(tmp_path):
    """A clip that has Paris, and neither Vienna nor Athens."""
    return {"clip": clip_file(tmp_path, -15, 33, 10, 63)}


LAKES = layer("lakes", "paris", "nature"), layer("wells", "vienna", "Lakes")


def test_a_name_draws_its_namesakes_unless_they_are_guarded(make_client, serve, caplog):
    assert drawn_by_each(make_client(serve("m", *LAKES)))["lakes"] == {"paris", "vienna"}
    # The group draws its own layer, and not that layer's namesakes.
    assert drawn_by_each(make_client(serve("m", *LAKES, exclude="wells"))) == {"nature": {"paris"}}
    assert "'lakes': it would draw an excluded layer, 'wells'" in caplog.text


def test_a_click_on_a_group_does_not_ask_for_a_member_that_has_a_namesake(
    make_client, serve, standin
):
    client = make_client(serve("m", *LAKES, exclude="wells"))
    assert get(client, "/collections/nature/map/info", **EUROPE, i=1, j=1).status_code == 200
    assert [r.query["QUERY_LAYERS"] for r in standin.requests("GetFeatureInfo")] == ["nature"]


@pytest.mark.parametrize(
    ("other", "left"),
    [
        (layer("trees", "paris"), {"atlas": {"paris"}, "trees": {"paris"}, "parks": set()}),
        (layer("Atlas", "paris"), {"parks": set()}),
        (layer("atlas", "paris", "base"), {"parks": set(), "base": {"paris"}}),
        (layer("Parks", "paris"), {}),
        (layer("parks", "paris", "parks"), {}),
        (layer("parks", "paris"), {}),
    ],
    ids=["apart", "as-the-map", "as-the-map-above", "as-a-group", "as-its-group", "as-another"],
)
def test_no_name_draws_a_layer_outside_its_clip_or_loses_one(make_client, serve, west, other, left):
    settings = serve("atlas", other, layer("zoo", "vienna", "parks"), layers={"zoo": west})
    assert drawn_by_each(make_client(settings)) == {"zoo": set(), **left}


def test_a_purge_reaches_a_namesake(command, serve):
    settings = serve("m", *LAKES)

    def made():
        runs = {id_: command(settings, "seed", id_, "--levels", "0") for id_ in ("lakes", "nature")}
        return {id_ for id_, run in runs.items() if run.output.startswith("1 made")}

    assert made() == {"lakes", "nature"}
    command(settings, "cache", "purge", "wells")
    assert made() == {"lakes"}
