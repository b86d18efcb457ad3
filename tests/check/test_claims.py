"""What `check` says that it has tried and measured, with `--all` and `--json`."""

import json
import re
from dataclasses import replace
from io import BytesIO
from urllib.parse import urlencode

import pytest
from PIL import Image, ImageDraw

from facade.check import probe
from facade.check.correlation import Match
from facade.check.findings import Finding, Topic, Verdict
from facade.check.report import Row
from tests.support import capabilities as xml
from tests.support.painter import encoded, exception_report
from tests.support.standin import Reply
from tests.support.surveyor import Surveyor

ALL = ("--all", "--rate", "1000")


@pytest.fixture
def found(command):
    """Gives the exit code, and the JSON of the one backend and of its first service."""

    def run(settings, *flags):
        result = command(settings, "check", "--json", *flags)
        document = json.loads(result.stdout)
        assert document["ok"] == (result.exit_code == 0) and "127.0.0.1" not in result.output
        [backend] = document["backends"]
        return result.exit_code, backend, backend["services"][0]

    return run


def faults(service):
    return [f["collection"] for f in service["findings"] if f["verdict"] == "fault"]


def dot_tile(z, col, row):
    """The tile of a quadtree with a dot at a third of its width and height; None elsewhere."""
    x, y = (2**z / 3 - n for n in (col, row))
    if not (0 <= x < 1 and 0 <= y < 1):
        return None
    image = Image.new("RGB", (1024, 1024), "white")
    ImageDraw.Draw(image).circle((1024 * x, 1024 * y), 24, "navy")
    return Reply(encoded(image.reduce(4)))


@pytest.fixture
def pyramid(standin):
    """Gives the settings for a template that has tiles only at some levels."""

    def serve(levels, absent=404, **settings):
        def respond(request):
            z, col, row = map(int, re.findall(r"\d+", request.path))
            return (z in levels and dot_tile(z, col, row)) or Reply(status=absent)

        standin.respond = respond
        return {"backends": {"a": {"xyz": standin.url + "/{z}/{x}/{y}.png?key=hush", **settings}}}

    return serve


def test_a_later_layer_that_fails_to_draw_is_a_fault(command, painter):
    painter.layers = list("abcdefg")
    painter.answer = lambda r: exception_report("No table") if r.query["LAYERS"] == "g" else None
    result = command(painter.wms(), "check")
    assert result.exit_code == 1 and re.search("FAULT: g: .*No table", result.output)
    assert "tried 7 of 7 layers" in result.output and "No setting was found" in result.output


def test_only_all_reaches_every_layer(found, painter, monkeypatch):
    monkeypatch.setattr(probe, "MAX_REQUESTS", 6)
    painter.layers = list("abcdef")
    painter.answer = lambda r: exception_report("No") if r.query["LAYERS"] in "ef" else None
    code, _, service = found(painter.wms())
    assert (code, service["tried"]["layers"], service["offered"]["layers"]) == (0, list("abc"), 6)
    code, _, service = found(painter.wms(), *ALL)
    assert (code, faults(service)) == (1, ["e", "f"])
    assert service["tried"]["crss"] == ["CRS:84", "EPSG:3857"]


@pytest.mark.parametrize("needy", ["a", "b"])
def test_the_style_is_named_whichever_layer_comes_first(command, painter, needy):
    def layer(name):
        style = "<Style><Name>rain: light</Name></Style>" * (name == needy)
        return f"<Layer><Name>{name}</Name>{style}</Layer>"

    def answer(request):
        is_right = request.query["STYLES"] == "rain: light" * (request.query["LAYERS"] == needy)
        return None if is_right else exception_report("Invalid style")

    painter.layers, painter._layer, painter.answer = ["a", "b"], layer, answer
    result = command(painter.wms(), "check")
    advice = f'    layers:\n      {needy}:\n        default_style: "rain: light"\n'
    assert result.exit_code == 1 and result.output.endswith(advice)


def test_all_shows_progress_paces_itself_and_waits_out_a_pause(command, painter, monkeypatch):
    rates, replies = [], [Reply(status=429, headers={"Retry-After": "1"})]
    monkeypatch.setattr(probe, "RateLimiter", lambda rate: lambda: rates.append(rate))
    painter.answer = lambda request: replies.pop() if replies else None
    result = command(painter.wms(), "check", "--all")
    assert result.exit_code == 0 and "tried 2 of 2 layers and 2 of 2 CRSs" in result.stdout
    assert "a: 2 of 2: WMS 1.3.0 rivers" in result.stderr and "Waiting 1 s" in result.stderr
    assert set(rates) == {5} and len(rates) >= len(painter.requests())


def test_of_a_long_list_all_tries_each_kind_where_the_layer_is(found, painter):
    zones = " ".join(f"EPSG:{first + n}" for first in (32601, 32701) for n in range(60))
    layer = xml.wms_layer(xml.geographic(7, 47, 13, 54), crs=f"EPSG:4326 EPSG:2193 {zones}")
    painter.capabilities = lambda: xml.wms(layer)
    _, _, service = found(painter.wms(), *ALL)
    assert set(service["tried"]["crss"]) == {"EPSG:4326", "EPSG:32632"}
    assert service["offered"]["crss"] == 122


def test_a_long_row_is_cut():
    ways = [f"EPSG:{code}" for code in range(2000, 2020)]
    row = Row("a", ways, Finding(Topic.CRSS, (), Verdict.AGREES, Match("same")))
    assert row.cells[1].endswith("EPSG:2004 and 15 more") and row.as_json()["ways"] == ways


def test_a_projected_crs_that_only_130_misplaces(found):
    with Surveyor() as server:
        server.dot, server.crs = "paris", "EPSG:3857 EPSG:3035"

        def respond(request):
            if request.operation == "GetMap":
                query = dict(request.query)
                crs = query.get("CRS") or query["SRS"]
                if crs == "EPSG:3035":  # East first, in both versions.
                    a, b, c, d = query["BBOX"].split(",")
                    query["BBOX"] = f"{b},{a},{d},{c}"
                request = replace(request, target="/?" + urlencode(query | {"CRS": crs}))
            return server.usual(request)

        server.respond = respond
        code, backend, _ = found(server.settings())
    assert (code, backend["remedy"]) == (1, {"version": "1.1.1"})


@pytest.mark.parametrize(
    ("levels", "absent", "remedy"),
    [(range(2, 5), 404, {"min_zoom": 2, "max_zoom": 4}), (range(3), 400, {"max_zoom": 2})],
)
def test_the_levels_of_a_template_are_found(found, pyramid, levels, absent, remedy):
    code, backend, _ = found(pyramid(levels, absent))
    assert (code, backend["remedy"]) == (1, remedy) and "hush" not in str(backend)


@pytest.mark.parametrize("settings", [{"max_zoom": 9}, {"missing_tiles": "parent"}])
def test_a_pyramid_that_may_be_deeper_elsewhere_is_no_fault(found, pyramid, settings):
    code, backend, _ = found(pyramid(range(2), **settings))
    assert code == 0 and "set max_zoom: 1" in backend["notes"][-1]["text"]


def test_levels_alone_show_no_placement(found, pyramid):
    code, _, service = found(pyramid(range(2), max_zoom=1))
    assert (code, service["status"], service["placed_within"]) == (0, "ok", None)
    assert "agree with each other" in service["result"] and "placed" not in service["result"]


def test_a_template_with_smaller_tiles_and_few_levels(found, pyramid, standin):
    settings, usual = pyramid(range(2)), standin.respond

    def resized(request):
        if (reply := usual(request)).status != 200:
            return reply
        return Reply(encoded(Image.open(BytesIO(reply.body)).resize((128, 128))))

    standin.respond = resized
    code, backend, service = found(settings)
    assert (code, backend["remedy"]) == (1, {"tile_size": 128, "max_zoom": 1})
    assert service["tried"]["grids"] == ["WebMercatorQuad"]


@pytest.mark.parametrize(
    ("name", "grid", "said"),
    [
        ("WorldCRS84Quad", {"corner": "90 -180", "scale": 4e8}, "against the registered"),
        ("own", {"corner": "-15 73", "scale": 700}, "set axis_order"),
    ],
)
def test_a_grid_that_makes_no_sense_is_a_fault(command, painter, name, grid, said):
    layers = xml.wmts_layer(), xml.wmts_layer(name="odd", extent=None, grids=[name])
    grids = xml.matrix_set(levels=2), xml.matrix_set(name, "EPSG:4326", levels=2, **grid)
    painter.capabilities = lambda: xml.wmts(*layers, *grids)
    result = command({"backends": {"a": {"wmts": painter.url}}}, "check")
    assert result.exit_code == 1 and said in result.output


def test_one_tiled_layer_without_tiles_is_a_fault(found, painter):
    layers = xml.wmts_layer(), xml.wmts_layer(name="gone")
    painter.capabilities = lambda: xml.wmts(*layers, xml.matrix_set(levels=2))
    painter.answer = lambda r: Reply(status=404) if r.query["LAYER"] == "gone" else None
    code, _, service = found({"backends": {"a": {"wmts": painter.url}}})
    assert (code, faults(service)) == (1, ["gone"])
