"""One GetMap for sixteen tiles, however many ask."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image

from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, make_key
from facade.cache.tiered import Cache, Wait
from facade.errors import TooLarge
from facade.queues import Queue, Waiter
from tests.support.caching import at_once, getter
from tests.support.facades import running_facade
from tests.support.painter import RED, colour_of, encoded, exception_report, size_asked, tile
from tests.support.pictures import decode, difference
from tests.support.standin import Reply
from tests.support.system import PATIENCE

BLOCK = [tile(row, col, level=4) for row in range(4, 8) for col in range(8, 12)]


def test_threads_share_one_aligned_getmap_with_a_gutter(make_client, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.2)
    answers = at_once(getter(make_client(painter.wms())), BLOCK[::-1] * 2)
    assert {colour_of(answer) for answer in answers} == {RED}
    (request,) = painter.pictures()
    assert size_asked(request) == (1152, 1152)
    span = 20037508.342789244 / 8
    box = [float(number) / span for number in request.query["BBOX"].split(",")]
    assert box == pytest.approx([-0.25, -0.25, 4.25, 4.25])


def test_workers_share_one_getmap(painter):
    painter.answer = lambda request: painter.painting(request, delay=0.5)
    with running_facade(painter.wms(), workers=3) as facade:
        answers = at_once(facade.get, BLOCK * 3)
    assert {colour_of(answer) for answer in answers} == {RED}
    assert len(painter.pictures()) == 1


def test_each_tile_is_its_own_part_of_the_metatile(make_client, painter):
    whole = Image.new("RGB", (1152, 1152), "white")
    colours = [(number * 10, 0, 0, 255) for number in range(16)]
    for number, colour in enumerate(colours):
        left, top = 64 + number % 4 * 256, 64 + number // 4 * 256
        whole.paste(colour, (left, top, left + 256, top + 256))
    painter.answer = lambda request: Reply(encoded(whole), "image/png")
    client = make_client(painter.wms())
    assert [colour_of(client.get(path)) for path in BLOCK] == colours


def test_labels_run_across_the_edges_of_tiles(make_client, servers):
    def mosaic(**settings):
        client = make_client({"backends": {"a": {"wms": servers.wms, **settings}}})
        image = Image.new("RGBA", (1024, 1024))
        for number, path in enumerate(BLOCK):
            piece = decode(client.get(path.replace("roads", "countries"))).convert("RGBA")
            image.paste(piece, (number % 4 * 256, number // 4 * 256))
        return image

    # One map of the same place, with a margin, in which MapServer has cut no label.
    client = make_client({"backends": {"a": {"wms": servers.wms}}})
    low, high = (20037508.342789244 / 8 * edge for edge in (-0.25, 4.25))
    area = f"bbox={low},{low},{high},{high}&bbox-crs=EPSG:3857&crs=EPSG:3857"
    whole = decode(client.get(f"/collections/countries/map?{area}&width=1152&height=1152&f=png"))
    expected = whole.crop((64, 64, 1088, 1088))
    assert difference(mosaic(), expected) < 0.01
    assert difference(mosaic(metatile=1, gutter=0), expected) > 0.1


def test_a_failure_is_shared_by_those_who_wait(make_client, painter):
    def slow_failure(request):
        reply = exception_report("no")
        reply.delay = 0.5
        return reply

    painter.answer = slow_failure
    answers = at_once(getter(make_client(painter.wms())), BLOCK)
    assert {answer.status_code for answer in answers} == {502}
    assert len(painter.pictures()) < len(BLOCK) / 2


def test_a_waiter_is_not_blamed_for_the_makers_request(tmp_path):
    cache, key = Cache(DiskStore(tmp_path, 1 << 20), 1 << 20), make_key("a", "b")
    making, waiting, made = (
        threading.Event(),
        threading.Event(),
        CacheEntry(b"tile", "x/y", 0, 1e12),
    )

    def over_its_allowance(expired):
        making.set()
        waiting.wait(PATIENCE)
        raise TooLarge("too many")

    wait = Wait(Waiter(), Queue("Full."), PATIENCE)
    with ThreadPoolExecutor() as pool:
        maker = pool.submit(cache.make, key, key, over_its_allowance, wait)
        making.wait(PATIENCE)
        threading.Timer(0.1, waiting.set).start()
        assert cache.make(key, key, lambda expired: {key: made}, wait) == made
    assert isinstance(maker.exception(), TooLarge)
