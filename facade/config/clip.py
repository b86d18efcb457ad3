"""`clip`: the area outside which a layer shows nothing."""

import re
from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from facade.config.fields import CrsName, File, Section

OPERATIONS = ("union", "intersection", "difference")
_CONDITION = re.compile(r"""\s*(?:"([^"]+)"|(\w+))\s*=\s*(?:'((?:[^']|'')*)'|(-?\d+))\s*""")


class ClipSettings(Section):
    """A box with the easting first, a file with what it does not say, or several of those."""

    bbox: tuple[float, float, float, float] | None = None
    """A box, with the easting first."""
    path: File | None = None
    """Or else the file of polygons."""
    crs: CrsName | None = None
    """The CRS of either. Default: the file's, else degrees."""
    where: str | None = None
    """Which of the file's features count, such as `NAME = 'Bern'`."""
    union: "tuple[ClipSetting, ...]" = ()
    intersection: "tuple[ClipSetting, ...]" = ()
    difference: "tuple[ClipSetting, ...]" = ()
    """Or else a list of clips to combine."""

    @property
    def operation(self) -> str | None:
        """The key that combines other areas, if it has one."""
        return next((key for key in OPERATIONS if getattr(self, key)), None)

    @property
    def condition(self) -> tuple[str, str] | None:
        """The field that `where` names, and the value that it must have."""
        if not (found := _CONDITION.fullmatch(self.where or "")):
            return None
        return found[1] or found[2], found[4] or found[3].replace("''", "'")

    @model_validator(mode="after")
    def _is_one_area(self) -> Self:
        if sum(bool(getattr(self, key)) for key in ("bbox", "path", *OPERATIONS)) != 1:
            raise ValueError(f"needs either a bbox or a path, or one of {', '.join(OPERATIONS)}")
        if self.crs and self.operation:
            raise ValueError(f"each part of the {self.operation} takes its own crs")
        if self.bbox and (self.bbox[0] >= self.bbox[2] or self.bbox[1] >= self.bbox[3]):
            raise ValueError("bbox must be west, south, east, north")
        if self.where is not None and not (self.path and self.condition):
            raise ValueError("where needs a path, and must be like NAME = 'value' or NAME = 12")
        return self


def _form(value: object) -> str:
    return "[keys]" if isinstance(value, dict | ClipSettings) else "[file]"


ClipSetting = Annotated[
    Annotated[ClipSettings, Tag("[keys]")] | Annotated[File, Tag("[file]")], Discriminator(_form)
]
ClipSettings.model_rebuild()
