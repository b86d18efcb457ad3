"""A source that has no URL, added in the two steps of CONTRIBUTING.md."""

import time
from dataclasses import dataclass

import pytest
from PIL import Image

from facade.cache.entry import CacheEntry
from facade.geo.registry import registered_grid
from facade.model import media
from facade.render.request import Picture
from facade.render.sources.source import Piece
from facade.render.sources.stitching import StitchedSource
from tests.support.archives import rows_in
from tests.support.caching import cache_status
from tests.support.painter import GREEN, RED, colour_of, encoded, tile
from tests.support.pictures import decode


@dataclass(eq=False)
class Halves(StitchedSource):
    """Red in the west and green in the east."""

    version = "1"

    def _tile(self, matrix, row, col):
        return Piece(self, f"halves/{col >= matrix.cols / 2}", (256, 256), media.PNG)

    def fetch(self, batch, fetcher, caller, validators):
        image = Image.new("RGBA", (256, 256), GREEN if batch[0].name.endswith("True") else RED)
        return [Picture(CacheEntry(encoded(image), media.PNG, time.time(), time.time() + 600))]

    def identity(self, layer, *, former=False):
        return super().identity(layer, former=former) + self.version


@pytest.fixture(autouse=True)
def _chosen(monkeypatch, painter):
    grid = registered_grid("WorldCRS84Quad")
    monkeypatch.setattr("facade.render.plan.source_of", lambda layer, _: Halves((layer,), grid))
    yield
    assert not painter.pictures()


def test_it_is_drawn_in_any_crs(make_client, painter):
    path = "/collections/roads/map?bbox=-10,40,10,60&crs=EPSG:3857&width=100&orientation=180&f=png"
    image = decode(make_client(painter.wms()).get(path)).convert("RGBA")
    assert [image.getpixel((x, 20)) for x in (45, 55)] == [GREEN, RED]


def test_its_tiles_are_cached_under_its_own_key(make_client, painter, monkeypatch):
    client = make_client(painter.wms())
    answers = [client.get(tile(3, 6)) for _ in range(2)]
    monkeypatch.setattr(Halves, "version", "2")
    answers.append(client.get(tile(3, 6) + "&_=anew"))
    assert [colour_of(answer) for answer in answers] == [GREEN] * 3
    assert [cache_status(answer) for answer in answers] == ["fwd=miss", "hit", "fwd=miss"]


def test_it_is_seeded_and_exported(command, painter, tmp_path):
    seeded = command(painter.wms(), "seed", "roads", "--levels", "1")
    assert "4 made" in seeded.output
    command(painter.wms(), "export", "roads", str(path := tmp_path / "a.mbtiles"), "--levels", "1")
    assert rows_in(path, "SELECT count(*) FROM tiles") == [(4,)]
