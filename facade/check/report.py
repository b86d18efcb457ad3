"""What was found of a backend, and the words for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from facade.backends.service import RepairNote
from facade.check.findings import Finding, Topic, Verdict
from facade.check.probe import MAX_REQUESTS
from facade.check.remedies import Remedy, as_yaml
from facade.check.surveys import MIN_REQUESTS


@dataclass
class ServiceReport:
    """What was found of one protocol of a backend. `findings` are with their collection's id."""

    protocol: str
    dialect: str = ""
    collections: int = 0
    sample: str = ""
    error: str | None = None
    findings: list[tuple[str, Finding]] = field(default_factory=list)

    def having(self, verdict: Verdict) -> list[Finding]:
        return [finding for _, finding in self.findings if finding.verdict is verdict]

    @property
    def result(self) -> str:
        """The outcome in one line. It says "ok" only where placement was measured."""
        if self.error:
            return f"FAULT: {self.error}"
        if self.having(Verdict.FAULT):
            return f"FAULT: {self.sample}, but see its placement below"
        if offsets := [finding.match.distance for finding in self.having(Verdict.AGREES)]:
            return f"ok, {self.sample}; placed within {max(offsets):.1f} px"
        return f"{self.sample}; placement not measured"

    def rows(self) -> list[tuple[str, str, str]]:
        """A collection, what was compared and the offset. Like findings share a row."""
        groups: dict[tuple[str, Topic, str, str], list[Finding]] = {}
        for id_, finding in self.findings:
            said = "" if finding.verdict is Verdict.AGREES else f"{finding.verdict} {finding.text}"
            groups.setdefault((id_, finding.topic, finding.grid, said), []).append(finding)
        return [(key[0], *_summary(findings)) for key, findings in groups.items()]


@dataclass
class BackendReport:
    """What was found of a backend. `remedies` is None where none was sought."""

    name: str
    services: dict[str, ServiceReport]
    notes: list[RepairNote]
    requests: int = 0
    remedies: list[Remedy] | None = None

    def advice(self) -> list[str]:
        """The lines that say what to do next."""
        is_exhausted = self.requests > MAX_REQUESTS - MIN_REQUESTS
        if self.remedies is None:
            if is_exhausted and not any(service.findings for service in self.services.values()):
                return [f"{self.name}: reading it left no requests to measure; name one TileMap."]
            return []
        if not self.remedies:
            return [f"No setting was found to mend it{' in the requests left' * is_exhausted}."]
        first, *rivals = ([f"    {line}" for line in as_yaml(r)] for r in self.remedies)
        if not rivals:
            return [f"This mends it, under backends.{self.name}:", *first]
        heading = f"Nothing shows which is right. Try a map with each, under backends.{self.name}:"
        return [heading, *first, "or", *rivals[0]]


def _summary(findings: Sequence[Finding]) -> tuple[str, str]:
    """What findings of one topic and verdict compared, and their worst offset."""
    worst = max(findings, key=lambda finding: finding.match.distance)
    ways = ", ".join(dict.fromkeys(way for finding in findings for way in finding.ways))
    compared = f"{worst.grid} {worst.topic.format(ways) if ways else ''}".strip()
    prefix = {Verdict.AGREES: "", Verdict.FAULT: "FAULT: ", Verdict.UNUSED: "never asked so: "}
    return compared, prefix.get(worst.verdict, "not measured: ") + worst.text
