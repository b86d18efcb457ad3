"""Legends and stylesheets, which come from the backend but under our address."""

import re
from collections.abc import Mapping, Sequence

from PIL import Image

from facade.backends.http.replies import fetch_image, fetch_text
from facade.backends.http.secrets import SECRET_NAME
from facade.backends.kvp import with_parameters
from facade.backends.xml import decode_text
from facade.cache.entry import CacheEntry
from facade.catalog.caller import Caller
from facade.catalog.collection import Collection, ComposedCollection, LayerCollection
from facade.errors import BackendError, NotFound
from facade.imaging.decoding import BrokenImage, decode
from facade.imaging.encoding import encode_png
from facade.model import media
from facade.model.layer import Style
from facade.queues import in_parallel
from facade.render.entries import TILE_TTL, as_entry, derived_entry
from facade.render.request import Picture
from facade.render.selection import LayerSelection, request_context

_Styled = tuple[LayerCollection, Style]
_MAX_STYLESHEET_BYTES = 4 << 20
_MAX_LEGEND_PIXELS = 16 << 20
_STATED_ENCODING = re.compile(r"""\A(\s*<\?xml[^>]*encoding\s*=\s*["']|@charset ")[\w.-]+""")


def stylesheet(collection: Collection, style: Style, caller: Caller) -> Picture:
    """A style's stylesheet, as UTF-8 text: it may be in any language, and is not ours."""
    if style.stylesheet_url is None:
        raise NotFound("The backend offers no stylesheet for this style.")
    layer = _for_client(collection.parts[0], caller)
    client = layer.collection.backend.client
    url, limit = style.stylesheet_url, _MAX_STYLESHEET_BYTES
    payload = fetch_text(client, url, "stylesheet", limit, request_context([layer], caller))
    css_rule = payload.body[:60].decode("latin-1") * payload.body.startswith(b"@charset")
    text = decode_text(payload.body, f"{payload.media_type} {css_rule}").lstrip("\ufeff")
    body = client.redact(_STATED_ENCODING.sub(r"\1UTF-8", text), layer.headers).encode()
    payload = payload._replace(body=body, media_type="text/plain; charset=utf-8")
    return Picture(as_entry(payload, [layer], TILE_TTL))


def has_legend(collection: Collection, style: Style) -> bool:
    """Whether a style has a legend: of its backend, or of any member."""
    if isinstance(collection, ComposedCollection):
        return bool(_member_styles(collection, None))
    return _legend_url(collection, style, None) is not None


def keys_among(forwarded: Mapping[str, str]) -> dict[str, str]:
    """Those of a client's `forward_params` that a legend takes: its keys, and no filter."""
    return {name: value for name, value in forwarded.items() if SECRET_NAME.search(name.lower())}


def legend(
    collection: Collection,
    style: Style,
    scale: float | None,
    keys: Mapping[str, str],
    caller: Caller,
) -> Picture:
    """A style's legend, as a PNG. That of a composed collection stacks those of its members."""
    if not has_legend(collection, style):
        raise NotFound("The backend offers no legend for this style.")
    if not isinstance(collection, ComposedCollection):
        return Picture(_fetched(collection.parts[0], style, scale, keys, caller))

    def of_member(styled: _Styled, caller: Caller) -> tuple[CacheEntry, Image.Image]:
        entry = _fetched(*styled, scale, keys, caller)
        return entry, _decoded(entry.body, styled[0])

    found = list(in_parallel(of_member, _member_styles(collection, scale), caller))
    body = encode_png(_stacked([image for _, image in found]))
    return Picture(derived_entry(body, media.PNG, [entry for entry, _ in found]))


def _legend_url(collection: Collection, style: Style, scale: float | None) -> str | None:
    if collection.maps:
        service, layer = collection.maps
        return service.legend_url(layer, style if style.name else None, scale)
    return style.legend_url


def _member_styles(composed: ComposedCollection, scale: float | None) -> list[_Styled]:
    """The members that have a legend and are drawn at the scale: the top one first, each once."""
    found: dict[tuple[str, str], _Styled] = {}
    for member, name in reversed(composed.members):
        named = (style for style in member.styles.values() if style.name == name)
        style = next(named, member.styles[member.default_style])
        is_shown = not scale or (member.shaping.shows_at(scale) and member.layer.shows_at(scale))
        if is_shown and has_legend(member, style):
            found.setdefault((member.id, style.name), (member, style))
    return list(found.values())


def _for_client(collection: LayerCollection, caller: Caller) -> LayerSelection:
    return LayerSelection(collection, headers=collection.backend.client.forwarded(caller.headers))


def _fetched(
    collection: LayerCollection,
    style: Style,
    scale: float | None,
    keys: Mapping[str, str],
    caller: Caller,
) -> CacheEntry:
    url, layer = _legend_url(collection, style, scale), _for_client(collection, caller)
    assert url
    names = collection.backend.settings.forward_params
    url = with_parameters(
        url, [(name, keys[name.lower()]) for name in names if name.lower() in keys]
    )
    payload = fetch_image(
        collection.backend.client, url, None, request_context([layer], caller), is_tile=False
    )
    if payload.media_type != media.PNG:
        body = encode_png(_decoded(payload.body, collection))
        payload = payload._replace(body=body, media_type=media.PNG)
    return as_entry(payload, [layer], TILE_TTL)


def _decoded(body: bytes, collection: LayerCollection) -> Image.Image:
    try:
        return decode(body)
    except BrokenImage as error:
        raise collection.backend.client.fault(f"sent a broken image: {error}.", "reply") from None


def _stacked(images: Sequence[Image.Image]) -> Image.Image:
    """The images one below the other on a clear background; one clear pixel if there are none."""
    width = max((image.width for image in images), default=1)
    height = sum(image.height for image in images) or 1
    if width * height > _MAX_LEGEND_PIXELS:
        raise BackendError(f"The members' legends would take {width}x{height} pixels together.")
    whole, top = Image.new("RGBA", (width, height)), 0
    for image in images:
        whole.paste(image, (0, top))
        top += image.height
    return whole
