import pytest

from tests.support.answers import media_type_of
from tests.support.wms import get_map, successor_of

TILE = "/wmts/1.0.0/roads/default/WebMercatorQuad/1/0/1.png"


@pytest.mark.parametrize("asked", ["image/vnd.jpeg-png", "image/vnd.jpeg-png8", "image/gif"])
def test_a_format_that_the_ogc_api_lacks_has_its_successor_in_png(make_client, painter, asked):
    client = make_client(painter.wms())
    answer = client.get(get_map(LAYERS="roads", FORMAT=asked))
    assert media_type_of(client.get(successor_of(answer))) == "image/png"


def test_so_has_a_mixed_tile(make_client, painter):
    client = make_client(painter.wms(tile_format="mixed"))
    assert media_type_of(client.get(successor_of(client.get(TILE)))) == "image/png"
