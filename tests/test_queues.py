"""Bounded queues, turns, and work for clients that have left."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import flask
import pytest

from facade import queues
from facade.cache.disk import DiskStore
from facade.errors import Abandoned, Unavailable
from facade.queues import Budget, Queue, Waiter, in_parallel
from facade.render import painter as painting
from facade.web.ogcapi import map_requests
from tests.support.answers import assert_problem
from tests.support.caching import at_once, cache_status, getter, with_cache
from tests.support.facades import running_facade
from tests.support.painter import MAP, RED, WARPED_MAP, Painter, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import HANG, PATIENCE, require, wait_until
from tests.support.waiting import hanging, send

STACK = "/map/tiles/WebMercatorQuad/3/0/0?collections=roads,broads&f=png"
DOWNLOAD = "/collections/roads/map/tiles/WebMercatorQuad?scaleDenominator=1e7,2e7&f=gpkg"


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(queues, "_LOOK_SECONDS", 0.02)


@pytest.fixture
def admissions(monkeypatch):
    """The turn of each request that has had a place where a backend holds it up."""
    seen, enter = set(), Queue.enter

    def noting(self, waiter):
        enter(self, waiter)
        if "backend" in str(self.refusal()).lower():
            seen.add(waiter.turn)

    monkeypatch.setattr(Queue, "enter", noting)
    return seen


class Visitor:
    """A request whose connection the application sees as it does under gunicorn."""

    def __init__(self, pool, get, path):
        self._own, theirs = socket.socketpair()
        self.answer = pool.submit(get, path, environ_overrides={"gunicorn.socket": theirs})
        self.answer.add_done_callback(lambda _: (theirs.close(), self.leave()))

    def leave(self):
        self._own.close()

    @property
    def status(self):
        return self.answer.result(PATIENCE).status_code


def test_who_finds_no_room_is_told_to_come_back():
    pixels, queue = Budget(10, patience=0.05), Queue("Full.", retry_after=7)
    with pixels.hold(Waiter(), queue, 6), pixels.hold(Waiter(), queue, 4):
        with pytest.raises(Unavailable, match="Full") as refusal, pixels.hold(Waiter(), queue):
            pass
        assert refusal.value.retry_after == 7
    with pixels.hold(Waiter(), queue, 99):  # All has been given back, and it takes all.
        pass


def test_a_request_counts_once_and_is_not_refused_halfway(monkeypatch):
    monkeypatch.setattr(queues, "MAX_WAITING", 2)
    queue, large = Queue("Full."), Waiter()
    with ExitStack() as places:
        for waiter in [large] * 5 + [Waiter()]:
            places.enter_context(queue.place(waiter))
        with pytest.raises(Unavailable), queue.place(Waiter()):
            pass
    with queue.place(Waiter()), queue.place(Waiter()), queue.place(large):
        pass


def test_requests_take_turns():
    slot, queue, order = Budget(1), Queue("Full."), []

    def work(name, waiter):
        with slot.hold(waiter, queue):
            order.append(name)

    large = Waiter()
    jobs = [*[("large", large)] * 3, ("first", Waiter()), ("second", Waiter())]
    with ThreadPoolExecutor(5) as pool, slot.hold(Waiter(), queue):
        for count, job in enumerate(jobs, 1):
            pool.submit(work, *job)
            wait_until(lambda count=count: len(slot._claims) == count)
    assert order == ["large", "first", "second", "large", "large"]


def test_a_failure_drops_the_queued_work_of_its_other_tasks():
    slot, queue, outcomes = Budget(1), Queue("Full."), []

    def task(fails, waiter):
        if fails:
            wait_until(lambda: slot._claims)
            raise LookupError
        with pytest.raises(Abandoned) as dropped, slot.hold(waiter, queue):
            pass
        outcomes.append(dropped)

    with slot.hold(Waiter(), queue):
        with pytest.raises(LookupError):
            list(in_parallel(task, [True, False], Waiter()))
        wait_until(lambda: outcomes)


def test_a_failure_drops_later_tasks_while_an_earlier_one_still_runs():
    slot, queue, begun, has_ended = Budget(1), Queue("Full."), [], threading.Event()

    def task(name, waiter):
        begun.append(name)
        if name == "slow":
            assert has_ended.wait(PATIENCE) and not waiter.has_left()
        elif name == "failing":
            wait_until(lambda: slot._claims)
            raise LookupError
        elif name == "queued":
            with pytest.raises(Abandoned), slot.hold(waiter, queue):
                pass
            has_ended.set()
        return name

    results = in_parallel(task, ["slow", "failing", "queued", "unbegun"], Waiter(), threads=3)
    with slot.hold(Waiter(), queue):
        assert next(results) == "slow"
        with pytest.raises(LookupError):
            next(results)
    assert sorted(begun) == ["failing", "queued", "slow"]


def test_a_burst_is_queued_behind_the_cap(make_client, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.02)
    answers = at_once(getter(make_client(painter.wms(max_requests=3))), [MAP] * 60)
    assert {answer.status_code for answer in answers} == {200}
    assert painter.peak_concurrency == 3
    assert len({request.client_port for request in painter.pictures()}) <= 5, "reuse connections"


def test_a_hung_backend_starves_neither_the_others_nor_the_cache(
    make_client, painter, monkeypatch, admissions
):
    monkeypatch.setattr(queues, "MAX_WAITING", 6)
    released = threading.Event()
    with Painter() as other, ThreadPoolExecutor(10) as pool:
        backends = painter.wms(max_requests=2)["backends"]
        get = getter(make_client({"backends": backends | {"b": {"wms": other.url, "prefix": "b"}}}))
        get(tile())
        painter.answer = lambda request: released.wait(PATIENCE) and None
        held = [pool.submit(get, MAP) for _ in range(10)]
        try:
            wait_until(lambda: sum(future.done() for future in held) == 4 and len(admissions) == 7)
            refused = get(tile(4))
            assert_problem(refused, 503)
            assert int(refused.headers["Retry-After"]) > 0
            assert cache_status(get(tile(1, 1))) == "hit"
            assert colour_of(get(MAP.replace("roads", "broads"))) == RED
        finally:
            released.set()
        assert sorted(future.result().status_code for future in held) == [200] * 6 + [503] * 4


def test_a_second_large_map_waits_for_the_first_but_a_small_one_does_not(make_client):
    released = threading.Event()

    def widths():
        return [int(request.query["WIDTH"]) for request in painter.requests("GetMap")]

    with Painter() as painter, ThreadPoolExecutor(2) as pool:
        paint = painter.respond

        def respond(request):
            if int(request.query.get("WIDTH", 0)) > 100:
                released.wait(PATIENCE)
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


@pytest.mark.parametrize(
    "path",
    [
        lambda n: STACK,
        lambda n: f"/map?collections=roads,broads&bbox=0,0,{n + 1},9&width=40&height=40",
    ],
    ids=["one tile", "maps"],
)
def test_who_waits_for_a_hung_backend_takes_no_place_at_a_healthy_one(
    make_client, painter, monkeypatch, admissions, path
):
    monkeypatch.setattr(queues, "MAX_WAITING", 6)
    with Painter() as other, ThreadPoolExecutor(6) as pool, hanging(other):
        backends = painter.wms()["backends"] | {"b": {"wms": other.url, "prefix": "b"}}
        get = getter(make_client({"backends": backends}))
        held = [pool.submit(get, path(n)) for n in range(6)]
        wait_until(lambda: len(admissions) == 6 and other.pictures())
        wait_until(lambda: get(MAP).status_code == 200)
        assert not any(future.done() for future in held)
    assert {future.result().status_code for future in held} == {200}


def test_a_download_takes_one_place(make_client, painter, monkeypatch):
    monkeypatch.setattr(queues, "MAX_WAITING", 2)
    get = getter(make_client(painter.wms()))
    with ThreadPoolExecutor(1) as pool, hanging(painter):
        download = Visitor(pool, get, DOWNLOAD)
        wait_until(lambda: len(painter.pictures()) == queues.REQUEST_THREADS)
        painter.answer = lambda request: None
        assert colour_of(get(MAP)) == RED
        download.leave()
    assert download.status == 499
    assert len(painter.pictures()) == queues.REQUEST_THREADS + 1, "of 64 metatiles"


def test_queued_work_is_dropped_and_sent_work_is_stored(make_client, painter, admissions):
    get = getter(make_client(painter.wms(max_requests=1)))
    with ThreadPoolExecutor(3) as pool, hanging(painter):
        sent = Visitor(pool, get, tile())
        wait_until(painter.pictures)
        queued = [Visitor(pool, get, path) for path in (tile(4), MAP)]
        wait_until(lambda: len(admissions) == 3)
        for visitor in (sent, *queued):
            visitor.leave()
        assert [visitor.status for visitor in queued] == [499, 499]
    assert (cache_status(get(tile(1, 1))), len(painter.pictures())) == ("hit", 1)


def test_a_tile_is_still_made_for_whoever_else_waits_for_it(make_client, painter, admissions):
    get = getter(make_client(painter.wms(max_requests=1)))
    with ThreadPoolExecutor(3) as pool, hanging(painter):
        visitors = []
        for count, path in enumerate([MAP, tile(), tile(1, 1)], 1):
            visitors.append(Visitor(pool, get, path))
            wait_until(lambda count=count: len(admissions) == count and painter.pictures())
        visitors[1].leave()
        assert visitors[1].status == 499
    assert colour_of(visitors[2].answer.result()) == RED


def test_a_tile_is_not_made_for_one_who_left_while_another_worker_had_its_lock(
    make_client, painter, tmp_path, monkeypatch
):
    monkeypatch.setattr("facade.cache.tiered._QUEUED_SECONDS", 0)
    tries, lock = [], DiskStore.lock
    monkeypatch.setattr(DiskStore, "lock", lambda *a: tries.append(a[0]) or lock(*a))
    one, other = (getter(make_client(with_cache(painter.wms(), tmp_path))) for _ in range(2))
    with ThreadPoolExecutor(2) as pool, hanging(painter) as released:
        painter.answer = lambda request: released.wait(PATIENCE) and Reply("down", status=500)
        first = pool.submit(one, tile())
        wait_until(painter.pictures)
        second = Visitor(pool, other, tile())
        wait_until(lambda: len(set(tries)) == 2)
        second.leave()
    assert (first.result().status_code, second.status, len(painter.pictures())) == (502, 499, 1)


def test_a_client_that_shuts_its_sending_side_is_served_if_nothing_waits(make_client, painter):
    own, theirs = socket.socketpair()
    with own, theirs:
        own.shutdown(socket.SHUT_WR)
        client = make_client(painter.wms())
        for path in (MAP, WARPED_MAP, tile()):
            assert colour_of(client.get(path, environ_overrides={"gunicorn.socket": theirs})) == RED


@contextmanager
def slow_painting(monkeypatch):
    released, paint = threading.Event(), painting.paint
    monkeypatch.setattr(
        painting, "paint", lambda *a, **k: released.wait(PATIENCE) and paint(*a, **k)
    )
    try:
        yield
    finally:
        released.set()


def test_maps_past_the_bound_are_refused_before_the_backend_is_asked(
    make_client, painter, monkeypatch
):
    monkeypatch.setattr(queues, "MAX_WAITING", 3)
    client = make_client(painter.wms())
    get, queue = getter(client), client.application.extensions["facade"].painter.queue
    get(tile())
    with ThreadPoolExecutor(3) as pool, slow_painting(monkeypatch):
        held = [pool.submit(get, WARPED_MAP) for _ in range(3)]
        wait_until(lambda: len(painter.pictures()) == 4 and len(queue._places) == 3)
        refused = get(WARPED_MAP)
        assert_problem(refused, 503)
        assert (refused.headers["Retry-After"], len(painter.pictures())) == ("10", 4)
        assert [get(path).status_code for path in (tile(1, 1), MAP, "/health/live")] == [200] * 3
    assert {colour_of(future.result()) for future in held} == {RED}


def test_maps_that_wait_for_proj_are_counted_too(make_client, painter, monkeypatch):
    monkeypatch.setattr(queues, "MAX_WAITING", 6)
    get = getter(make_client(painter.wms()))
    get(tile())
    released, frame = threading.Event(), map_requests.frame
    monkeypatch.setattr(map_requests, "frame", lambda *a: released.wait(PATIENCE) and frame(*a))
    with ThreadPoolExecutor(9) as pool:
        held = [pool.submit(get, WARPED_MAP) for _ in range(9)]
        try:
            wait_until(lambda: sum(future.done() for future in held) == 3)
            assert [get(path).status_code for path in (tile(1, 1), "/health/live")] == [200] * 2
        finally:
            released.set()
    assert sorted(future.result().status_code for future in held) == [200] * 6 + [503] * 3


def test_a_map_is_not_painted_for_a_client_that_has_left(make_client, painter, monkeypatch):
    get = getter(make_client(painter.wms()))
    with ThreadPoolExecutor(2) as pool, slow_painting(monkeypatch):
        visitors = [Visitor(pool, get, WARPED_MAP) for _ in range(2)]
        wait_until(lambda: len(painter.pictures()) == 2)
        for visitor in visitors:
            visitor.leave()
        wait_until(lambda: any(visitor.answer.done() for visitor in visitors))
    assert sorted(visitor.status for visitor in visitors) == [200, 499]


def test_a_hook_may_set_a_header_for_the_backend(make_client, painter):
    client = make_client(painter.wms(forward_headers="X-User"))
    client.application.before_request(lambda: flask.request.environ.update(HTTP_X_USER="ann"))
    painter.answer = lambda request: request.headers["X-User"] != "ann" and Reply("", status=403)
    assert colour_of(client.get(MAP, headers={"X-User": "bob"})) == RED


def test_under_gunicorn_nothing_is_sent_for_clients_that_have_hung_up(painter):
    with running_facade(painter.wms(max_requests=2), workers=1) as facade:
        with hanging(painter):
            with ExitStack() as clients:
                for _ in range(20):
                    clients.enter_context(send(facade.port, MAP))
                wait_until(lambda: len(painter.pictures()) == 2)
            wait_until(lambda: 'status="499"} 18.0' in facade.get("/metrics").text)
        assert colour_of(facade.get(MAP).content) == RED
        assert len(painter.pictures()) == 3
        painter.answer = lambda request: painter.painting(request, delay=0.1)
        with send(facade.port, DOWNLOAD.replace("gpkg", "zip")) as streamed:
            assert streamed.recv(12) == b"HTTP/1.1 200"
        assert colour_of(facade.get(MAP).content) == RED
        assert len(painter.pictures()) < 20 and "Traceback" not in facade.log()


def test_with_few_threads_some_are_kept_for_probes_and_cached_tiles(painter):
    limited = [require("prlimit", "util-linux"), "--nofile=256:256"]
    with running_facade(painter.wms(timeout=HANG), workers=1, wrapper=limited) as facade:
        facade.get(tile())
        with hanging(painter), ExitStack() as clients:
            for _ in range(80):
                clients.enter_context(send(facade.port, MAP))
            assert cache_status(facade.get(tile())) == "hit"
            assert facade.get("/health/live").ok
