import pytest

from tests.support.facades import facade_client


@pytest.fixture(scope="module")
def passing(servers, recorder):
    """`all` is MapServer itself. `some` is behind `recorder`, and has no `north`."""
    backends = {
        "all": {"wms": servers.wms, "passthrough": True},
        "some": {
            "wms": recorder.url_for(servers.wms) + "?api_key=k3y-of-ours",
            "passthrough": True,
            "prefix": "some-",
            "exclude": "north",
            "max_width": 1000,
        },
    }
    with facade_client({"backends": backends}) as client:
        client.get("/collections")
        yield client
