"""Real servers of other makers. Each fixture gives a URL, and its module says what is there.

They are slow to start, so mark their tests `xdist_group(<fixture>)`: one worker then runs them all.
"""

import os
from contextlib import nullcontext

import pytest

from tests.support.geoserver.real import RealGeoServer, filled
from tests.support.geoserver.standin import GeoServer
from tests.support.products.mapproxy import running_mapproxy
from tests.support.products.ncwms import running_ncwms
from tests.support.products.qgis import running_qgis
from tests.support.products.xpublish import running_xpublish


@pytest.fixture(scope="session")
def real_geoserver():
    """The root of the GeoServer that GEOSERVER_URL names, with the tests' layers; or None."""
    root = os.environ.get("GEOSERVER_URL", "").rstrip("/")
    with filled(root) if root else nullcontext():
        yield root or None


@pytest.fixture
def geoserver(real_geoserver):
    """Not a URL, but a `Front`: of the real GeoServer if there is one, and else of a stand-in."""
    with RealGeoServer(real_geoserver) if real_geoserver else GeoServer() as server:
        yield server


@pytest.fixture(scope="session")
def mapserver(real_servers):
    return real_servers.wms


@pytest.fixture(scope="session")
def qgis(real_servers):
    with running_qgis(real_servers) as url:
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
