"""`seed --refresh`, beside a server that keeps running."""

import time
from datetime import UTC, datetime

import pytest

from facade.cache.disk import DiskStore
from facade.cache.purges import Purge
from tests.support.caching import with_cache
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import wait_until

SEED = "seed", "roads", "--levels", "1"
TILE = tile(level=1)
pytestmark = pytest.mark.usefixtures("purges_followed_at_once")
S3 = pytest.param("s3", marks=pytest.mark.xdist_group("s3"))


@pytest.fixture(params=["disk", "redis", S3])
def machines(request, tmp_path):
    """Adds the cache to some settings: for the command's machine, and for the server's."""
    store = {}
    if request.param == "redis":
        store = {"redis": request.getfixturevalue("redis_server").url}
    elif request.param == "s3":
        store = request.getfixturevalue("bucket").cache
    other = tmp_path / "other" if store else tmp_path
    return lambda settings: [with_cache(settings, each, **store) for each in (tmp_path, other)]


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_the_old_tile_is_served_until_the_new_one_is_stored(
    command, make_client, painter, machines, protocol
):
    own, other = machines(getattr(painter, protocol)(ttl="never"))
    command(own, *SEED)
    client, meanwhile = make_client(other), []
    assert colour_of(client.get(TILE)) == RED
    painter.answer = lambda request: Reply(status=500)
    failed = command(own, *SEED, "--refresh", "0s")
    assert failed.exit_code == 1 and "0 made, 0 already fresh, 4 failed" in failed.output
    assert colour_of(client.get(TILE)) == colour_of(make_client(other).get(TILE)) == RED

    painter.colour = GREEN
    painter.answer = lambda request: meanwhile.append(colour_of(client.get(TILE)))
    result = command(own, *SEED, "--refresh", "0s", "--parallel", "1")
    assert result.output == "4 made, 0 already fresh, 0 failed.\n" and meanwhile[0] == RED
    painter.forget_requests()
    wait_until(lambda: colour_of(client.get(TILE)) == GREEN)
    assert painter.pictures() == []


@pytest.mark.xdist_group("s3")
@pytest.mark.parametrize("memory", [0, "10MB"])
def test_a_notice_costs_a_machine_one_reading_of_the_bucket(
    command, make_client, painter, bucket, tmp_path, memory
):
    settings = painter.wms(ttl="never") | {"cache": bucket.cache}
    command(settings, *SEED)
    client = make_client(with_cache(settings, tmp_path / "other", memory=memory))
    client.get(TILE)
    cache, reads = client.application.extensions["facade"].cache, []
    assert command(settings, *SEED, "--refresh", "1h").output.startswith("0 made")
    wait_until(lambda: cache.purges.newest)
    get = cache.store.get
    cache.store.get = lambda key: reads.append(key) or get(key)
    assert [colour_of(client.get(TILE)) for _ in range(3)] == [RED] * 3 and len(reads) == 1


def test_only_what_is_older_is_made_so_that_a_refresh_resumes(command, painter, skip_time):
    settings = painter.xyz(ttl="never")
    command(settings, *SEED)
    skip_time(3600)
    command(settings, "seed", "roads", "--levels", "0")
    since = datetime.fromtimestamp(time.time() - 60, UTC).isoformat()
    both = "seed", "roads", "--levels", "0-1", "--refresh"
    assert command(settings, *both, "2h").output.startswith("0 made, 5 already")
    assert command(settings, *both, "2020-01-01").output.startswith("0 made, 5 already")
    assert command(settings, *both, since).output.startswith("4 made, 1 already")
    assert command(settings, *both, "30m").output.startswith("0 made, 5 already")


def test_a_tile_is_as_old_as_the_stored_tiles_that_it_was_made_of(
    command, make_client, painter, skip_time, tmp_path
):
    settings = painter.xyz(ttl="30d")
    command(settings, *SEED)
    skip_time(3600)
    command(settings, *SEED, "--format", "webp")
    painter.colour = GREEN
    assert command(settings, *SEED, "--format", "webp", "--refresh", "30m").output[:6] == "4 made"
    client = make_client(with_cache(settings, tmp_path))
    assert colour_of(client.get(TILE.replace("png", "webp"))) == GREEN
    assert len(painter.pictures()) == 8


def test_a_notice_takes_no_tile_away_and_revives_none(command, make_client, painter, tmp_path):
    settings = painter.xyz(ttl="never")
    command(settings, *SEED)
    client = make_client(with_cache(settings, tmp_path))
    client.get(TILE)
    purges = client.application.extensions["facade"].cache.purges
    purges.record([Purge("roads").as_refresh])
    painter.colour = GREEN
    assert colour_of(client.get(TILE)) == RED
    purges.record([Purge("roads", levels=((1, 1),)), Purge("roads").as_refresh])
    assert colour_of(client.get(TILE)) == GREEN


def test_an_old_tile_does_not_pass_for_a_new_one_that_was_lost(command, painter, monkeypatch):
    settings = painter.wms(ttl="never") | {"cache": {"memory": 0}}
    command(settings, *SEED)
    monkeypatch.setattr(DiskStore, "put", lambda *_: None)
    result = command(settings, *SEED, "--refresh", "0s")
    assert result.exit_code == 1 and "0 made, 0 already fresh, 4 failed" in result.output


def test_a_backends_tile_is_read_again_whichever_grid_it_was_refreshed_for(
    command, make_client, painter, machines
):
    own, other = machines(painter.xyz(ttl="never"))
    command(own, *SEED)
    client = make_client(other)
    assert colour_of(client.get(TILE)) == RED
    painter.colour = GREEN
    painter.forget_requests()
    command(own, "seed", "roads", "--grid", "WorldCRS84Quad", "--levels", "0", "--refresh", "0s")
    assert "/1/0/0.png" in [request.path for request in painter.pictures()]
    wait_until(lambda: colour_of(client.get(TILE)) == GREEN)
