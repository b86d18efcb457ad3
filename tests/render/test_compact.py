"""Palettes, `quality: compact` and `transparent_color`, from the request to the bytes."""

import numpy as np
import pytest
from lxml import html
from PIL import Image

from tests.support.caching import with_cache
from tests.support.facades import facade_client
from tests.support.painter import MAP, RED, WARPED_MAP, colour_of, encoded, size_asked, tile
from tests.support.pictures import decode, pixels_of, rms_error
from tests.support.standin import Reply
from tests.support.tiles import archive_of
from tests.support.wms import get_map, successor_of

BROWSER = "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8"
TILE = "/map/tiles/WebMercatorQuad/4/5/8"


@pytest.fixture(scope="module")
def compact(servers):
    backends = {"wms": {"wms": servers.wms}, "wmts": {"wmts": servers.wmts, "prefix": "wmts-"}}
    settings = {name: backend | {"quality": "compact"} for name, backend in backends.items()}
    settings["wms"] |= {"metatile": 2, "layers": {"dots": {"quality": "exact"}}}
    with facade_client({"backends": settings}) as client:
        yield client


def kind_of(response):
    image = decode(response)
    assert response.content_type == Image.MIME[image.format]
    if image.format == "WEBP":
        return "lossy WebP" if b"VP8 " in response.data else "WebP"
    return "PNG8" if image.mode == "P" else image.format


@pytest.mark.parametrize(
    "path",
    [
        f"/collections/countries{TILE}?f=png8",
        f"/collections/wmts-countries{TILE}?f=png8",
        "/collections/countries/map?bbox=-15,32,33,64&width=300&f=png8",
        "/collections/countries/map?bbox=-15,32,33,64&width=300&orientation=9&f=png8",
        get_map(LAYERS="countries", FORMAT="image/png8"),
        "/tms/1.0.0/countries/WebMercatorQuad/4/8/10.png8",
        "/wmts/1.0.0/countries/default/WebMercatorQuad/4/5/8.png8",
    ],
)
def test_png8_is_a_palette_that_looks_the_same(api, path):
    exact, small = api.get(path.replace("png8", "png")), api.get(path)
    assert (kind_of(exact), kind_of(small)) == ("PNG", "PNG8")
    assert rms_error(small, exact) < 2 and len(small.data) < 0.6 * len(exact.data)
    assert api.get(path).data == small.data


@pytest.mark.parametrize(
    ("name", "transparent", "kind"),
    [
        ("image/png; mode=8bit", "true", "PNG8"),
        ("IMAGE/PNG;mode=8bit", "false", "PNG8"),
        ("image/png; mode=24bit", "true", "PNG"),
        ("image/vnd.jpeg-png", "true", "PNG"),
        ("image/vnd.jpeg-png8", "true", "PNG8"),
        ("image/vnd.jpeg-png", "false", "JPEG"),
    ],
)
def test_wms_formats_give_what_they_name(api, name, transparent, kind):
    response = api.get(get_map(FORMAT=name, TRANSPARENT=transparent))
    assert kind_of(response) == kind
    assert pixels_of(response)[0, 0, 3] == (0 if transparent == "true" else 255)


def test_wms_lists_no_format_whose_answer_has_another_type(api):
    listed = api.get("/wms?SERVICE=WMS&REQUEST=GetCapabilities").text
    assert "<Format>image/png; mode=8bit<" in listed and "jpeg-png" not in listed


def test_the_successor_of_a_palette_map_is_one(api):
    assert kind_of(api.get(successor_of(api.get(get_map(FORMAT="image/png8"))))) == "PNG8"


def test_a_package_of_palette_tiles(api):
    query = "bbox=1e6,6e6,1.1e6,6.1e6&scaleDenominator=3e7,4e7&f-tile=png8"
    archive = archive_of(api.get(f"/collections/countries/map/tiles/WebMercatorQuad?{query}"))
    [name] = archive.namelist()
    assert name.endswith(".png") and decode(archive.read(name)).mode == "P"


@pytest.mark.real_servers
@pytest.mark.parametrize(
    ("accept", "of_map", "of_photograph"),
    [
        (BROWSER, "WebP", "lossy WebP"),
        ("image/webp,image/png,image/*;q=0.8", "WebP", "lossy WebP"),
        ("image/webp", "WebP", "lossy WebP"),
        ("*/*", "PNG8", "JPEG"),
        ("image/*,image/webp;q=0", "PNG8", "JPEG"),
        ("image/png,*/*;q=0.5", "PNG8", "PNG8"),
        ("image/*,image/jpeg;q=0", "PNG8", "PNG8"),
        ("image/jpeg", "JPEG", "JPEG"),
        ("image/tiff", "TIFF", "TIFF"),
    ],
)
def test_compact_gives_the_smallest_that_is_accepted(api, compact, accept, of_map, of_photograph):
    for layer, kind, most in ("countries", of_map, 2), ("relief", of_photograph, 6):
        path = f"/collections/{layer}{TILE}"
        found, again = (compact.get(path, headers={"Accept": accept}) for _ in range(2))
        assert kind_of(found) == kind and "Accept" in found.headers["Vary"]
        assert rms_error(found, api.get(f"{path}?f=png")) < (6 if kind == "JPEG" else most)
        assert again.data == found.data and "hit" in again.headers["Cache-Status"]


def test_compact_makes_png_a_palette_unless_a_layer_is_exact(compact):
    assert kind_of(compact.get(get_map(LAYERS="countries"))) == "PNG8"
    assert kind_of(compact.get(get_map(LAYERS="countries,dots"))) == "PNG"
    assert kind_of(compact.get(f"/collections/dots{TILE}", headers={"Accept": BROWSER})) == "PNG"


def test_tiles_seeded_as_webp_are_those_that_browsers_get(command, make_client, painter, tmp_path):
    settings = painter.wms(quality="compact")
    assert command(settings, "seed", "roads", "--levels", "0", "--format", "webp").exit_code == 0
    client, path = make_client(with_cache(settings, tmp_path)), tile(level=0).partition("?")[0]
    assert kind_of(client.get(path, headers={"Accept": BROWSER})) == "WebP"
    assert len(painter.pictures()) == 1


def test_values_are_never_compact(make_client, painter):
    client = make_client(painter.wms(quality="compact", resampling="nearest"))
    assert kind_of(client.get(WARPED_MAP)) == "PNG"


def test_a_backends_jpeg_tile_is_relayed(api, compact):
    path = f"/collections/wmts-relief{TILE}"
    assert compact.get(path, headers={"Accept": BROWSER}).data == api.get(f"{path}?f=jpeg").data


@pytest.mark.parametrize(("kind", "path"), [("xyz", tile()), ("wms", MAP)])
def test_a_backends_palette_is_relayed_and_its_true_colour_is_not(make_client, painter, kind, path):
    sent = []

    def paint(request):
        sent.append(
            encoded(Image.new("RGB", size_asked(request), RED[:3]).convert(mode, palette=1))
        )
        return Reply(sent[-1], "image/png")

    painter.answer = paint
    for mode in ("P", "RGB"):
        client = make_client(getattr(painter, kind)(quality="compact"))
        for address, accept in [(path, "*/*"), (path.replace("f=png", ""), BROWSER)] * 2:
            found = client.get(address, headers={"Accept": accept})
            assert (found.data == sent[-1]) == (mode == "P") and colour_of(found) == RED
            assert kind_of(found) in ("PNG8", "WebP")


@pytest.mark.parametrize("kind", ["wms", "xyz"])
def test_a_change_of_quality_or_of_the_colour_shows_at_once(make_client, painter, tmp_path, kind):
    def tile_with(**settings):
        cache = {"cache": {"dir": str(tmp_path)}}
        return make_client(getattr(painter, kind)(**settings) | cache).get(tile())

    assert kind_of(tile_with()) == "PNG" and kind_of(tile_with(quality="compact")) == "PNG8"
    assert colour_of(tile_with(transparent_color="#c80005"))[3] == 0
    assert colour_of(tile_with(transparent_color="#c80006")) == RED
    assert colour_of(tile_with(transparent_color="#c80005", transparent_tolerance=0)) == RED


@pytest.mark.parametrize("kind", ["wms", "xyz"])
def test_a_transparent_colour_leaves_no_fringe_when_resampled(make_client, painter, kind):
    def stripes(request):
        width, height = size_asked(request)
        row = np.uint8([(255, 255, 255), RED[:3]])[np.arange(width) // 3 % 2]
        return Reply(encoded(Image.fromarray(np.tile(row, (height, 1, 1)))), "image/png")

    painter.answer = stripes
    client = make_client(getattr(painter, kind)(transparent_color="white"))
    pixels = pixels_of(client.get(f"{MAP}&orientation=20"))
    assert 0.4 < pixels[..., 3].mean() / 255 < 0.6
    assert np.abs(pixels[pixels[..., 3] > 50][:, :3] - RED[:3]).max() <= 5


def test_a_layer_with_a_transparent_colour_does_not_cut_into_the_one_below(make_client, painter):
    client = make_client(painter.wms(layers={"rivers": {"transparent_color": "#c80000"}}))
    assert colour_of(client.get(get_map(LAYERS="roads,rivers", TRANSPARENT="true"))) == RED
    assert sorted(r.query["LAYERS"] for r in painter.pictures()) == ["rivers", "roads"]


@pytest.mark.parametrize("page", ["/collections", "/collections/countries/styles"])
def test_thumbnails_are_compact(compact, page):
    images = html.fromstring(compact.get(f"{page}?f=html").data).xpath("//img/@src")
    kinds = {"/countries/": "WebP", "/dots/": "PNG8"} if page == "/collections" else {"/": "WebP"}
    for part, kind in kinds.items():
        address = next(src for src in images if part in src and "width=" in src)
        assert kind_of(compact.get(address, headers={"Accept": BROWSER})) == kind
