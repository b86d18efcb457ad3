"""Who asks the old service for what, counted in memory that does not grow with the logs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar
from urllib.parse import unquote, urlencode

from facade.config import Settings
from facade.config.legacy import MAPPROXY_TMS
from facade.cutover.access_logs import LoggedRequest
from facade.cutover.legacy_requests import (
    LAYER,
    TILES,
    TMS,
    WMS,
    WMTS,
    LegacyRequest,
    apart_from_layers,
)
from facade.geo.automatic import is_automatic
from facade.geo.crs import find_crs
from facade.web.formats import picture_format
from facade.web.kvp import Kvp
from facade.web.migration.translation import NEVER_FORWARDED, TRANSLATED
from facade.web.old_paths import SERVED_BY, OldPaths
from facade.web.wmts.parameters import tile_format

OTHERS, NO_FORM = "(others)", "no_ogc_api_form"
TOPICS = ("addresses", "operations", "layers", "formats", "crs", NO_FORM)
MOST_CLIENTS, MOST_ROWS = 10_000, 100_000
_PROTOCOLS = {MAPPROXY_TMS: TMS, "wmts": WMTS}
K = TypeVar("K")


class Use(NamedTuple):
    """What is shown of a kind of request, by topic. Only the layers are counted apart."""

    addresses: tuple[str, ...]
    operations: tuple[str, ...]
    formats: tuple[str, ...]
    crs: tuple[str, ...]
    no_ogc_api_form: tuple[str, ...]


@dataclass(slots=True)
class Count:
    """Some requests: how many, how many of them failed, and the time of the latest."""

    requests: int = 0
    failed: int = 0
    last: datetime | None = None

    def add(self, requests: int, failed: int, last: datetime | None) -> None:
        self.requests += requests
        self.failed += failed
        if last and not (self.last and self.last >= last):
            self.last = last


def _join(counts: dict[K, Count], more: Iterable[tuple[K, Count]]) -> dict[K, Count]:
    for key, count in more:
        if known := counts.get(key):
            known.add(count.requests, count.failed, count.last)
        else:
            counts[key] = Count(count.requests, count.failed, count.last)
    return counts


def _busiest_first(counts: dict[K, Count]) -> list[tuple[K, Count]]:
    return sorted(counts.items(), key=lambda row: -row[1].requests)


@dataclass(slots=True)
class ClientUsage:
    """One client's requests."""

    total: Count = field(default_factory=Count)
    uses: dict[Use, Count] = field(default_factory=dict)
    layers: dict[str, Count] = field(default_factory=dict)

    @property
    def without_form(self) -> int:
        """How many have no OGC API form."""
        return sum(count.requests for use, count in self.uses.items() if use.no_ogc_api_form)

    def of(self, topic: str) -> list[tuple[str, Count]]:
        """The names under a topic, the most asked for first."""
        named = ((name, c) for use, c in self.uses.items() for name in getattr(use, topic))
        counts = self.layers if topic == "layers" else _join({}, named)
        return _busiest_first(dict(sorted(counts.items())))

    def shorten(self, most: int) -> None:
        """Count all but the `most` commonest uses, and layers, as `OTHERS`."""
        uses, layers, others = _busiest_first(self.uses), _busiest_first(self.layers), (OTHERS,)
        rest = (
            (Use(others, others, others, others, others * bool(use.no_ogc_api_form)), count)
            for use, count in uses[most:]
        )
        self.uses = _join(dict(uses[:most]), rest)
        self.layers = _join(dict(layers[:most]), ((OTHERS, count) for _, count in layers[most:]))


class Usage:
    """The legacy requests among some logged ones, by client.

    Past `MOST_CLIENTS` or `MOST_ROWS`, the rarest are counted together as `OTHERS`.
    """

    def __init__(self, logged: Iterable[LoggedRequest], settings: Settings | None) -> None:
        self.clients: dict[str, ClientUsage] = {}
        self.other_requests = self._rows = 0
        paths = settings.legacy.paths if settings else None
        self._paths = OldPaths(paths) if paths else None
        forwarded = settings.forwarded_parameters if settings else frozenset()
        use_of = lru_cache(4096)(partial(_use, forwarded))
        for each in logged:
            kind, layers = self._kind(each)
            if kind is None or each.method == "OPTIONS":
                self.other_requests += 1
            else:
                self._count(each, use_of(kind), layers)

    def ranked(self) -> list[tuple[str, ClientUsage]]:
        """The clients, the busiest first."""
        return sorted(self.clients.items(), key=lambda each: -each[1].total.requests)

    def _kind(self, logged: LoggedRequest) -> tuple[LegacyRequest | None, tuple[str, ...]]:
        if not (self._paths or logged.served_as):
            return apart_from_layers(logged.target)
        path, _, query = logged.target.partition("?")
        old = self._paths.match(unquote(path), query) if self._paths else None
        if old and old.is_tile:
            served_as, address = urlencode(old.get_tile), old.entry.template
            service: str = old.entry.served.service or ""
        elif logged.served_as:
            guessed, _ = apart_from_layers(logged.target)
            served_as, address = (
                f"{query}&{logged.served_as}",
                guessed.endpoint if guessed else path,
            )
            service = Kvp(logged.served_as).get(SERVED_BY)
        else:
            return apart_from_layers(logged.target)
        kind, layers = apart_from_layers(f"/?{served_as}")
        protocol = _PROTOCOLS.get(service, TILES)
        return kind and kind._replace(protocol=protocol, endpoint=address[:400]), layers

    def _count(self, logged: LoggedRequest, use: Use, layers: tuple[str, ...]) -> None:
        if (client := self.clients.get(logged.client)) is None:
            client = self.clients[logged.client] = ClientUsage()
        failed, time = int((logged.status or 0) >= 400), logged.time
        client.total.add(1, failed, time)
        if known := client.uses.get(use):
            known.add(1, failed, time)
        else:
            client.uses[use], self._rows = Count(1, failed, time), self._rows + 1
        for layer in set(layers) if layers[1:] else layers:
            if known := client.layers.get(layer):
                known.add(1, failed, time)
            else:
                client.layers[layer], self._rows = Count(1, failed, time), self._rows + 1
        if self._rows > MOST_ROWS or len(self.clients) > MOST_CLIENTS:
            self._make_room()

    def _make_room(self) -> None:
        if len(self.clients) > MOST_CLIENTS:
            others = self.clients.pop(OTHERS, None) or ClientUsage()
            ranked = self.ranked()
            self.clients = dict(ranked[: MOST_CLIENTS // 2]) | {OTHERS: others}
            for _, client in ranked[MOST_CLIENTS // 2 :]:
                others.total.add(client.total.requests, client.total.failed, client.total.last)
                _join(others.uses, client.uses.items())
                _join(others.layers, client.layers.items())
        # The longest lists go first, as a rare client matters more than a busy one's rare layer.
        sizes = [len(rows) for each in self.clients.values() for rows in (each.uses, each.layers)]
        most = max(sizes)
        while most > 1 and sum(min(size, most) for size in sizes) > MOST_ROWS * 2 // 3:
            most //= 2
        for client in self.clients.values():
            if max(len(client.uses), len(client.layers)) > most:
                client.shorten(most)
        self._rows = sum(len(each.uses) + len(each.layers) for each in self.clients.values())


def _use(forwarded: frozenset[str], kind: LegacyRequest) -> Use:
    start, has_layer, _ = kind.endpoint.partition(LAYER)
    address = f"{start}..." if has_layer and kind.protocol != TILES else kind.endpoint
    named = address, f"{kind.protocol} {kind.operation}", kind.format, kind.crs
    addresses, operations, formats, crs = ((name,) * bool(name) for name in named)
    return Use(addresses, operations, formats, crs, tuple(_without_form(kind, forwarded)))


def _without_form(kind: LegacyRequest, forwarded: frozenset[str]) -> Iterator[str]:
    """What the OGC API cannot be asked for in a request of this kind."""
    if kind.operation.lower() not in TRANSLATED:
        if not kind.operation.startswith("("):
            yield f"the operation {kind.operation}"
        return
    if kind.operation == "GetCapabilities":
        return
    if kind.format and kind.operation != "GetFeatureInfo":
        try:
            (picture_format if kind.protocol == WMS else tile_format)(kind.format)
        except ValueError:
            yield f"the format {kind.format}"
    if kind.protocol == WMS and kind.crs and not _is_in_the_api(kind.crs):
        yield f"the CRS {kind.crs}"
    for name in kind.changers:
        if name in NEVER_FORWARDED or kind.operation == "GetLegendGraphic":
            yield name.upper() + " in a legend" * (kind.operation == "GetLegendGraphic")
        elif name not in forwarded:
            yield f"{name.upper()} without forward_params"
    yield from (f"a list in {name.upper()}" for name in kind.listed)


@lru_cache(1024)
def _is_in_the_api(crs: str) -> bool:
    try:
        return crs.endswith(":42001") if is_automatic(crs) else bool(find_crs(crs))
    except ValueError:
        return False
