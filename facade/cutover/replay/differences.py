"""What can differ between two answers, and the settings that bear on it."""

from collections.abc import Hashable
from enum import Enum
from typing import NamedTuple


class Cause(Enum):
    """A reason for differences, with what may mend them. The gravest come first."""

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
        "set `layers.NAME.name` or `passthrough`; see `include`, `exclude`, `hidden` and `access`",
    )
    STYLE = "A style's name is not known", "set `passthrough: true`"
    GRID = "A CRS, grid or level is missing", "add it to `grids`, or set `passthrough: true`"
    PARAMETER = (
        "A parameter is refused",
        "list it in `forward_params`, or set `passthrough: true`",
    )
    LIMIT = (
        "A request is over a limit",
        "raise `limits.max_width`, `limits.max_height`, `limits.max_pixels`, "
        "`limits.max_collections` or `limits.max_backend_requests`",
    )
    UNSUPPORTED = "An operation, format or value is refused", "set `passthrough: true`"
    OUTAGE = "The new root fails", "see its log, `ogc-facade check` and the backend's `timeout`"
    TYPE = "The type differs", "set `passthrough: true`"
    SIZE = "A picture's size differs", "set `passthrough: true`, or `tile_size` for tiles"
    TRANSPARENCY = (
        "A picture's transparency differs",
        "see `transparent_color` and `clip`, or set `passthrough: true`",
    )
    OFFSET = (
        "A picture is shifted",
        "run `ogc-facade check`, which finds the setting, and see `grids` and `legacy.paths`",
    )
    CONTENT = (
        "A picture shows something else",
        "list vendors' parameters in `forward_params`, purge stale tiles, try without `maps: tiles`"
        " and `quality: compact`, or set `passthrough: true`",
    )
    STRUCTURE = "A document has another structure", "set `passthrough: true`"
    COORDINATES = "Coordinates differ", "set `passthrough: true`"
    VALUES = "Values differ", "set `passthrough: true`, or list filters in `forward_params`"

    def __init__(self, title: str, remedy: str) -> None:
        self.title, self.remedy = title, remedy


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
