import pytest

from tests.support.standin import Reply


@pytest.fixture(params=["", "wmts-"], ids=["wms", "wmts"])
def kind(request):
    """The prefix of the collections that a WMS draws, or that are stitched from tiles."""
    return request.param


@pytest.fixture
def edited_wms(make_client, relay, servers):
    """Gives a client over MapServer, with pairs of texts replaced in its capabilities."""

    def connect(*replacements, **settings):
        def respond(request):
            if request.operation != "GetCapabilities":
                return None
            text = relay.forward(request).body.decode()
            for old, new in replacements:
                assert old in text
                text = text.replace(old, new)
            return Reply(text)

        relay.respond = respond
        return make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms), **settings}}})

    return connect
