"""Layers on top of each other, over a background, with the void around the Earth."""

from dataclasses import dataclass

from PIL import Image

from facade.geo.viewport import Viewport
from facade.geo.void import earth_mask, has_void

Rgba = tuple[int, int, int, int]
WHITE = (255, 255, 255)
CLEAR: Rgba = (*WHITE, 0)


@dataclass(frozen=True, slots=True)
class Background:
    """The colour where there is no data, and the one where there is no Earth."""

    colour: Rgba = CLEAR
    void: Rgba = CLEAR

    def opaque(self) -> "Background":
        """The same colours without transparency."""
        return Background((*self.colour[:3], 255), (*self.void[:3], 255))


NO_BACKGROUND = Background()


def over(lower: Image.Image | None, upper: Image.Image) -> Image.Image:
    """`upper` composited over `lower`, which may be changed."""
    if lower is None or upper.mode == "RGB":
        return upper
    if lower.mode == "RGB":
        lower.paste(upper, mask=upper)
        return lower
    return Image.alpha_composite(lower, upper)


def on_colour(image: Image.Image, colour: Rgba) -> Image.Image:
    if image.mode == "RGB" or colour == CLEAR:
        return image
    if colour[3] == 255:
        return over(Image.new("RGB", image.size, colour[:3]), image)
    return over(Image.new("RGBA", image.size, colour), image)


def finish(
    image: Image.Image, viewport: Viewport, background: Background, *, smooth_limb: bool = True
) -> Image.Image:
    """The stacked image on its background, with the void in its own colour."""
    image = on_colour(image, background.colour)
    # A curved limb is worth smoothing even where the colours on its two sides agree.
    if (background.void != background.colour or not viewport.crs.world) and has_void(viewport):
        mask = Image.fromarray(~earth_mask(viewport))
        if not smooth_limb:
            mask = mask.point(lambda void: 255 * (void == 255))
        if background.void[3] == 255 and image.mode == "RGB":
            image.paste(background.void[:3], mask=mask)
        else:
            # Towards a transparent void only the alpha fades, or the limb would get a fringe.
            image = image if image.mode == "RGBA" else image.convert("RGBA")
            alpha = image.getchannel("A")
            alpha.paste(background.void[3], mask=mask)
            whole = mask if background.void[3] else mask.point(lambda v: 255 * (v == 255))
            image.paste(background.void, mask=whole)
            image.putalpha(alpha)
    return image
