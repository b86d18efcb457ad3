"""`check` on tilesets."""

import re
from dataclasses import replace
from io import BytesIO

import pytest
from PIL import Image, ImageChops

from tests.support.painter import encoded
from tests.support.standin import Reply


def tile_map(servers, layer, grid="GoogleMapsCompatible"):
    return f"{servers.tms}{layer}@{grid}"


def renumbering(change):
    """A fault that asks for the tile at `change(z, x, y)`."""

    def fault(request):
        head, *numbers, tail = re.fullmatch(r"(.*)/(\d+)/(\d+)/(\d+)(\.\w+)", request.path).groups()
        return "{}/{}/{}/{}{}".format(head, *change(*map(int, numbers)), tail)

    return fault


def redrawing(relay, change):
    """A fault that sends `change(image)` for each tile."""

    def fault(request):
        if request.operation != "GetTile":
            return None
        reply = relay.forward(request)
        return replace(reply, body=encoded(change(Image.open(BytesIO(reply.body)))))

    return fault


flipped = renumbering(lambda z, x, y: (z, x, 2**z - 1 - y))


@pytest.mark.real_servers
@pytest.mark.parametrize(
    ("layer", "pixels"), [("relief", 1), ("dots-vector", 1.5), ("countries", 2)]
)
def test_sound_levels_agree(checked, servers, layer, pixels):
    result = checked(tms=tile_map(servers, layer))
    assert result.code == 0 and result.offset("levels 0, 1, 2, 3, 4") <= pixels


def test_rows_that_run_the_other_way(checked, servers):
    result = checked(flipped, tms=tile_map(servers, "dots"))
    assert (result.code, result.remedy) == (1, ["tms_rows: top-down"])
    assert checked(flipped, tms=tile_map(servers, "dots"), tms_rows="top-down").code == 0


def test_a_template_with_the_wrong_rows_is_not_shown(checked, servers):
    result = checked(xyz=tile_map(servers, "relief") + "/{z}/{x}/{y}.jpg?key=hush")
    assert (result.code, result.remedy) == (1, ["xyz: .../{z}/{x}/{-y}"])
    assert result.offset("levels 0, 1") == pytest.approx(128, abs=0.5)
    assert "hush" not in result.output


@pytest.mark.parametrize("order", ["{-y}/{x}", "{y}/{x}"])
def test_a_template_with_rows_and_columns_exchanged(checked, servers, order):
    result = checked(xyz=f"{tile_map(servers, 'countries')}/{{z}}/{order}.png")
    assert (result.code, result.remedy) == (1, ["xyz: .../{z}/{x}/{-y}"])


@pytest.mark.parametrize(
    "change",
    [
        lambda z, x, y: (z, x ^ 1 if z > 3 else x, y),
        lambda z, x, y: (z, x, 2**z - 1 - y if z == 3 else y),
        lambda z, x, y: (2 * z, x, 4**z - 2**z + y),
    ],
    ids=["deep columns", "one level", "levels skipped"],
)
def test_levels_that_no_setting_mends(checked, servers, change):
    result = checked(renumbering(change), tms=tile_map(servers, "relief"))
    assert (result.code, result.remedy) == (1, []) and "No setting was found" in result.output


def test_a_sparse_cache_is_no_fault(checked, servers):
    def fault(request):
        return None if re.search(r"/[012]/\d+/\d+\.", request.path) else Reply(status=404)

    result = checked(fault, tms=tile_map(servers, "relief"))
    assert result.code == 0 and result.offset("levels 0, 1, 2 ") < 1


def test_tiles_of_another_size(checked, relay, servers):
    fault = redrawing(relay, lambda image: image.resize((512, 512)))
    result = checked(fault, tms=tile_map(servers, "relief"))
    assert (result.code, result.remedy) == (1, ["tile_size: 512"])


def test_tiles_against_their_wms(checked, relay, servers):
    fault = redrawing(relay, lambda image: ImageChops.offset(image, 3, 0))
    result = checked(fault, wms=servers.basic_wms, wmts=servers.wmts, include="relief")
    assert result.code == 1 and result.offset("against the WMS") == pytest.approx(3, abs=0.5)


def test_scales_at_another_dpi(command, relay, servers):
    def edit(text):
        def scaled(found):
            return f"<ScaleDenominator>{float(found[1]) * 72 / (25.4 / 0.28)}"

        text = text.replace("dots-sweden", "@").replace(">dots<", ">other<").replace("@", "dots")
        return re.sub(r"<ScaleDenominator>([\d.]+)", scaled, text)

    def respond(request):
        if request.query.get("SERVICE") != "WMTS":
            return None
        reply = relay.forward(
            replace(request, target=request.target.replace("=dots", "=dots-sweden"))
        )
        is_document = request.operation == "GetCapabilities"
        return replace(reply, body=edit(reply.body.decode())) if is_document else reply

    relay.respond = respond
    backend = {"wms": servers.basic_wms, "wmts": relay.url_for(servers.wmts), "include": "dots"}
    result = command({"backends": {"a": backend}}, "check")
    assert result.exit_code == 1 and "    dpi: 72\n" in result.output


@pytest.mark.parametrize(("shift", "code"), [(0, 0), (20, 1)])
def test_all_levels_off_alike_are_found_by_the_extent(command, standin, shift, code):
    """As in MapProxy's TMS, which states a coverage's corner as the origin of the tiles."""
    picture = Image.new("RGB", (512, 512), "white")
    picture.paste("navy", (2 * shift, 212, 2 * shift + 400, 512))
    tiles = {"/0/0/0.png": picture.reduce(2)} | {
        f"/1/{x}/{y}.png": picture.crop((256 * x, 256 - 256 * y, 256 + 256 * x, 512 - 256 * y))
        for x in (0, 1)
        for y in (0, 1)
    }
    document = """<TileMap version="1.0.0"><SRS>EPSG:3035</SRS>
      <BoundingBox minx="4000000" miny="3000000" maxx="4200000" maxy="3150000"/>
      <Origin x="4000000" y="3000000"/><TileFormat width="256" height="256" extension="png"/>
      <TileSets><TileSet href="0" units-per-pixel="1000" order="0"/>
        <TileSet href="1" units-per-pixel="500" order="1"/></TileSets></TileMap>"""

    def respond(request):
        if request.operation == "GetCapabilities":
            return Reply(document)
        return Reply(encoded(tiles[request.path])) if request.path in tiles else Reply(status=404)

    standin.respond = respond
    result = command({"backends": {"a": {"tms": standin.url}}}, "check")
    assert result.exit_code == code
    assert re.search(rf"against its extent.* {shift}\.0 px", result.output)
