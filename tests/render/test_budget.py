"""Large maps take turns."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from facade.errors import Unavailable
from facade.render import budget
from facade.render.budget import Budget
from tests.support.painter import Painter
from tests.support.system import wait_until


def test_who_finds_no_room_is_told_to_come_back(monkeypatch):
    monkeypatch.setattr(budget, "_PATIENCE_SECONDS", 0.05)
    pixels = Budget(10)
    with pixels.hold(6), pixels.hold(4), pytest.raises(Unavailable), pixels.hold(1):
        pass
    with pixels.hold(99):  # More than there is takes all of it, and all has been given back.
        pass


def test_a_second_large_map_waits_for_the_first_but_a_small_one_does_not(make_client):
    released = threading.Event()

    def widths():
        return [int(request.query["WIDTH"]) for request in painter.requests("GetMap")]

    with Painter() as painter, ThreadPoolExecutor(2) as pool:
        paint = painter.respond

        def respond(request):
            if int(request.query.get("WIDTH", 0)) > 100:
                released.wait(30)
            return paint(request)

        painter.respond = respond
        app = make_client(painter.wms(max_width=8192, max_height=8192, timeout=60)).application

        def status(width, height):
            path = f"/collections/roads/map?bbox=0,0,9,9&width={width}&height={height}"
            return app.test_client().get(path).status_code

        large = [pool.submit(status, 4200, 4200) for _ in range(2)]
        wait_until(widths)
        assert status(100, 100) == 200
        assert widths() == [4200, 100]
        released.set()
        assert [each.result() for each in large] == [200, 200]
        assert widths() == [4200, 100, 4200]
