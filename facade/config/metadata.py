"""The settings that name and describe a collection or the service. None changes a picture."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from facade.config.fields import Names, Section, Url, one_or_many

# The languages of the EU and EFTA, in ISO 639-2/B.
Language = Literal[
    "bul", "cze", "dan", "dut", "eng", "est", "fin", "fre", "ger", "gle", "gre", "gsw", "hrv",
    "hun", "ice", "ita", "lav", "lit", "mlt", "nor", "pol", "por", "rum", "slo", "slv", "spa",
    "swe",
]  # fmt: skip
TileFormat = Literal["png", "jpeg", "webp", "mixed"]
_DEEPEST_FOLDER = 16


def _layer_name(text: str) -> str:
    if re.search(r"[/,\\]", text := text.strip()) or not (text.isprintable() and text.strip(".")):
        raise ValueError("must be a name that fits a list and a path: none of / , \\")
    return text


def _title(text: str) -> str:
    if not (text := " ".join(text.split())):
        raise ValueError("a folder needs a title")
    return text


Titles = Annotated[
    tuple[Annotated[str, AfterValidator(_title)], ...],
    one_or_many,
    Field(max_length=_DEEPEST_FOLDER),
]


class LicenseSettings(Section):
    """`license`: the terms on which maps may be used."""

    name: str | None = None
    url: Url | None = None
    """One of the two is enough."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.name or self.url):
            raise ValueError("needs a name or a url")
        return self


class ContactSettings(Section):
    """`service.contact`: who answers for the service."""

    organization: str = ""
    name: str = ""
    position: str = ""
    email: str = ""
    phone: str = ""
    address: str = ""
    city: str = ""
    postcode: str = ""
    country: str = ""
    url: Url | None = None
    """Plain text, and a web address. Default: the backend's."""


class InspireSettings(Section):
    """`service.inspire`: the service's record in a catalogue, and the language of its texts."""

    metadata_url: Url
    """The service's record in a catalogue."""
    language: Language = "eng"
    """The language of its texts in ISO 639-2/B, such as `ger` or `fre`."""


class ListingSettings(Section):
    """How a layer or a composed collection is listed for clients and catalogues."""

    name: Annotated[str, AfterValidator(_layer_name)] | None = None
    r"""What WMS, WMTS and TMS call it. It may hold none of `/ , \`. Default: the server's."""
    group: Titles = ()
    """The titles of the folders above it, from the top."""
    keywords: Names | None = None
    metadata_url: Url | None = None
    """Its keywords, and the URL of its record in a catalogue. Default: the server's."""
    license: LicenseSettings | None = None
    """Its licence."""
    grids: Names = ()
    """The ids of the grids that it is listed in first, before WebMercatorQuad and WorldCRS84Quad.
    Any other still works. Default: all."""
    tile_format: TileFormat | None = None

    @property
    def tile_media_type(self) -> str | None:
        return self.tile_format and f"image/{self.tile_format.replace('mixed', 'png')}"
