"""Legends and stylesheets, which come from the backend but under our address."""

from facade.backends.http.replies import fetch_image, fetch_text
from facade.catalog.collection import Collection
from facade.errors import NotFound
from facade.imaging.decoding import BrokenImage, decode
from facade.imaging.encoding import encode_png
from facade.model import media
from facade.model.layer import Style
from facade.render.entries import TILE_TTL, as_entry
from facade.render.request import Picture
from facade.render.selection import LayerSelection, request_context

_MAX_STYLESHEET_BYTES = 4 << 20


def stylesheet(layer: LayerSelection, style: Style) -> Picture:
    """A style's stylesheet, as plain text: it may be in any language, and is not ours."""
    if style.stylesheet_url is None:
        raise NotFound("The backend offers no stylesheet for this style.")
    client = layer.collection.backend.client
    url, limit = style.stylesheet_url, _MAX_STYLESHEET_BYTES
    payload = fetch_text(client, url, "stylesheet", limit, request_context([layer]))
    body = client.redact(payload.body.decode(errors="replace"), layer.headers).encode()
    payload = payload._replace(body=body, media_type="text/plain; charset=utf-8")
    return Picture(as_entry(payload, [layer], TILE_TTL))


def legend_url(collection: Collection, style: Style, scale: float | None = None) -> str | None:
    """The backend's URL for a style's legend, if it has one. It is not to be shown."""
    if collection.maps:
        service, layer = collection.maps
        return service.legend_url(layer, style if style.name else None, scale)
    return style.legend_url


def legend(layer: LayerSelection, style: Style, scale: float | None) -> Picture:
    """A style's legend, as a PNG."""
    url = legend_url(layer.collection, style, scale)
    if url is None:
        raise NotFound("The backend offers no legend for this style.")
    client = layer.collection.backend.client
    payload = fetch_image(client, url, None, request_context([layer]), is_tile=False)
    if payload.media_type != media.PNG:
        try:
            payload = payload._replace(body=encode_png(decode(payload.body)), media_type=media.PNG)
        except BrokenImage as error:
            raise client.fault(f"sent a broken image: {error}.", "reply") from None
    return Picture(as_entry(payload, [layer], TILE_TTL))
