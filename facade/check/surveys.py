"""Which layers are measured, and the run of comparisons for one of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, zip_longest
from typing import NamedTuple

from facade.backends.service import Service
from facade.catalog.backend import Backend
from facade.catalog.building import build_catalog
from facade.catalog.catalog import Catalog
from facade.catalog.collection import LayerCollection
from facade.check.drawing import draw_map, draw_tile
from facade.check.findings import Finding, Topic, Verdict, unmeasured
from facade.check.maps import compare_maps
from facade.check.probe import OutOfRequests, Probe
from facade.check.tiles import compare_tiles
from facade.check.ways import grid_name, map_ways, tile_ways
from facade.config import BackendSettings
from facade.errors import FacadeError, Unavailable
from facade.geo.crs import Crs

MIN_REQUESTS, SURVEY_REQUESTS = 5, 22  # The fewest that are worth a start, and the most.
MAX_LAYERS = 5


class Survey(NamedTuple):
    """One layer, by one protocol; for tiles, in the grid that the backend calls `grid`.

    One that `only_draws` compares nothing, and its map is in `crs` or else in the layer's own. One
    that `is_whole` compares all CRSs and goes on after a fault; any other takes a few, and `crs`.
    """

    kind: str
    layer: str
    grid: str | None = None
    only_draws: bool = False
    is_whole: bool = False
    crs: Crs | None = None


class Outcome(NamedTuple):
    """A survey's findings.

    It is `cut_short` if the requests ran out, or if an error has `stalled` the backend.
    """

    findings: list[Finding]
    cut_short: bool
    stalled: FacadeError | None = None

    @property
    def fault(self) -> Finding | None:
        return next((f for f in self.findings if f.verdict is Verdict.FAULT), None)

    @property
    def has_drawn(self) -> bool:
        return any(finding.verdict is Verdict.DRAWN for finding in self.findings)

    @property
    def trouble(self) -> Finding | None:
        """The fault, or else the first doubt for which settings are worth trying."""
        agreed = {f.topic for f in self.findings if f.verdict is Verdict.AGREES}
        open_topics = {Topic.LEVELS, Topic.SOURCES} - agreed
        doubts = (
            f
            for f in self.findings
            if f.verdict is Verdict.DOUBT
            and (f.topic in open_topics or (f.suspects and f.match.kind == "refused"))
        )
        return self.fault or next(doubts, None)


@dataclass(frozen=True)
class Reading:
    """A backend's services by protocol, or their errors, and a catalog that holds them."""

    settings: BackendSettings
    services: Mapping[str, Service | str]
    catalog: Catalog

    @classmethod
    def of(cls, probe: Probe, settings: BackendSettings) -> "Reading":
        """The probe's backend as it is read with other settings. Raises OutOfRequests."""
        backend = Backend(probe.backend.name, settings, grids=probe.backend.grids)
        backend.client = probe.backend.client
        with probe.allowing(SURVEY_REQUESTS):
            services = probe.services(settings)
        read = [service if isinstance(service, Service) else None for service in services.values()]
        return cls(settings, services, build_catalog(probe.engine.settings, {}, {backend: read}))

    @cached_property
    def _by_layer(self) -> dict[str, dict[str, LayerCollection]]:
        return {
            kind: {c.layer.name: c for c in _collections_of(self.catalog, service)}
            for kind, service in self.services.items()
            if isinstance(service, Service)
        }

    def collections(self, kind: str) -> list[LayerCollection]:
        """The collections of one protocol, each with no other offer. Groups come last."""
        found = self._by_layer.get(kind, {}).values()
        return sorted(found, key=lambda collection: collection.is_group)

    def collection(self, survey: Survey) -> LayerCollection | None:
        """The collection of a survey, unshaped and with all its offers."""
        found = self._by_layer.get(survey.kind, {}).get(survey.layer)
        if found is None:
            return None
        whole = self.catalog.hidden.get(found.id) or self.catalog.collections[found.id]
        return whole.parts[0].unshaped()

    def surveys(self, kinds: Sequence[str], most: int | None = None) -> list[Survey]:
        """The first surveys of each of these protocols, in turns."""
        turns = zip_longest(*(self.surveys_of(kind)[:most] for kind in kinds))
        return list(filter(None, chain.from_iterable(turns)))

    def surveys_of(self, kind: str) -> list[Survey]:
        """All surveys of one protocol, in the order in which they are worth running."""
        collections = self.collections(kind)
        # From all over the list, as neighbours tend to be alike.
        stride = max(1, len(collections) // MAX_LAYERS)
        surveys = [
            Survey(kind, collection.layer.name, grid)
            for start in range(stride)
            for collection in collections[start::stride]
            for grid in _grids(collection)
        ]
        # Tiles are misplaced by the grid, so each grid comes once before any comes twice.
        firsts: dict[str | None, Survey] = {}
        for survey in surveys:
            firsts.setdefault(survey.grid, survey)
        return list(dict.fromkeys([*firsts.values(), *surveys]))


def run_survey(survey: Survey, reading: Reading, probe: Probe, requests: int | None) -> Outcome:
    """The outcome of a survey that sends at most so many new requests."""
    findings: list[Finding] = []
    try:
        with probe.allowing(requests):
            for finding in _compare(survey, reading, probe):
                findings.append(finding)
                if finding.verdict is Verdict.FAULT and not survey.is_whole:
                    break
    except OutOfRequests:
        return Outcome(findings, cut_short=True)
    except FacadeError as error:  # A time-out, say, which tells nothing about places.
        topic = Topic.DRAWING if survey.only_draws else Topic.SOURCES
        has_failed = survey.only_draws and not isinstance(error, Unavailable)
        verdict = Verdict.FAULT if has_failed else Verdict.UNMEASURED
        findings.append(unmeasured(topic, str(error), verdict))
        return Outcome(findings, cut_short=True, stalled=error)
    return Outcome(findings, cut_short=False)


def _collections_of(catalog: Catalog, service: Service) -> list[LayerCollection]:
    """The collections that come from this service, unshaped and with no other offer."""
    found = []
    for collection in catalog.all_layers:
        maps = collection.maps if collection.maps and collection.maps.service is service else None
        tiles = tuple(offer for offer in collection.tiles if offer.service is service)
        if maps or tiles:
            found.append(replace(collection.unshaped(), maps=maps, tiles=tiles))
    return found


def _compare(survey: Survey, reading: Reading, probe: Probe) -> Iterator[Finding]:
    if (collection := reading.collection(survey)) is None:
        return
    if survey.only_draws and survey.grid is None:
        yield draw_map(probe, collection, survey.crs)
        return
    maps = map_ways(probe, collection, every=survey.is_whole and not survey.grid, also=survey.crs)
    tiles = tile_ways(probe, collection)
    if maps and survey.grid is None:
        yield from compare_maps(maps, collection.layer, collection.backend.settings.version)
    for way in tiles:
        is_own = way.offer.service is reading.services[survey.kind]
        if is_own and grid_name(way.offer) == survey.grid:
            if survey.only_draws:
                yield draw_tile(way, collection.layer)
                return
            others = [other for other in tiles if other is not way]
            for finding in compare_tiles(way, collection.layer, maps, others):
                yield replace(finding, grid=way.name)


def _grids(collection: LayerCollection) -> list[str | None]:
    return [grid_name(offer) for offer in collection.tiles] or [None]
