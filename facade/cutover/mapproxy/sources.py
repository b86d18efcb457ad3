"""MapProxy's `sources`, as layers of backends."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote_plus

from facade.backends.kvp import join_query, key_of, split_query, without_request
from facade.config.fields import (
    File,
    FixedParameter,
    ForwardableParameter,
    HeaderName,
    HeaderValue,
    Url,
    UrlTemplate,
    is_of_dimension,
    is_tilejson,
)
from facade.cutover.mapproxy.coverages import limits_of
from facade.cutover.mapproxy.document import MARKED, VARIABLE, Document, Node, first_of, is_taken
from facade.cutover.mapproxy.drawing import (
    Drawing,
    Undrawable,
    given,
    opacity_of,
    scales_of,
    stack,
)
from facade.cutover.mapproxy.grids import Grid, Grids, known_crss
from facade.cutover.mapproxy.stores import why_unread

_ADVICE = {
    "arcgis": "the facade cannot ask ArcGIS REST; use that server's WMS or WMTS",
    "mapnik": "the facade cannot run Mapnik; put the style behind a WMS or a tile server",
    "mapserver": "the facade cannot run MapServer; put the mapfile behind a WMS",
}
_OF_THE_PICTURE = ("layers", "styles", "transparent", "bgcolor")
_LOGIN = re.compile(r"(\w+://)([^/:]*)(?::([^/]*))?@")
_PLACEHOLDER = re.compile(r"%%|%\((\w+)\)([-+ #\d.]*\w)|[{}]")


class Sources:
    """The sources of a set-up. A name may be `source:layer,layer`."""

    def __init__(self, document: Document, grids: Grids) -> None:
        self._document, self._grids = document, grids
        self._nodes = document.root["sources"].mapping()

    def __contains__(self, name: str) -> bool:
        return name.partition(":")[0] in self._nodes

    def is_drawn(self, name: str) -> bool:
        """Whether it is part of the map, and not just for feature info or debugging."""
        node = self._nodes[name.partition(":")[0]]
        if node["type"].text() == "debug":
            node.drop("the debugging overlay is not drawn")
        elif not node["wms_opts"]["map"].flag(True):
            node.drop("feature info and legends come only from the layers that are drawn")
        else:
            return True
        return False

    def make_grid(self, name: str) -> None:
        """Work out a tile source's grid, which MapProxy does before that of its cache."""
        if (node := self._nodes[name.partition(":")[0]])["type"].value == "tile":
            with suppress(Undrawable):
                self._grids.named(node["grid"])

    def drawing(self, name: str, grids: Sequence[Grid] = (), extension: str = "png") -> Drawing:
        """What it draws for a cache with these grids, which asks in this format."""
        name, _, layers = name.partition(":")
        node = self._nodes[name]
        kind = node["type"].text()
        try:
            if node["seed_only"].flag():
                raise Undrawable("MapProxy does not ask it for clients, and neither do we")
            if kind == "wms":
                drawn = self._wms(name, node, layers)
            elif kind == "tile":
                drawn = self._tiles(name, node, extension)
            else:
                raise Undrawable(
                    _ADVICE.get(kind, f"the facade has no source of type {kind[:20]!r}")
                )
        except Undrawable as lack:
            node.drop(f"{lack}. Its layers are served from their caches alone, if they have any")
            raise Undrawable(f"the source {name!r} is not carried over") from None
        limits = limits_of(node["coverage"], self._document, grids, by_tiles=kind == "tile")
        limited = drawn.with_leaves(lambda leaf: replace(leaf, keys={**leaf.keys, **limits}))
        if (opacity := opacity_of(node)) and drawn.leaves[1:]:
            node["image"]["opacity"].note("it applies to each of the layers, not to their picture")
        return limited.within(scales_of(node) | opacity)

    def _wms(self, name: str, node: Node, chosen: str) -> Drawing:
        url, login = _address(node["req"]["url"])
        address, taken = _with_parameters(url, node)
        names = chosen or taken.get("layers", "")
        if not names.replace(",", "").strip():
            raise Undrawable("it names no layers")
        options = node["wms_opts"]
        version = "1.3.0" if options["version"].text().startswith("1.3") else "1.1.1"
        options["legendgraphic"].flag()
        node["transparent"].flag()
        node["image"]["transparent"].flag()
        backend = address | {"version": version} | login | self._http(node)
        backend |= given(forward_params=_forwarded(node["forward_req_params"]))
        keys = given(crs=known_crss(node["supported_srs"])) | self._colour_key(node["image"])
        keys |= {} if options["featureinfo"].flag() else {"queryable": False}
        listed, styles = names.split(","), taken.get("styles", "").split(",")
        if chosen and any(styles):
            node["req"].note("its styles go to the layers after the colon, in their order")
        styles += [""] * len(listed)
        tuning = self._tuning(node)
        layers = [
            Drawing(name, backend, layer.strip(), (), keys | given(default_style=style), {}, tuning)
            for layer, style in zip(listed, styles, strict=False)
            if layer.strip()
        ]
        if taken.get("transparent", "").lower() != "true":
            colour = re.fullmatch(r"(?:0x|#)([0-9a-f]{6})", taken.get("bgcolor", "").lower())
            opaque = {"background": f"#{colour[1]}" if colour else "server"}
            layers[0] = replace(layers[0], keys={**layers[0].keys, **opaque})
        return stack(name, layers)

    def _tiles(self, name: str, node: Node, extension: str) -> Drawing:
        grid = self._grids.named(node["grid"])
        for as_served in (node["transparent"], node["image"]["transparent"]):
            as_served.flag()
        if (text := node["url"].text()).startswith("file://"):
            folder, _, first = text.removeprefix("file://").partition("%(")[0].rpartition("/")
            layout = _template(first + text[text.find("%(") :], grid, extension)
            layout = "tc" if re.fullmatch(r"\{tc\}\.\w+", layout) else layout
            files = {"path": str(self._document.path(folder)), "grid": grid.id, "layout": layout}
            if fault := why_unread(files, self._grids):
                raise Undrawable(fault)
            return Drawing(name, {"files": [files]})
        url, login = _address(node["url"])
        backend = {"xyz": _template(url, grid, extension), "grid": grid.id}
        if is_tilejson(backend["xyz"]) or not is_taken(UrlTemplate, _plain(backend["xyz"])):
            raise Undrawable("its URL does not have a tile's level, column and row")
        statuses = given(missing_statuses=_missing_statuses(node["on_error"]))
        return Drawing(
            name, backend | login | self._http(node) | statuses, tuning=self._tuning(node)
        )

    def _option(self, node: Node, section: str, key: str) -> Node:
        return first_of(node[section][key], self._document.globals[section][key])

    def _http(self, node: Node) -> dict[str, Any]:
        if (method := self._option(node, "http", "method")).value in ("GET", "AUTO"):
            method.accept()
        if (unchecked := self._option(node, "http", "ssl_no_cert_checks")).value is False:
            unchecked.accept()
        headers = {}
        for key, value in self._option(node, "http", "headers").mapping().items():
            if value.checked(dict[HeaderName, HeaderValue], {key: value.text()}, "it is not sent"):
                headers[key] = value.text(keeps_variables=True)
        bundle = self._option(node, "http", "ssl_ca_certs")
        path = bundle and str(self._document.path(bundle.text()))
        return given(
            headers=headers,
            cookies=self._option(node, "http", "manage_cookies").flag(),
            ca_bundle=path and bundle.checked(File, path, "the usual authorities are trusted"),
        )

    def _tuning(self, node: Node) -> dict[str, tuple[float, Node]]:
        timeout = self._option(node, "http", "client_timeout")
        tuning = {"timeout": (min(max(timeout.number(), 0) or 60, 3600), timeout)}
        shared = self._document.globals["http"]["concurrent_requests"]
        if (count := (most := first_of(node["concurrent_requests"], shared)).number()) >= 1:
            most.note("`max_requests` counts for each worker, not for all together")
            tuning["max_requests"] = min(int(count), 256), most
        return tuning

    def _colour_key(self, image: Node) -> dict[str, Any]:
        if not (colour := image["transparent_color"]):
            return {}
        shared = self._document.globals["image"]["transparent_color_tolerance"]
        tolerance = int(first_of(image["transparent_color_tolerance"], shared).number(5))
        keys: dict[str, Any] = {"transparent_color": _colour(colour)}
        return keys | ({"transparent_tolerance": min(tolerance, 255)} if tolerance != 5 else {})


def _colour(node: Node) -> str:
    if node.children:
        return "#" + "".join(
            f"{int(part) % 256:02x}" for part in node.numbers(max(len(node.children), 3))[:3]
        )
    if isinstance(node.value, int):  # 0xffffff without quotes
        return f"#{int(node.number()):06x}"
    if not (found := re.fullmatch(r"(?:#|0x)?([0-9a-f]{6})(\w\w)?", node.text().lower())):
        raise node.error("expected a colour such as '#ffffff'")
    return f"#{found[1]}"


def _address(node: Node) -> tuple[str, dict[str, Any]]:
    """A URL without its login, and the backend's keys for that."""
    url, login = node.text(keeps_variables=True).strip(), {}
    if VARIABLE in url.partition("://")[0]:
        url = node.text().strip()
    if found := _LOGIN.match(url):
        url = found[1] + url[found.end() :]
        if found[3] is not None:
            login = {"auth": {"username": found[2], "password": found[3]}}
    if not is_taken(Url, _plain(url)):
        raise Undrawable("its URL is no http:// or https:// address")
    return url, login


def _plain(text: str) -> str:
    """With the values of its variables."""
    return MARKED.sub(lambda found: os.environ[found[1]], text)


def _with_parameters(url: str, source: Node) -> tuple[dict[str, Any], dict[str, str]]:
    """A backend's keys for the URL and the parameters of `req`, and the values of them all."""
    path, items = split_query(url)
    taken = {key_of(item): unquote_plus(item.partition("=")[2]) for item in items}
    places = dict.fromkeys(taken, source["req"]["url"])
    for key, node in source["req"].mapping().items():
        if key not in ("url", "format") and node:
            is_name = key.lower() in ("layers", "styles")
            value = ",".join(item.text(keeps_variables=not is_name) for item in node.items())
            if key.lower() == "bgcolor" and isinstance(node.value, int):
                value = _colour(node)
            items = [item for item in items if key_of(item) != key.lower()]
            items.append(f"{quote(key)}={quote(value, safe='/:,' + VARIABLE)}")
            taken[key.lower()], places[key.lower()] = value, node
    url = without_request(join_query(path, items))
    forwarded = [name.lower() for name in source["forward_req_params"].texts()]
    fixed = {}
    for key in sorted(taken.keys() - set(map(key_of, split_query(url)[1]))):
        if is_of_dimension(key) and (key in forwarded or not taken[key]):
            places[key].note(f"the default of {key!r} is the server's own")
        elif is_taken(FixedParameter, key):
            fixed[key] = taken[key]
        elif key not in (*_OF_THE_PICTURE, "service", "request") and places[key].path[-1] != "url":
            places[key].note("the facade sets this parameter itself")
    if taken.get("sld", "").startswith("file://"):
        raise Undrawable("the facade sends no SLD from a file; give the server that style")
    return {"wms": url} | given(fixed_params=fixed), taken


def _forwarded(node: Node) -> list[str]:
    """The parameters to forward. Dimensions need no setting."""
    names = (item for item in node.items() if not is_of_dimension(item.text()))
    kept = (
        item.checked(ForwardableParameter, item.text(), "it is not passed on") for item in names
    )
    return list(filter(None, kept))


def _template(url: str, grid: Grid, extension: str) -> str:
    """A tile source's URL with our placeholders."""
    ours = {"z": "{z}", "x": "{x}", "y": grid.row, "format": extension}
    ours["tms_path"] = "{z}/{x}/" + grid.row
    ours["arcgiscache_path"] = f"L{{z:02}}/R{grid.row[:-1]}:08x}}/C{{x:08x}}"
    ours |= {"tc_path": "{tc}", "bbox": "{bbox}"}
    if grid.is_from_top:
        ours["quadkey"] = "{quadkey}"

    def replaced(found: re.Match[str]) -> str:
        if not found[1]:
            return "%" if found[0] == "%%" else quote(found[0])
        if found[1] in ("z", "x", "y") and re.fullmatch(r"0[1-9][dxX]|[xX]", found[2]):
            return f"{ours[found[1]][:-1]}:{found[2].removesuffix('d')}}}"
        if found[2] not in ("s", "d", "i") or found[1] not in ours:
            raise Undrawable(f"a template in this grid has nothing like {found[0]}")
        return ours[found[1]]

    return _PLACEHOLDER.sub(replaced, url)


def _missing_statuses(node: Node) -> list[int]:
    """The statuses of `on_error` that mean an empty tile. A passing fault must not be kept."""
    statuses = []
    for key, answer in node.mapping().items():
        status = int(key) if key.isascii() and key.isdigit() else 0
        is_kept = answer["cache"].value is True and 400 <= status < 600
        if answer["response"].value == "transparent" and (is_kept or status in (204, 404)):
            answer["response"].accept()
            answer["cache"].accept()
            statuses += [status] * (status not in (204, 404))
    return statuses
