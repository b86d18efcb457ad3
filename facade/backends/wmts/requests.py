"""The URLs of GetTile and GetFeatureInfo, by KVP or from a layer's templates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from facade.backends.kvp import encode, escape, with_parameters
from facade.backends.service import InfoRequest, TileService
from facade.backends.wmts.contents import ResourceUrl
from facade.geo.grid import Grid, TileMatrix
from facade.model.layer import OfferedTileset, StyledLayer

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# What fills a placeholder that nothing is known of.
DEFAULT = "default"
# Words for no value, which a server writes so that a path has no empty segment.
NO_VALUE = ("_empty", "_null")


class RequestEncoding(NamedTuple):
    """A format in the server's spelling, and its template unless it is asked for by KVP."""

    format: str
    template: str | None


@dataclass(frozen=True, slots=True)
class LayerEncodings:
    """How one layer is asked for. `tiles` is by grid id and media type, `info` by grid id.

    `identifiers` has the server's word for each `Dimension.name`; `defaults` has the value of
    each dimension's placeholder, in lower case. `advertised` are all of the server's templates.
    """

    style: str
    identifiers: Mapping[str, str]
    defaults: Mapping[str, str]
    tiles: Mapping[str, Mapping[str, RequestEncoding]]
    info: Mapping[str, RequestEncoding]
    advertised: Sequence[ResourceUrl]


@dataclass(eq=False, kw_only=True)
class Wmts(TileService):
    """A WMTS backend, which writes the URLs of its requests.

    `encodings` is by layer name. `advertised_grids` have the server's own tile sizes.
    """

    endpoint: str = field(repr=False)
    encodings: Mapping[str, LayerEncodings] = field(repr=False)
    advertised_grids: Mapping[str, Grid] = field(repr=False)

    def tile_url(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        encoding = self.encodings[styled_layer.layer.name].tiles[tileset.grid.id][media_type]
        if encoding.template:
            return self._filled(
                encoding.template, styled_layer, tileset, matrix, tilerow=row, tilecol=col
            )
        return self._kvp("GetTile", styled_layer, tileset, matrix, (row, col), encoding.format)

    def info_request(
        self,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        tile: tuple[int, int],
        pixel: tuple[int, int],
        limit: int,
    ) -> InfoRequest | None:
        encodings = self.encodings[styled_layer.layer.name]
        if (encoding := encodings.info.get(tileset.grid.id)) is None:
            return None
        width = self.advertised_grids[tileset.grid.id].by_id[matrix.id].tile_width
        (row, col), (i, j) = tile, (int((n + 0.5) * width / matrix.tile_width) for n in pixel)
        if encoding.template:
            numbers = {"tilerow": row, "tilecol": col, "i": i, "j": j}
            url = self._filled(encoding.template, styled_layer, tileset, matrix, **numbers)
        else:
            picture = encodings.tiles[tileset.grid.id][tileset.formats[0]].format
            url = self._kvp("GetFeatureInfo", styled_layer, tileset, matrix, tile, picture)
            url += f"&I={i}&J={j}&INFOFORMAT={escape(encoding.format)}"
        if count := self.dialect.info_count:
            url = with_parameters(url, [(count, str(limit))])
        return InfoRequest(url, encoding.format)

    def _kvp(
        self,
        operation: str,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        tile: tuple[int, int],
        spelling: str,
    ) -> str:
        encodings = self.encodings[styled_layer.layer.name]
        dimensions = [
            (encodings.identifiers[name], value) for name, value in styled_layer.dimensions
        ]
        return (
            f"{self.endpoint}SERVICE=WMTS&REQUEST={operation}&VERSION=1.0.0"
            f"&LAYER={escape(styled_layer.layer.name)}"
            f"&STYLE={escape(styled_layer.style or encodings.style)}"
            f"&TILEMATRIXSET={escape(tileset.grid.id)}&TILEMATRIX={escape(matrix.id)}"
            f"&TILEROW={tile[0]}&TILECOL={tile[1]}&FORMAT={escape(spelling)}"
            f"{encode(dimensions)}{encode(styled_layer.parameters)}"
        )

    def _filled(
        self,
        template: str,
        styled_layer: StyledLayer,
        tileset: OfferedTileset,
        matrix: TileMatrix,
        **numbers: int,
    ) -> str:
        encodings = self.encodings[styled_layer.layer.name]
        values = {
            **encodings.defaults,
            **{
                encodings.identifiers[name].lower(): value
                for name, value in styled_layer.dimensions
            },
            "layer": styled_layer.layer.name,
            "style": styled_layer.style or encodings.style,
            "tilematrixset": tileset.grid.id,
            "tilematrix": matrix.id,
        }
        url, rest = _parsed(template)
        for key, text in rest:
            value = numbers[key] if key in numbers else escape(values.get(key, DEFAULT), ":")
            # GeoServer writes such a word for a query too, and then takes it for a value.
            url += text if value in NO_VALUE and "?" in url else f"{value}{text}"
        return with_parameters(url, styled_layer.parameters) if styled_layer.parameters else url


@lru_cache(maxsize=256)
def _parsed(template: str) -> tuple[str, list[tuple[str, str]]]:
    """A template's start, and each placeholder in lower case with the text that follows it."""
    start, *rest = PLACEHOLDER.split(template)
    return start, [(key.lower(), text) for key, text in zip(rest[::2], rest[1::2], strict=True)]
