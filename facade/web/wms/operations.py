"""What a WMS request asks of the pipeline, and where the OGC API has the same.

Each reader raises KvpError, and asks no backend. With `exact`, a time between two listed ones is
not rounded if a feature may last until then.
"""

import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from facade.catalog.collection import Collection, LayerCollection
from facade.errors import RequestError
from facade.geo.grid import Grid
from facade.geo.registry import WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD, registered_grid
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import Style
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend, keys_among
from facade.render.request import MapRequest, TileRequest, TileSeries
from facade.render.selection import LayerSelection, select, style_name
from facade.render.subsets import SubsetTerm
from facade.render.tile_limits import level_limits
from facade.web.context import caller, engine
from facade.web.formats import picture_format
from facade.web.info_formats import info_format, read_feature_count
from facade.web.kvp import BAD_DIMENSION, Kvp, KvpError
from facade.web.layer_names import LayerNames, names_knowing
from facade.web.migration import successor
from facade.web.migration.layer_mapping import mapping_of
from facade.web.migration.map_content import MapContent, read_content
from facade.web.responses import HeaderList
from facade.web.wms import parameters, vendor_parameters
from facade.web.wms.parameters import (
    LayerStyleNames,
    map_layers,
    queried_layers,
    single_layer,
    wms_parameter,
)

# A proxy refuses an answer whose headers are too long.
_MOST_WARNINGS, _LONGEST_WARNING = 10, 200


class GetMap(NamedTuple):
    """A map, which is a `TileRequest` where the cache may answer."""

    collections: Sequence[Collection]
    asked: MapRequest
    terms: Mapping[str, SubsetTerm]
    warnings: HeaderList
    successor: str | None

    @property
    def has_listed_values(self) -> bool:
        """Whether each value of a dimension is one that its layers list."""
        layers = self.asked.layers
        return not any(layer.left_out for layer in layers) and all(
            term.low and not (term.is_interval or term.more) and dimension.lists(term.low)
            for layer in layers
            for dimension, _ in layer.choices
            if (term := self.terms.get(dimension.name.lower()))
        )


class GetFeatureInfo(NamedTuple):
    """The features at a pixel of a map, `count` for each layer."""

    collections: Sequence[Collection]
    names: LayerNames
    asked: MapRequest
    pixel: tuple[int, int]
    count_each: int
    media_type: str
    warnings: HeaderList
    successor: str | None

    @property
    def queried(self) -> list[tuple[LayerSelection, ...]]:
        """For each queryable layer that the client named, the selections that it stands for."""
        layers = (layer for layer in self.asked.layers if is_queryable(layer.collection))
        runs = groupby(layers, lambda layer: layer.collection.part_of or layer.collection.id)
        return [tuple(run) for _, run in runs]


class GetLegendGraphic(NamedTuple):
    """The legend of one style, perhaps at one scale."""

    collection: Collection
    style: Style
    scale: float | None
    keys: Mapping[str, str]
    successor: str | None


def read_get_map(kvp: Kvp, backend: str | None, *, exact: bool = True) -> GetMap:
    viewport, options = parameters.read_viewport(kvp), parameters.read_image_options(kvp)
    names, collections, content = _content(kvp, map_layers(kvp), backend, "layers")
    layers = _select(kvp, content, collections, exact)
    asked = MapRequest(
        layers, viewport, options.media_type, options.background, content.mm_per_pixel
    )
    place: Viewport | successor.TileAddress = viewport
    # Only a client that says so gets cached tiles: the others are used to a live map.
    named = (grid for c in collections for grid in names.grids_of(c))
    if kvp.get("tiled").lower() == "true" and (tiled := _as_tile(asked, named)):
        asked, place = tiled, successor.TileAddress.of(tiled.tile)
    has_successor = viewport.crs.registered and not successor.is_beyond_the_poles(viewport)
    drawn = _as_drawn(content, layers) if has_successor else None
    path = successor.picture_path(drawn, place, options) if drawn else None
    return GetMap(collections, asked, content.terms, _warning_headers(layers, content.terms), path)


def read_get_feature_info(kvp: Kvp, backend: str | None, *, exact: bool = True) -> GetFeatureInfo:
    viewport, styled = parameters.read_viewport(kvp), queried_layers(kvp)
    names, collections, content = _content(kvp, styled, backend, "query_layers")
    media_type = kvp.optional("info_format", info_format, "InvalidFormat") or media.TEXT
    pixel = parameters.read_pixel(kvp, viewport.size)
    count = read_feature_count(kvp)
    # Web maps query all that they show, so one queryable layer is enough.
    if not any(map(is_queryable, collections)):
        raise KvpError("query_layers", "no layer of these is queryable", "LayerNotQueryable")
    layers = _select(kvp, content, collections, exact)
    asked = MapRequest(layers, viewport, media.PNG, mm_per_pixel=content.mm_per_pixel)
    asked.check_size(engine().settings.limits)
    info = successor.InfoParameters(*pixel, count * len(styled), media_type)
    drawn, warnings = _as_drawn(content, layers), _warning_headers(layers, content.terms)
    path = successor.info_path(drawn, viewport, info) if drawn and viewport.crs.registered else None
    return GetFeatureInfo(collections, names, asked, pixel, count, media_type, warnings, path)


def read_get_legend_graphic(kvp: Kvp, backend: str | None) -> GetLegendGraphic:
    _, [collection], content = _content(kvp, single_layer(kvp), backend, "layer")
    kvp.optional("format", picture_format, "InvalidFormat")
    for name in content.forwarded.keys() & set(vendor_parameters.picture_changers(kvp)):
        raise KvpError(name, "it would change the legend, and legends do not take it")
    style = collection.styles[content.layers[0][1] or collection.default_style]
    scale = kvp.optional("scale", parameters.legend_scale) or None
    path = successor.legend_path(content, scale) if has_legend(collection, style) else None
    return GetLegendGraphic(collection, style, scale, keys_among(content.forwarded), path)


def _content(
    kvp: Kvp, styled: LayerStyleNames, backend: str | None, parameter: str
) -> tuple[LayerNames, list[Collection], MapContent]:
    if len(styled) > (most := engine().settings.limits.max_collections):
        raise KvpError(parameter, f"at most {most} can be combined")
    names = [names_knowing(name, backend) for name, _ in styled][-1]
    collections = [names.find(name, parameter) for name, _ in styled]
    for collection in set(collections):
        if isinstance(collection, LayerCollection):
            _check_mapfile(kvp, collection)
    content = read_content(kvp, styled, [mapping_of(c, names) for c in collections])
    content.refuse_losses()
    return names, collections, content


def _check_mapfile(kvp: Kvp, collection: LayerCollection) -> None:
    """Refuse a `map` that is not the backend's own.

    MapServer and QGIS Server have many maps at one address, with layers of the same names.
    """
    ours = Kvp(urlsplit(collection.backend.settings.wms or "").query).get("map")
    if ours and kvp.get("map") not in ("", ours):
        raise KvpError("map", "this layer belongs to another map")


def _select(
    kvp: Kvp, content: MapContent, collections: list[Collection], exact: bool
) -> tuple[LayerSelection, ...]:
    styled = [
        (collection, style_name(collection, style_id))
        for collection, (_, style_id) in zip(collections, content.layers, strict=True)
    ]
    try:
        values = parameters.dimension_values(kvp)
        terms = {
            name: term._replace(rounds=True, exact=exact) for name, term in content.terms.items()
        }
        return select(styled, terms, content.forwarded, caller().headers, values)
    except RequestError as error:
        raise KvpError.of(error, BAD_DIMENSION) from None


def _as_drawn(content: MapContent, layers: Sequence[LayerSelection]) -> MapContent | None:
    """The content with the times that are drawn: WMS takes the nearest, the OGC API the earlier.

    None if the OGC API cannot ask for the same: for a list, or if layers round to different times.
    """
    if content.listed:
        return None
    terms = dict(content.terms)
    for name, term in content.terms.items():
        drawn = [pair for layer in layers for pair in layer.choices if pair[0].name.lower() == name]
        if not term.is_interval and any(term.choose_from(d) != choice for d, choice in drawn):
            if len({choice.first for _, choice in drawn}) > 1:
                return None
            terms[name] = term._replace(low=drawn[0][1].sent)
    return replace(content, terms=terms)


def _as_tile(asked: MapRequest, named: Iterable[Grid]) -> TileRequest | None:
    """The tile that has these very pixels, in the layers' `grids` or else in the usual two."""
    grids = [*named, *map(registered_grid, (WEB_MERCATOR_QUAD, WORLD_CRS84_QUAD))]
    tile = next(filter(None, (grid.matching_tile(asked.viewport) for grid in grids)), None)
    # A GeoTIFF names its CRS, and the grid's may be another spelling of the one asked for.
    if tile is None or asked.media_type == media.TIFF:
        return None
    grid, matrix, row, col = tile
    layers = tuple(layer.pinned() for layer in asked.layers)
    series = TileSeries(layers, grid, asked.media_type, asked.background, asked.mm_per_pixel)
    limits = level_limits(series.collections, grid, matrix)
    return series.request(matrix, row, col) if limits and limits.has(row, col) else None


def _warning_headers(
    layers: Sequence[LayerSelection], terms: Mapping[str, SubsetTerm]
) -> HeaderList:
    """A Warning for each default that is drawn, and for each value drawn as the nearest."""
    texts = list(dict.fromkeys(_warnings(layers, terms)))[:_MOST_WARNINGS]
    return [("Warning", quote(text[:_LONGEST_WARNING], string.punctuation + " ")) for text in texts]


def _warnings(layers: Sequence[LayerSelection], terms: Mapping[str, SubsetTerm]) -> Iterator[str]:
    for dimension, choice in (pair for layer in layers for pair in layer.choices):
        term, value = terms.get(dimension.name.lower()), choice.sent or dimension.default
        is_rounded = term and term.low and not (term.is_interval or dimension.has(term.low))
        if value and (is_rounded or not term) and not choice.is_guess:
            name = wms_parameter(dimension).replace("dim_", "DIM_", 1)
            kind = "Nearest" if is_rounded else "Default"
            yield f"99 {kind} value used: {name}={value} {dimension.advertised_units}".strip()
