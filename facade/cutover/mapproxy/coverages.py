"""A `coverage`, as a layer's `clip` or `extent`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from facade.catalog.clips import load_area
from facade.config.clip import OPERATIONS, ClipSettings
from facade.cutover.mapproxy.document import Document, Node, first_of
from facade.cutover.mapproxy.drawing import Undrawable, given
from facade.cutover.mapproxy.grids import Grid, code_of, transformed
from facade.errors import ConfigError
from facade.geo.crs import usable_crs

_UNCUT = "the layer is not limited to this area until you give it a `clip`"
_BOX = re.compile(r"[-+\d.e\s]+(,[-+\d.e\s]+){3}")


def limits_of(
    node: Node, document: Document, grids: Sequence[Grid], *, by_tiles: bool
) -> dict[str, Any]:
    """The keys for a coverage that is drawn in these grids.

    Without `clip`, MapProxy cuts a WMS at a box, but with `by_tiles` keeps each tile that meets it.
    """
    is_exact = node["clip"].flag()
    if not node.mapping().keys() - {"clip"}:
        return {}
    try:
        clip = _area(node, document)
    except Undrawable as lack:
        node.drop(f"{lack}; {_UNCUT}")
        return {}
    if not node.checked(ClipSettings, clip, _UNCUT):
        return {}
    try:
        extent = load_area(ClipSettings.model_validate(clip), "the clip").extent
    except ConfigError as error:
        node.drop(f"{error}; {_UNCUT}")
        return {}
    if is_exact:
        return {"clip": clip}
    if "bbox" not in clip:
        node.note("the layer now ends at the polygons' edge, as with `clip: true`")
    elif by_tiles and extent and extent.east <= 180:
        return {"extent": [round(degrees, 6) for degrees in extent]}
    elif len(codes := {code_of(grid.srs) for grid in grids}) == 1:
        return {"clip": _upright(clip, node, *codes)}
    return {"clip": clip}


def _area(node: Node, document: Document) -> dict[str, Any]:
    """A coverage as the keys of a `clip`. Raises Undrawable."""
    node["clip"].flag()
    if operation := next((key for key in OPERATIONS if node[key]), None):
        parts = [_area(part, document) for part in node[operation].items()]
        return parts[0] if len(parts) == 1 else {operation: parts}
    area = first_of(*(node[key] for key in ("ogr_datasource", "polygons", "bbox", "datasource")))
    srs = first_of(*(node[key] for key in ("ogr_srs", "polygons_srs", "bbox_srs", "srs")))
    is_box = area is node["bbox"] or area.children or _BOX.fullmatch(area.text())
    if not (area and srs) or (not is_box and re.match(r"\w{2,}:", area.text())):
        raise Undrawable("only a box or a file with its CRS can be a clip")
    if is_box:
        return {"bbox": area.numbers(4), "crs": code_of(srs.text())}
    where = first_of(node["ogr_where"], node["where"]).text()
    where = re.sub(r"""=\s*"([^"']*)"\s*$""", r"= '\1'", where)
    return {"path": str(document.path(area.text())), "crs": code_of(srs.text())} | given(
        where=where
    )


def _upright(clip: dict[str, Any], node: Node, code: str) -> dict[str, Any]:
    """The box around a box in a grid's CRS, which is where MapProxy's tiles end."""
    theirs, ours = usable_crs(clip["crs"]), usable_crs(code)
    assert theirs and ours
    # The corners of a box that is not local say nothing of its shape.
    is_vast = theirs.geographic and clip["bbox"][2] - clip["bbox"][0] > 90
    if theirs == ours or (theirs.world and ours.world) or is_vast:
        return clip
    box = transformed(clip["bbox"], replace(node, value=clip["crs"]), code)
    return {"bbox": [round(edge, 7 if ours.geographic else 2) for edge in box], "crs": code}
