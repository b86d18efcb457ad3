"""The URLs of GetMap, GetFeatureInfo and GetLegendGraphic."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from facade.backends.capabilities.dimensions import TIME_LABEL
from facade.backends.kvp import encode, escape, key_of, plain_decimal, split_query, with_parameters
from facade.backends.service import InfoRequest, MapService
from facade.geo.crs import Crs
from facade.geo.viewport import STANDARD_PIXEL_MM, Viewport
from facade.model import media
from facade.model.layer import Layer, Style, StyledLayer

_PLAIN_DIMENSIONS = {"time": "TIME", TIME_LABEL: "TIME", "elevation": "ELEVATION"}


@dataclass(eq=False, kw_only=True)
class Wms(MapService):
    """A WMS backend, which writes the URLs of its requests.

    `spellings` are the server's, by media type, and `advertised` the addresses that it gives for
    itself. `fixed` is the setting `fixed_params`.
    """

    endpoint: str = field(repr=False)
    advertised: tuple[str, ...] = field(repr=False)
    version: str
    spellings: Mapping[str, str]
    draws_legends: bool
    fixed: tuple[tuple[str, str], ...] = field(repr=False)

    def map_url(
        self,
        styled_layers: Sequence[StyledLayer],
        viewport: Viewport,
        media_type: str,
        *,
        background: tuple[int, int, int] | None = None,
        mm_per_pixel: float = STANDARD_PIXEL_MM,
    ) -> str:
        if own := styled_layers[0].layer.background:
            fill = "FALSE" if own == "server" else f"FALSE&BGCOLOR={own}"
        elif background is not None:
            fill = "FALSE&BGCOLOR=0x{:02X}{:02X}{:02X}".format(*background)
        else:  # Some servers refuse a transparent JPEG, and others answer with a PNG.
            fill = "FALSE" if media_type == media.JPEG else "TRUE"
        request = self._request("GetMap", styled_layers, viewport, media_type)
        return f"{request}&TRANSPARENT={fill}{self._parameters(styled_layers[0], mm_per_pixel)}"

    def takes_northing_first(self, styled_layer: StyledLayer, crs: Crs) -> bool:
        return self._crs([styled_layer], crs)[1]

    def info_request(
        self,
        styled_layer: StyledLayer,
        queried: Layer,
        viewport: Viewport,
        pixel: tuple[int, int],
        limit: int,
        mm_per_pixel: float = STANDARD_PIXEL_MM,
    ) -> InfoRequest | None:
        if not (self.info_format and queried.queryable):
            return None
        column, row = "IJ" if self.version == "1.3.0" else "XY"
        parameters = [
            ("QUERY_LAYERS", queried.name),
            ("INFO_FORMAT", self.info_format),
            ("FEATURE_COUNT", str(limit)),
            (column, str(pixel[0])),
            (row, str(pixel[1])),
            *self.dialect.info_parameters,
        ]
        forwarded = {name.upper() for name, _ in styled_layer.parameters}
        for name, share, least in self.dialect.click_tolerances:
            pixels = max(share * viewport.width, least * STANDARD_PIXEL_MM / mm_per_pixel)
            parameters += [] if name in forwarded else [(name, str(math.ceil(pixels)))]
        request = self._request("GetFeatureInfo", [styled_layer], viewport, self.formats[0])
        request += encode(parameters) + self._parameters(styled_layer, mm_per_pixel)
        northing_first = self.takes_northing_first(styled_layer, viewport.crs)
        return InfoRequest(request, self.info_format, northing_first and self.dialect.gml2_as_asked)

    def legend_url(self, layer: Layer, style: Style | None, scale: float | None) -> str | None:
        shown = style or next((s for s in layer.styles if s.name == layer.default_style), None)
        url = shown.legend_url if shown else None
        if url is None and self.draws_legends:
            url = f"{self.endpoint}SERVICE=WMS&VERSION={self.version}&REQUEST=GetLegendGraphic"
            url += encode([("LAYER", layer.name), ("FORMAT", media.PNG), ("SLD_VERSION", "1.1.0")])
            name = _style_name(StyledLayer(layer, style.name if style else None))
            url += encode([("STYLE", name)] if name else [])
        if url and "request=getlegendgraphic" in url.lower():
            # Some servers advertise an address without the VERSION that they insist on.
            wanted = {"VERSION": self.version, "SCALE": plain_decimal(scale) if scale else ""}
            given = set(map(key_of, split_query(url)[1]))
            lacking = [
                (k, value) for k, value in wanted.items() if value and k.lower() not in given
            ]
            return with_parameters(url, lacking)
        return url

    def _request(
        self,
        operation: str,
        styled_layers: Sequence[StyledLayer],
        viewport: Viewport,
        media_type: str,
    ) -> str:
        layers = ",".join([escape(styled_layer.layer.name) for styled_layer in styled_layers])
        styles = ",".join([escape(_style_name(styled_layer)) for styled_layer in styled_layers])
        dimensions = [(_parameter(name), value) for name, value in styled_layers[0].dimensions]
        exceptions = "XML" if self.version == "1.3.0" else "application%2Fvnd.ogc.se_xml"
        return (
            f"{self.endpoint}SERVICE=WMS&VERSION={self.version}&REQUEST={operation}"
            f"&LAYERS={layers}&STYLES={styles if styles.strip(',') else ''}"
            f"&{self._place(styled_layers, viewport)}"
            f"&WIDTH={viewport.width}&HEIGHT={viewport.height}"
            f"&FORMAT={escape(self.spellings[media_type])}&EXCEPTIONS={exceptions}"
            f"{encode(dimensions)}"
        )

    def _place(self, styled_layers: Sequence[StyledLayer], viewport: Viewport) -> str:
        spelling, northing_first = self._crs(styled_layers, viewport.crs)
        west, south, east, north = viewport.box
        corners = (south, west, north, east) if northing_first else viewport.box
        box = ",".join(map(plain_decimal, corners))
        return f"{'CRS' if self.version == '1.3.0' else 'SRS'}={escape(spelling)}&BBOX={box}"

    def _crs(self, styled_layers: Sequence[StyledLayer], crs: Crs) -> tuple[str, bool]:
        """The server's spelling of a CRS, and whether a BBOX in it has the northing first."""
        codes, modern = crs.equivalent_codes, self.version == "1.3.0"
        # EPSG:4326 first: many list CRS:84 and refuse it, or list it for 1.1.1, which has none.
        if not (modern and self.dialect.takes_crs84):
            codes = tuple(sorted(codes))
        offered = styled_layers[0].layer.crs
        shared = (code for code in codes if all(code in p.layer.crs for p in styled_layers))
        code = next(shared, None) or next(code for code in codes if code in offered)
        # An equivalent CRS differs in just its axis order.
        return offered[code], modern and crs.northing_first == (code == crs.code)

    def _parameters(self, styled_layer: StyledLayer, mm_per_pixel: float) -> str:
        """The fixed parameters, the client's own, and those that say the size of its pixels."""
        own, added = {key.upper() for key, _ in styled_layer.parameters}, {}
        fixed = {key.upper(): value for key, value in self.fixed if key.upper() not in own}
        parameters = (*fixed.items(), *styled_layer.parameters)
        is_dense = mm_per_pixel != STANDARD_PIXEL_MM
        for name, normal, option, bounds in self.dialect.dpi if is_dense else ():
            found = re.search(rf"{option}:(\d+)" if option else r"^(\d+)", fixed.get(name, ""))
            dpi = (int(found[1]) if found else normal) * STANDARD_PIXEL_MM / mm_per_pixel
            # A map with symbols of the wrong size beats a refusal.
            text = f"{max(bounds[0], min(bounds[1], dpi)):.6g}" if bounds else f"{max(1, dpi):.0f}"
            others = [value for key, value in parameters if key.upper() == name]
            added[name] = ";".join([*others, f"{option}:{text}"]) if option else text
        return encode([*(p for p in parameters if p[0].upper() not in added), *added.items()])


def _style_name(styled_layer: StyledLayer) -> str:
    layer = styled_layer.layer
    return styled_layer.style or (layer.needs_style and layer.default_style) or ""


def _parameter(dimension: str) -> str:
    return _PLAIN_DIMENSIONS.get(dimension) or "DIM_" + dimension.upper().removeprefix("DIM_")
