"""What real servers send in place of a good picture, and what is too large to take."""

import gzip
import struct
import tracemalloc
import zlib

import pytest
from PIL import Image

from facade.backends.http import client as backend_client
from tests.support.answers import assert_problem
from tests.support.painter import (
    MAP,
    RED,
    WARPED_MAP,
    colour_of,
    encoded,
    exception_report,
    size_asked,
    tile,
)
from tests.support.standin import Reply

CLEAR = (0, 0, 0, 0)
OUT_OF_RANGE = '<ExceptionReport><Exception exceptionCode="TileOutOfRange"/></ExceptionReport>'


@pytest.fixture(params=["relayed-map", "warped-map", "metatile", "relayed-tile", "stitched-map"])
def ask(request, make_client, painter):
    """Asks for a picture, by each of the ways that a reply can take."""
    settings, path = {
        "relayed-map": (painter.wms(), MAP),
        "warped-map": (painter.wms(), WARPED_MAP),
        "metatile": (painter.wms(metatile=1), tile()),
        "relayed-tile": (painter.xyz(), tile()),
        "stitched-map": (painter.xyz(), MAP),
    }[request.param]
    client = make_client(settings)

    def ask(reply_for_size):
        painter.answer = lambda request: reply_for_size(size_asked(request))
        return client.get(path)

    return ask


def red(size, kind="PNG"):
    return encoded(Image.new("RGB", size, RED[:3]), kind)


def png(size, depth, colour_type, pixel, *chunks, rows=None):
    """Of kinds that Pillow does not write."""
    row = b"\0" + pixel * -(-size[0] * min(depth, 8) // 8)
    data = zlib.compress(row * (rows or size[1]), 1)
    header = b"IHDR" + struct.pack(">IIBBBBB", *size, depth, colour_type, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (header, *chunks, b"IDAT" + data, b"IEND")
    )


def test_errors_under_status_200_are_told_in_the_servers_words(ask):
    page = "<html><head><script>x()</script></head><body><h1>Being rebuilt</h1>" + "la " * 999
    for reply in (
        exception_report("Being rebuilt"),
        exception_report("Being rebuilt", content_type="image/png"),
        Reply(page, "image/png"),
        Reply("Being rebuilt", None),
    ):
        detail = assert_problem(ask(lambda size, reply=reply: reply), 502)["detail"]
        assert "Being rebuilt" in detail and "<" not in detail and len(detail) < 400


@pytest.mark.parametrize("label", [None, "IMAGE/PNG", "image/jpeg", "text/html"])
def test_a_good_image_badly_labelled(ask, label):
    answer = ask(lambda size: Reply(red(size), label))
    assert (answer.mimetype, colour_of(answer)) == ("image/png", RED)


def test_broken_images(ask):
    for name, reply_for_size in {
        "no last chunk": lambda size: Reply(red(size)[:-12]),
        "one bit": lambda size: Reply(red(size)[:60] + b"\x55" + red(size)[61:]),
        "one pixel": lambda size: Reply(red((1, 1))),
        "a row short": lambda size: Reply(red((size[0], size[1] - 1))),
        "under 500": lambda size: Reply(red(size), "image/png", 500),
        "half, unannounced": lambda s: Reply(
            red(s), headers={"Content-Length": None}, cut_after=70
        ),
        "a bomb": lambda size: Reply(png((60000, 60000), 8, 0, b"\0", rows=1)),
        **{
            f"cut {kind}": lambda size, kind=kind: Reply(red(size, kind)[:-25])
            for kind in ("PNG", "JPEG", "GIF", "WEBP", "TIFF")
        },
        "half, announced": lambda size: Reply(red(size), cut_after=70),
    }.items():
        assert ask(reply_for_size).status_code == 502, name


@pytest.mark.parametrize(
    "reply",
    [
        *(Reply(status=204), Reply("no", status=404), Reply(OUT_OF_RANGE, status=400)),
        *(Reply(b"", "image/png"), Reply(encoded(Image.new("RGBA", (1, 1))), "image/png")),
    ],
    ids=["204", "404", "out of range", "no bytes", "one clear pixel"],
)
def test_an_absent_tile_is_transparent_but_an_absent_map_is_an_error(make_client, painter, reply):
    painter.answer = lambda request: reply
    tiled = make_client(painter.xyz())
    assert [colour_of(tiled.get(path))[3] for path in (tile(), MAP)] == [0, 0]
    drawn = make_client(painter.wms())
    assert [drawn.get(path).status_code for path in (tile(), MAP)] == [502, 502]


@pytest.mark.parametrize("status", [304, 400, 401, 403, 410, 498, 500])
def test_any_other_failure_of_a_tile_is_an_error(make_client, painter, status):
    painter.answer = lambda request: Reply(status=status)
    assert_problem(make_client(painter.xyz()).get(tile()), 502)


KEY = b"tRNS" + struct.pack(">HHH", 9, 8, 7)
COLOUR_MODES = {
    "palette": (lambda s: png(s, 8, 3, b"\0", b"PLTE\xc8\0\0"), RED),
    "palette, alpha": (
        lambda s: png(s, 8, 3, b"\0", b"PLTE\xc8\0\0", b"tRNS\x80"),
        (*RED[:3], 128),
    ),
    "grey": (lambda s: png(s, 8, 0, b"\x50"), (80, 80, 80, 255)),
    "grey, alpha": (lambda s: png(s, 8, 4, b"\x50\x80"), (80, 80, 80, 128)),
    "grey, key": (lambda s: png(s, 8, 0, b"\x50", b"tRNS\0\x50"), CLEAR),
    "4-bit grey, key": (lambda s: png(s, 4, 0, b"\x55", b"tRNS\0\x05"), CLEAR),
    "16-bit grey": (lambda s: png(s, 16, 0, b"\x50\x50"), (80, 80, 80, 255)),
    "16-bit grey, key": (lambda s: png(s, 16, 0, b"\x50\x51", b"tRNS\x50\x51"), CLEAR),
    "16-bit grey, alpha": (lambda s: png(s, 16, 4, b"\x50\x50\x80\x80"), (80, 80, 80, 128)),
    "16-bit RGB": (lambda s: png(s, 16, 2, b"\xc8\xc8\0\0\0\0"), RED),
    "16-bit RGB, key": (lambda s: png(s, 16, 2, b"abcdef", b"tRNSabcdef"), CLEAR),
    "RGB, key": (lambda s: png(s, 8, 2, b"\x09\x08\x07", KEY), CLEAR),
    "RGB, unused key": (lambda s: png(s, 8, 2, b"\xc8\0\0", KEY), RED),
    "CMYK": (lambda s: encoded(Image.new("CMYK", s, (55, 255, 255, 0)), "JPEG"), RED),
    "grey JPEG": (lambda s: encoded(Image.new("L", s, 80), "JPEG"), (80, 80, 80, 255)),
    "GIF, key": (lambda s: encoded(Image.new("P", s), "GIF", transparency=0), CLEAR),
}


@pytest.mark.parametrize("mode", COLOUR_MODES)
def test_colours_and_transparency_outlive_processing(make_client, painter, mode):
    paint, expected = COLOUR_MODES[mode]
    painter.answer = lambda request: Reply(paint(size_asked(request)))
    drawn, tiled = make_client(painter.wms(metatile=1)), make_client(painter.xyz())
    for answer in (drawn.get(WARPED_MAP), drawn.get(tile()), tiled.get(MAP)):
        colour = colour_of(answer)
        assert (colour if colour[3] else CLEAR) == pytest.approx(expected, abs=2)


def test_a_compressed_reply(make_client, painter):
    body = gzip.compress(red((40, 40)))
    painter.answer = lambda request: Reply(body, headers={"Content-Encoding": "gzip"})
    assert colour_of(make_client(painter.wms()).get(MAP)) == RED


@pytest.mark.parametrize(
    "headers", [{}, {"Content-Length": None}, {"Content-Encoding": "gzip"}], ids=str
)
def test_an_oversized_reply_is_not_read(make_client, painter, headers):
    body = red((40, 40)) + bytes(40 << 20)
    body = gzip.compress(body, 1) if "Content-Encoding" in headers else body
    painter.answer = lambda request: Reply(body, headers=headers)
    client = make_client(painter.wms())
    client.get("/collections")
    tracemalloc.start()
    try:
        answer = client.get(MAP)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "bytes allowed" in assert_problem(answer, 502)["detail"]
    assert peak < 20 << 20


@pytest.mark.parametrize(("megabytes", "status"), [(1, 200), (33, 502)])
def test_a_compressed_vector_tile_is_capped(make_client, painter, megabytes, status):
    # Sound layers of 128 bytes each, so that the tile would pass for whole if it were cut short.
    layer = b"\x1a\x7e\x0a\x05roads\x1a\x75" + b"k" * 0x75
    body = gzip.compress(layer * (megabytes << 13), 1)
    painter.answer = lambda request: Reply(body)
    client = make_client({"backends": {"roads": {"xyz": painter.url + "/{z}/{x}/{y}.pbf"}}})
    assert client.get("/collections/roads/tiles/WebMercatorQuad/0/0/0").status_code == status


def test_a_legend_is_capped(make_client, painter):
    painter.answer = lambda request: Reply(png((9000, 9000), 8, 0, b"\0", rows=1))
    assert_problem(make_client(painter.wms()).get("/collections/roads/styles/day/legend"), 502)


def test_capabilities_are_capped(make_client, painter, monkeypatch, caplog):
    monkeypatch.setattr(backend_client, "MAX_DOCUMENT_BYTES", 500)
    assert_problem(make_client(painter.wms()).get("/collections/roads"), 503)
    assert "more than the 500 bytes" in caplog.text


def test_entities_are_never_resolved(make_client, painter, standin, tmp_path):
    (tmp_path / "private").write_text("in-the-file")
    doctype = f"""<!DOCTYPE x SYSTEM "{standin.url}/dtd" [
        <!ENTITY file SYSTEM "{(tmp_path / "private").as_uri()}">
        <!ENTITY web SYSTEM "{standin.url}/entity">
        <!ENTITY a "laugh"><!ENTITY b "&a;&a;&a;&a;">]>"""
    used = "&file;&web;&b;"
    document = doctype + painter.capabilities().replace("<Title>", "<Title>" + used)
    report = f"{doctype}<ServiceExceptionReport><ServiceException>{used}</ServiceException>"
    painter.respond = lambda request: Reply(
        document if request.operation == "GetCapabilities" else report + "</ServiceExceptionReport>"
    )
    client = make_client(painter.wms())
    described, failed = client.get("/collections/roads"), client.get(MAP)
    assert (described.json["title"], failed.status_code) == ("roads", 502)
    assert "in-the-file" not in failed.text and "laughlaugh" not in failed.text
    assert standin.requests() == []
