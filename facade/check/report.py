"""What was found of a backend, in words and as JSON."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

from facade.backends.service import RepairNote
from facade.check.drawing import NEEDS_CREDENTIALS
from facade.check.findings import Finding, Topic, Verdict
from facade.check.probe import MAX_REQUESTS
from facade.check.remedies import Remedy
from facade.check.surveys import MIN_REQUESTS

_NOUNS = {"layers": "layers", "crss": "CRSs", "grids": "grids"}
_WIDEST = 60  # Characters, for the names of one row's ways.
_IN_CRSS = (Topic.DRAWING, Topic.BOXES, Topic.CRSS)
# What a verdict is called in JSON, and what is put before its text in the table.
_VERDICTS = {
    Verdict.DRAWN: ("drawn", ""),
    Verdict.AGREES: ("agrees", ""),
    Verdict.FAULT: ("fault", "FAULT: "),
    Verdict.UNUSED: ("never asked so", "never asked so: "),
    Verdict.UNMEASURED: ("not measured", "not measured: "),
    Verdict.DOUBT: ("not measured", "not measured: "),
}


class Row(NamedTuple):
    """Like findings on one collection: all their ways, and the one with the largest offset."""

    collection: str
    ways: Sequence[str]
    worst: Finding

    @property
    def cells(self) -> tuple[str, str, str]:
        worst = self.worst
        shown = sum(length <= _WIDEST for length in accumulate(len(way) + 2 for way in self.ways))
        more = f" and {len(self.ways) - shown} more" * (0 < shown < len(self.ways))
        topic = (
            worst.topic.format(", ".join(self.ways[: shown or None]) + more) if self.ways else ""
        )
        said = _VERDICTS[worst.verdict][1] + worst.text
        return self.collection, f"{worst.grid} {topic}".strip(), said

    def as_json(self) -> dict[str, Any]:
        worst = self.worst
        has_reason = worst.pixels is None and worst.verdict is not Verdict.DRAWN
        return {
            "collection": self.collection,
            "grid": _grid_id(worst) or None,
            "topic": worst.topic.name.lower(),
            "ways": self.ways,
            "verdict": _VERDICTS[worst.verdict][0],
            "pixels": worst.pixels,
            "reason": worst.text if has_reason else None,
        }


@dataclass
class ServiceReport:
    """What was found of one protocol of a backend.

    `offered` counts its layers, CRSs and grids. `findings` are with their collection's id.
    """

    protocol: str
    dialect: str = ""
    offered: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(_NOUNS, 0))
    sample: str = ""
    error: str | None = None
    findings: list[tuple[str, Finding]] = field(default_factory=list)

    def having(self, verdict: Verdict) -> list[Finding]:
        return [finding for _, finding in self.findings if finding.verdict is verdict]

    @property
    def comparisons(self) -> list[Finding]:
        return [finding for _, finding in self.findings if finding.topic is not Topic.DRAWING]

    @property
    def status(self) -> str:
        """It is "ok" only where something was measured."""
        if self.error or self.having(Verdict.FAULT):
            return "fault"
        return "ok" if self.having(Verdict.AGREES) else "not measured"

    @property
    def result(self) -> str:
        """The outcome in one line."""
        failed = {
            id_: f.text
            for id_, f in reversed(self.findings)
            if f.topic is Topic.DRAWING and f.verdict is Verdict.FAULT
        }
        if self.error:
            return f"FAULT: {self.error}"
        if failed:
            id_, text = failed.popitem()
            return f"FAULT: {id_}: {text}" + f" ({len(failed)} more below)" * bool(failed)
        is_closed = any(finding.text == NEEDS_CREDENTIALS for _, finding in self.findings)
        sample = self.sample or (NEEDS_CREDENTIALS if is_closed else "drew nothing")
        if self.status == "fault":
            return f"FAULT: {sample}, but see its placement below"
        placed, level = self._agreed()
        if not (placed or level):
            return f"{sample}; placement not measured"
        if not level:
            return f"ok, {sample}; placed within {_worst(placed)} px"
        levels = f"its levels agree with each other within {_worst(level)} px"
        if not placed:
            return f"ok, {sample}; {levels}"
        grids = f"{len({finding.grid for finding in placed})} of its grids"
        return f"ok, {sample}; placed within {_worst(placed)} px in {grids}, elsewhere {levels}"

    @property
    def tried(self) -> dict[str, list[str]]:
        """The layers, CRSs and grids that there is a finding on."""
        asked = [(id_, f) for id_, f in self.findings if f.topic is not Topic.NAME]
        crss = [way for _, f in asked if f.topic in _IN_CRSS for way in f.ways]
        names: dict[str, Iterable[str]] = {
            "layers": (id_ for id_, _ in asked),
            "crss": crss if "EPSG:4326" not in crss else (c for c in crss if c != "CRS:84"),
            "grids": (_grid_id(f) for _, f in asked if f.grid),
        }
        return {key: list(dict.fromkeys(each)) for key, each in names.items()}

    @property
    def measured(self) -> list[str]:
        """The layers of which an offset was measured."""
        return list(dict.fromkeys(id_ for id_, f in self.findings if f.pixels is not None))

    @property
    def coverage(self) -> str:
        """How much of the service the result speaks for; blank if it offers nothing."""
        counts = [
            f"{len(names)} of {self.offered[key]} {_NOUNS[key]}"
            for key, names in self.tried.items()
            if self.offered[key]
        ]
        said = (
            f"tried {' and '.join(counts)}; measured offsets in {len(self.measured)} of the layers"
        )
        return said if counts else ""

    def rows(self) -> list[Row]:
        groups: dict[tuple[str, Topic, str, str], list[Finding]] = {}
        for id_, finding in self.findings:
            said = "" if finding.verdict is Verdict.AGREES else f"{finding.verdict} {finding.text}"
            groups.setdefault((id_, finding.topic, finding.grid, said), []).append(finding)
        order = {id_: n for n, id_ in enumerate(dict.fromkeys(id_ for id_, *_ in groups))}
        return [
            Row(
                key[0],
                list(dict.fromkeys(way for finding in groups[key] for way in finding.ways)),
                max(groups[key], key=lambda finding: finding.match.distance),
            )
            for key in sorted(groups, key=lambda key: order[key[0]])
        ]

    def as_json(self) -> dict[str, Any]:
        placed = self._agreed()[0] if self.status == "ok" else []
        return {
            "protocol": self.protocol,
            "dialect": self.dialect or None,
            "status": self.status,
            "result": self.result,
            "placed_within": _worst(placed) if placed else None,
            "offered": self.offered,
            "tried": self.tried,
            "measured": self.measured,
            "findings": [row.as_json() for row in self.rows()],
        }

    def _agreed(self) -> tuple[list[Finding], list[Finding]]:
        """The findings that agree: of a WMS and of grids whose place was shown, and of others."""
        agreed = self.having(Verdict.AGREES)
        placed = {finding.grid for finding in agreed if finding.shows_place}
        return [f for f in agreed if f.grid in placed], [f for f in agreed if f.grid not in placed]


@dataclass
class BackendReport:
    """What was found of a backend.

    `remedy` has the settings that mend faults, and `alternatives` those of which one does.
    `unmended` is set if a fault has none, and ends the sentence that says so.
    """

    name: str
    services: dict[str, ServiceReport]
    notes: list[RepairNote]
    requests: int = 0
    remedy: Remedy = field(default_factory=dict)
    alternatives: Sequence[Remedy] = ()
    unmended: str | None = None

    def advice(self) -> Iterator[str]:
        """The lines that say what to do next."""
        under = f"under backends.{self.name}:"
        if self.remedy:
            yield f"This mends {'it' if self.unmended is None else 'a part'}, {under}"
            yield from _as_yaml(_without_secrets(self.remedy))
        for number, remedy in enumerate(self.alternatives):
            yield "or" if number else f"Nothing shows which is right. Try a map with each, {under}"
            yield from _as_yaml(_without_secrets(remedy))
        if self.unmended is not None:
            what = "the rest" if self.remedy else "it"
            yield f"No setting was found to mend {what}{self.unmended}."
        is_exhausted = self.requests > MAX_REQUESTS - MIN_REQUESTS
        for kind, service in self.services.items() if is_exhausted else ():
            if service.findings and service.status == "not measured" and not service.comparisons:
                other = ", or name one TileMap" * (kind == "tms")
                yield f"{self.name}: no requests were left to measure; use --all{other}."

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "requests": self.requests,
            "services": [service.as_json() for service in self.services.values()],
            "notes": [note._asdict() for note in self.notes],
            "remedy": _without_secrets(self.remedy),
            "alternatives": list(map(_without_secrets, self.alternatives)),
        }


def _grid_id(finding: Finding) -> str:
    return finding.grid.partition(" ")[2]


def _worst(findings: Sequence[Finding]) -> float:
    return max(finding.pixels or 0.0 for finding in findings)


def _without_secrets(remedy: Remedy) -> Remedy:
    """The remedy as it may be shown: of a template, only the placeholders."""
    if "xyz" not in remedy:
        return remedy
    return remedy | {"xyz": "/".join(["...", *re.findall(r"\{(?:z|x|-?y)\}", remedy["xyz"])])}


def _as_yaml(remedy: Remedy, indent: str = "    ") -> Iterator[str]:
    """The lines to put under the backend."""
    for key, value in remedy.items():
        if isinstance(value, dict):
            yield f"{indent}{_scalar(key)}:"
            yield from _as_yaml(value, indent + "  ")
        elif isinstance(value, tuple):
            yield f"{indent}{key}: [{', '.join(value)}]"
        else:
            yield f"{indent}{key}: {_scalar(str(value))}"


def _scalar(text: str) -> str:
    """The text in YAML. A layer's or a style's name may hold anything."""
    return text if re.fullmatch(r"[\w.][\w.:/{}-]*(?<!:)", text) else json.dumps(text)
