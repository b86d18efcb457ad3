"""What the operator makes of a layer's pictures."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageChops

from facade.geo.clip import Clip
from facade.geo.viewport import Viewport

# A level's scale, as it is worked out from a tile's box, is a hair above or below the true one.
_SCALE_SLACK = 1 + 1e-7


class ColourKey(NamedTuple):
    """The colour that becomes transparent, and by how much each channel may differ from it."""

    rgb: tuple[int, int, int]
    tolerance: int

    def applied_to(self, image: Image.Image) -> Image.Image:
        """The RGB or RGBA image, changed to be without this colour."""
        differs = [255 * (abs(v - own) > self.tolerance) for own in self.rgb for v in range(256)]
        red, green, blue = image.convert("RGB").point(differs).split()
        kept = ImageChops.lighter(ImageChops.lighter(red, green), blue)
        return _masked(image, kept) if kept.histogram()[0] else image


@dataclass(frozen=True)
class Shaping:
    """What is left out of a layer's pictures, and how strongly the rest shows.

    Only what lies in all `clips` is drawn, from the scale denominator `min_scale` up to, but not
    at, `max_scale`. The `colour_key` is for the backend's own pixels, before any is mixed.
    """

    colour_key: ColourKey | None = None
    clips: tuple[Clip, ...] = ()
    opacity: float = 1
    min_scale: float = 0
    max_scale: float = float("inf")

    @cached_property
    def identity(self) -> str:
        """All of it as text, for cache keys; blank where it changes nothing."""
        if self == UNSHAPED:
            return ""
        numbers = map(float, (self.opacity, self.min_scale, self.max_scale))
        key = (*self.colour_key.rgb, self.colour_key.tolerance) if self.colour_key else ()
        return f"\nshaped {list(key)} {[clip.digest for clip in self.clips]} {list(numbers)}"

    @property
    def of_layer(self) -> "Shaping":
        """Without the opacity and the scale range, which the layer's own tiles do not show."""
        return Shaping(self.colour_key, self.clips)

    @property
    def has_range(self) -> bool:
        """Whether there is a scale at which the layer is left out."""
        return not self.spans(UNSHAPED)

    def spans(self, other: "Shaping") -> bool:
        """Whether it is drawn at every scale at which the other is."""
        return self.min_scale <= other.min_scale and other.max_scale <= self.max_scale

    def between(self, low: float, high: float | None) -> "Shaping":
        """Drawn only at those of its scales that are also in this range."""
        most = min(self.max_scale, high or self.max_scale)
        return replace(self, min_scale=max(self.min_scale, low), max_scale=most)

    def shows_at(self, scale: float) -> bool:
        """Whether the layer is drawn at this scale denominator."""
        return self.min_scale <= scale * _SCALE_SLACK < self.max_scale

    def shows_in(self, viewport: Viewport) -> bool:
        """Whether each clip leaves something of the viewport."""
        return all(clip.coverage(viewport) != "none" for clip in self.clips)

    def leaves_alone(self, viewport: Viewport) -> bool:
        """Whether the backend's picture of the viewport stays as it is."""
        return self.only_clips and all(clip.coverage(viewport) == "all" for clip in self.clips)

    @property
    def only_clips(self) -> bool:
        """Whether it can be applied to several layers that are drawn as one picture."""
        return self.colour_key is None and self.opacity == 1

    def applied_to(self, image: Image.Image, viewport: Viewport, *, smooth: bool) -> Image.Image:
        """The viewport's image, clipped and faded in place. Without `smooth`, edges are hard."""
        for clip in self.clips:
            if clip.coverage(viewport) != "all":
                mask = clip.mask(viewport)
                hard = mask if smooth else (mask > 127) * np.uint8(255)
                image = _masked(image, Image.fromarray(hard))
        if self.opacity < 1:
            image = _masked(image, Image.new("L", image.size, round(255 * self.opacity)))
        return image


UNSHAPED = Shaping()


def _masked(image: Image.Image, mask: Image.Image) -> Image.Image:
    """The image, changed to RGBA with its alpha multiplied by the mask."""
    alpha = ImageChops.multiply(image.getchannel("A"), mask) if image.mode == "RGBA" else mask
    # The colours go too: a client could read them from under an alpha of zero.
    image.putalpha(alpha)
    image.paste((0, 0, 0, 0), mask=alpha.point([255] + [0] * 255, "1"))
    return image
