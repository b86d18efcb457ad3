"""Checking each backend: reading it, examining it, and what is said of it beside the findings."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from facade.backends.service import RepairNote, Service
from facade.catalog.backend import Backend
from facade.catalog.building import build_catalog
from facade.catalog.catalog import Catalog
from facade.catalog.fingerprints import require_distinct_cache_ids
from facade.catalog.grids import load_grids
from facade.catalog.id_file import IdFile
from facade.check.examination import Examination
from facade.check.findings import Topic, Verdict, unmeasured
from facade.check.probe import Probe
from facade.check.report import BackendReport, ServiceReport
from facade.check.surveys import Reading
from facade.check.ways import tileset_name
from facade.config import Settings
from facade.geo.registry import namesake, shares_tiles
from facade.queues import Waiter, in_parallel
from facade.render.engine import Engine

_THREADS = 8


def check_backends(
    settings: Settings, rate: float | None, progress: Callable[[str], None], *, tries_all: bool
) -> tuple[Catalog, list[BackendReport]]:
    """The catalog as the backends are now, and a report on each. No tile is read or stored.

    `rate` is in requests a second, for each backend. `progress` is told only if it `tries_all`.
    """
    require_distinct_cache_ids(settings.backends, grids := load_grids(settings.grids))
    backends = [
        Backend(name, backend.model_copy(update={"cache": False}), grids=grids)
        for name, backend in settings.backends.items()
    ]
    # Given no backends, it polls none: only the probes may send requests.
    engine = Engine(settings.model_copy(update={"backends": {}, "collections": {}}))
    probes = [Probe(backend, engine, rate, tries_all=tries_all) for backend in backends]
    try:
        services = list(
            in_parallel(lambda p, _: p.services(p.backend.settings), probes, Waiter(), _THREADS)
        )
        read = {
            probe.backend: [s if isinstance(s, Service) else None for s in its.values()]
            for probe, its in zip(probes, services, strict=True)
        }
        ids = IdFile(settings.cache.dir).read()
        catalog = build_catalog(settings, grids, read, ids)

        def check(its: tuple[Probe, Mapping[str, Service | str]], _: Waiter) -> BackendReport:
            return _check(its[0], Reading(its[0].backend.settings, its[1], catalog), progress)

        return catalog, list(
            in_parallel(check, zip(probes, services, strict=True), Waiter(), _THREADS)
        )
    finally:
        engine.close()
        for probe in probes:
            probe.stop()


def _check(probe: Probe, reading: Reading, progress: Callable[[str], None]) -> BackendReport:
    name = probe.backend.name
    notes = [n for s in reading.services.values() if isinstance(s, Service) for n in s.notes]
    services = {kind: _unexamined(reading, kind) for kind in reading.services}
    report = BackendReport(name, services, [*notes, *reading.catalog.notes[name]])
    Examination(probe, reading, report, progress).run()
    for kind, service in services.items():
        _doubt_borrowed_names(reading, kind, service)
    report.requests = probe.sent
    report.notes += _caching_notes(probe, reading.catalog)
    return report


def _unexamined(reading: Reading, kind: str) -> ServiceReport:
    """The report on what a service offers."""
    service, collections = reading.services[kind], reading.collections(kind)
    if isinstance(service, str):
        return ServiceReport(kind.upper(), error=service)
    codes = set[str]().union(*(c.maps.layer.crs for c in collections if c.maps))
    if "EPSG:4326" in codes:
        codes.discard("OGC:CRS84")  # The two count as one.
    grids = {offer.tileset.grid.id for c in collections for offer in c.tiles}
    flaws = (note.text for note in service.notes if note.kind == "fault")
    return ServiceReport(
        service.protocol,
        service.dialect.title,
        offered={"layers": len(collections), "crss": len(codes), "grids": len(grids)},
        error=next(flaws, None if collections else "no layer is published"),
    )


def _doubt_borrowed_names(reading: Reading, kind: str, service: ServiceReport) -> None:
    """Add a fault for each grid that has a registered name, other tiles and no proof of place."""
    settled = {finding.grid for _, finding in service.findings if finding.shows_place}
    for collection in reading.collections(kind):
        for offer in collection.tiles:
            if (name := tileset_name(offer)) in settled:
                continue
            settled.add(name)
            if (known := namesake(offer.tileset.grid)) and not shares_tiles(
                offer.tileset.grid, known
            ):
                reason = "its tiles lie otherwise, and nothing was measured that bears this out"
                # Beside a WMS, it may only be that the requests ran out.
                verdict = Verdict.UNMEASURED if collection.maps else Verdict.FAULT
                fault = unmeasured(Topic.NAME, reason, verdict)
                service.findings.append(
                    (collection.id, replace(fault, ways=(known.id,), grid=name))
                )


def _caching_notes(probe: Probe, catalog: Catalog) -> list[RepairNote]:
    """A note if the backend's headers keep its tiles out of the cache, for want of `ttl`."""
    ttls = [c.ttl for c in catalog.all_layers if c.backend is probe.backend]
    if not (
        probe.uncached and None in ttls and catalog.settings.backends[probe.backend.name].cache
    ):
        return []
    said = "Cache-Control or Vary header (no-store, or Vary: *)"
    if probe.uncached.storable:
        said = "Cache-Control or Expires header (no-cache, max-age=0 or less, or a past Expires)"
    text = f"its {said} keeps its tiles out of the cache; set `ttl`"
    return [RepairNote("caching", text)]
