"""`seed`."""

import json
import re
import time
from types import SimpleNamespace

import pytest
import redis

from facade.bulk import dispatching, pacing, tile_selection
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
        ("x* --levels 0", "No collection matches 'x*'"),
        ("roads rivers --levels 0 --style dusk", "roads: Collection roads has no style"),
        ("r* --levels 0 --style dusk", "No collection is left"),
        ("roads --levels 0 --duration soon", "such as 90s"),
        ("roads --levels 0 --duration -1", "such as 90s"),
        ("roads --levels 0 --duration nan", "such as 90s"),
        ("roads --levels 0 --sample 5", "needs --dry-run"),
        ("roads --levels 0 --processes 2 --scheduler tcp://127.0.0.1:1", "either"),
        ("roads --levels 0 --scheduler tcp://127.0.0.1:1", "a store that is shared"),
        ("roads --levels 0 --refresh 2999-01-01", "in the future"),
        ("roads --levels 0 --refresh 20260101", "or a date such as"),
        ("roads --levels 0 --refresh 2026", "or a date such as"),
        ("roads --levels 0 --refresh 2026-13-01", "or a date such as"),
        ("roads --levels 0 --refresh 1M", "or a date such as"),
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
    assert "1 failed.\nGiving up, with 63 tiles to go" in result.output


def test_a_seed_waits_for_capabilities_too(command, painter):
    pause = Reply(status=429, headers={"Retry-After": 1})
    painter.respond = lambda request: painter.usual(request) if painter.requests()[1:] else pause
    result = command(painter.wms(), "seed", "roads", "--levels", "0")
    assert result.exit_code == 0 and "1 made" in result.output


def test_several_collections_and_globs(command, painter):
    painter.layers = ["roads", "rivers", "radar", "parks", "secret"]
    settings = painter.wms(layers={"secret": {"hidden": True}, "radar": {"extent": [1, 1, 2, 2]}})
    result = command(settings, "seed", "parks", "r*", "roads", "--levels", "1", "--bbox=-9,1,-1,9")
    assert result.exit_code == 0 and "radar is left out: The collection has no" in result.stderr
    lines = [f"{name}: 1 made, 0 already fresh, 0 failed." for name in ("parks", "roads", "rivers")]
    assert result.stdout.splitlines() == [*lines, "3 made, 0 already fresh, 0 failed."]
    counted = command(settings, "seed", "*", "--levels", "0", "--dry-run")
    assert [row[0] for row in rows_of(counted)[1:]] == ["roads", "rivers", "radar", "parks", "All"]
    assert len(painter.pictures()) == 3


def test_one_collection_that_fails_does_not_stop_the_others(command, painter):
    painter.answer = lambda request: request.query["LAYERS"] == "roads" and Reply(status=400)
    result = command(painter.wms(metatile=1), "seed", "roads", "rivers", "--levels", "3")
    assert result.exit_code == 1 and "rivers: 64 made" in result.output
    failed = 64 - int(re.search(r"Giving up, with (\d+) tiles to go", result.output)[1])
    assert f"64 made, 0 already fresh, {failed} failed" in result.output
    assert len(painter.pictures()) == 64 + failed


def test_a_glob_says_that_a_backend_is_unread(command, painter, standin):
    settings = painter.wms()
    settings["backends"]["b"] = {"wms": standin.url}
    for flags in [], ["--dry-run"]:
        result = command(settings, "seed", "*", "--levels", "0", *flags)
        assert result.exit_code == 1 and "Backend b could not be read" in result.output
    assert len(painter.pictures()) == 2


def test_it_stops_when_its_duration_is_over_and_goes_on_next_time(command, painter):
    seed = painter.xyz(), "seed", "roads", "--levels", "4"
    painter.answer = lambda request: painter.painting(request, delay=0.1)
    first = command(*seed, "--duration", "0.5s")
    made = len(painter.pictures())
    assert first.exit_code == 0 and first.output.splitlines() == [
        f"{made} made, 0 already fresh, 0 failed.",
        f"The --duration is over, with {256 - made} tiles to go. "
        "The same command goes on from here.",
    ]
    painter.answer = lambda request: None
    assert command(*seed).output == f"{256 - made} made, {made} already fresh, 0 failed.\n"


def test_its_duration_also_ends_a_pause(command, painter):
    painter.answer = lambda request: Reply(status=429, headers={"Retry-After": 290})
    result = command(painter.xyz(), "seed", "roads", "--levels", "0", "--duration", "1s")
    assert result.exit_code == 0 and "with 1 tiles to go" in result.output


def test_an_estimated_count_leaves_the_last_line_true(command, painter, tmp_path, monkeypatch):
    monkeypatch.setattr(tile_selection, "COUNTED_EDGE", 10)
    monkeypatch.setattr("facade.geo.clip._SAMPLED_SQUARES", 3)
    ring = [[1, 1], [70, 9], [20, 50], [1, 1]]
    (area := tmp_path / "a.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    seed = painter.xyz(), "seed", "roads", "--levels", "6", "--area", str(area)
    counted, result = command(*seed, "--dry-run"), command(*seed)
    assert "are estimates" in counted.output
    assert int(rows_of(counted)[1][1]) != len(painter.pictures())
    assert result.output == f"{len(painter.pictures())} made, 0 already fresh, 0 failed.\n"


def test_a_sample_estimates_bytes_and_time_and_keeps_nothing(command, painter, tmp_path):
    seed = painter.xyz(), "seed", "roads", "--levels", "8", "--dry-run", "--rate", "100"
    said = command(*seed, "--sample", "5", "--parallel", "8").output
    size = len(painter.painting(painter.pictures()[0]).body) * 4**8
    assert f"About {size / 1e6:.1f} MB (268.4 MB in the cache's folder) and 10 min 55 s" in said
    assert len({request.path for request in painter.pictures()}) == 5
    assert not list(tmp_path.glob("cache/tiles-v1/c-*"))


def test_mixed_tiles_are_those_that_wmts_sends(command, make_client, painter, tmp_path):
    settings = painter.wms(tile_format="mixed")
    assert command(settings, "seed", "roads", "--levels", "1", "--format", "mixed").exit_code == 0
    answer = make_client(with_cache(settings, tmp_path)).get(
        "/wmts/1.0.0/roads/default/WebMercatorQuad/1/0/0.png"
    )
    assert (answer.mimetype, cache_status(answer)) == ("image/jpeg", "hit")
