"""`seed`."""

import time
from types import SimpleNamespace

import pytest
import redis

from facade.bulk import dispatching, pacing
from facade.cache.disk import DiskStore
from tests.support.caching import cache_status, rows_of, with_cache
from tests.support.painter import tile
from tests.support.standin import Reply


@pytest.mark.parametrize(("protocol", "requests"), [("wms", 3), ("xyz", 21)])
def test_seeded_tiles_are_served_and_a_rerun_skips_them(
    command, make_client, painter, tmp_path, protocol, requests
):
    settings = getattr(painter, protocol)()
    seed = settings, "seed", "roads", "--levels", "0-2"
    assert command(*seed).output == "21 made, 0 already fresh, 0 failed.\n"
    assert command(*seed).output == "0 made, 21 already fresh, 0 failed.\n"
    client = make_client(with_cache(settings, tmp_path))
    assert cache_status(client.get(tile(3, 1, level=2))) == "hit"
    assert len(painter.pictures()) == requests


def test_a_rerun_renews_what_has_expired(command, painter, skip_time):
    seed = painter.xyz(ttl=60), "seed", "roads", "--levels", "1"
    command(*seed)
    skip_time(61)
    assert command(*seed).output.startswith("4 made")


def test_grid_area_style_time_and_format(command, make_client, painter, tmp_path):
    painter.layers = ["radar"]
    options = "--grid WorldCRS84Quad --levels 4 --bbox 1,1,2,2 --style night --format jpeg"
    result = command(painter.wms(), "seed", "radar", "--datetime", "2025-01-01", *options.split())
    assert result.output.startswith("1 made")
    client = make_client(with_cache(painter.wms(), tmp_path))
    path = "/collections/radar/styles/night/map/tiles/WorldCRS84Quad/4/7/16"
    assert cache_status(client.get(path + "?f=jpeg&datetime=2025-01-01")) == "hit"


def test_a_dry_run_counts_and_fetches_nothing(command, painter):
    result = command(painter.wms(), "seed", "roads", "--levels", "0-1,10", "--dry-run")
    assert rows_of(result)[1:] == [["0", "1"], ["1", "4"], ["10", "1048576"], ["All", "1048581"]]
    assert painter.pictures() == []


def test_parallel_bounds_the_requests(command, painter):
    painter.answer = lambda request: painter.painting(request, delay=0.1)
    command(painter.xyz(), "seed", "roads", "--levels", "2", "--parallel", "3")
    assert 2 <= painter.peak_concurrency <= 3


def test_rate_spaces_the_requests(command, painter, monkeypatch):
    class StillClock:
        monotonic, sleep = (lambda: 0.0), (pauses := []).append

    monkeypatch.setattr(pacing, "time", StillClock)
    command(painter.xyz(), "seed", "roads", "--levels", "1", "--rate", "2")
    assert sorted(StillClock.pauses) == [0, 0.5, 1, 1.5]


def test_a_failing_backend_ends_the_run(command, painter):
    painter.answer = lambda request: Reply("oops", status=500)
    result = command(painter.xyz(), "seed", "roads", "--levels", "6")
    assert result.exit_code == 1
    assert result.output.count("answered 500") == 1 and "Giving up" in result.output
    assert len(painter.pictures()) < 100


def test_tiles_that_may_not_be_kept_count_as_failed(command, painter):
    painter.headers = {"Cache-Control": "no-store"}
    result = command(painter.xyz(), "seed", "roads", "--levels", "0")
    assert result.exit_code == 1 and "set `ttl`" in result.output


def test_tiles_that_the_store_lost_count_as_failed(command, painter, monkeypatch):
    monkeypatch.setattr(DiskStore, "put", lambda *_: None)
    result = command(painter.wms(), "seed", "roads", "--levels", "1")
    assert result.exit_code == 1 and "0 made, 0 already fresh, 4 failed" in result.output


def test_seed_refuses_an_unwritable_folder(command, painter, tmp_path):
    (tmp_path / "cache").touch()
    result = command(painter.wms(), "seed", "roads", "--levels", "0")
    assert result.exit_code == 1 and "Cannot write to" in result.output
    assert painter.requests() == []


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("road --levels 0", "The nearest is 'roads'"),
        ("roads --levels 3-99", "expected levels from 0 to"),
        ("roads --levels 0 --grid Nope", "WebMercatorQuad"),
        ("roads --levels 0 --bbox 1,2,3", "--bbox"),
        ("roads --levels 0 --bbox 1,2,3,4 --bbox-crs EPSG:1", "--bbox-crs"),
        ("roads --levels 0 --style dusk", "night"),
        ("roads --levels 0 --format mvt", "--format"),
        ("radar --levels 0 --datetime soon", "datetime"),
    ],
)
def test_seed_names_what_is_wrong(command, painter, arguments, said):
    painter.layers.append("radar")
    result = command(painter.wms(), "seed", *arguments.split())
    assert result.exit_code and said in result.output


@pytest.mark.parametrize("store", ["disk", "redis"])
def test_a_seed_that_does_not_fit(command, painter, request, store):
    settings = painter.wms() | {"cache": {"max_size": "200KB"}}
    if store == "redis":
        settings["cache"] = {"redis": (url := request.getfixturevalue("redis_server").url)}
        with redis.Redis.from_url(url) as connection:
            room = connection.info()["used_memory"] + 300_000
            connection.config_set("maxmemory", room, "maxmemory-policy", "allkeys-lru")
    result = command(settings, "seed", "roads", "--levels", "0-4")
    assert (
        result.exit_code == 1 and ("max_size" if store == "disk" else "maxmemory") in result.output
    )


@pytest.mark.parametrize("name", ["png", "webp"])
def test_a_seed_of_absent_tiles(command, painter, name):
    painter.answer = lambda request: None if request.path == "/2/0/0.png" else Reply(status=404)
    seed = painter.xyz(), "seed", "roads", "--format", name, "--levels"
    for _ in range(2):
        result = command(*seed, "0-1")
        assert result.exit_code == 1 and "All are absent" in result.output
    result = command(*seed, "2")
    assert result.exit_code == 0 and "15 of them are absent" in result.output


@pytest.fixture
def slept(monkeypatch, skip_time):
    """The seconds that `seed` sleeps, which pass at once."""
    pauses = []

    def sleep(seconds):
        pauses.append(seconds)
        skip_time(seconds)

    clock = SimpleNamespace(monotonic=lambda: time.time(), sleep=sleep)
    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr(dispatching, "time", clock)
    monkeypatch.setattr(dispatching, "_LOOK_SECONDS", 300)
    return pauses


def test_a_seed_waits_out_a_pause_even_with_old_tiles_at_hand(command, painter, skip_time, slept):
    seed = painter.xyz(ttl=600, stale_while_revalidate="1d"), "seed", "roads", "--levels", "0-1"
    command(*seed)
    skip_time(601)
    pause = Reply(status=429, headers={"Retry-After": 30})
    painter.answer = lambda request: pause if len(painter.pictures()) in (6, 9) else None
    result = command(*seed, "--parallel", "1")
    assert result.exit_code == 0 and "Waiting 30 s" in result.output and "5 made" in result.output
    assert len(painter.pictures()) == 12 and list(map(round, slept)) == [30, 30]


def test_a_seed_gives_up_on_endless_pauses(command, painter, slept):
    painter.answer = lambda request: Reply(status=429)
    result = command(painter.xyz(), "seed", "roads", "--levels", "3", "--parallel", "1")
    assert result.exit_code == 1 and len(slept) == 10


def test_a_seed_waits_for_capabilities_too(command, painter):
    pause = Reply(status=429, headers={"Retry-After": 1})
    painter.respond = lambda request: painter.usual(request) if painter.requests()[1:] else pause
    result = command(painter.wms(), "seed", "roads", "--levels", "0")
    assert result.exit_code == 0 and "1 made" in result.output
