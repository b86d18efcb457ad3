"""What can differ between two answers, and the settings that bear on it."""

import re
from collections.abc import Hashable
from enum import Enum
from typing import NamedTuple

from facade.cutover.legacy_requests import TMS, WMS, LegacyRequest

_PASSTHROUGH = "set `passthrough: true`"
_LEAVE = "leave such requests with the old server"
_NO_SETTING = f"no setting does; move these clients first, or {_LEAVE}"
_IMPORT = "if the old server is MapProxy, take the settings that `ogc-facade import` prints"
_MAY_BE_MAPPROXYS = re.compile(
    r"(?!.*(@|/(gwc|geoserver|geowebcache|mapcache)/)).*/(service/?|ows/?|(tms|tiles|wmts)(/.*)?)"
)


class Cause(Enum):
    """A reason for differences, with the settings that bear on it. The gravest come first."""

    EXPOSED = (
        "The new root answers what the old one refuses",
        "close the layer with `access` or `exclude`, or set `forward_headers` in place of `auth`",
    )
    ACCESS = (
        "The new root asks for other credentials",
        "grant the layer in `access`, or set `forward_headers`; give replay a key by --api-key",
    )
    ADDRESS = (
        "The new root lacks an address",
        "add it to `legacy.paths`, or let --new end in /wms/BACKEND or /wmts/BACKEND",
    )
    LAYER = (
        "A layer's name is not known",
        "set `layers.NAME.name`, or see `include`, `exclude`, `hidden` and `access`",
        _PASSTHROUGH,
        "give the WMTS a backend without `wms`, if only it lists the layer",
    )
    STYLE = "A style's name is not known", "", _PASSTHROUGH
    GRID = (
        "A CRS, grid or level is missing",
        "add it to `grids`",
        f"list the CRS in `service.crs`, or {_PASSTHROUGH}",
    )
    PARAMETER = "A parameter is refused", "list it in `forward_params`", _PASSTHROUGH
    LIMIT = (
        "A request is over a limit",
        "raise `limits.max_width`, `limits.max_height`, `limits.max_pixels`, "
        "`limits.max_collections` or `limits.max_backend_requests`",
    )
    UNSUPPORTED = "An operation, format or value is refused", "", _PASSTHROUGH
    OUTAGE = "The new root fails", "see its log, `ogc-facade check` and the backend's `timeout`"
    TYPE = "The type differs", "", _PASSTHROUGH
    SIZE = "A picture's size differs", "", _PASSTHROUGH, "see `tile_size` and `grids`"
    TRANSPARENCY = (
        "A picture's transparency differs",
        "see `transparent_color` and `clip`",
        _PASSTHROUGH,
    )
    OFFSET = (
        "A picture is shifted",
        "run `ogc-facade check`, which finds the setting, and see `grids` and `legacy.paths`",
    )
    CONTENT = (
        "A picture shows something else",
        "list vendors' parameters in `forward_params`, purge stale tiles, try without `maps: tiles`"
        " and `quality: compact`",
        _PASSTHROUGH,
    )
    STRUCTURE = "A document has another structure", "", _PASSTHROUGH
    COORDINATES = "Coordinates differ", "", _PASSTHROUGH
    VALUES = "Values differ", "list filters in `forward_params`", _PASSTHROUGH, _LEAVE

    def __init__(self, title: str, for_any: str, for_wms: str = "", for_tiles: str = "") -> None:
        self.title = title
        self._for_any, self._for_wms, self._for_tiles = for_any, for_wms, for_tiles

    def remedy(self, request: LegacyRequest) -> str:
        """What may mend it for a request of this kind."""
        is_tile_map = (request.protocol, request.operation) == (TMS, "GetCapabilities")
        ways = [self._for_any, self._for_wms if request.protocol == WMS else self._for_tiles]
        if request.operation == "reflect" or (is_tile_map and self is Cause.ADDRESS):
            ways = []
        is_of_names = self in (Cause.ADDRESS, Cause.LAYER, Cause.GRID, Cause.OFFSET)
        if is_of_names and _MAY_BE_MAPPROXYS.fullmatch(request.endpoint):
            ways.append(_IMPORT)
        return ", or ".join(filter(None, ways)) or _NO_SETTING


class Difference(NamedTuple):
    """One thing that differs. `place` tells it from others of its cause, when it is asked again.

    `quotes` are the servers' own words, for the braces in `form`. They may hold secrets.
    """

    cause: Cause
    form: str
    quotes: tuple[str, ...] = ()
    place: Hashable = None


class Incomparable(Exception):
    """Two answers prove nothing. The message says why, as the end of "requests that ..."."""
