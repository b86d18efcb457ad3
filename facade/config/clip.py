"""`clip`: the area outside which a layer shows nothing."""

import re
from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from facade.config.fields import CrsName, File, Section

_CONDITION = re.compile(r"""\s*(?:"([^"]+)"|(\w+))\s*=\s*(?:'((?:[^']|'')*)'|(-?\d+))\s*""")


class ClipSettings(Section):
    """A box with the easting first, or a file with what it does not say about itself."""

    bbox: tuple[float, float, float, float] | None = None
    path: File | None = None
    crs: CrsName | None = None
    where: str | None = None

    @property
    def condition(self) -> tuple[str, str] | None:
        """The field that `where` names, and the value that it must have."""
        if not (found := _CONDITION.fullmatch(self.where or "")):
            return None
        return found[1] or found[2], found[4] or found[3].replace("''", "'")

    @model_validator(mode="after")
    def _is_one_area(self) -> Self:
        if (self.bbox is None) == (self.path is None):
            raise ValueError("needs either a bbox or a path")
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
