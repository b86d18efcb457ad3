"""What a comparison showed."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from facade.check.correlation import MEASURED, TOLERANCE, Match
from facade.geo.crs import Crs


class Topic(StrEnum):
    """What differs between the ways of asking, with a place for their names."""

    DRAWING = "a picture in {}"
    BOXES = "two boxes in {}"
    CRSS = "CRSs {}"
    VERSIONS = "versions {}"
    PIXELS = "square and oblong pixels in {}"
    LEVELS = "levels {}"
    EXTENT = "against its extent, at level {}"
    SOURCES = "against {}"
    NAME = "against the registered {}"


class Verdict(Enum):
    """What a match means for these settings.

    DRAWN is a picture that was compared with nothing. UNUSED is a mismatch in a way that the
    facade never asks in. A DOUBT has an innocent explanation, and is a fault only if a setting
    removes it.
    """

    DRAWN = auto()
    AGREES = auto()
    UNMEASURED = auto()
    UNUSED = auto()
    DOUBT = auto()
    FAULT = auto()


_REASONS = {
    "unrelated": "the pictures have nothing in common",
    "unclear": "the pictures differ too much for an offset",
    "blank": "only one picture has detail",
}


@dataclass(frozen=True)
class Finding:
    """The verdict on some ways of asking.

    `suspects` are the CRSs that may be wrong. `grid` names the tileset, if it is about one.
    """

    topic: Topic
    ways: tuple[str, ...]
    verdict: Verdict
    match: Match
    suspects: tuple[Crs, ...] = ()
    grid: str = ""

    @property
    def is_close(self) -> bool:
        """Whether it agrees so well as to speak for a CRS against another."""
        return self.verdict is Verdict.AGREES and self.match.distance <= TOLERANCE / 2

    @property
    def shows_place(self) -> bool:
        """Whether it agrees with more than the grid's own levels, which may all be off alike."""
        return self.verdict is Verdict.AGREES and self.topic is not Topic.LEVELS

    @property
    def pixels(self) -> float | None:
        """The offset, if one was measured."""
        return round(self.match.distance, 1) if self.match.kind in MEASURED else None

    @property
    def text(self) -> str:
        """The offset, or why there is none."""
        if self.verdict is Verdict.DRAWN:
            return "drawn"
        if self.pixels is not None:
            return f"{self.pixels:.1f} px"
        return self.match.error or _REASONS[self.match.kind]


def judge(topic: Topic, ways: tuple[str, ...], matches: Sequence[Match]) -> Finding:
    """The finding from the matches of two ways, each at another scale.

    A scale rule can explain why two pictures differ at one scale, but not at two.
    """
    for kind, verdict in (("shifted", Verdict.FAULT), ("same", Verdict.AGREES)):
        if measured := [match for match in matches if match.kind == kind]:
            return Finding(topic, ways, verdict, max(measured, key=lambda match: match.distance))
    differing = [match for match in matches if match.kind != "unclear"]
    verdict = Verdict.FAULT if len(differing) > 1 else Verdict.DOUBT
    return Finding(topic, ways, verdict, (differing or [Match("unclear")])[0])


def unmeasured(topic: Topic, reason: str, verdict: Verdict = Verdict.UNMEASURED) -> Finding:
    """The finding that nothing could be compared."""
    return Finding(topic, (), verdict, Match("blank", error=reason))
