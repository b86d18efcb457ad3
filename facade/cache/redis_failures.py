"""Redis's failures, in words of our own, as its messages may hold its address."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import redis
from redis.exceptions import OutOfMemoryError

from facade.errors import StoreError, StoreFull


def unsupported(reply: object) -> str | None:
    """What to say if the reply shows a kind of server that we cannot use."""
    if not isinstance(reply, redis.ResponseError):
        return None
    said = f"{type(reply).__name__} {reply}".lower()
    if re.search("^cluster|cluster ?(down|mode)|crossslot|same slot", said):
        return "it is a node of a Redis Cluster, which is not supported; use one primary"
    if re.search("unknown command .(del|select).", said):
        return "it is a Sentinel, which is not supported; use an address that leads to the primary"
    return None


def cause_of(error: redis.RedisError) -> str:
    if isinstance(error, redis.ReadOnlyError):
        return "it is a read-only replica"
    return unsupported(error) or type(error).__name__


def store_error(error: redis.RedisError) -> StoreError:
    kind = StoreFull if isinstance(error, OutOfMemoryError) else StoreError
    return kind(f"Redis is not usable ({cause_of(error)}).")


@contextmanager
def reported() -> Iterator[None]:
    """Raises Redis's errors as StoreError."""
    try:
        yield
    except redis.RedisError as error:
        raise store_error(error) from None
