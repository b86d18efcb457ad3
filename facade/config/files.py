"""`files`: tiles that lie on disk already, as a backend or under a layer."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, model_validator

from facade.config.fields import Location, Section, is_template, one_or_many

NamedLayout = Literal[
    "tc", "mp", "quadkey", "sqlite", "geopackage", "compact-v1", "compact-v2", "exploded",
    "geowebcache",
]  # fmt: skip


def _layout(text: str) -> str:
    if (text := text.strip()) not in get_args(NamedLayout) and not is_template(text):
        raise ValueError(
            "must be a template such as {z}/{x}/{-y}.png, or one of "
            + ", ".join(get_args(NamedLayout))
        )
    return text


class FilesSettings(Section):
    """One file or folder of tiles, with what it does not say about itself."""

    path: Location
    layout: Annotated[str, AfterValidator(_layout)] | None = None
    grid: str | None = None
    rows: Literal["bottom-up", "top-down"] | None = None
    table: str | None = None
    format: str | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.layout and not self.grid:
            raise ValueError("a layout needs a grid")
        return self


def _spelled_out(value: object) -> object:
    return value if isinstance(value, dict | FilesSettings) else {"path": value}


Files = Annotated[tuple[Annotated[FilesSettings, BeforeValidator(_spelled_out)], ...], one_or_many]
