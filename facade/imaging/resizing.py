"""Resizing and premultiplying with SIMD, or with Pillow where that is not installed."""

from importlib.util import find_spec

from PIL import Image

PixelBox = tuple[float, float, float, float]
# It has no wheels for Linux on ARM, or for the newest Python.
if HAS_SIMD := find_spec("cykooz_resizer") is not None:
    from cykooz_resizer import AlphaMulDiv, CropBox, FilterType, ResizeAlg, ResizeOptions, Resizer


def resized(
    image: Image.Image, size: tuple[int, int], box: PixelBox | None, *, nearest: bool
) -> Image.Image:
    """The part of an image within the box, at this size. Pixels around the box count too."""
    if nearest or not HAS_SIMD:
        method = Image.Resampling.NEAREST if nearest else Image.Resampling.BILINEAR
        return image.resize(size, method, box)
    left, top, right, bottom = box or (0, 0, *image.size)
    # Else rounding could take the box's far edge out of the image.
    width, height = ((end - start) * (1 - 1e-12) for start, end in ((left, right), (top, bottom)))
    options = ResizeOptions(
        ResizeAlg.convolution(FilterType.bilinear), crop_box=CropBox(left, top, width, height)
    )
    result = Image.new(image.mode, size, None)
    Resizer().resize_pil(image, result, options)
    return result


def in_mode(image: Image.Image, mode: str) -> Image.Image:
    """The image as RGBA or as the premultiplied RGBa. The given one may be changed for that."""
    if image.mode == mode:
        return image
    if not HAS_SIMD or image.mode == "RGB":
        return image.convert(mode)
    simd = AlphaMulDiv()
    (simd.multiply_alpha_pil_inplace if mode == "RGBa" else simd.divide_alpha_pil_inplace)(image)
    return image
