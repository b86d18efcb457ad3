"""The URLs of GetTile and GetFeatureInfo, as KVP or from a template."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from facade.backends.kvp import encode, escape, extended
from facade.backends.service import InfoRequest, TileService
from facade.geo.grid import Matrix
from facade.model.layer import Portrayal, TileOffer

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


class Route(NamedTuple):
    """A format in the server's spelling, and its template unless it is asked for by KVP."""

    format: str
    template: str | None


@dataclass(frozen=True, slots=True)
class Access:
    """How one layer is asked for. `tiles` is by grid id and media type, `info` by grid id.

    `identifiers` has the server's word for each `Dimension.name`; `defaults` has the value of
    each dimension's placeholder, in lower case.
    """

    style: str
    identifiers: Mapping[str, str]
    defaults: Mapping[str, str]
    tiles: Mapping[str, Mapping[str, Route]]
    info: Mapping[str, Route]


@dataclass(eq=False, kw_only=True)
class Wmts(TileService):
    endpoint: str = field(repr=False)
    access: Mapping[str, Access] = field(repr=False)

    def tile_url(
        self,
        portrayal: Portrayal,
        offer: TileOffer,
        matrix: Matrix,
        row: int,
        col: int,
        media_type: str,
    ) -> str:
        route = self.access[portrayal.layer.name].tiles[offer.grid.id][media_type]
        if route.template:
            return self._filled(route.template, portrayal, offer, matrix, tilerow=row, tilecol=col)
        return self._kvp("GetTile", portrayal, offer, matrix, (row, col), route.format)

    def info_request(
        self,
        portrayal: Portrayal,
        offer: TileOffer,
        matrix: Matrix,
        tile: tuple[int, int],
        pixel: tuple[int, int],
    ) -> InfoRequest | None:
        access = self.access[portrayal.layer.name]
        if (route := access.info.get(offer.grid.id)) is None:
            return None
        (row, col), (i, j) = tile, pixel
        if route.template:
            numbers = {"tilerow": row, "tilecol": col, "i": i, "j": j}
            url = self._filled(route.template, portrayal, offer, matrix, **numbers)
        else:
            picture = access.tiles[offer.grid.id][offer.formats[0]].format
            url = self._kvp("GetFeatureInfo", portrayal, offer, matrix, tile, picture)
            url += f"&I={i}&J={j}&INFOFORMAT={escape(route.format)}"
        return InfoRequest(url, route.format)

    def _kvp(
        self,
        operation: str,
        portrayal: Portrayal,
        offer: TileOffer,
        matrix: Matrix,
        tile: tuple[int, int],
        spelling: str,
    ) -> str:
        access = self.access[portrayal.layer.name]
        dimensions = [(access.identifiers[name], value) for name, value in portrayal.dimensions]
        return (
            f"{self.endpoint}SERVICE=WMTS&REQUEST={operation}&VERSION=1.0.0"
            f"&LAYER={escape(portrayal.layer.name)}&STYLE={escape(portrayal.style or access.style)}"
            f"&TILEMATRIXSET={escape(offer.grid.id)}&TILEMATRIX={escape(matrix.id)}"
            f"&TILEROW={tile[0]}&TILECOL={tile[1]}&FORMAT={escape(spelling)}"
            f"{encode(dimensions)}{encode(portrayal.parameters)}"
        )

    def _filled(
        self, template: str, portrayal: Portrayal, offer: TileOffer, matrix: Matrix, **numbers: int
    ) -> str:
        access = self.access[portrayal.layer.name]
        values = {
            **access.defaults,
            **{access.identifiers[name].lower(): value for name, value in portrayal.dimensions},
            "layer": portrayal.layer.name,
            "style": portrayal.style or access.style,
            "tilematrixset": offer.grid.id,
            "tilematrix": matrix.id,
        }

        def value(placeholder: re.Match[str]) -> str:
            key = placeholder[1].lower()
            return str(numbers[key]) if key in numbers else escape(values[key], ":")

        return extended(PLACEHOLDER.sub(value, template), portrayal.parameters)
