"""`files`: tiles that lie on disk already, as a backend or under a layer."""

import re
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, model_validator

from facade.config.fields import Location, Section, is_template, one_or_many

NamedLayout = Literal[
    "tc", "mp", "quadkey", "sqlite", "geopackage", "compact-v1", "compact-v2", "exploded",
    "geowebcache",
]  # fmt: skip
# A number's name, and how it is written: padded to a width, and perhaps in hexadecimal.
PLACEHOLDER = re.compile(r"\{(z|x|-?y|quadkey(?=\}))(?::((?:0[1-9]\d?)?[dxX]?))?\}")


def _layout(text: str) -> str:
    text = text.strip()
    if "\0" in text or {"", ".", ".."} & set(text.split("/")):
        raise ValueError("must stay inside the folder: no leading or double /, and no . or ..")
    if text.rpartition("/")[2] in get_args(NamedLayout) and not re.search("[{}]", text):
        return text
    plain = PLACEHOLDER.sub(r"{\1}", text)
    if not is_template(plain):
        raise ValueError(
            "must be a template such as {z}/{x}/{-y}.png, or one of "
            + ", ".join(get_args(NamedLayout))
        )
    if re.search("[{}]", PLACEHOLDER.sub("", text)) or ("{y}" in plain and "{-y}" in plain):
        raise ValueError(
            "may hold only {z}, {x}, {y} or {-y}, and {quadkey}, with widths like {z:02} or {x:08x}"
        )
    return text


def _ending(text: str) -> str:
    ending = text.strip().removeprefix("image/").removeprefix(".")
    if not re.fullmatch(r"\w[\w.-]{0,30}", ending, re.ASCII):
        raise ValueError("must be a file ending, such as png, jpeg, mixed or pbf")
    return ending


class FilesSettings(Section):
    """One file or folder of tiles, with what it does not say about itself."""

    path: Location
    """The file or the folder. It may be a link."""
    layout: Annotated[str, AfterValidator(_layout)] | None = None
    """Where a folder has its tiles: a template such as `{z}/{x}/{-y}.png`, or a name such as
    `tc`."""
    grid: str | None = None
    """The id of their grid, whose levels the files count from 0, and whose tile size must be
    theirs. A `layout` needs it. Default: the file's."""
    rows: Literal["bottom-up", "top-down"] | None = None
    """Whether the rows are stored `bottom-up` or `top-down`. Default: the format's, else the
    grid's."""
    table: str | None = None
    """The one table to read of a GeoPackage, or the one grid set of a GeoWebCache layer."""
    format: Annotated[str, AfterValidator(_ending)] | None = None
    """The ending of the tiles' files in a named layout, such as `png`, `jpeg`, `mixed` or `pbf`.
    Default: detected."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.layout and not self.grid:
            raise ValueError("a layout needs a grid")
        return self


def _spelled_out(value: object) -> object:
    return value if isinstance(value, dict | FilesSettings) else {"path": value}


Files = Annotated[
    tuple[Annotated[FilesSettings, BeforeValidator(_spelled_out, str | FilesSettings)], ...],
    one_or_many,
]
