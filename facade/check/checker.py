"""Checking each backend: reading it, drawing a sample, measuring placement and seeking remedies."""

import time
from collections.abc import Mapping
from dataclasses import replace

from facade.backends.service import RepairNote, Service
from facade.cache.ids import IdFile
from facade.catalog.backend import Backend
from facade.catalog.catalog import Catalog, build_catalog
from facade.catalog.grids import load_grids
from facade.check.findings import Finding, Verdict
from facade.check.probe import Probe
from facade.check.report import BackendReport, ServiceReport
from facade.check.sample import draw_sample
from facade.check.surveys import MIN_REQUESTS, SURVEY_REQUESTS, Reading, Survey, run_survey
from facade.check.tiles import NO_TILES
from facade.check.trials import Trials
from facade.config import Settings
from facade.errors import BackendError, BackendRefusal, FacadeError
from facade.render.engine import Engine
from facade.render.parallel import in_parallel

_THREADS = 8
_RESERVE = 10  # Requests that are kept for trials.


def check_backends(settings: Settings) -> tuple[Catalog, list[BackendReport]]:
    """The catalog as the backends are now, and a report on each. No tile is read or stored."""
    probes = [
        Probe(Backend(name, backend.model_copy(update={"cache": False})))
        for name, backend in settings.backends.items()
    ]
    # Given no backends, it polls none: only the probes may send requests.
    engine = Engine(settings.model_copy(update={"backends": {}, "collections": {}}))
    try:
        services = list(in_parallel(lambda p: p.services(p.backend.settings), probes, _THREADS))
        read = {
            probe.backend: [s if isinstance(s, Service) else None for s in its.values()]
            for probe, its in zip(probes, services, strict=True)
        }
        ids = IdFile(settings.cache.dir).read()
        catalog = build_catalog(settings, load_grids(settings.grids), read, ids)

        def check(its: tuple[Probe, Mapping[str, Service | str]]) -> BackendReport:
            return _check(engine, its[0], Reading(its[1], catalog))

        return catalog, list(in_parallel(check, zip(probes, services, strict=True), _THREADS))
    finally:
        engine.close()
        for probe in probes:
            probe.backend.client.close()


def _check(engine: Engine, probe: Probe, reading: Reading) -> BackendReport:
    name = probe.backend.name
    notes = [n for s in reading.services.values() if isinstance(s, Service) for n in s.notes]
    report = BackendReport(name, {}, [*notes, *reading.catalog.notes[name]])
    answering = []
    for kind in reading.services:
        report.services[kind], answers = _sampled(engine, probe, reading, kind)
        answering += [kind] if answers else []
    _measure(engine, probe, reading, reading.surveys(answering), report)
    for service in report.services.values():
        # An absent tile counts as blank, so a wrong address would otherwise pass as an empty map.
        if {finding.text for _, finding in service.findings} == {NO_TILES}:
            service.error = f"{service.findings[0][0]}: {NO_TILES}"
    report.requests = probe.sent
    report.notes += _caching_notes(probe, reading.catalog)
    return report


def _caching_notes(probe: Probe, catalog: Catalog) -> list[RepairNote]:
    """A note if the backend's headers keep its tiles out of the cache, for want of `ttl`."""
    ttls = [c.ttl for c in catalog.collections.values() if c.own_backend is probe.backend]
    if not (
        probe.uncached and None in ttls and catalog.settings.backends[probe.backend.name].cache
    ):
        return []
    said = "no-cache, max-age=0 or a past Expires" if probe.uncached.storable else "no-store"
    text = (
        f"its Cache-Control or Expires header ({said}) keeps its tiles out of the cache; set `ttl`"
    )
    return [RepairNote("caching", text)]


def _sampled(
    engine: Engine, probe: Probe, reading: Reading, kind: str
) -> tuple[ServiceReport, bool]:
    """The report after one map, and whether more requests could tell more."""
    service, collections = reading.services[kind], reading.collections(kind)
    if isinstance(service, str):
        return ServiceReport(kind.upper(), error=service), False
    report = ServiceReport(service.protocol, service.dialect.title, len(collections))
    if not collections:
        return replace(report, error="no layer is published"), False
    sample, started = collections[0], time.monotonic()
    try:
        draw_sample(engine, probe, sample)
    except BackendRefusal:
        return replace(report, sample="draws only with a client's credentials"), False
    except FacadeError as error:
        return replace(report, error=f"{sample.id}: {error}"), isinstance(error, BackendError)
    return replace(report, sample=f"drew {sample.id} in {time.monotonic() - started:.2f} s"), True


def _measure(
    engine: Engine, probe: Probe, reading: Reading, surveys: list[Survey], report: BackendReport
) -> None:
    """Run surveys until the first fault, or until only the reserve of requests is left."""
    passed: list[Survey] = []
    for survey in surveys:
        service = report.services[survey.kind]
        # Each protocol's first survey must fit, and may use the reserve.
        waiting = {s.kind for s in surveys if not report.services[s.kind].findings}
        spare = probe.left - (0 if waiting and probe.left < 2 * _RESERVE else _RESERVE)
        if (requests := min(spare // max(len(waiting), 1), SURVEY_REQUESTS)) < MIN_REQUESTS:
            return
        outcome, collection = (
            run_survey(survey, reading, probe, requests),
            reading.collection(survey),
        )
        assert collection
        findings, trouble = outcome.findings, outcome.trouble
        if trouble and (outcome.fault or not _is_settled(trouble, service)):
            remedies = Trials(engine, probe, survey, passed).remedies(trouble, reading)
            if remedies or outcome.fault or service.error:
                report.remedies = remedies
                fault = replace(trouble, verdict=Verdict.FAULT)
                findings = [fault if finding is trouble else finding for finding in findings]
        service.findings += [(collection.id, finding) for finding in findings]
        if report.remedies is not None or outcome.stalled:
            return
        passed += [survey] if findings else []


def _is_settled(doubt: Finding, service: ServiceReport) -> bool:
    """Whether another layer agrees in the same ways, so that no setting for all is lacking."""
    agreed = service.having(Verdict.AGREES)
    return any((finding.topic, finding.grid) == (doubt.topic, doubt.grid) for finding in agreed)
