"""Opening the store that the settings choose, and the cache over it."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from facade.cache.default_folder import room_for
from facade.cache.disk import DiskStore
from facade.cache.entry import FORMAT_VERSION, digest_of
from facade.cache.store import Store
from facade.cache.tiered import Cache
from facade.config import CacheSettings
from facade.config.loading import require_extra
from facade.errors import ConfigError

if TYPE_CHECKING:
    from facade.cache.redis_store import RedisStore
    from facade.cache.s3.store import S3Store


def open_cache(settings: CacheSettings, memory_size: int, *, is_seeding: bool = False) -> Cache:
    """One process's cache over the store that the settings choose. Raises ConfigError."""
    if settings.redis:
        redis = _redis_store(settings.redis)
        from facade.cache.redis_store import RedisCache

        folder = _folder_for(settings, "redis", redis.address)
        return RedisCache(redis, memory_size, DiskStore(folder, settings.max_size))
    if settings.s3 is None:
        return Cache(open_store(settings), memory_size)
    store = _s3_store(settings.s3, settings.s3_endpoint)
    from facade.cache.s3.tiered import BucketCache

    former = DiskStore(settings.dir, settings.max_size)
    return BucketCache(store, memory_size, open_front(settings), former, seeds=is_seeding)


def open_store(settings: CacheSettings) -> Store:
    """The store that the settings choose. Raises ConfigError, also for a Redis of no use."""
    if settings.s3:
        return _s3_store(settings.s3, settings.s3_endpoint)
    if settings.redis:
        (store := _redis_store(settings.redis)).require_one_server()
        return store
    return DiskStore(settings.dir, settings.max_size, partial(room_for, settings))


def open_front(settings: CacheSettings) -> DiskStore:
    return DiskStore(front_folder(settings), settings.max_size)


def front_folder(settings: CacheSettings) -> Path:
    """The folder for the tiles in front of this bucket, and of no other."""
    return _folder_for(settings, "s3", settings.s3 or "", settings.s3_endpoint or "")


def _folder_for(settings: CacheSettings, kind: str, *address: str) -> Path:
    return settings.dir / f"{kind}-v{FORMAT_VERSION}" / digest_of(*address)[:16]


def _s3_store(url: str, endpoint: str | None) -> "S3Store":
    require_extra("cache.s3", "s3", "obstore", "botocore")
    from facade.cache.s3.store import S3Store

    return S3Store(url, endpoint)


def _redis_store(url: str) -> "RedisStore":
    require_extra("cache.redis", "redis", "redis")
    from facade.cache.redis_store import RedisStore

    try:
        return RedisStore(url)
    except (TypeError, ValueError):
        raise ConfigError("cache.redis: not a valid Redis URL") from None
