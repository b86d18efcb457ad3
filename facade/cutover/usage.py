"""Who asks the old service for what, counted in memory that does not grow with the logs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from urllib.parse import unquote, urlencode

from facade.config import Settings
from facade.cutover.access_logs import LoggedRequest
from facade.cutover.legacy_requests import TILES, WMS, LegacyRequest, legacy_request
from facade.geo.automatic import is_automatic
from facade.geo.crs import find_crs
from facade.web.formats import picture_format
from facade.web.migration.translation import NEVER_FORWARDED, TRANSLATED
from facade.web.old_paths import OldPaths
from facade.web.wmts.parameters import tile_format

OTHERS, NO_FORM = "(others)", "no_ogc_api_form"
TOPICS = ("addresses", "operations", "layers", "formats", "crs", NO_FORM)
MOST_CLIENTS, MOST_ROWS = 10_000, 150_000
_MOST_KINDS = 5000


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

    def join(self, other: "Count") -> None:
        self.add(other.requests, other.failed, other.last)


@dataclass(slots=True)
class ClientUsage:
    """One client's requests: all, those with no OGC API form, and by topic and name."""

    total: Count = field(default_factory=Count)
    without_form: int = 0
    rows: dict[tuple[str, str], Count] = field(default_factory=dict)

    def count(self, row: tuple[str, str], more: Count) -> None:
        if known := self.rows.get(row):
            known.add(more.requests, more.failed, more.last)
        else:
            self.rows[row] = Count(more.requests, more.failed, more.last)

    def of(self, topic: str) -> list[tuple[str, Count]]:
        """The names under a topic, the most asked for first."""
        found = [(name, count) for (its, name), count in self.rows.items() if its == topic]
        return sorted(found, key=lambda row: (-row[1].requests, row[0]))


class Usage:
    """The legacy requests among some logged ones, by client.

    Past `MOST_CLIENTS` or `MOST_ROWS`, the rarest are counted together as `OTHERS`.
    """

    def __init__(self, logged: Iterable[LoggedRequest], settings: Settings | None) -> None:
        self.clients: dict[str, ClientUsage] = {}
        self.other_requests = 0
        self._forwarded = settings.forwarded_parameters if settings else frozenset()
        self._paths = (
            OldPaths(settings.legacy.paths) if settings and settings.legacy.paths else None
        )
        kinds: dict[tuple[str, LegacyRequest], Count] = {}
        for each in logged:
            if each.method == "OPTIONS" or not (kind := self._kind(each)):
                self.other_requests += 1
                continue
            count = kinds.get(key := (each.client, kind)) or kinds.setdefault(key, Count())
            count.add(1, (each.status or 0) >= 400, each.time)
            if len(kinds) >= _MOST_KINDS:
                self._take(kinds)
        self._take(kinds)

    def ranked(self) -> list[tuple[str, ClientUsage]]:
        """The clients, the busiest first."""
        return sorted(self.clients.items(), key=lambda each: (-each[1].total.requests, each[0]))

    def _kind(self, logged: LoggedRequest) -> LegacyRequest | None:
        if not (self._paths or logged.served_as):
            return legacy_request(logged.target)
        path, _, query = logged.target.partition("?")
        old = self._paths and self._paths.match(unquote(path), query)
        is_tile = old and not old.entry.served.service
        if not (served_as := urlencode(old.get_tile) if old and is_tile else logged.served_as):
            return legacy_request(logged.target)
        if not (kind := legacy_request(f"/?{served_as}" + f"&{query}" * (not old))):
            return None
        guessed = None if old else legacy_request(logged.target)
        address = old.entry.template if old else guessed.endpoint if guessed else path[:200]
        return kind._replace(protocol=TILES, endpoint=address)

    def _take(self, kinds: dict[tuple[str, LegacyRequest], Count]) -> None:
        for (name, kind), count in kinds.items():
            client = self.clients.get(name) or self.clients.setdefault(name, ClientUsage())
            lacking = list(_without_form(kind, self._forwarded))
            client.total.join(count)
            client.without_form += count.requests * bool(lacking)
            rows = {("layers", layer) for layer in kind.layers} | {(NO_FORM, n) for n in lacking}
            rows |= {("addresses", _address(kind)), ("formats", kind.format), ("crs", kind.crs)}
            for row in (*rows, ("operations", f"{kind.protocol} {kind.operation}")):
                if row[1]:
                    client.count(row, count)
        kinds.clear()
        if len(self.clients) > MOST_CLIENTS:
            self._fold_clients()
        if sum(len(client.rows) for client in self.clients.values()) > MOST_ROWS:
            self._fold_rows()

    def _fold_clients(self) -> None:
        others = self.clients.pop(OTHERS, None) or ClientUsage()
        for name, client in self.ranked()[MOST_CLIENTS // 2 :]:
            others.total.join(self.clients.pop(name).total)
            others.without_form += client.without_form
            for row, count in client.rows.items():
                others.count(row, count)
        self.clients[OTHERS] = others

    def _fold_rows(self) -> None:
        """Shorten the longest lists, as a rare client matters more than a busy one's rare layer."""
        sizes, most = [len(client.rows) for client in self.clients.values()], MOST_ROWS // 4
        while most > 1 and sum(min(size, most) for size in sizes) > MOST_ROWS // 2:
            most //= 2
        for client in (each for each in self.clients.values() if len(each.rows) > most):
            ranked = sorted(client.rows.items(), key=lambda row: -row[1].requests)
            client.rows = dict(ranked[:most])
            for (topic, _), count in ranked[most:]:
                client.count((topic, OTHERS), count)


def _address(kind: LegacyRequest) -> str:
    """The service's address: a RESTful path without what follows the layer."""
    is_restful = kind.protocol != TILES and kind.layers and "{z}" in kind.endpoint
    return (
        kind.endpoint.partition(f"/{kind.layers[0]}")[0] + "/..." if is_restful else kind.endpoint
    )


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
