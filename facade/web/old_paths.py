"""`legacy.paths`: which request of WMS, WMTS or TMS an old address stands for."""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, unquote_plus, urlencode

from facade.config.legacy import MAPPROXY_TILES, MAPPROXY_TMS, PLACEHOLDER, PathSettings
from facade.errors import NotFound
from facade.geo.grid import Grid
from facade.web.kvp import Kvp

ADDRESS_KEY = "facade.old_address"
# No backend can have this name. Without an old address, its view answers 404.
TILE_ROUTE = "/wmts/~tile"
TMS_ROUTE = "/tms/~document"
# TMS has no templates. Its clients append a tile's name to an address, whatever that ends in.
APPENDED_TILE = re.compile(r"(?i)(api_key=[^&]*?)(/\d+/\d+[/_]\d+\.\w+)$", re.ASCII)
DESCRIBE_SUCCESSOR, SERVED_BY = "describesuccessor", "served_by"
_NUMBERS = {"z": r"\d{1,3}", "x": r"\d{1,12}", "y": r"\d{1,12}", "-y": r"\d{1,12}"}
_NUMBERS["quadkey"] = "[0-3]{1,30}"
_IN_A_PATH = _NUMBERS | {"format": r"[\w-]{1,20}", "style": "[^/]{0,120}"}
# Below /wmts, these are the paths of /wmts/<backend>.
_NOT_A_BACKENDS = r"(?!/(?!1\.0\.0/|rest/)[^/]+(?:/?$|/(?:1\.0\.0|rest)/))"
_EXTENSION = re.compile(r"\.([a-z]\w*)$", re.IGNORECASE)

MAPPROXY_ORIGINS = {"nw": "top-left", "sw": "bottom-left"}
# MapProxy's paths. A layer may be followed by its grid, also as in `roads_EPSG3857`.
_TILE_MAP = (
    r"(?P<layer>[^/]{1,120}?)"
    r"(?:(?:/|_(?=(?:EPSG\d+|CRS84)(?:/|$)))(?P<tilematrixset>[^/]{1,120}))??"
)
_TILE = (
    rf"(?:/1\.0\.0)?/{_TILE_MAP}"
    r"(?a:/(?P<z>\d{1,3})/(?P<x>\d{1,12})[/_](?P<y>\d{1,12})\.(?P<format>\w{1,20}))"
)
_DOCUMENT = rf"(?:/(?P<version>1\.0\.0)(?:/{_TILE_MAP}(?:/tilemapresource\.xml)?)?)?/?"
_FORMS = {MAPPROXY_TMS: (_TILE, _DOCUMENT), MAPPROXY_TILES: (_TILE,)}
_INFO_TEMPLATE = "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}/{I}/{J}.{InfoFormat}"
_PLACE_IN_WMTS = {"tilematrix": "z", "tilecol": "x", "tilerow": "y"}
_IN_A_TEMPLATE = _NUMBERS | dict.fromkeys("ij", r"\d{1,4}")
_IN_A_TEMPLATE |= dict.fromkeys(("format", "infoformat"), r"\w{1,20}")


class Level(NamedTuple):
    """The level that a `{z}` means. With `last_row`, the address counts rows from the other end."""

    id: str
    last_row: int | None


@dataclass(frozen=True)
class OldPath:
    """One entry of `legacy.paths`. One that `is_mapproxys` has its habits with written grids."""

    template: str
    served: PathSettings
    is_mapproxys: bool = False

    @property
    def path(self) -> str:
        return unquote(self.template.partition("?")[0])

    @property
    def public_path(self) -> str:
        """The path of a service's entry, as a URL has it."""
        return quote(self.path.rstrip("/"), "/:@")

    @property
    def parameters(self) -> dict[str, str]:
        """Those that a request must have."""
        items = (item.partition("=") for item in self.template.partition("?")[2].split("&") if item)
        return {unquote_plus(name): unquote_plus(value) for name, _, value in items}

    @property
    def format(self) -> str:
        """The format of tiles, unless the request names one."""
        in_query = {name.lower(): value for name, value in self.parameters.items()}.get("format")
        extension = _EXTENSION.search(self.path)
        # A script may well be called tiles.php.
        in_path = extension[1] if extension and "{" in self.path else None
        return self.served.format or in_path or in_query or ""

    def levels(self, grid: Grid) -> dict[int, Level]:
        """Its grid's levels by `{z}`."""
        from_bottom = "{-y}" in self.template
        return {
            number - self.served.level_offset: Level(
                matrix.id, None if matrix.bottom_up == from_bottom else matrix.rows - 1
            )
            for number, matrix in grid.by_number.items()
        }


def level_and_row(levels: Mapping[int, Level], z: int, y: int) -> tuple[str, int]:
    """The level's id and the row, as the OGC API has them. Raises NotFound."""
    if (level := levels.get(z)) is None:
        raise NotFound(f"This address has the levels {max(0, min(levels))} to {max(levels)}.")
    if level.last_row is not None and y > level.last_row:
        raise NotFound(f"This level has {level.last_row + 1} rows.")
    return level.id, y if level.last_row is None else level.last_row - y


class OldAddress(NamedTuple):
    """A request at an old path: its placeholders' values, what follows the path, and the query.

    `own` are the items that the query then lacks: those with placeholders, and `map`.
    """

    entry: OldPath
    values: dict[str, str]
    rest: str
    query: str
    own: Sequence[str] = ()

    @property
    def is_tile(self) -> bool:
        """Whether it names a tile, or a pixel of one, and not a service or a document."""
        return "z" in self.values or "quadkey" in self.values

    @property
    def origin(self) -> str | None:
        """The corner from which one of MapProxy's paths counts rows; None for the grid's own."""
        served = self.entry.served
        if served.service == MAPPROXY_TILES:
            return MAPPROXY_ORIGINS.get(Kvp(self.query).get("origin"), served.origin)
        return "bottom-left" if served.service == MAPPROXY_TMS else "top-left"

    @property
    def protocol(self) -> str:
        """`wms` or `wmts`."""
        if (service := self.entry.served.service or "wmts") != "ows":
            return service
        kvp = Kvp(self.query)
        named = kvp.get("service").strip().lower()
        return "wmts" if self.rest or named == "wmts" or "tilematrix" in kvp else "wms"

    @property
    def place(self) -> tuple[int, int, int]:
        """A tile's `{z}`, row and `{x}`."""
        values = self.values
        if key := values.get("quadkey"):
            row, col = ("".join(str(int(digit) >> bit & 1) for digit in key) for bit in (1, 0))
            return len(key), int(row, 2), int(col, 2)
        return int(values["z"]), int(values.get("y") or values["-y"]), int(values["x"])

    @property
    def choices(self) -> dict[str, str]:
        """The values of the placeholders that are no part of the place."""
        return {name: value for name, value in self.values.items() if name not in _NUMBERS}

    @property
    def get_tile(self) -> dict[str, str]:
        """The parameters of the request that a tile's address stands for, without the place."""
        kvp, served = Kvp(self.query), self.entry.served
        values = {name: kvp.get(name) for name in kvp}
        operation = "GetFeatureInfo" if "infoformat" in self.values else "GetTile"
        values |= {"request": operation, "layer": served.collection or ""}
        values["style"] = served.style or values.get("style", "")
        if served.service:  # The layer's own format and grid, unless the path has others.
            return values | {"format": "", "tilematrixset": ""} | self.choices
        values["format"] = self.entry.format or values.get("format") or "png"
        return values | {"tilematrixset": served.grid} | self.choices

    @property
    def summary(self) -> str:
        """What `usage` is to know of a tile's address, as a query."""
        values = self.get_tile
        named = {n: values[n] for n in ("request", "layer", "style", "format", "tilematrixset")}
        more = {"infoformat": self.values.get("infoformat"), SERVED_BY: self.entry.served.service}
        return urlencode(named | {name: value for name, value in more.items() if value})


class _Pattern:
    def __init__(self, entry: OldPath) -> None:
        self.entry, service = entry, entry.served.service
        self._names = PLACEHOLDER.findall(entry.template)
        path = _expression(entry.path.rstrip("/"), _IN_A_PATH, "[^/]{1,120}")
        # What lies below a WMTS are its RESTful paths.
        is_open = service == "wmts" and path and not entry.served.template
        below = "/.*" if is_open else r"/1\.0\.0/.*" if service else "/"
        below = _NOT_A_BACKENDS + below if path == "/wmts" else below
        self._path = re.compile(f"{path}(?:/|({below}))?" if service != "wms" else f"{path}/?()")
        forms = _FORMS.get(service or "", ())
        if template := entry.served.template:
            forms = _wmts_expression(template), _wmts_expression(_INFO_TEMPLATE)
        self._forms = [re.compile(path + form) for form in forms]
        self._parameters = {
            name.lower(): re.compile(_expression(value, _NUMBERS, ".{1,120}"), re.IGNORECASE)
            for name, value in entry.parameters.items()
        }
        # Any other may be a time or a filter, and so goes on with the request.
        self._used_up = {
            name.lower()
            for name, value in entry.parameters.items()
            if "{" in value or name.lower() == "map"
        }

    def match(self, path: str, query: str) -> OldAddress | None:
        values, named, rest = list[str](), {}, ""
        for form in self._forms:
            if found := form.fullmatch(path):
                named = {name: value for name, value in found.groupdict().items() if value}
                break
        else:
            if self.entry.served.service in _FORMS or not (found := self._path.fullmatch(path)):
                return None
            *values, rest = found.groups("")
        if rest and self.entry.path.endswith("/rest/wmts") and not rest.startswith("/1.0.0/"):
            rest = "/rest" + rest  # A GeoWebCache of its own has the two words the other way round.
        own: list[str] = []
        if self._parameters:
            kvp = Kvp(query)
            for name, pattern in self._parameters.items():
                if not (found := pattern.fullmatch(kvp.get(name))):
                    return None
                values += found.groups()
            items = query.split("&")
            own = [item for item in items if _name(item) in self._used_up]
            query = "&".join(item for item in items if _name(item) not in self._used_up)
        named.update(zip(self._names, values, strict=True))
        return OldAddress(self.entry, named, rest, query, own)


def _expression(template: str, patterns: Mapping[str, str], other: str) -> str:
    parts = enumerate(PLACEHOLDER.split(template))
    return "".join(f"(?a:({patterns.get(p, other)}))" if n % 2 else re.escape(p) for n, p in parts)


def _wmts_expression(template: str) -> str:
    def value(placeholder: str) -> str:
        name = _PLACE_IN_WMTS.get(placeholder.lower(), placeholder.lower())
        # The version is no layer and no style: it starts one of our own paths.
        pattern = _IN_A_TEMPLATE.get(name, r"(?!1\.0\.0/)[^/]{1,120}")
        return f"(?a:(?P<{name}>{pattern}))"

    parts = enumerate(PLACEHOLDER.split(template))
    return "".join(value(part) if n % 2 else re.escape(part) for n, part in parts)


def _name(item: str) -> str:
    return unquote_plus(item.partition("=")[0]).strip().lower()


class OldPaths:
    """The entries of `legacy.paths`. Of two that fit, the one with more fixed text counts."""

    def __init__(self, paths: Mapping[str, PathSettings]) -> None:
        # No other server has such paths, or its WMS and WMTS together at /service.
        own = {
            path for path, served in paths.items() if served.template or served.service in _FORMS
        }
        ows = {path for path, served in paths.items() if served.service == "ows"}
        if own or any(path.endswith("/service") for path in ows):
            own |= {path for path in ows if path.endswith(("/service", "/ows", "/wms"))}
        self.entries = [OldPath(path, served, path in own) for path, served in paths.items()]
        self.entries.sort(key=lambda entry: -len(PLACEHOLDER.sub("", entry.template)))
        self._patterns = list(map(_Pattern, self.entries))

    def match(self, path: str, query: str) -> OldAddress | None:
        """The old address of a decoded path and its query, if it is one."""
        for pattern in self._patterns:
            if found := pattern.match(path, query):
                return found
        return None

    def route(
        self, environ: dict[str, Any], is_ours: Callable[[str], bool], tms_grids: Container[str]
    ) -> None:
        """Turn a request at an old address into one at the endpoint that serves it.

        `tms_grids` are the names of grids that an entry at /tms takes from our own TMS.
        """
        path = environ.get("PATH_INFO", "")
        path = path if path.isascii() else path.encode("latin-1").decode(errors="replace")
        if not (found := self.match(path or "/", query := environ.get("QUERY_STRING", ""))):
            return
        served, target = found.entry.served, TILE_ROUTE
        if served.service == MAPPROXY_TMS:
            grid = found.values.get("tilematrixset")
            if found.entry.path == "/tms" and grid and grid not in tms_grids:
                return
            if tile := not found.is_tile and APPENDED_TILE.search(query):
                found = self.match(path.rstrip("/") + tile[2], query[: tile.end(1)]) or found
            target = TILE_ROUTE if found.is_tile else TMS_ROUTE
        elif not found.is_tile:
            # An old /map or / takes only what the OGC API has no use for.
            is_query = not found.rest and environ["REQUEST_METHOD"] in ("GET", "HEAD")
            ours = [DESCRIBE_SUCCESSOR, *[""] * (found.entry.path != "/wmts")]
            if is_query and Kvp(found.query).operation in ours and is_ours(path):
                return
            target = "/".join(filter(None, ["/" + found.protocol, served.backend])) + found.rest
        environ[ADDRESS_KEY], environ["QUERY_STRING"] = found, found.query
        environ["PATH_INFO"] = target.encode().decode("latin-1")
