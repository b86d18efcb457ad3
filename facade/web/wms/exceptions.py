"""Service exceptions: as XML, written on a picture, or as a blank picture."""

import textwrap

from flask import Response
from PIL import Image, ImageDraw

from facade.errors import NoSuchValue, RequestError
from facade.geo.box import WORLD
from facade.geo.crs import CRS84
from facade.geo.viewport import Viewport
from facade.imaging.encoding import WEBP_MAX_SIDE, encode
from facade.model import media
from facade.web.errors import explain
from facade.web.kvp import BAD_DIMENSION, INVALID, Kvp, KvpError
from facade.web.wms.parameters import (
    WMS_111,
    WMS_130,
    content_type_for,
    read_image_options,
    read_size,
    read_viewport,
    version_of,
)
from facade.web.xml import element, to_xml

FORMATS = {
    WMS_130: ("XML", "INIMAGE", "BLANK"),
    WMS_111: tuple(f"application/vnd.ogc.se_{name}" for name in ("xml", "inimage", "blank")),
}
_DOCTYPE = (
    "<!DOCTYPE ServiceExceptionReport SYSTEM "
    '"http://schemas.opengis.net/wms/1.1.1/exception_1_1_1.dtd">'
)
# These pictures are made outside the pipeline's memory budget.
_MAX_PIXELS = 9_000_000
_LETTER_WIDTH, _MARGIN = 6, 4


def report(error: Exception, kvp: Kvp) -> Response:
    """The service exception for an error, in the form that EXCEPTIONS asks for.

    A client's fault has the status 200, without which QGIS and others hide the message.
    """
    status, detail, headers = explain(error)
    if isinstance(error, RequestError):
        status = 200
    body, content_type = _as_picture(detail, kvp) or _as_xml(error, detail, version_of(kvp))
    return Response(body, status, headers, content_type=content_type)


def _as_xml(error: Exception, detail: str, version: str) -> tuple[bytes, str]:
    """The report and its type, which has no charset, as OWSLib compares it whole."""
    code = locator = None
    if isinstance(error, RequestError):
        code = error.code if isinstance(error, KvpError) else INVALID
        code = BAD_DIMENSION if isinstance(error, NoSuchValue) else code
        locator = error.parameter.upper() if error.parameter and version == WMS_130 else None
    root = element(
        "ServiceExceptionReport",
        element("ServiceException", detail, code=code, locator=locator),
        version=version,
        xmlns="http://www.opengis.net/ogc" if version == WMS_130 else None,
    )
    if version == WMS_111:
        return to_xml(root, _DOCTYPE), FORMATS[WMS_111][0]
    return to_xml(root), "text/xml"


def _as_picture(detail: str, kvp: Kvp) -> tuple[bytes, str] | None:
    """The picture and its type; None unless one is asked for, with a usable size and format."""
    wanted = kvp.get("exceptions").strip().lower().removeprefix("application/vnd.ogc.se_")
    if kvp.operation != "getmap" or wanted not in ("inimage", "blank"):
        return None
    try:
        options, (width, height) = read_image_options(kvp), read_size(kvp)
        is_placed = options.media_type == media.TIFF
        viewport = read_viewport(kvp) if is_placed else Viewport(CRS84, WORLD, width, height)
    except RequestError:
        return None
    if width * height > _MAX_PIXELS or max(width, height) > WEBP_MAX_SIDE:
        return None
    image = Image.new("RGBA", (width, height), options.background.colour)
    if wanted == "inimage":
        lines = textwrap.fill(detail, max(1, (width - 2 * _MARGIN) // _LETTER_WIDTH))
        ImageDraw.Draw(image).text(
            (_MARGIN, _MARGIN), lines, "black", stroke_width=1, stroke_fill="white"
        )
    body, media_type = encode(image, options.media_type, viewport)
    return body, content_type_for(kvp, media_type)
