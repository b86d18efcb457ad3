"""Paths in the OGC API for what an old request asks: for the Link header, and for `translate`."""

from typing import NamedTuple

from facade.catalog.collection import DEFAULT_STYLE
from facade.errors import BadRequest
from facade.geo.grid import Tile
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.imaging.stacking import WHITE
from facade.model import media
from facade.render.legends import keys_among
from facade.render.subsets import SubsetTerm
from facade.web.context import segment
from facade.web.formats import NAMES, TILE_FORMATS, named_formats
from facade.web.migration.map_content import MapContent
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.syntax import subset_text
from facade.web.values import query_string
from facade.web.wms.parameters import ImageOptions

_QueryValues = dict[str, object]
_IN_THE_API = {*named_formats(TILE_FORMATS), media.MVT}


class TileAddress(NamedTuple):
    """A tile as the OGC API's path names it."""

    grid: str
    level: str
    row: int
    col: int

    @classmethod
    def of(cls, tile: Tile) -> "TileAddress":
        return cls(tile.grid.id, tile.matrix.id, tile.row, tile.col)


class InfoParameters(NamedTuple):
    """The pixel, count and format of feature info. `limit` is for all layers together."""

    i: int
    j: int
    limit: int
    media_type: str


def picture_path(content: MapContent, place: Viewport | TileAddress, options: ImageOptions) -> str:
    """The path and query of a map or a tile. Raises BadRequest for an unregistered CRS."""
    path, values = _locate(content, place, vector=options.media_type == media.MVT)
    if options.colour:
        values[p.TRANSPARENT.name] = "false"
    if options.colour not in (None, WHITE):
        values[p.BGCOLOR.name] = "0x" + bytes(options.colour or ()).hex().upper()
    if content.mm_per_pixel != STANDARD_PIXEL_MM:
        values[p.MM_PER_PIXEL.name] = content.mm_per_pixel
    name = NAMES[options.media_type if options.media_type in _IN_THE_API else media.PNG]
    return path + query_string(values | {p.FORMAT.name: name})


def tile_path(content: MapContent, tile: TileAddress, media_type: str) -> str:
    """The path and query of a tile with no background."""
    return picture_path(content, tile, ImageOptions(media_type, None))


def info_path(content: MapContent, place: Viewport | TileAddress, info: InfoParameters) -> str:
    """The path and query of the feature info at a pixel of a map or a tile."""
    path, values = _locate(content, place)
    values |= {p.PIXEL_I.name: info.i, p.PIXEL_J.name: info.j}
    values[p.LIMIT.name] = info.limit
    values[p.FORMAT.name] = NAMES[media.HTML if info.media_type == media.HTML else media.GEOJSON]
    return f"{path}/info{query_string(values)}"


def legend_path(content: MapContent, scale: float | None) -> str:
    """The path and query of one layer's legend."""
    [(mapping, style)] = content.layers
    values = {p.LEGEND_MIN_SCALE.name: scale, p.LEGEND_MAX_SCALE.name: scale}
    path = f"/collections/{segment(mapping.id)}/styles/{segment(style or DEFAULT_STYLE)}/legend"
    return path + query_string(values | keys_among(content.forwarded))


def is_beyond_the_poles(viewport: Viewport) -> bool:
    """Whether a viewport in degrees lies wholly past a pole.

    WMS draws such a map blank, while the OGC API takes it for swapped axes.
    """
    world, box = viewport.crs.world, viewport.box
    if not (world and viewport.crs.geographic):
        return False
    return box.south >= world.north or box.north <= world.south


def _locate(
    content: MapContent, place: Viewport | TileAddress, *, vector: bool = False
) -> tuple[str, _QueryValues]:
    path, values = _origin(content, vector)
    if isinstance(place, TileAddress):
        path += "/tiles/" + "/".join(segment(str(part)) for part in place)
    else:
        values |= _framing(place)
    return path, values | _slicing(content.terms) | content.forwarded


def _origin(content: MapContent, vector: bool) -> tuple[str, _QueryValues]:
    ids = [mapping.id for mapping, _ in content.layers]
    styles = [style for _, style in content.layers]
    if len(ids) > 1:
        listed = ",".join(styles) if any(styles) else None
        return "/map", {p.COLLECTIONS.name: ",".join(ids), p.STYLES.name: listed}
    path = f"/collections/{segment(ids[0])}"
    if vector:
        return path, {}
    return f"{path}/styles/{segment(styles[0])}/map" if styles[0] else f"{path}/map", {}


def _framing(viewport: Viewport) -> _QueryValues:
    if not viewport.crs.registered:
        raise BadRequest("The OGC API takes no box in an automatic CRS, except for 42001 (UTM).")
    crs = f"[{viewport.crs.code}]"
    # With every digit: the same floats give the same pixels.
    corners = (
        repr(value + 0.0).removesuffix(".0") for value in viewport.crs.write_box(viewport.box)
    )
    return {
        p.BBOX.name: ",".join(corners),
        p.BBOX_CRS.name: crs,
        p.CRS.name: crs,
        p.WIDTH.name: viewport.width,
        p.HEIGHT.name: viewport.height,
    }


def _slicing(terms: dict[str, SubsetTerm]) -> _QueryValues:
    values: _QueryValues = {}
    written_terms = []
    for name, term in terms.items():
        if name == "time" and term.low:
            ends = [term.low, term.high] if term.is_interval else [term.low]
            values[p.DATETIME.name] = "/".join(end or ".." for end in ends)
        else:
            written_terms.append(subset_text(name, term))
    return values | {p.SUBSET.name: ",".join(written_terms) or None}
