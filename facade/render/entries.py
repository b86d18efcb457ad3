"""Cache entries: from a backend's reply, from other entries, and renewed after a 304."""

import time
from collections.abc import Sequence
from dataclasses import replace

from facade.backends.http.freshness import Freshness
from facade.backends.http.replies import Payload
from facade.cache.entry import CacheEntry
from facade.model.times import time_span
from facade.render.request import CacheResult, Picture
from facade.render.selection import LayerSelection, time_of

# Seconds of freshness where neither the settings nor the backend say.
TILE_TTL, MAP_TTL = 3600, 60


def as_entry(payload: Payload, layers: Sequence[LayerSelection], default_ttl: int) -> CacheEntry:
    """A backend's payload as a cache entry, fresh for as long as `ttl` or the backend says."""
    freshness, now = _in_force(payload.freshness or Freshness(), layers, default_ttl), time.time()
    return CacheEntry(
        payload.body,
        payload.media_type,
        made=now,
        expires=now + (freshness.lifetime or 0),
        storable=freshness.storable,
        time_drawn=_time_drawn(payload, layers),
        private=freshness.private,
        must_revalidate=freshness.must_revalidate,
        grace=freshness.stale_while_revalidate,
        validators=payload.validators,
        absent=not payload.body,
    )


def renewed_entry(
    expired: CacheEntry, stated: Freshness | None, layers: Sequence[LayerSelection]
) -> CacheEntry:
    """The entry after a 304, which may give it a new lifetime but lifts no restriction."""
    stated = stated or Freshness()
    freshness = Freshness(
        expired.expires - expired.made if stated.lifetime is None else stated.lifetime,
        stated.storable,
        stated.private or expired.private,
        stated.must_revalidate or expired.must_revalidate,
        stated.stale_while_revalidate or expired.grace,
    )
    payload = Payload(expired.body, expired.media_type, freshness, expired.validators)
    entry = as_entry(payload, layers, TILE_TTL)
    return replace(entry, time_drawn=expired.time_drawn, absent=expired.absent)


def derived_entry(body: bytes, media_type: str, parts: Sequence[CacheEntry]) -> CacheEntry:
    """An entry that was made of others, and so is no fresher and no more public than any."""
    now = time.time()
    return CacheEntry(
        body,
        media_type,
        made=now,
        expires=min((part.expires for part in parts), default=now + MAP_TTL),
        storable=all(part.storable for part in parts),
        stale=next((part.stale for part in parts if part.stale), ""),
        time_drawn=time_span(part.time_drawn for part in parts),
        private=any(part.private for part in parts),
        must_revalidate=any(part.must_revalidate for part in parts),
        grace=min((part.grace for part in parts), default=0),
        absent=all(part.absent for part in parts),
    )


def derived_picture(body: bytes, media_type: str, parts: Sequence[Picture]) -> Picture:
    """A picture that was made of others. It is a hit only if each of them is one."""
    results = {part.cache for part in parts}
    result: CacheResult = "hit" if results == {"hit"} else "miss" if "miss" in results else "bypass"
    return Picture(derived_entry(body, media_type, [part.entry for part in parts]), result)


def _in_force(stated: Freshness, layers: Sequence[LayerSelection], default_ttl: int) -> Freshness:
    """The backend's rules, as far as `ttl` leaves them."""
    lifetime = default_ttl if stated.lifetime is None else stated.lifetime
    ttls = [layer.collection.ttl for layer in layers]
    lifetime = min(lifetime if ttl is None else ttl for ttl in ttls)
    if None in ttls:
        return Freshness(lifetime, *stated[1:])
    return Freshness(lifetime, stale_while_revalidate=stated.stale_while_revalidate)


def _time_drawn(payload: Payload, layers: Sequence[LayerSelection]) -> str:
    """The time of a picture, where its request or its key does not tell it."""
    if not payload.times:
        return time_of(layers) if any(layer.has_unkeyed_time for layer in layers) else ""
    # The server names only the times that it chose: the layers that it was told one for drew that.
    told = [layer for layer in layers if layer.is_told_its_time] if len(layers) > 1 else []
    return time_span([*payload.times, time_of(told)])
