"""Writing XML, in which any text stays text."""

import re

from flask import Response
from lxml import etree

from facade.web.delivery import text_response

Element = etree._Element
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def element(tag: str, *content: Element | str | None, **attributes: object) -> Element:
    """Content or attributes that are None are left out. `_` in a name is written as `-`."""
    node = etree.Element(tag)
    for name, value in attributes.items():
        if value is not None:
            node.set(name.replace("_", "-"), _NOT_IN_XML.sub("", str(value)))
    for item in content:
        if isinstance(item, str):
            node.text = _NOT_IN_XML.sub("", item)
        elif item is not None:
            node.append(item)
    return node


def xml_response(root: Element, content_type: str = "text/xml") -> Response:
    body = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    return text_response(body, f"{content_type}; charset=utf-8")
