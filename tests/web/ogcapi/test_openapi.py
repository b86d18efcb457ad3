"""Annex A: API operations. The OpenAPI document is valid, complete and true."""

import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from openapi_spec_validator import OpenAPIV30SpecValidator

from tests.support.answers import json_of
from tests.support.facades import facade_client

ORIGINS = {
    "": ".dataset",
    "/styles/{styleId}": ".dataset.style",
    "/collections/{collectionId}": ".collection",
    "/collections/{collectionId}/styles/{styleId}": ".collection.style",
}
TILESET = "/map/tiles/{tileMatrixSetId}"
TILE = TILESET + "/{tileMatrix}/{tileRow}/{tileCol}"
RESOURCES = {
    "/map": ".getMap",
    "/map/tiles": ".map.getTileSetsList",
    TILESET: ".map.getTileSet",
    TILE: ".map.getTile",
}
OF_TILES = """bgcolor transparent void-color void-transparent mm-per-pixel subset subset-crs
    datetime width height scale-denominator f"""
OF_MAPS = f"""{OF_TILES} bbox bbox-crs center center-crs crs orientation crs-proj-method
    crs-proj-params crs-proj-center crs-datum"""


@pytest.fixture(scope="module")
def definition(api):
    return json_of(api.get("/api"))


def test_the_document_is_valid_openapi_3_0(api, definition):
    assert not list(OpenAPIV30SpecValidator(definition).iter_errors())
    assert api.get("/api").content_type == "application/vnd.oai.openapi+json;version=3.0"


def test_a61_api_operations_completeness(definition):
    def names(path):
        return {parameter["name"] for parameter in definition["paths"][path]["get"]["parameters"]}

    for origin in ORIGINS:
        selection = set() if "collectionId" in origin else {"collections"}
        assert names(origin + "/map") >= {*OF_MAPS.split(), *selection}
        assert names(origin + TILE) >= {*OF_TILES.split(), *selection}
    for path in definition["paths"]:
        assert names(path) >= set(re.findall(r"{(\w+)}", path))


def test_a62_api_operations_operation_id(definition):
    ids = {path: item["get"]["operationId"] for path, item in definition["paths"].items()}
    assert len(set(ids.values())) == len(ids)
    assert ids["/projectionsAndDatums"].endswith("getCustomCRSProjections")
    for origin, start in ORIGINS.items():
        for resource, end in RESOURCES.items():
            assert ids[origin + resource].endswith(start + end)
    assert ids["/tiles"].endswith(".dataset.vector.getTileSetsList")


@pytest.fixture(scope="module")
def small(servers):
    """Tight limits keep generated requests quick."""
    limits = {"max_width": 300, "max_height": 256, "max_pixels": 70_000, "max_collections": 3}
    backends = {"wms": {"wms": servers.wms}, "tiles": {"wmts": servers.wmts, "prefix": "wmts-"}}
    with facade_client({"limits": limits | {"max_tiles": 2}, "backends": backends}) as client:
        yield client


def test_the_limits_are_those_of_the_settings(small):
    assert json_of(small.get("/api"))["info"]["x-OGC-limits"]["maps"] == {
        "maxWidth": 300,
        "maxHeight": 256,
        "maxPixels": 70_000,
        "maxCollections": 3,
    }


@pytest.mark.slow
def test_generated_requests_get_a_documented_answer_and_no_500(small):
    schema = schemathesis.openapi.from_wsgi("/api", small.application)
    statuses = set()
    for operation in schema.get_all_operations():

        @seed(1)
        @settings(
            max_examples=5,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.ok().as_strategy())
        def ask(case):
            answer = case.call()
            statuses.add(answer.status_code)
            assert answer.status_code < 500, case.as_curl_command()
            documented = case.operation.definition.raw["responses"]
            assert str(answer.status_code) in documented

        ask()
    assert {200, 400, 404} <= statuses
