"""A backend's own capabilities, with only the published layers, by our names and folders."""

import re
from collections.abc import Container, Mapping, Sequence
from urllib.parse import quote, unquote_plus

from lxml import etree

from facade.backends.wms.capabilities import ROOTS
from facade.backends.xml import Element, href_of, local_name, parse_xml, text_of
from facade.errors import BackendError
from facade.web.xml import element

# What names or shows a group itself, and is not handed down to its members.
_OF_THE_GROUP = ("Name", "Abstract", "KeywordList", "MetadataURL", "DataURL", "Identifier")
_ASKS_THE_SERVICE = re.compile(r"(?i)[?&]request=get(legendgraphic|metadata|style)")
_LAYER_PARAMETER = re.compile(r"(?i)([?&]layers?=)([^&#]*)")


class OwnCapabilities:
    """A capabilities document as the backend wrote it. Raises BackendError for any other."""

    def __init__(self, body: bytes) -> None:
        self._body, self._root = body, parse_xml(body)
        if local_name(self._root) not in ROOTS:
            raise BackendError("The backend's answer is no WMS capabilities document.")
        self._resources = self._root.findall("{*}Capability/{*}Request//{*}OnlineResource")
        # Addresses are replaced in the bytes, which cannot be done in UTF-16.
        self._is_changed = b"\0" in body[:4]

    @property
    def advertised(self) -> list[str]:
        """The addresses of its operations."""
        return [href_of(resource) for resource in self._resources]

    def keep_only(self, published: Container[str]) -> None:
        """Take out each other layer. One with published members stays, but with no name."""
        for top in self._root.iterfind("{*}Capability/{*}Layer"):
            self._prune(top, published)
        for tile_set in self._root.findall(".//{*}VendorSpecificCapabilities/{*}TileSet"):
            if not all(name in published for name in text_of(tile_set, "{*}Layers").split(",")):
                self._remove(tile_set)

    def withhold(self, closed: Container[str], without_info: Container[str]) -> None:
        """Before `keep_only`: take out what names a closed group, and mark what has no info."""
        for layer in self._root.findall("{*}Capability//{*}Layer"):
            if (name := text_of(layer, "{*}Name")) in closed:
                for title in layer.findall("{*}Title"):
                    title.text, self._is_changed = "Layers", True
                for style in layer.findall("{*}Style"):  # GeoServer names one after the group.
                    if name in text_of(style, "{*}Name"):
                        self._remove(style)
            elif name in without_info:
                layer.set("queryable", "0")
                self._is_changed = True

    def file_under(self, folders: Mapping[str, Sequence[str]]) -> None:
        """Put layers into folders, inside the Layer that they are in: they inherit from that."""
        made: dict[tuple[Element, str], Element] = {}
        for layer in self._root.findall("{*}Capability//{*}Layer/{*}Layer") if folders else ():
            prefix = layer.tag.removesuffix("Layer")
            for title in folders.get(text_of(layer, "{*}Name"), ()):
                parent = layer.getparent()
                assert parent is not None
                if (parent, title) not in made:
                    made[parent, title] = element(layer.tag, element(f"{prefix}Title", title))
                    layer.addprevious(made[parent, title])
                made[parent, title].append(layer)
                self._is_changed = True

    def rename(self, names: Mapping[str, str]) -> None:
        """Give layers these names, also in tile sets and in links such as those of legends."""

        def renamed(listed: str) -> str:
            return ",".join(names.get(name.strip(), name) for name in listed.split(","))

        def in_link(found: re.Match[str]) -> str:
            value = unquote_plus(found[2])
            return found[0] if renamed(value) == value else found[1] + quote(renamed(value), ":,")

        if not names:
            return
        self._is_changed = True
        for path in ("{*}Layer/{*}Name", "{*}TileSet/{*}Layers", "{*}LayerDrawingOrder"):
            for node in self._root.iterfind("{*}Capability//" + path):
                node.text = renamed(node.text or "")
        for resource in self._root.iterfind("{*}Capability/{*}Layer//{*}OnlineResource"):
            for key, href in resource.items():
                if str(key).endswith("href") and _ASKS_THE_SERVICE.search(str(href)):
                    resource.set(key, _LAYER_PARAMETER.sub(in_link, str(href)))

    def point_at(self, address: str) -> None:
        """Give this address to each operation whose own is no URL that could be replaced."""
        for resource in self._resources:
            for key, href in resource.items():
                if str(key).endswith("href") and not re.match(r"https?://\S+$", str(href), re.I):
                    resource.set(key, address)
                    self._is_changed = True

    def written(self, content_type: str) -> tuple[bytes, str]:
        """The bytes and their type: the backend's own, unless something had to change."""
        if not self._is_changed:
            return self._body, content_type
        body = etree.tostring(self._root.getroottree(), encoding="UTF-8", xml_declaration=True)
        return body, re.sub(r"(?i)(?<=charset=)[^;]*", "UTF-8", content_type)

    def _prune(self, layer: Element, published: Container[str]) -> bool:
        """Whether the layer is published, or has a member that is."""
        members, kept = layer.findall("{*}Layer"), 0
        for member in members:
            if self._prune(member, published):
                kept += 1
            else:
                self._remove(member)
        name = text_of(layer, "{*}Name")
        if name in published or not (name or members):
            return True
        if name:
            for path in (*_OF_THE_GROUP, "Style/{*}LegendURL", "Style/{*}StyleSheetURL"):
                for node in layer.findall(f"{{*}}{path}"):
                    self._remove(node)
        return bool(kept)

    def _remove(self, node: Element) -> None:
        parent = node.getparent()
        assert parent is not None
        parent.remove(node)
        self._is_changed = True
