"""Purge records, and finding whether any covers a tile."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from facade.cache.entry import TileSite
from facade.geo.box import Box

TICK = 1e-6  # The least time between two records.
_EVERYWHERE = Box(-1000, -1000, 1000, 1000)
_BRANCHES, _NEIGHBOURS = 4, 8
_REFRESHED = ",refreshed "  # No collection id holds a comma.


class Purge(NamedTuple):
    """A record: each tile that it covers, and whose making began before its `time`, is gone.

    None stands for every collection, place or grid, and no `levels` for all. `area` is in degrees,
    and each item of `levels` is a range with both its ends.
    """

    collection: str | None = None
    area: Box | None = None
    grid: str | None = None
    levels: tuple[tuple[int, int], ...] = ()
    time: float = 0

    @property
    def is_whole(self) -> bool:
        return not (self.area or self.grid or self.levels)

    @property
    def as_refresh(self) -> "Purge":
        """The record that takes no tile away, but says that the store may have newer ones.

        It names no real collection, so a release that does not know it passes over it.
        """
        return self._replace(collection=f"{_REFRESHED}{self.collection}")

    def covers_level(self, site: TileSite) -> bool:
        return not site.levels or any(
            self.grid in (None, grid)
            and (not self.levels or any(low <= level <= high for low, high in self.levels))
            for grid, level in site.levels
        )


def refresh_site(site: TileSite) -> TileSite:
    """What the record of a refresh knows a tile by."""
    return TileSite(_as_refreshed(site.collections), site.levels, site.areas)


@lru_cache(maxsize=1024)
def _as_refreshed(ids: frozenset[str]) -> frozenset[str]:
    return frozenset(_REFRESHED + each for each in ids)


class _Node(NamedTuple):
    """A box around records, with the newest of their times. A leaf has its one record."""

    newest: float
    west: float
    south: float
    east: float
    north: float
    children: Sequence["_Node"]
    purge: Purge | None = None


class PurgeIndex:
    """Records by collection and place. One thread adds to it, while others ask."""

    def __init__(self) -> None:
        self._whole: dict[str | None, float] = {}
        # Trees of falling size, so that a new record rebuilds only a small one.
        self._trees: dict[str, list[tuple[_Node, list[Purge]]]] = {}

    def add(self, purges: Iterable[Purge]) -> None:
        partial = defaultdict(list)
        for purge in purges:
            if purge.is_whole or purge.collection is None:
                self._whole[purge.collection] = max(
                    purge.time, self._whole.get(purge.collection, 0)
                )
            else:
                partial[purge.collection].append(purge)
        for collection, newer in partial.items():
            trees = list(self._trees.get(collection, ()))
            while trees and len(trees[-1][1]) <= _BRANCHES * len(newer):
                newer = trees.pop()[1] + newer
            newer = _distinct(newer)
            self._trees[collection] = [*trees, (_tree(list(map(_leaf, newer))), newer)]

    def covers(self, site: TileSite, after: float) -> bool:
        """Whether a record that is newer than `after` covers the tile."""
        if self._whole.get(None, 0) > after:
            return True
        roots = []
        for collection in site.collections:
            if self._whole.get(collection, 0) > after:
                return True
            if trees := self._trees.get(collection):
                roots += [root for root, _ in trees if root.newest > after]
        for west, south, east, north in site.areas() if roots else ():
            pending: list[Sequence[_Node]] = [roots]
            while pending:
                for newest, left, low, right, high, children, purge in pending.pop():
                    if left <= east and west <= right and low <= north and south <= high:
                        if newest > after and purge and purge.covers_level(site):
                            return True
                        if newest > after and children:
                            pending.append(children)
        return False

    def includes(self, purge: Purge) -> bool:
        """Whether it has this record, or what `condensed` may make of it."""
        if max(self._whole.get(None, 0), self._whole.get(purge.collection, 0)) >= purge.time:
            return True
        area = purge.area or _EVERYWHERE
        pending = [root for root, _ in self._trees.get(purge.collection or "", ())]
        while pending:
            node = pending.pop()
            if node.newest >= purge.time and Box(*node[1:5]).contains(area):
                if (its := node.purge) and (its.grid, its.levels) == (purge.grid, purge.levels):
                    return True
                pending += node.children
        return False


def forgotten(known: Sequence[Purge], stored: Sequence[Purge]) -> list[Purge]:
    """The records that a store needs, so that it covers all that the known ones do.

    Each is later than all of the store's: whoever has seen those may have made a tile of a purged
    one since, or have found a purged one sound up to that time.
    """
    if not (lost := _beyond(known, stored)):
        return []
    ours, theirs = (max(map(_time_of, purges), default=0) for purges in (known, stored))
    # For the same reason, we need those again that a slow clock has dated before our last.
    lost += [p._replace(time=ours + TICK) for p in _beyond(stored, known) if p.time <= ours]
    return _distinct(purge._replace(time=max(purge.time, theirs + TICK)) for purge in lost)


def _beyond(purges: Iterable[Purge], others: Sequence[Purge]) -> list[Purge]:
    """Those that none of the others includes."""
    if not (unlike := set(purges).difference(others)):
        return []
    (index := PurgeIndex()).add(others)
    return [purge for purge in unlike if not index.includes(purge)]


def condensed(purges: Sequence[Purge], most: int) -> list[Purge]:
    """At most so many records, which cover all that these do.

    The newest stay. Older neighbours become one wider and later record, which costs some tiles
    between them and revives none.
    """
    distinct = _distinct(purges)
    whole = _last_times(purge for purge in distinct if purge.is_whole)
    needed = [
        purge
        for purge in distinct
        if purge.time >= max(whole.get(None, 0), whole.get(purge.collection, 0))
    ]
    if len(needed) <= most:
        return needed
    cut = len(needed) - most * 2 // 3
    alike = defaultdict(list)
    for purge in needed[:cut]:
        alike[purge.collection, purge.grid, purge.levels].append(_leaf(purge))
    merged = [
        _merged([leaf.purge for leaf in near if leaf.purge])
        for leaves in alike.values()
        for near in _neighbourhoods(leaves)
    ]
    if len(merged) > most // 3:
        merged = [Purge(collection, time=t) for collection, t in _last_times(merged).items()]
    if len(merged) > most // 3:
        merged = [Purge(time=needed[cut - 1].time)]
    return merged + needed[cut:]


def _distinct(purges: Iterable[Purge]) -> list[Purge]:
    """From the oldest; of those that differ only in their time, the last."""
    last = {purge[:4]: purge for purge in sorted(purges, key=_time_of)}
    return sorted(last.values(), key=_time_of)


def _time_of(purge: Purge) -> float:
    return purge.time


def _last_times(purges: Iterable[Purge]) -> dict[str | None, float]:
    return {purge.collection: purge.time for purge in sorted(purges, key=_time_of)}


def _merged(alike: Sequence[Purge]) -> Purge:
    areas = [purge.area for purge in alike if purge.area]
    area = reduce(Box.union, areas) if len(areas) == len(alike) else None
    return max(alike, key=_time_of)._replace(area=area)


def _leaf(purge: Purge) -> _Node:
    return _Node(purge.time, *(purge.area or _EVERYWHERE), (), purge)


def _tree(leaves: list[_Node]) -> _Node:
    children = leaves if len(leaves) <= _BRANCHES else list(map(_tree, _split(leaves, _BRANCHES)))
    times, wests, souths, easts, norths, *_ = zip(*children, strict=True)
    return _Node(max(times), min(wests), min(souths), max(easts), max(norths), children)


def _neighbourhoods(leaves: list[_Node]) -> Iterator[list[_Node]]:
    if len(leaves) <= _NEIGHBOURS:
        yield leaves
    else:
        for half in _split(leaves, 2):
            yield from _neighbourhoods(half)


def _split(leaves: list[_Node], parts: int) -> list[list[_Node]]:
    """The leaves in strips across the longer side of their spread."""
    _, wests, souths, *_ = zip(*leaves, strict=True)
    is_wide = max(wests) - min(wests) > max(souths) - min(souths)
    ordered = sorted(leaves, key=(lambda leaf: leaf.west) if is_wide else lambda leaf: leaf.south)
    size = math.ceil(len(ordered) / parts)
    return [ordered[start : start + size] for start in range(0, len(ordered), size)]
