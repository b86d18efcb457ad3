"""Choosing the logged requests to send: one of each kind first, the rarest kinds before others."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest

from facade.cutover.access_logs import LoggedRequest
from facade.cutover.legacy_requests import LegacyRequest, legacy_request
from facade.cutover.replay.vetting import objection

_USUAL_SIZE, _MOST_KINDS, _MOST_CLIENTS, _SPARE_TARGETS = 200, 10_000, 100, 2000
_USUAL_SIDE = 2048
_TELLING = re.compile(r"(?i)[?&](bbox|width|height|transparent|tilematrix)=([^&]*)")
_LEVEL = re.compile(r"(?i)(?:[/:]|%3a)(\d+)/\d+[/_]\d+")


@dataclass(eq=False)
class Kind:
    """The requests that differ only in place and scale, and who sends them.

    `targets` has some of them, each with its scale and its rank in a lasting, random order.
    """

    request: LegacyRequest
    count: int = 0
    clients: set[str] = field(default_factory=set)
    targets: dict[str, tuple[str, int]] = field(default_factory=dict)

    def in_turn(self) -> list[str]:
        """Its targets, with one of each scale before a second of any."""
        taken, turns = Counter[str](), {}
        for target, (scale, rank) in sorted(self.targets.items(), key=lambda item: item[1][1]):
            turns[target] = rank >> 32, taken[scale]
            taken[scale] += 1
        return sorted(turns, key=turns.__getitem__)


class Sample:
    """Up to `size` requests of some logs, in `chosen`. The same logs give the same sample.

    Without a size it has every kind, up to `_MOST_KINDS`. `unsent` counts by reason the requests
    that are never sent.
    """

    def __init__(self, logged: Iterable[LoggedRequest], size: int | None) -> None:
        self._given_size, self._most_kinds = size, max(size or 0, _MOST_KINDS)
        self._kinds: dict[tuple[LegacyRequest, bool, int], Kind] = {}
        self.unsent, self._added = Counter[str](), 0
        for each in logged:
            if not (
                request := legacy_request(each.target) or legacy_request(f"/?{each.served_as}")
            ):
                self.unsent["are not known as those of a map service"] += 1
            elif each.method not in ("GET", "HEAD"):
                self.unsent["are no GET"] += 1
            elif reason := objection(each.target, request):
                self.unsent[reason] += 1
            else:
                self._add(each, request)
        self.chosen, self.kinds = self._choice(), len(self._kinds)

    @property
    def _size(self) -> int:
        return self._given_size or max(_USUAL_SIZE, len(self._kinds))

    def _add(self, logged: LoggedRequest, request: LegacyRequest) -> None:
        values = {name.lower(): value for name, value in _TELLING.findall(logged.target)}
        # A print may be over a limit that the same client's other maps are within.
        key = request, values.get("transparent", "").lower() == "true", _size_class(values)
        if not (kind := self._kinds.get(key)):
            if len(self._kinds) >= self._most_kinds:
                self.unsent[f"are of kinds beyond the first {self._most_kinds}"] += 1
                return
            kind = self._kinds[key] = Kind(request)
        kind.count += 1
        if logged.client not in kind.clients:
            kind.clients.add(logged.client if len(kind.clients) < _MOST_CLIENTS else "(others)")
        # What failed then is likely to fail on both now, which proves nothing.
        rank = ((logged.status or 0) >= 400) << 32 | zlib.crc32(ascii(logged.target).encode())
        kind.targets[logged.target] = _scale(logged.target, values), rank
        self._added += 1
        if self._added > len(self._kinds) + self._size + _SPARE_TARGETS:
            self._forget()

    def _forget(self) -> None:
        """Keep only the targets that can still be chosen."""
        chosen = {target for target, _ in self._choice()}
        for kind in self._kinds.values():
            kept = chosen.intersection(kind.targets) or kind.in_turn()[:1]
            kind.targets = {t: place for t, place in kind.targets.items() if t in kept}
        self._added = 0

    def _choice(self) -> list[tuple[str, Kind]]:
        kinds = sorted(self._kinds.values(), key=lambda kind: kind.count)
        turns = zip_longest(*([(target, kind) for target in kind.in_turn()] for kind in kinds))
        return list(islice(filter(None, chain.from_iterable(turns)), self._size))


def _size_class(values: dict[str, str]) -> int:
    with suppress(ValueError, KeyError, OverflowError):
        side = max(float(values["width"]), float(values["height"]))
        return max(0, math.ceil(math.log2(side / _USUAL_SIDE)))
    return 0


def _scale(target: str, values: dict[str, str]) -> str:
    """A tile's level, or a map's resolution as a power of two."""
    with suppress(ValueError, KeyError, ArithmeticError):
        low, _, high, _ = map(float, re.split("(?i),|%2c", values["bbox"]))
        return str(round(math.log2((high - low) / float(values["width"]))))
    return values.get("tilematrix") or (level[1] if (level := _LEVEL.search(target)) else "")
