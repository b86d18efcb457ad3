"""The settings under `legacy`."""

import re
from datetime import date, datetime
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from facade.config.fields import Section, is_template

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_KNOWN_PLACEHOLDER = re.compile(
    r"[zxy]|-y|quadkey|layer|style|format|time|elevation|dim_[a-z0-9_]+"
)
_OF_TILES = ("collection", "grid", "level_offset", "style", "format")
MAPPROXY_TMS, MAPPROXY_TILES = "mapproxy-tms", "mapproxy-tiles"
_Service = Literal["ows", "wms", "wmts", "mapproxy-tms", "mapproxy-tiles"]
_TAKEN_BY = {
    "template": ("wmts",),
    "grid_names": (MAPPROXY_TMS, MAPPROXY_TILES),
    "origin": (MAPPROXY_TILES,),
}
_IN_EACH_TEMPLATE = ("Layer", "TileMatrixSet", "TileMatrix", "TileCol", "TileRow")
# Any other word is the style, the format or a dimension.
_NO_DIMENSION = re.compile(r"[zxyij]|request|service|version|infoformat|quadkey")


def _template(text: str) -> str:
    names = [name.lower() for name in PLACEHOLDER.findall(text)]
    if not re.fullmatch(r"/[^?#{}\x00-\x1f]*", PLACEHOLDER.sub("", text)):
        raise ValueError("must be a path that starts with /, with single braces and no query")
    if missing := [f"{{{name}}}" for name in _IN_EACH_TEMPLATE if name.lower() not in names]:
        raise ValueError(f"needs {', '.join(missing)}")
    for name in names:
        if _NO_DIMENSION.fullmatch(name) or not re.fullmatch(r"[a-z]\w*", name, re.ASCII):
            raise ValueError(f"{{{name}}} cannot be the name of a dimension")
    _check_apart(text, names)
    return text


def _check_apart(text: str, meanings: list[str]) -> None:
    if len(set(meanings)) < len(meanings):
        raise ValueError("has two placeholders for the same thing")
    if "}{" in text:
        raise ValueError("needs something between two placeholders")


class PathSettings(Section):
    """`legacy.paths.ADDRESS`: the service, or the tiles, at an old address."""

    service: _Service | None = None
    """What is served there: `wms`, `wmts`, `ows` for both, `mapproxy-tms` or `mapproxy-tiles`. The
    word alone can stand for the entry. Without it, the address is a template for tiles."""
    template: Annotated[str, AfterValidator(_template)] | None = None
    """For `wmts`: the RESTful template below the address, such as
    `/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}`."""
    grid_names: Literal["crs", "id"] = "crs"
    """For MapProxy's two: whether a path names a grid by its `crs`, as `EPSG3857`, or by its
    `id`."""
    origin: Literal["top-left", "bottom-left"] | None = None
    """For `mapproxy-tiles`: whether rows count from the `top-left` or the `bottom-left`. Default:
    the grid's."""
    backend: str | None = None
    """The backend whose names the clients use, as at `/wms/<backend>`. Default: all."""
    collection: str | None = None
    """The id or the name of what the tiles show, unless the address has `{layer}`."""
    grid: str = "WebMercatorQuad"
    """The id of their grid in `/tileMatrixSets`."""
    level_offset: Annotated[int, Field(ge=-30, le=30)] = 0
    """What is added to `{z}` to give the grid's level."""
    style: str = ""
    """Their style. Default: the collection's default."""
    format: str = ""
    """Their format. Default: the extension, else `png`."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.service and (stray := self.model_fields_set.intersection(_OF_TILES)):
            raise ValueError(f"a service takes no {', '.join(sorted(stray))}")
        for key, services in _TAKEN_BY.items():
            if key in self.model_fields_set and self.service not in services:
                raise ValueError(f"{key} needs the service {' or '.join(services)}")
        if self.backend and self.collection:
            raise ValueError("a collection's id needs no backend")
        return self


def _address(text: str) -> str:
    path, _, query = (text := text.strip()).partition("?")
    if not re.fullmatch(r"/(?!/)[^#\x00-\x1f]*", text):
        raise ValueError("must be a path that starts with /, without a host")
    if not all(re.fullmatch(r"[^={}]+=.+", item) for item in query.split("&") if item):
        raise ValueError("each parameter in it must be like name=value")
    names = PLACEHOLDER.findall(text)
    if not all(map(_KNOWN_PLACEHOLDER.fullmatch, names)) or {"{", "}"} & set(
        PLACEHOLDER.sub("", text)
    ):
        raise ValueError(
            "may hold only {z}, {x}, {y}, {-y}, {quadkey}, {layer}, {style}, {format}, {time}, "
            "{elevation} and {dim_NAME}"
        )
    places = [name.lstrip("-") for name in names]
    _check_apart(text, places + ["z", "x", "y"] * ("quadkey" in places))
    return (path if names else path.rstrip("/") or "/") + f"?{query}" * bool(query)


def _spelled_out(value: object) -> object:
    if isinstance(value, str) and value.lower() not in get_args(_Service):
        words = ", ".join(get_args(_Service))
        raise ValueError(f"must be one of {words}, or keys such as {{collection: roads}}")
    return {"service": value.lower()} if isinstance(value, str) else value


_Served = Annotated[PathSettings, BeforeValidator(_spelled_out, _Service | PathSettings)]


class LegacySettings(Section):
    """`legacy`: the old clients' further addresses, and what they are told about the future."""

    deprecation: datetime | date | None = None
    sunset: datetime | date | None = None
    """The dates for the `Deprecation` and `Sunset` headers that old clients get."""
    paths: dict[Annotated[str, AfterValidator(_address)], _Served] = Field(default={})
    """What is served at each old address. `check` and the log report one whose collection or grid
    is not there."""

    @field_validator("paths")
    @classmethod
    def _suit_their_addresses(cls, paths: dict[str, PathSettings]) -> dict[str, PathSettings]:
        for address, served in paths.items():
            if served.service and "{" in address:
                raise ValueError(f"{address}: the address of a service has no placeholders")
            if not (served.service or is_template(address)):
                raise ValueError(
                    f"{address}: needs a service, or {{z}}, {{x}} and {{y}} (or {{-y}} for rows "
                    "from the bottom), or {quadkey}"
                )
            if not served.service and ("{layer}" in address) == bool(served.collection):
                raise ValueError(f"{address}: needs either a collection or {{layer}}")
        return paths
