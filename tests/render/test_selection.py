"""Which of a client's parameters reach the backend."""

from urllib.parse import quote, unquote

import pytest

from tests.support.painter import MAP, WMS_REQUEST, WMS_VIEW, tile

SMUGGLED = quote("x&LAYERS=rivers&SLD=y#", safe="")


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_a_forwarded_parameter_is_one_value(make_client, painter, protocol):
    client = make_client(getattr(painter, protocol)(forward_params=["CQL_FILTER"], metatile=1))
    for path in (MAP, tile()):
        assert client.get(f"{path}&cql_filter={SMUGGLED}").status_code == 200
    for request in painter.pictures():
        assert request.query["CQL_FILTER"] == "x&LAYERS=rivers&SLD=y#"
        assert request.query.get("LAYERS", "roads") == "roads" and "SLD" not in request.query


def test_a_parameter_goes_only_to_the_backend_that_takes_it(make_client, painter):
    backends = painter.wms(forward_params=["env"])["backends"]
    client = make_client({"backends": backends | {"b": {"wms": painter.url + "/b", "prefix": "b"}}})
    client.get("/map?collections=roads,broads&width=20&env=1")
    assert {r.path: r.query.get("ENV") for r in painter.pictures()} == {"/wms": "1", "/b": None}


@pytest.mark.parametrize("name", ["sld", "map", "styles", "datetime", "subset", "crs", "bgcolor"])
def test_no_other_input_reaches_the_backend(make_client, painter, name):
    painter.layers = ["radar"]
    client = make_client(painter.wms())
    assert client.get(f"/collections/radar/map?{name}={SMUGGLED}").status_code in (400, 404)
    assert painter.pictures() == []


def test_wms_passes_no_parameter_of_its_own_on(make_client, painter):
    client = make_client(painter.wms())
    get_map = f"{WMS_REQUEST}GetMap&layers=roads{WMS_VIEW}"
    assert client.get(get_map).mimetype == "image/png"
    for name in ("map", "cql_filter", "sld", "other"):
        client.get(f"{get_map}&{name}={SMUGGLED}")
    assert len({request.target for request in painter.pictures()}) == 1


def test_a_dimension_that_is_not_listed_stays_one_value(make_client, painter):
    client = make_client(painter.wms())
    get_map = f"{WMS_REQUEST}GetMap&layers=roads{WMS_VIEW}"
    client.get(get_map)
    client.get(f"{get_map}&dim_x%26map={SMUGGLED}")
    plain, with_value = (request.query for request in painter.pictures())
    assert with_value == plain | {"DIM_X&MAP": unquote(SMUGGLED)}
