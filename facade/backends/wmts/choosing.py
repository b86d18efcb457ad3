"""The choice between KVP and a layer's templates, and the defaults that fill a template."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.formats import best_info_format, is_prose, tile_formats
from facade.backends.wmts.contents import WmtsLayerElement
from facade.backends.wmts.requests import NO_VALUE, PLACEHOLDER, RequestEncoding
from facade.model.dimension import Dimension

_POSITION = {"tilematrix", "tilerow", "tilecol"}
_FILLED = {*_POSITION, "layer", "style", "tilematrixset"}


class KvpSupport(NamedTuple):
    """Whether a WMTS can be asked by KVP.

    It is `declared` where GetTile has an address for KVP, `listed` also where it has one with no
    encoding, and `possible` also where it has no address at all. It is `preferred` to the templates
    where it is declared and the capabilities came that way.
    """

    possible: bool
    listed: bool
    declared: bool
    preferred: bool


class _Candidate(NamedTuple):
    """A template that can be filled in. `keys` are its placeholders, in lower case."""

    resource: str
    format: str
    url: str
    keys: set[str]
    unknown: set[str]  # Placeholders for dimensions that the layer lacks.


class EncodingChooser:
    """Chooses between KVP and a template for each grid and format of one layer.

    `choices` are the placeholders that clients have a say in.
    """

    def __init__(
        self,
        stated_layer: WmtsLayerElement,
        fillable: Collection[str],
        choices: set[str],
        kvp: KvpSupport,
        addresses: AddressRewriter,
    ) -> None:
        self._stated_layer = stated_layer
        self._choices = choices
        self._kvp = kvp
        self._addresses = addresses
        self._candidates: list[_Candidate] = []
        self.fixed: set[str] = set()  # Choices that a chosen template has no place for.
        self.unknown: set[str] = set()  # Its placeholders that get the word "default".
        for resource, spelling, url in () if kvp.preferred else stated_layer.templates:
            url = url.replace("%7B", "{").replace("%7D", "}")
            keys = {key.lower() for key in PLACEHOLDER.findall(url)}
            known = {*_FILLED, *fillable, *(("i", "j") if resource == "featureinfo" else ())}
            if keys >= _POSITION and (keys <= known or not kvp.listed):
                self._candidates.append(_Candidate(resource, spelling, url, keys, keys - known))

    def tiles(self, grid_id: str) -> dict[str, RequestEncoding]:
        """How tiles in this grid are asked for, by media type."""
        templates = self._templates("tile", grid_id)
        encodings = {}
        for kind, spelling in tile_formats(templates).items():
            template = templates[spelling]
            if self._kvp.declared and not self._choices <= template.keys:
                continue
            if url := self._addresses.fetchable(template.url):
                encodings[kind] = RequestEncoding(spelling, url)
                self.fixed |= self._choices - template.keys
                self.unknown |= template.unknown
        if self._kvp.declared or (self._kvp.possible and not encodings):
            by_kvp = tile_formats(self._stated_layer.formats)
            encodings = {
                kind: RequestEncoding(spelling, None) for kind, spelling in by_kvp.items()
            } | encodings
        return encodings

    def info(self, grid_id: str) -> RequestEncoding | None:
        """How feature info in this grid is asked for, if it can be."""
        templates = self._templates("featureinfo", grid_id)
        spelling = best_info_format(tuple(templates))
        by_kvp = best_info_format(self._stated_layer.info_formats) if self._kvp.possible else None
        if spelling and by_kvp and is_prose(spelling) and not is_prose(by_kvp):
            spelling = None
        if spelling and self._choices - self.fixed <= templates[spelling].keys:
            return RequestEncoding(spelling, self._addresses.fetchable(templates[spelling].url))
        return RequestEncoding(by_kvp, None) if by_kvp else None

    def _templates(self, resource: str, grid_id: str) -> dict[str, _Candidate]:
        """For each format, the first of those with the most placeholders. A guess comes last."""
        fitting = [
            c for c in self._candidates if c.resource == resource and self._serves(c, grid_id)
        ]
        sure = [candidate for candidate in fitting if not candidate.unknown]
        found: dict[str, _Candidate] = {}
        for candidate in sorted(sure or fitting, key=lambda c: -len(c.keys)):
            found.setdefault(candidate.format, candidate)
        return found

    def _serves(self, candidate: _Candidate, grid_id: str) -> bool:
        if "tilematrixset" in candidate.keys or len(self._stated_layer.links) == 1:
            return True
        return grid_id in re.split(r"[/=&]", candidate.url)


def without_blanks(stated: Dimension) -> Dimension:
    """The dimension without the words that stand for no value."""
    values = tuple(value for value in stated.values if value not in NO_VALUE)
    default = "" if stated.default in NO_VALUE else stated.default
    return replace(stated, values=values, default=default)


def placeholder_value(stated: Dimension, published: Dimension | None) -> str | None:
    """What a template gets when no value is asked for; None if the server gives none."""
    if published is None:
        return stated.default
    if stated.default is None:
        return published.last.spelling
    return _as_listed(published, stated.default)


def _as_listed(dimension: Dimension, text: str) -> str:
    """The list's spelling of a time or a number, which is the one that names a folder."""
    # Most are found without parsing the list, which is slow.
    if not text or "/" in text or any(text in item.split("/") for item in dimension.values):
        return text
    alone = replace(dimension, values=(text,))
    if alone.kind == "text" or alone.kind != dimension.kind:
        return text
    point = alone.first.point
    listed = filter(None, (run.at_or_before(point) for run in dimension.runs))
    return next((value.spelling for value in listed if value.point == point), text)
