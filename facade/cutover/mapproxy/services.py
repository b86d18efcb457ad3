"""MapProxy's `services`: their addresses, and how they present themselves."""

import math
import re
from collections.abc import Iterable
from typing import Any

from facade.config.fields import Url
from facade.config.legacy import MAPPROXY_TILES, MAPPROXY_TMS, PathSettings
from facade.config.metadata import InspireSettings
from facade.cutover.mapproxy.document import Document, Node, first_of
from facade.cutover.mapproxy.drawing import given
from facade.cutover.mapproxy.grids import Grid, code_of, known_crss
from facade.geo.crs import crs_code
from facade.web.old_paths import MAPPROXY_ORIGINS

_TEMPLATE = "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}"
_USUAL_CRSS = ["EPSG:4258", "EPSG:900913"]
_ALWAYS_LISTED = ("EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:3395")
_CONTACT = ("organization", "position", "email", "phone", "address", "city", "postcode", "country")


class Services:
    """The services that are on. Without any, all layers count as published."""

    def __init__(self, document: Document) -> None:
        self._node = node = document.root["services"]
        on = node.mapping().keys()
        self.has_maps = not on or not on.isdisjoint({"wms", "ogcapi"})
        self.has_tiles = not on or not on.isdisjoint({"wmts", "tms", "kml", "ogcapi"})
        for name in on & {"wms", "wmts", "tms"}:
            node[name].is_read = True
        if off := [name.upper() for name in ("wms", "wmts", "tms") if name not in on]:
            (node or document.root).note(f"the facade also serves its own {', '.join(off)}")
        self._md = first_of(node["wms"]["md"], node["wmts"]["md"])
        self.title = " ".join(self._md["title"].prose().split())

    def service(self, grids: Iterable[Grid]) -> dict[str, Any]:
        """The section `service`, for a set-up with these grids."""
        md, contact = self._md, self._md["contact"]
        return given(
            title=self.title,
            description=md["abstract"].prose(),
            keywords=keywords_of(md),
            contact=given(
                name=contact["person"].prose(),
                **{key: contact[key].prose() for key in _CONTACT},
                url=link_of(md["online_resource"]),
            ),
            fees=md["fees"].prose(),
            access_constraints=md["access_constraints"].prose(),
            inspire=self._inspire(),
            crs=self._crss(grids),
        )

    def limits(self) -> dict[str, int]:
        """The section `limits`."""
        sides = self._node["wms"]["max_output_pixels"].numbers()
        return given(max_pixels=sides and max(int(math.prod(sides[:2])), 1))

    def paths(self) -> dict[str, Any]:
        """`legacy.paths`."""
        node, wmts = self._node, self._node["wmts"]
        is_both = "wmts" in node and not (wmts["kvp"] or wmts["restful"])
        has_wms, has_kvp = "wms" in node, wmts["kvp"].flag(is_both)
        paths: dict[str, Any] = {}
        if has_wms or has_kvp:
            paths = dict.fromkeys(["/service", "/ows", *["/wms"] * has_wms], "ows")
        if wmts["restful"].flag(is_both):
            stated = wmts["restful_template"]
            template = re.sub(r"\{(\{\w+\})\}", r"\1", stated.text(_TEMPLATE))
            served = {"service": "wmts", "template": template}
            if stated.checked(PathSettings, served, "its addresses are gone"):
                paths["/wmts"] = served
        if "tms" in node:
            names = given(grid_names=node["tms"]["use_grid_names"].flag() and "id")
            origin = given(origin=MAPPROXY_ORIGINS.get(node["tms"]["origin"].text()))
            paths["/tms"] = {"service": MAPPROXY_TMS} | names
            paths["/tiles"] = {"service": MAPPROXY_TILES} | names | origin
        return paths

    def _crss(self, grids: Iterable[Grid]) -> list[str]:
        wms = self._node["wms"]
        codes = known_crss(wms["srs"]) if wms["srs"] else _USUAL_CRSS * ("wms" in self._node)
        for item in wms["bbox_srs"].items():
            if item.children:
                item["bbox"].drop("maps in this CRS are not limited to this box")
            codes += known_crss(item["srs"] if item.children else item)
        # WMS-C lists a grid by MapProxy's code.
        spelled = (code_of(grid.srs) for grid in grids if "wms" in self._node)
        codes += [code for code in spelled if crs_code(code) != code]
        stated = [code for code in codes if code not in _ALWAYS_LISTED or wms["bbox_srs"]]
        return list(dict.fromkeys(stated))

    def _inspire(self) -> dict[str, str] | None:
        md = self._node["wms"]["inspire_md"]
        if not md["metadata_url"]:
            md.drop("INSPIRE's capabilities are gone, as they need the URL of a record")
            return None
        md["type"].accept()
        md["metadata_url"]["media_type"].accept()
        language = md["languages"]["default"].text("eng")
        keys = {"metadata_url": md["metadata_url"]["url"].text(), "language": language}
        return (
            keys if md.checked(InspireSettings, keys, "INSPIRE's capabilities are gone") else None
        )


def link_of(node: Node) -> str | None:
    """A URL for the capabilities, if there is one that the settings take."""
    return (url := node.prose()) and node.checked(Url, url, "the capabilities lack it")


def keywords_of(md: Node) -> list[str]:
    lists = (each["keywords"] if each.children else each for each in md["keyword_list"].items())
    return list(dict.fromkeys(word.prose() for words in lists for word in words.items() if word))
