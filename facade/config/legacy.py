"""The settings under `legacy`."""

import re
from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from facade.config.fields import Section, is_template

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_KNOWN_PLACEHOLDER = re.compile(
    r"[zxy]|-y|quadkey|layer|style|format|time|elevation|dim_[a-z0-9_]+"
)
_OF_TILES = ("collection", "grid", "level_offset", "style", "format")
_SERVICES = ("ows", "wms", "wmts")


class PathSettings(Section):
    """`legacy.paths.ADDRESS`: the service, or the tiles, at an old address."""

    service: Literal["ows", "wms", "wmts"] | None = None
    backend: str | None = None
    collection: str | None = None
    grid: str = "WebMercatorQuad"
    level_offset: Annotated[int, Field(ge=-30, le=30)] = 0
    style: str = ""
    format: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, value: object) -> object:
        if isinstance(value, str) and value.lower() not in _SERVICES:
            raise ValueError("must be ows, wms or wmts, or keys such as {collection: roads}")
        return {"service": value.lower()} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.service and (stray := self.model_fields_set.intersection(_OF_TILES)):
            raise ValueError(f"a service takes no {', '.join(sorted(stray))}")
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
    if len(set(places)) < len(places) or ("quadkey" in places and {"z", "x", "y"} & set(places)):
        raise ValueError("has two placeholders for the same thing")
    if "}{" in text:
        raise ValueError("needs something between two placeholders")
    return (path if names else path.rstrip("/") or "/") + f"?{query}" * bool(query)


class LegacySettings(Section):
    """`legacy`: the old clients' further addresses, and what they are told about the future."""

    deprecation: datetime | date | None = None
    sunset: datetime | date | None = None
    paths: dict[Annotated[str, AfterValidator(_address)], PathSettings] = Field(default={})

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
