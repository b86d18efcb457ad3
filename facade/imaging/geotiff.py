"""The TIFF tags that say where a picture lies."""

from contextlib import suppress
from functools import lru_cache

from PIL import TiffImagePlugin, TiffTags
from pyproj.exceptions import CRSError

from facade.geo.crs import Crs
from facade.geo.viewport import Viewport

_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _KEYS, _ASCII_VALUES = 33550, 33922, 34264, 34735, 34737
_MODEL, _RASTER, _GEOGRAPHIC_CRS, _PROJECTED_CRS, _CITATION = 1024, 1025, 2048, 3072, 3073
_USER_DEFINED, _PIXEL_IS_AREA = 32767, 1


def geotiff_tags(viewport: Viewport) -> TiffImagePlugin.ImageFileDirectory_v2:
    tags = TiffImagePlugin.ImageFileDirectory_v2()

    def put(tag: int, kind: int, value: object) -> None:
        tags.tagtype[tag] = kind
        tags[tag] = value

    crs = viewport.crs
    if viewport.rotation or crs.mirrored:
        points = [viewport.locate(*pixel) for pixel in ((0.0, 0.0), (1e3, 0.0), (0.0, 1e3))]
        (x, y), right, down = (crs.write(*point) if crs.mirrored else point for point in points)
        rows = [
            ((right[0] - x) / 1e3, (down[0] - x) / 1e3, 0, x),
            ((right[1] - y) / 1e3, (down[1] - y) / 1e3, 0, y),
            (0, 0, 0, 0),
            (0, 0, 0, 1),
        ]
        put(_TRANSFORMATION, TiffTags.DOUBLE, tuple(float(v) for row in rows for v in row))
    else:
        put(_PIXEL_SCALE, TiffTags.DOUBLE, (*viewport.resolution, 0.0))
        corner = float(viewport.box.west), float(viewport.box.north)
        put(_TIE_POINT, TiffTags.DOUBLE, (0.0, 0.0, 0.0, *corner, 0.0))

    keys = [(_RASTER, 0, 1, _PIXEL_IS_AREA)]
    if code := _epsg_code(crs):
        keys.append((_MODEL, 0, 1, 2 if crs.geographic else 1))
        keys.append((_GEOGRAPHIC_CRS if crs.geographic else _PROJECTED_CRS, 0, 1, code))
    else:  # GeoTIFF has no keys for many methods; GDAL and ArcGIS read this form for all.
        citation = f"ESRI PE String = {_wkt(crs)}|"
        put(_ASCII_VALUES, TiffTags.ASCII, citation)
        keys += [(_MODEL, 0, 1, _USER_DEFINED), (_CITATION, _ASCII_VALUES, len(citation), 0)]
    put(_KEYS, TiffTags.SHORT, (1, 1, 0, len(keys), *(v for key in sorted(keys) for v in key)))
    return tags


def _epsg_code(crs: Crs) -> int | None:
    numbers = [int(c[5:]) for c in crs.equivalent_codes if crs.registered and c.startswith("EPSG:")]
    return next((number for number in numbers if number < _USER_DEFINED), None)


@lru_cache(maxsize=64)
def _wkt(crs: Crs) -> str:
    """The CRS as WKT, in ESRI's dialect where that can say it.

    That dialect has no axes that run west or south.
    """
    text = crs.proj.to_wkt()
    if not crs.mirrored:
        with suppress(CRSError):
            text = crs.proj.to_wkt("WKT1_ESRI")
    return text.encode("ascii", "replace").decode()
