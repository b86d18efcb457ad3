"""`store`, which runs a test on the disk, on Redis and on S3."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pytest
import redis

from facade.cache import redis_store
from facade.cache.disk import DiskStore
from facade.cache.s3.store import S3Store
from tests.support.s3_server import BUCKET


class SharedStore(NamedTuple):
    """An empty store.

    Facades with `cache` in their settings share it, and nothing else. `open` gives one more
    process's view of it, and `open_briefly` one with short leases. `server` can stop and start.
    """

    name: str
    cache: dict
    open: partial
    lose_journal: Callable[[], object]
    server: Any = None

    @property
    def open_briefly(self):
        return partial(self.open, lease_seconds=1.2) if self.server else self.open


_S3 = pytest.param("s3", marks=pytest.mark.xdist_group("s3"))


@pytest.fixture(params=["disk", "redis", _S3])
def store(request):
    return request.getfixturevalue(f"_{request.param}")


@pytest.fixture(params=["redis", _S3])
def remote_store(request):
    return request.getfixturevalue(f"_{request.param}")


@pytest.fixture
def _disk(tmp_path):
    folder = tmp_path / "shared"
    opener, journal = partial(DiskStore, folder, 1 << 30), folder / "tiles-v1/purges"
    return SharedStore("disk", {"dir": str(folder)}, opener, journal.unlink)


@pytest.fixture
def _redis(redis_server, monkeypatch):
    def lose_journal():
        with redis.Redis.from_url(redis_server.url) as connection:
            assert connection.delete("ogc-facade:v1:purges")

    monkeypatch.setattr(redis_store, "_REST_SECONDS", 0.1)
    opener = partial(redis_store.RedisStore, redis_server.url)
    return SharedStore("Redis", {"redis": redis_server.url}, opener, lose_journal, redis_server)


@pytest.fixture
def _s3(bucket, s3_server):
    def lose_journal():
        s3_server.client.delete_object(Bucket=BUCKET, Key=f"{bucket.prefix}/v1/purges")

    opener = partial(S3Store, bucket.cache["s3"], bucket.url)
    return SharedStore("S3 bucket", bucket.cache, opener, lose_journal, bucket)
