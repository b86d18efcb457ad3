"""Who may be given a tile that was made of expired ones."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.caching import cache_status, getter
from tests.support.painter import RED, colour_of
from tests.support.standin import Reply
from tests.support.system import PATIENCE

TILESET = "/collections/roads/map/tiles/WorldCRS84Quad"
TILE = f"{TILESET}/3/2/9?f=png"
DOWNLOAD = f"{TILESET}?f=gpkg&bbox=25,25,30,30&scaleDenominator=3e7,4e7"


def test_a_download_takes_no_expired_tile_from_a_client_beside_it(make_client, painter, skip_time):
    get, asked = getter(make_client(painter.xyz(ttl=60))), threading.Event()
    assert (colour_of(get(TILE)), get(DOWNLOAD).status_code) == (RED, 200)
    skip_time(100)

    def fail(request):
        asked.set()
        time.sleep(0.5)
        return Reply("down", status=500)

    painter.answer = fail
    with ThreadPoolExecutor(1) as pool:
        client = pool.submit(get, TILE)
        assert asked.wait(PATIENCE)
        assert get(DOWNLOAD).status_code == 502
        assert "stale-if-error" in cache_status(client.result())
