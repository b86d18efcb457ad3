"""Opening the store that the settings choose."""

from importlib.util import find_spec

from facade.cache.disk import DiskStore
from facade.cache.store import Store
from facade.config import CacheSettings
from facade.errors import ConfigError


def open_store(settings: CacheSettings) -> Store:
    """The store that the settings choose. Raises ConfigError."""
    if settings.redis is None:
        return DiskStore(settings.dir, settings.max_size)
    if find_spec("redis") is None:
        raise ConfigError("cache.redis: needs the `redis` extra: pip install '.[redis]'")
    from facade.cache.redis_store import RedisStore

    try:
        return RedisStore(settings.redis)
    except (TypeError, ValueError):
        raise ConfigError("cache.redis: not a valid Redis URL") from None
