"""What was found, grouped by cause: as lines, as JSON and as a page."""

import base64
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple, cast

from jinja2 import Environment, StrictUndefined
from PIL import Image, ImageDraw

from facade.cutover.access_logs import printable
from facade.cutover.replay.answers import image_of
from facade.cutover.replay.differences import Cause
from facade.cutover.replay.pictures import CELL, Cell
from facade.cutover.replay.replaying import Outcome
from facade.cutover.replay.sample import Sample

_PRINTED, _ILLUSTRATED, _LISTED = 3, 4, 50  # Requests of each cause.
_LARGEST_SIDE, _LARGEST_PNG = 640, 80_000


class Case(NamedTuple):
    """A request that differs. `figures` are data URLs, under their captions."""

    request: str
    detail: str
    figures: dict[str, str]


@dataclass
class Group:
    """The requests with one cause and remedy, and all who send requests of their kinds."""

    cause: Cause
    remedy: str
    count: int = 0
    cases: list[Case] = field(default_factory=list)
    protocols: set[str] = field(default_factory=set)
    clients: set[str] = field(default_factory=set)


class Report:
    """The outcomes of a sample's requests so far."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._groups = sample, dict[tuple[Cause, str], Group]()
        self._different, self._remarks = list[dict[str, str]](), Counter[str]()
        self._examples, self._endpoints = dict[str, str](), set[str]()
        self._compared = self._sent = 0

    @property
    def is_proof(self) -> bool:
        return bool(self._compared) and not self._different and not self._left

    @property
    def _left(self) -> int:
        return len(self._sample.chosen) - self._sent

    @property
    def groups(self) -> list[Group]:
        return [group for cause in Cause for group in self._groups.values() if group.cause is cause]

    def add(self, outcome: Outcome) -> None:
        clients, said = sorted(map(printable, outcome.kind.clients)), []
        for cause, detail in outcome.details.items():
            remedy = cause.remedy(outcome.kind.request)
            said.append(f"{cause.title}: {detail}. To mend: {remedy}.")
            group = self._groups.setdefault((cause, remedy), Group(cause, remedy))
            if group.count < _LISTED:
                figures = _figures(outcome) if group.count < _ILLUSTRATED else {}
                group.cases.append(Case(outcome.request, detail, figures))
            group.count += 1
            group.protocols.add(outcome.kind.request.protocol)
            group.clients.update(clients)
        if said:
            why = f"{' '.join(said)} Clients: {', '.join(clients)}."
            self._different.append({"request": outcome.request, "why": why})
        if outcome.remark:
            start = "Compared" if outcome.is_compared else "Not compared"
            self._remarks[remark := f"{start}: requests that {outcome.remark}"] += 1
            statuses = f"status {outcome.old.status or 'none'} and {outcome.new.status or 'none'}"
            self._examples.setdefault(remark, f"{outcome.request[:300]} ({statuses})")
        if outcome.endpoint:
            self._endpoints.add(outcome.endpoint[:300])
        self._compared += outcome.is_compared
        self._sent += 1

    def notes(self) -> Iterator[str]:
        """What the result does not speak for."""
        for reason, count in self._sample.unsent.most_common():
            yield f"Not sent: requests that {reason} ({count})."
        if (kinds := self._sample.kinds) > (size := len(self._sample.chosen)):
            yield f"Not sent: the {kinds - size} commonest of {kinds} kinds. Leave out --sample."
        if self._left:
            yield f"Not sent: the rest of the sample ({self._left}), as the run ended early."
        if self._endpoints:
            yield (
                f"Not tried: new addresses that capabilities lead to ({len(self._endpoints)}), "
                f"such as {min(self._endpoints)}. Clients must reach them; see service.url."
            )
        for remark, count in self._remarks.most_common():
            yield f"{remark} ({count}), such as {self._examples[remark]}"

    @property
    def verdict(self) -> str:
        if not self._compared:
            return "Nothing was compared."
        kinds = len({kind for _, kind in self._sample.chosen[: self._sent]})
        counts = (
            f"{self._compared} of {self._sent} requests, of {kinds} of {self._sample.kinds} kinds"
        )
        return f"Compared: {counts}. Different: {len(self._different) or 'none'}."

    def lines(self) -> Iterator[str]:
        for group in self.groups:
            yield f"{group.cause.title} ({group.count})"
            yield f"  Clients: {', '.join(sorted(group.clients))}"
            yield f"  To mend: {group.remedy}"
            for case in group.cases[:_PRINTED]:
                yield from (f"  {case.request}", f"    {case.detail}")
            yield f"  and {group.count - _PRINTED} more\n" if group.count > _PRINTED else ""

    def as_json(self) -> dict[str, Any]:
        return {"compared": self._compared, "different": self._different}

    def as_page(self) -> str:
        templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        source = files(__package__).joinpath("report.html").read_text("utf-8")
        return templates.from_string(source).render(report=self)


def _figures(outcome: Outcome) -> dict[str, str]:
    images = {"Old": image_of(outcome.old), "New": image_of(outcome.new)}
    old, new = images.values()
    if old and new and outcome.places:
        images["Where they differ"] = marked = _on_white(old).point(lambda v: 128 + v // 2)
        draw = ImageDraw.Draw(marked, "RGBA")
        for column, row in cast(list[Cell], outcome.places):
            left, top = column * CELL, row * CELL
            draw.rectangle((left, top, left + CELL - 1, top + CELL - 1), "#e0006040", "#e00060")
    elif old and new and Cause.OFFSET in outcome.details:
        images["Both at once"] = Image.blend(_on_white(old), _on_white(new), 0.5)
    return {caption: _data_url(image) for caption, image in images.items() if image}


def _on_white(image: Image.Image) -> Image.Image:
    background = Image.new("RGBA", image.size, "white")
    return Image.alpha_composite(background, image.convert("RGBA")).convert("RGB")


def _data_url(image: Image.Image) -> str:
    image, kind = image.copy(), "png"
    image.thumbnail((_LARGEST_SIDE, _LARGEST_SIDE))
    image.save(file := io.BytesIO(), kind)
    if file.tell() > _LARGEST_PNG:
        image.save(file := io.BytesIO(), kind := "webp", quality=80)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
