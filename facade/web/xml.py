"""Writing XML, in which any text stays text."""

import re

from flask import Response
from lxml import etree

from facade.backends.xml import Element
from facade.web.responses import text_response

XLINK = "http://www.w3.org/1999/xlink"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def element(tag: str, *content: Element | str | None, **attributes: object) -> Element:
    """An element with its text, children and attributes.

    Content or attributes that are None are left out. `_` in a name is written as `-`.
    """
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


def to_xml(top: Element, doctype: str = "") -> bytes:
    """The document in UTF-8, with its declaration."""
    prolog = "\n".join(filter(None, ['<?xml version="1.0" encoding="UTF-8"?>', doctype]))
    return f"{prolog}\n{etree.tostring(top, encoding='unicode', pretty_print=True)}".encode()


def xml_response(top: Element) -> Response:
    return text_response(to_xml(top), "text/xml; charset=utf-8")
