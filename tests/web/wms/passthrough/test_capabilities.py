"""Taking layers out of a backend's own capabilities."""

import pytest
from lxml import etree

from facade.web.wms.passthrough.capabilities import OwnCapabilities
from tests.support.standin import Reply
from tests.support.wms import exception_of

DOCUMENT = """<?xml version="1.0" encoding="{}"?><WMT_MS_Capabilities><Capability>
  <Request><GetMap><OnlineResource href="wms?"/></GetMap></Request>
  <VendorSpecificCapabilities>
    <TileSet><Layers>brücken</Layers></TileSet><TileSet><Layers>brücken,secret</Layers></TileSet>
  </VendorSpecificCapabilities>
  <Layer><Title>All</Title><!-- secret has no extent -->
    <Layer><Title>The secret folder</Title><Layer><Name>secret</Name></Layer></Layer>
    <Layer><Name> brücken </Name></Layer>
  </Layer></Capability></WMT_MS_Capabilities>"""


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1", "UTF-16"])
def test_nothing_is_left_of_an_unpublished_layer(encoding):
    document = OwnCapabilities(DOCUMENT.format(encoding).encode(encoding))
    document.keep_only({"brücken"})
    document.point_at("https://maps.example/wms/a?")
    body, content_type = document.written(f"text/xml; charset={encoding}")
    assert content_type == "text/xml; charset=UTF-8" and b"secret" not in body
    root = etree.fromstring(body)
    assert root.xpath("//Name/text() | //Layers/text()") == ["brücken", " brücken "]
    assert root.xpath("//@href") == ["https://maps.example/wms/a?"]


@pytest.mark.parametrize("document", ["<html><p>rivers</p></html>", "<WMS_Capabilities>rivers"])
def test_a_document_that_cannot_be_filtered_is_not_passed(make_client, painter, document):
    client = make_client(painter.wms(passthrough=True, exclude="rivers"))
    client.get("/collections")
    painter.respond = lambda request: Reply(document)
    answer = client.get("/wms/a?REQUEST=GetCapabilities")
    assert exception_of(answer, 502)[1] and b"rivers" not in answer.data
