"""A MapServer that offers CRSs which it draws wrongly."""

import pytest

from tests.support.facades import facade_client
from tests.support.ogcapi import around, get_map
from tests.support.pictures import dot_error
from tests.support.servers import mapserv_on
from tests.support.standin import StandIn

RELAYED = [
    ("paris", "EPSG:2154", 200),
    ("stockholm", "EPSG:3006", 200),
    ("brooklyn", "EPSG:2263", 600),
    ("athens", "EPSG:2100", 200),  # With a datum shift.
    ("arctic", "EPSG:3413", 9e5),
]
WARPED = [
    ("vienna", "EPSG:8857", 2e5),  # Only other servers get it wrong.
    ("vienna", "EPSG:31287", 200),  # It would be 100 m off. The others would be blank.
    ("quito", "EPSG:9377", 200),
    ("svalbard", "EPSG:32661", 2e5),
    ("mcmurdo", "EPSG:3031", 3e6),
    ("seattle", "EPSG:3832", 2e5),
]


@pytest.fixture(scope="module")
def offering(real_servers):
    """The shared server's map with more CRSs, run as a CGI program, and a client before it."""
    key = '"wms_srs" "EPSG:4326 '
    codes = "".join(f"{crs} " for _, crs, _ in RELAYED + WARPED)
    mapfile = real_servers.folder / "more-crss.map"
    mapfile.write_text((real_servers.folder / "wms.map").read_text().replace(key, key + codes))
    with (
        StandIn(mapserv_on(mapfile)) as server,
        facade_client({"backends": {"a": {"wms": server.url}}}) as api,
    ):
        yield server, api


@pytest.mark.parametrize("case", RELAYED + WARPED, ids=lambda case: case[1])
def test_a_dot_is_in_its_place_whoever_projects_it(offering, case):
    (server, client), (dot, crs, _) = offering, case
    picture = get_map(client, "dots", **around(*case))
    assert (server.requests("GetMap")[-1].query["CRS"] == crs) == (case in RELAYED)
    assert dot_error(picture, dot) < 1.25
