"""Maps in odd projections, against pyproj for every pixel. bench/projections.py tries far more."""

import pytest

from facade.geo.box import Box
from tests.support.facades import facade_client
from tests.support.projections import Globe, area, draw, faults

GOODE = "ESRI:54052"
METHODS = {
    "Aitoff": "ESRI:54043",
    "Behrmann": "ESRI:54017",
    "Bonne": "ESRI:54024",
    "Eckert I": "ESRI:54015",
    "equidistant conic": "ESRI:54027",
    "azimuthal equidistant": "ESRI:54032",
    "Goode": GOODE,
    "Robinson": "ESRI:54030",
    "sinusoidal": "ESRI:54008",
    "south-oriented transverse Mercator": "EPSG:2053",
    "stereographic": "ESRI:54026",
    "van der Grinten": "ESRI:54029",
    "vertical perspective": "ESRI:54049",
    "Winkel tripel": "ESRI:54042",
}


@pytest.fixture(scope="module")
def client():
    with Globe() as globe, facade_client(globe.wms()) as client:
        yield client


@pytest.mark.parametrize("code", METHODS.values(), ids=METHODS)
def test_the_default_map_of_each_kind_of_projection(client, code):
    assert faults(draw(client, code, width=65, height=38), code) == {}


@pytest.mark.parametrize(
    ("code", "parameters"),
    [
        pytest.param(GOODE, {"width": 900}, id="corners in a gap, and a kink"),
        pytest.param("ESRI:54053", {"width": 193, "orientation": 30}, id="turned lobes"),
        pytest.param(GOODE, {"bbox": "-47,0.5,-30,9", "width": 200}, id="a gap between samples"),
        pytest.param("EPSG:8857", {"width": 65}, id="a cell one pixel wide"),
        pytest.param("ESRI:54009", {"width": 5}, id="less than a block"),
        pytest.param("EPSG:2964", {"width": 5}, id="single pixels across the antimeridian"),
        pytest.param(
            "ESRI:54009",
            area("ESRI:54009", Box(-3e8, -4.1e8, 5e8, 3.9e8)) | {"width": 128, "height": 128},
            id="an Earth between samples",
        ),
        pytest.param(
            "EPSG:3832",
            area("EPSG:3832", Box(-3.1e6, 0, 3.39e6, 3e6)) | {"width": 65, "height": 30},
            id="a cut in the last column",
        ),
    ],
)
def test_no_pixel_is_blank_torn_or_misplaced(client, code, parameters):
    assert faults(draw(client, code, **parameters), code, parameters.get("orientation", 0)) == {}
