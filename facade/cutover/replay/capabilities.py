"""The names that the old capabilities have and the new ones lack. Additions break no client."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from urllib.parse import unquote

from facade.backends.xml import Element, href_of, text_of, texts_of
from facade.cutover.replay.differences import Cause, Difference
from facade.geo.crs import crs_code

# For the whole service, for a layer or for a grid: the names of each sort that it has.
Names = dict[tuple[str, str], dict[str, frozenset[str]]]
_CAUSES = {"layer": Cause.LAYER, "style": Cause.STYLE}
_SERVICE = ("", "")
_SHOWN = 5


def differences(old: Element, new: Element) -> Iterator[Difference]:
    """The differences of two documents of WMS, WMTS or TMS, whose namespaces are stripped."""
    if old.tag != new.tag:
        yield Difference(Cause.TYPE, "the document {} became {}", (old.tag, new.tag))
        return
    # Thousands of layers may inherit thousands of CRSs.
    less, after = cache(frozenset[str].difference), _names(new)
    owners = defaultdict[tuple[str, str, frozenset[str]], list[str]](list)
    for (kind, owner), sorts in _names(old).items():
        for sort, names in sorts.items() if (kind, owner) in after else ():
            if lost := less(names, after[kind, owner][sort]):
                owners[kind, sort, lost].append(owner)
    for (kind, sort, lost), each in owners.items():
        form = f"it lacks the {sort} {{}}" + f" of the {kind} {{}}" * bool(kind)
        quotes = _some(sorted(lost)), _some(each)
        yield Difference(_CAUSES.get(sort, Cause.GRID), form, quotes, (sort, lost, kind))


def endpoints(root: Element) -> set[str]:
    """The addresses of a document's GetMap or GetTile, without their queries."""
    paths = "Capability/Request/GetMap//Get/OnlineResource", "*/Operation[@name='GetTile']//Get"
    links = (href_of(each) for path in paths for each in root.iterfind(path))
    return {link.partition("?")[0].rstrip("/") for link in links}


def _some(names: list[str]) -> str:
    more = len(names) - _SHOWN
    return ", ".join(names[:_SHOWN]) + f" (and {more} more)" * (more > 0)


def _names(root: Element) -> Names:
    found: Names = {}
    for top in root.iterfind("Capability/Layer"):
        _add_wms_layer(top, frozenset(), frozenset(), found)
    for layer in root.iterfind("Contents/Layer"):
        found["layer", text_of(layer, "Identifier")] = {
            "style": frozenset(texts_of(layer, "Style/Identifier")),
            "grid": frozenset(texts_of(layer, "TileMatrixSetLink/TileMatrixSet")),
        }
    # TMS has names only in its links.
    maps = {unquote(href_of(each)).rpartition("/1.0.0/")[2] for each in root.iterfind("*/TileMap")}
    levels = (href_of(each).rstrip("/").rpartition("/")[2] for each in root.iterfind("*/TileSet"))
    found[_SERVICE] = {
        "layer": frozenset(name for _, name in found) | {name.rstrip("/") for name in maps},
        "CRS": _crss(root, "SRS"),
        "level": frozenset(levels),
        "WMS-C tile set": frozenset(
            f"{text_of(each, 'Layers')} in {text_of(each, 'SRS')}"
            for each in root.iterfind("Capability/VendorSpecificCapabilities/TileSet")
        ),
    }
    for grid in root.iterfind("Contents/TileMatrixSet"):
        found["grid", text_of(grid, "Identifier")] = {
            # Clients name the grid, and so do not notice another code for the same CRS.
            "CRS": frozenset(crs_code(name) or name for name in _crss(grid, "SupportedCRS")),
            "level": frozenset(_served_levels(grid)),
        }
    return found


def _served_levels(grid: Element) -> list[str]:
    """Of a grid that steps by the root of 2, MapProxy lists all levels, and serves half as many."""
    levels = list(texts_of(grid, "TileMatrix/Identifier"))
    with suppress(ValueError):
        first, second, *_ = map(float, texts_of(grid, "TileMatrix/ScaleDenominator"))
        if levels[:2] == ["00", "01"] and math.isclose(first, second * math.sqrt(2), rel_tol=1e-12):
            return levels[: (len(levels) + 1) // 2]
    return levels


def _add_wms_layer(
    layer: Element, crss: frozenset[str], styles: frozenset[str], found: Names
) -> None:
    # MapServer lists CRS:84 in 1.1.1 too, where it is no valid name. A request for it still works.
    own = _crss(layer, "CRS") | (_crss(layer, "SRS") - {"CRS:84"})
    crss = crss if own <= crss else crss | own
    styles = styles.union(texts_of(layer, "Style/Name"))
    if name := text_of(layer, "Name"):
        found["layer", name] = {"style": styles, "CRS": crss}
    for member in layer.iterfind("Layer"):
        _add_wms_layer(member, crss, styles, found)


def _crss(holder: Element, tag: str) -> frozenset[str]:
    """The CRSs in one spelling, as clients take a URN or a URI for its code."""
    words = " ".join(texts_of(holder, tag)).upper().split()
    return frozenset(
        re.sub(r".*CRS[:/](\w+)[:/](?:[\d.:]*[:/])?(\w+)$", r"\1:\2", w) for w in words
    )
