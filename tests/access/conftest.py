import pytest

from tests.support.access import access
from tests.support.stripes import Stripes


@pytest.fixture
def stripes():
    with Stripes() as server:
        yield server


@pytest.fixture
def guarded(make_client, stripes):
    """Gives a client over the stripes, with these rules beside the one for `staff`."""

    def connect(*rules, backend=None, **settings):
        return make_client(stripes.wms(**backend or {}) | access(*rules) | settings)

    return connect
