"""The order of the work on one backend: what is drawn and measured, and when it ends."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from facade.backends.service import RepairNote
from facade.check.findings import Finding, Topic, Verdict, unmeasured
from facade.check.levels import find_levels, zoom_of
from facade.check.probe import OutOfRequests, Probe
from facade.check.remedies import Remedy, applied, joined
from facade.check.report import BackendReport, ServiceReport
from facade.check.surveys import (
    MAX_LAYERS,
    MIN_REQUESTS,
    SURVEY_REQUESTS,
    Outcome,
    Reading,
    Survey,
    run_survey,
)
from facade.check.trials import Trials
from facade.check.ways import map_ways, tile_ways
from facade.config.fields import is_tilejson
from facade.errors import Unavailable

_RESERVE = 10  # Requests that are kept for trials, or else to draw more layers.
_FOR_A_STYLE = 2  # Requests that are kept for the trials of the last layer that is drawn.
_PATIENCE = 3  # With no budget: the pauses that are waited out, and the stalls, in a row.
_WITNESSES = 3  # The earlier surveys that a remedy must leave sound.


class Examination:
    """Draws and measures a backend's layers, and fills in its report.

    A setting that makes a layer draw is taken up at once, so that the next fault can show.
    """

    def __init__(
        self, probe: Probe, reading: Reading, report: BackendReport, progress: Callable[[str], None]
    ) -> None:
        self._probe, self._report, self._progress = probe, report, progress
        self._original = self._reading = reading
        self._draws: dict[Survey, bool] = {}
        self._passed: list[Survey] = []
        self._is_misplaced = False
        self._stalls = 0

    def run(self) -> None:
        kinds = [kind for kind in self._reading.services if self._reading.collections(kind)]
        if "xyz" in kinds:
            self._find_levels()
        if self._probe.tries_all:
            self._try_all(self._reading.surveys(kinds))
        else:
            self._try_some(kinds)

    def _try_some(self, kinds: list[str]) -> None:
        """Draw from each protocol, measure until the first fault, and draw with what is left."""
        probe, services = self._probe, self._report.services
        for survey in self._reading.surveys(kinds, 1):
            self._stalls = 0  # Another protocol may still answer.
            self._draw(survey, is_owed=True)
            if self._stalls:
                kinds.remove(survey.kind)
        self._stalls = 0
        for survey in self._reading.surveys(kinds, MAX_LAYERS):
            # Each protocol's first survey must fit, and may use the reserve.
            waiting = sum(not services[kind].comparisons for kind in kinds)
            spare = probe.left - (0 if waiting and probe.left < 2 * _RESERVE else _RESERVE)
            requests = min(spare // max(waiting, 1), SURVEY_REQUESTS)
            if requests < MIN_REQUESTS or self._is_misplaced or self._stalls:
                break
            if self._draw(survey):
                self._measure(survey, requests)
        firsts: dict[tuple[str, str], Survey] = {}
        for survey in (surveys := self._reading.surveys(kinds)):
            firsts.setdefault(survey[:2], survey)
        for survey in [*firsts.values(), *surveys]:
            if probe.left <= _FOR_A_STYLE or self._stalls:
                break
            self._draw(survey)

    def _try_all(self, surveys: list[Survey]) -> None:
        """Draw and measure each layer in each way, whatever faults come."""
        for number, survey in enumerate(surveys, 1):
            service, name = self._report.services[survey.kind], self._report.name
            if self._stalls >= _PATIENCE or not self._probe.left:
                service.error = service.error or "it stopped answering before all was tried"
                continue
            what = " ".join(filter(None, [service.protocol, self._id(survey), survey.grid]))
            self._progress(f"{name}: {number} of {len(surveys)}: {what}")
            collection = self._reading.collection(survey)
            if collection and self._draw(survey, is_owed=True):
                for way in () if survey.grid else map_ways(self._probe, collection, every=True):
                    if not self._stalls:
                        self._draw(survey._replace(crs=way.crs), is_owed=True)
                self._measure(survey, SURVEY_REQUESTS)
            self._probe.forget_pictures()

    def _draw(self, survey: Survey, *, is_owed: bool = False) -> bool:
        """Whether a layer draws, if need be with a remedy. One that `is_owed` is always asked."""
        survey = survey._replace(only_draws=True)
        if survey in self._draws:
            return self._draws[survey]
        service, started = self._report.services[survey.kind], time.monotonic()
        outcome = self._run(survey, None if is_owed else SURVEY_REQUESTS)
        self._draws[survey] = outcome.has_drawn
        self._note(survey, outcome.findings)
        if outcome.has_drawn and not service.sample:
            service.sample = f"drew {self._id(survey)} in {time.monotonic() - started:.2f} s"
            self._passed.append(survey)
        if outcome.stalled and is_owed and not outcome.fault:
            service.error = service.error or f"{self._id(survey)}: {outcome.stalled}"
        if outcome.fault and not outcome.stalled:
            remedies = self._remedies(survey, outcome.fault)[:1]
            self._advise(remedies)
            self._draws[survey] = any(map(self._take_up, remedies))
        return self._draws[survey]

    def _measure(self, survey: Survey, requests: int) -> None:
        whole = survey._replace(is_whole=self._probe.tries_all)
        outcome, service = self._run(whole, requests), self._report.services[survey.kind]
        findings, trouble = outcome.findings, outcome.trouble
        is_open = trouble and (outcome.fault or not _is_settled(trouble, service))
        if trouble and is_open and not self._is_misplaced:
            suspect = next(iter(trouble.suspects), None)
            remedies = self._remedies(survey._replace(crs=suspect), trouble)
            if remedies or outcome.fault:
                self._advise(remedies)
                self._is_misplaced = True
                fault = replace(trouble, verdict=Verdict.FAULT)
                findings = [fault if finding is trouble else finding for finding in findings]
        self._note(survey, findings)
        if findings and not (self._is_misplaced or outcome.stalled):
            self._passed.append(survey)

    def _find_levels(self) -> None:
        """Note the levels that an xyz backend has. Those that it lacks give blank maps."""
        settings, collection = self._reading.settings, self._reading.collections("xyz")[0]
        (way,) = tile_ways(self._probe, collection)
        if (levels := find_levels(way, collection.layer.extent)) is None:
            # Its tiles may only have another size.
            survey = self._reading.surveys_of("xyz")[0]
            if self._probe.tile_size not in (None, settings.tile_size):
                if self._draw(survey, is_owed=True) and self._reading.settings is not settings:
                    self._find_levels()
                return
            text = "no tile was found; if the address is right, set min_zoom, max_zoom and extent"
            self._report.notes.append(RepairNote("levels", text))
            return
        found = {"min_zoom": levels.first, "max_zoom": levels.last}
        matrices = way.grid.matrices
        ends = {"min_zoom": zoom_of(way, matrices[0]), "max_zoom": zoom_of(way, matrices[-1])}
        remedy = {key: n for key, n in found.items() if n is not None and n != ends[key]}
        last = "a level that only --all can find" if levels.last is None else levels.last
        text = f"tiles were found from level {levels.first} to {last}"
        # Stated levels may be true of other places, and a pyramid may end where all is flat.
        doubted = set(remedy if is_tilejson(settings.urls["xyz"]) else settings.model_fields_set)
        if settings.missing_tiles == "parent" or not levels.ends_in_detail:
            doubted.add("max_zoom")
        if maybe := [f"{key}: {n}" for key, n in remedy.items() if key in doubted]:
            text += f"; if that holds everywhere, set {' and '.join(maybe)}"
        self._report.notes.append(RepairNote("levels", text))
        if sure := {key: n for key, n in remedy.items() if key not in doubted}:
            asked = " to ".join(map(str, ends.values()))
            reason = f"of the levels {asked} that are asked for, some have no tiles"
            fault = replace(unmeasured(Topic.DRAWING, reason, Verdict.FAULT), grid=way.name)
            self._report.services["xyz"].findings.append((collection.id, fault))
            self._advise([sure])
        if remedy:
            self._take_up(remedy)

    def _run(self, survey: Survey, requests: int | None) -> Outcome:
        outcome = run_survey(survey, self._reading, self._probe, requests)
        for _ in range(_PATIENCE if self._probe.tries_all else 0):
            if isinstance(pause := outcome.stalled, Unavailable):
                self._progress(f"{pause} Waiting {pause.retry_after} s.")
                time.sleep(pause.retry_after)
                outcome = run_survey(survey, self._reading, self._probe, requests)
        self._stalls = self._stalls + 1 if outcome.stalled else 0
        return outcome

    def _remedies(self, survey: Survey, trouble: Finding) -> list[Remedy]:
        # A remedy may well drop the grid of another protocol that has only drawn.
        passed = [s for s in self._passed if s.kind == survey.kind or not s.only_draws]
        return Trials(self._probe, self._reading, survey, passed[:_WITNESSES]).remedies(trouble)

    def _advise(self, remedies: list[Remedy]) -> None:
        report = self._report
        if not remedies:
            report.unmended = " in the requests left" * (self._probe.left < MIN_REQUESTS)
        elif remedies[1:]:
            report.alternatives = remedies
        else:
            report.remedy = joined(report.remedy, remedies[0])

    def _take_up(self, remedy: Remedy) -> bool:
        """Go on with a remedy's settings, if the requests suffice to read the backend so."""
        with suppress(OutOfRequests):
            self._reading = Reading.of(self._probe, applied(self._reading.settings, remedy))
            return True
        return False

    def _note(self, survey: Survey, findings: list[Finding]) -> None:
        self._report.services[survey.kind].findings += [(self._id(survey), f) for f in findings]

    def _id(self, survey: Survey) -> str:
        """The published id, which only the catalog of all backends has."""
        collection = self._original.collection(survey)
        return collection.id if collection else survey.layer


def _is_settled(doubt: Finding, service: ServiceReport) -> bool:
    """Whether another layer agrees in the same ways, so that no setting for all is lacking."""
    agreed = service.having(Verdict.AGREES)
    return any((finding.topic, finding.grid) == (doubt.topic, doubt.grid) for finding in agreed)
