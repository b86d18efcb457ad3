"""Stylesheets, which come in any encoding."""

import pytest

from tests.support.standin import Reply

XML = '<?xml version="1.0" encoding="{}"?><Name>{}</Name>'
CSS = '@charset "{}"; /* {} */'


@pytest.mark.parametrize(
    ("form", "words", "encoding", "label"),
    [
        (XML, "Große Straße", "ISO-8859-1", "text/xml"),
        (XML, "Große Straße", "UTF-8", "text/xml; charset=ISO-8859-1"),
        (XML, "Дорога", "windows-1251", "text/xml"),
        (XML, "Дорога", "UTF-16", "application/xml"),
        (CSS, "Łódź", "ISO-8859-2", "text/css"),
        ("name: {1}", "Дорога", "KOI8-R", "text/yaml; charset=KOI8-R"),
        ("name: {1}", "Große Straße", "ISO-8859-1", "text/yaml"),
    ],
)
def test_a_stylesheet_keeps_its_letters(make_client, painter, form, words, encoding, label):
    address = f'<OnlineResource xlink:href="{painter.url}/s?request=GetStyles"/>'
    link = f"<StyleSheetURL>{address}</StyleSheetURL></Style>"
    document = painter.capabilities().replace("</Style>", link)
    painter.capabilities = lambda: document
    painter.answer = lambda request: Reply(form.format(encoding, words).encode(encoding), label)
    answer = make_client(painter.wms()).get("/collections/roads/styles/day/stylesheet")
    assert answer.content_type == "text/plain; charset=utf-8"
    assert answer.data == form.format("UTF-8", words).encode()
