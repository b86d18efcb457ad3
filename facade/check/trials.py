"""Rerunning a survey with other settings, to find those that mend it."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from facade.check import remedies
from facade.check.findings import Finding, Topic, Verdict
from facade.check.probe import OutOfRequests, Probe
from facade.check.remedies import Remedy, applied
from facade.check.surveys import SURVEY_REQUESTS, Outcome, Reading, Survey, run_survey
from facade.geo.grid import Grid

_MAX_TRIALS = 20
# These can end a mismatch just by no longer asking in one of the two ways.
_AVOIDING = {"crs", "vendor", "version"}
_REGRIDDING = {"axis_order", "dpi"}  # These change nothing but the grids.


@dataclass(frozen=True)
class Trials:
    """The trials for one survey. `passed` are the earlier surveys, which must stay sound."""

    probe: Probe
    reading: Reading
    survey: Survey
    passed: Sequence[Survey]

    def remedies(self, trouble: Finding) -> list[Remedy]:
        """The least changes that mend the trouble. Of several, nothing shows which is right."""
        found: list[Remedy] = []
        support = []  # For each, the CRSs that agree with another.
        queue = deque(self._candidates({}, trouble, self.reading))
        grids = self._grids(self.reading)
        with suppress(OutOfRequests):
            for _ in range(_MAX_TRIALS):
                if not queue:
                    break
                remedy, trouble = queue.popleft()
                trial = self._reading(remedy)
                if remedy.keys() <= _REGRIDDING and self._grids(trial) in (grids, []):
                    continue
                outcome = run_survey(self.survey, trial, self.probe, SURVEY_REQUESTS)
                if outcome.stalled:
                    break
                if left := outcome.trouble:
                    if not found and self._is_progress(trouble, left):
                        queue.extend(self._candidates(remedy, left, trial))
                elif _proves(outcome, trouble, remedy) and self._breaks_nothing(remedy, trial):
                    found.append(remedy)
                    support.append(
                        sum(f.is_close for f in outcome.findings if f.topic is Topic.CRSS)
                    )
                    queue = deque(item for item in queue if _is_rival(item[0], found))
            if len(found) > 1 and "crs" in found[0] and support[0] != support[1]:
                return [found[support.index(max(support))]]
            if len(found) > 1:
                return [remedy for remedy in found if not self._tiles_disagree(remedy)] or found
        return found

    def _candidates(
        self, so_far: Remedy, trouble: Finding, reading: Reading
    ) -> list[tuple[Remedy, Finding]]:
        collection = reading.collection(self.survey)
        assert collection
        more = remedies.for_styles(trouble, collection, reading.collections(self.survey.kind))
        if self.survey.grid is None:
            more += remedies.for_maps(trouble, collection, self.probe)
        else:
            more += remedies.for_tiles(trouble, collection, self.probe, self.survey.kind)
        return [(so_far | r, trouble) for r in more if "crs" in r or r.keys().isdisjoint(so_far)]

    def _grids(self, reading: Reading) -> list[Grid]:
        collection = reading.collection(self.survey)
        return [offer.tileset.grid for offer in collection.tiles] if collection else []

    def _is_progress(self, before: Finding, after: Finding) -> bool:
        """Whether a change has got past one fault to the next, and may be part of a remedy."""
        if self.survey.only_draws:
            return False
        if before.match.kind == "refused" and after.match.kind != "refused":
            return True
        return self.survey.grid is None and (before.topic, before.ways) != (after.topic, after.ways)

    def _reading(self, remedy: Remedy) -> Reading:
        return Reading.of(self.probe, applied(self.reading.settings, remedy))

    def _tiles_disagree(self, remedy: Remedy) -> bool:
        """Whether the layer's tiles, if it has any, tell against a remedy for its WMS."""
        trial = self._reading(remedy)
        others = (trial.surveys_of(kind) for kind in trial.services if kind != self.survey.kind)
        tiled = [s for surveys in others for s in surveys if s.layer == self.survey.layer]
        return any(run_survey(survey, trial, self.probe, 8).fault for survey in tiled[:1])

    def _breaks_nothing(self, remedy: Remedy, trial: Reading) -> bool:
        for survey in () if remedy.keys() == {"layers"} else self.passed:
            outcome = run_survey(survey, trial, self.probe, 3)
            if outcome.fault or not (outcome.findings or outcome.cut_short):  # Or it is gone.
                return False
        return True


def _proves(outcome: Outcome, trouble: Finding, remedy: Remedy) -> bool:
    """Whether a trial that met no trouble got far enough to have met this one."""
    if trouble.topic is Topic.DRAWING:
        return outcome.has_drawn
    agreed = [finding for finding in outcome.findings if finding.verdict is Verdict.AGREES]
    if any((f.topic, f.ways) == (trouble.topic, trouble.ways) for f in agreed):
        return True
    if trouble.match.kind == "refused" and trouble.verdict is Verdict.DOUBT:
        # Nothing was drawn before, so that even a picture without detail is a proof.
        return bool(agreed or (outcome.findings and not outcome.cut_short))
    if remedy.keys() & _AVOIDING:
        avoids = "version" not in remedy or trouble.topic is Topic.VERSIONS
        return len(agreed) > 1 and avoids if outcome.cut_short else bool(agreed)
    is_whole = not outcome.cut_short or trouble.verdict is Verdict.DOUBT
    return is_whole and any(finding.topic is trouble.topic for finding in agreed)


def _is_rival(remedy: Remedy, found: list[Remedy]) -> bool:
    """Whether it avoids the other of two ways that disagree, and so may pass just as well."""
    if len(found) > 1 or remedy.keys() != found[0].keys():
        return False
    differing = [key for key in remedy if remedy[key] != found[0][key]]
    if differing == ["crs"]:
        return not set(remedy["crs"]) <= set(found[0]["crs"])
    return differing == ["version"]
