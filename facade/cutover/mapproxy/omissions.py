"""What has not been carried over, each key with its place and what follows from that."""

import re
from collections.abc import Iterator

from facade.cutover.mapproxy.document import Node, fit_to_show

_UNKNOWN = "it has no counterpart, or nothing that is published uses it; it has no effect"
# By the keys from the top, with / between them. The first that fits holds.
_CONSEQUENCES = {
    r"(sources|caches|grids)(/\[\d+\])?/[^/[]+": "no published layer uses it, so it is left out",
    "parts": "what the other sections take from it is carried over there",
    "services/demo": "/demo is gone; the facade's own pages at / have a preview of each layer",
    "services/kml": "/kml is gone, as the facade serves no KML",
    "services/ogcapi": "/ogcapi is gone; the facade's OGC API is at /, with options of its own",
    "services/[^/]+": "the facade has no such service, so its addresses are gone",
    "services/wms/attribution": "no text is drawn on maps; give the layers an `attribution`",
    "services/wms/image_formats": "WMS offers all of the facade's formats",
    "services/wms/versions": "WMS answers in 1.0.0, 1.1.0, 1.1.1 and 1.3.0",
    "services/wms/strict": "WMS always takes requests that lack harmless parameters",
    "services/wms/on_source_errors": "a source's error fails the map, unless its tiles are cached",
    "services/wms/inspire_md/.+": "INSPIRE's capabilities only link to the service's record",
    "services/wmts/restful_featureinfo_template": "feature info is at a tile's path + /{I}/{J}",
    "services/.+/featureinfo_(types|formats)": "feature info comes in all of the facade's formats",
    "services/wmts/md": "WMTS has the same metadata as WMS",
    ".+/featureinfo_xslt": "feature info is not transformed, so it looks different",
    ".+/wms_opts/featureinfo_(out_)?format": "the facade chooses the format that it asks for",
    ".+/wms_opts/query_layers": "feature info comes from the layers that are drawn",
    ".+/(wmts_rest_|wmts_kvp_)?legendurl": "the legend is the server's own, if it has one",
    ".+/keyword_list/.+/vocabulary": "the keywords are listed without their vocabulary",
    "(services/[^/]+|layers/.+)/md/(contact/|attribution/)?(?!contact|attribution|keyword_list)"
    "[^/]+": "the capabilities lack it",
    "layers/.+/md/metadata/.+": "the capabilities link to one record, as ISO 19115",
    "layers/.+/dimensions": (
        "the values and the default are those in the server's capabilities, and tiles that "
        "were cached for a value are drawn again"
    ),
    "layers/.+/(min|max)_(res|scale)": "MapProxy does not apply it here either",
    "layers/.+/nominal_(res|scale)": "the OGC API states no nominal scale",
    ".+/watermark": "tiles that the facade draws have no watermark; the old ones keep theirs",
    ".+/use_direct_from_(level|res)": "maps are made from tiles down to the grid's last level",
    ".+/(upscale_tiles|downscale_tiles|cache_rescaled_tiles)": (
        "a missing tile is not made from those of another level"
    ),
    ".+/refresh_before/m?time": (
        "tiles do not expire at a date or with a file, and old ones count as fresh; run "
        "`ogc-facade cache purge` when the data changes"
    ),
    ".+/(\\w*lock_dir|\\w+_permissions|link_single_color_images|sqlite_timeout|sqlite_wal)": (
        "the facade never writes to the old cache, so nothing changes"
    ),
    ".+/(bulk_meta_tiles|minimize_meta_requests|concurrent_tile_creators|renderd)": (
        "the facade plans its own requests, within each backend's `max_requests`"
    ),
    ".+/max_tile_limit": "`limits` bounds the work for one map",
    ".+/(stretch_factor|max_shrink_factor|threshold_res)": (
        "a map is made from the coarsest level that is enlarged by at most 15%"
    ),
    ".+/resampling_method": "maps are resampled bilinearly",
    ".+/(jpeg_quality|encoding_options|merge_method|mode|colors|paletted|font_dir)": (
        "new pictures are encoded with the facade's own options"
    ),
    "globals/image/formats/[^/]+": "no cache has this format, and WMS has the facade's own",
    ".+/(supported_formats|request_format|req/format)": (
        "the format that the server is asked for is chosen from its capabilities"
    ),
    ".+/http/ssl_no_cert_checks": (
        "certificates are always checked; put a self-signed one in the backend's `ca_bundle`"
    ),
    ".+/http/method": "the server is asked by GET",
    ".+/http/hide_error_details": "a server's address is never shown to clients",
    ".+/http/access_control_allow_origin": "pages of any origin may use the facade",
    ".+/on_error(/[^/]+)?": "such an answer gives an error, or an expired tile if there is one",
    "sources/.+/origin": "MapProxy ignores it too: the grid says how rows are counted",
    "globals/srs": "the facade takes axis orders from PROJ, and chooses the CRS that it asks in",
    "globals/mapserver": "the facade runs no MapServer",
}
_PATTERNS = [(re.compile(pattern), text) for pattern, text in _CONSEQUENCES.items()]


def omissions(node: Node) -> Iterator[str]:
    """A line for each note, and for each key that nothing has read, in the document's order."""
    yield from (f"{node.place}: {fit_to_show(note)}" for note in node.notes)
    if not _is_touched(node):
        path = "/".join(key.replace("/", "_") for key in node.path)
        known = next((text for pattern, text in _PATTERNS if pattern.fullmatch(path)), None)
        is_value = not any(isinstance(child.value, dict) for child in (node, *node.children))
        if known or (is_value and node.value not in (None, [])):
            yield f"{node.place}: {known or _UNKNOWN}"
            return
    for child in node.children:
        yield from omissions(child)


def _is_touched(node: Node) -> bool:
    return node.is_read or bool(node.notes) or any(map(_is_touched, node.children))
