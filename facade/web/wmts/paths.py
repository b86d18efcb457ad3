"""RESTful paths: the templates that are advertised, and the KVP request that a path stands for.

A path is `1.0.0/layer/style/dimensions/set/level/row/col.extension`, and for feature info has
`/j/i` after the column. At a backend's address it may also have the form that the backend used.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from facade.backends.wmts.contents import ResourceUrl
from facade.backends.wmts.requests import DEFAULT, PLACEHOLDER, Wmts
from facade.catalog.collection import Collection
from facade.errors import NotFound
from facade.model import media
from facade.model.dimension import Dimension
from facade.web.info_formats import GML
from facade.web.kvp import Kvp, KvpError
from facade.web.layer_names import LayerNames, names_knowing
from facade.web.old_paths import OldAddress
from facade.web.wmts.dimensions import identifier
from facade.web.wmts.matrix_sets import wmts_offers
from facade.web.wmts.parameters import VERSION, tile_format

INFO_EXTENSIONS = {
    media.JSON: "json",
    media.GEOJSON: "geojson",
    media.HTML: "html",
    media.TEXT: "txt",
    GML: "gml",
    "text/xml": "xml",
}
_INFO_FORMATS = {extension: media_type for media_type, extension in INFO_EXTENSIONS.items()}
_SPELLED = {"tilerow": "TileRow", "tilecol": "TileCol", "j": "J", "i": "I"}
_STANDARD_ORDER = {"tile": ("tilerow", "tilecol"), "featureinfo": tuple(_SPELLED)}
# What comes before the layer: the version, or GeoWebCache's word. MapProxy has nothing there.
_PREFIX = re.compile(r"(?:^|/)(1\.0\.0|rest)/")
_NUMBERS = re.compile(r"\{tilematrix\}((?:/\{(?:tilerow|tilecol|i|j)\})+)(?:[.?]|$)")
# A pixel may have a fraction before the extension. MapCache's extensions are numbers too.
_LAST = re.compile(r"(\d+\.\d+(?=\.)|[^.]*)\.?(.*)", re.DOTALL)
_LEFT_TO_CLIENTS = ("style", "tilematrixset", "tilematrix", "tilerow", "tilecol")
_NO_DIMENSIONS = {"layer", "format", "infoformat", "i", "j", *_LEFT_TO_CLIENTS}
_MOST_SEGMENTS = 32
_EXPECTED = f"Expected {VERSION}/layer/style/set/level/row/column.png."


class PathRequest(NamedTuple):
    """The KVP request that a path stands for, and whether it has the column before the row."""

    kvp: Kvp
    is_column_first: bool


class _Layout(NamedTuple):
    """The numbers at the end of a path, and whether a style may follow its layer."""

    numbers: Sequence[str]
    has_style: bool


def template(collection: Collection, names: LayerNames, resource: str, extension: str) -> str:
    """The template of a `tile` or a `featureinfo`, from the service's address on."""
    keys = ["Style", *map(identifier, _dimensions(collection, names)), "TileMatrixSet"]
    layout = _layout(collection, names, resource, VERSION)
    assert layout
    keys += ["TileMatrix", *(_SPELLED[number] for number in layout.numbers)]
    layer = quote(names.advertised(collection), safe=":@/")
    return "/".join(["", VERSION, layer, *(f"{{{key}}}" for key in keys)]) + f".{extension}"


def read_path(path: str, query: Kvp, backend: str | None) -> PathRequest:
    """The request for a path below the service's address. Raises NotFound or KvpError."""
    prefix = _PREFIX.match(path)
    *segments, last = path[prefix.end() if prefix else 0 :].split("/")
    if not 4 <= len(segments) < _MOST_SEGMENTS:
        raise NotFound(_EXPECTED)
    ending = _LAST.fullmatch(last)
    assert ending
    last, extension = ending.groups()
    names = names_knowing(segments[0], backend)
    # A name may hold a slash.
    ends = range(len(segments) - 3, 1, -1)
    end = next((n for n in ends if names.get("/".join(segments[:n]))), 1)
    layer, segments = "/".join(segments[:end]), [*segments[end:], last]
    collection = names.find(layer, "layer")

    values = {name: query.get(name) for name in query}
    wanted = _format(collection, names, extension) if extension else query.get("format")
    if _is_tile_format(wanted or media.PNG, has_pixel=len(segments) >= 6):
        resource, values["request"], values["format"] = "tile", "GetTile", wanted or media.PNG
    else:
        resource, values["request"] = "featureinfo", "GetFeatureInfo"
        values |= {"format": media.PNG, "infoformat": wanted}
    layout = _layout(collection, names, resource, prefix[1] if prefix else "")
    place = ("tilematrixset", "tilematrix", *(layout.numbers if layout else ()))
    if not layout or len(segments) < len(place):
        raise NotFound(_EXPECTED)
    choices = segments[: -len(place)]
    style = choices.pop(0) if choices and layout.has_style else query.get("style")
    if not (style or backend):  # Only GeoWebCache's old URLs do without.
        raise NotFound(_EXPECTED)
    values |= _dimension_values(choices, _dimensions(collection, names))
    values |= zip(place, segments[-len(place) :], strict=True)
    values |= {"service": "WMTS", "version": VERSION, "layer": layer, "style": style}
    return PathRequest(Kvp.of(values), layout.numbers[0] == "tilecol")


def placeholder_of(dimension: Dimension, template: str) -> str | None:
    """What one of MapProxy's templates calls a dimension, if it has it."""
    names = identifier(dimension).lower(), f"dim_{dimension.name.lower()}"
    return next((key for key in PLACEHOLDER.findall(template) if key.lower() in names), None)


def filled_template(template: str, collection: Collection, name: str, extension: str) -> str:
    """One of MapProxy's templates for a layer. A dimension that the layer lacks is `default`."""
    kept = {placeholder_of(dimension, template) for dimension in collection.layer.dimensions}
    values = {"layer": quote(name, safe=":@"), "format": extension}

    def value(key: str) -> str:
        if key in kept or key.lower() in _LEFT_TO_CLIENTS:
            return f"{{{key}}}"
        return values.get(key.lower(), DEFAULT)

    parts = enumerate(PLACEHOLDER.split(template))
    return "".join(value(part) if n % 2 else quote(part, safe="/:@,=") for n, part in parts)


def read_template_path(address: OldAddress) -> Kvp:
    """The request for a path that fits one of MapProxy's templates. Raises KvpError."""
    values, served, (z, y, x) = address.get_tile, address.entry.served, address.place
    collection = names_knowing(values["layer"], served.backend).find(values["layer"], "layer")
    known = {placeholder_of(d, served.template or "") or "" for d in collection.layer.dimensions}
    known.update(name for part in collection.parts for name in part.backend.settings.forward_params)
    for name in address.choices.keys() - _NO_DIMENSIONS - set(map(str.lower, known)):
        if values.pop(name) != DEFAULT:
            raise KvpError(name, "the layer has no such dimension")
    values["format"] = values["format"] or collection.usual_tile_format
    if extension := address.values.get("infoformat"):
        values["infoformat"] = _INFO_FORMATS.get(extension, extension)
    return Kvp.of(values | {"tilematrix": str(z), "tilerow": str(y), "tilecol": str(x)})


def _format(collection: Collection, names: LayerNames, extension: str) -> str:
    """The format for an extension. MapCache numbers those of feature info."""
    own = (t.format for t in _own_templates(collection, names) if t.url.endswith(f".{extension}"))
    return _INFO_FORMATS.get(extension) or next(own, extension)


def _is_tile_format(text: str, *, has_pixel: bool) -> bool:
    """Whether a path in this format is a tile's. With too few segments, it can be no other."""
    with suppress(ValueError):
        return bool(tile_format(text))
    return not has_pixel


def _dimension_values(choices: list[str], dimensions: Sequence[Dimension]) -> dict[str, str]:
    if len(dimensions) == 1 and choices:
        choices = ["/".join(choices)]  # An interval
    # MapProxy has one template for all layers, so also a place for a dimension that one lacks.
    if set(choices[len(dimensions) :]) - {DEFAULT}:
        raise NotFound(f"{_EXPECTED} The layer has {len(dimensions)} dimensions.")
    return {identifier(d).lower(): value for d, value in zip(dimensions, choices, strict=False)}


def _dimensions(collection: Collection, names: LayerNames) -> list[Dimension]:
    """The dimensions in the order of a path: first those that the backend's paths have."""
    theirs = [
        key.lower()
        for own in _own_templates(collection, names)
        for key in PLACEHOLDER.findall(own.url)
    ]
    order = [*theirs, *(identifier(d).lower() for d in collection.layer.dimensions)]
    return sorted(collection.layer.dimensions, key=lambda d: order.index(identifier(d).lower()))


def _layout(
    collection: Collection, names: LayerNames, resource: str, prefix: str
) -> _Layout | None:
    """The layout of a path with this prefix: the backend's, or else the standard's.

    With no prefix there is no standard, and a guess might exchange rows and columns.
    """
    standard = _STANDARD_ORDER[resource]
    for own in _own_templates(collection, names):
        theirs, numbers = _PREFIX.search(own.url), _NUMBERS.search(url := own.url.lower())
        if own.resource == resource and (theirs[1] if theirs else "") == prefix and numbers:
            order = PLACEHOLDER.findall(numbers[1])
            if sorted(order) == sorted(standard):
                return _Layout(order, bool(prefix) or "{style}" in url or "/default/" in url)
    return _Layout(standard, True) if prefix else None


def _own_templates(collection: Collection, names: LayerNames) -> Sequence[ResourceUrl]:
    if (offer := next(wmts_offers(collection, names), None)) is None:
        return ()
    assert isinstance(offer.service, Wmts)
    return offer.service.encodings[offer.layer.name].advertised
