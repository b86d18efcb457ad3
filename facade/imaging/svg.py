"""A server's SVG, made unable to run scripts or to load anything."""

import re

from lxml import etree

_SVG = "http://www.w3.org/2000/svg"
_DRAWING = re.compile(
    r"svg|g|a|defs|symbol|use|path|rect|circle|ellipse|line|polyline|polygon|text|tspan|textPath"
    r"|image|clipPath|mask|pattern|marker|(linear|radial)Gradient|stop|filter|fe[A-Z]\w+"
    r"|style|switch|title|desc"
)
_OWN_CONTENT = re.compile(r"#|data:image/(png|jpeg|gif);base64,")
_OUTSIDE_STYLE = re.compile(r"@import|\\|image-set|url\((?!\s*['\"]?#)", re.IGNORECASE)


def sanitise(root: etree._Element, size: tuple[int, int]) -> bytes | None:
    """The SVG without scripts, handlers and links.

    None if it is no SVG of this size, or needs something from outside to be drawn whole.
    """
    if root.tag != f"{{{_SVG}}}svg" or _drawn_size(root) != size:
        return None
    for element in list(root.iter()):
        name = etree.QName(element) if isinstance(element.tag, str) else None
        if name is None or name.namespace != _SVG or not _DRAWING.fullmatch(name.localname):
            _remove(element)
        elif not _clean(element, name.localname):
            return None
    width, height = map(str, size)
    root.attrib.update({"width": width, "height": height, "viewBox": f"0 0 {width} {height}"})
    return etree.tostring(root, encoding="utf-8")


def _drawn_size(root: etree._Element) -> tuple[float, ...] | None:
    text = root.get("viewBox") or f"0 0 {root.get('width')} {root.get('height')}"
    try:
        numbers = tuple(map(float, text.replace("px", "").replace(",", " ").split()))
    except ValueError:
        return None
    return numbers[2:] if numbers[:2] == (0, 0) else None


def _remove(element: etree._Element) -> None:
    parent, before = element.getparent(), element.getprevious()
    assert parent is not None
    if before is None:
        parent.text = (parent.text or "") + (element.tail or "")
    else:
        before.tail = (before.tail or "") + (element.tail or "")
    parent.remove(element)


def _clean(element: etree._Element, tag: str) -> bool:
    """Take off the element's handlers and links. False if it needs something from outside."""
    for attribute, value in element.attrib.items():
        name = etree.QName(attribute).localname.lower()
        if name.startswith("on") or name == "base" or (name == "href" and tag == "a"):
            del element.attrib[attribute]
        elif name == "href":
            if not _OWN_CONTENT.match(str(value)):
                return False
        elif _OUTSIDE_STYLE.search(str(value)):
            return False
    return not (tag == "style" and _OUTSIDE_STYLE.search("".join(map(str, element.itertext()))))
