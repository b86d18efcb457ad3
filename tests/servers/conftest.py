"""Real servers of other makers. Each fixture gives a URL, and its module says what is there.

They are slow to start, so mark their tests `xdist_group(<fixture>)`: one worker then runs them all.
"""

import pytest

from tests.support.products.mapproxy import running_mapproxy
from tests.support.products.ncwms import running_ncwms
from tests.support.products.qgis import running_qgis
from tests.support.products.xpublish import running_xpublish


@pytest.fixture(scope="session")
def mapserver(servers):
    return servers.wms


@pytest.fixture(scope="session")
def qgis(servers):
    with running_qgis(servers) as url:
        yield url


@pytest.fixture(scope="session")
def mapproxy(servers):
    with running_mapproxy(servers) as url:
        yield url


@pytest.fixture(scope="session")
def timeless_mapproxy(servers):
    with running_mapproxy(servers, time=False) as url:
        yield url


@pytest.fixture(scope="session")
def xpublish():
    with running_xpublish() as url:
        yield url


@pytest.fixture(scope="session")
def ncwms():
    with running_ncwms() as url:
        yield url
